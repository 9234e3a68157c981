"""The data for the page's map: the lines' tracks and, once mapped, horizons and volumes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj

from gprnet.plotting.colours import horizon_label
from gprnet.radargram import Radargram
from gprnet.store.survey import Survey
from gprnet.support.formatting import Units
from gprnet.support.units import Array

if TYPE_CHECKING:
    from gprnet.survey import SurveyMap

# The points per track and the cells along a grid's longer side: about what the panel can show.
TRACK_POINTS, GRID_CELLS = 100, 130
# Converts (places, 2) in the lines' coordinates to the map's metres.
Projector = Callable[[Array], Array]


def json_list(values: Array, decimals: int = 3) -> list:
    """Return an array as rounded nested lists for JSON, with None for non-finite values."""
    rounded = np.asarray(values, float).round(decimals)
    return np.where(np.isfinite(rounded), rounded, None).tolist()  # type: ignore[call-overload]


def sample_positions(line: Radargram) -> Array:
    """Return (trace, longitude, latitude, x, y) for evenly spaced traces, with NaN if unknown."""
    rows, axes = (
        line.spread_indices(TRACK_POINTS),
        (line.longitude, line.latitude, line.x_m, line.y_m),
    )
    return np.column_stack(
        [rows, *(np.nan * rows if axis is None else axis[rows] for axis in axes)]
    )


def plan_state(survey: Survey) -> dict[str, Any]:
    """Return the `local_plan` of a survey that is not mapped."""
    lines = (line for line in survey.ordered_lines if not line.missing)
    return local_plan({line.name: sample_positions(line.radargram) for line in lines}, survey)


def local_plan(positions: Mapping[str, Array], survey: Survey) -> dict[str, Any]:
    """Return the lines' tracks, the survey's holes and the direction of north, as JSON values.

    `positions` has each line's `sample_positions`. A track is a list of (trace, east, north) points
    in metres.
    """
    # Degrees and local coordinates cannot share a map, so lines with latitudes take precedence.
    geographic = any(np.isfinite(rows[:, 2]).any() for rows in positions.values())
    columns = [0, 1, 2] if geographic else [0, 3, 4]
    tracks = {
        stem: points
        for stem, rows in positions.items()
        if len(points := rows[np.isfinite(rows[:, columns]).all(1)][:, columns])
    }
    project: Projector = np.array
    if geographic:
        _, longitude, latitude = next(iter(tracks.values()))[0]
        plane = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")
        project = lambda places: np.c_[plane(*places.T)]  # noqa: E731
    tracks = {stem: np.c_[rows[:, 0], project(rows[:, 1:])] for stem, rows in tracks.items()}
    return _plan(tracks, survey, geographic, project) | {"north": 0 if geographic else None}


def _plan(
    tracks: dict[str, Array], survey: Survey, geographic: bool, project: Projector
) -> dict[str, Any]:
    """Return the tracks, and each hole's name and place, in the map's metres.

    `project` converts the lines' coordinates, which are longitudes and latitudes if `geographic`.
    """
    holes = []
    for name, hole in survey.holes.items():
        line = survey.lines.get(hole.line or 0)
        if hole.place and hole.geographic == geographic:
            holes.append([name, *json_list(project(np.array([hole.place]))[0])])
        elif hole.trace is not None and line and line.name in tracks:
            traces, *axes = tracks[line.name].T
            holes.append([name, *(float(np.interp(hole.trace, traces, axis)) for axis in axes)])
    return {"tracks": {stem: json_list(rows) for stem, rows in tracks.items()}, "holes": holes}


def map_state(survey_map: "SurveyMap", survey: Survey, units: Units) -> dict[str, Any]:
    """Return a survey's map as JSON values for the page, with positions in the map's metres.

    `north` is its direction in degrees clockwise from up, or None on a local grid.
    """
    from gprnet.survey.lines import project_to_map

    drawing, table, grid = survey_map.drawing, survey_map.crossovers, survey_map.grid
    picked, step = drawing.picks, -(-max(grid.mapped.shape) // GRID_CELLS)
    tracks = {}
    for number, line in enumerate(drawing.lines):
        rows = drawing.line_rows(number)
        subset = rows[np.unique(np.linspace(0, len(rows) - 1, TRACK_POINTS).astype(int))]
        tracks[line.stem] = np.c_[picked.trace[subset], picked.place_m[subset]]
    places_m = np.c_[table["x"], table["y"]] * drawing.plane.unit_m
    first, north = drawing.lines[0], None
    project = partial(project_to_map, plane=drawing.plane, geographic=first.geographic)
    if first.geographic:
        projection = pyproj.Proj(drawing.plane.crs)
        x, y = first.place_m[0] / drawing.plane.unit_m
        place = projection(x, y, inverse=True)
        north = -projection.get_factors(*place).meridian_convergence
    return _plan(tracks, survey, first.geographic, project) | {
        "north": north,
        "corner": [grid.x_m[0], grid.y_m[0]],
        "cell": step * grid.cell_m,
        "horizons": [
            {
                "name": horizon_label(horizon.name, drawing.material_names),
                "depth_m": json_list(horizon.depth_m[::step, ::step]),
                "ends": [
                    units.depth(extreme(horizon.depth_m), np.nanmedian(horizon.depth_m))
                    for extreme in (np.nanmin, np.nanmax)
                ],
            }
            for horizon in drawing.horizons
        ],
        "crossings": [
            {
                "lines": [table["line_a"][n], table["line_b"][n]],
                "traces": [int(table["trace_a"][n]), int(table["trace_b"][n])],
                "times_ns": json_list(np.array([table["time_a_ns"][n], table["time_b_ns"][n]])),
                "place": json_list(places_m[n]),
                "flagged": bool(table["flagged"][n]),
            }
            for n in np.flatnonzero(np.isfinite(table["interface"]))
        ],
        "volumes": [_volume_row(row, units) for row in survey_map.summary["materials"]],
        "warnings": [
            text
            for text in survey_map.summary["warnings"]
            if "solved together" not in text and not text.startswith(("layer ", "interface "))
        ],
    }


def _volume_row(material: dict[str, Any], units: Units) -> dict[str, Any]:
    """Return a material's volume, extent and suggested next hole, formatted for the page."""
    mean_m, area_m2 = material["mean_thickness_m"], material["area_m2"]
    volume_m3, hole = material["volume_m3"], material["next_hole"]
    return {
        "material": material["material"],
        "volume": units.interval(volume_m3, material["volume_interval_m3"], power=3),
        "extent": f"{units.depth(mean_m, mean_m)} thick over {units.amount(area_m2, 2)}",
        "next_hole": hole
        and hole | {"volume": units.interval(volume_m3, hole["volume_interval_m3"], power=3)},
    }
