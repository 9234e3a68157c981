"""One training run, from a card to a checkpoint folder. It resumes where it was stopped."""

import hashlib
import json
import logging
import pickle
import warnings
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from gprnet.errors import GprnetError, naming
from gprnet.models.trace import CARD_FILE, Card, Model
from gprnet.nn.classic import ClassicNetwork
from gprnet.support.files import atomic
from gprnet.training import data
from gprnet.training.calibration import calibrate, scores
from gprnet.training.modules import Learner, OnlineLearner, measure_scaling
from gprnet.training.recipe import Recipe


class _SafeState(TorchCheckpointIO):
    """A kill leaves the old state whole, and loading runs no code from the file."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        with atomic(path) as scratch:
            torch.save(checkpoint, scratch)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        try:
            return torch.load(path, "cpu", weights_only=True)
        except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
            raise GprnetError(f"{path}: is damaged; delete it to train from the start") from error


class _Milestones(lightning.Callback):
    def __init__(self, state_path: Path, progress: data.Progress) -> None:
        self.state_path, self.progress = state_path, progress

    def on_train_batch_end(
        self, trainer: Any, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if trainer.is_global_zero:
            self.progress("training", pl_module.step_number(batch_idx) + 1, pl_module.recipe.steps)

    def on_train_epoch_end(self, trainer: Any, pl_module: Any) -> None:
        trainer.save_checkpoint(self.state_path)


def _identity(card: Card) -> str:
    plan = card.model_dump(mode="json", include={"site", "survey", "architecture", "recipe"})
    return hashlib.sha256(json.dumps(plan, sort_keys=True).encode()).hexdigest()[:12]


def _check_folder(folder: Path, card: Card, overwrite: bool) -> None:
    with naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    if (folder / CARD_FILE).exists() and not overwrite:
        try:
            existing = Model.load(folder).card
        except GprnetError:
            return
        if _identity(existing) != _identity(card):
            raise GprnetError(
                f"{folder}: holds another checkpoint; change --out or add --overwrite"
            )


def train(
    card: Card,
    recipe: Recipe,
    folder: Path,
    accelerator: str = "cpu",
    overwrite: bool = False,
    progress: data.Progress = lambda stage, done, total: None,
) -> Model | None:
    """Train, calibrate, score and save. Of several processes, only the first returns the model."""
    card = card.model_copy(update={"recipe": recipe.model_dump()})
    recipe.check_size(card.survey)
    several = recipe.devices * recipe.num_nodes > 1
    if several and card.architecture.preset == "classic":
        raise GprnetError("the classic preset runs on one device only")
    _check_folder(folder, card, overwrite)
    torch.manual_seed(recipe.seed)
    model = Model.untrained(card)
    learner = Learner
    if isinstance(model.network, ClassicNetwork):
        measure_scaling(model.network, data.held_out(card, recipe, data.POOL, 4096))
        learner = OnlineLearner if recipe.optimizer == "momentum" else Learner

    state_path = folder / f"resume-{_identity(card)}.ckpt"
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    try:
        trainer = lightning.Trainer(
            accelerator=accelerator,
            devices=recipe.devices,
            num_nodes=recipe.num_nodes,
            # The pulse stops training part of the way through.
            strategy="ddp_find_unused_parameters_true" if several else "auto",
            max_epochs=recipe.epochs,
            logger=TensorBoardLogger(folder, name="", version="logs", default_hp_metric=False),
            callbacks=[_Milestones(state_path, progress)],
            plugins=[_SafeState()],
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
        )
    except (MisconfigurationException, ValueError) as error:
        raise GprnetError(f"cannot train on accelerator '{accelerator}': {error}") from error
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning|torchmetrics")
        trainer.fit(
            learner(model, recipe),
            datamodule=data.SimulatedScans(card, recipe, progress),
            ckpt_path=state_path if state_path.exists() else None,
        )
    if not trainer.is_global_zero:
        return None
    _finish(model, recipe)
    model.save(folder)
    state_path.unlink(missing_ok=True)
    return model


def _finish(model: Model, recipe: Recipe) -> None:
    model.network.cpu().eval()
    if not all(weight.isfinite().all() for weight in model.network.parameters()):
        raise GprnetError("training diverged; lower --learning-rate")
    calibration = calibrate(model, data.held_out(model.card, recipe, data.CALIBRATION, 6000))
    model.card = model.card.model_copy(update={"calibration": calibration})
    measured = scores(model, data.held_out(model.card, recipe, data.TEST, 6000))
    model.card = model.card.model_copy(update={"scores": measured})
