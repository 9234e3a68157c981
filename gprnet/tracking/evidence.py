"""A model's output for a block of traces. Every later stage works from this alone.

A column is one trace, or a stack of close ones. Time runs in bins of half a period.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from gprnet.processing.calibration import Block, Sampling
from gprnet.site import Site
from gprnet.support.units import Array
from gprnet.tracking.waveforms import Waveforms

# Above this probability of "unknown", a column is noise and takes no layers from its neighbours.
NOISE_THRESHOLD = 0.95
# Below this probability, a network's refined time within a bin is meaningless.
MIN_SUPPORT = 0.01
# Keeps a bin's centroid at its centre where there is almost no probability.
_MIN_MASS = 1e-3


class Echoes(NamedTuple):
    """NN2's output under one pattern. Every array's first axes are (columns, interfaces).

    `probability` has a last axis of the bins and "not seen". `time_ns` is the refined time in each
    bin, or None where that is the probability's centroid. `refractive_index` is that of the layer
    above the interface. The spreads are half-widths of 90 % intervals, in logarithms: one of that
    index, and an upper bound for the depth.
    """

    probability: Array
    time_ns: Array | None
    refractive_index: Array
    index_spread: Array
    depth_spread: Array

    def refined_ns(self, bin_ns: Array, index: tuple = ()) -> Array:
        """Return a new array of each bin's refined time, at an `index` of the first axes."""
        if self.time_ns is None:
            return bin_centroids(self.probability[index][..., :-1], bin_ns)
        return self.time_ns[index].copy()


class Continuity(NamedTuple):
    """The tracker's model of how a network's outputs for neighbouring columns are related.

    Attributes:
        weight: The exponent on one column's likelihood. Independent columns have 1.
        wander: The standard deviation of an interface's step between columns, in bins.
        odds: The factor by which an echo on a track is favoured over "not seen".
        fading: The probability that the network outputs "not seen" although the track continues.
        shared_error: The probability that neighbouring columns make the same error.
        follows_dips: Whether a track follows the local dip of the waveforms, where it is coherent.
    """

    weight: float
    wander: float
    odds: float
    fading: float
    shared_error: float
    follows_dips: bool = False


class TimeErrorModel(NamedTuple):
    """A model's thresholds and calibration for reporting interface times.

    Attributes:
        min_seen: An interface is shown only if it is present with this probability.
        min_found: It must also lie within a period of the stated time with this probability.
        min_absent: An empty trace is `unknown` unless "no interface" has this probability.
        found_scaling: Slope and intercept, in log odds, that calibrate the "found" probability.
        absent_scaling: The same for the probability of "no interface".
        blurs_overlaps: Whether the adaptive transform is needed to separate overlapping echoes.
        whole_stretches: Whether an interface is shown by stretches, and not column by column.
        tail: The probability that a time's interval leaves out at each end.
        untracked_scaling: Replaces `found_scaling` where columns are not tracked.
        keeps_thickness: Whether interfaces must lie as far apart as the site's thinnest layers.
        stated_scaling: Rescales the "found" probability once it is decided what to show.
    """

    min_seen: float
    min_found: float
    min_absent: float
    found_scaling: tuple[float, float] = (1.0, 0.0)
    absent_scaling: tuple[float, float] = (1.0, 0.0)
    blurs_overlaps: bool = False
    whole_stretches: bool = False
    tail: float = 0.025
    untracked_scaling: tuple[float, float] = (1.0, 0.0)
    keeps_thickness: bool = False
    stated_scaling: tuple[float, float] | None = None


class LazyEchoes(Mapping[int, Echoes]):
    """A mapping from pattern number to `Echoes` that calls `compute` on first access.

    Its keys are `numbers`. It is lazy because most patterns are never needed.
    """

    def __init__(self, numbers: Iterable[int], compute: Callable[[int], Echoes]) -> None:
        """Map each pattern number in `numbers` to `compute(number)`, cached on first access."""
        self._numbers, self._compute = tuple(numbers), cache(compute)

    def __getitem__(self, number: int) -> Echoes:
        """Return NN2's output for pattern `number`, computing it on first access."""
        if number not in self._numbers:
            raise KeyError(number)
        return self._compute(number)

    def __iter__(self) -> Iterator[int]:
        """Iterate over the pattern numbers, without computing any echoes."""
        return iter(self._numbers)

    def __len__(self) -> int:
        """Return the number of patterns."""
        return len(self._numbers)


class SecondPrediction(NamedTuple):
    """A second prediction for some `columns`, with `pattern` and `echoes` as in `Evidence`."""

    columns: Array
    pattern: Array
    echoes: Mapping[int, Echoes]


@dataclass(frozen=True)
class Evidence:
    """A model's output for one block. Arrays are by column, with times from its grid's zero.

    Attributes:
        site: The site that defines the patterns.
        sampling: How the traces were conditioned and stacked.
        block: The conditioned traces.
        waveforms: The stacked columns, for the stages that follow dips and a user's picks.
        pattern: NN1's probability of each of the site's patterns and, last, of none.
        echoes: NN2's output, by the number of each pattern that it can predict.
        bin_ns: The time of each bin's centre, (bins,).
        emission_ns: The time at which the pulse left the antenna.
        air_ns: The two-way time down to the surface.
        surface_spread_ns: The half-width of the surface time's 90 % interval.
        bad: A mask of the dead or inconsistent columns, which the tracker ignores.
        continuity: How neighbouring columns are related, or None for unrelated scans.
        errors: The model's thresholds and calibration.
        second_prediction: Another prediction of some columns, used where it fits the tracks better.
        known: A mask of the columns whose pattern the user has set.
        lobes_ns: For each horizon that was learned from picks, how long after its echo's centre
            the user picks it. All other times here are those of echo centres.
        taught: The horizons to which a pick model has added its term.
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
    errors: TimeErrorModel
    second_prediction: SecondPrediction | None = None
    known: Array | None = None
    lobes_ns: Mapping[int | str, float] = field(default_factory=dict)
    taught: tuple[int | str, ...] = ()

    @property
    def interfaces(self) -> tuple[int, ...]:
        """The number of interfaces in each pattern."""
        return tuple(pattern.interfaces for pattern in self.site.patterns)

    @property
    def is_noise(self) -> Array:
        """A mask of the columns that are bad, or almost certainly match no pattern."""
        return self.bad | (self.pattern[:, -1] > NOISE_THRESHOLD)

    @property
    def lobe_table_ns(self) -> Array:
        """How long after its echo's centre the user picks each interface, or NaN if unknown.

        The table is (patterns + 1, interfaces), and its last row is for the unknown pattern.
        """
        table = np.full((len(self.site.patterns) + 1, self.site.max_interfaces), np.nan)
        for horizon, lobe_ns in self.lobes_ns.items():
            indices = np.array(self.site.interface_indices(horizon))
            table[np.flatnonzero(indices >= 0), indices[indices >= 0]] = lobe_ns
        return table

    def is_taught(self, k: int) -> bool:
        """Return whether a model trained on the user's picks covers interface `k` (from 0)."""
        return any(k in self.site.interface_indices(horizon) for horizon in self.taught)

    @property
    def bin_width_ns(self) -> float:
        return float(self.bin_ns[1] - self.bin_ns[0])


def bin_centroids(probability: Array, time: Array) -> Array:
    """Return the probability-weighted mean time over each bin and its two neighbours.

    The last axis of `probability` runs over the bins, whose centres lie at `time`.
    """
    padded = np.pad(probability, [(0, 0)] * (probability.ndim - 1) + [(1, 1)])
    before, after = padded[..., :-2], padded[..., 2:]
    offset = (after - before) / (before + probability + after + _MIN_MASS)
    return time.astype(np.float32) + offset * np.float32(time[1] - time[0])


def fill_gaps(values: Array, known: Array) -> Array:
    """Return the values, linearly interpolated wherever the mask `known` is false."""
    if known.all() or not known.any():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def good_columns(bad: Array) -> Array:
    """Return the index of a stand-in for each column: itself, or the next that is not `bad`.

    Bad columns at the end take the last good one.
    """
    good = np.flatnonzero(~bad | bad.all())
    return good[np.searchsorted(good, np.arange(len(bad))).clip(max=len(good) - 1)]


def runs(labels: Array) -> list[slice]:
    """Return a slice for each run of equal consecutive labels."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [slice(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
