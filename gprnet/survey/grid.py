"""The map's grid, and the mask of the cells that the lines cover."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from gprnet.errors import GprnetError
from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine

TARGET_CELLS, MAX_CELLS = 30_000, 4_000_000
# The map reaches this multiple of the cells' upper-quartile distance from a line, which fills an
# even grid of lines, but at most this fraction of the longest line's extent.
MAP_REACH_GAPS, MAX_REACH_FRACTION = 2.5, 0.3
MAX_TRACK_POINTS = 200_000
# A single straight line maps a strip, this fraction of its length wide on either side.
STRIP_FRACTION = 0.002
GAP_QUANTILE = 0.75
# A cell size is one of these times a power of ten.
_ROUND_STEPS = 1, 2, 2.5, 4, 5, 10
# When the cell size is chosen, a plot counts as at least a tenth as wide as it is long.
_MAX_ELONGATION = 10
# A narrow plot gets finer cells, so that several span its width, up to a limit on their number.
_MIN_CELLS_ACROSS, _MAX_PLOT_CELLS = 2, MAX_CELLS / 8


@dataclass(frozen=True)
class MapGrid:
    """A north-up grid with cell centres at `x_m` and `y_m`.

    `mapped`, (rows, columns), marks the cells inside the outline and within `reach_m` of a line.
    `cover` is the outline's area divided by that of its cells; on a narrow plot it is far from 1.
    """

    x_m: Array
    y_m: Array
    cell_m: float
    reach_m: float
    mapped: Array
    cover: float = 1.0

    @property
    def cell_m2(self) -> float:
        """The ground area that one cell represents."""
        return self.cover * self.cell_m**2

    def centres_m(self, mask: Array) -> Array:
        """Return the (x, y) centres of the cells in a mask, as (cells, 2)."""
        row, column = np.nonzero(mask)
        return np.c_[self.x_m[column], self.y_m[row]]

    def unmask(self, mask: Array, values: Array) -> Array:
        """Return a full grid with `values` in the masked cells and NaN elsewhere."""
        result = np.full(mask.shape, np.nan)
        result[mask] = values
        return result

    def mosaic(self, parts: list[tuple["MapGrid", Array]]) -> Array:
        """Resample values from other grids, given as (grid, values), into one array on this one.

        Cells that no part covers are NaN. Where parts overlap, the later one is used.
        """
        if len(parts) == 1 and parts[0][0] is self:
            return parts[0][1]
        result = np.full(self.mapped.shape, np.nan)
        for grid, values in parts:
            row = (grid.y_m[0] - self.y_m) / grid.cell_m
            column = (self.x_m - grid.x_m[0]) / grid.cell_m
            rows, columns = (
                np.flatnonzero((at >= 0) & (at <= count - 1))
                for at, count in zip((row, column), values.shape, strict=True)
            )
            at = np.meshgrid(row[rows], column[columns], indexing="ij")
            known, total = (
                map_coordinates(layer, at, order=1)
                for layer in (np.isfinite(values) * 1.0, np.nan_to_num(values))
            )
            window = np.ix_(rows, columns)
            result[window] = np.where(known >= 0.5, total / known.clip(0.5), result[window])
        return result


def plot_grid(lines: list[PlacedLine], outline: shapely.Geometry | None = None) -> MapGrid:
    """Return the grid on which one plot of land, a group of nearby lines, is kriged.

    The cell size suits the lines. The cells that are mapped lie near a line, and within `outline`
    or else the lines' convex hull.
    """
    places_m = np.concatenate([line.place_m for line in lines])
    extent_m = max(float(np.hypot(*np.ptp(line.place_m, axis=0))) for line in lines)
    if not extent_m:
        raise GprnetError(f"{lines[0].stem} does not move from its first position")
    places_m = places_m[:: len(places_m) // MAX_TRACK_POINTS + 1]
    hull, tree = shapely.convex_hull(shapely.multipoints(places_m)), KDTree(places_m)
    # Parallel lines cover the ground between them, however long they are.
    is_single_track = len(lines) == 1 or _mean_width_m(hull) < lines[0].wavelength_m
    is_strip = is_single_track and _mean_width_m(hull) < 2 * STRIP_FRACTION * extent_m
    if is_strip or not (grid := _covering_grid(hull)).mapped.any():
        hull = hull.buffer(STRIP_FRACTION * extent_m)
        grid = _covering_grid(hull)
    gap_m = np.quantile(tree.query(grid.centres_m(grid.mapped))[0], GAP_QUANTILE)
    reach_m = max(min(MAP_REACH_GAPS * float(gap_m), MAX_REACH_FRACTION * extent_m), grid.cell_m)
    if outline is not None:
        inside = outline.intersection(hull.buffer(reach_m))
        grid = _covering_grid(inside) if inside.area else replace(grid, mapped=grid.mapped & False)
    mapped = grid.mapped.copy()
    mapped[mapped] = tree.query(grid.centres_m(mapped))[0] <= reach_m
    return replace(grid, reach_m=reach_m, mapped=mapped)


def _mean_width_m(shape: shapely.Geometry) -> float:
    """Return the mean width of a long, narrow shape."""
    return float(2 * shape.area / shape.length)


def _covering_grid(shape: shapely.Geometry) -> MapGrid:
    """Return a grid with a suitable cell size, whose mapped cells are those inside `shape`."""
    low_m, high_m = np.reshape(shape.bounds, (2, 2))
    size_m = np.maximum(high_m - low_m, (high_m - low_m).max() / _MAX_ELONGATION)
    # A narrow, diagonal plot fills little of its bounding box.
    area_m2 = max(shape.area, size_m.prod() / _MAX_ELONGATION)
    finest_m = np.sqrt(np.prod(high_m - low_m) / _MAX_PLOT_CELLS)
    across_m = max(_mean_width_m(shape) / _MIN_CELLS_ACROSS, finest_m)
    grid = empty_grid(low_m, high_m, round_step(min(np.sqrt(area_m2 / TARGET_CELLS), across_m)))
    mapped = shapely.intersects_xy(shape, *np.meshgrid(grid.x_m, grid.y_m))
    return replace(grid, mapped=mapped, cover=shape.area / (max(mapped.sum(), 1) * grid.cell_m**2))


def empty_grid(low_m: Array, high_m: Array, cell_m: float) -> MapGrid:
    """Return a grid over a bounding box plus a margin of one cell, with no cell mapped."""
    low, high = np.floor(low_m / cell_m), np.floor(high_m / cell_m)
    if (cells := np.prod(high - low + 3)) > MAX_CELLS:
        raise GprnetError(f"{cells:.3g} cells are above the limit of {MAX_CELLS}; raise --cell-m")
    x_m, y_m = ((np.arange(a - 1, b + 2) + 0.5) * cell_m for a, b in zip(low, high, strict=True))
    return MapGrid(x_m, y_m[::-1], cell_m, 0.0, np.zeros((len(y_m), len(x_m)), bool))


def export_grid(plots: list[MapGrid], cell_m: float | None) -> MapGrid:
    """Return one grid that covers the grids of all plots of land, for the exported files.

    `cell_m` is the cell size that the user asked for, or None to choose one.
    """
    if len(plots) == 1 and cell_m in (None, plots[0].cell_m):
        return plots[0]
    centres_m = np.concatenate([plot.centres_m(plot.mapped) for plot in plots])
    low_m, high_m = centres_m.min(0), centres_m.max(0)
    rough_m = float(np.sqrt(np.prod(high_m - low_m) / (MAX_CELLS / 8)))
    cell_m = cell_m or round_step(max(rough_m, min(plot.cell_m for plot in plots)))
    grid = replace(empty_grid(low_m, high_m, cell_m), reach_m=max(plot.reach_m for plot in plots))
    inside = grid.mosaic([(plot, np.where(plot.mapped, 1, np.nan)) for plot in plots])
    return replace(grid, mapped=np.isfinite(inside))


def round_step(step: float) -> float:
    """Round up to 1, 2, 2.5, 4 or 5 times a power of ten."""
    decade = 10 ** np.floor(np.log10(step))
    return float(f"{next(f * decade for f in _ROUND_STEPS if f * decade >= step):.3g}")
