"""Estimate an interface's slope for the tracker, by the regression of Sullivan 5.2."""

from functools import cache

import numpy as np

from gprnet.support.units import Array
from gprnet.tracking.evidence import fill_gaps
from gprnet.tracking.hmm import MAX_STEP_BINS

# The number of nodes by degree. Sullivan fits four, but a quadratic needs more to be stable.
NODES = {1: 4, 2: 6}


@cache
def _slope_weights(degree: int) -> Array:
    """Return the weights on values at x = 1, 2, ... that give their polynomial's slope at x = 0."""
    return np.linalg.pinv(np.vander(np.arange(1.0, NODES[degree] + 1), degree + 1))[-2]


def regression_slopes(values: Array, degree: int) -> Array:
    """Return the slope at each position of the polynomials through its neighbours on either side.

    The result is (2, positions): from before, then from after. It is NaN where one of the
    neighbours (nodes) is missing. Degree 1 is Sullivan's model for flat interfaces, and degree 2
    that for curved ones.

    >>> regression_slopes(np.arange(9.0) ** 2, degree=2)[0, -1].round(6).item()
    16.0
    """
    weights, sides = _slope_weights(degree), np.array([[-1], [1]])
    reach, count = NODES[degree], len(values)
    padded = np.pad(values, reach, constant_values=np.nan)
    starts = reach + sides * np.arange(1, reach + 1)
    return sides * [weights @ [padded[i : i + count] for i in side] for side in starts]


def expected_slope(track: Array) -> Array:
    """Return the slope, in bins per column, of a track that is NaN where it is not seen.

    It is the mean of the fits of both degrees from both sides. Gaps are interpolated.
    """
    track = np.where(np.abs(np.diff(track, prepend=track[0])) > MAX_STEP_BINS, np.nan, track)
    slopes = np.vstack([regression_slopes(track, degree) for degree in NODES])
    count = np.isfinite(slopes).sum(0)
    return fill_gaps(np.nansum(slopes, 0) / count.clip(1), np.isfinite(track) & (count > 0))
