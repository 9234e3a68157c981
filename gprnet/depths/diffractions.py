"""Estimation of the top layer's velocity from the diffractions in it that agree.

Each apex is either a diffraction, which measures the velocity, or a chance alignment, which does
not. The posterior is a mixture of both cases over all apexes.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logsumexp

from gprnet.depths.apexes import TRIAL_INDICES, ApexCandidates, find_candidates
from gprnet.radargram import Radargram
from gprnet.site import Span
from gprnet.support.units import Array


class DiffractionWeights(NamedTuple):
    """The parameters that train/diffractions.py fits. Errors are scales, not variances.

    Attributes:
        features: With `bias`, the logistic weights for the probability of a diffraction.
        late_periods: The delay of an echo after its ray, because pulses and stones ring.
        unlike_periods: The error of an apex's time if its traces have no coherence.
        scatter_factor: A factor on a fit's standard error, as neighbouring traces share errors.
        shared_periods: The time error of all apexes, from time zero, pulse shape and stone size.
    """

    features: tuple[float, ...]
    bias: float
    late_periods: float
    unlike_periods: float
    scatter_factor: float
    shared_periods: float


WEIGHTS = DiffractionWeights(
    features=(2.14, -1.93, 1.49, 4.32, 7.59, 7.26, 23.13),
    bias=-35.278,
    late_periods=0.121,
    unlike_periods=0.208,
    scatter_factor=2.244,
    shared_periods=0.236,
)
# This is added to the shared error where time zero is only roughly known.
TIME_ZERO_ERROR_PERIODS = 0.35
# The error in log index at any depth, from the survey wheel and from variation in the ground.
MIN_INDEX_ERROR = 0.01
# Student's t has heavy tails, so that one outlier moves the estimate little.
DEGREES_OF_FREEDOM = 4
# The density of chance alignments in log index, relative to the peak density of a diffraction's
# error at unit scale. Chance alignments cluster, so this is 1.5 times their mean density.
CHANCE_DENSITY = 3.0
# An interval with a greater ratio of its ends is no better than a table of materials.
MAX_PERMITTIVITY_RATIO = 2.0
# A diffraction agrees with the mode if it is within this many of its own error scales.
MAX_SIGMAS = 2.5
# Agreeing apexes need this fraction of the votes. Shallow ones count most, as deep ones may be
# ringing, or lie in a layer whose top was not found.
MIN_MAJORITY = 0.6
# Apexes that do not agree are reported too, if they are this likely to be diffractions.
MIN_REPORTED_PROBABILITY = 0.3
_LOG_INDICES = np.log(np.geomspace(TRIAL_INDICES[0], TRIAL_INDICES[-1], 1100))
_STEP = _LOG_INDICES[1] - _LOG_INDICES[0]
_QUANTILES = 0.05, 0.95
_SHIFTS = np.linspace(-2.5, 2.5, 11)


class Diffractions(NamedTuple):
    """A line's diffractions, and their 90 % interval of `permittivity` or None.

    The arrays have one value per diffraction. `used` marks those that agree with each other.
    """

    permittivity: Span | None
    distance_m: Array
    time_ns: Array
    refractive_index: Array
    coherence: Array
    used: Array
    time_zero_ns: float

    @property
    def warnings(self) -> list[str]:
        """Warnings about errors that the permittivity interval does not include."""
        warning = "its velocity rests on one diffraction, which may be a pipe at an angle; check it"
        return [warning] if self.used.sum() == 1 else []


def analyse_diffractions(
    line: Radargram,
    time_zero_ns: float | None = None,
    base_ns: Array | None = None,
    period_ns: float | None = None,
    well_timed: bool = False,
) -> Diffractions:
    """Find a line's diffractions, and estimate the top layer's permittivity from them.

    Args:
        line: An unmigrated line with distances. The antennas are assumed to be on the ground.
        time_zero_ns: The record time of emission; by default it is found from the direct wave.
        base_ns: The record time of the top layer's base under each trace, where that is known.
        period_ns: The pulse's period; by default it is measured on the line.
        well_timed: Whether `time_zero_ns` is the pulse's centre to about a tenth of a period.
    """
    apexes = find_candidates(line, time_zero_ns, base_ns, period_ns)
    probability = diffraction_probability(apexes)
    interval, used = consensus_permittivity(
        apexes, probability, 0 if well_timed else TIME_ZERO_ERROR_PERIODS
    )
    rows = used | (probability > MIN_REPORTED_PROBABILITY)
    return Diffractions(
        interval,
        apexes.distance_m[rows],
        apexes.periods[rows] * apexes.period_ns,
        np.exp(apexes.log_index[rows]),
        apexes.coherence[rows],
        used[rows],
        apexes.time_zero_ns,
    )


def diffraction_probability(apexes: ApexCandidates, weights: DiffractionWeights = WEIGHTS) -> Array:
    """Return the probability that each apex is a diffraction, not a chance alignment."""
    return np.asarray(expit(apexes.features @ weights.features + weights.bias))


def apex_error(apexes: ApexCandidates, weights: DiffractionWeights = WEIGHTS) -> Array:
    """Return the uncertainty of each apex's log refractive index, as a Student's t scale.

    It leaves out the time error that all apexes have in common.
    """
    periods = weights.unlike_periods * (1 - apexes.coherence)
    error = np.hypot(periods * apexes.sensitivity, weights.scatter_factor * apexes.scatter)
    return np.asarray(error.clip(_STEP))


def error_density(misfit: Array, spread: Array) -> Array:
    """Return Student's t density of residuals, relative to its peak at a spread of one."""
    inverse = DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM + (misfit / spread) ** 2)
    return np.asarray(np.sqrt(inverse) ** (DEGREES_OF_FREEDOM + 1) / spread)


def consensus_permittivity(
    apexes: ApexCandidates,
    probability: Array,
    zero_error: float = 0.0,
    weights: DiffractionWeights = WEIGHTS,
) -> tuple[Span | None, Array]:
    """Return the permittivity's 90 % interval or None, and a mask of the apexes that support it.

    `probability` is from `diffraction_probability`. `zero_error` is time zero's error in periods.
    """
    spread, chance = apex_error(apexes, weights), (1 - probability) * CHANCE_DENSITY
    log_index = apexes.log_index - weights.late_periods * apexes.sensitivity
    shared = np.hypot(weights.shared_periods, zero_error) * apexes.sensitivity

    def misfit(index: Array, shift: float) -> Array:
        """Return (indices, apexes) residuals. A shared time `shift` moves shallow ones most."""
        return log_index - shift * shared - index[:, None]

    def density(index: Array, shift: float) -> Array:
        return probability * error_density(misfit(index, shift), spread)

    joint = np.array([np.log(density(_LOG_INDICES, s) + chance).sum(1) - s**2 / 2 for s in _SHIFTS])
    posterior = np.exp(logsumexp(joint, 0) - logsumexp(joint))
    shift, mode = np.unravel_index(joint.argmax(), joint.shape)
    likelier = density(_LOG_INDICES[[mode]], _SHIFTS[shift])[0] > chance
    used = likelier & (
        np.abs(misfit(_LOG_INDICES[[mode]], _SHIFTS[shift])[0]) < MAX_SIGMAS * spread
    )
    votes = probability**2 / np.sqrt(apexes.periods.clip(1))
    outvoted = votes[used].sum() < MIN_MAJORITY * votes.sum()
    cdf = gaussian_filter1d(posterior, MIN_INDEX_ERROR / _STEP).cumsum()
    low, high = np.exp(2 * np.interp(_QUANTILES, cdf, _LOG_INDICES)).round(3).tolist()
    if outvoted or high > MAX_PERMITTIVITY_RATIO * low:
        return None, used & False
    return (low, high), used
