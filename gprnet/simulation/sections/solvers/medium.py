"""Rasterization of a line's ground onto the FDTD grid."""

import numpy as np
from scipy import fft
from scipy.ndimage import fourier_gaussian, gaussian_filter

from gprnet.simulation.fdtd2d import PML_CELLS, Taps
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import Geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.scatterers import Scatterers
from gprnet.support.units import LIGHT_M_NS, LOSS_RATE_PER_MS_M, Array

# This caps the index below the last interface, which may be higher than the grid was sized for.
MIN_CELLS_PER_WAVELENGTH = 6
# The depth that the record reaches is probed at this many depths, under about this many points.
_PROBED_DEPTHS, _PROBED_POINTS = 400, 8
# A finite depth for a base that does not exist.
_MAX_DEPTH = 1e6


def max_echo_depth(geology: Geology, window: float) -> float:
    """Return the greatest depth from which an echo returns within `window` periods."""
    probe = np.linspace(0, window / 2, _PROBED_DEPTHS)
    points = np.arange(0, len(geology.x), max(len(geology.x) // _PROBED_POINTS, 1))
    return max(
        float(
            np.interp(window, 2 * (geology.overburden(at, probe) * geology.index[at]).sum(1), probe)
        )
        for at in np.repeat(points[:, None], len(probe), 1)
    )


def layer_fractions(geology: Geology, grid_x: Array, rows: int) -> Array:
    """Return the fraction of each cell that each layer fills, (layers, rows downward, columns)."""
    cell = grid_x[1] - grid_x[0]
    bases = [np.interp(grid_x, geology.x, z) for z in geology.base_depth.clip(0, _MAX_DEPTH).T]
    in_cells = (np.array(bases) / cell + 0.5).astype(np.float32)[:, None]
    above = (in_cells - np.arange(rows, dtype=np.float32)[:, None]).clip(0, 1)
    return np.diff(above, axis=0, prepend=np.float32(0))


def draw_texture(shape: tuple[int, ...], cells_per_wavelength: float, rng: RandomDraws) -> Array:
    """Draw a smooth random field to add to the logarithm of a layer's permittivity."""
    grain = ranges.GRAIN_HEIGHT_WAVELENGTHS, rng.log_uniform(*ranges.GRAIN_WAVELENGTHS)
    white = rng.standard_normal(shape, np.float32)
    spectrum = fourier_gaussian(fft.rfft2(white), cells_per_wavelength * np.array(grain), shape[1])
    field = fft.irfft2(spectrum, shape)
    return np.asarray(field * np.float32(rng.log_uniform(*ranges.TEXTURE_LOG_CHANGE) / field.std()))


def to_nodes(points: Array, grid_x: Array, rows: int) -> Array:
    """Spread `points`, (3, points) of x, depth and strength, bilinearly onto the grid's nodes."""
    cell, total = grid_x[1] - grid_x[0], np.zeros((rows, len(grid_x)), np.float32)
    row, column = points[1] / cell, (points[0] - grid_x[0]) / cell
    inside = (row < rows - 2) & (column > 0) & (column < len(grid_x) - 2)
    if inside.any():
        nodes = Taps.at(row[inside, None], column[inside, None])
        np.add.at(total, (nodes.rows, nodes.columns), points[2, inside, None] * nodes.weights)
    return total


def draw_medium(
    geology: Geology, scatterers: Scatterers, grid_x: Array, window: float, rng: RandomDraws
) -> Array:
    """Draw the grid's permittivity and conductivity, (2, rows from the surface down, columns)."""
    cell, point = grid_x[1] - grid_x[0], geology.point_at(grid_x)
    rows = int(max_echo_depth(geology, window) / cell) + PML_CELLS + 2
    medium = np.zeros((2, rows, len(grid_x)))
    for number, fill in enumerate(layer_fractions(geology, grid_x, rows)):
        index = np.minimum(geology.index[point, number], 1 / (MIN_CELLS_PER_WAVELENGTH * cell))
        # Numerical dispersion slows the pulse. A faster medium compensates, so the labels hold.
        index = index / (1 + (np.pi * index * cell) ** 2 / 2 * (1 - 0.5 / index**2))
        permittivity = index**2 * np.exp(draw_texture(fill.shape, 1 / (index.mean() * cell), rng))
        conductivity = 2 * geology.loss[point, number] * LIGHT_M_NS / LOSS_RATE_PER_MS_M
        medium += fill * np.array([permittivity, conductivity * permittivity])

    # A sheet of thickness d and relative contrast c reflects pi c d over the wavelength.
    contrast = to_nodes(scatterers.points, grid_x, rows) / (np.pi * cell**2)
    contrast = gaussian_filter(contrast, ranges.STONE_BLUR_CELLS) / np.sqrt(medium[0])
    gain, max_ratio = ranges.WET_STONES if rng.happens(ranges.WET_PROB) else ranges.DRY_STONES
    medium[0] = np.maximum(
        medium[0] * (1 + gain * contrast).clip(ranges.VOID_OVER_GROUND_PERMITTIVITY, max_ratio), 1
    )
    return medium
