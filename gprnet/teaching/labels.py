"""Turn picks into training labels. Each pick is extended sideways while its waveform lasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD
from gprnet.processing.traces import resample
from gprnet.support.units import Array
from gprnet.teaching.view import LineView

# Picks in one stretch of this many columns form a group, which is trained on or held out together.
GROUP_COLUMNS = 32
# A pick is extended by at most this many columns, while the waveform matches its template.
MAX_EXTENSION, MIN_CORRELATION = 60, 0.6
# Each new column's weight in the template. More would let it slide to another lobe.
TEMPLATE_RENEWAL = 0.2
# Waveforms are compared over a period to either side, after upsampling by this factor.
_UPSAMPLE = 4
_HALF = SECTION_SAMPLES_PER_PERIOD * _UPSAMPLE
# Between columns, an echo deviates from its slope by under a third of a period.
_SEARCH_LAGS = np.arange(-5, 6)
ABSENT = np.inf


class HorizonPicks(NamedTuple):
    """One horizon's picks on a view. A `record_time_ns` of NaN marks the horizon as absent."""

    trace: Array
    record_time_ns: Array


class LabelledView(NamedTuple):
    """A view with its labels, which are (horizons, columns).

    `sample` is the horizon's position, `ABSENT`, or NaN if unknown. `source` is the trace of the
    pick that a label came from, or -1. `origin` is the line's name and the view's first trace.
    """

    view: LineView
    sample: Array
    source: Array
    origin: tuple[str, int]


def label_view(
    view: LineView, marks: Sequence[HorizonPicks], origin: tuple[str, int]
) -> LabelledView:
    """Label a view's columns from each horizon's picks, extending every pick along its echo.

    `origin` is the line's name and the view's first trace on that line.
    """
    columns, samples = view.waves.shape
    sample, source = np.full((len(marks), columns), np.nan), np.full((len(marks), columns), -1)
    fine = np.stack([resample(a, 0, 1 / _UPSAMPLE, samples * _UPSAMPLE) for a in view.image[:2]])
    for k, picks in enumerate(marks):
        place = view.sample(*picks)
        usable = ~(place < 0) & ~(place > samples - 1)
        # Of several picks in one column the first is used, and a time before a mark of absence.
        order = np.flatnonzero(usable)[np.argsort(np.isnan(place[usable]), kind="stable")]
        picked, first = np.unique(picks.trace[order] // view.stack, return_index=True)
        sample[k, picked] = np.nan_to_num(place[order[first]], nan=ABSENT)
        source[k, picked] = picks.trace[order[first]]
        # A pick may label only the columns that are nearer to it than to the next pick.
        ends = np.r_[0, (picked[:-1] + picked[1:] + 1) // 2, columns]
        for column, start, stop in zip(picked, ends, ends[1:], strict=False):
            if np.isfinite(sample[k, column]) and stop - start > 1:
                for span in (range(column + 1, stop), range(column - 1, start - 1, -1)):
                    times = _follow_waveform(fine, column, sample[k, column], span[:MAX_EXTENSION])
                    reached = list(span[: len(times)])
                    sample[k, reached], source[k, reached] = times, source[k, column]
    return LabelledView(view, sample, source, origin)


def _follow_waveform(fine: Array, column: int, sample: float, span: range) -> list[float]:
    """Follow a pick through the columns `span` by correlation, and return its sample in each.

    The list ends where the match is lost. `fine` is the upsampled (channels, columns, samples).
    """

    def windows(column: int, centres: Array) -> Array:
        """Return a column's waveforms around `centres`, each scaled to unit norm."""
        index = (centres[:, None] + np.arange(-_HALF, _HALF + 1, 2)).clip(0, fine.shape[2] - 1)
        window = fine[:, column][:, index].transpose(1, 0, 2).reshape(len(centres), -1)
        return np.asarray(window / (np.linalg.norm(window, axis=1, keepdims=True) + 1e-30))

    place, slope, times = round(sample * _UPSAMPLE), 0.0, []
    template, remainder = windows(column, np.array([place]))[0], sample - place / _UPSAMPLE
    for column in span:
        places = place + round(slope) + _SEARCH_LAGS
        candidates = windows(column, places)
        score = candidates @ template / (np.linalg.norm(template) + 1e-30)
        best = int(score.argmax())
        if score[best] < MIN_CORRELATION or not 0 < places[best] < fine.shape[2] - _UPSAMPLE:
            break
        template += TEMPLATE_RENEWAL * (candidates[best] - template)
        slope += TEMPLATE_RENEWAL * (places[best] - place - slope)
        place = places[best]
        times.append(place / _UPSAMPLE + remainder)
    return times


def label_groups(example: LabelledView) -> Array:
    """Return each label's group number, (horizons, columns), or -1 where there is no label.

    Labels from picks in one short stretch form a group, which is trained on or held out together.
    """
    return np.where(example.source < 0, -1, example.source // example.view.stack // GROUP_COLUMNS)
