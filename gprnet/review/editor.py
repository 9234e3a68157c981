"""A result folder that is being corrected, from Python or on the page."""

import atexit
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gprnet.errors import GprnetError
from gprnet.interpretation.checkpoints import shared_checkpoint
from gprnet.interpretation.discovered.records import SurveyHorizon
from gprnet.interpretation.interpret import SolvedLine, interpret, provisional_line
from gprnet.io.tables.checks import check_shared_table
from gprnet.models.interface import GroundPrior
from gprnet.results.folder import ResultFolder
from gprnet.review.uncertainty import MAX_STRETCHES, UncertainStretch, find_uncertain
from gprnet.settings import Settings
from gprnet.site import Site
from gprnet.store.edits import without_imported_results, without_line
from gprnet.store.holes import holes_near
from gprnet.store.horizons import with_group
from gprnet.store.recordings import relative_path
from gprnet.store.survey import Group, Survey, SurveyLine
from gprnet.store.tables import import_holes

# The folders that this process has edited. Their exports are updated at exit, at the latest.
EDITED_FOLDERS = dict[Path, "SurveyEditor"]()


class SurveyEditor(ResultFolder):
    """A result folder with survey-wide edits, and quick provisional solutions after a click."""

    def __init__(self, path: str | Path, read_only: bool = False) -> None:
        self._provisional = dict[int, tuple[Survey, object, SolvedLine, Sequence[SurveyHorizon]]]()
        super().__init__(path, read_only)

    @property
    def line_names(self) -> list[str]:
        """The names of the lines that can be opened."""
        failed = (
            self.interpretation.left_out
            if self.interpretation and self.is_solved(self.survey)
            else {}
        )
        return [
            line.name
            for line in self.survey.ordered_lines
            if not (line.missing or line.name in failed)
        ]

    def solved_line(self, survey: Survey, name: str) -> SolvedLine:
        """Return a line's layers and depths under `survey`, solving as little as possible.

        If the line was only corrected since the last full solve, the result is a quick, provisional
        one for that line alone.
        """
        return self.solved_with_horizons(survey, name)[0]

    def solved_with_horizons(
        self, survey: Survey, name: str
    ) -> tuple[SolvedLine, Sequence[SurveyHorizon]]:
        """Return `solved_line`, and the survey's discovered horizons in the same solution."""
        line, earlier = survey.line(name), self.interpretation
        old = earlier and name in earlier.lines and earlier.survey.line(name)
        if earlier and old and not self.is_solved(survey) and _has_same_evidence(old, line):
            cached, basis, result, horizons = self._provisional.get(
                line.id, (None, None, earlier.lines[name], ())
            )
            result = result if basis is earlier else earlier.lines[name]
            if basis is not earlier or not cached or not cached.has_same_inputs(survey):
                result, horizons = provisional_line(
                    survey, line, earlier, result.unnamed, self.cache
                )
                self._provisional[line.id] = survey, earlier, result, horizons
            return result, horizons
        solved = earlier if earlier and self.is_solved(survey) else self.solve(survey=survey)
        if name not in solved.lines:
            raise GprnetError(f"{name} cannot be opened: {solved.left_out[name]}")
        return solved.lines[name], solved.horizons

    def solve_from_radar_files(self, name: str) -> str:
        """Discard a line's imported result, if any, and solve the line from its radar files.

        Return "" on success, or else the reason why the imported result has to stay.
        """
        line = self.survey.line(name)
        if not line.imported_result:
            return ""
        survey = without_imported_results(self.survey, line)
        if survey.lines[line.id].imported_result:
            path = line.recordings[-1].path or name
            return f"{path}: has been moved or changed, or was not read from a file"
        if reason := interpret(survey, self.cache).left_out.get(name, ""):
            return reason
        self.commit(survey, undoable=False)
        return ""

    def save(self, survey: Survey, line: SurveyLine | None = None) -> None:
        """Store a corrected survey as an undoable edit of `line`, or with None of all lines."""
        self.commit(survey, line=line)
        EDITED_FOLDERS[self.path] = self

    def edit(self, change: Callable[[Survey], Survey]) -> None:
        """Apply a function to the latest survey, and store the result."""
        self.refresh()
        self.save(change(self.survey))

    def undo(self, line: SurveyLine | None, redo: bool = False) -> None:
        """Undo or `redo` an edit that affects `line`, and have the exports updated at exit."""
        super().undo(line, redo)
        EDITED_FOLDERS[self.path] = self

    def remove_line(self, name: str) -> None:
        """Remove a line from the survey, or raise an error if it is the only one."""
        if [line.name for line in self.survey.lines.values()] == [name]:
            raise GprnetError(f"{name} is the survey's only line, and cannot be removed")
        self.edit(lambda survey: without_line(survey, survey.line(name)))

    def with_ground(self, ground: GroundPrior) -> tuple[Survey, list[str]]:
        """Return the survey with another site or permittivity, and notes on renamed horizons."""
        site, span = (ground, None) if isinstance(ground, Site) else (None, ground)
        for name in {line.group.checkpoint_name for line in self.survey.ordered_lines}:
            if shared_checkpoint(name).resolve_ground(site, span) != ground:
                raise GprnetError(f"{name}: the checkpoint has a site of its own, which it needs")
        for line in self.survey.ordered_lines:
            (site or line.site).in_season(line.group.settings.season)
        return self._regroup(lambda group: {"site": site, "permittivity": span})

    def solve_together(self) -> None:
        """From now on, solve jointly all lines that have the same site and options."""
        survey = self._regroup(
            lambda group: {"id": "", "options": group.options | {"together": True}}
        )[0]
        if not all(line.group.together for line in self.survey.lines.values()):
            self.save(survey)

    def _regroup(self, changes: Callable[[Group], dict[str, Any]]) -> tuple[Survey, list[str]]:
        """Return the survey with its lines' groups changed, and notes on renamed horizons.

        `changes` takes a `Group` (checkpoint, site and options), and returns the fields to replace.
        """
        survey, notes, groups = self.survey, [], dict[str, list[SurveyLine]]()
        for line in survey.ordered_lines:
            survey = without_imported_results(survey, line)
            groups.setdefault(line.group.model_dump_json(), []).append(line)
        for lines in groups.values():
            group = lines[0].group.model_copy(update=changes(lines[0].group))
            # An imported result whose radar file is gone cannot be solved again.
            ids = [line.id for line in lines if not survey.lines[line.id].imported_result]
            survey, new_notes = with_group(survey, ids, group)
            notes += new_notes
        return survey, notes

    def load_holes(
        self,
        path: Path,
        unit: str | None,
        crs: str | None,
        source: str = "",
        encoding: str | None = None,
        columns: str | None = None,
    ) -> list[str]:
        """Import a borehole table, and return its warnings.

        `unit` and `crs` are those of its lengths and coordinates. The holes replace those that were
        imported under the same name, `source`, which by default is the table's relative path.
        `encoding` and `columns` are as for `gprnet.read`.
        """
        self.refresh()
        lines = [line for line in self.survey.ordered_lines if not line.missing]
        paths = [line.recordings[-1].path for line in lines]
        options: dict[str, Any] = {"encoding": encoding, "columns": columns}
        if check_shared_table(path, "boreholes", paths, options):
            raise GprnetError(
                f"{path}: needs coordinates, or a column `line` that names each hole's line"
            )
        settings = Settings(borehole_unit=unit, crs=crs or lines[0].reading.get("crs"), **options)
        source = source or relative_path(path.absolute(), self.path)
        survey, warnings = import_holes(
            self.survey, [line.id for line in lines], path, settings, source, force=True
        )
        if not any(
            placed.hole.source == source for line in lines for placed in holes_near(survey, line)
        ):
            raise GprnetError(
                f"{path}: no hole lies near any line; check its line names and coordinate system"
            )
        self.save(survey)
        return warnings

    def uncertain_stretches(self) -> list[tuple[str, UncertainStretch]]:
        """Return the most uncertain stretches of all lines, each with its line's name."""
        survey, solved = self.survey, self.interpretation or self.solve()
        pairs = []
        for line in (line for line in survey.ordered_lines if line.name in solved.lines):
            is_changed = solved.survey.line(line.name) != line
            result = self.solved_line(survey, line.name) if is_changed else solved.lines[line.name]
            pairs += [(line.name, span) for span in find_uncertain(result.tracked.horizons)]
        return sorted(pairs, key=lambda pair: -pair[1].wrong_traces)[:MAX_STRETCHES]


def _has_same_evidence(old_line: SurveyLine, line: SurveyLine) -> bool:
    """Return whether two versions of a line give the networks the same input."""
    fields = "id", "group", "recordings", "header", "imported_result", "missing"
    return all(getattr(old_line, name) == getattr(line, name) for name in fields)


@atexit.register
def _export_edited_folders() -> None:
    """At exit, update the result files of each edited folder, so that `flush` is optional."""
    for editor in EDITED_FOLDERS.values():
        with suppress(GprnetError, OSError, RuntimeError):
            if editor.has_stale_exports and editor.database.path.is_file():
                editor.update()
