"""Splitting of a long line into overlapping pieces, so that memory stays bounded."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple


class Piece(NamedTuple):
    """A part of a line. Its results cover `rows`; its input, `padded`, adds the margins."""

    rows: slice
    padded: slice

    @property
    def inner(self) -> slice:
        """The slice `rows`, relative to the start of `padded`."""
        return slice(self.rows.start - self.padded.start, self.rows.stop - self.padded.start)


def overlapping_pieces(cuts: Iterable[int], traces: int, margin: int) -> list[Piece]:
    """Split a line of `traces` traces into pieces, padded by `margin` traces at both ends.

    `cuts` holds the first trace of every piece except the first.
    """
    return [
        Piece(slice(start, stop), slice(max(start - margin, 0), min(stop + margin, traces)))
        for start, stop in pairwise([0, *cuts, traces])
    ]
