"""A check that aligned bands show their echoes at the same places along the line."""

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
_SAME_PERIOD_RATIO = 1.05
# Bands are compared at this many places at most. Fewer than the minimum agree by chance.
_MAX_COLUMNS, _MIN_COLUMNS = 128, 24
# Another placement must correlate this well, and leave at most this part of the disagreement.
_MIN_CORRELATION, _MAX_MISFIT_FRACTION = 0.6, 0.5
# It must also correlate better by this much, so that it is no matter of a trace or two.
_MIN_GAIN = 0.25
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
        f"{names[n]} and {names[n + 1]} both have about {1000 / bands.interval_ns / periods[n]:.3g} MHz; "
        "check that they are bands of one line, and their order"
        for n in np.flatnonzero(periods[:-1] < _SAME_PERIOD_RATIO * periods[1:])
    ]
    return warnings + _misalignment_warnings(bands, names)


def _misalignment_warnings(bands: "Bands", names: list[str]) -> list[str]:
    """Return a warning for each band that fits the next one far better if shifted or reversed."""
    warnings, distance_m = [], bands.template.distance_m
    for low in range(len(names) - 1):
        rows = np.flatnonzero(bands.live[low] & bands.live[low + 1])
        start = int(max(bands.direct_end[low : low + 2].max(), bands.zero))
        stop, period = int(bands.ends[low : low + 2].min()), bands.periods[low]
        if len(rows) < _MIN_COLUMNS or stop - start < 2 * period:
            continue
        rows = rows[:: -(-len(rows) // _MAX_COLUMNS)]
        lower, higher = (_echo_map(bands.band_traces(n, rows)[:, start:stop], period) for n in (low, low + 1))
        lags = range(-(len(rows) // 2), len(rows) // 2 + 1)
        scores = np.array(
            [[_correlation(side, higher, lag) for lag in lags] for side in (lower, lower[::-1])]
        )
        is_reversed, column = np.unravel_index(scores.argmax(), scores.shape)
        best, present = scores.max(), scores[0, len(lags) // 2]
        if best < max(_MIN_CORRELATION, present + _MIN_GAIN) or (
            1 - best > _MAX_MISFIT_FRACTION * (1 - present)
        ):
            continue
        places = rows if distance_m is None else distance_m[rows]
        shift = lags[column] * (places[-1] - places[0]) / (len(rows) - 1)
        change = (
            "if it is reversed; check the direction in which it was walked, and give --track"
            if is_reversed
            else f"if it starts {shift:+.3g} {'traces' if distance_m is None else 'm'} further on; "
            "check its start and its trace spacing"
        )
        warnings.append(
            f"the echoes of {names[low]} match those of {names[low + 1]} better {change}"
        )
    return warnings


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
