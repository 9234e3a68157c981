"""A kinematic solver that sums diffractions (Kirchhoff), a thousand times cheaper than FDTD.

It models dip, focusing, bow ties and the main multiples, but no refraction and no shadows.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from gprnet.processing.scaled_site import ScaledSite
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import draw_geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.reflectors import (
    draw_bedding,
    draw_multiples,
    draw_reflection,
    draw_reverberations,
)
from gprnet.simulation.sections.response import (
    RESPONSE_LEAD_PERIODS,
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    Rays,
    draw_antennas,
    interface_rays,
    label_beds,
    label_echoes,
    mirror_curve,
    time_axis,
    trace_rays,
)
from gprnet.simulation.sections.scatterers import draw_scatterers
from gprnet.simulation.sections.solvers.layered import direct_waves
from gprnet.simulation.sections.steel import draw_steel
from gprnet.support.compiled import kernel
from gprnet.support.events import Event
from gprnet.support.units import Array

# Arrivals are placed on a finer axis first, so that interpolation does not smooth the pulse.
_UPSAMPLE = 2
# An antenna receives little from beyond 72 degrees off the vertical.
_MAX_TANGENT, _MAX_SINE = 3.0, 0.95
# Spreading is infinite at time zero, so it is measured from this much earlier.
_NEAR_FIELD_PERIODS = 0.3


@kernel(fastmath=True)
def _diffract(points: Array, spacing: float, beam: int, curvature: float, out: Array) -> None:
    """Add each point's diffraction hyperbola to the section `out`, (traces, samples).

    `points` is (4, points): x, apex time, speed and amplitude. `beam` is the power of the squared
    cosine in the antenna's beam pattern. `curvature` is 1, or -1 for a migration smile.
    """
    rate = _UPSAMPLE * RESPONSE_SAMPLES_PER_PERIOD
    end = (out.shape[1] - 2) / rate - RESPONSE_LEAD_PERIODS
    for point in range(points.shape[1]):
        x, time, speed, amplitude = points[:, point]
        if time >= end or amplitude == 0:
            continue
        apex2 = time**2
        aperture = min(np.sqrt(max(end**2 - apex2, 0)), _MAX_TANGENT * time + 1) * speed / 2
        if curvature < 0:
            aperture = _MAX_SINE * time * speed / 2
        first = max(int(np.ceil((x - aperture) / spacing)), 0)
        for trace in range(first, min(int(np.floor((x + aperture) / spacing)) + 1, len(out))):
            slant2 = apex2 + curvature * (2 * (trace * spacing - x) / speed) ** 2
            cosine2, weight = min(apex2, slant2) / max(apex2, slant2), amplitude
            for _ in range(beam):
                weight *= cosine2
            arrival = (min(np.sqrt(slant2), end) + RESPONSE_LEAD_PERIODS) * rate
            sample = int(arrival)
            out[trace, sample] += weight * (sample + 1 - arrival)
            out[trace, sample + 1] += weight * (arrival - sample)


def solve_kinematic(
    site: ScaledSite,
    traces: int,
    spacing: float,
    window: float,
    rng: RandomDraws,
    rival: bool = False,
    stratified: bool = False,
    labelled: bool = False,
    street: bool = False,
) -> LineResponse:
    """Simulate a line over random ground of the site by summing diffractions; some are migrated.

    `spacing` is in wavelengths in air, and `window` in periods. With `rival`, ground with one
    interface gets a fainter, unlisted one above it. `stratified` ground has many unlisted ones. A
    `labelled` response is the same, but also has its `parts` and its `unlisted` reflectors. A
    `street` has many pipes.
    """
    x, time = np.arange(traces) * spacing, time_axis(window)
    geology = draw_geology(site, x[-1], window, rng)
    antennas = draw_antennas(site, x, window, rng)
    is_point = rng.happens(ranges.POINT_SOURCE_PROB)
    migrated = rng.happens(ranges.MIGRATED_PROB)
    spreading = 1.0 if is_point else 0.5
    rays = interface_rays(geology, antennas, spreading)
    mirror = mirror_curve(geology, antennas, time, spreading)
    clean = rng.happens(ranges.CLEAN_GROUND_PROB)
    reflection = geology.reflection if clean else draw_reflection(geology, rng)
    primaries = [(ray, reflection[:, k]) for k, ray in enumerate(rays) if ray.mirror.any()]
    events = {
        Event.REFLECTOR: primaries,
        Event.RINGING: [] if clean else draw_reverberations(geology, primaries, window, rng),
        Event.MULTIPLE: draw_multiples(geology, antennas, primaries, time, mirror, rng),
    }
    rival = rival and bool((geology.interfaces == 1).all())
    rival_contrast = _rival_contrast(rays[0], reflection[:, 0], time, mirror) if rival else 0.0
    scatterers = draw_scatterers(geology, window, rng, rival_contrast, stratified)
    clutter = trace_rays(geology, antennas, scatterers.x, scatterers.depth, spreading)

    size = fft.next_fast_len(len(time) + 2 * RESPONSE_SAMPLES_PER_PERIOD, real=True)
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD)
    beam = int(rng.choice(ranges.BEAM_POWERS))

    def diffract(x0: Array, ray: Rays, strength: Array, shrink: float = 1.0) -> Array:
        """Return the spectra of points' hyperbolas. `shrink` narrows or, below 0, flips them."""
        speed = ray.speed * abs(shrink)
        # By stationary phase, a row of points then adds up to a specular reflection.
        amplitude = (
            strength * ray.mirror * np.sqrt(2 / (np.pi * (ray.time + _NEAR_FIELD_PERIODS))) / speed
        )
        points = np.array([x0, np.hypot(ray.time, antennas.offset / ray.speed), speed, amplitude])
        out = np.zeros((traces, _UPSAMPLE * len(time)), np.float32)
        _diffract(points, spacing, beam, np.sign(shrink), out)
        half_derivative = np.sqrt(2j * np.pi * cycles).astype(np.complex64)
        return fft.rfft(out, _UPSAMPLE * size)[:, : len(cycles)] * half_derivative

    shrink = rng.log_uniform(*ranges.MIGRATED_HYPERBOLA_WIDTH) if migrated else 1.0
    shrink *= -1 if migrated and rng.happens(ranges.OVERMIGRATED_PROB) else 1
    boost = rng.uniform(*ranges.CLUTTER_GAIN) if rng.happens(ranges.CLUTTER_GAIN_PROB) else 1
    spectra: dict[Event, Any] = defaultdict(int)

    def add(kind: Event, spectrum: Array) -> None:
        """Add a spectrum to the echoes of its kind, or to all the echoes if none are labelled."""
        kind = kind if labelled else Event.UNLABELLED
        spectra[kind] = spectra[kind] + spectrum

    bedding = fft.rfft(draw_bedding(geology, antennas, rays, time, rng) * mirror, size)
    small_body = _small_body_response(cycles, rng) * (not clean)
    add(Event.UNLABELLED, bedding * small_body)
    strength = np.where(scatterers.is_step, 1, boost * (not clean)) * scatterers.strength
    in_bed = (scatterers.bed >= 0) & labelled
    for kind, chosen in ((Event.DIFFRACTION, ~in_bed), (Event.REFLECTOR, in_bed)):
        if (small := chosen & ~scatterers.is_step).any():
            add(kind, diffract(scatterers.x, clutter, strength * small, shrink) * small_body)
    if migrated and rng.happens(ranges.SMEARED_SPIKES_PROB):
        count = round(rng.log_uniform(*ranges.SMEARED_SPIKE_COUNT))
        x0, depth = rng.random((2, count)) * [[x[-1]], [window / 2 / site.mean_index]]
        size_of_spikes = rng.normal(0, rng.log_uniform(*ranges.SMEARED_SPIKE_STRENGTH), count)
        spikes = trace_rays(geology, antennas, x0, depth, spreading)
        add(Event.DIFFRACTION, diffract(x0, spikes, size_of_spikes / site.mean_index, -1.0))
    if scatterers.is_step.any():
        add(Event.REFLECTOR, diffract(scatterers.x, clutter, strength * scatterers.is_step, shrink))
    bodies = draw_steel(geology, window, rng, street)
    if steel := {kind: points for kind, points in bodies.items() if points.size}:
        phase_shift = np.complex64(np.exp(1j * rng.uniform(0, np.pi / 2)))
        for kind, (x0, depth, metal) in steel.items():
            steel_rays = trace_rays(geology, antennas, x0, depth, spreading)
            add(kind, phase_shift * diffract(x0, steel_rays, metal, shrink))
    merged = {Event.UNLABELLED: [event for group in events.values() for event in group]}
    for kind, group in (events if labelled else merged).items():
        if migrated:
            vertical = np.zeros((traces, len(time)), np.float32)
            _add_spikes(vertical, group, geology.point_at(x), antennas.offset)
            add(kind, fft.rfft(vertical, size))
        elif group:
            all_rays = Rays(*np.concatenate([ray for ray, _ in group], 1))
            per_point = np.concatenate([values for _, values in group]) * geology.step
            add(kind, diffract(np.tile(geology.x, len(group)), all_rays, per_point))
    shape = traces, len(time)
    parts = {
        k: np.broadcast_to(fft.irfft(s, size)[..., : len(time)], shape) for k, s in spectra.items()
    }
    direct = direct_waves(geology, antennas, is_point, time)
    truth = label_echoes(geology, antennas, rays, reflection, migrated)
    echoes = np.sum([*parts.values()], 0)
    response = LineResponse(site, spacing, antennas.offset, echoes, direct, mirror, truth, migrated)
    if not labelled:
        return response
    # Migration narrows the beds' hyperbolas, and so moves their echoes towards the vertical.
    bed_rays = Rays(*np.array(clutter._replace(speed=abs(shrink) * clutter.speed))[:, in_bed])
    coefficient, bed = strength[in_bed] / geology.step, scatterers.bed[in_bed]
    unlisted = label_beds(antennas, scatterers.x[in_bed], bed_rays, coefficient, bed)
    return replace(response, parts=parts, unlisted=unlisted)


def _rival_contrast(rays: Rays, reflection: Array, time: Array, mirror: Array) -> float:
    """Return the reflection coefficient at which a shallower interface would echo as strongly.

    `rays` and `reflection` describe the true interface, and `mirror` is a perfect reflector's
    amplitude at each `time`. The result is 0 if most of the true interface lies past the record.
    """
    at_rival = np.interp(np.mean(ranges.RIVAL_OVER_THICKNESS) * rays.time, time, mirror)
    return float(np.median(np.abs(reflection) * rays.mirror / at_rival * (rays.time < time[-1])))


def _small_body_response(cycles: Array, rng: RandomDraws) -> Array:
    """Draw the frequency response of stones and thin beds, about one at the centre frequency.

    `cycles` are the frequencies, relative to the centre frequency.
    """
    corner = rng.log_uniform(*ranges.RAYLEIGH_CORNER)
    high_pass = cycles * np.hypot(1, corner) / np.hypot(cycles, corner)
    response = high_pass ** rng.uniform(*ranges.RAYLEIGH_POWER) * np.exp(1j * rng.uniform(0, np.pi))
    if rng.happens(ranges.RESONANCE_PROB):
        delay = rng.uniform(*ranges.RESONANCE_DELAY)
        response *= 1 + rng.uniform(*ranges.RESONANCE_STRENGTH) * np.exp(
            -2j * np.pi * delay * cycles
        )
    return response.astype(np.complex64)


def _add_spikes(
    section: Array, events: list[tuple[Rays, Array]], trace_points: Array, offset: float
) -> None:
    """Add each reflector's echo to `section` as one spike per trace, as on a migrated line.

    `events` are (rays, reflection coefficients) pairs, `trace_points` indexes the ground point
    under each trace, and `offset` is the antenna offset.
    """
    for rays, reflection in events:
        arrival = np.hypot(rays.time, offset / rays.speed)[trace_points]
        position = (arrival + RESPONSE_LEAD_PERIODS) * RESPONSE_SAMPLES_PER_PERIOD
        rows = np.flatnonzero(position < section.shape[1] - 1)
        sample, amplitude = (
            position[rows].astype(int),
            (reflection * rays.mirror)[trace_points[rows]],
        )
        section[rows, sample] += amplitude * (1 - position[rows] % 1)
        section[rows, sample + 1] += amplitude * (position[rows] % 1)
