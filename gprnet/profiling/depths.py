"""From picked times and velocities to depths with 90 % intervals."""

import numpy as np

from gprnet.models.trace import Model
from gprnet.processing.grid import SAMPLES_PER_PERIOD
from gprnet.profiling.picks import Picks
from gprnet.support.units import LIGHT_M_NS, Array

_TIMING_SAMPLES = 0.1 * SAMPLES_PER_PERIOD


def depth_intervals(
    model: Model, picks: Picks, offset_m: Array, doubt: Array | float = 1.0
) -> tuple[Array, Array, Array]:
    """Depth, low and high. `doubt` is the share of each layer's interval that boreholes leave."""
    depth_m = model.depths_m(picks.times, picks.index, picks.air_time, offset_m)
    base_m = np.maximum.accumulate(np.nan_to_num(depth_m), 1)
    depth_m[~picks.shown] = np.nan
    doubt = (doubt * np.diff(base_m, prepend=0)).cumsum(1) / np.maximum(base_m, 1e-12)
    # A hole settles velocity, but every other trace still has its own error in timing.
    timing = _TIMING_SAMPLES / np.maximum(picks.times, 1) * np.sqrt(np.maximum(1 - doubt**2, 0))
    factor = np.exp(np.minimum(np.hypot(picks.log_width * doubt, timing), 3))
    metres_per_sample = model.card.survey.sample_interval_ns * LIGHT_M_NS / (2 * picks.index)
    low_m = np.maximum(depth_m + (picks.earliest - picks.times) * metres_per_sample, 0) / factor
    return depth_m, low_m, (depth_m + (picks.latest - picks.times) * metres_per_sample) * factor
