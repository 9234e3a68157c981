"""Averages a loss over the labelled part of a batch."""

from torch import Tensor


def masked_mean(values: Tensor, where: Tensor) -> Tensor:
    """Return the mean of the values at which `where` is true, or zero if there are none."""
    return values.where(where, 0).sum() / where.sum().clamp(min=1)
