"""The `composite` command, which merges lines of several frequencies."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import (
    ReadOptions,
    parse_numbers,
    read_lines,
    with_read_options,
)
from gprnet.cli.outputs import write_line
from gprnet.cli.report import print_error, warn
from gprnet.errors import GprnetError

if TYPE_CHECKING:
    from gprnet.radargram import Radargram


@with_read_options
def composite(
    lines: Annotated[
        list[Path], Argument(help="Lines of different frequencies, or one multi-channel file.")
    ],
    out: Annotated[
        Path,
        option(
            OptionGroup.COMMON,
            "Write the line to this file: .nc, .sgy or .DT1. With --bands, name a folder for "
            "one .nc file a line.",
        ),
    ],
    read_options: ReadOptions,
    method: Annotated[
        str,
        option(
            OptionGroup.COMMON,
            "Merge the lines with one of these methods: "
            "em-time, em, sum, dougherty, booth-scaled, booth-peak, dfae, "
            "osw, ramp-linear, ramp-butterworth or aee.",
        ),
    ] = "em-time",
    figure: Annotated[
        Path | None,
        option(
            OptionGroup.COMMON,
            "Draw the bands, the composite, the weights and the spectra in this PNG, PDF or SVG "
            "file. For a folder of lines, each line's name is put before the file's.",
            metavar="FILE",
        ),
    ] = None,
    bands: Annotated[
        int | None,
        option(
            OptionGroup.COMMON,
            "Merge a whole survey, in which each line is this many consecutive files, or one file "
            "with this many channels.",
            min=2,
        ),
    ] = None,
    start_m: Annotated[
        str | None,
        option(
            OptionGroup.ALIGNMENT,
            "Give the distance at which each line starts, in metres. By default the lines' "
            "coordinates or distances give it.",
            metavar="A,B,...",
        ),
    ] = None,
    reverse: Annotated[
        list[Path] | None,
        option(
            OptionGroup.ALIGNMENT,
            "Reverse this line, which was walked the other way. It can be repeated.",
            metavar="FILE",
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
    from gprnet.compositing.methods import check_method, merge

    check_method(method := method.lower())
    if figure:
        from gprnet.compositing.figure import composite_figure
        from gprnet.plotting.style import check_figure_format, save_figure

        check_figure_format(figure)
    starts_m = dict(zip(lines, parse_numbers(start_m, "--start-m", len(lines)) or (), strict=False))
    for path in reverse or []:
        if path not in lines:
            raise GprnetError(f"{path}: --reverse must name one of the lines, as it is typed there")
    jobs, failed = _plan_outputs(lines, bands, out, read_options), 0
    for line_out, files in jobs.items():
        try:
            radargrams = _read_bands(files, read_options, starts_m, reverse or [])
            is_placed = bool(starts_m or {*files} & {*(reverse or [])})
            merged = merge(radargrams, method, spacing_m, height_m, direct_ns, not is_placed)
            warn(line_out, merged.line.warnings)
            write_line(merged.line, line_out)
            if figure:
                prefix = "" if line_out == out else f"{line_out.stem}."
                save_figure(
                    composite_figure(merged), path := figure.with_name(prefix + figure.name)
                )
                print(path)
        except GprnetError as error:
            if len(jobs) == 1:
                raise
            print_error(error)
            warn(line_out, ["is left as an earlier run wrote it"] * line_out.exists())
            failed += 1
    if failed:
        raise GprnetError(f"{failed} of {len(jobs)} lines failed")


def _plan_outputs(
    files: list[Path], bands: int | None, out: Path, read_options: ReadOptions
) -> dict[Path, list[Path]]:
    """Return each composite's output file, and the files of its bands."""
    from gprnet.compositing.files import group_files_by_line
    from gprnet.io import is_line_output
    from gprnet.store.lines import unused_name

    if not bands and out.is_dir():
        raise GprnetError(f"{out}: is a folder; name a file, or give --bands for a survey")
    groups = group_files_by_line(files, dict(read_options), bands) if bands else [files]
    if not bands or (is_line_output(out) and len(groups) == 1):
        return {out: files}
    if is_line_output(out) or out.is_file():
        raise GprnetError(f"{out}: is a file, but there are {len(groups)} lines; name a folder")
    jobs = dict[Path, list[Path]]()
    for group in groups:
        name = unused_name((path.stem for path in jobs), group[0].absolute(), 0)
        jobs[out / f"{name}.nc"] = group
    return jobs


def _read_bands(
    files: list[Path], read_options: ReadOptions, starts_m: dict[Path, float], reverse: list[Path]
) -> list["Radargram"]:
    """Read one line's bands, reverse those in `reverse`, and start them at any `starts_m`."""
    from gprnet.processing.steps import required_distances

    bands = []
    for path in files:
        start = {"start_m": starts_m[path]} if starts_m else {}
        for band in read_lines([path], {**read_options, **start}, len(files) == 1):
            # A line without distances would ignore its start.
            along_m = required_distances(band) if starts_m else band.distance_m
            if path in reverse:
                back_m = None if along_m is None else along_m[0] + along_m[-1] - along_m[::-1]
                band = replace(band.select(slice(None, None, -1)), distance_m=back_m)
            bands.append(band)
    return bands
