"""Measure speed and memory, and compare them with other programs. Run it on an idle machine.

GPRMAX_PYTHON=/path/to/python python benchmarks/speed.py [section ...]
"""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import gprmax_peer
import numpy as np
import torch
from common import (
    ROOT,
    RUNS,
    best_seconds,
    long_line_file,
    percent,
    print_table,
    run_cli,
    run_sections,
)
from numba import njit
from threadpoolctl import threadpool_limits

import gprnet
from gprnet.clutter.statistics import fit_volume
from gprnet.clutter.volume import Voxels
from gprnet.clutter.volume_files import open_npy
from gprnet.nn import AdaptiveTransform
from gprnet.processing import agc, dewow
from gprnet.processing.grid import site_sampling_grid
from gprnet.processing.spectrum import period_ns
from gprnet.processing.traces import band_limit
from gprnet.simulation import fdtd1d, pulses
from gprnet.simulation.ground import draw_ground
from gprnet.simulation.lines import simulate_line, simulate_set
from gprnet.site import load_site
from gprnet.support.threads import map_rows

SITE = load_site("fairbanks")
RICKER = pulses.named_pulse("ricker", 100)


def print_speeds(*rows):
    """Print rows of the work, our speed, the speed to compare with, and their ratio."""
    print_table(["Work", "gprnet", "Peer", "Ratio"], rows)


def fdtd_2d():
    """Compare the 2-D solver with gprMax."""
    if "GPRMAX_PYTHON" not in os.environ:
        print("skipped: set GPRMAX_PYTHON to a Python that has gprMax 4")
        return
    result = gprmax_peer.compare()
    rms, echo_rms = percent(result["rms"]), percent(result["echo_rms"])
    work = f"2-D FDTD; differs by {rms} RMS, echoes alone {echo_rms}"
    rates = [f"{result[name] / 1e9:.2f} G cells/s" for name in ("rate", "gprmax_rate")]
    print_speeds([work, *rates, f"{result['rate'] / result['gprmax_rate']:.1f}"])


@njit(nogil=True, fastmath=True)
def bare_yee(drive, steps):
    """Run the simplest 1-D FDTD loop, without loss or source, as a baseline for speed."""
    e, h = np.ones(len(drive) + 1, np.float32), np.zeros(len(drive), np.float32)
    e[0], below, h_below = 0, e[1:], h[1:]
    for _ in range(steps):
        for i in range(len(h)):
            h[i] += below[i] - e[i]
        for i in range(len(h) - 1):
            below[i] += drive[i] * (h_below[i] - h[i])
    return e


def fdtd_1d():
    """Compare the 1-D solver with a bare Yee loop over the same number of cells."""
    rng, time_ns, count = np.random.default_rng(0), np.arange(-24, 488) * 1.25, 1024
    ground = draw_ground(SITE, rng.integers(0, 7, count), 600, rng)
    steps, step_ns = 8 * len(time_ns), 1.25 / 8
    sizes = [
        len(fdtd1d._coefficients(ground, row, step_ns, steps * step_ns)[2]) for row in range(count)
    ]
    # Our solver skips the cells that the wave has not reached or cannot return from.
    reached = np.minimum(np.arange(steps), steps - np.arange(steps)) + 2
    cells = np.minimum.outer(sizes, reached).mean()
    drive = np.full(round(cells), 0.25, np.float32)
    our_s = best_seconds(lambda: fdtd1d.plane_wave_scans(ground, RICKER, 100, time_ns))
    peer_s = best_seconds(
        lambda: map_rows(lambda _: [bare_yee(drive, steps) for _ in range(16)], count, 16)
    )
    rates = [
        f"{count * cells * steps / seconds / 1e9:.1f} G cells/s" for seconds in (our_s, peer_s)
    ]
    print_speeds(["1-D FDTD, per updated cell, set-up included", *rates, f"{peer_s / our_s:.2f}"])


def numpy_pursuit(scans, dictionary, gram, atoms):
    """Run the baseline matching pursuit in NumPy, on all scans at once, to whole samples."""
    correlation, weights, rows = scans @ dictionary, np.zeros_like(scans), np.arange(len(scans))
    for _ in range(atoms):
        best = np.abs(correlation).argmax(1)
        weights[rows, best] += correlation[rows, best]
        correlation -= correlation[rows, best, None] * gram[best]
    return weights


def transform():
    """Compare the adaptive transform with `numpy_pursuit`, both on all cores."""
    (line,), _ = simulate_set(SITE, site_sampling_grid(SITE), 1024)
    scans = np.tile(agc(dewow(line)).data[:, :512], (16, 1))
    pulse = RICKER(np.arange(-12, 13) * 1.25)
    dictionary = np.array([np.convolve(spike, pulse, "same") for spike in np.eye(512)], "f4").T
    dictionary /= np.linalg.norm(dictionary, axis=0)
    gram = dictionary.T @ dictionary
    layer = AdaptiveTransform(torch.tensor(pulse).float()).requires_grad_(False)

    def peer():
        with threadpool_limits(1, "blas"):
            return map_rows(
                lambda rows: numpy_pursuit(scans[rows], dictionary, gram, 10), len(scans), 256
            )

    our_rate, peer_rate = (
        len(scans) / best_seconds(work, 5)
        for work in (lambda: layer(torch.from_numpy(scans)), peer)
    )
    rebuilt = layer.reconstruct(layer(torch.from_numpy(scans)), 512).numpy()
    residual = np.linalg.norm(scans - rebuilt) / np.linalg.norm(
        scans - np.vstack(peer()) @ dictionary.T
    )
    work = f"Adaptive transform; residual {residual:.2f} of the peer's"
    print_speeds(
        [
            work,
            f"{our_rate:,.0f} scans/s",
            f"{peer_rate:,.0f} scans/s",
            f"{our_rate / peer_rate:.1f}",
        ]
    )


def em():
    """Time `composite` on 30,000 traces of two bands of 512 samples, by default and by DFAE."""
    line, files = gprnet.read(long_line_file(30_000)), [RUNS / "low.nc", RUNS / "high.nc"]
    period = period_ns(line) / line.sample_interval_ns
    for path, ratio in zip(files, (0.65, 1.45), strict=True):
        if not path.exists():
            data = band_limit(np.asarray(line.data), 0.6 * ratio / period, 1.5 * ratio / period)
            gprnet.write(
                replace(line, data=data, frequency_mhz=ratio * 1000 / period_ns(line)), path
            )
    runs = [
        run_cli("composite", *files, "--method", method, "--out", RUNS / "merged.nc")
        for method in ("em-time", "dfae")
    ]
    cells = (f"{seconds:.1f} s, {peak_gb:.2f} GB" for seconds, peak_gb in runs)
    print_speeds(["`composite`", *cells, f"{runs[1][0] / runs[0][0]:.2f}"])


def thin_bed_site():
    """Write `peat` with a bed of mud over its base, whose echoes overlap, and return its path."""
    base, path = '{ material = "mineral_soil" },', RUNS / "thin_bed.toml"
    text = (ROOT / "datasets/sites/peat.toml").read_text()
    text = text.replace(base, '{ material = "mud", thickness_m = [0.3, 2] }, ' + base)
    path.write_text(text.replace("[materials]", "[materials]\nmud = { permittivity = [30, 45] }"))
    return path


def predict():
    """Time the whole `predict` command on long lines, with its table and figure."""
    peat, thin_bed, rows = ["--site", "peat"], ["--site", thin_bed_site()], []
    for label, traces, density, flags in (
        ("", 20_000, 0.5, peat),
        ("", 20_000, 1, peat),
        ("", 20_000, 4, peat),
        ("", 100_000, 1, peat),
        (", with a thin bed", 20_000, 1, thin_bed),
    ):
        path = long_line_file(traces, density)
        seconds, gigabytes = run_cli("predict", path, "--out", RUNS / "long", *flags)
        figures = f"{traces / seconds:,.0f}", f"{gigabytes:.2f} GB"
        rows.append([f"{traces:,}{label}", 0.3 / density, *figures])
        path.unlink()
        shutil.rmtree(RUNS / "long")
    print_table(["Traces", "Wavelengths apart", "Traces/s", "Memory"], rows)


def busy():
    """Time commands on an idle machine, and while another process occupies one core."""
    commands, rows = (
        {
            "`train dune`": ["train", "dune", "--overwrite"],
            "`predict`, 10,000 traces": [
                "predict",
                long_line_file(10_000),
                "--site",
                "peat",
                "--redo",
            ],
            "`simulate fairbanks`": ["simulate", "fairbanks", "--scans", 8000],
        },
        [],
    )
    for label, command in commands.items():
        seconds, out = [], RUNS / "busy" / ("a.nc" if "simulate" in label else "a")
        for code in ("pass", "while True: pass"):
            shutil.rmtree(RUNS / "busy", ignore_errors=True)
            with subprocess.Popen([sys.executable, "-c", code]) as competitor:
                try:
                    seconds.append(run_cli(*command, "--out", out)[0])
                finally:
                    competitor.kill()
        rows.append([label, *(f"{s:.1f} s" for s in seconds), f"{seconds[1] / seconds[0]:.1f}"])
    print_table(["Command", "Idle", "One core taken", "Ratio"], rows)


def imaging():
    """Time the `image` command on 2000 simulated frames of an array."""
    run_cli("simulate", "array", "--frames", 2000, "--out", RUNS / "frames.nc")
    seconds, gigabytes = run_cli("image", RUNS / "frames.nc", "--out", RUNS / "volume.nc")
    (RUNS / "frames.nc").unlink()
    rate = 2000 / seconds
    print_speeds(
        [
            "`image`, whole process",
            f"{rate:.0f} frames/s, {gigabytes:.2f} GB",
            "100 frames/s (2 m/s)",
            f"{rate / 100:.1f}",
        ]
    )


def statistics():
    """Time the clutter statistics, and the whole `clutter` command, on 40,000 frames."""
    path, shape = RUNS / "run.npy", (40_000, 128, 46)
    volume, rng = np.lib.format.open_memmap(path, "w+", np.float32, shape), np.random.default_rng(0)
    for start in range(0, shape[0], 2000):
        volume[start : start + 2000] = (
            rng.standard_exponential((2000, *shape[1:]), np.float32) ** 0.7
        )
    del volume
    rate = (
        np.prod(shape)
        / best_seconds(lambda: fit_volume(open_npy(path, Voxels(0.02, 0.02, 0.02, 0.1))), 1)
        / 1e6
    )
    seconds, gigabytes = run_cli(
        "clutter", path, "--dx-m", 0.02, "--dy-m", 0.02, "--dz-m", 0.02, "--out", RUNS / "run"
    )
    path.unlink()
    shutil.rmtree(RUNS / "run")
    print_speeds(
        ["Statistics, 40,000 frames", f"{rate:.0f} M voxels/s", "", ""],
        [
            "`clutter`, whole process",
            f"{np.prod(shape) / seconds / 1e6:.0f} M voxels/s, {gigabytes:.2f} GB",
            "",
            "",
        ],
    )


def commands():
    """Time `--help`, `info` and `demo`, as the best of three runs."""
    gprnet.write(
        gprnet.Radargram(np.random.default_rng(0).normal(size=(1000, 512)), 1), RUNS / "a.DT1"
    )
    arguments = {"--help": [], "info": [RUNS / "a.DT1"], "demo": ["--out", RUNS / "demo"]}
    print_speeds(
        *(
            [f"`gprnet {name}`", f"{min(run_cli(name, *flags)[0] for _ in range(3)):.2f} s", "", ""]
            for name, flags in arguments.items()
        )
    )


def start_up():
    """Time `predict` on a short line, in turn with `import torch` to gauge the machine."""
    path, runs = long_line_file(200), []
    for _ in range(15):
        shutil.rmtree(RUNS / "short", ignore_errors=True)
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import os, torch; os._exit(0)"], check=True)
        import_s = time.perf_counter() - start
        runs.append(
            [run_cli("predict", path, "--site", "peat", "--out", RUNS / "short")[0], import_s]
        )
    labels = "`predict`, with its figure", "`import torch`"
    seconds = np.quantile(runs, [0.5, 0, 1], 0).T
    rows = [[name, *(f"{s:.1f} s" for s in row)] for name, row in zip(labels, seconds, strict=True)]
    print_table(["", "Median", "Least", "Most"], rows)


def stream():
    """Time a stream that receives one scan per call."""
    (line,), _ = simulate_line(SITE, site_sampling_grid(SITE), 500, season="autumn")
    live = gprnet.load("fairbanks").stream(line.sample_interval_ns, "autumn", trace_spacing_m=0.5)
    live.push(line.data[:100])
    start = time.perf_counter()
    for scan in line.data[100:]:
        live.push(scan)
    rate = (line.traces - 100) / (time.perf_counter() - start)
    print_speeds(
        ["Streaming, one scan a call", f"{rate:.0f} scans/s", "50 scans/s", f"{rate / 50:.0f}"]
    )


if __name__ == "__main__":
    beside_peers = [fdtd_2d, fdtd_1d, transform, em, stream, imaging, statistics]
    run_sections([predict, start_up, commands, busy, *beside_peers])
