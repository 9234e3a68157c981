"""Correcting one line, with every correction that the page offers."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import Conflict, GprnetError, suggestion
from gprnet.interpretation.interpret import SolvedLine
from gprnet.interpretation.profile import Profile
from gprnet.io.tables.picks import check_pick
from gprnet.review.editor import SurveyEditor
from gprnet.review.horizons import HorizonEdits
from gprnet.review.picture import DisplayFilters, TiledPicture
from gprnet.review.uncertainty import UncertainStretch, find_uncertain
from gprnet.store import edits
from gprnet.store.holes import holes_near
from gprnet.store.horizons import InterfaceNumbers, horizon_id
from gprnet.store.lines import with_line_reread
from gprnet.store.recordings import from_header
from gprnet.store.survey import Borehole, Survey, SurveyLine
from gprnet.support.config import validate
from gprnet.support.packing import digest
from gprnet.support.units import Array

_PICTURE_CACHE = dict[str, TiledPicture]()
# A picture may hold all of its line's samples, so only a few are cached.
_MAX_PICTURES = 4


class LineReview:
    """One line of a result folder. Each correction is saved at once and solves the line again.

    That solution is provisional: learning from the picks and solving the other lines happen in
    `flush`, or in the background on the page. Interfaces count from 1 and traces from 0. Times
    are record times: the table's `time_ns` plus `time_zero_ns`. An invalid correction raises
    `GprnetError` and is not saved. `docs/review.md` ends with a tested example.

    On a line without a site, give an interface by its horizon's name, which keeps that horizon. A
    number there counts only the horizons that are kept or picked.

    Args:
        folder: The result folder that `predict` wrote.
        stem: The line's name in that folder.
        tutor: Has no effect.

    Attributes:
        filters: The display filters of the picture in which pins snap to an echo.
    """

    def __init__(self, folder: str | Path | SurveyEditor, stem: str, tutor: None = None) -> None:
        is_open = isinstance(folder, SurveyEditor)
        self.editor: SurveyEditor = folder if is_open else SurveyEditor.open(folder, to_edit=True)  # type: ignore[assignment, arg-type]
        self.stem, self.filters = stem, DisplayFilters()
        self.editor.solve_from_radar_files(stem)
        self.editor.solved_line(self.editor.survey, stem)

    @property
    def stored(self) -> SurveyLine:
        """The line's entry in the survey, with its corrections."""
        return self.editor.survey.line(self.stem)

    @property
    def solved(self) -> SolvedLine:
        """The line's current solution, which may be provisional."""
        return self.editor.solved_line(self.editor.survey, self.stem)

    @property
    def profile(self) -> Profile:
        """The line's profile with all corrections so far."""
        profile = self.solved.profile
        # Load the samples, so that callers get a plain array, as from `Profiler.predict`.
        with suppress(GprnetError):
            return replace(profile, line=replace(profile.line, data=profile.line.data.load()))  # type: ignore[union-attr]
        return profile

    @property
    def revision(self) -> str:
        """A hash that changes with each correction that affects this line."""
        line, holes = self.stored, holes_near(self.editor.survey, self.stored)
        line_json = line.model_dump_json(include={"corrections", "group", "header"})
        depths = [(near.name, near.hole.depths_m) for near in holes]
        kept = [(self.editor.survey.horizons[own.id], own) for own in self.editor.survey.kept]
        return digest(line_json, line.content_hash, depths, kept)

    @property
    def interfaces(self) -> int:
        """The maximum number of interfaces under a trace."""
        return InterfaceNumbers(self.editor.survey, self.stored).count

    @property
    def picture(self) -> TiledPicture:
        """The radargram in tiles for the page. It is blank if a radar file is gone or changed."""
        line, period_ns = self.stored, self.solved.tracked.geometry.period_ns
        can_read = line.files_are_unchanged
        key = digest(
            line.content_hash, line.header.sha256, line.recordings[-1].path, period_ns, can_read
        )
        if key not in _PICTURE_CACHE:
            for oldest in [*_PICTURE_CACHE][: 1 - _MAX_PICTURES]:
                del _PICTURE_CACHE[oldest]
            _PICTURE_CACHE[key] = TiledPicture(
                line.radargram if can_read else from_header(line.header, None), period_ns
            )
        return _PICTURE_CACHE[key]

    def pin(
        self,
        trace: int,
        interface: int | str,
        time_ns: float,
        snap: bool = True,
        moved_from: int | None = None,
    ) -> None:
        """Fix an interface's time at one trace, and solve the rest of the line around that pin.

        Args:
            trace: The trace's index, from 0.
            interface: The interface's number from 1, or a discovered horizon's name.
            time_ns: A record time near the interface's echo, in nanoseconds.
            snap: Whether to move the pin to the envelope peak of a nearby echo.
            moved_from: The trace of an earlier pin that this one replaces.
        """
        moved = range(0) if moved_from is None else range(moved_from, moved_from + 1)
        self._edit_picks(interface, {int(trace): self._pin_time_ns(trace, time_ns, snap)}, moved)

    def remove_pins(self, first: int, last: int, interface: int | str) -> None:
        """Remove an interface's pins and absent marks along a stretch of the line.

        Args:
            first: The stretch's first trace.
            last: The stretch's last trace, inclusive.
            interface: The interface's number from 1, or a discovered horizon's name.
        """
        self._edit_picks(interface, {}, self._checked_traces(first, last))

    def mark_absent(self, first: int, last: int, interface: int | str) -> None:
        """Mark an interface as absent along a stretch of the line.

        Args:
            first: The stretch's first trace.
            last: The stretch's last trace, inclusive.
            interface: The interface's number from 1, or a discovered horizon's name.
        """
        self._edit_picks(interface, dict.fromkeys(self._checked_traces(first, last)), range(0))

    def set_pattern(self, first: int, last: int, pattern: str | None) -> None:
        """Set which of the site's patterns lies under a stretch of the line.

        Args:
            first: The stretch's first trace.
            last: The stretch's last trace, inclusive.
            pattern: The pattern's name, or None to leave the choice to the networks again.
        """
        self._apply_edit(
            lambda survey, line: edits.set_pattern(survey, line, int(first), int(last), pattern)
        )

    def add_interface(self) -> None:
        """Add an interface below the deepest one. Use `pin` to say where it lies."""
        self._set_corrections(added_interfaces=self.stored.corrections.added_interfaces + 1)

    @property
    def horizons(self) -> list[str]:
        """The names of the survey's discovered horizons that are not hidden, best first."""
        found = self.editor.solved_with_horizons(self.editor.survey, self.stem)[1]
        return [horizon.name for horizon in found if not horizon.hidden]

    def keep_horizon(self, name: str) -> None:
        """Keep a discovered horizon on all lines, so that maps and the proposed site use it.

        Args:
            name: The horizon's name. A hidden horizon is shown again.
        """
        self._edit_horizons(lambda horizons, survey: horizons.keep(survey, name))

    def release_horizon(self, name: str) -> None:
        """Stop keeping or hiding a discovered horizon. It gets its automatic name back.

        Args:
            name: The horizon's name. A kept horizon must have no pins or boreholes.
        """
        self._edit_horizons(lambda horizons, survey: horizons.release(survey, name))

    def hide_horizon(self, name: str) -> None:
        """Leave a discovered horizon out of every result, on all lines.

        Args:
            name: The horizon's name.
        """
        self._edit_horizons(lambda horizons, survey: horizons.keep(survey, name, hidden=True))

    def rename_horizon(self, name: str, new_name: str) -> None:
        """Keep a discovered horizon under another name, on all lines.

        Args:
            name: The horizon's present name.
            new_name: A name that no other discovered horizon has.
        """
        self._edit_horizons(lambda horizons, survey: horizons.rename(survey, name, new_name))

    def join_horizons(self, name: str, other: str) -> None:
        """Keep two discovered horizons as one, on all lines.

        Args:
            name: The horizon whose name stays.
            other: The horizon that becomes part of it.
        """
        self._edit_horizons(lambda horizons, survey: horizons.join(survey, name, other))

    def add_horizon(self, name: str, trace: int, time_ns: float, snap: bool = True) -> None:
        """Add a horizon to a survey without a site, and pin it to an echo on this line.

        Args:
            name: A name that no other discovered horizon has.
            trace: The trace's index, from 0.
            time_ns: A record time near the horizon's echo, in nanoseconds.
            snap: Whether to move the pin to the envelope peak of a nearby echo.
        """
        time_ns, name = self._pin_time_ns(trace, time_ns, snap), " ".join(name.split())

        def add(horizons: HorizonEdits, survey: Survey) -> Survey:
            survey = horizons.add(survey, name, int(trace), time_ns)
            number = self._kept_number(survey, name)
            return edits.set_picks(survey, self.stored, number, {int(trace): time_ns}, range(0))

        self._edit_horizons(add)

    def set_time_zero(self, time_ns: float | None) -> None:
        """Correct the line's time zero.

        Args:
            time_ns: The record time at which the pulse's centre left the antenna, in nanoseconds,
                or None to remove the correction.
        """
        self._set_corrections(time_zero_ns=time_ns)

    def set_permittivity(self, material: str, permittivity: tuple[float, float] | None) -> None:
        """Narrow a material's permittivity, on this line and those that share its velocities.

        Args:
            material: The material's name in the site.
            permittivity: The (low, high) relative permittivity, or None for the site's range.
        """
        if material not in (
            materials := self.stored.site.materials | self.solved.profile.site.materials
        ):
            raise GprnetError(f"the site has no '{material}'; {suggestion(material, materials)}")
        ranges = self.stored.corrections.permittivity | {material: permittivity}
        self._set_corrections(permittivity={name: span for name, span in ranges.items() if span})

    def set_chainage(self, start: str | None = None, lane: str | None = None) -> None:
        """Give the line a chainage, a lane or both. Holes that were placed by chainage follow it.

        Args:
            start: The first trace's chainage, as `start_chainage` of `gprnet.read`. It replaces any
                earlier chainage. "" removes that, and None leaves it.
            lane: The lane's name. "" removes it, and None leaves it.
        """
        changes = {} if start is None else {"start_chainage": start or None, "chainage": None}
        changes |= {} if lane is None else {"lane": lane or None}
        self._apply_edit(lambda s, line: with_line_reread(s, line, changes, self.editor.path))

    def add_hole(
        self, name: str, trace: int, depths_m: dict[int | str, float], away_m: float = 0.0
    ) -> None:
        """Tie the survey's depths to a borehole on this line.

        Args:
            name: The hole's name. An earlier hole of that name is replaced.
            trace: The index of the trace that is nearest to the hole.
            depths_m: The depths below the surface in metres, by interface number, or by the
                names of discovered horizons.
            away_m: The hole's distance from the line, in metres.
        """
        if not (self.stored.group.site or self.stored.group.permittivity):
            raise GprnetError("there are no velocities to tie; describe the ground first")
        self._checked_traces(trace, trace)
        name, pattern = name.strip(), self._patterns[int(trace)]

        def change(survey: Survey, line: SurveyLine) -> Survey:
            """Return the survey with the new hole added."""
            for interface in depths_m:
                survey = self._with_interface(survey, interface)[0]
            by_number = {self._with_interface(survey, k)[1]: m for k, m in depths_m.items()}
            edits.check_hole_depths(name, by_number)
            numbers = InterfaceNumbers(survey, line)
            depths = [(numbers.reference(k, pattern), m) for k, m in sorted(by_number.items())]
            hole = {"depths_m": depths, "line": line.id, "trace": trace, "away_m": away_m}
            return edits.with_hole(survey, name, validate(Borehole, hole))

        self._apply_edit(change, needs_radar=False)

    def remove_hole(self, name: str) -> None:
        """Remove a borehole from the survey.

        Args:
            name: The hole's name. `GprnetError` is raised if there is no such hole.
        """
        self._apply_edit(lambda survey, _: edits.with_hole(survey, name, None), needs_radar=False)

    def undo(self) -> None:
        """Undo the last correction that was made on this line or on the whole survey."""
        self._check_up_to_date()
        self.editor.undo(self.stored)

    def redo(self) -> None:
        """Redo the correction that was last undone."""
        self._check_up_to_date()
        self.editor.undo(self.stored, redo=True)

    def uncertain_stretches(self) -> list[UncertainStretch]:
        """Return up to 50 stretches where a pin would correct most traces, the worst first.

        Each has its `first`, `last` and middle `trace`, its `interface`, and `wrong_traces`, the
        expected number of traces at which that interface is wrong or missing.
        """
        return find_uncertain(self.solved.tracked.horizons)

    def flush(self) -> None:
        """Learn from the picks, solve the survey, and update every table and figure."""
        self.editor.update()

    @property
    def _patterns(self) -> Array:
        """Each trace's pattern in the site that numbers the picks, or -1 if it has no site."""
        profile = self.solved.profile
        return np.where("discovered" in profile.record, -1, profile.pattern)

    def _checked_traces(self, first: int, last: int) -> range:
        """Return the traces `first` to `last`, after checking that the line has them."""
        edits.check_stretch(self.stored, first, last, 1, 1)
        return range(int(first), int(last) + 1)

    def _pin_time_ns(self, trace: int, time_ns: float, snap: bool) -> float:
        """Return the record time to store for a pin, or raise an error if it is off the line."""
        if not math.isfinite(time_ns):
            raise GprnetError(
                f"a pin needs a time, not {time_ns}; use `mark_absent` where there is no interface"
            )
        check_pick(trace, 1, time_ns, self.stored.radargram, 1)
        zero_ns = self.solved.profile.time_zero_ns
        if snap:
            shown = self.picture.with_filters(self.filters, zero_ns)
            time_ns = shown.nearest_echo_ns(trace, time_ns)
        if time_ns <= zero_ns:
            raise GprnetError(
                f"a pin at {time_ns:.4g} ns lies above time zero, at {zero_ns:.4g} ns"
            )
        return round(float(time_ns), 4)

    def _with_interface(self, survey: Survey, interface: int | str) -> tuple[Survey, int]:
        """Return an interface's checked number, and the survey with a named one kept."""
        if isinstance(interface, str) and not interface.isdecimal():
            horizons = HorizonEdits(self.editor, self.stem)
            if not (horizon := horizons.find(interface)).kept:
                survey = horizons.keep(survey, interface)
            return survey, self._kept_number(survey, horizon.name)
        number = int(interface) if isinstance(interface, str) else interface
        edits.check_stretch(self.stored, 0, 0, number, InterfaceNumbers(survey, self.stored).count)
        return survey, int(number)

    def _kept_number(self, survey: Survey, name: str) -> int:
        """Return the number by which picks refer to a kept horizon."""
        return max(InterfaceNumbers(survey, self.stored).numbers(horizon_id(survey, name)))

    def _edit_picks(
        self, interface: int | str, times_ns: Mapping[int, float | None], erased: range
    ) -> None:
        """Store an interface's picks by trace (None is "absent"), and clear those in `erased`."""
        patterns = self._patterns

        def change(survey: Survey, line: SurveyLine) -> Survey:
            survey, number = self._with_interface(survey, interface)
            return edits.set_picks(survey, line, number, times_ns, erased, patterns)

        self._apply_edit(change)

    def _edit_horizons(self, change: Callable[[HorizonEdits, Survey], Survey]) -> None:
        """Apply a change of the discovered horizons to the whole survey."""
        self._apply_edit(lambda survey, _: change(HorizonEdits(self.editor, self.stem), survey))

    def _set_corrections(self, **changes: Any) -> None:
        """Replace some fields of the line's `Corrections`, solve it again and save it."""
        self._apply_edit(lambda survey, line: edits.edit_corrections(survey, line, **changes))

    def _check_up_to_date(self) -> None:
        """Reload the line, and raise `Conflict` if another program has changed it."""
        old_revision = self.revision
        self.editor.refresh(self.stem)
        if old_revision != self.revision:
            raise Conflict("another program has changed this line; it now shows those changes")

    def _apply_edit(
        self, change: Callable[[Survey, SurveyLine], Survey], needs_radar: bool = True
    ) -> None:
        """Apply a change, solve the line and store it. If a step fails, the change is not kept.

        With `needs_radar`, an imported result is first solved again from its radar files.
        """
        self._check_up_to_date()
        if needs_radar and (reason := self.editor.solve_from_radar_files(self.stem)):
            raise GprnetError(f"{self.stem} cannot be corrected: {reason}")
        survey = change(before := self.editor.survey, self.stored)
        self.editor.solved_line(survey, self.stem)
        is_local = (survey.kept, survey.horizons) == (before.kept, before.horizons)
        self.editor.save(
            survey, self.stored if is_local or not (survey.kept or before.kept) else None
        )
