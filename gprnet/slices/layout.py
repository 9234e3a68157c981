"""The spacing of a grid's lines, and the lag between lines that were walked in zigzag."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.signal import fftconvolve
from scipy.spatial import KDTree

from gprnet.slices.envelopes import Envelope
from gprnet.support.units import Array

# A line's neighbour is among the few lines whose middles are nearest, and a few points measure it.
_CANDIDATES, _PROBES = 12, 16
# With fewer lines, the outer ones' second neighbours would outweigh the true gaps.
_MIN_LINES_FOR_BOTH_SIDES = 6
# Lines placed by GPS lie unevenly, and the map should bridge most of their gaps.
_WIDE_GAP_QUANTILE = 0.75
# Lines count as parallel within about 20 degrees.
_PARALLEL_COSINE = 0.94
# Neighbours are compared at shifts up to this fraction of their common length.
_MAX_SHIFT_FRACTION = 0.2
# A lag is believed if neighbours then correlate this well, and this much better than without it.
_MIN_CORRELATION, _MIN_IMPROVEMENT = 0.15, 0.01
# Lines seem mirrored if reversing one raises their correlation by this factor.
_MIRRORED_RATIO = 1.5
# Lines that share fewer points than this are too short to compare.
_MIN_POINTS = 10
# Comparing this many pairs of neighbours settles a grid's lag.
_MAX_PAIRS = 40


def line_spacing_m(envelopes: Sequence[Envelope]) -> float | None:
    """Return the typical distance between neighbouring lines, or None if no two lie apart."""
    places = [envelope.place for envelope in envelopes]
    middles, trees = np.array([place.mean(0) for place in places]), [*map(KDTree, places)]
    nearest = KDTree(middles).query(middles, [*range(1, min(_CANDIDATES + 1, len(places)) + 1)])[1]
    gaps_m, sides = [], 1 + (len(places) >= _MIN_LINES_FOR_BOTH_SIDES)
    for place, others in zip(places, nearest, strict=True):
        probes = place[:: len(place) // _PROBES + 1]
        apart_m = [np.median(trees[other].query(probes)[0]) for other in others]
        # A line that repeats another, within the step between its points, is no neighbour.
        repeat_m = np.median(np.hypot(*np.diff(place, axis=0).T)) / 2 if len(place) > 1 else 0
        gaps_m += sorted(gap_m for gap_m in apart_m if gap_m > repeat_m)[:sides]
    return float(np.quantile(gaps_m, _WIDE_GAP_QUANTILE)) if gaps_m else None


def zigzag_lags_m(envelopes: Sequence[Envelope]) -> list[float]:
    """Return how far each line's positions run ahead of its echoes, or 0 if that is not evident.

    Parallel lines share one lag. It shifts neighbours against each other whichever of them runs
    back, while a feature that crosses the lines obliquely does so one way only, and cancels.
    """
    headings = np.array([_heading(envelope.place) for envelope in envelopes])
    lags_m, left = np.zeros(len(envelopes)), np.hypot(*headings.T) > 0
    while left.any():
        axis = headings[left.argmax()]
        group = np.flatnonzero(left & (np.abs(headings @ axis) > _PARALLEL_COSINE))
        left[group] = False
        across_m = [envelopes[n].place.mean(0) @ [axis[1], -axis[0]] for n in group.tolist()]
        ordered = group[np.argsort(across_m, kind="stable")]
        pairs = [(a, b) for a, b in pairwise(ordered) if headings[a] @ headings[b] < 0]
        shifts_m = []
        for sign in (1, -1):
            alike = [
                (envelopes[a], envelopes[b]) for a, b in pairs if sign * headings[a] @ axis > 0
            ]
            shifts_m.append(_common_shift_m(alike[:: len(alike) // _MAX_PAIRS + 1], sign * axis))
        (first_m, *first), (second_m, *second) = shifts_m
        correlation, improvement = min(first[0], second[0]), (first[1] + second[1]) / 2
        if correlation > _MIN_CORRELATION and improvement > _MIN_IMPROVEMENT:
            lags_m[group] = (first_m + second_m) / 4
    return lags_m.tolist()


def seems_mirrored(envelopes: Sequence[Envelope]) -> bool:
    """Return whether successive parallel lines clearly match better if one of them is reversed."""
    peaks = []
    for a, b in [*pairwise(envelopes)][:: len(envelopes) // _MAX_PAIRS + 1]:
        if abs((axis := _heading(a.place)) @ _heading(b.place)) > _PARALLEL_COSINE:
            mirrored = b._replace(place=b.place[0] + b.place[-1] - b.place)
            peaks.append([_common_shift_m([(a, other)], axis)[1] for other in (b, mirrored)])
    as_given, if_mirrored = np.mean(peaks or [[0, 0]], 0)
    return bool(if_mirrored > max(_MIRRORED_RATIO * as_given, _MIN_CORRELATION))


def without_lag(envelope: Envelope, lag_m: float) -> Envelope:
    """Return a line whose echoes are moved back along it by `lag_m`."""
    return envelope._replace(place=envelope.place - lag_m * _heading(envelope.place))


def _heading(place: Array) -> Array:
    """Return the unit vector from a line's start to its end, or zero if they coincide."""
    span = place[-1] - place[0]
    return np.asarray(span / (np.hypot(*span) or 1))


def _common_shift_m(
    pairs: Sequence[tuple[Envelope, Envelope]], axis: Array
) -> tuple[float, float, float]:
    """Return how far along `axis` the first lines of the pairs show what the second ones do.

    Also return their correlation at that shift, and how much it exceeds that at none.
    """
    if not (curves := [*_correlations(pairs, axis)]):
        return 0.0, 0.0, 0.0
    reach = int(_MAX_SHIFT_FRACTION * np.median([len(curve) / 2 for curve in curves]))
    centred = (np.pad(curve, reach)[len(curve) // 2 :][: 2 * reach + 1] for curve in curves)
    mean = np.mean([*centred], 0)
    if (peak := int(mean.argmax())) in (0, 2 * reach):
        return 0.0, 0.0, 0.0
    before, top, after = mean[peak - 1 : peak + 2]
    steps = peak - reach + (after - before) / (2 * (2 * top - before - after) + 1e-12)
    return float(steps * pairs[0][0].step_m), float(top), float(top - mean[reach])


def _correlations(pairs: Sequence[tuple[Envelope, Envelope]], axis: Array) -> Iterator[Array]:
    """Yield the cross-correlation of each pair over their common stretch, with no shift central."""
    for pair in pairs:
        along = [envelope.place @ axis for envelope in pair]
        at_m = np.arange(max(map(np.min, along)), min(map(np.max, along)), pair[0].step_m)
        if len(at_m) < _MIN_POINTS:
            continue
        rows, images = min(envelope.strength.shape[1] for envelope in pair), []
        for envelope, along_m in zip(pair, along, strict=True):
            order = along_m.argsort()
            columns = np.nan_to_num(envelope.strength[order, :rows]).T
            images.append(np.array([np.interp(at_m, along_m[order], row) for row in columns]))
        # Each depth counts by its contrast, so that neither the direct wave nor noise dominates.
        a, b = (image / (image.mean(1, keepdims=True) + 1e-30) - 1 for image in images)
        product = fftconvolve(a, b[:, ::-1], axes=1).sum(0)
        yield product / (np.sqrt((a**2).sum() * (b**2).sum()) + 1e-30)
