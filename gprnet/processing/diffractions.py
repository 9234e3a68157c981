"""The top layer's velocity, from the diffractions in it that agree.

Each apex is either a diffraction, which measures the velocity, or a chance alignment, which says
nothing. The posterior weighs both for all of them at once.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from gprnet.processing.apexes import INDICES, Candidates, find_candidates
from gprnet.processing.velocity_model import Z_90
from gprnet.radargram import Radargram
from gprnet.site import Span
from gprnet.support.units import Array

# The log odds of a diffraction, from an apex's traits. train/diffractions.py fits them.
TRAIT_WEIGHTS = np.array([10.62, 2.73, -1.91, 4.91, 7.48, 13.86, 9.74])
TRAIT_BIAS = -41.63
# Standard deviations, in periods of apex time and in log velocity: of each diffraction by itself,
# from its size and phase; and of all together, from time zero, the antennas' phase at wide angles
# and the ground's own changes. They were chosen on the lines that the weights are fitted to.
OWN_ERROR, SHARED_ERROR = (0.35, 0.008), (0.45, 0.007)
# Student's degrees of freedom, so that one stray estimate moves the answer little.
TAILS = 4
# Of chance alignments in log refractive index, over the density of a diffraction's error at zero
# when its standard deviation is one. Chance alignments cluster, so this is half again their mean.
CHANCE_DENSITY = 3.0
# An answer needs this much of the posterior within so much of its mode, in log velocity; or,
# as shallow diffractions are vaguer without being in doubt, within so many of their shared errors.
SURE, MODE_WIDTH, MODE_ERRORS = 0.95, 0.15, 3.0
# So many must lie within so many standard deviations of the mode.
FEWEST_DIFFRACTIONS, AGREEMENT = 2, 2.5
# Those that agree outweigh the rest so far, the shallow ones counting most. Deep ones may be late
# copies, or lie in a layer whose top was not found.
MAJORITY = 0.6
# Apexes that do not agree are reported too, if they are this likely to be diffractions.
REPORTED = 0.3
_LOG_INDICES = np.log(np.geomspace(INDICES[0], INDICES[-1], 1100))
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


def analyse_diffractions(
    line: Radargram,
    time_zero_ns: float | None = None,
    base_ns: Array | None = None,
    period_ns: float | None = None,
) -> Diffractions:
    """Find a line's diffractions, and the top layer's permittivity from them.

    Args:
        line: With distances, and not migrated. The antennas are taken to lie on the ground.
        time_zero_ns: Record time of emission; by default the direct wave gives it.
        base_ns: The record time of the top layer's base under each trace, where that is known.
        period_ns: The pulse's; by default the line's own.
    """
    found = find_candidates(line, time_zero_ns, base_ns, period_ns)
    probability = diffraction_probability(found)
    interval, used = consensus(found.log_index, found.periods, probability)
    rows = used | (probability > REPORTED)
    return Diffractions(
        interval,
        found.distance_m[rows],
        found.periods[rows] * found.period_ns,
        np.exp(found.log_index[rows]),
        found.coherence[rows],
        used[rows],
        found.time_zero_ns,
    )


def diffraction_probability(found: Candidates) -> Array:
    return expit(found.traits @ TRAIT_WEIGHTS + TRAIT_BIAS) * found.allowed


def consensus(log_index: Array, periods: Array, probability: Array) -> tuple[Span | None, Array]:
    """The permittivity's 90 % interval, or None; and which apexes it rests on."""
    rows, used = np.flatnonzero(probability), np.zeros(len(periods), bool)
    share, lever = probability[rows], 1 / (2 * periods[rows])
    spread = np.hypot(OWN_ERROR[0] * lever, OWN_ERROR[1])
    chance = (1 - share) * CHANCE_DENSITY

    def miss(index: Array, shift: float) -> Array:
        """(indices, apexes). A time error shared by all moves the shallow ones most."""
        return (log_index[rows] - shift * SHARED_ERROR[0] * lever - index[:, None]) / spread

    def density(index: Array, shift: float) -> Array:
        return share / spread * (1 + miss(index, shift) ** 2 / TAILS) ** (-(TAILS + 1) / 2)

    joint = np.array([np.log(density(_LOG_INDICES, s) + chance).sum(1) - s**2 / 2 for s in _SHIFTS])
    posterior = np.exp(logsumexp(joint, 0) - logsumexp(joint))
    shift, mode = np.unravel_index(joint.argmax(), joint.shape)
    likelier = density(_LOG_INDICES[[mode]], _SHIFTS[shift])[0] > chance
    used[rows] = likelier & (np.abs(miss(_LOG_INDICES[[mode]], _SHIFTS[shift])[0]) < AGREEMENT)
    time_error = SHARED_ERROR[0] * lever[used[rows]].min() if used.any() else 0
    near = np.abs(_LOG_INDICES - _LOG_INDICES[mode]) < max(MODE_WIDTH, MODE_ERRORS * time_error)
    say = probability**2 / np.sqrt(periods)
    outvoted = say[used].sum() < MAJORITY * say.sum()
    few = used.sum() < FEWEST_DIFFRACTIONS
    if posterior[near].sum() < SURE or few or outvoted:
        return None, used & False
    mean = np.average(_LOG_INDICES[near], weights=posterior[near])
    variance = np.average((_LOG_INDICES[near] - mean) ** 2, weights=posterior[near])
    half = Z_90 * np.sqrt(variance + SHARED_ERROR[1] ** 2)
    low, high = np.exp(2 * (mean + np.array([-half, half]))).clip(1, 100).round(3).tolist()
    return (low, high), used
