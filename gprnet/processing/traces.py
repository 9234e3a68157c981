"""Operations on plain (traces, samples) arrays. Lengths are in samples."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gprnet.support.compiled import kernel
from gprnet.support.threads import map_rows
from gprnet.support.units import MEDIAN_OVER_SIGMA, Array

WOW_CORNER = 0.15
_LOBES, _PHASES = 4, 256
_QUIET_START_OVER_PEAK = 0.02
# A first break is found roughly against the trace's peak, then finely against the first lobe's.
_ROUGH_BREAK_OVER_PEAK = 0.08
_FIRST_LOBE_PERIODS = 0.8
_BREAK_OVER_LOBE = 0.25
# A short record is searched for its first break over at least this many periods.
_EARLY_PERIODS = 5
_TRACES_PER_TASK, _BUTTERWORTH_ORDER = 512, 4
# The Hilbert transform has long tails, so a trace is padded by a quarter and a few more samples.
_PADDING_DIVISOR, _MIN_PADDING = 4, 8


@kernel(fastmath=True)
def _high_pass(traces: Array, pole: float, out: Array) -> None:
    """Write the traces to `out`, each less its exponential moving average of weight `pole`."""
    for row in range(len(traces)):
        x, y = traces[row], out[row]
        # The resting level is taken from the start, unless the record opens on a pulse.
        start, mean, late_mean = x[:4].mean(), x.mean(), x[len(x) // 2 :].mean()
        starts_quiet = x[:4].max() - x[:4].min() < _QUIET_START_OVER_PEAK * max(
            x.max() - mean, mean - x.min()
        )
        baseline = start if starts_quiet else late_mean
        for i in range(len(x)):
            baseline += pole * (x[i] - baseline)
            y[i] = (x[i] - baseline) / (1 - pole / 2)


def remove_wow(traces: Array, period: float) -> Array:
    """Return the traces without slow drift (wow), for a pulse of `period` samples.

    The high-pass filter is causal, so it adds nothing before an arrival.
    """
    traces = np.ascontiguousarray(traces, np.float32)
    out = np.empty_like(traces)
    _high_pass(traces, 1 - np.exp(-2 * np.pi * WOW_CORNER / period), out)
    return out


@kernel(fastmath=True)
def _convolve_at(padded: Array, start: Array, step: float, taps: Array, out: Array) -> None:
    """Fill `out` with the `padded` traces, interpolated at samples `start + i * step`.

    `taps` holds an interpolation kernel for each fraction of a sample, as (fractions, width).
    """
    width = taps.shape[1]
    for row in range(len(out)):
        for i in range(out.shape[1]):
            position = start[row] + i * step
            total = np.float32(0)
            if -1 < position < padded.shape[1] - width - 2:
                whole = int(position + 1)
                phase = int((position + 1 - whole) * _PHASES + 0.5)
                for tap in range(width):
                    total += taps[phase, tap] * padded[row, np.uint64(whole + tap)]
            out[row, i] = total


def resample(traces: Array, start: Array | float, step: float, count: int) -> Array:
    """Return the traces at `start + step * arange(count)`, by Lanczos interpolation.

    `start` is one number for all traces, or one for each. Values outside the record are zero.
    """
    widening = max(1.0, step)
    half = int(np.ceil(_LOBES * widening - 1e-6))
    lag = (np.arange(1 - half, half + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES) / widening
    taps = np.sinc(lag) * np.sinc(lag / _LOBES) * (np.abs(lag) < _LOBES)
    taps = (taps / taps.sum(1, keepdims=True)).astype(np.float32)
    padded = np.pad(np.asarray(traces, np.float32), ((0, 0), (half, half + 2)))
    starts = np.zeros(len(traces)) + start
    out = np.empty((len(traces), count), np.float32)
    map_rows(
        lambda r: _convolve_at(padded[r], starts[r], step, taps, out[r]), len(out), _TRACES_PER_TASK
    )
    return out


def interpolate_samples(traces: Array, positions: Array) -> Array:
    """Return each trace at its fractional `positions`, (traces, count), or NaN beyond its ends."""
    before = positions.clip(0, traces.shape[1] - 2).astype(int)
    early, late = (np.take_along_axis(traces, before + step, 1) for step in (0, 1))
    fraction = (positions - before).astype(np.float32)
    return np.where(np.abs(fraction - 0.5) <= 1, early + (late - early) * fraction, np.nan)


def band_pass_response(cycles: Array, low: Array | float, high: Array | float) -> Array:
    """Return a fourth-order Butterworth band-pass's gain at the frequencies `cycles`."""
    cycles, power = cycles + 1e-12, 2 * _BUTTERWORTH_ORDER
    return (1 + (cycles / high) ** power) ** -0.5 * (1 + (low / cycles) ** power) ** -0.5


def band_limit(traces: Array, low: float, high: float) -> Array:
    """Apply a zero-phase, fourth-order Butterworth band-pass. Corners are in cycles per sample."""
    samples = traces.shape[-1]
    size = fft.next_fast_len(2 * samples, real=True)
    response = band_pass_response(fft.rfftfreq(size), low, high)
    return fft.irfft(fft.rfft(traces, size) * response.astype(np.float32), size)[..., :samples]


def analytic_signal(traces: Array) -> Array:
    """Return the analytic signal along the last axis, with padding against wrap-around."""
    samples = traces.shape[-1]
    size = fft.next_fast_len(samples + samples // _PADDING_DIVISOR + _MIN_PADDING)
    spectrum = 2 * fft.rfft(traces, size)
    spectrum[..., 0] /= 2
    return fft.ifft(spectrum, size)[..., :samples]


def uncorrelated_noise_std(traces: Array, axis: int | None = None) -> Array:
    """Estimate the standard deviation of uncorrelated noise; with `axis` 0, at each time."""
    # The second difference removes smooth echoes, and has six times the noise's variance.
    bends = np.abs(np.diff(traces, 2, axis=0))
    return np.median(bends, axis) / MEDIAN_OVER_SIGMA / np.sqrt(6)


def moving_rms(traces: Array, width: float) -> Array:
    """Return the RMS amplitude in a moving window, with a floor so that it is safe to divide by."""
    power = uniform_filter1d(np.square(traces, dtype=np.float64), max(1, round(width)), axis=-1)
    return np.sqrt(np.maximum(power, 1e-10 * power.max(-1, keepdims=True) + 1e-60))


def first_breaks(traces: Array, period: float, expected_onset: float = 0.0) -> tuple[Array, Array]:
    """Return each dewowed trace's first break, in samples, and the sign of its first lobe.

    The search covers the early record, and at least three periods after `expected_onset`.
    """
    min_samples = round(max(_EARLY_PERIODS * period, expected_onset + 3 * period))
    early = traces[:, : max(traces.shape[1] // 4, min_samples)]
    size, sample = np.abs(early), np.arange(early.shape[1])
    rough = (size >= _ROUGH_BREAK_OVER_PEAK * size.max(1, keepdims=True)).argmax(1)[:, None]
    # Measured against the first arrival's own peak, the pick does not depend on later gain.
    in_lobe = (sample >= rough - period) & (sample <= rough + _FIRST_LOBE_PERIODS * period)
    threshold = _BREAK_OVER_LOBE * (size * in_lobe).max(1)
    rows, crossing = (np.arange(len(size)), ((size >= threshold[:, None]) & in_lobe).argmax(1))
    below, above = size[rows, np.maximum(crossing - 1, 0)], size[rows, crossing]
    rise = np.maximum(above - below, 1e-30)
    fraction = (above - threshold).clip(0, rise) / rise
    return np.maximum(crossing - fraction, 0), np.where(early[rows, crossing] < 0, -1.0, 1.0)
