"""Lognormal and Weibull fits for each (x, z) of a volume, in one streamed pass.

Zero, NaN and infinite voxels are left out. A column with too few others has NaN parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from gprnet.errors import GprnetError
from gprnet.support.compiled import kernel
from gprnet.support.threads import map_rows
from gprnet.support.units import Array

if TYPE_CHECKING:
    # A line's penetration needs no volume, nor the time that importing HDF5 takes.
    from gprnet.clutter.volume import Volume

MIN_FRAMES = 16
MAX_COLUMNS = 1 << 18
QQ_Z_SCORES = np.linspace(-3.5, 3.5, 29)
# These natural logarithms span every float32.
HISTOGRAM_EDGES = np.arange(-1040, 891) / 10
# The histogram of log magnitude spans this much below and above a column's typical value.
_LOG_BELOW, _LOG_ABOVE, _MAX_BINS, _MAX_COUNTERS = 9.0, 5.0, 2560, 1 << 24
# The shapes span nearly constant to more variable than any clutter, finely enough to interpolate.
_TABLED_SHAPES = 200, 0.05, 4000
# This many pairs of frames, spread over the run, give each column's typical value.
_TYPICAL_PAIRS = 8
# Few columns are summed at a time, so that their histograms stay in the cache.
_COLUMNS_PER_SUM, _COLUMNS_PER_COMPARISON = 64, 128
# Beyond this exponent a Weibull distribution has all its mass.
_MAX_EXPONENT = 5


@dataclass(frozen=True)
class ClutterFits:
    """Lognormal (`mu`, `sigma`) and Weibull (`scale`, `shape`) fits, as (x, z) arrays.

    `ks_*` are Kolmogorov-Smirnov statistics. `qq_*` add an axis: the observed Z at `QQ_Z_SCORES`.
    `histogram` counts all voxels in the bins of log magnitude that `HISTOGRAM_EDGES` bound.
    """

    frames: int
    mean: Array
    mu: Array
    sigma: Array
    scale: Array
    shape: Array
    ks_lognormal: Array
    ks_weibull: Array
    qq_lognormal: Array
    qq_weibull: Array
    histogram: Array


@cache
def _shape_table() -> tuple[Array, Array]:
    """Return a table for finding a Weibull shape from moments: (moment ratios, shapes).

    The ratios are stored as `ln ln(mean square / mean**2)`.
    """
    shapes = np.geomspace(*_TABLED_SHAPES)
    return np.log(special.gammaln(1 + 2 / shapes) - 2 * special.gammaln(1 + 1 / shapes)), shapes


def weibull_parameters(mean: Array, mean_square: Array) -> tuple[Array, Array]:
    """Return the Weibull shape and scale from two moments (the paper's equations 7 and 8)."""
    with np.errstate(all="ignore"):
        shape = np.interp(
            np.log(np.maximum(np.log(mean_square / mean**2), 1e-300)), *_shape_table()
        )
    return shape, mean / special.gamma(1 + 1 / shape)


@kernel()
def _accumulate(
    values: Array, logs: Array, typical: Array, bins_per_log: float, sums: Array, counts: Array
) -> None:
    """Add image magnitudes, (frames, columns), to each column's moments and histogram.

    `sums` gets the values, their `logs` minus the `typical` log, and the squares of both. `counts`
    is the histogram of those relative logs.
    """
    last = counts.shape[1] - 1
    for frame in range(len(values)):
        for column in range(len(typical)):
            log = logs[frame, column] - typical[column]
            if np.isfinite(log):
                value = np.float64(values[frame, column])
                sums[column, 0] += value
                sums[column, 1] += value * value
                sums[column, 2] += log
                sums[column, 3] += log * log
                counts[column, min(max(int((log + _LOG_BELOW) * bins_per_log), 0), last)] += 1


def _typical_logs(volume: "Volume") -> Array:
    """Estimate each (x, z) column's mean log magnitude from a few frames."""
    starts = np.linspace(0, volume.shape[0] - 2, _TYPICAL_PAIRS).astype(int).tolist()
    frames = np.concatenate([volume.magnitudes(i, i + 2) for i in starts])
    logs = np.log(frames.reshape(2 * _TYPICAL_PAIRS, -1))
    usable = np.isfinite(logs)
    overall = logs[usable].mean() if usable.any() else 0.0
    return np.where(
        usable.any(0), np.where(usable, logs, 0).sum(0) / usable.sum(0), overall
    ).astype(float)


def fit_volume(volume: "Volume") -> ClutterFits:
    """Fit lognormal and Weibull distributions along the track, for each (x, z) of a volume."""
    frames, *plane = volume.shape
    columns = plane[0] * plane[1]
    if frames < MIN_FRAMES:
        raise GprnetError(
            f"{volume.name}: statistics need at least {MIN_FRAMES} frames, but it has {frames}"
        )
    if columns > MAX_COLUMNS:
        raise GprnetError(
            f"{volume.name}: a frame has {columns} voxels; the limit is {MAX_COLUMNS}. Check "
            "the axes' order"
        )
    bins = min(_MAX_BINS, _MAX_COUNTERS // columns)
    bins_per_log = bins / (_LOG_BELOW + _LOG_ABOVE)
    sums = np.zeros((columns, 4))
    counts = np.zeros((columns, bins), np.int32)
    with np.errstate(all="ignore"):
        typical = _typical_logs(volume)
    for block in volume.blocks():
        flat = block.reshape(len(block), columns)
        if np.fmin.reduce(flat, None) < 0 and (np.isfinite(flat) & (flat < 0)).any():
            raise GprnetError(
                f"{volume.name}: has negative values; magnitudes are needed, not amplitudes "
                "or decibels"
            )

        def accumulate_columns(part: slice, flat: Array = flat) -> None:
            """Add the current block's columns in `part` to their moments and histograms."""
            values = np.ascontiguousarray(flat[:, part])
            with np.errstate(all="ignore"):
                _accumulate(
                    values, np.log(values), typical[part], bins_per_log, sums[part], counts[part]
                )

        map_rows(accumulate_columns, columns, _COLUMNS_PER_SUM)

    count = counts.sum(1).astype(float)
    count[count < MIN_FRAMES] = np.nan
    if np.isnan(count).all():
        raise GprnetError(f"{volume.name}: no place has {MIN_FRAMES} magnitudes above zero")
    mean, mean_square, mu, log_square = sums.T / count
    sigma = np.sqrt(np.maximum(log_square - mu**2, 1e-12))
    shape, scale = weibull_parameters(mean, mean_square)
    ks, qq = np.empty((2, columns)), np.empty((2, columns, len(QQ_Z_SCORES)))

    def compare_columns(part: slice) -> None:
        """Store how well both distributions fit the histograms of the columns in `part`."""
        centres = mu[part], np.log(scale[part]) - typical[part]
        ks[:, part], qq[:, part] = _goodness_of_fit(
            counts[part], count[part], bins_per_log, centres, sigma[part], shape[part]
        )

    map_rows(compare_columns, columns, _COLUMNS_PER_COMPARISON)
    flat_fits = mean, mu + typical, sigma, scale, shape, ks[0], ks[1], qq[0], qq[1]
    maps: list[Any] = [values.reshape(*plane, *values.shape[1:]) for values in flat_fits]
    maps.append(_overall_histogram(counts, typical, bins_per_log))
    return ClutterFits(frames, *maps)


def _overall_histogram(counts: Array, typical: Array, bins_per_log: float) -> Array:
    """Merge the columns' histograms, each about its `typical` log, into `HISTOGRAM_EDGES`."""
    starts, bins = np.round((typical - typical.min()) * bins_per_log).astype(int), counts.shape[1]
    merged = np.zeros(starts.max() + bins + 1)
    for start, column in zip(starts.tolist(), counts, strict=True):
        merged[start + 1 : start + 1 + bins] += column
    edges = typical.min() - _LOG_BELOW + np.arange(len(merged)) / bins_per_log
    return np.diff(np.interp(HISTOGRAM_EDGES, edges, merged.cumsum()))


def _goodness_of_fit(
    histograms: Array,
    totals: Array,
    bins_per_log: float,
    centres: tuple[Array, Array],
    sigma: Array,
    shape: Array,
) -> tuple[Array, Array]:
    """Compare each column's histogram of log magnitudes with its lognormal and Weibull fits.

    Return the Kolmogorov-Smirnov statistics, (2, columns), and the observed Z-scores for Q-Q plots,
    (2, columns, quantiles), lognormal first. `centres` is the lognormal mu and the log of the
    Weibull scale, and `totals` is each histogram's sum.
    """
    observed = histograms.cumsum(1)[:, :-1] / totals[:, None]
    edges = np.arange(1, histograms.shape[1]) / bins_per_log - _LOG_BELOW
    (mu, log_scale), sigma, shape = (c[:, None] for c in centres), sigma[:, None], shape[:, None]
    lognormal = special.ndtr((edges - mu) / sigma)
    weibull = -np.expm1(-np.exp(np.minimum(shape * (edges - log_scale), _MAX_EXPONENT)))
    ks = [np.abs(observed - model).max(1) for model in (lognormal, weibull)]
    quantiles = (
        mu + sigma * QQ_Z_SCORES,
        log_scale + np.log(-special.log_ndtr(-QQ_Z_SCORES)) / shape,
    )
    qq = []
    for logs in quantiles:
        nearest = (
            np.nan_to_num((logs + _LOG_BELOW) * bins_per_log - 0.5)
            .clip(0, len(edges) - 1)
            .astype(int)
        )
        # A sample cannot show a probability below half a frame's.
        rarest = 0.5 / totals[:, None]
        qq.append(special.ndtri(np.take_along_axis(observed, nearest, 1).clip(rarest, 1 - rarest)))
    return np.array(ks), np.array(qq)


def pool_fits(runs: Sequence[ClutterFits]) -> ClutterFits:
    """Combine several runs' fits by averaging each parameter, weighted by their frames."""
    pooled = []
    for field in fields(ClutterFits)[1:-1]:
        values = [getattr(run, field.name) for run in runs]
        weight = sum(run.frames * np.isfinite(v) for run, v in zip(runs, values, strict=True))
        total = sum(run.frames * np.nan_to_num(v) for run, v in zip(runs, values, strict=True))
        pooled.append(total / np.where(weight, weight, np.nan))
    pooled.append(sum(run.histogram for run in runs))
    return ClutterFits(sum(run.frames for run in runs), *pooled)


def nan_mean(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Return the mean without NaN values. If all are NaN, return NaN without a warning."""
    count = np.isfinite(values).sum(axis)
    return np.nansum(values, axis) / np.where(count, count, np.nan)
