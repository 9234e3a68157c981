"""The relation between time and depth under each trace, by which radargrams are drawn in depth."""

from typing import NamedTuple

import numpy as np

from gprnet.support.units import LIGHT_M_NS, Array

_SAMPLED_TRACES = 200


class TimeDepth(NamedTuple):
    """A piecewise linear relation for each trace. Times are two-way, after time zero.

    Attributes:
        depth_m: The depths of the knots, (traces, knots). The first knot is the surface.
        vertical_ns: The times of the knots without the antenna offset's moveout.
        index_below: The refractive index below the last knot, (traces,).
        moveout_ns: The time that the wave takes to cross the antenna offset, (traces,).
    """

    depth_m: Array
    vertical_ns: Array
    index_below: Array
    moveout_ns: Array

    def select(self, rows: slice | Array) -> "TimeDepth":
        return TimeDepth._make(field[rows] for field in self)

    def times_ns(self, depth_m: Array) -> Array:
        """Return the times of the echoes from `depth_m`, which is (traces, rows) or (rows,)."""
        time_ns = self.vertical_ns[:, :1] + (
            (depth_m - self.depth_m[:, -1:]).clip(0) * 2 * self.index_below[:, None] / LIGHT_M_NS
        )
        for top_m, thickness_m, layer_ns in zip(
            self.depth_m.T, np.diff(self.depth_m).T, np.diff(self.vertical_ns).T, strict=False
        ):
            fraction = (depth_m - top_m[:, None]) / (thickness_m[:, None] + 1e-9)
            time_ns += fraction.clip(0, 1) * layer_ns[:, None]
        return np.asarray(np.hypot(time_ns, self.moveout_ns[:, None]))

    def typical_times_ns(self, depth_m: Array) -> Array:
        """Return the median time of the echoes from each of `depth_m`, over a sample of traces."""
        sample = self.select(slice(None, None, len(self.depth_m) // _SAMPLED_TRACES + 1))
        return np.asarray(np.median(sample.times_ns(depth_m), 0))

    def deepest_m(self, end_ns: float) -> float:
        """Return the typical depth that a record reaches if it ends at `end_ns`."""
        rest_ns = _without_moveout(end_ns, self.moveout_ns) - self.vertical_ns[:, -1]
        rest_m = rest_ns.clip(0) * LIGHT_M_NS / (2 * self.index_below)
        return float(np.median(self.depth_m[:, -1] + rest_m))

    def average_index(self) -> float:
        """Return the typical refractive index down to the last knot, or else that below it."""
        if not (deep := self.depth_m[:, -1] > 0).any():
            return float(np.median(self.index_below))
        ground_ns = self.vertical_ns[deep, -1] - self.vertical_ns[deep, 0]
        return max(float(np.median(ground_ns * LIGHT_M_NS / (2 * self.depth_m[deep, -1]))), 1.0)


def _without_moveout(time_ns: Array | float, moveout_ns: Array) -> Array:
    return np.asarray(np.sqrt((np.square(time_ns) - moveout_ns**2).clip(0)))


def uniform_time_depth(index: float, surface_ns: Array, moveout_ns: float) -> TimeDepth:
    """Return the relation in ground of one refractive index, whose top echoes at `surface_ns`."""
    ones = np.ones(len(surface_ns))
    return TimeDepth(0 * ones[:, None], surface_ns[:, None], index * ones, moveout_ns * ones)


def with_interfaces(below: TimeDepth, depth_m: Array, time_ns: Array) -> TimeDepth:
    """Return a uniform relation with knots at interfaces, so that each echo lies at its depth.

    Both arrays are (traces, interfaces). The knots are interpolated across their gaps.
    """
    traces, shown = np.arange(len(depth_m)), np.isfinite(depth_m + time_ns)
    knots = [(below.depth_m[:, 0], below.vertical_ns[:, 0])]
    for k in np.flatnonzero(shown.any(0)):
        base_m, base_ns = (
            np.interp(traces, traces[shown[:, k]], values[shown[:, k], k])
            for values in (depth_m, time_ns)
        )
        base_ns = _without_moveout(base_ns, below.moveout_ns)
        knots.append((np.maximum(base_m, knots[-1][0]), np.maximum(base_ns, knots[-1][1])))
    depths_m, times_ns = np.transpose(knots, (1, 2, 0))
    return below._replace(depth_m=depths_m, vertical_ns=times_ns)
