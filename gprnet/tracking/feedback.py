"""Keep the prediction of a scan that agrees better with the line (Sullivan 5.3.7 and 5.4)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gprnet.support.units import Array
from gprnet.tracking.evidence import Echoes, Evidence, LazyEchoes
from gprnet.tracking.tracks import LinePosterior


class TrackAgreement(NamedTuple):
    """How well each scan's prediction agrees with the tracked line.

    `probability` is the scan's probability of the tracked pattern and times. `rival_bins` is its
    likeliest bin for each interface on which it disagrees, else NaN. `disagrees` marks the scans
    that are worth predicting again.
    """

    probability: Array
    rival_bins: Array
    disagrees: Array


def track_agreement(solution: LinePosterior) -> TrackAgreement:
    """Measure how well the network's prediction for each scan agrees with the tracked line."""
    evidence = solution.evidence
    probability, rivals = _score_scans(solution, evidence.pattern, evidence.echoes, slice(None))
    layered = solution.pattern.argmax(1) < len(evidence.interfaces)
    return TrackAgreement(probability, rivals, (probability < 0.5) & ~evidence.bad & layered)


def merge_second_prediction(solution: LinePosterior) -> Evidence:
    """Return the evidence, using a scan's second prediction where that fits the tracks better."""
    evidence, second = solution.evidence, solution.evidence.second_prediction
    if second is None:
        return evidence
    first, rows = track_agreement(solution), second.columns
    second_score = _score_scans(solution, second.pattern, second.echoes, rows)[0]
    better = first.disagrees[rows] & (second_score > first.probability[rows])

    def merge(old: Array, new: Array) -> Array:
        result = old.copy()
        result[rows[better]] = new[better]
        return result

    def echoes(number: int) -> Echoes:
        old, new = evidence.echoes[number], second.echoes[number]
        return old._replace(
            probability=merge(old.probability, new.probability),
            time_ns=merge(*(part.refined_ns(evidence.bin_ns) for part in (old, new))),
        )

    return replace(
        evidence,
        pattern=merge(evidence.pattern, second.pattern),
        echoes=LazyEchoes(evidence.echoes, echoes),
    )


def _score_scans(
    solution: LinePosterior, patterns: Array, echoes: Mapping[int, Echoes], columns: Array | slice
) -> tuple[Array, Array]:
    """Score a prediction (`patterns`, `echoes`) of some `columns` against the tracked line.

    Return each scan's probability of the tracked pattern and times, and its likeliest bin for each
    interface on which it disagrees, else NaN.
    """
    interfaces, pattern = solution.evidence.interfaces, solution.pattern.argmax(1)[columns]
    time_bin = np.stack([track.likeliest_bin for track in solution.tracks], 1)[columns]
    probability = patterns[np.arange(len(pattern)), pattern].copy()
    rival_bins = np.full(time_bin.shape, np.nan)
    for number in set(pattern.tolist()) - {len(interfaces)}:
        rows, count = np.flatnonzero(pattern == number), interfaces[number]
        echo, tracked = echoes[number].probability[rows, :, :-1], time_bin[rows, :count]
        near = (tracked[..., None] + np.arange(-1, 2)).clip(0, echo.shape[2] - 1)
        support = np.where(tracked < 0, 1, np.take_along_axis(echo, near, 2).sum(2))
        probability[rows] *= support.prod(1)
        rival_bins[rows, :count] = np.where(support < 0.5, echo.argmax(2), np.nan)
    return probability, rival_bins
