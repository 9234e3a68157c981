"""Lightning modules for the one-trace networks: batch training and on-line backpropagation."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torchmetrics import MeanMetric
from torchmetrics.classification import MulticlassAccuracy, MulticlassConfusionMatrix

from gprnet.models.trace.card import TraceCard
from gprnet.models.trace.model import TraceModel
from gprnet.nn.classic import ClassicNetwork
from gprnet.nn.hierarchy import TraceNetwork
from gprnet.plotting.training import confusion_figure, decomposition_figure
from gprnet.training.learner import Learner, compute_and_reset
from gprnet.training.recipe import MIN_EPOCHS, Recipe
from gprnet.training.trace.calibration import predict_scans
from gprnet.training.trace.examples import ScanBatch
from gprnet.training.trace.losses import classic_losses, trace_losses

# After this fraction of the steps the pulse is frozen, which saves the transform's backward pass.
PULSE_TRAINING_FRACTION = 0.1
# A classic network stops after this many steps without a lower validation loss (Sullivan 5.4.2).
PATIENCE_STEPS = 400
ONLINE_LOSS_FACTOR = 0.2
# SCG iterations per batch. The classic networks are small enough to be fitted closely.
_CLASSIC_ITERATIONS = 25
# This avoids division by zero for a constant feature.
_MIN_STD = 1e-3


class TraceLearner(Learner):
    network: TraceNetwork

    def __init__(
        self, model: TraceModel | Mapping[str, Any], recipe: Recipe | Mapping[str, Any]
    ) -> None:
        """Set up the metrics for a one-trace model, which may be given as its card's dict."""
        super().__init__(recipe)
        if isinstance(model, Mapping):
            model = TraceModel.untrained(TraceCard.model_validate(model))
        self.save_arguments(model=model.card.model_dump(mode="json", exclude_none=True))
        self.model, self.network = model, model.network
        self.classic = isinstance(model.network, ClassicNetwork)
        self.scg_iterations = _CLASSIC_ITERATIONS if self.classic else self.scg_iterations
        classes = len(model.card.site.patterns) + 1
        self.accuracy = MulticlassAccuracy(classes, average="micro")
        self.confusion = MulticlassConfusionMatrix(classes, normalize="true")
        self.loss = MeanMetric()
        self.depth_error_m = MeanMetric(nan_strategy="ignore")

    def configure_optimizers(self) -> Any:
        """Return the recipe's optimizer. A classic network gets Adam in place of Muon."""
        name = self.recipe.optimizer
        name = "adam" if name == "muon" and self.classic else name
        return self.build_optimizer(name, slow=[self.network.transform.pulse])

    def on_train_batch_start(self, batch: ScanBatch, batch_idx: int) -> None:
        """Let the pulse train only in the first steps, and never in a classic network."""
        early = self.steps_done < PULSE_TRAINING_FRACTION * self.recipe.steps
        self.network.transform.pulse.requires_grad_(early and not self.classic)
        super().on_train_batch_start(batch, batch_idx)

    def training_step(self, batch: ScanBatch, batch_idx: int) -> Any:
        """Run the network on a batch, log the loss terms, and return their sum."""
        return self.log_losses(trace_losses(self.model, batch))

    def validation_step(self, batch: ScanBatch, batch_idx: int) -> None:
        """Add a batch to the validation metrics, and keep a few scans for a figure."""
        logits, depth_m, _ = predict_scans(self.model, batch)
        self.loss.update(sum(trace_losses(self.model, batch).values()))
        self.accuracy.update(logits, batch.targets.pattern)
        self.confusion.update(logits, batch.targets.pattern)
        self.depth_error_m.update((depth_m - batch.targets.depth_m).abs())
        self.plotted_waves = batch.waves[:4]

    def on_validation_epoch_end(self) -> None:
        """Log the validation metrics and figures, and stop a classic network that has stalled."""
        metrics = {
            "loss/validation": self.loss,
            "validation/pattern_accuracy": self.accuracy,
            "validation/depth_error_m": self.depth_error_m,
        }
        self.log_scores(scores := compute_and_reset(metrics))
        confusion = self.confusion.compute()
        self.confusion.reset()
        if self.classic:
            self.keep_if_best(-scores["loss/validation"])
            self.trainer.should_stop |= self._has_stalled
        if board := self.figure_writer():
            self._log_figures(board, confusion, self.steps_done)

    def _log_figures(self, board: Any, confusion: Tensor, step: int) -> None:
        """Log the confusion matrix and a few scans' atoms to the TensorBoard writer `board`."""
        names = [*(pattern.name for pattern in self.model.card.site.patterns), "unknown"]
        board.add_figure("confusion_matrix", confusion_figure(confusion.cpu().numpy(), names), step)
        scans = self.network.transform_input(self.plotted_waves)
        atoms = self.network.transform(scans)
        rebuilt = self.network.transform.reconstruct(atoms, scans.shape[1])
        arrays = (tensor.cpu().numpy() for tensor in (scans, rebuilt, atoms.shifts, atoms.weights))
        board.add_figure(
            "decompositions", decomposition_figure(self.model.card.survey, *arrays), step
        )

    @property
    def _has_stalled(self) -> bool:
        """Whether a classic network has stopped improving, after enough epochs to show a curve."""
        is_late = self.steps_done >= MIN_EPOCHS * self.recipe.epoch_steps
        return self.classic and is_late and self.steps_done - self.best["step"] >= PATIENCE_STEPS

    def on_train_start(self) -> None:
        """Stop a resumed run at once if it had already stopped early before it was killed."""
        self.trainer.should_stop |= self._has_stalled


class OnlineLearner(TraceLearner):
    """Backpropagation with momentum that updates after every single scan (Sullivan 3.2)."""

    def __init__(
        self, model: TraceModel | Mapping[str, Any], recipe: Recipe | Mapping[str, Any]
    ) -> None:
        """Turn off Lightning's automatic optimization, so as to step after every scan."""
        super().__init__(model, recipe)
        self.automatic_optimization = False

    def training_step(self, batch: ScanBatch, batch_idx: int) -> None:
        """Update the weights once for each scan in the batch, and then advance the schedule."""
        network, optimizer = self.network, self.trainer.optimizers[0]
        assert isinstance(network, ClassicNetwork)
        columns = *network.features(batch.waves), batch.targets.pattern, batch.targets.depth_m
        self.log_losses(classic_losses(network, *columns))
        for scan in zip(*(column.split(1) for column in columns), strict=True):
            optimizer.zero_grad()
            parts = classic_losses(network, *scan)
            # Momentum makes each step count ten times over.
            (ONLINE_LOSS_FACTOR * (parts["pattern"] + parts["depth"])).backward()
            optimizer.step()
        self.trainer.lr_scheduler_configs[0].scheduler.step()  # type: ignore[call-arg]


def measure_scaling(network: ClassicNetwork, examples: ScanBatch) -> None:
    """Store the means and standard deviations that standardize features and depths (5.4.1)."""

    def mean_and_std(values: Tensor) -> Tensor:
        """Stack the mean and standard deviation over the first axis, ignoring NaN."""
        mean = values.nanmean(0)
        std = (values - mean).square().nanmean(0).sqrt().clamp(min=_MIN_STD)
        return torch.stack([mean, std]).nan_to_num(1.0)

    nn1_input, nn2_input = network.features(examples.waves)
    network.nn1_scaling.copy_(mean_and_std(nn1_input))
    for pattern in range(len(network.nn2)):
        rows = examples.targets.pattern == pattern
        network.nn2_scaling[pattern] = mean_and_std(nn2_input[rows])
        network.depth_scaling[pattern] = mean_and_std(examples.targets.depth_m[rows])
