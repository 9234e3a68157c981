"""Coherence between neighbouring traces: whether they form a line, their density, and glitches."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from gprnet.processing import columns
from gprnet.processing.conditioning import Alignment, condition
from gprnet.processing.grid import TimeGrid
from gprnet.processing.traces import analytic_signal, band_limit
from gprnet.radargram import Radargram
from gprnet.support.units import Array

MAX_BAD_RUN_SCANS = 3
_MIN_JUMP = 0.12
# On rough ground every scan differs from the next, so a jump must also far exceed the median step.
_JUMP_OVER_MEDIAN = 5
SAMPLED_TRACES = 512
MIN_COMPARED_TRACES = 8
# Echoes begin this long after time zero.
DIRECT_WAVE_PERIODS = 2.5
# Scans are unrelated if they have clear echoes, yet neighbours' envelopes correlate hardly more
# than those of distant scans, and their waveforms differ too.
MIN_ECHO_CONTRAST, MIN_COHERENCE, MIN_CORRELATION = 8.0, 0.06, 0.4
# Columns have this correlation at the spacing that the section network was trained on.
COLUMN_CORRELATION = 0.8
# The pulse's band, in cycles per period, where neighbours agree best.
_LOWEST_CYCLES = 0.4
_HIGHEST_CYCLES = 1.6
# Stacking leaves at least this many columns, or no continuity would be left to see.
_MIN_COLUMNS = 16
# Traces count as distant when they lie a third of the sampled stretch apart.
_DISTANT_LAG_DIVISOR = 3


class TraceCoherence(NamedTuple):
    """Whether a line's traces are unrelated, and their spacing as estimated from correlation.

    `spacing` is in wavelengths in the ground, and infinite if neighbours differ too much to stack.
    """

    unrelated: bool
    spacing: float


def measure_coherence(line: Radargram, alignment: Alignment, grid: TimeGrid) -> TraceCoherence:
    """Measure how well neighbouring traces correlate, in a stretch in the middle of the line."""
    start = max(0, (line.traces - SAMPLED_TRACES) // 2)
    traces = condition(line.data[start : start + SAMPLED_TRACES], alignment, grid, in_phase=True)
    period = columns.SECTION_SAMPLES_PER_PERIOD
    waves = band_limit(
        traces.waves[~traces.dead], _LOWEST_CYCLES / period, _HIGHEST_CYCLES / period
    )
    echoes = waves[:, grid.lead + round(DIRECT_WAVE_PERIODS * period) : -period].astype(float)
    if len(echoes) < MIN_COMPARED_TRACES or echoes.shape[1] < 2 * period or not echoes.any():
        return TraceCoherence(False, np.inf)
    envelope = np.abs(analytic_signal(echoes))
    has_echoes = np.median(envelope.max(1) / (np.median(envelope, 1) + 1e-300)) > MIN_ECHO_CONTRAST
    shapes = envelope / (envelope.mean(1, keepdims=True) + 1e-300)
    shapes -= shapes.mean(0)
    coherence = _correlation(shapes, 1) - _correlation(shapes, len(shapes) // _DISTANT_LAG_DIVISOR)
    if has_echoes and coherence < MIN_COHERENCE and _correlation(echoes, 1) < MIN_CORRELATION:
        return TraceCoherence(True, np.inf)
    residual = echoes - np.median(echoes, 0)
    residual /= np.abs(analytic_signal(residual)).mean(0) + 1e-300
    # The threshold is relative to the next trace, so that uncorrelated noise does not count.
    threshold = COLUMN_CORRELATION * _correlation(residual, 1)
    stack, max_stack = 1, min(columns.MAX_STACKED_TRACES, len(residual) // _MIN_COLUMNS)
    while stack < max_stack and _correlation(residual, stack + 1) > threshold > MIN_COHERENCE:
        stack += 1
    # The middle of the spacings that give this stack.
    return TraceCoherence(
        False, columns.COLUMN_WAVELENGTHS / (stack + 0.5) if stack > 1 else np.inf
    )


def decorrelation(line: Radargram, alignment: Alignment, grid: TimeGrid, lag: int) -> float:
    """Return how much the echoes of scans `lag` traces apart differ: from 0 (equal) to 1."""
    if line.traces <= lag:
        return 0.0
    rows = np.linspace(0, line.traces - 1 - lag, min(line.traces - lag, SAMPLED_TRACES // 2))
    pair_rows = np.r_[rows, rows + lag].astype(int)
    waves = condition(line.data[pair_rows], alignment, grid, in_phase=False).waves
    echoes = waves[:, grid.lead + round(3 * alignment.period_ns / grid.interval_ns) :]
    return float(np.clip(2 * (1 - _correlation(echoes.astype(float), len(rows))), 0, 1))


def _correlation(rows: Array, lag: int) -> float:
    """Return the median correlation of rows that are `lag` apart."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    return float(np.median(np.einsum("ij,ij->i", rows[lag:], rows[:-lag])))


def inconsistent_scans(traces: Array) -> Array:
    """Return a mask of glitches: short runs of scans unlike the similar scans on both sides.

    This is Sullivan's spectral consistency check (4.1). Scans are compared by spectral magnitude,
    which ignores the time shift that a bump causes. A lasting change of ground has a jump on one
    side only, and is not marked.
    """
    count = len(traces)
    bad = np.zeros(count, bool)
    if count < 4:
        return bad
    spectra = np.abs(fft.rfft(traces))
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30

    def cosine_distance(lag: int) -> Array:
        return 1 - np.einsum("ij,ij->i", spectra[:-lag], spectra[lag:])

    steps = cosine_distance(1)
    jump = steps > max(_MIN_JUMP, _JUMP_OVER_MEDIAN * float(np.median(steps)))
    for run in range(1, min(MAX_BAD_RUN_SCANS, count - 2) + 1):
        sides_agree = cosine_distance(run + 1) < np.minimum(steps[:-run], steps[run:]) / 2
        for start in np.flatnonzero(jump[:-run] & jump[run:] & sides_agree) + 1:
            # One good scan between two bad ones looks the same; earlier, shorter runs decide.
            if not bad[start - 1] and not bad[start + run]:
                bad[start : start + run] = True
    bad[0], bad[-1] = jump[0] and not jump[1], jump[-1] and not jump[-2]
    return bad
