"""ImpulseRadar IPRB files, which hold one channel each."""

from dataclasses import replace
from pathlib import Path

from gprnet.errors import GprnetError
from gprnet.io.antennas import with_frequency
from gprnet.io.binary import Options, shared_sibling, within
from gprnet.io.gps import cor_fixes, with_gps_file
from gprnet.io.header import Header
from gprnet.io.radar.mala import read_bare_traces
from gprnet.radargram import Radargram


def channel_offset_m(path: Path, channel: int) -> tuple[float, float]:
    """Return how far the file's channel lies to the right of its positions, and ahead."""
    header = Header(path, ".iprh")
    return header.number("CH_X_OFFSET") or 0, header.number("CH_Y_OFFSET") or 0


def read(path: Path, options: Options) -> Radargram:
    """Read an ImpulseRadar IPRB file, with its IPRH header and any COR positions."""
    header = Header(path, ".iprh")
    bits = header.number("DATA VERSION")
    if bits not in (16, 32):
        raise GprnetError(f"{header.source('DATA VERSION')} must give 16 or 32 bits a sample")
    line = read_bare_traces(
        path, header, int(bits) // 8, header.text("TRIG SOURCE").lower() != "time", options
    )
    if zero_level := within(header.number("ZERO LEVEL"), 1, line.samples):
        line = replace(line, time_zero_ns=(zero_level - 1) * line.sample_interval_ns)
    line = with_frequency(line, header.text("ANTENNA"), options)
    return with_gps_file(line, shared_sibling(path, ".cor"), cor_fixes, options)
