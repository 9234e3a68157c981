"""Following one interface along a line: a best path through NN2's candidates, checked by
Sullivan's regression (5.2). Times are in samples."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from gprnet.processing.grid import SAMPLES_PER_PERIOD
from gprnet.profiling.paths import shortfall
from gprnet.support.units import Array

_BIN = SAMPLES_PER_PERIOD / 2
_STEP_COST, _JUMP_COST, _LEAST_PROBABILITY = 1.0, 8.0, 0.005
# In log likelihood: a path this close to the best is not ruled out.
_RIVAL_SHORTFALL = 3.0
# The report fits four nodes; a quadratic needs more to be steady.
_NODES = {1: 4, 2: 6}
TOLERANCE = 0.3 * SAMPLES_PER_PERIOD


@cache
def _extrapolator(degree: int) -> Array:
    """Least-squares weights that predict a value from its nodes at 1, 2, ... to one side."""
    return np.linalg.pinv(np.vander(np.arange(1.0, _NODES[degree] + 1), degree + 1))[-1]


def regression(values: Array, degree: int, stride: int = 1) -> Array:
    """(2, positions): each value as predicted from nodes before it, and from nodes after it.

    Degree 1 is the report's model for flat interfaces and 2 that for curved ones. Nodes lie
    `stride` apart. The prediction is NaN where a node is missing.

    >>> regression(np.arange(9.0) ** 2, degree=2)[0, -1].round(6).item()
    64.0
    """
    weights = _extrapolator(degree)
    reach, count = stride * len(weights), len(values)
    padded = np.pad(values, reach, constant_values=np.nan)
    starts = reach + stride * np.outer([-1, 1], np.arange(1, len(weights) + 1))
    return np.array(
        [weights @ [padded[start : start + count] for start in side] for side in starts]
    )


@dataclass(frozen=True)
class Track:
    """`expected` is where the line puts the interface, and `times` the candidate there.

    Where no candidate is near, `support` is zero and `times` is `expected`. `rivals` are the
    earliest and the latest candidate that the line does not rule out, (2, scans).
    """

    times: Array
    support: Array
    expected: Array
    rivals: Array


def nearest(
    times: Array, probabilities: Array, expected: Array, reach: Array | float
) -> tuple[Array, Array]:
    """Each scan's likeliest candidate within reach of the expected time, and its probability."""
    near = probabilities * (np.abs(times - expected[:, None]) <= np.reshape(reach, (-1, 1)))
    rows, best = np.arange(len(times)), near.argmax(1)
    support = np.where(near[rows, best] > _LEAST_PROBABILITY, near[rows, best], 0)
    return np.where(support > 0, times[rows, best], expected), support


def fill_gaps(values: Array, known: Array) -> Array:
    """Values interpolated where they are not known."""
    if known.all() or not known.any():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def track(times: Array, probabilities: Array, above: Array, weight: float, samples: int) -> Track:
    """`times` and `probabilities` are (scans, candidates); `above` is the interface before.

    `weight` is what one scan counts for: less than one where neighbours see the same ground.
    """
    probabilities = probabilities * (times > above[:, None])
    count, bins = len(times), int(samples / _BIN) + 2
    position = (times / _BIN).clip(0, bins - 1.001)
    cell = position.astype(int) + bins * np.arange(count)[:, None]
    # A candidate counts in full in its nearest bin, and in part in the next.
    lower, upper = (
        np.minimum(1, 2 * share) * probabilities for share in (1 - position % 1, position % 1)
    )
    mass = np.bincount(
        np.r_[cell.ravel(), cell.ravel() + 1], np.r_[lower.ravel(), upper.ravel()], count * bins
    )
    # The surer a scan is of its best candidate, the more it costs to pass all of them by.
    floor = 1e-4 + 0.03 * (1 - probabilities.max(1, keepdims=True)).clip(0, 1)
    evidence = weight * np.log((mass.reshape(count, bins) + floor).astype(np.float32))
    behind = shortfall(evidence, _STEP_COST, _JUMP_COST)
    path = behind.argmin(1) * _BIN
    chosen, support = nearest(times, probabilities, path, 1.25 * _BIN)
    chosen = fill_gaps(chosen, support > 0)

    # A pick stands if either model predicts it from either side; so a step or a bend survives.
    stride = max(1, round(0.15 / weight))
    predictions = np.vstack([regression(chosen, degree, stride) for degree in _NODES])
    miss = np.abs(predictions - chosen)
    sides_agree = np.abs(predictions[0] - predictions[1]) < TOLERANCE
    stray = sides_agree & ~(miss <= TOLERANCE).any(0)
    # Where NN2 is in doubt, a detour narrower than the radar can resolve is clutter.
    width = 2 * round(2 / weight) + 1
    trend = median_filter(chosen, min(width, count | 1), mode="nearest")
    stray |= (np.abs(chosen - trend) > TOLERANCE) & (uniform_filter1d(support, width) < 0.75)
    expected = fill_gaps(chosen, (support > 0) & ~stray)
    chosen, support = nearest(times, probabilities, expected, TOLERANCE)
    viable = np.take_along_axis(behind, position.round().astype(int), 1) < _RIVAL_SHORTFALL
    rivals = np.where(viable & (probabilities > 0.05), times, chosen[:, None])
    return Track(chosen, support, expected, np.array([rivals.min(1), rivals.max(1)]))
