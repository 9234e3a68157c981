"""What every preset shares: compositor, adaptive transform, and the two networks' contracts."""

from typing import Annotated, Literal, NamedTuple

import torch
from pydantic import Field
from torch import Tensor, nn

from gprnet.nn.adaptive import AdaptiveTransform, Atoms
from gprnet.nn.compositor import EMCompositor, moving_mean
from gprnet.processing.grid import SCAN_SAMPLES_PER_PERIOD, SamplingGrid
from gprnet.support.config import Section

CANDIDATES = 5


class Architecture(Section):
    """`features`, `regressor` and `hidden` belong to the classic preset, `width` to the default.

    `merge` is how several bands become one scan: by the EM mixture, or by their plain mean.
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
    """NN1's logits, with a last one for "unknown", and what NN2 needs of the scans.

    `upper` is a side result that only training reads.
    """

    logits: Tensor
    summary: Tensor
    detail: Tensor
    upper: Tensor


class Estimate(NamedTuple):
    """NN2's answer. Times are in samples after emission.

    `times` and `probabilities` are (scans, interfaces, CANDIDATES). `refractive_index` is that
    above each interface, `log_width` the half-width of its 90 % interval in log depth, and
    `visible` the probability that it shows at all. `emission` is in samples after the lead.
    """

    times: Tensor
    probabilities: Tensor
    refractive_index: Tensor
    log_width: Tensor
    visible: Tensor
    emission: Tensor
    air_time: Tensor


class ScanTargets(NamedTuple):
    """The truth about a batch, in the units of `Estimate`. Absent interfaces are NaN."""

    pattern: Tensor
    times: Tensor
    visible: Tensor
    refractive_index: Tensor
    depth_m: Tensor
    emission: Tensor
    air_time: Tensor
    offset_m: Tensor


class Hierarchy(nn.Module):
    """Scans -> [compositor] -> adaptive transform -> NN1 (`encode`) -> NN2 (`estimate`)."""

    def __init__(self, architecture: Architecture, sampling: SamplingGrid, pulse: Tensor) -> None:
        super().__init__()
        self.lead, self.samples = sampling.lead_samples, sampling.samples
        self.periods = [band.period_ns / sampling.sample_interval_ns for band in sampling.bands]
        uses_mixture = len(self.periods) > 1 and architecture.merge == "mixture"
        self.compositor = EMCompositor(self.periods) if uses_mixture else None
        self.transform = AdaptiveTransform(
            pulse, architecture.atoms, architecture.dilations, architecture.joint_steps
        )

    def forward(self, waves: Tensor, context: Tensor) -> tuple[Tensor, Estimate]:
        """NN1's logits, (scans, patterns + 1); and NN2's estimate under the likeliest pattern.

        `waves` are conditioned scans, (scans, bands, samples). `context` is (scans, 3), and tells
        the antennas' offset and whether there is a direct wave.
        """
        encoding = self.encode(waves, context)
        return encoding.logits, self.estimate(encoding, encoding.logits[:, :-1].argmax(1))

    def freeze(self) -> None:
        """Make it ready for fast prediction, and for nothing else."""
        self.eval().requires_grad_(False)

    def composite(self, waves: Tensor) -> Tensor:
        return self.compositor(waves) if self.compositor else waves.mean(1)

    def transform_input(self, waves: Tensor) -> Tensor:
        """The one scan for each position that the adaptive transform decomposes."""
        raise NotImplementedError

    def encode(self, waves: Tensor, context: Tensor, allowed: Tensor | None = None) -> Encoding:
        raise NotImplementedError

    def estimate(self, encoding: Encoding, pattern: Tensor) -> Estimate:
        raise NotImplementedError

    def decompose(self, waves: Tensor) -> Atoms:
        return self.transform(self.transform_input(waves))


def local_level(waves: Tensor, period: float = SCAN_SAMPLES_PER_PERIOD) -> Tensor:
    """Amplitude over a few periods. Dividing by it compensates any smooth gain (Sullivan 4.8)."""
    width = round(2 * period) | 1
    power = moving_mean(moving_mean(waves.square(), width), width)
    return torch.sqrt(power.clamp(min=0) + 1e-9)
