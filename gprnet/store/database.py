"""The SQLite file that stores a survey's revisions, its undo log and its list of exports."""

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

from gprnet.errors import Conflict, GprnetError, prefix_errors
from gprnet.store.survey import Survey
from gprnet.support.packing import Blob

DATABASE_FILE, DATABASE_FORMAT_VERSION = "survey.sqlite", 1
MAX_UNDO_STEPS = 200
# Other writers lock the file only briefly, so this is enough even on a slow network drive.
_LOCK_TIMEOUT_S = 60
_SCHEMA = (
    "CREATE TABLE identity (id TEXT, exported_revision INTEGER)",
    "CREATE TABLE revisions (number INTEGER PRIMARY KEY, survey BLOB, blobs TEXT)",
    "CREATE TABLE blobs (sha256 TEXT PRIMARY KEY, packed BLOB)",
    "CREATE TABLE edits (revision INTEGER PRIMARY KEY, line INTEGER, undone INTEGER)",
    "CREATE TABLE exports (name TEXT PRIMARY KEY, content TEXT, sha256 TEXT)",
    f"PRAGMA user_version = {DATABASE_FORMAT_VERSION}",
)
_MISSING = object()


class FileRecord(NamedTuple):
    """The digest of the data that a file was exported from, and the hash of the file itself."""

    digest: str
    sha256: str


class SurveyDatabase:
    """The survey.sqlite file of a result folder, which the first change creates.

    Each change is one transaction, and is refused unless it starts from the latest revision.
    With `in_memory`, changes go to a copy in memory and the folder is left untouched.
    """

    def __init__(self, folder: Path, in_memory: bool = False) -> None:
        self.folder, self.path = folder, folder / DATABASE_FILE
        self._blobs, self._latest, self._lock = dict[str, Blob](), Survey(), threading.RLock()
        self._active: sqlite3.Connection | None = None
        self._memory_copy: sqlite3.Connection | None = None
        if in_memory:
            copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            if self.path.is_file():
                with self._connection() as source:
                    source.backup(copy)
            self._memory_copy = copy

    def load(self) -> Survey:
        """Return the latest revision of the survey."""
        with self._connection():
            if (revision := self._latest_revision()) != self._latest.revision:
                self._latest = self._parse_survey(self._load_json(revision))
            return self._latest

    @property
    def id(self) -> str:
        """A random id, which distinguishes this survey's exports from copied-in results."""
        return "".join(row[0] for row in self._query("SELECT id FROM identity"))

    @property
    def exported_revision(self) -> int:
        """The revision of the last complete export, or 0 if there has been none."""
        return sum(row[0] for row in self._query("SELECT exported_revision FROM identity"))

    def exports(self) -> dict[str, FileRecord]:
        """Return the data digest and file hash of each exported file, by file name."""
        return {name: FileRecord(*rest) for name, *rest in self._query("SELECT * FROM exports")}

    @contextmanager
    def transaction(self, revision: int) -> Iterator[None]:
        """Open a write transaction, or raise `Conflict` if `revision` is not the latest."""
        with prefix_errors(self.folder):
            if not self._memory_copy:
                self.folder.mkdir(parents=True, exist_ok=True)
        with self._connection(create=True) as connection:
            connection.execute("BEGIN IMMEDIATE")
            cached_survey = self._latest
            try:
                if not self._has_schema():
                    for statement in _SCHEMA:
                        connection.execute(statement)
                    connection.execute(
                        "INSERT INTO identity VALUES (?, 0)", [uuid.uuid4().hex[:12]]
                    )
                if (latest := self._latest_revision()) != revision:
                    raise Conflict(
                        f"{self.folder}: another program has changed the survey from revision "
                        f"{revision} to {latest}, so this change was not saved; make it again"
                    )
                yield
                connection.execute("COMMIT")
            except BaseException:
                self._latest = cached_survey
                connection.rollback()
                raise

    def store(self, survey: Survey, undoable: bool = False, line_id: int | None = None) -> Survey:
        """Store a survey as the next revision and return it. Call this inside a transaction.

        If `undoable`, the change also enters the undo log, as an edit of the line `line_id` or,
        with None, of the whole survey.
        """
        survey = survey.model_copy(update={"revision": self._latest_revision() + 1})
        blobs = dict[str, Blob]()
        text = survey.model_dump_json(context={"folder": self.folder, "blobs": blobs})
        row = survey.revision, zlib.compress(text.encode(), 1), json.dumps([*blobs])
        self._query("INSERT INTO revisions VALUES (?, ?, ?)", *row)
        for name in blobs.keys() - {row[0] for row in self._query("SELECT sha256 FROM blobs")}:
            self._query("INSERT INTO blobs VALUES (?, ?)", name, blobs[name].packed)
        if undoable:
            self._query(f"DELETE FROM edits WHERE undone AND {_AFFECTS_LINE}", line_id, line_id)
            self._query("INSERT INTO edits VALUES (?, ?, 0)", survey.revision, line_id)
        for statement in _PRUNE_STATEMENTS:
            self._query(statement)
        self._blobs, self._latest = blobs, survey
        return survey

    def record_exports(
        self, changes: Mapping[str, FileRecord | None], complete: bool = False
    ) -> None:
        """Record exported files, or with None their removal. Call this inside a transaction.

        `complete` means that every exported file now shows the latest revision.
        """
        if complete:
            self._query("UPDATE identity SET exported_revision = ?", self._latest_revision())
        for name, export in changes.items():
            self._query("DELETE FROM exports WHERE name = ?", name)
            if export:
                self._query("INSERT INTO exports VALUES (?, ?, ?)", name, *export)

    def next_to_undo(self, line_id: int | None, redo: bool) -> int | None:
        """Return the revision of the edit that undo, or `redo`, would act on, or None if none.

        With a `line_id`, only edits of that line or of the whole survey count.
        """
        which = "MIN(revision) FROM edits WHERE" if redo else "MAX(revision) FROM edits WHERE NOT"
        rows = self._query(f"SELECT {which} undone AND {_AFFECTS_LINE}", line_id, line_id)
        return rows[0][0] if rows else None

    def apply_undo(self, line_id: int | None, redo: bool) -> Survey:
        """Return the survey with its last edit undone, or with `redo` the last undo reversed.

        With a `line_id`, only edits of that line or of the whole survey count. Only the values that
        the edit changed are touched, so later edits of other lines stay. Call this inside a
        transaction, and then `store` the result.
        """
        action = "redo" if redo else "undo"
        if (revision := self.next_to_undo(line_id, redo)) is None:
            raise GprnetError(f"there is nothing to {action}")
        self._query("UPDATE edits SET undone = ? WHERE revision = ?", not redo, revision)
        states = [self._parse_survey(self._load_json(n)) for n in (revision - 1, revision)]
        context = {"folder": self.folder, "blobs": self._blobs}
        current, before, after = (
            state.model_dump(mode="json", context=context, exclude={"revision"})
            for state in (self.load(), *states)
        )
        try:
            merged = (
                _merge_json(current, before, after) if redo else _merge_json(current, after, before)
            )
            return Survey.model_validate(merged, context=context)
        except (Conflict, ValidationError) as error:
            message = f"cannot {action} that edit, because a later change affects the same data"
            raise GprnetError(message) from error

    def _latest_revision(self) -> int:
        rows = self._query("SELECT MAX(number) FROM revisions")
        return (rows[0][0] or 0) if rows else 0

    def _load_json(self, revision: int) -> bytes:
        """Return the survey's JSON at a revision, and cache the binary blobs that it names."""
        if not (
            rows := self._query("SELECT survey, blobs FROM revisions WHERE number = ?", revision)
        ):
            return b"{}"
        for name in set(json.loads(rows[0][1])) - self._blobs.keys():
            ((packed,),) = self._query("SELECT packed FROM blobs WHERE sha256 = ?", name)
            self._blobs[name] = Blob(name, packed)
        return zlib.decompress(rows[0][0])

    def _parse_survey(self, content: bytes) -> Survey:
        context = {"folder": self.folder, "blobs": self._blobs}
        return Survey.model_validate(json.loads(content), context=context)

    def _has_schema(self) -> bool:
        """Return whether the tables exist yet. Raise an error if their format is too new."""
        assert self._active
        (version,) = self._active.execute("PRAGMA user_version").fetchone()
        if version > DATABASE_FORMAT_VERSION:
            raise GprnetError(f"{self.path}: is of a newer format; upgrade gprnet")
        return bool(version)

    def _query(self, statement: str, *values: Any) -> list[Any]:
        """Run an SQL statement and return its rows, or none if there are no tables yet."""
        with self._connection() as connection:
            return connection.execute(statement, values).fetchall() if self._has_schema() else []

    @contextmanager
    def _connection(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        """Yield a connection, to an empty database if the file is missing and not `create`.

        The file is closed between uses, so that its folder can be moved.
        """
        with self._lock:
            if self._active:
                yield self._active
                return
            try:
                if self._memory_copy:
                    self._active = self._memory_copy
                    yield self._memory_copy
                else:
                    target = self.path if create or self.path.is_file() else ":memory:"
                    connection = sqlite3.connect(target, _LOCK_TIMEOUT_S, isolation_level=None)
                    with closing(connection) as self._active:
                        yield connection
            except sqlite3.OperationalError as error:
                raise GprnetError(f"{self.path}: cannot be used ({error})") from error
            except (sqlite3.DatabaseError, zlib.error) as error:
                raise GprnetError(
                    f"{self.path}: is damaged ({error}); restore it, or move it away to import "
                    "the survey again from its exported files"
                ) from error
            finally:
                self._active = None


# An edit affects a line if it was made on that line or on the whole survey.
_AFFECTS_LINE = "(line IS NULL OR ? IS NULL OR line = ?)"
_PRUNE_STATEMENTS = (
    f"DELETE FROM edits WHERE revision NOT IN "
    f"(SELECT revision FROM edits ORDER BY revision DESC LIMIT {MAX_UNDO_STEPS})",
    "DELETE FROM revisions WHERE number < (SELECT MAX(number) FROM revisions) AND number NOT IN "
    "(SELECT revision FROM edits UNION SELECT revision - 1 FROM edits)",
    "DELETE FROM blobs WHERE sha256 NOT IN (SELECT value FROM revisions, json_each(blobs))",
)


def _merge_json(current: Any, old: Any, new: Any) -> Any:
    """Apply the change from `old` to `new` to the JSON value `current`, or raise `Conflict`."""
    if old == new or current == new:
        return current
    if current == old:
        return new
    if not all(isinstance(value, dict) for value in (current, old, new)):
        raise Conflict
    merged = {
        key: _merge_json(*(table.get(key, _MISSING) for table in (current, old, new)))
        for key in current | old | new
    }
    return {key: value for key, value in merged.items() if value is not _MISSING}
