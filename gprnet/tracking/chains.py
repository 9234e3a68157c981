"""Posteriors of hidden Markov chains along a line, by the forward-backward algorithm."""

from typing import NamedTuple

import numpy as np

from gprnet.support.compiled import kernel
from gprnet.support.units import Array

# The most bins that a track moves between columns without a jump: three periods.
REACH = 6
_F = np.float32
_MIN_SPREAD_BINS = 0.7


class Transitions(NamedTuple):
    """From each column to the next. `steps` is (columns, 2 REACH + 1): the chance of each shift.

    `jump` is (columns,): the chance to leave for any bin, to end, or once unseen to begin again.
    """

    steps: Array
    jump: Array


def moves(slope: Array, wander: float, jump: Array | float) -> Transitions:
    """Steps of `slope` bins, give or take `wander`. Long tails allow for kinks."""
    offset = np.abs(np.arange(-REACH, REACH + 1) - slope.clip(1 - REACH, REACH - 1)[:, None])
    # Bins cannot hold a narrower spread; less wander means that the spread is seldom used.
    scale = max(wander / 2**0.5, _MIN_SPREAD_BINS)
    spread, weight = np.exp(-offset / scale), wander**2 / (2 * scale**2)
    steps = weight * spread / spread.sum(1, keepdims=True) + (1 - weight) * (1 - offset).clip(0)
    return Transitions(steps.astype(_F), (jump + np.zeros(len(slope))).astype(_F))


# The kernels loop over numbers: array expressions would take seconds to compile on a first run.
@kernel(fastmath=True)
def _forward_pass(
    likelihood: Array, steps: Array, jump: Array, start: Array, forward: Array
) -> float:
    """Fill `ahead` with each column's state given those before it. Returns the log likelihood."""
    bins, total_log = likelihood.shape[1] - 1, 0.0
    padded = np.zeros(bins + 2 * REACH, _F)
    for state in range(bins + 1):
        forward[0, state] = start[state]
    for column in range(len(forward)):
        current, observed, seen = forward[column], likelihood[column], _F(0)
        for state in range(bins):
            padded[REACH + state] = current[state] * observed[state]
            seen += current[state] * observed[state]
        unseen = current[bins] * observed[bins]
        total = seen + unseen + _F(1e-36)
        total_log += np.log(total)
        if column + 1 < len(forward):
            jump_rate, following = jump[column], forward[column + 1]
            for state in range(bins):
                following[state] = jump_rate * (seen + unseen) / total / bins
            for tap in range(2 * REACH + 1):
                step_weight, source = steps[column, tap] / total, padded[2 * REACH - tap :]
                for state in range(bins):
                    following[state] += step_weight * source[state]
            following[bins] = (unseen + jump_rate * seen) / total
    return total_log


@kernel(fastmath=True)
def _backward_pass(likelihood: Array, steps: Array, jump: Array, posterior: Array) -> None:
    """Turn what `_sweep` left into each column's state given all columns."""
    bins = likelihood.shape[1] - 1
    padded, backward = np.zeros(bins + 2 * REACH, _F), np.ones(bins + 1, _F)
    for column in range(len(posterior) - 1, -1, -1):
        current, observed, total, seen = posterior[column], likelihood[column], _F(1e-36), _F(0)
        for state in range(bins + 1):
            backward[state] *= observed[state]
            current[state] *= backward[state]
            total += current[state]
        for state in range(bins + 1):
            current[state] /= total
        for state in range(bins):
            padded[REACH + state] = backward[state]
            seen += backward[state]
        if column:
            jump_rate, unseen = jump[column - 1], backward[bins]
            total = seen + unseen + _F(1e-36)
            for state in range(bins):
                backward[state] = jump_rate * (seen / bins + unseen) / total
            for tap in range(2 * REACH + 1):
                step_weight, source = steps[column - 1, tap] / total, padded[tap:]
                for state in range(bins):
                    backward[state] += step_weight * source[state]
            backward[bins] = (unseen + jump_rate * seen / bins) / total


def track_posterior(
    likelihood: Array, transitions: Transitions, odds: float = 1.0
) -> tuple[Array, float]:
    """For `likelihood` (columns, bins + 1), whose last state is "not seen"; and the log evidence.

    `odds` is the factor by which the bins' likelihoods were raised, which the start takes back.
    """
    likelihood = np.ascontiguousarray(likelihood, _F)
    start = np.r_[np.full(likelihood.shape[1] - 1, 1 / odds), 1].astype(_F)
    posterior = np.empty_like(likelihood)
    log_evidence = _forward_pass(likelihood, *transitions, start, posterior)
    _backward_pass(likelihood, *transitions, posterior)
    return posterior, log_evidence


def label_posterior(likelihood: Array, change: float) -> Array:
    """For `likelihood` (columns, labels), where each gives way to another by chance `change`."""
    columns, labels = likelihood.shape
    # Labels are bins that never step, beside an unseen state that is never taken.
    steps = np.zeros((columns, 2 * REACH + 1), _F)
    steps[:, REACH] = 1
    transitions = Transitions(steps, np.full(columns, change * labels, _F))
    return track_posterior(np.pad(likelihood, ((0, 0), (0, 1))), transitions)[0][:, :-1]
