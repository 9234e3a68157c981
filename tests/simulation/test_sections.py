"""The line simulator compared with analytic solutions, and the section network's gradients."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import fft

from gprnet import GprnetError
from gprnet.nn.section.inputs import normalize_gain
from gprnet.nn.section.network import SectionNetwork
from gprnet.processing.scaled_site import ScaledLayer, ScaledSite, scale_site, unscale_site
from gprnet.processing.traces import analytic_signal
from gprnet.simulation.ground import Ground
from gprnet.simulation.sections import augmentation, library, ranges, reflectors, scatterers, steel
from gprnet.simulation.sections.geology import Geology, draw_geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import RESPONSE_SAMPLES_PER_PERIOD, AntennaPair, Rays
from gprnet.simulation.sections.scatterers import Scatterers
from gprnet.simulation.sections.sites import random_site
from gprnet.simulation.sections.solvers import exploded, full_wave, kinematic
from gprnet.simulation.wavenumber import impulse_response
from gprnet.site import load_site
from gprnet.support.events import Event
from gprnet.support.units import LIGHT_M_NS
from gprnet.training.section.examples import draw_batch, make_sections
from gprnet.training.section.lines import LineSource
from gprnet.training.section.losses import section_losses

SAND, CLAY = (
    ScaledLayer("sand", (1, 4), (4, 4), (0, 0)),
    ScaledLayer("clay", (0, 0), (9, 9), (0, 0)),
)
SITE, OFFSET = ScaledSite(((SAND, CLAY),), height=(0, 0)), 0.2


@pytest.fixture
def use_plane_interface(monkeypatch):
    """A function that gives both solvers one plane interface, 2.5 wavelengths deep at x = 0."""

    def patch_solvers(dip=0.0, stones=((), (), ())):
        x = np.arange(-8, 16, 0.05)
        thickness = np.c_[np.maximum(2.5 + dip * x, 0.1), 0 * x]
        zeros = np.zeros(len(x), int)
        geology = Geology(x, zeros, zeros + 1, thickness, 0 * thickness + [2, 3], 0 * thickness)
        for module in (kinematic, full_wave):
            monkeypatch.setattr(
                module, "draw_steel", lambda *_: {Event.DIFFRACTION: np.zeros((3, 0))}
            )
            monkeypatch.setattr(module, "draw_geology", lambda *_: geology)
            monkeypatch.setattr(
                module,
                "draw_scatterers",
                lambda *_: Scatterers(
                    *np.array(stones), np.ones(len(stones[0]), bool), np.full(len(stones[0]), -1)
                ),
            )
            monkeypatch.setattr(
                module, "draw_antennas", lambda _, x, *__: AntennaPair(x, 0 * x, OFFSET)
            )
        monkeypatch.setattr(ranges, "TEXTURE_LOG_CHANGE", (1e-9, 1e-9))
        monkeypatch.setattr(kinematic, "draw_reflection", lambda geology, _: geology.reflection)
        monkeypatch.setattr(kinematic, "draw_bedding", lambda *_: 0)
        monkeypatch.setattr(ranges, "REVERBERATION_PROB", 0)
        monkeypatch.setattr(ranges, "LONG_RINGING_PROBS", (0, 0))
        monkeypatch.setattr(ranges, "MIGRATED_PROB", 0)
        monkeypatch.setattr(ranges, "CLEAN_GROUND_PROB", 0)

    return patch_solvers


def with_ricker(impulse):
    """Convolve impulse responses with a zero-phase Ricker pulse."""
    cycles = fft.rfftfreq(1024, 1 / RESPONSE_SAMPLES_PER_PERIOD)
    pulse = cycles**2 * np.exp(-(cycles**2))
    waves = fft.irfft(fft.rfft(impulse, 1024) * pulse * 512 / pulse.sum())
    return waves[..., : impulse.shape[-1]]


def peak_times(response, earliest, latest):
    """Return the time of each trace's envelope peak between two times, all in periods."""
    within = (response.time > earliest) & (response.time < latest)
    return response.time[(np.abs(analytic_signal(with_ricker(response.echoes))) * within).argmax(1)]


def test_the_fdtd_line_agrees_with_wavenumber_integration(use_plane_interface):
    use_plane_interface()
    response = full_wave.solve_full_wave(SITE, 4, OFFSET, 14, RandomDraws(0))
    antennas = np.array([OFFSET]), np.zeros(1), np.zeros(1, bool)
    time_ns = response.time.astype(float) / LIGHT_M_NS
    exact = with_ricker(
        impulse_response(Ground.from_layers([2.5], [4, 9]), *antennas, 299.79, time_ns)
    )[0]
    early, late = response.time < 3, response.time > 7
    for trace in with_ricker(response.echoes):
        assert np.corrcoef(trace[early], exact[early])[0, 1] > 0.95
        assert trace[early].std() == pytest.approx(exact[early].std(), rel=0.15)
        # The grid shifts a distant echo's phase and blurs the contrast, so compare envelopes.
        envelope, exact_envelope = (np.abs(analytic_signal(wave))[late] for wave in (trace, exact))
        assert np.corrcoef(envelope, exact_envelope)[0, 1] > 0.95
        assert np.linalg.norm(envelope) == pytest.approx(np.linalg.norm(exact_envelope), rel=0.3)


def test_rival_echo_lies_above_the_interface_with_the_set_relative_amplitude(
    use_plane_interface, monkeypatch
):
    def only_the_rival(*args):
        with monkeypatch.context() as patch:
            patch.setattr(scatterers._Layer, "draw_contents", lambda *_, **__: [])
            return scatterers.draw_scatterers(*args)

    use_plane_interface()
    monkeypatch.setattr(kinematic, "draw_scatterers", only_the_rival)
    monkeypatch.setattr(RandomDraws, "curve", lambda _, count, *__: np.zeros(count))
    monkeypatch.setattr(ranges, "RIVAL_OVER_THICKNESS", (0.6, 0.6))
    monkeypatch.setattr(ranges, "RIVAL_REFLECTION", (0.5, 0.5))
    for rival, fraction in ((True, 0.5), (False, 0)):
        response = kinematic.solve_kinematic(SITE, 4, OFFSET, 14, RandomDraws(0), rival)
        envelope = np.abs(analytic_signal(with_ricker(response.echoes)))[0]
        upper, lower = np.interp([6, 10], response.time, envelope)
        assert upper / lower == pytest.approx(fraction, abs=0.06)
        np.testing.assert_allclose(response.truth.depth[:, 0], 2.5)


def test_row_of_diffractions_sums_to_a_plane_reflection(use_plane_interface):
    use_plane_interface()
    response = kinematic.solve_kinematic(SITE, 4, OFFSET, 14, RandomDraws(0))
    sample = np.abs(response.time - 10).argmin()
    # The coefficient is (2 - 3) / (2 + 3), and the echo is due after 2 × 2.5 × 2 periods.
    expected = -0.2 * response.mirror[sample]
    np.testing.assert_allclose(with_ricker(response.echoes)[:, sample], expected, rtol=0.12)


@pytest.mark.parametrize("solve", [kinematic.solve_kinematic, full_wave.solve_full_wave])
def test_a_dipping_echo_and_its_label_come_from_the_nearest_point(use_plane_interface, solve):
    use_plane_interface(dip=0.45)
    response = solve(SITE, 8, OFFSET, 17, RandomDraws(0))
    normal = 4 * (2.5 + 0.45 * OFFSET * np.arange(8)) / np.hypot(1, 0.45)
    np.testing.assert_allclose(response.truth.time[:, 0], normal, atol=0.05)
    np.testing.assert_allclose(peak_times(response, 5, 16), normal, atol=0.3)


def test_stone_gives_a_hyperbola_at_the_ground_velocity(use_plane_interface):
    use_plane_interface(stones=([1.0], [1.2], [0.1]))
    response = kinematic.solve_kinematic(SITE, 11, OFFSET, 14, RandomDraws(0))
    expected = 4 * np.hypot(1.2, OFFSET * np.arange(11) - 1)
    np.testing.assert_allclose(peak_times(response, 3, 8), expected, atol=0.2)


def test_stretching_a_line_scales_its_echoes_labels_and_site(use_plane_interface):
    use_plane_interface()
    solved = full_wave.solve_full_wave(SITE, 4, OFFSET, 14, RandomDraws(0))
    bend = np.array([1, 1.05, 1.1, 1.15])
    line = augmentation.stretch_line(solved, 0.8, bend)
    assert line.truth.time[0, 0] == pytest.approx(0.8 * np.hypot(10, 2 * OFFSET), rel=1e-3)
    np.testing.assert_allclose(line.truth.depth[:, 0], line.truth.time[:, 0] / 4, rtol=0.01)
    np.testing.assert_allclose(peak_times(line, 5, 11), line.truth.time[:, 0], atol=0.3)
    assert np.ptp(line.truth.time) > 0.9
    assert line.site.patterns[0][0].thickness == pytest.approx((0.8, 0.8 * 1.15 * 4))


def test_augmented_library_lines_vary_and_keep_their_labels_on_the_echoes(use_plane_interface):
    use_plane_interface(dip=0.1)
    solved = full_wave.solve_full_wave(SITE, 12, OFFSET, 16, RandomDraws(0))
    unlabelled = solved.truth._replace(time=np.nan * solved.truth.time)
    stones = 0.02 * solved.mirror * RandomDraws(0).standard_normal(solved.echoes.shape, np.float32)
    one_layer = replace(SITE, patterns=(SITE.patterns[0][:1],))
    pool = [solved, replace(solved, site=one_layer, echoes=stones, truth=unlabelled)]
    lines = [augmentation.augment_line(solved, pool, RandomDraws(seed)) for seed in range(12)]
    for line in lines:
        np.testing.assert_allclose(peak_times(line, 5, 16), line.truth.time[:, 0], atol=0.4)
    assert np.ptp([line.truth.time.mean() for line in lines]) > 2
    between = [line.echoes[:, (line.time > 4) & (line.time < 6)].std() for line in lines]
    assert max(between) > 3 * min(between)


def test_random_geology_is_consistent_and_covers_every_kind():
    kinds = set()
    for seed in range(200):
        rng = RandomDraws(seed)
        site = random_site(40, rng)
        geology = draw_geology(site, 10, 40, rng)
        counts = np.array([len(layers) - 1 for layers in site.patterns])
        assert (geology.interfaces == counts[geology.pattern]).all()
        assert ((geology.thickness[:, :-1] > 0) == geology.has_base).all()
        assert (geology.index >= 1).all()
        kinds |= {("interfaces", min(geology.interfaces.max(), 2)), len(set(geology.pattern))}
    assert kinds == {("interfaces", 0), ("interfaces", 1), ("interfaces", 2), 1, 2}


def test_site_scaling_round_trips():
    scaled = scale_site(load_site("pavement"), 0.5)
    assert scaled.patterns[0][0].thickness == pytest.approx((0.4, 1.668), abs=1e-3)
    again = scale_site(unscale_site(scaled, 3), 3)
    for first, second in zip(scaled.patterns[0], again.patterns[0], strict=True):
        assert (*first.delay, *first.loss) == pytest.approx((*second.delay, *second.loss))


def test_the_library_solves_each_line_once_and_names_a_damaged_one(tmp_path, monkeypatch):
    monkeypatch.setattr(library, "TRACES", 32)
    (first,) = library.load_or_solve_lines(tmp_path, 1, (0,), (SITE, 8))
    monkeypatch.setattr(library, "solve_full_wave", None)
    (again,) = library.load_or_solve_lines(tmp_path, 1, (0,), (SITE, 8))
    np.testing.assert_array_equal(first.echoes, again.echoes)
    source = LineSource([again], SITE, 8, full_wave_fraction=1)
    first_draw, second_draw = (source.draw(32, 8, RandomDraws(seed)) for seed in (1, 2))
    assert first_draw.full_wave
    assert not np.array_equal(first_draw.line.data, second_draw.line.data)
    (tmp_path / "0-0.npz").write_bytes(b"PK")
    with pytest.raises(GprnetError, match=r"0-0.npz: is damaged"):
        library.load_or_solve_lines(tmp_path, 1, (0,), (SITE, 8))


def test_labels_lie_on_their_echoes_after_recording_and_conditioning():
    source, profile = LineSource(), np.zeros(17)
    for seed in range(40):
        rng = RandomDraws(seed)
        batch = make_sections([source.draw(32, 30, rng)], 32, 30, rng).sections
        envelope, time = normalize_gain(batch.waves)[0][0, 2].numpy(), batch.targets.time[0].numpy()
        column, k = np.nonzero((time > 4) & (time < 26))
        samples = np.rint(4 * time[column, k] + 8).astype(int)[:, None] + np.arange(-8, 9)
        profile += envelope[column[:, None], samples].sum(0)
    assert abs(profile.argmax() - 8) <= 1


def test_gain_normalization_removes_any_smooth_gain():
    waves = torch.randn(1, 32, 256, generator=torch.Generator().manual_seed(0))
    gained = normalize_gain(1e3 * waves * torch.linspace(0, 4, 256).exp())[0]
    assert (gained - normalize_gain(waves)[0])[..., 40:-40].abs().mean() < 0.03


def test_gradients_of_the_loss_match_finite_differences():
    torch.manual_seed(0)
    rng, network = RandomDraws(3), SectionNetwork(8).double()
    source = LineSource(site=ScaledSite(((SAND, CLAY), (CLAY,))), window=12)
    batch = make_sections([source.draw(12, 12, rng) for _ in range(4)], 12, 12, rng).sections
    waves = batch.waves.double()
    queries, targets = (
        type(group)(*(part.double() if part.is_floating_point() else part for part in group))
        for group in batch[1:]
    )

    def loss(part, name, weight):
        output = torch.func.functional_call(network, {name: weight}, (waves, queries))
        return section_losses(output, queries, targets)[part]

    # Each loss against the earliest weights that reach it with no detached step between.
    for part, name in (
        ("surface", "encoder.stem.bias"),
        ("any_echo", "encoder.guides.3.bias"),
        ("echo", "keys.bias"),
        ("velocity", "nn2.sum_up.0.bias"),
        ("pattern", "nn1_interface.2.bias"),
    ):
        weight = network.get_parameter(name).detach().requires_grad_()
        assert torch.autograd.grad(loss(part, name, weight), weight)[0].abs().max() > 0
        assert torch.autograd.gradcheck(
            lambda w, p=part, n=name: loss(p, n, w), weight, fast_mode=True
        )


def test_the_same_seed_gives_the_same_batch():
    first, again, other = (
        draw_batch(LineSource(), 1, RandomDraws(seed)).waves for seed in (4, 4, 5)
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


def test_overmigrated_stone_gives_a_migration_smile(use_plane_interface, monkeypatch):
    use_plane_interface(stones=([1.0], [1.2], [0.1]))
    for name in ("MIGRATED_PROB", "OVERMIGRATED_PROB"):
        monkeypatch.setattr(ranges, name, 1)
    monkeypatch.setattr(ranges, "SMEARED_SPIKES_PROB", 0)
    monkeypatch.setattr(ranges, "MIGRATED_HYPERBOLA_WIDTH", (1, 1))
    response = kinematic.solve_kinematic(SITE, 11, OFFSET, 14, RandomDraws(0))
    expected = 4 * np.sqrt(1.2**2 - (OFFSET * np.arange(2, 9) - 1) ** 2)
    np.testing.assert_allclose(peak_times(response, 2, 8)[2:9], expected, atol=0.2)


def layered_geology(indices, thicknesses, dip=0.0):
    x = np.arange(-8, 16, 0.05)
    thickness, zeros = np.array(thicknesses) + 0 * x[:, None], np.zeros(len(x), int)
    thickness[:, 0] = np.maximum(thickness[:, 0] + dip * x, 0.1)
    return Geology(
        x, zeros, zeros + len(indices) - 1, thickness, 0 * thickness + indices, 0 * thickness
    )


@pytest.mark.parametrize("dip", [0, 0.4])
def test_exploding_reflector_echo_has_the_normal_ray_time_and_amplitude(dip):
    ground, x = layered_geology([2, 3], [2, 0], dip), np.array([0.0, 1.0, 2.0])
    echoes = exploded.exploded_echoes(ground, ground.reflection, x, 16, None)
    envelope = np.abs(analytic_signal(with_ricker(echoes)))
    normal = 2 * 2 * (2 + dip * x) / np.hypot(1, dip)
    np.testing.assert_allclose(envelope.argmax(1) / RESPONSE_SAMPLES_PER_PERIOD, normal, atol=0.2)
    np.testing.assert_allclose(envelope.max(1), 0.2, rtol=0.3)


def test_exploding_reflector_labels_lie_on_the_echoes(monkeypatch):
    monkeypatch.setattr(exploded, "draw_geology", lambda *_: layered_geology([2, 4], [2.5, 0], 0.1))
    monkeypatch.setattr(exploded, "draw_reflection", lambda geology, _: geology.reflection)
    monkeypatch.setattr(exploded, "_draw_reflectivity", lambda *_: 0)
    line = exploded.solve_exploded(SITE, 12, 0.3, 18, RandomDraws(1))
    np.testing.assert_allclose(peak_times(line, 6, 17), line.truth.time[:, 0], atol=0.3)


def test_a_mesh_is_a_regular_row_within_the_top_layer(monkeypatch):
    for name, value in {"MESH_PROBS": (1, 1), "BAR_PITCH_LOG_CHANGE": (1e-3, 1e-3)}.items():
        monkeypatch.setattr(ranges, name, value)
    for name in ("SECOND_MESH_PROB", "PARTIAL_MESH_PROB", "PIPES_PROB"):
        monkeypatch.setattr(ranges, name, 0)
    for seed in range(5):
        x, depth, strength = steel.draw_steel(
            layered_geology([2, 3], [2, 0]), 12, RandomDraws(seed)
        )[Event.DIFFRACTION]
        assert np.diff(x).std() < 0.01 * np.diff(x).mean() and np.ptp(x) > 19
        assert depth.min() > 0 and depth.max() < 2 and (strength < 0).all()


def test_domes_lift_an_interface_above_its_range_but_never_to_the_surface(monkeypatch):
    site = ScaledSite(((replace(SAND, thickness=(2, 2.2)), CLAY),))
    monkeypatch.setattr(ranges, "SMOOTH_RELIEF_PROB", 1)
    monkeypatch.setattr(ranges, "OUT_OF_RANGE_PROB", 0)

    def thinnest(probability):
        monkeypatch.setattr(ranges, "DOMES_PROBS", (probability, probability))
        return [draw_geology(site, 20, 18, RandomDraws(n)).thickness[:, 0].min() for n in range(20)]

    assert min(thinnest(0)) > 1.75
    assert np.median(thinnest(1)) < 1.4 and min(thinnest(1)) > 0.5


def test_an_echo_rings_longest_where_it_is_brightest():
    rays, reflection = Rays(*np.ones((3, 2))), np.array([0.1, 0.4])
    rings = reflectors._draw_long_ringing(rays, reflection, RandomDraws(0))
    decay = np.abs([amplitude / reflection for _, amplitude in rings])
    assert (np.diff([ring_rays.time[0] for ring_rays, _ in rings]) > 0.49).all()
    np.testing.assert_allclose(decay[:, 0] / decay[:, 1], 0.5 ** np.arange(1, len(rings) + 1))
