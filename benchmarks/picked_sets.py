"""Load the sets of field lines that have reference picks, and split them for teaching."""

import runpy
import sys
from functools import cache

import numpy as np
import pandas as pd
from common import REFERENCE

import gprnet

PERIOD_NS = {"lining": 2.5, "splash-pad": 2.0}
FOLDS = 5


def set_folder(name):
    return REFERENCE / "field" / name


@cache
def picked_lines(name):
    """Return (line, record times in ns) for a set's picked lines. Other traces' times are NaN."""
    lines = []
    for path in sorted(set_folder(name).glob("*-picks.csv")):
        line = gprnet.read(path.with_name(path.name.replace("-picks.csv", ".DT1")))
        table, time_ns = pd.read_csv(path), np.full(line.traces, np.nan)
        time_ns[table.trace] = table.record_time_ns
        lines.append((line, time_ns))
    return lines


def draw_split(name, seed, line_count, clicks):
    """Split a set at random into `line_count` lines to teach with, and the others to score.

    Both are lists as from `picked_lines`. A teaching line keeps `clicks` evenly spread picks, or
    all of them if that is 0.
    """
    lines = picked_lines(name)
    order, taught = np.random.default_rng(seed).permutation(len(lines)), []
    for line, time_ns in (lines[number] for number in order[:line_count]):
        traces = np.flatnonzero(np.isfinite(time_ns))
        traces = (
            traces[((np.arange(clicks) + 0.5) / clicks * len(traces)).astype(int)]
            if clicks
            else traces
        )
        taught.append((line, np.where(np.isin(np.arange(line.traces), traces), time_ns, np.nan)))
    return taught, [lines[number] for number in order[line_count:]]


def fold_split(name, fold):
    """Cut a set into `FOLDS` runs of consecutive lines, and return the others and run `fold`."""
    lines = picked_lines(name)
    run = np.array_split(np.arange(len(lines)), FOLDS)[fold]
    return lines[: run[0]] + lines[run[-1] + 1 :], lines[run[0] : run[-1] + 1]


def write_clicks(path, taught):
    """Write (line, record times) pairs as a table of picks, and return its path."""
    tables = (
        pd.DataFrame({"line": line.path.stem, "interface": 1, "record_time_ns": time_ns})
        for line, time_ns in taught
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.concat(tables).dropna().to_csv(path, index_label="trace")
    return path


def real_lines_tool():
    """Return the functions of the reference folder's `tools/real_lines.py`, by name."""
    sys.path.insert(0, str(REFERENCE.parent / "tools"))
    return runpy.run_path(str(REFERENCE.parent / "tools/real_lines.py"))
