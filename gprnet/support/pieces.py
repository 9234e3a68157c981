"""Cutting a long line into overlapping pieces, so that memory stays bounded."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple


class Piece(NamedTuple):
    """It answers for the traces in `rows`, and sees those in `around`."""

    rows: slice
    around: slice

    @property
    def inner(self) -> slice:
        """`rows`, counted from the start of `around`."""
        return slice(self.rows.start - self.around.start, self.rows.stop - self.around.start)


def overlapping(cuts: Iterable[int], traces: int, margin: int) -> list[Piece]:
    """The pieces that cover a line. Each sees `margin` traces more at both ends.

    `cuts` holds the first trace of each piece but the first.
    """
    return [
        Piece(slice(start, stop), slice(max(start - margin, 0), min(stop + margin, traces)))
        for start, stop in pairwise([0, *cuts, traces])
    ]
