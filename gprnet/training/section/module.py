"""The section network's Lightning module."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from statistics import fmean
from typing import Any

import torch
from torch import Tensor
from torchmetrics import MeanMetric

from gprnet.errors import GprnetError
from gprnet.nn.section.heads import SectionOutput
from gprnet.nn.section.inputs import normalize_gain
from gprnet.nn.section.network import SectionNetwork
from gprnet.plotting.training import sections_figure
from gprnet.training.learner import Learner, compute_and_reset
from gprnet.training.recipe import Recipe
from gprnet.training.section.examples import EventBatch, SectionBatch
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


def plain_batch(batch: SectionBatch | EventBatch) -> SectionBatch:
    """Return a batch without any labels of events."""
    return batch.sections if isinstance(batch, EventBatch) else batch


@torch.no_grad()
def held_out_loss(network: SectionNetwork, batches: Iterable[SectionBatch]) -> float:
    """Return the network's mean total loss over the batches, without gradients."""
    losses = (section_losses(network(b.waves, b.queries), b.queries, b.targets) for b in batches)
    return fmean(float(sum(parts.values())) for parts in losses)


class SectionLearner(Learner):
    """A Lightning module that trains a section network in place on simulated sections.

    Callbacks can monitor `loss/train`, `loss/validation`, `validation/pattern_accuracy` and
    `validation/found_within_a_period`. The gradient's norm is clipped to 2, unless the trainer has
    a `gradient_clip_val`. For a tested training run, see `docs/python.md`.

    Args:
        network: The network to train, such as `Profiler.network`, or its `architecture`.
        recipe: Sets the optimizer, the learning rate and the length of its schedule. Steps beyond
            the schedule use a twentieth of the peak rate.

    Examples:
        >>> learner = SectionLearner(SectionNetwork(width=8), Recipe(steps=100))
        >>> learner.network.training, learner.hparams.recipe["steps"]
        (True, 100)
    """

    network: SectionNetwork
    # Over hours of steps, weaker decay lets the weights and the activations grow without bound.
    weight_decay = 0.15
    max_gradient_norm = MAX_GRADIENT_NORM

    def __init__(
        self, network: SectionNetwork | Mapping[str, Any], recipe: Recipe | Mapping[str, Any]
    ) -> None:
        super().__init__(recipe)
        network = SectionNetwork(**network) if isinstance(network, Mapping) else network
        self.network = network.train().requires_grad_(True)
        if network.reflector_map:
            network.reflector_map.requires_grad_(False)
        # A network with an unregistered encoder can still be trained, but not built again.
        with suppress(GprnetError):
            self.save_arguments(network=network.architecture)
        self.loss, self.accuracy, self.found = MeanMetric(), PatternAccuracy(), EchoRecall()
        self.shown: list[tuple] = []

    def configure_optimizers(self) -> Any:
        """Return the recipe's optimizer and its learning-rate schedule."""
        return self.build_optimizer(self.recipe.optimizer)

    def forward(self, batch: SectionBatch, quick: bool = False) -> SectionOutput:
        """Return the network's output for a batch.

        Args:
            batch: An item of a `SectionDataset`.
            quick: As in `SectionNetwork.forward`.
        """
        if not isinstance(batch, SectionBatch):
            raise GprnetError(
                "SectionLearner takes the batches of a SectionDataset; for picked lines, use "
                "PickedLinesLearner"
            )
        return self.network(batch.waves, batch.queries, quick=quick)

    def _output_and_losses(
        self, batch: SectionBatch | EventBatch, quick: bool = False
    ) -> tuple[SectionOutput, dict[str, Tensor]]:
        """Return the network's output for a batch, and its losses."""
        if not isinstance(batch, EventBatch):
            return (output := self(batch, quick)), section_losses(output, *batch[1:])
        waves, queries, targets = batch.sections
        output = self.network(waves, queries, quick=quick, composite=batch.composite)
        return output, section_losses(output, queries, targets)

    def training_step(self, batch: SectionBatch, batch_idx: int) -> Tensor:
        """Run the network on a batch, log the loss terms, and return their sum."""
        return self.log_losses(
            self._output_and_losses(batch, is_quick_step(self.steps_done - 1))[1]
        )

    def validation_step(self, batch: SectionBatch, batch_idx: int) -> None:
        """Add a batch to the metrics, and keep the first few sections for a figure."""
        output, losses = self._output_and_losses(batch)
        truth = (batch := plain_batch(batch)).targets
        self.loss.update(sum(losses.values()))
        self.accuracy.update(output, batch)
        self.found.update(output, batch)
        if len(self.shown) < _PLOTTED_SECTIONS:
            panel = (
                normalize_gain(batch.waves[:1])[0][0, 0],
                truth.time[0],
                decode_output(output, batch)[1][0],
            )
            self.shown.append(tuple(part.cpu().numpy() for part in panel))

    def test_step(self, batch: Any, batch_idx: int) -> None:
        """Score a batch as `validation_step` does."""
        self.validation_step(batch, batch_idx)

    def predict_step(self, batch: Any, batch_idx: int) -> Any:
        """Return the network's output for a batch."""
        return self(plain_batch(batch))

    def on_validation_epoch_end(self) -> None:
        """Log the validation metrics and, at times, a figure of predicted sections."""
        self.log_stage("validation")

    def on_test_epoch_end(self) -> None:
        """Log the test metrics and a figure of predicted sections."""
        self.log_stage("test")

    def log_stage(self, stage: str) -> None:
        """Log and reset the metrics and the figure.

        Args:
            stage: `validation` or `test`.
        """
        metrics = {
            f"loss/{stage}": self.loss,
            f"{stage}/pattern_accuracy": self.accuracy,
            f"{stage}/found_within_a_period": self.found,
        }
        self.log_scores(compute_and_reset(metrics))
        if board := self.figure_writer():
            tag = "sections" if stage == "validation" else f"{stage}/sections"
            board.add_figure(tag, sections_figure(self.shown), self.steps_done)
        self.shown = []
