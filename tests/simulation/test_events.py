"""Labels for all reflectors and artifacts, checked against where the echoes really are."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from gprnet.nn.section.inputs import bin_periods, normalize_gain
from gprnet.processing.scaled_site import ScaledLayer, ScaledSite
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.events import Reflectors, label_events
from gprnet.simulation.sections.geology import draw_geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.recording import Instrument, record_line
from gprnet.simulation.sections.response import AntennaPair, Rays, label_beds, time_axis
from gprnet.simulation.sections.scatterers import draw_scatterers
from gprnet.simulation.sections.solvers.kinematic import solve_kinematic
from gprnet.support.events import Event
from gprnet.training.section.examples import make_sections
from gprnet.training.section.lines import LineSource

SITE = ScaledSite(
    ((ScaledLayer("sand", (2, 4), (4, 4), (0, 0)), ScaledLayer("clay", (0, 0), (9, 9), (0, 0))),)
)
TIME = time_axis(30)


def spikes(*echoes):
    """Return 20 equal traces with a spike for each (time, amplitude)."""
    return np.tile(sum(size * np.isclose(TIME, at, atol=0.01) for at, size in echoes), (20, 1))


def test_each_event_is_labelled_by_its_strongest_kind_and_a_reflector_by_its_time():
    parts = {
        Event.DIRECT_WAVE: spikes((0, 1e4)),
        Event.REFLECTOR: spikes((5, 1), (10, 1), (15, 0.01), (25, 1)),
        Event.RINGING: spikes((5, 0.2), (10, 5)),
        Event.MULTIPLE: spikes((20, 0.5)),
    }
    # The echo at 25 has no reflector, and the reflector at 28 was removed with the background.
    time, strength = np.tile([[[5, 10, 15, 28]], [[1, 1, 0.01, 1]]], (1, 20, 1))
    labels = label_events(parts, Reflectors(time, strength), TIME, floor=0.05)
    np.testing.assert_array_equal(labels.reflector_time[7], [5, np.nan, np.nan, np.nan])
    expected = {0: "DIRECT_WAVE", 10: "RINGING", 20: "MULTIPLE", 25: "DIFFRACTION"}
    expected |= dict.fromkeys([2, 5, 15, 22, 28], "NOTHING")
    found = {at: Event(labels.kind[7, np.abs(TIME - at).argmin()]).name for at in expected}
    assert found == expected


def test_a_dipping_bed_echoes_along_its_normal_and_not_beyond_its_ends():
    x, dip, speed = np.arange(0, 8, 0.02), np.radians(20), 0.5
    depth = 2 + x * np.tan(dip)
    rays = Rays(2 * depth / speed, np.full(len(x), speed), np.ones(len(x)))
    antennas = AntennaPair(np.arange(-3, 14, 0.25), np.zeros(68), 0.0)
    time, strength = label_beds(antennas, x, rays, np.full(len(x), 0.2), np.zeros(len(x), int))
    distance = (2 + antennas.x * np.tan(dip)) * np.cos(dip)
    foot_x = antennas.x - distance * np.sin(dip)
    exact = np.where((foot_x > 0.01) & (foot_x < 7.97), 2 * distance / speed, np.nan)
    np.testing.assert_allclose(time[:, 0], exact, atol=1e-3)
    np.testing.assert_allclose(strength, 0.2)


@pytest.mark.parametrize("seed", range(4))
def test_labelling_a_line_does_not_change_it(seed):
    def record(labelled):
        rng = RandomDraws(seed)
        response = solve_kinematic(SITE, 40, 0.15, 24, rng, stratified=True, labelled=labelled)
        return record_line(response, rng, labelled=labelled)

    plain, labelled = record(False), record(True)
    np.testing.assert_allclose(labelled.data, plain.data, atol=0.02 * np.abs(plain.data).max())
    assert plain.events is None and labelled.events.kind.shape == (40, len(time_axis(24)))


def test_strata_are_many_and_their_labels_lie_on_the_recorded_echoes(monkeypatch):
    monkeypatch.setattr(ranges, "STRATIFIED_PROB", 1)
    source, counts, contrasts = LineSource(site=SITE, window=30, labels_events=True), [], []
    ambiguous = []
    for rng in map(RandomDraws, range(12)):
        sections, events, *_ = make_sections([source.draw(48, 30, rng)], 48, 30, rng)
        ambiguous.append(bool((sections.targets.pattern == -2).all()))
        total, reflector = events[0].sum(0), events[0, Event.REFLECTOR].numpy()
        assert total.max() < 1 + 1e-5
        log_envelope = normalize_gain(sections.waves)[0][0, 2].numpy()
        envelope = np.exp(log_envelope).reshape(48, -1, 2).mean(2)
        counts.append(reflector.sum(1).mean())
        at = [
            np.average(np.roll(envelope, -lag, 1), weights=reflector + 1e-9) for lag in range(-2, 3)
        ]
        contrasts.append(at / np.mean(at))
    assert np.mean(counts) > 2.5 and np.mean(contrasts, 0).argmax() == 2
    # The site's labels are dropped only where a stratum rivals its interfaces.
    assert 0 < np.mean(ambiguous) < 1


@pytest.mark.parametrize(("permittivity", "has_strata"), [(25, True), (81, False)])
def test_only_ground_is_stratified_and_not_water(monkeypatch, permittivity, has_strata):
    monkeypatch.setattr(ranges, "STRATIFIED_LAYER_PROB", 1)
    site = ScaledSite(((ScaledLayer("any", (0, 0), (permittivity,) * 2, (0, 0)),),))

    def count_points(stratified):
        rng = RandomDraws(0)
        return len(draw_scatterers(draw_geology(site, 3, 30, rng), 30, rng, 0, stratified).x)

    assert (count_points(True) > count_points(False)) == has_strata


def test_a_listed_interface_has_the_same_time_in_both_kinds_of_label(monkeypatch):
    monkeypatch.setattr(ranges, "STRATIFIED_PROB", 0)
    source, shares = LineSource(site=SITE, window=30, labels_events=True), []
    for rng in map(RandomDraws, range(8)):
        sections, events, *_ = make_sections([source.draw(48, 30, rng)], 48, 30, rng)
        time, reflector = sections.targets.time[0, :, :1], events[0, Event.REFLECTOR]
        expected = (1 - 2 * (torch.tensor(bin_periods(reflector.shape[1])) - time).abs()).clamp(
            min=0
        )
        shares += [(reflector >= expected - 1e-3).all(1)[time[:, 0].isfinite()]]
    assert torch.cat(shares).float().mean() > 0.7


def test_a_line_without_any_wave_is_labelled_as_empty():
    solved = solve_kinematic(SITE, 16, 0.1, 20, RandomDraws(0))
    silent = replace(solved, echoes=0 * solved.echoes, direct=0 * solved.direct)
    events = record_line(silent, RandomDraws(0), Instrument(textbook=True), labelled=True).events
    assert (events.kind == Event.NOTHING).all() and np.isnan(events.reflector_time).all()
