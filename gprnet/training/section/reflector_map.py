"""The loss and the Lightning module of the reflector map."""

from typing import Any

import torch
from torch import Tensor

from gprnet.nn.section.reflector_map import ReflectorMap
from gprnet.support.events import Event
from gprnet.training.learner import Learner
from gprnet.training.recipe import Recipe
from gprnet.training.section.examples import EventBatch
from gprnet.training.section.module import SectionLearner

# The losses are means over bins, most of which are easy. Reflectors matter more than the kind of an
# artifact, so they also have a term of their own.
EVENT_WEIGHTS = {"events": 3.0, "reflectors": 12.0}


def event_losses(log_p: Tensor, labels: Tensor) -> dict[str, Tensor]:
    """Return the weighted log losses of a reflector map, against `EventBatch.events`."""
    labelled, is_reflector = labels.sum(1), labels[:, Event.REFLECTOR]
    log_yes = log_p[:, Event.REFLECTOR]
    log_no = torch.log1p(-log_yes.exp().clamp(max=1 - 1e-6))
    parts = {
        "events": labels * log_p,
        "reflectors": is_reflector * log_yes + (labelled - is_reflector) * log_no,
    }
    count = labelled.sum().clamp(min=1)
    return {name: -EVENT_WEIGHTS[name] * part.sum() / count for name, part in parts.items()}


class ReflectorMapLearner(Learner):
    """Trains a reflector map on simulated sections that have labels of events."""

    weight_decay, max_gradient_norm = SectionLearner.weight_decay, SectionLearner.max_gradient_norm

    def __init__(self, network: ReflectorMap, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.network = network.train().requires_grad_(True)

    def configure_optimizers(self) -> Any:
        """Return the recipe's optimizer and its learning-rate schedule."""
        return self.build_optimizer(self.recipe.optimizer)

    def _losses(self, batch: EventBatch) -> dict[str, Tensor]:
        waves, queries, _ = batch.sections
        return event_losses(self.network(waves, queries.guide), batch.events)

    def training_step(self, batch: EventBatch, batch_idx: int) -> Tensor:
        """Run the network on a batch, log the loss terms, and return their sum."""
        return self.log_losses(self._losses(batch))

    def validation_step(self, batch: EventBatch, batch_idx: int) -> None:
        """Add a batch's loss to the mean that is logged."""
        self.log_scores({"loss/validation": sum(self._losses(batch).values())})
