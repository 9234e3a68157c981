"""Applying a user's track or topography, from a table or a GPX file, to a line."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.positions import (
    GPS_ERROR_M,
    LENGTH_RTOL,
    MAX_STEP_WAVELENGTHS,
    DistanceSource,
    Fixes,
    clean_fixes,
    interpolate,
    with_positions,
)
from gprnet.io.tables.coordinates import COORDINATE_ROLES, table_fixes
from gprnet.io.tables.headings import MatchConfidence
from gprnet.io.tables.reading import read_table
from gprnet.io.tables.roles import Columns
from gprnet.io.tables.table import Table
from gprnet.processing.spectrum import period_ns
from gprnet.radargram import Radargram
from gprnet.support.files import Files, as_paths, fold_file_name
from gprnet.support.units import FOOT_M, LIGHT_M_NS, Array

_DEFAULT_ROLES = {2: ("distance", "elevation"), 3: ("x", "y", "elevation")}
# If x and y could be degrees, and the whole track would be shorter than this, they are degrees.
_MIN_TRACK_M = 0.5
# A table of so few rows lists chosen points, such as ends and bends, and is no log.
_MAX_DRAWN_ROWS = 10
# A log that lasts this many times as long as its line, plus this slack, holds other lines too.
MAX_LOG_RATIO, LOG_SLACK_S = 2.0, 30.0


def apply_track(
    line: Radargram,
    files: Files,
    crs: str | None,
    encoding: str | None = None,
    columns: Columns = None,
) -> Radargram:
    """Return the line with the positions and elevations in track tables or GPX files.

    The files are applied in turn. If any are named after the line, only those are used; and
    if any of those lie in its folder, only they.
    """
    paths = as_paths(files)
    source = (line.path or Path()).absolute()
    named = [
        path
        for path in paths
        if line.path and fold_file_name(path.stem) == fold_file_name(source.stem)
    ]
    beside = [path for path in named if path.absolute().parent == source.parent]
    used = list[str]()
    for path in beside or named or paths:
        if updated := _apply_track_file(line, path, crs, encoding, columns):
            line, used = updated, [*used, path.name]
    if not used:
        return line.warn(
            f"{', '.join(path.name for path in paths)}: no row names this line, so it has no track"
        )
    return (
        line.warn(f"{' and '.join(used)} all cover this line; where they differ, the last is used")
        if used[1:]
        else line
    )


def _apply_track_file(
    line: Radargram, path: Path, crs: str | None, encoding: str | None, columns: Columns
) -> Radargram | None:
    """Return the line with one track file's positions, or None if no row applies to the line."""
    with prefix_errors(path):
        if path.suffix.lower() == ".gpx":
            from gprnet.io.tables.gpx import read_gpx

            return _stretch_to_line(line, *read_gpx(path, line.path), path.name)
        expected = "elevation", "latitude", "x"
        optional = "trace", "distance", "line", "unit", *COORDINATE_ROLES
        table = read_table(
            path,
            expected,
            default_roles=dict(_DEFAULT_ROLES),
            encoding=encoding,
            optional=optional,
            columns=columns,
        )
        # A track has several rows per line, so a `line` column of 1, 2, 3... only numbers the rows.
        table = table.without("line") if table.is_row_counter("line") else table
        if not (table := table.for_line(line.path)).rows:
            return None
        line = _apply_table(line, table := _detect_feet(table, line), crs, path.name)
        for text in table.warnings:
            line = line.warn(f"{path.name}: {text}")
        return replace(line, tables=(*line.tables, table.usage(path)))


def _distance_role(table: Table) -> str:
    """Return the role of the column that holds distances along the line, "distance" or "x".

    It is "x" if the table has neither a distance column nor a y column.
    """
    return "distance" if {"distance", "y"} & {*table.columns} else "x"


def _length_m(line: Radargram) -> float:
    """Return the line's length, or NaN if it has no distances."""
    return float(np.ptp(line.distance_m)) if line.distance_m is not None else np.nan


def _detect_feet(table: Table, line: Radargram) -> Table:
    """Return the table, set to feet if its distances have no unit and fit the line in feet."""
    if (
        _distance_role(table) not in table.columns
        or table.stated_unit(_distance_role(table))
        or "unit" in table.columns
    ):
        return table
    probe = replace(table, warnings=[], used={})
    span = _finite_range(probe.lengths_m(_distance_role(table)))
    if probe.used[_distance_role(table)] != "m" or not np.isclose(
        span * FOOT_M, _length_m(line), rtol=LENGTH_RTOL / 2
    ):
        return table
    table.warnings.append("states no unit, and is read in feet, which fits the line's length")
    return replace(table, unit="ft")


def _finite_range(values: Array | None) -> float:
    """Return the largest finite value minus the smallest, or NaN if none is finite."""
    return (
        float(np.ptp(values[np.isfinite(values)]))
        if values is not None and np.isfinite(values).any()
        else np.nan
    )


def _apply_table(line: Radargram, table: Table, crs: str | None, file_name: str) -> Radargram:
    """Add a table's positions to the line, matched by trace, by distance, or else end to end."""
    fixes, trace = table_fixes(table, crs), table.numbers("trace")
    distance_m = _checked_distances_m(table, fixes, line)
    is_drawn = len(table.rows) <= _MAX_DRAWN_ROWS
    if not fixes.geographic:
        _refuse_degrees(fixes, _length_m(line) if distance_m is None else _finite_range(distance_m))
        table.warnings.append("x and y give no latitude and longitude without --crs")
    if trace is not None:
        if np.nanmax(trace, initial=0) > MAX_LOG_RATIO * line.traces:
            table.warnings.append(
                f"counts {np.nanmax(trace):.0f} traces, but the line has {line.traces}"
            )
        if distance_m is not None:
            along_m = interpolate(np.arange(line.traces), trace, distance_m)
            if line.distance_m is None:
                line = replace(line, distance_m=along_m)
            elif _finite_range(along_m - line.distance_m) > max(
                LENGTH_RTOL * _length_m(line), GPS_ERROR_M
            ):
                table.warnings.append(
                    "its traces and distances do not fit the line's; the traces are used"
                )
        return with_positions(line, replace(fixes, at=trace), file_name, "wheel", None, is_drawn)
    if distance_m is None:
        return _stretch_to_line(line, fixes, False, file_name)
    if line.distance_m is None:
        raise GprnetError(f"gives distances, but {line.name} has none; give --trace-spacing-m")
    fixes = replace(fixes, at=distance_m)
    return with_positions(line, fixes, file_name, "wheel", line.distance_m, is_drawn)


def _checked_distances_m(table: Table, fixes: Fixes, line: Radargram) -> Array | None:
    """Return each row's distance along the line, after checking that their span is plausible.

    The result is None if the table has no distances, or if that column only labels the points.
    """
    role = _distance_role(table)
    if (distance_m := table.lengths_m(role)) is None:
        return None
    span_m, has_path = _finite_range(distance_m), fixes.has_position.sum() > 1
    measured_m = float(np.nanmax(fixes.path_distance_m())) if has_path else _length_m(line)
    # Points may cut corners, but cannot be further apart than the distance travelled.
    too_short = span_m < (1 - LENGTH_RTOL) * measured_m - GPS_ERROR_M
    vague = table.columns[role].confidence < MatchConfidence.CERTAIN and not table.stated_unit(role)
    if vague and abs(span_m - measured_m) > LENGTH_RTOL * measured_m:
        if has_path:
            table.warnings.append(
                f"{table.label(role)} does not fit the coordinates, and is taken for labels"
            )
            del table.used[role]
            return None
        raise GprnetError(
            f"{table.label(role)} spans {span_m:.4g} and the line {measured_m:.4g} m, so it may "
            "only number the points; if it holds distances, give --columns "
            f"distance={table.columns[role].heading}"
        )
    if has_path and too_short and not span_m > (1 - LENGTH_RTOL) * _length_m(line):
        raise GprnetError(
            f"{table.label(role)} spans {span_m:.4g} m, but its coordinates {measured_m:.4g} m; "
            "if it is no distance along the line, give --columns distance="
        )
    return distance_m


def _refuse_degrees(fixes: Fixes, length_m: float) -> None:
    """Raise an error if x and y, read as metres, are more likely to be degrees."""
    points = fixes.points_m
    if not len(points) or np.abs(points).max() > 180:
        return
    extent = float(np.linalg.norm(np.ptp(points, 0)))
    if np.ptp(points, 0).max() < _MIN_TRACK_M and not extent > length_m / 2:
        raise GprnetError(
            "x and y may be degrees; name the columns latitude and longitude, or give --crs"
        )


def _stretch_to_line(line: Radargram, fixes: Fixes, is_timed: bool, file_name: str) -> Radargram:
    """Return the line with positions from a track, stretched from its first trace to its last.

    `is_timed` is whether `fixes.at` holds times. Traces without distances were triggered by a
    clock, so they follow those times.
    """
    fixes, dropped = clean_fixes(fixes, is_drawn=not is_timed)
    if dropped:
        line = line.warn(f"{dropped} outlying or empty positions of {file_name} are left out")
    along_m = fixes.path_distance_m()
    if not (total_m := np.nanmax(along_m, initial=0)) > 0:
        raise GprnetError("needs a trace or distance column, or at least two different points")
    at: Array = np.arange(line.traces, dtype=float)
    if line.distance_m is not None:
        at = np.abs(line.distance_m - line.distance_m[0])
        if abs(total_m - at[-1]) > LENGTH_RTOL * at[-1]:
            line = line.warn(
                f"{file_name} is {total_m:.4g} m long and the line {at[-1]:.4g} m; "
                "it is stretched to fit"
            )
    else:
        _refuse_long_log(line, total_m, float(np.ptp(fixes.at)) if is_timed else 0)
    fraction = along_m / total_m
    if is_timed and line.distance_m is None:
        fraction = (fixes.at - fixes.at[0]) / np.ptp(fixes.at)
    distance_source: DistanceSource = "nominal" if line.distance_m is None else "user"
    return with_positions(
        line, replace(fixes, at=fraction * at[-1]), file_name, distance_source, at, not is_timed
    )


def _refuse_long_log(line: Radargram, total_m: float, logged_s: float) -> None:
    """Raise an error if a GPS log lasts too long or goes too far to cover only this line."""
    advice = "keep only the line's part of it, or give --trace-spacing-m"
    if line.duration_s and logged_s > MAX_LOG_RATIO * line.duration_s + LOG_SLACK_S:
        raise GprnetError(
            f"lasts {logged_s:.0f} s, but the line took {line.duration_s:.0f} s; {advice}"
        )
    step_m = total_m / max(line.traces - 1, 1)
    if logged_s and step_m > MAX_STEP_WAVELENGTHS * LIGHT_M_NS * period_ns(line):
        raise GprnetError(
            f"is {total_m:.4g} m long, which puts traces {step_m:.3g} m apart; {advice}"
        )
