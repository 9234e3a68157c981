"""Writing SEG-Y. It is revision 1, as ObsPy does not recognize later ones.

segyio only names the fields, because on Windows it cannot open a path with non-ASCII letters.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from segyio import BinField, TraceField

from gprnet.errors import GprnetError
from gprnet.io.header import escape
from gprnet.io.radar.segy import (
    EXACT_INTERVAL_BYTE,
    GPRNET_STAMP,
    HISTORY,
    MIGRATED,
    TEXT_HEADER_FIELDS,
    VERTICAL_AXIS,
)
from gprnet.io.radar.segy_traces import ARC_SECONDS, NO_VALUE, TRACE_HEAD_BYTES
from gprnet.radargram import Radargram
from gprnet.support.units import Array
from gprnet.support.writing import atomic_path

# The longest interval that the header's 16-bit field holds in picoseconds.
_MAX_INTERVAL_NS = 32.767
# The header counts samples in two bytes.
_MAX_SAMPLES, _MAX_INT16 = 65_535, 32_767
# SEG-Y's code for IEEE floats; and positions are in thousandths of an arc second.
_IEEE_FLOAT, _UNITS_PER_DEGREE = 5, 3600_000
_TEXT_ROWS, _TEXT_COLUMNS, _BINARY_HEAD_BYTES = 40, 80, 400
_HISTORY_COLUMNS = 64


def _pack(count: int, size: int, fields: dict[int, tuple[str, Any]], first_byte: int = 1) -> Array:
    """Return `count` headers of `size` bytes, given each field's (dtype, values) by its byte."""
    headers = np.zeros((count, size), np.uint8)
    for byte, (dtype, values) in fields.items():
        field = headers[:, byte - first_byte :][:, : np.dtype(dtype).itemsize]
        field.view(f">{dtype}")[:, 0] = values
    return headers


def write(line: Radargram, path: Path, vertical_axis: Sequence[str] = ()) -> list[str]:
    """Write a line as a SEG-Y file of big-endian IEEE floats, and return what it drops.

    The sample interval is stored in whole picoseconds, and also exactly in revision 2's field.
    For a section, `vertical_axis` has rows of text on its axis, and nanoseconds stand for metres.
    """
    if line.samples > _MAX_SAMPLES:
        raise GprnetError(
            f"SEG-Y holds 65535 samples a trace at most, not {line.samples}; write NetCDF"
        )
    interval_ps = round(1000 * line.sample_interval_ns) * (
        line.sample_interval_ns < _MAX_INTERVAL_NS
    )
    delay_ps = -1000 * (line.time_zero_ns or 0)
    delay_scale = 10 ** min(int(np.ceil(np.log10(max(abs(delay_ps) / _MAX_INT16, 1)))), 4)
    delay = int(np.clip(round(delay_ps / delay_scale), -_MAX_INT16, _MAX_INT16))
    text = [
        GPRNET_STAMP,
        f"SAMPLE INTERVAL AND DELAY IN {'MILLIMETRES' if vertical_axis else 'PICOSECONDS'}",
        *(VERTICAL_AXIS * (n == 0) + row.upper() for n, row in enumerate(vertical_axis)),
        "TRACE BYTES 233-236 DISTANCE IN MM, 237-240 MARK",
    ]
    text += [
        f"{name.upper()} = {value:.12g}"
        for name in TEXT_HEADER_FIELDS
        if (value := getattr(line, name)) is not None and not vertical_axis
    ]
    text += [MIGRATED] * line.migrated
    text += [
        f"{HISTORY}{part}|"
        for part in re.findall(f".{{1,{_HISTORY_COLUMNS}}}", escape(line.history))
    ]

    def to_ints(values: Array | None, scale: float, absent: int = 0) -> Array:
        """Return per-trace values times `scale` as header integers, or all `absent` if None."""
        if values is None:
            return np.full(line.traces, absent)
        fits = np.abs(values * scale) < 2**31 - 1
        return np.where(fits, np.round(values * scale), NO_VALUE).astype(int)

    x, y = to_ints(line.longitude, _UNITS_PER_DEGREE), to_ints(line.latitude, _UNITS_PER_DEGREE)
    z, distance_mm = to_ints(line.elevation_m, 1000), to_ints(line.distance_m, 1000, NO_VALUE)
    xy_scale = 1000
    if line.latitude is None and line.x_m is not None and line.y_m is not None:
        # Northings do not fit in millimetres, nor eastings with a zone's prefix in centimetres.
        furthest_m = np.nanmax(np.abs([line.x_m, line.y_m]))
        xy_scale = next((scale for scale in (1000, 100, 10) if furthest_m * scale < 2**31 - 1), 1)
        x, y = to_ints(line.x_m, xy_scale), to_ints(line.y_m, xy_scale)
    elif line.latitude is None:
        x = to_ints(line.distance_m, xy_scale)
    # Other programs have no marker for missing values, so a zero unit flags them.
    has_xy, has_z = (x != NO_VALUE) & (y != NO_VALUE), z != NO_VALUE
    file_fields: dict[int, tuple[str, Any]] = {
        BinField.Traces: ("u2", line.traces % (_MAX_SAMPLES + 1)),
        BinField.Interval: ("u2", interval_ps),
        BinField.IntervalOriginal: ("u2", interval_ps),
        BinField.Samples: ("u2", line.samples),
        BinField.SamplesOriginal: ("u2", line.samples),
        BinField.Format: ("u2", _IEEE_FLOAT),
        BinField.MeasurementSystem: ("u2", 1),
        EXACT_INTERVAL_BYTE: ("f8", line.sample_interval_ns / 1000),
        BinField.SEGYRevision: ("u1", 1),
        BinField.TraceFlag: ("u2", 1),
    }
    trace, unit = np.arange(line.traces), 1 if line.latitude is None else ARC_SECONDS
    trace_fields: dict[int, tuple[str, Any]] = {
        TraceField.TRACE_SEQUENCE_LINE: ("i4", trace + 1),
        TraceField.TRACE_SAMPLE_COUNT: ("u2", line.samples),
        TraceField.TRACE_SAMPLE_INTERVAL: ("u2", interval_ps),
        TraceField.DelayRecordingTime: ("i2", delay),
        TraceField.ScalarTraceHeader: ("i2", delay_scale),
        TraceField.TraceIdentificationCode: ("i2", 1),
        TraceField.SourceGroupScalar: ("i2", -xy_scale),
        TraceField.ElevationScalar: ("i2", -1000 * has_z),
        TraceField.CoordinateUnits: ("i2", has_xy * unit),
        TraceField.SourceX: ("i4", x * has_xy),
        TraceField.SourceY: ("i4", y * has_xy),
        TraceField.SourceSurfaceElevation: ("i4", z * has_z),
        TraceField.UnassignedInt1: ("i4", distance_mm),
        TraceField.UnassignedInt2: ("i4", np.isin(trace, line.marks)),
    }
    text += [""] * (_TEXT_ROWS - len(text))
    cards = "".join(
        f"C{n:2} {row}".ljust(_TEXT_COLUMNS) for n, row in enumerate(text[:_TEXT_ROWS], 1)
    )
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        file.write(cards.encode("cp037"))
        file.write(_pack(1, _BINARY_HEAD_BYTES, file_fields, BinField.JobID).data)
        for rows in line.blocks():
            samples = np.ascontiguousarray(line.data[rows], ">f4").view(np.uint8)
            fields = {
                byte: (dtype, values[rows] if np.ndim(values) else values)
                for byte, (dtype, values) in trace_fields.items()
            }
            file.write(np.hstack([_pack(len(samples), TRACE_HEAD_BYTES, fields), samples]).data)
    is_dropped = {
        "the chainage_style of its distances": bool(line.chainage_style),
        "the name of its lane": bool(line.lane),
        "the local positions x_m and y_m of a line that has GPS positions": line.x_m is not None
        and line.latitude is not None,
        "the end of its history": len(text) > _TEXT_ROWS,
        "distances beyond 2147 km": line.distance_m is not None and NO_VALUE in distance_mm,
    }
    return [what for what, applies in is_dropped.items() if applies]
