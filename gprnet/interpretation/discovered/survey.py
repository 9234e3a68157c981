"""Matching and naming the discovered horizons of a survey, and giving each line its own."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gprnet.discovery.matching import PlacedReflectors, match_reflectors
from gprnet.discovery.naming import UserHorizon, name_reflectors
from gprnet.discovery.site import GROUND, discovered_site
from gprnet.discovery.stacking import (
    NamedReflector,
    StackedHorizons,
    reconcile,
    stack_horizons,
    without_interface,
)
from gprnet.discovery.summary import HorizonSummary, summarize_horizons, unexplained_record
from gprnet.interpretation.tracked import TrackedLine
from gprnet.observations import Hole
from gprnet.processing.scaled_site import UNCONSTRAINED_PERMITTIVITY
from gprnet.site import Span
from gprnet.store.holes import holes_near
from gprnet.store.horizons import InterfaceNumbers
from gprnet.store.survey import Anchor, Survey, SurveyLine
from gprnet.support.packing import digest
from gprnet.support.units import LIGHT_M_NS, Array

# Lines without positions are taken to run side by side this far apart, in wavelengths in air.
ASSUMED_SPACING_WAVELENGTHS = 1.0
# A line's warning lists this many doubtful matches, and STEM.json lists them all.
_LISTED_MATCHES = 3


class SurveyHorizon(NamedTuple):
    """A discovered horizon on all lines.

    Attributes:
        name: The user's name for it, or else H1, H2, and so on by rank.
        kept: Whether the user has kept it.
        hidden: Whether the user has hidden it, so that no output has it.
        anchors: A point on each of its reflectors.
        on_lines: What it is like on each line that shows it, by the line's name.
    """

    name: str
    kept: bool
    hidden: bool
    anchors: tuple[Anchor, ...]
    on_lines: Mapping[str, HorizonSummary]

    @property
    def weight(self) -> float:
        """The expected number of traces at which it is right."""
        return sum(part.traces * part.probability for part in self.on_lines.values())

    @property
    def time_ns(self) -> float:
        """Its typical time after time zero, or infinity if no line shows it."""
        return float(np.median([part.time_ns for part in self.on_lines.values()] or [np.inf]))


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
    tracks, used = _separate_imported(tracks)
    numbers = (number for number in count(1) if f"H{number}" not in used)
    for members in sets:
        lines = [line for line in members if tracks[line.id].user_horizons]
        found, pairs = _name_set(survey, lines, tracks, numbers)
        doubtful += [pair for pair in pairs if not hidden & {*pair}]
        for line, reflectors in zip(lines, found, strict=True):
            for name, reflector in reflectors:
                best = int(np.nanargmax(reflector.probability))
                time_ns = round(float(reflector.time_ns[best]), 4)
                anchors[name].append(Anchor(line.id, reflector.first + best, time_ns))
            shown = [own for own in reflectors if own.name not in hidden]
            stacked = _stack_line(survey, line, tracked := tracks[line.id], shown)
            named[line.id] = _with_stacked(tracked, stacked, line.group.permittivity)
            for name, summary in summarize_horizons(
                stacked, tracked.record["time_zero_ns"]
            ).items():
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
        line_id: _with_record(named[line_id], survey.lines[line_id], horizons, doubtful, naming)
        if line_id in named
        else _with_unexplained(tracked)
        for line_id, tracked in tracks.items()
    }
    return NamedLines(lines_by_id, horizons)


def _separate_imported(
    tracks: Mapping[int, TrackedLine],
) -> tuple[dict[int, TrackedLine], set[str]]:
    """Return the lines, with imported horizons renamed if another run gave the same name.

    Also return all the names of imported horizons.
    """
    renamed, runs = dict(tracks), dict[str, list[str]]()
    for line_id, tracked in tracks.items():
        record, names = tracked.record, {}
        for entry in (entry for entry in record.get("discovered", ()) if not entry["kept"]):
            earlier = runs.setdefault(entry["name"], [])
            earlier += [record["naming"]] * (record["naming"] not in earlier)
            if number := earlier.index(record["naming"]):
                names[entry["name"]] = f"{entry['name']}.{number + 1}"
        if names:
            stacks = [[names.get(name, name) for name in own] for own in tracked.site.horizons]
            entries = [e | {"name": names.get(e["name"], e["name"])} for e in record["discovered"]]
            note = (
                "its horizons were named in another run, so they are kept apart from those of the "
                "other lines; predict all lines into one folder to match them"
            )
            renamed[line_id] = replace(
                tracked,
                site=discovered_site(
                    stacks, tracked.site.radar, tracked.site.materials[GROUND].permittivity
                ),
                record=record | {"discovered": entries},
                warnings=(*tracked.warnings, note),
            )
    return renamed, {*runs}


def _name_set(
    survey: Survey,
    lines: Sequence[SurveyLine],
    tracks: Mapping[int, TrackedLine],
    numbers: Iterator[int],
) -> tuple[list[list[NamedReflector]], list[tuple[str, str]]]:
    """Return each line's named reflectors, and the pairs of names that may be one horizon."""
    placed = [
        PlacedReflectors(own.reflectors, own.record["time_zero_ns"], own.geometry.period_ns, xy)
        for line, xy in zip(lines, _plane_positions_m(lines, tracks), strict=True)
        for own in [tracks[line.id]]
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


def _plane_positions_m(
    lines: Sequence[SurveyLine], tracks: Mapping[int, TrackedLine]
) -> list[Array | None]:
    """Return each line's (x, y) by trace. If none has positions, they are laid side by side."""
    places_m = [line.places_m for line in lines]
    if known := [xyz for xyz in places_m if xyz is not None]:
        # Positions on the globe are counted from its centre, and local ones have no height.
        up = known[0][0] if known[0][:, 2].any() else np.array([0.0, 0, 1])
        axes = np.linalg.svd(up[None])[2][1:]
        return [None if xyz is None else (xyz - known[0][0]) @ axes.T for xyz in places_m]
    for n, geometry in enumerate(tracks[line.id].geometry for line in lines):
        if (along_m := geometry.distance_m) is not None:
            across_m = n * ASSUMED_SPACING_WAVELENGTHS * LIGHT_M_NS * geometry.period_ns
            places_m[n] = np.c_[along_m, 0 * along_m + across_m]
    return places_m


def _stack_line(
    survey: Survey, line: SurveyLine, tracked: TrackedLine, reflectors: list[NamedReflector]
) -> StackedHorizons:
    """Return a line's named reflectors and the user's tracks as interfaces."""
    tracks, period_ns = tracked.horizons, tracked.geometry.period_ns
    kept = {horizon.id: horizon for horizon in survey.kept}
    names = [survey.horizons.get(horizon, f"#{horizon}") for horizon in tracked.user_horizons]
    # While an edit is solved, another line may still have a track that was hidden or joined.
    is_gone = [
        own not in survey.horizons or (own in kept and kept[own].hidden)
        for own in tracked.user_horizons
    ]
    tracks = replace(tracks, shown=tracks.shown & ~np.array(is_gone))
    for k, horizon in reversed([*enumerate(tracked.user_horizons)]):
        # A mark of absence by number alone refers to whichever horizon has that number.
        if horizon not in kept and not tracks.shown[:, k].any() and tracks.picked[:, k].any():
            reflectors = without_interface(reflectors, np.flatnonzero(tracks.picked[:, k]), k)
    most = np.full(line.traces, len(names) + len(reflectors))
    interfaces = {pattern.name: pattern.interfaces for pattern in tracked.site.patterns}
    for stretch in line.corrections.patterns:
        if stretch.pattern in interfaces:
            most[stretch.first : stretch.last + 1] = interfaces[stretch.pattern]
    span = line.group.permittivity or UNCONSTRAINED_PERMITTIVITY
    return stack_horizons(
        *reconcile(reflectors, tracks, names, period_ns), names, period_ns, span, most
    )


def _with_stacked(
    tracked: TrackedLine, stacked: StackedHorizons, permittivity: Span | None
) -> TrackedLine:
    """Return a line with its discovered horizons, in ground of one velocity."""
    errors = tracked.geometry.errors._replace(one_velocity=True)
    return replace(
        tracked,
        site=discovered_site(stacked.stacks, tracked.site.radar, permittivity),
        horizons=stacked.horizons,
        geometry=tracked.geometry._replace(errors=errors, horizon=stacked.label),
    )


def _with_record(
    tracked: TrackedLine,
    line: SurveyLine,
    horizons: Sequence[SurveyHorizon],
    doubtful: Sequence[tuple[str, str]],
    naming: str,
) -> TrackedLine:
    """Return a line with its discovered horizons in its record, and warnings about their names."""
    entries: list[dict[str, Any]] = [
        {"name": horizon.name, "rank": rank, "kept": horizon.kept, "lines": len(horizon.on_lines)}
        | horizon.on_lines[line.name]._asdict()
        | {"may_be": [b if a == horizon.name else a for a, b in doubtful if horizon.name in (a, b)]}
        for rank, horizon in enumerate(horizons, 1)
        if line.name in horizon.on_lines
    ]
    here, warnings = {entry["name"] for entry in entries}, [*tracked.warnings]
    if pairs := [f"{a} and {b}" for a, b in dict.fromkeys(doubtful) if b in here]:
        more = f", and {len(pairs) - _LISTED_MATCHES} more pairs" * (len(pairs) > _LISTED_MATCHES)
        warnings.append(
            "these horizons may be the same, but are kept apart: "
            f"{'; '.join(pairs[:_LISTED_MATCHES])}{more}. They can be joined in review"
        )
    if line.places_m is None and any(entry["lines"] > 1 and not entry["kept"] for entry in entries):
        warnings.append(
            "has no positions, so its horizons are matched as if the lines ran side by side, "
            "in one direction and in the order of their names"
        )
    # Names can be compared only between lines with the same `naming`.
    record = {"discovered": entries, "naming": naming}
    return replace(tracked, record=tracked.record | record, warnings=warnings)


def _with_unexplained(tracked: TrackedLine) -> TrackedLine:
    """Return a line with the strong reflectors that none of its interfaces follows."""
    zero_ns, period_ns = tracked.record["time_zero_ns"], tracked.geometry.period_ns
    entries = unexplained_record(tracked.reflectors, tracked.horizons, zero_ns, period_ns)
    warnings = [
        f"the site does not explain a strong reflector near {np.median(entry['time_ns']):.3g} ns, "
        f"from trace {entry['trace'][0]} to {entry['trace'][-1]}; check the figure"
        for entry in entries[:1]
    ]
    record = tracked.record | ({"unexplained": entries} if entries else {})
    return replace(tracked, record=record, warnings=(*tracked.warnings, *warnings))


def holes_by_name(survey: Survey, line: SurveyLine, tracked: TrackedLine) -> tuple[Hole, ...]:
    """Return the holes on a line of discovered horizons, numbered as those lie at each hole.

    A horizon that does not show at its hole is left out.
    """
    if not (placed := holes_near(survey, line)):
        return ()
    holes, stacks = list[Hole](), [*tracked.site.horizons, []]
    own = max(InterfaceNumbers(survey, line).stacks, key=len)
    for name, hole, trace, away_m in placed:
        stack, depths_m = stacks[tracked.horizons.pattern[trace]], {}
        for ref, depth_m in hole.depths_m:
            horizon = ref.horizon or dict(enumerate(own, 1)).get(ref.number or 0)
            if (label := survey.horizons.get(horizon or 0)) in stack:
                depths_m[stack.index(label) + 1] = depth_m
        holes += [Hole(name, trace, depths_m, away_m)] if depths_m else []
    return tuple(holes)
