"""The report's regression (Sullivan 5.2), as the tracker's model of an interface's slope."""

from functools import cache

import numpy as np

from gprnet.support.units import Array
from gprnet.tracking.chains import REACH
from gprnet.tracking.evidence import fill_gaps

# By degree. The report fits four nodes; a quadratic needs more to be steady.
NODES = {1: 4, 2: 6}
# In bins: a model that misses the track by this much counts for little.
MISS = 0.6
# The trust that a level track keeps against the models.
DOUBT = 0.1


@cache
def _extrapolation_weights(degree: int) -> Array:
    """Least-squares weights that give (slope, value) from nodes at 1, 2, ... to one side."""
    return np.linalg.pinv(np.vander(np.arange(1.0, NODES[degree] + 1), degree + 1))[-2:]


def regression(values: Array, degree: int, stride: int = 1) -> tuple[Array, Array]:
    """Each value and its slope, (2, positions): from the nodes before it, and from those after.

    Degree 1 is the report's model for flat interfaces and 2 that for curved ones. Nodes lie
    `stride` apart. The prediction is NaN where a node is missing.

    >>> value, slope = regression(np.arange(9.0) ** 2, degree=2)
    >>> value[0, -1].round(6).item(), slope[0, -1].round(6).item()
    (64.0, 16.0)
    """
    weights, sides = _extrapolation_weights(degree), np.array([[-1], [1]])
    reach, count = stride * NODES[degree], len(values)
    padded = np.pad(values, reach, constant_values=np.nan)
    starts = reach + stride * sides * np.arange(1, NODES[degree] + 1)
    fits = np.array([weights @ [padded[i : i + count] for i in side] for side in starts])
    return fits[:, 1], fits[:, 0] * sides / stride


def expected_slope(track: Array, stride: int) -> Array:
    """In bins a column, for a `track` that is NaN where unseen. A model that predicts the track
    well counts most, so that the far side of a bend is ignored. Gaps are interpolated."""
    track = np.where(np.abs(np.diff(track, prepend=track[0])) > REACH, np.nan, track)
    fits = [regression(track, degree, stride) for degree in NODES]
    value, slope = (np.vstack(part) for part in zip(*fits, strict=True))
    weight = np.nan_to_num(1 / (1 + ((value - track) / MISS) ** 4))
    total = weight.sum(0)
    return fill_gaps((weight * np.nan_to_num(slope)).sum(0) / (total + DOUBT), total > DOUBT)
