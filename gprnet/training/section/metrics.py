"""Metrics of the section network's raw output, without the tracker."""

import torch
from torch import Tensor
from torchmetrics import MeanMetric

from gprnet.nn.section.heads import SectionOutput
from gprnet.nn.section.inputs import bin_periods
from gprnet.training.section.examples import SectionBatch
from gprnet.training.section.losses import pattern_logits


def decode_output(output: SectionOutput, batch: SectionBatch) -> tuple[Tensor, Tensor]:
    """Return every column's likeliest pattern (or -1) and echo times in periods (or NaN)."""
    logits, number = pattern_logits(output, batch.queries)
    pattern = logits.argmax(2) - 1
    row = torch.nonzero(number == 0) + pattern.clamp(min=0)
    column = torch.arange(pattern.shape[1], device=pattern.device)
    echo = output.echo[row, :, column]
    time = echo.new_tensor(bin_periods(echo.shape[3] - 1))[echo[..., :-1].argmax(3)]
    return pattern, time.where((echo[..., -1].exp() < 0.5) & (pattern >= 0)[..., None], torch.nan)


class PatternAccuracy(MeanMetric):
    """The fraction of labelled columns whose likeliest pattern is the true one.

    It takes the `nan_strategy` and `kwargs` of torchmetrics' `MeanMetric`.

    Examples:
        >>> from gprnet.nn import SectionNetwork
        >>> from gprnet.training import SectionDataset
        >>> batch, accuracy = SectionDataset("dune", batches=1, sections=1)[0], PatternAccuracy()
        >>> accuracy.update(SectionNetwork(width=8)(batch.waves, batch.queries), batch)
        >>> 0 <= float(accuracy.compute()) <= 1
        True
    """

    def update(self, reading: SectionOutput, batch: SectionBatch) -> None:  # type: ignore[override]
        """Add a batch to the metric.

        Args:
            reading: The network's output for the batch.
            batch: An item of a `SectionDataset`.
        """
        truth = batch.targets.pattern
        super().update((decode_output(reading, batch)[0] == truth)[truth > -2].float())


class EchoRecall(MeanMetric):
    """The fraction of visible echoes that the network places within one period of the truth.

    It takes the `nan_strategy` and `kwargs` of torchmetrics' `MeanMetric`.

    Examples:
        >>> from gprnet.nn import SectionNetwork
        >>> from gprnet.training import SectionDataset
        >>> batch, recall = SectionDataset("dune", batches=1, sections=1)[0], EchoRecall()
        >>> recall.update(SectionNetwork(width=8)(batch.waves, batch.queries), batch)
        >>> 0 <= float(recall.compute()) <= 1
        True
    """

    def update(self, reading: SectionOutput, batch: SectionBatch) -> None:  # type: ignore[override]
        """Add a batch to the metric.

        Args:
            reading: The network's output for the batch.
            batch: An item of a `SectionDataset`.
        """
        truth = batch.targets.time
        super().update(
            ((decode_output(reading, batch)[1] - truth).abs() <= 1)[truth.isfinite()].float()
        )
