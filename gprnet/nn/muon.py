"""The default optimizer: orthogonalized momentum (Muon) for hidden weights, Adam for the rest.

Torch's own Muon takes no convolution kernels and works in bfloat16, which most CPUs emulate.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrize import is_parametrized

# The iteration's polynomial (Jordan et al. 2024): steep at zero, so that few steps suffice.
_LINEAR = 3.4445
_CUBIC = -4.775
_QUINTIC = 2.0315
# A short memory of the gradient's size suits short runs.
ADAM_BETAS = (0.9, 0.98)
_MOMENTUM = 0.93
# The root mean square of Adam's updates, divided by its learning rate.
_ADAM_UPDATE_SIZE = 0.2
# A layer with fewer outputs is a head, whose rows need not be orthogonal.
_MIN_HIDDEN = 24
# Few steps are enough, as the singular values need only come near one.
_NEWTON_SCHULZ_STEPS = 4
_SLOW_RATE_DIVISOR = 10


def _orthogonalize(matrix: Tensor) -> Tensor:
    """Push a matrix's singular values towards one by Newton-Schulz iteration."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = matrix.T if tall else matrix
    x = x / (x.norm() + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        square = x @ x.T
        x = torch.addmm(
            x, torch.addmm(square, square, square, beta=_CUBIC, alpha=_QUINTIC), x, beta=_LINEAR
        )
    return x.T if tall else x


def _raw_weight(layer: Any) -> Tensor:
    """Return a layer's weight, or the underlying parameter if the weight is parametrized."""
    return layer.parametrizations.weight.original if is_parametrized(layer) else layer.weight


class Muon(torch.optim.AdamW):
    """Muon with updates scaled to Adam's usual size, so that one learning rate serves both.

    `slow` parameters start nearly right, and get a tenth of the rate. `decay` is the weight decay.
    """

    def __init__(
        self, model: nn.Module, lr: float, slow: Sequence[nn.Parameter] = (), decay: float = 0.05
    ) -> None:
        """Give hidden weights to Muon and the rest to Adam. `slow` ones get a tenth of `lr`."""
        layers = [m for m in model.modules() if isinstance(m, nn.Linear | nn.Conv2d)]
        hidden = [_raw_weight(layer) for layer in layers if len(layer.weight) >= _MIN_HIDDEN]
        rest = [
            p for p in model.parameters() if all(p is not weight for weight in [*hidden, *slow])
        ]
        groups: list[dict[str, Any]] = [
            {"params": hidden, "weight_decay": decay},
            {"params": rest},
            {"params": list(slow), "lr": lr / _SLOW_RATE_DIVISOR},
        ]
        super().__init__(groups, lr=lr, betas=ADAM_BETAS, weight_decay=0)

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Update hidden weights by Muon and the rest by Adam. Return the closure's loss, if any."""
        with torch.enable_grad():
            loss = closure() if closure else None
        group = self.param_groups[0]
        for weight in group["params"]:
            if weight.grad is None:
                continue
            state = self.state[weight]
            if not state:
                state.update(step=torch.zeros(()), momentum=torch.zeros_like(weight))
            blend = weight.grad.lerp(state["momentum"].lerp_(weight.grad, 1 - _MOMENTUM), _MOMENTUM)
            update = _orthogonalize(blend.flatten(1))
            weight.mul_(1 - group["lr"] * group["weight_decay"])
            weight.add_(
                update.view(weight.shape),
                alpha=-_ADAM_UPDATE_SIZE * group["lr"] * max(update.shape) ** 0.5,
            )
            # Adam skips weights without a gradient.
            weight.grad = None
        super().step()
        return loss
