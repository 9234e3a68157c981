"""The penetration of an ordinary line, measured in time so that no velocity is needed."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from gprnet.clutter.interpretation import penetration_depth
from gprnet.clutter.statistics import MIN_FRAMES, weibull_parameters
from gprnet.processing.direct_wave import sample_live_traces
from gprnet.processing.spectrum import period_ns
from gprnet.processing.traces import analytic_signal
from gprnet.radargram import Radargram

# This many traces, spread over a line, give stable statistics.
_SAMPLED_TRACES = 2000
# Noise has a shape of 2; one outlier above it must not lift its neighbours' mean.
_MAX_SHAPE = 3


def penetration_time_ns(line: Radargram, time_zero_ns: float) -> float | None:
    """Return the time after `time_zero_ns` at which clutter gives way to noise, or None.

    There the envelope's Weibull shape across the traces rises through 1.5, whatever the gain.
    """
    period = period_ns(line) / line.sample_interval_ns
    traces = sample_live_traces(line, period, _SAMPLED_TRACES)
    if len(traces) < 2 * MIN_FRAMES:
        return None
    envelope = np.abs(analytic_signal(traces - np.median(traces, axis=0))).astype(float)
    shape, _ = weibull_parameters(envelope.mean(0), (envelope**2).mean(0))
    smooth = uniform_filter1d(
        np.nan_to_num(shape, nan=2).clip(0, _MAX_SHAPE), max(1, round(2 * period))
    )
    return penetration_depth(line.time_ns - time_zero_ns, smooth)
