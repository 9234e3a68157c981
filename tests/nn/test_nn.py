import numpy as np
import pytest
import torch
from sklearn.mixture import GaussianMixture
from torch.func import functional_call

from gprnet.nn import SCG, AdaptiveTransform, EMCompositor, adaptive
from gprnet.nn.classic import atom_features
from gprnet.nn.compositor import position_weights
from gprnet.nn.mixture import fit_mixture, moments
from gprnet.nn.multiples import subtract_multiples
from gprnet.simulation.pulses import ricker


def pulse_train(shifts, weights, samples=128, dilation=1.0):
    """Return a (1, samples) scan of Ricker pulses whose period is 10 × `dilation` samples."""
    time = np.arange(samples)[:, None] - np.array(shifts)
    return torch.tensor(ricker(time / dilation, 100) @ np.array(weights, float))[None]


PULSE = pulse_train([15], [1], 31)[0]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_separate_pulses_are_recovered_with_subsample_precision(dtype):
    layer = AdaptiveTransform(PULSE.to(dtype), atoms=3).requires_grad_(False)
    scan = pulse_train([30.3, 64.8, 100.5], [1, -0.6, 0.3]).to(dtype)
    atoms = layer(scan)
    np.testing.assert_allclose(atoms.shifts[0], [30.3, 64.8, 100.5], atol=0.02)
    np.testing.assert_allclose(atoms.weights[0], [1, -0.6, 0.3], rtol=0.02)
    assert (layer.reconstruct(atoms, 128) - scan).norm() < 0.02 * scan.norm()


def test_the_compiled_search_and_its_differentiable_replay_agree():
    torch.manual_seed(0)
    layer, scans = AdaptiveTransform(PULSE.float(), 12, (1, 1.2)), torch.randn(16, 100)
    replayed = layer(scans)
    with torch.no_grad():
        searched = layer(scans)
    assert replayed.weights.requires_grad
    torch.testing.assert_close(replayed, searched, atol=2e-3, rtol=0)


@pytest.mark.parametrize("options", [{}, {"dilations": (1, 1.2)}, {"joint_steps": 2}])
def test_weights_and_shifts_carry_gradients_to_scan_and_pulse(options):
    layer = AdaptiveTransform(PULSE, 2, **options)
    scan = pulse_train([14.2, 29.7], [1, -0.5], 48) + 0.01 * torch.sin(torch.arange(48.0))
    inputs = scan.requires_grad_(), PULSE.clone().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x, p: functional_call(layer, {"pulse": p}, x)[:2], inputs, fast_mode=True
    )


def test_a_dispersed_echo_takes_the_matching_dilation():
    atoms = AdaptiveTransform(PULSE, 2, (1, 1.1, 1.2))(
        pulse_train([30], [1]) + pulse_train([90], [0.5], dilation=1.2)
    )
    assert atoms.dilations.tolist() == [[0, 2]]


def test_algorithm_2_separates_overlapping_pulses_that_algorithm_1_misplaces():
    scan, truth = pulse_train([60, 66], [1, 0.7]), torch.tensor([60.0, 66.0])
    first, second = (
        AdaptiveTransform(PULSE, 2, joint_steps=n)(scan).shifts[0].sort().values for n in (0, 15)
    )
    assert (second - truth).abs().max() < 0.05 < 0.2 < (first - truth).abs().max()


def test_masking_the_best_lobe_gives_the_runner_up():
    layer, scan = AdaptiveTransform(PULSE, 1), pulse_train([60], [1])
    runner_up = layer(scan, layer.runner_up_mask(layer(scan), 128, torch.tensor([[True]])))
    assert runner_up.weights.item() < 0
    assert 3 < abs(runner_up.shifts.item() - 60) < 6


def test_zero_input_gives_zero_weights():
    assert not AdaptiveTransform(PULSE.float())(torch.zeros(2, 64)).weights.any()


def test_atom_features_follow_the_layout_in_the_report():
    weights = torch.tensor([[0.01, 0.9, -1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.02, 0.001]])
    for_nn1, for_nn2 = atom_features(weights, torch.arange(11.0)[None], 99)
    torch.testing.assert_close(for_nn1[0, :10], weights[0, :10])
    torch.testing.assert_close(for_nn1[0, 10:13], torch.tensor([-1, 0.9, 0.7]))
    assert for_nn2.tolist() == [[1, 2, 3, 4, 5, 6, 7, 8, 99, 99]]


def test_multiples_are_removed_and_a_deep_echo_is_kept():
    scan = pulse_train(
        [40, 80, 120, 160, 200, 180], [1, -0.5, 0.25, -0.125, 0.06, 0.1], 256
    ).float()
    whole, multiples, _ = subtract_multiples(
        100 * scan, torch.tensor([[40.0]]), torch.tensor([[40.0]]), 4
    )
    residual, whole = (whole - multiples).abs()[0], whole.abs()[0]
    assert residual[19:32].max() < 0.3 * whole[19:32].max()
    assert residual[44:46].max().item() == pytest.approx(whole[44:46].max().item(), rel=0.15)


def minimize(loss, start, steps):
    """Run `SCG` on a loss function, and return the final point and the loss at every step."""
    x = torch.tensor(start, dtype=torch.float64, requires_grad=True)
    optimizer, history = SCG([x]), []

    def closure():
        optimizer.zero_grad()
        value = loss(x)
        value.backward()
        return value

    history = [optimizer.step(closure).item() for _ in range(steps)]
    return x.detach(), history


def test_scg_solves_a_quadratic_in_as_many_steps_as_it_has_dimensions():
    scales = torch.tensor([1.0, 3, 10, 30, 100])
    x, _ = minimize(lambda x: (scales * (x - 2) ** 2).sum(), [0.0] * 5, 5)
    np.testing.assert_allclose(x, 2, atol=1e-3)


def test_scg_minimizes_the_rosenbrock_function_monotonically():
    x, history = minimize(
        lambda x: (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, [-1.2, 1.0], 200
    )
    np.testing.assert_allclose(x, 1, atol=1e-4)
    assert (np.diff(history) <= 0).all()


@pytest.fixture
def bands():
    torch.manual_seed(0)
    return torch.randn(4, 3, 200, dtype=torch.float64) * torch.tensor(
        [[0.3], [1], [3]]
    ) + torch.tensor([[0], [1], [0]])


def test_em_never_lowers_the_likelihood_and_agrees_with_scikit_learn(bands):
    start = bands.mean(2), bands.var(2)
    fit = fit_mixture(
        moments(bands.flatten(1)), *start, (1e-12, np.inf), max_iterations=500, tolerance=1e-6
    )
    assert (fit.log_likelihood.diff(dim=0) >= -1e-12).all()
    for row, (mean, variance) in enumerate(zip(*start, strict=True)):
        reference = GaussianMixture(
            3,
            covariance_type="diag",
            tol=1e-6,
            reg_covar=0,
            max_iter=500,
            weights_init=np.full(3, 1 / 3),
            means_init=mean[:, None],
            precisions_init=1 / variance[:, None].numpy(),
        ).fit(bands[row].reshape(-1, 1).numpy())
        for fitted, expected in zip(
            fit[:3], (reference.weights_, reference.means_, reference.covariances_), strict=True
        ):
            np.testing.assert_allclose(fitted[row], expected.ravel(), atol=1e-6)


@pytest.mark.parametrize("time_varying", [False, True])
def test_the_compositor_passes_a_gradient_check(bands, time_varying):
    scans = (bands[:1, :, :40] * torch.exp(-torch.arange(40) / 12)).requires_grad_()
    assert torch.autograd.gradcheck(
        EMCompositor([9, 5, 3], time_varying).double(), scans, fast_mode=True
    )


@pytest.mark.parametrize("time_varying", [False, True])
def test_the_variance_floor_keeps_dead_bands_finite(bands, time_varying):
    bands[0], bands[1, 0] = 0, 0
    assert EMCompositor([9, 5, 3], time_varying)(bands.float()).isfinite().all()


def test_compositor_reproduces_the_square_wave_example_of_the_paper():
    """Equal sines start as equal components, which EM cannot tell apart."""
    phase, orders = (
        2 * np.pi * torch.arange(2000, dtype=torch.float64) / 1000,
        torch.arange(1, 12, 2)[:, None],
    )
    sines, square = torch.sin(orders * phase), torch.sin(phase).sign()
    np.testing.assert_allclose(position_weights(sines[None])[0], 1 / 6, atol=1e-6)
    harmonics = (sines / orders)[None]
    composite = EMCompositor([1] * 6, time_varying=False)(harmonics)[0].detach()
    # Without EM's steps the weights would stay equal, and the plain sum is a square wave too.
    weights = position_weights(harmonics)[0]
    assert weights.sum().item() == pytest.approx(1)
    assert weights[0] > 1.3 / 6
    assert np.corrcoef(composite, square)[0, 1] > 0.95


def test_em_finds_where_a_band_has_signal_and_its_thresholds_get_gradients():
    torch.manual_seed(0)
    scans = 0.01 * torch.randn(4, 2, 400)
    scans[:, 0] += pulse_train([100, 300], [1, 0.1], 400, 3)
    scans[:, 1] += pulse_train([100], [1], 400)
    layer = EMCompositor([30, 10])
    weights = layer.weights(scans)
    assert weights[:, :, [100, 200, 300]].mean(0).round().tolist() == [[0, 0, 1], [1, 0, 0]]
    layer(scans * torch.tensor([[1], [0.1]])).square().sum().backward()
    assert layer.log_thresholds.grad[:, 0].abs().min() > 0


def test_gradients_reach_the_pulse_and_the_starting_shifts_of_a_joint_fit():
    class Refining(AdaptiveTransform):
        forward = AdaptiveTransform.refine

    layer, scan = Refining(PULSE, joint_steps=1), pulse_train([20.2, 25.7], [1, -0.5], 48)
    inputs = torch.tensor([[19.6, 26.3]], dtype=torch.float64), PULSE.clone()
    assert torch.autograd.gradcheck(
        lambda shifts, p: functional_call(layer, {"pulse": p}, (scan, shifts))[:2],
        [tensor.requires_grad_() for tensor in inputs],
        fast_mode=True,
    )


@pytest.mark.parametrize("barred", [False, True])
def test_torch_search_and_compiled_search_find_the_same_atoms(monkeypatch, barred):
    torch.manual_seed(0)
    pulse = torch.sin(torch.arange(-12, 13) * 0.8 + 0.4) * torch.hann_window(25, False)
    layer, scans = AdaptiveTransform(pulse, 6, (1, 1.2)).requires_grad_(False), torch.randn(20, 96)
    allowed = torch.rand(scans.shape) > 0.3 if barred else None
    compiled = layer(scans, allowed)
    monkeypatch.setattr(adaptive, "compiled_search", adaptive.torch_search)
    torch.testing.assert_close(layer(scans, allowed), compiled, atol=2e-3, rtol=2e-3)


def test_compositor_gradients_stay_finite_over_zero_samples():
    torch.manual_seed(0)
    layer, scans = EMCompositor([16, 8]), torch.randn(4, 2, 128)
    scans[:, 0, 60:], scans[0] = 0, 0
    layer(scans).square().sum().backward()
    assert all(weight.grad.isfinite().all() for weight in layer.parameters())
