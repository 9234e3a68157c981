"""Datasets of simulated sections. Every batch has a separate seed, so runs resume exactly."""

from pathlib import Path

import lightning
import numpy as np
from torch.utils.data import DataLoader, Dataset

from gprnet.processing.grid import SamplingGrid, site_sampling_grid
from gprnet.processing.scaled_site import scale_site
from gprnet.simulation import pulses
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.recording import Instrument
from gprnet.simulation.sections.response import RESPONSE_SAMPLES_PER_PERIOD
from gprnet.site import Site, load_site
from gprnet.training.recipe import SCANS_PER_SECTION, Recipe
from gprnet.training.section.examples import SectionBatch, draw_batch
from gprnet.training.section.lines import LineSource
from gprnet.training.section.scans import draw_scans

# Seed components that keep the random streams independent.
BATCHES, VALIDATION, CALIBRATION, TEST, LIBRARY, EXPLODED = range(2, 8)
MAX_VALIDATION_BATCHES = 12
# One site's FDTD library is small and soon memorized, so it is drawn less often.
SITE_FULL_WAVE_FRACTION = 0.12
PULSE_PERIODS = 1.5
# There is one validation batch per this many steps, so that validation stays cheap in a short run.
_STEPS_PER_VALIDATION_BATCH = 8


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

    def __getitem__(self, number: int) -> SectionBatch:
        """Simulate batch `number`. The same seed and number always give the same batch."""
        rng = RandomDraws(*self.seed, self.numbers[number])
        if self.source.scan_fraction and rng.happens(self.source.scan_fraction):
            return draw_scans(
                self.sections * SCANS_PER_SECTION, rng, self.source.composite_fraction
            )
        return draw_batch(self.source, self.sections, rng)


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
    band, half = grid.top_band, round(PULSE_PERIODS * RESPONSE_SAMPLES_PER_PERIOD)
    pulse = site.radar.pulse and pulses.named_pulse(site.radar.pulse, band.frequency_mhz)
    pulse = pulses.waveform_pulse(band.waveform) if band.waveform else pulse
    time_ns = np.arange(-half, half + 1) * band.period_ns / RESPONSE_SAMPLES_PER_PERIOD
    radar = Instrument(pulse(time_ns) if pulse else None, band.direct_wave)
    window = grid.window_ns / band.period_ns
    return LineSource((), scale_site(site, band.period_ns), window, radar, SITE_FULL_WAVE_FRACTION)


class SimulatedSections(lightning.LightningDataModule):
    """A Lightning data module that simulates every batch anew. Usually made with `for_site`.

    Args:
        source: The source of training lines.
        held_out: The source of validation lines.
        recipe: Sets the seed, the number of steps and the batch size.
        workers: The number of extra processes that simulate while the network trains.

    Examples:
        >>> data = SimulatedSections.for_site("dune", Recipe(steps=4, batch_size=16))
        >>> len(data.val_dataloader())
        1
    """

    @classmethod
    def for_site(
        cls, site: str | Path | Site | None, recipe: Recipe, workers: int = 0
    ) -> "SimulatedSections":
        """Return a data module of a site's kinematic sections, with all steps in one epoch.

        Args:
            site: A `Site`, its file or a shipped name. None draws a random site for every section.
            recipe: Sets the seed, the number of steps and the batch size.
            workers: The number of extra processes that simulate while the network trains.
        """
        return cls(site_line_source(site), site_line_source(site), recipe, workers)

    def __init__(
        self, source: LineSource, held_out: LineSource, recipe: Recipe, workers: int = 0
    ) -> None:
        super().__init__()
        self.source, self.recipe, self.workers = source, recipe, workers
        self.unseen = held_out
        self.validation = self.held_out(
            min(recipe.steps // _STEPS_PER_VALIDATION_BATCH + 1, MAX_VALIDATION_BATCHES)
        )

    def held_out(self, count: int) -> list[SectionBatch]:
        """Return the first `count` batches of a fixed sequence that is never trained on."""
        seed = self.recipe.seed, VALIDATION
        batches = SectionDataset(self.unseen, count, self.recipe.batch_sections, seed)
        return [batches[number] for number in range(count)]

    def train_dataloader(self) -> DataLoader:
        """Return a loader of newly simulated batches: one epoch's if reloaded, or else all."""
        assert self.trainer
        recipe, steps = self.recipe, range(self.recipe.steps)
        if self.trainer.reload_dataloaders_every_n_epochs:  # type: ignore[attr-defined]
            steps = recipe.steps_of(self.trainer.current_epoch)
        seed = recipe.seed, BATCHES, self.trainer.global_rank
        batches = SectionDataset(self.source, steps, recipe.batch_sections, seed)
        return DataLoader(batches, batch_size=None, num_workers=self.workers)

    def val_dataloader(self) -> DataLoader:
        """Return a loader of the fixed validation batches."""
        return DataLoader(self.validation, batch_size=None)  # type: ignore[arg-type]
