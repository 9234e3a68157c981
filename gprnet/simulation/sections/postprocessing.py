"""The processing that an operator applied before saving a line: gain, clipping, filters, cuts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from gprnet.processing.traces import band_limit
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
        None: ranges.SHORT_WINDOW_REMOVED_PROB if short else ranges.DIRECT_WAVE_REMOVED_PROB,
        True: ranges.REMOVED_THOUGH_EXPECTED_PROB,
        False: ranges.REMOVED_AS_EXPECTED_PROB,
    }[direct_wave]
    removed = rng.happens(probability)
    return Processing(removed, removed and rng.happens(ranges.BACKGROUND_REMOVED_PROB))


def apply_processing(
    data: Array, time: Array, mirror: Array, noise: float, processing: Processing, rng: RandomDraws
) -> tuple[Array, int, Callable[[Array], Array]]:
    """Apply random filters, gain and clipping.

    Return the data, the first sample to keep, and the step that removes a background or mutes.
    The gain may undo the decay of `mirror`, a perfect reflector's amplitude at each `time`, until
    that nears the `noise` level.
    """
    clips, gained = rng.happens(ranges.CLIPPED_PROB), rng.happens(ranges.GAINED_PROB)
    if clips and rng.happens(ranges.SATURATED_PROB):
        data, clips = _clip(data, rng.log_uniform(*ranges.SATURATION_OVER_PEAK), rng), False
    remove = _draw_removal(len(data), time, processing, rng)
    data = remove(data)
    if rng.happens(ranges.FILTERED_PROB):
        corners = (rng.uniform(*ranges.LOW_CORNER_CYCLES), rng.uniform(*ranges.HIGH_CORNER_CYCLES))
        data = band_limit(data, *(corner / RESPONSE_SAMPLES_PER_PERIOD for corner in corners))
    if gained:
        ramp = np.maximum(time, 0) / time[-1]
        decay = np.log(
            mirror[0] / (mirror + rng.log_uniform(*ranges.GAIN_FLOOR_OVER_NOISE) * noise)
        ).clip(0)
        log_gain = (
            rng.uniform(*ranges.GAIN_OVER_DECAY) * decay
            if rng.happens(ranges.DECAY_GAIN_PROB)
            else ranges.EXPONENTIAL_GAIN_NEPERS * ramp
        )
        log_gain += (
            rng.uniform(*ranges.GAIN_LOG_RIPPLE)
            * rng.curve(len(time), len(time) / ranges.GAIN_STEPS)
            * (time > 0)
        )
        data = data * np.exp(log_gain).astype(np.float32)
    if rng.happens(ranges.AGC_PROB):
        width = int(rng.uniform(*ranges.AGC_PERIODS) * RESPONSE_SAMPLES_PER_PERIOD)
        level = uniform_filter1d(np.abs(data), width)
        data = data / (level + rng.log_uniform(*ranges.AGC_FLOOR) * level.max() + 1e-30)
    if clips:
        data = _clip(data, rng.log_uniform(*ranges.CLIPPING_OVER_PEAK), rng)
    if gained and rng.happens(ranges.PICTURE_PROBS[processing.removes_direct_wave]):
        data = _as_picture(data, rng)
    # Many files begin at the first break, or at the direct wave's peak.
    cut = rng.happens(
        ranges.CUT_WITHOUT_DIRECT_WAVE_PROB
        if processing.removes_direct_wave
        else ranges.CUT_START_PROB
    )
    first = int(
        np.searchsorted(
            time,
            rng.uniform(*ranges.CUT_START_PERIODS)
            if cut
            else rng.uniform(*ranges.USUAL_START_PERIODS),
        )
    )
    return data.astype(np.float32), first, remove


def _draw_removal(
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


def _clip(data: Array, fraction: float, rng: RandomDraws) -> Array:
    """Clip the data at a fraction of its peak, sometimes adding noise that hides the clipping."""
    full_scale = fraction * np.abs(data).max()
    data = data.clip(-full_scale, full_scale)
    if rng.happens(ranges.HIDDEN_CLIPPING_PROB):
        # The noise is proportional to the signal, so that it hides no faint echo.
        noise = rng.log_uniform(*ranges.NOISE_OVER_RAIL) * rng.standard_normal(data.shape)
        data = data * (1 + noise).astype(np.float32)
    return data


def _as_picture(data: Array, rng: RandomDraws) -> Array:
    """Degrade the data like a compressed image: saturated, noisy, blurred and in eight bits."""
    full_scale = rng.log_uniform(*ranges.PICTURE_FULL_SCALE) * np.abs(data).mean() * 2 + 1e-30
    levels = (data / full_scale).clip(-1, 1) * ranges.PICTURE_LEVELS
    levels += rng.normal(0, rng.log_uniform(*ranges.PICTURE_NOISE_LEVELS), data.shape)
    return np.rint(
        gaussian_filter(levels, rng.uniform(*ranges.PICTURE_BLUR_SAMPLES) / np.array([2, 1]))
    )
