"""Cross-validate a pick model on the picks that were held out of its training."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD
from gprnet.support.units import Array

TEMPERATURES = np.geomspace(0.7, 3, 16)
# The prior temperature, and its weight as a number of pick groups.
PRIOR_TEMPERATURE, PRIOR_GROUPS = 1.2, 6
# This scales the fitted temperature: validation trains on half the picks, the final run on all.
FULL_TRAINING_FACTOR = 0.9
# A pick model's weight, by the fraction of held-out picks that it finds. A few picks on a dipping
# horizon may teach only its depth there, and must not then overrule the checkpoint.
WEIGHT_BY_HIT_RATE = (0.3, 0.8), (0.15, 1.0)
# Replaces the match with the checkpoint, where that cannot be measured.
PRIOR_HIT_RATE = 0.35
# Added to each label's probability, so that one wrong label cannot dominate the fit.
_LABEL_FLOOR = 0.01
# A group is an outlier if its labels get less than this probability, provided that the networks
# have this hit rate and there are this many other groups.
OUTLIER_PROBABILITY, MIN_HIT_RATE, MIN_OTHER_GROUPS = 0.02, 0.6, 5


class HeldOutLabels(NamedTuple):
    """One horizon's labels, each with the `log_odds` of a network not trained on its `group`."""

    log_odds: Array
    sample: Array
    group: Array

    def mass_within(self, periods: float, temperature: float = 1.0) -> Array:
        """Return the predicted probability within `periods` of each label."""
        distance = np.abs(np.arange(self.log_odds.shape[1]) - self.sample[:, None])
        inside = (periods * SECTION_SAMPLES_PER_PERIOD + 0.5 - distance).clip(0, 1)
        return np.asarray((softmax(self.log_odds / temperature, 1) * inside).sum(1))

    def group_means(self, values: Array) -> Array:
        """Average one value per label over each group, in the order of the groups' numbers."""
        index = np.unique(self.group, return_inverse=True)[1]
        return np.bincount(index, values) / np.bincount(index)

    @property
    def hit_rate(self) -> Array:
        """For each group, the fraction of its labels within a period of the predicted peak."""
        distance = np.abs(self.log_odds.argmax(1) - self.sample)
        return self.group_means(distance <= SECTION_SAMPLES_PER_PERIOD)

    def without(self, excluded: Array) -> "HeldOutLabels":
        """Return the labels that are in none of the `excluded` groups."""
        kept = ~np.isin(self.group, excluded)
        return HeldOutLabels(*(part[kept] for part in self))


def fit_temperature(held_out: HeldOutLabels) -> float:
    """Return the softmax temperature that best fits held-out labels, shrunk towards the prior."""
    if not (count := len(np.unique(held_out.group))):
        return PRIOR_TEMPERATURE
    scores = [
        held_out.group_means(np.log(held_out.mass_within(0.25, t) + _LABEL_FLOOR)).mean()
        for t in TEMPERATURES
    ]
    logs = np.log([FULL_TRAINING_FACTOR * TEMPERATURES[np.argmax(scores)], PRIOR_TEMPERATURE])
    return float(np.exp(np.average(logs, weights=[count, PRIOR_GROUPS])))


def model_weight(held_out: HeldOutLabels, baseline_match: float | None) -> float:
    """Return the exponent on a pick model's likelihood, from its hit rate on held-out labels.

    `baseline_match` is the fraction of the checkpoint's times that the model reproduces, or None if
    the checkpoint does not follow the picked echo. It counts as one more group of picks.
    """
    rates = np.r_[held_out.hit_rate, PRIOR_HIT_RATE if baseline_match is None else baseline_match]
    return float(np.interp(rates.mean(), *WEIGHT_BY_HIT_RATE))


def outlier_groups(held_out: HeldOutLabels) -> Array:
    """Return the numbers of the pick groups that are inconsistent with a horizon's other picks."""
    numbers = np.unique(held_out.group)
    if len(numbers) <= MIN_OTHER_GROUPS:
        return numbers[:0]
    is_outlier = held_out.group_means(held_out.mass_within(0.75)) < OUTLIER_PROBABILITY
    reliable = not is_outlier.all() and held_out.hit_rate.mean() >= MIN_HIT_RATE
    return numbers[is_outlier & reliable]
