"""Tracing and matching of reflectors, on maps and curves that are drawn without any network."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.drawn import TRACES

import gprnet
from gprnet.discovery.matching import PlacedReflectors, match_reflectors
from gprnet.discovery.reflectors import TracedReflector, join_along_line, trace_reflectors
from gprnet.settings import Settings
from gprnet.tracking.waveforms import Waveforms

X = np.arange(TRACES)


@pytest.fixture(scope="module")
def evidence(base):
    """Evidence with a column for each trace, whose waveforms are blank and so show no dip."""
    inputs = gprnet.load(site="dune").load_inputs(base, Settings())
    evidence = inputs.evidence(inputs.pieces[0])
    blank = np.zeros(evidence.waveforms.waves.shape)
    assert len(blank) == TRACES
    return replace(evidence, waveforms=Waveforms(blank, len(evidence.bin_ns)))


def traced_bins(evidence, *ridges):
    """Return the reflectors' places in bins, for a map with (place, probability) ridges."""
    bins = np.arange(len(evidence.bin_ns))
    shapes = [np.reshape(p, (-1, 1)) * (1 - abs(bins - at[:, None])).clip(0) for at, p in ridges]
    found = trace_reflectors(sum(shapes, np.zeros((TRACES, len(bins)))), evidence, (1, 0))
    start_ns = evidence.block.zero_ns + evidence.bin_ns[0]
    return [(reflector.time_at(X) - start_ns) / evidence.bin_width_ns for reflector in found]


def test_a_ridge_is_placed_within_a_sixth_of_a_period_and_ends_where_it_fades(evidence):
    place = 20 + 3 * np.sin(X / 25)
    (found,) = traced_bins(evidence, (place, 0.9 * (X < 100)))
    np.testing.assert_allclose(found[:100], place[:100], atol=1 / 3)
    assert np.isnan(found[100:]).all()


def test_the_lobes_of_one_pulse_give_one_reflector(evidence):
    assert len(traced_bins(evidence, (0 * X + 20, 0.9), (0 * X + 22, 0.6))) == 1


def test_a_reflector_stops_where_a_better_one_cuts_it_off(evidence):
    first, second = traced_bins(evidence, (0 * X + 15, 0.95), (30 - X / 8, 0.7 * (X < 120)))
    np.testing.assert_allclose(first, 15, atol=0.5)
    assert np.nanmin(second - first) >= 2 and np.isfinite(second[:90]).all()


def test_two_reflectors_are_not_chained_through_a_blank(evidence):
    found = traced_bins(evidence, (0 * X + 15, 0.9 * (X < 70)), (0 * X + 19, 0.9 * (X > 85)))
    assert sorted(round(np.nanmean(places)) for places in found) == [15, 19]


def test_a_path_does_not_hop_between_two_reflectors_that_are_surer_in_turn(evidence):
    upper, lower = np.where(X < 80, 0.95, 0.5), np.where(X < 80, 0.5, 0.95)
    found = traced_bins(evidence, (0 * X + 15, upper), (0 * X + 19, lower))
    assert len(found) == 2 and np.ptp(found, axis=1).max() < 1


@pytest.mark.parametrize("probability", [0.38 + 0 * X, 0.9 * (X < 6), 0 * X])
def test_a_faint_or_short_ridge_is_refused(evidence, probability):
    assert traced_bins(evidence, (0 * X + 20, probability)) == []


def curve(time_ns, first=0, traces=100):
    return TracedReflector(first, time_ns + np.zeros(traces), np.full(traces, 0.9), np.ones(traces))


def test_pieces_are_joined_only_across_short_gaps_at_the_same_time():
    pieces = [curve(20), curve(20.5, 110), curve(30, 110), curve(20, 400)]
    joined = join_along_line(pieces, stack=1, period_ns=2)
    assert [reflector.rows for reflector in joined] == [
        np.s_[0:210],
        np.s_[110:210],
        np.s_[400:500],
    ]
    assert np.isnan(joined[0].time_ns[100:110]).all()


def line_at(y_m, *reflectors, zero_ns=0):
    return PlacedReflectors(reflectors, zero_ns, 2, np.c_[np.arange(100) / 10, np.full(100, y_m)])


def test_reflectors_are_matched_by_time_and_not_by_number():
    lines = [line_at(0, curve(10), curve(30)), line_at(1, curve(35.5), curve(50), zero_ns=5)]
    matches = match_reflectors(lines)
    assert matches.horizons == [[(0, 1), (1, 0)], [(0, 0)], [(1, 1)]] and not matches.doubtful


def test_one_crossing_matches_two_lines_and_distant_lines_stay_apart():
    across = line_at(0, curve(20 + np.arange(100) / 5))
    across = across._replace(place_m=across.place_m[:, ::-1] + [5, 0])
    horizons = match_reflectors([line_at(0, curve(20)), across, line_at(90, curve(20))]).horizons
    assert horizons == [[(0, 0), (1, 0)], [(2, 0)]]


def test_reflectors_that_agree_along_half_of_two_lines_are_kept_apart_as_doubtful():
    stepped = curve(np.where(np.arange(100) < 55, 20, 28))
    matches = match_reflectors([line_at(0, curve(20)), line_at(1, stepped)])
    assert len(matches.horizons) == 2 and matches.doubtful == [(0, 1)]


def test_two_reflectors_of_one_line_never_share_a_name_through_another_line():
    x = np.arange(100)
    upper, lower = curve(20).where(x < 60), curve(24).where(x >= 40)
    lines = [line_at(0, upper, lower), line_at(0.3, curve(np.where(x < 50, 20, 24)))]
    assert all(not {(0, 0), (0, 1)} <= {*members} for members in match_reflectors(lines).horizons)
