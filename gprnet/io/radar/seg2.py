"""SEG-2 (Pullan 1990), which US Radar writes as RAD, RA1 and RA2."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.binary import OFFSETS_M, SPACINGS_M, Options, check_samples, sibling, within
from gprnet.io.gps import us_radar_fixes, with_gps_file
from gprnet.io.positions import Fixes, from_plane, with_positions
from gprnet.radargram import LazyTraces, Radargram
from gprnet.support.text import parse_number
from gprnet.support.units import NS_PER_S, Array, length_unit_m

_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_BLOCK_BYTES, _TRACE_ID = 32, 0x4422
_DTYPES = {1: "i2", 2: "i4", 4: "f4", 5: "f8"}
# Values outside these limits come from a damaged file.
_INTERVALS_NS, _DELAYS_NS, _COORDINATES = (0, 1e3), (-1e6, 1e6), (-1e9, 1e9)
# This limit keeps a damaged pointer from making the whole file count as the header.
_MAX_HEADER_BYTES = 2**20


class _Trace(NamedTuple):
    start: int
    samples: int
    dtype: np.dtype
    keys: dict[str, str]


def _parse_keys(block: bytes, byte_order: str) -> dict[str, str]:
    """Return the text values by keyword in a SEG-2 file header or trace descriptor.

    Each entry is a two-byte length, a key, white space and a value.
    """
    keys, at = {}, 0
    while at + 2 <= len(block) and (size := struct.unpack_from(byte_order + "H", block, at)[0]) > 2:
        words = block[at + 2 : at + size].replace(b"\0", b" ").decode("latin-1").split()
        keys["".join(words[:1]).upper()] = " ".join(words[1:])
        at += size
    return keys


def _read_trace(file: BinaryIO, pointer: int, byte_order: str, file_bytes: int) -> _Trace | None:
    """Read the trace descriptor at byte `pointer`; return None if it is damaged or cut short."""
    file.seek(pointer)
    if len(head := file.read(_BLOCK_BYTES)) < _BLOCK_BYTES:
        return None
    block_id, block_bytes, _, samples, code = struct.unpack_from(byte_order + "HHIIB", head)
    if block_id != _TRACE_ID or block_bytes < _BLOCK_BYTES:
        return None
    if code not in _DTYPES:
        raise GprnetError(f"has the unsupported sample format {code}; export SEG-Y")
    dtype = np.dtype(byte_order + _DTYPES[code])
    keys = _parse_keys(file.read(block_bytes - _BLOCK_BYTES), byte_order)
    fits = pointer + block_bytes + samples * dtype.itemsize <= file_bytes
    return _Trace(pointer + block_bytes, samples, dtype, keys) if fits else None


def _read_layout(path: Path) -> tuple[dict[str, str], list[_Trace], int]:
    """Return the file header's keys, each complete trace's descriptor, and the stated count.

    The count is the number of traces that the header claims.
    """
    with path.open("rb") as file:
        head, size = file.read(_BLOCK_BYTES), path.stat().st_size
        if len(head) < _BLOCK_BYTES or not (byte_order := _ORDERS.get(head[:2])):
            raise GprnetError("is not a SEG-2 file, or its header is damaged")
        pointer_bytes, count = struct.unpack_from(byte_order + "HH", head, 4)
        block = file.read(pointer_bytes)
        pointers = np.frombuffer(block, byte_order + "u4", min(count, len(block) // 4)).tolist()
        header_bytes = max(min(pointers, default=0) - file.tell(), 0) % _MAX_HEADER_BYTES
        keys = _parse_keys(file.read(header_bytes), byte_order)
        traces = [
            t for at in dict.fromkeys(pointers) if (t := _read_trace(file, at, byte_order, size))
        ]
    if not traces:
        raise GprnetError("holds no whole trace. It may be cut short; copy it again")
    return keys, traces, count


def read(path: Path, options: Options) -> Radargram:
    """Read a SEG-2 file, with the locations in its trace descriptors or US Radar's GPS file."""
    keys, traces, count = _read_layout(path)
    keys, source = keys | traces[0].keys, path.absolute()
    samples = check_samples(traces[0].samples, "its header")
    if any(trace.samples != samples for trace in traces):
        raise GprnetError("its traces differ in length; export them with one length")

    def key_number(key: str, header: dict[str, str] = keys) -> float | None:
        """Return a header keyword's value as a number, or None if it has none."""
        return parse_number(header.get(key, ""), allow_unit=True)

    def read_rows(start: int, stop: int) -> Array:
        rows = [
            np.fromfile(source, trace.dtype, samples, offset=trace.start)
            * (key_number("DESCALING_FACTOR", trace.keys) or 1.0)
            for trace in traces[start:stop]
        ]
        return np.array(rows).reshape(-1, samples)

    # The standard's unit is the second; US Radar's own key holds picoseconds.
    interval_ps = key_number("SPR_SAMPLING_INTERVAL")
    stated_ns = (
        interval_ps / 1000
        if interval_ps
        else within(NS_PER_S * (key_number("SAMPLE_INTERVAL") or 0), *_INTERVALS_NS)
    )
    by_wheel = keys.get("SPR_TRIGGER_MODE", "SHAFT").upper() == "SHAFT"
    line = Radargram(
        LazyTraces((len(traces), samples), read_rows),
        options.interval_ns(stated_ns, "its header"),
        trace_spacing_m=within(key_number("SPR_SHAFT_INTERVAL"), *SPACINGS_M) if by_wheel else None,
        time_zero_ns=within(-NS_PER_S * (key_number("DELAY") or 0), *_DELAYS_NS) or None,
        format="seg2",
    )
    if len(traces) < count:
        line = line.warn(f"it lists {count} traces, but holds {len(traces)}")
    line = _with_locations(line, traces, length_unit_m(keys.get("UNITS", "")), options)
    gps_path = sibling(path, ".gps") if interval_ps else None
    return with_gps_file(line, gps_path, us_radar_fixes, options)


def _with_locations(
    line: Radargram, traces: list[_Trace], unit_m: float | None, options: Options
) -> Radargram:
    """Return the line with the distances or positions that its trace descriptors hold.

    Each location is a distance, (x, y) or (x, y, elevation), in units of `unit_m` metres.
    """
    locations = np.full((2, len(traces), 3), np.nan)
    for points, key in zip(locations, ("RECEIVER_LOCATION", "SOURCE_LOCATION"), strict=True):
        for row, trace in zip(points, traces, strict=True):
            values = [
                within(parse_number(word), *_COORDINATES)
                for word in trace.keys.get(key, "").split()[:3]
            ]
            row[: len(values)] = values
    receiver, source = locations
    source_moves = (
        np.isfinite(source[:, 0]).all() and np.ptp(np.nan_to_num(source[:, :2]), axis=0).any()
    )
    if source_moves and not np.ptp(np.nan_to_num(receiver[:, :2]), axis=0).any():
        receiver = source
    elif source_moves:
        offsets_m = np.linalg.norm(np.nan_to_num(receiver - source), axis=1) * (unit_m or 1)
        line = replace(line, antenna_offset_m=within(np.median(offsets_m), *OFFSETS_M))
    x, y, z = receiver.T
    if np.nan_to_num(z).any():
        line = replace(line, elevation_m=z * (unit_m or 1))
    if np.nan_to_num(y).any():
        fixes = from_plane(Fixes(np.arange(len(x)), x, y, np.nan * x), options.crs, unit_m)
        return with_positions(line, fixes, "the traces' locations", options.distance_source(True))
    if np.ptp(x) > 0:
        return replace(line, distance_m=x * (unit_m or 1), trace_spacing_m=None)
    return line
