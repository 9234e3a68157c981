"""The trace branch, the gate, and patterns that share their interfaces."""

import numpy as np
import pytest
import torch

from gprnet.nn import EMCompositor, SectionNetwork
from gprnet.nn.section import trace_branch
from gprnet.nn.section.inputs import bin_periods, make_queries
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import scale_site
from gprnet.simulation.pulses import ricker
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.site import load_site
from gprnet.training import section_losses
from gprnet.training.section.examples import make_sections
from gprnet.training.section.lines import LineSource
from gprnet.training.section.scans import draw_scans

FAIRBANKS, ACQUISITION = scale_site(load_site("fairbanks"), 10), Acquisition(0.3, 0.25, True)


@pytest.fixture
def network():
    torch.manual_seed(0)
    return SectionNetwork(8, trace_width=8, shares=True)


def test_every_weight_and_the_transform_pulse_get_a_gradient(network):
    rng, source = RandomDraws(3), LineSource(site=FAIRBANKS, window=40)
    sections = make_sections([source.draw(24, 40, rng) for _ in range(3)], 24, 40, rng).sections
    for batch in (sections, draw_scans(32, rng)):
        losses = section_losses(network(batch.waves, batch.queries), batch.queries, batch.targets)
        sum(losses.values()).backward()
    unused = [
        name
        for name, weight in network.named_parameters()
        if weight.grad is None or not weight.grad.any()
    ]
    assert unused == [] and network.trace.transform.pulse.grad.isfinite().all()


def test_gradients_through_the_gate_match_finite_differences(network):
    network, waves = network.double(), torch.randn(1, 12, 48, dtype=torch.float64)
    queries = make_queries([scale_site(load_site("dune"), 5)], [ACQUISITION], 48)
    queries = type(queries)(*(x.double() if x.is_floating_point() else x for x in queries))
    for name, part in (("gate.0.bias", "echo"), ("trace.nn2.velocity.0.bias", "permittivity")):

        def forward(weight, name=name, part=part):
            return getattr(
                torch.func.functional_call(network, {name: weight}, (waves, queries)), part
            )

        weight = network.get_parameter(name).detach().requires_grad_()
        assert torch.autograd.grad(forward(weight).sum(), weight)[0].any()
        assert torch.autograd.gradcheck(forward, weight, fast_mode=True)


def test_gradients_reach_the_compositor_through_the_trace_branch(network):
    bands, compositor = torch.randn(16, 2, 48) * torch.logspace(0, -3, 48), EMCompositor([6, 3])
    queries = make_queries([scale_site(load_site("dune"), 5)], [ACQUISITION], 48)
    output = network(bands.mean(1)[None], queries, composite=compositor(bands)[None])
    output.permittivity.sum().backward()
    assert compositor.log_gains.grad.isfinite().all() and compositor.log_gains.grad.all()


def test_trace_branch_output_is_interpolated_linearly_between_its_scans(network):
    waves, queries = torch.randn(1, 32, 48), make_queries([FAIRBANKS], [ACQUISITION], 48)
    network.gate_weights = lambda *_: torch.ones(1, 32, 4)
    with torch.no_grad():
        branch_output = network.trace(waves.unflatten(1, (4, 8))[:, :, 2:6].mean(2), queries).output
        emission = network(waves, queries).emission[0]
    expected = np.interp(np.arange(32), 3.5 + 8 * np.arange(4), branch_output.emission[0])
    np.testing.assert_allclose(emission, expected, atol=1e-6)


def test_interface_shared_by_patterns_is_predicted_once(network):
    batch_sizes = []
    network.nn2.register_forward_hook(lambda _, inputs, __: batch_sizes.append(len(inputs[-1])))
    output = network(
        torch.randn(1, 4, 248), make_queries([FAIRBANKS], [ACQUISITION], 248), quick=True
    )
    assert batch_sizes == [2, 2, 2, 4, 2]
    torch.testing.assert_close(output.echo[0, :2], output.echo[3, :2])
    assert not torch.allclose(output.echo[0, 0], output.echo[4, 0])


def test_a_deep_echo_is_left_when_the_multiples_are_subtracted():
    time = np.arange(248) / 4 - 2
    bounces = sum(0.5**n * ricker(time - 7 * n, 1000) / (7 * n) ** 0.5 for n in range(1, 9))
    scan = torch.tensor(ricker(time, 1000) + bounces + 0.002 * ricker(time - 38.5, 1000))[
        None
    ].float()
    echoes = torch.zeros(1, 124)
    echoes[0, np.abs(bin_periods(124) - 7).argmin()] = 1
    zero = torch.zeros(1, 1)
    residual, whole = trace_branch._remove_multiples(scan, zero, echoes, zero)[0][0, :, :2].T
    late = bin_periods(124) > 24
    assert bin_periods(124)[late][whole[late].argmax()] == pytest.approx(28, abs=0.5)
    assert bin_periods(124)[late][residual[late].argmax()] == pytest.approx(38.5, abs=0.5)


@pytest.mark.parametrize("composite_fraction", [0, 1])
def test_single_scan_labels_lie_on_the_echoes(composite_fraction):
    profile = np.zeros(13)
    for batch in (draw_scans(32, RandomDraws(seed), composite_fraction) for seed in range(6)):
        envelope, time = (
            trace_branch.envelope(batch.waves[:, 0]).numpy(),
            batch.targets.time[:, 0].numpy(),
        )
        scan, k = np.nonzero((time > 4) & (time < envelope.shape[1] / 4 - 5))
        windows = envelope[
            scan[:, None], np.rint(4 * time[scan, k] + 8).astype(int)[:, None] + np.arange(-6, 7)
        ]
        profile += (windows / (windows.max(1, keepdims=True) + 1e-20)).sum(0)
    assert abs(profile.argmax() - 6) <= 1
