"""What the page's map shows: the lines' tracks, and once they are mapped, horizons and volumes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gprnet.plotting.colours import horizon_label
from gprnet.radargram import Radargram
from gprnet.store.survey import Survey
from gprnet.support.amounts import Units
from gprnet.support.units import Array

if TYPE_CHECKING:
    from gprnet.survey import SurveyMap

# Of each track, and along the longer side of each grid: about what the panel can show.
PLAN_POINTS, PLAN_CELLS = 100, 130


def listed(values: Array, decimals: int = 3) -> list:
    """As JSON can hold them."""
    rounded = np.asarray(values, float).round(decimals)
    return np.where(np.isfinite(rounded), rounded, None).tolist()  # type: ignore[call-overload]


def plan_points(line: Radargram) -> Array:
    """Return some rows of (trace, longitude, latitude, x, y), with NaN for what is unknown."""
    rows, axes = line.spread(PLAN_POINTS), (line.longitude, line.latitude, line.x_m, line.y_m)
    return np.column_stack(
        [rows, *(np.nan * rows if axis is None else axis[rows] for axis in axes)]
    )


def survey_plan(survey: Survey) -> dict[str, list[list[float]]]:
    lines = (line for line in survey.ordered_lines if not line.missing)
    return sketch_plan({line.name: plan_points(line.radargram) for line in lines})


def sketch_plan(places: Mapping[str, Array]) -> dict[str, list[list[float]]]:
    """From each line's rows of (trace, longitude, latitude, x, y), some (trace, east, north)."""
    tracks = {}
    for stem, rows in places.items():
        geographic = bool(np.isfinite(rows[:, 2]).any())
        own = rows[:, :3] if geographic else rows[:, [0, 3, 4]]
        if len(own := own[np.isfinite(own).all(1)]):
            tracks[stem] = (
                geographic,
                own[np.unique(np.linspace(0, len(own) - 1, PLAN_POINTS).astype(int))],
            )
    latitudes = [own[0, 2] for geographic, own in tracks.values() if geographic]
    east = np.cos(np.radians(latitudes[0])) if latitudes else 1
    # Degrees and a local grid do not fit one plan.
    return {
        stem: (own * [1, east, 1]).tolist()
        for stem, (geographic, own) in tracks.items()
        if geographic == bool(latitudes)
    }


def map_state(mapped: "SurveyMap", units: Units) -> dict[str, Any]:
    """Places are in the map's metres."""
    drawing, table, grid = mapped.drawing, mapped.crossovers, mapped.grid
    picked, step = drawing.picked, -(-max(grid.mapped.shape) // PLAN_CELLS)
    tracks = {}
    for number, line in enumerate(drawing.lines):
        rows = drawing.line_rows(number)
        some = rows[np.unique(np.linspace(0, len(rows) - 1, PLAN_POINTS).astype(int))]
        tracks[line.stem] = listed(np.c_[picked.trace[some], picked.place_m[some]])
    places_m = np.c_[table["x"], table["y"]] * drawing.plane.unit_m
    return {
        "tracks": tracks,
        "corner": [grid.x_m[0], grid.y_m[0]],
        "cell": step * grid.cell_m,
        "horizons": [
            {
                "name": horizon_label(own.name, drawing.material_names),
                "depth_m": listed(own.depth_m[::step, ::step]),
                "ends": [
                    units.depth(end(own.depth_m), np.nanmedian(own.depth_m))
                    for end in (np.nanmin, np.nanmax)
                ],
            }
            for own in drawing.horizons
        ],
        "crossings": [
            {
                "lines": [table["line_a"][n], table["line_b"][n]],
                "traces": [int(table["trace_a"][n]), int(table["trace_b"][n])],
                "times_ns": listed(np.array([table["time_a_ns"][n], table["time_b_ns"][n]])),
                "place": listed(places_m[n]),
                "flagged": bool(table["flagged"][n]),
            }
            for n in np.flatnonzero(np.isfinite(table["interface"]))
        ],
        "holes": [own["place_m"] for own in picked.holes],
        "volumes": [_volume(own, units) for own in mapped.summary["materials"]],
        "warnings": [
            own
            for own in mapped.summary["warnings"]
            if "solved together" not in own and not own.startswith(("layer ", "interface "))
        ],
    }


def _volume(material: dict[str, Any], units: Units) -> dict[str, Any]:
    mean_m, area_m2 = material["mean_thickness_m"], material["area_m2"]
    volume_m3, hole = material["volume_m3"], material["next_hole"]
    return {
        "material": material["material"],
        "volume": units.interval(volume_m3, material["volume_interval_m3"], power=3),
        "extent": f"{units.depth(mean_m, mean_m)} thick over {units.amount(area_m2, 2)}",
        "next_hole": hole
        and hole | {"volume": units.interval(volume_m3, hole["volume_interval_m3"], power=3)},
    }
