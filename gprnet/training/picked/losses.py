"""The section network's loss on picks, which may leave the pattern and some horizons unknown."""

import torch
from torch import Tensor

from gprnet.nn.limits import MIN_LOG_PROBABILITY
from gprnet.nn.section.heads import SectionOutput
from gprnet.training.masks import masked_mean
from gprnet.training.picked.crops import PickedBatch
from gprnet.training.section.losses import bins_around, pattern_logits

_IMPOSSIBLE = -1e4


def pick_loss(output: SectionOutput, batch: PickedBatch) -> Tensor:
    """Return the mean negative log-likelihood of the picks in a labelled column.

    The likelihood is summed over the patterns, each with its probability from NN1. A pattern that
    lacks a horizon explains its absence fully, and a time not at all.
    """
    sections, columns, _ = batch.time.shape
    patterns = len(batch.interface)
    echo = output.echo.unflatten(0, (sections, patterns)).clamp(min=MIN_LOG_PROBABILITY)
    rows = torch.arange(patterns, device=echo.device)[:, None]
    echo = echo[:, rows, batch.interface.clamp(min=0)]
    time = batch.time.mT[:, None].expand(-1, patterns, -1, columns)
    index, weight = bins_around(time.where(time.isfinite(), 0), echo.shape[-1] - 1)
    has_horizon = (batch.interface >= 0)[..., None]
    at_pick = (weight * echo.gather(4, index)).sum(4).where(has_horizon, _IMPOSSIBLE)
    log_p = at_pick.where(time.isfinite(), echo[..., -1].where(has_horizon & time.isinf(), 0))
    prior = pattern_logits(output, batch.queries)[0].log_softmax(2)[..., 1:]
    joint = (prior + log_p.sum(2).mT).where(batch.allowed, _IMPOSSIBLE).logsumexp(2)
    # Picks that fit no pattern of the site say nothing about the network.
    return masked_mean(-joint, ~batch.time.isnan().all(2) & (joint > _IMPOSSIBLE / 2))
