"""The shape of the surface along a line, from noisy elevations."""

import numpy as np
from scipy.ndimage import binary_dilation, label, uniform_filter1d

from gprnet.radargram import Radargram
from gprnet.support.units import Array

# The sine of the steepest slope that a radar can be walked over for the length of a stride.
MAX_WALKED_SINE, STRIDE_M = 0.7, 0.7
# Nor can it climb a face that is steeper than this slope, if that is higher than a kerb.
MIN_CLIFF_SLOPE, MAX_KERB_M = 1.5, 0.2
# As a fraction of a section's height. A larger error would be mistaken for real relief.
MAX_HEIGHT_ERROR_FRACTION = 0.1


def local_linear_fit(
    x: Array, y: Array, half_width: float, min_spread: float
) -> tuple[Array, Array]:
    """Return the smoothed `y` and its slope, from a line fitted within `half_width` of each `x`.

    The slope is damped where points spread over less than `min_spread`, as when the operator stands
    still. `x` must be sorted, and both lengths are in its unit.
    """
    x, step = x - x.mean(), max(float(np.ptp(x)) / len(x), 1e-9)
    width = 2 * int(np.clip(half_width / step / 2, 1, len(x))) + 1
    sums = np.array([np.ones(len(x)), x, y, x * x, x * y])
    for _ in range(2):
        sums = uniform_filter1d(sums, width, mode="constant")
    mean_x, mean_y, mean_xx, mean_xy = sums[1:] / sums[0]
    slope = (mean_xy - mean_x * mean_y) / np.maximum(mean_xx - mean_x**2, min_spread**2)
    return mean_y + slope * (x - mean_x), slope


def remove_elevation_jumps(along_m: Array, elevation_m: Array) -> Array:
    """Return elevations relative to the first, with the steps that are too steep to walk removed.

    Such steps come from the GPS changing satellites.
    """
    steep = (
        np.abs(local_linear_fit(along_m, elevation_m, STRIDE_M, STRIDE_M / 4)[1]) > MAX_WALKED_SINE
    )
    rise_m, run_m = (np.diff(part, prepend=part[0]) for part in (elevation_m, along_m))
    # A fit over a stride hides a jump that is small but sudden.
    cliff = label(np.abs(rise_m) > MIN_CLIFF_SLOPE * run_m)[0]
    is_jump = (cliff > 0) & (np.abs(np.bincount(cliff, rise_m))[cliff] > MAX_KERB_M)
    return (rise_m * ~(binary_dilation(steep) | is_jump)).cumsum()


def height_error_m(line: Radargram) -> float:
    """Estimate the error of a line's elevations, from its type of GPS fix or from their jumps."""
    assert line.elevation_m is not None
    known = np.isfinite(line.elevation_m)
    if line.distance_m is None or (known := known & np.isfinite(line.distance_m)).sum() < 3:
        return line.elevation_error_m
    along_m = np.r_[0, np.abs(np.diff(line.distance_m[known])).cumsum()]
    heights_m = line.elevation_m[known]
    jumps_m = np.ptp(heights_m - remove_elevation_jumps(along_m, heights_m))
    return max(line.elevation_error_m, float(jumps_m))


def relief_warning(error_m: float, elevation_m: Array, deepest_m: float) -> str:
    """Return a warning if the elevations are too uncertain to draw relief, or else "".

    `error_m` is their error, and `deepest_m` is the depth of the section.
    """
    relief_m = float(np.nanmax(elevation_m) - np.nanmin(elevation_m))
    if error_m <= MAX_HEIGHT_ERROR_FRACTION * (relief_m + deepest_m):
        return ""
    return (
        f"the heights may be {error_m:.2g} m off, which is too much to draw relief from, so depths "
        "are drawn below a level surface; give --dem, or a --track with surveyed heights"
    )
