"""Preprocessing of recorded traces into network input, shared by training and prediction.

`align` finds a line's time zero. `condition` then cleans any of its traces and resamples them.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from gprnet.errors import GprnetError
from gprnet.processing.clipping import declip_and_dewow
from gprnet.processing.direct_wave import DirectWave, find_direct_wave
from gprnet.processing.grid import SamplingGrid, TimeGrid
from gprnet.processing.traces import first_breaks, resample
from gprnet.radargram import Radargram, bridge_gaps
from gprnet.support.units import LIGHT_M_NS, Array

# A pulse's centre follows its first break by about this much.
ONSET_PERIODS = 0.6
# A trace with a smaller fraction of finite samples counts as dead.
_MIN_FINITE_FRACTION = 0.9
# The edge of a gap can be mistaken for an echo up to this far from it.
GAP_MARGIN_PERIODS = 0.75
# The quiet part of a trace lies this many periods before the first break of its surface echo.
_AIR_GAP_PERIODS = 0.25, 1.0
# In wavelengths. These normalize the antenna offset to about zero mean and unit variance.
_USUAL_OFFSET = 0.3
_OFFSET_SCALE = 0.15


@dataclass(frozen=True)
class Alignment:
    """A line's time base. `zero_ns` is the typical record time at which the pulse was emitted.

    `surface` is the typical echo of the ground under raised antennas, if it was found.
    """

    period_ns: float
    interval_ns: float
    offset_m: float
    direct: DirectWave | None
    zero_ns: float
    surface: DirectWave | None = None

    @property
    def surface_ns(self) -> float | None:
        """The time of that echo's centre after `zero_ns`."""
        onset_ns = self.surface and self.surface.onset * self.interval_ns
        return onset_ns + ONSET_PERIODS * self.period_ns - self.zero_ns if onset_ns else None


class ConditionedTraces(NamedTuple):
    """Traces on a time grid. `waves` is (traces, samples); `dead` and `clipped` are trace masks.

    Each trace's record time `zero_ns` lies at the grid's `lead` sample. `gaps` marks the samples in
    or beside missing data, and is None if nothing is missing. `bounce_ns` is how much later than
    usual each trace's surface echo is. It is a part of `zero_ns`, so that the surface lies level.
    """

    waves: Array
    zero_ns: Array
    dead: Array
    clipped: Array
    gaps: Array | None = None
    bounce_ns: Array | None = None


def emission_ns(first_break_ns: Array, offset_m: Array | float, period_ns: float) -> Array:
    """Estimate when the pulse's centre left the antenna, from the direct wave's first break.

    Both are record times, and `offset_m` is the antenna offset. The network refines the estimate.
    """
    return first_break_ns + ONSET_PERIODS * period_ns - offset_m / LIGHT_M_NS


def align(
    line: Radargram, period_ns: float, offset_m: float, time_zero_ns: float | None = None
) -> Alignment:
    """Find a line's direct wave and time zero. `period_ns` is the period of its echoes.

    Time zero comes from the direct wave, else the user's `time_zero_ns`, else the header, else the
    record's start. A first arrival long after the user's value is treated as an echo.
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
        # The networks tolerate an error of one period; beyond that, the user's value is used.
        zero_ns = time_zero_ns
    return Alignment(period_ns, line.sample_interval_ns, offset_m, direct, zero_ns)


def condition(
    traces: Array, alignment: Alignment, grid: TimeGrid, in_phase: bool
) -> ConditionedTraces:
    """Restore clipped peaks, dewow, remove time zero's drift and any bounce, and resample.

    `traces` is (traces, samples), as recorded. With `in_phase`, traces keep their relative phase
    and amplitude, as a section needs. Without it, each trace is shifted and signed by its first
    break, and scaled by its peak.
    """
    finite = np.isfinite(traces)
    traces = bridge_gaps(traces)
    dead = (traces.max(1) == traces.min(1)) | (finite.mean(1) < _MIN_FINITE_FRACTION)
    period, direct = alignment.period_ns / alignment.interval_ns, alignment.direct
    cleaned, clipped = declip_and_dewow(traces, period)
    zero_ns, sign = np.full(len(traces), float(alignment.zero_ns)), np.ones(len(traces))
    if direct:
        if in_phase:
            onset, sign = direct.match_first_breaks(cleaned, period), direct.sign * sign
        else:
            onset, sign = direct.pick_first_breaks(cleaned, period)
        zero_ns += (onset - direct.onset) * alignment.interval_ns
    waves = resample_to_grid(
        cleaned, alignment.interval_ns, zero_ns, sign * ~dead, grid, not in_phase
    )
    bounce_ns = gaps = None
    if (surface := alignment.surface) and in_phase:
        delay_ns = (
            surface.match_first_breaks(cleaned, period) - surface.onset
        ) * alignment.interval_ns
        bounce_ns = alignment.zero_ns + delay_ns - zero_ns
        zero_ns = zero_ns + bounce_ns
        level = resample_to_grid(cleaned, alignment.interval_ns, zero_ns, sign * ~dead, grid, False)
        # The direct wave stays where it was, and the change is made in the quiet air gap.
        time_ns = (np.arange(grid.samples) - grid.lead) * grid.interval_ns + alignment.zero_ns
        before = (surface.onset * alignment.interval_ns - time_ns) / alignment.period_ns
        waves += np.interp(before, _AIR_GAP_PERIODS, (1, 0)).astype(np.float32) * (level - waves)
    if not finite.all():
        near_gap = maximum_filter1d(~finite, 2 * round(GAP_MARGIN_PERIODS * period) + 1)
        gaps = (
            resample_to_grid(
                near_gap, alignment.interval_ns, zero_ns, np.ones(len(traces)), grid, False
            )
            > 0.5
        )
    return ConditionedTraces(waves, zero_ns, dead, clipped, gaps, bounce_ns)


def condition_unrelated(
    traces: Array, alignment: Alignment, grid: TimeGrid, offset_m: Array, direct_wave: Array
) -> ConditionedTraces:
    """Condition scans that come from different instruments, timing each by its first break.

    Scans that the mask `direct_wave` does not mark keep the alignment's time zero.
    """
    traces, period_ns = bridge_gaps(traces), alignment.period_ns
    cleaned, clipped = declip_and_dewow(traces, period_ns / alignment.interval_ns)
    onset, sign = first_breaks(
        cleaned, period_ns / alignment.interval_ns, alignment.zero_ns / alignment.interval_ns
    )
    zero_ns = emission_ns(onset * alignment.interval_ns, offset_m, period_ns)
    zero_ns = np.where(direct_wave, zero_ns, alignment.zero_ns)
    waves = resample_to_grid(cleaned, alignment.interval_ns, zero_ns, sign, grid)
    return ConditionedTraces(waves, zero_ns, traces.max(1) == traces.min(1), clipped)


def resample_to_grid(
    cleaned: Array,
    interval_ns: float,
    zero_ns: Array,
    sign: Array,
    grid: TimeGrid,
    unit_peak: bool = True,
) -> Array:
    """Resample traces to `grid`, with `zero_ns` at its lead sample, and multiply them by `sign`.

    Sullivan (4.8) divides by the radiated pulse, which no file records. `unit_peak` divides by the
    trace's peak instead, which is usually the direct wave.
    """
    step = grid.interval_ns / interval_ns
    waves = resample(cleaned, zero_ns / interval_ns - grid.lead * step, step, grid.samples)
    scale = sign / (np.abs(waves).max(1) + 1e-30) if unit_peak else sign
    return waves * scale.astype(np.float32)[:, None]


def acquisition_context(offset_m: Array, direct_wave: Array, sampling: SamplingGrid) -> Array:
    """Return a one-trace network's extra inputs, (traces, 3). NaN in `offset_m` means unknown.

    The columns are the normalized antenna offset, "offset is unknown" and "no direct wave".
    """
    wavelengths = np.nan_to_num(offset_m / sampling.top_band.wavelength_m, nan=_USUAL_OFFSET)
    return np.stack(
        [wavelengths / _OFFSET_SCALE - 2, np.isnan(offset_m), ~direct_wave], 1, dtype=np.float32
    )


def offset_wavelengths(first_column: Any) -> Any:
    """Recover the antenna offset in wavelengths from column 0 of `acquisition_context`."""
    return (first_column + 2) * _OFFSET_SCALE
