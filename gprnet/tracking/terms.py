"""Add further evidence on one horizon, from a pick model or from neighbouring lines."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.support.units import Array
from gprnet.tracking.evidence import MIN_SUPPORT, Evidence, bin_centroids
from gprnet.tracking.pins import likeliest_bins, mass_within_period

# Added to the network's probability of every bin, so that a term can overrule the network.
DEFAULT_NETWORK_FLOOR = 0.002
# Added to each pattern in season, so that a term can restore one that the network rules out.
MIN_PATTERN_PRIOR = 1e-3
_TINY = np.float32(1e-12)


class Term(NamedTuple):
    """A likelihood for one horizon from a source other than the checkpoint's network.

    Attributes:
        horizon: The horizon's name, or an interface's number from 1.
        likelihood: (columns, bins + 1) on the evidence's grid, the last for "not seen".
        network_weight: The exponent on the network's probability when the two are multiplied.
        network_floor: Added to that probability first, so that the term can overrule it.
        shared_error: The probability that the term only repeats the network's error.
        can_blur: Whether the term may weaken the network's echo without favouring another.
        can_end: If not, whether it may still turn that echo into "not seen".
        clear: The columns in which its likeliest echo may overrule, however weak the term is.
    """

    horizon: int | str
    likelihood: Array
    network_weight: float = 1.0
    network_floor: Array | float = DEFAULT_NETWORK_FLOOR
    shared_error: float = 0.0
    can_blur: bool = True
    can_end: bool = True
    clear: Array | bool = False


def rebin(probability: Array, edges: Array) -> Array:
    """Redistribute a (rows, bins) probability into new bins, treating each old bin as uniform.

    `edges` is (rows, new bins + 1), on a scale where old bin 0 reaches from 0 to 1.
    """
    cdf = np.pad(probability.cumsum(1), ((0, 0), (1, 0)))
    edges = edges.clip(0, cdf.shape[1] - 1.001)
    lower, upper = (np.take_along_axis(cdf, edges.astype(int) + up, 1) for up in (0, 1))
    return np.asarray(np.diff(lower + edges % 1 * (upper - lower)).clip(0), np.float32)


def _limit_blurring(factor: Array, before: Array, term: Term) -> Array:
    """Return `factor`, limited so that extra evidence (`term`) cannot just weaken an echo.

    `factor` multiplies the network's probability `before`. The term overrules the network only with
    a clear other echo, or a "not seen" above 0.5. Otherwise it may confirm or refine the network's
    echo, but takes no probability from it.
    """
    after, bins = before * factor, before.shape[1] - 1
    echo = np.abs(np.r_[:bins, np.inf] - likeliest_bins(after)[:, None]) <= BINS_PER_PERIOD
    old_mass, new_mass = ((part * echo).sum(1, keepdims=True) + _TINY for part in (before, after))
    differs = np.abs(likeliest_bins(term.likelihood) - likeliest_bins(before)) > BINS_PER_PERIOD
    overruled = (term.clear & differs) | (term.can_end & (after[:, -1] > 0.5))
    vague = new_mass < mass_within_period(before[:, :-1]).max(1, keepdims=True).clip(max=0.5)
    restored = np.where(echo, factor * old_mass / new_mass, 1)
    return np.select(
        [overruled[:, None], vague, new_mass < old_mass], [factor, np.float32(1), restored], factor
    )


def with_term(evidence: Evidence, term: Term) -> Evidence:
    """Return the evidence with an extra likelihood (`term`) multiplied into one horizon.

    The patterns are reweighted too. Given a time, they keep the odds that the network gave them
    (Jeffrey's rule).
    """
    indices, echoes = evidence.site.interface_indices(term.horizon), dict(evidence.echoes)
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
        probability = echoes[number].probability.copy()
        time_ns = echoes[number].refined_ns(evidence.bin_ns)
        probability[:, k] = joint / (joint.sum(1, keepdims=True) + _TINY)
        # The network's refined time counts by the network's weight, and only in bins it supports.
        refined_weight = term.network_weight**2 * (echo[number][:, :-1] > MIN_SUPPORT)
        pooled_ns = bin_centroids(probability[:, k, :-1], evidence.bin_ns)
        time_ns[:, k] = pooled_ns + refined_weight * (time_ns[:, k] - pooled_ns)
        echoes[number] = echoes[number]._replace(probability=probability, time_ns=time_ns)
    return replace(evidence, pattern=pattern.astype(float), echoes=echoes, second_prediction=None)
