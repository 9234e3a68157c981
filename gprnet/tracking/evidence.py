"""What any model says of a block of traces. Every later stage works from this alone.

A column is one trace, or a stack of close ones. Time runs in bins of half a period.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from gprnet.processing.intake import Block, Sampling
from gprnet.site import Site
from gprnet.support.units import Array
from gprnet.tracking.waveforms import Waveforms

# Above this probability of "unknown", neighbours must not lend a column their layers.
SURELY_NOISE = 0.95
# Below this probability, a network's fine time within a bin means nothing.
LEAST_SUPPORT = 0.01
# Where there is next to no probability, a bin's time is its centre.
_MIN_MASS = 1e-3


class Echoes(NamedTuple):
    """NN2's answer under one pattern. Arrays begin (columns, interfaces).

    `probability` goes on over the bins and one more state, "not seen"; `time_ns` refines each bin.
    `refractive_index` is that above the interface. The spreads are half-widths of 90 %
    intervals, in logarithms: of that index, and at most of the depth.
    """

    probability: Array
    time_ns: Array
    refractive_index: Array
    index_spread: Array
    depth_spread: Array


class Continuity(NamedTuple):
    """How a network's answers for neighbouring columns bear on each other.

    `weight` is what one column counts for. `wander` is how far an interface moves from one column
    to the next, in bins. `odds` is what an echo gains over "not seen" for lying on a track, and
    `fading` the chance that a column says "not seen" although the track runs on through it.
    `shared_error` is the chance that neighbours err alike, so that their agreement proves nothing.
    """

    weight: float
    wander: float
    odds: float
    fading: float
    shared_error: float


class TimeErrors(NamedTuple):
    """How far a model's probabilities and times can be trusted.

    Attributes:
        least_seen: The probability that an interface is there at all, for it to be given.
        least_found: And that it lies within a period of the stated time.
        least_absent: That a trace has no interface, for one with no row not to be `unknown`.
        found_line: Slope and intercept, in log odds, from the posterior to the second of these.
        absent_line: The same for the third.
        blurs_overlaps: Whether echoes that overlap need the adaptive transform to part them.
        whole_stretches: Whether an interface is shown by stretches, and not column by column.
        tail: What a time's interval leaves out at each end.
        untracked_line: What replaces `found_line` where no track has made the posterior surer.
        keeps_thickness: Whether interfaces must lie as far apart as the site's thinnest layers.
    """

    least_seen: float
    least_found: float
    least_absent: float
    found_line: tuple[float, float] = (1.0, 0.0)
    absent_line: tuple[float, float] = (1.0, 0.0)
    blurs_overlaps: bool = False
    whole_stretches: bool = False
    tail: float = 0.025
    untracked_line: tuple[float, float] = (1.0, 0.0)
    keeps_thickness: bool = False


class OnDemand(Mapping[int, Echoes]):
    """Echoes by pattern, each worked out when first asked for. Most patterns never are.

    Args:
        numbers: The patterns that can be asked about.
        read: Works one out.
    """

    def __init__(self, numbers: Iterable[int], compute: Callable[[int], Echoes]) -> None:
        self._numbers, self._compute = tuple(numbers), cache(compute)

    def __getitem__(self, number: int) -> Echoes:
        if number not in self._numbers:
            raise KeyError(number)
        return self._compute(number)

    def __iter__(self) -> Iterator[int]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


class SecondLook(NamedTuple):
    """Another reading of some `columns`. The rest is as in `Evidence`, for those alone."""

    columns: Array
    pattern: Array
    echoes: Mapping[int, Echoes]


@dataclass(frozen=True)
class Evidence:
    """Arrays begin with the columns. Times are after each column's own grid zero.

    Attributes:
        site: Whose patterns these are.
        sampling: How the traces were conditioned and stacked.
        block: The traces.
        waveforms: The columns, for the stages that follow a user's picks.
        pattern: NN1's probability of each of the site's patterns and, last, of none.
        echoes: NN2's answer, by the number of each pattern that it can be asked about.
        bin_ns: Each bin's time, (bins,).
        emission_ns: When the pulse left.
        air_ns: The two-way time down to the surface.
        surface_spread_ns: The half-width of the surface's 90 % interval.
        bad: Columns that have no say.
        continuity: How columns bear on each other. None for unrelated scans.
        errors: How far all this can be trusted.
        second_look: Other readings, of which the line may prefer some.
        known: Columns whose pattern the user has set.
        lobes_ns: For each taught horizon, how long after its echo's centre the user picks it.
            All times here are those of centres.
    """

    site: Site
    sampling: Sampling
    block: Block
    waveforms: Waveforms
    pattern: Array
    echoes: Mapping[int, Echoes]
    bin_ns: Array
    emission_ns: Array
    air_ns: Array
    surface_spread_ns: Array
    bad: Array
    continuity: Continuity | None
    errors: TimeErrors
    second_look: SecondLook | None = None
    known: Array | None = None
    lobes_ns: Mapping[int | str, float] = field(default_factory=dict)

    @property
    def interfaces(self) -> tuple[int, ...]:
        """How many each pattern has."""
        return tuple(pattern.interfaces for pattern in self.site.patterns)

    @property
    def is_noise(self) -> Array:
        """Columns that hold nothing to read."""
        return self.bad | (self.pattern[:, -1] > SURELY_NOISE)

    @property
    def lobe_table_ns(self) -> Array:
        """`lobes_ns` by pattern, with a last row for none, and by interface. NaN is untaught."""
        table = np.full((len(self.site.patterns) + 1, self.site.most_interfaces), np.nan)
        for horizon, lobe_ns in self.lobes_ns.items():
            indices = np.array(self.site.places(horizon))
            table[np.flatnonzero(indices >= 0), indices[indices >= 0]] = lobe_ns
        return table

    def is_taught(self, k: int) -> bool:
        """Whether a lesson speaks for that interface, counted from 0, in any pattern."""
        return bool(np.isfinite(self.lobe_table_ns[:, k]).any())

    @property
    def bin_width_ns(self) -> float:
        return float(self.bin_ns[1] - self.bin_ns[0])


def centroids(probability: Array, time: Array) -> Array:
    """The mean time over each bin and its two neighbours.

    Args:
        probability: It ends with the bins.
        time: Of each bin's centre.
    """
    padded = np.pad(probability, [(0, 0)] * (probability.ndim - 1) + [(1, 1)])
    before, after = padded[..., :-2], padded[..., 2:]
    offset = (after - before) / (before + probability + after + _MIN_MASS)
    return time.astype(np.float32) + offset * np.float32(time[1] - time[0])


def fill_gaps(values: Array, known: Array) -> Array:
    """Values interpolated where they are not known."""
    if known.all() or not known.any():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def stand_ins(bad: Array) -> Array:
    """For each column, itself or the next that is not `bad`; at the line's end, the last.

    Args:
        bad: The columns that have no say.
    """
    good = np.flatnonzero(~bad | bad.all())
    return good[np.searchsorted(good, np.arange(len(bad))).clip(max=len(good) - 1)]


def runs(labels: Array) -> list[slice]:
    """The stretches over which a label stays the same.

    Args:
        labels: One for each place.
    """
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [slice(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
