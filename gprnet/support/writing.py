"""Safe writing: every file is written under a temporary name, and then switched in."""

import io
import json
import os
import platform
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from gprnet.errors import GprnetError, prefix_errors
from gprnet.support.files import matching_files

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
# A temporary name holds its writer's host and process id. Those of earlier releases do not.
_TEMPORARY_NAME = re.compile(
    r"\.(?P<folder>staging-)?(?:(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,9})-)?[0-9a-f]{12}"
    r"(?(folder)|\.part(\.[^.]*)?)"
)
# A process on another host cannot be seen, so its files count as abandoned after a day.
_ABANDONED_AFTER_S = 86_400
# Libraries report a full disk in many ways, so any failure with less space left is taken for one.
_FULL_DISK_BYTES = 1 << 20
_active_checks: list[Callable[[Path], None]] = []


@contextmanager
def checked_writes(check: Callable[[Path], None]) -> Iterator[None]:
    """Call `check`, which may raise, before any thread replaces or deletes an existing file."""
    _active_checks.append(check)
    _remove_abandoned_files.cache_clear()
    try:
        yield
    finally:
        _active_checks.remove(check)


def check_replaceable(*paths: Path) -> None:
    """Raise an error if one of the files exists, and the running command must not replace it."""
    for check in _active_checks:
        for path in filter(Path.is_file, paths):
            check(path)


def _temporary_id() -> str:
    """Return a unique part for a temporary name, from which its writer can be identified."""
    return f"{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:12]}"


def _is_abandoned(path: Path) -> bool:
    """Return whether a file or folder is a temporary one whose writer is no longer running."""
    if not (match := _TEMPORARY_NAME.fullmatch(path.name)) or not match["host"]:
        return bool(match)
    if match["host"] != _HOST:
        return time.time() - path.stat().st_mtime > _ABANDONED_AFTER_S
    import psutil

    try:
        return bool(psutil.Process(int(match["pid"])).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


@lru_cache(maxsize=64)
def _remove_abandoned_files(folder: Path) -> None:
    """Delete what killed runs left in a folder. The cache saves listing it for every file."""
    for path in folder.glob(".*"):
        with suppress(OSError):
            if _is_abandoned(path):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _is_disk_full(folder: Path) -> bool:
    """Return whether the folder exists on a disk that has no room left."""
    return folder.is_dir() and shutil.disk_usage(folder).free < _FULL_DISK_BYTES


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the `with` block succeeds."""
    path = Path(path)
    scratch = path.with_name(f".{_temporary_id()}.part{path.suffix}")
    try:
        check_replaceable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned_files(path.parent.absolute())
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except GprnetError:
        raise
    except Exception as error:
        if _is_disk_full(path.parent):
            cause = "the disk is full"
        elif isinstance(error, OSError):
            cause = os.strerror(error.errno) if error.errno else str(error)
        else:
            raise
        # Name the file as the user will know it, without the staging folder.
        shown = Path(*(part for part in path.parts if not _TEMPORARY_NAME.fullmatch(part)))
        raise GprnetError(f"{shown}: cannot write: {cause}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


class FailOnceFile(io.FileIO):
    """A file that raises its first write error, and then discards all further writes.

    HDF5 crashes the process if it cannot flush a file as it closes it.
    """

    error: OSError | None = None

    def write(self, content: Any) -> int:
        """Write all of `content`, unless an earlier write has failed."""
        rest = memoryview(content).cast("B")
        size = len(rest)
        while rest and not self.error:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self.error = error
                raise
        return size

    def truncate(self, size: int | None = None) -> int:
        """Set the file's size, unless a write has failed."""
        return 0 if self.error else super().truncate(size)

    def __exit__(self, *exception: Any) -> None:
        """Close the file, and raise any write error again, in case the writer ignored it."""
        self.close()
        if self.error:
            raise self.error


def write_json(path: str | Path, content: Any) -> None:
    """Write JSON atomically."""
    with atomic_path(path) as scratch:
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        scratch.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


@contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """Yield a temporary subfolder of `folder`, for files that must appear together."""
    _remove_abandoned_files(folder.absolute())
    scratch = folder / f".staging-{_temporary_id()}"
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def move_staged_files(
    scratch: Path, folder: Path, obsolete: Collection[Path] = (), own: Collection[Path] = ()
) -> None:
    """Move staged files into `folder` and delete `obsolete` ones, unless any must be kept.

    The caller vouches that the files in `own` are its earlier output, so they are not checked.
    JSON records go last, as they describe the others.
    """
    staged = [path for path in matching_files(scratch, "**/*") if path.is_file()]
    staged.sort(key=lambda path: (path.suffix == ".json", -len(path.parts)))
    targets = [folder / path.relative_to(scratch) for path in staged]
    check_replaceable(*(path for path in (*targets, *obsolete) if path not in own))
    for path in obsolete:
        path.unlink(missing_ok=True)
    for path, target in zip(staged, targets, strict=True):
        with prefix_errors(target):
            target.parent.mkdir(exist_ok=True)
            path.replace(target)
