"""Commands that work on one radar file: info, convert."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from gprnet.cli.arrays import warn_unused
from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import (
    ReadOptions,
    read_lines,
    with_read_options,
)
from gprnet.cli.outputs import write_line
from gprnet.cli.report import print_fields, warn

LineFile = Annotated[Path, Argument(help="A radar file.")]
ShownFile = Annotated[Path, Argument(help="A radar file, or a NetCDF file of frames or a volume.")]


def _array_fields(file: Path) -> dict[str, Any] | None:
    """Return the properties and warnings of a file of frames or of a volume; otherwise None."""
    # Only a NetCDF file is worth the time that these imports take.
    if file.suffix.lower() != ".nc":
        return None
    from gprnet.clutter.frames import holds_frames, open_frames
    from gprnet.clutter.volume_files import open_for_display

    if holds_frames(file):
        frames = open_frames(file)
        geometry = frames.geometry
        names = "sample_interval_ns time_zero_ns frame_spacing_m row_offset_m height_m"
        return {
            "format": "frames",
            "frames": frames.count,
            "transmitters": len(geometry.transmitter_x_m),
            "receivers": len(geometry.receiver_x_m),
            "samples": frames.samples,
            **{name: getattr(geometry, name) for name in names.split()},
            "warnings": frames.warnings,
        }
    if not (opened := open_for_display(file)):
        return None
    volume, is_standardized = opened
    return {
        "format": "standardized volume" if is_standardized else "volume",
        **dict(zip(("frames", "nx", "nz"), volume.shape, strict=True)),
        **vars(volume.voxels),
        "has_positions": volume.course is not None,
        "deepest_m": float(volume.depth_m[-1]),
        **({"history": volume.history} if volume.history else {}),
        "warnings": volume.warnings,
    }


@with_read_options
def info(
    file: ShownFile,
    read_options: ReadOptions,
    as_json: Annotated[
        bool, option(OptionGroup.COMMON, "Print the result as JSON.", "--json")
    ] = False,
) -> None:
    """Show a radar file's size, sampling, frequency and other properties."""
    from gprnet.processing.spectrum import centre_frequency_mhz

    if fields := _array_fields(file):
        warn_unused(file, read_options, "frames or a volume")
        warn(file, warnings := fields.pop("warnings"))
    else:
        (line,) = read_lines([file], {**read_options, "quick": True})
        names = (
            "format traces samples channels sample_interval_ns window_ns trace_spacing_m "
            "frequency_mhz antenna_offset_m time_zero_ns"
        )
        fields, warnings = {name: getattr(line, name) for name in names.split()}, line.warnings
        fields["measured_frequency_mhz"] = centre_frequency_mhz(line)
        fields["has_positions"] = line.latitude is not None
        fields["has_elevations"] = line.elevation_m is not None
        fields["marks"] = len(line.marks)
        fields |= {"history": line.history} if line.history else {}
    if as_json:
        print(json.dumps({**fields, "warnings": warnings}))
    else:
        print_fields(fields)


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
