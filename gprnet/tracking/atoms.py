"""Refine tracked echoes with the adaptive transform (Sullivan 4.5).

Copies of the line's pulse (atoms) are fitted at the tracked times. They give each echo's amplitude
and sign, and separate two overlapping echoes, which sets the thickness of a thin bed.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from gprnet.nn.echo_fit import WINDOW_PER_PERIOD, WINDOW_SAMPLES, EchoFit, EchoFitter, EchoWindows
from gprnet.processing.columns import stack_columns
from gprnet.processing.traces import resample
from gprnet.site import Site
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.guidance import Guidance
from gprnet.tracking.horizons import Horizons
from gprnet.tracking.raised import surface_times_ns, time_raised_echoes

# Echoes closer than this, in periods, overlap.
OVERLAP_PERIODS = 1.4
# A pair's fit must explain this fraction of its window's energy, and a single echo's half of it.
MIN_EXPLAINED = 0.8
# Feedback compares a scan with the median of this many, and refits it beyond this deviation.
NEIGHBOUR_SCANS, MAX_DEVIATION_PERIODS = 9, 0.05
# The refit is kept unless its residual is at least this many times that of the first fit.
MAX_RESIDUAL_RATIO = 1.6


def fit_echoes(horizons: Horizons, evidence: Evidence, guidance: Guidance) -> Horizons:
    """Fit copies of the pulse at the tracked times, to measure amplitudes and resolve thin beds.

    Return the horizons with those amplitudes, and refined times where two echoes overlap. Picked
    times never change. With feedback, pairs unlike their neighbours are fitted again.
    """
    block, sampling = evidence.block, evidence.sampling
    stack, grid, period_ns = sampling.stack, sampling.grid, sampling.period_ns
    waves = stack_columns(block.waves[:, -1], stack, ~block.dead)
    middle = (np.arange(len(waves)) * stack + stack // 2).clip(max=len(block.dead) - 1)
    stacked = horizons[middle]
    # Under raised antennas the surface is an echo too, and comes first.
    surface_ns = surface_times_ns(stacked, sampling.offset_m)
    surface_ns = np.where(stacked.air_ns > period_ns, surface_ns, np.nan)
    time_ns = (
        np.c_[surface_ns, np.where(stacked.shown, stacked.time_ns, np.nan)]
        - stacked.zero_ns[:, None]
    )
    time = time_ns / period_ns
    sign = _expected_signs(evidence.site)[stacked.pattern]

    overlaps = np.pad(np.diff(time) < OVERLAP_PERIODS, ((0, 0), (1, 1)))
    lone = np.nonzero(np.isfinite(time) & ~overlaps[:, :-1] & ~overlaps[:, 1:])
    # Pairs are sorted by interface, so that neighbours along the line are adjacent in the list.
    pair = np.nonzero((overlaps[:, 1:-1] & ~overlaps[:, :-2] & ~overlaps[:, 2:]).T)[::-1]

    def windows(column: Array, first: Array, count: int) -> EchoWindows:
        index = column[:, None], first[:, None] + np.arange(count)
        centre, step = time[index].mean(1), period_ns / grid.interval_ns / WINDOW_PER_PERIOD
        start = grid.lead + (centre * WINDOW_PER_PERIOD - WINDOW_SAMPLES // 2) * step
        samples = resample(waves[column], start, step, WINDOW_SAMPLES)
        return EchoWindows(samples, time[index] - centre[:, None], sign[index])

    lones, pairs = windows(lone[0], lone[1], 1), windows(pair[0], pair[1], 2)
    if not len(lones.samples) + len(pairs.samples):
        return horizons
    pulse = guidance.pulse
    fitter = EchoFitter.learn(lones, pairs) if pulse is None else EchoFitter(pulse)
    lone_fit, pair_fit = fitter.fit(lones), fitter.fit(pairs)
    if guidance.feedback and sampling.in_phase and len(pairs.samples):
        pair_fit = _refit_outliers(fitter, pairs, pair_fit)

    amplitude, moves = np.full(time.shape, np.nan), np.zeros(time.shape)
    amplitude[lone] = np.where(
        lone_fit.explained > MIN_EXPLAINED / 2, lone_fit.weights[:, 0], np.nan
    )
    good = pair_fit.explained > MIN_EXPLAINED
    pair_index = pair[0][good, None], pair[1][good, None] + np.arange(2)
    amplitude[pair_index] = pair_fit.weights[good]
    # A pulse's centre is a matter of definition, so a pair's midpoint stays where it was tracked.
    shift = pair_fit.shifts[good] - pairs.shifts[good]
    moves[pair_index] = shift - shift.mean(1, keepdims=True)
    amplitude *= np.sign(np.nansum(amplitude * sign) + 1e-30)
    amplitude /= np.abs(waves).max(1, keepdims=True) + 1e-30
    column = np.arange(len(block.dead)) // stack
    horizons = _shift_times(horizons, moves[column] * period_ns, amplitude[column, 1:])
    return time_raised_echoes(horizons, evidence, fitter, OVERLAP_PERIODS)


def _expected_signs(site: Site) -> Array:
    """Return each echo's expected sign, (patterns + 1, interfaces + 1), with the surface first.

    The sign is 0 where a pattern has no such echo. The last row is for the unknown pattern.
    """
    signs = np.zeros((len(site.patterns) + 1, site.max_interfaces + 1))
    for row, pattern in zip(signs, site.patterns, strict=False):
        means = [1.0, *(sum(site.material(layer).permittivity) / 2 for layer in pattern.layers)]
        contrast = np.diff(np.log(means))
        row[: len(contrast)] = -np.sign(contrast)
    return signs


def _refit_outliers(fitter: EchoFitter, pairs: EchoWindows, fit: EchoFit) -> EchoFit:
    """Return `fit`, redone for overlapping echo pairs whose spacing is unlike their neighbours'.

    The new fit starts from the local median spacing (Sullivan 5.4).
    """
    gap = np.diff(fit.shifts)[:, 0]
    median_gap = median_filter(gap, NEIGHBOUR_SCANS, mode="nearest")
    rows = np.flatnonzero(np.abs(gap - median_gap) > MAX_DEVIATION_PERIODS)
    centre = median_filter(fit.shifts.mean(1), NEIGHBOUR_SCANS, mode="nearest")
    start = centre[rows, None] + median_gap[rows, None] * np.array([-0.5, 0.5])
    refit = fitter.refine(pairs.samples[rows], start)
    kept = 1 - refit.explained < MAX_RESIDUAL_RATIO * (1 - fit.explained[rows])
    merged = EchoFit(*(part.copy() for part in fit))
    for part, refitted in zip(merged, refit, strict=True):
        part[rows[kept]] = refitted[kept]
    return merged


def _shift_times(horizons: Horizons, by_ns: Array, amplitude: Array) -> Horizons:
    """Shift the surface (column 0 of `by_ns`) and the unpicked times, and set the amplitudes.

    Each time's interval is widened, if needed, to contain the new time.
    """
    time_ns = horizons.time_ns + by_ns[:, 1:] * ~horizons.picked
    return replace(
        horizons,
        air_ns=horizons.air_ns + by_ns[:, 0],
        time_ns=time_ns,
        earliest_ns=np.minimum(horizons.earliest_ns, time_ns),
        latest_ns=np.maximum(horizons.latest_ns, time_ns),
        amplitude=amplitude,
    )
