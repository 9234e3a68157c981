"""The ResNet encoder."""

import pytest
import torch

from gprnet.nn.section.resnet import ResNetEncoder


@pytest.fixture
def encoder():
    torch.manual_seed(0)
    return ResNetEncoder(8)


def inputs(columns, samples):
    return torch.randn(2, 6, columns, samples), torch.randn(2, samples // 2, 21)


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize(("columns", "samples"), [(2, 16), (18, 44), (50, 68)])
def test_output_has_one_vector_per_column_pair_and_time_bin(encoder, columns, samples, quick):
    assert encoder(*inputs(columns, samples), quick).shape == (2, columns // 2, samples // 2, 8)


def test_gradients_match_finite_differences(encoder):
    encoder, tensors = encoder.double(), tuple(tensor.double() for tensor in inputs(6, 16))
    bias = encoder.conv1.bias.detach().requires_grad_()

    def forward(trial_bias):
        return torch.func.functional_call(encoder, {"conv1.bias": trial_bias}, tensors)

    assert torch.autograd.gradcheck(forward, bias, fast_mode=True)


def test_quick_mode_skips_the_last_block_of_each_level(encoder):
    encoder(*inputs(18, 44), quick=True).sum().backward()
    unused = {name for name, weight in encoder.named_parameters() if weight.grad is None}
    blocks = {".".join(name.split(".")[:2]) for name in unused}
    assert blocks == {"layer1.1", "layer2.1", "attention.2", "up.0"}
