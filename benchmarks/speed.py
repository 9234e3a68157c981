"""Speed and memory, each beside its peer. Run it on an idle machine.

GPRMAX_PYTHON=/path/to/python python benchmarks/speed.py [section ...]
"""

import os
import shutil
import time
from dataclasses import replace

import gprmax_peer
import numpy as np
import torch
from common import RUNS, best_seconds, cli, percent, run_chosen, table
from numba import njit
from sklearn.linear_model import orthogonal_mp_gram
from sklearn.mixture import GaussianMixture

import gprnet
from gprnet.clutter.statistics import fit_volume
from gprnet.clutter.volume import Voxels, open_npy
from gprnet.nn import AdaptiveTransform
from gprnet.nn.compositor import position_weights
from gprnet.processing import agc, dewow
from gprnet.processing.grid import survey_of
from gprnet.radargram import LazyTraces
from gprnet.simulation import fdtd1d, pulses
from gprnet.simulation.ground import draw_ground
from gprnet.simulation.lines import simulate_line, simulate_set
from gprnet.site import load_site
from gprnet.support.threads import map_rows

SITE = load_site("fairbanks")
RICKER = pulses.named("ricker", 100)


def report(*rows):
    table(["Work", "gprnet", "Peer", "Ratio"], rows)


def fdtd_2d():
    if "GPRMAX_PYTHON" not in os.environ:
        print("skipped: GPRMAX_PYTHON names no Python with gprMax 4")
        return
    r = gprmax_peer.compare()
    work = f"2-D FDTD; differs by {percent(r['rms'])} RMS, echoes alone {percent(r['echo_rms'])}"
    report(
        [
            work,
            f"{r['seconds']:.2f} s",
            f"{r['gprmax_seconds']:.1f} s",
            f"{r['gprmax_seconds'] / r['seconds']:.1f}",
        ]
    )


@njit(nogil=True, fastmath=True)
def bare_yee(drive, steps):
    e, h = np.ones(len(drive) + 1, np.float32), np.zeros(len(drive), np.float32)
    e[0], below, h_below = 0, e[1:], h[1:]
    for _ in range(steps):
        for i in range(len(h)):
            h[i] += below[i] - e[i]
        for i in range(len(h) - 1):
            below[i] += drive[i] * (h_below[i] - h[i])
    return e


def fdtd_1d():
    rng, time_ns, count = np.random.default_rng(0), np.arange(-24, 488) * 1.25, 1024
    ground = draw_ground(SITE, rng.integers(0, 7, count), 600, rng)
    steps, step_ns = 8 * len(time_ns), 1.25 / 8
    cells = np.mean(
        [len(fdtd1d._grid(ground, row, step_ns, steps * step_ns)[2]) for row in range(count)]
    )
    drive = np.full(round(cells), 0.25, np.float32)
    ours = best_seconds(lambda: fdtd1d.plane_wave_scans(ground, RICKER, 100, time_ns))
    peer = best_seconds(
        lambda: map_rows(lambda _: [bare_yee(drive, steps) for _ in range(16)], count, 16)
    )
    rates = [f"{count * cells * steps / seconds / 1e9:.1f} G cells/s" for seconds in (ours, peer)]
    report(["1-D FDTD, whole grid, set-up included", *rates, f"{peer / ours:.2f}"])


def transform():
    (line,), _ = simulate_set(SITE, survey_of(SITE), 1024)
    scans = agc(dewow(line)).data[:, :512].copy()
    pulse = RICKER(np.arange(-12, 13) * 1.25)
    dictionary = np.array([np.convolve(spike, pulse, "same") for spike in np.eye(512)]).T
    dictionary /= np.linalg.norm(dictionary, axis=0)
    gram, layer = (
        dictionary.T @ dictionary,
        AdaptiveTransform(torch.tensor(pulse).float()).requires_grad_(False),
    )
    many = torch.from_numpy(np.tile(scans, (32, 1)))

    def peer():
        return orthogonal_mp_gram(gram, dictionary.T @ scans.T, n_nonzero_coefs=10)

    our_rate, peer_rate = (
        len(many) / best_seconds(lambda: layer(many), 5),
        len(scans) / best_seconds(peer),
    )
    rebuilt = layer.reconstruct(layer(torch.from_numpy(scans)), 512).numpy()
    residual = np.linalg.norm(scans - rebuilt) / np.linalg.norm(scans - (dictionary @ peer()).T)
    work = f"Adaptive transform; residual {residual:.3f} of the peer's"
    report(
        [
            work,
            f"{our_rate:,.0f} scans/s",
            f"{peer_rate:,.0f} scans/s",
            f"{our_rate / peer_rate:.0f}",
        ]
    )


def em():
    site = load_site("thin_beds")
    lines, _ = simulate_line(site, survey_of(site), 100)
    scans = torch.from_numpy(np.stack([line.data for line in lines], 1))

    def peer():
        fits = []
        for bands in scans[:50].double().numpy():
            start = {
                "means_init": bands.mean(1)[:, None],
                "precisions_init": 1 / bands.var(1)[:, None],
            }
            mixture = GaussianMixture(
                3,
                covariance_type="diag",
                reg_covar=0,
                init_params="random",
                weights_init=np.full(3, 1 / 3),
                **start,
            )
            fits.append(mixture.fit(bands.reshape(-1, 1)).weights_)
        return np.array(fits)

    our_rate, peer_rate = (
        len(scans) / best_seconds(lambda: position_weights(scans)),
        50 / best_seconds(peer, 1),
    )
    difference = np.median(np.abs(position_weights(scans)[:50].numpy() - peer()))
    work = f"EM; weights differ by {difference:.0e} (median)"
    report(
        [
            work,
            f"{our_rate:,.0f} positions/s",
            f"{peer_rate:,.0f} positions/s",
            f"{our_rate / peer_rate:.0f}",
        ]
    )


def predict(sizes=(100_000,)):
    """The whole process, with table and figure."""
    (line,), _ = simulate_line(SITE, survey_of(SITE), 2500, season="autumn")
    there_and_back, rows = np.vstack([line.data, line.data[::-1]]), []
    for traces in (100, *sizes):
        data = LazyTraces(
            (traces, line.samples),
            lambda a, b: there_and_back[np.arange(a, b) % len(there_and_back)],
        )
        gprnet.write(replace(line, data=data, distance_m=None), RUNS / "long.DT1")
        seconds, gigabytes = cli(
            "predict",
            RUNS / "long.DT1",
            "--checkpoint",
            "fairbanks",
            "--season",
            "autumn",
            "--out",
            RUNS / "long",
            "--redo",
        )
        rate = traces / seconds
        rows.append(
            [
                f"`predict`, {traces:,} traces",
                f"{rate:,.0f} traces/s, {gigabytes:.2f} GB",
                "50 scans/s",
                f"{rate / 50:.0f}",
            ]
        )
    (RUNS / "long.DT1").unlink()
    shutil.rmtree(RUNS / "long")
    report(*rows[1:])


def imaging():
    cli("simulate", "array", "--frames", 2000, "--out", RUNS / "frames.nc")
    seconds, gigabytes = cli("image", RUNS / "frames.nc", "--out", RUNS / "volume.nc")
    (RUNS / "frames.nc").unlink()
    rate = 2000 / seconds
    report(
        [
            "`image`, whole process",
            f"{rate:.0f} frames/s, {gigabytes:.2f} GB",
            "100 frames/s (2 m/s)",
            f"{rate / 100:.1f}",
        ]
    )


def statistics():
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
    seconds, gigabytes = cli(
        "clutter", path, "--dx-m", 0.02, "--dy-m", 0.02, "--dz-m", 0.02, "--out", RUNS / "run"
    )
    path.unlink()
    shutil.rmtree(RUNS / "run")
    report(
        ["Statistics, 40,000 frames", f"{rate:.0f} M voxels/s", "", ""],
        [
            "`clutter`, whole process",
            f"{np.prod(shape) / seconds / 1e6:.0f} M voxels/s, {gigabytes:.2f} GB",
            "",
            "",
        ],
    )


def commands():
    gprnet.write(
        gprnet.Radargram(np.random.default_rng(0).normal(size=(1000, 512)), 1), RUNS / "a.DT1"
    )
    listed = {"--help": [], "info": [RUNS / "a.DT1"], "demo": ["--out", RUNS / "demo"]}
    report(
        *(
            [f"`gprnet {name}`", f"{min(cli(name, *more)[0] for _ in range(3)):.2f} s", "", ""]
            for name, more in listed.items()
        )
    )


def stream():
    (line,), _ = simulate_line(SITE, survey_of(SITE), 500, season="autumn")
    live = gprnet.load("fairbanks").stream(line.sample_interval_ns, "autumn", trace_spacing_m=0.5)
    live.push(line.data[:100])
    start = time.perf_counter()
    for scan in line.data[100:]:
        live.push(scan)
    rate = (line.traces - 100) / (time.perf_counter() - start)
    report(["Streaming, one scan a call", f"{rate:.0f} scans/s", "50 scans/s", f"{rate / 50:.0f}"])


if __name__ == "__main__":
    run_chosen([fdtd_2d, fdtd_1d, transform, em, predict, imaging, statistics, commands, stream])
