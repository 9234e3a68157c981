"""Writers of small radar files that follow each format's layout."""

import struct

import numpy as np

SAMPLES = (90 * np.sin(np.arange(64) * 0.6) * np.linspace(0.5, 1, 6)[:, None]).round()
RAD = (
    "SAMPLES:64\nFREQUENCY:2000\nTIMEWINDOW:32\nDISTANCE INTERVAL: 0.05\n"
    "ANTENNAS:GX450 HDR\nLAST TRACE:6\n"
)


def write_dzt(path, bits=16, channels=1, antenna="400MHz", scans_per_m=20.0):
    """Write `SAMPLES` as a GSSI file with a mark on scan 4. Odd channels are negated."""
    header = bytearray(1024)
    struct.pack_into("<4H", header, 0, 0xFF, 1024, 64, bits)
    struct.pack_into("<5f", header, 10, 50, scans_per_m, 0, 0, 32)
    struct.pack_into("<H", header, 52, channels)
    header[98 : 98 + len(antenna)] = antenna.encode()
    dtype, centre = {8: ("u1", 128), 16: ("<u2", 32768), 32: ("<i4", 0)}[bits]
    scans = np.stack([SAMPLES * (-1) ** k + centre for k in range(channels)], 1)
    scans[:, :, 0], scans[:, :, 1] = np.arange(6)[:, None], 0
    scans[4, :, 1] = 100
    path.write_bytes(bytes(header) * channels + scans.astype(dtype).tobytes())
    return path


def write_raw(path, header_suffix, header, dtype):
    """Write `SAMPLES` as a raw binary file, and `header` as a text file beside it."""
    SAMPLES.astype(dtype).tofile(path)
    path.with_suffix(header_suffix).write_text(header)
    return path
