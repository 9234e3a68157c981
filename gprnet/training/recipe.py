"""How long and by what method to train."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from gprnet.errors import GprnetError
from gprnet.processing.grid import SamplingGrid
from gprnet.support.config import Section, validate

EPOCH_STEPS = 100
# A section counts as this many scans in `batch_size`, so that one number suits every preset.
SCANS_PER_SECTION = 16
MAX_POOL_BYTES = 16 * 2**30
# A larger batch needs more than some 8 GB.
MAX_BATCH_SAMPLES, MAX_SECTION_BATCH = 1 << 22, 4096
_LEARNING_RATES = {"muon": 5e-3, "adam": 2e-3, "momentum": 1e-2, "scg": 1.0}
_DEFAULT_STEPS, _DEFAULT_BATCH = 1600, 128
# A step of scaled conjugate gradients is many iterations on one large batch.
_SCG_STEPS, _SCG_BATCH = 40, 1024
# Each solved scan is recorded afresh about so many times; and the pool's limits.
_DRAWS_PER_SCAN, _MIN_SCANS, _MAX_SCANS = 6, 256, 300_000


# For the section network, from the general weights and from scratch. Tuning is gentle, as few and
# small batches would otherwise shake the answers on real lines more than they improve them.
FINE_TUNING = {"steps": 100, "batch_size": 96, "learning_rate": 1.2e-4}
FROM_SCRATCH = {"steps": 1600, "learning_rate": 1.5e-3}
# By default an FDTD line, which takes seconds, is solved for each so many steps.
STEPS_PER_FDTD_LINE, MAX_DEFAULT_FDTD_LINES = 25, 600
# So that a short run too has a curve, and can resume.
_MIN_EPOCHS = 4


class Recipe(Section):
    """How to train. Every step records some solved grounds afresh.

    Attributes:
        seed: The same seed gives the same batches.
        optimizer: `muon`, `adam`, `momentum` or `scg`.
        steps: Batches to train on.
        batch_size: Scans in a batch. A section counts as 16.
        scans: For a one-trace network: grounds to solve in each process.
        learning_rate: At its peak, between warming up and cooling down.
        fdtd_lines: For the section network: lines to solve with the 2-D FDTD.
        devices: Processes on each node.
        num_nodes: Nodes of a cluster.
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
        """Defaults that follow from the other choices."""
        fields = {key: value for key, value in options.items() if value is not None}
        optimizer = fields.get("optimizer", "muon")
        fields.setdefault("learning_rate", _LEARNING_RATES.get(optimizer, 1.0))
        if optimizer == "scg":
            fields = {"steps": _SCG_STEPS, "batch_size": _SCG_BATCH} | fields
        draws = fields.get("steps", _DEFAULT_STEPS) * fields.get("batch_size", _DEFAULT_BATCH)
        return {"scans": min(max(draws // _DRAWS_PER_SCAN, _MIN_SCANS), _MAX_SCANS)} | fields

    @model_validator(mode="after")
    def _check_single_device(self) -> Self:
        if self.optimizer == "scg" and self.processes > 1:
            raise ValueError("the scg optimizer runs on one device only")
        return self

    @property
    def epoch_steps(self) -> int:
        return min(EPOCH_STEPS, math.ceil(self.steps / _MIN_EPOCHS))

    @property
    def epochs(self) -> int:
        return math.ceil(self.steps / self.epoch_steps)

    @property
    def processes(self) -> int:
        return self.devices * self.num_nodes

    @property
    def batch_sections(self) -> int:
        return max(1, round(self.batch_size / SCANS_PER_SECTION))

    def steps_of(self, epoch: int) -> range:
        return range(epoch * self.epoch_steps, min((epoch + 1) * self.epoch_steps, self.steps))

    def check_size(self, survey: SamplingGrid) -> None:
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


def section_recipe(options: dict[str, Any], from_scratch: bool) -> Recipe:
    """The section network's defaults, under the choices that are `given` and not None."""
    plan = (FROM_SCRATCH if from_scratch else FINE_TUNING) | {
        k: v for k, v in options.items() if v is not None
    }
    lines = min(int(plan["steps"]) // STEPS_PER_FDTD_LINE, MAX_DEFAULT_FDTD_LINES)
    if plan.get("batch_size", 0) > MAX_SECTION_BATCH:
        raise GprnetError(f"--batch-size is above the limit of {MAX_SECTION_BATCH} for sections")
    return validate(Recipe, {"fdtd_lines": max(lines, 0)} | plan)
