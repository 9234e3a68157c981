"""Torchmetrics for the section network, by itself: no tracker helps."""

import torch
from torch import Tensor
from torchmetrics import MeanMetric

from gprnet.nn.section.heads import Reading
from gprnet.nn.section.inputs import bin_periods
from gprnet.training.section.examples import SectionBatch
from gprnet.training.section.losses import pattern_logits


def likeliest_predictions(output: Reading, batch: SectionBatch) -> tuple[Tensor, Tensor]:
    """Each column's pattern, or -1; and its interfaces' times, or NaN."""
    logits, number = pattern_logits(output, batch.queries)
    pattern = logits.argmax(2) - 1
    row = torch.nonzero(number == 0) + pattern.clamp(min=0)
    column = torch.arange(pattern.shape[1], device=pattern.device)
    echo = output.echo[row, :, column]
    time = echo.new_tensor(bin_periods(echo.shape[3] - 1))[echo[..., :-1].argmax(3)]
    return pattern, time.where((echo[..., -1].exp() < 0.5) & (pattern >= 0)[..., None], torch.nan)


class PatternAccuracy(MeanMetric):
    """The share of columns whose likeliest pattern is the true one.

    It takes the `nan_strategy` and `kwargs` of torchmetrics' `MeanMetric`.
    """

    def update(self, reading: Reading, batch: SectionBatch) -> None:  # type: ignore[override]
        """Count a batch.

        Args:
            reading: The network's answer.
            batch: What it answered.
        """
        truth = batch.targets.pattern
        super().update((likeliest_predictions(reading, batch)[0] == truth)[truth > -2].float())


class EchoesFound(MeanMetric):
    """The share of visible echoes that are placed within a period.

    It takes the `nan_strategy` and `kwargs` of torchmetrics' `MeanMetric`.
    """

    def update(self, reading: Reading, batch: SectionBatch) -> None:  # type: ignore[override]
        """Count a batch.

        Args:
            reading: The network's answer.
            batch: What it answered.
        """
        truth = batch.targets.time
        super().update(
            ((likeliest_predictions(reading, batch)[1] - truth).abs() <= 1)[
                truth.isfinite()
            ].float()
        )
