"""The layout of several lines as one array: where each lies, and which traces make a frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gprnet.errors import GprnetError
from gprnet.io.positions import Course, line_course
from gprnet.radargram import Radargram
from gprnet.support.units import Array

# Antennas closer than this lie in one place.
_SAME_PLACE_M = 1e-3
# Lines are not parallel if their distance changes by this fraction of their length: 11 degrees.
_MAX_DIVERGENCE = 0.2
# A line's distance from the first is measured between these quantiles, which ignore stray fixes.
_USUAL_QUANTILES = 0.05, 0.5, 0.95
# A frame lacks a channel whose nearest trace lies more than this many of its steps away.
_MAX_GAP_STEPS = 2
# The positions of channels that move together differ by no more than this, beyond the array's size.
_MAX_LAG_M = 0.5
# Lines always end a little apart. A greater loss, as a fraction of the track, gets a warning.
_USUAL_LOSS = 0.05


@dataclass(frozen=True)
class ChannelLayout:
    """Lines arranged as the channels of an array, with x to the right and y along the track.

    `antennas_m` is (channels, 4): the transmitter's x and y, and then the receiver's. `traces` is
    (channels, frames), with -1 where a channel has no trace. `y_m` places the frames, unless the
    lines have no distances, and `course` places their x = 0 on a map. `stray_m` is how far each
    line strays sideways from its x.
    """

    antennas_m: Array
    traces: Array
    y_m: Array | None
    course: Course | None
    stray_m: Array
    warnings: list[str]


def midpoint_antennas_m(lines: Sequence[Radargram], midpoints_m: Array) -> Array:
    """Return the antennas' positions, (lines, 4), in line around each of the (x, y) midpoints."""
    half_m = np.array([[0, (line.antenna_offset_m or 0) / 2] for line in lines])
    return np.hstack([midpoints_m - half_m, midpoints_m + half_m])


def rigid_layout(lines: Sequence[Radargram], antennas_m: Array) -> ChannelLayout:
    """Arrange channels whose antennas move together, at known places around the recorded path."""
    right_m, ahead_m = (antennas_m[:, :2] + antennas_m[:, 2:]).T / 2
    has_distances = all(line.trace_spacing_m for line in lines)
    if not has_distances and np.ptp(ahead_m) > _SAME_PLACE_M:
        raise GprnetError(
            "its channels lie at different places along the track, but it has no trace spacing; "
            "give --trace-spacing-m"
        )
    along = [
        _distance_m(line) + _direction(line) * shift_m if has_distances else np.arange(line.traces)
        for line, shift_m in zip(lines, ahead_m, strict=True)
    ]
    traces, warnings = _common_frames(lines, along)
    if course := line_course(lines[0]):
        # Positions that differ between channels are their own. Otherwise they are the array's.
        others = filter(None, map(line_course, lines[1:]))
        shared = np.arange(min(line.traces for line in lines))
        apart_m = (np.hypot(*course[shared].offsets_m(other[shared])) for other in others)
        are_own = any((gaps_m > _SAME_PLACE_M).any() for gaps_m in apart_m)
        course = course[traces[0]].moved(*((-right_m[0], 0) if are_own else (0, ahead_m[0])))
    y_m = along[0][traces[0]] if has_distances else None
    return ChannelLayout(antennas_m, traces, y_m, course, np.zeros(len(lines)), warnings)


def parallel_layout(lines: Sequence[Radargram]) -> ChannelLayout:
    """Arrange lines by their coordinates. The first lies at x = 0, and its distances are y."""
    first, courses = lines[0], []
    for line in lines:
        if not (course := line_course(line)):
            raise GprnetError(
                f"{line.name}: has no coordinates, so its place in the array is unknown; give "
                "--track or --antennas"
            )
        courses.append(course)
        if course.geographic != courses[0].geographic:
            raise GprnetError(
                f"{line.name}: of it and {first.name}, only one has latitudes; give --crs"
            )
    known = np.isfinite(courses[0].heading_deg)
    path, distance_m = courses[0][known], _distance_m(first)[known]
    units_m = [np.mean(unit_m) for unit_m in path.units_m]
    tree = KDTree(np.c_[path.east, path.north] * units_m)
    along_m, midpoints_m, stray_m = [], np.zeros((len(lines), 2)), np.zeros(len(lines))
    for number, (line, course) in enumerate(zip(lines, courses, strict=True)):
        nearest = tree.query(np.nan_to_num(np.c_[course.east, course.north] * units_m))[1]
        right_m, ahead_m = path[nearest].offsets_m(course)
        along_m.append(distance_m[nearest] + _direction(first) * ahead_m)
        low_m, middle_m, high_m = np.nanquantile(right_m, _USUAL_QUANTILES)
        if high_m - low_m > _MAX_DIVERGENCE * np.ptp(np.nanquantile(along_m[-1], _USUAL_QUANTILES)):
            raise GprnetError(
                f"{line.name}: is not parallel to {first.name}, since it lies from {low_m:.3g} to "
                f"{high_m:.3g} m to its right; image one direction at a time"
            )
        midpoints_m[number, 0], stray_m[number] = round(middle_m, 3), (high_m - low_m) / 2
    if np.ptp(midpoints_m) < _SAME_PLACE_M:
        raise GprnetError(
            f"{first.name}: the other lines follow the same path; give each its own rows in "
            "--track, or place them with --antennas"
        )
    along_m[0] = np.where(known, _distance_m(first), np.nan)
    traces, warnings = _common_frames(lines, along_m)
    antennas_m = midpoint_antennas_m(lines, midpoints_m)
    return ChannelLayout(
        antennas_m, traces, along_m[0][traces[0]], courses[0][traces[0]], stray_m, warnings
    )


def are_separate_passes(lines: Sequence[Radargram], antennas_m: Array) -> bool:
    """Return whether the lines' coordinates show that their antennas did not move together."""
    first, *others = courses = [*map(line_course, lines)]
    if not (first and all(courses)):
        return False
    rows = np.arange(min(line.traces for line in lines))
    reach_m = np.ptp(antennas_m[:, 1::2]) + _MAX_LAG_M
    lags_m = (first[rows].offsets_m(other[rows])[1] for other in filter(None, others))
    return any((np.abs(lag_m) > reach_m).mean() > 0.5 for lag_m in lags_m)


def passes_layout(lines: Sequence[Radargram], antennas_m: Array) -> ChannelLayout:
    """Arrange separate passes: along the track by their coordinates, and across by `antennas_m`."""
    layout = parallel_layout(lines)
    course = layout.course and layout.course.moved(-antennas_m[0, ::2].mean(), 0)
    return replace(layout, antennas_m=antennas_m, course=course)


def _distance_m(line: Radargram) -> Array:
    """Return the distance of each trace along a line."""
    if line.distance_m is None:
        raise GprnetError(f"{line.name}: has no trace spacing; give --trace-spacing-m")
    return line.distance_m


def _direction(line: Radargram) -> int:
    """Return -1 if a line's distances count down, and otherwise 1."""
    return -1 if np.nansum(np.diff(_distance_m(line))) < 0 else 1


def _common_frames(lines: Sequence[Radargram], along: list[Array]) -> tuple[Array, list[str]]:
    """Return each line's nearest trace to those of the first where all overlap; and warnings.

    `along` holds the place of each line's traces along the track.
    """
    if all(np.array_equal(places, along[0], equal_nan=True) for places in along):
        return np.tile(np.arange(len(along[0])), (len(lines), 1)), []
    steps = np.array([np.nanmean(np.abs(np.diff(at))) if len(at) > 1 else 0 for at in along])
    starts = np.array([np.nanmin(places) for places in along]) - steps / 2
    ends = np.array([np.nanmax(places) for places in along]) + steps / 2
    frames = np.flatnonzero((along[0] >= starts.max()) & (along[0] <= ends.min()))
    limits = f"{lines[int(starts.argmax())].name} and {lines[int(ends.argmin())].name}"
    if not len(frames):
        raise GprnetError(f"{limits} share no stretch of the track; check their positions")
    traces = [frames]
    for places, step in zip(along[1:], steps[1:], strict=True):
        known = np.flatnonzero(np.isfinite(places))
        gaps, nearest = KDTree(places[known, None]).query(along[0][frames, None])
        traces.append(np.where(gaps <= _MAX_GAP_STEPS * step, known[nearest], -1))
    lost = 1 - (ends.min() - starts.max()) / (ends - starts).max()
    warning = (
        f"the image covers only the stretch that all channels share, which leaves out {lost:.0%} "
        f"of the longest; its ends are those of {limits}"
    )
    return np.array(traces), [warning] * int(lost > _USUAL_LOSS)
