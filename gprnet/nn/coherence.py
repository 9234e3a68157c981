"""A mixture of noise and echoes along a line, fitted by expectation maximization (EM)."""

import torch
from torch import Tensor
from torch.nn import functional

# Powers are averaged over cells of this many scans and half a period.
CELL_SCANS = 3
# One observation is the mean of this many cells each way, and the mixture is fitted to this many.
_OBSERVED_CELLS, _FITTED_CELLS = 3, 5
# An observation holds about this many independent values.
_INDEPENDENT_VALUES = 12
# The echo component's variance, over the noise's. Noise alone seldom reaches the minimum. Without
# the maximum, a faint echo beside a bright one would be taken for noise.
_MIN_VARIANCE, _MAX_VARIANCE = 2.0, 6.0
# No neighbourhood rules out either component.
_MIN_PRIOR = 0.01
_ITERATIONS = 4
# A scan's result depends on no scan that is further away than this many steps.
REACH_SCANS = CELL_SCANS * (_ITERATIONS * (_FITTED_CELLS // 2) + 2 * _OBSERVED_CELLS)


def _local_mean(cells: Tensor, width: int) -> Tensor:
    """Return the mean over `width` by `width` cells of (maps, rows, columns)."""
    padded = functional.pad(cells, (width // 2,) * 4, "replicate")
    return padded.unfold(1, width, 1).mean(-1).unfold(2, width, 1).mean(-1)


def _power_over_noise(scans: Tensor, cell_samples: int) -> Tensor:
    """Return each cell's power over the part of it that neighbouring scans do not share.

    The shared power is the magnitude of the analytic signals' mean product. A dip changes only the
    phase of that product, so dipping echoes count in full.
    """
    quadrature = torch.fft.irfft(-1j * torch.fft.rfft(scans), scans.shape[1])
    (real, next_real), (imag, next_imag) = ((part[:-1], part[1:]) for part in (scans, quadrature))
    power = scans.square() + quadrature.square()
    products = [
        (power[:-1] + power[1:]) / 2,
        real * next_real + imag * next_imag,
        real * next_imag - imag * next_real,
    ]
    cells = functional.avg_pool2d(torch.stack(products), (CELL_SCANS, cell_samples), ceil_mode=True)
    total, *shared = _local_mean(cells, _OBSERVED_CELLS)
    coherence = torch.linalg.vector_norm(torch.stack(shared, 2) / (total[..., None] + 1e-30), dim=2)
    return 1 / (1 - coherence).clamp(min=1 / _MAX_VARIANCE)


def echo_probability(scans: Tensor, period: float, step: int, threshold: Tensor) -> Tensor:
    """Return the probability that each sample of consecutive scans belongs to a coherent echo.

    `scans` is (positions, samples), of which every `step`th is used, and `period` is in samples.
    The mixture has two zero-mean Gaussians: noise, and echoes of a larger variance. EM fits the
    echoes' weight and variance to each neighbourhood. `threshold` scales the least power that an
    echo adds to the noise.
    """
    cell_samples = max(1, round(period / 2))
    ratio = _power_over_noise(scans[::step], cell_samples)[None]
    min_variance = 1 + (_MIN_VARIANCE - 1) * threshold
    echo = torch.full_like(ratio, 0.5)
    for _ in range(_ITERATIONS):
        weight, echo_power = _local_mean(torch.cat([echo, echo * ratio]), _FITTED_CELLS)
        variance = (echo_power / (weight + 1e-9)).maximum(min_variance)
        evidence = _INDEPENDENT_VALUES / 2 * (ratio * (1 - 1 / variance) - variance.log())
        echo = torch.sigmoid(weight.logit(_MIN_PRIOR) + evidence)
    smooth = _local_mean(echo, _OBSERVED_CELLS)[None]
    # One more row of cells covers the last scan, which has no product of its own.
    smooth = functional.pad(smooth, (0, 0, 0, 1), "replicate")
    full = functional.interpolate(
        smooth, scale_factor=(CELL_SCANS * step, cell_samples), mode="bilinear"
    )
    return full[0, 0, : scans.shape[0], : scans.shape[1]]
