"""Compositing by expectation maximization: the paper's weights, and weights that vary with time."""

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from gprnet.compositing.alignment import Bands, match_phases
from gprnet.nn.compositor import WEAKEST_STAND_IN, EMCompositor
from gprnet.processing.traces import band_limit, scatter_between_traces
from gprnet.support.units import Array

_BLOCK_VALUES = 1 << 22
_FEWEST_TRACES_FOR_NOISE = 8
_SHARE_WITHIN_REACH, _CLEAR_OF_NOISE = 0.25, 25
# Of a record, at least this much holds only noise.
_QUIET_SHARE = 0.15
# Cycles a period outside which a band holds only wow and noise.
_LOWEST_CYCLES = 0.25
_HIGHEST_CYCLES = 2.6
# The noise's level is averaged over so many periods.
_NOISE_PERIODS = 6
# Power is averaged over more than a pulse, so that a zero crossing is not taken for quiet.
_QUIET_PERIODS = 3


def _apply(
    bands: Bands, echoes: Array, time_varying: bool, noise_power: Array | None = None
) -> Array:
    layer = EMCompositor(bands.periods.tolist(), time_varying).requires_grad_(False)
    noise = None if noise_power is None else torch.from_numpy(noise_power).float()
    scans = torch.from_numpy(echoes).transpose(0, 1)
    return torch.cat(
        [layer(block, noise) for block in scans.split(max(1, _BLOCK_VALUES // scans[0].numel()))]
    ).numpy()


def _to_one_peak(echoes: Array) -> Array:
    return echoes / (np.abs(echoes).max((1, 2), keepdims=True) + np.float32(1e-30))


def em(bands: Bands) -> Array:
    """Tilley's method: direct waves removed, equal peaks, and weights for each position."""
    return _apply(bands, _to_one_peak(bands.echoes()), time_varying=False)


def _noise_power(echoes: Array, period: float, start: float, stop: float) -> Array:
    """One band's noise at each time: what neighbours do not share, or its quietest stretch.

    The first follows a gain; the second serves short lines.
    """
    recorded = echoes[:, max(0, min(int(start), int(stop) // 2)) : int(stop)]
    local = uniform_filter1d(recorded**2, round(_QUIET_PERIODS * period))
    quiet = 2 * np.quantile(local, _QUIET_SHARE)
    power = np.full(echoes.shape[1], quiet)
    if len(echoes) >= _FEWEST_TRACES_FOR_NOISE:
        spread = scatter_between_traces(echoes, axis=0)
        power = np.maximum(power, uniform_filter1d(spread, round(_NOISE_PERIODS * period)) ** 2)
    return power


def _share_within_reach(echoes: Array, noise_power: Array, periods: Array) -> Array:
    """(bands, samples): a band is turned down for as long as a higher one still brings echoes.

    There, what the lower band alone shows is mostly its wide footprint around those echoes.
    """
    share, reach = np.ones(noise_power.shape, np.float32), np.zeros(noise_power.shape[1])
    for band in reversed(range(len(periods))):
        width = round(periods[band])
        power = uniform_filter1d(echoes[band] ** 2, width).max(0)
        outdone = maximum_filter1d(reach, width) > WEAKEST_STAND_IN * maximum_filter1d(
            power, 2 * width
        )
        share[band] -= (1 - _SHARE_WITHIN_REACH) * uniform_filter1d(outdone.astype(float), width)
        clear = power * (power > _CLEAR_OF_NOISE * noise_power[band])
        reach = np.maximum(reach, np.maximum.accumulate(clear[::-1])[::-1])
    return share


def _prepared(bands: Bands) -> tuple[Array, Array]:
    """Each band's echoes, in phase and at their share; and the power of their noise."""
    bands = match_phases(bands)
    limited = [
        band_limit(e, _LOWEST_CYCLES / period, _HIGHEST_CYCLES / period)
        for e, period in zip(bands.echoes(), bands.periods, strict=True)
    ]
    echoes = _to_one_peak(np.array(limited))
    facts = zip(echoes, bands.periods, bands.direct_end.clip(0), bands.ends, strict=True)
    noise_power = np.array([_noise_power(*each) for each in facts])
    share = _share_within_reach(echoes, noise_power, bands.periods)
    return echoes * share[:, None], noise_power * share**2


def em_time(bands: Bands) -> Array:
    """Each band counts where it has signal, and yields to a higher one with the same echo."""
    return mixture_and_mean(bands)[0]


def mixture_and_mean(bands: Bands) -> tuple[Array, Array]:
    """`em_time`; and the same bands without the mixture, which silences the faintest echoes."""
    echoes, noise_power = _prepared(bands)
    return _apply(bands, echoes, True, noise_power), echoes.mean(0)
