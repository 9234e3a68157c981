"""Turning a line's named reflectors into numbered interfaces, to which its holes refer."""

from dataclasses import replace

import numpy as np

from gprnet.discovery.site import discovered_site
from gprnet.discovery.stacking import (
    NamedReflector,
    StackedHorizons,
    reconcile,
    stack_horizons,
    without_interface,
)
from gprnet.interpretation.tracked import TrackedLine
from gprnet.observations import Hole
from gprnet.processing.scaled_site import UNCONSTRAINED_PERMITTIVITY
from gprnet.store.holes import holes_near
from gprnet.store.horizons import InterfaceNumbers
from gprnet.store.survey import Survey, SurveyLine


def stack_line(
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
    hidden = {survey.horizons[horizon.id] for horizon in survey.kept if horizon.hidden}
    unused = [own for own in reflectors if own.name in hidden]
    reflectors = [own for own in reflectors if own.name not in hidden]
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
        *reconcile(reflectors + unused, tracks, names, period_ns, hidden),
        names,
        period_ns,
        span,
        most,
    )


def with_stacked(
    tracked: TrackedLine, stacked: StackedHorizons, survey: Survey, line: SurveyLine
) -> TrackedLine:
    """Return a line with its discovered horizons, in ground of one velocity."""
    errors = tracked.geometry.errors._replace(one_velocity=True)
    tracked = replace(
        tracked,
        site=discovered_site(stacked.stacks, tracked.site.radar, line.group.permittivity),
        horizons=stacked.horizons,
        geometry=tracked.geometry._replace(errors=errors, horizon=stacked.label),
    )
    return replace(tracked, warnings=(*tracked.warnings, *holes_by_name(survey, line, tracked)[1]))


def holes_by_name(
    survey: Survey, line: SurveyLine, tracked: TrackedLine
) -> tuple[tuple[Hole, ...], list[str]]:
    """Return the holes on a line of discovered horizons, numbered as those lie at each hole.

    Also return a warning for each depth that is left out, as its horizon does not show there.
    """
    if not (placed := holes_near(survey, line)):
        return (), []
    holes, warnings, stacks = [], [], [*tracked.site.horizons, []]
    by_number = dict(enumerate(InterfaceNumbers(survey, line).stacks[-1], 1))
    for name, hole, trace, away_m in placed:
        stack, depths_m = stacks[tracked.horizons.pattern[trace]], {}
        for ref, depth_m in hole.depths_m:
            horizon = ref.horizon or by_number.get(ref.number or 0)
            if (label := survey.horizons.get(horizon or 0, f"interface {ref.number}")) in stack:
                depths_m[stack.index(label) + 1] = depth_m
            else:
                warnings.append(f"{name}: '{label}' does not show at trace {trace} to be tied")
        holes += [Hole(name, trace, depths_m, away_m)] if depths_m else []
    return tuple(holes), warnings
