"""Checks of a volume against physics, for what its file does not state."""

import numpy as np

from gprnet.clutter.statistics import ClutterFits, nan_mean
from gprnet.clutter.volume import Volume
from gprnet.errors import GprnetError
from gprnet.support.units import Array

_SAMPLE_FRAMES, _SAMPLE_SIDE = 48, 128
# A level changes along an axis if its first and last thirds differ by this much.
_CHANGED_DB = 6
# Changes of ground along the track rarely exceed the fall with depth by this factor.
_MAX_CHANGE_OVER_FALL = 3
# Noise, the least variable echo, has a Weibull shape of 2. Its level in decibels has 4 or more.
_MAX_MEDIAN_SHAPE = 3.5
# Grids are the same if their voxels lie within this fraction of a step.
_GRID_STEPS = 0.1


def _fall_db(level_db: Array) -> float:
    """Return how far a level falls from the first third of its known values to the last third."""
    known_db = level_db[np.isfinite(level_db)]
    third = len(known_db) // 3
    return float(known_db[:third].mean() - known_db[-third:].mean()) if third else np.nan


def axis_order_warnings(volume: Volume) -> tuple[str, ...]:
    """Return a warning if the level falls along another axis than depth, or rises with depth."""
    frames, columns, planes = volume.shape
    indices = np.unique(np.linspace(0, frames - 1, _SAMPLE_FRAMES).astype(int)).tolist()
    across, down = (slice(None, None, 1 + size // _SAMPLE_SIDE) for size in (columns, planes))
    sample = np.array([volume.magnitudes(i, i + 1)[0, across, down].copy() for i in indices])
    level_db = 20 * np.log10(np.where(np.isfinite(sample) & (sample > 0), sample, np.nan))
    along_db, across_db, down_db = (
        _fall_db(nan_mean(level_db, others)) for others in ((1, 2), (0, 2), (0, 1))
    )
    advice = "the axes must be (along-track, cross-track, depth), with depth increasing"
    for change_db, axis in ((along_db, "first"), (across_db, "second")):
        if abs(change_db) > max(_CHANGED_DB, _MAX_CHANGE_OVER_FALL * abs(down_db)):
            change = f"changes by {abs(change_db):.0f} dB along the {axis} axis"
            return (f"its level {change}, and far less with depth; {advice}",)
    if down_db < -_CHANGED_DB:
        return (f"its level rises by {-down_db:.0f} dB with depth; unless it has gain, {advice}",)
    return ()


def spread_warnings(fits: ClutterFits) -> list[str]:
    """Return a warning if the values vary too little along the track to be magnitudes of echoes."""
    shape = np.nanmedian(fits.shape)
    if shape <= _MAX_MEDIAN_SHAPE:
        return []
    return [
        f"its values vary less than noise does (Weibull shape {shape:.1f}, against 2); if they are "
        "decibels, or were smoothed or offset, the results are wrong: give linear magnitudes"
    ]


def pooling_warnings(volume: Volume, first: Volume) -> list[str]:
    """Raise an error unless a volume has the `first` one's voxels; warn if it lies to the side."""
    shift_m = volume.voxels.middle_x_m - first.voxels.middle_x_m
    for name, step_m, free_m in (
        ("depth_m", first.voxels.dz_m, 0.0),
        ("x_m", first.voxels.dx_m, shift_m),
    ):
        at_m, first_m = getattr(volume, name), getattr(first, name)
        if len(at_m) != len(first_m) or abs(at_m - free_m - first_m).max() > _GRID_STEPS * step_m:
            spans = [f"{len(v)} voxels from {v[0]:.4g} to {v[-1]:.4g}" for v in (at_m, first_m)]
            raise GprnetError(
                f"{volume.name}: its {name} has {spans[0]}, but that of {first.name} has "
                f"{spans[1]}, so the runs cannot be pooled; image them on one grid"
            )
    if abs(shift_m) <= _GRID_STEPS * first.voxels.dx_m:
        return []
    return [
        f"its x_m differs by {shift_m:.3g} m from that of {first.name}; columns are pooled in order"
    ]
