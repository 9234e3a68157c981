"""The baselines that Tilley compares with: a plain sum, Dougherty's, Booth's and Bancroft's.

Each returns its composite's terms, (bands, traces, samples), whose sum over the bands it is.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gprnet.compositing.alignment import Bands
from gprnet.processing.traces import analytic_signal, band_limit, moving_rms
from gprnet.support.units import Array

_RAMP_PERIODS, _AGC_PERIODS, _MAX_GAIN_DB = 15, 10, 60
# Singular values below this fraction of the largest would give unstable weights.
_MIN_SINGULAR_FRACTION = 0.05
_MIN_CYCLES = 0.3
_MAX_CYCLES = 2.5
_BUTTERWORTH_ORDER = 4


def _align_first_breaks(bands: Bands) -> Bands:
    """Return the bands aligned on their direct waves' first breaks instead of their peaks."""
    return bands.shift_earlier(bands.onsets - bands.onsets[-1])


def _equalize_spectra(data: Array) -> Array:
    """Scale each band of (bands, traces, samples) to a mean spectral peak of one."""
    peaks = np.abs(fft.rfft(data)).mean(1).max(1)
    return data / (peaks[:, None, None] + np.float32(1e-30))


def plain_sum(bands: Bands) -> Array:
    """Return the aligned bands as they were recorded, with their direct waves and no scaling."""
    return bands.traces()


def dougherty(bands: Bands) -> Array:
    """Return the terms of the composite by Dougherty's method.

    The bands are scaled by their direct waves, and summed without their mean traces. The sum gets
    an exponential gain.
    """
    early_weight = 1 - bands.direct_wave_mute()
    early_weight[~np.isfinite(bands.direct_end)] = 1
    data = bands.traces()
    data /= np.linalg.norm(data * early_weight, axis=2, keepdims=True) + 1e-30
    live = bands.live[..., None]
    terms = (data - data.mean(1, keepdims=True, where=live)) * live
    lag = np.maximum(bands.sample - bands.zero, 0)
    envelope = np.abs(analytic_signal(terms.sum(0))).mean(0)
    rate = -np.polyfit(lag, np.log(envelope + 1e-6 * envelope.max() + 1e-30), 1, w=lag > 0)[0]
    return terms * np.exp(np.clip(rate * lag, 0, _MAX_GAIN_DB / 20 * np.log(10)))


def booth_scaled(bands: Bands) -> Array:
    """Return the terms of Booth's composite of bands aligned on their first breaks.

    The bands are scaled to equal spectral peaks, direct waves included, and summed.
    """
    return _equalize_spectra(_align_first_breaks(bands).traces())


def booth_peak(bands: Bands) -> Array:
    """Return the terms of Booth's composite of bands aligned on their direct waves' peaks.

    The bands are scaled to equal spectral peaks, and summed.
    """
    return _equalize_spectra(bands.traces())


def dfae(bands: Bands) -> Array:
    """Return the terms of the composite by dominant-frequency amplitude equalization.

    The direct waves are muted, and the bands are scaled to equal spectral peaks and summed.
    """
    bands = _align_first_breaks(bands)
    return _equalize_spectra(bands.traces() * bands.direct_wave_mute())


def osw(bands: Bands) -> Array:
    """Return the terms of the composite by optimal spectral whitening.

    In each time window, the bands get the least-squares weights that flatten the sum's spectrum.
    """
    bands = _align_first_breaks(bands)
    data, half = bands.traces() * bands.direct_wave_mute(), int(bands.periods[0])
    carriers = np.exp(-2j * np.pi * bands.sample[:, None] / bands.periods).astype(np.complex64)
    weights = np.zeros((len(data), data.shape[2]))
    # Windows two of the longest periods wide, overlapping by half, whose tapers add up to one.
    for middle in range(0, data.shape[2] + half - 1, half):
        part = slice(max(0, middle - half), middle + half)
        taper = np.cos(np.pi / 2 * (bands.sample[part] - middle) / half) ** 2
        magnitudes = np.abs((data[..., part] * taper) @ carriers[part]).mean(1).T / (
            taper.sum() + 1e-9
        )
        solution = np.linalg.lstsq(magnitudes, np.ones(len(data)), rcond=_MIN_SINGULAR_FRACTION)[0]
        weights[:, part] += solution[:, None] * taper
    return weights[:, None] * data


def bancroft(bands: Bands, butterworth: bool = False, equalize: bool = False) -> Array:
    """Return the terms of Bancroft's composite, which fades to lower bands with time.

    Each band fades into the next lower one from its mean envelope's minimum. The ramps are linear
    unless `butterworth`. With `equalize`, each band is also scaled to the lowest band's mean
    envelope: this is amplitude-envelope equalization (AEE).
    """
    bands = _align_first_breaks(bands)
    data = bands.traces() * (bands.sample >= bands.onsets[-1])
    envelopes = np.abs(analytic_signal(data)).mean(1)
    remaining = np.ones(data.shape[2])
    start = int(bands.onsets[-1])
    for number in reversed(range(len(data))):
        period = bands.periods[number]
        balanced = band_limit(
            data[number] / moving_rms(data[number], _AGC_PERIODS * period),
            _MIN_CYCLES / period,
            _MAX_CYCLES / period,
        )
        # Searching on from the last start keeps the ramps in order.
        envelope = uniform_filter1d(envelopes[number], round(period))
        start = min(max(start, 0), len(envelope) - 1)
        start += int(envelope[start : max(start + 1, int(bands.ends[number] - period))].argmin())
        progress = np.maximum(bands.sample - start, 0) / (_RAMP_PERIODS * period) * (number > 0)
        rolloff = 1 / (1 + (2 * progress) ** (2 * _BUTTERWORTH_ORDER))
        weight = rolloff if butterworth else (1 - progress).clip(0)
        # The next band takes over where this one's record ends.
        weight = weight * bands.record_taper()[number, 0] if number else weight
        multiplier = envelopes[0].mean() / envelopes[number].mean() if equalize else 1
        data[number] = multiplier * remaining * weight * balanced
        remaining = remaining * (1 - weight)
    return data
