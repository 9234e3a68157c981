"""Peaks of a volume above a threshold, and its maximum projections, gathered block by block."""

import math

import numpy as np
from scipy.spatial import KDTree

from gprnet.clutter.volume import Volume
from gprnet.support.units import Array

# Peaks closer than this, along, across and down, are one target; and so are those 3 voxels apart.
SEPARATION_M = (0.3, 0.3, 0.15)
_MOST_VOXELS_A_BLOCK, _MOST_COLUMNS = 200_000, 1200
# On a coarse grid, one target still spreads over so many.
_LEAST_SEPARATION_VOXELS = 3


def _strongest_apart(places: Array, values: Array) -> Array:
    """Which of the points to keep, so that none lies within one unit of a stronger one."""
    tree, taken, kept = KDTree(places), np.zeros(len(values), bool), []
    for point in np.argsort(-values).tolist():
        if not taken[point]:
            kept.append(point)
            taken[tree.query_ball_point(places[point], 1, p=np.inf)] = True
    return np.array(kept, int)


class Detector:
    def __init__(self, volume: Volume, threshold: float) -> None:
        voxels = volume.voxels
        self._volume, self._threshold, self._start = volume, threshold, 0
        self._unit = np.maximum(
            np.divide(SEPARATION_M, [voxels.dy_m, voxels.dx_m, voxels.dz_m]),
            _LEAST_SEPARATION_VOXELS,
        )
        self._found = [np.empty((0, 5))]

    def add(self, values: Array, magnitudes: Array) -> None:
        above = np.flatnonzero(values > self._threshold)
        if len(above) > _MOST_VOXELS_A_BLOCK:
            above = above[np.argsort(values.ravel()[above])[-_MOST_VOXELS_A_BLOCK:]]
        places = np.column_stack(np.unravel_index(above, values.shape)) + np.array(
            [self._start, 0, 0]
        )
        rows = np.c_[places, values.ravel()[above], magnitudes.ravel()[above]]
        self._found.append(rows[_strongest_apart(places / self._unit, rows[:, 3])])
        self._start += len(values)

    def table(self) -> dict[str, Array]:
        """Columns, strongest first."""
        rows, volume = np.vstack(self._found), self._volume
        frame, across, down, value, magnitude = rows[
            _strongest_apart(rows[:, :3] / self._unit, rows[:, 3])
        ].T
        return {
            "frame": frame,
            "y_m": (frame * volume.voxels.dy_m).round(4),
            "x_m": volume.voxels.x_m(volume.shape[1])[across.astype(int)].round(4),
            "depth_m": volume.depth_m[down.astype(int)].round(4),
            "sli": value.round(3),
            "magnitude": magnitude,
        }


class Projections:
    """Maxima along each axis. A long run's frames share columns, so the memory is fixed."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._step, self._start = math.ceil(shape[0] / _MOST_COLUMNS), 0
        columns = math.ceil(shape[0] / self._step)
        self.plan = np.full((columns, shape[1]), np.nan)
        self.side = np.full((columns, shape[2]), np.nan)
        self.front = np.full(shape[1:], np.nan)

    def add(self, values: Array) -> None:
        column = (self._start + np.arange(len(values))) // self._step
        starts = np.flatnonzero(np.diff(column, prepend=-1))
        grouped = np.array([np.fmax.reduce(group) for group in np.split(values, starts[1:])])
        for view, axis in ((self.plan, 2), (self.side, 1)):
            view[column[starts]] = np.fmax(view[column[starts]], np.fmax.reduce(grouped, axis))
        self.front = np.fmax(self.front, np.fmax.reduce(grouped))
        self._start += len(values)
