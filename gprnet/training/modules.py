"""Lightning modules: one for batch optimizers, one for the report's on-line backpropagation."""

import copy
from typing import Any

import lightning
import torch
from torch import Tensor
from torchmetrics import MeanMetric
from torchmetrics.classification import MulticlassAccuracy, MulticlassConfusionMatrix

from gprnet.models.trace import Model
from gprnet.nn.classic import ClassicNetwork
from gprnet.nn.muon import Muon
from gprnet.nn.scg import SCG
from gprnet.plotting.training import confusion_figure, decomposition_figure
from gprnet.training.calibration import answer
from gprnet.training.examples import Examples
from gprnet.training.losses import classic_losses, losses
from gprnet.training.recipe import Recipe

# The pulse is then held, which spares the transform's backward pass.
PULSE_TRAINING_SHARE = 0.1
PATIENCE_EPOCHS = 4


class Learner(lightning.LightningModule):
    def __init__(self, model: Model, recipe: Recipe) -> None:
        super().__init__()
        self.model, self.network, self.recipe = model, model.network, recipe
        self.classic = isinstance(model.network, ClassicNetwork)
        classes = len(model.card.site.patterns) + 1
        self.accuracy = MulticlassAccuracy(classes, average="micro")
        self.confusion = MulticlassConfusionMatrix(classes, normalize="true")
        self.loss = MeanMetric()
        self.depth_error_m = MeanMetric(nan_strategy="ignore")
        self.best: dict[str, Any] = {"loss": float("inf"), "epoch": 0, "weights": None}

    def step_number(self, batch_number: int) -> int:
        return self.current_epoch * self.recipe.epoch_steps + batch_number

    def configure_optimizers(self) -> Any:
        recipe, rate = self.recipe, self.recipe.learning_rate
        weights = [weight for weight in self.network.parameters() if weight.requires_grad]
        optimizer: torch.optim.Optimizer
        if recipe.optimizer == "scg":
            return SCG(weights, iterations=25 if self.classic else 5, restart=True)
        if recipe.optimizer == "muon" and not self.classic:
            optimizer = Muon(self.network, rate, gentle=self.network.transform.pulse)
        elif recipe.optimizer == "momentum":
            optimizer = torch.optim.SGD(weights, rate, momentum=0.9)
        else:
            optimizer = torch.optim.AdamW(weights, rate, betas=(0.9, 0.98))

        def pace(step: int) -> float:
            return min(
                (step + 1) / min(40, recipe.steps), 1, (recipe.steps - step) / (0.65 * recipe.steps)
            )

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, pace)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    def on_train_batch_start(self, batch: Examples, batch_idx: int) -> None:
        early = self.step_number(batch_idx) < PULSE_TRAINING_SHARE * self.recipe.steps
        self.network.transform.pulse.requires_grad_(early and not self.classic)

    def training_step(self, batch: Examples, batch_idx: int) -> Any:
        parts = losses(self.model, batch)
        self.report_losses(parts, batch_idx)
        return sum(parts.values())

    def report_losses(self, parts: dict[str, Tensor], batch_number: int) -> None:
        if self.logger and batch_number % 10 == 0:
            values = {f"loss/{name}": part.item() for name, part in parts.items()}
            values["loss/train"] = sum(values.values())
            self.logger.log_metrics(values, self.step_number(batch_number))

    def validation_step(self, batch: Examples, batch_idx: int) -> None:
        logits, depth_m, _ = answer(self.model, batch)
        self.loss.update(sum(losses(self.model, batch).values()))
        self.accuracy.update(logits, batch.targets.pattern)
        self.confusion.update(logits, batch.targets.pattern)
        self.depth_error_m.update((depth_m - batch.targets.depth_m).abs())
        self.shown_waves = batch.waves[:4]

    def on_validation_epoch_end(self) -> None:
        step = min(self.step_number(self.recipe.epoch_steps), self.recipe.steps)
        meters = {
            "loss/validation": self.loss,
            "validation/pattern_accuracy": self.accuracy,
            "validation/depth_error_m": self.depth_error_m,
        }
        values = {name: float(meter.compute()) for name, meter in meters.items()}
        confusion = self.confusion.compute()
        for meter in (*meters.values(), self.confusion):
            meter.reset()
        if self.classic:
            self._stop_early(values["loss/validation"])
        if self.logger and self.trainer.is_global_zero:
            self.logger.log_metrics(values, step)
            last = step == self.recipe.steps or self.trainer.should_stop
            if last or self.current_epoch % max(4, self.recipe.epochs // 8) == 0:
                self._draw(confusion, step)

    def _draw(self, confusion: Tensor, step: int) -> None:
        board = self.logger.experiment  # type: ignore[union-attr]
        names = [*(pattern.name for pattern in self.model.card.site.patterns), "unknown"]
        board.add_figure("confusion_matrix", confusion_figure(confusion.cpu().numpy(), names), step)
        scans = self.network.transform_input(self.shown_waves)
        atoms = self.network.transform(scans)
        rebuilt = self.network.transform.reconstruct(atoms, scans.shape[1])
        arrays = (tensor.cpu().numpy() for tensor in (scans, rebuilt, atoms.shifts, atoms.weights))
        board.add_figure(
            "decompositions", decomposition_figure(self.model.card.survey, *arrays), step
        )

    def _stop_early(self, loss: float) -> None:
        """Sullivan 5.4.2: stop when held-out error no longer falls, and keep the best weights."""
        if loss < self.best["loss"]:
            weights = copy.deepcopy(self.network.state_dict())
            self.best = {"loss": loss, "epoch": self.current_epoch, "weights": weights}
        elif self.current_epoch - self.best["epoch"] >= PATIENCE_EPOCHS:
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        if self.best["weights"]:
            self.network.load_state_dict(self.best["weights"])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["best"] = self.best

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best = checkpoint["best"]


class OnlineLearner(Learner):
    """Backpropagation with momentum that updates after every single scan (Sullivan 3.2)."""

    def __init__(self, model: Model, recipe: Recipe) -> None:
        super().__init__(model, recipe)
        self.automatic_optimization = False

    def training_step(self, batch: Examples, batch_idx: int) -> None:
        network, optimizer = self.network, self.trainer.optimizers[0]
        assert isinstance(network, ClassicNetwork)
        columns = *network.features(batch.waves), batch.targets.pattern, batch.targets.depth_m
        self.report_losses(classic_losses(network, *columns), batch_idx)
        for scan in zip(*(column.split(1) for column in columns), strict=True):
            optimizer.zero_grad()
            parts = classic_losses(network, *scan)
            # Momentum makes each step count ten times over.
            (0.2 * (parts["pattern"] + parts["depth"])).backward()
            optimizer.step()
        self.trainer.lr_scheduler_configs[0].scheduler.step()  # type: ignore[call-arg]


def measure_scaling(network: ClassicNetwork, examples: Examples) -> None:
    """Means and spreads, so that the classic networks work on deviations (5.4.1)."""

    def moments(values: Tensor) -> Tensor:
        mean = values.nanmean(0)
        spread = (values - mean).square().nanmean(0).sqrt().clamp(min=1e-3)
        return torch.stack([mean, spread]).nan_to_num(1.0)

    for_nn1, for_nn2 = network.features(examples.waves)
    network.nn1_scaling.copy_(moments(for_nn1))
    for pattern in range(len(network.nn2)):
        rows = examples.targets.pattern == pattern
        network.nn2_scaling[pattern] = moments(for_nn2[rows])
        network.depth_scaling[pattern] = moments(examples.targets.depth_m[rows])
