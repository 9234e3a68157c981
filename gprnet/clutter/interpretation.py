"""Attenuation, beam pattern and penetration depth, derived from the fitted clutter statistics."""

from dataclasses import dataclass

import numpy as np
import scipy

from gprnet.clutter.statistics import ClutterFits, nan_mean
from gprnet.errors import GprnetError
from gprnet.support.units import Array

PENETRATION_SHAPE = 1.5
_MIN_PLANES = 6
_POWER_BEND_DB = 10 / np.log(10)
# The shallowest start that fits about as well as the best is taken.
_MISFIT_FACTOR = 1.3
_MISFIT_MARGIN_DB = 0.005
_MIN_BEND_DB = 0.2
# A fit with a noise floor must cut the straight line's misfit to this fraction.
_BENT_OVER_STRAIGHT = 0.6
# The fit needs a range, even for a bend that is held fixed.
_FIXED_BEND_DB = 0.01
# This many depths are tried as the start of the decay.
_TRIED_STARTS = 12
# A curve that falls by less is flat, and gives no attenuation.
_MIN_FALL_DB = 3
# A parameter within this relative distance of its bound has reached it.
_BOUND_TOLERANCE = 0.01
# The surface's hump and the straight decay lie in the top third of the depths.
_TOP_DIVISOR = 3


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


@dataclass(frozen=True)
class Attenuation:
    """The line `surface_db - db_m * depth` through the clutter's level over `range_m`."""

    db_m: float
    surface_db: float
    range_m: tuple[float, float]


def _fit_line(depth_m: Array, curve_db: Array) -> Attenuation:
    """Fit a straight line to a level in dB against depth."""
    slope, intercept = np.polyfit(depth_m, curve_db, 1)
    return Attenuation(float(-slope), float(intercept), (float(depth_m[0]), float(depth_m[-1])))


def level_db(fits: ClutterFits) -> Array:
    """Return the clutter's mean magnitude at each depth, in dB."""
    return 20 * np.log10(nan_mean(fits.mean, 0))


def fit_attenuation(
    fits: ClutterFits, depth_m: Array, range_m: tuple[float, ...] | None = None
) -> Attenuation | None:
    """Fit the decay of mean magnitude with depth, or return None if there are too few planes.

    With `range_m`, the fit is the paper's straight line. Otherwise the range starts below the
    surface's hump and ends where noise takes over, and the fit allows for the noise.
    """
    mean_db = level_db(fits)
    known = np.isfinite(mean_db)
    if range_m:
        known &= (depth_m >= range_m[0] - 1e-9) & (depth_m <= range_m[1] + 1e-9)
        if known.sum() < 2:
            raise GprnetError(
                f"the range {range_m[0]:g} to {range_m[1]:g} m holds fewer than two planes of data"
            )
        return _fit_line(depth_m[known], mean_db[known])
    known &= depth_m >= 0
    if known.sum() < _MIN_PLANES:
        return None
    power_db = 10 * np.log10(nan_mean(fits.scale**2 * scipy.special.gamma(1 + 2 / fits.shape), 0))
    depth_m, mean_db, power_db = depth_m[known], mean_db[known], power_db[known]
    peak = int(mean_db[: len(mean_db) // _TOP_DIVISOR].argmax())
    last = max(peak, min(peak + len(depth_m) // _TOP_DIVISOR, len(depth_m) - _MIN_PLANES))
    starts = np.unique(np.linspace(peak, last, _TRIED_STARTS).astype(int))
    candidates = [
        _fit_decay(depth_m[start:], mean_db[start:], power_db[start:]) for start in starts
    ]
    best_db = min(misfit for _, misfit in candidates)
    return next(
        fit for fit, misfit in candidates if misfit <= _MISFIT_FACTOR * best_db + _MISFIT_MARGIN_DB
    )


def _fit_floor(
    depth_m: Array, curve_db: Array, bends_db: tuple[float, float]
) -> tuple[Array, float]:
    """Fit a linear decay that bends into a noise floor, with a softness within `bends_db`.

    Return the parameters (surface level, slope, floor, softness) and the RMS misfit in dB.
    """

    def misfit(parameters: Array) -> Array:
        surface_db, db_m, floor_db, bend_db = parameters
        return (
            bend_db * np.logaddexp((surface_db - db_m * depth_m) / bend_db, floor_db / bend_db)
            - curve_db
        )

    top = slice(max(3, len(depth_m) // _TOP_DIVISOR))
    top_fit = _fit_line(depth_m[top], curve_db[top])
    bounds = [-np.inf, -np.inf, -np.inf, bends_db[0]], [np.inf, np.inf, np.inf, bends_db[1]]
    fit = scipy.optimize.least_squares(
        misfit, [top_fit.surface_db, top_fit.db_m, curve_db.min(), _POWER_BEND_DB], bounds=bounds
    )
    return fit.x, float(np.sqrt(np.mean(fit.fun**2)))


def _fit_decay(depth_m: Array, mean_db: Array, power_db: Array) -> tuple[Attenuation, float]:
    """Fit the clutter's decay with depth; return the attenuation and its RMS misfit in dB.

    The decay is straight or bends into a noise floor. `mean_db` is the mean magnitude at each
    depth, and `power_db` the mean power.
    """
    line_fit = _fit_line(depth_m, mean_db)
    straight_db = float(np.std(mean_db + line_fit.db_m * depth_m))
    (surface_db, db_m, floor_db, bend_db), bent_db = _fit_floor(
        depth_m, mean_db, (_MIN_BEND_DB, 2 * _POWER_BEND_DB)
    )
    if bent_db > _BENT_OVER_STRAIGHT * straight_db or db_m <= 0:
        return line_fit, straight_db
    decay_m = depth_m[surface_db - db_m * depth_m > floor_db]
    if len(decay_m) < _MIN_PLANES - 2 or mean_db[0] - mean_db.min() < _MIN_FALL_DB:
        return line_fit, straight_db if np.ptp(mean_db) > _MIN_FALL_DB else np.inf
    # Receiver noise adds to clutter in power. Where that fits as well, it gives the slope.
    power_fit, power_misfit_db = _fit_floor(
        depth_m, power_db, (_POWER_BEND_DB - _FIXED_BEND_DB, _POWER_BEND_DB + _FIXED_BEND_DB)
    )
    if power_misfit_db < 2 * bent_db:
        db_m, bent_db = power_fit[1], min(power_misfit_db, bent_db)
    elif np.isclose(bend_db, 2 * _POWER_BEND_DB, rtol=_BOUND_TOLERANCE):
        # The softest bend is more often the surface's hump than a floor.
        bent_db *= 2
    return Attenuation(
        float(db_m), float(surface_db), (float(decay_m[0]), float(decay_m[-1]))
    ), bent_db
