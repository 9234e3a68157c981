"""The section network's Lightning module."""

from typing import Any

import torch
from torchmetrics import MeanMetric

from gprnet.nn.section.inputs import normalize_gain
from gprnet.nn.section.network import SectionNetwork
from gprnet.plotting.training import sections_figure
from gprnet.training.learner import Learner
from gprnet.training.recipe import Recipe
from gprnet.training.section.examples import SectionBatch
from gprnet.training.section.losses import section_losses
from gprnet.training.section.metrics import EchoRecall, PatternAccuracy, decode_output

_PLOTTED_SECTIONS = 6
# This clips most batches, so that one badly predicted section cannot steer the next twenty steps.
MAX_GRADIENT_NORM = 2.0
# One step in this many uses the quick mode of long lines, or the network would lose accuracy in it.
QUICK_EVERY = 6


def is_quick_step(step: int) -> bool:
    """Return whether this training step runs the network in its faster, reduced `quick` mode."""
    return step % QUICK_EVERY == QUICK_EVERY - 1


@torch.no_grad()
def held_out_loss(network: SectionNetwork, batches: list[SectionBatch]) -> float:
    """Return the network's mean total loss over the batches, without gradients."""
    losses = (section_losses(network(b.waves, b.queries), b.queries, b.targets) for b in batches)
    return sum(float(sum(parts.values())) for parts in losses) / len(batches)


class SectionLearner(Learner):
    """A Lightning module that trains a section network in place, under any trainer.

    Callbacks can monitor `loss/validation`, `validation/pattern_accuracy` and
    `validation/found_within_a_period`. For a tested training run, see `docs/python.md`.

    Args:
        network: The network to train, such as `Profiler.network`.
        recipe: Sets the optimizer, the learning rate and the length of its schedule.

    Examples:
        >>> learner = SectionLearner(SectionNetwork(width=8), Recipe(steps=100))
        >>> learner.network.training
        True
    """

    # Over hours of steps, weaker decay lets the weights and the activations grow without bound.
    weight_decay = 0.15

    def __init__(self, network: SectionNetwork, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.network = network.train().requires_grad_(True)
        self.loss, self.accuracy, self.found = MeanMetric(), PatternAccuracy(), EchoRecall()
        self.shown: list[tuple] = []

    def configure_optimizers(self) -> Any:
        """Return the recipe's optimizer and its learning-rate schedule."""
        return self.build_optimizer(self.recipe.optimizer, self.network)

    def configure_gradient_clipping(self, optimizer: Any, *args: Any, **kwargs: Any) -> None:
        """Clip the gradient's norm to `MAX_GRADIENT_NORM`, whatever the trainer's settings."""
        torch.nn.utils.clip_grad_norm_(self.parameters(), MAX_GRADIENT_NORM)

    def training_step(self, batch: SectionBatch, batch_idx: int) -> Any:
        """Run the network on a batch, log the loss terms, and return their sum."""
        quick = is_quick_step(self.step_index(batch_idx))
        output = self.network(batch.waves, batch.queries, quick=quick)
        parts = section_losses(output, batch.queries, batch.targets)
        self.log_losses(parts, batch_idx)
        return sum(parts.values())

    def validation_step(self, batch: SectionBatch, batch_idx: int) -> None:
        """Add a batch to the validation metrics, and keep the first few sections for a figure."""
        output, truth = self.network(batch.waves, batch.queries), batch.targets
        self.loss.update(sum(section_losses(output, batch.queries, truth).values()))
        self.accuracy.update(output, batch)
        self.found.update(output, batch)
        if len(self.shown) < _PLOTTED_SECTIONS:
            panel = (
                normalize_gain(batch.waves[:1])[0][0, 0],
                truth.time[0],
                decode_output(output, batch)[1][0],
            )
            self.shown.append(tuple(part.cpu().numpy() for part in panel))

    def on_validation_epoch_end(self) -> None:
        """Log the validation metrics and, every few epochs, a figure of predicted sections."""
        metrics = {
            "loss/validation": self.loss,
            "validation/pattern_accuracy": self.accuracy,
            "validation/found_within_a_period": self.found,
        }
        self.log_validation(metrics)
        if self.tensorboard and self.figures_are_due:
            self.tensorboard.add_figure("sections", sections_figure(self.shown), self.steps_done)
        self.shown = []
