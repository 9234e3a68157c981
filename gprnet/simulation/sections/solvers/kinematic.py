"""Lines by summing diffractions (Kirchhoff): a thousand times cheaper than the FDTD.

It gives dip, focusing, bow ties and the main multiples, but no refraction and no shadows.
"""

import numpy as np
from scipy import fft

from gprnet.processing.scaled_site import ScaledSite
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.geology import draw_geology
from gprnet.simulation.sections.mirrors import bedding, faded_reflection, multiples, reverberations
from gprnet.simulation.sections.response import (
    RESPONSE_LEAD_PERIODS,
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    Rays,
    draw_antennas,
    interface_rays,
    label,
    mirror_curve,
    time_axis,
    trace_rays,
)
from gprnet.simulation.sections.scatterers import draw_scatterers
from gprnet.simulation.sections.solvers.layered import direct_waves
from gprnet.simulation.sections.steel import draw_steel
from gprnet.support.compiled import kernel
from gprnet.support.units import Array

# Arrivals are placed on a finer axis first, so that interpolation does not dull the pulse.
_FINE = 2
# Beyond 72 degrees from the vertical, no antenna sees much.
_WIDEST_TANGENT, _WIDEST_SINE = 3.0, 0.95
# Spreading laws have no limit at time zero, so they begin a little before it.
_NEAR_FIELD_PERIODS = 0.3


@kernel(fastmath=True)
def _diffract(points: Array, spacing: float, beam: int, bend: float, out: Array) -> None:
    """Add each point's hyperbola, or with a `bend` of -1 its smile.

    `points` is (x, apex time, speed or amplitude; points).
    """
    rate = _FINE * RESPONSE_SAMPLES_PER_PERIOD
    end = (out.shape[1] - 2) / rate - RESPONSE_LEAD_PERIODS
    for point in range(points.shape[1]):
        x, time, speed, amplitude = points[:, point]
        if time >= end or amplitude == 0:
            continue
        apex2 = time**2
        reach = min(np.sqrt(max(end**2 - apex2, 0)), _WIDEST_TANGENT * time + 1) * speed / 2
        if bend < 0:
            reach = _WIDEST_SINE * time * speed / 2
        first = max(int(np.ceil((x - reach) / spacing)), 0)
        for trace in range(first, min(int(np.floor((x + reach) / spacing)) + 1, len(out))):
            slant2 = apex2 + bend * (2 * (trace * spacing - x) / speed) ** 2
            cosine2, weight = min(apex2, slant2) / max(apex2, slant2), amplitude
            for _ in range(beam):
                weight *= cosine2
            place = (min(np.sqrt(slant2), end) + RESPONSE_LEAD_PERIODS) * rate
            sample = int(place)
            out[trace, sample] += weight * (sample + 1 - place)
            out[trace, sample + 1] += weight * (place - sample)


def solve_kinematic(
    site: ScaledSite,
    traces: int,
    spacing: float,
    window: float,
    chance: Chance,
    rival: bool = False,
) -> LineResponse:
    """A random line of the site, as recorded or as migrated.

    `spacing` is in wavelengths in air, and `window` in periods. With `rival`, ground of one
    interface gets a fainter, unlisted one above it.
    """
    x, time = np.arange(traces) * spacing, time_axis(window)
    geology = draw_geology(site, x[-1], window, chance)
    antennas = draw_antennas(site, x, window, chance)
    is_point = chance.happens(ranges.POINT_SOURCE_SHARE)
    migrated = chance.happens(ranges.MIGRATED_SHARE)
    spreading = 1.0 if is_point else 0.5
    rays = interface_rays(geology, antennas, spreading)
    mirror = mirror_curve(geology, antennas, time, spreading)
    clean = chance.happens(ranges.CLEAN_GROUND_SHARE)
    reflection = geology.reflection if clean else faded_reflection(geology, chance)
    mirrors = [(own, reflection[:, k]) for k, own in enumerate(rays) if own.mirror.any()]
    following = [] if clean else reverberations(geology, mirrors, window, chance)
    mirrors += multiples(geology, antennas, mirrors, time, mirror, chance) + following
    rival = rival and bool((geology.interfaces == 1).all())
    rivalled = _as_bright_higher_up(rays[0], reflection[:, 0], time, mirror) if rival else 0.0
    scatterers = draw_scatterers(geology, window, chance, rivalled)
    clutter = trace_rays(geology, antennas, scatterers.x, scatterers.depth, spreading)

    size = fft.next_fast_len(len(time) + 2 * RESPONSE_SAMPLES_PER_PERIOD, real=True)
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD)
    beam = int(chance.choice(ranges.BEAM_POWERS))

    def spectrum(at: Array, to: Rays, strength: Array, shrink: float = 1.0) -> Array:
        """`shrink` narrows the hyperbolas, as migration does. Below zero, it turns them over."""
        speed = to.speed * abs(shrink)
        # By stationary phase, a row of points then adds up to a mirror.
        amplitude = (
            strength * to.mirror * np.sqrt(2 / (np.pi * (to.time + _NEAR_FIELD_PERIODS))) / speed
        )
        points = np.array([at, np.hypot(to.time, antennas.offset / to.speed), speed, amplitude])
        out = np.zeros((traces, _FINE * len(time)), np.float32)
        _diffract(points, spacing, beam, np.sign(shrink), out)
        half_derivative = np.sqrt(2j * np.pi * cycles).astype(np.complex64)
        return fft.rfft(out, _FINE * size)[:, : len(cycles)] * half_derivative

    shrink = chance.log_uniform(*ranges.MIGRATED_HYPERBOLA_WIDTH) if migrated else 1.0
    shrink *= -1 if migrated and chance.happens(ranges.OVERMIGRATED_SHARE) else 1
    boost = chance.uniform(*ranges.LOUD_CLUTTER) if chance.happens(ranges.LOUD_CLUTTER_SHARE) else 1
    total = spectrum(
        scatterers.x, clutter, boost * scatterers.strength * ~scatterers.lasting, shrink
    )
    total += fft.rfft(bedding(geology, antennas, rays, time, chance) * mirror, size)
    total *= _small_body_response(cycles, chance) * (not clean)
    if migrated and chance.happens(ranges.SMEARED_SPIKES_SHARE):
        count = round(chance.log_uniform(*ranges.SMEARED_SPIKE_COUNT))
        at, depth = chance.random((2, count)) * [[x[-1]], [window / 2 / site.usual_index]]
        strength = chance.normal(0, chance.log_uniform(*ranges.SMEARED_SPIKE_STRENGTH), count)
        spikes = trace_rays(geology, antennas, at, depth, spreading)
        total += spectrum(at, spikes, strength / site.usual_index, -1.0)
    if scatterers.lasting.any():
        total += spectrum(scatterers.x, clutter, scatterers.strength * scatterers.lasting, shrink)
    at, depth, strength = np.hstack(draw_steel(geology, window, chance))
    if len(at):
        turn = np.complex64(np.exp(1j * chance.uniform(0, np.pi / 2)))
        steel = trace_rays(geology, antennas, at, depth, spreading)
        total += turn * spectrum(at, steel, strength, shrink)
    painted = np.zeros((traces, len(time)), np.float32)
    if migrated:
        _paint(painted, mirrors, geology.point_at(x), antennas.offset)
    elif mirrors:
        joined = Rays(*np.concatenate([own for own, _ in mirrors], 1))
        strength = np.concatenate([own for _, own in mirrors]) * geology.step
        total += spectrum(np.tile(geology.x, len(mirrors)), joined, strength)
    echoes = fft.irfft(total, size)[:, : len(time)] + painted
    direct = direct_waves(geology, antennas, is_point, time)
    truth = label(geology, antennas, rays, reflection, migrated)
    return LineResponse(site, spacing, antennas.offset, echoes, direct, mirror, truth, migrated)


def _as_bright_higher_up(rays: Rays, reflection: Array, time: Array, mirror: Array) -> float:
    """The reflection that echoes as loudly from a rival's depth. It is 0 beyond the record."""
    higher = np.interp(np.mean(ranges.RIVAL_OVER_THICKNESS) * rays.time, time, mirror)
    return float(np.median(np.abs(reflection) * rays.mirror / higher * (rays.time < time[-1])))


def _small_body_response(cycles: Array, chance: Chance) -> Array:
    """How stones and thin beds colour and turn the pulse; about one in size at its centre."""
    corner = chance.log_uniform(*ranges.RAYLEIGH_CORNER)
    rising = cycles * np.hypot(1, corner) / np.hypot(cycles, corner)
    response = rising ** chance.uniform(*ranges.RAYLEIGH_POWER) * np.exp(
        1j * chance.uniform(0, np.pi)
    )
    if chance.happens(ranges.RESONANCE_SHARE):
        delay = chance.uniform(*ranges.RESONANCE_DELAY)
        response *= 1 + chance.uniform(*ranges.RESONANCE_STRENGTH) * np.exp(
            -2j * np.pi * delay * cycles
        )
    return response.astype(np.complex64)


def _paint(section: Array, mirrors: list[tuple[Rays, Array]], below: Array, offset: float) -> None:
    """Add each mirror's echo straight under each trace."""
    for rays, reflection in mirrors:
        arrival = np.hypot(rays.time, offset / rays.speed)[below]
        place = (arrival + RESPONSE_LEAD_PERIODS) * RESPONSE_SAMPLES_PER_PERIOD
        rows = np.flatnonzero(place < section.shape[1] - 1)
        sample, size = place[rows].astype(int), (reflection * rays.mirror)[below[rows]]
        section[rows, sample] += size * (1 - place[rows] % 1)
        section[rows, sample + 1] += size * (place[rows] % 1)
