"""Finding the direct wave, which marks time zero better than most headers do."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from gprnet.processing.conditioning import clean
from gprnet.processing.traces import first_breaks, resample
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS, Array

_AGREEING_SHARE = 0.35


@dataclass(frozen=True)
class DirectWave:
    """A line's usual first break, in samples, and the sign of its first lobe."""

    onset: float
    sign: float

    def follow(self, cleaned: Array, period: float) -> tuple[Array, Array]:
        """Each trace's own first break and sign, where the line and its neighbours agree."""
        onset, sign = first_breaks(cleaned, period)
        plausible = np.abs(onset - self.onset) < 2.5 * period
        local = median_filter(np.where(plausible, onset, self.onset), 7, mode="mirror")
        trusted = plausible & (np.abs(onset - local) < period)
        return np.where(trusted, onset, local), np.where(trusted, sign, self.sign)


def live_sample(line: Radargram, period: float, count: int = 256) -> Array:
    """Cleaned traces from all over a line, without the dead ones."""
    traces = line.finite(line.spread(count))
    return clean(traces[traces.max(1) > traces.min(1)], period)[0]


def find_direct_wave(line: Radargram, period_ns: float) -> DirectWave | None:
    """A first arrival with one time and one shape along the line; None if it was removed."""
    period = period_ns / line.sample_interval_ns
    traces = live_sample(line, period)
    if not len(traces):
        return None
    onset, sign = first_breaks(traces, period)
    shapes = resample(traces, onset, period / 8, 12)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30
    alike = (shapes @ shapes.T > 0.8) & (np.abs(onset - onset[:, None]) < period)
    group = alike[alike.sum(1).argmax()]
    if group.mean() < _AGREEING_SHARE:
        return None
    usual = float(np.median(onset[group]))
    # Long after a stated time zero, a flat first arrival is a layer's echo.
    if line.time_zero_ns is not None:
        crossing_ns = (line.antenna_offset_m or 0) / LIGHT_M_NS
        if usual * line.sample_interval_ns > line.time_zero_ns + crossing_ns + 2.2 * period_ns:
            return None
    return DirectWave(usual, float(np.sign(sign[group].sum() + 0.5)))


def first_break_ns(line: Radargram, period_ns: float) -> float:
    """Record time of the direct wave's start; without one, the header's time zero, or zero."""
    direct = find_direct_wave(line, period_ns)
    return direct.onset * line.sample_interval_ns if direct else line.time_zero_ns or 0.0
