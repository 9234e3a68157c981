"""Reading a table of boreholes, and finding the trace nearest to a hole."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.path_geometry import earth_points_m
from gprnet.io.positions import GPS_ERROR_M, Fixes
from gprnet.io.tables.coordinates import table_fixes
from gprnet.io.tables.headings import MatchConfidence
from gprnet.io.tables.horizons import interface_columns, site_spelling
from gprnet.io.tables.reading import read_table
from gprnet.io.tables.roles import Columns
from gprnet.io.tables.table import Table
from gprnet.radargram import Radargram
from gprnet.site import MAX_LAYERS
from gprnet.support.units import Array

MAX_DEPTH_M = 5000.0
# Two locations of a hole agree if they lie within GPS error, or this fraction of the line.
_SAME_PLACE_FRACTION = 0.05
_ROLES = "depth_from", "interface", "horizon", "name", "line", "unit", "trace", "distance"
_COORDINATES = "latitude", "longitude", "x", "y"


class HoleLog(NamedTuple):
    """One borehole, as read from a table.

    Attributes:
        row: The line number in the file at which the hole begins.
        depths_m: Depths keyed by (interface number or None, horizon name).
        place: Longitude and latitude if `geographic`, and otherwise x and y in metres.
        line: The index of its radar line, or None if only coordinates locate the hole.
        trace: The nearest trace of that line, which is `away_m` from the hole.
    """

    name: str
    row: int
    depths_m: dict[tuple[int | None, str], float]
    place: tuple[float, float] | None
    geographic: bool
    line: int | None
    trace: int | None
    away_m: float


def read_holes(
    path: Path,
    lines: Sequence[Radargram],
    horizons: Sequence[str] = (),
    has_one_interface: bool = False,
    unit: str | None = None,
    crs: str | None = None,
    encoding: str | None = None,
    columns: Columns = None,
) -> tuple[list[HoleLog], list[str], list[dict[str, Any]]]:
    """Read a borehole table; return (holes, warnings, the columns and rows used for each line).

    `horizons` are the site's horizon names. If the site `has_one_interface`, the table need not
    name one. `unit` applies to lengths that state none.
    """
    with prefix_errors(path):
        table = read_table(
            path, ("depth", "depth_to"), unit, None, encoding, False, _ROLES + _COORDINATES, columns
        )
        if table.is_row_counter("line") and table.columns.keys() & _COORDINATES:
            table = table.without("line")
        fixes = table_fixes(table, crs)
        locatable = [
            fixes.has_position.any() and _has_coords(line, fixes.geographic) for line in lines
        ]
        # A distance is ambiguous without a line name, so the coordinates are used instead.
        by_place = len(lines) > 1 and any(locatable) and "line" not in table.columns
        table = table.without("trace", "distance") if by_place else table
        logs, usages = dict[tuple, HoleLog](), []
        for index, line in enumerate(lines):
            rows = table.for_line(line.path)
            if not by_place or index == locatable.index(True):
                _add_logs(logs, rows, line, index, crs, horizons, has_one_interface)
            usages.append(rows.usage(path))
        for log in logs.values():
            numbered = {number: depth_m for (number, _), depth_m in log.depths_m.items() if number}
            if (np.diff([numbered[number] for number in sorted(numbered)]) <= 0).any():
                where = log.name or f"the hole of line {log.row}"
                raise GprnetError(f"in {where}, depths must grow with the interface's number")
    return [*logs.values()], [f"{path}: {text}" for text in dict.fromkeys(table.warnings)], usages


def _add_logs(
    logs: dict[tuple, HoleLog],
    table: Table,
    line: Radargram,
    line_index: int,
    crs: str | None,
    horizons: Sequence[str],
    has_one_interface: bool,
) -> None:
    """Add the table's boreholes on `line` to `logs`, which is keyed by hole name and location.

    If the site `has_one_interface`, the table need not name one.
    """
    fixes, blank = table_fixes(table, crs), [""] * len(table.rows)
    traces, away_m, by_place = _locate_rows(table, line, fixes)
    names, line_names = table.texts("name") or blank, table.texts("line") or blank
    places = [
        (east, north) if np.isfinite(east + north) else None
        for east, north in np.c_[fixes.east, fixes.north].tolist()
    ]
    keys = [
        (names[row], places[row])
        if by_place[row]
        else (names[row], line_index, traces[row], away_m[row])
        for row in range(len(traces))
    ]
    depths_m, ordinals = _depths_m(table, keys)
    numbers, cells = interface_columns(table)
    if numbers is None and ordinals is None and not has_one_interface:
        raise GprnetError("needs the columns interface and depth_m (or horizon, or depth_ft)")
    if numbers is None:
        numbers = np.ones(len(traces)) if ordinals is None else ordinals
    for row in np.flatnonzero(~np.isnan(depths_m)).tolist():
        with prefix_errors(f"line {table.line_numbers[row]}"):
            horizon, number, depth_m = (
                site_spelling(cells[row], horizons),
                numbers[row],
                depths_m[row],
            )
            by_name = bool(horizon and np.isnan(number))
            is_interface = by_name or (1 <= number < MAX_LAYERS and number % 1 == 0)
            if not (0 < depth_m <= MAX_DEPTH_M and is_interface) or np.isnan(away_m[row]):
                raise GprnetError(
                    "needs a position, an interface from 1, and a depth above 0 "
                    f"and within the limit of {MAX_DEPTH_M:g} m"
                )
            on_line = line_index, traces[row], round(float(away_m[row]), 3)
            where = (
                (line_index if line_names[row] else None, None, 0.0) if by_place[row] else on_line
            )
            log = HoleLog(
                names[row], table.line_numbers[row], {}, places[row], fixes.geographic, *where
            )
            interface = None if by_name else int(number), horizon
            log_depths_m = logs.setdefault(keys[row], log).depths_m
            if log_depths_m.setdefault(interface, float(depth_m)) != depth_m:
                raise GprnetError(
                    f"interface {horizon or int(number)} has another depth at this place"
                )


def _has_coords(line: Radargram, geographic: bool) -> bool:
    """Return whether the line has latitude and longitude if `geographic`, or else x and y."""
    axes = (line.longitude, line.latitude) if geographic else (line.x_m, line.y_m)
    return all(axis is not None for axis in axes)


def nearest_trace(
    line: Radargram, place: tuple[float, float], geographic: bool
) -> tuple[int, float]:
    """Return the trace nearest to `place`, and its distance in m (infinite without positions).

    `place` is (longitude, latitude) if `geographic`, and otherwise (x, y) in metres.
    """
    if not _has_coords(line, geographic):
        return 0, np.inf
    traces, away_m = _nearest_traces(line, np.array(place[:1]), np.array(place[1:]), geographic)
    return int(traces[0]), round(float(away_m[0]), 3)


def _nearest_traces(line: Any, east: Array, north: Array, geographic: bool) -> tuple[Array, Array]:
    """Return the line's nearest trace to each point, and the distance to it in metres.

    `east` and `north` are degrees if `geographic`, and otherwise metres.
    """
    along_m = (
        earth_points_m(line.latitude, line.longitude) if geographic else np.c_[line.x_m, line.y_m]
    )
    holes_m = earth_points_m(north, east) if geographic else np.c_[east, north]
    return _argmins(np.linalg.norm(along_m - at_m, axis=1) for at_m in holes_m)


def _depths_m(table: Table, hole_keys: list[Any]) -> tuple[Array, Array | None]:
    """Return each row's interface depth, and its interface number if the table is a from/to log.

    The numbers are None for other tables. Rows of the same borehole have equal `hole_keys`.
    """
    if (depths_m := table.lengths_m("depth")) is not None:
        return depths_m, None
    top_m, base_m = table.lengths_m("depth_from"), table.lengths_m("depth_to")
    if top_m is None or base_m is None:
        raise GprnetError(
            f"has {table.label('depth_to')}, but no 'from' column; if it is the interface's "
            "depth, say so with --columns"
        )
    same_hole = np.array([[a == b for a in hole_keys] for b in hole_keys], bool).reshape(
        len(hole_keys), len(hole_keys)
    )
    ordinals = (same_hole & (base_m <= base_m[:, None])).sum(1).astype(float)
    if "interface" in table.columns:
        return base_m, ordinals
    if "horizon" in table.columns:
        return np.where(top_m > 0, top_m, np.nan), ordinals - 1
    continues = (same_hole & np.isclose(top_m, base_m[:, None])).any(1)
    # The last base is only the end of the hole, unless the log has a single layer.
    return np.where(continues | (same_hole.sum(1) == 1), base_m, np.nan), ordinals


def _locate_rows(table: Table, line: Radargram, fixes: Fixes) -> tuple[list[int], Array, Array]:
    """Locate each row's borehole on the line.

    Return, per row: the nearest trace, the distance to it in m, and whether coordinates gave it.
    """
    locations: dict[str, tuple[Array, Array]] = {}
    if (trace := table.numbers("trace")) is not None:
        nearest = np.nan_to_num(trace).clip(0, line.traces - 1).astype(int)
        locations["trace"] = nearest, np.where(trace == nearest, 0, trace + np.inf)
    if (distance_m := table.lengths_m("distance")) is not None:
        if line.distance_m is not None:
            locations["distance"] = _argmins(np.abs(line.distance_m - at_m) for at_m in distance_m)
        elif not locations and not table.columns.keys() & _COORDINATES:
            raise GprnetError(f"gives distances, but {line.name} has none; give --trace-spacing-m")
    if fixes.has_position.any() and _has_coords(line, fixes.geographic):
        role = "latitude" if "latitude" in table.columns else "x"
        locations[role] = _nearest_traces(line, fixes.east, fixes.north, fixes.geographic)
    elif fixes.has_position.any() and not locations:
        advice = "give --track" if fixes.geographic else "give --crs or --track"
        raise GprnetError(f"gives coordinates, but {line.name} has none of that kind; {advice}")
    if not table.rows:
        return [], np.zeros(0), np.zeros(0, bool)
    if not locations:
        raise GprnetError("needs distance_m, trace, latitude and longitude, or x and y")
    return _reconcile_locations(table, locations, line)


def _argmins(gaps: Any) -> tuple[Array, Array]:
    """Return the index and the value of the minimum of each array in `gaps`, ignoring NaN."""
    minima = [(at := np.nan_to_num(gap, nan=np.inf).argmin(), gap[at]) for gap in gaps]
    return np.array([at for at, _ in minima], int), np.array([gap for _, gap in minima], float)


def _reconcile_locations(
    table: Table, locations: dict[str, tuple[Array, Array]], line: Radargram
) -> tuple[list[int], Array, Array]:
    """Combine the borehole locations that several columns give; raise an error if they differ.

    `locations` holds (nearest traces, distances to them in m) by column role. The result is the
    same pair, and whether coordinates located each row.
    """
    if (
        "distance" in locations
        and table.columns["distance"].confidence < MatchConfidence.CERTAIN
        and not table.stated_unit("distance")
    ):
        # A "station" may be a label.
        if len(locations) > 1:
            del locations["distance"], table.used["distance"]
        else:
            table.warnings.append(
                f"{table.label('distance')} is read as the distance along the line"
            )
    (first, (traces, away_m)), *others = locations.items()
    along_m = np.arange(line.traces) * 0.0 if line.distance_m is None else line.distance_m
    slack_m = max(GPS_ERROR_M, _SAME_PLACE_FRACTION * float(np.ptp(along_m)))
    by_place = np.full(len(traces), first in _COORDINATES)
    for role, (other_traces, other_m) in others:
        off_line = other_m > slack_m if role in _COORDINATES else np.zeros(len(other_traces), bool)
        apart_m = np.where(
            np.isfinite(away_m + other_m) & ~off_line,
            np.abs(along_m[traces] - along_m[other_traces]),
            0,
        )
        if apart_m.max() > slack_m:
            raise GprnetError(
                f"line {table.line_numbers[apart_m.argmax()]}: {table.label(first)} and "
                f"{table.label(role)} put the hole {apart_m.max():.3g} m apart; leave the wrong "
                f"column out, as in --columns {first}="
            )
        # Coordinates also reveal a hole that belongs to another line.
        use_other = np.isnan(away_m) | off_line
        traces, away_m = (
            np.where(use_other, other_traces, traces),
            np.where(use_other, other_m, away_m),
        )
        by_place = np.where(use_other, role in _COORDINATES, by_place)
    return traces.tolist(), away_m, by_place
