"""Projection of an interpretation's lines into one map plane, in metres."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyproj

from gprnet.errors import GprnetError
from gprnet.interpretation.interpret import Interpretation, SolvedLine
from gprnet.interpretation.views.depth_line import has_times_only
from gprnet.support.units import LIGHT_M_NS, Array

# Lengths are corrected if the projection's scale differs from 1 by more than this.
MAX_DISTORTION = 0.005
# EPSG codes: latitude and longitude, UTM's first zones, and the polar systems beyond a latitude.
_WGS84, _UTM_NORTH, _UTM_SOUTH, _POLAR_NORTH, _POLAR_SOUTH = 4326, 32601, 32701, 32661, 32761
_ZONE_DEGREES, _POLAR_LATITUDE = 6, 84


@dataclass(frozen=True)
class PlacedLine:
    """The traces of the solved line named `stem` that have a position, `place_m` (traces, 2)."""

    stem: str
    solved: SolvedLine
    trace: Array
    place_m: Array
    geographic: bool
    elevation_m: Array

    @property
    def record(self) -> dict[str, Any]:
        """The line's result metadata, as in its STEM.json."""
        return self.solved.profile.record

    @property
    def pattern(self) -> Array:
        """Each trace's pattern, as an index into the record's patterns, or -1 if unknown."""
        return self.solved.profile.pattern[self.trace]

    @property
    def period_ns(self) -> float:
        """The period of the radar's centre frequency."""
        return 1000 / self.record["frequency_mhz"]

    @property
    def joint_id(self) -> str:
        """The id shared by lines that were solved together, or "" if no other affected it.

        Other lines affect it as its neighbours, or through a pick model.
        """
        is_linked = self.record.get("neighbours") or self.record.get("lesson")
        return self.record.get("together", {}).get("id", "") if is_linked else ""

    @property
    def wavelength_m(self) -> float:
        """The wavelength in air."""
        return LIGHT_M_NS * self.period_ns


class Projection(NamedTuple):
    """The map's coordinate system (None for a local grid), and its unit's ground length."""

    crs: pyproj.CRS | None
    unit_m: float = 1.0


def place_lines(
    interpretation: Interpretation, crs: str | None
) -> tuple[list[PlacedLine], Projection, dict[str, str]]:
    """Project the solved lines onto one map, in the coordinate system `crs` or a default.

    Return those lines, the projection, and by name the reason why each other line is left out.
    """
    lines, left_out = [], dict(interpretation.left_out)
    for stem, solved in interpretation.lines.items():
        try:
            lines.append(_placed_line(stem, solved))
        except GprnetError as error:
            left_out[stem] = str(error)
    if any(line.geographic for line in lines):
        local = [line.stem for line in lines if not line.geographic]
        left_out |= dict.fromkeys(local, "it is on a local grid, and other lines are not")
        lines = [line for line in lines if line.geographic]
    if not lines:
        stem, reason = next(iter(left_out.items()))
        raise GprnetError(f"no line can be mapped; {stem}: {reason}")
    parts, plane = project_lines([line.place_m for line in lines], lines[0].geographic, crs)
    return (
        [replace(line, place_m=part) for line, part in zip(lines, parts, strict=True)],
        plane,
        left_out,
    )


def project_lines(
    places: Sequence[Array], geographic: bool, crs: str | None
) -> tuple[list[Array], Projection]:
    """Return each line's places in the metres of one map, and the projection of that map."""
    plane = _choose_projection(places[0], geographic, crs)
    places_m = project_to_map(np.concatenate(places), plane, geographic)
    if not np.isfinite(places_m).all():
        raise GprnetError(f"the lines lie outside the area that {crs or 'one map'} can cover")
    return np.split(places_m, np.cumsum([*map(len, places)])[:-1]), plane


def project_to_map(places: Array, plane: Projection, geographic: bool) -> Array:
    """Convert (places, 2) from longitude and latitude, or a local grid, to map metres."""
    if not geographic:
        return places
    project = pyproj.Transformer.from_crs(_WGS84, plane.crs, always_xy=True).transform
    return np.c_[project(*places.T)] * plane.unit_m


def _placed_line(stem: str, solved: SolvedLine) -> PlacedLine:
    """Return a line's traces that have coordinates, which are not projected yet.

    Raise an error if the line has no positions, or times without depths.
    """
    profile, line = solved.profile, solved.profile.line
    geographic, nans = line.latitude is not None, np.full(line.traces, np.nan)
    axes = (line.longitude, line.latitude) if geographic else (line.x_m, line.y_m)
    place = np.transpose([nans if axis is None else axis for axis in axes])
    if len(trace := np.flatnonzero(np.isfinite(place).all(1))) < 2:
        raise GprnetError("it has no positions; predict it with --track")
    if has_times_only(profile):
        raise GprnetError("it has times but no depths; predict it with --site or --permittivity")
    elevation_m = nans if line.elevation_m is None else line.elevation_m
    return PlacedLine(stem, solved, trace, place[trace], geographic, elevation_m[trace])


def _choose_projection(place: Array, geographic: bool, name: str | None) -> Projection:
    """Return the projection called `name`, or else the UTM zone, polar or local grid of a line."""
    if name is None and not geographic:
        return Projection(None)
    # Use an actual position: a median of points on both sides of 180° would lie near Greenwich.
    east, north = place[len(place) // 2]
    utm = (_UTM_NORTH if north >= 0 else _UTM_SOUTH) + int((east + 180) % 360 // _ZONE_DEGREES)
    polar = _POLAR_NORTH if north > 0 else _POLAR_SOUTH
    try:
        crs = pyproj.CRS.from_user_input(name or (utm if abs(north) < _POLAR_LATITUDE else polar))
    except pyproj.exceptions.CRSError as error:
        raise GprnetError(f"--crs {name}: matches no known coordinate system") from error
    if not crs.is_projected:
        raise GprnetError(f"--crs {name}: areas need a projected system, such as a UTM zone")
    # Heights are not converted, so the files must not claim a vertical datum or its unit.
    crs = crs.to_2d() if len(crs.axis_info) > 2 else crs
    unit_m = crs.axis_info[0].unit_conversion_factor
    if not geographic:
        if unit_m != 1:
            raise GprnetError(
                f"--crs {name}: is not in metres, but the lines' local grid is; "
                "give --crs to predict, so that their coordinates are read in its unit"
            )
        return Projection(crs)
    # Measure the scale on a small right angle, as PROJ's factors assume Greenwich's meridian.
    corners = pyproj.Geod(ellps="WGS84").fwd([east] * 3, [north] * 3, [0, 0, 90], [0, 10, 10])[:2]
    try:
        x, y = pyproj.Transformer.from_crs(_WGS84, crs, always_xy=True).transform(*corners)
    except pyproj.exceptions.ProjError as error:
        raise GprnetError(
            f"--crs {name}: latitudes cannot be converted to it; use another"
        ) from error
    with np.errstate(invalid="ignore"):
        sides = np.c_[x, y][1:] - [x[0], y[0]]
        scale = abs(sides[0, 0] * sides[1, 1] - sides[0, 1] * sides[1, 0]) ** 0.5 * unit_m / 10
    return Projection(crs, unit_m / (scale if MAX_DISTORTION < abs(scale - 1) < np.inf else 1))
