"""Naming of a survey's matched reflectors, by rank or after the user's horizons."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from gprnet.discovery.matching import Matches, Member, PlacedReflectors, overlap
from gprnet.discovery.reflectors import TracedReflector, nearest_reflector
from gprnet.support.units import Array
from gprnet.tracking.constraints.picks import TIED_PERIODS

# A track claims a reflector if they lie on one echo under this fraction of the traces that both
# have, and under at least the second fraction of the shorter one's.
CLAIMING_FRACTION, MIN_SHARED_FRACTION = 0.6, 0.3


class UserHorizon(NamedTuple):
    """A horizon that the user has kept or picked.

    Attributes:
        anchors: Points of it, each a line's index, a trace and a record time.
        tracks: Its record times from the tracker by trace, NaN where none, by the line's index.
    """

    name: str
    anchors: Sequence[tuple[int, int, float]]
    tracks: Mapping[int, Array]


def name_reflectors(
    lines: Sequence[PlacedReflectors],
    matches: Matches,
    horizons: Sequence[UserHorizon],
    taken: set[str],
    numbers: Iterator[int],
) -> dict[Member, str]:
    """Return each reflector's name: that of one of the user's `horizons`, or else H1, H2, ...

    Every matched horizon takes the next of `numbers`, even if the user has named it. So naming one
    horizon does not rename the others. A name that is `taken` gets a suffix.
    """
    names = dict[Member, str]()
    for horizon in horizons:
        for n, trace, time_ns in horizon.anchors:
            m = nearest_reflector(lines[n].reflectors, trace, time_ns, lines[n].period_ns)
            if m is not None:
                names.setdefault((n, m), horizon.name)
    for members in matches.horizons:
        votes = Counter(names[member] for member in members if member in names)
        name = votes.most_common(1)[0][0] if votes else _claim(lines, members, horizons, names)
        if (automatic := f"H{next(numbers)}").casefold() in taken and not name:
            automatic = next(
                f"{automatic}.{n}" for n in count(2) if f"{automatic}.{n}".casefold() not in taken
            )
        names = dict.fromkeys(members, name or automatic) | names
    return names


def _claim(
    lines: Sequence[PlacedReflectors],
    members: list[Member],
    horizons: Sequence[UserHorizon],
    names: Mapping[Member, str],
) -> str:
    """Return the name of the user's horizon whose tracks follow these reflectors, or ""."""
    for horizon in horizons:
        counts = [
            _agreement(lines[n].reflectors[m], horizon.tracks[n], lines[n].period_ns)
            for n, m in members
            if n in horizon.tracks
        ]
        agreeing, shared, shorter = np.reshape(counts, (-1, 3)).sum(0)
        if agreeing > max(CLAIMING_FRACTION * shared, MIN_SHARED_FRACTION * shorter):
            named = [member for member, name in names.items() if name == horizon.name]
            if not overlap(lines, named, members):
                return horizon.name
    return ""


def _agreement(
    reflector: TracedReflector, track_ns: Array, period_ns: float
) -> tuple[int, int, int]:
    """Count the traces at which a reflector and a track agree, both show, and the shorter shows."""
    apart_ns = np.abs(reflector.time_ns - track_ns[reflector.rows])
    shorter = min(np.isfinite(reflector.time_ns).sum(), np.isfinite(track_ns).sum())
    return (apart_ns <= TIED_PERIODS * period_ns).sum(), np.isfinite(apart_ns).sum(), shorter
