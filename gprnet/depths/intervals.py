"""Conversion of times and velocities to vertical depths with 90 % intervals.

The uncertainties of time and of velocity are kept separate elsewhere, and combined only here.
"""

from typing import NamedTuple

import numpy as np

from gprnet.depths.dip import Topography, vertical_depths_by_horizon_m, vertical_depths_m
from gprnet.depths.geometry import LineGeometry
from gprnet.depths.traveltime import depths_m
from gprnet.depths.velocity_model import Z_90, depth_variance
from gprnet.support.pieces import Piece, overlapping_pieces
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.horizons import Horizons

# No pick is more precise than this, because the pulse's centre is not sharply defined.
TIMING_PERIODS = 0.1
# Against the surface echo of raised antennas, the centre's definition cancels.
RAISED_TIMING_PERIODS = 0.04
# Timing adds at most this to a model's stated width, once tracking has chosen the echo.
TRACKED_TIMING_PERIODS = 0.3
# Just under the antennas, moveout raises depth's sensitivity to time by at most this factor.
MAX_MOVEOUT_FACTOR = 3.0
# The error of a correction for dip, as a fraction of that correction.
DIP_ERROR = 0.3
# No interval is wider than this, in log depth to either side.
MAX_LOG_SPREAD = 3.0
# Vertical over normal depth at about 48 degrees, beyond which little echo returns.
_MAX_DIP_FACTOR = 1.5
# Depths take some thirty working arrays, so a very long line goes in pieces. The margin is far
# wider than a dip's reach, even where 64 traces make a column.
PIECE_TRACES, PIECE_MARGIN = 1 << 17, 1 << 13


class Intervals(NamedTuple):
    """Depths and their 90 % limits, each (traces, interfaces), with NaN where none is shown."""

    depth_m: Array
    low_m: Array
    high_m: Array


def _pieces(traces: int) -> list[Piece]:
    """Split a line of that many traces into overlapping pieces of bounded size."""
    return overlapping_pieces(range(PIECE_TRACES, traces, PIECE_TRACES), traces, PIECE_MARGIN)


def apparent_depths_m(horizons: Horizons, index: Array, geometry: LineGeometry) -> Array:
    """Convert the horizons' times to (traces, interfaces) depths, without dip correction.

    `index` is the refractive index above each interface. An interface that is not shown is kept
    above the next one that is.
    """
    shown_ns = np.where(horizons.shown, horizons.time_ns, np.nan)
    next_ns = np.fmin.accumulate(shown_ns[:, ::-1], 1)[:, ::-1]
    time_ns = np.fmin(horizons.time_ns, np.where(np.isnan(horizons.time_ns), np.nan, next_ns))
    offset_m = geometry.offset_m * geometry.errors.has_moveout + np.zeros(len(index))
    height_m = horizons.air_ns * LIGHT_M_NS / 2
    return depths_m(time_ns - horizons.emission_ns[:, None], index, offset_m, height_m)


def thicknesses_m(horizons: Horizons, index: Array, geometry: LineGeometry) -> Array:
    """Return each layer's thickness without dip correction, for refractive indices `index`."""
    pieces = (
        apparent_depths_m(horizons[rows], index[rows], geometry.within(rows))
        for rows, _ in _pieces(len(index))
    )
    return np.concatenate([np.diff(echo_m, prepend=0).clip(0) for echo_m in pieces])


def true_depths_m(horizons: Horizons, index: Array, geometry: LineGeometry) -> tuple[Array, Array]:
    """Return the apparent depths, and the true vertical depths after correction for dip.

    Both are (traces, interfaces), as is `index`, the refractive index above each interface.
    """
    echo_m = apparent_depths_m(horizons, index, geometry)
    if not geometry.corrects_dip or geometry.distance_m is None:
        return echo_m, echo_m
    surface = Topography(
        geometry.distance_m, geometry.elevation_m, horizons.air_ns * LIGHT_M_NS / 2
    )
    wavelength_m = LIGHT_M_NS * geometry.period_ns
    if geometry.horizon is None:
        vertical_m = vertical_depths_m(surface, echo_m, horizons.shown, index, wavelength_m)
    else:
        by_id = geometry.horizon
        vertical_m = vertical_depths_by_horizon_m(surface, echo_m, by_id, index, wavelength_m)
    if geometry.errors.flat_ground:
        # Such a model's intervals already allow for gentle dips, so suppress small corrections.
        shift2 = (vertical_m - echo_m) ** 2
        vertical_m += (echo_m - vertical_m) / (
            1 + shift2 / (horizons.depth_spread * echo_m / 2 + 1e-9) ** 2
        )
    in_order = np.fmax.accumulate(np.where(horizons.shown, vertical_m, np.nan), 1)
    return echo_m, np.where(horizons.shown, in_order, vertical_m)


def depth_intervals(
    horizons: Horizons, index: Array, geometry: LineGeometry, spread_left: Array | float = 1.0
) -> Intervals:
    """Return the horizons' vertical depths with their 90 % intervals.

    Args:
        index: The refractive index above each interface, (traces, interfaces).
        spread_left: The fraction of the velocity uncertainty that remains after measurements.
    """
    depths, left = np.empty((3, *index.shape)), np.broadcast_to(spread_left, index.shape)
    for piece in _pieces(len(index)):
        rows = piece.padded
        intervals = _piece_intervals(horizons[rows], index[rows], geometry.within(rows), left[rows])
        depths[:, piece.rows] = [part[piece.inner] for part in intervals]
    return Intervals(*depths)


def thickness_intervals(
    horizons: Horizons, depths: Intervals, index: Array, spread: Array, geometry: LineGeometry
) -> Intervals:
    """Return the thickness of the layer above each interface, or NaN if its top is not shown.

    The velocities above a layer and time zero move its top and base alike, so they add no error.
    `spread` is the standard deviation of each layer's log velocity.
    """
    thickness_m, timing_ns = np.diff(depths.depth_m), _timing_ns(horizons, geometry)
    relief_ns = geometry.errors.relief_periods * geometry.period_ns
    early_ns = np.hypot(horizons.time_ns - horizons.earliest_ns, timing_ns)
    late_ns = np.hypot(horizons.latest_ns - horizons.time_ns + relief_ns, timing_ns)
    metres_per_ns = LIGHT_M_NS / (2 * index[:, 1:])
    factor = np.exp(np.minimum(Z_90 * spread[:, 1:], MAX_LOG_SPREAD))
    thinner_m = np.hypot(early_ns[:, 1:], late_ns[:, :-1]) * metres_per_ns
    thicker_m = np.hypot(late_ns[:, 1:], early_ns[:, :-1]) * metres_per_ns
    low_m = thickness_m - np.hypot(thickness_m * (1 - 1 / factor), thinner_m)
    high_m = thickness_m + np.hypot(thickness_m * (factor - 1), thicker_m)
    # At a borehole, the depths are known better than the times and velocities are.
    low_m = np.maximum(low_m, depths.low_m[:, 1:] - depths.high_m[:, :-1]).clip(0)
    high_m = np.minimum(high_m, depths.high_m[:, 1:] - depths.low_m[:, :-1])
    pairs = zip(depths, (thickness_m, low_m, high_m), strict=True)
    return Intervals(*(np.c_[first[:, :1], rest] for first, rest in pairs))


def _timing_ns(horizons: Horizons, geometry: LineGeometry) -> Array:
    """Return the error of each time, either way, beyond its tracked interval."""
    is_raised = np.isfinite(horizons.surface_amplitude)[:, None] & ~horizons.picked
    least = np.where(is_raised, RAISED_TIMING_PERIODS, TIMING_PERIODS)
    return np.asarray((least + geometry.errors.doubt_periods * horizons.doubt) * geometry.period_ns)


def _piece_intervals(
    horizons: Horizons, index: Array, geometry: LineGeometry, spread_left: Array
) -> Intervals:
    """Compute `depth_intervals` for one piece of a line, combining every source of error."""
    period_ns, (echo_m, depth_m) = geometry.period_ns, true_depths_m(horizons, index, geometry)
    base_m = np.maximum.accumulate(np.nan_to_num(echo_m), 1) + 1e-9
    thickness_m = np.diff(base_m, prepend=0)
    in_ground_ns = 2 * (thickness_m * index).cumsum(1) / LIGHT_M_NS
    slant_ns = horizons.time_ns - horizons.emission_ns[:, None]
    moveout = (slant_ns / (in_ground_ns + horizons.air_ns[:, None])).clip(1, MAX_MOVEOUT_FACTOR)
    metres_per_ns = moveout * LIGHT_M_NS / (2 * index)

    layer = np.arange(index.shape[1]) * (not geometry.errors.one_velocity)
    velocity = np.sqrt(depth_variance(thickness_m, horizons.index_spread, layer)) / base_m
    velocity[np.isnan(horizons.index_spread.cumsum(1))] = np.nan
    mispick_ns = geometry.errors.doubt_periods * horizons.doubt * period_ns
    timing_ns = _timing_ns(horizons, geometry)
    relief_ns = geometry.errors.relief_periods * period_ns
    if geometry.errors.states_depth_spread:
        tracked = velocity + TRACKED_TIMING_PERIODS * period_ns / in_ground_ns
        velocity = np.fmin(horizons.depth_spread, tracked)
        # The stated width includes the timing error, which a borehole does not reduce.
        timing_ns = timing_ns * np.sqrt(np.clip(1 - spread_left**2, 0, 1))
    # A higher velocity also implies a steeper dip, so it increases the depth in two ways.
    steepness = (depth_m / base_m).clip(1, _MAX_DIP_FACTOR) ** 2
    factor = np.exp(np.minimum(velocity * spread_left * steepness, MAX_LOG_SPREAD))

    surface_m = horizons.surface_spread_ns[:, None] * metres_per_ns[:, :1]
    # If an interface above is misplaced, part of the path has the wrong velocity.
    misplaced_m = (horizons.latest_ns - horizons.earliest_ns)[:, :-1] / 2 * np.diff(metres_per_ns)
    above2 = np.pad(np.minimum(misplaced_m**2, base_m[:, 1:] ** 2), ((0, 0), (1, 0))).cumsum(1)
    either_way2 = (timing_ns * metres_per_ns) ** 2 + surface_m**2 + above2
    either_way2 += (DIP_ERROR * (depth_m - echo_m)) ** 2
    early_m = (horizons.time_ns - horizons.earliest_ns) * metres_per_ns
    late_m = (horizons.latest_ns - horizons.time_ns + relief_ns) * metres_per_ns
    low_m = depth_m - np.sqrt((depth_m * (1 - 1 / factor)) ** 2 + early_m**2 + either_way2)
    # A spread this wide means a second candidate surface, below which the same errors apply.
    ambiguous = horizons.surface_spread_ns[:, None] > period_ns
    alternate_m = (depth_m - surface_m) / factor - (relief_ns + mispick_ns) * metres_per_ns
    low_m = np.where(ambiguous, np.minimum(low_m, alternate_m), low_m)
    if geometry.errors.flat_ground:
        low_m -= (depth_m - echo_m).clip(0)
    high_m = depth_m + np.sqrt((depth_m * (factor - 1)) ** 2 + late_m**2 + either_way2)
    return Intervals(
        *(np.where(horizons.shown, a, np.nan) for a in (depth_m, low_m.clip(0), high_m))
    )
