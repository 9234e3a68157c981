"""The result folder, through which commands, Python and the page change and solve a survey."""

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from types import MappingProxyType
from typing import Self

from gprnet.errors import Conflict, GprnetError
from gprnet.interpretation.cache import CACHE_FOLDER, StageCache
from gprnet.interpretation.interpret import MIN_LINES_FOR_PROGRESS, Interpretation, interpret
from gprnet.interpretation.profile import PICKS_ENDING, TABLE_ENDING
from gprnet.plotting.renderer import FigureRenderer, render_locally
from gprnet.results.exports import (
    LINE_ENDINGS,
    PROPOSED_SITE_FILE,
    ExportFile,
    line_files,
    line_name_of,
    pick_model_files,
    picks_file,
    proposed_site_files,
)
from gprnet.results.importing import import_result
from gprnet.store.database import DATABASE_FILE, FileRecord, SurveyDatabase
from gprnet.store.edits import without_imported_results
from gprnet.store.lines import with_current_files
from gprnet.store.survey import Survey, SurveyLine
from gprnet.store.tables import import_exported_picks
from gprnet.support.files import (
    find_by_any_spelling,
    matching_files,
    natural_sort_key,
    read_json,
    sha256,
)
from gprnet.support.threads import StageProgress, map_in_threads, no_progress
from gprnet.support.writing import move_staged_files, staging_folder
from gprnet.teaching.lesson_file import LESSON_FILE

# The subfolder for the last exports of lines that were removed or cannot be solved.
LEFT_OUT_FOLDER = "left-out"
# The maximum number of tries when another program keeps changing the survey.
MAX_ATTEMPTS = 20


def holds_results(folder: Path) -> bool:
    """Return whether a folder contains results from `predict`."""
    return (folder / DATABASE_FILE).is_file() or any(matching_files(folder, f"*{TABLE_ENDING}"))


def _is_truncated(path: Path, export: ExportFile) -> bool:
    """Return whether the table at `path` is a copy of `export` that is empty or cut mid-row.

    Such a file was damaged, and must not be taken for the user's edit.
    """
    if not path.is_file():
        return False
    with TemporaryDirectory() as scratch:
        export.write(full_path := Path(scratch, path.name))
        actual, expected = path.read_bytes(), full_path.read_bytes()
    around_end = expected[max(len(actual) - 1, 0) : len(actual) + 1]
    return expected.startswith(actual) and not set(around_end) & set(b"\r\n")


class ResultFolder:
    """A folder with a survey, its cache and its exports. The first change creates the folder.

    With `read_only`, the folder is left untouched and all changes stay in memory.

    Attributes:
        survey: The revision that was last loaded or stored.
        interpretation: The last one that was computed, which may be of an earlier revision.
    """

    def __init__(self, path: str | Path, read_only: bool = False) -> None:
        self.path, self.read_only = Path(os.path.normpath(Path(path).absolute())), read_only
        self.database = SurveyDatabase(self.path, in_memory=read_only)
        has_cache = not read_only or self.database.path.is_file()
        self.cache = StageCache(self.path / CACHE_FOLDER if has_cache else None)
        self.interpretation: Interpretation | None = None
        self.survey, self._import_errors = Survey(), dict[str, str]()
        self._change_lock, self._solve_lock = threading.RLock(), threading.RLock()
        self.refresh()

    @classmethod
    def open(cls, path: str | Path, to_edit: bool = False) -> Self:
        """Open a folder of results, or raise an error if it holds none.

        A folder that has no database yet is opened read-only, unless `to_edit` is set.
        """
        path = Path(path)
        if not path.is_dir():
            raise GprnetError(f"{path}: no such folder")
        uses_database = to_edit or (path / DATABASE_FILE).is_file()
        folder = cls(path, read_only=not (uses_database and os.access(path, os.W_OK)))
        if not folder.survey.lines:
            reasons = [
                *folder._import_errors.values(),
                f"{path}: holds no STEM{TABLE_ENDING} from `gprnet predict`",
            ]
            raise GprnetError(reasons[0])
        return folder

    def refresh(self, line_name: str | None = None) -> None:
        """Reload the survey, and import the files that have changed on disk.

        With a `line_name`, only that line's STEM.picks.csv is checked.
        """
        with self._change_lock:
            for attempts_left in reversed(range(MAX_ATTEMPTS)):
                try:
                    return self._refresh_once(line_name)
                except Conflict:
                    if not attempts_left:
                        raise

    def _refresh_once(self, line_name: str | None) -> None:
        """Do one attempt of `refresh`, which raises `Conflict` if another program writes first."""
        start, on_disk = self.database.load(), dict[str, FileRecord | None]()
        for name in () if self.read_only else self.database.exports():
            # A copy through a Mac may store accents differently. The picks would seem deleted.
            if not name.isascii() and not (path := self.path / name).exists():
                with suppress(FileNotFoundError):
                    find_by_any_spelling(path).rename(path)
        imported = start if line_name else self._import_results(start, on_disk)
        lines = [line for line in imported.lines.values() if line_name in (None, line.name)]
        picked = self.import_edited_picks(imported, lines, on_disk)
        current = picked if line_name else with_current_files(picked, self.path)
        self.survey = start
        if on_disk or current != start:
            with self.database.transaction(start.revision):
                for before, after in ((start, imported), (imported, picked), (picked, current)):
                    stored = (
                        self.database.store(after, after is picked) if after != before else None
                    )
                    start = stored or start
                self.database.record_exports(on_disk)
            self.survey = start
        self._export_picks(line_name)

    def _import_results(self, survey: Survey, on_disk: dict[str, FileRecord | None]) -> Survey:
        """Return the survey plus any results in the folder that it did not export itself.

        They come from a copy, `Profile.save` or an earlier release. The imported files' hashes are
        added to `on_disk`.
        """
        exports, survey_id, errors = self.database.exports(), self.database.id, {}
        stems = (
            path.name.removesuffix(TABLE_ENDING)
            for path in matching_files(self.path, f"*{TABLE_ENDING}")
        )
        line_names = {line.name for line in survey.lines.values()}
        for stem in sorted(stems, key=natural_sort_key):
            if self._matches_export(f"{stem}.json", exports):
                continue
            record = read_json(self.path / f"{stem}.json")
            if record.get("survey_id") == survey_id or (stem in line_names and not record):
                continue
            try:
                survey = import_result(survey, self.path, stem)
            except GprnetError as error:
                errors[stem] = str(error)
                continue
            names = [stem + ending for ending in LINE_ENDINGS]
            for name in names + [LESSON_FILE] * ("together" in record and "lesson" in record):
                if (path := self.path / name).is_file():
                    on_disk[name] = FileRecord("imported", sha256(path))
        self._import_errors = errors
        return survey

    def import_edited_picks(
        self, survey: Survey, lines: Iterable[SurveyLine], on_disk: dict[str, FileRecord | None]
    ) -> Survey:
        """Return the survey with the picks of each STEM.picks.csv that was edited on disk.

        The new hash of each such file is added to `on_disk`, or None if it is gone or truncated.
        """
        exports = self.database.exports() | on_disk
        for line in lines:
            path = self.path / f"{line.name}{PICKS_ENDING}"
            if self._matches_export(path.name, exports) or not (
                exports.get(path.name) or path.is_file()
            ):
                continue
            file_sha256 = sha256(path) if path.is_file() else None
            if exports.get(path.name) and _is_truncated(
                path, picks_file(survey, survey.lines[line.id])
            ):
                on_disk[path.name] = None
                continue
            changed = import_exported_picks(survey, survey.lines[line.id], path)
            survey = survey if changed == survey else without_imported_results(changed, line)
            digest = picks_file(survey, survey.lines[line.id]).digest
            on_disk[path.name] = FileRecord(digest, file_sha256) if file_sha256 else None
        return survey

    def commit(
        self,
        survey: Survey,
        undoable: bool = True,
        line: SurveyLine | None = None,
        on_disk: dict[str, FileRecord | None] | None = None,
    ) -> None:
        """Store a changed survey, or raise `Conflict` if it is not based on the latest revision.

        If `undoable`, the change enters the undo log, as an edit of `line` or, with None, of the
        whole survey. `on_disk` has the hashes of the files that the change imported.
        """
        if self.read_only and undoable:
            raise GprnetError(f"{self.path}: is read-only, so the survey cannot be changed")
        with self._change_lock:
            with self.database.transaction(survey.revision):
                if survey != self.database.load():
                    survey = self.database.store(survey, undoable, line.id if line else None)
                self.database.record_exports(on_disk or {})
            self.survey = survey
            self._export_picks(line.name if line else None)

    def undo(self, line: SurveyLine | None, redo: bool = False) -> None:
        """Undo the last edit that affects `line`, or with None any line; or `redo` one."""
        with self._change_lock:
            with self.database.transaction(self.survey.revision):
                survey = self.database.store(
                    self.database.apply_undo(line.id if line else None, redo)
                )
            self.survey = survey
            self._export_picks()

    def is_solved(self, survey: Survey) -> bool:
        """Return whether the last interpretation was computed from this survey's inputs."""
        return bool(self.interpretation and self.interpretation.survey.has_same_inputs(survey))

    @property
    def has_stale_exports(self) -> bool:
        """Whether the survey has changed since it was last exported."""
        return not self.read_only and self.database.exported_revision != self.survey.revision

    def solve(
        self, progress: StageProgress = no_progress, survey: Survey | None = None
    ) -> Interpretation:
        """Compute the layers and depths of all lines of a survey, by default the folder's.

        The result is also kept in `interpretation`.
        """
        with self._solve_lock:
            result = interpret(survey or self.survey, self.cache, progress)
            left_out = MappingProxyType({**self._import_errors, **result.left_out})
            if not result.lines:
                raise GprnetError(next(iter(left_out.values()), f"{self.path}: has no line"))
            self.interpretation = replace(result, left_out=left_out)
            return self.interpretation

    def update(self, progress: StageProgress = no_progress) -> Interpretation:
        """Refresh, solve and export the survey, and retry if another program changes it."""
        for _ in range(MAX_ATTEMPTS - 1):
            with suppress(Conflict):
                return self._update_once(progress)
        return self._update_once(progress)

    def _update_once(self, progress: StageProgress) -> Interpretation:
        """Refresh, solve and export the survey. Raise `Conflict` if it changes meanwhile."""
        with self._solve_lock:
            self.refresh()
            self.export(interpretation := self.solve(progress), progress)
            return interpretation

    def export(
        self,
        interpretation: Interpretation,
        progress: StageProgress = no_progress,
        renderer: FigureRenderer = render_locally,
    ) -> set[str]:
        """Write all stale, truncated or missing exports together, and return their names."""
        if self.read_only:
            return set()
        survey = interpretation.survey
        exports = self.database.exports()
        survey_id = self.database.id
        files = pick_model_files(interpretation)
        keep = {f"{line.name}{PICKS_ENDING}" for line in survey.lines.values()}
        # The proposed site is meant to be used, so it is never deleted, nor replaced once edited.
        keep.add(PROPOSED_SITE_FILE)
        is_new = not (self.path / PROPOSED_SITE_FILE).exists()
        if is_new or self._matches_export(PROPOSED_SITE_FILE, exports):
            files |= proposed_site_files(interpretation)
        for line in map(survey.line, interpretation.lines):
            can_draw = line.files_are_unchanged
            files |= line_files(
                interpretation, line.name, renderer if line.figure and can_draw else None, survey_id
            )
            keep |= {f"{line.name}.png"} if line.figure else set()
            # Keep a pick model that was imported and cannot be rebuilt, or that is a checkpoint.
            keep |= {f"{line.name}.{LESSON_FILE}", LESSON_FILE} if line.imported_result else set()
            if (model_path := line.group.checkpoint_path) and model_path.parent == self.path:
                keep.add(model_path.name)
                files.pop(model_path.name, None)
        stale = [
            name
            for name, file in files.items()
            if not self._matches_export(name, exports) or exports[name].digest != file.digest
        ]
        obsolete = exports.keys() - files.keys() - keep
        with staging_folder(self.path) as scratch:

            def write(name: str) -> FileRecord:
                """Write one export into the staging folder, and return its digest and hash."""
                files[name].write(scratch / name)
                return FileRecord(files[name].digest, sha256(scratch / name))

            on_disk = dict[str, FileRecord | None].fromkeys(obsolete)
            for done, (name, export) in enumerate(
                zip(stale, map_in_threads(write, stale), strict=True), 1
            ):
                on_disk[name] = export
                if len(survey.lines) >= MIN_LINES_FOR_PROGRESS:
                    progress("writing", done, len(stale))
            with self.database.transaction(survey.revision):
                own_lessons = [
                    self.path / name
                    for name in (*stale, *obsolete)
                    if name.endswith(LESSON_FILE) and self._matches_export(name, exports)
                ]
                unused = self._set_aside_exports(obsolete, [*interpretation.lines])
                move_staged_files(scratch, self.path, unused, own_lessons)
                self.database.record_exports(on_disk, True)
        self._remove_leftovers(survey)
        return set(stale)

    def _export_picks(self, line_name: str | None = None) -> None:
        """Write STEM.picks.csv wherever it is out of date, for the named line or for all."""
        exports, survey = self.database.exports(), self.survey
        for line in () if self.read_only else survey.lines.values():
            name = f"{line.name}{PICKS_ENDING}"
            if line_name in (None, line.name) and (line.corrections.picks or name in exports):
                file = picks_file(survey, line)
                if name not in exports or exports[name].digest != file.digest:
                    # If another program has stored a later revision, it writes the file.
                    with suppress(Conflict), self.database.transaction(survey.revision):
                        file.write(self.path / name)
                        self.database.record_exports(
                            {name: FileRecord(file.digest, sha256(self.path / name))}
                        )

    def _matches_export(self, name: str, exports: Mapping[str, FileRecord | None]) -> bool:
        """Return whether a file exists and has the hash that was recorded at its export."""
        export, path = exports.get(name), self.path / name
        return bool(export and path.is_file() and sha256(path) == export.sha256)

    def _set_aside_exports(self, names: Iterable[str], solved_lines: Sequence[str]) -> list[Path]:
        """Move the exports of unsolved lines to `LEFT_OUT_FOLDER`, and return the others' paths."""
        others = []
        for path in (self.path / name for name in names):
            if line_name_of(path.name) in (None, *solved_lines):
                others.append(path)
            elif path.is_file():
                (self.path / LEFT_OUT_FOLDER).mkdir(exist_ok=True)
                path.replace(self.path / LEFT_OUT_FOLDER / path.name)
        return others

    def _remove_leftovers(self, survey: Survey) -> None:
        """Delete unused cache entries, and those of earlier releases."""
        self.cache.discard(lambda line_id: line_id.isdecimal() and int(line_id) in survey.lines)
        for path in self.path.glob("evidence/*.*.*.npz"):
            path.unlink(missing_ok=True)
