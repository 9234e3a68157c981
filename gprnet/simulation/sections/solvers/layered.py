"""Wavenumber integration of flat layers, for lone scans and for the direct waves of any line."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from gprnet.processing.scaled_site import ScaledSite
from gprnet.simulation.ground import Ground
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import Geology, draw_geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.reflectors import draw_bedding
from gprnet.simulation.sections.response import (
    RAISED_HEIGHT,
    AntennaPair,
    LineResponse,
    draw_antennas,
    interface_rays,
    interpolate_traces,
    label_echoes,
    mirror_curve,
    time_axis,
)
from gprnet.simulation.wavenumber import impulse_response
from gprnet.support.units import LIGHT_M_NS, Array

# Spreading is infinite at time zero, so it is measured from this much earlier.
_DIRECT_NEAR_FIELD_PERIODS = 0.4
# In wavelengths.
_MIN_DIPOLE_OFFSET = 0.22
_TAPER_PER_PERIOD = 2.5
# Direct waves are solved at these trace steps, and end this many periods after their last arrival.
_DIRECT_STEP_RAISED, _DIRECT_STEP, _DIRECT_TAIL_PERIODS = 2, 8, 6


def solve_flat(site: ScaledSite, traces: int, window: float, rng: RandomDraws) -> LineResponse:
    """Solve one scan of random flat layers with all multiples, and repeat it `traces` times."""
    geology, time = draw_geology(site, 1.0, window, rng, flat=True), time_axis(window)
    antennas = draw_antennas(site, np.zeros(1), window, rng)
    # Closer than this, a thin dipole's near field is far stronger than any real antenna's.
    is_point = antennas.offset > _MIN_DIPOLE_OFFSET and rng.happens(ranges.FLAT_POINT_SOURCE_PROB)
    spreading = 1.0 if is_point else 0.5
    rays = interface_rays(geology, antennas, spreading)
    mirror = mirror_curve(geology, antennas, time, spreading)
    scan = _flat_response(_to_ground(geology, np.zeros(1, int)), antennas, is_point, time)
    stones = rng.normal(0, rng.log_uniform(*ranges.FLAT_STONE_REFLECTION), len(time)) * (time > 1)
    stones *= rng.random(len(time)) < rng.uniform(*ranges.FLAT_STONE_COUNT) / len(time)
    bedding = draw_bedding(geology, antennas, rays, time, rng)
    scan += (stones + rng.log_uniform(*ranges.FLAT_BEDDING_FACTOR) * bedding) * mirror
    repeats = np.zeros(traces, int)
    truth = label_echoes(geology, antennas, rays, geology.reflection, migrated=True).rows(repeats)
    return LineResponse(site, 0.0, antennas.offset, scan[repeats], scan[repeats, :0], mirror, truth)


def _to_ground(geology: Geology, points: Array) -> Ground:
    """Return the flat layers at the geology's indices `points`, taking a wavelength as 1 m."""
    permittivity, loss = geology.index[points] ** 2, geology.loss[points]
    thickness = geology.thickness[points]
    return Ground(geology.interfaces[points], thickness, permittivity, 0 * loss, loss / np.pi)


def _flat_response(ground: Ground, antennas: AntennaPair, is_point: bool, time: Array) -> Array:
    """Return flat ground's impulse responses, (scans, samples), for a wavelength of one metre.

    `time` is in periods. The source is a point if `is_point`, else a line.
    """
    offset, point = np.full(len(ground), antennas.offset), np.full(len(ground), is_point)
    time_ns = time.astype(float) / LIGHT_M_NS
    return impulse_response(ground, offset, antennas.height, point, 1000 * LIGHT_M_NS, time_ns)


def direct_waves(geology: Geology, antennas: AntennaPair, is_point: bool, time: Array) -> Array:
    """Return the sum of the air wave, ground wave and surface echo, (traces, early samples).

    The source is a point if `is_point`, else a line.
    """
    traces = len(antennas.x)
    # On the ground they change slowly along the line; in the air the surface's echo moves.
    stride = _DIRECT_STEP_RAISED if antennas.height.max() > RAISED_HEIGHT else _DIRECT_STEP
    knots = np.arange(0, traces + stride, stride).clip(max=traces - 1)
    ground = _to_ground(geology, geology.point_at(antennas.x[knots]))
    ground = replace(ground, interfaces=0 * ground.interfaces)
    end_time = (
        2 * antennas.height.max()
        + antennas.offset * ground.index[:, 0].max()
        + _DIRECT_TAIL_PERIODS
    )
    times = time[time < end_time]
    waves = _flat_response(ground, antennas._replace(height=antennas.height[knots]), False, times)
    if is_point:
        # A point source's exact solution has a near field that outlasts this short window.
        waves *= (np.maximum(times, 0) + _DIRECT_NEAR_FIELD_PERIODS) ** -0.5
    # A cut-off tail would pass for a level echo.
    waves *= expit(_TAPER_PER_PERIOD * (times[-1] - ranges.DIRECT_TAPER_PERIODS - times))
    return interpolate_traces(waves, np.arange(traces) / stride)
