"""The weights that tell diffractions from chance alignments, and a check of the intervals.

It fits on noise and on half of the general recipe's FDTD library, and scores the other half.
Run train/general.py first, or wait some 40 minutes while the library is solved.
"""

from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.signal import fftconvolve
from scipy.special import expit

from gprnet import Radargram
from gprnet.processing import diffractions
from gprnet.processing.apexes import find_candidates
from gprnet.simulation.pulses import ricker
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.library import solved_lines
from gprnet.simulation.sections.recording import Radar, record_line
from gprnet.simulation.sections.response import SAMPLES_PER_PERIOD
from gprnet.support.units import LIGHT_M_NS
from gprnet.training.section.data import LIBRARY
from gprnet.training.section.run import LIBRARY_FOLDER

FOLDER = Path(__file__).resolve().parents[1] / "runs/general" / LIBRARY_FOLDER
RECORDINGS = 3
# Antennas on the ground, in wavelengths; over a top layer of so many periods.
HIGHEST, THINNEST = 0.1, 7
# The library's grid is faster along its diagonals, by this much in the slowest layer's moveout.
GRID_ANISOTROPY = 0.032
# Of the prior on each weight.
WEIGHT_SPREAD = 5.0
# Spacings are in wavelengths in air.
NOISE_LINES, NOISE_SHAPE, NOISE_SPACINGS = 100, (300, 240), (0.03, 0.3)


def lines(parity):
    """Each line's apexes, and its top layer's log refractive index."""
    for number, solved in enumerate(solved_lines(FOLDER, 860, (0, LIBRARY))):
        truth = solved.truth
        if number % 2 != parity or truth.height.mean() > HIGHEST:
            continue
        if not np.median(truth.time[:, 0]) > THINNEST:
            continue
        for draw in range(RECORDINGS):
            # Velocity needs true distances, as a wheel gives them.
            with mock.patch.multiple(ranges, UNEVEN_PACE_SHARE=0, STOP_SHARE=0, GAP_SHARE=0):
                made = record_line(solved, Chance(number, draw), Radar(direct_wave=True))
            line = Radargram(
                made.data,
                1 / SAMPLES_PER_PERIOD,
                trace_spacing_m=solved.spacing * LIGHT_M_NS,
                frequency_mhz=1000,
                time_zero_ns=float(np.median(made.emission)),
                antenna_offset_m=solved.offset * LIGHT_M_NS,
            )
            top = truth.refractive_index[:, 0].mean()
            coarseness = top / max(np.nanmax(truth.refractive_index), ranges.LEAST_GRID_INDEX)
            base_ns = made.truth.time[:, 0] + made.emission
            found = find_candidates(line, None, base_ns, 1.0)
            yield found, np.log(top) - GRID_ANISOTROPY * coarseness**2


def noise(seed):
    """The apexes on lines of nothing but noise in the radar's band, with traces near and far."""
    rng, pulse = np.random.default_rng(seed), ricker(np.arange(-9, 10) / SAMPLES_PER_PERIOD, 1000)
    for spacing in np.geomspace(*NOISE_SPACINGS, NOISE_LINES):
        data = fftconvolve(rng.standard_normal(NOISE_SHAPE), pulse[None], "same")
        line = Radargram(data, 1 / SAMPLES_PER_PERIOD, spacing * LIGHT_M_NS, 1000)
        yield find_candidates(line, 0.0, None, 1.0)


def fit(cases, empty):
    """By the likelihood of each apex's error, since chance too may hit the true velocity."""
    rows = [np.c_[f.log_index - true, f.periods, f.traits][f.allowed] for f, true in cases]
    miss, periods, *traits = np.concatenate(rows).T
    own, shared = diffractions.OWN_ERROR, diffractions.SHARED_ERROR
    spread = np.hypot(np.hypot(own[0], shared[0]) / (2 * periods), np.hypot(own[1], shared[1]))
    if_real = stats.t.pdf(miss, diffractions.TAILS, scale=spread)
    if_chance = stats.norm.pdf(miss, miss.mean(), miss.std())
    false = np.concatenate([found.traits[found.allowed] for found in empty])

    def surprise(weights):
        real = expit(weights[:-1] @ traits + weights[-1])
        likelihood = real * if_real + (1 - real) * if_chance
        of_noise = np.logaddexp(0, false @ weights[:-1] + weights[-1]).sum()
        return of_noise - np.log(likelihood).sum() + ((weights[:-1] / WEIGHT_SPREAD) ** 2).sum() / 2

    *weights, bias = minimize(surprise, np.zeros(len(traits) + 1)).x.round(2).tolist()
    return weights, bias


def answer(found):
    probability = diffractions.diffraction_probability(found)
    return diffractions.consensus(found.log_index, found.periods, probability)[0]


def score(cases):
    misses = []
    for found, log_index in cases:
        interval = answer(found)
        misses += [np.log(interval) - 2 * log_index] if interval else []
    low, high = np.transpose(misses)
    covered, width = ((low < 0) & (high > 0)).mean(), np.median(high - low)
    return f"{len(low)} of {len(cases)} answered, {covered:.0%} covered, median width {width:.0%}"


if __name__ == "__main__":
    print("TRAIT_WEIGHTS and TRAIT_BIAS:", *fit(lines(0), noise(0)))
    print("With the shipped ones:", score(list(lines(1))))
    print(f"Answers on {NOISE_LINES} lines of noise:", sum(bool(answer(f)) for f in noise(1)))
