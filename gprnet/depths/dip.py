"""Migration of picks: an echo comes from an interface's nearest point, not from straight below."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gprnet.processing.topography import local_linear_fit, remove_elevation_jumps
from gprnet.support.units import Array

# Antennas see little that dips more than 50 degrees, so a steeper pick is a step or a fault.
MAX_DIP_SINE = 0.77
_MAX_DIP_TANGENT = MAX_DIP_SINE / (1 - MAX_DIP_SINE**2) ** 0.5
# A pick that jumps this many wavelengths more than that dip allows is on another interface.
STEP_WAVELENGTHS = 0.5
# A dip is measured over this many radii of the Fresnel zone to either side.
FRESNEL_RADII = 0.8
# A reported dip takes this many, so that the picks' own noise averages out.
_DIP_WINDOW_RADII = 2.0
MIN_DIP_TRACES = 5
# Picks that span less distance than this, as when the operator stands still, give no dip.
_MIN_SPAN_WAVELENGTHS = 0.125


class Topography(NamedTuple):
    """Each trace's position and elevation, and the antennas' `height_m` above the ground."""

    distance_m: Array
    elevation_m: Array | None
    height_m: Array


def vertical_depths_m(
    surface: Topography, depth_m: Array, shown: Array, index: Array, wavelength_m: float
) -> Array:
    """Return depths straight below the surface, by tracing each ray to its reflection point.

    Args:
        depth_m: Apparent depths, (traces, interfaces), as if every echo came from straight below.
        shown: The depths to correct. The others stay, and only define the layers above those.
        index: The refractive index above each interface.
        wavelength_m: The wavelength in air.
    """
    vertical_m, step_m = depth_m.astype(float), np.abs(np.diff(surface.distance_m))
    along_m = np.r_[0, step_m.cumsum()]
    for k in np.flatnonzero(shown.any(0)).tolist():
        wave_m = wavelength_m / float(np.median(index[shown[:, k], k]))
        jumps = np.abs(np.diff(depth_m[:, k])) > MAX_DIP_SINE * step_m + STEP_WAVELENGTHS * wave_m
        edges = np.flatnonzero(jumps | (shown[1:, k] != shown[:-1, k])) + 1
        for rows in map(slice, [0, *edges], [*edges, len(along_m)]):
            if shown[rows.start, k] and rows.stop - rows.start >= MIN_DIP_TRACES:
                elevation_m = None if surface.elevation_m is None else surface.elevation_m[rows]
                stretch = Topography(along_m[rows], elevation_m, surface.height_m[rows])
                layers = depth_m[rows, : k + 1], index[rows, : k + 1]
                vertical_m[rows, k] += _dip_shift_m(stretch, *layers, wave_m)
    return vertical_m


def vertical_depths_by_horizon_m(
    surface: Topography, depth_m: Array, horizon: Array, index: Array, wavelength_m: float
) -> Array:
    """Return `vertical_depths_m` for ground of one velocity, following each horizon by its id.

    `horizon` is -1 where no interface is shown.
    """
    vertical_m = depth_m.astype(float)
    for trace, k in _unbroken_stretches(horizon):
        at, (along_m, elevation_m, height_m) = (trace[:, None], k[:, None]), surface
        elevation_m = None if elevation_m is None else elevation_m[trace]
        stretch = Topography(along_m[trace], elevation_m, height_m[trace])
        shown = np.ones((len(trace), 1), bool)
        vertical_m[at] = vertical_depths_m(stretch, depth_m[at], shown, index[at], wavelength_m)
    return vertical_m


def apparent_dips_deg(
    surface: Topography, depth_m: Array, horizon: Array, wavelength_m: Array
) -> Array:
    """Return the dips along the line of vertical depths, positive where they descend along it.

    The arrays are (traces, interfaces). `horizon` holds ids, or -1 where there is no depth, and
    `wavelength_m` is the wavelength above each interface. A dip never spans a step or a gap.
    """
    step_m = np.abs(np.diff(surface.distance_m, prepend=surface.distance_m[0]))
    dip_deg, ground_m = np.full(depth_m.shape, np.nan), np.zeros(len(step_m))
    if surface.elevation_m is not None and (known := np.isfinite(surface.elevation_m)).any():
        along_m = step_m.cumsum()
        filled_m = np.interp(along_m, along_m[known], surface.elevation_m[known])
        ground_m = remove_elevation_jumps(along_m, filled_m)
    for stretch in _unbroken_stretches(horizon):
        wave_m = float(np.median(wavelength_m[stretch]))
        jump_m = np.abs(np.diff(depth_m[stretch])) - STEP_WAVELENGTHS * wave_m
        edges = np.flatnonzero(jump_m > _MAX_DIP_TANGENT * step_m[stretch[0][1:]]) + 1
        for trace, k in zip(*(np.split(part, edges) for part in stretch), strict=True):
            along_m, span_m = step_m[trace].cumsum(), _MIN_SPAN_WAVELENGTHS * wave_m
            if len(trace) < MIN_DIP_TRACES or not np.ptp(along_m) > wave_m:
                continue
            reach_m = _DIP_WINDOW_RADII * _fresnel_radius_m(depth_m[trace, k], wave_m)
            slope, rise = (
                local_linear_fit(along_m, values_m, reach_m, span_m)[1]
                for values_m in (depth_m[trace, k], ground_m[trace])
            )
            # Distances run along the ground, so on a slope they exceed the horizontal ones.
            level = np.sqrt(1 - np.clip(rise, -MAX_DIP_SINE, MAX_DIP_SINE) ** 2)
            dip_deg[trace, k] = np.degrees(np.arctan2(slope - rise, level))
    return dip_deg


def _unbroken_stretches(horizon: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the (traces, interfaces) indices of each unbroken stretch of one horizon's id."""
    trace, k = np.nonzero(horizon >= 0)
    order = np.argsort(horizon[trace, k], kind="stable")
    edges = np.flatnonzero((np.diff(horizon[trace, k][order]) != 0) | (np.diff(trace[order]) != 1))
    for part in np.split(order, edges + 1) if len(order) else ():
        yield trace[part], k[part]


def _fresnel_radius_m(depth_m: Array, wavelength_m: float) -> float:
    return float(np.sqrt(max(np.median(depth_m), wavelength_m) * wavelength_m / 2))


def _dip_shift_m(surface: Topography, depth_m: Array, index: Array, wavelength_m: float) -> Array:
    """Return the dip correction to add to the deepest interface's depth under each trace.

    `depth_m` holds apparent depths over one unbroken stretch, and `index` the refractive indices
    above them, both as (traces, interfaces). `wavelength_m` is that in the deepest layer.
    """
    along_m, median_m = surface.distance_m, float(np.median(depth_m[:, -1]))
    reach_m = FRESNEL_RADII * _fresnel_radius_m(depth_m[:, -1], wavelength_m)
    smooth_m, sine = local_linear_fit(
        along_m, depth_m[:, -1], reach_m, _MIN_SPAN_WAVELENGTHS * wavelength_m
    )
    sine = sine.clip(-MAX_DIP_SINE, MAX_DIP_SINE)
    # Trace rays by Snell's law through the air and the upper layers, which are assumed level.
    upper_m = np.c_[surface.height_m, np.diff(np.nan_to_num(depth_m[:, :-1]), prepend=0).clip(0)]
    relative = np.c_[np.ones(len(sine)), index[:, :-1]] / index[:, -1:]
    upper_sine = (sine[:, None] / relative).clip(-MAX_DIP_SINE, MAX_DIP_SINE)
    slant_m, top_m = upper_m / np.sqrt(1 - upper_sine**2), upper_m[:, 1:].sum(1)
    last_m = (smooth_m - top_m - ((slant_m - upper_m) * relative).sum(1)).clip(0)
    back_m = (slant_m * upper_sine).sum(1) + last_m * sine
    down_m = top_m + last_m * np.sqrt(1 - sine**2)

    ground_m, tilt = np.zeros((2, len(sine)))
    if surface.elevation_m is not None and np.isfinite(surface.elevation_m).all():
        # The wave averages the surface over a wide footprint, and GPS heights are noisy.
        ground_m, rise = local_linear_fit(
            along_m,
            remove_elevation_jumps(along_m, surface.elevation_m),
            max(median_m, reach_m),
            reach_m / 2,
        )
        tilt = np.arcsin(rise.clip(-MAX_DIP_SINE, MAX_DIP_SINE))
    level_m = (np.diff(along_m, prepend=along_m[0]) * np.cos(tilt)).cumsum()
    point_m = level_m - back_m * np.cos(tilt) + down_m * np.sin(tilt)
    height_m = ground_m - back_m * np.sin(tilt) - down_m * np.cos(tilt)
    order = np.argsort(point_m, kind="stable")
    below_m = np.interp(level_m, point_m[order], height_m[order])
    # Beyond the outermost reflection points, extend the interface as a plane.
    gradient = np.tan((tilt - np.arcsin(sine)).clip(-1, 1))
    for end, beyond in ((order[0], np.minimum), (order[-1], np.maximum)):
        below_m += beyond(level_m - point_m[end], 0) * gradient[end]
    # No point of an interface is nearer than its first echo.
    return np.asarray(ground_m - below_m - smooth_m).clip(0)
