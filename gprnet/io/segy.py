"""SEG-Y as radar programs write it: either byte order, and times in picoseconds.

segyio writes the files, decodes IBM floats and names the header fields. The traces are read as
plain records, because segyio refuses a whole file whose last trace is cut.
"""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from segyio import BinField, TraceField

from gprnet.errors import GprnetError
from gprnet.io.binary import Options, Records, check_samples, within
from gprnet.io.gps import path_length_m
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.radargram import Radargram
from gprnet.support.files import atomic
from gprnet.support.text import number
from gprnet.support.units import FOOT_M, Array

_TEXT_BYTES, _HEAD_BYTES, _TRACE_HEAD_BYTES = 3200, 3600, 240
_KINDS = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 10: "u4", 11: "u2", 16: "u1"}
_EXACT_INTERVAL_BYTE, _BYTE_ORDER_BYTE = 3273, 3297
_ARC_SECONDS, _DEGREES = 2, 3
_HIGHEST_RADAR_MHZ = 12_000
# SEG-Y has no field for these, so they go in the text header.
_FACTS = ("frequency_mhz", "antenna_offset_m", "time_zero_ns", "trace_spacing_m")
# The word "prism" alone is not enough: surveyors use it too.
_PRISM = re.compile(r"RADAR SYSTEMS|PRISM ?2")
_OURS = "WRITTEN BY GPRNET, FORMAT VERSION 1"
_NO_VALUE = -(2**31)


def read(path: Path, options: Options) -> Radargram:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if len(head) < _HEAD_BYTES:
        raise GprnetError(f"ends inside its header, after {len(head)} bytes; copy it again")
    order = ">" if head[BinField.Format - 1] == 0 else "<"

    def field(byte: int, kind: str) -> Any:
        return struct.unpack_from(order + kind, head, byte - 1)[0]

    code, extended = field(BinField.Format, "H"), field(BinField.ExtendedHeaders, "h")
    if code not in _KINDS:
        raise GprnetError(f"is no SEG-Y file, or has the unsupported sample format {code}")
    start = _HEAD_BYTES + _TEXT_BYTES * max(extended, 0)
    first = Records(path, start, _TRACE_HEAD_BYTES).traces(0, order + "u2", _TRACE_HEAD_BYTES // 2)[
        0
    ]
    revision_2 = 2 in head[BinField.SEGYRevision - 1 :][:2]
    samples = (revision_2 and field(BinField.ExtSamples, "I")) or field(BinField.Samples, "H")
    samples = check_samples(samples or first[TraceField.TRACE_SAMPLE_COUNT // 2], "its header")
    kind = order + _KINDS[code]
    records = Records(
        path, start, _TRACE_HEAD_BYTES + samples * np.dtype(kind).itemsize, options.quick
    )

    exact_ns = within(1000 * field(_EXACT_INTERVAL_BYTE, "d"), 1e-5, 1e4) if revision_2 else None
    interval_ps = float(first[TraceField.TRACE_SAMPLE_INTERVAL // 2]) or field(
        BinField.Interval, "H"
    )
    delay_ps = (float(first[TraceField.DelayRecordingTime // 2]) + 2**15) % 2**16 - 2**15
    text = (
        head[:_TEXT_BYTES]
        .decode("cp037" if head[:_TEXT_BYTES].count(0x40) > 400 else "latin-1")
        .upper()
    )
    if _PRISM.search(text):
        # There the delay is how far into the record time zero lies.
        delay_ps = -delay_ps
    unit_m = FOOT_M if field(BinField.MeasurementSystem, "H") == 2 else 1.0
    line = Radargram(
        records.traces(_TRACE_HEAD_BYTES, kind, samples, _from_ibm if code == 1 else None),
        options.interval_ns(exact_ns or interval_ps / 1000, "its header"),
        time_zero_ns=-delay_ps / 1000 if delay_ps else None,
        format="segy",
        warnings=tuple(records.warnings),
        **_positions(records, order, text, unit_m),
    )
    if _OURS in text:
        stated = {name: re.search(rf"{name.upper()} = (\S+)", text) for name in _FACTS}
        facts: Any = {name: number(found[1]) for name, found in stated.items() if found}
        line = replace(line, **facts)
    if not (exact_ns or options.sample_interval_ns):
        measured_mhz = centre_frequency_mhz(line) or 0
        if measured_mhz > min(_HIGHEST_RADAR_MHZ, 30 * (options.frequency_mhz or np.inf)):
            raise GprnetError(
                f"its sample interval, {interval_ps:g}, read as picoseconds puts the band at "
                f"{measured_mhz:.0f} MHz; it may be nanoseconds. Give --sample-interval-ns"
            )
    return line


def _from_ibm(raw: Array) -> Array:
    return segyio.tools.native(raw.astype(">u4").view(np.float32), format=1)


def _positions(records: Records, order: str, text: str, unit_m: float) -> dict[str, Any]:
    def columns(kind: str, **bytes_: int) -> dict[str, Array]:
        return records.columns(**{name: (byte - 1, order + kind) for name, byte in bytes_.items()})

    found: dict[str, Any] = {}
    if re.search("RADAR SYSTEMS|ZOND|PRISM", text):
        # These programs keep floating-point positions where the standard has integers.
        found |= columns("f8", longitude=183, latitude=191) | columns(
            "f4", elevation_m=TraceField.SourceSurfaceElevation
        )
        x, y = columns("f4", x=TraceField.SourceX, y=TraceField.SourceY).values()
    else:
        small = columns(
            "i2",
            xy=TraceField.SourceGroupScalar,
            z=TraceField.ElevationScalar,
            unit=TraceField.CoordinateUnits,
        )
        xy_scale, z_scale = (
            np.maximum(np.abs(small[k]), 1) ** np.sign(small[k]) for k in ("xy", "z")
        )
        v = columns(
            "i4",
            x=TraceField.SourceX,
            y=TraceField.SourceY,
            group_x=TraceField.GroupX,
            group_y=TraceField.GroupY,
            mid_x=TraceField.CDP_X,
            mid_y=TraceField.CDP_Y,
            z=TraceField.SourceSurfaceElevation,
            group_z=TraceField.ReceiverGroupElevation,
            distance_mm=TraceField.UnassignedInt1,
            mark=TraceField.UnassignedInt2,
        )
        v = {name: np.where(values == _NO_VALUE, np.nan, values) for name, values in v.items()}
        pairs = [(v[f"{who}x"], v[f"{who}y"]) for who in ("", "group_", "mid_")]
        x, y = next((pair for pair in pairs if np.any(pair)), pairs[0]) * xy_scale
        found["elevation_m"] = (v["z"] if v["z"].any() else v["group_z"]) * z_scale * unit_m
        if small["unit"][0] in (_ARC_SECONDS, _DEGREES):
            per_degree = 3600 if small["unit"][0] == _ARC_SECONDS else 1
            found |= {"longitude": x / per_degree, "latitude": y / per_degree}
            x = y = np.zeros(records.count)
        if _OURS in text:
            found |= {
                "distance_m": v["distance_mm"] / 1000,
                "marks": tuple(np.flatnonzero(v["mark"]).tolist()),
            }
    if "latitude" in found:
        latitude, longitude = found["latitude"], found["longitude"]
        fixed = (
            (np.abs(latitude) <= 90)
            & (np.abs(longitude) <= 180)
            & (np.abs(latitude) + np.abs(longitude) > 1e-6)
        )
        latitude[~fixed] = longitude[~fixed] = np.nan
    if "distance_m" not in found:
        distance_m = np.r_[0, np.hypot(np.diff(x), np.diff(y)).cumsum()] * unit_m
        if not within(distance_m[-1], 1e-4, 1e7) and "latitude" in found:
            distance_m = path_length_m(found["latitude"], found["longitude"])
        found["distance_m"] = distance_m if within(distance_m[-1], 1e-4, 1e7) else None
    if not np.nan_to_num(found["elevation_m"]).any():
        del found["elevation_m"]
    return found


def write(line: Radargram, path: Path) -> None:
    """Big-endian IEEE floats. The interval is in picoseconds, and exact in revision 2's field."""
    if line.samples > 65_535:
        raise GprnetError(
            f"SEG-Y holds 65535 samples a trace at most, not {line.samples}; write NetCDF"
        )
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, np.arange(line.samples), line.traces
    interval_ps = round(1000 * line.sample_interval_ns) * (line.sample_interval_ns < 32.767)
    delay_ps = round(-1000 * (line.time_zero_ns or 0))
    text = [
        _OURS,
        "SAMPLE INTERVAL AND DELAY IN PICOSECONDS",
        "TRACE BYTES 233-236 DISTANCE IN MM, 237-240 MARK",
    ]
    text += [
        f"{name.upper()} = {value:.12g}"
        for name in _FACTS
        if (value := getattr(line, name)) is not None
    ]

    def whole(values: Array | None, scale: float, absent: int = 0) -> list[int]:
        if values is None:
            return [absent] * line.traces
        fits = np.abs(values * scale) < 2**31 - 1
        return np.where(fits, np.round(values * scale), _NO_VALUE).astype(int).tolist()

    x, y = whole(line.longitude, 3600_000), whole(line.latitude, 3600_000)
    z, distance_mm = whole(line.elevation_m, 1000), whole(line.distance_m, 1000, _NO_VALUE)
    along, marks = whole(line.distance_m, 1000), set(line.marks)
    with atomic(path) as scratch:
        with segyio.create(str(scratch), spec) as file:
            file.text[0] = segyio.tools.create_text_header(dict(enumerate(text, 1)))
            file.bin.update(
                {
                    BinField.Interval: interval_ps,
                    BinField.IntervalOriginal: interval_ps,
                    BinField.MeasurementSystem: 1,
                }
            )
            for rows in line.blocks():
                for i, trace in enumerate(line.data[rows], rows.start):
                    file.header[i] = {
                        TraceField.TRACE_SEQUENCE_LINE: i + 1,
                        TraceField.TRACE_SAMPLE_COUNT: line.samples,
                        TraceField.TRACE_SAMPLE_INTERVAL: interval_ps,
                        TraceField.DelayRecordingTime: delay_ps if abs(delay_ps) < 2**15 else 0,
                        TraceField.SourceGroupScalar: -1000,
                        TraceField.ElevationScalar: -1000,
                        TraceField.CoordinateUnits: 1 if line.latitude is None else _ARC_SECONDS,
                        TraceField.SourceX: along[i] if line.latitude is None else x[i],
                        TraceField.SourceY: y[i],
                        TraceField.SourceSurfaceElevation: z[i],
                        TraceField.UnassignedInt1: distance_mm[i],
                        TraceField.UnassignedInt2: int(i in marks),
                    }
                    file.trace[i] = np.ascontiguousarray(trace)
        with scratch.open("rb+") as raw:
            for byte, value in (
                (_EXACT_INTERVAL_BYTE, struct.pack(">d", line.sample_interval_ns / 1000)),
                (_BYTE_ORDER_BYTE, b"\1\2\3\4"),
                (BinField.SEGYRevision, b"\2\0\0\1"),
            ):
                raw.seek(byte - 1)
                raw.write(value)
