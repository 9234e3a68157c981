"""Further terms of evidence on one horizon, from a lesson or from neighbouring lines."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.support.units import Array
from gprnet.tracking.evidence import LEAST_SUPPORT, Evidence, centroids
from gprnet.tracking.pins import likeliest_bins, within_a_period

# Against another term, the networks rule out no bin more firmly than this.
DEFAULT_NETWORK_FLOOR = 0.002
# What each pattern in season keeps, so that a term can call up one that the networks dismiss.
MIN_PATTERN_PRIOR = 1e-3
_TINY = np.float32(1e-12)


class Term(NamedTuple):
    """What something other than the networks says of a horizon.

    Attributes:
        horizon: Its name, or an interface's number from 1.
        likelihood: Over the evidence's columns, and its bins and "not seen".
        networks_weight: The power to which the networks' own probability counts beside it.
        doubt: What is added to that probability first, so that the term can overrule it.
        shared_error: The chance that the term only repeats the networks' own mistake.
        can_blur: Whether it may cast doubt on the networks' echo without naming another.
        can_end: If not, whether it may still turn that echo into "not seen".
        clear: The columns in which its likeliest echo counts as named, however weak the term is.
    """

    horizon: int | str
    likelihood: Array
    network_weight: float = 1.0
    network_floor: Array | float = DEFAULT_NETWORK_FLOOR
    shared_error: float = 0.0
    can_blur: bool = True
    can_end: bool = True
    clear: Array | bool = False


def rebinned(probability: Array, edges: Array) -> Array:
    """Each row's probability between other edges.

    Args:
        probability: (rows, bins).
        edges: (rows, new bins + 1), on a scale where bin 0 reaches from 0 to 1.
    """
    cdf = np.pad(probability.cumsum(1), ((0, 0), (1, 0)))
    edges = edges.clip(0, cdf.shape[1] - 1.001)
    lower, upper = (np.take_along_axis(cdf, edges.astype(int) + up, 1) for up in (0, 1))
    return np.asarray(np.diff(lower + edges % 1 * (upper - lower)).clip(0), np.float32)


def _limit_blurring(factor: Array, before: Array, term: Term) -> Array:
    """Limit the factor on `before`, so that a term does not widen or silence an answer.

    It then overrules the networks only with an answer that is clear, or more likely than not.
    Otherwise it may confirm their echo or place it better, but it takes no probability from it.
    """
    after, bins = before * factor, before.shape[1] - 1
    echo = np.abs(np.r_[:bins, np.inf] - likeliest_bins(after)[:, None]) <= BINS_PER_PERIOD
    old_mass, new_mass = ((part * echo).sum(1, keepdims=True) + _TINY for part in (before, after))
    differs = np.abs(likeliest_bins(term.likelihood) - likeliest_bins(before)) > BINS_PER_PERIOD
    overruled = (term.clear & differs) | (term.can_end & (after[:, -1] > 0.5))
    vague = new_mass < within_a_period(before[:, :-1]).max(1, keepdims=True).clip(max=0.5)
    restored = np.where(echo, factor * old_mass / new_mass, 1)
    return np.select(
        [overruled[:, None], vague, new_mass < old_mass], [factor, np.float32(1), restored], factor
    )


def with_term(evidence: Evidence, term: Term) -> Evidence:
    """The evidence with the horizon's probability pooled, and its patterns weighed to match.

    Given a time, the patterns keep the odds that the networks gave them (Jeffrey's rule).

    Args:
        evidence: What a model says of a block.
        term: What to add.
    """
    indices, echoes = evidence.site.places(term.horizon), dict(evidence.echoes)
    numbers = [number for number in echoes if indices[number] >= 0]
    if not numbers:
        return evidence
    prior = evidence.pattern + MIN_PATTERN_PRIOR * evidence.pattern.any(0)
    prior = (prior / prior.sum(1, keepdims=True)).astype(np.float32)
    floor = np.float32(MIN_PATTERN_PRIOR / len(evidence.bin_ns))
    echo = {number: echoes[number].probability[:, indices[number]] + floor for number in numbers}
    before = sum(prior[:, number, None] * echo[number] for number in numbers)
    assert isinstance(before, np.ndarray)
    before[:, -1] += np.delete(prior, numbers, 1).sum(1)
    after = (
        term.likelihood
        * (before + np.asarray(term.network_floor, np.float32)) ** term.network_weight
    )
    factor = (after / (after.sum(1, keepdims=True) + _TINY) / (before + _TINY)).astype(np.float32)
    factor += np.float32(term.shared_error) * (1 - factor)
    if not term.can_blur:
        factor = _limit_blurring(factor, before, term)
    pattern = prior * factor[:, -1:]
    for number in numbers:
        k, joint = indices[number], echo[number] * factor
        pattern[:, number] = prior[:, number] * joint.sum(1)
        probability, time_ns = echoes[number].probability.copy(), echoes[number].time_ns.copy()
        probability[:, k] = joint / (joint.sum(1, keepdims=True) + _TINY)
        # The networks place an echo within its bin as far as they are trusted, and see it.
        refined_weight = term.network_weight**2 * (echo[number][:, :-1] > LEAST_SUPPORT)
        pooled_ns = centroids(probability[:, k, :-1], evidence.bin_ns)
        time_ns[:, k] = pooled_ns + refined_weight * (time_ns[:, k] - pooled_ns)
        echoes[number] = echoes[number]._replace(probability=probability, time_ns=time_ns)
    return replace(evidence, pattern=pattern.astype(float), echoes=echoes, second_look=None)
