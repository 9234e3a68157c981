"""What the benchmarks share. Their files go in runs/, which git ignores."""

import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RUNS = ROOT / "runs"
# Reference lines are not part of the project. Benchmarks that need them say so and go on.
REFERENCE = Path(os.environ.get("GPRNET_REFERENCE", ROOT.parent / "shared")) / "data"


def cli(*arguments):
    """Run gprnet as a user would. Returns its seconds and its peak memory in GB."""
    command = [sys.executable, "-m", "gprnet", *map(str, arguments)]
    # A child's peak memory starts at its parent's, so a small process stands between.
    meter = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", meter, *command], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, int(done.stdout) / 2**20


def trained(name, site, *options):
    """A checkpoint under runs/, trained unless it is there."""
    if not (RUNS / name / "card.json").exists():
        cli("train", site, "--out", RUNS / name, *options)
    return RUNS / name


def best_seconds(work, repeats=3):
    """After one run to warm up."""
    work()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def percent(share):
    return "–" if share is None else f"{100 * share:.1f} %"


def table(headings, rows):
    """Print Markdown."""
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def run_chosen(sections):
    """Run the functions named on the command line, or all."""
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no section {', '.join(unknown)}; choose from {', '.join(by_name)}")
    RUNS.mkdir(exist_ok=True)
    for name in sys.argv[1:] or by_name:
        print(f"## {name}\n", flush=True)
        by_name[name]()
