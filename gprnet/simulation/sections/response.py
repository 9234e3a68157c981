"""A solver's result for a line, and the ray tracing that labels its interfaces."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gprnet.processing.scaled_site import ScaledSite
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.events import Reflectors
from gprnet.simulation.sections.geology import Geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.compiled import kernel
from gprnet.support.events import Event
from gprnet.support.units import Array

RESPONSE_SAMPLES_PER_PERIOD = 6
RESPONSE_LEAD_PERIODS = 3
# Above this antenna height, the surface's echo replaces the ground wave.
RAISED_HEIGHT = 0.3
# Cosine of the widest angle from which an interface's first echo is still strong enough to pick.
MIN_PICK_COSINE = 0.62
# In periods. It keeps the spreading finite for a path of zero length.
_MIN_TRAVEL_TIME = 1e-3
# An echo that is attenuated by more is negligible.
_MAX_NEPERS = 20
# The mirror's echo is computed at this many depths, and first arrivals from about this many points.
_MIRROR_DEPTHS, _RAY_POINTS = 96, 400
# A bed with fewer points is under a wavelength long, and echoes like a stone.
_MIN_BED_POINTS = 5


class AntennaPair(NamedTuple):
    """The antennas' midpoints `x` and `height`, both (traces,), and the antenna offset."""

    x: Array
    height: Array
    offset: float


class SectionTruth(NamedTuple):
    """A line's true labels: (traces,) or (traces, interfaces), NaN for a missing interface.

    `time` is the first arrival after emission, `strength` is that echo's expected amplitude, and
    `refractive_index` is that of the layer above the interface.
    """

    pattern: Array
    height: Array
    time: Array
    strength: Array
    refractive_index: Array
    depth: Array

    def rows(self, traces: Array | slice) -> "SectionTruth":
        """Return the labels of the selected traces."""
        return SectionTruth(*(part[traces] for part in self))


@dataclass(frozen=True)
class LineResponse:
    """A line's impulse responses on `time_axis`, (traces, samples), to convolve with any pulse.

    `direct` holds the direct waves if the solver can separate them from the `echoes`. `mirror` is
    the amplitude that a perfect reflector would give at each time. A solver that was asked for
    labels may give `parts`, the echoes by kind, and the reflectors that the site leaves `unlisted`.
    """

    site: ScaledSite
    spacing: float
    offset: float
    echoes: Array
    direct: Array
    mirror: Array
    truth: SectionTruth
    migrated: bool = False
    parts: Mapping[Event, Array] | None = None
    unlisted: Reflectors | None = None

    @property
    def window(self) -> float:
        """The record's length after emission, in periods."""
        return len(self.mirror) / RESPONSE_SAMPLES_PER_PERIOD - RESPONSE_LEAD_PERIODS

    @property
    def time(self) -> Array:
        """The time of each sample, in periods after emission."""
        return time_axis(self.window)


class Rays(NamedTuple):
    """Rays to points in the ground: vertical two-way time, RMS speed, and a mirror's amplitude."""

    time: Array
    speed: Array
    mirror: Array


def time_axis(window: float) -> Array:
    """Return the time of each sample of a response, in periods after emission."""
    count = round((RESPONSE_LEAD_PERIODS + window) * RESPONSE_SAMPLES_PER_PERIOD)
    return np.arange(count, dtype=np.float32) / RESPONSE_SAMPLES_PER_PERIOD - RESPONSE_LEAD_PERIODS


def interpolate_traces(traces: Array, index: Array) -> Array:
    """Interpolate linearly between traces at the fractional trace indices in `index`."""
    left = index.astype(int)
    weight, right = ((index % 1).astype(np.float32)[:, None], np.minimum(left + 1, len(traces) - 1))
    return traces[left] * (1 - weight) + traces[right] * weight if weight.any() else traces[left]


def draw_antennas(site: ScaledSite, x: Array, window: float, rng: RandomDraws) -> AntennaPair:
    """Draw the antenna offset, and the antennas' height at each position `x`."""
    if site.height:
        height = rng.uniform(*site.height)
    else:
        probabilities, max_heights = zip(*ranges.UNSTATED_HEIGHTS, strict=True)
        height = rng.uniform(
            0, min(rng.choice(max_heights, p=probabilities), window * ranges.MAX_HEIGHT_OVER_WINDOW)
        )
    bounce = rng.log_uniform(*ranges.HEIGHT_LOG_CHANGE) * rng.curve(
        len(x), rng.log_uniform(*ranges.HEIGHT_CHANGE_TRACES)
    )
    return AntennaPair(x, height * np.exp(bounce), rng.log_uniform(*ranges.OFFSET))


def trace_rays(
    geology: Geology, antennas: AntennaPair, x: Array, depth: Array, spreading: float = 0.5
) -> Rays:
    """Return the two-way time, RMS speed and amplitude of vertical rays to points (`x`, `depth`).

    `spreading` is the exponent of geometric spreading: 0.5 for a line source and 1 for a point.
    """
    point, air_time = geology.point_at(x), 2 * np.interp(x, antennas.x, antennas.height)
    index = geology.index[point]
    delays = 2 * geology.overburden(point, depth) * index
    time = air_time + delays.sum(1) + _MIN_TRAVEL_TIME
    path = air_time + (delays / index**2).sum(1) + _MIN_TRAVEL_TIME / index[:, 0] ** 2
    lost = (delays[:, 1:] > 0) * geology.reflection[point] ** 2
    n = index[:, 0]
    mirror = 4 * n / (1 + n) ** 2 * (path + 1 / n**2) ** -spreading * (1 - lost).prod(1)
    nepers = np.minimum((delays * geology.loss[point]).sum(1), _MAX_NEPERS)
    return Rays(time, np.sqrt(path / time), mirror * np.exp(-nepers))


def mirror_curve(geology: Geology, antennas: AntennaPair, time: Array, spreading: float) -> Array:
    """Return the echo amplitude of a perfect reflector at each time, in the middle of the line.

    `spreading` is the exponent of geometric spreading: 0.5 for a line source and 1 for a point.
    """
    depth = time[-1] / 2 * np.linspace(0, 1, _MIRROR_DEPTHS) ** 2
    rays = trace_rays(geology, antennas, np.full(len(depth), antennas.x.mean()), depth, spreading)
    return np.exp(np.interp(time, rays.time, np.log(rays.mirror))).astype(np.float32)


def interface_rays(geology: Geology, antennas: AntennaPair, spreading: float) -> list[Rays]:
    """Return the vertical rays to each interface, with zero amplitude where it is missing.

    `spreading` is the exponent of geometric spreading: 0.5 for a line source and 1 for a point.
    """
    rays = []
    for depth, exists in zip(geology.thickness.cumsum(1).T, geology.has_base.T, strict=False):
        # The ray ends just above the interface, to leave out that interface's transmission loss.
        time, speed, mirror = trace_rays(geology, antennas, geology.x, depth - 1e-9, spreading)
        rays.append(Rays(time, speed, mirror * exists))
    return rays


def label_echoes(
    geology: Geology, antennas: AntennaPair, rays: list[Rays], reflection: Array, migrated: bool
) -> SectionTruth:
    """Return the true time, strength and depth of each interface at each trace.

    The time is that of the first arrival, or of the vertical ray if the line is `migrated`.
    `reflection` holds the reflection coefficients, (points, interfaces).
    """
    point = geology.point_at(antennas.x)
    time = np.full((len(point), len(rays)), np.nan)
    strength, exists = np.zeros(time.shape), geology.has_base[point]
    subset = slice(None, None, len(geology.x) // _RAY_POINTS + 1)
    distance = (antennas.x[:, None] - geology.x[subset]).astype(np.float32)
    same_pattern = geology.pattern[point, None] == geology.pattern[subset]
    for k in np.flatnonzero(exists.any(0)):
        vertical, speed, mirror = rays[k]
        offset_time = np.hypot(vertical, antennas.offset / speed)
        time[:, k] = offset_time[point]
        if not migrated:
            apex, slowness = (part[subset].astype(np.float32) for part in (offset_time, 2 / speed))
            slant2 = apex**2 + (distance * slowness) ** 2
            slant2[~same_pattern | (apex**2 < MIN_PICK_COSINE**2 * slant2)] = np.inf
            time[:, k] = np.minimum(time[:, k], np.sqrt(slant2.min(1)))
        strength[:, k] = np.abs(reflection[point, k]) * mirror[point]
    parts = time, strength, geology.index[point, :-1], geology.base_depth[point, :-1]
    return SectionTruth(
        geology.pattern[point], antennas.height, *(np.where(exists, part, np.nan) for part in parts)
    )


def label_beds(
    antennas: AntennaPair, x: Array, rays: Rays, reflection: Array, bed: Array
) -> Reflectors:
    """Return the first arrival from each bed at each trace, where it is a specular echo.

    The beds' points lie at `x`, with vertical `rays` and `reflection` coefficients. `bed` numbers
    them, and a bed's points are adjacent and in order. A bed's end gives only a diffraction.
    """
    edges = np.r_[0, np.flatnonzero(np.diff(bed)) + 1, len(bed)]
    spans = np.c_[edges[:-1], edges[1:]][np.diff(edges) >= _MIN_BED_POINTS]
    apex = np.hypot(rays.time, antennas.offset / rays.speed)
    points = np.array([x, apex, 2 / rays.speed, np.abs(reflection * rays.mirror)], float)
    time, strength = _specular_echoes(points, spans, antennas.x.astype(float))
    echoing = np.isfinite(time).any(0)
    return Reflectors(time[:, echoing], strength[:, echoing])


@kernel()
def _specular_echoes(points: Array, spans: Array, trace_x: Array) -> Array:
    """Return the time and strength of each bed's first arrival, (2, traces, beds).

    `points` is (4, points): x, apex time, twice the slowness, and strength. `spans` holds each
    bed's range of points. The time is NaN unless the arrival is specular.
    """
    x, apex, slowness, strength = points[0], points[1], points[2], points[3]
    out = np.zeros((2, len(trace_x), len(spans)))
    for bed in range(len(spans)):
        start, stop = spans[bed]
        max_gap = 2 * np.diff(x[start:stop]).min()
        for trace in range(len(trace_x)):
            nearest, least = start, np.inf
            for point in range(start, stop):
                slant2 = apex[point] ** 2 + ((trace_x[trace] - x[point]) * slowness[point]) ** 2
                if slant2 < least:
                    nearest, least = point, slant2
            # The layer's edges can cut a bed into pieces, each with its own ends.
            is_inside = start < nearest < stop - 1 and (
                max(x[nearest] - x[nearest - 1], x[nearest + 1] - x[nearest]) <= max_gap
            )
            is_specular = is_inside and apex[nearest] > MIN_PICK_COSINE * np.sqrt(least)
            out[0, trace, bed] = np.sqrt(least) if is_specular else np.nan
            out[1, trace, bed] = strength[nearest]
    return out
