"""Peak detection and maximum projections of a volume, both accumulated block by block."""

import math

import numpy as np
from scipy.spatial import KDTree

from gprnet.clutter.volume import Volume
from gprnet.support.units import Array

# Peaks closer than this (along-track, cross-track, depth) are one target.
SEPARATION_M = (0.3, 0.3, 0.15)
_MAX_VOXELS_PER_BLOCK, _MAX_COLUMNS = 200_000, 1200
# On a coarse grid, one target still spreads over this many voxels.
_MIN_SEPARATION_VOXELS = 3


def _suppress_non_maxima(positions: Array, values: Array) -> Array:
    """Return the indices of the separate peaks, strongest first.

    A point is dropped if a stronger kept one lies within one unit of it along every axis.
    """
    tree, suppressed, kept = KDTree(positions), np.zeros(len(values), bool), []
    for point in np.argsort(-values).tolist():
        if not suppressed[point]:
            kept.append(point)
            suppressed[tree.query_ball_point(positions[point], 1, p=np.inf)] = True
    return np.array(kept, int)


class PeakDetector:
    """Collects the separate peaks above a threshold from consecutive blocks of a volume."""

    def __init__(self, volume: Volume, threshold: float) -> None:
        """Start with no peaks. Only standardized values above `threshold` will count as peaks."""
        voxels = volume.voxels
        self._volume, self._threshold, self._start = volume, threshold, 0
        self._separation = np.maximum(
            np.divide(SEPARATION_M, [voxels.dy_m, voxels.dx_m, voxels.dz_m]),
            _MIN_SEPARATION_VOXELS,
        )
        # The distance travelled, in typical steps, since frames may be spaced unevenly.
        steps = np.nan_to_num(np.abs(np.diff(volume.y_m)) / voxels.dy_m, nan=1)
        self._travelled = np.r_[0, steps.round(3).cumsum()]
        self._peaks = [np.empty((0, 5))]

    def _separate_peaks(self, rows: Array) -> Array:
        """Return those rows of (frame, x index, z index, value, magnitude) that are peaks."""
        positions = np.c_[self._travelled[rows[:, 0].astype(int)], rows[:, 1:3]]
        return rows[_suppress_non_maxima(positions / self._separation, rows[:, 3])]

    def add(self, values: Array, magnitudes: Array) -> None:
        """Add the peaks of the next block of standardized `values`, with their raw `magnitudes`."""
        indices = np.flatnonzero(values > self._threshold)
        if len(indices) > _MAX_VOXELS_PER_BLOCK:
            indices = indices[np.argsort(values.ravel()[indices])[-_MAX_VOXELS_PER_BLOCK:]]
        positions = np.column_stack(np.unravel_index(indices, values.shape)) + np.array(
            [self._start, 0, 0]
        )
        rows = np.c_[positions, values.ravel()[indices], magnitudes.ravel()[indices]]
        self._peaks.append(self._separate_peaks(rows))
        self._start += len(values)

    def table(self) -> dict[str, Array]:
        """Return the detections' positions and strengths by column name, strongest first."""
        rows, volume = np.vstack(self._peaks), self._volume
        frame, across, down, value, magnitude = self._separate_peaks(rows).T
        return {
            "frame": frame,
            "y_m": volume.y_m[frame.astype(int)].round(4),
            "x_m": volume.x_m[across.astype(int)].round(4),
            "depth_m": volume.depth_m[down.astype(int)].round(4),
            "sli": value.round(3),
            "magnitude": magnitude,
        }


class Projections:
    """A volume's maxima along each axis. Frames of a long run share columns, to bound memory."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        """Start empty plan, side and front views for a volume of `shape` (frames, x, z)."""
        self._step, self._start = math.ceil(shape[0] / _MAX_COLUMNS), 0
        columns = math.ceil(shape[0] / self._step)
        self.plan = np.full((columns, shape[1]), np.nan)
        self.side = np.full((columns, shape[2]), np.nan)
        self.front = np.full(shape[1:], np.nan)

    def add(self, values: Array) -> None:
        """Update the maxima with the next block of frames, (frames, x, z)."""
        column = (self._start + np.arange(len(values))) // self._step
        starts = np.flatnonzero(np.diff(column, prepend=-1))
        grouped = np.array([np.fmax.reduce(group) for group in np.split(values, starts[1:])])
        for view, axis in ((self.plan, 2), (self.side, 1)):
            view[column[starts]] = np.fmax(view[column[starts]], np.fmax.reduce(grouped, axis))
        self.front = np.fmax(self.front, np.fmax.reduce(grouped))
        self._start += len(values)
