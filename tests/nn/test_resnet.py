"""The ResNet encoder, and its initialization from a pretrained image model."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from safetensors.torch import save_file
from torch import nn
from torch.nn import functional

from gprnet.nn.muon import Muon
from gprnet.nn.section.resnet import ResNetEncoder

PRETRAINED = Path(__file__).parents[2] / "train/pretrained.py"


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


@pytest.fixture
def pretrained_weights(encoder, tmp_path, monkeypatch):
    """Random weights in the published layout, in place of the download."""
    stored = {}
    for name, layer in encoder.named_modules():
        if isinstance(layer, nn.Conv2d) and name.startswith(("conv1", "layer")):
            conv, norm = name, name.replace("conv", "bn")
            conv, norm = (f"{name}.0", f"{name}.1") if "down" in name else (conv, norm)
            weight = torch.randn(layer.weight.shape)
            stored[f"{conv}.weight"] = weight[:, :3].contiguous() if name == "conv1" else weight
            for part in ("running_mean", "running_var", "weight", "bias"):
                stored[f"{norm}.{part}"] = 0.5 + torch.rand(len(weight))
    save_file(stored, path := tmp_path / "model.safetensors")
    hub = SimpleNamespace(hf_hub_download=lambda *_: path)
    monkeypatch.setitem(sys.modules, "huggingface_hub", hub)
    return stored


def test_batch_normalization_is_folded_in_exactly(encoder, pretrained_weights):
    names, image = set(encoder.state_dict()), torch.randn(1, 64, 5, 5)
    with runpy.run_path(str(PRETRAINED))["from_imagenet"](encoder):
        pass
    norm = [pretrained_weights[f"layer1.0.bn1.{part}"] for part in ("running_mean", "running_var")]
    norm += [pretrained_weights[f"layer1.0.bn1.{part}"] for part in ("weight", "bias")]
    convolved = functional.conv2d(image, pretrained_weights["layer1.0.conv1.weight"], padding=1)
    expected = functional.batch_norm(convolved, *norm)
    torch.testing.assert_close(encoder.layer1[0].conv1(image), expected, atol=1e-3, rtol=0)
    assert set(encoder.state_dict()) == names


def test_weight_decay_pulls_towards_the_pretrained_weights(encoder, pretrained_weights):
    with runpy.run_path(str(PRETRAINED))["from_imagenet"](encoder):
        start, change = (
            encoder.conv1.weight.detach(),
            encoder.conv1.parametrizations.weight.original,
        )
        change.data += 1
        change.grad, difference = torch.zeros_like(change), encoder.conv1.weight.detach() - start
        Muon(encoder, lr=1, decay=0.5).step()
    torch.testing.assert_close(encoder.conv1.weight.detach(), start + difference / 2)
