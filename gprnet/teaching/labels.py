"""Picks as labels. A lone click is carried along its own waveform, as far as that lasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD
from gprnet.processing.traces import resample
from gprnet.support.units import Array
from gprnet.teaching.view import View

# Picks within so many columns are learned from, and left out, together.
GROUP_COLUMNS = 32
# A click is carried this far at most, while the waveform correlates this well with its template.
CARRY_COLUMNS, MIN_CORRELATION = 60, 0.6
# Each new column's share in the template. More would let it slide to another lobe.
TEMPLATE_RENEWAL = 0.2
# Waveforms are compared over a period to either side, in so many steps a sample.
_UPSAMPLING = 4
_HALF_WINDOW = SECTION_SAMPLES_PER_PERIOD * _UPSAMPLING
# Between columns, an echo strays from its slope by under a third of a period.
_SEARCH_LAGS = np.arange(-5, 6)
ABSENT = np.inf


class Marks(NamedTuple):
    """One horizon's picks on a view. A `record_time_ns` of NaN says "absent"."""

    trace: Array
    record_time_ns: Array


class Example(NamedTuple):
    """A view with its labels, which are (horizons, columns).

    `sample` is NaN where nothing is known, or `ABSENT`. `source` is the trace of the pick that a
    label came from, or -1. `origin` names the line and the first trace, for the caller.
    """

    view: View
    sample: Array
    source: Array
    origin: tuple[str, int]


def label_view(view: View, marks: Sequence[Marks], origin: tuple[str, int]) -> Example:
    """What the picks say of each column.

    Args:
        view: The traces.
        marks: For each horizon of the lesson.
        origin: The line's name, and the view's first trace on it.
    """
    columns, samples = view.waves.shape
    sample, source = np.full((len(marks), columns), np.nan), np.full((len(marks), columns), -1)
    fine = np.stack(
        [resample(a, 0, 1 / _UPSAMPLING, samples * _UPSAMPLING) for a in view.image[:2]]
    )
    for k, picks in enumerate(marks):
        place = view.sample(*picks)
        usable = ~(place < 0) & ~(place > samples - 1)
        # Of several picks in one column the first stands, and a time before a mark of absence.
        order = np.flatnonzero(usable)[np.argsort(np.isnan(place[usable]), kind="stable")]
        picked, first = np.unique(picks.trace[order] // view.stack, return_index=True)
        sample[k, picked] = np.nan_to_num(place[order[first]], nan=ABSENT)
        source[k, picked] = picks.trace[order[first]]
        # Each pick speaks for the columns that are nearer to it than to the next.
        ends = np.r_[0, (picked[:-1] + picked[1:] + 1) // 2, columns]
        for column, start, stop in zip(picked, ends, ends[1:], strict=False):
            if np.isfinite(sample[k, column]) and stop - start > 1:
                for span in (range(column + 1, stop), range(column - 1, start - 1, -1)):
                    times = _follow_waveform(fine, column, sample[k, column], span[:CARRY_COLUMNS])
                    reached = list(span[: len(times)])
                    sample[k, reached], source[k, reached] = times, source[k, column]
    return Example(view, sample, source, origin)


def _follow_waveform(fine: Array, column: int, sample: float, span: range) -> list[float]:
    def windows(column: int, centres: Array) -> Array:
        index = (centres[:, None] + np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1, 2)).clip(
            0, fine.shape[2] - 1
        )
        window = fine[:, column][:, index].transpose(1, 0, 2).reshape(len(centres), -1)
        return np.asarray(window / (np.linalg.norm(window, axis=1, keepdims=True) + 1e-30))

    place, slope, times = round(sample * _UPSAMPLING), 0.0, []
    template, remainder = windows(column, np.array([place]))[0], sample - place / _UPSAMPLING
    for column in span:
        centres_tried = place + round(slope) + _SEARCH_LAGS
        candidates = windows(column, centres_tried)
        correlation = candidates @ template / (np.linalg.norm(template) + 1e-30)
        best = int(correlation.argmax())
        if (
            correlation[best] < MIN_CORRELATION
            or not 0 < centres_tried[best] < fine.shape[2] - _UPSAMPLING
        ):
            break
        template += TEMPLATE_RENEWAL * (candidates[best] - template)
        slope += TEMPLATE_RENEWAL * (centres_tried[best] - place - slope)
        place = centres_tried[best]
        times.append(place / _UPSAMPLING + remainder)
    return times


def label_groups(example: Example) -> Array:
    """A number for each label, shared by those of one short stretch of picks; or -1."""
    return np.where(example.source < 0, -1, example.source // example.view.stack // GROUP_COLUMNS)
