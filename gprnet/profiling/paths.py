"""Best paths along a line, by dynamic programming (Viterbi)."""

import numpy as np
from numba import njit

from gprnet.support.units import Array


@njit(nogil=True, fastmath=True, cache=True)
def _arriving(evidence: Array, step_cost: float, jump_cost: float) -> Array:
    """The best score with which a path can arrive at each state of each row."""
    scores = np.zeros_like(evidence)
    for row in range(1, len(evidence)):
        score, best = scores[row], np.float32(-1e30)
        for state in range(len(score)):
            score[state] = scores[row - 1, state] + evidence[row - 1, state]
            best = max(best, score[state])
        for state in range(len(score)):
            score[state] = max(score[state] - best, -jump_cost)
        for state in range(1, len(score)):
            score[state] = max(score[state], score[state - 1] - step_cost)
        for state in range(len(score) - 2, -1, -1):
            score[state] = max(score[state], score[state + 1] - step_cost)
    return scores


def shortfall(evidence: Array, step_cost: float, jump_cost: float) -> Array:
    """How much worse than the best path is the best one through each state of each row.

    A path scores its log evidence less the cost of moving: `step_cost` for each state passed, but
    never more than `jump_cost`, so that a real step is followed at once and not smeared. The best
    path is where the result is zero.
    """
    evidence, costs = evidence.astype(np.float32), np.array([step_cost, jump_cost], np.float32)
    through = (
        _arriving(evidence, *costs) + evidence + _arriving(evidence[::-1].copy(), *costs)[::-1]
    )
    return through.max(1, keepdims=True) - through


def runs(labels: Array) -> list[slice]:
    """The stretches over which a label stays the same."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [slice(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
