"""Further terms of evidence on one horizon, from a lesson or from neighbouring lines."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.support.units import Array
from gprnet.tracking.evidence import LEAST_SUPPORT, Evidence, centroids
from gprnet.tracking.pins import likeliest_bins, within_a_period

# Against another term, the networks rule out no bin more firmly than this.
NETWORKS_DOUBT = 0.002
# What each pattern in season keeps, so that a term can call up one that the networks dismiss.
DISMISSED_PATTERN = 1e-3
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
    networks_weight: float = 1.0
    doubt: Array | float = NETWORKS_DOUBT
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
    passed = np.pad(probability.cumsum(1), ((0, 0), (1, 0)))
    edges = edges.clip(0, passed.shape[1] - 1.001)
    lower, upper = (np.take_along_axis(passed, edges.astype(int) + up, 1) for up in (0, 1))
    return np.asarray(np.diff(lower + edges % 1 * (upper - lower)).clip(0), np.float32)


def _without_blurring(factor: Array, before: Array, term: Term) -> Array:
    """Limit the factor on `before`, so that a term does not widen or silence an answer.

    It then overrules the networks only with an answer that is clear, or more likely than not.
    Otherwise it may confirm their echo or place it better, but it takes no probability from it.
    """
    after, bins = before * factor, before.shape[1] - 1
    echo = np.abs(np.r_[:bins, np.inf] - likeliest_bins(after)[:, None]) <= BINS_PER_PERIOD
    had, has = ((part * echo).sum(1, keepdims=True) + _TINY for part in (before, after))
    apart = np.abs(likeliest_bins(term.likelihood) - likeliest_bins(before)) > BINS_PER_PERIOD
    overruled = (term.clear & apart) | (term.can_end & (after[:, -1] > 0.5))
    vague = has < within_a_period(before[:, :-1]).max(1, keepdims=True).clip(max=0.5)
    restored = np.where(echo, factor * had / has, 1)
    return np.select(
        [overruled[:, None], vague, has < had], [factor, np.float32(1), restored], factor
    )


def with_term(evidence: Evidence, term: Term) -> Evidence:
    """The evidence with the horizon's probability pooled, and its patterns weighed to match.

    Given a time, the patterns keep the odds that the networks gave them (Jeffrey's rule).

    Args:
        evidence: What a model says of a block.
        term: What to add.
    """
    places, echoes = evidence.site.places(term.horizon), dict(evidence.echoes)
    having = [number for number in echoes if places[number] >= 0]
    if not having:
        return evidence
    prior = evidence.pattern + DISMISSED_PATTERN * evidence.pattern.any(0)
    prior = (prior / prior.sum(1, keepdims=True)).astype(np.float32)
    floor = np.float32(DISMISSED_PATTERN / len(evidence.bin_ns))
    own = {number: echoes[number].probability[:, places[number]] + floor for number in having}
    before = sum(prior[:, number, None] * own[number] for number in having)
    assert isinstance(before, np.ndarray)
    before[:, -1] += np.delete(prior, having, 1).sum(1)
    after = term.likelihood * (before + np.asarray(term.doubt, np.float32)) ** term.networks_weight
    factor = (after / (after.sum(1, keepdims=True) + _TINY) / (before + _TINY)).astype(np.float32)
    factor += np.float32(term.shared_error) * (1 - factor)
    if not term.can_blur:
        factor = _without_blurring(factor, before, term)
    pattern = prior * factor[:, -1:]
    for number in having:
        k, joint = places[number], own[number] * factor
        pattern[:, number] = prior[:, number] * joint.sum(1)
        probability, time_ns = echoes[number].probability.copy(), echoes[number].time_ns.copy()
        probability[:, k] = joint / (joint.sum(1, keepdims=True) + _TINY)
        # The networks place an echo within its bin as far as they are trusted, and see it.
        theirs = term.networks_weight**2 * (own[number][:, :-1] > LEAST_SUPPORT)
        pooled_ns = centroids(probability[:, k, :-1], evidence.bin_ns)
        time_ns[:, k] = pooled_ns + theirs * (time_ns[:, k] - pooled_ns)
        echoes[number] = echoes[number]._replace(probability=probability, time_ns=time_ns)
    return replace(evidence, pattern=pattern.astype(float), echoes=echoes, second_look=None)
