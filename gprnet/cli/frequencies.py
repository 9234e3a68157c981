"""The `composite` command, which merges lines of several frequencies."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gprnet.cli.options import (
    ReadOptions,
    parse_numbers,
    protect_inputs,
    read_lines,
    with_read_options,
)
from gprnet.cli.report import warn

_METHODS = (
    "em-time, em, dougherty, booth-scaled, booth-peak, dfae, osw, "
    "ramp-linear, ramp-butterworth or aee."
)


@with_read_options
def composite(
    lines: Annotated[
        list[Path], Argument(help="Lines of different frequencies, or one multi-channel file.")
    ],
    out: Annotated[Path, Option(help="The line to write: .nc, .sgy or .DT1.")],
    read_options: ReadOptions,
    method: Annotated[str, Option(help=_METHODS)] = "em-time",
    start_m: Annotated[
        str | None, Option(metavar="A,B,...", help="Where each line starts.")
    ] = None,
    spacing_m: Annotated[
        float | None, Option(help="The result's step; by default the highest band's.")
    ] = None,
    height_m: Annotated[float, Option(help="The antennas' height above the ground.")] = 0.0,
    direct_ns: Annotated[
        float | None, Option(help="When the direct waves end; by default measured.")
    ] = None,
) -> None:
    """Merge lines of several frequencies into one."""
    from gprnet import compositing
    from gprnet.io import write

    starts_m = parse_numbers(start_m, "--start-m", len(lines))
    if starts_m:
        bands = [
            band
            for path, line_start_m in zip(lines, starts_m, strict=True)
            for band in read_lines(
                [path], {**read_options, "start_m": line_start_m}, len(lines) == 1
            )
        ]
    else:
        bands = read_lines(lines, read_options, all_channels=True)
    protect_inputs(out, [Path(band.name) for band in bands])
    line = compositing.composite(
        bands, method.lower(), spacing_m=spacing_m, height_m=height_m, direct_ns=direct_ns
    )
    warn(out, line.warnings)
    write(line, out)
    print(out)
