"""Lists of paths, hashing, and the data files that ship with the package."""

import hashlib
import json
import re
import time
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

Files = str | Path | Sequence[str | Path] | None
# A younger file could change again and keep its timestamp, so its hash is not cached.
_MIN_AGE_S = 2.0
# Unicode stores an accented letter as one character, or as the letter and its accent.
_ACCENT_FORMS: tuple[Literal["NFC", "NFD"], ...] = "NFC", "NFD"


def read_json(path: Path) -> dict[str, Any]:
    """Return a file's JSON object, or an empty dict if the file is missing or damaged."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def as_paths(files: Files) -> list[Path]:
    """Convert None, one path or several paths to a list of paths."""
    return [Path(f) for f in ([files] if isinstance(files, str | Path) else files or ()) if f]


def paths_for_record(files: Files) -> str | list[str] | None:
    """Return absolute paths for a JSON record: None, one string, or a list of several."""
    names = [str(path.absolute()) for path in as_paths(files)]
    return names[0] if len(names) == 1 else names or None


def is_mac_metadata(path: Path) -> bool:
    """Return whether a file is the hidden ._NAME that macOS puts on sticks, shares and in zips."""
    return path.name.startswith("._")


def matching_files(folder: Path, pattern: str) -> list[Path]:
    """Return a folder's entries that match a glob pattern, in order, without macOS's ._NAME."""
    return sorted(path for path in folder.glob(pattern) if not is_mac_metadata(path))


def fold_file_name(name: str) -> str:
    r"""Return a file name in a form for comparing, which ignores case and how accents are stored.

    >>> fold_file_name("Mora\u0308ne") == fold_file_name("MOR\u00c4NE")
    True
    """
    return unicodedata.normalize("NFC", name.casefold())


def find_by_any_spelling(path: Path) -> Path:
    """Return `path` or, if only that exists, the same path with its accents stored another way."""
    others = (Path(unicodedata.normalize(form, str(path))) for form in _ACCENT_FORMS)
    renamed = (path.with_name(unicodedata.normalize(form, path.name)) for form in _ACCENT_FORMS)
    return next(filter(Path.exists, (path, *renamed, *others)), path)


def map_strings(value: Any, convert: Callable[[str], str]) -> Any:
    """Return a JSON value with `convert` applied to each of its strings, except keys."""
    if isinstance(value, dict):
        return {key: map_strings(entry, convert) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [map_strings(entry, convert) for entry in value]
    return convert(value) if isinstance(value, str) else value


def natural_sort_key(name: str) -> list[tuple[int, str]]:
    """Return a sort key that puts LINE2 before LINE10."""
    parts = re.findall(r"([0-9]{0,18})([^0-9]*)", name)
    return [(int(number or -1), fold_file_name(text)) for number, text in parts]


def sha256(path: str | Path) -> str:
    """Return a file's SHA-256 hash, which is cached until the file changes."""
    status = Path(path).stat()
    hasher = _hash if time.time() - status.st_ctime > _MIN_AGE_S else _hash.__wrapped__
    return hasher(Path(path).absolute(), (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=1 << 14)
def _hash(path: Path, version: tuple[int, ...]) -> str:
    """Return a file's SHA-256 hash. `version` serves only as part of the cache key."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def shipped_path(folder: str) -> Path:
    """Return the path of a data folder that ships with gprnet, such as "datasets".

    It lies inside the package in a wheel, and beside it in a checkout.
    """
    package = Path(__file__).parents[1]
    return (package / "shipped" if (package / "shipped").is_dir() else package.parent) / folder
