"""Paths as a delivery records them, without the layout of the surveyor's machine."""

import os
import re
from pathlib import Path, PureWindowsPath
from typing import Any

from gprnet.store.recordings import relative_path
from gprnet.support.files import map_strings

# The fields of the delivered JSON records that hold paths, and those that hold messages.
_PATH_FIELDS = "inputs", "checkpoint", "settings", "tables", "dem", "outline"
_MESSAGE_FIELDS = "warnings", "left_out", "no_map_reason"
# The folders of an absolute path, whose names may hold spaces.
_ABSOLUTE_FOLDERS = re.compile(
    r"(?<![^\s'(])(?:[A-Za-z]:[/\\]|/|\\\\)(?:[^/\\:;\s](?:[^/\\:;]*[^/\\:;\s])?[/\\])+"
)
# The folders of a file that opens a message, as in "logs/holes.csv, line 3: ...".
_OPENING_FOLDERS = re.compile(r"^[^:;]*[/\\](?=[^/\\:;]+\.[A-Za-z]\w*(, line \d+)?: )")


def delivered_path(path: Path, folder: Path) -> str:
    """Return a path relative to `folder`, with forward slashes.

    Only the name is returned if the path would lead to another drive, or would spell out the
    user's home folder.
    """
    # ".." follows links. The last part is not resolved, because a line is named after its file.
    path = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    # `Path.home` raises an error for a user who has no home folder, as in some containers.
    folder, home = folder.resolve(), Path(os.path.expanduser("~")).resolve()  # noqa: PTH111
    relative = relative_path(path, folder)
    enters_home = path.is_relative_to(home) and not folder.is_relative_to(home)
    return path.name if enters_home or Path(relative).is_absolute() else relative


def recorded_path(text: str, folder: Path) -> str:
    """Return the `delivered_path` of a recorded file, or only its name if it no longer exists."""
    path = Path(os.path.normpath(folder.resolve() / text))
    return delivered_path(path, folder) if text and path.exists() else PureWindowsPath(text).name


def without_folders(message: str) -> str:
    """Return a message in which files are named without their folders.

    >>> without_folders("/home/ann/Job 12/holes.csv, line 3: left out")
    'holes.csv, line 3: left out'
    """
    return _OPENING_FOLDERS.sub("", _ABSOLUTE_FOLDERS.sub("", message))


def delivered_record(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a JSON record for a file in `folder`, with its absolute paths made relative."""

    def convert(text: str) -> str:
        # An imported record may come from another operating system.
        is_absolute = text.startswith("/") or PureWindowsPath(text).is_absolute()
        return recorded_path(text, folder) if is_absolute else text

    paths = {name: map_strings(record[name], convert) for name in _PATH_FIELDS if name in record}
    messages = {k: map_strings(record[k], without_folders) for k in _MESSAGE_FIELDS if k in record}
    return record | paths | messages
