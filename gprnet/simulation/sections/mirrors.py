"""Interfaces as mirrors: how bright they are along a line, and the echoes that follow theirs."""

import numpy as np
from scipy.special import expit

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.geology import Geology, is_clear_water
from gprnet.simulation.sections.response import (
    RESPONSE_SAMPLES_PER_PERIOD,
    AntennaPair,
    Rays,
    between_traces,
)
from gprnet.support.units import Array

FAINTEST_MULTIPLE = 0.003
# A void begins within a quarter of the usual change of its random curve.
_VOID_EDGE = 4


def faded_reflection(geology: Geology, chance: Chance) -> Array:
    """Real interfaces are sharp here and gradual there, and rough out of the line's plane too."""
    factors = np.ones(geology.reflection.shape)
    for k, index in enumerate(geology.index[0, :-1]):
        length = chance.log_uniform(*ranges.FADING_WAVELENGTHS) / index / geology.step
        change = chance.uniform(*ranges.FADING_LOG_CHANGE) * chance.curve(len(factors), length, 2)
        factors[:, k] = np.exp(change) * (
            chance.log_uniform(*ranges.GRADUAL_INTERFACE_FACTOR)
            if chance.happens(ranges.GRADUAL_INTERFACE_SHARE)
            else 1
        )
        if chance.happens(ranges.FAINT_INTERFACE_SHARE):
            factors[:, k] *= chance.log_uniform(*ranges.FAINT_INTERFACE_FACTOR)
        if chance.happens(ranges.VOIDS_SHARE):
            hollow = chance.curve(len(factors), length)
            if chance.happens(ranges.VOIDS_AT_PEAKS_SHARE):
                thickness = geology.thickness[:, k]
                hollow = hollow / 3 + (thickness.mean() - thickness) / (thickness.std() + 1e-9)
            void = expit(_VOID_EDGE * (hollow - 1))
            factors[:, k] *= 1 + void * (chance.uniform(*ranges.VOID_FACTOR) - 1)
    most = ranges.STRONGEST_REFLECTION
    return np.asarray((geology.reflection * factors).clip(-most, most))


def reverberations(
    geology: Geology, primaries: list[tuple[Rays, Array]], window: float, chance: Chance
) -> list[tuple[Rays, Array]]:
    """Echoes from just behind an interface, which are no interface of their own."""
    count, echoes = len(geology.x), []
    for rays, reflection in primaries:
        if chance.happens_in(window, ranges.LONG_RINGING_SHARES):
            echoes += _long_ringing(rays, reflection, chance)
        if not chance.happens(ranges.REVERBERATION_SHARE):
            continue
        length = chance.log_uniform(*ranges.REVERBERATION_WAVELENGTHS) * rays.speed.mean()
        slower, louder = (
            np.exp(ranges.REVERBERATION_LOG_CHANGE * chance.curve(count, length / geology.step))
            for _ in range(2)
        )
        delay = chance.uniform(*ranges.REVERBERATION_PERIODS) * slower
        factor = chance.uniform(*ranges.REVERBERATION_FACTOR) * louder**2
        factor = chance.sign() * np.minimum(factor, ranges.MOST_REVERBERATION_FACTOR)
        for n in range(1, 1 + chance.integers(ranges.REVERBERATIONS, endpoint=True).clip(1)):
            echoes.append(
                (rays._replace(time=rays.time + n * delay), reflection * factor**n / n**0.5)
            )
    return echoes


def _long_ringing(rays: Rays, reflection: Array, chance: Chance) -> list[tuple[Rays, Array]]:
    brightness = np.abs(reflection) / (np.abs(reflection).max() + 1e-9)
    factor = chance.sign() * chance.uniform(*ranges.LONG_RING_FACTOR) * np.sqrt(brightness)
    delay = chance.uniform(*ranges.LONG_RING_PERIODS)
    return [
        (rays._replace(time=rays.time + n * delay), reflection * factor**n / (n + 1) ** 0.5)
        for n in range(1, 1 + ranges.LONG_RINGS)
    ]


def multiples(
    geology: Geology,
    antennas: AntennaPair,
    primaries: list[tuple[Rays, Array]],
    time: Array,
    mirror: Array,
    chance: Chance,
) -> list[tuple[Rays, Array]]:
    """Bounces off the surface from below, and within the second layer."""
    if not primaries:
        return []
    air, top = 2 * np.interp(geology.x, antennas.x, antennas.height), geology.index[:, 0]
    surface = (top - 1) / (top + 1) * chance.uniform(*ranges.SURFACE_BOUNCE_FACTOR)
    (first, r1), paths = primaries[0], []
    for bounces in range(1, ranges.MOST_SURFACE_BOUNCES + 1):
        paths.append((first, bounces * (first.time - air), r1 * (r1 * surface) ** bounces))
    if len(primaries) > 1:
        second, r2 = primaries[1]
        paths.append((second, first.time - air, 2 * r1 * r2 * surface))
        paths.append((second, second.time - air, r2**2 * surface))
        paths.append((second, second.time - first.time, -(r2**2) * r1))
    bounced = []
    for rays, delay, reflection in paths:
        arrival = rays.time + delay
        if np.abs(reflection).max() > FAINTEST_MULTIPLE and arrival.min() < time[-1]:
            reached = np.interp(arrival, time, mirror) * (rays.mirror > 0)
            bounced.append((Rays(arrival, rays.speed, reached), reflection))
    return bounced


def bedding(
    geology: Geology, antennas: AntennaPair, rays: list[Rays], time: Array, chance: Chance
) -> Array:
    """Reflectivity of layering too fine to list bed by bed, (traces, samples)."""
    traces, below = len(antennas.x), geology.point_at(antennas.x)
    section, top = np.zeros((traces, len(time)), np.float32), 2 * antennas.height + 0.5
    for number in range(geology.interfaces.max() + 1):
        base = np.full(traces, time[-1] + 1)
        if number < len(rays):
            base = np.where(geology.has_base[below, number], rays[number].time[below], base)
        start, stop = np.searchsorted(time, [top.min(), base.max()])
        clear = is_clear_water(geology.index[:, number].mean(), chance)
        if stop > start and not clear and chance.happens(ranges.BEDDING_SHARE):
            along = antennas.x * geology.index[0, number]
            shift = chance.choice([0, 1]) * (top, base)[chance.integers(2)]
            shift = (
                shift
                + chance.normal(*ranges.BEDDING_SLOPE_NORMAL)
                * chance.happens(ranges.DIPPING_BEDDING_SHARE)
                * along
            )
            shift += chance.uniform(*ranges.BEDDING_WANDER_PERIODS) * chance.curve(
                traces, chance.log_uniform(*ranges.BEDDING_WANDER_TRACES)
            )
            knot = along / chance.log_uniform(*ranges.BEDDING_WAVELENGTHS)
            shape = int(knot[-1]) + 2, stop - start
            field = chance.standard_normal(shape, np.float32)
            field = field ** chance.choice(ranges.BEDDING_POWERS)
            field *= chance.log_uniform(*ranges.BEDDING) / 2 / (field.std() + 1e-9)
            field = between_traces(field, knot)
            sample = (
                np.arange(shape[1])
                - np.rint(shift * RESPONSE_SAMPLES_PER_PERIOD).astype(int)[:, None]
            )
            inside = (time[start:stop] > top[:, None]) & (time[start:stop] < base[:, None])
            section[:, start:stop] += np.take_along_axis(field, sample % shape[1], 1) * inside
        top = base
    return section
