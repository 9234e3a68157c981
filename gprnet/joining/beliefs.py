"""A line's beliefs: each horizon's probability at some traces, on the survey's time axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.readout import blend_shared_error
from gprnet.tracking.terms import rebin
from gprnet.tracking.tracks import LinePosterior
from gprnet.tracking.waveforms import CLEAR_BRIGHTNESS

# The floors on the probability of a bin with a clear echo, and of one without. Neighbours can thus
# move a horizon to another echo of the line, but cannot draw it across a channel that has none.
ECHO_FLOOR, NO_ECHO_FLOOR = 0.01, 2e-5
# Spare bins at each end of the axis, for a line whose time zero is off.
_LEAD_BINS = 2 * BINS_PER_PERIOD


class SurveyAxis(NamedTuple):
    """An axis of two-way time below the surface, in bins of half the survey's median period."""

    bin_ns: float
    bins: int

    @classmethod
    def covering(cls, period_ns: float, window_ns: float) -> "SurveyAxis":
        """Return an axis that is long enough for a record of `window_ns`."""
        bin_ns = period_ns / BINS_PER_PERIOD
        return cls(bin_ns, int(window_ns / bin_ns) + 2 * _LEAD_BINS)

    def place(self, time_ns: Array) -> Array:
        """Convert times below the surface to fractional bin numbers."""
        return time_ns / self.bin_ns + _LEAD_BINS


def surface_ns(evidence: Evidence) -> Array:
    """Return the time of the ground surface in each column, on the evidence's grid."""
    return evidence.emission_ns + evidence.air_ns


def probability_floor(evidence: Evidence) -> Array:
    """Return a small probability to add to each time bin, so that other lines can favour it.

    The result is (columns, bins + 1), and is higher where this line has a clear echo.
    """
    clear = (evidence.waveforms.brightness / CLEAR_BRIGHTNESS).clip(0, 1) ** 2
    return np.pad(
        NO_ECHO_FLOOR + ECHO_FLOOR * clear, ((0, 0), (0, 1)), constant_values=NO_ECHO_FLOOR
    )


def horizon_beliefs(
    solution: LinePosterior, traces: Array, names: Sequence[str], axis: SurveyAxis
) -> Array:
    """Return the probability of each named horizon at some traces of a block, on `axis`.

    The result is (horizons, traces, bins + 1), the last for "not seen", and includes the effect of
    picks and holes. `traces` count from the block's start.
    """
    evidence, column = solution.evidence, traces // solution.evidence.sampling.stack
    pattern, floor = solution.pattern[column, :-1], probability_floor(evidence)[column]
    posteriors = [
        blend_shared_error(evidence, track, k)[column] for k, track in enumerate(solution.tracks)
    ]
    edges_ns = (np.arange(axis.bins + 1) - 0.5 - _LEAD_BINS) * axis.bin_ns
    edges_ns = edges_ns + surface_ns(evidence)[column, None] - evidence.bin_ns[0]
    beliefs = np.zeros((len(names), len(traces), axis.bins + 1), np.float32)
    for belief, name in zip(beliefs, names, strict=True):
        rank, mass = np.array(evidence.site.interface_indices(name)), np.zeros(floor[:, :-1].shape)
        pinned = np.zeros(len(traces), bool)
        for k, posterior in enumerate(posteriors):
            part = pattern @ (rank == k) / (pattern @ (np.array(evidence.interfaces) > k) + 1e-9)
            mass += part[:, None] * posterior[:, :-1]
            pinned |= solution.tracks[k].is_pinned[column] & (part > 0.5)
        belief[:, -1] = (1 - mass.sum(1)).clip(NO_ECHO_FLOOR)
        mass += np.where(pinned[:, None], NO_ECHO_FLOOR, floor[:, :-1])
        belief[:, :-1] = rebin(mass, edges_ns / evidence.bin_width_ns + 0.5)
    # A bad column gets a uniform belief.
    beliefs[:, evidence.bad[column]] = 1
    return beliefs / beliefs.sum(2, keepdims=True)
