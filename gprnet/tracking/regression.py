"""Estimate an interface's slope for the tracker, by the regression of Sullivan 5.2."""

from functools import cache

import numpy as np

from gprnet.support.units import Array
from gprnet.tracking.evidence import fill_gaps
from gprnet.tracking.hmm import MAX_STEP_BINS

# The number of nodes by degree. Sullivan fits four, but a quadratic needs more to be stable.
NODES = {1: 4, 2: 6}


@cache
def _extrapolation_weights(degree: int) -> Array:
    """Return weights that extrapolate a least-squares polynomial of `degree` one step back.

    Applied to values at x = 1, 2, ..., their two rows give the slope and the value at x = 0.
    """
    return np.linalg.pinv(np.vander(np.arange(1.0, NODES[degree] + 1), degree + 1))[-2:]


def regression(values: Array, degree: int) -> tuple[Array, Array]:
    """Extrapolate to each value from its neighbours on either side, by polynomial regression.

    Return the predicted values and slopes, each (2, positions): from before, then from after. A
    result is NaN where one of the neighbours (nodes) is missing. Degree 1 is Sullivan's model for
    flat interfaces, and degree 2 that for curved ones.

    >>> value, slope = regression(np.arange(9.0) ** 2, degree=2)
    >>> value[0, -1].round(6).item(), slope[0, -1].round(6).item()
    (64.0, 16.0)
    """
    weights, sides = _extrapolation_weights(degree), np.array([[-1], [1]])
    reach, count = NODES[degree], len(values)
    padded = np.pad(values, reach, constant_values=np.nan)
    starts = reach + sides * np.arange(1, NODES[degree] + 1)
    fits = np.array([weights @ [padded[i : i + count] for i in side] for side in starts])
    return fits[:, 1], fits[:, 0] * sides


def expected_slope(track: Array) -> Array:
    """Return the slope, in bins per column, of a track that is NaN where it is not seen.

    It is the mean of the fits of both degrees from both sides. Gaps are interpolated.
    """
    track = np.where(np.abs(np.diff(track, prepend=track[0])) > MAX_STEP_BINS, np.nan, track)
    slopes = np.vstack([regression(track, degree)[1] for degree in NODES])
    count = np.isfinite(slopes).sum(0)
    return fill_gaps(np.nansum(slopes, 0) / count.clip(1), np.isfinite(track) & (count > 0))
