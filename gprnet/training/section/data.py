"""Datasets of simulated sections. Every batch has a separate seed, so runs resume exactly."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from torch.utils.data import DataLoader, Dataset

from gprnet.processing.grid import SamplingGrid, site_sampling_grid
from gprnet.processing.scaled_site import scale_site
from gprnet.simulation.sections.library import load_or_solve_lines
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.recording import Instrument
from gprnet.simulation.sections.response import LineResponse
from gprnet.site import Site, load_site
from gprnet.support.threads import StageProgress, no_progress
from gprnet.training.batches import NumberedBatches, StepData
from gprnet.training.recipe import SCANS_PER_SECTION, Recipe
from gprnet.training.section.examples import draw_batch, draw_event_batch
from gprnet.training.section.lines import LineSource
from gprnet.training.section.scans import draw_scans

# Seed components that keep the random streams independent.
BATCHES, VALIDATION, CALIBRATION, TEST, LIBRARY, EXPLODED, PICKED = range(2, 9)
MAX_VALIDATION_BATCHES = 12
# One site's FDTD library is small and soon memorized, so it is drawn less often.
SITE_FULL_WAVE_FRACTION = 0.12
# There is one validation batch per this many steps, so that validation stays cheap in a short run.
_STEPS_PER_VALIDATION_BATCH = 32
# One FDTD line in this many is held out, up to a limit, so a growing library keeps the same ones.
HELD_OUT_EVERY, MAX_HELD_OUT_FDTD_LINES = 12, 30


class SectionDataset(Dataset):
    """Simulated, labelled sections. Each item is a whole batch: load with `batch_size=None`.

    A batch has `waves` and `queries` for the network, and `targets` for `section_losses`.

    Args:
        site: A `Site`, its file or a shipped name. None draws a random site for every section.
        batches: The number of batches, or a range of batch numbers.
        sections: The number of typical sections in a batch. Smaller ones come in larger numbers.
        seed: The same seed gives the same batches, in any order and in any process.

    Examples:
        >>> SectionDataset("dune", batches=10, sections=2)[3].waves.ndim
        3
    """

    def __init__(
        self,
        site: str | Path | Site | LineSource | None,
        batches: int | range,
        sections: int = 6,
        seed: int | tuple[int, ...] = 0,
    ) -> None:
        self.source = site if isinstance(site, LineSource) else site_line_source(site)
        self.numbers = batches if isinstance(batches, range) else range(batches)
        self.sections, self.seed = sections, seed if isinstance(seed, tuple) else (seed,)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, number: int) -> Any:
        """Simulate batch `number`. The same seed and number always give the same batch."""
        rng = RandomDraws(*self.seed, self.numbers[number])
        if self.source.scan_fraction and rng.happens(self.source.scan_fraction):
            return draw_scans(
                self.sections * SCANS_PER_SECTION, rng, self.source.composite_fraction
            )
        draw = draw_event_batch if self.source.labels_events else draw_batch
        return draw(self.source, self.sections, rng)


def site_line_source(
    site: str | Path | Site | None, grid: SamplingGrid | None = None
) -> LineSource:
    """Return a simulator of a site's lines, or of random sites' if `site` is None.

    It imitates the radar in `grid`, by default the one that the site states.
    """
    if site is None:
        return LineSource()
    site = site if isinstance(site, Site) else load_site(site)
    grid = grid or site_sampling_grid(site)
    band = grid.top_band
    radar = Instrument(band, site.radar.pulse, band.direct_wave)
    window = grid.window_ns / band.period_ns
    return LineSource((), scale_site(site, band.period_ns), window, radar, SITE_FULL_WAVE_FRACTION)


class SimulatedSections(StepData):
    """A Lightning data module that simulates every batch anew. Usually made with `for_site`.

    An epoch has the recipe's steps. Later epochs, other processes and resumed runs get new batches.

    Args:
        source: The source of training lines.
        held_out: The source of validation and test lines.
        recipe: Sets the seed, the number of steps and the batch size.
        workers: The number of extra processes that simulate while the network trains.
        fdtd_folder: Where to keep the recipe's `fdtd_lines`, which one process on each node solves.
            Without it, none are solved.

    Attributes:
        progress: Called with a stage's name, the amount done and the total.

    Examples:
        >>> data = SimulatedSections.for_site("dune", Recipe(steps=4, batch_size=16))
        >>> len(data.val_dataloader())
        1
    """

    @classmethod
    def for_site(
        cls,
        site: str | Path | Site | None,
        recipe: Recipe,
        workers: int = 0,
        fdtd_folder: str | Path | None = None,
    ) -> "SimulatedSections":
        """Return a data module of a site's sections.

        Args:
            site: A `Site`, its file or a shipped name. None draws a random site for every section.
            recipe: Sets the seed, the number of steps and the batch size.
            workers: The number of extra processes that simulate while the network trains.
            fdtd_folder: Where to keep the recipe's `fdtd_lines`. Without it, none are solved.
        """
        source = site_line_source(site)
        return SimulatedSections(source, source, recipe, workers, fdtd_folder)

    def __init__(
        self,
        source: LineSource,
        held_out: LineSource,
        recipe: Recipe,
        workers: int = 0,
        fdtd_folder: str | Path | None = None,
    ) -> None:
        super().__init__(recipe, workers)
        self.source, self.unseen, self.fdtd_folder = source, held_out, fdtd_folder
        self.progress: StageProgress = no_progress
        self._held_out_count = min(
            recipe.steps // _STEPS_PER_VALIDATION_BATCH + 1, MAX_VALIDATION_BATCHES
        )

    def prepare_data(self) -> None:
        """Solve the FDTD lines that are missing from `fdtd_folder`."""
        self._fdtd_lines(lambda done: self.progress("solving", done, self.recipe.fdtd_lines))

    def setup(self, stage: str) -> None:
        """Load the FDTD lines, and hold some of them out."""
        if solved := self._fdtd_lines(lambda _: None):
            split = min(len(solved) // HELD_OUT_EVERY, MAX_HELD_OUT_FDTD_LINES)
            self.source = replace(self.source, library=solved[split:])
            self.unseen = replace(self.unseen, library=solved[:split])

    def _fdtd_lines(self, progress: Callable[[int], None]) -> list[LineResponse]:
        """Return the recipe's FDTD lines, after solving any that are missing."""
        if not (self.fdtd_folder and self.recipe.fdtd_lines):
            return []
        site, window, seed = self.source.site, self.source.window, (self.recipe.seed, LIBRARY)
        ground = (site, window) if site and window else None
        folder = Path(self.fdtd_folder)
        return load_or_solve_lines(folder, self.recipe.fdtd_lines, seed, ground, progress)

    def batch_maker(self, rank: int) -> Callable[[int], Any]:
        """Return the function that simulates a step's batch.

        Args:
            rank: The number of the process, which is part of the seed.
        """
        seed, sections = (self.recipe.seed, BATCHES, rank), self.recipe.batch_sections
        return SectionDataset(self.source, sys.maxsize, sections, seed).__getitem__

    def held_out(self, count: int, stream: int = VALIDATION) -> NumberedBatches:
        """Return batches that are never trained on. Each is simulated once, on its first use.

        Args:
            count: The number of batches.
            stream: A part of the seed, so that validation and test batches differ.
        """
        seed = self.recipe.seed, stream
        batches = SectionDataset(self.unseen, count, self.recipe.batch_sections, seed)
        return NumberedBatches(batches.__getitem__, count, keep=True)

    @cached_property
    def validation(self) -> NumberedBatches:
        """The fixed validation batches."""
        return self.held_out(self._held_out_count)

    def val_dataloader(self) -> DataLoader:
        """Return a loader of the fixed validation batches."""
        return self.held_out_loader(self.validation)

    def test_dataloader(self) -> DataLoader:
        """Return a loader of fixed test batches."""
        return self.held_out_loader(self.held_out(self._held_out_count, TEST))

    def predict_dataloader(self) -> DataLoader:
        """Return the loader of `test_dataloader`."""
        return self.test_dataloader()
