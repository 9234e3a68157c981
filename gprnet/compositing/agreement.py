"""Checks that aligned bands differ in frequency, and show their echoes at the same places."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import uniform_filter1d

from gprnet.compositing.positions import band_name
from gprnet.support.units import Array

if TYPE_CHECKING:
    from gprnet.compositing.alignment import Bands

# With fewer live traces than this, the composite's resolution visibly changes along the line.
_MIN_LIVE_FRACTION = 0.75
# Periods within this ratio are those of one antenna.
_SAME_PERIOD_RATIO = 1.15
# Bands are compared at this many places at most. Fewer than the minimum agree by chance.
_MAX_COLUMNS, _MIN_COLUMNS = 128, 24
# Another placement must correlate this well, and leave at most this part of the disagreement.
_MIN_CORRELATION, _MAX_MISFIT_FRACTION = 0.6, 0.5
# It must also correlate better by this much, so that it is no matter of a trace or two.
_MIN_GAIN = 0.25
# Bands of the same ground correlate by at least this fraction of how each does with its own next
# traces. If that is below the minimum, a band has too few echoes to tell.
_MIN_SHARED_FRACTION, _MIN_OWN_CORRELATION = 0.25, 0.5
# Each time is scaled to an even level, unless it has less than this fraction of the strongest.
_QUIET_FRACTION = 0.1


def band_warnings(bands: "Bands") -> list[str]:
    """Return warnings about bands that are largely dead, share a frequency, or do not agree."""
    names, periods = [*map(band_name, bands.lines)], bands.periods
    warnings = [
        f"{(~mask).sum()} of {mask.size} traces of {name} are dead; only the other "
        "bands count there"
        for name, mask in zip(names, bands.live, strict=True)
        if mask.mean() < _MIN_LIVE_FRACTION
    ]
    warnings += [
        f"{names[n]} and {names[n + 1]} both have about {bands.frequencies_mhz[n]:.0f} MHz; "
        "name each line's bands together, and give --bands for several lines"
        for n in np.flatnonzero(periods[:-1] < _SAME_PERIOD_RATIO * periods[1:])
    ]
    return warnings + [
        text for low in range(len(names) - 1) if (text := _ground_warning(bands, low))
    ]


def _ground_warning(bands: "Bands", low: int) -> str | None:
    """Return a warning if band `low` and the next do not show the same echoes at each place."""
    rows = np.flatnonzero(bands.live[low] & bands.live[low + 1])
    start = int(max(bands.direct_end[low : low + 2].max(), bands.zero))
    stop, period = int(bands.ends[low : low + 2].min()), bands.periods[low]
    if len(rows) < _MIN_COLUMNS or stop - start < 2 * period:
        return None
    step = -(-len(rows) // _MAX_COLUMNS)
    rows, next_rows = rows[:-1:step], rows[1::step]
    lower, higher, next_lower, next_higher = (
        _echo_map(bands.band_traces(band, part)[:, start:stop], period)
        for part in (rows, next_rows)
        for band in (low, low + 1)
    )
    lags = range(-(len(rows) // 2), len(rows) // 2 + 1)
    scores = np.array(
        [[_correlation(side, higher, lag) for lag in lags] for side in (lower, lower[::-1])]
    )
    is_reversed, column = np.unravel_index(scores.argmax(), scores.shape)
    best, present = scores.max(), scores[0, len(lags) // 2]
    names, distance_m = [*map(band_name, bands.lines[low : low + 2])], bands.template.distance_m
    if best >= max(_MIN_CORRELATION, present + _MIN_GAIN, 1 - _MAX_MISFIT_FRACTION * (1 - present)):
        places = rows if distance_m is None else distance_m[rows]
        shift = lags[column] * (places[-1] - places[0]) / (len(rows) - 1)
        change = (
            "if it is reversed; if it was walked back, give --track, or composite's --reverse"
            if is_reversed
            else f"if it starts {shift:+.3g} {'traces' if distance_m is None else 'm'} further on; "
            "check its start and its trace spacing"
        )
        return f"the echoes of {names[0]} match those of {names[1]} better {change}"
    own = _correlation(lower, next_lower, 0), _correlation(higher, next_higher, 0)
    if min(own) > _MIN_OWN_CORRELATION and present < _MIN_SHARED_FRACTION * np.sqrt(np.prod(own)):
        return (
            f"{names[0]} and {names[1]} show their echoes at different places; check that they "
            "are over the same ground, start at the same point and run the same way"
        )
    return None


def _echo_map(traces: Array, period: float) -> Array:
    """Return the amplitude of echoes that change along the line, smoothed over `period` samples.

    Unlike their phase, it is alike in all bands.
    """
    power = uniform_filter1d(np.square(traces - np.median(traces, 0), dtype=float), round(period))
    level = np.sqrt(power.clip(0))[:, :: max(1, round(period / 4))]
    level -= level.mean(0)
    return level / (level.std(0) + _QUIET_FRACTION * level.std(0).max() + 1e-30)


def _correlation(moved: Array, fixed: Array, lag: int) -> float:
    """Return the correlation of two maps where they overlap, with the first `lag` columns on."""
    parts = (moved[: len(moved) - lag], fixed[lag:]) if lag >= 0 else (moved[-lag:], fixed[:lag])
    first, second = (part - part.mean(0) for part in parts)
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))
