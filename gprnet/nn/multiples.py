"""Removes the multiples of the upper layers, which hide and mimic deeper echoes.

After the last primary of a stack of layers, the scan is a sum of copies of itself, delayed by sums
of the layers' two-way times. Least squares finds their weights, and the residual comes from below.
"""

import torch
from torch import Tensor
from torch.nn import functional

from gprnet.nn.compositor import moving_mean
from gprnet.processing.grid import SCAN_SAMPLES_PER_PERIOD

CHANNELS = 5
# The maximum total delay over the FFT padding. More would wrap copies onto the late samples.
_MAX_DELAY_FACTOR = 1.5
# The last primary has passed after this many periods.
_PRIMARY_PERIODS = 1.2
# Copies at nearly the same delay must not get large, opposite weights.
_RIDGE = 0.01
# Limits the weight that the second fit gives to samples that the first fit matched.
_MIN_MISFIT = 0.3
# These bring the channels to about unit size. Trained weights depend on them.
_MIN_POWER = 1e-4
_LOG_SHIFT = 1.5
_MIN_LOCAL_POWER = 1e-5
_MAX_AMPLITUDE = 1.5
# In positions: the smoothing windows of the fit's weights and the local level, and the time scale.
_WEIGHT_WINDOW, _LEVEL_WINDOW, _TIME_SCALE = 23, 31, 16
# How fast a sample's weight in the second fit falls with its misfit in the first.
_OUTLIER_FACTOR = 6
# Brings log powers to about unit size. Trained weights depend on it.
_LOG_SCALE = 3


def subtract_multiples(
    scans: Tensor, echoes: Tensor, delays: Tensor, step: int
) -> tuple[Tensor, Tensor, Tensor]:
    """Fit each scan's multiples as a weighted sum of delayed copies of the scan.

    Return the analytic scans and the fitted multiples, both at every `step`-th sample, and the
    copies' weights. `echoes` are the times of the upper primaries and `delays` the layers' vertical
    two-way times, both (scans, layers) in samples. The multiples are zero until the last primary
    has passed.
    """
    samples, period = scans.shape[1], SCAN_SAMPLES_PER_PERIOD
    size = 3 * samples // 2
    time = torch.arange(samples, device=scans.device)
    # The direct waves have no multiples.
    muted = scans * ((time - echoes[:, :1]) / 3 + period / 2).clamp(0, 1)
    spectrum = torch.fft.rfft(muted, size)[:, None, : size // step]
    phase_step = -2 * torch.pi / size * torch.arange(size // step, device=scans.device)
    spectrum = spectrum * torch.exp(-0.5j * (step - 1) * phase_step)
    for delay in delays.clamp(max=samples / 2 / delays.shape[1] * _MAX_DELAY_FACTOR).unbind(1):
        phase = delay[:, None, None] * phase_step
        spectrum = torch.cat([spectrum, spectrum * torch.complex(phase.cos(), phase.sin())], 1)
    copies = torch.fft.ifft(spectrum)[..., : samples // step]
    scan = copies[:, 0]
    late = time[step // 2 :: step] > echoes[:, -1:] + _PRIMARY_PERIODS * period
    power = abs_squared(scan)
    weighting = late / (
        moving_mean(power, _WEIGHT_WINDOW) + 1e-6 * power.amax(1, keepdim=True) + 1e-20
    )
    basis = copies[:, 1:]
    for _ in range(2):
        products = (basis.conj() * weighting[:, None]) @ copies.mT
        normal = products[..., 1:]
        diagonal = normal.diagonal(dim1=1, dim2=2).real
        weights = torch.linalg.solve(
            normal + (_RIDGE * diagonal + 0.5).diag_embed(), products[..., 0]
        )
        multiples = (weights[:, None] @ basis)[:, 0] * late
        # A deep primary is an outlier, and must not pull the second fit.
        weighting = weighting / (
            _MIN_MISFIT + _OUTLIER_FACTOR * abs_squared(scan - multiples) * weighting
        )
    return scan, multiples, weights


def abs_squared(values: Tensor) -> Tensor:
    """Return the squared magnitude of complex values."""
    return values.real.square() + values.imag.square()


def multiple_features(
    scans: Tensor, echoes: Tensor, delays: Tensor, step: int
) -> tuple[Tensor, Tensor]:
    """Return network inputs that describe the scans after their multiples are subtracted.

    They are the residual's features, (scans, positions, CHANNELS), and the log power of each
    delayed copy's weight. The arguments are as in `subtract_multiples`.
    """
    scan, multiples, weights = subtract_multiples(scans, echoes, delays, step)
    power, misfit = abs_squared(scan), abs_squared(scan - multiples)
    last = (echoes[:, -1:] / step).long().clamp(0, power.shape[1] - 1)
    reference = functional.max_pool1d(power[:, None], 3, 1, 1)[:, 0].gather(1, last) + 1e-12
    elapsed = torch.arange(power.shape[1], device=scans.device) - last
    channels = [
        _scaled_log(misfit / reference),
        _scaled_log(power / reference),
        (misfit / (moving_mean(misfit, _LEVEL_WINDOW) + _MIN_LOCAL_POWER * reference)).sqrt() - 1,
        2 * (misfit / reference).sqrt().clamp(max=_MAX_AMPLITUDE) * (elapsed > 2),
        (elapsed / _TIME_SCALE).clamp(-1, 4),
    ]
    return torch.stack(channels, 2), _scaled_log(abs_squared(weights))


def _scaled_log(power: Tensor) -> Tensor:
    """Return the logarithm of a power, shifted and scaled to about unit size."""
    return (power + _MIN_POWER).log() / _LOG_SCALE + _LOG_SHIFT
