"""Training one pupil, and asking it."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gprnet.nn.pupil import Pupil
from gprnet.support.units import Array
from gprnet.teaching.crops import CropSampler, time_ramp
from gprnet.teaching.view import View

# So short a run needs a high rate, and so few picks a strong decay.
LEARNING_RATE, WEIGHT_DECAY = 2.5e-2, 0.3
# In samples: how exactly a pick marks its horizon, and how far off the horizon surely is not.
PICK_SPREAD, FAR_SAMPLES = 0.6, 4.0
# The loss's share that says "nothing else in this column is the horizon".
FAR_LOSS_WEIGHT = 0.3


def pick_loss(log_odds: Tensor, sample: Tensor) -> Tensor:
    """Cross-entropy over the samples and "not seen", in the columns that have a label.

    Args:
        log_odds: From a `Pupil`.
        sample: The labels, (batch, horizons, columns). Infinite is absent, and NaN unknown.
    """
    known = ~sample.isnan()
    log_odds, offset = log_odds[known], torch.arange(log_odds.shape[3]) - sample[known, None]
    near = offset.abs() < FAR_SAMPLES
    shown = offset.abs().amin(1) < 1
    target = (-((offset[shown] / PICK_SPREAD) ** 2) / 2).softmax(1)
    pick_term = functional.softplus(log_odds[shown].logsumexp(1)) - (target * log_odds[shown]).sum(
        1
    )
    # With the picked echo hidden, the answer must be "not seen". This gives that state its level.
    far_term = functional.softplus(log_odds.masked_fill(near, -1e4).logsumexp(1))
    weight = torch.where(shown, FAR_LOSS_WEIGHT, 1.0)
    return (pick_term.sum() + (weight * far_term).sum()) / len(log_odds)


def train_network(
    network: Pupil,
    crops: CropSampler,
    used: Array,
    steps: int,
    rng: np.random.Generator,
    after_step: Callable[[float], None],
) -> None:
    """One cycle of AdamW.

    Args:
        pupil: Is trained in place.
        crops: The source of batches.
        used: Which of its labels to learn from.
        steps: How many.
        rng: The source of chance.
        after_step: Is told each loss. It may raise, to stop the run.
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
def predict_log_odds(network: Pupil, view: View) -> Array:
    """Log odds, (horizons, columns, samples), with the view read in both directions.

    Args:
        pupil: A trained one.
        view: The traces.
    """
    image = torch.from_numpy(view.image)
    ramp = time_ramp(torch.arange(image.shape[2]).float()).expand(1, *image.shape[1:])
    image = torch.cat([image, ramp])
    forward, backward = network(torch.stack([image, image.flip(1)]))
    return ((forward + backward.flip(1)) / 2).numpy()
