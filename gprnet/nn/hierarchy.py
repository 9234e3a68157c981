"""The base class of the one-trace networks, with their architecture, outputs and labels."""

from typing import Annotated, Literal, NamedTuple

import torch
from pydantic import Field
from torch import Tensor, nn

from gprnet.nn.adaptive import AdaptiveTransform, Atoms
from gprnet.nn.compositor import EMCompositor, moving_mean
from gprnet.processing.grid import SCAN_SAMPLES_PER_PERIOD, SamplingGrid
from gprnet.support.config import ConfigModel

CANDIDATES = 5


class TraceArchitecture(ConfigModel):
    """A one-trace network's options. `merge` combines bands by the EM mixture or their mean.

    `features`, `regressor` and `hidden` apply to the classic preset, and `width` to the U-Net.
    """

    preset: Literal["default", "classic"] = "default"
    atoms: int = Field(default=12, ge=10, le=64)
    dilations: tuple[Annotated[float, Field(ge=0.5, le=2)], ...] = Field(
        default=(1.0,), min_length=1, max_length=8
    )
    joint_steps: int = Field(default=0, ge=0, le=50)
    width: int = Field(default=32, ge=10, le=256)
    features: Literal["atoms", "fourier", "wavelet"] = "atoms"
    regressor: Literal["mlp", "rbf"] = "mlp"
    hidden: int = Field(default=10, ge=1, le=1000)
    merge: Literal["mixture", "mean"] = "mixture"


class Encoding(NamedTuple):
    """NN1's logits (the last is "unknown") and NN2's input. Only training uses `upper`."""

    logits: Tensor
    summary: Tensor
    detail: Tensor
    upper: Tensor


class Estimate(NamedTuple):
    """NN2's prediction, with times in samples after emission.

    `times` and `probabilities` are (scans, interfaces, CANDIDATES). `refractive_index` is that
    above the interface, `log_width` the half-width of its 90 % interval in log depth, and
    `visible` the probability that it has a visible echo. `emission` is in samples after the lead.
    """

    times: Tensor
    probabilities: Tensor
    refractive_index: Tensor
    log_width: Tensor
    visible: Tensor
    emission: Tensor
    air_time: Tensor


class ScanTargets(NamedTuple):
    """The labels of a batch of scans, in the units of `Estimate`. Absent interfaces are NaN."""

    pattern: Tensor
    times: Tensor
    visible: Tensor
    refractive_index: Tensor
    depth_m: Tensor
    emission: Tensor
    air_time: Tensor
    offset_m: Tensor


class TraceNetwork(nn.Module):
    """A one-trace network: compositor, adaptive transform, NN1 (`encode`), NN2 (`estimate`)."""

    def __init__(
        self, architecture: TraceArchitecture, sampling: SamplingGrid, pulse: Tensor
    ) -> None:
        """Build the band compositor, if needed, and an adaptive transform starting from `pulse`."""
        super().__init__()
        self.lead, self.samples = sampling.lead_samples, sampling.samples
        self.periods = [band.period_ns / sampling.sample_interval_ns for band in sampling.bands]
        uses_mixture = len(self.periods) > 1 and architecture.merge == "mixture"
        self.compositor = EMCompositor(self.periods) if uses_mixture else None
        self.transform = AdaptiveTransform(
            pulse, architecture.atoms, architecture.dilations, architecture.joint_steps
        )

    def forward(self, waves: Tensor, context: Tensor) -> tuple[Tensor, Estimate]:
        """Return NN1's logits, (scans, patterns + 1), and NN2's estimate for the best pattern.

        `waves` are conditioned scans, (scans, bands, samples). `context`, (scans, 3), encodes the
        antenna offset and whether there is a direct wave.
        """
        encoding = self.encode(waves, context)
        return encoding.logits, self.estimate(encoding, encoding.logits[:, :-1].argmax(1))

    def freeze(self) -> None:
        """Prepare the network for fast prediction. It should not be trained or saved after this."""
        self.eval().requires_grad_(False)

    def composite(self, waves: Tensor) -> Tensor:
        """Merge the bands of (scans, bands, samples) into (scans, samples), by EM or their mean."""
        return self.compositor(waves) if self.compositor else waves.mean(1)

    def transform_input(self, waves: Tensor) -> Tensor:
        """Return the scans that the adaptive transform decomposes, one per position."""
        raise NotImplementedError

    def encode(self, waves: Tensor, context: Tensor, allowed: Tensor | None = None) -> Encoding:
        """Run the encoder and NN1. `allowed` masks the samples at which atoms may be placed."""
        raise NotImplementedError

    def estimate(self, encoding: Encoding, pattern: Tensor) -> Estimate:
        """Run NN2 to predict every scan's interfaces under the given pattern."""
        raise NotImplementedError

    def decompose(self, waves: Tensor) -> Atoms:
        """Return the atoms (shifted copies of the pulse) that approximate each scan."""
        return self.transform(self.transform_input(waves))


def local_level(waves: Tensor, period: float = SCAN_SAMPLES_PER_PERIOD) -> Tensor:
    """Return the RMS amplitude over a few periods, to divide out smooth gain (Sullivan 4.8)."""
    width = round(2 * period) | 1
    power = moving_mean(moving_mean(waves.square(), width), width)
    return torch.sqrt(power.clamp(min=0) + 1e-9)
