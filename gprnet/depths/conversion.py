"""Conversion of horizons to depths: time zero, then velocities, intervals and borehole ties."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gprnet.depths.intervals import Intervals, depth_intervals, thickness_intervals
from gprnet.depths.velocities import (
    DEFAULT_SPACING_M,
    TYPICAL_SLOPE,
    LineTimes,
    Velocities,
    fit_velocities,
)
from gprnet.depths.velocity_model import Z_90
from gprnet.support.units import LIGHT_M_NS, Array

# The standard deviation of a logged depth, as a fraction of it: 1.5 mm on a core of 150 mm.
LOGGING_ERROR = 0.01
# The correlation length of a pick's error, in wavelengths in air: about a Fresnel zone's radius.
PICK_ERROR_WAVELENGTHS = 0.5
# This much noise keeps the interpolation stable between two close holes that disagree.
_MAX_NUGGET = 0.01


class Depths(NamedTuple):
    """A line's depths with their `intervals`, its `thicknesses`, and the `velocities` used."""

    intervals: Intervals
    velocities: Velocities
    thicknesses: Intervals


def find_depths(lines: Sequence[LineTimes], wanted: Sequence[int] | None = None) -> list[Depths]:
    """Fit one velocity model to all lines, and return the depths of those at indices `wanted`."""
    lines, wanted = [*map(_shift_times, lines)], range(len(lines)) if wanted is None else wanted
    depths = []
    for n, velocities in zip(wanted, fit_velocities(lines, wanted), strict=True):
        line, index = lines[n], velocities.refractive_index
        intervals = depth_intervals(line.horizons, index, line.geometry, velocities.spread_left)
        tied, spread = _tie_to_holes(intervals, line), velocities.layer_spread
        thicknesses = thickness_intervals(line.horizons, tied, index, spread, line.geometry)
        depths.append(Depths(tied, velocities, thicknesses))
    return depths


def _shift_times(line: LineTimes) -> LineTimes:
    """Return the line with its times corrected for the user's picked lobe and time zero."""
    horizons, geometry = line.horizons, line.geometry
    if geometry.zero_is_centre:
        # This equals taking time zero at the same lobe of the direct wave as the user picked.
        horizons = horizons.shift_times(-horizons.lobe_ns)
    if geometry.zero_shift_ns is not None:
        # The user gives the usual time zero; each trace still has its own drift from it.
        emission_ns = horizons.zero_ns - horizons.bounce_ns + geometry.zero_shift_ns
        surface_ns = horizons.emission_ns + horizons.air_ns
        air_ns = (surface_ns - emission_ns).clip(0) * (horizons.air_ns > geometry.period_ns)
        horizons = replace(horizons, emission_ns=emission_ns, air_ns=air_ns)
    return line._replace(horizons=horizons)


def hole_correlation(apart_m: Array, wavelength_m: float) -> Array:
    """Return the correlation between the depth error at a borehole and that `apart_m` away.

    `wavelength_m` is the wavelength in air. The decay is exponential, because a Gaussian overshoots
    between close holes that differ.
    """
    return np.exp(-np.abs(apart_m) / (PICK_ERROR_WAVELENGTHS * wavelength_m))


def _tie_to_holes(intervals: Intervals, line: LineTimes) -> Intervals:
    """Krige the residual at each borehole, so that the depths pass through the logged ones.

    At a hole the interval narrows to the hole's own error, and it widens again within a wavelength.
    """
    holes, along_m = line.constraints.holes, line.geometry.distance_m
    if not holes:
        return intervals
    depth_m, low_m, high_m = (part.copy() for part in intervals)
    along_m = np.arange(len(depth_m)) * DEFAULT_SPACING_M if along_m is None else along_m
    wavelength_m = LIGHT_M_NS * line.geometry.period_ns
    for k in range(depth_m.shape[1]):
        tied = [h for h in holes if k + 1 in h.depths_m and np.isfinite(depth_m[h.trace, k])]
        if not tied:
            continue
        traces = [hole.trace for hole in tied]
        logged_m, away_m = np.array([(hole.depths_m[k + 1], hole.away_m) for hole in tied]).T
        near = np.any([np.abs(along_m - along_m[trace]) < 4 * wavelength_m for trace in traces], 0)
        cross, between = (
            hole_correlation(along_m[rows, None] - along_m[traces], wavelength_m)
            for rows in (near, traces)
        )
        # A hole that lies between two traces still counts as on the line.
        cross *= np.exp(-((away_m / wavelength_m) ** 2))
        radar_m = (high_m - low_m)[traces, k] / (2 * Z_90) + 1e-9
        noise = (np.hypot(LOGGING_ERROR * logged_m, TYPICAL_SLOPE * away_m) / radar_m) ** 2
        weights = np.linalg.solve(between + np.diag(noise), cross.T).T
        remaining = np.sqrt((1 - (weights * cross).sum(1)).clip(0))
        # The depth is interpolated almost without noise, so that it matches the logged depth.
        exact = np.linalg.solve(between + np.diag(np.minimum(noise, _MAX_NUGGET)), cross.T).T
        before_m, moved_m = (
            depth_m[near, k],
            depth_m[near, k] + exact @ (logged_m - depth_m[traces, k]),
        )
        for part in (low_m, high_m, depth_m):
            part[near, k] = (moved_m + remaining * (part[near, k] - before_m)).clip(0)
    # A hole's correction must not lift an interface above the one over it.
    depth_m = np.where(np.isnan(depth_m), np.nan, np.fmax.accumulate(depth_m, 1))
    return Intervals(depth_m, low_m, np.maximum(high_m, depth_m))
