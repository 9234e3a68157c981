"""The tracker on synthetic evidence, so that no network is involved."""

from dataclasses import replace
from itertools import chain, product
from types import SimpleNamespace

import numpy as np
import pytest

from gprnet.models.section.evidence import SECTION_CONTINUITY, SECTION_ERRORS
from gprnet.observations import Picks
from gprnet.processing.calibration import Block, Sampling
from gprnet.processing.grid import TimeGrid
from gprnet.site import load_site
from gprnet.tracking import stretches, tracks
from gprnet.tracking.evidence import Continuity, Echoes, Evidence
from gprnet.tracking.guidance import Guidance
from gprnet.tracking.hmm import (
    MAX_STEP_BINS,
    NO_DIPS,
    Dips,
    label_posterior,
    make_transitions,
    track_posterior,
)
from gprnet.tracking.horizons import UNKNOWN
from gprnet.tracking.pins import Pins, follow_pins
from gprnet.tracking.regression import expected_slope, regression_slopes
from gprnet.tracking.solver import solve
from gprnet.tracking.terms import Term, with_term
from gprnet.tracking.waveforms import Waveforms

COLUMNS, BINS = 60, 200
COL = np.arange(COLUMNS)
# The site's patterns have one interface, two, or none. A bin is 1 ns, and a period 2 ns.
SITE = load_site("water_table")
INDEPENDENT = Continuity(weight=1, wander=1.2, odds=3, fading=0, shared_error=0)


def echo(*peaks):
    """Return NN2's probabilities for (bin, probability) pairs. The rest goes to "not seen"."""
    p = np.zeros((COLUMNS, BINS + 1), np.float32)
    for index, mass in peaks:
        p[COL, index] += mass
    p[:, -1] = 1 - p.sum(1).clip(max=1)
    return p


def make_evidence(first, second=None, pattern=(1, 0, 0, 0), continuity=INDEPENDENT, brightness=0):
    probs = np.stack([first, echo() if second is None else second], 1)
    time_ns, ones = np.broadcast_to(np.arange(BINS), (COLUMNS, 2, BINS)), np.ones((COLUMNS, 2))
    counts, zeros = (1, 2, 0), np.zeros(COLUMNS)
    echoes = Echoes(probs, time_ns, 2 * ones, 0.05 * ones, np.inf * ones)
    return Evidence(
        SITE,
        Sampling(TimeGrid(0.5, 0, 2 * BINS), 2, 0.1),
        Block(zeros, zeros, zeros > 0, zeros > 0, zeros > 0, zeros, zeros > 0),
        SimpleNamespace(brightness=np.zeros((COLUMNS, BINS)) + brightness),
        np.zeros((COLUMNS, 4)) + pattern,
        {n: Echoes(*(part[:, :count] for part in echoes)) for n, count in enumerate(counts)},
        np.arange(float(BINS)),
        zeros,
        zeros,
        zeros,
        zeros > 0,
        continuity,
        SECTION_ERRORS._replace(blurs_overlaps=False, min_found=0.4),
    )


def track(evidence, pins=None, **switches):
    """Solve the evidence. `pins` maps an interface's index to its (trace, time in ns) pairs."""
    picks = {(trace, k + 1): ns for k, pairs in (pins or {}).items() for trace, ns in pairs}
    return solve(evidence, Guidance(Picks.from_times(picks), **switches))


@pytest.mark.parametrize("has_dips", [False, True])
def test_forward_backward_equals_the_sum_over_all_paths(has_dips):
    rng, bins, jump = np.random.default_rng(0), 3, 0.1
    likelihood, transitions = (
        rng.random((4, bins + 1)),
        make_transitions(rng.normal(0, 1, 4), 1.0, jump),
    )

    shift, coherence = np.float32([rng.uniform(-1, 1, (4, bins)), has_dips * rng.random((4, bins))])
    dips = Dips(shift, coherence) if has_dips else NO_DIPS

    def transition_prob(column, a, b):
        if a < bins and b < bins:
            step = transitions.steps[column, MAX_STEP_BINS + b - a]
            along = max(1 - abs(b - a - shift[column, a]), 0)
            return step + coherence[column, a] * (along - step) + jump / bins
        return 1 if a == b else jump if b == bins else jump / bins

    exact = np.zeros(likelihood.shape)
    for path in product(range(bins + 1), repeat=4):
        steps = [transition_prob(i, path[i], path[i + 1]) for i in range(3)]
        exact[range(4), path] += likelihood[range(4), path].prod() * np.prod(steps)
    posterior, log_evidence = track_posterior(likelihood, transitions, dips=dips)
    np.testing.assert_allclose(posterior, exact / exact.sum(1, keepdims=True), rtol=1e-4)
    assert log_evidence == pytest.approx(np.log(exact[0].sum()), abs=1e-4)


def test_label_smoothing_removes_one_outlier_but_keeps_a_lasting_change():
    likelihood = np.tile([0.9, 0.1], (40, 1))
    likelihood[[5, *range(20, 40)]] = 0.1, 0.9
    assert label_posterior(likelihood, 1e-4).argmax(1).tolist() == [0] * 20 + [1] * 20


def test_regression_gives_the_slopes_of_lines_and_parabolas_from_either_side():
    x = np.arange(30.0)
    np.testing.assert_allclose(regression_slopes(3 + 2 * x, 1)[:, 15], [2, 2])
    np.testing.assert_allclose(regression_slopes(x**2, 2)[:, 15], [30, 30])
    assert np.abs(expected_slope(np.where(x < 15, 0.0, 20.0))).max() < 0.05


def test_continuous_echo_is_preferred_to_a_stronger_brief_one():
    brief = (COL >= 25) & (COL < 29)
    evidence = make_evidence(echo((60 + COL // 6, np.where(brief, 0.1, 0.9)), (30, 0.9 * brief)))
    np.testing.assert_allclose(track(evidence).time_ns[:, 0], 60 + COL // 6, atol=0.1)
    assert track(evidence, tracker=False).time_ns[26, 0] == pytest.approx(30, abs=0.1)


def test_regression_carries_a_steep_track_across_a_gap(monkeypatch):
    steep, gap = 10 + 3 * COL, (COL >= 28) & (COL < 32)
    evidence = make_evidence(echo((steep, 0.999 * ~gap)))
    evidence.echoes[0].probability[gap, 0] = 1 / (BINS + 1)
    with_slope = track(evidence).probability[gap, 0].min()
    monkeypatch.setattr(tracks, "expected_slope", lambda position: 0 * COL)
    assert with_slope > 0.85 > track(evidence).probability[gap, 0].min()


@pytest.mark.parametrize("slope", [1, 2, 3])
def test_a_track_keeps_the_corner_of_a_sharp_bend(slope):
    bend = 110 - slope * np.abs(COL - 30)
    horizons = track(make_evidence(echo((bend, 0.9), (bend.clip(max=104), 0.1))))
    assert horizons.shown[:, 0].all()
    np.testing.assert_allclose(horizons.time_ns[:, 0], bend, atol=1)


def reflection(bins):
    """Return `Waveforms` with a pulse at the given bin of each column."""
    periods = (np.arange(2 * BINS) - 0.5) / 4 - bins[:, None] / 2
    return Waveforms(np.exp(-(periods**2)) * np.cos(2 * np.pi * periods), BINS)


@pytest.mark.parametrize("slope", [-0.8, -0.3, 0, 0.5])
@pytest.mark.parametrize("size", [1e-25, 1e25])
def test_the_local_dip_of_a_plane_reflector_is_its_slope(slope, size):
    bins = 100 + slope * COL
    dips = Waveforms(size * reflection(bins).waves, BINS).dips
    shift, coherence = (part[COL, bins.round().astype(int)][3:-3] for part in dips)
    np.testing.assert_allclose(shift, slope, atol=0.03)
    assert coherence.min() > 0.9


def test_noise_and_silence_have_no_coherent_dip():
    noise = np.random.default_rng(0).normal(size=(COLUMNS, 2 * BINS))
    assert Waveforms(noise, BINS).dips.coherence.mean() < 0.3
    assert not Waveforms(0 * noise, BINS).dips.coherence.any()


def test_a_track_stays_on_its_dipping_reflector_where_the_network_offers_a_flat_branch():
    dipping = 60 + (COL - 30).clip(0) * 0.8
    evidence = make_evidence(echo((dipping.round().astype(int), 0.45), (60, 0.5)))
    evidence = replace(evidence, waveforms=reflection(dipping))
    continuity = SECTION_CONTINUITY._replace(wander=1.2, shared_error=0)
    followed, ignored = (
        track(replace(evidence, continuity=changed)).time_ns[-1, 0]
        for changed in (continuity, continuity._replace(follows_dips=False))
    )
    assert followed == pytest.approx(dipping[-1], abs=1) and ignored == pytest.approx(60, abs=1)


@pytest.mark.parametrize(("rival", "expected"), [(0.2, 110), (0.001, 20)])
def test_the_top_of_a_layer_that_is_too_thick_moves_only_to_a_likely_rival(rival, expected):
    """The site allows 110 ns between the two echoes."""
    first = echo((20, 0.75), (110, rival))
    evidence = make_evidence(first, echo((170, 0.95)), pattern=(0, 1, 0, 0))
    np.testing.assert_allclose(track(evidence).time_ns[:, 0], expected, atol=0.5)


def test_interval_covers_both_of_two_competing_echoes():
    evidence = make_evidence(
        echo((60, 0.6), (90, 0.4)), continuity=INDEPENDENT._replace(shared_error=0.5)
    )
    horizons = track(evidence)
    assert horizons.shown[:, 0].all()
    assert (horizons.earliest_ns[:, 0] <= 60).all()
    assert (horizons.latest_ns[:, 0] >= 90).all()
    np.testing.assert_allclose(horizons.probability[:, 0], 0.8, atol=0.02)


def test_bad_column_is_no_more_confident_than_its_neighbours():
    evidence = make_evidence(
        echo((60, 0.6), (90, 0.4)), continuity=INDEPENDENT._replace(shared_error=0.5)
    )
    assert track(replace(evidence, bad=COL == 30)).probability[30, 0] == pytest.approx(
        0.8, abs=0.02
    )


def test_interfaces_stay_in_order():
    horizons = track(
        make_evidence(echo((80, 1)), echo((40, 0.7), (120, 0.3)), pattern=(0, 1, 0, 0))
    )
    np.testing.assert_allclose(horizons.time_ns, np.tile([80, 120], (COLUMNS, 1)), atol=0.1)


def test_absence_of_an_interface_is_reported_with_a_probability():
    correlated = INDEPENDENT._replace(shared_error=0.5)
    scattered = echo((np.random.default_rng(0).integers(0, BINS, COLUMNS), 1))
    horizons = track(make_evidence(scattered, pattern=(0.3, 0, 0.7, 0), continuity=correlated))
    assert (horizons.pattern == 2).all()
    np.testing.assert_allclose(horizons.none_probability[1:-1], 0.85, atol=0.02)


def test_interface_with_an_ambiguous_time_is_unknown():
    horizons = track(make_evidence(echo(*((place, 0.2) for place in range(20, 120, 20)))))
    assert (horizons.status == UNKNOWN).all()
    assert not horizons.shown.any()


def test_feedback_favours_the_pattern_with_a_continuous_track():
    evidence = make_evidence(
        echo((60, 1)), pattern=(0.3, 0, 0.7, 0), continuity=INDEPENDENT._replace(odds=20)
    )
    assert track(evidence).pattern_probability.min() > 0.95
    assert (track(evidence).pattern == 0).all()
    assert track(evidence, feedback=False).pattern_probability.max() == pytest.approx(0.3)


def test_one_pick_moves_the_whole_track_to_the_picked_echo():
    other = 100 + COL // 4
    evidence = make_evidence(echo((60, 1)), brightness=3 * echo((60, 1), (other, 1))[:, :-1])
    np.testing.assert_allclose(track(evidence, {0: [(30, 107.0)]}).time_ns[:, 0], other, atol=0.5)


def test_picks_pin_a_track_where_the_network_finds_no_echo():
    evidence = make_evidence(echo(), pattern=(1e-4, 0, 1, 0))
    horizons = track(evidence, {0: [(10, 50.0), (40, 80.0)]})
    np.testing.assert_allclose(horizons.time_ns[10:41, 0], np.arange(50, 81), atol=1)
    assert horizons.shown[10:41, 0].all()
    assert (horizons.pattern[10:41] == 0).all()


def test_track_stays_near_picks_that_no_echo_connects():
    """The track must not jump to a nearby band and back."""
    band = np.exp(-(((np.arange(BINS) - 54) / 1.5) ** 2)) * 0.75 - 0.6 * (np.arange(BINS) == 50)
    evidence = make_evidence(
        echo(), pattern=(1e-4, 0, 1, 0), brightness=band + 0.75 * np.isin(COL, (5, 55))[:, None]
    )
    horizons = track(evidence, {0: [(5, 50.0), (55, 50.0)]})
    error_ns = np.abs(horizons.time_ns[5:56, 0] - 50)
    assert error_ns[[*range(6), *range(-6, 0)]].max() < 1 and error_ns.mean() < 2


def test_track_does_not_jump_from_its_last_pick_to_a_brighter_band():
    band = 0.7 * (np.abs(np.arange(BINS) - 40) < 3) + 0.7 * np.outer(
        COL == 30, np.arange(BINS) == 50
    )
    horizons = track(
        make_evidence(echo(), pattern=(1e-4, 0, 1, 0), brightness=band), {0: [(30, 50.0)]}
    )
    assert horizons.shown[27:34, 0].all()
    assert np.abs(horizons.time_ns[27:34, 0] - 50).max() < 2


def test_track_offset_from_its_picks_is_tied_to_them():
    horizons = track(make_evidence(echo((50, 0.98))), {0: [(15, 51.0), (45, 51.0)]})
    np.testing.assert_allclose(horizons.time_ns[15:46, 0], 51, atol=0.5)
    np.testing.assert_allclose(horizons.time_ns[:5, 0], 50, atol=0.3)
    # The interval holds both the echo and the picked time.
    assert horizons.earliest_ns[30, 0] < 50.01 and horizons.latest_ns[30, 0] > 50.99


def test_picks_make_an_uncertain_track_confident_between_them():
    correlated = INDEPENDENT._replace(shared_error=0.85)
    evidence = make_evidence(
        echo((60, 0.35)), continuity=correlated, brightness=3 * echo((60, 1))[:, :-1]
    )
    assert not track(evidence).shown.any()
    assert track(evidence, {0: [(10, 60.0), (40, 60.0)]}).probability[10:41, 0].min() > 0.95


def test_picks_on_the_predicted_echo_do_not_move_the_track_to_a_straighter_one():
    bent = 60 + np.rint(6 * np.sin(np.pi * ((COL - 5) / 50).clip(0, 1))).astype(int)
    brightness = 0.7 * echo((60, 1), (bent, 1))[:, :-1].clip(0, 1)
    evidence = make_evidence(echo((bent, 0.9), (60, 0.08)), brightness=brightness)
    pinned = track(evidence, {0: [(5, 60.0), (55, 60.0)]})
    np.testing.assert_allclose(pinned.time_ns[:, 0], bent, atol=1.5)


def test_diffuse_term_keeps_the_track_and_a_sharp_term_overrules_it():
    evidence, diffuse = make_evidence(echo((60, 0.98))), np.full((COLUMNS, BINS + 1), 0.5 / BINS)
    diffuse[:, -1] = 0.5
    before, after = (
        track(evidence),
        track(with_term(evidence, Term(1, diffuse, 0.25, can_blur=False, can_end=False))),
    )
    assert after.shown[:, 0].all() and (after.probability >= before.probability - 0.01).all()
    assert (after.latest_ns - after.earliest_ns)[:, 0].max() < 2
    assert not track(with_term(evidence, Term(1, echo() + 1e-4, 0.25, can_blur=False))).shown.any()
    moved = track(
        with_term(evidence, Term(1, echo((90, 1)) + 1e-4, 0.25, can_blur=False, can_end=False))
    )
    np.testing.assert_allclose(moved.time_ns[:, 0], 90, atol=0.5)


def test_two_absence_picks_clear_the_stretch_between_them():
    horizons = track(
        make_evidence(echo((60, 1)), pattern=(0.9, 0, 0.1, 0)), {0: [(20, np.nan), (30, np.nan)]}
    )
    assert np.flatnonzero(~horizons.shown[:, 0]).tolist() == list(range(20, 31))
    assert (horizons.pattern[20:31] == 2).all()


def test_solving_does_not_modify_the_evidence():
    evidence = make_evidence(echo((60, 0.7)), echo((90, 0.6)), pattern=(0.3, 0.6, 0.1, 0))
    for array in (*vars(evidence).values(), *evidence.block, *chain(*evidence.echoes.values())):
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    assert track(evidence, {1: [(5, 90.0)]}).shown.all()


def test_horizon_has_no_short_fragments_or_short_gaps():
    correlated = INDEPENDENT._replace(shared_error=0.95)
    oscillating = echo((60, 0.7 + 0.1 * (-1.0) ** COL))
    assert track(make_evidence(oscillating, continuity=correlated)).shown[:, 0].all()
    fragment = echo((60, np.where(abs(COL - 30) < 2, 0.99, 0.01)))
    assert not track(make_evidence(fragment, continuity=correlated)).shown.any()
    stretch = echo((60, np.where(abs(COL - 30) < 8, 0.99, 0.01)))
    assert (
        track(make_evidence(stretch, continuity=correlated)).shown[:, 0] == (abs(COL - 30) < 8)
    ).all()


def test_chosen_stretches_match_an_exhaustive_search():
    rng = np.random.default_rng(0)
    for margin in rng.normal(0.3, 2, (20, 11)):

        def score(shown, margin=margin):
            return margin[shown].sum() - stretches.END_COST * np.diff(shown).sum()

        best = max(score(np.array(mask)) for mask in product([False, True], repeat=11))
        assert score(stretches.whole_stretches(margin)) == pytest.approx(best)


def test_interfaces_closer_than_the_minimum_thickness_are_shown_as_one():
    min_ns = 2 * SITE.patterns[1].layers[1].thickness_m[0] * 20**0.5 / 0.3
    for factor, shown in ((0.3, [False, True]), (1.2, [True, True])):
        evidence = make_evidence(
            echo((60, 0.8)), echo((60 + round(factor * min_ns), 0.99)), (0, 1, 0, 0)
        )
        evidence = replace(evidence, continuity=INDEPENDENT._replace(shared_error=0.85))
        assert track(evidence).shown[30].tolist() == shown


def test_track_from_a_pick_follows_the_network_and_from_a_hole_the_envelope():
    # A bright echo dips away from the pin, while the network's prediction stays level.
    network, brightness, col = np.full((40, 31), 0.4 / 30), np.zeros((40, 30)), np.arange(40)
    network[:, 12], brightness[col, 12 + col // 4] = 0.6, 1
    picked, drilled = (
        follow_pins(Pins(np.array([0]), np.array([12.0]), from_holes), network, brightness, 0.5)
        for from_holes in (False, True)
    )
    assert (picked.posterior[32].argmax(), drilled.posterior[32].argmax()) == (12, 20)
