"""The top layer's velocity, from the diffractions in it that agree.

Each apex is either a diffraction, which measures the velocity, or a chance alignment, which says
nothing. The posterior weighs both for all of them at once.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logsumexp

from gprnet.depths.apexes import TRIAL_INDICES, Candidates, find_candidates
from gprnet.radargram import Radargram
from gprnet.site import Span
from gprnet.support.units import Array


class Weights(NamedTuple):
    """What train/diffractions.py fits. Errors are scales, in periods of apex time or in log index.

    Echoes come `late_periods` after their ray, as pulses and stones ring. Each errs by itself: by
    `scatter_factor` times its fit's standard error, as neighbouring traces err alike, and by
    `unlike_periods` if its traces have no likeness. All err together, from time zero, the pulse's
    shape and the stones' size.
    """

    traits: tuple[float, ...]
    bias: float
    late_periods: float
    unlike_periods: float
    scatter_factor: float
    shared_periods: float


# `traits` and `bias` give the log odds of a diffraction.
WEIGHTS = Weights(
    traits=(2.14, -1.93, 1.49, 4.32, 7.59, 7.26, 23.13),
    bias=-35.278,
    late_periods=0.121,
    unlike_periods=0.208,
    scatter_factor=2.244,
    shared_periods=0.236,
)
# In periods: what time zero adds to the shared error, where no network has timed a direct wave.
TIME_ZERO_ERROR_PERIODS = 0.35
# In log index, whatever the depth: a survey wheel's error, and the ground's own changes.
LEAST_ERROR = 0.01
# Student's degrees of freedom, so that one stray estimate moves the answer little.
TAILS = 4
# Of chance alignments in log refractive index, over the density of a diffraction's error at zero
# when its standard deviation is one. Chance alignments cluster, so this is half again their mean.
CHANCE_DENSITY = 3.0
# Of its ends. A wider interval tells no more than a table of materials does.
MAX_PERMITTIVITY_RATIO = 2.0
# A diffraction agrees with the mode if it is within so many of its own errors.
MAX_RESIDUAL_SCALES = 2.5
# Those that agree outweigh the rest so far, the shallow ones counting most. Deep ones may be late
# copies, or lie in a layer whose top was not found.
MIN_MAJORITY = 0.6
# Apexes that do not agree are reported too, if they are this likely to be diffractions.
MIN_REPORTED_PROBABILITY = 0.3
_LOG_INDICES = np.log(np.geomspace(TRIAL_INDICES[0], TRIAL_INDICES[-1], 1100))
_STEP = _LOG_INDICES[1] - _LOG_INDICES[0]
_QUANTILES = 0.05, 0.95
_SHIFTS = np.linspace(-2.5, 2.5, 11)


class Diffractions(NamedTuple):
    """`permittivity` is a 90 % interval, or None. The arrays have a value for each diffraction;
    those that are `used` agree with each other."""

    permittivity: Span | None
    distance_m: Array
    time_ns: Array
    refractive_index: Array
    coherence: Array
    used: Array
    time_zero_ns: float

    @property
    def cautions(self) -> list[str]:
        """What the interval does not allow for."""
        warning = "its velocity rests on one diffraction, which may be a pipe at an angle; check it"
        return [warning] if self.used.sum() == 1 else []


def analyse_diffractions(
    line: Radargram,
    time_zero_ns: float | None = None,
    base_ns: Array | None = None,
    period_ns: float | None = None,
    well_timed: bool = False,
) -> Diffractions:
    """Find a line's diffractions, and the top layer's permittivity from them.

    Args:
        line: With distances, and not migrated. The antennas are taken to lie on the ground.
        time_zero_ns: Record time of emission; by default the direct wave gives it.
        base_ns: The record time of the top layer's base under each trace, where that is known.
        period_ns: The pulse's; by default the line's own.
        well_timed: Whether `time_zero_ns` is the pulse's centre to a tenth of a period or so.
    """
    apexes = find_candidates(line, time_zero_ns, base_ns, period_ns)
    probability = diffraction_probability(apexes)
    interval, used = consensus(apexes, probability, 0 if well_timed else TIME_ZERO_ERROR_PERIODS)
    rows = used | (probability > MIN_REPORTED_PROBABILITY)
    return Diffractions(
        interval,
        apexes.distance_m[rows],
        apexes.periods[rows] * apexes.period_ns,
        np.exp(apexes.log_index[rows]),
        apexes.likeness[rows],
        used[rows],
        apexes.time_zero_ns,
    )


def diffraction_probability(apexes: Candidates, weights: Weights = WEIGHTS) -> Array:
    return np.asarray(expit(apexes.traits @ weights.traits + weights.bias))


def own_error(apexes: Candidates, weights: Weights = WEIGHTS) -> Array:
    """The scale of each diffraction's own error in log index."""
    periods = weights.unlike_periods * (1 - apexes.likeness)
    error = np.hypot(periods * apexes.lever, weights.scatter_factor * apexes.scatter)
    return np.asarray(error.clip(_STEP))


def error_density(residual: Array, spread: Array) -> Array:
    """Student's, over its value at zero for a spread of one."""
    inverse = TAILS / (TAILS + (residual / spread) ** 2)
    return np.asarray(np.sqrt(inverse) ** (TAILS + 1) / spread)


def consensus(
    apexes: Candidates, probability: Array, zero_error: float = 0.0, weights: Weights = WEIGHTS
) -> tuple[Span | None, Array]:
    """The permittivity's 90 % interval, or None; and which apexes it rests on."""
    spread, chance = own_error(apexes, weights), (1 - probability) * CHANCE_DENSITY
    log_index = apexes.log_index - weights.late_periods * apexes.lever
    shared = np.hypot(weights.shared_periods, zero_error) * apexes.lever

    def residual(index: Array, shift: float) -> Array:
        """(indices, apexes). A time error shared by all moves the shallow ones most."""
        return log_index - shift * shared - index[:, None]

    def density(index: Array, shift: float) -> Array:
        return probability * error_density(residual(index, shift), spread)

    joint = np.array([np.log(density(_LOG_INDICES, s) + chance).sum(1) - s**2 / 2 for s in _SHIFTS])
    posterior = np.exp(logsumexp(joint, 0) - logsumexp(joint))
    shift, mode = np.unravel_index(joint.argmax(), joint.shape)
    likelier = density(_LOG_INDICES[[mode]], _SHIFTS[shift])[0] > chance
    used = likelier & (
        np.abs(residual(_LOG_INDICES[[mode]], _SHIFTS[shift])[0]) < MAX_RESIDUAL_SCALES * spread
    )
    votes = probability**2 / np.sqrt(apexes.periods.clip(1))
    outvoted = votes[used].sum() < MIN_MAJORITY * votes.sum()
    cdf = gaussian_filter1d(posterior, LEAST_ERROR / _STEP).cumsum()
    low, high = np.exp(2 * np.interp(_QUANTILES, cdf, _LOG_INDICES)).round(3).tolist()
    if outvoted or high > MAX_PERMITTIVITY_RATIO * low:
        return None, used & False
    return (low, high), used
