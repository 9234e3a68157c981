"""Interpolation of position fixes to a position and a distance for every trace.

Distances come from the first of these that the line has: the user's spacing, a survey wheel, and
the positions. A nominal step, typed into a free-running radar, is kept only if the positions agree.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.coordinate_systems import crs_unit_m, wgs84_transformer
from gprnet.io.path_geometry import earth_points_m, find_outliers, find_repeats, path_distance_m
from gprnet.radargram import Radargram
from gprnet.support.units import Array

# Where a line's distances came from.
DistanceSource = Literal["wheel", "nominal", "user"]
# Two lengths disagree if they differ by this fraction of the longer, and by more than GPS error.
LENGTH_RTOL, GPS_ERROR_M = 0.2, 3.0
# Positions are extrapolated for at most this many median gaps, and this fraction of their span.
MAX_EXTEND_GAPS, MAX_EXTEND_FRACTION = 2, 0.25
# A gap in the fixes gets a warning if it exceeds this many median gaps and this fraction of a line.
LONG_GAPS, LONG_GAP_FRACTION = 10, 0.2
# (0, 0) is a missing value if all other points lie this far from it, in metres and in line lengths.
_FAR_FROM_ORIGIN_M, _FAR_EXTENTS = 1000.0, 10
# A trace spacing of more than this many wavelengths in air is a mistake.
MAX_STEP_WAVELENGTHS = 3.0
# People write "ft" for the US survey foot too, which is longer by less than this.
_SAME_UNIT_RTOL = 1e-5
# A degree of a great circle, to within 0.6 %.
_DEGREE_M = 111_200.0
# The direction of travel is taken over this much of the path, which evens out the GPS's jitter.
_HEADING_SPAN_M = 4.0
# The names of planar and of geographic coordinates, in files whose x and y follow the track.
MAP_NAMES = ("easting_m", "northing_m"), ("longitude", "latitude")
CHANNEL_OFFSET_NOTE = "its header puts this channel"


@dataclass(frozen=True)
class Fixes:
    """Position fixes, as (fixes,) arrays with NaN where unknown.

    `at` is each fix's trace, distance or time. `east` and `north` are degrees if `geographic`, and
    otherwise metres in a plane.
    """

    at: Array
    east: Array
    north: Array
    elevation_m: Array
    geographic: bool = True

    def __getitem__(self, rows: Array) -> "Fixes":
        """Return the fixes selected by a mask or an array of indices."""
        return Fixes(
            self.at[rows],
            self.east[rows],
            self.north[rows],
            self.elevation_m[rows],
            self.geographic,
        )

    @property
    def has_position(self) -> Array:
        """A mask of the fixes whose east and north are both known."""
        return np.isfinite(self.east + self.north)

    @property
    def points_m(self) -> Array:
        """The Cartesian coordinates, (fixes, axes), of the fixes that have a position."""
        east, north = self.east[self.has_position], self.north[self.has_position]
        return earth_points_m(north, east) if self.geographic else np.c_[east, north]

    def path_distance_m(self) -> Array:
        """Return the distance along the path to each fix, or NaN for one without a position."""
        along_m = np.full(len(self.at), np.nan)
        if self.has_position.any():
            along_m[self.has_position] = path_distance_m(self.points_m)
        return along_m


def from_plane(fixes: Fixes, crs: str | None, unit_m: float | None = None) -> Fixes:
    """Convert fixes from stored x and y to degrees if `crs` is given, and otherwise to metres.

    `unit_m` is the length of the stored unit; by default it is the unit of `crs`, or the metre.
    """
    x, y = fixes.east.astype(float), fixes.north.astype(float)
    size, origin = np.hypot(x, y) * (unit_m or 1), (x == 0) & (y == 0)
    nonzero = np.c_[x, y][size > 0] * (unit_m or 1)
    # A local grid's lines may well begin at its origin, however long they are.
    if len(nonzero) > 1 and size[size > 0].min() > max(
        _FAR_FROM_ORIGIN_M, _FAR_EXTENTS * np.ptp(nonzero, axis=0).max()
    ):
        x[origin] = y[origin] = np.nan
        fixes = replace(fixes, elevation_m=np.where(origin, np.nan, fixes.elevation_m))
    if not crs:
        return replace(fixes, east=x * (unit_m or 1), north=y * (unit_m or 1), geographic=False)
    crs_m = crs_unit_m(crs)
    scale = unit_m / crs_m if unit_m and crs_m else 1.0
    scale = 1.0 if abs(scale - 1) < _SAME_UNIT_RTOL else scale
    east, north = wgs84_transformer(crs).transform((x * scale).tolist(), (y * scale).tolist())
    return check_degrees(
        replace(fixes, east=np.array(east), north=np.array(north), geographic=True)
    )


def check_degrees(fixes: Fixes) -> Fixes:
    """Return the fixes, or raise an error if a latitude or longitude is out of range."""
    if (np.abs(fixes.north) > 90).any() or (np.abs(fixes.east) > 360).any():
        raise GprnetError("has coordinates off the globe; check the columns' order and --crs")
    return fixes


def clean_fixes(fixes: Fixes, is_drawn: bool = False) -> tuple[Fixes, int]:
    """Return the fixes sorted and cleaned, and the number dropped as outliers or as (0, 0).

    Repeated fixes are dropped too. `is_drawn` means that the points are not evenly paced, as on a
    track drawn by hand.
    """
    fixes = fixes[np.isfinite(fixes.at)]
    null = fixes.geographic & (fixes.east == 0) & (fixes.north == 0)
    # Of several fixes at one trace, keep one that has a position and an elevation.
    order = np.lexsort((np.isnan(fixes.elevation_m), ~fixes.has_position, fixes.at))
    fixes = fixes[order[~null[order]]]
    fixes = fixes[np.unique(fixes.at, return_index=True)[1]]
    repeat, outlier = np.zeros((2, len(fixes.at)), bool)
    if fixes.has_position.any():
        repeat[fixes.has_position] = find_repeats(fixes.points_m)
        fresh = fixes[~repeat]
        outlier[np.flatnonzero(~repeat)[fresh.has_position]] = find_outliers(
            fresh.points_m, fresh.at[fresh.has_position], is_drawn
        )
    return fixes[~repeat & ~outlier], int(null.sum() + outlier.sum())


def interpolate(at: Array, known_at: Array, values: Array) -> Array:
    """Return the `values`, which are known at `known_at`, interpolated linearly to `at`.

    They are extrapolated a short way past each end, and are NaN beyond that.
    """
    known = np.isfinite(values) & np.isfinite(known_at)
    known_at, first = np.unique(known_at[known], return_index=True)
    values = values[known][first]
    if len(values) < 2:
        return np.where(np.isin(at, known_at), values.sum(), np.nan)
    reach = min(
        MAX_EXTEND_GAPS * np.median(np.diff(known_at)), MAX_EXTEND_FRACTION * np.ptp(known_at)
    )
    slopes = np.diff(values) / np.diff(known_at)
    ends_at = np.r_[known_at[0] - reach, known_at, known_at[-1] + reach]
    ends = np.r_[values[0] - reach * slopes[0], values, values[-1] + reach * slopes[-1]]
    return np.interp(at, ends_at, ends, left=np.nan, right=np.nan)


def with_positions(
    line: Radargram,
    fixes: Fixes,
    source: str,
    distance_source: DistanceSource,
    at: Array | None = None,
    is_drawn: bool = False,
) -> Radargram:
    """Return the line with a position for each trace, interpolated from `fixes`.

    The distances along the fixes may replace the line's, depending on `distance_source`, which is
    where the line's came from. `source` names the fixes in warnings, such as "the GPS in a.DZG".
    `at` locates the traces on the axis of `fixes.at`; by default it holds their indices.
    `is_drawn` means that the fixes are chosen points of a path, so long gaps are intended.
    """
    at = np.arange(line.traces, dtype=float) if at is None else at
    fixes, dropped = clean_fixes(fixes)
    if dropped:
        line = line.warn(f"{dropped} outlying or empty positions of {source} are left out")
    fields: dict[str, Any] = {}
    if np.isfinite(fixes.elevation_m).any():
        fields["elevation_m"] = interpolate(at, fixes.at, fixes.elevation_m)
    if fixes.has_position.any():
        located = fixes[fixes.has_position]
        fields |= _interpolate_coordinates(at, located)
        gaps = np.zeros(1) if is_drawn or len(located.at) < 2 else np.diff(located.at)
        if gaps.max() > max(LONG_GAPS * np.median(gaps), LONG_GAP_FRACTION * np.ptp(at)):
            line = line.warn(
                f"{source} has no fix along {min(gaps.max() / np.ptp(at), 1):.0%} of the line, "
                "which is assumed to be straight there"
            )
        line = _reconcile_distances(
            line, interpolate(at, located.at, located.path_distance_m()), source, distance_source
        )
    if missing := max((int(np.isnan(values).sum()) for values in fields.values()), default=0):
        line = line.warn(f"{missing} traces lie beyond the known positions and have none")
    return replace(line, **fields | ({"elevation_error_m": 0.0} if "elevation_m" in fields else {}))


@dataclass(frozen=True)
class Course:
    """Points of a path with its direction, as (points,) arrays with NaN where unknown.

    `east` and `north` are as in `Fixes`, and `heading_deg` counts clockwise from north.
    """

    east: Array
    north: Array
    heading_deg: Array
    geographic: bool

    def __getitem__(self, rows: Array) -> "Course":
        """Return the points selected by a mask or an array of indices."""
        return Course(self.east[rows], self.north[rows], self.heading_deg[rows], self.geographic)

    @property
    def units_m(self) -> tuple[Array | float, float]:
        """The metres in one unit of `east` and in one of `north`."""
        if not self.geographic:
            return 1.0, 1.0
        return _DEGREE_M * np.cos(np.radians(self.north)), _DEGREE_M

    def coordinates(self) -> dict[str, Array]:
        """Return the points' two coordinates under the names that files give them."""
        return dict(zip(MAP_NAMES[self.geographic], (self.east, self.north), strict=True))

    def moved(self, right_m: Array | float, ahead_m: Array | float) -> "Course":
        """Return the points that lie this far to the right of the path's, and ahead."""
        shift_m = np.exp(-1j * np.radians(self.heading_deg)) * (right_m + 1j * ahead_m)
        east_m, north_m = self.units_m
        east, north = self.east + shift_m.real / east_m, self.north + shift_m.imag / north_m
        return replace(self, east=east.round(10), north=north.round(10))

    def offsets_m(self, other: "Course") -> tuple[Array, Array]:
        """Return how far each of the `other` points lies to the right of its own, and ahead."""
        east_m, north_m = self.units_m
        shift_m = (other.east - self.east) * east_m + 1j * (other.north - self.north) * north_m
        shift_m *= np.exp(1j * np.radians(self.heading_deg))
        return shift_m.real, shift_m.imag


def line_course(line: Radargram) -> Course | None:
    """Return the position and the direction of travel at each trace, or None if there is none."""
    geographic = line.latitude is not None
    east, north = (line.longitude, line.latitude) if geographic else (line.x_m, line.y_m)
    if east is None or north is None:
        return None
    known = np.isfinite(east + north)
    along_m = Fixes(known, east, north, known, geographic).path_distance_m()
    if not (known.any() and np.ptp(along_m[known])):
        return None
    ends_m = along_m + np.array([[-0.5], [0.5]]) * _HEADING_SPAN_M
    course = Course(east, north, np.zeros(line.traces), geographic)
    east_m, north_m = (
        np.diff(np.interp(ends_m, along_m[known], values[known]), axis=0)[0] * unit_m
        for values, unit_m in zip((east, north), course.units_m, strict=True)
    )
    return replace(course, heading_deg=np.degrees(np.arctan2(east_m, north_m)) % 360)


def with_channel_offset(
    line: Radargram, right_m: float, ahead_m: float, has_track: bool
) -> Radargram:
    """Return the line with its positions moved to where its channel lies in an antenna array.

    If it `has_track` from the user, that may be the channel's own, so it only gets a warning.
    """
    if not (right_m or ahead_m) or (line.latitude is None and line.x_m is None):
        return line
    offset = f"{CHANNEL_OFFSET_NOTE} {right_m:g} m to the right and {ahead_m:g} m ahead"
    if has_track:
        return line.warn(f"{offset}, but the track is used as it is")
    if not (course := line_course(line)):
        return line.warn(f"{offset}, but the line has no direction, so its positions stay")
    moved = with_course(line, course.moved(right_m, ahead_m))
    return moved.warn(f"{offset}, and its positions are moved there")


def with_course(line: Radargram, course: Course) -> Radargram:
    """Return the line with its traces at the points of a course."""
    names = ("longitude", "latitude") if course.geographic else ("x_m", "y_m")
    fields: dict[str, Any] = dict(zip(names, (course.east, course.north), strict=True))
    return replace(line, **fields)


def _interpolate_coordinates(at: Array, fixes: Fixes) -> dict[str, Array]:
    """Return `longitude` and `latitude`, or `x_m` and `y_m`, interpolated from fixes to `at`."""
    if not fixes.geographic:
        return {
            "x_m": interpolate(at, fixes.at, fixes.east),
            "y_m": interpolate(at, fixes.at, fixes.north),
        }
    # Interpolate the unit vertical vector, which is continuous at the poles and the date line.
    east, north = np.radians(fixes.east), np.radians(fixes.north)
    up = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    x, y, z = (interpolate(at, fixes.at, axis) for axis in up)
    return {
        "longitude": np.degrees(np.arctan2(y, x)).round(12),
        "latitude": np.degrees(np.arctan2(z, np.hypot(x, y))).round(12),
    }


def _reconcile_distances(
    line: Radargram, along_m: Array, source: str, distance_source: DistanceSource
) -> Radargram:
    """Return the line with either its header's distances or those measured along its positions.

    `along_m` holds the latter for each trace, or NaN. They replace missing distances, and a nominal
    step that disagrees with them. `source` names the positions in warnings.
    """
    covered = np.flatnonzero(np.isfinite(along_m))
    if len(covered) < 2 or distance_source == "user":
        return line
    first, last = covered[0], covered[-1]
    walk_m = abs(along_m[last] - along_m[first])
    if line.distance_m is not None:
        stated_m = abs(line.distance_m[last] - line.distance_m[first])
        if not abs(walk_m - stated_m) > max(LENGTH_RTOL * max(walk_m, stated_m), GPS_ERROR_M):
            return line
        # If the positions barely move, the receiver has frozen.
        keep_header = distance_source == "wheel" or walk_m < GPS_ERROR_M
        name = "the wheel" if distance_source == "wheel" else "the header's step"
        line = line.warn(
            f"{name} gives {stated_m:.4g} m, but {source} {walk_m:.4g} m; the "
            f"{'first' if keep_header else 'second'} is used (--trace-spacing-m replaces it)"
        )
        if keep_header:
            return line
    elif not walk_m:
        return line
    # Before the first fix and after the last, assume the mean pace.
    trace, pace_m = np.arange(line.traces), walk_m / (last - first)
    distance_m = along_m[trace.clip(first, last)] + (trace - trace.clip(first, last)) * pace_m
    return replace(line, distance_m=distance_m - distance_m[0], trace_spacing_m=None)
