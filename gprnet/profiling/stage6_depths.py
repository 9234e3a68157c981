"""Stage 6: from times and velocities to depths with 90 % intervals.

Where an echo lies and how fast the ground is are separate doubts, and meet only here.
"""

from typing import NamedTuple

import numpy as np

from gprnet.processing.traveltime import depths_m
from gprnet.profiling.stage5_horizons import Horizons
from gprnet.support.units import LIGHT_M_NS, Array

# No pick is better than this, in periods: the pulse's centre is not a sharp thing.
TIMING_PERIODS = 0.1
# What timing can add to a one-trace network's width, once a line has settled which echo it is.
TRACKED_TIMING_PERIODS = 0.3
# An echo comes from the nearest bump or slope, so the ground straight below may be deeper.
RELIEF_PERIODS = 0.4
# Just under the antennas, moveout makes depth this much more sensitive to time at most.
STEEPEST_MOVEOUT = 3.0


class Depths(NamedTuple):
    """Each is (traces, interfaces), with NaN where no interface is shown."""

    depth_m: Array
    low_m: Array
    high_m: Array


def all_depths_m(horizons: Horizons, index: Array, offset_m: Array | float) -> Array:
    """Also of the interfaces that are not shown, which are kept above the next that is."""
    shown_ns = np.where(horizons.shown, horizons.time_ns, np.nan)
    next_ns = np.fmin.accumulate(shown_ns[:, ::-1], 1)[:, ::-1]
    time_ns = np.minimum(horizons.time_ns, next_ns) - horizons.emission_ns[:, None]
    height_m = horizons.air_ns * LIGHT_M_NS / 2
    return depths_m(time_ns, index, offset_m + np.zeros(len(index)), height_m)


def find_depths(
    horizons: Horizons, offset_m: Array | float, period_ns: float, untied: Array | float = 1.0
) -> Depths:
    """`untied` is the share of each layer's doubt in velocity that boreholes leave."""
    index, depth_m = horizons.index, all_depths_m(horizons, horizons.index, offset_m)
    base_m = np.maximum.accumulate(np.nan_to_num(depth_m), 1) + 1e-9
    thickness_m = np.diff(base_m, prepend=0)
    in_ground_ns = 2 * (thickness_m * index).cumsum(1) / LIGHT_M_NS
    slant_ns = horizons.time_ns - horizons.emission_ns[:, None]
    moveout = (slant_ns / (in_ground_ns + horizons.air_ns[:, None])).clip(1, STEEPEST_MOVEOUT)
    metres_per_ns = moveout * LIGHT_M_NS / (2 * index)

    by_layer = np.sqrt(((thickness_m * horizons.index_spread) ** 2).cumsum(1)) / base_m
    tracked = by_layer + TRACKED_TIMING_PERIODS * period_ns / in_ground_ns
    velocity = np.where(
        np.isinf(horizons.depth_spread), by_layer, np.fmin(horizons.depth_spread, tracked)
    )
    untied = (untied * thickness_m).cumsum(1) / base_m
    # A one-trace network's width holds its timing too, of which a hole settles nothing.
    own_timing = np.where(np.isinf(horizons.depth_spread), 1, np.sqrt((1 - untied**2).clip(0)))
    timing_m = own_timing * TIMING_PERIODS * period_ns * metres_per_ns
    surface_m = horizons.surface_spread_ns[:, None] * metres_per_ns[:, :1]
    # An interface above that is misplaced gives part of the way the wrong velocity.
    misplaced_m = (horizons.latest_ns - horizons.earliest_ns)[:, :-1] / 2 * np.diff(metres_per_ns)
    above2 = np.pad(np.minimum(misplaced_m**2, base_m[:, 1:] ** 2), ((0, 0), (1, 0))).cumsum(1)
    either_way2 = timing_m**2 + surface_m**2 + above2
    factor = np.exp(np.minimum(velocity * untied, 3))
    early_m = (horizons.time_ns - horizons.earliest_ns) * metres_per_ns
    relief_ns = RELIEF_PERIODS * period_ns * np.isinf(horizons.depth_spread)
    late_m = (horizons.latest_ns - horizons.time_ns + relief_ns) * metres_per_ns
    low_m = depth_m - np.sqrt((depth_m * (1 - 1 / factor)) ** 2 + early_m**2 + either_way2)
    high_m = depth_m + np.sqrt((depth_m * (factor - 1)) ** 2 + late_m**2 + either_way2)
    return Depths(*(np.where(horizons.shown, a, np.nan) for a in (depth_m, low_m.clip(0), high_m)))
