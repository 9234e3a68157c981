"""A line with two clear echoes, predicted into a folder for review."""

import json
from pathlib import Path

import pandas as pd

import gprnet
from helpers.drawn import BASE_NS, TRACE_INDEX, ZERO_NS, make_line

UPPER_NS, LOWER_NS = ZERO_NS + BASE_NS - 8, ZERO_NS + BASE_NS + 10
NAME = "<img src=x onerror=alert(1)>"


def predict_two_echoes(run):
    """Write and predict `a.nc`. The dune site allows either echo; the networks pick the upper."""
    coordinates = {"latitude": 46 + 7.2e-7 * TRACE_INDEX, "longitude": 10 + 0 * TRACE_INDEX}
    gprnet.write(make_line((BASE_NS - 8, -0.3), (BASE_NS + 10, -0.1), **coordinates), "a.nc")
    assert run("predict", "a.nc", "--site", "dune").status == 0


def stored_ns(folder="out"):
    """Return the record time of the first interface per trace, from the exported table."""
    zero_ns = json.loads(Path(folder, "a.json").read_text())["time_zero_ns"]
    table = pd.read_csv(Path(folder, "a.layers.csv"))
    return table.drop_duplicates("trace").time_ns.to_numpy() + zero_ns
