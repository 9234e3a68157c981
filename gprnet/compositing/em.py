"""Compositing by expectation maximization (EM), with Tilley's weights or time-varying ones."""

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from gprnet.compositing.alignment import Bands, match_phases
from gprnet.nn.compositor import MIN_REPLACING_POWER, EMCompositor
from gprnet.processing.traces import band_limit, uncorrelated_noise_std
from gprnet.support.units import Array

_BLOCK_VALUES = 1 << 22
_MIN_NOISE_TRACES = 8
_OVERLAP_WEIGHT, _MIN_POWER_OVER_NOISE = 0.25, 25
# At least this fraction of a record holds only noise.
_QUIET_FRACTION = 0.15
# Outside these frequencies, in cycles per period, a band holds only wow and noise.
_MIN_CYCLES = 0.25
_MAX_CYCLES = 2.6
# The noise level is averaged over this many periods.
_NOISE_PERIODS = 6
# Power is averaged over more than a pulse, so that a zero crossing is not taken for quiet.
_QUIET_PERIODS = 3


def _run_compositor(
    bands: Bands, echoes: Array, time_varying: bool, noise_power: Array | None = None
) -> Array:
    """Merge echoes, (bands, traces, samples), into (traces, samples) with `EMCompositor`.

    With `time_varying`, the bands' weights change down each trace. `noise_power` is
    (bands, samples).
    """
    layer = EMCompositor(bands.periods.tolist(), time_varying).requires_grad_(False)
    noise = None if noise_power is None else torch.from_numpy(noise_power).float()
    scans = torch.from_numpy(echoes).transpose(0, 1)
    return torch.cat(
        [layer(block, noise) for block in scans.split(max(1, _BLOCK_VALUES // scans[0].numel()))]
    ).numpy()


def _normalize_peaks(echoes: Array) -> Array:
    """Scale each band to a peak amplitude of one."""
    return echoes / (np.abs(echoes).max((1, 2), keepdims=True) + np.float32(1e-30))


def em(bands: Bands) -> Array:
    """Return the bands' composite, (traces, samples), by Tilley's expectation maximization.

    The direct waves are removed and the peaks equalized. Each band has one weight per trace.
    """
    return _run_compositor(bands, _normalize_peaks(bands.echoes()), time_varying=False)


def _noise_power(echoes: Array, period: float, start: float, stop: float) -> Array:
    """Estimate the noise power at each sample of one band's echoes, (traces, samples).

    It is the larger of two measures: the scatter between traces, which follows any gain, and the
    power of the quietest part between samples `start` and `stop`, which also works on short lines.
    `period` is in samples.
    """
    recorded = echoes[:, max(0, min(int(start), int(stop) // 2)) : int(stop)]
    local_power = uniform_filter1d(recorded**2, round(_QUIET_PERIODS * period))
    floor = 2 * np.quantile(local_power, _QUIET_FRACTION)
    power = np.full(echoes.shape[1], floor)
    if len(echoes) >= _MIN_NOISE_TRACES:
        spread = uncorrelated_noise_std(echoes, axis=0)
        power = np.maximum(power, uniform_filter1d(spread, round(_NOISE_PERIODS * period)) ** 2)
    return power


def _overlap_weights(echoes: Array, noise_power: Array, periods: Array) -> Array:
    """Return weights, (bands, samples), that reduce a band while a higher one still has echoes.

    At those times, the lower band adds little but a blurred copy of the same echoes.
    """
    weight, higher_power = np.ones(noise_power.shape, np.float32), np.zeros(noise_power.shape[1])
    for band in reversed(range(len(periods))):
        width = round(periods[band])
        power = uniform_filter1d(echoes[band] ** 2, width).max(0)
        covered = maximum_filter1d(higher_power, width) > MIN_REPLACING_POWER * maximum_filter1d(
            power, 2 * width
        )
        weight[band] -= (1 - _OVERLAP_WEIGHT) * uniform_filter1d(covered.astype(float), width)
        signal = power * (power > _MIN_POWER_OVER_NOISE * noise_power[band])
        higher_power = np.maximum(higher_power, np.maximum.accumulate(signal[::-1])[::-1])
    return weight


def _prepare_bands(bands: Bands) -> tuple[Array, Array]:
    """Return each band's phase-matched, filtered and weighted echoes, and their noise power."""
    bands = match_phases(bands)
    filtered = [
        band_limit(band, _MIN_CYCLES / period, _MAX_CYCLES / period)
        for band, period in zip(bands.echoes(), bands.periods, strict=True)
    ]
    echoes = _normalize_peaks(np.array(filtered))
    recorded = (band[live] for band, live in zip(echoes, bands.live, strict=True))
    per_band = zip(recorded, bands.periods, bands.direct_end.clip(0), bands.ends, strict=True)
    noise_power = np.array([_noise_power(*arguments) for arguments in per_band])
    weight = _overlap_weights(echoes, noise_power, bands.periods)
    return echoes * weight[:, None], noise_power * weight**2


def em_time(bands: Bands) -> Array:
    """Return the bands' composite, (traces, samples), by time-varying expectation maximization.

    It prefers the highest band that shows each echo.
    """
    return mixture_and_mean(bands)[0]


def mixture_and_mean(bands: Bands) -> tuple[Array, Array]:
    """Return the `em_time` composite and the mean of the bands' echoes, both (traces, samples).

    The mean keeps the faintest echoes.
    """
    echoes, noise_power = _prepare_bands(bands)
    return _run_compositor(bands, echoes, True, noise_power), echoes.mean(0)
