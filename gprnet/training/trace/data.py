"""Datasets of simulated scans. Every batch has a separate seed, so runs resume exactly."""

from collections.abc import Callable

import numpy as np
from torch.utils.data import DataLoader

from gprnet.models.trace.card import TraceCard
from gprnet.simulation.sets import CHUNK_SCANS, concatenate, random_responses
from gprnet.support.threads import StageProgress
from gprnet.training.batches import StepData
from gprnet.training.recipe import Recipe
from gprnet.training.trace.examples import ScanBatch, make_scan_batch

FOREIGN_FRACTION = 0.06
# Seed components that keep the random streams independent.
POOL, BATCHES, VALIDATION, CALIBRATION, TEST = range(1, 6)
# The batch size for held-out scans, and the number of scans that validate a run's progress.
HELD_OUT_BATCH, VALIDATION_SCANS = 128, 768


def held_out_scans(card: TraceCard, recipe: Recipe, stream: int, count: int) -> ScanBatch:
    """Simulate `count` labelled scans outside the training pool, or fewer for a small recipe.

    `stream`, such as `VALIDATION`, is added to the seed, so that the sets are independent.
    """
    count, seed = min(count, max(recipe.scans // 4, HELD_OUT_BATCH)), [recipe.seed, stream]
    responses = random_responses(card.site, card.survey, count, seed, FOREIGN_FRACTION)
    return make_scan_batch(card.site, card.survey, responses, np.random.default_rng([*seed, 1]))


class SimulatedScans(StepData):
    """A data module in which every process solves separate ground models, so none is shared."""

    def __init__(self, card: TraceCard, recipe: Recipe, progress: StageProgress) -> None:
        """Prepare to simulate the card's site and radar, as the recipe describes."""
        super().__init__(recipe)
        self.card, self.progress = card, progress

    def setup(self, stage: str) -> None:
        """Simulate this process's pool of ground responses, and the validation scans."""
        assert self.trainer
        card, recipe, parts = self.card, self.recipe, []
        for start in range(0, recipe.scans, CHUNK_SCANS):
            count = min(CHUNK_SCANS, recipe.scans - start)
            seed = [recipe.seed, POOL, self.trainer.global_rank, start]
            parts.append(random_responses(card.site, card.survey, count, seed, FOREIGN_FRACTION))
            if self.trainer.is_global_zero:
                self.progress("simulating", start + count, recipe.scans)
        self.pool = concatenate(parts)
        self.validation = held_out_scans(card, recipe, VALIDATION, VALIDATION_SCANS)

    def batch_maker(self, rank: int) -> Callable[[int], ScanBatch]:
        """Return the function that draws a step's batch from the pool, with fresh noise."""

        def draw(step: int) -> ScanBatch:
            rng = np.random.default_rng([self.recipe.seed, BATCHES, rank, step])
            responses = self.pool[rng.integers(0, len(self.pool), self.recipe.batch_size)]
            return make_scan_batch(self.card.site, self.card.survey, responses, rng)

        return draw

    def val_dataloader(self) -> DataLoader:
        """Return a loader of the fixed validation scans."""
        return self.held_out_loader(self.validation.split(HELD_OUT_BATCH))
