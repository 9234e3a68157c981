"""Reading SEG-Y as radar programs write it: either byte order, and times in picoseconds.

segyio names the header fields. The traces are read as plain records, because
segyio refuses a whole file whose last trace is cut.
"""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from segyio import BinField, TraceField

from gprnet.errors import GprnetError
from gprnet.io.binary import INTERVALS_NS, Options, Records, check_samples, read_head, within
from gprnet.io.radar.segy_traces import TRACE_HEAD_BYTES, Dialect, read_traces
from gprnet.radargram import Radargram
from gprnet.support.text import parse_number
from gprnet.support.units import FOOT_M, Array

_TEXT_BYTES, _HEAD_BYTES = 3200, 3600
_DTYPES = {
    **{1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"},
    **{9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"},
}
# Revision 2's fields, by their first byte from one.
EXACT_INTERVAL_BYTE = 3273
_EXTRA_HEADS_BYTE, _TRACES_BYTE, _START_BYTE, _TRAILERS_BYTE = 3507, 3513, 3521, 3529
_MAX_TEXT_HEADERS = 1000
# SEG-Y has no field for these, so they go in the text header.
TEXT_HEADER_FIELDS = (
    "frequency_mhz",
    "antenna_offset_m",
    "time_zero_ns",
    "trace_spacing_m",
    "duration_s",
    "elevation_error_m",
)
GPRNET_STAMP, MIGRATED = "WRITTEN BY GPRNET, FORMAT VERSION 1", "MIGRATED = 1"
VERTICAL_AXIS = "VERTICAL AXIS: "
# Each row of the text header that starts with this holds a part of the history, up to a bar.
HISTORY = "HISTORY = "
# The word "prism" alone is not enough: surveyors use it too.
_PRISM = re.compile(r"RADAR SYSTEMS,? INC|PRISM ?2\b|\bZOND\b")


def _decode_text(block: bytes) -> str:
    """Return a SEG-Y text header as upper-case text, whether it is in EBCDIC or ASCII."""
    return block.decode("cp037" if block.count(0x40) > len(block) // 8 else "latin-1").upper()


def read(path: Path, options: Options) -> Radargram:
    """Read a SEG-Y file, detecting its byte order and the program that wrote it."""
    head = read_head(path, _HEAD_BYTES)
    order = ">" if head[BinField.Format - 1] == 0 else "<"
    revision_2 = 2 in head[BinField.SEGYRevision - 1 :][:2]

    def field(byte: int, dtype: str) -> Any:
        """Return the binary header's field that starts at `byte`, counted from 1."""
        return struct.unpack_from(order + dtype, head, byte - 1)[0]

    def rev2_field(byte: int, dtype: str) -> Any:
        """Return a revision 2 field, or 0 in earlier revisions, where its bytes are unassigned."""
        return max(field(byte, dtype), 0) if revision_2 else 0

    if (code := field(BinField.Format, "H")) not in _DTYPES:
        raise GprnetError(f"is not a SEG-Y file, or has the unsupported sample format {code}")
    start = rev2_field(_START_BYTE, "Q") or _first_trace_offset(
        path, field(BinField.ExtendedHeaders, "h"), bool(field(BinField.SEGYRevision, "H"))
    )
    first = Records(path, start, TRACE_HEAD_BYTES).traces(0, order + "u2", TRACE_HEAD_BYTES // 2)[0]
    samples = rev2_field(BinField.ExtSamples, "I") or field(BinField.Samples, "H")
    samples = check_samples(samples or first[TraceField.TRACE_SAMPLE_COUNT // 2], "its header")
    dtype, offset = (
        order + _DTYPES[code],
        TRACE_HEAD_BYTES * (1 + rev2_field(_EXTRA_HEADS_BYTE, "i")),
    )
    record_bytes, size = offset + samples * np.dtype(dtype).itemsize, path.stat().st_size
    trailer = _TEXT_BYTES * rev2_field(_TRAILERS_BYTE, "i")
    if count := rev2_field(_TRACES_BYTE, "Q"):
        trailer = max(size - start - count * record_bytes, 0)
    records = Records(path, start, record_bytes, options.quick, trailer)
    records.check_count(count)

    text = _decode_text(head[:_TEXT_BYTES])
    if GPRNET_STAMP in text and VERTICAL_AXIS in text:
        raise GprnetError("holds a section in depth or elevation, but a line in time is needed")
    exact_us = field(EXACT_INTERVAL_BYTE, "d") if revision_2 or GPRNET_STAMP in text else 0
    dialect = Dialect(
        order,
        "gprnet" if GPRNET_STAMP in text else "prism" if _PRISM.search(text) else "standard",
        {1: 1.0, 2: FOOT_M}.get(field(BinField.MeasurementSystem, "H")),
        field(BinField.Interval, "H"),
        within(1000 * exact_us, *INTERVALS_NS),
        "PICO" in text,
    )
    data = records.traces(offset, dtype, samples, _decode_ibm_floats if code == 1 else None)
    line = read_traces(records, data, dialect, options)
    if GPRNET_STAMP in text:
        matches = {name: re.search(rf"{name.upper()} = (\S+)", text) for name in TEXT_HEADER_FIELDS}
        metadata: Any = {name: parse_number(match[1]) for name, match in matches.items() if match}
        parts = re.findall(rf"{HISTORY}(.*?)\|", head[:_TEXT_BYTES].decode("cp037"))
        line = replace(line, migrated=MIGRATED in text, history=unquote("".join(parts)), **metadata)
    return line


def _first_trace_offset(path: Path, text_headers: int, has_revision: bool) -> int:
    """Return the byte offset of the first trace, which follows any extended text headers.

    `text_headers` is their stated count, or -1 if ENDTEXT ends them. `has_revision` is whether the
    file states a SEG-Y revision, so that this count is reliable.
    """
    with path.open("rb") as file:
        file.seek(_HEAD_BYTES)
        for count in range(1, _MAX_TEXT_HEADERS * (text_headers == -1)):
            if "ENDTEXT" in _decode_text(file.read(_TEXT_BYTES)):
                return _HEAD_BYTES + _TEXT_BYTES * count
        file.seek(_HEAD_BYTES)
        block = file.read(TRACE_HEAD_BYTES)
    end = _HEAD_BYTES + _TEXT_BYTES * max(text_headers, 0)
    # Revision 0 may have anything in that field. A trace's header is neither text nor blank.
    is_text = block.count(0) in (0, len(block))
    return end if end < path.stat().st_size and (has_revision or is_text) else _HEAD_BYTES


def _decode_ibm_floats(raw: Array) -> Array:
    """Convert 32-bit IBM floats, including the unnormalized ones that segyio misreads."""
    words = raw.astype(np.int64)
    size = np.ldexp((words & 0xFFFFFF).astype(float), 4 * ((words >> 24 & 0x7F) - 64) - 24)
    return np.where(words >> 31, -size, size)
