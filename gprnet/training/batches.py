"""The base data module of all presets. Every step has its own batch, so runs resume exactly."""

from collections.abc import Callable, Iterator
from typing import Any

import lightning
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from gprnet.training.recipe import Recipe

# Batches differ tenfold in cost, so with a shorter queue the worker and the network wait in turns.
_PREFETCHED_BATCHES = 12


class NumberedBatches(Dataset):
    """A dataset of `count` items that are made by number on demand, and kept if `keep` is set."""

    def __init__(self, make: Callable[[int], Any], count: int, keep: bool = False) -> None:
        self._make, self._count, self._keep, self._kept = make, count, keep, dict[int, Any]()

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: int) -> Any:
        batch = self._kept[number] if number in self._kept else self._make(number)
        self._kept |= {number: batch} if self._keep else {}
        return batch

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(self._count))


class _NextSteps(DistributedSampler):
    """Yields the numbers of the steps that come next. Lightning leaves this kind of sampler be."""

    def __init__(self, data: "StepData", count: int) -> None:
        super().__init__(range(count), num_replicas=1, rank=0)  # type: ignore[arg-type]
        self._data = data

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._data.steps_done, self._data.steps_done + len(self)))


class StepData(lightning.LightningDataModule):
    """Counts the batches that were trained on, so that no epoch or resumed run repeats one.

    Attributes:
        epoch_steps: The number of batches in an epoch.
        workers: The number of extra processes that make batches while the network trains.
    """

    def __init__(self, recipe: Recipe, workers: int = 0) -> None:
        super().__init__()
        self.recipe, self.workers = recipe, workers
        self.epoch_steps, self.steps_done = recipe.steps, 0

    def batch_maker(self, rank: int) -> Callable[[int], Any]:
        """Return the function from a step's number to its batch, for the process `rank`."""
        raise NotImplementedError

    def train_dataloader(self) -> DataLoader:
        """Return a loader of an epoch's batches, which are new whenever it is iterated."""
        count, remaining = self.epoch_steps, self.recipe.steps - self.steps_done
        if remaining > 0 and getattr(self.trainer, "reload_dataloaders_every_n_epochs", False):
            count = min(count, remaining)
        make = self.batch_maker(self.trainer.global_rank if self.trainer else 0)
        steps = _NextSteps(self, count)
        return DataLoader(
            NumberedBatches(make, count),
            None,
            sampler=steps,
            num_workers=self.workers,
            prefetch_factor=_PREFETCHED_BATCHES if self.workers else None,
        )

    def held_out_loader(self, items: Any) -> DataLoader:
        """Return a loader that gives each process its share of a sequence of `items`."""
        ranks = (self.trainer.world_size, self.trainer.global_rank) if self.trainer else (1, 0)
        return DataLoader(items, None, sampler=DistributedSampler(items, *ranks, shuffle=False))

    def on_after_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        """Count a training batch, and return it unchanged."""
        self.steps_done += bool(self.trainer and self.trainer.training)
        return batch

    def state_dict(self) -> dict[str, Any]:
        """Return the number of steps done, for Lightning's checkpoints."""
        return {"steps_done": self.steps_done}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Continue after the steps that a Lightning checkpoint has done."""
        self.steps_done = state_dict["steps_done"]
