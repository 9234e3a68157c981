"""Finding the trace of a line that is nearest to a borehole."""

from typing import Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.path_geometry import earth_points_m
from gprnet.io.positions import GPS_ERROR_M, Fixes
from gprnet.io.tables.ags import CHAINAGE_HEADING
from gprnet.io.tables.headings import MatchConfidence
from gprnet.io.tables.table import Table
from gprnet.radargram import Radargram
from gprnet.support.units import Array

# Two locations of a hole agree if they lie within GPS error, or this fraction of the line.
_SAME_PLACE_FRACTION = 0.05
COORDINATES = "latitude", "longitude", "x", "y"


def has_coords(line: Radargram, geographic: bool) -> bool:
    """Return whether the line has latitude and longitude if `geographic`, or else x and y."""
    axes = (line.longitude, line.latitude) if geographic else (line.x_m, line.y_m)
    return all(axis is not None for axis in axes)


def nearest_trace(
    line: Radargram, place: tuple[float, float], geographic: bool
) -> tuple[int, float]:
    """Return the trace nearest to `place`, and its distance in m (infinite without positions).

    `place` is (longitude, latitude) if `geographic`, and otherwise (x, y) in metres.
    """
    if not has_coords(line, geographic):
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


def locate_rows(table: Table, line: Radargram, fixes: Fixes) -> tuple[list[int], Array, Array]:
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
        elif not locations and not table.columns.keys() & COORDINATES:
            raise GprnetError(f"gives distances, but {line.name} has none; give --trace-spacing-m")
    if fixes.has_position.any() and has_coords(line, fixes.geographic):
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
        and (column := table.columns["distance"]).confidence < MatchConfidence.CERTAIN
        and (column.heading == CHAINAGE_HEADING or not table.stated_unit("distance"))
    ):
        # A "station" may be a label, and the chainage of an AGS file may follow another route.
        if len(locations) > 1:
            del locations["distance"], table.used["distance"]
        else:
            table.warnings.append(
                f"{table.label('distance')} is read as the distance along the line"
            )
    (first, (traces, away_m)), *others = locations.items()
    along_m = np.arange(line.traces) * 0.0 if line.distance_m is None else line.distance_m
    slack_m = max(GPS_ERROR_M, _SAME_PLACE_FRACTION * float(np.ptp(along_m)))
    by_place = np.full(len(traces), first in COORDINATES)
    for role, (other_traces, other_m) in others:
        off_line = other_m > slack_m if role in COORDINATES else np.zeros(len(other_traces), bool)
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
        by_place = np.where(use_other, role in COORDINATES, by_place)
    return traces.tolist(), away_m, by_place
