"""Attenuation, beam pattern and penetration depth, derived from the fitted clutter statistics."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from gprnet.clutter.statistics import ClutterFits, nan_mean
from gprnet.errors import GprnetError
from gprnet.support.units import Array

PENETRATION_SHAPE = 1.5
MIN_PLANES = 6
# Powers add, so Rayleigh clutter bends into the noise floor over this many decibels.
_POWER_BEND_DB = 10 / np.log(10)
# Mean magnitudes of spikier clutter bend more softly: by this much for each decibel by which its
# power exceeds its squared mean more than noise's does. The factor fits exponential clutter.
_BEND_PER_EXCESS, _NOISE_EXCESS_DB = 0.5, 10 * np.log10(4 / np.pi)
# The fit starts from the line to where the level has done this fraction of its fall.
_FIRST_GUESS_FALL = 0.9
# The surface's hump may fill this fraction of that stretch, so the first round leaves it out.
_HUMP_FRACTION = 0.25
# Each round weighs down the planes that lie off the last fit.
_ROBUST_ROUNDS = 6
# A misfit that halves a plane's weight, in median misfits; and the least such misfit.
_OUTLIER_MEDIANS, _MIN_OUTLIER_DB = 2.0, 0.02
# The penetration lies below the first plane whose level is this close to the brightest.
_BRIGHTEST_DB = 0.5


class DepthCurves(NamedTuple):
    """The mean level and the Weibull shape at each depth, without outliers such as targets.

    `raw_level_db` is the mean level with the outliers.
    """

    depth_m: Array
    level_db: Array
    shape: Array
    raw_level_db: Array

    def in_soil(self) -> "DepthCurves":
        """Return the curves at the planes that have data and lie in the soil."""
        known = np.isfinite(self.level_db) & (self.depth_m >= 0)
        return DepthCurves(*(values[known] for values in self))


def beam_pattern_db(fits: ClutterFits) -> Array:
    """Return the clutter's mean level at each cross-track position, in dB from the highest."""
    level = nan_mean(fits.mean, 1)
    return 20 * np.log10(level / np.nanmax(level))


def penetration_depth(depth: Array, shape: Array) -> float | None:
    """Return the depth at which clutter gives way to noise, or None if it does not.

    There the Weibull `shape`, given at each `depth`, rises through 1.5. Of several crossings, the
    one that best separates low shapes above from high ones below is chosen.
    """
    known = (depth >= 0) & np.isfinite(shape)
    depth, excess = depth[known], shape[known] - PENETRATION_SHAPE
    rising = np.flatnonzero((excess[:-1] < 0) & (excess[1:] >= 0))
    if not len(rising):
        return None
    balance = np.cumsum(excess.clip(-0.5, 0.5))
    last = rising[balance[rising].argmin()]
    # Noise that gives way to clutter again is not the limit of penetration.
    if balance[-1] < balance[last]:
        return None
    return float(np.interp(0, excess[last : last + 2], depth[last : last + 2]))


def volume_penetration_m(curves: DepthCurves) -> float:
    """Return the penetration depth below the brightest plane of the soil.

    It is 0 if all is like noise from there down, and infinite if clutter reaches the last plane.
    """
    depth_m, level_db, shape, _ = curves.in_soil()
    top = int((level_db >= level_db.max() - _BRIGHTEST_DB).argmax())
    if (crossing_m := penetration_depth(depth_m[top:], shape[top:])) is not None:
        return crossing_m
    return np.inf if (shape[top:] < PENETRATION_SHAPE).any() else 0.0


@dataclass(frozen=True)
class Attenuation:
    """A level that falls by `db_m` over `range_m`, and then bends into any `floor_db` of noise.

    `fitted_db` is that model at the depths `depth_m` to which it was fitted.
    """

    db_m: float
    range_m: tuple[float, float]
    depth_m: Array
    fitted_db: Array
    floor_db: float | None = None


def fit_line(depth_m: Array, level_db: Array, range_m: tuple[float, ...]) -> Attenuation:
    """Fit the paper's straight line to the level between two depths."""
    known = np.isfinite(level_db) & (depth_m >= range_m[0] - 1e-9) & (depth_m <= range_m[1] + 1e-9)
    if known.sum() < 2:
        raise GprnetError(
            f"the range {range_m[0]:g} to {range_m[1]:g} m holds fewer than two planes of data"
        )
    depth_m, line = depth_m[known], np.polyfit(depth_m[known], level_db[known], 1)
    ends_m = float(depth_m[0]), float(depth_m[-1])
    return Attenuation(float(-line[0]), ends_m, depth_m, np.polyval(line, depth_m))


def fit_attenuation(
    curves: DepthCurves, range_m: tuple[float, ...] | None = None
) -> Attenuation | None:
    """Fit the decay of mean magnitude with depth, or return None if there are too few planes.

    With `range_m`, the fit is the paper's straight line. Otherwise it is a robust fit, from the
    brightest plane down, of a straight decay that bends into a noise floor.
    """
    if range_m:
        return fit_line(curves.depth_m, curves.raw_level_db, range_m)
    soil = curves.in_soil()
    depth_m, level_db, shape, _ = (values[soil.level_db.argmax() :] for values in soil)
    if len(depth_m) < MIN_PLANES:
        return None
    height_db = level_db - level_db.min()
    fallen = max(int((height_db <= (1 - _FIRST_GUESS_FALL) * height_db[0]).argmax()), 1)
    moments = scipy.special.gamma(1 + np.array([1, 2]) / shape[:fallen].min())
    excess_db = 10 * np.log10(moments[1] / moments[0] ** 2) - _NOISE_EXCESS_DB
    bend_db = _POWER_BEND_DB + _BEND_PER_EXCESS * max(excess_db, 0)
    span_m = depth_m[fallen] - depth_m[0]
    down = (depth_m - depth_m[0]) / span_m

    def parts_db(parameters: Array) -> tuple[Array, Array]:
        """Return the clutter's line and the floor. Fitting its root keeps the floor real."""
        top_db, fall_db, floor_root = parameters
        return top_db - fall_db * down, bend_db * np.log(floor_root**2 + 1e-30)

    def misfit_db(parameters: Array, weights: Array | float = 1.0) -> Array:
        clutter_db, floor_db = parts_db(parameters)
        return weights * (
            bend_db * np.logaddexp(clutter_db / bend_db, floor_db / bend_db) - height_db
        )

    parameters, weights = (
        np.array([height_db[0], height_db[0], 0.5]),
        1.0 * (down >= _HUMP_FRACTION),
    )
    for _ in range(_ROBUST_ROUNDS):
        parameters = scipy.optimize.leastsq(
            misfit_db, parameters, (weights,), full_output=True, ftol=1e-4
        )[0]
        off_db = misfit_db(parameters)
        scale_db = max(_OUTLIER_MEDIANS * np.median(np.abs(off_db[: fallen + 1])), _MIN_OUTLIER_DB)
        weights = 1 / np.hypot(1, off_db / scale_db)
    clutter_db, floor_db = parts_db(parameters)
    above = clutter_db > floor_db
    return Attenuation(
        float(parameters[1] / span_m),
        (float(depth_m[0]), float(depth_m[max(above.sum(), 2) - 1])),
        depth_m,
        level_db + off_db,
        None if above[-1] else float(floor_db + level_db.min()),
    )
