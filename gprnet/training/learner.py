"""What the Lightning modules of all presets share: the optimizer, its schedule and the log."""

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
# The rate falls to zero over this last share of the steps.
COOLING_SHARE = 0.65
MOMENTUM = 0.9
# Figures are slow to draw, so a run logs about so many.
_FIGURES = 8
# Drawing and logging more often than these would slow a short run.
_LEAST_FIGURE_EPOCHS = 4
_LOGGED_BATCHES = 10


class Learner(lightning.LightningModule):
    weight_decay = 0.05

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe = recipe

    def step_number(self, batch_number: int) -> int:
        return self.current_epoch * self.recipe.epoch_steps + batch_number

    @property
    def steps_done(self) -> int:
        """At the end of the current epoch."""
        return min(self.step_number(self.recipe.epoch_steps), self.recipe.steps)

    @property
    def figures_are_due(self) -> bool:
        last = self.steps_done == self.recipe.steps or self.trainer.should_stop
        every = max(_LEAST_FIGURE_EPOCHS, self.recipe.epochs // _FIGURES)
        return last or self.current_epoch % every == 0

    def scheduled(self, name: str, network: nn.Module, gentle: Sequence[nn.Parameter] = ()) -> Any:
        """The optimizer of that name with its schedule, as Lightning takes them."""
        rate, steps = self.recipe.learning_rate, self.recipe.steps
        weights = [weight for weight in network.parameters() if weight.requires_grad]
        optimizer: torch.optim.Optimizer
        if name == "muon":
            optimizer = Muon(network, rate, gentle, self.weight_decay)
        elif name == "momentum":
            optimizer = torch.optim.SGD(weights, rate, momentum=MOMENTUM)
        else:
            optimizer = torch.optim.AdamW(weights, rate, betas=ADAM_BETAS)

        def pace(step: int) -> float:
            warming = (step + 1) / min(WARM_UP_STEPS, steps)
            return min(warming, 1, (steps - step) / (COOLING_SHARE * steps))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, pace)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    @property
    def board(self) -> Any:
        """TensorBoard's writer, in the process that has one."""
        has_one = isinstance(self.logger, TensorBoardLogger) and self.trainer.is_global_zero
        return self.logger.experiment if has_one else None  # type: ignore[union-attr]

    def report_validation(self, meters: Mapping[str, Metric]) -> dict[str, float]:
        """Read and reset the meters, for the log and for callbacks."""
        values = {name: float(meter.compute()) for name, meter in meters.items()}
        for meter in meters.values():
            meter.reset()
        self.log_dict(values, logger=False)
        if self.logger and self.trainer.is_global_zero:
            self.logger.log_metrics(values, self.steps_done)
        return values

    def report_losses(self, parts: dict[str, Tensor], batch_number: int) -> None:
        if self.logger and batch_number % _LOGGED_BATCHES == 0:
            values = {f"loss/{name}": part.item() for name, part in parts.items()}
            values["loss/train"] = sum(values.values())
            self.logger.log_metrics(values, self.step_number(batch_number))
