"""The base Lightning module of all presets: the optimizer, the best weights and logging."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor, nn
from torchmetrics import Metric

from gprnet.errors import GprnetError
from gprnet.nn.muon import ADAM_BETAS, Muon
from gprnet.nn.scg import SCG
from gprnet.training.recipe import Recipe

WARM_UP_STEPS = 40
# The learning rate falls to zero over this final fraction of the steps.
DECAY_FRACTION = 0.65
# A trainer that goes on past the recipe's steps keeps learning, at this fraction of the peak rate.
OVERRUN_RATE_FRACTION = 0.05
MOMENTUM = 0.9
# Figures are slow to draw, so a run logs only about this many, and at least this many steps apart.
_FIGURES_PER_RUN, _MIN_STEPS_PER_FIGURE = 8, 100


def compute_and_reset(metrics: Mapping[str, Metric]) -> dict[str, float]:
    """Return the metrics' values by name, and reset them."""
    values = {name: float(metric.compute()) for name, metric in metrics.items()}
    for metric in metrics.values():
        metric.reset()
    return values


class Learner(lightning.LightningModule):
    """Trains `network` by a recipe, which may be given as the dict of a Lightning checkpoint.

    Attributes:
        steps_done: The number of training batches so far, with the current one.
        best: The `score`, `step` and `weights` of the best call of `keep_if_best`.
    """

    network: nn.Module
    weight_decay = 0.05
    # The limit of the gradient's norm if the trainer sets none, or 0 for no limit.
    max_gradient_norm = 0.0
    # SCG must restart at every step, unless all steps have the same batch.
    scg_iterations, scg_restarts = 5, True

    def __init__(self, recipe: Recipe | Mapping[str, Any]) -> None:
        super().__init__()
        self.recipe, self.steps_done, self._figure_step = Recipe.model_validate(recipe), 0, 0
        self.best: dict[str, Any] = {"score": -float("inf"), "step": 0, "weights": None}

    def save_arguments(self, **arguments: Any) -> None:
        """Store the constructor's arguments as plain values, for `load_from_checkpoint`."""
        # Without this reset, a subclass would inherit the arguments of its base class.
        self._hparams = lightning.fabric.utilities.AttributeDict()
        self.save_hyperparameters(arguments | {"recipe": self.recipe.model_dump()})

    def build_optimizer(self, name: str, slow: Sequence[nn.Parameter] = ()) -> Any:
        """Return the named optimizer and its learning-rate schedule, in Lightning's format.

        With Muon, the `slow` parameters get a tenth of the learning rate.
        """
        rate = self.recipe.learning_rate
        weights = [weight for weight in self.network.parameters() if weight.requires_grad]
        optimizer: torch.optim.Optimizer
        if name == "scg":
            return SCG(weights, iterations=self.scg_iterations, restart=self.scg_restarts)
        if name == "muon":
            optimizer = Muon(self.network, rate, slow, self.weight_decay)
        elif name == "momentum":
            optimizer = torch.optim.SGD(weights, rate, momentum=MOMENTUM)
        else:
            optimizer = torch.optim.AdamW(weights, rate, betas=ADAM_BETAS)
        return self.with_schedule(optimizer)

    def with_schedule(self, optimizer: torch.optim.Optimizer) -> Any:
        """Return an optimizer with the recipe's learning-rate schedule, in Lightning's format."""
        steps = self.recipe.steps
        batches_per_step = self._trainer.accumulate_grad_batches if self._trainer else 1

        def rate_factor(updates: int) -> float:
            """Return the learning rate's multiplier: a warm-up, a plateau and a linear decay."""
            if (step := updates * batches_per_step) >= steps:
                return OVERRUN_RATE_FRACTION
            warm_up = (step + 1) / min(WARM_UP_STEPS, steps)
            return min(warm_up, 1, (steps - step) / (DECAY_FRACTION * steps))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, rate_factor)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    def configure_gradient_clipping(
        self,
        optimizer: Any,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """Clip the gradient as the trainer says, or else to `max_gradient_norm`."""
        if gradient_clip_val is not None:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
        # SCG measures curvature from differences of gradients, which must be exact.
        elif self.max_gradient_norm and self.recipe.optimizer != "scg":
            nn.utils.clip_grad_norm_(self.parameters(), self.max_gradient_norm)

    def setup(self, stage: str) -> None:
        """Raise an error if the trainer would convert the weights from float32."""
        if (precision := self.trainer.precision).endswith("-true") and precision != "32-true":
            raise GprnetError(f"the precision {precision} is not supported; use 32 or bf16-mixed")

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        """Count the step."""
        self.steps_done += 1

    def log_losses(self, losses: Mapping[str, Tensor]) -> Tensor:
        """Log a training batch's loss and its terms, and return the loss."""
        total = torch.stack([*losses.values()]).sum()
        if self._trainer:
            terms = {f"loss/{name}": loss.detach() for name, loss in losses.items()}
            self.log_dict(terms | {"step": float(self.steps_done)}, batch_size=1)
            self.log("loss/train", total.detach(), prog_bar=True, batch_size=1)
            # A batch may not use every weight, and plain DDP would wait for their gradients.
            if self.trainer.world_size > 1:
                total = total + 0 * sum(weight.sum() for weight in self.parameters())
        return total

    def log_scores(self, scores: Mapping[str, Any]) -> None:
        """Log scores that all processes share, at the current step."""
        values = {name: float(value) for name, value in scores.items()}
        self.log_dict(values | {"step": float(self.steps_done)}, batch_size=1)

    def figure_writer(self) -> Any:
        """Return `tensorboard` if figures are due, a few times in a run and at its end, or None."""
        trainer = self.trainer
        interval = max(self.recipe.steps // _FIGURES_PER_RUN, _MIN_STEPS_PER_FIGURE)
        is_last = self.steps_done in (self.recipe.steps, trainer.max_steps) or trainer.should_stop
        is_due = is_last or self.steps_done >= self._figure_step + interval
        is_due |= trainer.state.fn != "fit"
        if not is_due or trainer.sanity_checking:
            return None
        self._figure_step = self.steps_done
        return self.tensorboard

    @property
    def tensorboard(self) -> Any:
        """The TensorBoard writer in the first process; None elsewhere or without such a logger."""
        loggers = self._trainer.loggers if self._trainer and self._trainer.is_global_zero else ()
        return next((log.experiment for log in loggers if isinstance(log, TensorBoardLogger)), None)

    def keep_if_best(self, score: float) -> None:
        """Remember the weights if no earlier validation `score` of this training was higher."""
        is_training = self.trainer.state.fn == "fit" and not self.trainer.sanity_checking
        if is_training and score >= self.best["score"]:
            weights = copy.deepcopy(self.network.state_dict())
            self.best = {"score": score, "step": self.steps_done, "weights": weights}

    def on_train_end(self) -> None:
        """Restore the best weights, if any were kept."""
        if self.best["weights"]:
            self.network.load_state_dict(self.best["weights"])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the step and the best weights to a Lightning checkpoint."""
        checkpoint |= {"steps_done": self.steps_done, "best": self.best}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Restore the step and the best weights from a Lightning checkpoint."""
        self.steps_done = checkpoint.get("steps_done", checkpoint["global_step"])
        self.best = checkpoint.get("best", self.best)
