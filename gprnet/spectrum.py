"""The band of a line, from its samples alone. Needs numpy only, so readers can use it."""

import numpy as np

from gprnet.radargram import Radargram


def centre_frequency_mhz(line: Radargram) -> float | None:
    """The middle of the strongest band, or None if the spectrum is flat, as noise's is."""
    traces = line.finite(line.spread(64)).astype(float)
    # Differencing weights the spectrum by frequency, which keeps wow from winning.
    steps = np.diff(traces)
    steps /= np.abs(steps).max(1, keepdims=True) + 1e-300
    size = max(256, steps.shape[1])
    cycles = np.fft.rfftfreq(size)[1:]
    power = (np.abs(np.fft.rfft(steps, size)) ** 2).mean(0)[1:] / np.sin(np.pi * cycles) ** 2
    # Means over a third of an octave each way, since echoes ripple the spectrum.
    total, number = np.concatenate([[0], power.cumsum()]), np.arange(1, len(power) + 1)
    low = np.maximum((number / 1.25).astype(int) - 2, 0)
    high = np.minimum((number * 1.25).astype(int) + 1, len(power))
    smooth = (total[high] - total[low]) / (high - low)
    floor = np.quantile(smooth, 0.15)
    excess = np.maximum(smooth - 2 * floor, 0) * cycles
    peak = excess.argmax()
    if smooth[peak] <= 6 * floor or not excess.any():
        return None
    band = (cycles > cycles[peak] / 2.5) & (cycles < cycles[peak] * 2)
    centre = np.exp(np.average(np.log(cycles[band]), weights=(excess / cycles)[band]))
    return float(1000 * centre / line.sample_interval_ns)


def period_ns(line: Radargram) -> float:
    """Of the stated frequency, else the measured one, else an eighth of the sampling rate."""
    frequency_mhz = line.frequency_mhz or centre_frequency_mhz(line)
    period = 1000 / frequency_mhz if frequency_mhz else 8 * line.sample_interval_ns
    return min(max(period, 2 * line.sample_interval_ns), line.window_ns)
