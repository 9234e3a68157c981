"""Bars and pipes. They outshine any interface, and a row of bars looks like one."""

import numpy as np

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.geology import Geology
from gprnet.support.units import Array


def draw_steel(geology: Geology, window: float, chance: Chance) -> tuple[Array, Array]:
    """Steel that crosses the line, and its further echoes: each (x, depth or strength; points).

    The second holds what a 2-D solver would make by itself, or cannot: bounces, and bars that run
    along the line.
    """
    parts, wavelength = [(np.zeros((3, 0)), np.zeros((3, 0)))], 1 / geology.index[:, 0].mean()
    if chance.happens_in(window, ranges.MESH_SHARES):
        deepest = min(ranges.DEEPEST_MESH_WAVELENGTHS / ranges.MESH_OVER_THICKNESS[1], window / 2)
        room = min(np.median(geology.base_depth[:, 0]), deepest * wavelength)
        for _ in range(1 + chance.happens(ranges.SECOND_MESH_SHARE)):
            depth = room * chance.uniform(*ranges.MESH_OVER_THICKNESS)
            parts.append(_mesh(geology, depth, wavelength, chance))
    if chance.happens(ranges.PIPES_SHARE):
        count = chance.integers(*ranges.PIPE_COUNT)
        parts += [_pipe(geology, window, wavelength, chance) for _ in range(count)]
    crossing, further = zip(*parts, strict=True)
    return np.hstack(crossing), np.hstack(further)


def _mesh(geology: Geology, depth: float, wavelength: float, chance: Chance) -> tuple[Array, Array]:
    along, step = geology.x, geology.step

    def swell() -> Array:
        length = chance.log_uniform(*ranges.MESH_SWELL_WAVELENGTHS) * wavelength
        return chance.curve(len(along), length / step)

    pitch = chance.log_uniform(*ranges.BAR_PITCH_WAVELENGTHS) * wavelength
    passed = np.exp(chance.log_uniform(*ranges.BAR_PITCH_LOG_CHANGE) * swell()).cumsum()
    passed *= step / pitch
    x = np.interp(np.arange(passed[0], passed[-1]), passed, along)
    level = depth + chance.log_uniform(*ranges.MESH_SAG_WAVELENGTHS) * wavelength * swell()
    level = level.clip(depth / 2)
    laid = np.minimum(level, level.mean()) < geology.base_depth[:, 0]
    if chance.happens(ranges.PARTIAL_MESH_SHARE):
        laid &= chance.sign() * (along - chance.uniform(along[0], along[-1])) > 0
    point, usual = geology.point_at(x), chance.log_uniform(*ranges.BAR_STRENGTH) * wavelength
    usual = -min(usual, ranges.MOST_MESH_REFLECTION * pitch)
    scatter = chance.log_uniform(*ranges.BAR_SCATTER_WAVELENGTHS) * wavelength
    strength = usual * chance.lognormal(0, chance.log_uniform(*ranges.BAR_LOG_CHANGE), len(x))
    bars = np.array([x, np.abs(chance.normal(level[point], scatter)), strength])[:, laid[point]]
    echoes = np.zeros((3, 0))
    if chance.happens(ranges.LENGTHWISE_SHARE):
        sheet = usual / pitch * chance.log_uniform(*ranges.LENGTHWISE_FACTOR) * np.exp(swell() / 2)
        echoes = np.array([along, level, sheet.clip(-ranges.MOST_MESH_REFLECTION) * step])[:, laid]
    bounce = chance.log_uniform(*ranges.MESH_BOUNCE_FACTOR) * chance.sign()
    return bars, np.hstack([echoes, np.hstack([bars, echoes]) * [[1], [2], [bounce]]])


def _pipe(
    geology: Geology, window: float, wavelength: float, chance: Chance
) -> tuple[Array, Array]:
    depth = chance.uniform(*ranges.PIPE_DEPTH_OVER_WINDOW) * window / 2 * wavelength
    strength = chance.sign() * chance.log_uniform(*ranges.PIPE_STRENGTH) * wavelength
    ring = np.arange(1 + ranges.PIPE_RINGS * chance.happens(ranges.RINGING_PIPE_SHARE))
    x = np.full(len(ring), chance.uniform(geology.x[0], geology.x[-1]))
    depths = depth + ring * chance.uniform(*ranges.PIPE_RING_PERIODS) / 2 * wavelength
    factor = chance.sign() * chance.uniform(*ranges.PIPE_RING_FACTOR)
    points = np.array([x, depths, strength * factor**ring])
    return points[:, :1], points[:, 1:]
