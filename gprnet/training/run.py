"""Manages a training run: its folder, its Lightning trainer, and resuming after a stop."""

import hashlib
import json
import logging
import pickle
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from gprnet.errors import GprnetError, prefix_errors
from gprnet.models.interface import Model
from gprnet.models.loading import load_model
from gprnet.models.section.card import SectionCard
from gprnet.models.storage import CARD_FILE, WEIGHTS_FILE
from gprnet.models.trace.card import TraceCard
from gprnet.support.files import matching_files
from gprnet.support.threads import StageProgress
from gprnet.support.writing import atomic_path
from gprnet.teaching.lesson_file import LESSON_FILE
from gprnet.training.batches import StepData
from gprnet.training.interrupt import DeferredInterrupt
from gprnet.training.launch import PEER_SECONDS, launch_options
from gprnet.training.learner import Learner
from gprnet.training.recipe import Recipe

# The only progress stage that is reported when the checkpoint already exists.
FINISHED = "finished"
LOG_FOLDER, _STATE_PATTERN = "logs", "resume-*.ckpt"


class _AtomicCheckpointIO(TorchCheckpointIO):
    """Saves the resume state atomically, and loads it without running code from the file."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        """Write the resume state atomically, so that a crash leaves no partial file."""
        with atomic_path(path) as scratch:
            torch.save(checkpoint, scratch)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Load the resume state onto the CPU, or raise an error if the file is damaged."""
        try:
            return torch.load(path, "cpu", weights_only=True)
        except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
            raise GprnetError(f"{path}: is damaged; delete it to train from the start") from error


class _ProgressAndResume(lightning.Callback):
    """Reports progress after every batch, and saves the resume state after every epoch."""

    def __init__(self, state_path: Path, progress: StageProgress) -> None:
        """Set the file for the resume state, and the function that receives progress."""
        self.state_path, self.progress = state_path, progress

    def on_train_batch_end(
        self, trainer: Any, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        """Report the number of completed steps, from the first process only."""
        if trainer.is_global_zero:
            self.progress("training", pl_module.steps_done, pl_module.recipe.steps)

    def on_train_epoch_end(self, trainer: Any, pl_module: Any) -> None:
        """Save the state from which an interrupted run resumes."""
        trainer.save_checkpoint(self.state_path)


def _plan_hash(card: TraceCard | SectionCard) -> str:
    """Return a short hash that identifies a run by its site, radar, network, recipe and lines."""
    fields = {"site", "survey", "architecture", "recipe", "data"}
    plan = card.model_dump(mode="json", include=fields)
    return hashlib.sha256(json.dumps(plan, sort_keys=True).encode()).hexdigest()[:12]


class TrainingRun:
    """A run that trains the checkpoint described by `card` into `folder`.

    `finished` is that checkpoint if the folder already has it and `overwrite` is false.
    """

    def __init__(
        self,
        card: TraceCard | SectionCard,
        recipe: Recipe,
        folder: Path,
        accelerator: str,
        overwrite: bool,
        progress: StageProgress,
        callbacks: Sequence[lightning.Callback] = (),
        precision: Literal["32-true", "bf16-mixed"] = "32-true",
    ) -> None:
        """Create the trainer and the folder, and load the checkpoint if this run has finished.

        Without `overwrite`, raise an error if the folder holds another checkpoint or run, or a
        lesson.
        """
        self.recipe, self.folder, self.identity = recipe, folder, _plan_hash(card)
        self.progress, self._interrupt = progress, DeferredInterrupt()
        self.finished: Model | None = None
        self._replaced = matching_files(folder, f"*{LESSON_FILE}") if overwrite else []
        self.state_path = folder / f"resume-{self.identity}.ckpt"
        self.trainer = self._build_trainer(accelerator, callbacks, precision)
        with prefix_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
        if not overwrite:
            self.finished = self._finished_checkpoint()
        if self.finished:
            progress(FINISHED, 1, 1)
        elif not self.state_path.exists():
            self._replaced += matching_files(folder / LOG_FOLDER, "events.out.tfevents.*")
            for state in () if overwrite else matching_files(folder, _STATE_PATTERN):
                raise GprnetError(
                    f"{folder}: holds an unfinished run with {self._difference(state)}; to resume "
                    "it, repeat its command, or else change --out, or add --overwrite"
                )

    def _difference(self, state: Path) -> str:
        """Return how the run with the resume file `state` differs from this one."""
        stored = _AtomicCheckpointIO().load_checkpoint(state).get("hyper_parameters", {})
        new, old = self.recipe.model_dump(), stored.get("recipe", {})
        for name in (name for name in new if name in old and old[name] != new[name]):
            return f"--{name.replace('_', '-')} {old[name]}"
        return "other lines, fractions or site"

    def _finished_checkpoint(self) -> Model | None:
        """Return this run's checkpoint if it exists. Raise an error if training would lose one."""
        advice = "change --out, or add --overwrite"
        has_card, weights = (self.folder / CARD_FILE).exists(), self.folder / WEIGHTS_FILE
        if not has_card and self.state_path.exists():
            # This run was killed between writing its weights and its card.
            weights.unlink(missing_ok=True)
        if has_card or weights.exists():
            try:
                existing = load_model(self.folder)
            except GprnetError as error:
                raise GprnetError(
                    f"{self.folder}: holds a checkpoint that cannot be loaded ({error}); "
                    "to train anyway, change --out, or add --overwrite"
                ) from error
            if _plan_hash(existing.card) != self.identity:
                raise GprnetError(f"{self.folder}: holds another checkpoint; {advice}")
            return existing
        # A lesson beside a checkpoint is loaded with it, so it cannot stay.
        if lessons := matching_files(self.folder, f"*{LESSON_FILE}"):
            raise GprnetError(f"{lessons[0]}: holds a lesson, which would be lost; {advice}")
        return None

    def fit(self, learner: Learner, data: StepData) -> bool:
        """Train, move the network to the CPU, and return whether this process should save it."""
        data.epoch_steps, self._learner = self.recipe.epoch_steps, learner
        with warnings.catch_warnings(), self._interrupt.handle_sigint(), prefix_errors(self.folder):
            warnings.filterwarnings("ignore", module="lightning|torchmetrics")
            resume = self.state_path if self.state_path.exists() else None
            if (nodes := self.recipe.num_nodes) > 1:
                self.progress(f"waiting up to {PEER_SECONDS} s for nodes", 1, nodes)
            try:
                self.trainer.fit(learner, datamodule=data, ckpt_path=resume)
            except torch.distributed.DistError as error:
                cause = str(error).splitlines()[0]
                raise GprnetError(f"the other processes do not respond: {cause}") from error
        if not all(weight.isfinite().all() for weight in learner.cpu().eval().parameters()):
            raise GprnetError("training diverged; lower --learning-rate")
        return self.trainer.is_global_zero

    def save(self, model: Model) -> None:
        """Log the trained model's scores, write its checkpoint, and delete what that replaces."""
        scores = {f"test/{k}": v for k, v in model.card.scores.items() if not isinstance(v, str)}
        if scores and (logger := self.trainer.logger):
            settings = model.card.recipe | model.card.architecture.model_dump(exclude_none=True)
            logger.log_hyperparams(settings, scores, step=self._learner.steps_done)
            logger.finalize("success")
        model.save(self.folder)
        self.close()

    def close(self) -> None:
        """Delete the resume states, and the lessons and logs of a replaced checkpoint."""
        for path in (*matching_files(self.folder, _STATE_PATTERN), *self._replaced):
            path.unlink(missing_ok=True)

    def _build_trainer(
        self, accelerator: str, callbacks: Sequence[lightning.Callback], precision: Any
    ) -> lightning.Trainer:
        """Return the run's Lightning trainer, or raise an error if the accelerator is unusable."""
        recipe, launch = self.recipe, launch_options(self.recipe, accelerator)
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        try:
            return lightning.Trainer(
                accelerator=accelerator,
                devices=recipe.devices,
                num_nodes=recipe.num_nodes,
                strategy=launch["strategy"],
                max_epochs=recipe.epochs,
                logger=TensorBoardLogger(
                    self.folder, name="", version=LOG_FOLDER, default_hp_metric=False
                ),
                precision=precision,
                callbacks=[
                    *callbacks,
                    _ProgressAndResume(self.state_path, self.progress),
                    self._interrupt,
                ],
                plugins=[_AtomicCheckpointIO(), *launch["plugins"]],
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                log_every_n_steps=1,
                num_sanity_val_steps=0,
                reload_dataloaders_every_n_epochs=1,
            )
        except (MisconfigurationException, ValueError, RuntimeError, ImportError) as error:
            raise GprnetError(f"cannot train on accelerator '{accelerator}': {error}") from error
