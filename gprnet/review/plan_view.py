"""The data for the page's map: the lines' tracks and, once mapped, horizons and volumes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gprnet.plotting.colours import horizon_label
from gprnet.radargram import Radargram
from gprnet.store.survey import Survey
from gprnet.support.formatting import Units
from gprnet.support.units import Array

if TYPE_CHECKING:
    from gprnet.survey import SurveyMap

# The points per track and the cells along a grid's longer side: about what the panel can show.
TRACK_POINTS, GRID_CELLS = 100, 130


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


def survey_tracks(survey: Survey) -> dict[str, list[list[float]]]:
    """Return (trace, east, north) points along each line that has positions, by line name."""
    lines = (line for line in survey.ordered_lines if not line.missing)
    return plan_view_tracks({line.name: sample_positions(line.radargram) for line in lines})


def plan_view_tracks(positions: Mapping[str, Array]) -> dict[str, list[list[float]]]:
    """Convert each line's `sample_positions` to (trace, east, north) points for a plan view."""
    tracks = {}
    for stem, rows in positions.items():
        geographic = bool(np.isfinite(rows[:, 2]).any())
        points = rows[:, :3] if geographic else rows[:, [0, 3, 4]]
        if len(points := points[np.isfinite(points).all(1)]):
            tracks[stem] = (
                geographic,
                points[np.unique(np.linspace(0, len(points) - 1, TRACK_POINTS).astype(int))],
            )
    latitudes = [points[0, 2] for geographic, points in tracks.values() if geographic]
    east_scale = np.cos(np.radians(latitudes[0])) if latitudes else 1
    # Degrees and local coordinates cannot share a map, so lines with latitudes take precedence.
    return {
        stem: (points * [1, east_scale, 1]).tolist()
        for stem, (geographic, points) in tracks.items()
        if geographic == bool(latitudes)
    }


def map_state(survey_map: "SurveyMap", units: Units) -> dict[str, Any]:
    """Return a survey's map as JSON values for the page, with positions in the map's metres."""
    drawing, table, grid = survey_map.drawing, survey_map.crossovers, survey_map.grid
    picked, step = drawing.picks, -(-max(grid.mapped.shape) // GRID_CELLS)
    tracks = {}
    for number, line in enumerate(drawing.lines):
        rows = drawing.line_rows(number)
        subset = rows[np.unique(np.linspace(0, len(rows) - 1, TRACK_POINTS).astype(int))]
        tracks[line.stem] = json_list(np.c_[picked.trace[subset], picked.place_m[subset]])
    places_m = np.c_[table["x"], table["y"]] * drawing.plane.unit_m
    return {
        "tracks": tracks,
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
        "holes": [hole["place_m"] for hole in picked.holes],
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
