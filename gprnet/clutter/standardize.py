"""Standardized logarithmic intensity (SLI): the clutter paper's equation 9."""

from collections import deque
from collections.abc import Collection

import numpy as np

from gprnet.clutter.statistics import MIN_FRAMES, ClutterFits, nan_mean
from gprnet.support.units import Array

# A change of ground must last longer than any target, and move the level by this many sigmas.
_CHANGE_FRAMES, _CHANGE_SIGMAS = 60, 0.7
# The median is slow, so a change is looked for only once in this many frames.
_CHECK_FRAMES = 4
# The paper's penalty on voxels above the ground.
_AIR_GAP_PER_M = 20


def air_gap_term(depth_m: Array) -> Array:
    """Return the penalty on standardized values at each depth: -2 per 10 cm above the ground."""
    return (_AIR_GAP_PER_M * np.minimum(depth_m, 0)).astype(np.float32)


def _log_magnitudes(magnitudes: Array) -> Array:
    """Return the natural logarithms, with NaN for zero or infinite magnitudes."""
    with np.errstate(all="ignore"):
        logs = np.log(magnitudes)
    logs[np.isinf(logs)] = np.nan
    return logs


def standardize(magnitudes: Array, fits: ClutterFits, depth_m: Array) -> Array:
    """Return the standardized logarithmic intensity (SLI) of each voxel of an image.

    It is `(ln magnitude - mu) / sigma` plus the air gap term, and NaN where there is no magnitude.
    """
    sigma = np.float32(np.sqrt(nan_mean(fits.sigma**2)))
    values = _log_magnitudes(magnitudes)
    values -= (fits.mu - sigma * air_gap_term(depth_m)).astype(np.float32)
    values /= sigma
    return values


class RunningStandardizer:
    """Computes the SLI from the frames so far only, as a moving vehicle must.

    The statistics restart at the frames in `reset_at`, and where the ground changes; `resets` lists
    both. The first frames after a start have too little history, and are NaN.
    """

    def __init__(self, depth_m: Array, reset_at: Collection[int] = ()) -> None:
        """Start with empty statistics, which will restart at the frame indices in `reset_at`."""
        self.resets: list[int] = []
        self._air_term, self._reset_at = air_gap_term(depth_m), set(reset_at)
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=_CHANGE_FRAMES)
        self._frame, self._sums = 0, np.zeros(())

    def __call__(self, magnitudes: Array) -> Array:
        """Return the standardized logarithmic intensity of the next frames, (frames, x, z)."""
        return np.array([self._frame_sli(logs) for logs in _log_magnitudes(magnitudes)], np.float32)

    def _frame_sli(self, logs: Array) -> Array:
        """Add one frame's log magnitudes to the statistics, and return them standardized."""
        if self._frame in self._reset_at:
            self._restart(0)
        self._accumulate(logs)
        count, total, squares = self._sums
        count = np.where(count < MIN_FRAMES // 2, np.nan, count)
        mu = total / count
        scores = (logs - mu) / np.sqrt(np.maximum(nan_mean(squares / count - mu**2), 1e-12))
        self._recent.append((logs, np.nan_to_num(nan_mean(scores, 0))))
        if len(self._recent) == _CHANGE_FRAMES and self._frame % _CHECK_FRAMES == 0:
            level = np.median([by_depth for _, by_depth in self._recent], axis=0)
            if np.sqrt(np.mean(level**2)) > _CHANGE_SIGMAS:
                # The median shifts once half the window is new ground, so those frames are kept.
                self._restart(_CHANGE_FRAMES // 2 - _CHECK_FRAMES)
        self._frame += 1
        return scores + self._air_term

    def _accumulate(self, logs: Array) -> None:
        """Add one frame's log magnitudes to each voxel's running count, sum and sum of squares."""
        usable = np.isfinite(logs)
        values = np.where(usable, logs, 0).astype(float)
        self._sums = self._sums + np.array([usable, values, values**2])

    def _restart(self, kept_frames: int) -> None:
        """Restart the statistics from the last `kept_frames` frames."""
        self.resets.append(self._frame)
        self._sums = np.zeros(())
        for logs, _ in list(self._recent)[len(self._recent) - kept_frames :]:
            self._accumulate(logs)
        self._recent.clear()
