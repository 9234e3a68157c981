"""Lightning's view of the line simulator. Each batch has its own seed, so runs resume exactly."""

from dataclasses import dataclass

import lightning
from torch.utils.data import DataLoader, Dataset

from gprnet.simulation.sections.chance import Chance
from gprnet.training.recipe import Recipe
from gprnet.training.section.examples import Sections, draw_batch
from gprnet.training.section.lines import LineSource

# Streams of random numbers that never meet.
BATCHES, VALIDATION, CALIBRATION, TEST, LIBRARY = range(2, 7)
MOST_VALIDATION_BATCHES = 12


@dataclass
class _Batches(Dataset):
    source: LineSource
    recipe: Recipe
    steps: range
    rank: int

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, number: int) -> Sections:
        chance = Chance(self.recipe.seed, BATCHES, self.rank, self.steps[number])
        return draw_batch(self.source, self.recipe.batch_sections, chance)


class SimulatedSections(lightning.LightningDataModule):
    """Every training batch is new. `held_out` shares no FDTD line with `source`.

    With `workers`, that many more processes simulate while the network learns.
    """

    def __init__(
        self, source: LineSource, held_out: LineSource, recipe: Recipe, workers: int = 0
    ) -> None:
        super().__init__()
        self.source, self.recipe, self.workers = source, recipe, workers
        self.validation = [
            draw_batch(held_out, recipe.batch_sections, Chance(recipe.seed, VALIDATION, number))
            for number in range(min(recipe.steps // 8 + 1, MOST_VALIDATION_BATCHES))
        ]

    def train_dataloader(self) -> DataLoader:
        assert self.trainer
        steps = self.recipe.steps_of(self.trainer.current_epoch)
        batches = _Batches(self.source, self.recipe, steps, self.trainer.global_rank)
        return DataLoader(batches, batch_size=None, num_workers=self.workers)

    def val_dataloader(self) -> DataLoader:
        return DataLoader(self.validation, batch_size=None)  # type: ignore[arg-type]
