"""Calibration of a section network's intervals on held-out simulated lines."""

import numpy as np
import pytest
from helpers.drawn import BASE_NS, make_line

import gprnet
from gprnet.models.loading import load_model
from gprnet.training.section import calibration
from gprnet.training.section.lines import LineSource
from gprnet.training.section.outcomes import evaluate_lines, held_out_lines, summarize_scores

BASELINE = calibration.FIRST_GUESS.model_copy(update={"doubt_periods": 0})


def scale_true_depths(held_out, factor):
    truth = held_out.labelled.truth
    truth = truth._replace(depth=factor * truth.depth)
    return held_out._replace(labelled=held_out.labelled._replace(truth=truth))


def test_calibration_widens_intervals_that_miss_but_not_excessively(monkeypatch):
    lines = held_out_lines(load_model("general"), LineSource(), 10, (0, 0))
    lines = [scale_true_depths(line, 1.5) for line in lines]
    monkeypatch.setattr(calibration, "RELIABLE_TEST_LINES", len(lines))
    monkeypatch.setattr(calibration, "FIRST_GUESS", BASELINE)
    monkeypatch.setattr(calibration, "SEARCH_GRID", {"doubt_periods": (0, 30, 1000)})
    fitted = calibration.calibrate(lines, BASELINE.model_copy(update={"least_found": 0.39}))
    assert (fitted.doubt_periods, fitted.least_found) == (30, 0.39)
    before, after = (
        summarize_scores(*evaluate_lines(lines, fit))["interval_coverage_where_given"]
        for fit in (BASELINE, fitted)
    )
    assert after > before


def test_less_probable_pick_gets_a_wider_interval():
    profiler, widths_m = gprnet.load(site="dune"), []
    for intercept in (6, -4):
        fit = BASELINE.model_copy(update={"found": (1, intercept), "doubt_periods": 4})
        fit = fit.model_copy(update={"least_found": 0.001})
        profiler.model.card = profiler.model.card.model_copy(update={"calibration": fit})
        profile = profiler.predict(make_line((BASE_NS, -0.15)))
        widths_m.append((profile.depth_high_m - profile.depth_low_m)[80, 0])
    # Both intervals include the same velocity error, and errors add in quadrature.
    periods = 0.1 + 4 * (1 - profile.interface_probability[80, 0])
    period_m = 2.5 * profile.depth_m[80, 0] / profile.time_ns[80, 0]
    added_m = np.sqrt(widths_m[1] ** 2 - widths_m[0] ** 2)
    assert added_m == pytest.approx(2 * period_m * np.sqrt(periods**2 - 0.1**2), rel=0.15)
