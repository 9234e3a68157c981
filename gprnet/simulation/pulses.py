"""Source pulses, centred on time zero, with a peak near one."""

from collections.abc import Callable

import numpy as np

from gprnet.site import PulseName, Waveform
from gprnet.support.units import Array

Pulse = Callable[[Array], Array]


def ricker(time_ns: Array, frequency_mhz: float) -> Array:
    """Return the Ricker wavelet of that peak frequency at the given times."""
    square = (np.pi * frequency_mhz * time_ns / 1000) ** 2
    return (1 - 2 * square) * np.exp(-square)


def monocycle(time_ns: Array, frequency_mhz: float) -> Array:
    """Return the first derivative of a Gaussian at the given times."""
    phase = 2 * np.pi * frequency_mhz * time_ns / 1000
    return -phase * np.exp((1 - phase**2) / 2)


def sullivan(time_ns: Array, frequency_mhz: float) -> Array:
    """Return Sullivan's pulse (equation 4.7) at the given times: 1.5 cycles of a tapered cosine."""
    phase = 2 * np.pi * frequency_mhz * time_ns / 1000
    return np.where(np.abs(phase) <= 1.5 * np.pi, -np.cos(phase / 3) * np.cos(phase), 0.0)


def named_pulse(name: PulseName, frequency_mhz: float, waveform: Waveform | None = None) -> Pulse:
    """Return the named pulse as a function of time in ns, or the measured `waveform` if given."""
    if waveform:
        return waveform_pulse(waveform)
    shape = {"ricker": ricker, "monocycle": monocycle, "sullivan": sullivan}[name]
    return lambda time_ns: shape(time_ns, frequency_mhz)


def waveform_pulse(waveform: Waveform) -> Pulse:
    """Return a waveform as a function of time in ns, with its envelope's peak at time zero."""
    # These take a second to import, and loading most checkpoints does not need them.
    from scipy.interpolate import CubicSpline
    from scipy.signal import hilbert

    values = np.array(waveform.samples)
    centre = np.abs(hilbert(values, 4 * len(values)))[: len(values)].argmax()
    times_ns = (np.arange(len(values)) - centre) * waveform.sample_interval_ns
    spline = CubicSpline(times_ns, values / np.abs(values).max(), extrapolate=False)
    return lambda time_ns: np.nan_to_num(spline(time_ns))
