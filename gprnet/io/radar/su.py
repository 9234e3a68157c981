"""Seismic Unix: SEG-Y's traces as 32-bit floats, in either byte order, with no file header."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
from segyio import TraceField

from gprnet.io.binary import Options, Records, check_samples, read_head, within
from gprnet.io.radar.segy_traces import TRACE_HEAD_BYTES, Dialect, read_traces
from gprnet.radargram import Radargram
from gprnet.support.units import NS_PER_S

# Header bytes in which non-seismic data keep their interval, first sample and trace spacing.
_D1_BYTE, _F1_BYTE, _D2_BYTE = 181, 185, 189
# Samples read in the wrong byte order mostly have magnitudes outside these limits.
_MIN_ABS, _MAX_ABS = 1e-12, 1e12
# Values outside these limits do not come from a radar, or were never set.
_INTERVALS_NS, _SPACINGS_M = (1e-3, 1e3), (1e-4, 1e3)


def read(path: Path, options: Options) -> Radargram:
    """Read a Seismic Unix file, detecting its byte order."""
    head = read_head(path, TRACE_HEAD_BYTES)

    def unpack(order: str, byte: int, code: str) -> float:
        """Return the first trace header's field at `byte`, from 1, in the struct format `code`."""
        return struct.unpack_from(order + code, head, byte - 1)[0]

    def score_byte_order(order: str) -> tuple[bool, float]:
        """Return a score that is highest for the file's true byte order.

        It is (whether the second trace header is in place, the fraction of plausible samples).
        """
        count = int(unpack(order, TraceField.TRACE_SAMPLE_COUNT, "H"))
        with path.open("rb") as file:
            body = file.read(2 * TRACE_HEAD_BYTES + 4 * count)[TRACE_HEAD_BYTES:]
        at = TraceField.TRACE_SAMPLE_COUNT - 1
        repeats = len(body) == 4 * count or body[4 * count + at :][:2] == head[at : at + 2]
        size = np.abs(np.frombuffer(body, order + "f4", min(count, len(body) // 4)))
        return repeats, float(((size > _MIN_ABS) & (size < _MAX_ABS)).sum() / max(len(size), 1))

    order = max("<>", key=score_byte_order)
    samples = check_samples(unpack(order, TraceField.TRACE_SAMPLE_COUNT, "H"), "its header")
    records = Records(path, 0, TRACE_HEAD_BYTES + 4 * samples, options.quick)
    step, first, spacing = (unpack(order, byte, "f") for byte in (_D1_BYTE, _F1_BYTE, _D2_BYTE))
    # The step is in seconds, or in nanoseconds if the standard field's picoseconds agree with it.
    in_ns = abs(1000 * step - unpack(order, TraceField.TRACE_SAMPLE_INTERVAL, "H")) < 1
    exact_ns = within(step * (1 if in_ns else NS_PER_S), *_INTERVALS_NS)
    dialect = Dialect(order, "su", exact_ns=exact_ns, step_m=within(abs(spacing), *_SPACINGS_M))
    line = read_traces(
        records, records.traces(TRACE_HEAD_BYTES, order + "f4", samples), dialect, options
    )
    if exact_ns and (zero_ns := within(-first / step * exact_ns, -line.window_ns, line.window_ns)):
        line = replace(line, time_zero_ns=zero_ns)
    return replace(line, trace_spacing_m=dialect.step_m) if line.distance_m is None else line
