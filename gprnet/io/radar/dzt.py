"""GSSI DZT files, with positions from the DZG side file."""

import struct
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.antennas import named_frequencies_mhz, with_frequency
from gprnet.io.binary import Options, Records, check_samples, read_head, sibling, within
from gprnet.io.gps import nmea_fixes, with_gps_file
from gprnet.radargram import Radargram
from gprnet.support.units import Array

_HEADER_BYTES, _MAX_CHANNELS = 1024, 64
_MIN_MARK_STEP, _MAX_MARK_CODES = 16, 6
_DTYPES_AND_ZEROS = {8: ("u1", 128), 16: ("<u2", 32768), 32: ("<i4", 0)}
# Byte offsets of the header's fields.
_SCANS_PER_M_AT, _POSITION_AND_RANGE_AT, _CHANNELS_AT, _ANTENNA_AT = 14, 22, 52, slice(98, 112)
_SCANS_PER_S_AT = 10
# Values outside these limits are damaged or were never set.
_RANGES_NS, _SCANS_PER_M = (1e-3, 1e7), (1e-4, 1e5)


def _antenna_name(header: bytes) -> str:
    """Return the antenna's name from a DZT channel header."""
    name = header[_ANTENNA_AT].split(b"\0")[0].decode("latin-1")
    return "".join(filter(str.isprintable, name)).strip()


def read(path: Path, options: Options) -> Radargram:
    """Read one channel of a GSSI DZT file, with the positions in its DZG file if there is one."""
    headers = read_head(path, _HEADER_BYTES, _HEADER_BYTES * _MAX_CHANNELS)
    offset_code, samples, bits = struct.unpack_from("<3H", headers, 2)
    channels = struct.unpack_from("<H", headers, _CHANNELS_AT)[0] or 1
    if bits not in _DTYPES_AND_ZEROS or channels > _MAX_CHANNELS or not offset_code:
        raise GprnetError(
            f"is not a DZT file, or its header is damaged: it gives {bits} bits a sample, "
            f"{channels} channels and data offset {offset_code}"
        )
    check_samples(samples, "its header")
    options.check_channel(channels)
    start = _HEADER_BYTES * (
        max(offset_code, channels) if offset_code < _HEADER_BYTES else channels
    )
    scan_bytes, (dtype, zero) = samples * bits // 8, _DTYPES_AND_ZEROS[bits]
    records = Records(path, start, channels * scan_bytes, options.quick)

    def decode_samples(raw: Array) -> Array:
        """Return stored scans as floats centred on zero, with their two status words replaced."""
        traces = raw.astype(np.float32) - zero
        # The first two words count scans and hold marks.
        traces[:, :2] = traces[:, 2:3]
        return traces

    header = headers[_HEADER_BYTES * options.channel :][:_HEADER_BYTES]
    position_ns, range_ns = struct.unpack_from("<2f", header, _POSITION_AND_RANGE_AT)
    if not within(range_ns, *_RANGES_NS):
        position_ns, range_ns = struct.unpack_from("<2f", headers, _POSITION_AND_RANGE_AT)
    scans_per_s = within(struct.unpack_from("<f", headers, _SCANS_PER_S_AT)[0], *_SCANS_PER_M)
    scans_per_m = within(struct.unpack_from("<f", headers, _SCANS_PER_M_AT)[0], *_SCANS_PER_M)
    line = Radargram(
        records.traces(options.channel * scan_bytes, dtype, samples, decode_samples),
        options.interval_ns(range_ns / samples, "its header"),
        trace_spacing_m=scans_per_m and 1 / scans_per_m,
        duration_s=records.count / scans_per_s if scans_per_s and not scans_per_m else None,
        time_zero_ns=within(-position_ns, 1e-6, range_ns / 2),
        marks=_marked_traces(records.columns(mark=(bits // 8, dtype))["mark"]),
        format="dzt",
        channels=channels,
        warnings=tuple(records.warnings),
    )
    # A dual antenna is named in the first channel's header only.
    is_dual = len(named_frequencies_mhz(_antenna_name(headers))) == 2 and not named_frequencies_mhz(
        _antenna_name(header)
    )
    line = with_frequency(line, _antenna_name(headers if is_dual else header), options)
    return with_gps_file(line, sibling(path, ".dzg"), nmea_fixes, options)


def _marked_traces(words: Array) -> tuple[int, ...]:
    """Return the indices of the traces that the operator marked, from each trace's mark word.

    A mark is a rare, clear departure from the word's usual value.
    """
    baseline = np.median(words)
    marks = np.flatnonzero((words != 0) & (words != baseline))
    codes = np.unique(words[marks]) - baseline
    small_codes = codes[np.abs(codes) < _MIN_MARK_STEP]
    # Processed files keep a sample in the mark word, which must not be mistaken for marks.
    is_noisy = len(small_codes) > 0 if baseline else (small_codes < 0).any()
    is_rare = len(marks) <= max(1, len(words) // 2) and len(codes) <= _MAX_MARK_CODES
    return tuple(marks.tolist()) if is_rare and not is_noisy else ()
