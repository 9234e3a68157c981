"""Helpers for the benchmarks, which write their files to runs/. Git ignores that folder."""

import os
import subprocess
import sys
import time
from dataclasses import replace
from itertools import count
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RUNS = ROOT / "runs"
# The reference lines are not in the repository. GPRNET_REFERENCE names their folder.
REFERENCE = Path(os.environ.get("GPRNET_REFERENCE", ROOT.parent / "shared")) / "data"


def run_cli(*arguments, source=ROOT):
    """Run a command of the gprnet in the folder `source`; return its seconds and peak GB."""
    command = [sys.executable, "-m", "gprnet", *map(str, arguments)]
    start = time.perf_counter()
    meter = [sys.executable, "-S", Path(__file__).with_name("meter.py")]
    process = subprocess.run([*meter, *command], capture_output=True, text=True, cwd=source)
    if process.returncode:
        raise RuntimeError(process.stderr)
    return time.perf_counter() - start, int(process.stdout) / 2**20


def trained_checkpoint(name, site, *options):
    """Return the folder of a checkpoint under runs/, after training it if it is missing."""
    if not (RUNS / name / "card.json").exists():
        run_cli("train", site, "--out", RUNS / name, *options)
    return RUNS / name


def long_line_file(traces, density=1, samples=512):
    """Return the path of a long simulated line over `peat`'s base, writing it if it is missing.

    Its traces lie 0.3 of the ground's wavelength apart, divided by `density`.
    """
    import numpy as np

    import gprnet
    from gprnet.processing.traces import resample
    from gprnet.simulation.sections.example import simulate_rough_line

    path = RUNS / f"base_{traces}_{density}.DT1"
    if not path.exists():
        # The base must show everywhere, or the stages after the network would have less to do.
        simulated = (simulate_rough_line(gprnet.load_site("peat"), 500, seed) for seed in count())
        line = next(line for line, truth in simulated if np.isfinite(truth.depth_m).all())
        data = resample(line.data, 0, line.samples / samples, samples)
        line = replace(line, data=data, sample_interval_ns=line.window_ns / samples)
        write_repeated(line, traces, path, density)
    return path


def write_repeated(line, traces, path, density=1):
    """Write a line forwards and backwards with fresh noise, with `density` traces for each one."""
    import numpy as np

    import gprnet
    from gprnet.radargram import LazyTraces

    data, last = np.asarray(line.data), line.traces - 1

    def read_rows(start, stop):
        noise = np.random.default_rng(start).standard_normal((stop - start, line.samples), "f4")
        source_trace = np.abs((np.arange(start, stop) // density).astype(int) % (2 * last) - last)
        return data[source_trace] + 0.002 * data.std() * noise

    metadata = {"trace_spacing_m": line.trace_spacing_m / density, "distance_m": None}
    repeated = LazyTraces((traces, line.samples), read_rows)
    gprnet.write(replace(line, data=repeated, **metadata), path)


def best_seconds(work, repeats=3):
    """Return the shortest time of `repeats` calls of `work`, after one call to warm up."""
    work()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def percent(fraction):
    return "–" if fraction is None else f"{100 * fraction:.1f} %"


def print_table(headings, rows):
    """Print a Markdown table."""
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def run_sections(sections):
    """Run the section functions that are named on the command line, or all of them."""
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"there is no section {', '.join(unknown)}; choose from {', '.join(by_name)}")
    RUNS.mkdir(exist_ok=True)
    for name in sys.argv[1:] or by_name:
        print(f"## {name}\n", flush=True)
        by_name[name]()
