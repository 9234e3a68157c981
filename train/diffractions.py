"""Fit and check the weights that separate diffractions from chance alignments, and their errors.

The fit uses noise, half of a library of FDTD lines, and half of a set of lines over round stones.
The other halves are scored. The library extends that of train/general.py. Solving all of it takes
about 40 minutes, and is done only once.
"""

import sys
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from general import RUNS
from scipy import stats
from scipy.optimize import minimize
from scipy.signal import fftconvolve
from scipy.special import logsumexp

import gprnet
from gprnet import Radargram
from gprnet.depths import diffractions
from gprnet.depths.apexes import FEATURE_COUNT, ApexCandidates, find_candidates
from gprnet.depths.diffractions import (
    DiffractionWeights,
    apex_error,
    diffraction_probability,
    error_density,
)
from gprnet.interpretation.tracked import find_horizons
from gprnet.settings import Settings
from gprnet.simulation.pulses import ricker
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.library import load_or_solve_lines
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.recording import Instrument, record_line
from gprnet.simulation.sections.response import RESPONSE_SAMPLES_PER_PERIOD
from gprnet.support.units import LIGHT_M_NS
from gprnet.training.section.data import LIBRARY
from gprnet.training.section.run import LIBRARY_FOLDER

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))
from helpers import solved  # noqa: E402

FOLDER = RUNS / LIBRARY_FOLDER
FDTD_LINES, STONY_LINES, RECORDINGS = 860, 120, 3
# The antennas' maximum height in wavelengths, and the top layer's minimum two-way time in periods.
MAX_HEIGHT, MIN_TOP_PERIODS = 0.1, 7
# Waves are faster along the FDTD grid's diagonals, by this much in the slowest layer's moveout.
GRID_ANISOTROPY = 0.032
# The standard deviation of the prior on each weight.
WEIGHT_SPREAD = 5.0
# Spacings are in wavelengths in air.
NOISE_LINES, NOISE_SHAPE, NOISE_SPACINGS = 100, (300, 240), (0.03, 0.3)
# The noise of each recording, as a fraction of the stones' strongest echo.
STONY_NOISE = 0.02, 0.1


def find_apexes(line, base_ns, period_ns):
    """Return a line's apex candidates, using the network's time zero as the commands do."""
    horizons = find_horizons(gprnet.load().load_inputs(line, Settings()))
    return find_candidates(line, float(np.median(horizons.emission_ns)), base_ns, period_ns)


def layered_cases(parity):
    """Yield the apexes and the top layer's log refractive index of the even or odd FDTD lines.

    `parity` is 0 for the even lines and 1 for the odd ones. Their stones are point scatterers.
    """
    for number, response in enumerate(load_or_solve_lines(FOLDER, FDTD_LINES, (0, LIBRARY))):
        truth = response.truth
        if number % 2 != parity or truth.height.mean() > MAX_HEIGHT:
            continue
        if not np.median(truth.time[:, 0]) > MIN_TOP_PERIODS:
            continue
        for draw in range(RECORDINGS):
            # A velocity needs true distances, such as a survey wheel gives.
            with mock.patch.multiple(ranges, UNEVEN_PACE_PROB=0, STOP_PROB=0, GAP_PROB=0):
                recording = record_line(
                    response, RandomDraws(number, draw), Instrument(direct_wave=True)
                )
            line = Radargram(
                recording.data,
                1 / RESPONSE_SAMPLES_PER_PERIOD,
                trace_spacing_m=response.spacing * LIGHT_M_NS,
                frequency_mhz=1000,
                time_zero_ns=float(np.median(recording.emission)),
                antenna_offset_m=response.offset * LIGHT_M_NS,
            )
            top_index = truth.refractive_index[:, 0].mean()
            coarseness = top_index / max(np.nanmax(truth.refractive_index), ranges.MIN_GRID_INDEX)
            apexes = find_apexes(line, recording.truth.time[:, 0] + recording.emission, 1.0)
            yield apexes, np.log(top_index) - GRID_ANISOTROPY * coarseness**2


def stony_cases(parity):
    """Yield cases as `layered_cases` does, for stones so large that their echoes are shifted."""
    for number in range(parity, STONY_LINES, 2):
        line, permittivity = solved.stone_line(number)
        for draw, noise_ratio in enumerate(STONY_NOISE):
            recorded = solved.add_pulse_and_noise(line, [number, draw], noise_ratio)
            yield find_apexes(recorded, None, solved.PERIOD_NS), np.log(permittivity) / 2


def noise_apexes(seed):
    """Yield the apexes of lines of pure noise in the radar's band, at many trace spacings."""
    rng, pulse = (
        np.random.default_rng(seed),
        ricker(np.arange(-9, 10) / RESPONSE_SAMPLES_PER_PERIOD, 1000),
    )
    for spacing in np.geomspace(*NOISE_SPACINGS, NOISE_LINES):
        data = fftconvolve(rng.standard_normal(NOISE_SHAPE), pulse[None], "same")
        line = Radargram(data, 1 / RESPONSE_SAMPLES_PER_PERIOD, spacing * LIGHT_M_NS, 1000)
        yield find_candidates(line, 0.0, None, 1.0)


def fit_weights(cases, noise_lines):
    """Fit `DiffractionWeights` to (apexes, true log index) cases, and to the apexes of noise.

    The fit maximizes the likelihood of each line's errors, as a chance alignment can also give the
    true velocity.
    """
    lines, truths = zip(*(case for case in cases if len(case[0].periods)), strict=True)
    apexes = ApexCandidates(
        *map(np.concatenate, zip(*(line[:-2] for line in lines), strict=True)), 1, 0
    )
    counts = [len(line.periods) for line in lines]
    error, starts = apexes.log_index - np.repeat(truths, counts), np.cumsum([0, *counts[:-1]])
    if_chance = stats.norm.pdf(error, error.mean(), error.std())
    noise_features = np.concatenate([line.features for line in noise_lines])
    # The errors of time and of index that a line's diffractions share, in standard deviations.
    shifts = np.array([*product(np.linspace(-3, 3, 13), np.linspace(-2.4, 2.4, 7))])
    log_prior = stats.norm.logpdf(shifts).sum(1, keepdims=True)
    peak = stats.t.pdf(0, diffractions.DEGREES_OF_FREEDOM)

    def to_weights(values):
        return DiffractionWeights(
            tuple(values[:FEATURE_COUNT]), *values[FEATURE_COUNT:-3], *np.abs(values[-3:])
        )

    def cost(values):
        """Return the negative log posterior of the weights, up to a constant."""
        weights = to_weights(values)
        real, spread = diffraction_probability(apexes, weights), apex_error(apexes, weights)
        shared = (
            weights.late_periods + shifts[:, :1] * weights.shared_periods
        ) * apexes.sensitivity
        shared += shifts[:, 1:] * diffractions.MIN_INDEX_ERROR
        if_real = peak * error_density(error - shared, spread)
        per_apex = np.log(real * if_real + (1 - real) * if_chance + 1e-300)
        line_term = logsumexp(np.add.reduceat(per_apex, starts, 1) + log_prior, 0).sum()
        noise_term = np.logaddexp(0, noise_features @ weights.features + weights.bias).sum()
        return noise_term - line_term + ((values[:FEATURE_COUNT] / WEIGHT_SPREAD) ** 2).sum() / 2

    start = np.r_[np.zeros(FEATURE_COUNT + 2), 0.5, 2, 0.2]
    features, *rest = to_weights(minimize(cost, start, tol=0.01).x)
    return DiffractionWeights(tuple(np.round(features, 2).tolist()), *np.round(rest, 3).tolist())


def permittivity_interval(apexes, weights=diffractions.WEIGHTS):
    """Return the interval of permittivity on which a line's apexes agree, or None."""
    return diffractions.consensus_permittivity(
        apexes, diffraction_probability(apexes, weights), 0, weights
    )[0]


def score_weights(cases, weights=diffractions.WEIGHTS):
    """Return a summary of how many cases get an interval, its coverage and its median width."""
    intervals = ((permittivity_interval(apexes, weights), log_index) for apexes, log_index in cases)
    low, high = np.transpose([np.log(ends) - 2 * log_true for ends, log_true in intervals if ends])
    covered, width = ((low < 0) & (high > 0)).mean(), np.median(high - low)
    return f"{len(low)} of {len(cases)} answered, {covered:.0%} covered, median width {width:.0%}"


if __name__ == "__main__":
    print("Fitted:", fit_weights([*layered_cases(0), *stony_cases(0)], noise_apexes(0)))
    print("With the shipped weights, layered lines:", score_weights(list(layered_cases(1))))
    print("Stony lines:", score_weights(list(stony_cases(1))))
    print(
        f"Answers on {NOISE_LINES} lines of noise:",
        sum(bool(permittivity_interval(f)) for f in noise_apexes(1)),
    )
