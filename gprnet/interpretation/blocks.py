"""Splitting of a long line into overlapping blocks, so that memory stays bounded."""

import math
from collections.abc import Callable
from threading import Lock

from gprnet.models.interface import BlockLayout
from gprnet.radargram import Radargram
from gprnet.support.pieces import Piece, overlapping_pieces
from gprnet.support.threads import map_rows, torch_threads
from gprnet.tracking.horizons import Horizons

BlockProgress = Callable[[int, int], None]
BLOCK_SAMPLES = 1 << 21


def plan_blocks(layout: BlockLayout, line: Radargram) -> list[Piece]:
    """Split a long line into an even number of equal blocks, so two cores finish together."""
    traces, unit, margin = line.traces, layout.unit, layout.margin
    step = max(BLOCK_SAMPLES // max(line.samples, layout.samples), layout.min_traces)
    count = 2 * math.ceil(traces / (2 * step)) if traces > step else 1
    cuts = (margin % unit + unit * round(i * traces / count / unit) for i in range(1, count))
    return overlapping_pieces(cuts, traces, margin)


def join_blocks(
    solve: Callable[[Piece], Horizons], pieces: list[Piece], progress: BlockProgress | None = None
) -> Horizons:
    """Solve the blocks of a line in parallel, and return the horizons of the whole line.

    `solve` returns the horizons of a block with its margins. `progress` receives (done, total).
    """
    # Each block is written into the result as it finishes, so a long line is in memory only once.
    whole, done, lock = list[Horizons](), list[Piece](), Lock()

    def solve_block(batch: slice) -> None:
        piece = pieces[batch.start]
        solved = solve(piece)[piece.inner]
        with lock:
            if not whole:
                whole.append(solved.allocate(pieces[-1].rows.stop))
            whole[0][piece.rows] = solved
            done.append(piece)
            if progress:
                progress(len(done), len(pieces))

    if len(pieces) == 1:
        solve_block(slice(0, 1))
    else:
        # One thread per block uses the cores better than torch's threads do within small layers.
        with torch_threads(1):
            map_rows(solve_block, len(pieces), 1)
    return whole[0]
