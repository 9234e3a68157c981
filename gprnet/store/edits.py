"""The edits that a user can make. Each takes a survey and returns a new one."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gprnet.errors import GprnetError, suggestion
from gprnet.io.tables.picks import check_pick, check_pick_order
from gprnet.site import THICKNESSES_M
from gprnet.store.horizons import InterfaceNumbers, with_horizons
from gprnet.store.survey import Borehole, Corrections, Pick, RemovedLine, Survey, SurveyLine
from gprnet.support.config import validate
from gprnet.support.units import Array


def edit_corrections(survey: Survey, line: SurveyLine, **changes: Any) -> Survey:
    """Return the survey with some fields of a line's `Corrections` replaced."""
    corrections = validate(Corrections, dict(line.corrections) | changes)
    survey = survey.with_line(line, corrections=corrections)
    return with_horizons(survey, survey.site_of(survey.lines[line.id]))


def with_picks(survey: Survey, line: SurveyLine, picks: Iterable[Pick]) -> Survey:
    """Return the survey with all of a line's picks replaced by `picks`.

    Where several pick the same interface at the same trace, the last one is kept.
    """
    numbers, unique_picks = InterfaceNumbers(survey, line), dict[Any, Pick]()
    for pick in picks:
        unique_picks[pick.trace, numbers.resolve(pick.interface)[0] or pick.interface] = pick
    ordered = sorted(unique_picks.values(), key=lambda pick: (pick.trace, str(pick.interface)))
    return edit_corrections(survey, line, picks=tuple(ordered))


def check_stretch(line: SurveyLine, first: int, last: int, interface: int, interfaces: int) -> None:
    """Raise an error unless the traces `first` to `last` and the interface exist on the line.

    `interface` is a number from 1, and `interfaces` is the highest number allowed.
    """
    for trace in (first, last):
        check_pick(trace, interface, 0, line.radargram, interfaces)
    if last < first:
        raise GprnetError(f"the stretch ends at trace {last}, before its start at {first}")


def set_picks(
    survey: Survey,
    line: SurveyLine,
    interface: int,
    times_ns: Mapping[int, float | None],
    erased: range,
    patterns: Array | None = None,
) -> Survey:
    """Return the survey with an interface picked at some traces, and cleared at the `erased` ones.

    `times_ns` maps each trace to a record time, or to None for "absent". `patterns` is the pattern
    shown under each trace, which decides the horizon that the interface's number refers to.
    """
    numbers = InterfaceNumbers(survey, line)
    patterns = np.full(line.traces, -1) if patterns is None else patterns
    refs = {n: numbers.reference(interface, n) for n in range(-1, len(numbers.stacks))}

    def is_replaced(pick: Pick) -> bool:
        """Return whether an old pick is of this interface, at a trace that is set or erased."""
        if pick.trace not in times_ns and pick.trace not in erased:
            return False
        number, name = numbers.resolve(pick.interface)
        horizon = refs[patterns[pick.trace]].horizon
        return number == interface if number else bool(name) and pick.interface.horizon == horizon

    picks = [pick for pick in line.corrections.picks if not is_replaced(pick)]
    picks += [Pick(trace, refs[patterns[trace]], time_ns) for trace, time_ns in times_ns.items()]
    near = [(pick, numbers.resolve(pick.interface)[0]) for pick in picks if pick.trace in times_ns]
    check_pick_order({(pick.trace, n): pick.time_ns for pick, n in near if n and pick.time_ns})
    return with_picks(survey, line, picks)


def set_pattern(
    survey: Survey, line: SurveyLine, first: int, last: int, pattern: str | None
) -> Survey:
    """Return the survey with the layer pattern under traces `first` to `last` fixed by name.

    With None, the networks choose the pattern there again.
    """
    numbers = InterfaceNumbers(survey, line)
    names = [option.name for option in numbers.site.patterns]
    check_stretch(line, first, last, 1, 1)
    if pattern and pattern not in names:
        raise GprnetError(f"the site has no pattern '{pattern}'; {suggestion(pattern, names)}")
    if pattern and not numbers.in_season[names.index(pattern)]:
        raise GprnetError(f"'{pattern}' is a pattern of another season")
    outside = [
        {"first": start, "last": end, "pattern": stretch.pattern}
        for stretch in line.corrections.patterns
        for start, end in (
            (stretch.first, min(stretch.last, first - 1)),
            (max(stretch.first, last + 1), stretch.last),
        )
        if start <= end
    ]
    inside = [{"first": first, "last": last, "pattern": pattern}] if pattern else []
    return edit_corrections(survey, line, patterns=outside + inside)


def check_hole_depths(name: str, depths_m: Mapping[int, float]) -> None:
    """Raise an error unless a hole has a name and valid depths, keyed by interface number."""
    if not name or not depths_m:
        raise GprnetError("a hole needs a name and at least one depth")
    if not all(0 < depth_m <= THICKNESSES_M[1] for depth_m in depths_m.values()):
        raise GprnetError(f"in {name}, depths must be over 0 and at most {THICKNESSES_M[1]:g} m")
    if any(depths_m[upper] >= depths_m[lower] for upper, lower in pairwise(sorted(depths_m))):
        raise GprnetError(f"in {name}, depths must grow with the interface's number")


def with_hole(survey: Survey, name: str, hole: Borehole | None) -> Survey:
    """Return the survey with the borehole `name` set to `hole`, or removed if that is None."""
    if hole is None and name not in survey.holes:
        raise GprnetError(f"the survey has no hole '{name}'")
    holes = {key: entry for key, entry in (survey.holes | {name: hole}).items() if entry}
    return survey.model_copy(update={"holes": holes})


def with_changed_hole(
    survey: Survey,
    name: str,
    new_name: str,
    depths_m: Sequence[float | None],
    place: tuple[float, float] | None,
) -> Survey:
    """Return the survey with a borehole's name, depths and coordinates changed.

    `depths_m` has an entry for each of its present depths, and None deletes that depth. `place` is
    ignored if it is None, or if the hole is located by a trace.
    """
    remaining, new_name = with_hole(survey, name, None), new_name.strip()
    hole = survey.holes[name]
    if new_name in remaining.holes:
        raise GprnetError(f"another hole is called {new_name}")
    rows = [(ref, m) for (ref, _), m in zip(hole.depths_m, depths_m, strict=False) if m is not None]
    by_old_depth = sorted(
        zip((m for _, m in hole.depths_m), depths_m, strict=False), key=lambda pair: pair[0]
    )
    check_hole_depths(new_name, dict(enumerate(m for _, m in by_old_depth if m is not None)))
    changes = {
        "depths_m": tuple(rows),
        "place": place if place and hole.trace is None else hole.place,
    }
    return with_hole(remaining, new_name, hole.model_copy(update=changes))


def without_line(survey: Survey, line: SurveyLine) -> Survey:
    """Return the survey with a line moved to `removed`, with its holes that lack coordinates."""
    lines = {line_id: other for line_id, other in survey.lines.items() if line_id != line.id}
    detached = {"line": None, "trace": None, "away_m": 0.0}
    holes = {
        name: hole.model_copy(update=detached) if hole.line == line.id else hole
        for name, hole in survey.holes.items()
        if hole.line != line.id or hole.place
    }
    dropped_holes = {name: hole for name, hole in survey.holes.items() if name not in holes}
    removed = survey.removed | {line.id: RemovedLine(line=line, holes=dropped_holes)}
    return survey.model_copy(update={"lines": lines, "holes": holes, "removed": removed})


def without_imported_results(survey: Survey, line: SurveyLine) -> Survey:
    """Return the survey with a line's imported result dropped, so that it is solved afresh.

    The lines that are solved jointly with it lose theirs too. A line whose radar files are gone or
    changed keeps its result.
    """
    for member in survey.solved_with(line):
        if member.imported_result and member.files_are_unchanged:
            survey = survey.with_line(member, imported_result=None)
    return survey
