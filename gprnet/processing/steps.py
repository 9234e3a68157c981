"""The usual processing steps, as plain functions from one `Radargram` to a new one."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from gprnet.errors import GprnetError
from gprnet.processing import traces as arrays
from gprnet.processing.direct_wave import first_break_ns
from gprnet.processing.spectrum import period_ns
from gprnet.radargram import LazyTraces, Radargram
from gprnet.support.units import Array

MAX_UPSAMPLING = 100
_AGC_PERIODS = 5
_BLOCK_SAMPLES = 1 << 22


def dewow(line: Radargram) -> Radargram:
    """Remove the constant offset and the slow drift.

    Args:
        line: The line. The filter's corner follows from its frequency.
    """
    period = period_ns(line) / line.sample_interval_ns
    return replace(line, data=arrays.remove_wow(line.finite(), period))


def align_time_zero(line: Radargram, time_zero_ns: float | None = None) -> Radargram:
    """Start the record at the given record time, or else at the direct wave's first break.

    Args:
        line: The line.
        time_zero_ns: The record time that becomes zero.
    """
    if time_zero_ns is None:
        time_zero_ns = first_break_ns(line, period_ns(line))
    start = time_zero_ns / line.sample_interval_ns
    if not -line.samples < start < line.samples - 4:
        raise GprnetError(f"{line.name}: time zero {time_zero_ns:g} ns is outside the record")
    data = arrays.resample(line.finite(), start, 1, line.samples - int(np.ceil(start)))
    return replace(line, data=data, time_zero_ns=0.0)


def band_pass(line: Radargram, low_mhz: float, high_mhz: float) -> Radargram:
    """A zero-phase filter with fourth-order Butterworth edges.

    Args:
        line: The line.
        low_mhz: The lower corner.
        high_mhz: The upper corner.
    """
    if not 0 < low_mhz < high_mhz:
        raise GprnetError(f"a band needs 0 < low < high, not {low_mhz:g} to {high_mhz:g} MHz")
    data, cycles = line.finite(), line.sample_interval_ns / 1000
    data -= np.median(data, axis=1, keepdims=True)
    return replace(line, data=arrays.band_limit(data, low_mhz * cycles, high_mhz * cycles))


def gain(line: Radargram, power: float = 1.0, db_per_ns: float = 0.0) -> Radargram:
    """Multiply by a power of the time after time zero, in ns, and by an exponential.

    Args:
        line: The line.
        power: 1 makes up for a point source's spreading, and 0.5 for a line source's.
        db_per_ns: Makes up for absorption.
    """
    after_ns = np.maximum(line.time_ns - (line.time_zero_ns or 0), 0)
    factor = np.maximum(after_ns, line.sample_interval_ns) ** power * 10 ** (
        db_per_ns * after_ns / 20
    )
    return replace(line, data=line.finite() * factor)


def agc(line: Radargram, window_ns: float | None = None) -> Radargram:
    """Automatic gain control: divide by the amplitude in a window, by default of five periods.

    Args:
        line: The line.
        window_ns: The window's length.
    """
    data = line.finite()
    width = (window_ns or _AGC_PERIODS * period_ns(line)) / line.sample_interval_ns
    return replace(line, data=data / arrays.level(data, width))


def remove_background(line: Radargram, traces: int | None = None) -> Radargram:
    """Subtract the mean trace, of the line or of a moving window. This erases flat layers too.

    Args:
        line: The line.
        traces: The window's length; by default the whole line.
    """
    data = line.finite()
    return replace(
        line, data=data - (uniform_filter1d(data, traces, axis=0) if traces else data.mean(0))
    )


def stack(line: Radargram, traces: int) -> Radargram:
    """Average each group of `traces` neighbours; the last group may be smaller.

    Examples:
        >>> stack(Radargram(np.arange(12).reshape(3, 4), 1.0), 2).data[:, 0].tolist()
        [2.0, 8.0]

    Args:
        line: The line.
        traces: How many make one.
    """
    if traces < 1:
        raise GprnetError(f"cannot stack {traces} traces; give one or more")

    def group_means(values: Array) -> Array:
        starts = np.arange(0, len(values), traces)
        return (np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T

    step = traces * max(1, _BLOCK_SAMPLES // line.samples // traces)
    data = np.vstack(
        [group_means(line.finite(slice(i, i + step))) for i in range(0, line.traces, step)]
    )
    positions: Any = {name: group_means(values) for name, values in line.positions().items()}
    spacing_m = line.trace_spacing_m and line.trace_spacing_m * traces
    marks = tuple(sorted({mark // traces for mark in line.marks}))
    return replace(line, data=data, trace_spacing_m=spacing_m, marks=marks, **positions)


def interpolate_to_distances(line: Radargram, distance_m: Array) -> Radargram:
    """The line interpolated to other distances. Traces recorded while standing count once."""
    recorded_m = required_distances(line)
    unique_m, rows = np.unique(recorded_m, return_index=True)
    place = np.interp(distance_m, unique_m, np.arange(len(rows)))
    before, after = rows[np.floor(place).astype(int)], rows[np.ceil(place).astype(int)]
    weight = (place % 1).astype(np.float32)[:, None]

    def read_rows(start: int, stop: int) -> Array:
        part = slice(start, stop)
        return (
            line.finite(before[part]) * (1 - weight[part]) + line.finite(after[part]) * weight[part]
        )

    positions: Any = {
        n: np.interp(distance_m, unique_m, v[rows]) for n, v in line.positions().items()
    }
    positions["distance_m"] = distance_m
    marks = tuple(
        sorted({int(np.abs(distance_m - recorded_m[mark]).argmin()) for mark in line.marks})
    )
    data = LazyTraces((len(distance_m), line.samples), read_rows)
    return replace(line, data=data, trace_spacing_m=None, marks=marks, **positions)


def even_spacing(line: Radargram, spacing_m: float | None = None) -> Radargram:
    """Resample to equal steps of distance, by default the line's mean step.

    Args:
        line: With distances.
        spacing_m: The step.
    """
    recorded_m = required_distances(line)
    spacing_m = spacing_m or line.trace_spacing_m
    if not spacing_m or not 0 < np.ptp(recorded_m) / spacing_m <= MAX_UPSAMPLING * line.traces:
        raise GprnetError(f"{line.name}: a spacing of {spacing_m} m does not suit its length")
    count = int(np.ptp(recorded_m) / spacing_m + 1e-6) + 1
    return interpolate_to_distances(line, recorded_m.min() + spacing_m * np.arange(count))


def required_distances(line: Radargram) -> Array:
    if line.distance_m is None or not np.isfinite(line.distance_m).all():
        raise GprnetError(f"{line.name}: has no distances; give --trace-spacing-m or --track")
    return line.distance_m


def common_positions(lines: list[Radargram], spacing_m: float | None = None) -> list[Radargram]:
    """The lines at the same distances, over the stretch that all cover.

    The distances lie `spacing_m` apart, or without it are the last line's own. Lines without
    distances must have equal numbers of traces.
    """
    if len({line.traces for line in lines}) == 1:
        if any(line.distance_m is None for line in lines):
            return lines
        stacked_m = np.array([line.distance_m for line in lines])
        if not spacing_m and np.allclose(stacked_m, stacked_m[0], rtol=0, atol=1e-6):
            return lines
    distances = [required_distances(line) for line in lines]
    start_m, stop_m = max(d.min() for d in distances), min(d.max() for d in distances)
    if stop_m <= start_m:
        spans = "; ".join(
            f"{line.name} covers {d.min():g} to {d.max():g} m"
            for line, d in zip(lines, distances, strict=True)
        )
        raise GprnetError(f"the lines do not overlap: {spans}. Shift them with --start-m")
    grid_m = required_distances(even_spacing(lines[-1], spacing_m) if spacing_m else lines[-1])
    grid_m = grid_m[(grid_m >= start_m - 1e-6) & (grid_m <= stop_m + 1e-6)]
    return [
        interpolate_to_distances(line, grid_m if len(grid_m) else np.array([start_m]))
        for line in lines
    ]
