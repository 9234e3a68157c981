"""Scoring a set of reference lines against its picks."""

import runpy
import sys
from unittest import mock

import gprnet


def picked_shares(reference, name, period_ns, out):
    """The shares of picks that are close, wrong and silent, with each line read alone."""
    home, tools = reference / "field" / name, reference.parent / "tools"
    profiler = gprnet.load(site=home / "site.toml")
    for picks in home.glob("*-picks.csv"):
        stem = picks.name.removesuffix("-picks.csv")
        profiler.predict(gprnet.read(home / f"{stem}.DT1")).save(out, stem, figure=False)
    with mock.patch.object(sys, "path", [str(tools), *sys.path]):
        return runpy.run_path(str(tools / "real_lines.py"))["score_picks"](home, out, period_ns)
