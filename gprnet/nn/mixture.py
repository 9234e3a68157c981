"""Expectation maximization for batches of 1-D Gaussian mixtures (Tilley et al. 2017, eq. 1-8)."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

# Smaller values would lead to slow denormal numbers.
_MIN_LOG_DENSITY = -60


class Mixture(NamedTuple):
    """Fitted parameters, (batch, components), and mean `log_likelihood`, (iterations, batch)."""

    weights: Tensor
    means: Tensor
    variances: Tensor
    log_likelihood: Tensor


def moments(points: Tensor, squares: Tensor | None = None) -> Tensor:
    """Return 1, x and x squared for every point x, as (batch, 3, points), the input of EM.

    If a point stands for a group of values, pass their mean, and their mean square as `squares`.
    """
    return torch.stack(
        [torch.ones_like(points), points, points.square() if squares is None else squares], 1
    )


def memberships(
    powers: Tensor, weights: Tensor, means: Tensor, variances: Tensor, group_size: float = 1.0
) -> tuple[Tensor, Tensor]:
    """Return the components' responsibilities for the points, and the points' log densities.

    This is the E step. `powers` comes from `moments`, and the parameters are (batch, components).
    A point represents `group_size` independent values.
    """
    constant = -0.5 * (math.log(2 * math.pi) + variances.log() + means.square() / variances)
    # The log density is a quadratic in the point, so one product gives every component's.
    quadratic = [constant + weights.log() / group_size, means / variances, -0.5 / variances]
    joint = group_size * torch.stack(quadratic, 2) @ powers
    largest = joint.detach().amax(1, keepdim=True)
    scaled = (joint - largest).clamp(min=_MIN_LOG_DENSITY).exp()
    total = scaled.sum(1, keepdim=True)
    return scaled / total, (total.log() + largest)[:, 0]


def fit_mixture(
    powers: Tensor,
    means: Tensor,
    variances: Tensor,
    limits: tuple[Tensor | float, Tensor | float],
    max_iterations: int = 100,
    tolerance: float = 1e-3,
    group_size: float = 1.0,
) -> Mixture:
    """Fit mixtures by differentiable EM, from equal weights and the given means and variances.

    The arrays and `group_size` are as in `memberships`. `limits` are the minimum and maximum
    variance, broadcast to (batch, components). A row stops when its mean log-likelihood changes by
    less than `tolerance`, so it does not depend on other rows. A tolerance of zero never stops
    early.
    """
    floor, ceiling = (torch.as_tensor(end).to(means).expand_as(means) for end in limits)
    state = torch.stack(
        [torch.full_like(means, 1 / means.shape[1]), means, variances.clamp(floor, ceiling)]
    )
    active = torch.arange(len(powers), device=powers.device)
    history = [powers.new_full((len(powers),), -math.inf)]
    for _ in range(max_iterations):
        posterior, log_density = memberships(
            powers, state[0, active], state[1, active], state[2, active], group_size
        )
        count, first, second = (posterior @ powers.mT).unbind(2)
        count = count + 1e-6
        means = first / count
        variances = (second / count - means.square()).clamp(floor[active], ceiling[active])
        fitted = torch.stack([count / count.sum(1, keepdim=True), means, variances])
        state = state.index_copy(1, active, fitted)
        likelihood = log_density.mean(1).detach()
        unconverged = (likelihood - history[-1][active]).abs() >= tolerance
        history.append(history[-1].index_copy(0, active, likelihood))
        if tolerance and not unconverged.all():
            active, powers = active[unconverged], powers[unconverged]
        if not len(active):
            break
    return Mixture(state[0], state[1], state[2], torch.stack(history[1:]))
