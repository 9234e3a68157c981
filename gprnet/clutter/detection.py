"""Peaks of a volume, their threshold, and maximum projections, accumulated block by block."""

import math

import numpy as np
from scipy.spatial import KDTree

from gprnet.clutter.volume import Volume
from gprnet.support.compiled import kernel
from gprnet.support.units import Array

# Peaks closer than this (along-track, cross-track, depth) are one target.
SEPARATION_M = (0.3, 0.3, 0.15)
_MAX_COLUMNS = 1200
# Only a block's highest local maxima are compared: this many for each peak that it could hold.
_MAXIMA_PER_CELL, _MAX_MAXIMA = 10, 200_000
# On a coarse grid, one target still spreads over this many voxels.
_MIN_SEPARATION_VOXELS = 3
# Peaks above this standardized intensity are kept until a threshold is fitted to them.
LOWEST_PEAK = 1.0
# The tail of the peaks' distribution has about one peak in this many cells of `SEPARATION_M`.
# Lower peaks crowd each other out.
_CELLS_PER_TAIL_PEAK = 30
# A small volume's tail is extended to this many peaks. With fewer than half, none is fitted.
_TAIL_PEAKS = 30
# One voxel of noise in a million exceeds this standardized intensity. Noise's peaks thin out faster
# than those of sparse clutter, so the tail ends here, if a third of it is left.
_HIGHEST_NOISE, _MAX_SHORTENING = 2.5, 3
# This fraction of the tail may be targets, so only the number of its highest peaks is used.
_CENSORED_FRACTION = 0.15
# Peaks above so wide a gap are targets, however many. Only the top one or two of clutter leave one.
_TARGET_GAP = 0.7


@kernel()
def _local_maxima(values: Array, threshold: float, joined: Array, is_maximum: Array) -> None:
    """Mark the voxels, (frames, x, z), that lie above `threshold` and have no higher neighbour.

    `joined` says whether each frame is a neighbour of the one before it, and ends with False.
    """
    frames, columns, planes = values.shape
    for frame in range(frames):
        first, last = frame - int(joined[frame]), frame + int(joined[frame + 1])
        for x in range(columns):
            for z in range(planes):
                value = values[frame, x, z]
                if not value > threshold:
                    continue
                higher = False
                for other in range(first, last + 1):
                    for across in range(max(x - 1, 0), min(x + 2, columns)):
                        for down in range(max(z - 1, 0), min(z + 2, planes)):
                            higher |= values[other, across, down] > value
                    if higher:
                        break
                is_maximum[frame, x, z] = not higher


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

    @property
    def area_m2(self) -> float:
        """The area of ground. A single line counts as being as wide as two peaks lie apart."""
        volume = self._volume
        width_m = max(volume.shape[1] * volume.voxels.dx_m, SEPARATION_M[1])
        return float((self._travelled[-1] + 1) * volume.voxels.dy_m * width_m)

    @property
    def cells(self) -> float:
        """The number of separate peaks that would fill the soil."""
        sides = self._travelled[-1] + 1, self._volume.shape[1], (self._volume.depth_m >= 0).sum()
        return float(np.maximum(sides / self._separation, 1).prod())

    def _separate_peaks(self, rows: Array) -> Array:
        """Return those rows of (frame, x index, z index, value, magnitude) that are peaks."""
        positions = np.c_[self._travelled[rows[:, 0].astype(int)], rows[:, 1:3]]
        return rows[_suppress_non_maxima(positions / self._separation, rows[:, 3])]

    def add(self, values: Array, magnitudes: Array) -> None:
        """Add the peaks of the next block of standardized `values`, with their raw `magnitudes`."""
        # Frames on either side of a jump in position are not neighbours.
        steps = np.diff(self._travelled[self._start :][: len(values)])
        joined = np.r_[False, steps <= self._separation[0], False]
        is_maximum = np.zeros(values.shape, bool)
        _local_maxima(np.ascontiguousarray(values), float(self._threshold), joined, is_maximum)
        indices = np.flatnonzero(is_maximum)
        cells = self.cells * len(values) / self._volume.shape[0]
        if len(indices) > (most := min(math.ceil(_MAXIMA_PER_CELL * cells), _MAX_MAXIMA)):
            indices = indices[np.argpartition(-values.ravel()[indices], most)[:most]]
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
        frames, x_m = frame.astype(int), volume.x_m[across.astype(int)]
        return {
            "frame": frame,
            "y_m": volume.y_m[frames].round(4),
            "x_m": x_m.round(4),
            "depth_m": volume.depth_m[down.astype(int)].round(4),
            "sli": value.round(3),
            "magnitude": magnitude,
            **(volume.course[frames].moved(x_m, 0).coordinates() if volume.course else {}),
        }


def false_alarm_threshold(peaks: Array, cells: float, false_alarms: float) -> float | None:
    """Return the standardized intensity above which clutter makes `false_alarms` peaks.

    By Rice's formula, the number of peaks of a Gaussian field above t falls as exp(-t² / 2s²).
    That law is fitted to the tail of the `peaks`, which were found in a soil of `cells` cells.
    Return None if they are too few.
    """
    peaks = np.sort(peaks)[::-1]
    peaks = peaks[1 + np.flatnonzero(-np.diff(peaks) > _TARGET_GAP).max(initial=-1) :]
    count = min(max(round(cells / _CELLS_PER_TAIL_PEAK), _TAIL_PEAKS), len(peaks) - 1)
    if count < _TAIL_PEAKS // 2:
        return None
    least = max(count // _MAX_SHORTENING, _TAIL_PEAKS // 2)
    count = int(np.clip((peaks > _HIGHEST_NOISE).sum(), least, count))
    if false_alarms >= count:
        return float(peaks[min(round(false_alarms), len(peaks) - 1)])
    censored = round(_CENSORED_FRACTION * count)
    excess = np.minimum(peaks[:count], peaks[censored]) ** 2 - peaks[count] ** 2
    scale = excess.sum() / (count - censored)
    return float(np.sqrt(peaks[count] ** 2 + scale * np.log(count / false_alarms)))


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
