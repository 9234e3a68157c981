"""The base Lightning module of all presets: the optimizer, its schedule and logging."""

from collections.abc import Mapping, Sequence
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor, nn
from torchmetrics import Metric

from gprnet.nn.muon import ADAM_BETAS, Muon
from gprnet.training.recipe import Recipe

WARM_UP_STEPS = 40
# The learning rate falls to zero over this final fraction of the steps.
DECAY_FRACTION = 0.65
MOMENTUM = 0.9
# Figures are slow to draw, so a run logs only about this many.
_FIGURES_PER_RUN = 8
# Drawing and logging more often than these would slow a short run.
_MIN_EPOCHS_PER_FIGURE = 4
_BATCHES_PER_LOG = 10


class Learner(lightning.LightningModule):
    weight_decay = 0.05

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe = recipe

    def step_index(self, batch_number: int) -> int:
        """Return the run's step number, from 0, of a batch in the current epoch."""
        return self.current_epoch * self.recipe.epoch_steps + batch_number

    @property
    def steps_done(self) -> int:
        """The number of steps completed by the end of the current epoch."""
        return min(self.step_index(self.recipe.epoch_steps), self.recipe.steps)

    @property
    def figures_are_due(self) -> bool:
        """Whether to log figures in this epoch: true every few epochs, and in the last."""
        is_last = self.steps_done == self.recipe.steps or self.trainer.should_stop
        interval = max(_MIN_EPOCHS_PER_FIGURE, self.recipe.epochs // _FIGURES_PER_RUN)
        return is_last or self.current_epoch % interval == 0

    def build_optimizer(
        self, name: str, network: nn.Module, slow: Sequence[nn.Parameter] = ()
    ) -> Any:
        """Return the named optimizer and its learning-rate schedule, in Lightning's format.

        With Muon, the `slow` parameters get a tenth of the learning rate.
        """
        rate, steps = self.recipe.learning_rate, self.recipe.steps
        weights = [weight for weight in network.parameters() if weight.requires_grad]
        optimizer: torch.optim.Optimizer
        if name == "muon":
            optimizer = Muon(network, rate, slow, self.weight_decay)
        elif name == "momentum":
            optimizer = torch.optim.SGD(weights, rate, momentum=MOMENTUM)
        else:
            optimizer = torch.optim.AdamW(weights, rate, betas=ADAM_BETAS)

        def rate_factor(step: int) -> float:
            """Return the learning rate's multiplier: a linear warm-up, a plateau and a linear
            decay.
            """
            warm_up = (step + 1) / min(WARM_UP_STEPS, steps)
            return min(warm_up, 1, (steps - step) / (DECAY_FRACTION * steps))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, rate_factor)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    @property
    def tensorboard(self) -> Any:
        """The TensorBoard writer in the first process; None elsewhere or with another logger."""
        has_writer = isinstance(self.logger, TensorBoardLogger) and self.trainer.is_global_zero
        return self.logger.experiment if has_writer else None  # type: ignore[union-attr]

    def log_validation(self, metrics: Mapping[str, Metric]) -> dict[str, float]:
        """Log the validation metrics, reset them, and return their values by name."""
        values = {name: float(metric.compute()) for name, metric in metrics.items()}
        for metric in metrics.values():
            metric.reset()
        self.log_dict(values, logger=False)
        if self.logger and self.trainer.is_global_zero:
            self.logger.log_metrics(values, self.steps_done)
        return values

    def log_losses(self, losses: dict[str, Tensor], batch_number: int) -> None:
        """Log the training loss and its terms, on every tenth batch."""
        if self.logger and batch_number % _BATCHES_PER_LOG == 0:
            values = {f"loss/{name}": loss.item() for name, loss in losses.items()}
            values["loss/train"] = sum(values.values())
            self.logger.log_metrics(values, self.step_index(batch_number))
