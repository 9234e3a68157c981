"""What the survey itself says of how its lines differ: by their time zeros, and with distance."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median as median_by_label

from gprnet.joining.links import Links
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.support.units import MEDIAN_OVER_SIGMA, Array
from gprnet.tracking.pins import within_a_period

# A node is sure if it has this much within a period of its peak.
MIN_PEAK_MASS = 0.6
# In bins: no line's time zero is further off, and so many links are needed to move it half way.
MAX_ZERO_ERROR, ZERO_LINKS = 3.0, 10
_ZERO_ROUNDS = 6
# The spread is measured for so many classes of distance, each of at least so many sure links.
DISTANCE_CLASSES, MIN_CLASS_LINKS = 4, 20
# Until it can be: the spread in bins at no distance, and at the links' whole reach.
DEFAULT_SPREAD = 1.0, 8.0


class Spread(NamedTuple):
    """How far a horizon's times differ, in `bins`, between nodes so far apart.

    At the shortest distance it holds the errors of the positions and of the picks.
    """

    distance_m: Array
    bins: Array


def sure_peaks(beliefs: Array) -> Array:
    """Each node's bin, with a fraction; NaN unless it is sure.

    Args:
        beliefs: (nodes, bins + 1).
    """
    near, rows = within_a_period(beliefs[:, :-1]), np.arange(len(beliefs))
    peak = (beliefs[:, :-1] * near).argmax(1)
    around = (peak[:, None] + np.arange(-1, 2)).clip(0, near.shape[1] - 1)
    mass = beliefs[rows[:, None], around] + 1e-12
    return np.where(near[rows, peak] > MIN_PEAK_MASS, (mass * around).sum(1) / mass.sum(1), np.nan)


def zero_errors(peaks: Array, line: Array, links: Links) -> Array:
    """How many bins later each line's horizons lie than its neighbours', all alike.

    Args:
        peaks: From `sure_peaks`, (horizons, nodes).
        line: Each node's.
        links: Between the nodes.
    """
    delay, lines = np.zeros(line.max() + 1), np.tile(line[links.node], len(peaks))
    for _ in range(_ZERO_ROUNDS):
        aligned = peaks - delay[line]
        mistie = (aligned[:, links.node] - aligned[:, links.source]).ravel()
        close = np.abs(mistie) < MAX_ZERO_ERROR + BINS_PER_PERIOD / 2
        if not close.any():
            break
        linked, count = np.unique(lines[close], return_counts=True)
        # Half of it, since the neighbours move too.
        step = (
            median_by_label(mistie[close], lines[close], linked) * count / (count + ZERO_LINKS) / 2
        )
        delay[linked] = (delay[linked] + step).clip(-MAX_ZERO_ERROR, MAX_ZERO_ERROR)
    return delay


def measure_spread(peaks: Array, links: Links, reach_m: float) -> Spread:
    """From medians, which steps and wrong picks hardly move.

    Args:
        peaks: From `sure_peaks`, for one horizon.
        links: Between the nodes.
        reach_m: The longest that a link may be.
    """
    mistie = np.abs(peaks[links.node] - peaks[links.source])
    valid = np.flatnonzero(np.isfinite(mistie))
    if not (classes := min(len(valid) // MIN_CLASS_LINKS, DISTANCE_CLASSES)):
        return Spread(np.array([0, reach_m]), np.array(DEFAULT_SPREAD))
    parts = np.array_split(valid[np.argsort(links.distance_m[valid])], classes)
    distance_m = np.array([np.median(links.distance_m[part]) for part in parts])
    bins = np.maximum.accumulate([np.median(mistie[part]) / MEDIAN_OVER_SIGMA for part in parts])
    # Beyond the last class it grows as a random walk does.
    far = max(bins[-1], DEFAULT_SPREAD[0]) * np.sqrt(reach_m / max(distance_m[-1], reach_m / 100))
    return Spread(np.r_[distance_m, reach_m], np.r_[bins, far])
