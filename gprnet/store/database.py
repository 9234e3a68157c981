"""A survey on disk: one SQLite file with its revisions, its log of edits and its exports."""

import json
import sqlite3
import threading
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from gprnet.errors import Conflict, GprnetError, naming
from gprnet.store.survey import Survey
from gprnet.support.packing import Blob

DATABASE_FILE, DATABASE_FORMAT_VERSION = "survey.sqlite", 1
UNDO_STEPS = 200
# Another writer holds the file only for moments, also on a slow network drive.
_WAIT_SECONDS = 60
_SCHEMA = (
    "CREATE TABLE identity (id TEXT, exported_revision INTEGER)",
    "CREATE TABLE revisions (number INTEGER PRIMARY KEY, survey BLOB, blobs TEXT)",
    "CREATE TABLE blobs (sha256 TEXT PRIMARY KEY, packed BLOB)",
    "CREATE TABLE edits (revision INTEGER PRIMARY KEY, line INTEGER, undone INTEGER)",
    "CREATE TABLE exports (name TEXT PRIMARY KEY, content TEXT, sha256 TEXT)",
    f"PRAGMA user_version = {DATABASE_FORMAT_VERSION}",
)
_ABSENT = object()


class Export(NamedTuple):
    """An exported file: a digest of what it was made from, and its own hash."""

    content: str
    sha256: str


class SurveyDatabase:
    """Each change is one transaction, and is refused unless it starts from the latest revision.

    Args:
        folder: The folder of the results. The file is made there by the first change.
        in_memory: Whether to work on a copy, and leave the folder untouched.
    """

    def __init__(self, folder: Path, in_memory: bool = False) -> None:
        self.folder, self.path = folder, folder / DATABASE_FILE
        self._blobs, self._latest, self._lock = dict[str, Blob](), Survey(), threading.RLock()
        self._open: sqlite3.Connection | None = None
        self._copy: sqlite3.Connection | None = None
        if in_memory:
            copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            if self.path.is_file():
                with self._connection() as source:
                    source.backup(copy)
            self._copy = copy

    def load(self) -> Survey:
        """Return the latest revision."""
        with self._connection():
            if (revision := self._revision()) != self._latest.revision:
                self._latest = self._survey(self._content(revision))
            return self._latest

    @property
    def id(self) -> str:
        """Tells this survey's exports from results that were copied in."""
        return "".join(row[0] for row in self._rows("SELECT id FROM identity"))

    @property
    def exported_revision(self) -> int:
        return sum(row[0] for row in self._rows("SELECT exported_revision FROM identity"))

    def exports(self) -> dict[str, Export]:
        return {name: Export(*rest) for name, *rest in self._rows("SELECT * FROM exports")}

    @contextmanager
    def transaction(self, revision: int) -> Iterator[None]:
        """Hold the survey at a revision. All that is stored inside is kept, or none of it."""
        with naming(self.folder):
            if not self._copy:
                self.folder.mkdir(parents=True, exist_ok=True)
        with self._connection(create=True) as connection:
            connection.execute("BEGIN IMMEDIATE")
            before = self._latest
            try:
                if not self._has_schema():
                    for statement in _SCHEMA:
                        connection.execute(statement)
                    connection.execute(
                        "INSERT INTO identity VALUES (?, 0)", [uuid.uuid4().hex[:12]]
                    )
                if (latest := self._revision()) != revision:
                    raise Conflict(
                        f"{self.folder}: another program has changed the survey from revision "
                        f"{revision} to {latest}, so this change was not saved; make it again"
                    )
                yield
                connection.execute("COMMIT")
            except BaseException:
                self._latest = before
                connection.rollback()
                raise

    def store(self, survey: Survey, undoable: bool = False, line: int | None = None) -> Survey:
        """Add the next revision, inside a transaction. `line` is the id that an edit concerns."""
        survey = survey.model_copy(update={"revision": self._revision() + 1})
        blobs = dict[str, Blob]()
        text = survey.model_dump_json(context={"folder": self.folder, "blobs": blobs})
        row = survey.revision, zlib.compress(text.encode(), 1), json.dumps([*blobs])
        self._rows("INSERT INTO revisions VALUES (?, ?, ?)", *row)
        for name in blobs.keys() - {row[0] for row in self._rows("SELECT sha256 FROM blobs")}:
            self._rows("INSERT INTO blobs VALUES (?, ?)", name, blobs[name].packed)
        if undoable:
            self._rows(f"DELETE FROM edits WHERE undone AND {_CONCERNS}", line, line)
            self._rows("INSERT INTO edits VALUES (?, ?, 0)", survey.revision, line)
        for statement in _PRUNING:
            self._rows(statement)
        self._blobs, self._latest = blobs, survey
        return survey

    def note_exports(self, changes: Mapping[str, Export | None], complete: bool = False) -> None:
        """Record which files were exported, or with None removed, inside a transaction.

        They are `complete` if every file is now of the latest revision.
        """
        if complete:
            self._rows("UPDATE identity SET exported_revision = ?", self._revision())
        for name, export in changes.items():
            self._rows("DELETE FROM exports WHERE name = ?", name)
            if export:
                self._rows("INSERT INTO exports VALUES (?, ?, ?)", name, *export)

    def last_edit(self, line: int | None, undone: bool) -> int | None:
        """Return the revision of the edit that undo, or for `undone` ones redo, would take."""
        which = "MIN(revision) FROM edits WHERE" if undone else "MAX(revision) FROM edits WHERE NOT"
        rows = self._rows(f"SELECT {which} undone AND {_CONCERNS}", line, line)
        return rows[0][0] if rows else None

    def reverted(self, line: int | None, redo: bool) -> Survey:
        """Return the survey with an edit taken back or made again, inside a transaction.

        Only what that edit changed is changed, so later edits of other lines stay.
        """
        action = "redo" if redo else "undo"
        if (revision := self.last_edit(line, redo)) is None:
            raise GprnetError(f"there is nothing to {action}")
        self._rows("UPDATE edits SET undone = ? WHERE revision = ?", not redo, revision)
        states = [self._survey(self._content(n)) for n in (revision - 1, revision)]
        context = {"folder": self.folder, "blobs": self._blobs}
        now, before, after = (
            state.model_dump(mode="json", context=context, exclude={"revision"})
            for state in (self.load(), *states)
        )
        try:
            merged = _merge(now, before, after) if redo else _merge(now, after, before)
            return Survey.model_validate(merged, context=context)
        except (Conflict, ValidationError) as error:
            message = f"cannot {action} that, because what it changed has changed again since"
            raise GprnetError(message) from error

    def _revision(self) -> int:
        rows = self._rows("SELECT MAX(number) FROM revisions")
        return (rows[0][0] or 0) if rows else 0

    def _content(self, revision: int) -> bytes:
        if not (
            rows := self._rows("SELECT survey, blobs FROM revisions WHERE number = ?", revision)
        ):
            return b"{}"
        for name in set(json.loads(rows[0][1])) - self._blobs.keys():
            ((packed,),) = self._rows("SELECT packed FROM blobs WHERE sha256 = ?", name)
            self._blobs[name] = Blob(name, packed)
        return zlib.decompress(rows[0][0])

    def _survey(self, content: bytes) -> Survey:
        context = {"folder": self.folder, "blobs": self._blobs}
        return Survey.model_validate(json.loads(content), context=context)

    def _has_schema(self) -> bool:
        assert self._open
        (version,) = self._open.execute("PRAGMA user_version").fetchone()
        if version > DATABASE_FORMAT_VERSION:
            raise GprnetError(f"{self.path}: is of a newer format; upgrade gprnet")
        return bool(version)

    def _rows(self, statement: str, *values: Any) -> list[Any]:
        with self._connection() as connection:
            return connection.execute(statement, values).fetchall() if self._has_schema() else []

    @contextmanager
    def _connection(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        """The file is open only while it is used, so that its folder can be moved."""
        with self._lock:
            if self._open:
                yield self._open
                return
            try:
                if self._copy:
                    self._open = self._copy
                    yield self._copy
                else:
                    target = self.path if create or self.path.is_file() else ":memory:"
                    connection = sqlite3.connect(target, _WAIT_SECONDS, isolation_level=None)
                    with closing(connection) as self._open:
                        yield connection
            except sqlite3.OperationalError as error:
                raise GprnetError(f"{self.path}: cannot be used ({error})") from error
            except (sqlite3.DatabaseError, zlib.error) as error:
                raise GprnetError(
                    f"{self.path}: is damaged ({error}); restore it, or move it away to import "
                    "the survey again from its exported files"
                ) from error
            finally:
                self._open = None


# An edit concerns a line if it was made on that line, or on the whole survey.
_CONCERNS = "(line IS NULL OR ? IS NULL OR line = ?)"
_PRUNING = (
    f"DELETE FROM edits WHERE revision NOT IN "
    f"(SELECT revision FROM edits ORDER BY revision DESC LIMIT {UNDO_STEPS})",
    "DELETE FROM revisions WHERE number < (SELECT MAX(number) FROM revisions) AND number NOT IN "
    "(SELECT revision FROM edits UNION SELECT revision - 1 FROM edits)",
    "DELETE FROM blobs WHERE sha256 NOT IN (SELECT value FROM revisions, json_each(blobs))",
)


def _merge(now: Any, old: Any, new: Any) -> Any:
    """Apply the change from `old` to `new` to the JSON value `now`."""
    if old == new or now == new:
        return now
    if now == old:
        return new
    if not all(isinstance(value, dict) for value in (now, old, new)):
        raise Conflict
    merged = {
        key: _merge(*(table.get(key, _ABSENT) for table in (now, old, new)))
        for key in now | old | new
    }
    return {key: value for key, value in merged.items() if value is not _ABSENT}
