"""Posteriors of hidden Markov chains along a line, by the forward-backward algorithm."""

from typing import NamedTuple

import numpy as np

from gprnet.support.compiled import kernel
from gprnet.support.units import Array

# The largest step of a track between columns, in bins (three periods). Any more is a jump.
MAX_STEP_BINS = 6
_F = np.float32
_MIN_SPREAD_BINS = 0.7


class Dips(NamedTuple):
    """The local dip of a section's waveforms. Both arrays are (columns, bins), in float32.

    `shift` is how many bins later a waveform arrives in the next column, from -1 to 1. `coherence`,
    from 0 to 1, is the probability that a track moves by just that shift.
    """

    shift: Array
    coherence: Array


NO_DIPS = Dips(np.zeros((0, 0), _F), np.zeros((0, 0), _F))


class Transitions(NamedTuple):
    """The probabilities of a track's transitions from each column to the next.

    `steps` is (columns, 2 * MAX_STEP_BINS + 1): the probability of each shift in bins. `jump` is
    (columns,): the probability of jumping to any bin, of ending, or of restarting when unseen.
    """

    steps: Array
    jump: Array


def make_transitions(slope: Array, wander: float, jump: Array | float) -> Transitions:
    """Return the probabilities of a track's moves in time from each column to the next.

    Steps have mean `slope` and standard deviation `wander`, in bins, and follow a Laplace
    distribution, whose long tails allow for kinks. `jump` is the probability of jumping to any bin,
    of ending, or of restarting.
    """
    offset = np.abs(
        np.arange(-MAX_STEP_BINS, MAX_STEP_BINS + 1)
        - slope.clip(1 - MAX_STEP_BINS, MAX_STEP_BINS - 1)[:, None]
    )
    # The bins cannot resolve a narrower spread, so a smaller wander lowers its weight instead.
    scale = max(wander / 2**0.5, _MIN_SPREAD_BINS)
    spread, weight = np.exp(-offset / scale), wander**2 / (2 * scale**2)
    steps = weight * spread / spread.sum(1, keepdims=True) + (1 - weight) * (1 - offset).clip(0)
    return Transitions(steps.astype(_F), (jump + np.zeros(len(slope))).astype(_F))


# The kernels loop over numbers: array expressions would take seconds to compile on a first run.
@kernel(fastmath=True)
def _forward(
    likelihood: Array, chain: Transitions, dips: Dips, start: Array, forward: Array
) -> float:
    """Run the forward pass of a track's hidden Markov model, and return the log likelihood.

    `forward` is filled with P(state | earlier columns), from the first column's prior `start`.
    """
    bins, total_log = likelihood.shape[1] - 1, 0.0
    steps, jump = chain
    padded, along = np.zeros(bins + 2 * MAX_STEP_BINS, _F), np.zeros((3, bins + 2), _F)
    for state in range(bins + 1):
        forward[0, state] = start[state]
    for column in range(len(forward)):
        current, observed, seen = forward[column], likelihood[column], _F(0)
        for state in range(bins):
            padded[MAX_STEP_BINS + state] = current[state] * observed[state]
            seen += current[state] * observed[state]
        unseen = current[bins] * observed[bins]
        total = seen + unseen + _F(1e-36)
        total_log += np.log(total)
        if column + 1 < len(forward):
            jump_rate, following = jump[column], forward[column + 1]
            if len(dips.shift):
                shift, coherence = dips.shift[column], dips.coherence[column]
                for state in range(bins):
                    mass = padded[MAX_STEP_BINS + state] * coherence[state]
                    padded[MAX_STEP_BINS + state] -= mass
                    along[0, state] = mass * max(-shift[state], _F(0))
                    along[1, state + 1] = mass * (1 - abs(shift[state]))
                    along[2, state + 2] = mass * max(shift[state], _F(0))
            for state in range(bins):
                arrived = along[0, state + 1] + along[1, state + 1] + along[2, state + 1]
                following[state] = (jump_rate * (seen + unseen) / bins + arrived) / total
            for tap in range(2 * MAX_STEP_BINS + 1):
                step_weight, source = steps[column, tap] / total, padded[2 * MAX_STEP_BINS - tap :]
                for state in range(bins):
                    following[state] += step_weight * source[state]
            following[bins] = (unseen + jump_rate * seen) / total
    return total_log


@kernel(fastmath=True)
def _backward(likelihood: Array, chain: Transitions, dips: Dips, posterior: Array) -> None:
    """Run the backward pass, turning the result of `_forward` into P(state | all columns).

    `posterior` holds that result, and is changed in place.
    """
    bins, (steps, jump) = likelihood.shape[1] - 1, chain
    padded, backward = np.zeros(bins + 2 * MAX_STEP_BINS, _F), np.ones(bins + 1, _F)
    for column in range(len(posterior) - 1, -1, -1):
        current, observed, total, seen = posterior[column], likelihood[column], _F(1e-36), _F(0)
        for state in range(bins + 1):
            backward[state] *= observed[state]
            current[state] *= backward[state]
            total += current[state]
        for state in range(bins + 1):
            current[state] /= total
        for state in range(bins):
            padded[MAX_STEP_BINS + state] = backward[state]
            seen += backward[state]
        if column:
            jump_rate, unseen = jump[column - 1], backward[bins]
            total = seen + unseen + _F(1e-36)
            for state in range(bins):
                backward[state] = 0
            for tap in range(2 * MAX_STEP_BINS + 1):
                step_weight, source = steps[column - 1, tap] / total, padded[tap:]
                for state in range(bins):
                    backward[state] += step_weight * source[state]
            if len(dips.shift):
                shift, coherence = dips.shift[column - 1], dips.coherence[column - 1]
                for state in range(bins):
                    at = MAX_STEP_BINS + state
                    along = padded[at] * (1 - abs(shift[state]))
                    along += padded[at - 1] * max(-shift[state], _F(0))
                    along += padded[at + 1] * max(shift[state], _F(0))
                    backward[state] += coherence[state] * (along / total - backward[state])
            for state in range(bins):
                backward[state] += jump_rate * (seen / bins + unseen) / total
            backward[bins] = (unseen + jump_rate * seen / bins) / total


def track_posterior(
    likelihood: Array, chain: Transitions, odds: float = 1.0, dips: Dips = NO_DIPS
) -> tuple[Array, float]:
    """Return a track's posterior and its log marginal likelihood, by forward-backward.

    `likelihood` and the posterior are (columns, bins + 1); the last state is "not seen". The first
    column's prior undoes `odds`, the factor by which the bins' likelihoods were multiplied. Where
    the `dips` are coherent, the track follows them instead of the steps of `chain`.
    """
    likelihood = np.ascontiguousarray(likelihood, _F)
    start = np.r_[np.full(likelihood.shape[1] - 1, 1 / odds), 1].astype(_F)
    posterior = np.empty_like(likelihood)
    log_evidence = _forward(likelihood, chain, dips, start, posterior)
    _backward(likelihood, chain, dips, posterior)
    return posterior, log_evidence


def label_posterior(likelihood: Array, change: float) -> Array:
    """Smooth a (columns, labels) likelihood along the line into each label's probability.

    `change` is the probability of switching to one given other label between two columns.
    """
    columns, labels = likelihood.shape
    # Labels are modelled as bins that never step, with a "not seen" state of zero likelihood.
    steps = np.zeros((columns, 2 * MAX_STEP_BINS + 1), _F)
    steps[:, MAX_STEP_BINS] = 1
    chain = Transitions(steps, np.full(columns, change * labels, _F))
    return track_posterior(np.pad(likelihood, ((0, 0), (0, 1))), chain)[0][:, :-1]
