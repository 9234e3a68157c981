"""Choosing and ordering the discovered horizons that matter, for maps and the proposed site."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from gprnet.discovery.proposal import propose_site
from gprnet.interpretation.layers import Layers
from gprnet.site import Site
from gprnet.store.survey import Survey

# Until the user keeps some, the main horizons are those under this fraction of all traces, up to
# this number.
MAIN_SHARE, MAX_MAIN_HORIZONS = 0.2, 8


def main_horizons(profiles: Sequence[Layers]) -> list[str]:
    """Return the kept horizons that some line shows, or else the most extensive, from the top."""
    entries = [entry for profile in profiles for entry in profile.record.get("discovered", ())]
    traces = Counter[str]()
    for entry in entries:
        traces[entry["name"]] += entry["traces"]
    total = sum(profile.line.traces for profile in profiles if "discovered" in profile.record)
    names = {entry["name"] for entry in entries if entry["kept"]} or {
        name for name, count in traces.most_common(MAX_MAIN_HORIZONS) if count >= MAIN_SHARE * total
    }
    return top_down(names, profiles)


def top_down(names: Collection[str], profiles: Sequence[Layers]) -> list[str]:
    """Return the `names` that the lines show, each after those that lie above it, then by time."""
    times_ns, above = dict[str, list[float]](), Counter[tuple[str, str]]()
    for profile in profiles:
        for entry in profile.record.get("discovered", ()):
            if entry["name"] in names:
                times_ns.setdefault(entry["name"], []).append(entry["time_ns"])
        for stack in profile.record["horizons"].values():
            above.update(combinations([name for name in stack if name in names], 2))
    rest, ordered = sorted(times_ns, key=lambda name: np.median(times_ns[name])), []
    while rest:
        ordered.append(min(rest, key=lambda b: sum(above[a, b] > above[b, a] for a in rest)))
        rest.remove(ordered[-1])
    return ordered


def kept_order(survey: Survey, names: Sequence[str], profiles: Sequence[Layers]) -> list[str]:
    """Return `names` and the horizons that the survey stores, from the top down."""
    ordered = top_down({*names, *survey.horizons.values()}, profiles)
    # Lines that are not solved yet may lack a horizon, which then keeps its place.
    for place, name in enumerate([*(survey.horizons[h.id] for h in survey.kept), *names]):
        ordered[place:place] = [name] * (name not in ordered)
    return ordered


def _matched_lines(profiles: Sequence[Layers]) -> list[Layers]:
    """Return the longest set of lines that shared horizons link.

    Other lines may show the same ground under other names, which would double its layers.
    """
    sets = list[tuple[set[str], list[Layers]]]()
    for profile in profiles:
        names, members = {entry["name"] for entry in profile.record["discovered"]}, [profile]
        for linked in [own for own in sets if own[0] & names]:
            sets = [own for own in sets if own is not linked]
            names, members = names | linked[0], linked[1] + members
        sets += [(names, members)] if names else []
    lines = (members for _, members in sets)
    return max(lines, key=lambda members: sum(p.line.traces for p in members), default=[])


def proposed_site(profiles: Sequence[Layers]) -> Site | None:
    """Return a site that describes the lines' main discovered horizons, if they have any."""
    profiles = _matched_lines([profile for profile in profiles if "discovered" in profile.record])
    if not (names := main_horizons(profiles)):
        return None
    times_ns = {
        name: np.concatenate([p.site.horizon_values(name, p.pattern, p.time_ns) for p in profiles])
        for name in names
    }
    longest = max(profiles, key=lambda profile: profile.site.radar.window_ns)
    return propose_site(times_ns, longest.site.radar, longest.record["settings"]["permittivity"])
