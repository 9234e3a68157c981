"""Reinforcing bars and pipes. They echo strongly, and a row of bars resembles an interface."""

import numpy as np

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import Geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.events import Event
from gprnet.support.units import Array


def draw_steel(
    geology: Geology, window: float, rng: RandomDraws, street: bool = False
) -> dict[Event, Array]:
    """Draw reinforcing bars and pipes, as (3, points) arrays of x, depth and strength by event.

    The steel itself is `DIFFRACTION`. The other points imitate its bounces and ringing, which a 2-D
    solver makes by itself, and the bars that run along the line, which it cannot model. A `street`
    has many pipes.
    """
    parts, wavelength = [{Event.DIFFRACTION: np.zeros((3, 0))}], 1 / geology.index[:, 0].mean()
    if rng.happens_by_window(window, ranges.MESH_PROBS):
        limit = min(ranges.MAX_MESH_WAVELENGTHS / ranges.MESH_OVER_THICKNESS[1], window / 2)
        max_depth = min(np.median(geology.base_depth[:, 0]), limit * wavelength)
        for _ in range(1 + rng.happens(ranges.SECOND_MESH_PROB)):
            depth = max_depth * rng.uniform(*ranges.MESH_OVER_THICKNESS)
            parts.append(_draw_mesh(geology, depth, wavelength, rng))
    if street or rng.happens(ranges.PIPES_PROB):
        count = rng.integers(*(ranges.STREET_PIPE_COUNT if street else ranges.PIPE_COUNT))
        parts += [_draw_pipe(geology, window, wavelength, rng) for _ in range(count)]
    kinds = dict.fromkeys(kind for part in parts for kind in part)
    return {kind: np.hstack([part[kind] for part in parts if kind in part]) for kind in kinds}


def _draw_mesh(
    geology: Geology, depth: float, wavelength: float, rng: RandomDraws
) -> dict[Event, Array]:
    """Draw a row of reinforcing bars near `depth`, in the form that `draw_steel` returns."""
    along, step = geology.x, geology.step

    def curve() -> Array:
        """Draw a smooth random curve of about unit size along the line."""
        length = rng.log_uniform(*ranges.MESH_SWELL_WAVELENGTHS) * wavelength
        return rng.curve(len(along), length / step)

    pitch = rng.log_uniform(*ranges.BAR_PITCH_WAVELENGTHS) * wavelength
    bar_index = np.exp(rng.log_uniform(*ranges.BAR_PITCH_LOG_CHANGE) * curve()).cumsum()
    bar_index *= step / pitch
    x = np.interp(np.arange(bar_index[0], bar_index[-1]), bar_index, along)
    level = depth + rng.log_uniform(*ranges.MESH_SAG_WAVELENGTHS) * wavelength * curve()
    level = level.clip(depth / 2)
    inside = np.minimum(level, level.mean()) < geology.base_depth[:, 0]
    if rng.happens(ranges.PARTIAL_MESH_PROB):
        inside &= rng.sign() * (along - rng.uniform(along[0], along[-1])) > 0
    point, median = geology.point_at(x), rng.log_uniform(*ranges.BAR_STRENGTH) * wavelength
    median = -min(median, ranges.MAX_MESH_REFLECTION * pitch)
    scatter = rng.log_uniform(*ranges.BAR_SCATTER_WAVELENGTHS) * wavelength
    strength = median * rng.lognormal(0, rng.log_uniform(*ranges.BAR_LOG_CHANGE), len(x))
    bars = np.array([x, np.abs(rng.normal(level[point], scatter)), strength])[:, inside[point]]
    echoes = np.zeros((3, 0))
    if rng.happens(ranges.LENGTHWISE_PROB):
        sheet = median / pitch * rng.log_uniform(*ranges.LENGTHWISE_FACTOR) * np.exp(curve() / 2)
        echoes = np.array([along, level, sheet.clip(-ranges.MAX_MESH_REFLECTION) * step])[:, inside]
    bounce = rng.log_uniform(*ranges.MESH_BOUNCE_FACTOR) * rng.sign()
    bounces = np.hstack([bars, echoes]) * [[1], [2], [bounce]]
    # Whether a sheet of bars counts as a reflector depends on what the user is looking for.
    return {Event.DIFFRACTION: bars, Event.UNLABELLED: echoes, Event.MULTIPLE: bounces}


def _draw_pipe(
    geology: Geology, window: float, wavelength: float, rng: RandomDraws
) -> dict[Event, Array]:
    """Draw one pipe, and the points below it that imitate its ringing."""
    depth = rng.uniform(*ranges.PIPE_DEPTH_OVER_WINDOW) * window / 2 * wavelength
    strength = rng.sign() * rng.log_uniform(*ranges.PIPE_STRENGTH) * wavelength
    ring = np.arange(1 + ranges.PIPE_RINGS * rng.happens(ranges.RINGING_PIPE_PROB))
    x = np.full(len(ring), rng.uniform(geology.x[0], geology.x[-1]))
    depths = depth + ring * rng.uniform(*ranges.PIPE_RING_PERIODS) / 2 * wavelength
    factor = rng.sign() * rng.uniform(*ranges.PIPE_RING_FACTOR)
    points = np.array([x, depths, strength * factor**ring])
    return {Event.DIFFRACTION: points[:, :1], Event.RINGING: points[:, 1:]}
