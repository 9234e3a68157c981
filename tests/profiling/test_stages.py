"""Stages that no other test would miss. benchmarks/mutations.py switches each off."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import solved
from helpers.drawn import BASE_NS, PERIOD_NS, drawn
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
    "spoil", [lambda data: data.clip(-1.8, 1.8), lambda data: data + np.linspace(3, 0, 420)]
)
def test_conditioning_undoes_clipping_and_wow(spoil):
    line, grid = drawn((BASE_NS, -0.15)), TimeGrid(0.25, 8, 150)
    alignment = align(line, PERIOD_NS, 0.1)
    whole, mended = (
        condition(d, alignment, grid, True).waves for d in (line.data, spoil(line.data))
    )
    assert np.abs(mended - whole).max() < 0.6


def test_a_scan_of_interference_is_bridged():
    line = drawn((BASE_NS, -0.15))
    line.data[70] += 2 * np.sin(np.arange(420) * 0.5)
    table = gprnet.load(site="dune").predict(line).to_dataframe()
    assert table.query("status == 'interpolated'").trace.tolist() == [70]
    assert table.time_ns[70] == pytest.approx(table.time_ns[69], abs=0.5)


def test_the_cards_calibration_sets_the_probabilities():
    profiler, stated = gprnet.load(site="dune"), []
    for intercept in (0, -1):
        calibration = SectionCalibration(found=(1, intercept))
        profiler.model.card = profiler.model.card.model_copy(update={"calibration": calibration})
        stated.append(profiler.predict(drawn((BASE_NS, -0.15))).interface_probability[80, 0])
    plain, lowered = (p / (1 - p) for p in stated)
    assert lowered / plain == pytest.approx(np.exp(-1), rel=0.01)


def test_the_record_tells_where_clutter_gives_way_to_noise():
    rng, beds_ns = np.random.default_rng(0), np.arange(2, 28, 1.5)
    line = drawn(traces=600)
    echoes = ricker(line.time_ns - 5 - beds_ns[:, None], 400)
    line = replace(line, data=line.data + 0.1 * rng.standard_t(2.5, (600, len(beds_ns))) @ echoes)
    record = gprnet.load(site="dune").predict(line).record
    assert record["penetration_time_ns"] == pytest.approx(29, abs=3)
    assert record["penetration_depth_m"] == pytest.approx(29 * LIGHT_M_NS / 2 / 4.6**0.5, rel=0.25)


def test_the_air_under_a_horn_is_no_end_of_penetration():
    lines = (simulate_rough_line(gprnet.load_site("pavement"), 320, seed)[0] for seed in range(60))
    # The first whose statistics alone would put the end in the air.
    line = next(own for own in lines if (penetration_time_ns(own, own.time_zero_ns or 0) or 9) < 2)
    assert gprnet.load(site="pavement").predict(line).record["penetration_depth_m"] is None


def test_the_second_decomposition_brings_classic_scans_round(monkeypatch):
    profiler = gprnet.load(ROOT / "tests/stored/v1/classic")
    card = profiler.model.card
    lines = simulate_line(card.site, card.survey, 30, seed=3)[0]

    def overruled():
        return profiler.predict(lines).record["status_counts"]["corrected"]

    with_it = overruled()
    monkeypatch.setattr(solver, "merge_second_prediction", lambda solved: solved.evidence)
    assert with_it < overruled()


def test_feedback_steadies_a_noisy_thin_bed(monkeypatch):
    line, site, true_m = solved.thin_bed("ice under snow")
    lines, profiler = [solved.recorded(line, s, 0.08) for s in range(3)], gprnet.load(site=site)

    def error():
        found_m = np.array([np.diff(profiler.predict(own).depth_m)[:, 0] for own in lines])
        return np.nanmean(np.abs(found_m / true_m - 1))

    with_it = error()
    monkeypatch.setattr(atoms, "_refit_outliers", lambda *given: given[2])
    assert with_it < 0.95 * error()


def test_a_direct_wave_after_a_long_lead_in_is_found_near_the_headers_time_zero():
    line = drawn((BASE_NS, -0.15))
    late = replace(line, data=np.pad(line.data, ((0, 0), (200, 0))), time_zero_ns=29.5)
    assert align(late, PERIOD_NS, 0.1).zero_ns == pytest.approx(
        align(line, PERIOD_NS, 0.1).zero_ns + 25, abs=0.1
    )
