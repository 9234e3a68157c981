"""The training recipe: the optimizer, the number of steps, the batch size and their defaults."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gprnet.errors import GprnetError
from gprnet.processing.grid import SamplingGrid
from gprnet.support.config import ConfigModel, validate

EPOCH_STEPS = 100
# A section counts as this many scans in `batch_size`, so that one number suits every preset.
SCANS_PER_SECTION = 16
MAX_POOL_BYTES = 16 * 2**30
# A larger batch needs more than about 8 GB.
MAX_BATCH_SAMPLES, MAX_SECTION_BATCH = 1 << 22, 4096
_LEARNING_RATES = {"muon": 5e-3, "adam": 2e-3, "momentum": 1e-2, "scg": 1.0}
_DEFAULT_STEPS, _DEFAULT_BATCH = 1600, 128
# A step of scaled conjugate gradients is many iterations on one large batch.
_SCG_STEPS, _SCG_BATCH = 40, 1024
# By default, training reuses each solved scan this many times, within these limits on their number.
_DRAWS_PER_SCAN, _MIN_SCANS, _MAX_SCANS = 6, 256, 300_000
# Section network defaults. Fine-tuning uses a low rate, or its few small batches would disturb the
# predictions on real lines more than they improve them.
FINE_TUNING = {"steps": 100, "batch_size": 96, "learning_rate": 1.2e-4}
FROM_SCRATCH = {"steps": 1600, "learning_rate": 1.5e-3}
# Picked lines add no FDTD lines. A step of SCG is five iterations on all their picks.
ON_PICKS, _SCG_STEPS_ON_PICKS = {"batch_size": 64, "fdtd_lines": 0}, 20
# Fine-tuning on picks is longer and faster the more stretches are picked, since a few are soon
# memorized. These were chosen on the whole `lining` set.
PICKED_STRETCHES, STEPS_ON_PICKS, RATES_ON_PICKS = (20, 200), (100, 400), (3e-4, 1e-3)
# An FDTD line takes seconds, so by default one is solved per this many steps.
STEPS_PER_FDTD_LINE, MAX_DEFAULT_FDTD_LINES = 25, 600
# Even a short run should log a curve of its validation scores, and be able to resume.
MIN_EPOCHS = 20


class Recipe(ConfigModel):
    """The settings of a training run. Every step trains on a new batch.

    Attributes:
        seed: The random seed. The same seed gives the same batches.
        optimizer: `muon`, `adam`, `momentum` or `scg`.
        steps: The number of batches to train on.
        batch_size: The number of scans in a batch. A section counts as 16 scans.
        scans: The number of ground models that each process solves (one-trace networks only).
        learning_rate: The peak rate, between warm-up and decay. The default suits the optimizer.
        fdtd_lines: The number of lines to solve with the 2-D FDTD solver (section network only).
        devices: The number of processes on each node.
        num_nodes: The number of cluster nodes.

    Examples:
        >>> recipe = Recipe(steps=400, optimizer="adam")
        >>> recipe.learning_rate, recipe.epochs
        (0.002, 20)
    """

    seed: int = Field(default=0, ge=0, lt=2**32)
    optimizer: Literal["muon", "adam", "momentum", "scg"] = "muon"
    steps: int = Field(default=_DEFAULT_STEPS, ge=1, le=10_000_000)
    batch_size: int = Field(default=_DEFAULT_BATCH, ge=2, le=65_536)
    scans: int = Field(default=32_768, ge=16)
    learning_rate: float = Field(default=5e-3, gt=0)
    fdtd_lines: int = Field(default=0, ge=0, le=100_000)
    devices: int = Field(default=1, ge=1)
    num_nodes: int = Field(default=1, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, options: dict) -> dict:
        """Drop options that are None, and add the defaults that depend on other options."""
        fields = {key: value for key, value in options.items() if value is not None}
        optimizer = fields.get("optimizer", "muon")
        fields.setdefault("learning_rate", _LEARNING_RATES.get(optimizer, 1.0))
        if optimizer == "scg":
            fields = {"steps": _SCG_STEPS, "batch_size": _SCG_BATCH} | fields
        draws = fields.get("steps", _DEFAULT_STEPS) * fields.get("batch_size", _DEFAULT_BATCH)
        return {"scans": min(max(draws // _DRAWS_PER_SCAN, _MIN_SCANS), _MAX_SCANS)} | fields

    @model_validator(mode="after")
    def _check_single_device(self) -> Self:
        """Raise an error if the scg optimizer is combined with several processes."""
        if self.optimizer == "scg" and self.processes > 1:
            raise ValueError("the scg optimizer runs on one device only")
        return self

    @property
    def epoch_steps(self) -> int:
        """The number of steps in an epoch, after which a run validates and saves its state."""
        return min(EPOCH_STEPS, max(self.steps // MIN_EPOCHS, 1))

    @property
    def epochs(self) -> int:
        """The number of epochs in the run. The last may be shorter than the others."""
        return math.ceil(self.steps / self.epoch_steps)

    @property
    def processes(self) -> int:
        """The number of training processes on all nodes together."""
        return self.devices * self.num_nodes

    @property
    def batch_sections(self) -> int:
        """The batch size as a number of sections, rather than of scans."""
        return max(1, round(self.batch_size / SCANS_PER_SECTION))

    def steps_of(self, epoch: int) -> range:
        """Return the run's step numbers that belong to an epoch."""
        return range(epoch * self.epoch_steps, min((epoch + 1) * self.epoch_steps, self.steps))

    def check_size(self, survey: SamplingGrid) -> None:
        """Raise an error if a batch or the pool of scans would need too much memory."""
        limit = MAX_BATCH_SAMPLES // (survey.samples * len(survey.bands))
        if self.batch_size > limit:
            raise GprnetError(
                f"--batch-size {self.batch_size} is above this site's limit of {limit}"
            )
        pool_bytes = 4 * self.scans * len(survey.bands) * survey.samples
        if pool_bytes > MAX_POOL_BYTES:
            raise GprnetError(
                f"{self.scans} scans need {pool_bytes / 2**30:.0f} GB, above the limit of "
                f"{MAX_POOL_BYTES >> 30} GB; lower --scans"
            )


def section_recipe(options: dict[str, Any], from_scratch: bool, stretches: int = 0) -> Recipe:
    """Return the section network's default recipe, overridden by the options that are not None.

    The defaults are for training from random weights if `from_scratch`, and else for fine-tuning.
    `stretches` is the number of short stretches that have picks, when training on those.
    """
    plan = FROM_SCRATCH if from_scratch else FINE_TUNING
    if stretches and not from_scratch:
        is_scg = options.get("optimizer") == "scg"
        steps = round(np.interp(stretches, PICKED_STRETCHES, STEPS_ON_PICKS), -1)
        rate = round(float(np.interp(stretches, PICKED_STRETCHES, RATES_ON_PICKS)), 5)
        plan = {"steps": _SCG_STEPS_ON_PICKS if is_scg else int(steps), "learning_rate": rate}
    plan = plan | (ON_PICKS if stretches else {})
    plan = plan | {k: v for k, v in options.items() if v is not None}
    lines = min(int(plan["steps"]) // STEPS_PER_FDTD_LINE, MAX_DEFAULT_FDTD_LINES)
    if plan.get("batch_size", 0) > MAX_SECTION_BATCH:
        raise GprnetError(f"--batch-size is above the limit of {MAX_SECTION_BATCH} for sections")
    return validate(Recipe, {"fdtd_lines": max(lines, 0)} | plan)
