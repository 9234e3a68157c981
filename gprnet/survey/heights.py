"""Ground elevations of a survey, from its lines or from a terrain model (DEM)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gprnet.interpretation.assembly import with_dips
from gprnet.interpretation.interpret import Interpretation
from gprnet.io.dem import dem_heights_m
from gprnet.processing.topography import relief_warning
from gprnet.support.units import Array
from gprnet.survey.grid import MapGrid
from gprnet.survey.lines import PlacedLine, Projection, place_lines
from gprnet.survey.picks import SurveyPicks


def terrain_m(dem: Path, place_m: Array, plane: Projection, geographic: bool) -> Array:
    """Return the DEM's height in metres at each map position in `place_m`, (places, 2).

    The positions are in the projection `plane` if `geographic`, or else on a local grid.
    """
    east, north = (place_m / plane.unit_m).T
    return dem_heights_m(dem, east, north, plane.crs if geographic else None)


def with_dem_heights(lines: list[PlacedLine], dem: Path, plane: Projection) -> list[PlacedLine]:
    """Return the lines, and their profiles, with their heights replaced by the DEM's."""
    places_m = np.concatenate([line.place_m for line in lines])
    ends = np.cumsum([len(line.place_m) for line in lines])[:-1]
    parts, updated = np.split(terrain_m(dem, places_m, plane, lines[0].geographic), ends), []
    for line, heights_m in zip(lines, parts, strict=True):
        profile = line.solved.profile
        elevation_m = np.full(profile.line.traces, np.nan)
        elevation_m[line.trace] = heights_m
        warnings = [text for text in profile.warnings if "to draw relief from" not in text]
        record = profile.record | {"height_error_m": 0, "draws_relief": True, "warnings": warnings}
        profile = replace(
            profile, line=replace(profile.line, elevation_m=elevation_m), record=record
        )
        profile = with_dips(profile, line.solved.tracked)
        updated.append(
            replace(line, solved=line.solved._replace(profile=profile), elevation_m=heights_m)
        )
    return updated


def with_saved_terrain(interpretation: Interpretation) -> Interpretation:
    """Return the interpretation with the heights of the DEM that was chosen on the page, if any."""
    saved = interpretation.survey.map_settings
    if not saved.dem:
        return interpretation
    lines, plane, _ = place_lines(interpretation, saved.crs)
    solved = {line.stem: line.solved for line in with_dem_heights(lines, Path(saved.dem), plane)}
    return replace(interpretation, lines={**interpretation.lines, **solved})


def terrain_grid_m(dem: Path, grid: MapGrid, plane: Projection, geographic: bool) -> Array:
    """Return the DEM's heights on the grid, with NaN outside the mapped cells."""
    return grid.unmask(grid.mapped, terrain_m(dem, grid.centres_m(grid.mapped), plane, geographic))


def missing_height_warnings(lines: list[PlacedLine]) -> list[str]:
    """Return a warning that names the lines which lack some or all of their elevations."""
    if not (stems := [line.stem for line in lines if np.isnan(line.elevation_m).any()]):
        return []
    return [
        f"elevations are missing on {', '.join(stems)}; there the ground is interpolated from "
        "nearby traces, or else left out of the elevation grids and the drawing"
    ]


def no_relief_reason(lines: list[PlacedLine], picks: SurveyPicks, differences_m: Array) -> str:
    """Return why the elevations are too poor to draw topography from, or "" if they are not.

    `differences_m` are the differences between two lines' elevations where they cross.
    """
    if np.isnan(picks.elevation_m).all():
        return "no line has elevations, so there are no grids of elevation"
    errors_m = [line.record["height_error_m"] for line in lines if "height_error_m" in line.record]
    error_m = max(
        float(np.median(errors_m or [0])), np.nanmax(np.abs(differences_m), initial=0) / 2
    )
    return relief_warning(error_m, picks.elevation_m, np.nan_to_num(picks.depth_m).max())
