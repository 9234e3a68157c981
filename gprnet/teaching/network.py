"""The loss, training loop and prediction of one `PickUNet`."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gprnet.nn.pick_unet import PickUNet
from gprnet.support.units import Array
from gprnet.teaching.crops import CropSampler, time_ramp
from gprnet.teaching.view import LineView

# Such a short run needs a high learning rate, and so few picks need a strong weight decay.
LEARNING_RATE, WEIGHT_DECAY = 2.5e-2, 0.3
# In samples: a pick's standard deviation, and the distance beyond which the horizon cannot be.
PICK_SPREAD, FAR_SAMPLES = 0.6, 4.0
# The weight of the loss term that penalizes other echoes in a picked column.
FAR_LOSS_WEIGHT = 0.3


def pick_loss(log_odds: Tensor, sample: Tensor) -> Tensor:
    """Return the mean cross-entropy over the samples and "not seen", in the labelled columns.

    Args:
        log_odds: A `PickUNet`'s output, (batch, horizons, columns, samples).
        sample: The labels, (batch, horizons, columns). Infinite is absent, and NaN unknown.
    """
    known = ~sample.isnan()
    log_odds, offset = log_odds[known], torch.arange(log_odds.shape[3]) - sample[known, None]
    near = offset.abs() < FAR_SAMPLES
    shown = offset.abs().amin(1) < 1
    target = (-((offset[shown] / PICK_SPREAD) ** 2) / 2).softmax(1)
    loss = functional.softplus(log_odds[shown].logsumexp(1)) - (target * log_odds[shown]).sum(1)
    # With the picked echo masked out, the target is "not seen". This sets that state's level.
    far_loss = functional.softplus(log_odds.masked_fill(near, -1e4).logsumexp(1))
    weight = torch.where(shown, FAR_LOSS_WEIGHT, 1.0)
    return (loss.sum() + (weight * far_loss).sum()) / len(log_odds)


def train_network(
    network: PickUNet,
    crops: CropSampler,
    used: Array,
    steps: int,
    rng: np.random.Generator,
    after_step: Callable[[float], None],
) -> None:
    """Train a network in place with AdamW and a one-cycle schedule, on the labels in `used`.

    `after_step` is called with each loss, and may raise to cancel the run.
    """
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, LEARNING_RATE, total_steps=steps)
    network.train()
    for _ in range(steps):
        batch = crops.draw(used, rng)
        with torch.enable_grad():
            loss = pick_loss(network(batch.image), batch.sample)
            optimizer.zero_grad()
            loss.backward()
        optimizer.step()
        schedule.step()
        after_step(loss.item())
    network.eval()


@torch.no_grad()
def predict_view(network: PickUNet, view: LineView) -> Array:
    """Return each horizon's log odds at every pixel of a view, (horizons, columns, samples).

    They are the mean of the predictions for the view and for its mirror image.
    """
    image = torch.from_numpy(view.image)
    ramp = time_ramp(torch.arange(image.shape[2]).float()).expand(1, *image.shape[1:])
    image = torch.cat([image, ramp])
    forward, backward = network(torch.stack([image, image.flip(1)]))
    return ((forward + backward.flip(1)) / 2).numpy()
