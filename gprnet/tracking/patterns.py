"""Decide which pattern lies under each column, given the whole line (Sullivan 5.3.7)."""

from dataclasses import replace

import numpy as np

from gprnet.errors import GprnetError
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence, good_columns
from gprnet.tracking.hmm import label_posterior

# The probability of changing to one given other pattern between two independent columns.
PATTERN_CHANGE = 1.2e-4
# Added to each pattern's probability, so that no single column can rule a pattern out.
PATTERN_FLOOR = 1e-4
# NN2's output is computed only for patterns that reach this probability in some column.
MIN_PLAUSIBLE = 0.02


def with_known_patterns(evidence: Evidence, numbers: Array | None) -> Evidence:
    """Return the evidence with the user's patterns imposed: a number for each column, or -1."""
    if numbers is None:
        return evidence
    for number in set(numbers.tolist()) - {-1, *evidence.echoes}:
        name = evidence.site.patterns[number].name
        raise GprnetError(f"'{name}' is a pattern of another season; change the pattern or season")
    known, fixed = numbers >= 0, np.eye(evidence.pattern.shape[1])[numbers]
    return replace(evidence, pattern=np.where(known[:, None], fixed, evidence.pattern), known=known)


def plausible_patterns(evidence: Evidence, has_picks: bool) -> list[int]:
    """Return the numbers of the layer patterns that are probable enough somewhere to track.

    If the user `has_picks`, every pattern of the current season is returned.
    """
    peak = evidence.pattern[:, :-1].max(0)
    return np.flatnonzero(
        (peak > 0) & (has_picks | (peak >= min(MIN_PLAUSIBLE, peak.max())))
    ).tolist()


def choose_patterns(evidence: Evidence, support: Array, pinned: Array) -> Array:
    """Return each column's pattern probabilities, updated by the tracks and smoothed.

    `support` is how well each pattern explains the tracks, relative to the others. Columns that are
    `pinned` by picks count in full, without the floor and the shared error.
    """
    local = (evidence.pattern + PATTERN_FLOOR * evidence.pattern.any(0)) * support
    local /= local.sum(1, keepdims=True)
    if evidence.continuity is None:
        return local
    allowed = local.any(0)
    weight = evidence.continuity.weight * ~evidence.bad[:, None]
    likelihood = (local + PATTERN_FLOOR * ~pinned[:, None]) ** np.where(pinned[:, None], 1, weight)
    posterior = label_posterior(likelihood * allowed, PATTERN_CHANGE)
    error = evidence.continuity.shared_error * ~pinned[:, None]
    blend = (1 - error) * posterior + error * evidence.pattern[good_columns(evidence.bad)]
    return (
        blend
        if evidence.known is None
        else np.where(evidence.known[:, None], evidence.pattern, blend)
    )
