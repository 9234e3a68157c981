"""Møller's scaled conjugate gradient (Neural Networks 6, 1993)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

# Møller's thresholds on how well the quadratic model predicted a step.
_GOOD_AGREEMENT = 0.75
_POOR_AGREEMENT = 0.25
# This keeps the scale finite where no step helps.
_MAX_SCALE = 1e20
# Møller divides the damping by this after a good step.
_DAMPING_DIVISOR = 4
# One very bad step must not raise the damping permanently.
_MIN_AGREEMENT = -100
# The step that measures curvature is this multiple of sqrt(epsilon), well above rounding error.
_PROBE_OVER_ROUNDING = 10


class SCG(torch.optim.Optimizer):
    """Møller's scaled conjugate gradient optimizer, as used by Sullivan (3.3).

    It is a full-batch method with no learning rate and no line search. As for L-BFGS, `step` takes
    a closure that clears the gradients, computes the loss, calls `backward` and returns the loss.

    Args:
        params: The tensors or parameter groups to optimize.
        iterations: The number of iterations in one call of `step`.
        restart: Whether every call begins with steepest descent. Set it if the data change between
            calls, because a conjugate direction is valid for one loss only.

    Examples:
        >>> x = torch.tensor([3.0, -2.0], requires_grad=True)
        >>> def closure():
        ...     x.grad = None
        ...     loss = (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2
        ...     loss.backward()
        ...     return loss
        >>> _ = SCG([x], iterations=5).step(closure)
        >>> [round(value, 2) for value in x.tolist()]
        [1.0, 2.0]
    """

    def __init__(self, params: ParamsT, iterations: int = 1, restart: bool = False) -> None:
        super().__init__(params, {"iterations": iterations, "restart": restart})

    @property
    def _weights(self) -> list[Tensor]:
        """The trainable tensors of all parameter groups."""
        return [p for group in self.param_groups for p in group["params"] if p.requires_grad]

    def _set_weights(self, point: Tensor) -> None:
        """Copy the flat vector `point` into the trainable tensors."""
        parts = point.split([weight.numel() for weight in self._weights])
        for weight, part in zip(self._weights, parts, strict=True):
            weight.copy_(part.view_as(weight))

    def _evaluate(self, closure: Callable[[], Any], point: Tensor) -> tuple[Tensor, Tensor]:
        """Set the weights to `point`, and return the loss and the negative gradient there."""
        self._set_weights(point)
        with torch.enable_grad():
            loss = torch.as_tensor(closure()).detach()
        gradients = [torch.zeros_like(w) if w.grad is None else w.grad for w in self._weights]
        return loss, -torch.cat([gradient.flatten() for gradient in gradients])

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Run the conjugate-gradient iterations, and return the loss from before them."""
        if closure is None:
            raise ValueError("SCG evaluates the loss several times a step; pass a closure")
        options, state = self.param_groups[0], self.state[self._weights[0]]
        point = torch.cat([weight.flatten() for weight in self._weights])
        loss, downhill = self._evaluate(closure, point)
        first_loss = loss
        if not state or options["restart"]:
            state.update(direction=downhill, curvature=None, successes=0)
            state["scale"] = min(state.get("scale", 1e-6), 1.0)
        probe = torch.finfo(point.dtype).eps ** 0.5 * _PROBE_OVER_ROUNDING
        for _ in range(options["iterations"]):
            if float(state["direction"] @ downhill) <= 0:
                state.update(direction=downhill, curvature=None)
            direction = state["direction"]
            length2, slope = float(direction @ direction), float(direction @ downhill)
            if length2 == 0 or slope**2 == 0:
                break
            # A failed step keeps its curvature; only the scale changes.
            if state["curvature"] is None:
                sigma = probe / length2**0.5
                _, nearby = self._evaluate(closure, point + sigma * direction)
                state["curvature"] = float(direction @ (downhill - nearby)) / sigma
            if state["curvature"] + state["scale"] * length2 <= 0:
                state["scale"] = -2 * state["curvature"] / length2
            delta = state["curvature"] + state["scale"] * length2
            trial = point + slope / delta * direction
            trial_loss, trial_downhill = self._evaluate(closure, trial)
            gain = float(loss - trial_loss) if trial_loss.isfinite() else -abs(float(loss))
            agreement = 2 * delta * gain / slope**2
            if agreement >= 0:
                state["successes"] += 1
                beta = float(trial_downhill @ (trial_downhill - downhill)) / slope
                if state["successes"] % len(point) == 0:
                    beta = 0
                state.update(direction=trial_downhill + beta * direction, curvature=None)
                point, loss, downhill = trial, trial_loss, trial_downhill
            if agreement >= _GOOD_AGREEMENT:
                state["scale"] = max(state["scale"] / _DAMPING_DIVISOR, 1e-15)
            elif agreement < _POOR_AGREEMENT:
                growth = delta * (1 - max(agreement, _MIN_AGREEMENT)) / length2
                state["scale"] = min(state["scale"] + growth, _MAX_SCALE)
        self._set_weights(point)
        return first_loss
