"""The positions along a solved line at which traces are recorded."""

import numpy as np

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.units import Array


def draw_positions(traces: int, oversample: int, window: float, rng: RandomDraws) -> Array:
    """Draw where each recorded trace lies on a solved line, as fractional trace indices.

    There are `traces * oversample`, in either direction, possibly with uneven pace, stops or a gap.
    """
    count = traces * oversample
    if traces > ranges.MAX_LONE_TRACES and rng.happens_by_window(window, ranges.STANDING_PROBS):
        stations = rng.integers(*ranges.STANDING_SPOTS)
        positions = rng.uniform(0, traces - 1, stations) * rng.random()
        return positions[
            np.searchsorted(np.sort(rng.uniform(0, count, stations - 1)), np.arange(count))
        ]
    pace = np.ones(count)
    if rng.happens(ranges.UNEVEN_PACE_PROB):
        pace = np.exp(
            rng.uniform(*ranges.PACE_LOG_CHANGE) * rng.curve(count, ranges.PACE_TRACES * oversample)
        )
    if rng.happens(ranges.STOP_PROB):
        pace[rng.integers(count) :][: rng.integers(*ranges.STOP_TRACES) * oversample] = 0
    if rng.happens(ranges.GAP_PROB):
        pace[rng.integers(count)] = rng.uniform(*ranges.GAP_TRACES) * oversample
    position = (pace.cumsum() - pace[0]) / oversample
    position *= min(1, (traces - 1) / max(position[-1], 1e-9))
    return position[:: rng.sign()]
