"""Placing a line's bands at the same positions, by their distances and their coordinates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gprnet.errors import GprnetError
from gprnet.io.path_geometry import earth_points_m, path_distance_m
from gprnet.io.positions import GPS_ERROR_M
from gprnet.processing.spectrum import period_ns
from gprnet.processing.steps import even_spacing, interpolate_to_distances, required_distances
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS, Array

# Lines further apart than several times a GPS's error are not over the same ground.
_MAX_APART_M = 3 * GPS_ERROR_M
# Larger x and y are map coordinates, which may come from a GPS. Smaller ones were taped.
_MAX_LOCAL_M = 1e5
# Elevations that are this precise come from an RTK receiver.
_MAX_RTK_ERROR_M = 0.5
# Taped and RTK positions are good to this. Antennas this many wavelengths in air apart still see
# the same ground.
_SURVEYED_ERROR_M, _SAME_GROUND_WAVELENGTHS = 0.1, 0.5
# Paths are compared at this many traces, and the worst tenth may be outliers.
_COMPARED_TRACES, _TYPICAL_QUANTILE = 200, 0.9
# Points are projected onto a path that has at least this many vertices.
_PATH_VERTICES = 4096
# Lines run the same way if the cosine of the angle between them exceeds this.
_MIN_PARALLEL_COSINE = 0.7
# If less of a band is used, a wrong unit or trace spacing is as likely as a shorter line.
_MIN_USED_FRACTION = 0.55


class _Path(NamedTuple):
    """The distances and coordinates of a line's traces that have them, in order of distance.

    The coordinates, (traces, axes), may be `error_m` off.
    """

    along_m: Array
    points_m: Array
    error_m: float

    def points_at(self, along_m: Array) -> Array:
        """Return the coordinates at the distances `along_m`."""
        return np.array([np.interp(along_m, self.along_m, axis) for axis in self.points_m.T]).T

    def gap_m(self, along_m: Array, points_m: Array, quantile: float) -> float:
        """Return a quantile of how far points lie from the path's at the same distances."""
        inside = (along_m >= self.along_m[0]) & (along_m <= self.along_m[-1])
        gaps_m = np.linalg.norm(points_m - self.points_at(along_m), axis=1)[inside]
        return float(np.quantile(gaps_m, quantile)) if inside.any() else np.inf


def band_name(line: Radargram) -> str:
    """Return a band's name in messages, with its channel or frequency if its file is not enough."""
    if not line.path:
        return f"the line of {1000 / period_ns(line):.3g} MHz"
    return f"channel {line.channel} of {line.name}" if line.channels > 1 else line.name


def band_label(line: Radargram) -> str:
    """Return a band's file name, channel and frequency, such as "a.DZT channel 1 (400 MHz)"."""
    frequency = f"{1000 / period_ns(line):.0f} MHz"
    channel = f" channel {line.channel}" * (line.channels > 1)
    return f"{line.path.name}{channel} ({frequency})" if line.path else frequency


def common_positions(
    lines: list[Radargram], spacing_m: float | None = None, use_coordinates: bool = True
) -> list[Radargram]:
    """Interpolate the lines to the same distances, over the stretch that all of them cover.

    The distances are `spacing_m` apart, or by default those of the last line. Lines without
    distances must have equal numbers of traces. With `use_coordinates`, a line whose coordinates
    contradict its distances is first moved or reversed.

    The last line gets the warnings, and any positions or marks that only the others have.
    """
    if len(lines) == 1:
        return lines
    if len({line.migrated for line in lines}) > 1:
        name = band_name(next(line for line in lines if line.migrated))
        raise GprnetError(f"{name}: is migrated, unlike another band; migrate all or none of them")
    lines, warnings = list(lines), []
    located = [n for n, line in enumerate(lines) if _points_m(line) is not None]
    for n in located[:-1]:
        last = located[-1]
        if not _share_positions(lines[n], lines[last]):
            lines[n], lines[last] = _with_distances(lines[n]), _with_distances(lines[last])
            lines[n], notes = _placed_along(lines[n], lines[last], use_coordinates)
            warnings += notes
    if spacing_m or not _are_paired(lines):
        lines, notes = _interpolate_overlap(lines, spacing_m)
        warnings += notes
    top = _with_missing_positions(lines[-1], lines[:-1])
    return [*lines[:-1], replace(top, warnings=(*top.warnings, *warnings))]


def _are_paired(lines: list[Radargram]) -> bool:
    """Return whether the lines have equal numbers of traces, and no distances that differ."""
    known_m = [line.distance_m for line in lines if line.distance_m is not None]
    return len({line.traces for line in lines}) == 1 and all(
        np.allclose(along_m, known_m[0], rtol=0, atol=1e-6, equal_nan=True) for along_m in known_m
    )


def _interpolate_overlap(
    lines: list[Radargram], spacing_m: float | None
) -> tuple[list[Radargram], list[str]]:
    """Return the lines at common distances, and a warning for each that is largely left out."""
    distances = [required_distances(line) for line in lines]
    start_m, stop_m = max(d.min() for d in distances), min(d.max() for d in distances)
    spans = "; ".join(
        f"{band_name(line)} covers {d.min():g} to {d.max():g} m"
        for line, d in zip(lines, distances, strict=True)
    )
    if stop_m <= start_m:
        raise GprnetError(f"the lines do not overlap: {spans}. Shift them with --start-m")
    grid_m = required_distances(even_spacing(lines[-1], spacing_m) if spacing_m else lines[-1])
    grid_m = grid_m[(grid_m >= start_m - 1e-6) & (grid_m <= stop_m + 1e-6)]
    grid_m = grid_m if len(grid_m) else np.array([start_m])
    is_short = stop_m - start_m < _MIN_USED_FRACTION * max(map(np.ptp, distances))
    warning = f"the bands overlap only from {start_m:g} to {stop_m:g} m, so check their distances"
    return (
        [interpolate_to_distances(line, grid_m) for line in lines],
        [f"{warning} and units: {spans}"] * bool(is_short),
    )


def _with_missing_positions(line: Radargram, others: list[Radargram]) -> Radargram:
    """Return the line with the kinds of position that only `others`, at the same traces, have."""
    for other in reversed(others):
        fields: dict[str, Any] = {"marks": line.marks or other.marks}
        if line.distance_m is None:
            fields["distance_m"] = other.distance_m
        if line.latitude is None and line.x_m is None:
            fields |= {n: getattr(other, n) for n in ("latitude", "longitude", "x_m", "y_m")}
        if line.elevation_m is None and other.elevation_m is not None:
            fields |= {n: getattr(other, n) for n in ("elevation_m", "elevation_error_m")}
        line = replace(line, **fields)
    return line


def _points_m(line: Radargram) -> Array | None:
    """Return the traces' Cartesian coordinates, with NaN where unknown, or None if it has none."""
    if line.latitude is not None and line.longitude is not None:
        return earth_points_m(line.latitude, line.longitude)
    return None if line.x_m is None or line.y_m is None else np.c_[line.x_m, line.y_m]


def _share_positions(line: Radargram, other: Radargram) -> bool:
    """Return whether two lines have the same positions, as the channels of one recording do."""
    first, second = line.positions(), other.positions()
    return line.traces == other.traces and all(
        np.array_equal(first[name], second[name], equal_nan=True) for name in {*first} & {*second}
    )


def _with_distances(line: Radargram) -> Radargram:
    """Return a line that has coordinates, with distances along them if it has none."""
    points_m = _points_m(line)
    assert points_m is not None
    known = np.flatnonzero(np.isfinite(points_m).all(1))
    if line.distance_m is not None or not len(known):
        return line
    along_m = np.interp(np.arange(line.traces), known, path_distance_m(points_m[known]))
    return replace(line, distance_m=along_m) if along_m.any() else line


def _path(line: Radargram) -> _Path | None:
    """Return a line's path, or None if no trace has both a distance and coordinates."""
    points_m, along_m = _points_m(line), line.distance_m
    if points_m is None or along_m is None:
        return None
    rows = np.flatnonzero(np.isfinite(along_m + points_m.sum(1)))
    rows = rows[along_m[rows].argsort()]
    is_local = np.abs(points_m[rows]).max(initial=0) < _MAX_LOCAL_M
    is_surveyed = is_local or 0 < line.elevation_error_m < _MAX_RTK_ERROR_M
    error_m = _SURVEYED_ERROR_M if is_surveyed else GPS_ERROR_M
    return _Path(along_m[rows], points_m[rows], error_m) if len(rows) else None


def _extent_m(points_m: Array) -> float:
    """Return the diagonal of the box around some points."""
    return float(np.linalg.norm(np.ptp(points_m, axis=0)))


def _fit_distances(path: _Path, reference: _Path, projected_m: Array) -> tuple[float, float]:
    """Return the scale and shift that turn a path's distances into those along `reference`.

    `projected_m` is the distance of the reference's nearest point to each of the path's. A wheel is
    more precise than coordinates, so the least change that fits within their error is chosen.
    """
    start_m, stop_m = reference.along_m[[0, -1]]
    # A point past an end of the reference is nearest to that end, and says nothing of a shift.
    margin_m = min(path.error_m, (stop_m - start_m) / 10)
    beside = (projected_m > start_m + margin_m) & (projected_m < stop_m - margin_m)
    from_m, to_m, fits = path.along_m[beside], projected_m[beside], [(1.0, 0.0)]
    if len(set(from_m)) > 2 and np.ptp(to_m) > _MIN_PARALLEL_COSINE * _extent_m(
        path.points_m[beside]
    ):
        from scipy.stats import theilslopes  # It is slow to import, and seldom needed.

        slope = float(theilslopes(to_m, from_m).slope)
        fits += [(k, float(np.median(to_m - k * from_m))) for k in (np.sign(slope), slope) if k]
    gaps_m = [
        reference.gap_m(scale * path.along_m + shift_m, path.points_m, _TYPICAL_QUANTILE)
        for scale, shift_m in fits
    ]
    return fits[int(np.argmax(np.array(gaps_m) <= min(gaps_m) + path.error_m))]


def _placed_along(line: Radargram, other: Radargram, may_move: bool) -> tuple[Radargram, list[str]]:
    """Return the line with the distances at which its coordinates lie on `other`, and warnings.

    Unless it `may_move`, its distances are only checked.
    """
    path, reference = _path(line), _path(other)
    if not (path and reference) or path.points_m.shape[1] != reference.points_m.shape[1]:
        return line, []
    step, error_m = -(-len(path.along_m) // _COMPARED_TRACES), max(path.error_m, reference.error_m)
    path = _Path(path.along_m[::step], path.points_m[::step], error_m)
    vertices_m = np.linspace(
        reference.along_m[0], reference.along_m[-1], max(_PATH_VERTICES, other.traces)
    )
    aside_m, nearest = KDTree(reference.points_at(vertices_m)).query(path.points_m)
    fit, usual_m = (1.0, 0.0), aside_m.min()
    gap_m = usual_m
    # A very short line, or a receiver that has frozen, shows only where the line is.
    if min(_extent_m(path.points_m), _extent_m(reference.points_m)) > error_m:
        fit = _fit_distances(path, reference, vertices_m[nearest]) if may_move else fit
        placed = fit[0] * path.along_m + fit[1], path.points_m
        usual_m, gap_m = (reference.gap_m(*placed, q) for q in (0.5, _TYPICAL_QUANTILE))
    names, warnings = f"{band_name(line)} and {band_name(other)}", []
    if may_move and usual_m > _MAX_APART_M:
        raise GprnetError(
            f"by their positions, {names} lie up to {aside_m.max():.0f} m apart, and not along one "
            "line; if the positions are wrong, merge them with `composite --start-m`"
        )
    if fit != (1, 0):
        distance_m = fit[0] * required_distances(line) + fit[1]
        first_m, last_m = distance_m[[0, -1]].round(2) + 0
        line = replace(line, distance_m=distance_m, trace_spacing_m=None)
        warnings.append(
            f"by its positions, {band_name(line)} runs from {first_m:g} to "
            f"{last_m:g} m along {band_name(other)}, which replaces its distances"
        )
    if error_m + _SAME_GROUND_WAVELENGTHS * LIGHT_M_NS * period_ns(line) < gap_m < np.inf:
        warnings.append(f"by their positions, the merged traces of {names} lie {gap_m:.3g} m apart")
    return line, warnings
