"""The Lightning data module of picked lines."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.data import DataLoader

from gprnet.errors import GprnetError
from gprnet.interpretation.teaching import subsample
from gprnet.models.section.card import DataLine
from gprnet.processing.scaled_site import scale_site
from gprnet.profiling.profiler import Profiler, load
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.training.picked.crops import CropSource
from gprnet.training.picked.dataset import PickedLines
from gprnet.training.picked.labels import label_sections, measure_lobes
from gprnet.training.picked.line import Horizon, PickedLine
from gprnet.training.picked.splits import HELD_OUT_FRACTION, SPLITS
from gprnet.training.radar_fit import fit_sampling_grid
from gprnet.training.recipe import Recipe
from gprnet.training.section.data import PICKED, SimulatedSections, site_line_source

# Picks give no velocities, so simulated batches keep the network's depths sound.
SIMULATED_FRACTION = 0.25
# A run validates twenty times or more, so a large archive validates on only this many lines.
MAX_VALIDATION_LINES = 24
# SCG's one batch holds at most this many samples, which need about 1 GB.
_FULL_BATCH_SAMPLES = 1_500_000
# A pick may lie this far outside its site's times, for its lobe and the antennas' offset.
_SLACK_PERIODS = 1.0


class PickedLinesDataModule(SimulatedSections):
    """A Lightning data module of picked lines, for a `PickedLinesLearner`.

    It trains on random crops of the training lines, mixed with simulated batches of their site and
    radar. Validation, test and prediction get whole lines. Without validation lines, it validates
    on simulated batches. An epoch has a twentieth of the recipe's steps, and at most 100.

    Args:
        lines: The picked lines.
        recipe: Sets the batch size, the number of steps, and the seed of the batches and the split.
        validation: The fraction of the lines on which the best weights are chosen.
        test: The fraction of the lines that are only scored.
        simulated: The fraction of the batches that are simulated.
        fdtd_folder: Where to keep the recipe's `fdtd_lines`. Without it, none are solved.

    Attributes:
        train_lines: The lines of that split, as are `validation_lines` and `test_lines`.

    Examples:
        >>> from gprnet.profiling.example import example_picked_folder
        >>> with example_picked_folder() as folder:
        ...     data = PickedLinesDataModule(PickedLines(folder, "peat"), Recipe(steps=100))
        >>> len(data.test_lines), data.epoch_steps
        (1, 5)
    """

    def __init__(
        self,
        lines: PickedLines,
        recipe: Recipe,
        validation: float = HELD_OUT_FRACTION,
        test: float = HELD_OUT_FRACTION,
        simulated: float = SIMULATED_FRACTION,
        fdtd_folder: str | Path | None = None,
    ) -> None:
        if not 0 <= simulated < 1:
            raise GprnetError("the simulated fraction must be at least 0, and under 1")
        if lines.site.radar.frequency_mhz[1:]:
            raise GprnetError("training on picks needs a site of one frequency")
        self.lines, self.simulated = lines, simulated
        parts = lines.split(recipe.seed, validation, test)
        self.train_lines, self.validation_lines, self.test_lines = parts
        self.grid = fit_sampling_grid(lines.site, [self.train_lines[0].radargram])
        source = site_line_source(lines.site, self.grid)
        super().__init__(source, source, recipe, fdtd_folder=fdtd_folder)
        self.epoch_steps = recipe.epoch_steps

    @property
    def records(self) -> tuple[DataLine, ...]:
        """Every line's name, split and hashes, as a checkpoint's card stores them."""
        parts = self.train_lines, self.validation_lines, self.test_lines
        fields = DataLine.model_fields.keys() - {"split"}
        return tuple(
            DataLine(split=split, **{name: getattr(line, name) for name in fields})  # type: ignore[arg-type]
            for split, part in zip(SPLITS, parts, strict=True)
            for line in part
        )

    @cached_property
    def lobes_ns(self) -> dict[Horizon, float]:
        """How long after its echo's centre each horizon is picked on the training lines, in ns."""
        if not (lobes_ns := measure_lobes([*self.train_lines], load())):
            raise GprnetError("no training line has a pick with a time on a continuous echo")
        return lobes_ns

    @cached_property
    def _labelled(self) -> tuple[CropSource, list[str]]:
        """The labelled training lines, and warnings about those that give no labels."""
        sections, notes = label_sections([*self.train_lines], self.lobes_ns, load(), self.progress)
        indices = [self.lines.site.interface_indices(horizon) for horizon in self.lobes_ns]
        return CropSource(sections, np.transpose(indices).copy()), notes

    def check_lines(self) -> list[str]:
        """Check that the network can read every line, and return warnings about the lines.

        Raises:
            GprnetError: If a line cannot be predicted, or no training line gives a label.
        """
        profiler = load()
        misfits = [line.name for line in self.lines if _lies_outside_site(line, profiler)]
        unlearned = {horizon for line in self.lines for horizon in line.picks} - {*self.lobes_ns}
        warnings = [*self.lines.warnings, *self._labelled[1]] + [
            f"the horizon '{horizon}' is not learned, as no training line has a time for it"
            for horizon in sorted(unlearned, key=str)
        ]
        if misfits:
            warnings.append(
                f"most picks on {len(misfits)} of the lines, such as {misfits[0]}, lie outside the "
                f"times that the site '{self.lines.site.name}' allows; check the site, and that "
                "the tables hold record times in ns"
            )
        if not self.validation_lines:
            warnings.append(
                "too few picks or groups are left to validate on, so the last weights are kept"
            )
        if not self.test_lines:
            warnings.append(
                "too few picks or groups are left to test on, so the checkpoint gets no score"
            )
        return warnings

    def batch_maker(self, rank: int) -> Callable[[int], Any]:
        """Return the function that makes a step's batch. SCG gets the same list at every step.

        Args:
            rank: The number of the process, which is part of the seed.
        """
        if self.recipe.optimizer == "scg":
            return lambda _: self._full_batch
        return partial(self._draw, self._labelled[0], super().batch_maker(rank), rank)

    def _draw(self, crops: CropSource, simulate: Callable[[int], Any], rank: int, step: int) -> Any:
        """Return a step's batch, which is simulated or else cut from the picked lines."""
        rng = RandomDraws(self.recipe.seed, PICKED, rank, step)
        is_simulated = rng.happens(self.simulated)
        return simulate(step) if is_simulated else crops.draw(self.recipe.batch_sections, rng)

    @cached_property
    def _full_batch(self) -> list[Any]:
        """All the labelled tiles in parts, followed by the simulated parts."""
        picked = self._labelled[0].tiles(2 * self.recipe.batch_sections, _FULL_BATCH_SAMPLES)
        count = int(np.ceil(len(picked) * self.simulated / (1 - self.simulated)))
        return [*picked, *map(super().batch_maker(0), range(count))]

    def val_dataloader(self) -> DataLoader:
        """Return a loader of up to 24 validation lines, or else of simulated batches."""
        lines = subsample([*self.validation_lines], MAX_VALIDATION_LINES)
        return self.held_out_loader(lines) if lines else super().val_dataloader()

    def test_dataloader(self) -> DataLoader:
        """Return a loader of the test lines."""
        if not self.test_lines:
            raise GprnetError("no line is held out for the test")
        return self.held_out_loader(self.test_lines)


def _lies_outside_site(line: PickedLine, profiler: Profiler) -> bool:
    """Return whether most of a line's picks are earlier or later than its site allows."""
    band = line.load_inputs(profiler).calibration.top_band
    site, outside = scale_site(line.site, band.period_ns), 0
    for horizon, (_, time_ns) in line.picks.items():
        stacks = zip(site.patterns, line.site.interface_indices(horizon), strict=True)
        spans = [
            np.sum([layer.delay for layer in layers[: k + 1]], 0) for layers, k in stacks if k >= 0
        ]
        span = np.array(spans) + 2 * np.array(site.height or (0, 0))
        time = (time_ns - band.zero_ns) / band.period_ns
        outside += (
            (time < span.min() - _SLACK_PERIODS) | (time > span.max() + _SLACK_PERIODS)
        ).sum()
    return 2 * outside > line.timed_picks
