"""Identifying a line's radar files, and reading their samples again."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

from gprnet.compositing.methods import composite_in_record_time
from gprnet.depths.plate import SAMPLED_TRACES
from gprnet.errors import GprnetError
from gprnet.io import read, side_files
from gprnet.radargram import DeferredTraces, Radargram
from gprnet.support.files import sha256
from gprnet.support.packing import Blob

# The options of `read` that supply positions. The survey stores the positions, not their files.
POSITION_OPTIONS = "track", "dem", "placement"
CHAINAGE_OPTIONS = "chainage", "start_chainage", "lane"
# These options describe the radar, so they apply to its plate too.
_RADAR_OPTIONS = "channel", "sample_interval_ns", "frequency_mhz", "antenna_offset_m", "transpose"


def relative_path(path: Path, folder: Path) -> str:
    """Return a file's path relative to a folder, which stays valid when both are moved."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        # Windows has no relative path between two drives.
        return str(path)


def _dump_path(path: Path, info: Any) -> Any:
    """Serialize a path as [relative, absolute], or as one string if the context has no folder."""
    folder = (info.context or {}).get("folder")
    return [relative_path(path, folder), str(path)] if folder else str(path)


def _load_path(stored: Any, info: Any) -> Path:
    """Parse a stored path, preferring the relative one, as a project usually moves as a whole."""
    if not isinstance(stored, list):
        return Path(stored)
    moved = Path(os.path.normpath(info.context["folder"] / stored[0]))
    return moved if moved.exists() or not Path(stored[1]).exists() else Path(stored[1])


def _dump_blob(blob: Blob, info: Any) -> str:
    """Serialize a blob as its hash, and collect the blob itself in the context."""
    if info.context:
        info.context["blobs"][blob.sha256] = blob
    return blob.sha256


def _load_blob(stored: Any, info: Any) -> Blob:
    """Return the blob that a stored hash names, from pydantic's validation context."""
    return stored if isinstance(stored, Blob) else info.context["blobs"][stored]


StoredPath = Annotated[Path, PlainValidator(_load_path), PlainSerializer(_dump_path)]
StoredBlob = Annotated[Blob, PlainValidator(_load_blob), PlainSerializer(_dump_blob)]


class FrozenModel(BaseModel):
    """The base class of the survey's immutable parts."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)


def pack_header(line: Radargram) -> Blob:
    """Pack a radargram's shape and metadata, which is everything but its samples and its path."""
    metadata = {name: value for name, value in vars(line).items() if name not in ("data", "path")}
    return Blob.from_content({"shape": line.data.shape, "facts": metadata})


def from_header(
    header: Blob, path: Path | None, load: Callable[[], Any] | None = None
) -> Radargram:
    """Rebuild a radargram from a packed header. Its samples come lazily from `load`, or are 0."""
    shape, entries = tuple(header.content["shape"]), header.content["facts"].items()
    meta: Any = {name: tuple(value) if type(value) is list else value for name, value in entries}
    data = DeferredTraces(shape, load or (lambda: np.broadcast_to(np.float32(0), shape)))
    return Radargram(data, **meta, path=path)


def pack_plate(path: Path, read_options: Mapping[str, Any]) -> Blob:
    """Read a metal plate's recording, and pack enough of it that its file is no longer needed."""
    plate = read(path, **{k: v for k, v in read_options.items() if k in _RADAR_OPTIONS})
    names = "sample_interval_ns", "frequency_mhz", "time_zero_ns", "antenna_offset_m"
    data = plate.finite_traces(plate.spread_indices(SAMPLED_TRACES))
    return Blob.from_content([path.name, data, {name: getattr(plate, name) for name in names}])


def unpack_plate(packed: Blob) -> Radargram:
    """Return the recording that `pack_plate` packed."""
    name, data, facts = packed.content
    return Radargram(data, **facts, path=Path(name))


class RadarFile(FrozenModel):
    """One channel of one radar file, or a radargram that has no file.

    Attributes:
        side_files: The hash of each header and GPS file, by file name.
        header: The line's packed metadata and positions, with any track or grid applied.
    """

    path: StoredPath | None
    sha256: str | None
    channel: int
    side_files: dict[str, str] = Field(default_factory=dict)
    header: StoredBlob

    @classmethod
    def from_radargram(cls, line: Radargram) -> "RadarFile":
        """Return the record of a radargram's source: its file, hashes, channel and header."""
        path = Path(os.path.normpath(line.path.absolute())) if line.path else None
        path = path if path and path.is_file() else None
        return cls(
            path=path,
            sha256=sha256(path) if path else None,
            channel=line.channel,
            side_files={side.name: sha256(side) for side in side_files(path)} if path else {},
            header=pack_header(line),
        )

    @property
    def is_unchanged(self) -> bool:
        """Whether the file and its side files still exist and have their recorded hashes."""
        if self.path is None:
            return False
        hashes = {self.path.name: self.sha256, **self.side_files}
        paths = {self.path.with_name(name): expected for name, expected in hashes.items()}
        return all(path.is_file() and sha256(path) == expected for path, expected in paths.items())


def read_bands(
    recordings: Sequence[RadarFile], read_options: dict[str, Any], merged: bool
) -> list[Radargram]:
    """Read a line's radargrams, highest frequency last, and composite them if `merged`."""
    options = {
        name: value
        for name, value in read_options.items()
        if name not in (*POSITION_OPTIONS, *CHAINAGE_OPTIONS)
    }
    files = tuple((band.path, band.sha256, band.channel, band.header) for band in recordings)
    return _read_files(files, json.dumps(options), merged)


@lru_cache(maxsize=4)
def _read_files(files: tuple, options_json: str, merged: bool) -> list[Radargram]:
    """Read one radargram per (path, hash, channel, header), and composite them if `merged`.

    Raise an error if a file has moved or changed. `options_json` holds the options of `read`.
    """
    bands = []
    for path, expected, channel, header in files:
        if path is None:
            raise GprnetError("the line was not read from a radar file")
        if not path.is_file() or sha256(path) != expected:
            raise GprnetError(f"{path}: has been moved or changed")
        data = read(path, **json.loads(options_json) | {"channel": channel}).data
        bands.append(replace(from_header(header, path), data=data))
    return composite_in_record_time(bands) if merged else bands
