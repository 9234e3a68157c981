"""Means of depths and thicknesses over equal intervals of chainage."""

import re
from collections.abc import Sequence

import numpy as np

from gprnet.errors import GprnetError
from gprnet.support.chainage import format_chainage
from gprnet.support.units import Array
from gprnet.thickness.series import LineSeries

# A spreadsheet holds about this many rows.
MAX_INTERVALS = 1_000_000
# A trace this little before a boundary, as a fraction of an interval, is on it but for rounding.
_ROUNDING = 1e-4
_PLACES = {"latitude": 8, "longitude": 8, "x_m": 3, "y_m": 3, "elevation_m": 3}


class ChainageIntervals:
    """The intervals of `every_m` that a line with distances covers. They start at its multiples."""

    def __init__(self, series: LineSeries, every_m: float) -> None:
        assert series.line.distance_m is not None
        number = np.floor(series.line.distance_m / every_m + _ROUNDING)
        first, last = np.nanmin(number), np.nanmax(number)
        if last - first >= MAX_INTERVALS:
            raise GprnetError(
                f"{series.name} has over {MAX_INTERVALS:,} intervals of {every_m:g} m; "
                "choose longer ones"
            )
        self.start_m = np.arange(first, last + 1) * every_m
        self._number = np.nan_to_num(number - first).astype(int)
        self._weight_m = series.length_m * np.isfinite(number)
        self.length_m = np.bincount(self._number, self._weight_m)

    def mean(self, values: Array) -> Array:
        """Return each interval's mean of the finite `values`, by distance, or NaN."""
        total = np.bincount(self._number, self._weight_m * np.nan_to_num(values))
        weight_m = np.bincount(self._number, self._weight_m * np.isfinite(values))
        return total / np.where(weight_m > 0, weight_m, np.nan)

    def least(self, values: Array) -> Array:
        """Return each interval's least value, or NaN."""
        least = np.full(len(self.start_m), np.nan)
        np.fmin.at(least, self._number, np.where(self._weight_m > 0, values, np.nan))
        return least


def place_columns(series: LineSeries, from_m: Array, to_m: Array) -> dict[str, Array]:
    """Return the columns that say where stretches of a line are."""
    style, count = series.line.chainage_style, len(from_m)
    texts = {"line": series.name, "lane": series.line.lane}
    columns = {name: np.full(count, text, object) for name, text in texts.items()}
    columns |= {"from_m": from_m.round(4), "to_m": to_m.round(4)}
    for name, ends_m in {"from_chainage": from_m, "to_chainage": to_m}.items():
        columns[name] = np.array([style and format_chainage(m, style) for m in ends_m], object)
    return columns


def interval_table(lines: Sequence[LineSeries], every_m: float) -> dict[str, Array]:
    """Return the columns of intervals.csv. A line has NaN for what only other lines have."""
    horizons = _column_stems([name for line in lines for name in line.depths])
    layers = _column_stems([name for line in lines for name in line.thicknesses])
    tables = []
    for series in lines:
        intervals = ChainageIntervals(series, every_m)
        table = place_columns(series, intervals.start_m, intervals.start_m + every_m)
        # A trace counts wholly for one interval, though its length may reach into the next.
        values = {"surveyed_m": intervals.length_m.clip(max=every_m)}
        for name, depth in series.depths.items():
            ends = zip(("depth", "depth_low", "depth_high"), depth, strict=False)
            values |= {f"{horizons[name]}_{end}_m": intervals.mean(part) for end, part in ends}
        for name, layer in series.thicknesses.items():
            stem = layers[name]
            ends = zip(("thickness", "thickness_low", "thickness_high"), layer, strict=False)
            values |= {f"{stem}_{end}_m": intervals.mean(part) for end, part in ends}
            values[f"{stem}_least_thickness_m"] = intervals.least(layer.value_m)
            values[f"{stem}_share_answered"] = intervals.mean(1.0 * np.isfinite(layer.value_m))
            values[f"{stem}_permittivity"] = intervals.mean(layer.permittivity)
        table |= {name: column.round(4) for name, column in values.items()}
        table |= {
            name: _middle(series, intervals, every_m, place).round(_PLACES[name])
            for name, place in series.line.positions().items()
            if name in _PLACES
        }
        tables.append(table)
    return join_tables(tables)


def _middle(
    series: LineSeries, intervals: ChainageIntervals, every_m: float, place: Array
) -> Array:
    """Return a coordinate at the trace nearest to each interval's middle."""
    assert series.line.distance_m is not None
    order = np.argsort(series.line.distance_m)[: np.isfinite(series.line.distance_m).sum()]
    rank = np.interp(
        intervals.start_m + every_m / 2, series.line.distance_m[order], range(len(order))
    )
    return np.asarray(place[order[rank.round().astype(int)]])


def join_tables(tables: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """Return the rows of several tables. One that lacks a column has NaN, or 0 for a share."""
    return {
        name: np.concatenate(
            [
                table.get(
                    name, np.full(len(table["line"]), 0 if name.endswith("_answered") else np.nan)
                )
                for table in tables
            ]
        )
        for name in dict.fromkeys(name for table in tables for name in table)
    }


def _column_stems(names: Sequence[str]) -> dict[str, str]:
    """Return a distinct start of a column's heading for each name, in letters and digits."""
    stems = dict[str, str]()
    for name in dict.fromkeys(names):
        stem = re.sub(r"\W+", "_", name).strip("_")
        while not stem or stem in stems.values():
            stem += "_"
        stems[name] = stem
    return stems
