"""Crossover analysis: lines must agree where they cross, which needs no ground truth."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from gprnet.depths.velocity_model import Z_90
from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine
from gprnet.survey.picks import SurveyPicks

MAX_TRACK_POINTS = 600
# In wavelengths in air: crossings of two lines that are closer than the first are merged, since
# GPS positions wander; and a line is extended by the second beyond its ends.
MIN_SPACING = 2.0
EXTENSION = 1.0
# The picks' stated errors have the weight of this many crossings.
PRIOR_CROSSINGS = 4
# The heading at a line's end is taken over a tenth of the line, since single steps are noisy.
_HEADING_PARTS = 10
_NEAR_CROSSINGS = 8


def find_crossings(picks: SurveyPicks, lines: list[PlacedLine]) -> Array:
    """Find where lines cross. Return the two lines' rows of `picks` there, as (crossings, 2)."""
    starts = np.searchsorted(picks.line, np.arange(len(lines) + 1))
    tracks = [
        np.unique(np.linspace(first, stop - 1, MAX_TRACK_POINTS).astype(int))
        for first, stop in pairwise(starts)
    ]
    ends = np.concatenate([np.c_[rows[:-1], rows[1:]] for rows in tracks])
    ends = ends[np.ptp(picks.place_m[ends], axis=1).any(1)]
    points_m = picks.place_m[ends]
    # Extend lines that stop just short of another, since the last trace also covers that ground.
    inward = [len(rows) // _HEADING_PARTS for rows in tracks]
    tips = np.array([rows[[[0, n], [-1, -1 - n]]] for rows, n in zip(tracks, inward, strict=True)])
    tips = tips.reshape(-1, 2)[np.ptp(picks.place_m[tips.reshape(-1, 2)], axis=1).any(1)]
    tip_m, outward = picks.place_m[tips[:, 0]], -np.diff(picks.place_m[tips], axis=1)[:, 0]
    outward *= EXTENSION * lines[0].wavelength_m / np.hypot(*outward.T)[:, None]
    ends = np.r_[ends, tips[:, [0, 0]]]
    segments = shapely.linestrings(np.r_[points_m, np.stack([tip_m, tip_m + outward], 1)])
    pairs = shapely.STRtree(segments).query(segments, "intersects").T
    pairs = pairs[np.less(*picks.line[ends[pairs, 0]].T)]
    points = shapely.centroid(shapely.intersection(*segments[pairs].T))
    fraction = shapely.line_locate_point(segments[pairs], points[:, None], normalized=True)
    rows = np.rint(ends[pairs, 0] + fraction * np.diff(ends[pairs])[..., 0]).astype(int)
    kept, last_m = [], dict[tuple[int, int], Array]()
    for pair in sorted(rows.tolist(), key=lambda pair: (*picks.line[pair], pair[0])):
        (a, b), place_m = picks.line[pair].tolist(), picks.place_m[pair[0]]
        if np.hypot(*(place_m - last_m.get((a, b), np.inf))) > MIN_SPACING * lines[a].wavelength_m:
            kept.append(pair)
            last_m[a, b] = place_m
    return np.array(kept, int).reshape(-1, 2)


def crossover_table(picks: SurveyPicks, lines: list[PlacedLine], unit_m: float) -> dict[str, Array]:
    """Return the columns of crossovers.csv, which compare two lines' picks where they cross.

    A crossing has a row per horizon, or one row if it shows none. `unit_m` is the length of the
    unit of `x` and `y`. Both lines use the survey's velocities, so only pick errors count toward
    the allowed difference.
    """
    entries = []
    for pair in find_crossings(picks, lines).tolist():
        ks = [
            {picks.horizon[row, k] or k: k for k in np.flatnonzero(np.isfinite(picks.depth_m[row]))}
            for row in pair
        ]
        entries += [(*pair, ks[0].get(n, -1), ks[1].get(n, -1)) for n in ks[0] | ks[1] or [""]]
    a, b, k_a, k_b = np.array(entries, int).reshape(-1, 4).T

    def at_crossings(values: Array) -> tuple[Array, Array]:
        """Return both lines' values at each table row, with NaN where the horizon is missing."""
        return np.where(k_a < 0, np.nan, values[a, k_a]), np.where(k_b < 0, np.nan, values[b, k_b])

    k = np.where(k_a < 0, k_b, k_a)
    stems = np.array([line.stem for line in lines], object)
    table = {"line_a": stems[picks.line[a]], "line_b": stems[picks.line[b]]}
    table |= {"trace_a": picks.trace[a], "trace_b": picks.trace[b]}
    table |= dict(zip("xy", picks.place_m[a].T / unit_m, strict=True))
    table["interface"] = np.where(k < 0, np.nan, k + 1)
    for name, unit, values in (("time", "ns", picks.time_ns), ("depth", "m", picks.depth_m)):
        table[f"{name}_a_{unit}"], table[f"{name}_b_{unit}"] = at_crossings(values)
        table[f"{name}_difference_{unit}"] = np.subtract(*at_crossings(values))
    mistie_m = np.abs(table["depth_difference_m"])
    allowed_m = Z_90 * np.hypot(*at_crossings(picks.pick_error_m))
    table["allowed_m"] = np.where(np.isnan(mistie_m), np.nan, allowed_m)
    period_ns = np.array([line.period_ns for line in lines])
    period_ns = np.maximum(period_ns[picks.line[a]], period_ns[picks.line[b]])
    # Times over a period apart are different echoes, however wide the intervals are.
    table["flagged"] = (
        (mistie_m > allowed_m) | (np.abs(table["time_difference_ns"]) > period_ns)
    ).astype(int)
    table["horizon"] = np.where(k < 0, "", picks.horizon[np.where(k_a < 0, b, a), k])
    table["elevation_difference_m"] = picks.elevation_m[a] - picks.elevation_m[b]
    joint = np.array([line.joint_id for line in lines])[picks.line[[a, b]]]
    table["solved_together"] = ((joint[0] == joint[1]) & (joint[0] != "")).astype(int)
    return {name: v.round(4) if v.dtype.kind == "f" else v for name, v in table.items()}


class Misties(NamedTuple):
    """The depth differences at the crossings of one surface. `place_m` is (crossings, 2)."""

    place_m: Array
    difference_m: Array
    allowed_m: Array
    flagged: Array
    solved_together: Array

    @classmethod
    def from_table(cls, table: dict[str, Array], rows: Array, unit_m: float) -> "Misties":
        """Return the misties in a `crossover_table`, where `rows` is true and both have a depth.

        `unit_m` is the length of the unit of the table's `x` and `y`.
        """
        rows = rows & (table["allowed_m"] > 0)
        names = "depth_difference_m", "allowed_m", "flagged", "solved_together"
        return cls(np.c_[table["x"], table["y"]][rows] * unit_m, *(table[n][rows] for n in names))

    @property
    def error_ratio(self) -> float:
        """The factor by which the misties exceed what the picks' stated errors predict.

        It is an RMS ratio, pulled toward 1 when there are few crossings.
        """
        z_squared = (Z_90 * self.difference_m / self.allowed_m) ** 2
        # Lines that were solved together agree by construction, so they cannot lower the ratio.
        z_squared = np.maximum(z_squared, self.solved_together)
        return float(
            np.sqrt((PRIOR_CROSSINGS + z_squared.sum()) / (PRIOR_CROSSINGS + len(z_squared)))
        )

    @property
    def bias_m(self) -> float:
        """An estimate of the mean depth's bias from picks of a wrong echo.

        It is half the mean absolute mistie, with the crossings that are not flagged counted as 0.
        """
        return float(
            (np.abs(self.difference_m) * self.flagged).sum() / 2 / max(len(self.flagged), 1)
        )

    def local_error_m(self, cells_m: Array, reach_m: float) -> Array:
        """Return the standard error that nearby flagged crossings add at each cell."""
        if not self.flagged.any():
            return np.zeros(len(cells_m))
        nearest = range(1, min(_NEAR_CROSSINGS, len(self.flagged)) + 1)
        distance_m, near = KDTree(self.place_m).query(cells_m, list(nearest))
        weight = np.exp(-((distance_m / reach_m) ** 2) / 2)
        variance = (weight * (self.difference_m**2 / 2 * self.flagged)[near]).sum(1)
        return np.asarray(np.sqrt(variance / np.maximum(weight.sum(1), 1)))
