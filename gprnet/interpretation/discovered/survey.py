"""Matching and naming the discovered horizons of a survey, and giving each line its own."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from gprnet.discovery.matching import PlacedReflectors, match_reflectors
from gprnet.discovery.naming import UserHorizon, name_reflectors
from gprnet.discovery.reflectors import TracedReflector
from gprnet.discovery.stacking import NamedReflector
from gprnet.discovery.summary import summarize_horizons
from gprnet.interpretation.discovered.interfaces import stack_line, with_stacked
from gprnet.interpretation.discovered.records import (
    SurveyHorizon,
    separate_imported,
    with_record,
    with_unexplained,
)
from gprnet.interpretation.neighbours import plane_positions_m
from gprnet.interpretation.tracked import TrackedLine
from gprnet.store.survey import Anchor, Survey, SurveyLine
from gprnet.support.packing import digest
from gprnet.support.units import Array

# Lines without positions are taken to run side by side this far apart, in wavelengths in air.
ASSUMED_SPACING_WAVELENGTHS = 1.0
# A reflector is anchored in this many parts, as it may break when it is traced again.
ANCHORS_PER_REFLECTOR = 3


class NamedLines(NamedTuple):
    """Every line with its final horizons, by id, and the discovered horizons, best first."""

    lines: dict[int, TrackedLine]
    horizons: list[SurveyHorizon]


def name_horizons(
    survey: Survey, tracks: Mapping[int, TrackedLine], sets: Sequence[Sequence[SurveyLine]]
) -> NamedLines:
    """Give the lines without a site their discovered horizons, matched within each of the `sets`.

    A line with a site is given the strong reflectors that the site does not explain.
    """
    kept = {survey.horizons[horizon.id]: horizon for horizon in survey.kept}
    hidden = {name for name, horizon in kept.items() if horizon.hidden}
    anchors, on_lines = defaultdict[str, list[Anchor]](list), defaultdict[str, dict](dict)
    named, doubtful = dict[int, TrackedLine](), list[tuple[str, str]]()
    tracks, used = separate_imported(tracks)
    numbers = (number for number in count(1) if f"H{number}" not in used)
    for members in sets:
        lines = [line for line in members if tracks[line.id].user_horizons]
        found, pairs = _name_set(survey, lines, tracks, numbers)
        doubtful += [pair for pair in pairs if not hidden & {*pair}]
        for line, reflectors in zip(lines, found, strict=True):
            for name, reflector in reflectors:
                anchors[name] += _anchors(line, reflector)
            stacked = stack_line(survey, line, tracked := tracks[line.id], reflectors)
            named[line.id] = with_stacked(tracked, stacked, survey, line)
            zero_ns = tracked.record["time_zero_ns"]
            for name, summary in summarize_horizons(stacked, zero_ns).items():
                on_lines[name][line.name] = summary
    horizons = [
        SurveyHorizon(
            name,
            name in kept and name not in hidden,
            name in hidden,
            (*anchors[name],),
            on_lines[name],
        )
        for name in (dict.fromkeys([*on_lines, *kept]) if named else ())
    ]
    horizons.sort(key=lambda horizon: -horizon.weight)
    naming = digest([survey.lines[line_id].content_hash for line_id in named])
    lines_by_id = {
        line_id: with_record(named[line_id], survey.lines[line_id], horizons, doubtful, naming)
        if line_id in named
        else with_unexplained(tracked)
        for line_id, tracked in tracks.items()
    }
    return NamedLines(lines_by_id, horizons)


def _name_set(
    survey: Survey,
    lines: Sequence[SurveyLine],
    tracks: Mapping[int, TrackedLine],
    numbers: Iterator[int],
) -> tuple[list[list[NamedReflector]], list[tuple[str, str]]]:
    """Return each line's named reflectors, and the pairs of names that may be one horizon."""
    places_m = _positions_m(lines) if len(lines) > 1 else {}
    placed = [
        PlacedReflectors(
            own.reflectors, own.record["time_zero_ns"], own.geometry.period_ns, places_m.get(n)
        )
        for n, own in enumerate(tracks[line.id] for line in lines)
    ]
    index = {line.id: n for n, line in enumerate(lines)}
    anchors = {horizon.id: horizon.anchors for horizon in survey.kept}
    own_tracks = defaultdict[int, dict[int, Array]](dict)
    for n, tracked in enumerate(tracks[line.id] for line in lines):
        times_ns = np.where(tracked.horizons.shown, tracked.horizons.time_ns, np.nan)
        for horizon, time_ns in zip(tracked.user_horizons, times_ns.T, strict=True):
            own_tracks[horizon] |= {n: time_ns} if np.isfinite(time_ns).any() else {}
    horizons = [
        UserHorizon(
            survey.horizons[horizon],
            [(index[a.line], *a[1:]) for a in anchors.get(horizon, ()) if a.line in index],
            own_tracks[horizon],
        )
        for horizon in dict.fromkeys([*anchors, *own_tracks])
        if horizon in survey.horizons
    ]
    matches = match_reflectors(placed)
    taken = {survey.horizons[horizon].casefold() for horizon in anchors}
    names = name_reflectors(placed, matches, horizons, taken, numbers)
    pairs = (
        (names[matches.horizons[a][0]], names[matches.horizons[b][0]]) for a, b in matches.doubtful
    )
    return [
        [NamedReflector(names[n, m], reflector) for m, reflector in enumerate(line.reflectors)]
        for n, line in enumerate(placed)
    ], [(a, b) for a, b in pairs if a != b]


def _positions_m(lines: Sequence[SurveyLine]) -> dict[int, Array]:
    """Return the traces' (x, y) by line index. Lines that all lack them are laid side by side."""
    radargrams = dict(enumerate(line.radargram for line in lines))
    spacing_m = ASSUMED_SPACING_WAVELENGTHS * max(line.wavelength_m for line in lines)
    return plane_positions_m(radargrams) or {
        n: np.c_[along_m, 0 * along_m + n * spacing_m]
        for n, line in radargrams.items()
        if (along_m := line.distance_m) is not None
    }


def _anchors(line: SurveyLine, reflector: TracedReflector) -> list[Anchor]:
    """Return the most probable point in each part of a reflector."""
    parts = np.array_split(np.flatnonzero(np.isfinite(reflector.time_ns)), ANCHORS_PER_REFLECTOR)
    best = (int(part[reflector.probability[part].argmax()]) for part in parts if len(part))
    return [
        Anchor(line.id, reflector.first + n, round(float(reflector.time_ns[n]), 4)) for n in best
    ]
