"""Matching of reflectors between lines that cross or run side by side."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gprnet.discovery.reflectors import TracedReflector
from gprnet.joining.links import link_nodes
from gprnet.support.units import LIGHT_M_NS, Array

# Lines are compared at points this far apart, and up to the second distance from each other, in
# wavelengths in air. A comparison counts half at the third distance.
NODE_WAVELENGTHS, REACH_WAVELENGTHS, HALF_WEIGHT_WAVELENGTHS = 0.5, 12.0, 1.0
# Two echoes agree within this many periods at a crossing, and within the second number at most.
# In between, the limit grows with their distance, by the third number for each wavelength.
CROSSING_PERIODS, MAX_PERIODS, PERIODS_PER_WAVELENGTH = 0.75, 1.5, 0.15
# Reflectors match if this fraction of their comparisons agree, and may match from the second.
MATCHING_FRACTION, DOUBTFUL_FRACTION = 0.7, 0.4
# The agreeing comparisons must weigh at least as much as one at a crossing.
MIN_AGREEMENT = 1.0
# Two reflectors of a line are different horizons if they overlap by this much of the shorter.
MAX_OVERLAP = 0.2
_MAX_NODES_PER_LINE = 2000

# A reflector of a survey: the index of its line, and its index on that line.
Member = tuple[int, int]


class PlacedReflectors(NamedTuple):
    """A line's reflectors, with its traces' (x, y) `place_m` if it can be compared with others."""

    reflectors: Sequence[TracedReflector]
    zero_ns: float
    period_ns: float
    place_m: Array | None


class Matches(NamedTuple):
    """The members of each horizon, and the pairs of horizons, by index, that may be the same."""

    horizons: list[list[Member]]
    doubtful: list[tuple[int, int]]


def match_reflectors(lines: Sequence[PlacedReflectors]) -> Matches:
    """Group the reflectors of several lines into horizons, with the best supported first."""
    members = [(n, m) for n, line in enumerate(lines) for m in range(len(line.reflectors))]
    groups, votes = {n: [member] for n, member in enumerate(members)}, _compare(lines)
    refused = set[tuple[int, int]]()

    def pairs(fraction: float) -> list[tuple[float, int, int]]:
        """Return the pairs of groups that agree in that fraction, with their net agreement."""
        return [
            (2 * agreeing - compared, a, b)
            for a, others in votes.items()
            for b, (agreeing, compared) in others.items()
            if a < b and agreeing >= max(MIN_AGREEMENT, fraction * compared)
        ]

    while candidates := [pair for pair in pairs(MATCHING_FRACTION) if pair[1:] not in refused]:
        # A group's votes change when it grows, so it takes part once in each round.
        changed = set[int]()
        for _, a, b in sorted(candidates, reverse=True):
            if not changed & {a, b}:
                if overlap(lines, groups[a], groups[b]):
                    refused.add((a, b))
                    continue
                groups[a] += groups.pop(b)
                for other, counts in votes.pop(b).items():
                    del votes[other][b]
                    if other != a:
                        votes[a][other] = votes[other][a] = votes[a].get(other, 0) + counts
            changed |= {a, b}
    order = sorted(groups, key=lambda a: -sum(lines[n].reflectors[m].weight for n, m in groups[a]))
    rank = {group: number for number, group in enumerate(order)}
    doubtful = [
        (min(rank[a], rank[b]), max(rank[a], rank[b]))
        for _, a, b in sorted(pairs(DOUBTFUL_FRACTION), reverse=True)
        if not overlap(lines, groups[a], groups[b])
    ]
    return Matches([sorted(groups[a]) for a in order], doubtful)


def overlap(lines: Sequence[PlacedReflectors], first: list[Member], second: list[Member]) -> bool:
    """Return whether two horizons lie one above the other on any line."""
    on_line = defaultdict(list)
    for n, m in first:
        on_line[n].append(lines[n].reflectors[m])
    for n, m in second:
        for a, b in ((other, lines[n].reflectors[m]) for other in on_line[n]):
            shared = np.arange(max(a.first, b.first), min(a.rows.stop, b.rows.stop))
            count = np.isfinite(a.time_at(shared) + b.time_at(shared)).sum()
            if count > MAX_OVERLAP * min(np.isfinite(part.time_ns).sum() for part in (a, b)):
                return True
    return False


def _compare(lines: Sequence[PlacedReflectors]) -> dict[int, dict[int, Array]]:
    """Return the weights of the agreeing and of all comparisons for each pair of reflectors.

    Reflectors are numbered through the survey, line after line.
    """
    votes = defaultdict[int, dict[int, Array]](dict)
    placed = [
        n
        for n, line in enumerate(lines)
        if line.reflectors and line.place_m is not None and np.isfinite(line.place_m).all(1).any()
    ]
    if len(placed) < 2:
        return votes
    period_ns = float(np.median([lines[n].period_ns for n in placed]))
    wavelength_m, starts = (
        LIGHT_M_NS * period_ns,
        np.cumsum([0, *(len(n.reflectors) for n in lines)]),
    )
    place_m, number, time_ns = zip(
        *(_nodes(lines[n], starts[n], wavelength_m) for n in placed), strict=True
    )
    line, width = np.repeat(placed, [*map(len, place_m)]), max(part.shape[1] for part in number)
    numbers, times = (
        np.concatenate(
            [np.pad(a, ((0, 0), (0, width - a.shape[1])), constant_values=fill) for a in parts]
        )
        for parts, fill in ((number, 0), (time_ns, np.nan))
    )
    links = link_nodes(np.concatenate(place_m), line, REACH_WAVELENGTHS * wavelength_m)
    apart = np.abs(times[links.node, :, None] - times[links.source, None]) / period_ns
    link, a, b = np.nonzero(np.isfinite(apart))
    apart, distance = np.nan_to_num(apart, nan=np.inf), links.distance_m[link] / wavelength_m
    limit = np.minimum(CROSSING_PERIODS + PERIODS_PER_WAVELENGTH * distance, MAX_PERIODS)
    is_nearest = (apart.argmin(2)[link, a] == b) & (apart.argmin(1)[link, b] == a)
    weight = 1 / (1 + (distance / HALF_WEIGHT_WAVELENGTHS) ** 2)
    ends = np.sort([numbers[links.node[link], a], numbers[links.source[link], b]], 0)
    pairs, pair = np.unique(ends[0] * starts[-1] + ends[1], return_inverse=True)
    agrees = is_nearest & (apart[link, a, b] <= limit)
    counts = np.c_[np.bincount(pair, weight * agrees), np.bincount(pair, weight)]
    for key, count in zip(pairs.tolist(), counts, strict=True):
        first, second = divmod(key, int(starts[-1]))
        votes[first][second] = votes[second][first] = count
    return votes


def _nodes(line: PlacedReflectors, start: int, wavelength_m: float) -> tuple[Array, Array, Array]:
    """Return evenly spaced points of a line, with the numbers and times of the reflectors there.

    The last two are (points, reflectors under a point). The line's numbers begin at `start`.
    """
    assert line.place_m is not None
    known = np.flatnonzero(np.isfinite(line.place_m).all(1))
    along_m = np.r_[0, np.linalg.norm(np.diff(line.place_m[known], axis=0), axis=1).cumsum()]
    count = np.clip(along_m[-1] / (NODE_WAVELENGTHS * wavelength_m), 2, _MAX_NODES_PER_LINE)
    index = np.searchsorted(along_m, np.linspace(0, along_m[-1], int(count)))
    traces = known[index.clip(max=len(known) - 1)]
    time_ns = np.transpose([reflector.time_at(traces) for reflector in line.reflectors])
    order = np.argsort(time_ns, 1)[:, : max(np.isfinite(time_ns).sum(1).max(), 1)]
    return line.place_m[traces], start + order, np.take_along_axis(time_ns, order, 1) - line.zero_ns
