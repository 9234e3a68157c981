"""Scoring a set of reference lines against its picks."""

import runpy
import sys
from unittest import mock

import gprnet


def score_reference_picks(reference, name, period_ns, out, checkpoint="general"):
    """Predict a set's lines one by one, and score them against the reference picks.

    The scores include the fractions of picks that are "close", "wrong" and "silent" (no
    prediction).
    """
    folder, tools = reference / "field" / name, reference.parent / "tools"
    profiler = gprnet.load(checkpoint, site=folder / "site.toml")
    for picks in folder.glob("*-picks.csv"):
        stem = picks.name.removesuffix("-picks.csv")
        profiler.predict(gprnet.read(folder / f"{stem}.DT1")).save(out, stem, figure=False)
    with mock.patch.object(sys, "path", [str(tools), *sys.path]):
        return runpy.run_path(str(tools / "real_lines.py"))["score_picks"](folder, out, period_ns)


def without_field_calibration(profiler):
    """Return the profiler, made to state the probabilities that were fitted on the simulator."""
    card = profiler.model.card
    calibration = card.calibration.model_copy(update={"stated": None})
    profiler.model.card = card.model_copy(update={"calibration": calibration})
    return profiler
