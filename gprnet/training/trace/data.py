"""Datasets of simulated scans. Every batch has a separate seed, so runs resume exactly."""

from dataclasses import dataclass

import lightning
import numpy as np
from torch.utils.data import DataLoader, Dataset

from gprnet.models.trace.card import TraceCard
from gprnet.simulation.responses import Responses
from gprnet.simulation.sets import CHUNK_SCANS, concatenate, random_responses
from gprnet.support.threads import StageProgress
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


@dataclass
class _Batches(Dataset):
    card: TraceCard
    recipe: Recipe
    pool: Responses
    steps: range
    rank: int

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, number: int) -> ScanBatch:
        """Draw the batch for one step from the pool of responses, with fresh recording noise."""
        rng = np.random.default_rng([self.recipe.seed, BATCHES, self.rank, self.steps[number]])
        responses = self.pool[rng.integers(0, len(self.pool), self.recipe.batch_size)]
        return make_scan_batch(self.card.site, self.card.survey, responses, rng)


class SimulatedScans(lightning.LightningDataModule):
    """A data module in which every process solves separate ground models, so none is shared."""

    def __init__(self, card: TraceCard, recipe: Recipe, progress: StageProgress) -> None:
        """Prepare to simulate the card's site and radar, as the recipe describes."""
        super().__init__()
        self.card, self.recipe, self.progress = card, recipe, progress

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

    def train_dataloader(self) -> DataLoader:
        """Return a loader of the current epoch's batches, drawn from the pool of responses."""
        assert self.trainer
        steps = self.recipe.steps_of(self.trainer.current_epoch)
        batches = _Batches(self.card, self.recipe, self.pool, steps, self.trainer.global_rank)
        return DataLoader(batches, batch_size=None)

    def val_dataloader(self) -> DataLoader:
        """Return a loader of the fixed validation scans."""
        return DataLoader(self.validation.split(HELD_OUT_BATCH), batch_size=None)  # type: ignore[arg-type]
