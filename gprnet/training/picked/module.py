"""The Lightning module that trains the section network on picked lines."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from gprnet.errors import GprnetError
from gprnet.interpretation.checkpoints import load_checkpoint
from gprnet.interpretation.profile import Profile
from gprnet.models.section.card import GENERAL, PickedLobe, SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.models.storage import CARD_FILE
from gprnet.nn.section.heads import SectionOutput
from gprnet.nn.section.network import SectionEncoding
from gprnet.nn.section.registry import encoder_class
from gprnet.plotting.picks import ComparedLine, picks_figure, reliability_figure
from gprnet.profiling.profiler import Profiler
from gprnet.training.picked.crops import PickedBatch
from gprnet.training.picked.data import PickedLinesDataModule
from gprnet.training.picked.finishing import finished_model, write_manifest
from gprnet.training.picked.line import PickedLine
from gprnet.training.picked.losses import pick_loss
from gprnet.training.picked.metrics import PickScores
from gprnet.training.picked.scoring import LOGGED_LINES, compared_line, compared_lines, score_lines
from gprnet.training.recipe import Recipe
from gprnet.training.section.losses import section_losses
from gprnet.training.section.module import SectionLearner

# The parts of the network that SCG fits, by the start of their names.
_HEADS = "nn1", "nn2"


class PickedLinesLearner(SectionLearner):
    """A Lightning module that trains a checkpoint on a `PickedLinesDataModule`.

    It validates and tests whole lines as `predict` solves them, and logs the scores of `PickScores`
    as `validation/close`, `test/wrong` and so on. Training ends with the weights whose validation
    had the highest `close` less `wrong`. `Trainer.predict` gives each test line's table of layers.
    To validate, test or predict other lines, pass `DataLoader(lines, batch_size=None)`.
    For a tested example, see `docs/picked-lines.md`.

    Args:
        recipe: Sets the optimizer, the learning rate and the length of its schedule. The `scg`
            optimizer fits only the NN1 and NN2 heads, on one batch of all the picks.
        checkpoint: The checkpoint to start from, or None for random weights.
        encoder: The name of your own encoder, from `register_encoder`. It starts from random
            weights, and replaces the checkpoint's.

    Examples:
        >>> PickedLinesLearner(Recipe(steps=100)).hparams.checkpoint
        'general'
    """

    scg_iterations, scg_restarts = 5, False

    def __init__(
        self,
        recipe: Recipe | Mapping[str, Any],
        checkpoint: str | Path | None = GENERAL,
        encoder: str | None = None,
    ) -> None:
        recipe = Recipe.model_validate(recipe)
        model = _starting_model(checkpoint, encoder, recipe.seed)
        super().__init__(model.network, recipe)
        self.save_arguments(checkpoint=checkpoint and str(checkpoint), encoder=encoder)
        self._model, self._earlier_data = model, model.card.data or ()
        self.scores, self._compared = PickScores(1.0), list[ComparedLine]()
        self._period_ns = 0.0
        self._encodings = dict[int, SectionEncoding]()
        if recipe.optimizer == "scg":
            for name, weight in self.network.named_parameters():
                weight.requires_grad_(name.startswith(_HEADS))

    @property
    def profiler(self) -> Profiler:
        """A profiler that predicts with the network as it is now."""
        return Profiler(self._model, checkpoint=self.hparams["checkpoint"] or "untrained")

    def card_for(self, data: PickedLinesDataModule) -> SectionCard:
        """Return the card that describes training on `data`, without its lobes and scores.

        Args:
            data: The lines, their splits and their site.
        """
        plan = self.recipe.model_dump(exclude={"scans"}) | {"simulated": data.simulated}
        plan["start"] = self._model.card.recipe["start"]
        records = dict.fromkeys([*data.records, *self._earlier_data])
        changes = {
            "site": data.lines.site,
            "survey": data.grid,
            "recipe": plan,
            "data": (*records,),
        }
        return self._model.card.model_copy(update=changes)

    def setup(self, stage: str) -> None:
        """Take the site, the picked lobes and the period of the scores from the data module."""
        super().setup(stage)
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        if not isinstance(data, PickedLinesDataModule):
            if stage == "fit":
                raise GprnetError("give `fit` a PickedLinesDataModule, as its `datamodule`")
            return
        self._period_ns = data.lines.period_ns
        if stage == "fit" or not self._model.card.lobes:
            lobes = (PickedLobe(horizon=name, lobe_ns=ns) for name, ns in data.lobes_ns.items())
            self._model.card = self.card_for(data).model_copy(update={"lobes": (*lobes,)})

    def on_train_start(self) -> None:
        """Validate the starting weights, so that they are kept if training only does harm."""
        lines = self.trainer.datamodule.val_dataloader().dataset  # type: ignore[attr-defined]
        if not self.steps_done and isinstance(lines[0], PickedLine):
            self.network.eval()
            metric = score_lines(self.profiler, lines, self._period_ns)
            self._log_figures(
                "validation", compared_lines(self.profiler, lines), metric.reliability()
            )
            scores = metric.compute()
            self.network.train()
            self.keep_if_best(_merit(scores))
            for logger in self.trainer.loggers:
                logger.log_metrics(_stage_scores("validation", scores), 0)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        """Run the network on a picked or simulated batch, log the loss, and return it."""
        if isinstance(batch, PickedBatch):
            return self.log_losses(_losses(self.network(batch.waves, batch.queries), batch))
        if not isinstance(batch, list):
            return super().training_step(batch, batch_idx)
        losses = (_losses(self._run_heads(n, part), part) for n, part in enumerate(batch))
        total = torch.stack([loss for terms in losses for loss in terms.values()]).sum()
        return self.log_losses({"full_batch": total / len(batch)})

    def _run_heads(self, number: int, part: Any) -> SectionOutput:
        """Run the heads on part `number` of SCG's batch, whose features are computed only once."""
        if number not in self._encodings:
            with torch.no_grad():
                self._encodings[number] = self.network.encode(part.waves, part.queries)
        return self.network.decode(self._encodings[number], part.queries)

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        """Predict a line and add it to the scores. A simulated batch is scored as such."""
        if not isinstance(batch, PickedLine):
            return super().validation_step(batch, batch_idx)
        self.scores.period_ns = self._period_ns = self._period_ns or batch.period_ns
        self.scores.update(profile := self._predict(batch), batch)
        if len(self._compared) < LOGGED_LINES:
            self._compared.append(compared_line(batch, profile))
        return None

    def predict_step(self, batch: PickedLine, batch_idx: int) -> pd.DataFrame:
        """Return a line's table of layers, with its name in the column `line`."""
        return self._predict(batch).to_dataframe().assign(line=batch.name)

    def _predict(self, line: PickedLine) -> Profile:
        """Return a line's profile in full precision, as a saved checkpoint would give it."""
        with torch.autocast(self.device.type, enabled=False):
            return line.predict(self.profiler)

    def log_stage(self, stage: str) -> None:
        """Log and reset the scores and the figures, and keep the weights if they are the best.

        Args:
            stage: `validation` or `test`.
        """
        if not self._compared:
            return super().log_stage(stage)
        with self.scores.sync_context():
            reliability = self.scores.reliability()
        self.log_scores(_stage_scores(stage, scores := self.scores.compute()))
        self.keep_if_best(_merit(scores))
        if self.figure_writer():
            self._log_figures(stage, self._compared, reliability)
        self.scores.reset()
        self._compared = []
        return None

    def _log_figures(self, stage: str, lines: Iterable[ComparedLine], reliability: tuple) -> None:
        """Log a figure of lines with their picks, and a reliability diagram, to any TensorBoard."""
        if board := self.tensorboard:
            board.add_figure(f"{stage}/picks", picks_figure([*lines]), self.steps_done)
            board.add_figure(
                f"{stage}/reliability", reliability_figure(*reliability), self.steps_done
            )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the card, with its site and lobes, to a Lightning checkpoint."""
        super().on_save_checkpoint(checkpoint)
        checkpoint["card"] = self._model.card.model_dump(mode="json", exclude_none=True)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Restore the card from a Lightning checkpoint."""
        super().on_load_checkpoint(checkpoint)
        self._model.card = SectionCard.model_validate(checkpoint["card"])

    def finish(self, data: PickedLinesDataModule) -> SectionModel:
        """Return a copy of the model, calibrated on the validation lines and scored on the test.

        Args:
            data: The data module that it was trained on.
        """
        if not self._model.card.lobes:
            raise GprnetError("the learner has not been trained; call the trainer's `fit` first")
        start = _starting_model(
            self.hparams["checkpoint"], self.hparams["encoder"], self.recipe.seed
        )
        model = finished_model(self._model, start, data, self._log_figures)
        is_best = self.best["weights"] and all(
            torch.equal(weight.cpu(), self.best["weights"][name].cpu())
            for name, weight in self.network.state_dict().items()
        )
        step = {"saved_step": self.best["step"] if is_best else self.steps_done}
        model.card = model.card.model_copy(update={"scores": model.card.scores | step})
        return model

    def save(self, folder: str | Path, data: PickedLinesDataModule) -> dict[str, Any]:
        """Calibrate and score the network, write its checkpoint, and return the card's scores.

        With several processes, call it in only one.

        Args:
            folder: The folder to write, for later use with `gprnet.load` or `--checkpoint`.
            data: The data module that it was trained on.

        Raises:
            GprnetError: If the folder already holds a checkpoint.
        """
        if (Path(folder) / CARD_FILE).exists():
            raise GprnetError(f"{folder}: holds a checkpoint already; choose another folder")
        model = self.finish(data)
        write_manifest(Path(folder), data)
        model.save(Path(folder))
        return model.card.scores


def _starting_model(checkpoint: str | Path | None, encoder: str | None, seed: int) -> SectionModel:
    """Return a checkpoint's model, or the general one's with random weights if it is None."""
    loaded = load_checkpoint(checkpoint or GENERAL)
    if not isinstance(model := loaded.model, SectionModel) or loaded.pick_model:
        raise GprnetError(f"{checkpoint}: training on picks needs a section network with no lesson")
    start = model.card.weights_sha256 if checkpoint else "scratch"
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        model = model if checkpoint else SectionModel.untrained(model.card)
        if encoder:
            model.network.encoder = encoder_class(encoder)(model.card.architecture.width)
    model = model.with_reset_card(model.card.site)
    calibration = model.card.calibration.model_copy(update={"stated": None})
    model.card = model.card.model_copy(
        update={"recipe": {"start": start}, "calibration": calibration}
    )
    return model


def _losses(output: SectionOutput, batch: Any) -> dict[str, Tensor]:
    """Return the terms of the loss of a picked or a simulated batch."""
    if isinstance(batch, PickedBatch):
        return {"picks": pick_loss(output, batch)}
    return section_losses(output, batch.queries, batch.targets)


def _merit(scores: Mapping[str, Tensor]) -> float:
    """Return the one number by which validations are ranked."""
    return float(scores.get("close", 0) - scores.get("wrong", 0))


def _stage_scores(stage: str, scores: Mapping[str, Tensor]) -> dict[str, float]:
    """Return the scores that are worth a curve, under their names in the log."""
    return {f"{stage}/{k}": float(v) for k, v in scores.items() if k not in ("picks", "shift_ns")}
