"""Compare our 2-D solver with gprMax 4 on one model, for agreement and for speed.

gprMax is GPL, so it runs in a separate environment, whose Python GPRMAX_PYTHON names.
"""

import os
import re
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from common import best_seconds

import gprnet
from gprnet.processing.traces import resample
from gprnet.simulation import fdtd2d
from gprnet.simulation.scene import Scene, simulate_scene
from gprnet.support.config import validate

CELL_M, WIDTH_M, DEPTH_M, AIR_M, WINDOW_NS, TRACES = 0.01, 2.4, 7.4, 0.6, 120, 2
SCENE = {
    "scene": {
        "width_m": WIDTH_M,
        "depth_m": DEPTH_M,
        "window_ns": WINDOW_NS,
        "largest_cell_m": CELL_M,
    },
    "radar": {
        "frequency_mhz": 200,
        "offset_m": 0.4,
        "start_m": 0.9,
        "step_m": 0.2,
        "traces": TRACES,
        "height_m": 0.04,
    },
    "materials": {
        "sand": {"permittivity": 5, "conductivity_ms_m": 1},
        "clay": {"permittivity": 12, "conductivity_ms_m": 3},
    },
    "layers": [{"material": "sand"}, {"material": "clay", "top_m": 2}],
    "boxes": [{"material": "conductor", "x_m": [0.8, 1.6], "depth_m": [3.5, 3.6]}],
    "cylinders": [{"material": "clay", "x_m": 1.3, "depth_m": 1, "radius_m": 0.2}],
}
MODEL = f"""#domain: {WIDTH_M} {DEPTH_M + AIR_M} {CELL_M}
#dx_dy_dz: {CELL_M} {CELL_M} {CELL_M}
#time_window: {WINDOW_NS}e-9
#material: 5 0.001 1 0 sand
#material: 12 0.003 1 0 clay
#waveform: ricker 1 200e6 pulse
#hertzian_dipole: z 0.9 {DEPTH_M + 0.04} 0 pulse
#rx: 1.3 {DEPTH_M + 0.04} 0
#src_steps: 0.2 0 0
#rx_steps: 0.2 0 0
#box: 0 0 0 {WIDTH_M} {DEPTH_M} {CELL_M} sand
#box: 0 0 0 {WIDTH_M} {DEPTH_M - 2} {CELL_M} clay
#box: 0.8 {DEPTH_M - 3.6} 0 1.6 {DEPTH_M - 3.5} {CELL_M} pec
#cylinder: 1.3 {DEPTH_M - 1} 0 1.3 {DEPTH_M - 1} {CELL_M} 0.2 clay
"""


def compare():
    """Return both solvers' cell updates per second, and their relative RMS differences.

    `rms` is taken over whole traces, and `echo_rms` over the echoes alone.
    """
    scene, updates, run = validate(Scene, SCENE), [], fdtd2d._run

    def counting_run(fields, decays, spans, *rest):
        updates.append(np.diff(spans).sum() * len(fields[0]) // len(decays[-1]))
        run(fields, decays, spans, *rest)

    with mock.patch.object(fdtd2d, "_run", counting_run):
        (our_line,) = simulate_scene(scene)
    our_seconds = best_seconds(lambda: simulate_scene(scene))
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "model.in").write_text(MODEL)
        command = [os.environ["GPRMAX_PYTHON"], "-m", "gprMax", "model.in", "-n", str(TRACES)]
        log = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
        lines = [gprnet.read(path) for path in sorted(Path(folder).glob("model*.h5"))]
    # Count only gprMax's time stepping, not its start-up or its building of the model.
    durations = re.findall(r"Time taken: (?:(\d+) minutes? and )?([\d.]+) seconds?", log)
    assert len(durations) == TRACES, log
    step = our_line.sample_interval_ns / lines[0].sample_interval_ns
    gprmax_data = resample(np.vstack([line.data for line in lines]), 0, step, our_line.samples)

    def relative_rms(start_ns):
        in_window = (our_line.time_ns >= start_ns) & (our_line.time_ns < WINDOW_NS - 2)
        return float(
            np.linalg.norm((our_line.data - gprmax_data)[:, in_window])
            / np.linalg.norm(gprmax_data[:, in_window])
        )

    cells = WIDTH_M * (DEPTH_M + AIR_M) / CELL_M**2
    gprmax_seconds = sum(60 * int(minutes or 0) + float(seconds) for minutes, seconds in durations)
    return {
        "rate": sum(updates) / our_seconds,
        "gprmax_rate": TRACES * lines[0].samples * cells / gprmax_seconds,
        "rms": relative_rms(0),
        "echo_rms": relative_rms(18),
    }


if __name__ == "__main__":
    print(compare())
