"""The losses of the one-trace networks."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gprnet.models.trace.model import TraceModel
from gprnet.nn.classic import ClassicNetwork
from gprnet.nn.hierarchy import Estimate, ScanTargets
from gprnet.nn.limits import LAST_BIN_MARGIN
from gprnet.nn.trace_unet import BIN_SAMPLES, TraceUNet
from gprnet.training.masks import masked_mean
from gprnet.training.measures import COVERAGE
from gprnet.training.trace.examples import ScanBatch

# These weights are relative to the loss of the echo's bin.
_FINE_TIME_WEIGHT = 0.4
_UPPER_SURFACE_WEIGHT = 0.1
_PATTERN_WEIGHT = 1.5
_SURFACE_WEIGHT = 0.25
_VELOCITY_WEIGHT = 10
# In squared samples. It smooths the absolute error at zero.
_SMOOTHING = 0.01
# These keep logarithms finite.
_MIN_DEPTH_M, _MIN_ERROR = 1e-4, 1e-4


def likeliest_depths_m(model: TraceModel, estimate: Estimate, targets: ScanTargets) -> Tensor:
    """Return every scan's depths from its likeliest echo times, without tracking."""
    parts = estimate.times[..., 0], estimate.refractive_index, estimate.air_time, targets.offset_m
    depth_m = model.depths_m(*(part.detach().cpu().numpy() for part in parts))
    return torch.from_numpy(np.maximum(depth_m, _MIN_DEPTH_M)).to(targets.depth_m)


def _bin_loss(centres: Tensor, logits: Tensor, arrival: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the cross-entropy of the time bins' `logits` against the true `arrival` times.

    Also return the two bins around each arrival, and their interpolation weights.
    """
    position = (arrival[..., None] - centres[0]) / BIN_SAMPLES
    position = position.clamp(0, len(centres) - LAST_BIN_MARGIN)
    bins = position.long() + torch.arange(2, device=arrival.device)
    weight = 1 - (position - bins).abs()
    return -(weight * logits.log_softmax(2).gather(2, bins)).sum(2), bins, weight


def _unet_losses(model: TraceModel, examples: ScanBatch) -> dict[str, Tensor]:
    """Run a `TraceUNet` on a batch, and return the weighted terms of its loss by name."""
    network, targets = model.network, examples.targets
    assert isinstance(network, TraceUNet)
    encoding = network.encode(examples.waves, examples.context)
    last = len(network.index_range) - 1
    known = targets.pattern <= last
    heads = network.heads(encoding, targets.pattern.clamp(max=last))
    exists = known[:, None] & targets.times.isfinite()
    visible = exists & targets.visible
    arrival = targets.times.nan_to_num() + targets.emission[:, None]
    centres = network.bin_centres(heads.bin_logits)
    nll, bins, weight = _bin_loss(centres, heads.bin_logits, arrival)
    miss = heads.bin_times.gather(2, bins) - arrival[..., None]
    echo = masked_mean(
        nll + _FINE_TIME_WEIGHT * (weight * (miss.square() + _SMOOTHING).sqrt()).sum(2), visible
    )
    true_surface = targets.emission + targets.air_time
    if network.upper:
        nll = _bin_loss(centres, encoding.upper[..., :-1], arrival[:, : network.upper])[0]
        surface = (encoding.upper[:, 0, -1] - true_surface).abs()
        echo = (
            echo
            + 0.5 * masked_mean(nll, visible[:, : network.upper])
            + _UPPER_SURFACE_WEIGHT * masked_mean(surface, known)
        )

    depth_m = targets.depth_m.nan_to_num(1.0)
    thickness_m = depth_m.diff(dim=1, prepend=torch.zeros_like(depth_m[:, :1])) * exists
    stretched_m = (thickness_m * targets.refractive_index / heads.refractive_index).cumsum(1)
    velocity = (heads.refractive_index / targets.refractive_index).log().abs() + (
        stretched_m / depth_m - 1
    ).abs()
    with torch.no_grad():
        predicted_m = likeliest_depths_m(model, network.decode_heads(heads, 1), targets)
    # A quantile loss is robust to the rare pick on a wrong echo.
    excess = ((predicted_m / depth_m).log().abs() + _MIN_ERROR).log() - heads.log_log_width
    surface = (heads.surface - true_surface).abs()
    visibility = functional.binary_cross_entropy_with_logits(
        heads.visible_logit, visible.float(), reduction="none"
    )
    return {
        "pattern": _PATTERN_WEIGHT * functional.cross_entropy(encoding.logits, targets.pattern),
        "echo": echo,
        "velocity": _VELOCITY_WEIGHT * masked_mean(velocity, visible),
        "interval": 0.5 * masked_mean(excess * (COVERAGE - (excess < 0).float()), visible),
        "surface": _SURFACE_WEIGHT
        * masked_mean(surface + 0.5 * (heads.air_time - targets.air_time).abs(), known),
        "visible": masked_mean(visibility, exists),
    }


def classic_losses(
    network: ClassicNetwork, nn1_input: Tensor, nn2_input: Tensor, pattern: Tensor, depth_m: Tensor
) -> dict[str, Tensor]:
    """Return the classic network's squared errors (Sullivan 3.4), as `pattern` and `depth`.

    NN1's targets are 1 for the true pattern and -1 otherwise. NN2's are standardized depths.
    """
    activations = network.activations(nn1_input)
    target = 2 * functional.one_hot(pattern, activations.shape[1]) - 1
    depth = activations.new_zeros(())
    for number in set(pattern.tolist()) - {len(network.nn2)}:
        rows, (mean, std) = pattern == number, network.depth_scaling[number]
        deviation = (depth_m[rows] - mean) / std
        miss = network.deviations(nn2_input[rows], number) - deviation.nan_to_num()
        depth = depth + (miss.square() * deviation.isfinite()).sum()
    errors = {"pattern": (activations - target).square().sum(), "depth": depth}
    return {name: error / (2 * len(pattern)) for name, error in errors.items()}


def trace_losses(model: TraceModel, examples: ScanBatch) -> dict[str, Tensor]:
    """Run either kind of one-trace network on a batch, and return its loss terms by name."""
    network, targets = model.network, examples.targets
    if isinstance(network, ClassicNetwork):
        features = network.features(examples.waves)
        return classic_losses(network, *features, targets.pattern, targets.depth_m)
    return _unet_losses(model, examples)
