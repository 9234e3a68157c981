"""IDS GeoRadar DT files: fixed-length records, each named by its first letters."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.antennas import with_frequency
from gprnet.io.binary import OFFSETS_M, Options, Records, check_samples, within
from gprnet.radargram import Radargram
from gprnet.support.text import parse_number
from gprnet.support.units import NS_PER_S

_NAME_BYTES, _FIELD_BYTES, _MAX_HEADER_RECORDS = 4, 16, 10_000
# Record H holds eleven integers and then ten numbers as text. Offsets are after its name.
_WHEEL_AT, _WINDOW_AT, _STEP_AT = 32, 44 + 3 * _FIELD_BYTES, 44 + 8 * _FIELD_BYTES
# In an antenna's record, the frequency in MHz follows its position and angle.
_FREQUENCY_AT = slice(3 * _FIELD_BYTES, 3 * _FIELD_BYTES + 5)
_MARKS, _INVALID = (0x0852, 0x0952), (0x0152, 6)
_ANTENNA_BYTES = 3 * _FIELD_BYTES + 5
# A trace spacing outside these limits comes from a damaged header.
_STEPS_M = 1e-4, 100


def _to_float(field: bytes) -> float | None:
    """Parse a number written as text in a header field, or return None if there is none."""
    return parse_number(field.replace(b"\0", b" ").decode("latin-1"))


def _antenna_offset_m(headers: dict[bytes, bytes]) -> float | None:
    """Return the distance from transmitter to receiver, from the header records by name.

    Record ATR gives both positions. In older files, record AC selects them from ATX and ARX.
    """
    if pair := headers.get(b"ATR"):
        antennas = pair, pair[_ANTENNA_BYTES:]
    else:
        selection = next((record for name, record in headers.items() if name[:2] == b"AC"), b"")
        numbers = struct.unpack("<4i", selection[:16].ljust(16, b"\0"))[1::2]
        lists = zip((headers.get(b"ATX", b""), headers.get(b"ARX", b"")), numbers, strict=True)
        antennas = tuple(record[_ANTENNA_BYTES * max(n - 1, 0) :] for record, n in lists)  # type: ignore[assignment]
    xy_m = [
        [_to_float(record[at : at + _FIELD_BYTES]) for at in (0, _FIELD_BYTES)]
        for record in antennas
    ]
    return within(float(np.hypot(*np.subtract(*np.array(xy_m, float)))), *OFFSETS_M)


def read(path: Path, options: Options) -> Radargram:
    """Read an IDS DT file, leaving out the sweeps that are marked invalid."""
    headers: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        record_bytes = struct.unpack("<H", file.read(6)[4:].ljust(2, b"\0"))[0]
        if record_bytes <= _NAME_BYTES:
            raise GprnetError("is not an IDS file, or its header is damaged")
        samples = check_samples((record_bytes - _NAME_BYTES) / 2, "its header")
        for count in range(_MAX_HEADER_RECORDS):
            file.seek(count * record_bytes)
            if (record := file.read(record_bytes))[:1] in (b"R", b""):
                break
            name = record[:1] if record[:1] == b"H" else record[:3]
            headers.setdefault(name, record[_NAME_BYTES:])
    if record[:1] != b"R":
        raise GprnetError("holds no trace: it is not an IDS file, or is cut short")
    records = Records(path, count * record_bytes, record_bytes)
    main, antenna = headers.get(b"H", b""), headers.get(b"ATR") or headers.get(b"ATX", b"")
    window_s, step_m = (_to_float(main[at : at + _FIELD_BYTES]) for at in (_WINDOW_AT, _STEP_AT))
    by_wheel = any(main[_WHEEL_AT : _WHEEL_AT + 4])
    names, codes = (
        column.astype(int) for column in records.columns(name=(0, "<u2"), code=(2, "<u2")).values()
    )
    line = Radargram(
        records.traces(_NAME_BYTES, "<i2", samples),
        options.interval_ns(window_s and NS_PER_S * window_s / samples, "its header"),
        trace_spacing_m=within(step_m, *_STEPS_M) if by_wheel else None,
        marks=tuple(np.flatnonzero(np.isin(names, _MARKS)).tolist()),
        antenna_offset_m=_antenna_offset_m(headers),
        format="ids",
        warnings=tuple(records.warnings),
    )
    invalid = (names == _INVALID[0]) & (codes == _INVALID[1])
    if invalid.any() and not invalid.all():
        line = line.warn(f"{invalid.sum()} sweeps are marked invalid, and are left out")
    if not (is_trace := (names % 256 == ord("R")) & (~invalid | invalid.all())).all():
        spacing_m = line.trace_spacing_m
        line = replace(line.select(is_trace), distance_m=None, trace_spacing_m=spacing_m)
    frequency_mhz = _to_float(antenna[_FREQUENCY_AT])
    return with_frequency(line, f"{frequency_mhz:f} MHz" if frequency_mhz else "none", options)
