"""Calibrates a section network's probabilities and depth intervals on held-out lines."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from gprnet.models.section.card import SectionCalibration
from gprnet.models.skill import RELIABLE_TEST_LINES
from gprnet.support.units import Array
from gprnet.tracking.readout import log_odds
from gprnet.training.measures import COVERAGE
from gprnet.training.section.outcomes import (
    EchoResults,
    HeldOutLine,
    HeldOutTracks,
    compare_lines,
    evaluate_lines,
    track_line,
)

# Errors along a line are correlated, so each line counts once. The prior counts as this many lines.
PRIOR_LINES = 3.0
# Candidate values, searched one parameter at a time. None affects what is shown, or showing nothing
# would score best. The velocity spread is not scaled, as that would widen confident depths too.
SEARCH_GRID = {
    "doubt_periods": (0.0, 2.0, 3.0, 4.0, 6.0),
    "time_tail": (0.025, 0.05, 0.1),
    "relief_periods": (0.0, 0.2, 0.4),
}
# The first two decide what is shown. They were chosen on whole sets of real lines, where a larger
# shared error doubles the intervals and drops faint beds.
FIRST_GUESS = SectionCalibration(
    least_found=0.4,
    shared_error=0.15,
    time_tail=0.025,
    least_range_share=0,
    relief_periods=0,
    doubt_periods=4,
)
# The cost, in units of the interval score, per unit of coverage below the target.
_SHORTFALL_COST = 5
# The score is nearly flat at its minimum, where a change would widen intervals for almost no gain.
_MIN_GAIN = 0.02
# A slope or intercept beyond these bounds would be overfitted to the few lines.
_PLATT_BOUNDS = [(0.2, 3), (-3, 3)]
# Relative to the slope's prior variance: the intercept's standard deviation is twice as large.
_INTERCEPT_VARIANCE = 4


def calibrate(lines: Sequence[HeldOutLine], start: SectionCalibration) -> SectionCalibration:
    """Return a calibration of probabilities and depth intervals, fitted to held-out lines.

    Probabilities get Platt scaling, and intervals are chosen by their score and coverage. With few
    lines, the intervals stay as in `start`. Its `least_found` is always kept.
    """
    if len(lines) < RELIABLE_TEST_LINES:
        return _calibrate_probabilities(lines, start)
    first = FIRST_GUESS.model_copy(update={"least_found": start.least_found})
    best = guess = _calibrate_probabilities(lines, first)

    @cache
    def tracked(time_tail: float) -> list[HeldOutTracks]:
        """Track all the lines, with time intervals that leave out `time_tail` at each end."""
        return [
            track_line(line, guess.model_copy(update={"time_tail": time_tail})) for line in lines
        ]

    @cache
    def cost(calibration: SectionCalibration) -> float:
        """Return the cost of the lines' depth intervals under a calibration. Lower is better."""
        return _interval_cost(
            compare_lines(tracked(calibration.time_tail), calibration.depth_errors)[0]
        )

    for name, values in SEARCH_GRID.items():
        candidate = min((best.model_copy(update={name: value}) for value in values), key=cost)
        best = candidate if cost(candidate) < (1 - _MIN_GAIN) * cost(best) else best
    return best


def _interval_cost(rows: EchoResults) -> float:
    """Return the cost of depth intervals: their mean score, plus a penalty for low coverage."""
    valid = rows.seen & rows.shown & np.isfinite(rows.interval_score)
    score = np.average(rows.interval_score[valid], weights=rows.weight[valid])
    # No useful interval covers a pick on the wrong echo; the pick's probability reports that risk.
    coverage = np.average(rows.covered[rows.found], weights=rows.weight[rows.found])
    return float(score + _SHORTFALL_COST * max(COVERAGE - coverage, 0))


def _calibrate_probabilities(
    lines: Sequence[HeldOutLine], start: SectionCalibration
) -> SectionCalibration:
    """Return `start` with its `found` and `absent` Platt scalings fitted to the lines."""
    reset = {key: getattr(SectionCalibration(), key) for key in ("found", "absent", "least_found")}
    rows, traces = evaluate_lines(lines, start.model_copy(update=reset))
    shown, empty = rows.shown, ~traces.any_shown
    found, absent = start.found, start.absent
    fitted = {
        "found": fit_platt(rows.probability[shown], rows.found[shown], rows.weight[shown], found),
        "absent": fit_platt(
            traces.probability[empty], traces.empty[empty], traces.weight[empty], absent
        ),
    }
    return start.model_copy(update=fitted)


def fit_stated(answers: Sequence[tuple[Array, Array]], max_picks: int) -> tuple[float, float]:
    """Return the `stated` scaling that fits some groups' `PickScores.answers`.

    The picks of a group share their errors, so each group counts as at most `max_picks`.
    """
    stated, right = map(np.concatenate, zip(*answers, strict=True))
    counts = np.array([len(group) for group, _ in answers])
    weight = np.repeat(max_picks / counts.clip(max_picks), counts)
    return fit_platt(stated, right, weight, (1.0, 0.0))


def fit_platt(
    probability: Array, is_true: Array, weight: Array, prior: tuple[float, float]
) -> tuple[float, float]:
    """Return the slope and intercept, in log odds, that best calibrate the probabilities."""
    odds, sign = log_odds(probability), np.where(is_true, 1, -1)

    def loss(params: Array) -> float:
        """Return the log loss of a slope and intercept, plus a penalty for leaving the prior."""
        log_loss = -(weight * log_expit(sign * (params[0] * odds + params[1]))).sum()
        penalty = (params[0] - prior[0]) ** 2 + (params[1] - prior[1]) ** 2 / _INTERCEPT_VARIANCE
        return float(log_loss + PRIOR_LINES * penalty)

    slope, intercept = minimize(loss, prior, bounds=_PLATT_BOUNDS).x.round(4).tolist()
    return slope, intercept
