"""Sullivan's adaptive transform (4.5), which models a scan as a few shifted copies of a pulse."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from gprnet.errors import GprnetError
from gprnet.nn import pursuit
from gprnet.nn.pursuit import PULSE_REACH

# The ridge term, as a fraction of the normal equations' diagonal.
_RIDGE = 1e-4
# Levenberg-Marquardt damping, and its factors after a successful and a failed step.
_INITIAL_DAMPING = 1e-2
_DAMPING_FACTORS = 0.3, 5.0
# The step of a central difference, in samples.
_SLOPE_STEP = 0.05
# FFTs are padded to a multiple of this length for speed.
_FFT_BLOCK = 64


class Atoms(NamedTuple):
    """The copies of one pulse that approximate each scan. Every array is (scans, atoms).

    Attributes:
        weights: The signed amplitudes, as multiples of the pulse.
        shifts: The positions of the pulse's middle sample, in samples.
        dilations: Indices into the transform's `dilations`.

    Examples:
        >>> atoms = Atoms(torch.tensor([[2.0]]), torch.tensor([[3.0]]), torch.tensor([[0]]))
        >>> scan = AdaptiveTransform(torch.tensor([-0.5, 1, -0.5])).reconstruct(atoms, samples=6)
        >>> scan.round().int().tolist()
        [[0, 0, -1, 2, -1, 0]]
    """

    weights: Tensor
    shifts: Tensor
    dilations: Tensor


def cubic_kernel(distance: Tensor) -> Tensor:
    """Evaluate Keys' cubic interpolation kernel at distances in samples."""
    d = distance.abs().clamp(max=2)
    return torch.where(d < 1, (1.5 * d - 2.5) * d * d + 1, ((-0.5 * d + 2.5) * d - 4) * d + 2)


def _tap_offsets(like: Tensor) -> Tensor:
    """Return the sample offsets, -2 to 2, of the interpolation kernel, on `like`'s device."""
    return torch.arange(-PULSE_REACH, PULSE_REACH + 1, device=like.device)


def correlate(signals: Tensor, kernels: Tensor) -> Tensor:
    """Correlate signals with centred kernels of odd length, broadcasting over leading axes."""
    samples, half = signals.shape[-1], kernels.shape[-1] // 2
    size = _FFT_BLOCK * ((samples + 2 * half) // _FFT_BLOCK + 1)
    product = torch.fft.rfft(signals, size) * torch.fft.rfft(kernels.flip(-1), size)
    return torch.fft.irfft(product, size)[..., half : half + samples]


class AdaptiveTransform(nn.Module):
    """Decomposes scans into copies of a trainable pulse (Sullivan 4.5).

    The model is `scan(t) = sum(weight * pulse((t - shift) / dilation))` over the atoms. Sullivan's
    algorithm 1 repeatedly subtracts the best-matching copy from the scan.

    Args:
        pulse: The waveform, with an odd number of samples. Its middle marks an atom's shift.
        atoms: The number of copies per scan.
        dilations: The factors by which the pulse may be stretched in time (equation 4.2).
        joint_steps: Iterations of algorithm 2, which then fits all weights and shifts jointly.

    Examples:
        >>> scan = torch.zeros(1, 32)
        >>> scan[0, 9:12] = torch.tensor([-1.0, 2.0, -1.0])
        >>> atoms = AdaptiveTransform(torch.tensor([-0.5, 1, -0.5]), atoms=1)(scan)
        >>> round(atoms.weights.item(), 3), round(atoms.shifts.item(), 3)
        (2.0, 10.0)
    """

    def __init__(
        self,
        pulse: Tensor,
        atoms: int = 10,
        dilations: Sequence[float] = (1.0,),
        joint_steps: int = 0,
    ) -> None:
        super().__init__()
        if pulse.ndim != 1 or len(pulse) % 2 == 0:
            raise ValueError("the pulse needs one axis with an odd number of samples")
        self.pulse = nn.Parameter(pulse.detach().clone())
        self.atoms, self.dilations, self.joint_steps = atoms, tuple(dilations), joint_steps

    def dictionary(self) -> Tensor:
        """Return the pulse at every dilation, (dilations, taps)."""
        half = len(self.pulse) // 2
        reach = round(half * max(self.dilations))
        taps, dilated_taps = (torch.arange(-n, n + 1).to(self.pulse) for n in (half, reach))
        scale = self.pulse.new_tensor(self.dilations)[:, None, None]
        return cubic_kernel(dilated_taps[:, None] / scale - taps) @ self.pulse

    def forward(self, scans: Tensor, allowed: Tensor | None = None) -> Atoms:
        """Return the atoms of every scan, strongest first.

        Args:
            scans: The waveforms, (scans, samples).
            allowed: A mask of the same shape that is true where an atom may be placed.

        Raises:
            GprnetError: If `scans` or `allowed` has another shape.
        """
        if scans.ndim != 2 or (allowed is not None and allowed.shape != scans.shape):
            shapes = " and ".join(str(tuple(t.shape)) for t in (scans, allowed) if t is not None)
            raise GprnetError(
                f"the scans, and any mask, must be (scans, samples), not {shapes}; join further "
                "axes with flatten(0, -2)"
            )
        dictionary = self.dictionary()
        norms = dictionary.norm(dim=1)
        pulses = dictionary / norms[:, None]
        padding = pulses.shape[1] // 2 + 2 * PULSE_REACH
        gram = correlate(functional.pad(pulses, (padding, padding))[:, None], pulses[None])
        search = compiled_search if scans.device.type == "cpu" else torch_search
        weights, lags, fractions, pulse_ids = search(scans, pulses, gram, self.atoms, allowed)
        pulse_ids = pulse_ids.long()
        if scans.dtype != torch.float32 or gram.requires_grad or scans.requires_grad:
            weights, fractions = _replay_search(scans, pulses, gram, lags.long(), pulse_ids)
        atoms = Atoms(weights / norms[pulse_ids], lags + fractions, pulse_ids)
        return self._fit_jointly(scans, atoms) if self.joint_steps else atoms

    def spikes(self, atoms: Atoms, samples: int) -> Tensor:
        """Return atoms as band-limited impulses, (scans, dilations, samples + 2 PULSE_REACH)."""
        near = atoms.shifts.detach().round().long().clamp(0, samples - 1)[..., None]
        near = near + _tap_offsets(near)
        values = atoms.weights[..., None] * cubic_kernel(atoms.shifts[..., None] - near)
        width = samples + 2 * PULSE_REACH
        index = near + PULSE_REACH + atoms.dilations[..., None] * width
        zeros = values.new_zeros(*values.shape[:-2], len(self.dilations) * width)
        spikes = zeros.scatter_add(-1, index.flatten(-2), values.flatten(-2))
        return spikes.unflatten(-1, (-1, width))

    def reconstruct(self, atoms: Atoms, samples: int) -> Tensor:
        """Return the sum of the atoms as waveforms, (scans, samples).

        Args:
            atoms: The result of `forward` or `refine`.
            samples: The number of samples in a scan.
        """
        echoes = correlate(self.spikes(atoms, samples), self.dictionary().flip(-1))
        return echoes.sum(-2)[..., PULSE_REACH:-PULSE_REACH]

    def runner_up_mask(self, atoms: Atoms, samples: int, suspect: Tensor) -> Tensor:
        """Return a (scans, samples) mask that is false within a sample of any `suspect` atom.

        Passed to `forward` as `allowed`, it makes the search take the next best matches (5.3.7).
        """
        near = atoms.shifts.round().long()[..., None] + torch.arange(-1, 2, device=suspect.device)
        blocked = torch.where(suspect[..., None], near.clamp(0, samples - 1), samples).flatten(1)
        return suspect.new_ones(len(suspect), samples + 1).scatter(1, blocked, False)[:, :samples]

    def refine(self, scans: Tensor, shifts: Tensor, taper: Tensor | float = 1.0) -> Atoms:
        """Fit atoms jointly from starting shifts, with `joint_steps` iterations of algorithm 2.

        Gradients flow to the pulse, the scans and the shifts.

        Args:
            scans: The waveforms, (scans, samples).
            shifts: The atoms' starting positions in samples, (scans, atoms).
            taper: A weight for every sample's misfit, (samples,).
        """
        pulse_ids = torch.zeros_like(shifts, dtype=torch.long)
        shapes = self._unit_atoms(shifts, pulse_ids, scans.shape[-1]) * taper
        normal = shapes @ shapes.mT
        # Two atoms may start on the same sample, which makes the equations singular.
        ridge = _RIDGE * normal.diagonal(dim1=-2, dim2=-1).diag_embed()
        weights = torch.linalg.solve(normal + ridge, shapes @ (scans * taper)[..., None])[..., 0]
        return self._fit_jointly(scans, Atoms(weights, shifts, pulse_ids), taper)

    def _unit_atoms(self, shifts: Tensor, ids: Tensor, samples: int) -> Tensor:
        """Return every atom's waveform at a weight of one, (..., scans, atoms, samples)."""
        shift, index = (part.movedim(-1, 0)[..., None] for part in (shifts, ids.expand_as(shifts)))
        return self.reconstruct(Atoms(torch.ones_like(shift), shift, index), samples).movedim(0, -2)

    def _fit_jointly(self, scans: Tensor, atoms: Atoms, taper: Tensor | float = 1.0) -> Atoms:
        """Refine weights and shifts (equation 4.6) by Levenberg-Marquardt, rejecting bad steps."""
        samples, count = scans.shape[-1], atoms.shifts.shape[-1]

        def misfit(weights: Tensor, shifts: Tensor) -> Tensor:
            """Return the tapered difference between the scans and the sum of these atoms."""
            rebuilt = self.reconstruct(Atoms(weights, shifts, atoms.dilations), samples)
            return (scans - rebuilt) * taper

        weights, shifts = atoms.weights, atoms.shifts
        residual = misfit(weights, shifts)
        damping = torch.full_like(residual[..., :1], _INITIAL_DAMPING)
        for _ in range(self.joint_steps):
            around = torch.stack([shifts - _SLOPE_STEP, shifts, shifts + _SLOPE_STEP])
            early, shapes, late = self._unit_atoms(around, atoms.dilations, samples) * taper
            slopes = (late - early) * weights[..., None] / (2 * _SLOPE_STEP)
            jacobian = torch.cat([shapes, slopes], -2)
            normal = jacobian @ jacobian.mT
            diagonal = normal.diagonal(dim1=-2, dim2=-1)
            ridge = damping * diagonal + 1e-7 * diagonal.amax(-1, keepdim=True)
            step = torch.linalg.solve(normal + ridge.diag_embed(), jacobian @ residual[..., None])
            new_weights = weights + step[..., :count, 0]
            new_shifts = (shifts + step[..., count:, 0].clamp(-2, 2)).clamp(0, samples - 1)
            new_residual = misfit(new_weights, new_shifts)
            better = (new_residual.square().sum(-1) < residual.square().sum(-1))[..., None]
            weights, shifts = new_weights.where(better, weights), new_shifts.where(better, shifts)
            residual = new_residual.where(better, residual)
            damping = damping * torch.where(better, *_DAMPING_FACTORS)
        return Atoms(weights, shifts, atoms.dilations)


def compiled_search(
    scans: Tensor, pulses: Tensor, gram: Tensor, atoms: int, allowed: Tensor | None
) -> Tensor:
    """Find each scan's atoms greedily on the CPU: `pursuit.search`, with tensors for arrays."""
    waves, kernels, overlaps = (part.detach().float().numpy() for part in (scans, pulses, gram))
    mask = None if allowed is None else allowed.contiguous().numpy()
    return torch.from_numpy(pursuit.search(waves, kernels, overlaps, atoms, mask)).to(scans)


@torch.no_grad()
def torch_search(
    scans: Tensor, pulses: Tensor, gram: Tensor, atoms: int, allowed: Tensor | None
) -> Tensor:
    """Find each scan's atoms greedily, with the arguments and result of `pursuit.search`.

    It uses only tensor operations, so that a GPU never waits for the CPU.
    """
    samples, half, taps = scans.shape[1], gram.shape[-1] // 2, _tap_offsets(scans).long()
    margin, rows = half + PULSE_REACH, torch.arange(len(scans), device=scans.device)
    correlation = correlate(functional.pad(scans, (PULSE_REACH, PULSE_REACH))[:, None], pulses)
    correlation = functional.pad(correlation, (half, half))
    # The overlaps of an atom at each of the five samples that it is blended from.
    shifted = (
        functional.pad(gram, (2 * PULSE_REACH, 2 * PULSE_REACH)).unfold(-1, len(taps), 1).flip(-1)
    )
    offsets, results = torch.arange(2 * margin + 1, device=scans.device), []
    for _ in range(atoms):
        magnitude = correlation[..., margin:-margin].abs()
        best = (magnitude if allowed is None else magnitude * allowed[:, None]).flatten(1).argmax(1)
        pulse_id, lag = best // samples, best % samples
        near = correlation[rows[:, None], pulse_id[:, None], lag[:, None] + margin + taps]
        fraction = _parabola_peak(near)
        blend = cubic_kernel(fraction[:, None] - taps)
        effect = (shifted[pulse_id] @ blend[:, None, :, None])[..., 0]
        energy = (blend * effect[rows[:, None], pulse_id[:, None], margin + taps]).sum(1)
        weight = (blend * near).sum(1) / energy
        index = (lag[:, None] + offsets)[:, None].expand_as(effect)
        correlation.scatter_add_(2, index, -weight[:, None, None] * effect)
        results.append(torch.stack([weight, lag, fraction, pulse_id]))
    return torch.stack(results, 2)


def _parabola_peak(near: Tensor) -> Tensor:
    """Return the peak offset, in samples, of a parabola through the middle three of five values."""
    _, before, peak, after, _ = near.unbind(1)
    bend = (before - 2 * peak + after) * peak
    vertex = 0.5 * (before - after) * peak / bend.clamp(max=-1e-12)
    return (vertex * (bend < 0)).clamp(-0.5, 0.5)


def _replay_search(
    scans: Tensor, pulses: Tensor, gram: Tensor, lags: Tensor, pulse_ids: Tensor
) -> tuple[Tensor, Tensor]:
    """Recompute the atoms' weights and sub-sample shifts, (scans, atoms), with gradients.

    The greedy search has no gradients. `lags` and `pulse_ids` are the positions and pulses it
    chose.
    """
    taps, middle = _tap_offsets(lags), gram.shape[-1] // 2
    correlation = correlate(functional.pad(scans, (PULSE_REACH, PULSE_REACH))[:, None], pulses)
    index = lags[..., None] + taps + PULSE_REACH + pulse_ids[..., None] * correlation.shape[-1]
    local = correlation.flatten(1).gather(1, index.flatten(1)).view_as(index)
    # overlap[scan, a, b, i, j]: atom b at its tap i, correlated with atom a at its tap j.
    between_taps = torch.arange(-2 * PULSE_REACH, 2 * PULSE_REACH + 1, device=lags.device)
    separation = (lags[:, None] - lags[..., None])[..., None] + between_taps
    pair = (pulse_ids[..., None] * len(pulses) + pulse_ids[:, None])[..., None] * gram.shape[-1]
    nearby = gram.take(pair + (separation + middle).clamp(0, 2 * middle))
    weights, fractions = [], []
    for atom, row in enumerate(nearby.unbind(1)):
        overlap = row.unfold(-1, len(taps), 1).flip(-1)
        near = local[:, atom]
        fraction = _parabola_peak(near)
        blend = cubic_kernel(fraction[:, None] - taps)
        effect = (overlap * blend[:, None, None]).sum(-1)
        weight = (blend * near).sum(1) / (blend * effect[:, atom]).sum(1)
        local = local - weight[:, None, None] * effect
        weights.append(weight)
        fractions.append(fraction)
    return torch.stack(weights, 1), torch.stack(fractions, 1)
