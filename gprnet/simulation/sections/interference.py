"""Echoes and faults that originate above the ground. The functions change a section in place."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import expit

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import RESPONSE_LEAD_PERIODS, RESPONSE_SAMPLES_PER_PERIOD
from gprnet.support.units import Array


def add_ringing(impulse: Array, time: Array, mirror: Array, peak: float, rng: RandomDraws) -> None:
    """Add horizontal bands from cables and housings, and ringing from metal near the antennas.

    `impulse`, (traces, samples), is changed in place. Strengths are relative to the direct waves'
    `peak`, or to `mirror`, a perfect reflector's amplitude at each `time`.
    """
    traces, elapsed = len(impulse), np.maximum(time, 0)
    amplitudes = []
    if rng.happens(ranges.RINGING_PROB):
        amplitudes.append(
            peak
            * rng.log_uniform(*ranges.RINGING_OVER_DIRECT)
            * np.exp(-elapsed / rng.log_uniform(*ranges.RINGING_DECAY_PERIODS))
        )
    if rng.happens(ranges.BANDS_PROB):
        floor = mirror[int(rng.uniform(*ranges.BANDS_REFERENCE_IN_WINDOW) * (len(time) - 1))]
        amplitudes.append(
            rng.log_uniform(*ranges.BANDS_OVER_MIRROR)
            * (mirror if rng.happens(ranges.DECAYING_BANDS_PROB) else floor)
        )
    for amplitude in amplitudes:
        bands = rng.standard_normal((2, len(time))) * amplitude / 2 * (time > 0.5)
        if rng.happens(ranges.TONE_PROB):
            tone = np.cos(2 * np.pi * rng.uniform(*ranges.TONE_CYCLES) * time)
            bands += tone * amplitude / ranges.BANDS_OVER_TONE * (time > 0.5)
        wander = rng.log_uniform(*ranges.BAND_WANDER_RADIANS) * rng.curve(
            traces, rng.log_uniform(*ranges.BAND_WANDER_TRACES)
        )
        impulse += (np.c_[np.cos(wander), np.sin(wander)] @ bands).astype(np.float32)
    for _ in range(rng.poisson(ranges.METAL_MEAN_COUNT) if traces > ranges.MAX_LONE_TRACES else 0):
        distance = np.arange(traces) - rng.uniform(0, traces)
        start = rng.uniform(*ranges.METAL_START_PERIODS) + np.abs(distance) * rng.uniform(
            *ranges.METAL_PERIODS_PER_TRACE
        )
        lean = rng.normal(*ranges.METAL_LEAN_NORMAL) * rng.happens(ranges.LEANING_METAL_PROB)
        lag = np.maximum(time - start[:, None], 0)
        footprint = np.exp(
            -(((distance[:, None] - lean * lag) / rng.log_uniform(*ranges.METAL_WIDTH_TRACES)) ** 2)
        )
        ring = np.sin(2 * np.pi * rng.uniform(*ranges.METAL_CYCLES) * lag)
        decay = np.exp(-lag / rng.log_uniform(*ranges.METAL_DECAY_PERIODS))
        impulse += rng.log_uniform(*ranges.METAL_OVER_MIRROR) * mirror * footprint * ring * decay


def add_strong_bands(
    impulse: Array, time: Array, mirror: Array, position: Array, rng: RandomDraws
) -> None:
    """Add horizontal ringing as strong as an interface's echo to `impulse`, in place.

    It changes where the antenna lifts. `mirror` is a perfect reflector's amplitude at each `time`.
    `position` is each trace's position on the solved line, so scans at one spot ring alike.
    """
    length, window = int(position.max()) + 2, time[-1]

    def draw_bands(amplitude: tuple[float, float], decay_periods: tuple[float, float]) -> Array:
        """Draw two random decaying waveforms, (2, samples), from the given ranges."""
        decay = np.exp(-time.clip(0) / rng.log_uniform(*decay_periods)) * (time > 0.5)
        return rng.standard_normal((2, len(time))) * (
            rng.log_uniform(*amplitude) / 2 * mirror * decay
        )

    if rng.happens_by_window(window, ranges.STRONG_BANDS_PROBS):
        wander = rng.curve(length, rng.log_uniform(*ranges.BAND_WANDER_TRACES), 1.5)
        wander = 2 * rng.log_uniform(*ranges.BAND_WANDER_RADIANS) * wander[position.astype(int)]
        bands = draw_bands(ranges.STRONG_BANDS_LEVEL, ranges.STRONG_DECAY_PERIODS)
        impulse += np.c_[np.cos(wander), np.sin(wander)] @ bands
    if len(position) > ranges.MAX_LONE_TRACES and rng.happens_by_window(window, ranges.LIFTS_PROBS):
        bands = draw_bands(ranges.LIFT_OVER_MIRROR, ranges.LIFT_DECAY_PERIODS)
        for _ in range(rng.integers(*ranges.LIFT_COUNT)):
            distance = (position - rng.uniform(0, length)) / rng.log_uniform(*ranges.LIFT_TRACES)
            impulse += np.outer(1 / (1 + (2 * distance) ** 8), rng.normal(size=2) @ bands)


def add_ring_down(
    impulse: Array, shallow: Array, time: Array, mirror: Array, rng: RandomDraws
) -> None:
    """Add repeats of the `shallow` echoes to `impulse`, in place.

    An antenna and the ground near it pass an echo back and forth, so the shapes of shallow objects
    recur down the whole record. `mirror` is a perfect reflector's amplitude at each `time`.
    """
    if not rng.happens(ranges.RING_DOWN_PROB):
        return
    source = shallow / mirror * expit(2 * (rng.uniform(*ranges.RING_DOWN_SOURCE_PERIODS) - time))
    source = source - rng.random() * source.mean(0)
    lag, delay = time - time[0], rng.log_uniform(*ranges.RING_DOWN_DELAY_PERIODS)
    count = np.arange(1, int(lag[-1] / delay) + 1)
    tail = np.zeros(len(time), np.float32)
    tail[np.searchsorted(lag, count * delay).clip(max=len(time) - 1)] = (
        rng.sign() ** count
        * rng.lognormal(0, ranges.RING_DOWN_LOG_CHANGE, len(count))
        * np.exp(-count * delay / rng.log_uniform(*ranges.RING_DOWN_DECAY_PERIODS))
    )
    repeats = fftconvolve(source, tail[None], axes=1)[:, : len(time)]
    size = rng.log_uniform(*ranges.RING_DOWN_LEVEL) / (np.quantile(np.abs(repeats), 0.99) + 1e-9)
    impulse += min(size, ranges.MAX_RING_DOWN_FACTOR) * repeats * mirror


def add_air_echoes(
    impulse: Array, time: Array, mirror: Array, spacing: float, rng: RandomDraws
) -> None:
    """Add echoes through the air: hyperbolas from trees and posts, straight lines from walls.

    `impulse` is changed in place. `mirror` is a perfect reflector's amplitude at each `time`.
    """
    if not (spacing and rng.happens(ranges.AIR_ECHO_PROB)):
        return
    x = np.arange(len(impulse)) * spacing
    for _ in range(rng.integers(*ranges.AIR_ECHO_COUNT)):
        crossline = rng.uniform(1, time[-1] / 2) * rng.happens(ranges.BESIDE_THE_LINE_PROB)
        inline = x - rng.uniform(*ranges.AIR_ECHO_ALONG_LINE) * x[-1]
        arrival = (
            2 * np.hypot(inline, crossline) + 1 + RESPONSE_LEAD_PERIODS
        ) * RESPONSE_SAMPLES_PER_PERIOD
        rows = np.flatnonzero(arrival < len(time) - 1)
        if not len(rows):
            continue
        earliest = arrival[rows].min()
        amplitude = rng.sign() * rng.log_uniform(*ranges.AIR_ECHO_LEVEL) * mirror[int(earliest)]
        amplitude *= (earliest / arrival[rows]) ** 2 * np.exp(
            ranges.AIR_ECHO_LOG_CHANGE * rng.curve(len(rows), ranges.AIR_ECHO_FADING_TRACES)
        )
        sample, fraction = arrival[rows].astype(int), arrival[rows] % 1
        impulse[rows, sample] += amplitude * (1 - fraction)
        impulse[rows, sample + 1] += amplitude * fraction


def add_faults(data: Array, time: Array, noise_std: float, rng: RandomDraws) -> None:
    """Add instrument faults to `data`, in place: radio bursts, hum and dead traces."""
    if len(data) > ranges.MAX_LONE_TRACES and rng.happens(ranges.BAD_TRACES_PROB):
        rows = rng.integers(0, len(data), rng.integers(*ranges.BAD_TRACE_COUNT))
        burst = (
            rng.standard_normal((len(rows), len(time)))
            * noise_std
            * rng.log_uniform(*ranges.BURST_OVER_NOISE)
        )
        data[rows] = (data[rows] + burst) * rng.happens(ranges.BURST_NOT_DEAD_PROB)
    if rng.happens(ranges.HUM_PROB):
        # A nearby transmitter's phase slips from trace to trace.
        slip = (rng.uniform(0, np.pi) + rng.curve(len(data), ranges.MAX_LONE_TRACES) / 2).cumsum()
        tone = np.cos(2 * np.pi * rng.uniform(*ranges.HUM_CYCLES) * time + slip[:, None])
        data += rng.log_uniform(*ranges.HUM_OVER_NOISE) * noise_std * tone
