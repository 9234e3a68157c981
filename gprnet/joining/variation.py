"""Measure from a survey how its lines differ: in time zero, and with the distance between them."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median as median_by_label

from gprnet.joining.links import Links
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.support.units import MEDIAN_OVER_SIGMA, Array
from gprnet.tracking.pins import mass_within_period

# A node's peak is used only if this much probability lies within a period of it.
MIN_PEAK_MASS = 0.6
# The largest time-zero error in bins, and the number of links at which a correction is halved.
MAX_ZERO_ERROR, ZERO_LINKS = 3.0, 10
_ZERO_ROUNDS = 6
# The spread is measured in up to this many distance classes, each with at least this many links.
DISTANCE_CLASSES, MIN_CLASS_LINKS = 4, 20
# With too few links, these spreads in bins are used at zero distance and at the full reach.
DEFAULT_SPREAD = 1.0, 8.0


class Spread(NamedTuple):
    """The standard deviation, in `bins`, of a horizon's time difference at each distance.

    At the shortest distance it reflects the errors of the positions and of the picks.
    """

    distance_m: Array
    bins: Array


def confident_peaks(beliefs: Array) -> Array:
    """Return a horizon's likeliest time at each node, in fractional bins, or NaN if uncertain.

    `beliefs` is the probability of each time bin and of "not seen", (nodes, bins + 1).
    """
    near, rows = mass_within_period(beliefs[:, :-1]), np.arange(len(beliefs))
    peak = (beliefs[:, :-1] * near).argmax(1)
    around = (peak[:, None] + np.arange(-1, 2)).clip(0, near.shape[1] - 1)
    mass = beliefs[rows[:, None], around] + 1e-12
    return np.where(near[rows, peak] > MIN_PEAK_MASS, (mass * around).sum(1) / mass.sum(1), np.nan)


def time_zero_errors(peaks: Array, line: Array, links: Links) -> Array:
    """Estimate each line's time-zero error: how many bins later it is than its neighbours.

    `peaks` is (horizons, nodes), from `confident_peaks`. `line` holds each node's line number.
    """
    delay, lines = np.zeros(line.max() + 1), np.tile(line[links.node], len(peaks))
    for _ in range(_ZERO_ROUNDS):
        aligned = peaks - delay[line]
        mistie = (aligned[:, links.node] - aligned[:, links.source]).ravel()
        near = np.abs(mistie) < MAX_ZERO_ERROR + BINS_PER_PERIOD / 2
        if not near.any():
            break
        ids, count = np.unique(lines[near], return_counts=True)
        # Take half the step, since the neighbours move too.
        step = median_by_label(mistie[near], lines[near], ids) * count / (count + ZERO_LINKS) / 2
        delay[ids] = (delay[ids] + step).clip(-MAX_ZERO_ERROR, MAX_ZERO_ERROR)
    return delay


def measure_spread(peaks: Array, links: Links, reach_m: float) -> Spread:
    """Measure how one horizon's time differences grow with distance, up to `reach_m`.

    `peaks` comes from `confident_peaks`. Medians make the result robust to steps and wrong picks.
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
