"""Reading and writing radar lines. Each format has a module, which is imported on first use."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.binary import Options, shared_sibling, sibling
from gprnet.io.positions import with_channel_offset
from gprnet.io.taped_grid import with_placement
from gprnet.radargram import Radargram
from gprnet.support.files import Files, is_mac_metadata
from gprnet.support.limits import check_limits
from gprnet.support.units import LIGHT_M_NS

__all__ = ["read", "write"]

_SUFFIXES = {
    "dzt": (".dzt",),
    "dt1": (".dt1",),
    "mala": (".rd3", ".rd7"),
    "impulseradar": (".iprb",),
    "segy": (".sgy", ".segy", ".seg"),
    "su": (".su",),
    "seg2": (".sg2", ".seg2", ".ra1", ".ra2", ".rad"),
    "ids": (".dt",),
    "gprmax": (".h5", ".out", ".hdf5"),
    "netcdf": (".nc",),
    "impdar": (".mat",),
    "arrays": (".npy", ".csv", ".txt"),
}
_WRITERS = {"netcdf": "netcdf", "segy": "segy_writer", "dt1": "dt1"}
_SIDE_FILES = {
    ".hd": (".dt1",),
    ".gps": (".dt1", ".rad", ".ra1", ".ra2"),
    ".gp2": (".dt1",),
    ".rad": (".rd7", ".rd3"),
    ".cor": (".rd7", ".rd3", ".iprb"),
    ".iprh": (".iprb",),
    ".dzg": (".dzt",),
    ".dzx": (".dzt",),
}
_UNSUPPORTED = {
    ".gpz": "GPZ project archives are not supported; export DT1 and HD from the vendor's software",
    ".gec": "holds only an IDS line's positions; name the .dt file",
    ".gpx": "holds only positions; give it with --track",
}


def _import_format(path: Path, modules: dict[str, str]) -> Any:
    """Import the module for the file's suffix. `modules` maps format names to module names."""
    suffix = path.suffix.lower()
    for name in modules:
        if suffix in _SUFFIXES[name]:
            return import_module(f"gprnet.io.radar.{modules[name]}")
    supported = ", ".join(suffix for name in modules for suffix in _SUFFIXES[name])
    raise GprnetError(
        _UNSUPPORTED.get(suffix, f"'{suffix}' is not a supported extension; use {supported}")
    )


def _is_seg2(path: Path) -> bool:
    """Return whether a file starts with SEG-2's signature, and is no text that starts alike."""
    with prefix_errors(path), path.open("rb") as file:
        head = file.read(4)
    return head[:2] in (b"\x55\x3a", b"\x3a\x55") and 0 in head


def data_file(path: Path) -> Path:
    """Return the file that holds the samples, given it or its header or GPS side file."""
    if is_mac_metadata(path):
        raise GprnetError(f"{path}: holds only macOS's notes on a file; name {path.name[2:]}")
    if (suffixes := _SIDE_FILES.get(path.suffix.lower())) and path.is_file():
        if data_path := sibling(path, *suffixes):
            return data_file(data_path)
        # US Radar gives its SEG-2 files the extension of MALÅ's headers.
        if path.suffix.lower() == ".rad" and _is_seg2(path):
            return path
        raise GprnetError(
            f"{path}: is a side file, and its {' or '.join(suffixes)} file is missing"
        )
    return path


def is_radar_file(path: Path) -> bool:
    """Return whether the suffix is that of a radar format. Tables and bare arrays do not count."""
    suffix = path.suffix.lower()
    listed = any(suffix in suffixes for name, suffixes in _SUFFIXES.items() if name != "arrays")
    is_header = suffix == ".rad" and sibling(path, ".rd7", ".rd3")
    return (listed or suffix == ".gpz") and not (is_header or is_mac_metadata(path))


def side_files(path: Path) -> list[Path]:
    """Return the header and position files that exist beside a data file."""
    suffixes = [suffix for suffix, owners in _SIDE_FILES.items() if path.suffix.lower() in owners]
    find: Any = shared_sibling if path.suffix.lower() == ".iprb" else sibling
    return [found for suffix in suffixes if path.is_file() and (found := find(path, suffix))]


def read(
    path: str | Path,
    *,
    channel: int = 0,
    sample_interval_ns: float | None = None,
    frequency_mhz: float | None = None,
    trace_spacing_m: float | None = None,
    antenna_offset_m: float | None = None,
    start_m: float | None = None,
    track: Files = None,
    crs: str | None = None,
    transpose: bool = False,
    quick: bool = False,
    encoding: str | None = None,
    placement: tuple[float, float, float] | None = None,
    columns: str | Mapping[str, str] | None = None,
    dem: str | Path | None = None,
    start_chainage: str | None = None,
    chainage: str | Path | None = None,
    lane: str | None = None,
) -> Radargram:
    """Read a radar line. Values given here replace those in the file.

    Args:
        path: A radar file, or one of its side files.
        channel: The channel to read, from 0.
        sample_interval_ns: Time between samples. Bare arrays need it.
        frequency_mhz: The antenna's nominal frequency.
        trace_spacing_m: A constant distance between traces, in place of the file's distances.
        antenna_offset_m: Distance between transmitter and receiver.
        start_m: The distance of the first trace along the line.
        track: A table or GPX file of positions or elevations, or several of them.
        crs: The coordinate system of x and y in the track or in the trace headers.
        transpose: Whether an array's columns are its traces.
        quick: Whether to sample a large file's trace headers, losing marks and exact positions.
        encoding: The track's code page, if it is not Unicode.
        placement: For a straight line on a local grid: its first trace's x and y in metres, and its
            heading in degrees clockwise from y.
        columns: The track's headings by role, if they are not recognized: `{"elevation": "Z2"}`.
        dem: A GeoTIFF of the terrain, whose heights replace the line's elevations.
        start_chainage: The first trace's chainage, such as "12+400", "K12+400 decreasing" or
            "124+00 ft". The chainages then replace the line's distances.
        chainage: Instead, a table of chainages by `line`, and by `trace` or `mark`.
        lane: The name of the line's lane, or of its position in a tunnel.

    Raises:
        GprnetError: If a file is missing, damaged or unsupported, or a value is out of range.

    Examples:
        >>> import tempfile, numpy as np
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/line.npy", np.zeros((3, 64)))
        ...     line = read(f"{folder}/line.npy", sample_interval_ns=0.5)
        >>> line.traces, line.window_ns
        (3, 32.0)
    """
    path = data_file(Path(path))
    with prefix_errors(path):
        if not path.is_file():
            raise GprnetError(
                "is a folder; name the files in it" if path.is_dir() else "no such file"
            )
        # Programs give the extension .seg to both SEG-Y and SEG-2.
        modules = {name: name for name in _SUFFIXES}
        reader = _import_format(path, modules | {"segy": "seg2" if _is_seg2(path) else "segy"})
        if not path.stat().st_size:
            raise GprnetError("is empty; copy it from the instrument again")
        overrides: dict[str, Any] = {
            "sample_interval_ns": sample_interval_ns,
            "frequency_mhz": frequency_mhz,
            "trace_spacing_m": trace_spacing_m,
            "antenna_offset_m": antenna_offset_m,
        }
        check_limits(**overrides, start_m=start_m)
        options = Options(
            channel, sample_interval_ns, frequency_mhz, trace_spacing_m, transpose, quick, crs
        )
        line: Radargram = reader.read(path, options)
        options.check_channel(line.channels)
        if (antenna_offset_m or 0) > (reach_m := LIGHT_M_NS * line.window_ns):
            raise GprnetError(
                f"an antenna offset of {antenna_offset_m:g} m is beyond the limit of {reach_m:.4g} "
                "m that light travels within the record; check its unit"
            )
        changes = {name: value for name, value in overrides.items() if value is not None}
        if trace_spacing_m is not None:
            changes["distance_m"] = None
        line = replace(line, path=path, channel=channel, **changes)
        right_m, ahead_m = channel_offset_m(line)
    if track is not None:
        from gprnet.io.tables.track import apply_track

        line = apply_track(line, track, crs, encoding, columns)
    if placement is not None:
        line = with_placement(line, placement)
    line = with_channel_offset(line, right_m, ahead_m, has_track=bool(track) and not placement)
    if dem is not None:
        from gprnet.io.dem import with_dem

        line = with_dem(line, Path(dem))
    if start_m is not None and line.distance_m is not None:
        line = replace(line, distance_m=line.distance_m - line.distance_m[0] + start_m)
    if start_chainage or chainage:
        from gprnet.io.tables.chainage import with_chainage_table, with_start_chainage

        if start_chainage and chainage:
            raise GprnetError("give either --start-chainage or --chainage")
        line = with_start_chainage(line, start_chainage) if start_chainage else line
        line = with_chainage_table(line, Path(chainage), encoding, columns) if chainage else line
    return replace(line, lane=" ".join(lane.split())) if lane else line


def channel_offset_m(line: Radargram) -> tuple[float, float]:
    """Return how far its file's header puts a line's channel to the right of the path and ahead."""
    if not line.path or not any(line.path.suffix.lower() in known for known in _SUFFIXES.values()):
        return 0.0, 0.0
    reader = _import_format(line.path, {name: name for name in _SUFFIXES})
    return getattr(reader, "channel_offset_m", lambda *_: (0.0, 0.0))(line.path, line.channel)


def read_bands(paths: list[Path], **options: Any) -> list[Radargram]:
    """Read one line per frequency band: one from each file, or every channel of a single file.

    `options` are those of `read`. If they include `channel`, only that channel is read.
    """
    lines = [read(path, **options) for path in paths]
    if len(lines) == 1 and "channel" not in options:
        lines += [
            read(paths[0], channel=number, **options) for number in range(1, lines[0].channels)
        ]
    return lines


def is_line_output(path: Path) -> bool:
    """Return whether a path has the suffix of a format in which lines are written."""
    return any(path.suffix.lower() in _SUFFIXES[name] for name in _WRITERS)


def write(line: Radargram, path: str | Path) -> list[str]:
    """Write a radar line to a file, atomically.

    Args:
        line: The line to write.
        path: The file. Its suffix selects NetCDF (.nc), SEG-Y (.sgy, .segy) or DT1 with HD (.dt1).

    Returns:
        A warning for each thing that the format cannot hold. NetCDF holds everything.

    Examples:
        >>> import tempfile, numpy as np
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     line = Radargram(np.ones((3, 64)), sample_interval_ns=0.5)
        ...     write(line, f"{folder}/line.nc"), read(f"{folder}/line.nc").window_ns
        ([], 32.0)
    """
    with prefix_errors(path):
        dropped = _import_format(Path(path), _WRITERS).write(line, Path(path))
    return [f"this format drops {what}; to keep everything, write .nc" for what in dropped]
