"""Writing SEG-Y with segyio. It is revision 1, as ObsPy does not recognize later ones."""

import struct
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from gprnet.errors import GprnetError
from gprnet.io.radar.segy import EXACT_INTERVAL_BYTE, GPRNET_STAMP, MIGRATED, TEXT_HEADER_FIELDS
from gprnet.io.radar.segy_traces import ARC_SECONDS, NO_VALUE
from gprnet.radargram import Radargram
from gprnet.support.units import Array
from gprnet.support.writing import atomic_path

# The longest interval that the header's 16-bit field holds in picoseconds.
_MAX_INTERVAL_NS = 32.767
# The header counts samples in two bytes.
_MAX_SAMPLES, _MAX_INT16 = 65_535, 32_767
# SEG-Y's code for IEEE floats; and positions are in thousandths of an arc second.
_IEEE_FLOAT, _UNITS_PER_DEGREE = 5, 3600_000


def write(line: Radargram, path: Path) -> list[str]:
    """Write a line as a SEG-Y file of big-endian IEEE floats, and return what it drops.

    The sample interval is stored in whole picoseconds, and also exactly in revision 2's field.
    """
    if line.samples > _MAX_SAMPLES:
        raise GprnetError(
            f"SEG-Y holds 65535 samples a trace at most, not {line.samples}; write NetCDF"
        )
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = _IEEE_FLOAT, np.arange(line.samples), line.traces
    interval_ps = round(1000 * line.sample_interval_ns) * (
        line.sample_interval_ns < _MAX_INTERVAL_NS
    )
    delay_ps = -1000 * (line.time_zero_ns or 0)
    delay_scale = 10 ** min(int(np.ceil(np.log10(max(abs(delay_ps) / _MAX_INT16, 1)))), 4)
    delay = int(np.clip(round(delay_ps / delay_scale), -_MAX_INT16, _MAX_INT16))
    text = [
        GPRNET_STAMP,
        "SAMPLE INTERVAL AND DELAY IN PICOSECONDS",
        "TRACE BYTES 233-236 DISTANCE IN MM, 237-240 MARK",
    ]
    text += [
        f"{name.upper()} = {value:.12g}"
        for name in TEXT_HEADER_FIELDS
        if (value := getattr(line, name)) is not None
    ]
    text += [MIGRATED] * line.migrated

    def to_ints(values: Array | None, scale: float, absent: int = 0) -> list[int]:
        """Return per-trace values times `scale` as header integers, or all `absent` if None."""
        if values is None:
            return [absent] * line.traces
        fits = np.abs(values * scale) < 2**31 - 1
        return np.where(fits, np.round(values * scale), NO_VALUE).astype(int).tolist()

    x, y = to_ints(line.longitude, _UNITS_PER_DEGREE), to_ints(line.latitude, _UNITS_PER_DEGREE)
    z, distance_mm = to_ints(line.elevation_m, 1000), to_ints(line.distance_m, 1000, NO_VALUE)
    xy_scale, marks = 1000, set(line.marks)
    if line.latitude is None and line.x_m is not None and line.y_m is not None:
        # Northings do not fit in millimetres, nor eastings with a zone's prefix in centimetres.
        furthest_m = np.nanmax(np.abs([line.x_m, line.y_m]))
        xy_scale = next((scale for scale in (1000, 100, 10) if furthest_m * scale < 2**31 - 1), 1)
        x, y = to_ints(line.x_m, xy_scale), to_ints(line.y_m, xy_scale)
    elif line.latitude is None:
        x = to_ints(line.distance_m, xy_scale)
    with atomic_path(path) as scratch:
        with segyio.create(str(scratch), spec) as file:
            file.text[0] = segyio.tools.create_text_header(dict(enumerate(text, 1)))
            file.bin.update(
                {
                    BinField.Interval: interval_ps,
                    BinField.IntervalOriginal: interval_ps,
                    BinField.MeasurementSystem: 1,
                    BinField.AuxTraces: 0,
                }
            )
            for rows in line.blocks():
                for i, trace in enumerate(line.data[rows], rows.start):
                    # Other programs have no marker for missing values, so a zero unit flags them.
                    has_xy, has_z = NO_VALUE not in (x[i], y[i]), z[i] != NO_VALUE
                    file.header[i] = {
                        TraceField.TRACE_SEQUENCE_LINE: i + 1,
                        TraceField.TRACE_SAMPLE_COUNT: line.samples,
                        TraceField.TRACE_SAMPLE_INTERVAL: interval_ps,
                        TraceField.DelayRecordingTime: delay,
                        TraceField.ScalarTraceHeader: delay_scale,
                        TraceField.TraceIdentificationCode: 1,
                        TraceField.SourceGroupScalar: -xy_scale,
                        TraceField.ElevationScalar: -1000 * has_z,
                        TraceField.CoordinateUnits: has_xy
                        * (1 if line.latitude is None else ARC_SECONDS),
                        TraceField.SourceX: x[i] * has_xy,
                        TraceField.SourceY: y[i] * has_xy,
                        TraceField.SourceSurfaceElevation: z[i] * has_z,
                        TraceField.UnassignedInt1: distance_mm[i],
                        TraceField.UnassignedInt2: int(i in marks),
                    }
                    file.trace[i] = np.ascontiguousarray(trace)
        with scratch.open("rb+") as raw:
            for byte, value in (
                (EXACT_INTERVAL_BYTE, struct.pack(">d", line.sample_interval_ns / 1000)),
                (BinField.SEGYRevision, b"\1\0\0\1"),
            ):
                raw.seek(byte - 1)
                raw.write(value)
    is_dropped = {
        "the local positions x_m and y_m of a line that has GPS positions": line.x_m is not None
        and line.latitude is not None,
        "distances beyond 2147 km": line.distance_m is not None and NO_VALUE in distance_mm,
    }
    return [what for what, applies in is_dropped.items() if applies]
