"""Conversion of the horizons that picks and holes name to the tracker's interface numbers."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from gprnet.observations import Hole, Picks
from gprnet.store.holes import PlacedHole, holes_near
from gprnet.store.horizons import InterfaceNumbers
from gprnet.store.survey import InterfaceRef, Pick, Survey, SurveyLine
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.pins import mass_within_period

# Added to the networks' probabilities, so that they rule out no pattern or time completely.
_PROBABILITY_FLOOR = 0.01

# Maps a trace, and record times there by horizon name, to the likelihood of each pattern.
PatternFit = Callable[[int, dict[str, float]], Array]


def number_picks(
    picks: Sequence[Pick], numbers: InterfaceNumbers, fit: PatternFit, zero_ns: float
) -> tuple[Picks | None, dict[int, int], list[str]]:
    """Assign interface numbers to picks, dropping those that do not fit the site or the order.

    Returns the usable picks, the pattern that they imply by trace, and warnings.
    """
    times_ns, names = dict[tuple[int, int], float](), dict[tuple[int, int], str]()
    patterns, unused = dict[int, int](), Counter[str]()
    for trace, at_trace in groupby(picks, lambda pick: pick.trace):
        picked = {
            pick.interface: np.nan if pick.time_ns is None else pick.time_ns for pick in at_trace
        }
        absent = [ref for ref, time_ns in picked.items() if np.isnan(time_ns)]
        numbered, pattern = _number_interfaces(trace, picked, absent, numbers, fit)
        patterns |= {trace: pattern} if pattern >= 0 else {}
        latest_ns = zero_ns
        for ref, (number, name) in sorted(numbered.items(), key=lambda item: item[1]):
            if number and not picked[ref] <= latest_ns:
                times_ns[trace, number], latest_ns = picked[ref], np.fmax(picked[ref], latest_ns)
                names |= {(trace, number): name} if name else {}
            elif number:
                unused["they lie above time zero or above the pick of a higher interface"] += 1
            elif not name or ref not in absent:
                horizon = numbers.survey.horizons.get(ref.horizon or 0, f"interface {ref.number}")
                unused[f"the site has no place for '{horizon}'"] += 1
    warnings = [f"{count} of its picks are set aside, as {why}" for why, count in unused.items()]
    return Picks.from_times(times_ns, names) or None, patterns, warnings


def number_holes(
    placed: Sequence[PlacedHole], numbers: InterfaceNumbers, fit: PatternFit
) -> tuple[tuple[Hole, ...], dict[int, int]]:
    """Convert the horizons that boreholes name to the tracker's interface numbers.

    Return the usable holes, and the pattern that they imply by trace.
    """
    holes, patterns = [], dict[int, int]()
    for name, hole, trace, away_m in placed:
        untimed = {ref: np.nan for ref, _ in hole.depths_m}
        numbered, pattern = _number_interfaces(trace, untimed, [], numbers, fit)
        depths_m = {numbered[ref][0]: depth_m for ref, depth_m in hole.depths_m if numbered[ref][0]}
        if depths_m and (np.diff([depths_m[number] for number in sorted(depths_m)]) > 0).all():
            holes.append(Hole(name, trace, depths_m, away_m))
            patterns |= {trace: pattern} if pattern >= 0 else {}
    return tuple(holes), patterns


def numbered_holes_on(survey: Survey, line: SurveyLine, pattern: Array) -> tuple[Hole, ...]:
    """Return the holes on a solved line, numbering their interfaces by each trace's `pattern`."""
    if not (placed := holes_near(survey, line)):
        return ()
    numbers = InterfaceNumbers(survey, line)
    return number_holes(
        placed, numbers, lambda trace, _: np.arange(len(numbers.stacks)) == pattern[trace]
    )[0]


def _number_interfaces(
    trace: int,
    times_ns: dict[InterfaceRef, float],
    absent: Sequence[InterfaceRef],
    numbers: InterfaceNumbers,
    fit: PatternFit,
) -> tuple[dict[InterfaceRef, tuple[int, str]], int]:
    """Work out which interface, counted from the top, each reference at one trace means.

    Return (number, horizon name) by reference, with 0 for no number, and the pattern assumed or -1.
    A pattern is assumed only where a number depends on it: the one that best fits `times_ns` and
    the horizons marked `absent`.
    """
    resolved = {ref: numbers.resolve(ref) for ref in times_ns}
    numbered = {ref: (number or 0, name) for ref, (number, name) in resolved.items()}
    if not (ambiguous := [ref for ref, (number, name) in numbered.items() if name and not number]):
        return numbered, -1
    known = [ref for ref in numbered if ref.horizon and any(numbered[ref])]
    present = [ref for ref in known if ref not in absent]
    # Prefer patterns that contain the present horizons, then those that lack the absent ones.
    score = np.array(
        [
            sum(len(known) if ref in present else -1 for ref in known if ref.horizon in stack)
            if in_season
            else -np.inf
            for stack, in_season in zip(numbers.stacks, numbers.in_season, strict=True)
        ]
    )
    named_ns = {numbers.survey.horizons[ref.horizon or 0]: times_ns[ref] for ref in present}
    pattern = int(np.where(score == score.max(), fit(trace, named_ns), -1).argmax())
    stack = numbers.stacks[pattern]
    for ref in ambiguous:
        numbered[ref] = (
            stack.index(ref.horizon) + 1 if ref.horizon in stack else 0,
            numbered[ref][1],
        )
    return numbered, pattern


def pattern_fit(evidence: Evidence, trace: int, times_ns: dict[str, float]) -> Array:
    """Return each pattern's likelihood at a block's `trace`, given the times picked there.

    `times_ns` holds record times by horizon name.
    """
    column = trace // evidence.sampling.stack
    fit = evidence.pattern[column, :-1] + _PROBABILITY_FLOOR
    for name, time_ns in times_ns.items():
        time_bin = np.abs(evidence.bin_ns + evidence.block.zero_ns[trace] - time_ns).argmin()
        for number, k in enumerate(evidence.site.interface_indices(name)):
            if k >= 0 and number in evidence.echoes and np.isfinite(time_ns):
                echo = evidence.echoes[number].probability[column, k, None, :-1]
                fit[number] *= mass_within_period(echo)[0, time_bin] + _PROBABILITY_FLOOR
    return np.asarray(fit)
