"""Check that other programs open the files that gprnet writes, with the same samples and axes.

Set PEERS_PYTHON to the interpreter of an environment with ImpDAR, ObsPy, segyio and, if available,
GPRPy. Some of them are GPL, so they are kept out of gprnet's environment.
"""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
from common import RUNS, print_table

import gprnet

# Each script sets `found` to the samples (traces, samples), the interval in ns and the length in m.
PEERS = {
    ("ImpDAR", "DT1"): """
from impdar.lib.load.load_pulse_ekko import load_pe
line = load_pe(path)
found = line.data.T, line.dt * 1e9, round(1000 * float(line.dist[-1]), 2)
""",
    ("GPRPy", "DT1"): """
from gprpy.gprpy import gprpyProfile
line = gprpyProfile(path)
found = line.data.T, line.twtt[1] - line.twtt[0], line.profilePos[-1] - line.profilePos[0]
""",
    ("segyio", "sgy"): """
import segyio
with segyio.open(path, ignore_geometry=True) as file:
    x = [head[segyio.TraceField.SourceX] / -head[71] for head in file.header]
    found = file.trace.raw[:], segyio.tools.dt(file) / 1000, x[-1] - x[0]
""",
    ("ObsPy", "sgy"): """
import obspy
line = obspy.read(path, unpack_trace_headers=True)
heads = [trace.stats.segy.trace_header for trace in line]
x = [h.source_coordinate_x / -h.scalar_to_be_applied_to_all_coordinates for h in heads]
found = [trace.data for trace in line], line[0].stats.delta * 1000, x[-1] - x[0]
""",
}
PRINT_RESULT = """
import json, numpy
print(json.dumps([numpy.asarray(found[0], float).tolist(), *found[1:]], default=float))
"""


def read_with_peer(peer, suffix, line):
    """Write a line, read it with another program, and return that program's cells of the table."""
    if suffix == "DT1":
        # ImpDAR takes distances from the GPS alone.
        position = {
            "latitude": 47 + line.distance_m / 111_171,
            "longitude": np.full(line.traces, 9.0),
        }
        line = replace(line, elevation_m=np.full(line.traces, 500), **position)
    gprnet.write(line, path := RUNS / f"peer.{suffix}")
    code = f"path = {str(path)!r}\n{PEERS[peer, suffix]}{PRINT_RESULT}"
    process = subprocess.run(
        [os.environ["PEERS_PYTHON"], "-c", code], capture_output=True, text=True
    )
    if process.returncode:
        return [process.stderr.strip().splitlines()[-1], "", ""]
    data, interval_ns, length_m = json.loads(process.stdout.splitlines()[-1])
    # ImpDAR subtracts the mean of each trace's first samples, so a constant offset is allowed.
    same = np.shape(data) == line.data.shape and np.ptp(data - line.data, axis=1).max() < 1.01
    return ["same" if same else "differ", f"{interval_ns:.4f}", length_m]


if __name__ == "__main__":
    if "PEERS_PYTHON" not in os.environ:
        sys.exit(__doc__)
    samples = np.random.default_rng(0).normal(0, 1000, (41, 256)).round()
    written = gprnet.Radargram(samples, 0.4, trace_spacing_m=0.25, frequency_mhz=200)
    print("Written: 0.4 ns a sample, and 10 m.\n")
    rows = [[*key, *read_with_peer(*key, written)] for key in PEERS]
    print_table(["Program", "Format", "Samples", "Interval, ns", "Length, m"], rows)
