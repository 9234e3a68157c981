"""Matching each band to the next higher one in phase and gain, at the frequencies that both hold.

The functions take `echoes`, (bands, traces, samples), from a sample of the line's traces.
"""

from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from gprnet.compositing.alignment import Bands
from gprnet.processing.traces import analytic_signal, moving_rms, uncorrelated_noise_std
from gprnet.support.units import Array

# A filter's tail has died away after this long, and does not wrap around to a record's faint end.
_PADDING_PERIODS = 16
# Bands that correlate less than this at their shared frequencies are matched by their direct waves.
_MIN_COHERENCE = 0.3
# Lags are tried in hundredths of the lower band's period.
_TRIAL_LAGS = np.linspace(-1, 1, 201)
_LAG_ITERATIONS, _SETTLED_LAG = 5, 0.025
# Narrow bands fit about equally well at several lags, so a Gaussian this wide favours small ones.
_LAG_SPREAD = 2.0
# Spectra are smoothed over the lower band's frequency divided by this number.
_SMOOTHING_PARTS = 4
# A lag is better defined if the frequencies that two bands share are taken a little wider.
_OVERLAP_EXPONENT = 0.7
# A time counts in the phase match once its power is this many times the noise's.
_MIN_POWER_OVER_NOISE = 10
# Gains are compared within about this many octaves of the frequency halfway between two bands.
_CROSSOVER_OCTAVES = 0.2
# A band's amplitude stays between these multiples of the next higher one's, so that both show. The
# higher band is favoured, for its detail.
_AMPLITUDE_RATIOS = 0.25, 1.5
# A band that holds only noise still has this fraction of its amplitude counted as echoes.
_MIN_ECHO_FRACTION = 0.1
# Amplitudes below this fraction of a band's peak are rounding errors.
_QUIET_OVER_PEAK = 1e-6


def fft_size(bands: Bands) -> int:
    """Return the length to which traces are padded for filtering."""
    return fft.next_fast_len(bands.samples + round(_PADDING_PERIODS * bands.periods[0]), real=True)


def filtered(bands: Bands, traces: Array, response: Array) -> Array:
    """Return traces after a filter, whose `response` is given at the frequencies of `fft_size`."""
    size = fft_size(bands)
    spectra = fft.rfft(traces, size) * response.astype(np.complex64)
    return fft.irfft(spectra, size)[..., : bands.samples]


def mean_power(traces: Array, period: float) -> Array:
    """Return the traces' mean square at each sample, smoothed over about a period either side."""
    return gaussian_filter1d(np.square(traces).mean(0, dtype=float), period) + 1e-30


def noise_power(traces: Array, period: float) -> Array:
    """Return the power at each sample that differs from one trace to the next, or 0 if unknown."""
    if len(traces) < 3:
        return np.zeros(traces.shape[1])
    return gaussian_filter1d(uncorrelated_noise_std(traces, axis=0).astype(float) ** 2, period)


def shared_taper(bands: Bands, low: int) -> Array:
    """Return weights that are 1 at the times when band `low` and the next both record echoes.

    They are small but not zero during the direct waves, in case a record ends with them.
    """
    mute, taper = (
        part[low : low + 2, 0].min(0) for part in (bands.direct_wave_mute(), bands.record_taper())
    )
    return taper * (mute + np.float32(1e-3))


def _shared_part(bands: Bands, echoes: Array, low: int) -> tuple[Array, Array]:
    """Return band `low` and the next on the traces that both recorded, and their `shared_taper`."""
    pair = echoes[low : low + 2]
    both = pair.any(2).all(0)
    return pair[:, both] if both.any() and not both.all() else pair, shared_taper(bands, low)


def shared_spectra(bands: Bands, pair: Array, taper: Array, period: float) -> list[Array]:
    """Return two bands' spectra, filtered to what both hold, and with all times at one level."""

    def levelled_spectra(traces: Array) -> Array:
        power = mean_power(traces, period) + _MIN_POWER_OVER_NOISE * noise_power(traces, period)
        gain = taper / np.sqrt(power + 1e-8 * power.max())
        return fft.rfft(traces * gain.astype(np.float32), fft_size(bands))

    amplitude = np.sqrt([np.square(np.abs(levelled_spectra(band))).mean(0) for band in pair])
    amplitude = moving_rms(amplitude, fft_size(bands) / period / _SMOOTHING_PARTS)
    amplitude /= amplitude.max(1, keepdims=True)
    # Both get the same spectrum first. Otherwise the gain in time would turn their phases apart.
    return [
        levelled_spectra(filtered(bands, band, amplitude.min(0) ** _OVERLAP_EXPONENT / spectrum))
        for band, spectrum in zip(pair, amplitude, strict=True)
    ]


def _match_echoes(bands: Bands, echoes: Array, low: int) -> Array | None:
    """Return the filter that fits band `low` to the next, or None if they share too little."""
    (pair, taper), period = _shared_part(bands, echoes, low), bands.periods[low]
    shifts = np.exp(2j * np.pi * period * _TRIAL_LAGS[:, None] * fft.rfftfreq(fft_size(bands)))
    response, lag = np.ones(shifts.shape[1], complex), 0.0
    # The common taper draws each estimate of the lag towards zero, so it is repeated.
    for _ in range(_LAG_ITERATIONS):
        moved = np.array([filtered(bands, pair[0], response), pair[1]])
        lower, higher = shared_spectra(bands, moved, taper, period)
        match = shifts @ (lower * higher.conj()).sum(0)
        match /= np.linalg.norm(lower) * np.linalg.norm(higher) + 1e-30
        best = (np.abs(match) * np.exp(-0.5 * ((lag + _TRIAL_LAGS) / _LAG_SPREAD) ** 2)).argmax()
        if np.abs(match[best]) < _MIN_COHERENCE:
            return None
        response, lag = response * shifts[best], lag + _TRIAL_LAGS[best]
        if abs(_TRIAL_LAGS[best]) < _SETTLED_LAG:
            break
    return response * np.exp(-1j * np.angle(match[best]))


def phase_responses(bands: Bands, echoes: Array) -> Array:
    """Return filters, (bands, frequencies), that delay and rotate each band to fit the highest."""
    direct = analytic_signal(bands.median_traces)
    early = bands.sample < (bands.onsets + bands.periods)[:, None]
    direct_phase = np.angle(direct[np.arange(len(direct)), (np.abs(direct) * early).argmax(1)])
    responses = np.ones((len(echoes), fft_size(bands) // 2 + 1), complex)
    for high, low in pairwise(reversed(range(len(echoes)))):
        if (response := _match_echoes(bands, echoes, low)) is not None:
            responses[low] = responses[high] * response
        elif np.isfinite(bands.direct_end[[low, high]]).all():
            responses[low] = responses[high] * np.exp(1j * (direct_phase[high] - direct_phase[low]))
        else:
            responses[low] = responses[high]
    return responses


def _log_amplitude_ratio(pair: Array, taper: Array, period: float) -> Array:
    """Return the log of the second band's amplitude over the first's, at each sample.

    It keeps its last value where the `taper` ends.
    """
    lower, higher = (mean_power(band * taper, period) + _QUIET_OVER_PEAK**2 for band in pair)
    ratio, known = np.log(higher / lower) / 2, np.flatnonzero(taper >= taper.max() / 2)
    return gaussian_filter1d(np.interp(np.arange(len(ratio)), known, ratio[known]), period)


def balancing_gains(bands: Bands, echoes: Array, noise: Array) -> Array:
    """Return gains, (bands, samples), that make the bands equal where their spectra cross.

    The same ground gives both the same amplitude there, so this undoes the differences between
    their antennas and recorded gains. Together, the bands have the amplitude of the strongest one
    at each time, when all have the same peak. `noise` is their noise power, (bands, samples).
    """
    direct_peaks = np.abs(bands.median_traces).max(1)
    peaks = np.maximum(np.abs(echoes).max((1, 2)), _QUIET_OVER_PEAK * direct_peaks) + 1e-15
    echoes, noise = echoes / peaks[:, None, None], noise / peaks[:, None] ** 2
    cycles = fft.rfftfreq(fft_size(bands)).clip(1e-9)
    log_gains = np.zeros(noise.shape)
    for high, low in pairwise(reversed(range(len(echoes)))):
        (pair, taper), period = _shared_part(bands, echoes, low), bands.periods[low]
        octaves = np.log2(cycles * np.sqrt(period * bands.periods[high]))
        crossover = filtered(bands, pair, np.exp(-0.5 * (octaves / _CROSSOVER_OCTAVES) ** 2))
        whole, narrow = (_log_amplitude_ratio(part, taper, period) for part in (pair, crossover))
        log_gains[low] = log_gains[high] + whole + (narrow - whole).clip(*np.log(_AMPLITUDE_RATIOS))
    power = np.array([mean_power(band, bands.periods[0]) for band in echoes])
    noise = gaussian_filter1d(noise, bands.periods[0])
    echo_fraction = (1 - noise / power).clip(_MIN_ECHO_FRACTION)
    amplitudes = np.sqrt(power) * echo_fraction + _QUIET_OVER_PEAK
    # A band's noise must not be raised to the level of another's echoes.
    gains = np.exp(log_gains) * echo_fraction
    gains *= amplitudes.max(0) / (amplitudes * gains).sum(0)
    return gains * peaks[-1] / peaks[:, None]
