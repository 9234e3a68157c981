"""Alignment of lines of several frequencies on one grid of positions and times."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from gprnet.compositing.agreement import band_warnings
from gprnet.compositing.positions import common_positions
from gprnet.errors import GprnetError
from gprnet.processing.conditioning import ONSET_PERIODS, declip_and_dewow
from gprnet.processing.direct_wave import SAMPLED_TRACES, DirectWave, find_direct_wave
from gprnet.processing.grid import LOWEST_BAND_LEAD_PERIODS
from gprnet.processing.spectrum import period_ns
from gprnet.processing.traces import analytic_signal, remove_wow, resample
from gprnet.radargram import MAX_SAMPLES, Radargram
from gprnet.support.units import LIGHT_M_NS, Array

MAX_VALUES = 2**28
# A line is worked on in blocks of about this many values a band, so that memory stays low.
_BLOCK_VALUES, _MIN_BLOCK_TRACES = 1 << 20, 256
# The ground wave is taken to be at least this much slower than light; its end is then measured.
GROUND_INDEX = 3
# In wet ground it can be this much slower, and is then known by being this strong.
_WET_GROUND_INDEX, _GROUND_WAVE_OVER_PEAK = 5, 0.2
# No echo arrives this soon after the first break.
_FIRST_LOBES_PERIODS = 0.75
_QUIET_OVER_PEAK = 0.3
# Changes of coupling move the direct wave by less than this, and leave the echoes where they are.
_MIN_DRIFT_PERIODS = 0.25
# Drift is slow, so changes within this many traces come from the ground.
_DRIFT_TRACES = 51
# The direct wave's peak is sought up to this many times its usual delay after the onset.
_PEAK_OVER_ONSET = 1.5
# The highest band is sampled this finely, so that fractional shifts lose nothing.
_SAMPLES_PER_PERIOD = 6
# A record is faded out over this time, so that its end leaves no edge in the composite.
_TAPER_PERIODS = 0.3
# A long line's properties are measured on this many runs of this many consecutive traces.
_SAMPLED_RUNS, _RUN_TRACES = 32, 32
# A band whose spacing is over the first multiple of the common one has its noise spread over the
# second multiple of its spacing, by interpolation. Larger steps than the maximum would be slow.
_MIN_INTERPOLATED_RATIO, _STEP_OVER_SPACING, _MAX_STEP = 1.25, 1.5, 8
# No change of coupling weakens a direct wave to this fraction of the line's stronger ones.
_DEAD_OVER_LIVE, _LIVE_QUANTILE = 0.05, 0.95


@dataclass(frozen=True)
class Bands:
    """Lines at the same positions, lowest band first, and how they lie on one grid of times.

    The grid has `samples` samples, and `zero` is that of emission. `starts_ns`, (bands, traces), is
    each trace's record time at the grid's start. `periods`, `onsets`, `direct_end` (where the
    direct waves and ground bounce end) and the records' `ends` are in samples, one per band.
    `record_zero_ns` is the time of emission in the highest band's record. `live` is a mask, (bands,
    traces), of the traces that were recorded. A band's traces have independent noise if they are
    its number of `steps` apart, which is over one if it was interpolated from fewer traces.
    """

    lines: list[Radargram]
    starts_ns: Array
    interval_ns: float
    samples: int
    zero: int
    periods: Array
    onsets: Array
    direct_end: Array
    ends: Array
    live: Array
    record_zero_ns: float
    steps: list[int]

    @property
    def template(self) -> Radargram:
        """The highest band, which has the common positions and all the warnings."""
        return self.lines[-1]

    @property
    def frequencies_mhz(self) -> Array:
        """Each band's centre frequency."""
        return 1000 / (self.periods * self.interval_ns)

    @property
    def sample(self) -> Array:
        """The index of each sample."""
        return np.arange(self.samples)

    @property
    def sampled_rows(self) -> Array:
        """The traces on which the line's properties are measured: all, or runs spread along it."""
        traces = self.template.traces
        if traces <= _SAMPLED_RUNS * _RUN_TRACES:
            return np.arange(traces)
        starts = np.linspace(0, traces - _RUN_TRACES, _SAMPLED_RUNS).astype(int)
        return (starts[:, None] + np.arange(_RUN_TRACES)).ravel()

    def blocks(self) -> Iterator[slice]:
        """Return slices of traces that cover the line."""
        traces = max(_MIN_BLOCK_TRACES, _BLOCK_VALUES // self.samples)
        return self.template.blocks(traces * self.template.samples)

    def band_traces(self, band: int, rows: slice | Array) -> Array:
        """Return some of one band's traces on the grid, declipped and dewowed."""
        line, step = self.lines[band], self.interval_ns / self.lines[band].sample_interval_ns
        traces = declip_and_dewow(line.finite_traces(rows), self.periods[band] * step)[0]
        start = self.starts_ns[band, rows] / line.sample_interval_ns
        return resample(traces, start, step, self.samples)

    def traces(self, rows: slice | Array = slice(None)) -> Array:
        """Return every band's traces on the grid, (bands, traces, samples)."""
        return np.array([self.band_traces(band, rows) for band in range(len(self.lines))])

    @cached_property
    def median_traces(self) -> Array:
        """Each band's median live trace, (bands, samples)."""
        count = _SAMPLED_RUNS * _RUN_TRACES
        traces = (self.band_traces(n, _spread(live, count)) for n, live in enumerate(self.live))
        return np.array([np.median(band, axis=0) for band in traces])

    def direct_wave_mute(self) -> Array:
        """Return weights, (bands, 1, samples), that are 0 during the direct waves and 1 after."""
        return _smooth_step(
            (self.sample - self.direct_end[:, None]) / (self.periods[:, None] / 2) + 0.5
        )

    def record_taper(self) -> Array:
        """Return weights, (bands, 1, samples), that fall from 1 to 0 as each record ends."""
        return _smooth_step(
            (self.ends[:, None] - self.sample) / (_TAPER_PERIODS * self.periods[:, None])
        )

    def direct_waves(self, band: int, traces: Array) -> Array:
        """Return the direct waves and ground bounce in some of one band's `traces`.

        They are the line's median trace only while they last, so later flat layers are left out.
        It is fitted to each trace's first cycle, which follows changes of coupling.
        """
        median, early_weight = self.median_traces[band], 1 - self.direct_wave_mute()[band]
        if not early_weight.any():
            return np.zeros_like(traces)
        shapes = np.array([median, np.gradient(median)])
        early = self.sample < self.onsets[band] + _FIRST_LOBES_PERIODS * self.periods[band]
        fit = traces[:, early] @ np.linalg.pinv(shapes[:, early].astype(float))
        return (fit @ shapes) * early_weight

    def echoes(self, rows: slice | Array = slice(None)) -> Array:
        """Return traces, (bands, traces, samples), minus their `direct_waves`."""
        out = self.traces(rows)
        for band, traces in enumerate(out):
            traces -= self.direct_waves(band, traces)
        return out

    def shift_earlier(self, shifts: Array) -> "Bands":
        """Return the bands, each shifted earlier by its entry in `shifts`, in samples."""
        return replace(
            self,
            starts_ns=self.starts_ns + shifts[:, None] * self.interval_ns,
            onsets=self.onsets - shifts,
            direct_end=self.direct_end - shifts,
            ends=self.ends - shifts,
        )


def _smooth_step(ramp: Array) -> Array:
    """Return (bands, 1, samples) weights that rise smoothly while `ramp` goes from 0 to 1."""
    return (np.sin(np.pi / 2 * ramp.clip(0, 1)) ** 2).astype(np.float32)[:, None]


def _spread(mask: Array, count: int) -> Array:
    """Return the indices of up to `count` of a mask's true entries, evenly spread."""
    rows = np.flatnonzero(mask)
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)]


def _find_direct_end(envelope: Array, earliest: float, latest_ground_wave: float) -> float:
    """Return the sample at which the direct waves end.

    It is the envelope's first low minimum after sample `earliest`, and after any strong wave up to
    sample `latest_ground_wave`.
    """
    start = min(max(int(earliest), 0), len(envelope) - 1)
    peak = envelope[: start + 1].max()
    strong = envelope[start : max(int(latest_ground_wave), 0)] > _GROUND_WAVE_OVER_PEAK * peak
    start += int(np.flatnonzero(strong).max(initial=0))
    tail = envelope[start:]
    minima = np.flatnonzero((tail[:-1] < _QUIET_OVER_PEAK * peak) & (tail[1:] > tail[:-1]))
    return start + float(minima[0] if len(minima) else len(tail))


def _find_live_traces(line: Radargram, period_ns: float) -> tuple[Array, DirectWave | None]:
    """Return a mask of a line's live traces, and their direct wave.

    A dead trace is constant or, where the others have a direct wave, holds only faint noise.
    """
    period, blocks = period_ns / line.sample_interval_ns, line.blocks(_BLOCK_VALUES)
    ranges = [
        np.ptp([traces, remove_wow(traces, period)], axis=2)
        for traces in map(line.finite_traces, blocks)
    ]
    recorded_size, size = np.concatenate(ranges, axis=1)
    recorded = recorded_size > 0
    if not recorded.any():
        raise GprnetError(f"{line.name}: every trace is dead; leave the line out")
    strong = recorded & (size >= _DEAD_OVER_LIVE * np.quantile(size, _LIVE_QUANTILE))
    direct = find_direct_wave(line.select(_spread(strong, SAMPLED_TRACES)), period_ns)
    return strong if direct else recorded, direct


def _measure_drift(line: Radargram, live: Array, direct: DirectWave, period: float) -> Array:
    """Return each trace's drift of time zero in samples, or zeros if the line is steady."""
    blocks = (line.finite_traces(rows)[live[rows]] for rows in line.blocks(_BLOCK_VALUES))
    breaks = [
        direct.match_first_breaks(remove_wow(traces, period), period)
        for traces in blocks
        if len(traces)
    ]
    drift = np.zeros(line.traces)
    drift[live] = median_filter(np.concatenate(breaks), _DRIFT_TRACES, mode="mirror") - direct.onset
    return drift * (np.abs(drift).max() > _MIN_DRIFT_PERIODS * period)


class _Timing(NamedTuple):
    """A line's live traces, and the record times of its first break and its emission.

    `drift_ns` is how much later both are on each trace.
    """

    live: Array
    has_direct_wave: bool
    onset_ns: float
    zero_ns: float
    drift_ns: Array


def _measure_timing(line: Radargram, period_ns: float) -> _Timing:
    """Time a line by the peak of its direct wave, or by its header if it has none."""
    live, direct = _find_live_traces(line, period_ns)
    if not direct:
        zero_ns = line.time_zero_ns or 0.0
        return _Timing(live, False, zero_ns, zero_ns, np.zeros(line.traces))
    interval_ns, period = line.sample_interval_ns, period_ns / line.sample_interval_ns
    drift, rows = _measure_drift(line, live, direct, period), _spread(live, SAMPLED_TRACES)
    traces = declip_and_dewow(line.finite_traces(rows), period)[0]
    envelope = np.abs(analytic_signal(np.median(resample(traces, drift[rows], 1, line.samples), 0)))
    first = int(direct.onset)
    peak = first + envelope[first:][: round(_PEAK_OVER_ONSET * ONSET_PERIODS * period) + 1].argmax()
    zero_ns = float(peak * interval_ns - (line.antenna_offset_m or 0) / LIGHT_M_NS)
    return _Timing(live, True, direct.onset * interval_ns, zero_ns, drift * interval_ns)


def _independent_step(recorded: Radargram, common: Radargram) -> int:
    """Return how many of the `common` traces apart a band's noise is independent."""
    if not (recorded.trace_spacing_m and common.trace_spacing_m):
        return 1
    ratio = recorded.trace_spacing_m / common.trace_spacing_m
    step = math.ceil(_STEP_OVER_SPACING * ratio) if ratio > _MIN_INTERPOLATED_RATIO else 1
    return max(1, min(step, _MAX_STEP, common.traces // _MAX_STEP))


def common_grid(
    lines: list[Radargram],
    spacing_m: float | None = None,
    height_m: float = 0.0,
    direct_ns: float | None = None,
    use_coordinates: bool = True,
) -> Bands:
    """Place lines of different frequencies on one grid, aligned on their direct waves.

    `spacing_m` is the new trace spacing, and `height_m` the antennas' height. `direct_ns` is when
    the direct waves end, after time zero; by default it is measured. See `common_positions` for
    `use_coordinates`.
    """
    lines = [replace(line, warnings=()) for line in sorted(lines, key=period_ns, reverse=True)]
    recorded, lines = lines, common_positions(lines, spacing_m, use_coordinates)
    periods_ns = np.array([period_ns(line) for line in lines])
    max_interval_ns = periods_ns[-1] / _SAMPLES_PER_PERIOD
    interval_ns = min(*(line.sample_interval_ns for line in lines), max_interval_ns)
    zero = math.ceil(LOWEST_BAND_LEAD_PERIODS * periods_ns[0] / interval_ns)
    samples = zero + max(line.window_ns for line in lines) / interval_ns
    if samples > MAX_SAMPLES or samples * lines[0].traces * len(lines) > MAX_VALUES:
        raise GprnetError(
            f"{lines[0].traces} traces of {samples:.0f} samples are too many to composite at once; "
            "check the sample intervals, or give a wider --spacing-m"
        )
    live, has_direct_wave, onset_ns, zero_ns, drift_ns = map(
        np.array, zip(*map(_measure_timing, lines, periods_ns), strict=True)
    )
    ends = zero + ([line.window_ns for line in lines] - zero_ns) / interval_ns
    bands = Bands(
        lines,
        drift_ns + zero_ns[:, None] - zero * interval_ns,
        interval_ns,
        min(int(ends.max()), math.ceil(samples)),
        zero,
        periods_ns / interval_ns,
        zero + (onset_ns - zero_ns) / interval_ns,
        np.full(len(lines), -np.inf if direct_ns is None else zero + direct_ns / interval_ns),
        ends,
        live,
        float(zero_ns[-1]),
        [_independent_step(line, lines[-1]) for line in recorded],
    )
    # The ends and the warnings are filled in place, as a copy would lose the cached median traces.
    for band in np.flatnonzero(has_direct_wave & (direct_ns is None)):
        crossing = (lines[band].antenna_offset_m or 0) / LIGHT_M_NS / interval_ns
        bounce = zero + 2 * height_m / LIGHT_M_NS / interval_ns
        bands.direct_end[band] = _find_direct_end(
            np.abs(analytic_signal(bands.median_traces[band])),
            bounce + GROUND_INDEX * crossing + bands.periods[band] / 2,
            zero + _WET_GROUND_INDEX * crossing,
        )
    warnings = [
        f"{lines[band].name} has no direct wave; its time zero is taken as {zero_ns[band]:.4g} ns"
        for band in np.flatnonzero(~has_direct_wave)
    ]
    lines[-1] = replace(lines[-1], warnings=(*lines[-1].warnings, *warnings, *band_warnings(bands)))
    return bands
