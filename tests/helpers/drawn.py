"""Synthetic lines made by convolution, with echoes at chosen times."""

import numpy as np
from scipy.signal import fftconvolve

from gprnet import Radargram
from gprnet.simulation.pulses import ricker

PERIOD_NS, INTERVAL_NS, ZERO_NS, TRACES = 2.5, 0.125, 5.0, 160
TRACE_INDEX = np.arange(TRACES)
# The dune site's sand has a permittivity of 4 to 5.2, so this base is 1.2 to 1.9 m deep.
BASE_NS = 22 + 5 * np.sin(TRACE_INDEX / 30)


def make_line(*echoes, direct=3.0, traces=TRACES, **metadata):
    """Return a 400 MHz line with a direct wave, noise and the given echoes.

    Each echo is a pair (ns after time zero, amplitude), of scalars or of one value per trace.
    `direct` is the direct wave's amplitude. The line is independent of the package's solvers.
    """
    rng, time_ns = np.random.default_rng(0), np.arange(420) * INTERVAL_NS - ZERO_NS
    data = np.zeros((traces, len(time_ns)))
    for at_ns, amplitude in ((0.0, direct), *echoes):
        data += np.reshape(amplitude, (-1, 1)) * ricker(time_ns - np.reshape(at_ns, (-1, 1)), 400)
    noise = rng.normal(0, 0.004, data.shape)
    data += fftconvolve(noise, ricker(np.arange(-40, 41) * INTERVAL_NS, 400)[None], "same")
    metadata = {"trace_spacing_m": 0.08, "frequency_mhz": 400, "antenna_offset_m": 0.1} | metadata
    return Radargram(data, INTERVAL_NS, **metadata)


def record_ns(profile, interface=0):
    """Return an interface's echo times, measured from the start of the record."""
    return profile.time_ns[:, interface] + profile.time_zero_ns
