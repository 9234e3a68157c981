"""Kriging of depths and thicknesses onto the grid of one plot."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gprnet.depths.conversion import LOGGING_ERROR, hole_correlation
from gprnet.support.units import Array
from gprnet.survey.crossovers import Misties
from gprnet.survey.grid import MapGrid
from gprnet.survey.kriging import KrigedSurface, krige
from gprnet.survey.picks import SurveyPicks
from gprnet.survey.quantities import Quantity

MIN_PICKS = 3


class Surface(NamedTuple):
    """A gridded interface depth, horizon depth or material thickness, NaN where unknown.

    Grids are (rows, columns). `interface` is the commonest number of its lowest interface, and
    `mean_error_m` is the standard error of its mean, excluding velocity and timing errors.
    """

    interface: int
    depth_m: Array
    standard_error_m: Array
    mean_error_m: float
    name: str = ""


class Plot:
    """A plot of land: the picks of a group of neighbouring lines, and their working grid."""

    def __init__(self, picks: SurveyPicks, grid: MapGrid) -> None:
        self.picks, self.grid = picks, grid
        # Cached, because an interface, its horizon and the layer above often have equal values.
        self._kriged: dict[bytes, KrigedSurface] = {}

    def krige_ground_m(self) -> Array | None:
        """Return the grid of kriged ground elevations, or None if too few traces have one."""
        grid, known = self.grid, np.isfinite(self.picks.elevation_m)
        if known.sum() < MIN_PICKS:
            return None
        cells = grid.mapped.copy()
        cells[cells] = (
            KDTree(self.picks.place_m[known]).query(grid.centres_m(cells))[0] <= grid.reach_m
        )
        return (
            grid.unmask(cells, self._krige(self.picks.elevation_m, cells).value)
            if cells.any()
            else None
        )

    def krige_surface(
        self, quantity: Quantity, misties: Misties, min_depth_m: Array | None = None
    ) -> Surface | None:
        """Krige a quantity and its standard error, or return None if it has too few picks.

        A cell is mapped if it is within reach of a pick, and no trace that marks the quantity
        absent is nearer. The result is kept at or below the grid `min_depth_m`.
        """
        picks, grid = self.picks, self.grid
        rows, cells = np.flatnonzero(np.isfinite(quantity.value_m)), grid.mapped.copy()
        if len(rows) < MIN_PICKS:
            return None
        apart_m, nearest = KDTree(picks.place_m[rows]).query(grid.centres_m(cells))
        to_absent_m = KDTree(picks.place_m[quantity.absent]).query(grid.centres_m(cells))[0]
        kept = (apart_m <= grid.reach_m) & (apart_m <= to_absent_m)
        if not kept.any():
            return None
        cells[cells], nearest = kept, rows[nearest[kept]]
        kriged = self._krige(quantity.value_m, cells)
        # Where a layer has pinched out, ripples of the kriged surface must not bring it back.
        value_m = kriged.value.clip(0) * quantity.sign[nearest].any(1)
        pick_m, velocity_m = quantity.pick_error_m[nearest], quantity.velocity_error_m[nearest]
        # A cell depends on all the picks around it, so their errors are averaged over a window.
        width = max(1, round(grid.reach_m / grid.cell_m / 2)) | 1
        # The scatter measures the pick error again, so take the larger and not the sum.
        pick_variance = uniform_filter(
            np.nan_to_num(
                grid.unmask(cells, np.maximum(pick_m, kriged.scatter) ** 2 + velocity_m**2)
            ),
            width,
        )
        variance = (
            kriged.error**2
            + pick_variance[cells].clip(0) / uniform_filter(1.0 * cells, width)[cells]
        )
        variance += misties.local_error_m(grid.centres_m(cells), grid.reach_m) ** 2
        value_m, variance = self._tie_to_holes(quantity, grid.centres_m(cells), value_m, variance)
        value_m = np.fmax(value_m, 0 if min_depth_m is None else min_depth_m[cells])
        # Pick errors are correlated within a line but not between lines. Misties set their scale.
        by_line_m = (
            pd.Series(misties.error_ratio * pick_m / len(pick_m)).groupby(picks.line[nearest]).sum()
        )
        mean_error_m = np.sqrt(kriged.mean_error**2 + (by_line_m**2).sum() + misties.bias_m**2)
        return Surface(
            int((quantity.sign[rows] > 0).sum(0).argmax()) + 1,
            grid.unmask(cells, value_m),
            grid.unmask(cells, np.sqrt(variance)),
            float(mean_error_m),
            quantity.name,
        )

    def _tie_to_holes(
        self, quantity: Quantity, centres_m: Array, value_m: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Adjust a kriged surface to match the boreholes, and return its values and variances.

        `centres_m`, `value_m` and `variance` describe the mapped cells.
        """
        picks, logs = self.picks, defaultdict[tuple[float, ...], dict[str, float]](dict)
        for hole in picks.holes:
            logs[tuple(hole["place_m"])][hole["horizon"]] = hole["depth_m"]
        rows, logged = np.flatnonzero(np.isfinite(quantity.value_m)), {}
        for place, depths_m in logs.items():
            row = rows[np.linalg.norm(picks.place_m[rows] - place, axis=1).argmin()]
            apart_m, signs = np.linalg.norm(centres_m - place, axis=1), quantity.sign[row]
            terms = [
                (sign, name) for sign, name in zip(signs, picks.horizon[row], strict=True) if sign
            ]
            if terms and apart_m.min() <= self.grid.cell_m and all(n in depths_m for _, n in terms):
                logged[apart_m.argmin()] = sum(sign * depths_m[name] for sign, name in terms)
        if not logged:
            return value_m, variance
        hole_cells, logged_m = [*logged], np.array([*logged.values()])
        cross = hole_correlation(cdist(centres_m, centres_m[hole_cells]), picks.wavelength_m)
        weights = np.linalg.solve(cross[hole_cells], cross.T).T
        explained = (weights * cross).sum(1)
        hole_variance = weights**2 @ (LOGGING_ERROR * logged_m) ** 2
        tied_m = value_m + weights @ (logged_m - value_m[hole_cells])
        return tied_m, variance * (1 - explained).clip(0) + hole_variance

    def _krige(self, values: Array, cells: Array) -> KrigedSurface:
        """Krige the finite per-trace `values` onto the masked `cells`, caching the result."""
        known, grid = np.isfinite(values), self.grid
        if (key := np.nan_to_num(values, nan=-1).tobytes() + cells.tobytes()) not in self._kriged:
            inputs = self.picks.place_m[known], values[known], grid.centres_m(cells)
            self._kriged[key] = krige(*inputs, grid.cell_m, grid.reach_m)
        return self._kriged[key]
