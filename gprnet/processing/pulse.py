"""Estimates of the pulse and the noise from an unlabelled line (Sullivan 4.6.2, automated)."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal.windows import tukey

from gprnet.processing.direct_wave import first_break_ns, sample_live_traces
from gprnet.processing.traces import analytic_signal, moving_rms, resample, uncorrelated_noise_std
from gprnet.radargram import Radargram
from gprnet.site import Waveform

_HALF_PERIODS, _SAMPLES_PER_PERIOD, _MAX_ECHOES = 1.5, 16, 100
# Beyond this, what differs between neighbours is mostly the ground.
_MAX_NOISE_RATIO = 0.7
# An echo is clean if it stands out from this many periods around it.
_SURROUNDING_PERIODS = 8
_NOISE_TRACES = 128
# An echo must lie this far from the first break, and be the peak of a stretch this long.
_PULSE_PERIODS = 3


def estimate_pulse(line: Radargram, period_ns: float) -> Waveform | None:
    """Estimate the radar's pulse by averaging the line's cleanest echoes, aligned in phase.

    Return None if the line has no usable echo.
    """
    period = period_ns / line.sample_interval_ns
    traces = sample_live_traces(line, period)
    if not len(traces):
        return None
    signal = analytic_signal(traces)
    envelope = np.abs(signal)
    contrast = envelope / moving_rms(traces, _SURROUNDING_PERIODS * period)
    onset = first_break_ns(line, period_ns) / line.sample_interval_ns
    start = round(onset + _PULSE_PERIODS * period)
    contrast[:, :start] = contrast[:, line.samples - round(_HALF_PERIODS * period) :] = 0
    contrast *= envelope == maximum_filter1d(envelope, round(_PULSE_PERIODS * period))
    best = np.argsort(contrast, axis=None)[::-1][: min(_MAX_ECHOES, 2 * len(traces))]
    rows, peaks = np.unravel_index(best[contrast.ravel()[best] > 0], contrast.shape)
    if not len(rows):
        return None
    count = round(2 * _HALF_PERIODS * _SAMPLES_PER_PERIOD) + 1
    real, imag = (
        resample(part[rows], peaks - _HALF_PERIODS * period, period / _SAMPLES_PER_PERIOD, count)
        for part in (signal.real, signal.imag)
    )
    centre = signal[rows, peaks]
    # Echoes come in both polarities, so their common phase is defined only up to a half turn.
    phase = np.angle(((centre / np.abs(centre)) ** 2).sum()) / 2
    mean = ((real + 1j * imag) / centre[:, None]).mean(0) * np.exp(1j * phase)
    taper = tukey(count, 0.5)
    pulse = (mean.real - np.average(mean.real, weights=taper)) * taper
    return Waveform(
        samples=tuple(pulse.round(4).tolist()), sample_interval_ns=period_ns / _SAMPLES_PER_PERIOD
    )


def estimate_noise_ratio(line: Radargram, period_ns: float) -> float | None:
    """Estimate the ratio of noise to median amplitude, from differences between traces.

    It is an upper bound, since the ground varies too. Return None if too few traces hold signal.
    """
    if line.traces < 3:
        return None
    start = max(0, line.traces // 2 - _NOISE_TRACES // 2)
    traces = sample_live_traces(
        line.select(slice(start, start + _NOISE_TRACES)), period_ns / line.sample_interval_ns
    )
    if len(traces) < 3 or not (amplitude := np.median(np.abs(traces))):
        return None
    noise = uncorrelated_noise_std(traces)
    return round(float(min(noise / amplitude, _MAX_NOISE_RATIO)), 5)
