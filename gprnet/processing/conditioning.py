"""The one path from recorded traces to network input, for training and for prediction.

`align` finds what holds for a whole line. `condition` then brings any of its traces to a grid.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from gprnet.errors import GprnetError
from gprnet.processing.clipping import clean
from gprnet.processing.direct_wave import DirectWave, find_direct_wave
from gprnet.processing.grid import SamplingGrid, TimeGrid
from gprnet.processing.traces import first_breaks, resample
from gprnet.radargram import Radargram, bridge_gaps
from gprnet.support.units import LIGHT_M_NS, Array

# A pulse's centre follows its first break by about this much.
ONSET_PERIODS = 0.6
# A trace with more gaps than this is not read.
_MIN_FINITE_FRACTION = 0.9
# A gap's edge can pass for an echo that lies this far from it.
GAP_MARGIN_PERIODS = 0.75
# In wavelengths. They bring the networks' input to about zero mean and unit size.
_USUAL_OFFSET = 0.3
_OFFSET_SCALE = 0.15


@dataclass(frozen=True)
class Alignment:
    """How a line's traces are timed. `zero_ns` is the usual record time of emission."""

    period_ns: float
    interval_ns: float
    offset_m: float
    direct: DirectWave | None
    zero_ns: float


class ConditionedTraces(NamedTuple):
    """`waves` is (traces, samples), with `zero_ns` of each trace's record at the grid's lead.

    `gaps` marks the samples in or beside those that the record lacks, if there are any.
    """

    waves: Array
    zero_ns: Array
    dead: Array
    clipped: Array
    gaps: Array | None = None


def emission_ns(first_break_ns: Array, offset_m: Array | float, period_ns: float) -> Array:
    """A first guess at when the pulse's centre left the antenna. The network refines it."""
    return first_break_ns + ONSET_PERIODS * period_ns - offset_m / LIGHT_M_NS


def align(
    line: Radargram, period_ns: float, offset_m: float, time_zero_ns: float | None = None
) -> Alignment:
    """Time zero is the direct wave's, else the user's, else the header's, else the record's start.

    A first arrival far from the user's time zero is taken for an echo, not for the direct wave.
    `time_zero_ns` is the user's, and `period_ns` is the period of the line's echoes.
    """
    if time_zero_ns is not None:
        if not -line.window_ns < time_zero_ns < line.window_ns:
            raise GprnetError(f"{line.name}: time zero {time_zero_ns:g} ns is outside the record")
        line = replace(line, time_zero_ns=time_zero_ns)
    direct, zero_ns = find_direct_wave(line, period_ns, time_zero_ns), line.time_zero_ns or 0.0
    if direct:
        onset_ns = np.array(direct.onset * line.sample_interval_ns)
        zero_ns = float(emission_ns(onset_ns, offset_m, period_ns))
    if time_zero_ns is not None and abs(zero_ns - time_zero_ns) > period_ns:
        # Networks put up with a period at most, so beyond that the user's word moves the grid.
        zero_ns = time_zero_ns
    return Alignment(period_ns, line.sample_interval_ns, offset_m, direct, zero_ns)


def condition(
    traces: Array, alignment: Alignment, grid: TimeGrid, in_phase: bool
) -> ConditionedTraces:
    """Restore clipped peaks, dewow, take out the drift of time zero, and resample to `grid`.

    `traces` is (traces, samples), as recorded. With `in_phase`, traces keep their phase and size
    against each other, as a section needs. Without it, each is timed, signed and scaled by its own
    first break and peak.
    """
    finite = np.isfinite(traces)
    traces = bridge_gaps(traces)
    dead = (traces.max(1) == traces.min(1)) | (finite.mean(1) < _MIN_FINITE_FRACTION)
    period, direct = alignment.period_ns / alignment.interval_ns, alignment.direct
    cleaned, clipped = clean(traces, period)
    zero_ns, sign = np.full(len(traces), float(alignment.zero_ns)), np.ones(len(traces))
    if direct:
        if in_phase:
            onset, sign = direct.match_first_breaks(cleaned, period), direct.sign * sign
        else:
            onset, sign = direct.pick_first_breaks(cleaned, period)
        zero_ns += (onset - direct.onset) * alignment.interval_ns
    waves = to_grid(cleaned, alignment.interval_ns, zero_ns, sign * ~dead, grid, not in_phase)
    gaps = None
    if not finite.all():
        near_gap = maximum_filter1d(~finite, 2 * round(GAP_MARGIN_PERIODS * period) + 1)
        gaps = (
            to_grid(near_gap, alignment.interval_ns, zero_ns, np.ones(len(traces)), grid, False)
            > 0.5
        )
    return ConditionedTraces(waves, zero_ns, dead, clipped, gaps)


def condition_unrelated(
    traces: Array, alignment: Alignment, grid: TimeGrid, offset_m: Array, direct_wave: Array
) -> ConditionedTraces:
    """Scans of different instruments. Those without a `direct_wave` keep the line's zero."""
    traces, period_ns = bridge_gaps(traces), alignment.period_ns
    cleaned, clipped = clean(traces, period_ns / alignment.interval_ns)
    onset, sign = first_breaks(
        cleaned, period_ns / alignment.interval_ns, alignment.zero_ns / alignment.interval_ns
    )
    zero_ns = emission_ns(onset * alignment.interval_ns, offset_m, period_ns)
    zero_ns = np.where(direct_wave, zero_ns, alignment.zero_ns)
    waves = to_grid(cleaned, alignment.interval_ns, zero_ns, sign, grid)
    return ConditionedTraces(waves, zero_ns, traces.max(1) == traces.min(1), clipped)


def to_grid(
    cleaned: Array,
    interval_ns: float,
    zero_ns: Array,
    sign: Array,
    grid: TimeGrid,
    unit_peak: bool = True,
) -> Array:
    """Traces on the grid, with `zero_ns` at its lead sample.

    Sullivan (4.8) divides by the radiated pulse, which no file records. The direct wave is
    usually the peak, and with `unit_peak` stands in for it.
    """
    step = grid.interval_ns / interval_ns
    waves = resample(cleaned, zero_ns / interval_ns - grid.lead * step, step, grid.samples)
    scale = sign / (np.abs(waves).max(1) + 1e-30) if unit_peak else sign
    return waves * scale.astype(np.float32)[:, None]


def context(offset_m: Array, direct_wave: Array, sampling: SamplingGrid) -> Array:
    """What a one-trace network knows beside the samples. An offset of NaN is unknown."""
    wavelengths = np.nan_to_num(offset_m / sampling.top.wavelength_m, nan=_USUAL_OFFSET)
    return np.stack(
        [wavelengths / _OFFSET_SCALE - 2, np.isnan(offset_m), ~direct_wave], 1, dtype=np.float32
    )


def offset_wavelengths(first_column: Any) -> Any:
    """The offset again, from the first column of a context."""
    return (first_column + 2) * _OFFSET_SCALE
