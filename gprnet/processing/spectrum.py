"""A line's centre frequency, measured from its samples. It needs only NumPy, for the readers."""

import numpy as np

from gprnet.processing.rails import clipped_samples
from gprnet.radargram import Radargram
from gprnet.support.units import Array

_THIRD_OCTAVE = 1.25
# At least this fraction of the spectrum holds only noise.
_FLOOR_QUANTILE = 0.15
# A pulse's band, as ratios to the weighted peak, which lies high in it.
_BAND_BELOW_PEAK = 2.5
_BAND_ABOVE_PEAK = 1.7
_USUAL_PEAK_QUANTILE = 0.75
_SAMPLED_TRACES, _MIN_SAMPLES = 64, 64
# A band must exceed the noise floor by this factor, and by more if few traces are averaged.
_MIN_CONTRAST, _LONE_TRACE_CONTRAST = 5, 20
# A gain can raise late noise above everything, so the first third and eighth are tried too.
_EARLY_DIVISORS = 3, 8
_USUAL_SAMPLES_PER_PERIOD = 8
# The drift is measured on 1/40 of the samples at each end. A short record is padded for the FFT.
_END_DIVISOR, _MIN_FFT_SIZE = 40, 256
# A wave with fewer cycles in the record is wow.
_MIN_CYCLES = 3


def centre_frequency_mhz(line: Radargram) -> float | None:
    """Return the centre of the line's strongest band, or None if the spectrum is flat."""
    traces = line.finite_traces(line.spread_indices(_SAMPLED_TRACES)).astype(float)
    # Clipping squares the direct wave and hides its band, so the later echoes are used instead.
    if start := _clipping_end(traces):
        tail = traces[:, start:] - np.median(traces[:, start:], 1, keepdims=True)
        # Faded in, so that the cut adds no band of its own.
        traces = tail * np.minimum(np.arange(tail.shape[1]) / max(start / 2, 1), 1) ** 2
    contrast, count = _MIN_CONTRAST + _LONE_TRACE_CONTRAST / len(traces), traces.shape[1]
    for samples in (count, *(max(count // divisor, _MIN_SAMPLES) for divisor in _EARLY_DIVISORS)):
        if centre := _centre_cycles(*_mean_spectrum(traces[:, :samples]), contrast):
            return 1000 * centre / line.sample_interval_ns
    return None


def _clipping_end(traces: Array) -> int:
    """Return the sample at which clipping typically ends, or 0 if that is in the second half."""
    clipped = clipped_samples(traces)
    last = np.where(clipped.any(1), traces.shape[1] - clipped[:, ::-1].argmax(1), 0)
    start = int(np.median(last))
    return start if start < traces.shape[1] // 2 else 0


def _centre_cycles(cycles: Array, power: Array, contrast: float) -> float | None:
    """Return the centre frequency of a power spectrum's strongest band, in cycles per sample.

    Return None if no band is `contrast` times above the noise floor.
    """
    # Means over a third of an octave each way, since echoes ripple the spectrum.
    total, number = np.concatenate([[0], power.cumsum()]), np.arange(1, len(power) + 1)
    low = np.maximum((number / _THIRD_OCTAVE).astype(int) - 2, 0)
    high = np.minimum((number * _THIRD_OCTAVE).astype(int) + 2, len(power))
    smooth = (total[high] - total[low]) / (high - low)
    floor = np.quantile(smooth, _FLOOR_QUANTILE)
    excess = np.maximum(smooth - 2 * floor, 0) * (smooth > contrast * floor)
    if not excess.any():
        return None
    # Weighting by frequency keeps the peak off the wow.
    peak = cycles[(excess * cycles**2).argmax()]
    band = (cycles > peak / _BAND_BELOW_PEAK) & (cycles < peak * _BAND_ABOVE_PEAK)
    return float(
        np.exp(np.average(np.log(cycles[band]), weights=excess[band] * cycles[band] ** 0.5))
    )


def _mean_spectrum(traces: Array) -> tuple[Array, Array]:
    """Return frequencies in cycles per sample and the traces' mean power, without the wow."""
    samples, ends = traces.shape[1], max(2, traces.shape[1] // _END_DIVISOR)
    drift = np.linspace(np.median(traces[:, :ends], 1), np.median(traces[:, -ends:], 1), samples)
    traces = traces - drift.T
    # An unusually strong trace is scaled down, but a weak one of noise is not scaled up.
    peaks = np.abs(traces).max(1, keepdims=True)
    traces /= np.maximum(peaks, np.quantile(peaks, _USUAL_PEAK_QUANTILE)) + 1e-300
    size = max(_MIN_FFT_SIZE, 2 * samples)
    cycles = np.fft.rfftfreq(size)
    kept = cycles * samples >= min(_MIN_CYCLES, samples / 4)
    return cycles[kept], (np.abs(np.fft.rfft(traces, size)) ** 2).mean(0)[kept]


def period_ns(line: Radargram) -> float:
    """Return the pulse's period, from the line's stated frequency or else its measured one.

    If neither is available, the period is taken to be eight samples.
    """
    frequency_mhz = line.frequency_mhz or centre_frequency_mhz(line)
    usual_ns = _USUAL_SAMPLES_PER_PERIOD * line.sample_interval_ns
    period = 1000 / frequency_mhz if frequency_mhz else usual_ns
    return min(max(period, 2 * line.sample_interval_ns), line.window_ns)
