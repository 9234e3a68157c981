"""Composites scans of several frequencies, with weights from expectation maximization (EM)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from gprnet.errors import GprnetError
from gprnet.nn.coherence import echo_probability
from gprnet.nn.mixture import fit_mixture, memberships, moments

# With this minimum power ratio, noise alone is seldom assigned to the signal component.
_MIN_SNR = 16.0
# A period has about two independent values. Power ratios above the maximum add no information.
_VALUES_PER_PERIOD, _MAX_SNR = 2.0, 1e4
_ITERATIONS = 8
_CACHED_POINTS = 1 << 18
# A higher band replaces a lower one only if it has at least this fraction of its power.
MIN_REPLACING_POWER = 0.04
_MIN_SIGNAL_FRACTION = 1e-3
# The noise is estimated from the quietest eighth of a scan.
_QUIET_PARTS = 8
# EM starts each variance well above its floor.
_START_OVER_FLOOR = 4
# The noise's mean power is about this many times that of the quietest part of a scan.
_NOISE_OVER_QUIETEST = 3
# Along a line, what is not coherent keeps this weight, so that no part of a section is blank.
_INCOHERENT_WEIGHT = 0.4


def moving_mean(values: Tensor, width: int) -> Tensor:
    """Return a centred moving mean of odd width along the last axis, with the ends repeated."""
    half = width // 2
    flat = functional.pad(values.reshape(-1, 1, values.shape[-1]), (half, half), "replicate")
    if values.device.type != "cpu":
        # Apple's devices have no double precision, and on any GPU pooling is fast.
        return functional.avg_pool1d(flat, 2 * half + 1, 1).reshape(values.shape)
    # Double precision: a weak tail is a small difference of large sums.
    total = functional.pad(flat.double().cumsum(-1), (1, 0))
    mean = (total[..., 2 * half + 1 :] - total[..., : -2 * half - 1]) / (2 * half + 1)
    return mean.to(values.dtype).reshape(values.shape)


def position_weights(scans: Tensor) -> Tensor:
    """Return each band's weight in the composite at every position, after Tilley et al.

    `scans` is (positions, bands, samples), and the result (positions, bands). The samples of all
    bands at a position are pooled and fitted with one Gaussian per band. Component k starts from
    the mean and variance of band k, and its weight goes to that band.
    """
    weights = []
    for part in scans.split(max(1, _CACHED_POINTS // scans[0].numel())):
        points = part.flatten(1)
        floor = 1e-9 * points.var(1, keepdim=True) + 1e-20
        start = part.mean(2), part.var(2, correction=0)
        weights.append(fit_mixture(moments(points), *start, (floor, math.inf)).weights)
    return torch.cat(weights)


def signal_probability(power: Tensor, noise_power: Tensor, min_snr: Tensor) -> Tensor:
    """Return the probability that a sample is signal, by EM on two zero-mean Gaussians.

    `power` is the local mean square, (positions, bands, samples). The noise's variance is known. EM
    fits the signal's weight and variance, which is at least `min_snr`, (bands,), times the noise's.
    """
    ratio = (power / noise_power).clamp(max=_MAX_SNR).flatten(0, 1)
    powers, min_variance = moments(0 * ratio, ratio), min_snr.to(ratio).repeat(len(power))
    floor = torch.stack([torch.ones_like(min_variance), min_variance], 1)
    ceiling = floor.new_tensor([1, math.inf])
    start = 0 * floor, _START_OVER_FLOOR * floor
    fit = fit_mixture(powers, *start, (floor, ceiling), _ITERATIONS, 0, _VALUES_PER_PERIOD)
    # A scan of pure noise must not give signal a probability of exactly zero.
    weights = fit.weights.clamp(min=_MIN_SIGNAL_FRACTION)
    posterior = memberships(powers, weights, fit.means, fit.variances, _VALUES_PER_PERIOD)[0]
    return posterior[:, 1].view_as(power)


def _add_default_thresholds(
    layer: nn.Module, state: dict[str, Tensor], prefix: str, *_: object
) -> None:
    """Add the default thresholds to the state dict of a checkpoint that has none."""
    state.setdefault(
        f"{prefix}log_thresholds", torch.zeros_like(layer.get_parameter("log_thresholds"))
    )


class EMCompositor(nn.Module):
    """Merges scans of several frequency bands into one, after Tilley et al. (2017).

    The result is `sum(weight * gain * scan)` over the bands, with weights from expectation
    maximization. Training refines every band's gain and its minimum signal-to-noise ratio, and,
    without `steps`, the power at which a higher band replaces it.

    Args:
        periods: The bands' periods in samples, lowest frequency first.
        time_varying: If true, a band is used where it has signal and no higher band has the same
            echo. If false, there is one weight per band and position, as in the paper.
        steps: Give this if the scans are consecutive traces of one line, as `composite` does. The
            mixture is then fitted to neighbouring traces, and every band is used wherever its
            echoes are coherent. It is each band's distance in scans between traces whose noise is
            independent: 1, unless the band was interpolated.

    Examples:
        >>> EMCompositor(periods=[16, 8])(torch.randn(5, 2, 64)).shape
        torch.Size([5, 64])
    """

    def __init__(
        self,
        periods: Sequence[float],
        time_varying: bool = True,
        steps: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        if steps is not None and not (
            time_varying and len(steps) == len(periods) and min(steps) > 0
        ):
            raise GprnetError(
                "steps needs time_varying weights, and a positive number for each band"
            )
        self.periods, self.time_varying, self.steps = tuple(periods), time_varying, steps
        self.log_gains = nn.Parameter(torch.zeros(len(periods)))
        self.log_thresholds = nn.Parameter(torch.zeros(2, len(periods)))
        self.register_load_state_dict_pre_hook(_add_default_thresholds)

    def forward(self, scans: Tensor, noise_power: Tensor | None = None) -> Tensor:
        """Return the composite scans, (positions, samples).

        Args:
            scans: (positions, bands, samples), with the bands' pulse centres aligned in time.
            noise_power: The noise's mean square, broadcastable to that shape. By default it is
                estimated from the quietest part of every scan. With `steps` it only lowers the
                weight of the noisier bands' incoherent parts, and by default all are equally noisy.
        """
        weights = self.weights(scans, noise_power)
        return (weights * scans * self.log_gains.exp()[:, None]).sum(1)

    def weights(self, scans: Tensor, noise_power: Tensor | None = None) -> Tensor:
        """Return each band's weight in the composite at every sample, shaped like `scans`.

        The arguments are as in `forward`.
        """
        if not self.time_varying:
            return position_weights(scans)[..., None].expand_as(scans)
        if self.steps:
            return self._coherent_weights(scans, self.steps, noise_power)
        widths = [round(period) | 1 for period in self.periods]
        squares = scans.square().unbind(1)
        power = torch.stack([moving_mean(s, w) for s, w in zip(squares, widths, strict=True)], 1)
        if noise_power is None:
            quiet_power = power.kthvalue(max(1, power.shape[-1] // _QUIET_PARTS), -1, True).values
            noise_power = _NOISE_OVER_QUIETEST * quiet_power
        noise_power = noise_power + 1e-8 * power.amax(-1, keepdim=True) + 1e-30
        min_snr, takeover = self.log_thresholds.exp()
        present = signal_probability(power, noise_power, _MIN_SNR * min_snr)
        # This keeps the gradient finite where a band is all zero.
        min_power = 1e-12 * power.amax((1, 2))[:, None] + 1e-20
        weights, covered = [], torch.zeros_like(squares[0])
        for band in reversed(range(len(widths))):
            # An echo in a higher band replaces this band's for a whole pulse on either side.
            nearby_power = _moving_max(covered, 2 * widths[band] + 1)
            dominance = nearby_power / (MIN_REPLACING_POWER * power[:, band] + min_power)
            shadow = (dominance / takeover[band]).clamp(max=1)
            weight = present[:, band] * (1 - shadow)
            half = widths[band] // 2 | 1
            weights.append(moving_mean(_moving_max(weight, half), half))
            covered = covered.maximum(present[:, band] * power[:, band] * (present[:, band] > 0.5))
        return torch.stack(weights[::-1], 1)

    def _coherent_weights(
        self, scans: Tensor, steps: Sequence[int], noise_power: Tensor | None
    ) -> Tensor:
        """Return weights of one for coherent echoes, and lower ones for the rest."""
        if len(scans) <= max(steps):
            raise GprnetError("there must be at least two scans, a step apart")
        thresholds = self.log_thresholds[0].exp()
        echo = torch.stack(
            [*map(echo_probability, scans.unbind(1), self.periods, steps, thresholds)], 1
        )
        rest = scans.new_tensor(_INCOHERENT_WEIGHT)
        if noise_power is not None:
            # No band then adds more noise than the quietest one.
            noise_power = noise_power.expand(
                torch.broadcast_shapes(noise_power.shape, scans.shape[1:])
            )
            noise_power = noise_power.clamp(1e-30, 1e30)
            rest = rest * (noise_power.amin(-2, keepdim=True) / noise_power).sqrt()
        return rest + (1 - rest) * echo


def _moving_max(values: Tensor, width: int) -> Tensor:
    """Return a moving maximum of odd width along the last axis, by doubling the span."""
    out, span = functional.pad(values, (width // 2, width // 2)), 1
    while span < width:
        step = min(span, width - span)
        out, span = out[..., step:].maximum(out[..., :-step]), span + step
    return out
