"""The section network's Lightning module."""

from typing import Any

import torch
from torch import Tensor
from torchmetrics import MeanMetric

from gprnet.nn.section.inputs import bin_periods, even_out
from gprnet.nn.section.network import Reading, SectionNetwork
from gprnet.plotting.training import sections_figure
from gprnet.training.learner import Learner
from gprnet.training.recipe import Recipe
from gprnet.training.section.examples import Sections
from gprnet.training.section.losses import pattern_logits, section_losses

_SHOWN_SECTIONS = 6
# Below most batches' norm, so that one misread section cannot steer the next twenty steps.
GRADIENT_NORM = 2.0


def likeliest(reading: Reading, batch: Sections) -> tuple[Tensor, Tensor]:
    """Each column's pattern, or -1; and its interfaces' times, or NaN. No tracker helps."""
    logits, number = pattern_logits(reading, batch.queries)
    pattern = logits.argmax(2) - 1
    row = torch.nonzero(number == 0) + pattern.clamp(min=0)
    column = torch.arange(pattern.shape[1], device=pattern.device)
    echo = reading.echo[row, :, column]
    time = echo.new_tensor(bin_periods(echo.shape[3] - 1))[echo[..., :-1].argmax(3)]
    return pattern, time.where((echo[..., -1].exp() < 0.5) & (pattern >= 0)[..., None], torch.nan)


@torch.no_grad()
def held_out_loss(network: SectionNetwork, batches: list[Sections]) -> float:
    each = (section_losses(network(b.waves, b.queries), b.queries, b.targets) for b in batches)
    return sum(float(sum(parts.values())) for parts in each) / len(batches)


class SectionLearner(Learner):
    # Over hours of steps, weaker decay lets the weights and the activations grow without bound.
    weight_decay = 0.15

    def __init__(self, network: SectionNetwork, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.network = network
        self.loss, self.accuracy, self.found = MeanMetric(), MeanMetric(), MeanMetric()
        self.shown: list[tuple] = []

    def configure_optimizers(self) -> Any:
        return self.scheduled(self.recipe.optimizer, self.network)

    def configure_gradient_clipping(self, optimizer: Any, *args: Any, **kwargs: Any) -> None:
        torch.nn.utils.clip_grad_norm_(self.parameters(), GRADIENT_NORM)

    def training_step(self, batch: Sections, batch_idx: int) -> Any:
        reading = self.network(batch.waves, batch.queries)
        parts = section_losses(reading, batch.queries, batch.targets)
        self.report_losses(parts, batch_idx)
        return sum(parts.values())

    def validation_step(self, batch: Sections, batch_idx: int) -> None:
        reading, truth = self.network(batch.waves, batch.queries), batch.targets
        pattern, time = likeliest(reading, batch)
        self.loss.update(sum(section_losses(reading, batch.queries, truth).values()))
        self.accuracy.update((pattern == truth.pattern)[truth.pattern > -2].float())
        self.found.update(((time - truth.time).abs() <= 1)[truth.time.isfinite()].float())
        if len(self.shown) < _SHOWN_SECTIONS:
            parts = even_out(batch.waves[:1])[0][0, 0], truth.time[0], time[0]
            self.shown.append(tuple(part.cpu().numpy() for part in parts))

    def on_validation_epoch_end(self) -> None:
        meters = {
            "loss/validation": self.loss,
            "validation/pattern_accuracy": self.accuracy,
            "validation/found_within_a_period": self.found,
        }
        values = {name: float(meter.compute()) for name, meter in meters.items()}
        for meter in meters.values():
            meter.reset()
        if self.logger and self.trainer.is_global_zero:
            self.logger.log_metrics(values, self.steps_done)
            if self.figures_are_due:
                board = self.logger.experiment  # type: ignore[attr-defined]
                board.add_figure("sections", sections_figure(self.shown), self.steps_done)
        self.shown = []
