"""The processing that an operator applied before saving a line, beyond gain and filters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from gprnet.simulation import instrument_ranges
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import RESPONSE_SAMPLES_PER_PERIOD
from gprnet.support.units import Array


class Processing(NamedTuple):
    removes_direct_wave: bool
    removes_background: bool


def draw_processing(direct_wave: bool | None, window: float, rng: RandomDraws) -> Processing:
    """Decide at random whether an operator removed a line's direct wave and background.

    `direct_wave` is whether the user's lines have one, or None if that is unknown.
    """
    short = window < ranges.SHORT_WINDOW_PERIODS
    probability = {
        None: ranges.SHORT_WINDOW_REMOVED_PROB
        if short
        else instrument_ranges.DIRECT_WAVE_REMOVED_PROB,
        True: ranges.REMOVED_THOUGH_EXPECTED_PROB,
        False: ranges.REMOVED_AS_EXPECTED_PROB,
    }[direct_wave]
    removed = rng.happens(probability)
    return Processing(removed, removed and rng.happens(ranges.BACKGROUND_REMOVED_PROB))


def draw_start(time: Array, processing: Processing, rng: RandomDraws) -> int:
    """Draw the first sample that the saved line keeps."""
    probability = instrument_ranges.CUT_START_PROB
    cut = rng.happens(
        ranges.CUT_WITHOUT_DIRECT_WAVE_PROB if processing.removes_direct_wave else probability
    )
    start = instrument_ranges.CUT_START_PERIODS if cut else ranges.USUAL_START_PERIODS
    return int(np.searchsorted(time, rng.uniform(*start)))


def draw_removal(
    traces: int, time: Array, processing: Processing, rng: RandomDraws
) -> Callable[[Array], Array]:
    """Draw the step with which an operator removes the background or the direct waves, if any."""
    if processing.removes_background and traces > ranges.MAX_LONE_TRACES:
        width = int(traces * rng.uniform(*ranges.BACKGROUND_WINDOW_OVER_LINE))
        if width < traces:
            return lambda data: data - uniform_filter1d(data, width, 0)
        return lambda data: data - data.mean(0)
    if processing.removes_direct_wave:
        kept = (time - rng.uniform(*ranges.MUTE_PERIODS)).clip(0, 1)
        return lambda data: data * kept
    return lambda data: data


def as_picture(data: Array, rng: RandomDraws) -> Array:
    """Degrade the data like a compressed image: gained, saturated, noisy, blurred and in 8 bits."""
    periods = rng.uniform(*ranges.PICTURE_GAIN_PERIODS)
    level = gaussian_filter(
        np.log(np.abs(data).mean(0) + 1e-9), periods * RESPONSE_SAMPLES_PER_PERIOD
    )
    data = data / np.exp(level)
    full_scale = rng.log_uniform(*ranges.PICTURE_FULL_SCALE) * np.abs(data).mean() * 2 + 1e-30
    levels = (data / full_scale).clip(-1, 1) * ranges.PICTURE_LEVELS
    levels += rng.normal(0, rng.log_uniform(*ranges.PICTURE_NOISE_LEVELS), data.shape)
    return np.rint(
        gaussian_filter(levels, rng.uniform(*ranges.PICTURE_BLUR_SAMPLES) / np.array([2, 1]))
    )
