"""What a solver returns for a line, and the ray theory that labels it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gprnet.processing.scaled_site import ScaledSite
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.geology import Geology
from gprnet.support.units import Array

RESPONSE_SAMPLES_PER_PERIOD = 6
RESPONSE_LEAD_PERIODS = 3
# Above this height there is no ground wave to speak of, but an echo from the surface.
RAISED_HEIGHT = 0.3
# Cosine of the widest angle from which an interface's first echo is still strong enough to pick.
MIN_PICK_COSINE = 0.62
# In periods: a way of no length has no spreading.
_MIN_TRAVEL_TIME = 1e-3
# An echo that has lost more is nothing.
_MAX_NEPERS = 20
# A mirror's echo is worked out at so many depths, and rays from about so many places.
_MIRROR_DEPTHS, _RAY_POINTS = 96, 400


class AntennaPair(NamedTuple):
    """Midpoints `x` and `height`, both (traces,), and the separation."""

    x: Array
    height: Array
    offset: float


class SectionTruth(NamedTuple):
    """Arrays are (traces,) or (traces, interfaces), with NaN where there is no such interface.

    `time` is the first arrival after emission, `strength` that echo's expected amplitude, and
    `refractive_index` that above the interface.
    """

    pattern: Array
    height: Array
    time: Array
    strength: Array
    refractive_index: Array
    depth: Array

    def rows(self, traces: Array | slice) -> "SectionTruth":
        """The truth of some traces."""
        return SectionTruth(*(part[traces] for part in self))


@dataclass(frozen=True)
class LineResponse:
    """Impulse responses on `time_axis`, (traces, samples), ready for any pulse.

    `direct` holds the direct waves where the solver can part them from the `echoes`. `mirror` is
    the amplitude that a perfect reflector would give at each time.
    """

    site: ScaledSite
    spacing: float
    offset: float
    echoes: Array
    direct: Array
    mirror: Array
    truth: SectionTruth
    migrated: bool = False

    @property
    def window(self) -> float:
        return len(self.mirror) / RESPONSE_SAMPLES_PER_PERIOD - RESPONSE_LEAD_PERIODS

    @property
    def time(self) -> Array:
        return time_axis(self.window)


class Rays(NamedTuple):
    """To points of the ground: vertical two-way time, RMS speed, and a mirror's echo there."""

    time: Array
    speed: Array
    mirror: Array


def time_axis(window: float) -> Array:
    """Periods after emission of each sample."""
    count = round((RESPONSE_LEAD_PERIODS + window) * RESPONSE_SAMPLES_PER_PERIOD)
    return np.arange(count, dtype=np.float32) / RESPONSE_SAMPLES_PER_PERIOD - RESPONSE_LEAD_PERIODS


def interpolate_traces(traces: Array, position: Array) -> Array:
    """The traces at fractional places along the line."""
    left = position.astype(int)
    fraction, right = (
        (position % 1).astype(np.float32)[:, None],
        np.minimum(left + 1, len(traces) - 1),
    )
    return (
        traces[left] * (1 - fraction) + traces[right] * fraction if fraction.any() else traces[left]
    )


def draw_antennas(site: ScaledSite, x: Array, window: float, rng: Chance) -> AntennaPair:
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
    """`spreading` is the power of the path by which echoes fade: 0.5 for a line, 1 for a point."""
    point, air_time = geology.point_at(x), 2 * np.interp(x, antennas.x, antennas.height)
    index = geology.index[point]
    delays = 2 * geology.thickness_above(point, depth) * index
    time = air_time + delays.sum(1) + _MIN_TRAVEL_TIME
    path = air_time + (delays / index**2).sum(1) + _MIN_TRAVEL_TIME / index[:, 0] ** 2
    reflected_power = (delays[:, 1:] > 0) * geology.reflection[point] ** 2
    top_index = index[:, 0]
    mirror = (
        4
        * top_index
        / (1 + top_index) ** 2
        * (path + 1 / top_index**2) ** -spreading
        * (1 - reflected_power).prod(1)
    )
    nepers = np.minimum((delays * geology.loss[point]).sum(1), _MAX_NEPERS)
    return Rays(time, np.sqrt(path / time), mirror * np.exp(-nepers))


def mirror_curve(geology: Geology, antennas: AntennaPair, time: Array, spreading: float) -> Array:
    """A perfect reflector's echo at each time, in the middle of the line."""
    depth = time[-1] / 2 * np.linspace(0, 1, _MIRROR_DEPTHS) ** 2
    rays = trace_rays(geology, antennas, np.full(len(depth), antennas.x.mean()), depth, spreading)
    return np.exp(np.interp(time, rays.time, np.log(rays.mirror))).astype(np.float32)


def interface_rays(geology: Geology, antennas: AntennaPair, spreading: float) -> list[Rays]:
    """To every point of each interface. Where it does not exist, the mirror's echo is zero."""
    rays = []
    for depth, exists in zip(geology.thickness.cumsum(1).T, geology.has_base.T, strict=False):
        # Just above, so that the interface does not shade itself.
        time, speed, mirror = trace_rays(geology, antennas, geology.x, depth - 1e-9, spreading)
        rays.append(Rays(time, speed, mirror * exists))
    return rays


def label_interfaces(
    geology: Geology, antennas: AntennaPair, rays: list[Rays], reflection: Array, migrated: bool
) -> SectionTruth:
    """Each trace's first arrival from each interface; on a migrated line, that from below it."""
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
