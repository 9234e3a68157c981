"""Judging a lesson on the picks that were left out of it."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD
from gprnet.support.units import Array

TEMPERATURES = np.geomspace(0.7, 3, 16)
# Before any pick is left out; and how many groups of picks that belief is worth.
PRIOR_TEMPERATURE, PRIOR_GROUPS = 1.2, 6
# The pupils that are judged have seen half of the picks, and are worse than the final ones.
FULL_TRAINING_FACTOR = 0.9
# A lesson's trust, by the share of left-out picks that it finds. Few clicks on a dipping horizon
# may teach only its depth there, and must not then overrule the networks.
WEIGHT_BY_HIT_RATE = (0.3, 0.8), (0.15, 1.0)
# That share, when nothing can test it.
PRIOR_HIT_RATE = 0.35
# No single label counts as less likely than this.
_LABEL_FLOOR = 0.01
# A click is doubted if its labels get less than this, from a pupil that finds this share of the
# others, of which there are so many.
OUTLIER_PROBABILITY, MIN_HIT_RATE, MIN_OTHER_GROUPS = 0.02, 0.6, 5


class HeldOutLabels(NamedTuple):
    """One horizon's labels, each with the `log_odds` of a pupil that had not seen its `group`."""

    log_odds: Array
    sample: Array
    group: Array

    def mass_within(self, periods: float, temperature: float = 1.0) -> Array:
        """Each label's probability within so many periods."""
        distance = np.abs(np.arange(self.log_odds.shape[1]) - self.sample[:, None])
        inside = (periods * SECTION_SAMPLES_PER_PERIOD + 0.5 - distance).clip(0, 1)
        return np.asarray((softmax(self.log_odds / temperature, 1) * inside).sum(1))

    def group_means(self, values: Array) -> Array:
        """Means, in the order of the groups' numbers."""
        index = np.unique(self.group, return_inverse=True)[1]
        return np.bincount(index, values) / np.bincount(index)

    @property
    def hit_rate(self) -> Array:
        """For each group, the share of labels within a period of the pupil's answer."""
        distance = np.abs(self.log_odds.argmax(1) - self.sample)
        return self.group_means(distance <= SECTION_SAMPLES_PER_PERIOD)

    def without(self, excluded: Array) -> "LeftOut":
        """The labels of all other groups."""
        kept = ~np.isin(self.group, excluded)
        return HeldOutLabels(*(part[kept] for part in self))


def fit_temperature(held_out: HeldOutLabels) -> float:
    """That which makes the labels likeliest, drawn towards the usual one."""
    if not (count := len(np.unique(held_out.group))):
        return PRIOR_TEMPERATURE
    scores = [
        held_out.group_means(np.log(held_out.mass_within(0.25, t) + _LABEL_FLOOR)).mean()
        for t in TEMPERATURES
    ]
    logs = np.log([FULL_TRAINING_FACTOR * TEMPERATURES[np.argmax(scores)], PRIOR_TEMPERATURE])
    return float(np.exp(np.average(logs, weights=[count, PRIOR_GROUPS])))


def model_weight(held_out: HeldOutLabels, baseline_match: float | None) -> float:
    """The power to which a lesson counts.

    Args:
        left_out: One horizon's labels.
        with_networks: Where the checkpoint follows the picked echo too, the share of its answers
            that the lesson repeats. This stands in for one more group of picks.
    """
    hit_rates = np.r_[held_out.found, PRIOR_HIT_RATE if baseline_match is None else baseline_match]
    return float(np.interp(hit_rates.mean(), *WEIGHT_BY_HIT_RATE))


def odd_groups(held_out: HeldOutLabels) -> Array:
    """Those that the other picks speak against.

    Args:
        left_out: All of one horizon's labels.
    """
    numbers = np.unique(held_out.group)
    if len(numbers) <= MIN_OTHER_GROUPS:
        return numbers[:0]
    is_outlier = held_out.group_means(held_out.mass_within(0.75)) < OUTLIER_PROBABILITY
    reliable = not is_outlier.all() and held_out.found.mean() >= MIN_HIT_RATE
    return numbers[is_outlier & reliable]
