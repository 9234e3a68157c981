"""Commands that work on one radar file: info, plot, convert."""

import json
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
from gprnet.cli.report import print_fields

LineFile = Annotated[Path, Argument(help="A radar file.")]
# Before filtering, a long line is stacked to this many traces for each column of the picture.
_FILTERED_PER_COLUMN = 4


@with_read_options
def info(
    file: LineFile,
    read_options: ReadOptions,
    as_json: Annotated[
        bool, option(OptionGroup.COMMON, "Print the result as JSON.", "--json")
    ] = False,
) -> None:
    """Show a radar file's size, sampling, frequency and other properties."""
    from gprnet.processing.spectrum import centre_frequency_mhz

    (line,) = read_lines([file], {**read_options, "quick": True})
    names = (
        "format traces samples channels sample_interval_ns window_ns trace_spacing_m frequency_mhz"
    )
    fields = {
        name: getattr(line, name) for name in [*names.split(), "antenna_offset_m", "time_zero_ns"]
    }
    fields["measured_frequency_mhz"] = centre_frequency_mhz(line)
    fields["has_positions"] = line.latitude is not None
    fields["has_elevations"] = line.elevation_m is not None
    fields["marks"] = len(line.marks)
    fields |= {"history": line.history} if line.history else {}
    if as_json:
        print(json.dumps({**fields, "warnings": line.warnings}))
    else:
        print_fields(fields)


@with_read_options
def plot(
    file: LineFile,
    read_options: ReadOptions,
    out: Annotated[
        Path | None,
        option(
            OptionGroup.COMMON,
            "Write the figure to this PNG, PDF or SVG file (default STEM.png in the current "
            "folder).",
        ),
    ] = None,
    band_mhz: Annotated[
        str | None,
        option(
            OptionGroup.FILTERS,
            "Apply a band-pass filter with these corners, in MHz.",
            metavar="LOW,HIGH",
        ),
    ] = None,
    remove_background: Annotated[
        bool,
        option(
            OptionGroup.FILTERS,
            "Subtract the mean trace. This also erases flat layers.",
            "--remove-background",
        ),
    ] = False,
    gain: Annotated[
        bool, option(OptionGroup.FILTERS, "Compensate for the decay of amplitude with time.")
    ] = True,
    dewow: Annotated[
        bool, option(OptionGroup.FILTERS, "Remove the constant offset and the slow drift.")
    ] = True,
    agc: Annotated[
        bool, option(OptionGroup.FILTERS, "Apply automatic gain control to each trace.", "--agc")
    ] = False,
) -> None:
    """Draw a radar line as a figure."""
    from gprnet import processing
    from gprnet.plotting.image import MAX_COLUMNS
    from gprnet.plotting.radargram import line_figure
    from gprnet.plotting.style import save_figure

    (line,) = read_lines([file], read_options)
    band = parse_numbers(band_mhz, "--band-mhz", 2)
    if band or remove_background or agc:
        line = processing.stack(line, max(1, line.traces // (_FILTERED_PER_COLUMN * MAX_COLUMNS)))
    if band:
        line = processing.band_pass(line, *band)
    if remove_background:
        line = processing.remove_background(line)
    if agc:
        line = processing.agc(processing.dewow(line))
    out = out or Path(f"{file.stem}.png")
    out = out if out.suffix and not out.is_dir() else out / f"{file.stem}.png"
    save_figure(line_figure(line, gain, dewow), out)
    print(out)


@with_read_options
def convert(
    file: LineFile,
    out: Annotated[
        Path, Argument(help="The file to write. Its name must end in .nc, .sgy, .segy or .DT1.")
    ],
    read_options: ReadOptions,
) -> None:
    """Convert a radar file to NetCDF, SEG-Y or DT1."""
    (line,) = read_lines([file], read_options)
    write_line(line, out)
