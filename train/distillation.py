"""Teaches a network to give, in one pass, the echoes that release 1ec8d3f gives in several.

The teacher reads each batch once, at a random period and in a random direction, so the student
learns the mean of those readings. Both see simulated sections only.
"""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from distortions import DISTORTIONS
from torch import Tensor

from gprnet.models.loading import load_model
from gprnet.models.section.retiming import retime_metadata, retime_waves, undo_retiming
from gprnet.nn.limits import MIN_LOG_PROBABILITY
from gprnet.nn.section.inputs import make_queries
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.training.section.data import BATCHES, SectionDataset, SimulatedSections
from gprnet.training.section.examples import EventBatch, draw_lines, make_sections
from gprnet.training.section.losses import pattern_logits
from gprnet.training.section.module import SectionLearner

RELEASED = Path(__file__).parent / "released"
RELEASED_SHA256 = "bdc6a652bb91d7ff062e86a8a0e3727ac25f6c285a8ffcf32c500c99525be582"
# The teacher reads at these multiples of the period. Longer ones give more wrong field picks.
PERIOD_FACTORS = 1.0, 0.93, 0.87, 0.8
# The other steps have flat layers or single scans, and only the simulator's labels. They teach the
# gate to trust the trace branch with a faint deep echo, which the teacher misses.
TAUGHT_FRACTION = 0.75
# The teacher's part in each loss. Labels of echoes would pull the picks away from the released ones
# on field lines.
TEACHER_WEIGHTS = {"echo": 1.0, "pattern": 0.9}
# This fraction of the taught batches is distorted, and each distortion then has this probability.
DISTORTED_FRACTION, DISTORTION_PROB = 0.7, 0.6
# One distortion misjudges the period by a factor in this range.
WRONG_PERIOD_FACTOR = 0.85, 1.3
# The gate starts from random weights, so it learns this many times as fast as the rest.
GATE_RATE_FACTOR = 20
# bfloat16 is faster where the processor has it, and far slower elsewhere.
HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))


class TaughtBatch(NamedTuple):
    """A batch with the teacher's probabilities.

    `pattern` is shaped as by `pattern_logits`, and `echo` as in `SectionOutput`. The labels of a
    batch that `is_distorted` no longer hold.
    """

    labelled: EventBatch
    pattern: Tensor
    echo: Tensor
    is_retimed: bool
    is_distorted: bool = False


@cache
def released_model():
    """Return the general checkpoint of release 1ec8d3f."""
    model = load_model(RELEASED)
    if model.card.weights_sha256 != RELEASED_SHA256:
        sys.exit(f"{RELEASED}: does not hold the general checkpoint of release 1ec8d3f")
    return model


def retimed(batch, sites, factor):
    """Return a batch and its sites at `factor` times the period. Its labels no longer hold."""
    waves = torch.from_numpy(retime_waves(batch.sections.waves.numpy(), factor)).float()
    pairs = (retime_metadata(*pair, factor) for pair in zip(sites, batch.acquisitions, strict=True))
    sites, acquisitions = zip(*pairs, strict=True)
    queries = make_queries(sites, acquisitions, waves.shape[2])
    sections = batch.sections._replace(waves=waves, queries=queries)
    return batch._replace(sections=sections, acquisitions=acquisitions), sites


def distorted(batch, sites, rng):
    """Return a batch and its sites after random distortions. Its labels no longer hold."""
    if rng.happens(DISTORTION_PROB):
        batch, sites = retimed(batch, sites, rng.log_uniform(*WRONG_PERIOD_FACTOR))
    waves = batch.sections.waves.numpy()
    for distort in DISTORTIONS:
        waves = distort(waves, rng) if rng.happens(DISTORTION_PROB) else waves
    sections = batch.sections._replace(waves=torch.from_numpy(waves).float())
    return batch._replace(sections=sections), sites


@torch.no_grad()
def teach(batch, sites, factor, direction):
    """Return a `TaughtBatch`, read at `factor` times the period, and mirrored for direction -1."""
    waves, asked, _ = retimed(batch, sites, factor)[0].sections
    # Without a direct wave the polarity is unknown, so mirroring changes it as well.
    signs = np.float32([1 if known.direct_wave else direction for known in batch.acquisitions])
    waves = torch.from_numpy(waves.numpy()[:, ::direction] * signs[:, None, None])
    output = released_model().network(waves, asked, HAS_BFLOAT16)
    pattern = pattern_logits(output, asked)[0].softmax(2).numpy()[:, ::direction]
    echo = undo_retiming(output.echo.exp().numpy(), factor, batch.sections.queries.guide.shape[1])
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
        seed, size = (self.recipe.seed, BATCHES, rank), self.recipe.batch_sections
        flat = replace(self.source, layered_fraction=1, full_wave_fraction=0)
        untaught = SectionDataset(flat, sys.maxsize, size, seed)

        def make(step):
            rng = RandomDraws(*seed, step, 1)
            if not rng.happens(TAUGHT_FRACTION):
                return untaught[step]
            lines, *shape = draw_lines(self.source, size, rng)
            batch, sites = make_sections(lines, *shape, rng), [line.site for line in lines]
            factor = float(rng.choice(PERIOD_FACTORS))
            is_distorted = rng.happens(DISTORTED_FRACTION)
            batch, sites = distorted(batch, sites, rng) if is_distorted else (batch, sites)
            return teach(batch, sites, factor, int(rng.sign()))._replace(is_distorted=is_distorted)

        return make


class Student(SectionLearner):
    """Learns from the teacher on taught batches, and from the labels on the others."""

    def configure_optimizers(self):
        gate = [*self.network.gate.parameters()]
        rest = [p for p in self.network.parameters() if all(p is not weight for weight in gate)]
        rate = self.recipe.learning_rate
        groups = [{"params": rest}, {"params": gate, "lr": GATE_RATE_FACTOR * rate}]
        return self.with_schedule(torch.optim.Adam(groups, rate))

    def training_step(self, batch, batch_idx):
        if not isinstance(batch, TaughtBatch):
            return self.log_losses(self._output_and_losses(batch)[1])
        if batch.is_distorted:
            return self.log_losses(teacher_losses(self(batch.labelled.sections), batch))
        output, losses = self._output_and_losses(batch.labelled)
        taught = teacher_losses(output, batch)
        mixed = {name: losses[name].lerp(taught[name], TEACHER_WEIGHTS[name]) for name in taught}
        return self.log_losses(losses | mixed)
