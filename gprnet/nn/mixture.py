"""Expectation maximization for batches of one-dimensional Gaussian mixtures."""

import math
from typing import NamedTuple

import torch
from torch import Tensor


class Mixture(NamedTuple):
    """Parameters are (batch, components); `log_likelihood`, per point, is (iterations, batch)."""

    weights: Tensor
    means: Tensor
    variances: Tensor
    log_likelihood: Tensor


def fit_mixture(
    points: Tensor,
    means: Tensor,
    variances: Tensor,
    variance_floor: Tensor | float,
    max_iterations: int = 100,
    tolerance: float = 1e-3,
) -> Mixture:
    """Fit (batch, points) from equal weights and the given start. Differentiable throughout.

    Each row stops when its mean log-likelihood changes by less than `tolerance`, so its result
    does not depend on the rest of the batch.
    """
    floor = torch.as_tensor(variance_floor).to(points).expand(len(points), 1)
    state = torch.stack(
        [torch.full_like(means, 1 / means.shape[1]), means, variances.maximum(floor)]
    )
    powers = torch.stack([torch.ones_like(points), points, points.square()], 1)
    active = torch.arange(len(points), device=points.device)
    history = [points.new_full((len(points),), -math.inf)]
    for _ in range(max_iterations):
        weights, means, variances = state[:, active]
        constant = weights.log() - 0.5 * (math.log(2 * math.pi) + variances.log())
        # The log density is a quadratic in the point, so one product gives every component's.
        quadratic = [
            constant - means.square() / (2 * variances),
            means / variances,
            -0.5 / variances,
        ]
        joint = torch.stack(quadratic, 2) @ powers
        largest = joint.detach().amax(1, keepdim=True)
        # The clamp keeps far tails from slow denormal numbers.
        scaled = (joint - largest).clamp(min=-60).exp()
        total = scaled.sum(1, keepdim=True)
        count, first, second = ((scaled / total) @ powers.mT).unbind(2)
        count = count + 1e-12
        means = first / count
        variances = (second / count - means.square()).maximum(floor[active])
        fitted = torch.stack([count / count.sum(1, keepdim=True), means, variances])
        state = state.index_copy(1, active, fitted)
        likelihood = (total.log() + largest).mean((1, 2)).detach()
        moving = (likelihood - history[-1][active]).abs() >= tolerance
        history.append(history[-1].index_copy(0, active, likelihood))
        if not moving.all():
            active, powers = active[moving], powers[moving]
        if not len(active):
            break
    return Mixture(state[0], state[1], state[2], torch.stack(history[1:]))
