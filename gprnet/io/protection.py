"""The rule for which files a command may replace or delete without `--overwrite`."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gprnet.errors import GprnetError
from gprnet.io import data_file, is_radar_file, side_files
from gprnet.io.binary import sibling
from gprnet.support.files import read_json
from gprnet.support.writing import checked_writes

# Every release has written these into its files. SEG-Y's text header is in EBCDIC.
_HD_STAMP, _SEGY_STAMP = b"GPRNET AMPLITUDE SCALE", "WRITTEN BY GPRNET".encode("cp037")
# No receiver reports a fix from no satellites, as gprnet's GGA sentences do.
_GPS_STAMP = re.compile(rb"\A\Z|\$GPGGA,[^\r\n]*,[EW],1,(00,0\.0|,),")
_STAMP_SEARCH_BYTES = 3200


@contextmanager
def protect_files(inputs: Iterable[Path]) -> Iterator[None]:
    """Refuse to replace or delete the inputs, or any recording, checkpoint or lesson.

    A recording's header and position files count as part of it. Recordings that gprnet wrote may
    be replaced, unless they are inputs.
    """
    reasons = dict[tuple[int, int], str]()
    for path in filter(Path.is_file, inputs):
        with suppress(GprnetError):
            recording = data_file(path)
            parts = recording, *side_files(recording)
            reasons |= {_file_id(part): f"belongs to the input {path.name}" for part in parts}
        reasons[_file_id(path)] = "is also an input"

    def check(path: Path) -> None:
        if reason := reasons.get(_file_id(path)) or _reason_to_keep(path):
            raise GprnetError(
                f"{path}: {reason}, and would be lost; write elsewhere, or add --overwrite"
            )

    with checked_writes(check):
        yield


def _file_id(path: Path) -> tuple[int, int]:
    """Return what identifies a file under any of its names, links and letter cases."""
    status = path.stat()
    # Some network drives give every file the number 0.
    return status.st_dev, status.st_ino or hash(path.resolve())


def _reason_to_keep(path: Path) -> str | None:
    """Return what makes an existing file irreplaceable, as the middle of a sentence, or None."""
    if path.name.endswith("lesson.safetensors"):
        return "holds a lesson"
    if path.suffix == ".safetensors" or (path.name == "card.json" and _is_card(path)):
        return "belongs to a checkpoint"
    is_recording = is_radar_file(path) or path.suffix.lower() in (".hd", ".gps", ".gp2")
    if is_recording and path.stat().st_size and not _written_by_gprnet(path):
        return "exists already, was not written by gprnet"
    return None


def _is_card(path: Path) -> bool:
    """Return whether a card.json is a checkpoint's, and not the record of a line named card."""
    return path.with_name("weights.safetensors").exists() or "weights_sha256" in read_json(path)


def _written_by_gprnet(path: Path) -> bool:
    """Return whether a recording, header or GPS file is as some release of gprnet wrote it."""
    suffix = path.suffix.lower()
    if suffix == ".dt1":
        return bool((header := sibling(path, ".hd")) and _written_by_gprnet(header))
    if suffix == ".nc":
        from gprnet.io import hdf5

        with suppress(GprnetError), hdf5.open_file(path) as file:
            # A copy that was edited with xarray keeps the stamp, but gains fill values.
            is_edited = any("_FillValue" in variable.attrs for variable in file.values())
            return "gprnet_version" in file.attrs and not is_edited
        return False
    with path.open("rb") as file:
        head = file.read(_STAMP_SEARCH_BYTES)
    if suffix == ".gps":
        return bool(_GPS_STAMP.search(head))
    return (_HD_STAMP if suffix == ".hd" else _SEGY_STAMP) in head
