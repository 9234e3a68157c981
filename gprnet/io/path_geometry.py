"""The geometry of a GPS path: outliers, repeated fixes, and the distance travelled.

Points are arrays of (fixes, axes) in metres, without NaN.
"""

from math import dist

import numpy as np

from gprnet.support.units import Array

_EQUATOR_M, _ECCENTRICITY2 = 6_378_137.0, 6.69437999014e-3
# An outlier lies at least this many typical steps, and this far, from its neighbours' median.
OUTLIER_STEPS, MIN_OUTLIER_M = 6.0, 1.0
# A path with fewer points was entered by hand, so its sharp corners are real.
MIN_FIXES = 5
# A leg of the path is this many times the fixes' scatter, within these limits in metres.
LEG_SIGMAS, LEG_LIMITS_M = 6.0, (1.0, 5.0)
# A path is measured in at least this many legs, so that a short one keeps its bends.
MIN_LEGS = 20
# On a drawn track, the detour to an outlier is over this many times the direct distance or, at an
# end of the track, over this many times the track's extent.
_MAX_DETOUR, _MAX_END_LEG = 4, 50
_SLOW_QUANTILE = 0.3
# The median length of a second difference of 2-D noise, in its standard deviations.
_BEND_OVER_SCATTER = 2.9
# The typical pace is the median over this many fixes to either side.
_PACE_HALF_WINDOW = 12


def earth_points_m(latitude: Array, longitude: Array) -> Array:
    """Convert degrees to Earth-centred Cartesian coordinates, (points, 3), on WGS 84."""
    north, east = np.radians(latitude), np.radians(longitude)
    radius_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY2 * np.sin(north) ** 2)
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east)
    return (radius_m * np.array([*axes, (1 - _ECCENTRICITY2) * np.sin(north)])).T


def _moving_median(values: Array, radius: int) -> Array:
    """Return the running median along the first axis, over `radius` values to either side."""
    radius = min(radius, (len(values) - 1) // 2)
    padded = np.pad(values, [(radius, radius), *[(0, 0)] * (values.ndim - 1)], "reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * radius + 1, 0), -1)


def find_outliers(points_m: Array, at: Array, is_drawn: bool = False) -> Array:
    """Return a mask of the GPS points that jump off the path and back.

    `at` is each point's increasing trace, time or distance. `is_drawn` means that the points are
    not evenly paced, as on a track drawn by hand; a long step alone is then no outlier.
    """
    if len(points_m) < MIN_FIXES:
        return np.zeros(len(points_m), bool)
    gaps = np.diff(at)
    pace = np.linalg.norm(np.diff(points_m, axis=0), axis=1) / gaps
    # Each outlier inflates two steps, so a short path takes its pace from the slower steps.
    usual_pace = (
        _moving_median(pace, _PACE_HALF_WINDOW)
        if len(pace) > 2 * _PACE_HALF_WINDOW
        else np.quantile(pace, _SLOW_QUANTILE) + 0 * pace
    )
    step_m = np.r_[usual_pace, usual_pace[-1]] * np.maximum(np.r_[gaps, 0], np.r_[0, gaps])
    offset_m = np.linalg.norm(points_m - _moving_median(points_m, 4), axis=1)
    outlier = offset_m > np.maximum(OUTLIER_STEPS * step_m, MIN_OUTLIER_M)
    edges = np.flatnonzero(np.diff(np.r_[False, outlier, False])).reshape(-1, 2)
    extent_m = (
        np.linalg.norm(np.ptp(points_m[~outlier], axis=0)) if is_drawn and not outlier.all() else 0
    )
    for start, stop in edges if is_drawn else ():
        detour = points_m[max(start - 1, 0) : stop + 1]
        detour_m = np.linalg.norm(np.diff(detour, axis=0), axis=1).sum()
        at_end = start == 0 or stop == len(outlier)
        outlier[start:stop] = detour_m > (
            _MAX_END_LEG * extent_m if at_end else _MAX_DETOUR * dist(detour[0], detour[-1])
        )
    return outlier


def find_repeats(points_m: Array) -> Array:
    """Return a mask of the points that repeat the last fix because the receiver had no new one.

    The end of an unusually long repeat is not masked, because the operator stood still there.
    """
    moved = np.r_[True, np.diff(points_m, axis=0).any(1)]
    starts = np.flatnonzero(moved)
    lengths = np.diff(starts, append=len(moved))
    usual_run = int(np.median(lengths[:-1])) if len(lengths) >= MIN_FIXES else 1
    moved[(starts + lengths - usual_run)[lengths > 2 * usual_run - (usual_run == 1)]] = True
    return ~moved


def path_distance_m(points_m: Array) -> Array:
    """Return the distance along the path to each point, without the length that GPS jitter adds."""
    if len(points_m) < MIN_FIXES:
        return np.linalg.norm(np.diff(points_m, axis=0, prepend=points_m[:1]), axis=1).cumsum()
    bends_m = np.linalg.norm(np.diff(points_m, 2, axis=0), axis=1)
    scatter_m = np.median(bends_m) / _BEND_OVER_SCATTER
    shortest_m = min(LEG_LIMITS_M[0], float(np.linalg.norm(np.ptp(points_m, axis=0))) / MIN_LEGS)
    ends = _leg_ends(points_m, float(np.clip(LEG_SIGMAS * scatter_m, shortest_m, LEG_LIMITS_M[1])))
    if len(ends) < 2:
        return np.zeros(len(points_m))
    legs_m = np.diff(points_m[ends], axis=0)
    lengths_m = np.linalg.norm(legs_m, axis=1)
    leg = (np.searchsorted(ends, np.arange(len(points_m)), "right") - 1).clip(max=len(legs_m) - 1)
    along_m = ((points_m - points_m[ends[leg]]) * legs_m[leg]).sum(1) / lengths_m[leg]
    along_m += (lengths_m.cumsum() - lengths_m)[leg]
    rising_m = (np.maximum.accumulate(along_m) + np.minimum.accumulate(along_m[::-1])[::-1]) / 2
    return rising_m - rising_m[0]


def _leg_ends(points_m: Array, leg_m: float) -> Array:
    """Return the indices that thin a path to points more than `leg_m` from the last one kept."""
    points, ends = points_m.tolist(), [0]
    for index, point in enumerate(points):
        if dist(point, points[ends[-1]]) > leg_m:
            ends.append(index)
    return np.array(ends)
