"""Each named horizon's depth, and each named layer's thickness, along a line."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gprnet.interpretation.layers import THICKNESS_COLUMNS, Layers
from gprnet.radargram import Radargram
from gprnet.support.units import Array
from gprnet.thickness.names import horizon_labels, layer_labels

_DEPTH_COLUMNS = "depth_m", "depth_low_m", "depth_high_m"


class Series(NamedTuple):
    """A depth or thickness by trace, with its 90 % interval, and NaN where there is none.

    `probability` is that of its picks, and `permittivity` that of the layer above its base.
    """

    value_m: Array
    low_m: Array
    high_m: Array
    probability: Array
    permittivity: Array


@dataclass(frozen=True)
class LineSeries:
    """A line's `depths` by horizon and `thicknesses` by layer, from the top down.

    `length_m` is the length of line that each trace stands for, which is its weight in statistics.
    """

    name: str
    line: Radargram
    length_m: Array
    depths: dict[str, Series]
    thicknesses: dict[str, Series]

    def mean(self, values: Array, rows: Array | slice = slice(None)) -> float:
        """Return the mean of the finite `values` at `rows`, by distance, or NaN."""
        values, weight = values[rows], self.length_m[rows] * np.isfinite(values[rows])
        return float(np.nansum(values * weight) / weight.sum()) if weight.any() else np.nan

    def quantiles(self, values: Array, shares: Collection[float]) -> list[float]:
        """Return quantiles of the finite `values`, by distance. There must be some."""
        rows = np.isfinite(values) & (self.length_m > 0)
        weights = self.length_m[rows]
        return np.quantile(values[rows], [*shares], weights=weights, method="inverted_cdf").tolist()


def trace_lengths_m(line: Radargram) -> Array:
    """Return the distance that each trace covers. It is 0 while the radar stands still.

    Without distances, all traces count alike.
    """
    if line.distance_m is None or not np.nanmax(
        steps_m := np.abs(np.diff(line.distance_m)), initial=0
    ):
        return np.ones(line.traces)
    steps_m = np.nan_to_num(np.pad(steps_m, 1, mode="edge"))
    return np.asarray(steps_m[:-1] + steps_m[1:]) / 2


def line_series(name: str, profile: Layers, main: Collection[str] | None = None) -> LineSeries:
    """Return a profile's depths and thicknesses by name, less those that it never shows.

    Discovered horizons bound no materials. Each of the `main` ones gives a layer up to the surface.
    """
    site, length_m = profile.site, trace_lengths_m(profile.line)
    probability, by_trace = profile.interface_probability, np.arange(profile.line.traces)

    def gather(labels: list[list[list[str]]], *arrays: Array) -> Iterator[tuple[str, Series]]:
        for label in dict.fromkeys(own for row in labels for names in row for own in names):
            numbers = [next((k for k, own in enumerate(row) if label in own), -1) for row in labels]
            k = np.array([*numbers, -1])[profile.pattern]
            parts = (*arrays, profile.permittivity)
            shown = (k >= 0) & np.isfinite(arrays[0][by_trace, k])
            if (shown & (length_m > 0)).any():
                yield label, Series(*(np.where(shown, part[by_trace, k], np.nan) for part in parts))

    ends = (getattr(profile, column) for column in _DEPTH_COLUMNS)
    found = gather(horizon_labels(site), *ends, probability)
    depths = dict(sorted(found, key=lambda pair: np.nanmedian(pair[1].value_m)))
    if "discovered" in profile.record:
        depths = {k: own for k, own in depths.items() if main is None or k in main}
        thicknesses = {f"surface to {label}": own for label, own in depths.items()}
    else:
        both = np.minimum(probability, np.c_[probability[:, :1], probability[:, :-1]])
        ends = (getattr(profile, column) for column in THICKNESS_COLUMNS)
        thicknesses = dict(gather(layer_labels(site), *ends, both))
    return LineSeries(name, profile.line, length_m, depths, thicknesses)
