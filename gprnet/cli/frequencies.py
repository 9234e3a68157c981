"""The `composite` command, which merges lines of several frequencies."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import (
    ReadOptions,
    parse_numbers,
    read_lines,
    with_read_options,
)
from gprnet.cli.outputs import write_line
from gprnet.cli.report import warn


@with_read_options
def composite(
    lines: Annotated[
        list[Path], Argument(help="Lines of different frequencies, or one multi-channel file.")
    ],
    out: Annotated[
        Path, option(OptionGroup.COMMON, "Write the line to this file: .nc, .sgy or .DT1.")
    ],
    read_options: ReadOptions,
    method: Annotated[
        str,
        option(
            OptionGroup.COMMON,
            "Merge the lines with one of these methods: "
            "em-time, em, dougherty, booth-scaled, booth-peak, dfae, "
            "osw, ramp-linear, ramp-butterworth or aee.",
        ),
    ] = "em-time",
    start_m: Annotated[
        str | None,
        option(
            OptionGroup.ALIGNMENT,
            "Give the distance at which each line starts, in metres. By default the lines' "
            "coordinates or distances give it.",
            metavar="A,B,...",
        ),
    ] = None,
    spacing_m: Annotated[
        float | None,
        option(
            OptionGroup.ALIGNMENT,
            "Set the result's trace spacing, in metres. By default it is the highest band's.",
        ),
    ] = None,
    height_m: Annotated[
        float,
        option(OptionGroup.ALIGNMENT, "Give the antennas' height above the ground, in metres."),
    ] = 0.0,
    direct_ns: Annotated[
        float | None,
        option(
            OptionGroup.ALIGNMENT,
            "Give the time at which the direct waves end, in ns after time zero. By default it "
            "is measured.",
        ),
    ] = None,
) -> None:
    """Merge lines of several frequencies into one."""
    from gprnet import compositing
    from gprnet.processing.steps import required_distances

    starts_m = parse_numbers(start_m, "--start-m", len(lines))
    if starts_m:
        bands = [
            band
            for path, line_start_m in zip(lines, starts_m, strict=True)
            for band in read_lines(
                [path], {**read_options, "start_m": line_start_m}, len(lines) == 1
            )
        ]
        # A line without distances would ignore its start.
        for band in bands:
            required_distances(band)
    else:
        bands = read_lines(lines, read_options, all_channels=True)
    line = compositing.composite(
        bands,
        method.lower(),
        spacing_m=spacing_m,
        height_m=height_m,
        direct_ns=direct_ns,
        use_coordinates=not starts_m,
    )
    warn(out, line.warnings)
    write_line(line, out)
