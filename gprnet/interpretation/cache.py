"""The cache of the slow stages. Its contents affect the run time, but never the results."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from gprnet.errors import GprnetError
from gprnet.support.files import sha256
from gprnet.support.packing import digest, pack, unpack
from gprnet.support.writing import write_bytes

CACHE_FOLDER, CACHE_FORMAT_VERSION = "cache", 1
# Recent entries stay in memory up to this many columns of evidence, of at most 20 kB each.
MAX_MEMORY_COLUMNS = 12_000
# One line keeps fewer if its blocks can be read from disk, since a long line never fits whole.
MAX_LINE_COLUMNS = 4000

Entry = TypeVar("Entry")


class Codec(NamedTuple):
    """A pair of functions that convert a cache entry to values that `pack` accepts, and back."""

    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


@cache
def code_digest() -> str:
    """Return a digest of gprnet's source code and of the versions of torch and NumPy."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return digest([*map(sha256, files)], torch.__version__, np.__version__)


class StageCache:
    """A cache of stage results, keyed by all their inputs. A damaged entry is computed again.

    Each stage of each line has one file in `folder`, which a result under a new key replaces.
    Without a folder, only recent entries are kept, in memory.
    """

    def __init__(self, folder: Path | None = None) -> None:
        """Create a cache that keeps its files in `folder`, or only in memory if that is None."""
        self.folder, self._lock = folder, threading.Lock()
        self._recent = OrderedDict[tuple[int, str, str], tuple[Any, int, bool]]()

    def get(
        self,
        line_id: int,
        stage: str,
        key: str,
        compute: Callable[[], Entry],
        codec: Codec | None = None,
        columns: int = 0,
    ) -> Entry:
        """Return an entry from memory or disk, or else call `compute` and store its result.

        Args:
            line_id: The entry's line, or the first line of its group.
            stage: The entry's name among those of that line.
            key: A digest of everything that affects the entry.
            codec: The entry's serializer. Without one, the entry is kept only in memory.
            columns: The entry's size in columns of evidence. At 0 it stays until its key changes.
        """
        with self._lock:
            if (line_id, stage, key) in self._recent:
                self._recent.move_to_end((line_id, stage, key))
                return self._recent[line_id, stage, key][0]
        path = self.folder / f"{line_id}.{stage}" if self.folder and codec else None
        stamp = f"gprnet cache {CACHE_FORMAT_VERSION} {digest(code_digest(), key)}\n".encode()
        loaded: list[Entry] = []
        with suppress(GprnetError, OSError):
            if path and codec and (stored := path.read_bytes()).startswith(stamp):
                loaded.append(codec.decode(unpack(stored[len(stamp) :])))
        entry = loaded[0] if loaded else compute()
        # A cache that cannot be written costs only time.
        with suppress(GprnetError):
            if path and codec and not loaded:
                # Compression would cost more time than the disk space is worth.
                write_bytes(path, stamp + pack(codec.encode(entry), compress=False))
        self._keep_in_memory((line_id, stage, key), entry, columns, bool(path))
        return entry

    def discard(self, keep: Callable[[str], bool]) -> None:
        """Delete each line's cache files, unless `keep(str(line_id))` is true."""
        for path in self.folder.glob("[0-9]*") if self.folder else ():
            if not keep(path.name.split(".")[0]):
                path.unlink(missing_ok=True)

    def _keep_in_memory(
        self, name: tuple[int, str, str], entry: Any, columns: int, is_on_disk: bool
    ) -> None:
        """Store an entry, and evict outdated ones and the oldest beyond the size limit."""
        with self._lock:
            for other in (
                [] if columns else [other for other in self._recent if other[:2] == name[:2]]
            ):
                del self._recent[other]
            self._recent[name] = entry, columns, is_on_disk
            self._evict([*self._recent], MAX_MEMORY_COLUMNS)
            saved = [own for own, kept in self._recent.items() if own[0] == name[0] and kept[2]]
            self._evict(saved, MAX_LINE_COLUMNS)

    def _evict(self, names: list[tuple[int, str, str]], max_columns: int) -> None:
        """Drop the oldest of the named entries until they fit, but never the newest."""
        total = sum(self._recent[name][1] for name in names)
        for name in names[:-1]:
            if self._recent[name][1] and total > max_columns:
                total -= self._recent.pop(name)[1]
