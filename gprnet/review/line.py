"""One line under review: every correction that the page can make."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gprnet.errors import Conflict, GprnetError, suggestion
from gprnet.interpretation.interpret import SolvedLine
from gprnet.interpretation.profile import Profile
from gprnet.io.tables.picks import check_pick
from gprnet.review.doubt import UncertainStretch, find_uncertain
from gprnet.review.editor import SurveyEditor
from gprnet.review.picture import TiledPicture
from gprnet.store import edits
from gprnet.store.holes import holes_on
from gprnet.store.horizons import InterfaceNumbers
from gprnet.store.recordings import with_header
from gprnet.store.survey import Borehole, Survey, SurveyLine
from gprnet.support.config import validate
from gprnet.support.packing import digest

_PICTURE_CACHE = dict[str, TiledPicture]()
# A picture may hold its line's samples, so only so many are kept.
_MAX_PICTURES = 4


class LineReview:
    """A line of a result folder. Each correction is saved at once, and solves the line again.

    That solution is provisional. What the picks teach, and what the other lines make of them,
    follows in `flush`, or on the page behind each click.

    Interfaces count from 1 and traces from 0. Times are those of the record.

    Args:
        folder: Where `predict` wrote.
        stem: The line's name there.
        tutor: Has no effect.
    """

    def __init__(self, folder: str | Path | SurveyEditor, stem: str, tutor: None = None) -> None:
        is_open = isinstance(folder, SurveyEditor)
        self.editor: SurveyEditor = folder if is_open else SurveyEditor.open(folder, to_edit=True)  # type: ignore[assignment, arg-type]
        self.stem = stem
        self.editor.solve_from_radar_files(stem)
        self.editor.solved_line(self.editor.survey, stem)

    @property
    def stored(self) -> SurveyLine:
        return self.editor.survey.line(self.stem)

    @property
    def solved(self) -> SolvedLine:
        return self.editor.solved_line(self.editor.survey, self.stem)

    @property
    def profile(self) -> Profile:
        """The line as it now stands."""
        profile = self.solved.profile
        # A program gets the samples as an array, as `Profiler.predict` gives them.
        with suppress(GprnetError):
            return replace(profile, line=replace(profile.line, data=profile.line.data.load()))  # type: ignore[union-attr]
        return profile

    @property
    def revision(self) -> str:
        """Changes with each correction that bears on this line."""
        line, holes = self.stored, holes_on(self.editor.survey, self.stored)
        line_json = line.model_dump_json(include={"corrections", "group", "header"})
        return digest(
            line_json, line.content_hash, [(near.name, near.hole.depths_m) for near in holes]
        )

    @property
    def interfaces(self) -> int:
        """How many there can be."""
        return InterfaceNumbers(self.editor.survey, self.stored).count

    @property
    def picture(self) -> TiledPicture:
        line, period_ns = self.stored, self.solved.tracked.geometry.period_ns
        can_read = all(band.is_unchanged for band in line.recordings)
        key = digest(
            line.content_hash, line.header.sha256, line.recordings[-1].path, period_ns, can_read
        )
        if key not in _PICTURE_CACHE:
            for oldest in [*_PICTURE_CACHE][: 1 - _MAX_PICTURES]:
                del _PICTURE_CACHE[oldest]
            _PICTURE_CACHE[key] = TiledPicture(
                line.radargram if can_read else with_header(line.header, None), period_ns
            )
        return _PICTURE_CACHE[key]

    def pin(
        self,
        trace: int,
        interface: int,
        time_ns: float,
        snap: bool = True,
        moved_from: int | None = None,
    ) -> None:
        """Pin an interface, and solve the rest of the line around the pin.

        Args:
            trace: Where.
            interface: Which.
            time_ns: Near its echo, in the record: the table's `time_ns` plus `time_zero_ns`.
            snap: Whether to take the nearest echo's peak in place of that very time.
            moved_from: The trace of a pin that this one replaces.
        """
        if not math.isfinite(time_ns):
            raise GprnetError(
                f"a pin needs a time, not {time_ns}; `mark_absent` says there is none"
            )
        check_pick(trace, interface, time_ns, self.stored.radargram, self.interfaces)
        time_ns = self.picture.nearest_echo_ns(trace, time_ns) if snap else time_ns
        if time_ns <= (zero_ns := self.solved.profile.time_zero_ns):
            raise GprnetError(
                f"a pin at {time_ns:.4g} ns lies above time zero, at {zero_ns:.4g} ns"
            )
        moved = range(0) if moved_from is None else range(moved_from, moved_from + 1)
        self._edit_picks(interface, {int(trace): round(float(time_ns), 4)}, moved)

    def remove_pins(self, first: int, last: int, interface: int) -> None:
        """Take back an interface's pins and marks of absence.

        Args:
            first: The stretch's first trace.
            last: Its last.
            interface: Which.
        """
        self._edit_picks(interface, {}, self._traces(first, last, interface))

    def mark_absent(self, first: int, last: int, interface: int) -> None:
        """Say that an interface is not there.

        Args:
            first: The stretch's first trace.
            last: Its last.
            interface: Which.
        """
        self._edit_picks(interface, dict.fromkeys(self._traces(first, last, interface)), range(0))

    def set_pattern(self, first: int, last: int, pattern: str | None) -> None:
        """Say which of the site's patterns lies under a stretch.

        Args:
            first: Its first trace.
            last: Its last.
            pattern: The pattern's name. None leaves the choice to the networks again.
        """
        self._apply_edit(
            lambda survey, line: edits.set_pattern(survey, line, int(first), int(last), pattern)
        )

    def add_interface(self) -> None:
        """Allow one more interface below the deepest. Pins then say where it lies."""
        self._set_corrections(added_interfaces=self.stored.corrections.added_interfaces + 1)

    def set_time_zero(self, time_ns: float | None) -> None:
        """Correct time zero.

        Args:
            time_ns: When the pulse's centre left the antenna. None goes back to the line's own.
        """
        self._set_corrections(time_zero_ns=time_ns)

    def set_permittivity(self, material: str, permittivity: tuple[float, float] | None) -> None:
        """Narrow a material's range, here and on the lines that share this one's velocities.

        Args:
            material: Its name in the site.
            permittivity: The (low, high) range. None goes back to the site's.
        """
        if material not in (materials := self.stored.site.materials):
            raise GprnetError(f"the site has no '{material}'; {suggestion(material, materials)}")
        ranges = self.stored.corrections.permittivity | {material: permittivity}
        self._set_corrections(permittivity={name: span for name, span in ranges.items() if span})

    def add_hole(
        self, name: str, trace: int, depths_m: dict[int, float], away_m: float = 0.0
    ) -> None:
        """Tie the survey to a borehole on this line. It replaces any of the same name.

        Args:
            name: The hole's.
            trace: The nearest.
            depths_m: By interface.
            away_m: How far it lies beside the line.
        """
        if not (self.stored.group.site or self.stored.group.permittivity):
            raise GprnetError("there are no velocities to tie; describe the ground first")
        edits.check_hole_depths(name := name.strip(), depths_m)
        for interface in depths_m:
            self._traces(trace, trace, interface)
        pattern = self.solved.profile.pattern[int(trace)]

        def change(survey: Survey, line: SurveyLine) -> Survey:
            numbers = InterfaceNumbers(survey, line)
            depths = [(numbers.reference(int(k), pattern), m) for k, m in sorted(depths_m.items())]
            hole = {"depths_m": depths, "line": line.id, "trace": trace, "away_m": away_m}
            return edits.with_hole(survey, name, validate(Borehole, hole))

        self._apply_edit(change, needs_radar=False)

    def remove_hole(self, name: str) -> None:
        """Take a hole out of the survey.

        Args:
            name: The hole's.
        """
        self._apply_edit(lambda survey, _: edits.with_hole(survey, name, None), needs_radar=False)

    def undo(self) -> None:
        """Take back the last correction of this line, or of the whole survey."""
        self._check_up_to_date()
        self.editor.undo(self.stored)

    def redo(self) -> None:
        """Make the correction again that was last taken back."""
        self._check_up_to_date()
        self.editor.undo(self.stored, redo=True)

    def doubts(self) -> list[UncertainStretch]:
        """The stretches where a click would settle most, the worst first."""
        return find_uncertain(self.solved.tracked.horizons)

    def flush(self) -> None:
        """Learn from the picks, and bring every table and figure up to date."""
        self.editor.update()

    def _traces(self, first: int, last: int, interface: int) -> range:
        edits.check_stretch(self.stored, first, last, interface, self.interfaces)
        return range(int(first), int(last) + 1)

    def _edit_picks(
        self, interface: int, times_ns: Mapping[int, float | None], erased: range
    ) -> None:
        patterns = self.solved.profile.pattern
        self._apply_edit(
            lambda survey, line: edits.set_picks(
                survey, line, int(interface), times_ns, erased, patterns
            )
        )

    def _set_corrections(self, **changes: Any) -> None:
        self._apply_edit(lambda survey, line: edits.corrected(survey, line, **changes))

    def _check_up_to_date(self) -> None:
        old_revision = self.revision
        self.editor.refresh(self.stem)
        if old_revision != self.revision:
            raise Conflict("another program has changed this line; it now shows those changes")

    def _apply_edit(
        self, change: Callable[[Survey, SurveyLine], Survey], needs_radar: bool = True
    ) -> None:
        """Nothing changes unless the line can be solved and the correction stored."""
        self._check_up_to_date()
        if needs_radar and (reason := self.editor.solve_from_radar_files(self.stem)):
            raise GprnetError(f"{self.stem} cannot be corrected: {reason}")
        survey = change(self.editor.survey, self.stored)
        self.editor.solved_line(survey, self.stem)
        self.editor.save(survey, self.stored)
