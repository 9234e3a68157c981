"""Sullivan's original networks: feature vectors, one hidden layer, and activation 3.2."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from gprnet.nn.hierarchy import CANDIDATES, Encoding, Estimate, TraceArchitecture, TraceNetwork
from gprnet.processing.grid import SamplingGrid
from gprnet.support.units import LIGHT_M_NS

FEATURES = 10
_RBF_CENTRES = 40
# Atoms below this fraction of the largest weight pass no shift to NN2.
_SHIFT_THRESHOLD = 0.05
# Centres start within the standardized inputs' spread.
_RBF_SCATTER = 0.7
_FOURIER_BINS = 20
# A layer of no thickness would have no gradient.
_MIN_THICKNESS_M = 1e-3
# The Haar levels at the pulse's scales, and the number of groups that a level is pooled into.
_WAVELET_LEVELS = (2, 3)
_WAVELET_GROUPS = 10


def _perceptron(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Build a one-hidden-layer network. Softsign is equation 3.2 with both constants at one."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.Softsign(), nn.Linear(hidden, outputs))


class RadialBasis(nn.Module):
    """Gaussian units with trained centres and widths, and a linear output."""

    def __init__(self, inputs: int, outputs: int) -> None:
        """Build a radial-basis network with random centres, for these input and output sizes."""
        super().__init__()
        self.centres = nn.Parameter(_RBF_SCATTER * torch.randn(_RBF_CENTRES, inputs))
        self.log_widths = nn.Parameter(torch.zeros(_RBF_CENTRES))
        self.output = nn.Linear(_RBF_CENTRES, outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Map features, (scans, inputs), through the Gaussian units to (scans, outputs)."""
        distance2 = (x[:, None] - self.centres).square().mean(2)
        return self.output(torch.exp(-distance2 * torch.exp(-2 * self.log_widths)))


def atom_features(weights: Tensor, shifts: Tensor, end: float) -> tuple[Tensor, Tensor]:
    """Return the input vectors of NN1 and NN2, from each scan's ten largest atoms.

    NN1 gets their weights, ordered by time and again by size (4.7). NN2 gets their sorted shifts,
    with `end` in place of a weak atom's (5.4.1).
    """
    largest = weights.abs().topk(FEATURES, 1).indices
    weights, shifts = weights.gather(1, largest), shifts.gather(1, largest)
    strong = weights.abs() >= _SHIFT_THRESHOLD * weights[:, :1].abs()
    by_time = weights.gather(1, shifts.argsort(1))
    return torch.cat([by_time, weights], 1), shifts.where(strong, end).sort(1).values


def fourier_features(scans: Tensor) -> Tensor:
    """Return each scan's Fourier magnitudes (4.3), averaged into twenty frequency bands."""
    magnitudes = torch.fft.rfft(scans).abs()
    return functional.adaptive_avg_pool1d(
        magnitudes[:, None, : scans.shape[1] // 3], _FOURIER_BINS
    )[:, 0]


def wavelet_features(scans: Tensor) -> Tensor:
    """Return twenty features per scan: mean Haar magnitudes at 2 scales and 10 times (4.4)."""
    groups = []
    for level in range(max(_WAVELET_LEVELS) + 1):
        scans, detail = scans[:, ::2] + scans[:, 1::2], scans[:, ::2] - scans[:, 1::2]
        if level in _WAVELET_LEVELS:
            pooled = functional.adaptive_avg_pool1d(detail.abs()[:, None], _WAVELET_GROUPS)
            groups.append(pooled[:, 0])
    return torch.cat(groups, 1)


class ClassicNetwork(TraceNetwork):
    """Sullivan's NN1 and NN2. NN2 predicts depths; times follow from mid-range velocities."""

    index: Tensor
    nn1_scaling: Tensor
    nn2_scaling: Tensor
    depth_scaling: Tensor

    def __init__(
        self,
        architecture: TraceArchitecture,
        sampling: SamplingGrid,
        pulse: Tensor,
        index_range: Tensor,
    ) -> None:
        """Build NN1 and one NN2 per pattern, with random weights.

        `index_range`, (patterns, interfaces, 2), bounds the refractive index above each interface.
        """
        super().__init__(architecture, sampling, pulse)
        self.requires_grad_(False)
        patterns, interfaces, _ = index_range.shape
        self.kind, self.interval_ns = architecture.features, sampling.sample_interval_ns
        inputs = FEATURES if self.kind == "atoms" else 2 * FEATURES
        self.nn1 = _perceptron(2 * FEATURES, architecture.hidden, patterns + 1)
        self.nn2 = nn.ModuleList(
            RadialBasis(inputs, interfaces)
            if architecture.regressor == "rbf"
            else _perceptron(inputs, architecture.hidden, interfaces)
            for _ in range(patterns)
        )
        self.register_buffer("index", index_range.mean(2))
        # These hold a mean and a standard deviation, measured on the training set.
        self.register_buffer("nn1_scaling", torch.ones(2, 2 * FEATURES))
        self.register_buffer("nn2_scaling", torch.ones(patterns, 2, inputs))
        self.register_buffer("depth_scaling", torch.ones(patterns, 2, interfaces))

    def transform_input(self, waves: Tensor) -> Tensor:
        """Return the scans to decompose into atoms: bands merged, with a gain linear in time.

        Without the gain, the direct wave would take every atom.
        """
        time = torch.arange(self.samples, device=waves.device) - self.lead
        scan = self.composite(waves) * time.clamp(min=1)
        return scan / (scan.abs().amax(1, keepdim=True) + 1e-20)

    def features(self, waves: Tensor, allowed: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the input vectors of NN1 and of NN2: atom, Fourier or wavelet features.

        `allowed` masks the samples at which atoms may be placed.
        """
        scans = self.transform_input(waves)
        if self.kind == "atoms":
            atoms = self.transform(scans, allowed)
            return atom_features(atoms.weights, atoms.shifts, self.samples)
        features = fourier_features(scans) if self.kind == "fourier" else wavelet_features(scans)
        return features, features

    def activations(self, features: Tensor) -> Tensor:
        """Return NN1's outputs, trained towards 1 for the true pattern and -1 for the others."""
        mean, std = self.nn1_scaling
        return functional.softsign(self.nn1((features - mean) / std))

    def deviations(self, features: Tensor, pattern: int) -> Tensor:
        """Return NN2's interface depths for one pattern, in standard deviations from the mean."""
        mean, std = self.nn2_scaling[pattern]
        return self.nn2[pattern]((features - mean) / std)

    def encode(self, waves: Tensor, context: Tensor, allowed: Tensor | None = None) -> Encoding:
        """Compute each scan's features, and run NN1 for its pattern logits. `context` is unused."""
        nn1_input, nn2_input = self.features(waves, allowed)
        logits = torch.log((1 + self.activations(nn1_input)) / 2)
        return Encoding(logits, nn2_input, logits[:, :0], logits[:, :0])

    def estimate(self, encoding: Encoding, pattern: Tensor) -> Estimate:
        """Run NN2 for each scan's `pattern`, and convert its depths to echo times."""
        z_scores = torch.stack(
            [self.deviations(encoding.summary, p) for p in range(len(self.nn2))], 1
        )
        mean, std = self.depth_scaling[pattern].unbind(1)
        depth_m = mean + std * z_scores[torch.arange(len(pattern)), pattern]
        thickness_m = depth_m.diff(dim=1, prepend=torch.zeros_like(depth_m[:, :1]))
        index = self.index[pattern]
        times = (
            2 * thickness_m.clamp(min=_MIN_THICKNESS_M) * index / LIGHT_M_NS / self.interval_ns
        ).cumsum(1)
        one_hot = functional.pad(torch.ones_like(times)[..., None], (0, CANDIDATES - 1))
        zero = torch.zeros_like(times[:, 0])
        visible = (times < self.samples - self.lead).float()
        return Estimate(
            times[..., None].expand_as(one_hot), one_hot, index, std / mean, visible, zero, zero
        )
