"""Scoring a set of reference lines against its picks."""

import runpy
import sys
from unittest import mock

import gprnet


def score_reference_picks(reference, name, period_ns, out):
    """Predict a set's lines one by one, and score them against the reference picks.

    The scores include the fractions of picks that are "close", "wrong" and "silent" (no
    prediction).
    """
    folder, tools = reference / "field" / name, reference.parent / "tools"
    profiler = gprnet.load(site=folder / "site.toml")
    for picks in folder.glob("*-picks.csv"):
        stem = picks.name.removesuffix("-picks.csv")
        profiler.predict(gprnet.read(folder / f"{stem}.DT1")).save(out, stem, figure=False)
    with mock.patch.object(sys, "path", [str(tools), *sys.path]):
        return runpy.run_path(str(tools / "real_lines.py"))["score_picks"](folder, out, period_ns)
