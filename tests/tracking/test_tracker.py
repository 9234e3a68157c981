"""The tracker on evidence that is written out by hand, so that no network is involved."""

from dataclasses import replace
from itertools import chain, product
from types import SimpleNamespace

import numpy as np
import pytest

from gprnet.models.section.evidence import SECTION_ERRORS
from gprnet.observations import Picks
from gprnet.processing.calibration import Block, Sampling
from gprnet.processing.grid import TimeGrid
from gprnet.site import load_site
from gprnet.tracking import stretches, tracks
from gprnet.tracking.evidence import Continuity, Echoes, Evidence
from gprnet.tracking.guidance import Guidance
from gprnet.tracking.hmm import MAX_STEP_BINS, label_posterior, make_transitions, track_posterior
from gprnet.tracking.horizons import UNKNOWN
from gprnet.tracking.pins import Pins, follow_pins
from gprnet.tracking.regression import expected_slope, regression
from gprnet.tracking.solver import solve
from gprnet.tracking.terms import Term, with_term

COLUMNS, BINS = 60, 200
AT = np.arange(COLUMNS)
# One interface, two, or none. A bin is 1 ns, and a period 2 ns.
SITE = load_site("water_table")
OWN_ERRORS = Continuity(weight=1, wander=1.2, odds=3, fading=0, shared_error=0)


def echo(*peaks):
    """NN2's probabilities from (bin, probability) pairs. The rest is "not seen"."""
    p = np.zeros((COLUMNS, BINS + 1), np.float32)
    for place, mass in peaks:
        p[AT, place] += mass
    p[:, -1] = 1 - p.sum(1).clip(max=1)
    return p


def evidence(first, second=None, pattern=(1, 0, 0, 0), continuity=OWN_ERRORS, brightness=0):
    both = np.stack([first, echo() if second is None else second], 1)
    time_ns, ones = np.broadcast_to(np.arange(BINS), (COLUMNS, 2, BINS)), np.ones((COLUMNS, 2))
    counts, zeros = (1, 2, 0), np.zeros(COLUMNS)
    answers = Echoes(both, time_ns, 2 * ones, 0.05 * ones, np.inf * ones)
    return Evidence(
        SITE,
        Sampling(TimeGrid(0.5, 0, 2 * BINS), 2, 0.1),
        Block(zeros, zeros, zeros > 0, zeros > 0, zeros > 0, zeros, zeros > 0),
        SimpleNamespace(brightness=np.zeros((COLUMNS, BINS)) + brightness),
        np.zeros((COLUMNS, 4)) + pattern,
        {n: Echoes(*(part[:, :count] for part in answers)) for n, count in enumerate(counts)},
        np.arange(float(BINS)),
        zeros,
        zeros,
        zeros,
        zeros > 0,
        continuity,
        SECTION_ERRORS._replace(blurs_overlaps=False, min_found=0.4),
    )


def read(evidence, pins=None, **switches):
    picked = {(trace, k + 1): ns for k, own in (pins or {}).items() for trace, ns in own}
    return solve(evidence, Guidance(Picks.from_times(picked), **switches))


def test_forward_backward_equals_the_sum_over_all_paths():
    rng, bins, jump = np.random.default_rng(0), 3, 0.1
    likelihood, between = (
        rng.random((4, bins + 1)),
        make_transitions(rng.normal(0, 1, 4), 1.0, jump),
    )

    def chance(column, a, b):
        if a < bins and b < bins:
            return between.steps[column, MAX_STEP_BINS + b - a] + jump / bins
        return 1 if a == b else jump if b == bins else jump / bins

    exact = np.zeros(likelihood.shape)
    for path in product(range(bins + 1), repeat=4):
        steps = [chance(i, path[i], path[i + 1]) for i in range(3)]
        exact[range(4), path] += likelihood[range(4), path].prod() * np.prod(steps)
    posterior, log_evidence = track_posterior(likelihood, between)
    np.testing.assert_allclose(posterior, exact / exact.sum(1, keepdims=True), rtol=1e-4)
    assert log_evidence == pytest.approx(np.log(exact[0].sum()), abs=1e-4)


def test_neighbours_outvote_one_label_but_not_a_lasting_change():
    likelihood = np.tile([0.9, 0.1], (40, 1))
    likelihood[[5, *range(20, 40)]] = 0.1, 0.9
    assert label_posterior(likelihood, 1e-4).argmax(1).tolist() == [0] * 20 + [1] * 20


def test_regression_predicts_lines_and_parabolas_from_either_side():
    x = np.arange(30.0)
    np.testing.assert_allclose(np.array(regression(3 + 2 * x, 1))[..., 15], [[33, 33], [2, 2]])
    np.testing.assert_allclose(np.array(regression(x**2, 2, 2))[..., 15], [[225, 225], [30, 30]])
    assert np.abs(expected_slope(np.where(x < 15, 0.0, 20.0), 1)).max() < 0.05


def test_a_lasting_echo_beats_a_stronger_passing_one():
    passing = (AT >= 25) & (AT < 29)
    given = evidence(echo((60 + AT // 6, np.where(passing, 0.1, 0.9)), (30, 0.9 * passing)))
    np.testing.assert_allclose(read(given).time_ns[:, 0], 60 + AT // 6, atol=0.1)
    assert read(given, tracker=False).time_ns[26, 0] == pytest.approx(30, abs=0.1)


def test_the_regression_carries_a_steep_track_across_a_gap(monkeypatch):
    steep, gap = 10 + 3 * AT, (AT >= 28) & (AT < 32)
    given = evidence(echo((steep, 0.999 * ~gap)))
    given.echoes[0].probability[gap, 0] = 1 / (BINS + 1)
    with_slope = read(given).probability[gap, 0].min()
    monkeypatch.setattr(tracks, "expected_slope", lambda track, stride: 0 * AT)
    assert with_slope > 0.85 > read(given).probability[gap, 0].min()


def test_where_two_echoes_compete_the_interval_covers_both():
    given = evidence(echo((60, 0.6), (90, 0.4)), continuity=OWN_ERRORS._replace(shared_error=0.5))
    horizons = read(given)
    assert horizons.shown[:, 0].all()
    assert (horizons.earliest_ns[:, 0] <= 60).all()
    assert (horizons.latest_ns[:, 0] >= 90).all()
    np.testing.assert_allclose(horizons.probability[:, 0], 0.8, atol=0.02)


def test_a_bad_column_is_no_surer_than_its_neighbours():
    given = evidence(echo((60, 0.6), (90, 0.4)), continuity=OWN_ERRORS._replace(shared_error=0.5))
    assert read(replace(given, bad=AT == 30)).probability[30, 0] == pytest.approx(0.8, abs=0.02)


def test_interfaces_stay_in_order():
    horizons = read(evidence(echo((80, 1)), echo((40, 0.7), (120, 0.3)), pattern=(0, 1, 0, 0)))
    np.testing.assert_allclose(horizons.time_ns, np.tile([80, 120], (COLUMNS, 1)), atol=0.1)


def test_no_interface_is_a_claim_with_a_probability():
    doubt = OWN_ERRORS._replace(shared_error=0.5)
    scattered = echo((np.random.default_rng(0).integers(0, BINS, COLUMNS), 1))
    horizons = read(evidence(scattered, pattern=(0.3, 0, 0.7, 0), continuity=doubt))
    assert (horizons.pattern == 2).all()
    np.testing.assert_allclose(horizons.none_probability[1:-1], 0.85, atol=0.02)


def test_an_interface_that_is_there_but_cannot_be_placed_is_unknown():
    horizons = read(evidence(echo(*((place, 0.2) for place in range(20, 120, 20)))))
    assert (horizons.status == UNKNOWN).all()
    assert not horizons.shown.any()


def test_feedback_gives_the_pattern_to_a_track_that_can_be_followed():
    given = evidence(
        echo((60, 1)), pattern=(0.3, 0, 0.7, 0), continuity=OWN_ERRORS._replace(odds=20)
    )
    assert read(given).pattern_probability.min() > 0.95
    assert (read(given).pattern == 0).all()
    assert read(given, feedback=False).pattern_probability.max() == pytest.approx(0.3)


def test_one_pick_moves_the_whole_track_to_the_echo_that_it_lies_on():
    other = 100 + AT // 4
    given = evidence(echo((60, 1)), brightness=3 * echo((60, 1), (other, 1))[:, :-1])
    np.testing.assert_allclose(read(given, {0: [(30, 107.0)]}).time_ns[:, 0], other, atol=0.5)


def test_picks_pin_a_track_where_the_networks_see_nothing():
    given = evidence(echo(), pattern=(1e-4, 0, 1, 0))
    horizons = read(given, {0: [(10, 50.0), (40, 80.0)]})
    np.testing.assert_allclose(horizons.time_ns[10:41, 0], np.arange(50, 81), atol=1)
    assert horizons.shown[10:41, 0].all()
    assert (horizons.pattern[10:41] == 0).all()


def test_between_picks_that_no_echo_joins_the_track_stays_near_them():
    """It must not leap to a band beside the picks, and back."""
    band = np.exp(-(((np.arange(BINS) - 54) / 1.5) ** 2)) * 0.75 - 0.6 * (np.arange(BINS) == 50)
    given = evidence(
        echo(), pattern=(1e-4, 0, 1, 0), brightness=band + 0.75 * np.isin(AT, (5, 55))[:, None]
    )
    horizons = read(given, {0: [(5, 50.0), (55, 50.0)]})
    off = np.abs(horizons.time_ns[5:56, 0] - 50)
    assert off[[*range(6), *range(-6, 0)]].max() < 1 and off.mean() < 2


def test_a_track_does_not_leap_from_its_last_pick_to_a_brighter_band():
    band = 0.7 * (np.abs(np.arange(BINS) - 40) < 3) + 0.7 * np.outer(
        AT == 30, np.arange(BINS) == 50
    )
    horizons = read(evidence(echo(), pattern=(1e-4, 0, 1, 0), brightness=band), {0: [(30, 50.0)]})
    assert horizons.shown[27:34, 0].all()
    assert np.abs(horizons.time_ns[27:34, 0] - 50).max() < 2


def test_a_track_beside_its_picks_is_tied_to_them():
    horizons = read(evidence(echo((50, 0.98))), {0: [(15, 51.0), (45, 51.0)]})
    np.testing.assert_allclose(horizons.time_ns[15:46, 0], 51, atol=0.5)
    np.testing.assert_allclose(horizons.time_ns[:5, 0], 50, atol=0.3)
    # The interval holds both the echo and the picked time.
    assert horizons.earliest_ns[30, 0] < 50.01 and horizons.latest_ns[30, 0] > 50.99


def test_picks_settle_the_networks_doubt_between_them():
    doubt = OWN_ERRORS._replace(shared_error=0.85)
    given = evidence(echo((60, 0.35)), continuity=doubt, brightness=3 * echo((60, 1))[:, :-1])
    assert not read(given).shown.any()
    assert read(given, {0: [(10, 60.0), (40, 60.0)]}).probability[10:41, 0].min() > 0.95


def test_picks_on_the_networks_echo_do_not_hand_it_to_a_straighter_one():
    bent = 60 + np.rint(6 * np.sin(np.pi * ((AT - 5) / 50).clip(0, 1))).astype(int)
    brightness = 0.7 * echo((60, 1), (bent, 1))[:, :-1].clip(0, 1)
    given = evidence(echo((bent, 0.9), (60, 0.08)), brightness=brightness)
    pinned = read(given, {0: [(5, 60.0), (55, 60.0)]})
    np.testing.assert_allclose(pinned.time_ns[:, 0], bent, atol=1.5)


def test_a_vague_term_neither_widens_nor_silences_but_a_clear_one_decides():
    given, vague = evidence(echo((60, 0.98))), np.full((COLUMNS, BINS + 1), 0.5 / BINS)
    vague[:, -1] = 0.5
    plain, after = (
        read(given),
        read(with_term(given, Term(1, vague, 0.25, can_blur=False, can_end=False))),
    )
    assert after.shown[:, 0].all() and (after.probability >= plain.probability - 0.01).all()
    assert (after.latest_ns - after.earliest_ns)[:, 0].max() < 2
    assert not read(with_term(given, Term(1, echo() + 1e-4, 0.25, can_blur=False))).shown.any()
    turned = read(
        with_term(given, Term(1, echo((90, 1)) + 1e-4, 0.25, can_blur=False, can_end=False))
    )
    np.testing.assert_allclose(turned.time_ns[:, 0], 90, atol=0.5)


def test_two_picks_of_absence_clear_the_stretch_between_them():
    horizons = read(
        evidence(echo((60, 1)), pattern=(0.9, 0, 0.1, 0)), {0: [(20, np.nan), (30, np.nan)]}
    )
    assert np.flatnonzero(~horizons.shown[:, 0]).tolist() == list(range(20, 31))
    assert (horizons.pattern[20:31] == 2).all()


def test_no_stage_changes_the_evidence():
    given = evidence(echo((60, 0.7)), echo((90, 0.6)), pattern=(0.3, 0.6, 0.1, 0))
    for array in (*vars(given).values(), *given.block, *chain(*given.echoes.values())):
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    assert read(given, {1: [(5, 90.0)]}).shown.all()


def test_a_horizon_has_no_crumbs_and_does_not_flicker():
    shared = OWN_ERRORS._replace(shared_error=0.95)
    wavering = echo((60, 0.7 + 0.1 * (-1.0) ** AT))
    assert read(evidence(wavering, continuity=shared)).shown[:, 0].all()
    crumb = echo((60, np.where(abs(AT - 30) < 2, 0.99, 0.01)))
    assert not read(evidence(crumb, continuity=shared)).shown.any()
    stretch = echo((60, np.where(abs(AT - 30) < 8, 0.99, 0.01)))
    assert (read(evidence(stretch, continuity=shared)).shown[:, 0] == (abs(AT - 30) < 8)).all()


def test_whole_stretches_are_the_best_of_all_choices():
    rng = np.random.default_rng(0)
    for margin, bins in zip(
        rng.normal(0.3, 2, (20, 11)), rng.integers(0, 7, (20, 11)), strict=True
    ):
        leaps = np.abs(np.diff(bins)) > stretches.LEAP_BINS

        def worth(shown, margin=margin, leaps=leaps):
            ends = np.diff(shown).sum() + 2 * (leaps & shown[1:] & shown[:-1]).sum()
            most = stretches.MAX_MARGIN
            return margin.clip(-most, most)[shown].sum() - stretches.END_COST * ends

        best = max(worth(np.array(own)) for own in product([False, True], repeat=11))
        assert worth(stretches.whole_stretches(margin, bins)) == pytest.approx(best)


def test_one_echo_is_not_split_against_the_sites_least_thickness():
    least_ns = 2 * SITE.patterns[1].layers[1].thickness_m[0] * 20**0.5 / 0.3
    for apart, shown in ((0.3, [False, True]), (1.2, [True, True])):
        given = evidence(echo((60, 0.8)), echo((60 + round(apart * least_ns), 0.99)), (0, 1, 0, 0))
        given = replace(given, continuity=OWN_ERRORS._replace(shared_error=0.85))
        assert read(given).shown[30].tolist() == shown


def test_the_networks_agreement_counts_for_a_pick_but_not_for_a_holes_pin():
    # A bright echo dips away from the pin, while the networks stay level.
    networks, brightness, at = np.full((40, 31), 0.4 / 30), np.zeros((40, 30)), np.arange(40)
    networks[:, 12], brightness[at, 12 + at // 4] = 0.6, 1
    picked, drilled = (
        follow_pins(Pins(np.array([0]), np.array([12.0]), from_holes), networks, brightness, 0.5)
        for from_holes in (False, True)
    )
    assert (picked.posterior[32].argmax(), drilled.posterior[32].argmax()) == (12, 20)
