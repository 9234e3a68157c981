"""Teaches a network to give, in one pass, the echoes that release 1ec8d3f gives in several.

The teacher reads each batch once, at a random period and in a random direction, so the student
learns the mean of those readings. Both see simulated sections only.
"""

import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gprnet.models.loading import load_model
from gprnet.models.section.retiming import retime_metadata, retime_waves, undo_retiming
from gprnet.nn.limits import MIN_LOG_PROBABILITY
from gprnet.nn.section.inputs import make_queries
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.training.section.data import BATCHES, SimulatedSections
from gprnet.training.section.examples import EventBatch, draw_lines, make_sections
from gprnet.training.section.losses import pattern_logits
from gprnet.training.section.module import SectionLearner

RELEASED = Path(__file__).parent / "released"
RELEASED_SHA256 = "bdc6a652bb91d7ff062e86a8a0e3727ac25f6c285a8ffcf32c500c99525be582"
# Multiples of the true period. Of four such sets, this was best on the field grounds as a whole.
PERIOD_FACTORS = 1.0, 0.87, 0.75, 1.15
# The other steps have only the simulator's labels, and they alone train the trace branch and gate.
TAUGHT_FRACTION = 0.6
# The teacher's part in the losses of echoes and patterns. The labels have the rest.
TEACHER_WEIGHT = 0.9
# The layers that add the site start at this fraction of their usual size, so that they at first
# leave the released features nearly unchanged.
SITE_OUTPUT_FACTOR = 0.05
# bfloat16 is faster where the processor has it, and far slower elsewhere.
HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))


class TaughtBatch(NamedTuple):
    """A batch with the probabilities of the teacher's section branch.

    `pattern` is shaped as by `pattern_logits`, and `echo` as in `SectionOutput`.
    """

    labelled: EventBatch
    pattern: Tensor
    echo: Tensor
    is_retimed: bool


@cache
def released_model():
    """Return the general checkpoint of release 1ec8d3f."""
    model = load_model(RELEASED)
    if model.card.weights_sha256 != RELEASED_SHA256:
        sys.exit(f"{RELEASED}: does not hold the general checkpoint of release 1ec8d3f")
    return model


@torch.no_grad()
def copy_released_branch(network):
    """Give a new network's section branch the released weights."""
    weights = released_model().network.state_dict()
    weights = {k: v for k, v in weights.items() if not k.startswith(("trace.", "gate."))}
    network.load_state_dict(weights, strict=False)
    network.add_site.output.weight *= SITE_OUTPUT_FACTOR
    network.add_site.output.bias.zero_()


@torch.no_grad()
def teach(batch, sites, factor, direction):
    """Return a `TaughtBatch`, read at `factor` times the period, and mirrored for direction -1."""
    waves, queries, _ = batch.sections
    # Without a direct wave the polarity is unknown, so mirroring changes it as well.
    signs = np.float32([1 if known.direct_wave else direction for known in batch.acquisitions])
    retimed = retime_waves(waves.numpy()[:, ::direction] * signs[:, None, None], factor)
    pairs = (retime_metadata(*pair, factor) for pair in zip(sites, batch.acquisitions, strict=True))
    asked = make_queries(*zip(*pairs, strict=True), retimed.shape[2])
    teacher = released_model().network
    output = teacher(torch.from_numpy(retimed).float(), asked, HAS_BFLOAT16, quick=True)
    pattern = pattern_logits(output, asked)[0].softmax(2).numpy()[:, ::direction]
    echo = undo_retiming(output.echo.exp().numpy(), factor, queries.guide.shape[1])
    parts = (torch.from_numpy(part.copy()) for part in (pattern, echo[:, :, ::direction]))
    return TaughtBatch(batch, *parts, factor != 1)


def teacher_losses(output, batch):
    """Return the cross-entropies of a network's echoes and patterns against the teacher's."""
    queries = batch.labelled.sections.queries
    logits, number = pattern_logits(output, queries)
    exists = torch.arange(output.echo.shape[1]) < queries.interface_count[:, None]
    weight = batch.pattern[queries.section, :, number + 1][:, None] * exists[..., None]
    echo = -(batch.echo * output.echo.clamp(min=MIN_LOG_PROBABILITY)).sum(3)
    losses = {"echo": (echo * weight).sum() / weight.sum().clamp(min=1)}
    # At another period the teacher misses faint beds, so its patterns are not used.
    if not batch.is_retimed:
        log_p = logits.log_softmax(2).clamp(min=MIN_LOG_PROBABILITY)
        losses["pattern"] = -(batch.pattern * log_p).sum(2).mean()
    return losses


class TaughtSections(SimulatedSections):
    """Simulated sections, of which `TAUGHT_FRACTION` of the training batches are taught."""

    def batch_maker(self, rank):
        untaught = super().batch_maker(rank)

        def make(step):
            rng = RandomDraws(self.recipe.seed, BATCHES, rank, step, 1)
            if not rng.happens(TAUGHT_FRACTION):
                return untaught(step)
            lines, *shape = draw_lines(self.source, self.recipe.batch_sections, rng)
            batch, sites = make_sections(lines, *shape, rng), [line.site for line in lines]
            return teach(batch, sites, float(rng.choice(PERIOD_FACTORS)), int(rng.sign()))

        return make


class Student(SectionLearner):
    """Trains the section branch alone on taught batches, and the whole network on the others."""

    def training_step(self, batch, batch_idx):
        if not isinstance(batch, TaughtBatch):
            return self.log_losses(self._output_and_losses(batch)[1])
        output, losses = self._output_and_losses(batch.labelled, quick=True)
        for name, loss in teacher_losses(output, batch).items():
            losses[name] = losses[name].lerp(loss, TEACHER_WEIGHT)
        return self.log_losses(losses)
