"""Tracks, contours and colours that all drawn exports of a survey share."""

from collections.abc import Iterator
from typing import NamedTuple

import contourpy
import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from gprnet.plotting.colours import horizon_colours
from gprnet.support.formatting import Units
from gprnet.support.units import FOOT_M, Array
from gprnet.survey.grid import MapGrid
from gprnet.survey.holes import MapHole
from gprnet.survey.lines import PlacedLine, Projection
from gprnet.survey.picks import SurveyPicks
from gprnet.survey.surfaces import Surface
from gprnet.tracking.evidence import runs

MAX_CONTOURS = 12
# More points per line would not be visible, and would make the files slow to open.
MAX_LINE_POINTS = 1000


class AxisUnit(NamedTuple):
    """The unit of a drawing's coordinates, with its nominal length.

    `ground_m` is its length on the ground in plan, which differs if the projection distorts.
    """

    name: str
    length_m: float
    ground_m: float


class Drawing(NamedTuple):
    """The data that a survey's exports draw. `ground_m` is None without reliable heights."""

    lines: list[PlacedLine]
    picks: SurveyPicks
    horizons: list[Surface]
    grid: MapGrid
    plane: Projection
    ground_m: Array | None
    crossovers: dict[str, Array]
    holes: list[MapHole]

    def axis_unit(self, units: Units) -> AxisUnit:
        """Return the coordinate system's unit, unless `units` asks for feet and it is no foot."""
        if not self.plane.crs:
            return AxisUnit(units.name, units.unit_m, units.unit_m)
        axis, ground_m = self.plane.crs.axis_info[0], self.plane.unit_m
        if units.feet and "foot" not in axis.unit_name.lower():
            return AxisUnit(units.name, FOOT_M, ground_m * FOOT_M / axis.unit_conversion_factor)
        name = {"metre": "m", "foot": "ft", "US survey foot": "US ft"}.get(axis.unit_name)
        return AxisUnit(name or axis.unit_name, axis.unit_conversion_factor, ground_m)

    def surface_m(self, place_m: Array, reach_m: float) -> Array:
        """Return the ground's elevation at places, from the nearest trace or cell that has one.

        It is NaN if none is within `reach_m`, and 0 everywhere if relief is not drawn.
        """
        if self.ground_m is None:
            return np.zeros(len(place_m))
        traces, cells = np.isfinite(self.picks.elevation_m), np.isfinite(self.ground_m)
        known_m = np.r_[self.picks.place_m[traces], self.grid.centres_m(cells)]
        nearest = KDTree(known_m, balanced_tree=False).query(place_m, distance_upper_bound=reach_m)
        return np.r_[self.picks.elevation_m[traces], self.ground_m[cells], np.nan][nearest[1]]

    @property
    def colour_by_horizon(self) -> dict[str, str]:
        patterns = (p for line in self.lines for p in line.record.get("horizons", {}).values())
        return horizon_colours([*patterns, [horizon.name for horizon in self.horizons]])

    @property
    def material_names(self) -> list[str]:
        """The material names of all sites, in the order of the site files."""
        sites = (line.solved.profile.site for line in self.lines)
        return [*dict.fromkeys(name for site in sites for name in site.materials)]

    def line_rows(self, number: int) -> Array:
        """Return the indices in `picks` of evenly spaced traces from end to end of a line."""
        first, stop = np.searchsorted(self.picks.line, [number, number + 1])
        return np.unique(np.linspace(first, stop - 1, MAX_LINE_POINTS).astype(int))

    def horizon_depth_m(self, rows: Array, horizon: str) -> Array:
        """Return a horizon's depth at these indices in `picks`, with NaN where it has none."""
        in_horizon = self.picks.horizon[rows] == horizon
        return np.asarray(np.fmax.reduce(np.where(in_horizon, self.picks.depth_m[rows], np.nan), 1))


def stretches(points: Array) -> Iterator[Array]:
    """Yield each unbroken run of two or more finite points, from an array (points, axes)."""
    known = np.isfinite(points.sum(1))
    yield from (points[run] for run in runs(known) if known[run.start] and run.stop > run.start + 1)


def contour_levels(values: Array) -> Array:
    """Return round, evenly spaced contour levels that span the values."""
    return np.asarray(MaxNLocator(MAX_CONTOURS).tick_values(np.nanmin(values), np.nanmax(values)))


def contours(grid: MapGrid, values: Array) -> Iterator[tuple[float, Array]]:
    """Yield each contour's level and its points in map metres."""
    if np.isfinite(values).any():
        tracer = contourpy.contour_generator(grid.x_m, grid.y_m, values)
        for level in contour_levels(values):
            yield from ((float(level), np.asarray(points)) for points in tracer.lines(level))
