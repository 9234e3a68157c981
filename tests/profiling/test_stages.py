"""Stages that no other test covers. benchmarks/mutations.py switches them off one at a time."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import solved
from helpers.drawn import BASE_NS, PERIOD_NS, make_line
from helpers.project import ROOT

import gprnet
from gprnet.clutter.line import penetration_time_ns
from gprnet.models.section.card import SectionCalibration
from gprnet.processing.conditioning import align, condition
from gprnet.processing.grid import TimeGrid
from gprnet.simulation.lines import simulate_line
from gprnet.simulation.pulses import ricker
from gprnet.simulation.sections.example import simulate_rough_line
from gprnet.support.units import LIGHT_M_NS
from gprnet.tracking import atoms, solver


@pytest.mark.parametrize(
    "distort", [lambda data: data.clip(-1.8, 1.8), lambda data: data + np.linspace(3, 0, 420)]
)
def test_conditioning_undoes_clipping_and_wow(distort):
    line, grid = make_line((BASE_NS, -0.15)), TimeGrid(0.25, 8, 150)
    alignment = align(line, PERIOD_NS, 0.1)
    clean, restored = (
        condition(d, alignment, grid, True).waves for d in (line.data, distort(line.data))
    )
    assert np.abs(restored - clean).max() < 0.6


def test_scan_with_interference_is_interpolated():
    line = make_line((BASE_NS, -0.15))
    line.data[70] += 2 * np.sin(np.arange(420) * 0.5)
    table = gprnet.load(site="dune").predict(line).to_dataframe()
    assert table.query("status == 'interpolated'").trace.tolist() == [70]
    assert table.time_ns[70] == pytest.approx(table.time_ns[69], abs=0.5)


def test_card_calibration_sets_the_probabilities():
    profiler, probs = gprnet.load(site="dune"), []
    for intercept in (0, -1):
        calibration = SectionCalibration(found=(1, intercept))
        profiler.model.card = profiler.model.card.model_copy(update={"calibration": calibration})
        probs.append(profiler.predict(make_line((BASE_NS, -0.15))).interface_probability[80, 0])
    odds, lowered_odds = (p / (1 - p) for p in probs)
    assert lowered_odds / odds == pytest.approx(np.exp(-1), rel=0.01)


def test_record_reports_the_penetration_time_and_depth():
    rng, beds_ns = np.random.default_rng(0), np.arange(2, 28, 1.5)
    line = make_line(traces=600)
    echoes = ricker(line.time_ns - 5 - beds_ns[:, None], 400)
    line = replace(line, data=line.data + 0.1 * rng.standard_t(2.5, (600, len(beds_ns))) @ echoes)
    record = gprnet.load(site="dune").predict(line).record
    assert record["penetration_time_ns"] == pytest.approx(29, abs=3)
    assert record["penetration_depth_m"] == pytest.approx(29 * LIGHT_M_NS / 2 / 4.6**0.5, rel=0.25)


def test_air_gap_under_a_horn_antenna_is_not_the_penetration_limit():
    lines = (simulate_rough_line(gprnet.load_site("pavement"), 320, seed)[0] for seed in range(60))
    # Take the first line whose statistics alone would put the limit in the air.
    line = next(sim for sim in lines if (penetration_time_ns(sim, sim.time_zero_ns or 0) or 9) < 2)
    assert gprnet.load(site="pavement").predict(line).record["penetration_depth_m"] is None


def test_second_decomposition_leaves_fewer_classic_scans_to_correct(monkeypatch):
    profiler = gprnet.load(ROOT / "tests/stored/v1/classic")
    card = profiler.model.card
    lines = simulate_line(card.site, card.survey, 30, seed=3)[0]

    def corrected_count():
        return profiler.predict(lines).record["status_counts"]["corrected"]

    with_feedback = corrected_count()
    monkeypatch.setattr(solver, "merge_second_prediction", lambda posterior: posterior.evidence)
    assert with_feedback < corrected_count()


def test_refitting_outliers_reduces_the_error_of_a_noisy_thin_bed(monkeypatch):
    line, site, true_m = solved.thin_bed("ice under snow")
    lines, profiler = (
        [solved.add_pulse_and_noise(line, s, 0.08) for s in range(3)],
        gprnet.load(site=site),
    )

    def error():
        found_m = np.array([np.diff(profiler.predict(scans).depth_m)[:, 0] for scans in lines])
        return np.nanmean(np.abs(found_m / true_m - 1))

    with_refit = error()
    monkeypatch.setattr(atoms, "_refit_outliers", lambda *args: args[2])
    assert with_refit < 0.95 * error()


def test_direct_wave_after_a_long_lead_in_is_found_near_the_header_time_zero():
    line = make_line((BASE_NS, -0.15))
    late = replace(line, data=np.pad(line.data, ((0, 0), (200, 0))), time_zero_ns=29.5)
    assert align(late, PERIOD_NS, 0.1).zero_ns == pytest.approx(
        align(line, PERIOD_NS, 0.1).zero_ns + 25, abs=0.1
    )
