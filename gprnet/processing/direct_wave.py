"""Detection of the direct wave, which marks time zero better than most headers do."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import median_filter

from gprnet.processing.clipping import declip_and_dewow
from gprnet.processing.traces import first_breaks, moving_rms, resample, uncorrelated_noise_std
from gprnet.radargram import Radargram
from gprnet.support.compiled import kernel
from gprnet.support.units import LIGHT_M_NS, Array

SAMPLED_TRACES = 256
# Fractions of the traces that must have the same first arrival.
_MIN_AGREEMENT, _STRICT_AGREEMENT = 0.35, 0.85
_USUAL_LEAD_PERIODS = 5
# The direct wave's shape is kept from just before its first break, in steps of a period / 10.
_SHAPE_STEPS, _SHAPE_LEAD, _SHAPE_LENGTH = 10, 5, 20
# In those steps: how far time zero may drift, and how far one trace may be from its neighbours.
_MAX_DRIFT, _MAX_JITTER = 22, 3
# In units of correlation: the cost of one step of drift, of any jump, and of the largest lag.
_STEP_COST, _JUMP_COST, _FARTHEST_COST = 0.25, 3.0, 0.25
_MIN_CORRELATION = 0.8
# Stacks of this many traces show a direct wave whose lead-in a gain has filled with noise.
_STACK_SIZE = 16
_MAX_DRIFT_PERIODS = 2.5
LATEST_ONSET_PERIODS = 2.2
# A median over this many neighbours rejects up to three outliers.
_MEDIAN_TRACES = 7
# Arrivals are compared over their first period and a half.
_SHAPE_SAMPLES, _SHAPE_PER_PERIOD = 12, 8
# No ground echo precedes a direct wave, so the wave and later echoes far exceed the lead-in (the
# samples before it). Before an echo, the ground's clutter is about as strong as after it.
_CLEAR_WAVE_OVER_LEAD_IN, _CLEAR_ECHOES_OVER_LEAD_IN = 30, 5
# The lead-in ends this long before the first break, and echoes begin this long after it.
_LEAD_IN_GAP_PERIODS, _ECHO_GAP_PERIODS = 0.5, 3
# A lead-in with less than this fraction of the noise at the record's end may have been muted.
_MIN_LEAD_IN_NOISE_FRACTION = 0.25
# Most of a direct wave's first breaks lie within this range. A layer's echo is seldom so level.
_STEADY_RANGE_PERIODS, _STEADY_QUANTILES = 0.15, (0.1, 0.9)


@dataclass(frozen=True)
class DirectWave:
    """A line's direct wave: its typical first break (`onset`, in samples), polarity and shape.

    It is `clear` if it ends a quiet lead-in, and echoes follow it. It is `steady` if its time
    hardly changes along the line.
    """

    onset: float
    sign: float
    shape: Array = field(repr=False, compare=False)
    clear: bool = field(repr=False, compare=False)
    steady: bool = field(repr=False, compare=False)

    def pick_first_breaks(self, cleaned: Array, period: float) -> tuple[Array, Array]:
        """Return each trace's first break, in samples, and its sign, with outliers replaced."""
        onset, sign = first_breaks(cleaned, period, self.onset)
        plausible = np.abs(onset - self.onset) < _MAX_DRIFT_PERIODS * period
        median = median_filter(
            np.where(plausible, onset, self.onset), _MEDIAN_TRACES, mode="mirror"
        )
        accepted = plausible & (np.abs(onset - median) < period)
        return np.where(accepted, onset, median), np.where(accepted, sign, self.sign)

    def match_first_breaks(self, cleaned: Array, period: float) -> Array:
        """Return each trace's first break, in samples, by correlating it with the wave's shape.

        Using the whole shape keeps neighbouring traces in phase.
        """
        step, rows = period / _SHAPE_STEPS, np.arange(len(cleaned))[:, None]
        start = self.onset - (_SHAPE_LEAD + _MAX_DRIFT) * step
        excerpt = resample(cleaned, start, step, _SHAPE_LENGTH + 2 * _MAX_DRIFT)
        windows = np.lib.stride_tricks.sliding_window_view(excerpt, _SHAPE_LENGTH, 1)
        scores = (
            windows @ self.shape / (np.sqrt(np.einsum("ijk,ijk->ij", windows, windows)) + 1e-30)
        )
        # A later echo may correlate better than the direct wave itself, so large lags cost more.
        lag_cost = np.abs(np.arange(-_MAX_DRIFT, _MAX_DRIFT + 1)) * np.float32(
            _FARTHEST_COST / _MAX_DRIFT
        )
        path = _best_path(scores - lag_cost)[:, None]
        lags = (path + np.arange(-_MAX_JITTER, _MAX_JITTER + 1)).clip(1, 2 * _MAX_DRIFT - 1)
        best = lags[rows, scores[rows, lags].argmax(1)[:, None]]
        before, peak, after = scores[rows, best + np.arange(-1, 2)].T
        vertex = (0.5 * (before - after) / np.minimum(before - 2 * peak + after, -1e-9)).clip(-1, 1)
        matched = peak > _MIN_CORRELATION
        if not matched.any():
            return np.full(len(rows), self.onset)
        onset = self.onset + (best[:, 0] + vertex - _MAX_DRIFT) * step
        return np.interp(rows[:, 0], rows[matched, 0], onset[matched])


def _best_path(scores: Array) -> Array:
    """Return each trace's lag index on the best smooth path through (traces, lags) `scores`."""
    scores = np.ascontiguousarray(scores, np.float32)
    before, after = np.zeros((2, *scores.shape), np.float32)
    _viterbi_totals(scores, before)
    _viterbi_totals(scores[::-1].copy(), after)
    return (before + scores + after[::-1]).argmax(1)


@kernel()
def _viterbi_totals(scores: Array, totals: Array) -> None:
    """Run one Viterbi pass over (traces, lags) `scores`, with a cost for each change of lag.

    `totals` is filled with the best relative score of a path that reaches each lag of each trace.
    """
    lags = scores.shape[1]
    for row in range(1, len(scores)):
        total, best = totals[row], -1e30
        for lag in range(lags):
            total[lag] = totals[row - 1, lag] + scores[row - 1, lag]
            best = max(best, total[lag])
        for lag in range(lags):
            total[lag] = max(total[lag] - best, -_JUMP_COST)
        for lag in range(1, lags):
            total[lag] = max(total[lag], total[lag - 1] - _STEP_COST)
        for lag in range(lags - 2, -1, -1):
            total[lag] = max(total[lag], total[lag + 1] - _STEP_COST)


def sample_live_traces(line: Radargram, period: float, count: int = SAMPLED_TRACES) -> Array:
    """Return up to `count` evenly spread traces, declipped and dewowed, without dead ones.

    `period` is in samples.
    """
    traces = line.finite_traces(line.spread_indices(count))
    return declip_and_dewow(traces[traces.max(1) > traces.min(1)], period)[0]


def find_direct_wave(
    line: Radargram, period_ns: float, time_zero_ns: float | None = None
) -> DirectWave | None:
    """Return the first arrival that keeps one time and shape along the line, or None.

    An arrival long after the user's `time_zero_ns` is an echo. So is one long after the header's,
    unless it is clear and steady and its lead-in was not muted: then the header is wrong.
    """
    period = period_ns / line.sample_interval_ns
    traces = sample_live_traces(line, period)
    if not len(traces):
        return None
    if time_zero_ns is not None:
        return _expected_arrival(replace(line, time_zero_ns=time_zero_ns), traces, period_ns)
    if direct := _expected_arrival(line, traces, period_ns):
        return direct
    direct = _common_arrival(traces, period, line.samples / 2)
    if direct and direct.clear and direct.steady and len(traces) > 2:
        lead_in = _lead_in(traces, direct.onset, period)
        early_noise, late_noise = map(
            uncorrelated_noise_std, (lead_in, traces[:, -lead_in.shape[1] :])
        )
        return direct if early_noise > _MIN_LEAD_IN_NOISE_FRACTION * late_noise else None
    return None


def _expected_arrival(line: Radargram, traces: Array, period_ns: float) -> DirectWave | None:
    """Return the traces' common first arrival, unless it is too late to be a direct wave."""
    period = period_ns / line.sample_interval_ns
    header_zero = (line.time_zero_ns or 0) / line.sample_interval_ns
    direct = _common_arrival(traces, period, header_zero)
    if direct and line.time_zero_ns is None and direct.onset > _USUAL_LEAD_PERIODS * period:
        # Without a header to check against, an echo could be mistaken for a late direct wave.
        direct = _common_arrival(traces, period, header_zero, _STRICT_AGREEMENT)
    if direct is None and line.time_zero_ns is not None and len(traces) >= 2 * _STACK_SIZE:
        stacks = traces[: len(traces) // _STACK_SIZE * _STACK_SIZE].reshape(
            _STACK_SIZE, -1, line.samples
        )
        # Only near the header's time zero: later on, stacking makes any band look like an arrival.
        direct = _common_arrival(stacks.mean(0), period, header_zero, _STRICT_AGREEMENT)
    # Long after a stated time zero, a flat first arrival is a layer's echo.
    if direct and line.time_zero_ns is not None:
        crossing_ns = (line.antenna_offset_m or 0) / LIGHT_M_NS
        latest_ns = line.time_zero_ns + crossing_ns + LATEST_ONSET_PERIODS * period_ns
        return direct if direct.onset * line.sample_interval_ns <= latest_ns else None
    return direct


def _common_arrival(
    traces: Array, period: float, expected_onset: float, min_fraction: float = _MIN_AGREEMENT
) -> DirectWave | None:
    """Return the first arrival that `min_fraction` of the traces share, or None.

    `period` and `expected_onset` are in samples.
    """
    onset, sign = first_breaks(traces, period, expected_onset)
    shapes = resample(traces, onset, period / _SHAPE_PER_PERIOD, _SHAPE_SAMPLES)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30
    correlation = shapes @ shapes.T * (np.abs(onset - onset[:, None]) < period)
    similarity = correlation[(correlation > _MIN_CORRELATION).sum(1).argmax()]
    group = similarity > _MIN_CORRELATION
    if group.mean() < min_fraction:
        return None
    usual_onset = float(np.median(onset[group]))
    clear = _is_clear(traces[group], usual_onset, period)
    # What background removal leaves of a band has one sign about as often as the other.
    if not clear and group.mean() - (similarity < -_MIN_CORRELATION).mean() < _MIN_AGREEMENT:
        return None
    shape = mean_shape(traces[group], onset[group], period)
    usual_sign = float(np.sign(sign[group].sum() + 0.5))
    steady = np.ptp(np.quantile(onset[group], _STEADY_QUANTILES)) < _STEADY_RANGE_PERIODS * period
    return DirectWave(usual_onset, usual_sign, shape, clear, bool(steady))


def mean_shape(traces: Array, onset: Array, period: float) -> Array:
    """Return the `DirectWave.shape` of an arrival with these first breaks, all in samples."""
    step = period / _SHAPE_STEPS
    shape = resample(traces, onset - _SHAPE_LEAD * step, step, _SHAPE_LENGTH).mean(0)
    return np.asarray(shape / (np.linalg.norm(shape) + 1e-30))


def _lead_in(traces: Array, onset: float, period: float) -> Array:
    """Return the part of each trace that ends half a period before the first break `onset`.

    `onset` and `period` are in samples.
    """
    return traces[:, : max(round(onset - _LEAD_IN_GAP_PERIODS * period), 0)]


def _is_clear(traces: Array, onset: float, period: float) -> bool:
    """Return whether the arrival at sample `onset`, and later echoes, far exceed what precedes it.

    That is true of a direct wave, which only noise precedes. `period` is in samples.
    """
    lead_in = _lead_in(traces, onset, period)
    wave, echoes = np.split(
        moving_rms(traces, period), [round(onset + _ECHO_GAP_PERIODS * period)], 1
    )
    if not (lead_in.size and echoes.size):
        return False
    lead_in_rms = np.median(np.sqrt(np.square(lead_in, dtype=float).mean(1)))
    return bool(
        np.median(wave.max(1)) > _CLEAR_WAVE_OVER_LEAD_IN * lead_in_rms
        and np.median(echoes.max(1)) > _CLEAR_ECHOES_OVER_LEAD_IN * lead_in_rms
    )


def first_break_ns(line: Radargram, period_ns: float) -> float:
    """Return the record time of the direct wave's start, else the header's time zero, else 0."""
    direct = find_direct_wave(line, period_ns)
    return direct.onset * line.sample_interval_ns if direct else line.time_zero_ns or 0.0
