"""Standard processing steps, as functions from one `Radargram` to a new one."""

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
    """Remove the constant offset and the slow drift (wow) from each trace.

    The filter is a causal one-pole high-pass, with its corner at 0.15 times the centre frequency.

    Args:
        line: The line to filter. If it states no frequency, the frequency is measured.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> line = Radargram(np.full((2, 64), 100.0), sample_interval_ns=0.5, frequency_mhz=250)
        >>> float(np.abs(processing.dewow(line).data).max())
        0.0
    """
    period = period_ns(line) / line.sample_interval_ns
    return replace(line, data=arrays.remove_wow(line.finite_traces(), period))


def align_time_zero(line: Radargram, time_zero_ns: float | None = None) -> Radargram:
    """Shift all traces so that the record starts at time zero.

    Args:
        line: The line to shift.
        time_zero_ns: The record time that becomes zero, in ns. By default it is the direct wave's
            first break, or else the header's time zero.

    Raises:
        GprnetError: If time zero is outside the record.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> line = Radargram(np.ones((2, 64)), sample_interval_ns=0.5)
        >>> line.window_ns, processing.align_time_zero(line, time_zero_ns=4).window_ns
        (32.0, 28.0)
    """
    if time_zero_ns is None:
        time_zero_ns = first_break_ns(line, period_ns(line))
    start = time_zero_ns / line.sample_interval_ns
    if not -line.samples < start < line.samples - 4:
        raise GprnetError(f"{line.name}: time zero {time_zero_ns:g} ns is outside the record")
    data = arrays.resample(line.finite_traces(), start, 1, line.samples - int(np.ceil(start)))
    return replace(line, data=data, time_zero_ns=0.0)


def band_pass(line: Radargram, low_mhz: float, high_mhz: float) -> Radargram:
    """Apply a zero-phase band-pass filter with fourth-order Butterworth edges.

    The amplitude response is `1 / sqrt((1 + (f / high)**8) * (1 + (low / f)**8))`.

    Args:
        line: The line to filter.
        low_mhz: The lower corner frequency, in MHz.
        high_mhz: The upper corner frequency, in MHz.

    Raises:
        GprnetError: Unless `0 < low_mhz < high_mhz`.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> tones = np.cos(2 * np.pi * np.outer([0.1, 0.4], np.arange(200)))  # 100 and 400 MHz
        >>> filtered = processing.band_pass(Radargram(tones, sample_interval_ns=1), 50, 200)
        >>> [round(float(amplitude), 1) for amplitude in filtered.data[:, 100]]
        [1.0, 0.1]
    """
    if not 0 < low_mhz < high_mhz:
        raise GprnetError(f"a band needs 0 < low < high, not {low_mhz:g} to {high_mhz:g} MHz")
    data, cycles = line.finite_traces(), line.sample_interval_ns / 1000
    data -= np.median(data, axis=1, keepdims=True)
    return replace(line, data=arrays.band_limit(data, low_mhz * cycles, high_mhz * cycles))


def gain(line: Radargram, power: float = 1.0, db_per_ns: float = 0.0) -> Radargram:
    """Amplify later samples by `t**power * 10**(db_per_ns * t / 20)`.

    `t` is the time after the line's time zero, in ns. In the power term it is at least one sample.

    Args:
        line: The line to amplify.
        power: The exponent. 1 corrects for a point source's spreading, and 0.5 for a line source's.
        db_per_ns: The correction for absorption, in dB per ns.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> processing.gain(Radargram(np.ones((1, 4)), sample_interval_ns=1), power=2).data.tolist()
        [[1.0, 1.0, 4.0, 9.0]]
    """
    after_ns = np.maximum(line.time_ns - (line.time_zero_ns or 0), 0)
    factor = np.maximum(after_ns, line.sample_interval_ns) ** power * 10 ** (
        db_per_ns * after_ns / 20
    )
    return replace(line, data=line.finite_traces() * factor)


def agc(line: Radargram, window_ns: float | None = None) -> Radargram:
    """Apply automatic gain control: divide each sample by the RMS amplitude around it.

    Args:
        line: The line to equalize.
        window_ns: The length of the moving window, in ns. By default it is five periods.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> line = Radargram(np.outer([1, 50], [1, -1, 1, -1]), sample_interval_ns=1)
        >>> processing.agc(line, window_ns=3).data.tolist()
        [[1.0, -1.0, 1.0, -1.0], [1.0, -1.0, 1.0, -1.0]]
    """
    data = line.finite_traces()
    width = (window_ns or _AGC_PERIODS * period_ns(line)) / line.sample_interval_ns
    return replace(line, data=data / arrays.moving_rms(data, width))


def remove_background(line: Radargram, traces: int | None = None) -> Radargram:
    """Subtract the mean trace from every trace. This also erases flat layers.

    Args:
        line: The line to filter.
        traces: The number of traces in a moving mean. By default the whole line is averaged.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> line = Radargram(np.array([[5, 2, 0, 0], [5, 0, 2, 0]]), sample_interval_ns=1)
        >>> processing.remove_background(line).data.tolist()
        [[0.0, 1.0, -1.0, 0.0], [0.0, -1.0, 1.0, 0.0]]
    """
    data = line.finite_traces()
    return replace(
        line, data=data - (uniform_filter1d(data, traces, axis=0) if traces else data.mean(0))
    )


def stack(line: Radargram, traces: int) -> Radargram:
    """Average each group of neighbouring traces, and their positions, into one trace.

    Args:
        line: The line to stack.
        traces: The number of traces in a group. The last group may be smaller.

    Raises:
        GprnetError: If `traces` is less than 1.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> line = Radargram(np.arange(12).reshape(3, 4), sample_interval_ns=1)
        >>> processing.stack(line, 2).data[:, 0].tolist()
        [2.0, 8.0]
    """
    if traces < 1:
        raise GprnetError(f"cannot stack {traces} traces; give one or more")

    def means(values: Array) -> Array:
        starts = np.arange(0, len(values), traces)
        return (np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T

    step = traces * max(1, _BLOCK_SAMPLES // line.samples // traces)
    data = np.vstack(
        [means(line.finite_traces(slice(i, i + step))) for i in range(0, line.traces, step)]
    )
    positions: Any = {name: means(values) for name, values in line.positions().items()}
    spacing_m = line.trace_spacing_m and line.trace_spacing_m * traces
    marks = tuple(sorted({mark // traces for mark in line.marks}))
    return replace(line, data=data, trace_spacing_m=spacing_m, marks=marks, **positions)


def interpolate_to_distances(line: Radargram, distance_m: Array) -> Radargram:
    """Interpolate the line linearly to `distance_m`. Traces at one distance count once."""
    recorded_m = required_distances(line)
    unique_m, rows = np.unique(recorded_m, return_index=True)
    place = np.interp(distance_m, unique_m, np.arange(len(rows)))
    before, after = rows[np.floor(place).astype(int)], rows[np.ceil(place).astype(int)]
    weight = (place % 1).astype(np.float32)[:, None]

    def read_rows(start: int, stop: int) -> Array:
        part = slice(start, stop)
        return (
            line.finite_traces(before[part]) * (1 - weight[part])
            + line.finite_traces(after[part]) * weight[part]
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
    """Interpolate the traces linearly to equal steps of distance.

    Args:
        line: A line with distances.
        spacing_m: The new trace spacing, in metres. By default it is the line's mean spacing.

    Raises:
        GprnetError: If the line has no distances or no length, or if the spacing would give over
            100 times as many traces.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> line = Radargram(np.ones((3, 4)), sample_interval_ns=1, distance_m=[0, 0.2, 1])
        >>> processing.even_spacing(line).distance_m.tolist()
        [0.0, 0.5, 1.0]
    """
    recorded_m = required_distances(line)
    spacing_m = spacing_m or line.trace_spacing_m
    if not spacing_m or not 0 < np.ptp(recorded_m) / spacing_m <= MAX_UPSAMPLING * line.traces:
        raise GprnetError(f"{line.name}: a spacing of {spacing_m} m does not suit its length")
    count = int(np.ptp(recorded_m) / spacing_m + 1e-6) + 1
    return interpolate_to_distances(line, recorded_m.min() + spacing_m * np.arange(count))


def required_distances(line: Radargram) -> Array:
    """Return each trace's distance in metres, or raise an error if any is unknown."""
    if line.distance_m is None or not np.isfinite(line.distance_m).all():
        raise GprnetError(f"{line.name}: has no distances; give --trace-spacing-m or --track")
    return line.distance_m
