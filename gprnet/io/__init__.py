"""Reading and writing lines. One module a format; each loads only when its format is met."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from gprnet.errors import GprnetError, naming
from gprnet.io.binary import Options, sibling
from gprnet.radargram import Radargram
from gprnet.support.files import sha256

__all__ = ["read", "write"]

_MODULES = {
    "dzt": (".dzt",),
    "dt1": (".dt1",),
    "mala": (".rd3", ".rd7"),
    "impulseradar": (".iprb",),
    "segy": (".sgy", ".segy"),
    "gprmax": (".h5", ".out", ".hdf5"),
    "netcdf": (".nc",),
    "arrays": (".npy", ".csv", ".txt"),
}
_WRITERS = ("netcdf", "segy", "dt1")
_SIDE_FILES = {
    ".hd": (".dt1",),
    ".gps": (".dt1",),
    ".gp2": (".dt1",),
    ".rad": (".rd7", ".rd3"),
    ".cor": (".rd7", ".rd3", ".iprb"),
    ".iprh": (".iprb",),
    ".dzg": (".dzt",),
    ".dzx": (".dzt",),
}
_UNSUPPORTED = {
    ".gpz": "GPZ project archives are not supported; export DT1 and HD from the vendor's software",
    ".dt": "IDS files are not supported; export SEG-Y from the vendor's software",
    ".gec": "IDS files are not supported; export SEG-Y from the vendor's software",
}


def _module(path: Path, names: Any) -> Any:
    suffix = path.suffix.lower()
    for name in names:
        if suffix in _MODULES[name]:
            return import_module(f"gprnet.io.{name}")
    known = ", ".join(suffix for name in names for suffix in _MODULES[name])
    raise GprnetError(
        _UNSUPPORTED.get(suffix, f"'{suffix}' is not a supported extension; use {known}")
    )


def data_file(path: Path) -> Path:
    """The file that holds the samples, given it or one of its side files."""
    if (wanted := _SIDE_FILES.get(path.suffix.lower())) and path.exists():
        if found := sibling(path, *wanted):
            return found
        raise GprnetError(
            f"{path}: is a side file, and no {' or '.join(wanted)} file lies beside it"
        )
    return path


def side_files(path: Path) -> list[Path]:
    """The headers and position files that may belong to a data file."""
    wanted = [side for side, owners in _SIDE_FILES.items() if path.suffix.lower() in owners]
    return [found for side in wanted if path.is_file() and (found := sibling(path, side))]


def read(
    path: str | Path,
    *,
    channel: int = 0,
    sample_interval_ns: float | None = None,
    frequency_mhz: float | None = None,
    trace_spacing_m: float | None = None,
    antenna_offset_m: float | None = None,
    start_m: float | None = None,
    track: str | Path | None = None,
    crs: str | None = None,
    transpose: bool = False,
    quick: bool = False,
) -> Radargram:
    """Read a line. Values given here replace the file's own.

    `track` is a table of positions or elevations, with any x and y in `crs`. `transpose` is for
    arrays whose columns are traces. `quick` samples a large file's trace headers instead of reading
    all, at the cost of marks and exact positions.
    """
    path = data_file(Path(path))
    with naming(path):
        if not path.is_file():
            raise GprnetError(
                "is a folder; name the files in it" if path.is_dir() else "no such file"
            )
        reader = _module(path, _MODULES)
        if not path.stat().st_size:
            raise GprnetError("is empty; copy it from the instrument again")
        for name, value in (
            ("sample_interval_ns", sample_interval_ns),
            ("antenna_offset_m", antenna_offset_m),
        ):
            if (value is not None and not 0 <= value < 1e6) or sample_interval_ns == 0:
                raise GprnetError(f"{name} cannot be {value}")
        options = Options(
            channel, sample_interval_ns, frequency_mhz, trace_spacing_m, transpose, quick
        )
        line: Radargram = reader.read(path, options)
        options.check_channel(line.channels)
        given: dict[str, Any] = {
            "sample_interval_ns": sample_interval_ns,
            "frequency_mhz": frequency_mhz,
            "trace_spacing_m": trace_spacing_m,
            "antenna_offset_m": antenna_offset_m,
        }
        changes = {name: value for name, value in given.items() if value is not None}
        if trace_spacing_m is not None:
            changes["distance_m"] = None
        line = replace(line, path=path, channel=channel, **changes)
    if track is not None:
        from gprnet.io.track import apply_track

        line = apply_track(line, Path(track), crs)
    if start_m is not None and line.distance_m is not None:
        line = replace(line, distance_m=line.distance_m - line.distance_m[0] + start_m)
    return line


def read_bands(paths: list[Path], **options: Any) -> list[Radargram]:
    """Lines of several frequencies: one from each file, or every channel of a single file."""
    lines = [read(path, **options) for path in paths]
    if len(lines) == 1 and "channel" not in options:
        lines += [
            read(paths[0], channel=number, **options) for number in range(1, lines[0].channels)
        ]
    return lines


def write(line: Radargram, path: str | Path) -> None:
    """Write NetCDF (.nc), SEG-Y (.sgy, .segy) or DT1 with its HD, by the extension."""
    with naming(path):
        _module(Path(path), _WRITERS).write(line, Path(path))


def fingerprint(line: Radargram) -> dict[str, Any]:
    """What identifies an input in a result's record."""
    known = line.path is not None and line.path.is_file()
    digest = sha256(line.name) if known else None
    return {"path": line.name if known else None, "channel": line.channel, "sha256": digest}
