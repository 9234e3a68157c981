"""The level's decay and the penetration depth, with intervals from a block bootstrap."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, special

from gprnet.clutter.interpretation import (
    MIN_PLANES,
    PENETRATION_SHAPE,
    Attenuation,
    DepthCurves,
    fit_attenuation,
    volume_penetration_m,
)
from gprnet.clutter.statistics import ClutterFits, nan_mean
from gprnet.support.compiled import kernel
from gprnet.support.units import Array

CONFIDENCE = 0.9
# A voxel is an outlier above this many times its column's geometric mean, which 3 in a million
# exceed at a Weibull shape of 1.5. Rare outliers would rule the moments, and so make the
# penetration grow with the track's length and with each target.
_OUTLIER_FACTOR = 8.0
# The shapes span nearly constant to more variable than any clutter.
_TABLED_SHAPES = 100, 0.3, 1000
# Across the track, each plane's typical level may depart from the beam pattern by a parabola.
_SMOOTH_DEGREE = 2
# The track is summed in at most this many segments, of which the bootstrap's blocks are made.
_SEGMENTS = 256
# A block is this many correlation lengths long, so that its neighbours are nearly independent.
_BLOCK_CORRELATIONS = 2
# The correlation is summed over the lags until it falls to this value.
_NEGLIGIBLE_CORRELATION = 0.1
# Fewer blocks cannot show the spread. More would only hide slow changes of the ground.
_MIN_BLOCKS, _MAX_BLOCKS = 4, 32
# A track that holds fewer echoes end to end says too little about their distribution.
_MIN_ECHO_LENGTHS = 12
# An echo is about as long as it is deep. A track shorter than this many times the clutter's depth
# cannot even show that length, and its echoes would be counted too high.
_MIN_TRACK_OVER_DEPTH = 4
_RESAMPLES = 300
# Blocks cut through some correlation, and a track may lack the rare bright stretches. Without this
# factor, the intervals of simulated lanes hold a long lane's value too seldom.
_WIDENING = 1.35
# The shape's error is averaged within this fraction of the penetration depth to either side.
_ERROR_SPAN = 0.5
# Where the level is this far above its floor, noise is a sixteenth of the power.
_MAX_DB_OVER_NOISE = 12


@kernel()
def _accumulate(values: Array, inverse_typical: Array, segments: Array, sums: Array) -> None:
    """Add magnitudes, (frames, x, z), to the `sums` of their frames' segments, (segments, 6, z).

    The sums are the count and total of all voxels, and the same without outliers. The last two are
    the total and the squares of those magnitudes over their column's typical one.
    """
    for frame in range(len(values)):
        into = sums[segments[frame]]
        for x in range(values.shape[1]):
            for z in range(values.shape[2]):
                value = np.float64(values[frame, x, z])
                relative = value * inverse_typical[x, z]
                if 0 < relative < np.inf:
                    into[0, z] += 1
                    into[1, z] += value
                    if relative < _OUTLIER_FACTOR:
                        into[2, z] += 1
                        into[3, z] += value
                        into[4, z] += relative
                        into[5, z] += relative * relative


def _typical_logs(mu: Array) -> Array:
    """Return the columns' mean logs, (x, z), smoothed across the track except for its beam pattern.

    On a short track a column's own mean follows its few scatterers, and would hide their spread.
    """
    level = nan_mean(mu, 0)
    additive = level + nan_mean(mu - level, 1)[:, None]
    basis = np.vander(np.linspace(-1, 1, len(mu)), 1 + _SMOOTH_DEGREE)
    residual = basis @ (np.linalg.pinv(basis) @ np.nan_to_num(mu - additive))
    return np.where(np.isfinite(mu), additive + residual, np.nan)


class SegmentSums:
    """The moments of a run's magnitudes at each depth, in consecutive segments of its track."""

    def __init__(self, fits: ClutterFits, all_frames: int) -> None:
        """Start empty sums for the run with these `fits`, which is pooled into `all_frames`."""
        count = math.ceil(fits.frames * min(_SEGMENTS / all_frames, 1))
        self._segments = np.arange(fits.frames) * count // fits.frames
        self._inverse_typical = np.exp(-_typical_logs(fits.mu))
        self.sums = np.zeros((count, 6, fits.mu.shape[1]))

    def add(self, magnitudes: Array) -> None:
        """Add the next block of frames, (frames, x, z)."""
        segments, self._segments = np.split(self._segments, [len(magnitudes)])
        _accumulate(np.ascontiguousarray(magnitudes), self._inverse_typical, segments, self.sums)


@dataclass(frozen=True)
class IntervalEstimate:
    """A figure and its interval. Either may be None, and `reason` then says why."""

    value: float | None = None
    interval: tuple[float, float] | None = None
    reason: str | None = None


@dataclass(frozen=True)
class DepthAnalysis:
    """The curves over depth, the fit of their decay, and the two figures that follow from them."""

    curves: DepthCurves
    fit: Attenuation | None
    decay_db_m: IntervalEstimate
    penetration_m: IntervalEstimate


@cache
def _truncated_weibull() -> tuple[Array, Array, Array]:
    """Return a table of Weibull distributions without their outliers.

    Its columns are the mean square over the squared mean, the shape, and the part of the mean left.
    """
    shapes = np.geomspace(*_TABLED_SHAPES)
    cut = _OUTLIER_FACTOR**shapes * np.exp(-np.euler_gamma)
    orders = 1 + np.array([[1], [2]]) / shapes
    parts = special.gammainc(orders, cut) / -np.expm1(-cut)
    mean, mean_square = parts * special.gamma(orders)
    return mean_square / mean**2, shapes, parts[0]


def _curves(depth_m: Array, totals: Array) -> DepthCurves:
    """Return the curves that some segments' sums give. They are exact for Weibull clutter."""
    count, total, kept, kept_total, relative, squares = totals
    ratios, *columns = _truncated_weibull()
    with np.errstate(all="ignore"):
        shape, part = (np.interp(squares * kept / relative**2, ratios, c) for c in columns)
        return DepthCurves(
            depth_m, 20 * np.log10(kept_total / kept / part), shape, 20 * np.log10(total / count)
        )


def _track_scales(sums: Array) -> tuple[float, int]:
    """Return the track's length in echoes, and in nearly independent blocks.

    Both come from the level's correlation along the track. An echo's length is its width at half
    height, and a block's allows for its tail too, which slow changes of the ground make.
    """
    kept, relative = sums[:, 2], sums[:, 4]
    deviations = relative - kept * relative.sum(0) / np.maximum(kept.sum(0), 1)
    power = (np.abs(fft.rfft(deviations, 2 * len(sums), 0)) ** 2).sum(1)
    covariance = fft.irfft(power)[: len(sums)]
    falling = np.minimum.accumulate(np.r_[1, covariance[1:] / (covariance[0] + 1e-300)])
    echo_length = 2 * np.interp(-0.5, -falling, np.arange(len(sums)))
    block_length = _BLOCK_CORRELATIONS * (2 * falling[falling > _NEGLIGIBLE_CORRELATION].sum() - 1)
    return len(sums) / echo_length, int(np.clip(len(sums) / block_length, _MIN_BLOCKS, _MAX_BLOCKS))


def _resampled_totals(sums: Array, blocks: int) -> Array:
    """Return the sums over each resample of the circular block bootstrap, (resamples, 6, z)."""
    count = len(sums)
    starts = np.random.default_rng(0).integers(count, size=(_RESAMPLES, blocks))
    segments = (starts[:, np.arange(count) * blocks // count] + np.arange(count)) % count
    return np.tensordot([np.bincount(row, minlength=count) for row in segments], sums, 1)


def _margin(errors: Array, blocks: int) -> float:
    """Return half the width of a symmetric interval, from the errors of the resamples.

    Resampling can drop a rare bright stretch but never add one, so its errors show on one side
    only. The interval allows for few `blocks` as Student's t does.
    """
    score = special.stdtrit(blocks - 1, (1 + CONFIDENCE) / 2) * math.sqrt(blocks / (blocks - 1))
    return _WIDENING * float(np.quantile(np.abs(errors), special.erf(score / math.sqrt(2))))


def analyse_depths(
    sums: Array, depth_m: Array, range_m: tuple[float, ...] | None = None, track_m: float = math.inf
) -> DepthAnalysis:
    """Estimate the level's decay and the penetration depth from the `SegmentSums.sums` of a track.

    `range_m` asks for the paper's straight line between two depths, whose slope is always given.
    `track_m` is the track's length.
    """
    curves = _curves(depth_m, sums.sum(0))
    line_fit = fit_attenuation(curves, range_m) if range_m else None
    echoes, blocks = _track_scales(sums[..., depth_m >= 0])
    whole_fit = fit_attenuation(curves) if len(curves.in_soil().depth_m) else None
    needed_m = _MIN_TRACK_OVER_DEPTH * whole_fit.range_m[1] if whole_fit else 0
    if len(curves.in_soil().depth_m) < 2:
        reason = "fewer than two planes lie in the soil"
    elif track_m < needed_m:
        reason = (
            f"the track is too short: it is {track_m:.3g} m long, and needs over {needed_m:.3g} m"
        )
    elif echoes < _MIN_ECHO_LENGTHS:
        reason = (
            f"the track is too short, or its ground changes: it is {echoes:.1f} times as long as "
            f"its echoes, and {_MIN_ECHO_LENGTHS} are needed"
        )
    else:
        resampled = [_curves(depth_m, totals) for totals in _resampled_totals(sums, blocks)]
        # A resample of a track that is mostly missing may lack some planes.
        planes = np.isfinite(curves.level_db)
        resampled = [each for each in resampled if np.isfinite(each.level_db[planes]).all()]
        if 2 * len(resampled) > _RESAMPLES:
            fit = line_fit or whole_fit
            decay = _decay(fit, resampled, blocks, range_m)
            penetration = _penetration(curves, whole_fit, resampled, blocks)
            return DepthAnalysis(curves, None if decay.value is None else fit, decay, penetration)
        reason = "some planes have data along only a short stretch of the track"
    return DepthAnalysis(
        curves,
        line_fit,
        IntervalEstimate(line_fit.db_m if line_fit else None, reason=reason),
        IntervalEstimate(reason=reason),
    )


def _decay(
    fit: Attenuation | None,
    resampled: list[DepthCurves],
    blocks: int,
    range_m: tuple[float, ...] | None,
) -> IntervalEstimate:
    """Return the decay of the `fit` in dB/m, if the `resampled` curves support it."""
    if not fit:
        return IntervalEstimate(
            reason=f"fewer than {MIN_PLANES} planes lie below the brightest one"
        )
    fits = (fit_attenuation(curves, range_m) for curves in resampled)
    slopes = np.array([other.db_m if other else 0.0 for other in fits])
    margin = _margin(slopes - fit.db_m, blocks)
    if range_m:
        return IntervalEstimate(fit.db_m, (fit.db_m - margin, fit.db_m + margin))
    if min(np.quantile(slopes, (1 - CONFIDENCE) / 2), fit.db_m) <= 0:
        return IntervalEstimate(reason="the level does not fall with depth by more than its error")
    return IntervalEstimate(fit.db_m, (max(fit.db_m - margin, 0.0), fit.db_m + margin))


def _penetration(
    curves: DepthCurves, fit: Attenuation | None, resampled: list[DepthCurves], blocks: int
) -> IntervalEstimate:
    """Return the penetration depth in metres, if the `resampled` curves support it.

    `fit` is the decay of the `curves`, which gives their noise floor.
    """
    depth_m, soil = volume_penetration_m(curves), curves.in_soil()
    if not depth_m:
        return IntervalEstimate(
            reason=f"the Weibull shape is above {PENETRATION_SHAPE} from the brightest plane down, "
            "so the clutter cannot be told from noise"
        )
    low_m, high_m = 0.0, np.inf
    if np.isfinite(depth_m):
        # One scatterer can pin the crossing in every resample, so the shape's error is used.
        away_m = np.abs(curves.depth_m - depth_m) + np.where(np.isnan(curves.shape), np.inf, 0)
        near = away_m <= max(_ERROR_SPAN * depth_m, away_m.min())
        margin = _margin(
            np.array([each.shape - curves.shape for each in resampled])[:, near], blocks
        )
        low_m, high_m = (
            volume_penetration_m(curves._replace(shape=curves.shape + shift))
            for shift in (margin, -margin)
        )
    if np.isinf(high_m):
        return IntervalEstimate(
            reason=f"the clutter may reach below the last plane, at {soil.depth_m[-1]:.2g} m"
        )
    if fit and fit.floor_db is not None:
        over_db = np.interp(depth_m, soil.depth_m, soil.level_db) - fit.floor_db
        if over_db > _MAX_DB_OVER_NOISE:
            return IntervalEstimate(
                reason=f"the Weibull shape rises through {PENETRATION_SHAPE} at {depth_m:.2g} m, "
                f"but the level there is {over_db:.0f} dB above the noise floor, which it reaches "
                f"at {fit.range_m[1]:.2g} m"
            )
    return IntervalEstimate(depth_m, (min(low_m, depth_m), max(high_m, depth_m)))
