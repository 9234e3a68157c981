"""The strength of interfaces along a line, their multiples and ringing, and fine bedding."""

import numpy as np
from scipy.special import expit

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import Geology, is_clear_water
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import (
    RESPONSE_SAMPLES_PER_PERIOD,
    AntennaPair,
    Rays,
    interpolate_traces,
)
from gprnet.support.units import Array

MIN_MULTIPLE_REFLECTION = 0.003
# A void's edge spans about a quarter of a standard deviation of its random curve.
_VOID_EDGE = 4


def draw_reflection(geology: Geology, rng: RandomDraws) -> Array:
    """Draw the interfaces' reflection coefficients along the line, (points, interfaces).

    They vary about the geology's with each interface's sharpness, roughness and voids.
    """
    factors = np.ones(geology.reflection.shape)
    for k, index in enumerate(geology.index[0, :-1]):
        length = rng.log_uniform(*ranges.FADING_WAVELENGTHS) / index / geology.step
        change = rng.uniform(*ranges.FADING_LOG_CHANGE) * rng.curve(len(factors), length, 2)
        factors[:, k] = np.exp(change) * (
            rng.log_uniform(*ranges.GRADUAL_INTERFACE_FACTOR)
            if rng.happens(ranges.GRADUAL_INTERFACE_PROB)
            else 1
        )
        if rng.happens(ranges.FAINT_INTERFACE_PROB):
            factors[:, k] *= rng.log_uniform(*ranges.FAINT_INTERFACE_FACTOR)
        if rng.happens(ranges.VOIDS_PROB):
            score = rng.curve(len(factors), length)
            if rng.happens(ranges.VOIDS_AT_PEAKS_PROB):
                thickness = geology.thickness[:, k]
                score = score / 3 + (thickness.mean() - thickness) / (thickness.std() + 1e-9)
            void = expit(_VOID_EDGE * (score - 1))
            factors[:, k] *= 1 + void * (rng.uniform(*ranges.VOID_FACTOR) - 1)
    limit = ranges.MAX_REFLECTION
    return np.asarray((geology.reflection * factors).clip(-limit, limit))


def draw_reverberations(
    geology: Geology, primaries: list[tuple[Rays, Array]], window: float, rng: RandomDraws
) -> list[tuple[Rays, Array]]:
    """Draw the ringing behind the primary echoes, as (rays, reflection coefficients) pairs."""
    count, echoes = len(geology.x), []
    for rays, reflection in primaries:
        if rng.happens_by_window(window, ranges.LONG_RINGING_PROBS):
            echoes += _draw_long_ringing(rays, reflection, rng)
        if not rng.happens(ranges.REVERBERATION_PROB):
            continue
        length = rng.log_uniform(*ranges.REVERBERATION_WAVELENGTHS) * rays.speed.mean()
        delay_scale, gain = (
            np.exp(ranges.REVERBERATION_LOG_CHANGE * rng.curve(count, length / geology.step))
            for _ in range(2)
        )
        delay = rng.uniform(*ranges.REVERBERATION_PERIODS) * delay_scale
        factor = rng.uniform(*ranges.REVERBERATION_FACTOR) * gain**2
        factor = rng.sign() * np.minimum(factor, ranges.MAX_REVERBERATION_FACTOR)
        for n in range(1, 1 + rng.integers(ranges.MAX_REVERBERATIONS, endpoint=True).clip(1)):
            echoes.append(
                (rays._replace(time=rays.time + n * delay), reflection * factor**n / n**0.5)
            )
    return echoes


def _draw_long_ringing(rays: Rays, reflection: Array, rng: RandomDraws) -> list[tuple[Rays, Array]]:
    """Draw a long train of repeats of an echo, which decays slowest where the echo is strongest."""
    brightness = np.abs(reflection) / (np.abs(reflection).max() + 1e-9)
    factor = rng.sign() * rng.uniform(*ranges.LONG_RING_FACTOR) * np.sqrt(brightness)
    delay = rng.uniform(*ranges.LONG_RING_PERIODS)
    return [
        (rays._replace(time=rays.time + n * delay), reflection * factor**n / (n + 1) ** 0.5)
        for n in range(1, 1 + ranges.LONG_RINGS)
    ]


def draw_multiples(
    geology: Geology,
    antennas: AntennaPair,
    primaries: list[tuple[Rays, Array]],
    time: Array,
    mirror: Array,
    rng: RandomDraws,
) -> list[tuple[Rays, Array]]:
    """Draw multiple reflections, as (rays, reflection coefficients) pairs like `primaries`.

    They bounce at the surface or inside the second layer. `mirror` is a perfect reflector's
    amplitude at each `time`.
    """
    if not primaries:
        return []
    air_time, top_index = 2 * np.interp(geology.x, antennas.x, antennas.height), geology.index[:, 0]
    surface = (top_index - 1) / (top_index + 1) * rng.uniform(*ranges.SURFACE_BOUNCE_FACTOR)
    (first, r1), paths = primaries[0], []
    for bounces in range(1, ranges.MAX_SURFACE_BOUNCES + 1):
        paths.append((first, bounces * (first.time - air_time), r1 * (r1 * surface) ** bounces))
    if len(primaries) > 1:
        second, r2 = primaries[1]
        paths.append((second, first.time - air_time, 2 * r1 * r2 * surface))
        paths.append((second, second.time - air_time, r2**2 * surface))
        paths.append((second, second.time - first.time, -(r2**2) * r1))
    echoes = []
    for rays, delay, reflection in paths:
        arrival = rays.time + delay
        if np.abs(reflection).max() > MIN_MULTIPLE_REFLECTION and arrival.min() < time[-1]:
            amplitude = np.interp(arrival, time, mirror) * (rays.mirror > 0)
            echoes.append((Rays(arrival, rays.speed, amplitude), reflection))
    return echoes


def draw_bedding(
    geology: Geology, antennas: AntennaPair, rays: list[Rays], time: Array, rng: RandomDraws
) -> Array:
    """Draw the reflectivity of layering too fine to model bed by bed, (traces, samples)."""
    traces, point = len(antennas.x), geology.point_at(antennas.x)
    section, top = np.zeros((traces, len(time)), np.float32), 2 * antennas.height + 0.5
    for number in range(geology.interfaces.max() + 1):
        base = np.full(traces, time[-1] + 1)
        if number < len(rays):
            base = np.where(geology.has_base[point, number], rays[number].time[point], base)
        start, stop = np.searchsorted(time, [top.min(), base.max()])
        is_water = is_clear_water(geology.index[:, number].mean(), rng)
        if stop > start and not is_water and rng.happens(ranges.BEDDING_PROB):
            along = antennas.x * geology.index[0, number]
            shift = rng.choice([0, 1]) * (top, base)[rng.integers(2)]
            shift = (
                shift
                + rng.normal(*ranges.BEDDING_SLOPE_NORMAL)
                * rng.happens(ranges.DIPPING_BEDDING_PROB)
                * along
            )
            shift += rng.uniform(*ranges.BEDDING_WANDER_PERIODS) * rng.curve(
                traces, rng.log_uniform(*ranges.BEDDING_WANDER_TRACES)
            )
            knot = along / rng.log_uniform(*ranges.BEDDING_WAVELENGTHS)
            shape = int(knot[-1]) + 2, stop - start
            field = rng.standard_normal(shape, np.float32)
            field = field ** rng.choice(ranges.BEDDING_POWERS)
            field *= rng.log_uniform(*ranges.BEDDING_REFLECTION) / 2 / (field.std() + 1e-9)
            field = interpolate_traces(field, knot)
            sample = (
                np.arange(shape[1])
                - np.rint(shift * RESPONSE_SAMPLES_PER_PERIOD).astype(int)[:, None]
            )
            inside = (time[start:stop] > top[:, None]) & (time[start:stop] < base[:, None])
            section[:, start:stop] += np.take_along_axis(field, sample % shape[1], 1) * inside
        top = base
    return section
