"""Reinforcing bars and pipes. They echo strongly, and a row of bars resembles an interface."""

import numpy as np

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import Geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.units import Array


def draw_steel(geology: Geology, window: float, rng: RandomDraws) -> tuple[Array, Array]:
    """Draw reinforcing bars and pipes as point scatterers; return (steel, secondary echoes).

    Both arrays are (3, points): x, depth and strength. The secondary echoes are bounces, which a
    2-D solver makes by itself, and bars that run along the line, which it cannot model.
    """
    parts, wavelength = [(np.zeros((3, 0)), np.zeros((3, 0)))], 1 / geology.index[:, 0].mean()
    if rng.happens_by_window(window, ranges.MESH_PROBS):
        limit = min(ranges.MAX_MESH_WAVELENGTHS / ranges.MESH_OVER_THICKNESS[1], window / 2)
        max_depth = min(np.median(geology.base_depth[:, 0]), limit * wavelength)
        for _ in range(1 + rng.happens(ranges.SECOND_MESH_PROB)):
            depth = max_depth * rng.uniform(*ranges.MESH_OVER_THICKNESS)
            parts.append(_draw_mesh(geology, depth, wavelength, rng))
    if rng.happens(ranges.PIPES_PROB):
        count = rng.integers(*ranges.PIPE_COUNT)
        parts += [_draw_pipe(geology, window, wavelength, rng) for _ in range(count)]
    crossing, secondary = zip(*parts, strict=True)
    return np.hstack(crossing), np.hstack(secondary)


def _draw_mesh(
    geology: Geology, depth: float, wavelength: float, rng: RandomDraws
) -> tuple[Array, Array]:
    """Draw a row of reinforcing bars near `depth`; return the bars and their secondary echoes.

    Both are (3, points) arrays of x, depth and strength.
    """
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
    return bars, np.hstack([echoes, np.hstack([bars, echoes]) * [[1], [2], [bounce]]])


def _draw_pipe(
    geology: Geology, window: float, wavelength: float, rng: RandomDraws
) -> tuple[Array, Array]:
    """Draw one pipe; return it and the points below it that imitate its ringing.

    Both are (3, points) arrays of x, depth and strength.
    """
    depth = rng.uniform(*ranges.PIPE_DEPTH_OVER_WINDOW) * window / 2 * wavelength
    strength = rng.sign() * rng.log_uniform(*ranges.PIPE_STRENGTH) * wavelength
    ring = np.arange(1 + ranges.PIPE_RINGS * rng.happens(ranges.RINGING_PIPE_PROB))
    x = np.full(len(ring), rng.uniform(geology.x[0], geology.x[-1]))
    depths = depth + ring * rng.uniform(*ranges.PIPE_RING_PERIODS) / 2 * wavelength
    factor = rng.sign() * rng.uniform(*ranges.PIPE_RING_FACTOR)
    points = np.array([x, depths, strength * factor**ring])
    return points[:, :1], points[:, 1:]
