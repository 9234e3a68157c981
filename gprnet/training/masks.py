"""Averaging a loss over the part of a batch that has labels."""

from torch import Tensor


def masked_mean(values: Tensor, where: Tensor) -> Tensor:
    """Zero if nothing is selected."""
    return values.where(where, 0).sum() / where.sum().clamp(min=1)
