"""Tracks, contours and colours that all drawn exports of a survey share."""

from collections.abc import Iterator
from typing import NamedTuple

import contourpy
import numpy as np
from matplotlib.ticker import MaxNLocator

from gprnet.plotting.colours import horizon_colours
from gprnet.support.units import Array
from gprnet.survey.grid import MapGrid
from gprnet.survey.lines import PlacedLine, Projection
from gprnet.survey.picks import SurveyPicks
from gprnet.survey.surfaces import Surface
from gprnet.tracking.evidence import runs

MAX_CONTOURS = 12
# More points per line would not be visible, and would make the files slow to open.
MAX_LINE_POINTS = 1000


class Drawing(NamedTuple):
    """The data that a survey's exports draw. `ground_m` is None without reliable heights."""

    lines: list[PlacedLine]
    picks: SurveyPicks
    horizons: list[Surface]
    grid: MapGrid
    plane: Projection
    ground_m: Array | None
    crossovers: dict[str, Array]

    @property
    def colour_by_horizon(self) -> dict[str, str]:
        patterns = (p for line in self.lines for p in line.record.get("horizons", {}).values())
        return horizon_colours([*patterns, [horizon.name for horizon in self.horizons]])

    @property
    def material_names(self) -> list[str]:
        """The material names of all sites, in the order of the site files."""
        sites = (line.record.get("site_file") or {} for line in self.lines)
        return [*dict.fromkeys(name for site in sites for name in site.get("materials", {}))]

    def line_rows(self, number: int) -> Array:
        """Return the indices in `picks` of evenly spaced traces from end to end of a line."""
        first, stop = np.searchsorted(self.picks.line, [number, number + 1])
        return np.unique(np.linspace(first, stop - 1, MAX_LINE_POINTS).astype(int))

    def stretches(self, rows: Array, horizon: str) -> Iterator[tuple[Array, Array]]:
        """Yield (indices into `rows`, depths in metres) for each unbroken run of a horizon.

        `rows` are indices in `picks` along one line, as from `line_rows`.
        """
        in_horizon = self.picks.horizon[rows] == horizon
        depth_m = np.fmax.reduce(np.where(in_horizon, self.picks.depth_m[rows], np.nan), 1)
        for run in runs(np.isfinite(depth_m)):
            if run.stop - run.start > 1 and np.isfinite(depth_m[run.start]):
                yield np.arange(run.start, run.stop), depth_m[run]


def contour_levels(values: Array) -> Array:
    """Return round, evenly spaced contour levels that span the values."""
    return np.asarray(MaxNLocator(MAX_CONTOURS).tick_values(np.nanmin(values), np.nanmax(values)))


def contours(grid: MapGrid, values: Array) -> Iterator[tuple[float, Array]]:
    """Yield each contour's level and its points in map metres."""
    if np.isfinite(values).any():
        tracer = contourpy.contour_generator(grid.x_m, grid.y_m, values)
        for level in contour_levels(values):
            yield from ((float(level), np.asarray(points)) for points in tracer.lines(level))
