"""A tiny line and its profile, for the examples in the Python reference."""

import numpy as np

from gprnet.interpretation.profile import Profile
from gprnet.profiling.profiler import load
from gprnet.radargram import Radargram


def example_line() -> Radargram:
    """Return 16 equal 100 MHz traces, with a direct wave at 15 ns and an echo at 95 ns."""
    lag_ns = np.arange(128.0) - np.array([[15], [95]])
    direct, echo = np.cos(2 * np.pi * lag_ns / 10) * np.exp(-((lag_ns / 6) ** 2))
    traces = np.tile(direct + 0.3 * echo, (16, 1))
    return Radargram(traces, sample_interval_ns=1.0, trace_spacing_m=0.5)


def example_profile() -> Profile:
    """Return the profile of `example_line` for the shipped site "peat"."""
    return load(site="peat").predict(example_line())
