"""Time `predict` at `fairbanks` against release 1ec8d3f, in float32 with AVX2 on an idle machine.

    python benchmarks/one_pass.py [CHECKPOINT]

The release is taken from Git's history, and reads the line in full with `--thorough`.
"""

import os

# These must be set before torch is imported.
os.environ |= {"ONEDNN_MAX_CPU_ISA": "AVX2", "ATEN_CPU_CAPABILITY": "avx2"}
os.environ |= {"MKL_ENABLE_INSTRUCTIONS": "AVX2"}

import io
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import torch
from common import ROOT, RUNS, best_seconds, percent, print_table, run_cli, write_repeated
from torch.utils.flop_counter import FlopCounterMode

import gprnet
from gprnet.models.section.tiles import TILE_COLUMNS
from gprnet.processing.grid import site_sampling_grid
from gprnet.settings import Settings
from gprnet.simulation.lines import simulate_line
from gprnet.support.threads import thread_count, torch_threads

RELEASE, TRACES, SHORT_TRACES = "1ec8d3f", 100_000, 1000
FOLDER = RUNS / "one-pass"


def release_folder():
    """Return a folder with the release's files."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(FOLDER / RELEASE, filter="data")
    return FOLDER / RELEASE


def timed(line, traces, *flags, source=ROOT):
    """Predict a line that is repeated to `traces`; return the seconds, peak GB and first rows."""
    write_repeated(line, traces, path := FOLDER / "long.DT1")
    shutil.rmtree(out := FOLDER / "out", ignore_errors=True)
    cost = run_cli("predict", path, "--site", "fairbanks", "--out", out, *flags, source=source)
    rows = pd.read_csv(out / "long.layers.csv", usecols=["trace", "pattern"])
    return *cost, rows.groupby("trace").pattern.first().iloc[:SHORT_TRACES]


def flop_rates(checkpoint, line):
    """Return one core's FLOP/s in the network and in a large convolution, and FLOPs per column."""
    profiler = gprnet.load(checkpoint, site="fairbanks")
    inputs, network = profiler.load_inputs(line, Settings()), profiler.network
    waves, queries = profiler.model.network_input(
        inputs.calibration, inputs.block(inputs.pieces[0])
    )
    image = torch.randn(1, 256, 64, 64).contiguous(memory_format=torch.channels_last)
    convolution = torch.nn.Conv2d(256, 256, 3).to(memory_format=torch.channels_last)
    counts, rates = [], []
    for work in (lambda: network(waves[:, :TILE_COLUMNS], queries), lambda: convolution(image)):
        with torch.no_grad(), torch_threads(1):
            with FlopCounterMode(display=False) as counter:
                work()
            counts.append(counter.get_total_flops())
            rates.append(counts[-1] / best_seconds(work, 10))
    return *rates, counts[0] / TILE_COLUMNS


def main(checkpoint="general"):
    """Print the speeds, and how much of the cores' peak is used."""
    checkpoint = Path(checkpoint).resolve() if Path(checkpoint).is_dir() else checkpoint
    site, flags = gprnet.load_site("fairbanks"), ("--checkpoint", checkpoint)
    (line,), _ = simulate_line(site, site_sampling_grid(site), 500, season="autumn")
    release = release_folder()
    # The first runs compile numba's kernels.
    timed(line, SHORT_TRACES, source=release)
    short = timed(line, SHORT_TRACES, *flags)[2]
    runs = {(RELEASE, TRACES): timed(line, TRACES, "--thorough", source=release)}
    runs |= {("Today", count): timed(line, count, *flags) for count in (TRACES // 10, TRACES)}
    rows = [
        [name, f"{count:,}", f"{seconds:.1f}", f"{count / seconds:,.0f}", f"{peak_gb:.2f} GB"]
        for (name, count), (seconds, peak_gb, _) in runs.items()
    ]
    print_table(["gprnet", "Traces", "Seconds", "Traces/s", "Memory"], rows)
    seconds, _, patterns = runs["Today", TRACES]
    print(f"patterns as in a line of {SHORT_TRACES} traces: {percent((patterns == short).mean())}")
    network, peak, per_column = flop_rates(checkpoint, line)
    whole = per_column * TRACES / seconds / thread_count()
    print(f"a core's peak is {peak / 1e9:.0f} GFLOP/s, and a column takes {per_column / 1e6:.1f} M")
    print(f"share of the peak: network {percent(network / peak)}, command {percent(whole / peak)}")
    shutil.rmtree(FOLDER)


if __name__ == "__main__":
    main(*sys.argv[1:])
