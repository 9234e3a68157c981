"""The 240-byte trace headers of SEG-Y and Seismic Unix: timing, positions and marks."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from segyio import TraceField

from gprnet.errors import GprnetError
from gprnet.io.binary import Options, Records
from gprnet.io.positions import Fixes, from_plane, with_positions
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.processing.traces import resample
from gprnet.radargram import LazyTraces, Radargram
from gprnet.support.units import LIGHT_M_NS, Array

TRACE_HEAD_BYTES = 240
ARC_SECONDS, _DEGREES, _DEGREES_MINUTES_SECONDS = 2, 3, 4
NO_VALUE = -(2**31)
# No radar works above the first frequency. Few work above the second, or sample this finely.
_MAX_RADAR_MHZ, _RARE_RADAR_MHZ, _RARE_INTERVAL_PS = 12_000, 2800, 20
# Beyond these, a step between traces or an elevation has the wrong scale.
_MAX_STEP_M, _MAX_ELEVATION_M = 100.0, 9000.0
# Coordinates with a smaller step between traces are in degrees, not metres.
_MIN_STEP_M = 1e-4
_PRISM_LONGITUDE_BYTE, _PRISM_LATITUDE_BYTE, _PRISM_MARK_BYTE = 183, 191, 239
# A real antenna offset varies by less than the first fraction of itself, and light crosses it
# within the second fraction of the time window.
_OFFSET_RTOL, _MAX_OFFSET_FRACTION = 0.1, 0.2
_SOURCE = "the traces' coordinates"


class Dialect(NamedTuple):
    """How a file encodes its traces. `order` is the byte order, and `unit_m` the length unit.

    `interval` is the file header's value, for traces that give none; `exact_ns` is an interval
    whose unit is certain. `step_m` is a trace spacing stated apart from the coordinates.
    """

    order: str
    writer: Literal["standard", "prism", "gprnet", "su"]
    unit_m: float | None = None
    interval: int = 0
    exact_ns: float | None = None
    is_picoseconds: bool = False
    step_m: float | None = None


class _Headers:
    def __init__(self, records: Records, order: str) -> None:
        """Prepare to read SEG-Y trace headers in the byte `order` "<" or ">"."""
        self.records, self.order = records, order

    def __call__(self, **fields: tuple[int, str]) -> dict[str, Array]:
        """Return fields of the trace headers by name, each with one value per trace.

        Each keyword gives a field's (first byte from 1, dtype).
        """
        layout = {name: (byte - 1, self.order + dtype) for name, (byte, dtype) in fields.items()}
        columns = self.records.columns(**layout)
        return {name: np.where(v == NO_VALUE, np.nan, v) for name, v in columns.items()}


def read_traces(
    records: Records, data: LazyTraces, dialect: Dialect, options: Options
) -> Radargram:
    """Build a line from its samples and the timing, positions and marks in its trace headers."""
    headers = _Headers(records, dialect.order)
    timing = headers(
        samples=(TraceField.TRACE_SAMPLE_COUNT, "u2"),
        interval=(TraceField.TRACE_SAMPLE_INTERVAL, "u2"),
        delay=(TraceField.DelayRecordingTime, "i2"),
        scalar=(TraceField.ScalarTraceHeader, "i2"),
    )
    counts = timing["samples"]
    if counts[0] == data.shape[1] and (counts == counts[0]).mean() < 0.5:
        raise GprnetError("its traces differ in length; export them with one length")
    interval = float(timing["interval"][0]) or dialect.interval
    line = Radargram(
        data,
        options.interval_ns(dialect.exact_ns or interval / 1000, "its header"),
        format="su" if dialect.writer == "su" else "segy",
        warnings=tuple(records.warnings),
    )
    line = (_with_prism_geometry if dialect.writer == "prism" else _with_standard_geometry)(
        line, headers, dialect, options
    )
    if not (dialect.exact_ns or options.sample_interval_ns):
        line = _infer_time_unit(line, dialect, options.frequency_mhz)
    # The delay has the sample interval's unit. Prism stores the record time of time zero instead.
    delay_ns = timing["delay"] / (1 if line.sample_interval_ns == interval else 1000)
    if dialect.writer != "prism":
        scaled = np.isin(np.abs(timing["scalar"]), (10, 100, 1000, 10_000)) & (
            dialect.writer != "su"
        )
        delay_ns = -delay_ns * np.where(scaled, _scale_factor(timing["scalar"]), 1)
    return _align_delays(line, delay_ns, options)


def _align_delays(line: Radargram, zero_ns: Array, options: Options) -> Radargram:
    """Return the line with all traces shifted to one time zero, the median of `zero_ns`.

    `zero_ns` is each trace's time zero, from the recording delay in its header.
    """
    median_ns = float(np.sort(zero_ns)[len(zero_ns) // 2])
    shifts = (zero_ns - median_ns) / line.sample_interval_ns
    # Larger differences are not delays: some programs keep other data in that field.
    if options.quick or not 0.5 < np.abs(shifts).max() < line.samples / 2:
        return replace(line, time_zero_ns=median_ns or None)
    stored = line.data

    def read_rows(start: int, stop: int) -> Array:
        return resample(stored[start:stop], shifts[start:stop], 1, stored.shape[1])

    line = replace(line, data=LazyTraces(stored.shape, read_rows), time_zero_ns=median_ns or None)
    return line.warn("its traces have different delays, and are moved onto one time axis")


def _infer_time_unit(line: Radargram, dialect: Dialect, frequency_mhz: float | None) -> Radargram:
    """Return the line with its sample interval read as ns, not ps, if `frequency_mhz` says so.

    Otherwise, if picoseconds give the data an unlikely frequency, warn or raise an error.
    """
    # Most programs store picoseconds, but low-frequency ice radars store nanoseconds.
    interval, measured_mhz = round(1000 * line.sample_interval_ns), centre_frequency_mhz(line) or 0
    if frequency_mhz and measured_mhz > 1000**0.5 * frequency_mhz:
        return replace(line, sample_interval_ns=float(interval)).warn(
            f"its sample interval is read as {interval} ns, to suit {frequency_mhz:g} MHz"
        )
    message = (
        f"its sample interval, {interval}, read as picoseconds puts the band at {measured_mhz:.0f} "
        f"MHz; if it is nanoseconds, give --sample-interval-ns {interval}"
    )
    if measured_mhz > _MAX_RADAR_MHZ:
        raise GprnetError(message)
    # Gigahertz antennas are not used with a metre between traces.
    sparse = measured_mhz > 1000 and (line.trace_spacing_m or 0) >= 1
    rare = measured_mhz > _RARE_RADAR_MHZ or interval <= _RARE_INTERVAL_PS or sparse
    return line.warn(message) if rare and not (frequency_mhz or dialect.is_picoseconds) else line


def _scale_factor(scalar: Array) -> Array:
    """Return the factor for a SEG-Y scalar: a positive one multiplies, a negative one divides."""
    return np.maximum(np.abs(scalar), 1) ** np.sign(scalar)


def _nan_if_unset(values: Array) -> Array:
    """Return a header field, or all NaN if it is zero throughout and so was never set."""
    return values if np.nan_to_num(values).any() else values * np.nan


def _with_prism_geometry(
    line: Radargram, headers: _Headers, dialect: Dialect, options: Options
) -> Radargram:
    """Return the line with distances, marks and GPS positions from a Prism file's headers.

    Prism, by Radar Systems, keeps them in nonstandard SEG-Y fields.
    """
    raw = headers(
        wheel=(TraceField.GroupX, "i4"),
        scalar=(TraceField.SourceGroupScalar, "i2"),
        longitude=(_PRISM_LONGITUDE_BYTE, "f8"),
        latitude=(_PRISM_LATITUDE_BYTE, "f8"),
        elevation=(TraceField.ReceiverGroupElevation, "f4"),
        mark=(_PRISM_MARK_BYTE, "u2"),
    )
    wheel_m = (
        (raw["wheel"] - raw["wheel"][0]) * _scale_factor(raw["scalar"]) * (dialect.unit_m or 1)
    )
    line = replace(
        line,
        distance_m=_nan_if_unset(wheel_m * (np.sign(wheel_m[-1]) or 1)),
        marks=tuple(np.flatnonzero(raw["mark"]).tolist()),
    )
    # Degrees and minutes, as in NMEA.
    east, north = (
        np.trunc(raw[n] / 100) + np.fmod(raw[n], 100) / 60 for n in ("longitude", "latitude")
    )
    return _with_lat_lon(line, east, north, _nan_if_unset(raw["elevation"]), options)


def _with_lat_lon(
    line: Radargram, east: Array, north: Array, elevation_m: Array, options: Options
) -> Radargram:
    """Add positions in degrees to the line, or only the elevations if no position is valid."""
    has_position = (np.abs(north) <= 90) & (np.abs(east) <= 360)
    if not (has_position & (np.abs(east) + np.abs(north) > 1e-6)).any():
        return replace(line, elevation_m=elevation_m)
    east, north = (np.where(has_position, values, np.nan) for values in (east, north))
    fixes = Fixes(np.arange(line.traces), east, north, elevation_m)
    return with_positions(line, fixes, "the GPS in the traces", options.distance_source(True))


def _with_standard_geometry(
    line: Radargram, headers: _Headers, dialect: Dialect, options: Options
) -> Radargram:
    """Add positions, elevations and antenna offset from the standard SEG-Y trace header fields."""
    x_bytes = {"source": TraceField.SourceX, "group": TraceField.GroupX}
    if dialect.writer != "su":
        x_bytes["middle"] = TraceField.CDP_X
    raw = headers(
        **{
            f"{point}_{axis}": (at + 4 * (axis == "y"), "i4")
            for point, at in x_bytes.items()
            for axis in "xy"
        },
        xy_scalar=(TraceField.SourceGroupScalar, "i2"),
        z_scalar=(TraceField.ElevationScalar, "i2"),
        unit=(TraceField.CoordinateUnits, "i2"),
        offset=(TraceField.offset, "i4"),
        z=(TraceField.SourceSurfaceElevation, "i4"),
        group_z=(TraceField.ReceiverGroupElevation, "i4"),
        distance_mm=(TraceField.UnassignedInt1, "i4"),
        mark=(TraceField.UnassignedInt2, "i4"),
    )
    if dialect.writer == "gprnet":
        marks = tuple(np.flatnonzero(raw["mark"]).tolist())
        line = replace(line, distance_m=raw["distance_mm"] / 1000, marks=marks)
    source, group, *middle = (np.array([raw[f"{point}_x"], raw[f"{point}_y"]]) for point in x_bytes)
    both_move = all(np.nan_to_num(np.diff(pair)).any() for pair in (source, group))
    # An echo belongs half way between the antennas.
    pairs = [*middle, *[(source + group) / 2] * both_move, source, group]
    moving = [pair for pair in pairs if np.nan_to_num(np.diff(pair)).any()]
    stored = (moving or [pair for pair in pairs if pair.any()] or pairs)[0]
    if dialect.writer == "gprnet":
        # A trace without a fix has no unit.
        stored = np.where(raw["unit"] == 0, np.nan, stored)
        raw["z"] = np.where(raw["z_scalar"] == 0, np.nan, raw["z"])
        raw["unit"] = raw["unit"].max(keepdims=True)
    z, unit = _nan_if_unset(raw["z"] if raw["z"].any() else raw["group_z"]), raw["unit"][0]
    xy_scale, z_scale = _scale_factor(raw["xy_scalar"]), _scale_factor(raw["z_scalar"])
    steps = np.hypot(*np.diff(stored * xy_scale))
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    if (
        dialect.step_m
        and step
        and np.isclose(np.log10(step / dialect.step_m), (2, 3), atol=0.05).any()
    ):
        # The coordinates are in centimetres or millimetres.
        xy_scale, step = xy_scale / 10 ** round(np.log10(step / dialect.step_m)), dialect.step_m
    if xy_scale[0] > 1 and step > _MAX_STEP_M:
        line = line.warn(f"its coordinates' scalar of +{xy_scale[0]:g} is read as a divisor")
        xy_scale, step = 1 / xy_scale, step / xy_scale[0] ** 2
    if z_scale[0] > 1 and (np.abs(z * z_scale) > _MAX_ELEVATION_M).any():
        z_scale = 1 / z_scale
    (x, y), elevation_m = stored * xy_scale, z * z_scale * (dialect.unit_m or 1)

    if unit == _DEGREES_MINUTES_SECONDS:
        x, y = (
            np.trunc(a / 1e4) + np.fmod(np.trunc(a / 100), 100) / 60 + np.fmod(a, 100) / 3600
            for a in (x, y)
        )
    elif unit == ARC_SECONDS and not (np.abs(y) > 90 * 3600).any():
        x, y = x / 3600, y / 3600
    elif not (unit == _DEGREES or (0 < step < _MIN_STEP_M and not options.crs)):
        offset = np.hypot(*(source - group)) * xy_scale if both_move else np.abs(raw["offset"])
        line = _with_antenna_offset(_warn_of_cube(line, x, y), offset * (dialect.unit_m or 1))
        return _with_xy(line, Fixes(np.arange(len(x)), x, y, elevation_m), dialect, options)
    line = _with_antenna_offset(
        _warn_of_cube(line, x, y), np.abs(raw["offset"]) * (dialect.unit_m or 1)
    )
    return _with_lat_lon(line, x, y, elevation_m, options)


def _with_antenna_offset(line: Radargram, offsets_m: Array) -> Radargram:
    """Set the line's antenna offset, if the per-trace offsets are steady and plausibly small."""
    median_m = float(np.median(offsets_m))
    if not median_m > 0 or np.median(np.abs(offsets_m - median_m)) > _OFFSET_RTOL * median_m:
        return line
    if median_m > _MAX_OFFSET_FRACTION * LIGHT_M_NS * line.window_ns:
        return line.warn(
            f"its antenna offset of {median_m:g} m is too large to use; give --antenna-offset-m"
        )
    return replace(line, antenna_offset_m=median_m)


def _warn_of_cube(line: Radargram, x: Array, y: Array) -> Radargram:
    """Warn if the trace coordinates form regular rows, as in a 3-D cube; return the line."""
    steps = np.diff(x + 1j * y)
    if not len(steps) or not steps[0]:
        return line
    turns = np.flatnonzero(np.abs(np.abs((steps / steps[0]).real) - 1) > 0.5)
    if len(turns) > 1 and turns[0] > 1 and (np.diff(turns) == turns[0] + 1).all():
        return line.warn(
            f"seems to be a cube of {len(turns) + 1} rows of {turns[0] + 1} traces, but is read "
            "as one line; export each row"
        )
    return line


def _with_xy(line: Radargram, stored: Fixes, dialect: Dialect, options: Options) -> Radargram:
    """Add planar coordinates to the line. An x without a y gives only distances along it."""
    has_y = np.nan_to_num(stored.north).any()
    if not has_y and (line.distance_m is not None or not np.nan_to_num(stored.east).any()):
        return replace(line, elevation_m=stored.elevation_m)
    fixes = from_plane(stored, options.crs if has_y else None, dialect.unit_m)
    line = with_positions(line, fixes, _SOURCE, "wheel")
    if (line.trace_spacing_m or 0) > _MAX_STEP_M / 2:
        line = line.warn(
            f"{_SOURCE} lie {line.trace_spacing_m:.4g} m apart; if not, give --trace-spacing-m"
        )
    return line if has_y else replace(line, x_m=None, y_m=None)
