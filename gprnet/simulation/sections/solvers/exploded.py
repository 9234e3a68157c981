"""An exploding-reflector solver: a whole line from one FDTD run, in ground of half the velocity.

It has the refraction, focusing and texture that summed diffractions lack, but no surface multiples.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from gprnet.processing.scaled_site import ScaledSite
from gprnet.processing.traces import resample
from gprnet.simulation.fdtd2d import PML_CELLS, SolverGrid, Taps, run_shot
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import Geology, draw_geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.reflectors import draw_reflection
from gprnet.simulation.sections.response import (
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    draw_antennas,
    interface_rays,
    label_echoes,
    mirror_curve,
    time_axis,
)
from gprnet.simulation.sections.scatterers import draw_scatterers
from gprnet.simulation.sections.solvers.layered import direct_waves
from gprnet.simulation.sections.solvers.medium import (
    draw_texture,
    layer_fractions,
    max_echo_depth,
    to_nodes,
)
from gprnet.simulation.sections.steel import draw_steel
from gprnet.support.units import LIGHT_M_NS, Array

# Cells per halved wavelength, in the slowest layer that an interface's echo crosses.
CELLS_PER_WAVELENGTH = 13
# A dispersed pulse peaks with its lower frequencies, which the grid slows by this fraction as much.
_SLOWING_AT_PEAK = 0.75
# The initial field is blurred by this many cells, because the grid cannot carry finer detail.
_BLUR_CELLS = 0.9
# The margins beyond the line's ends, and between the surface and the PML.
_MARGIN_WAVELENGTHS, _TOP_CELLS = 5, 4
# Traces are upsampled by this factor before they are shifted in time.
_UPSAMPLE = 8
# The Courant number: the cells that a wave crosses in a step, at a refractive index of one.
_CELLS_PER_STEP = 0.5**0.5


def exploded_updates(site: ScaledSite, length: float, window: float) -> float:
    """Estimate the number of FDTD cell updates that `solve_exploded` needs for a line."""
    indices = [layer.index.mean() for stack in site.patterns for layer in stack[:-1] or stack]
    cells = 2 * CELLS_PER_WAVELENGTH * max(indices)
    rows = window / 2 / site.mean_index * cells
    return float(rows * length * cells * window * cells / min(indices) / 3)


def solve_exploded(
    site: ScaledSite, traces: int, spacing: float, window: float, rng: RandomDraws
) -> LineResponse:
    """Simulate a line over random ground of the site, by one exploding-reflector FDTD run.

    The trace `spacing` is in wavelengths in air, and the record's length `window` in periods.
    """
    x, time = np.arange(traces) * spacing, time_axis(window)
    geology = draw_geology(site, x[-1], window, rng)
    antennas = draw_antennas(site, x, window, rng)
    is_point = rng.happens(ranges.POINT_SOURCE_PROB)
    spreading, reflection = 1.0 if is_point else 0.5, draw_reflection(geology, rng)
    vertical = exploded_echoes(geology, reflection, x, window, rng)

    # Each trace is delayed by the air under the antennas, and by the antenna offset.
    crossing = antennas.offset * np.where(antennas.height > antennas.offset, 1, geology.index[0, 0])
    ground_time = (
        np.sqrt((time.clip(0) ** 2 - crossing[:, None] ** 2).clip(0)) - 2 * antennas.height[:, None]
    )
    fine = resample(vertical, 0, 1 / _UPSAMPLE, _UPSAMPLE * vertical.shape[1])
    sample = np.rint(ground_time * _UPSAMPLE * RESPONSE_SAMPLES_PER_PERIOD).astype(int)
    mirror = mirror_curve(geology, antennas, time, spreading)
    echoes = np.take_along_axis(fine, sample.clip(0, fine.shape[1] - 1), 1) * (sample > 0) * mirror
    direct = direct_waves(geology, antennas, is_point, time)
    echoes[:, : direct.shape[1]] += direct
    rays = interface_rays(geology, antennas, spreading)
    truth = label_echoes(geology, antennas, rays, reflection, migrated=False)
    return LineResponse(site, spacing, antennas.offset, echoes, echoes[:, :0], mirror, truth)


def exploded_echoes(
    geology: Geology, reflection: Array, x: Array, window: float, rng: RandomDraws | None
) -> Array:
    """Return the zero-offset echoes at positions `x`, (traces, samples from time zero).

    `reflection` holds the reflection coefficients, (points, interfaces); a level interface's echo
    has about that amplitude. Without `rng`, the layers hold no scatterers.
    """
    crossed = np.maximum(geology.interfaces, 1)[:, None] > np.arange(geology.index.shape[1])
    min_index, max_index = geology.index[crossed].min(), geology.index[crossed].max()
    cell, margin = 1 / (2 * CELLS_PER_WAVELENGTH * max_index), _MARGIN_WAVELENGTHS / max_index
    grid_x = np.arange(-margin - PML_CELLS * cell, x[-1] + margin + PML_CELLS * cell, cell)
    rows, point = int(max_echo_depth(geology, window) / cell) + PML_CELLS, geology.point_at(grid_x)
    fractions = layer_fractions(geology, grid_x, rows)
    layers = geology.index[point].clip(min_index, max_index).T.astype(np.float32)
    index = np.einsum("kij,kj->ij", fractions, layers)
    sources = np.zeros(index.shape, np.float32)
    for k, depth in enumerate(geology.base_depth[:, :-1].T):
        exists = np.isfinite(depth[point])
        z = np.interp(grid_x, geology.x, np.nan_to_num(depth, posinf=0))
        # Where an interface ends, its depth must not be interpolated with the filler of zero.
        exists &= np.interp(grid_x, geology.x, np.isfinite(depth)) == 1
        sources += to_nodes(np.array([grid_x, z, reflection[point, k]])[:, exists], grid_x, rows)
    if rng:
        sources += _draw_reflectivity(geology, fractions, grid_x, window, rng)

    # Only velocity ratios count, so the fastest layer takes the solver's speed of light.
    top, padding = PML_CELLS + _TOP_CELLS, ((PML_CELLS + _TOP_CELLS, 0), (0, 0))
    # Numerical dispersion slows the pulse. A faster medium compensates, so the labels hold.
    slowing = (2 * np.pi * cell) ** 2 / 2 * (index**2 - min_index**2 / 2)
    grid_index = index / (1 + _SLOWING_AT_PEAK * slowing)
    base_index = float(grid_index.min())
    ratio = gaussian_filter(np.pad(grid_index / base_index, padding, "edge"), _BLUR_CELLS)
    now = gaussian_filter(np.pad(sources / (2 * index * cell), padding), _BLUR_CELLS)
    # The field of the step before lies deeper, so that the wave travels only upward.
    rise = _CELLS_PER_STEP / ratio
    curvature = np.diff(now, 2, axis=0, prepend=0, append=0)
    before = now - rise * np.gradient(now, axis=0) + rise**2 / 2 * curvature
    grid = SolverGrid(cell, ratio**2, np.zeros(ratio.shape), np.zeros(ratio.shape, bool))
    step = 2 * base_index * grid.step_ns * LIGHT_M_NS
    receivers = Taps.at(np.array(float(top)), (x[:, None] - grid_x[0]) / cell)
    no_current = np.zeros(int((window + 1) / step))
    dummy_source = Taps.at(np.array(float(top)), np.zeros((1, 1)))
    field = run_shot(grid, dummy_source, no_current, receivers, np.array([now, before]))
    count = round(window * RESPONSE_SAMPLES_PER_PERIOD)
    samples = resample(field, 0, 1 / (RESPONSE_SAMPLES_PER_PERIOD * step), count)
    return samples / np.float32(RESPONSE_SAMPLES_PER_PERIOD)


def _draw_reflectivity(
    geology: Geology, fractions: Array, grid_x: Array, window: float, rng: RandomDraws
) -> Array:
    """Draw each grid cell's reflectivity from stones, beds, steel and the layers' texture.

    `fractions`, (layers, rows, columns), is how much of each cell each layer fills.
    """
    cell = grid_x[1] - grid_x[0]
    rows = fractions.shape[1]
    scatterers = draw_scatterers(geology, window, rng)
    steps = np.hstack(
        [scatterers.points[:, scatterers.is_step], *draw_steel(geology, window, rng).values()]
    )
    # Points lie a fifth of a wavelength apart, and must join up into beds.
    blur = 0, geology.step / cell / 2
    total = gaussian_filter(to_nodes(steps, grid_x, rows), blur) / cell
    changes = gaussian_filter(
        to_nodes(scatterers.points[:, ~scatterers.is_step], grid_x, rows), blur
    )
    # A thin body has a top and a base of opposite sign.
    changes /= 4 * np.pi * cell**2 * np.einsum("kij,k->ij", fractions, geology.index.mean(0))
    gain = rng.uniform(*ranges.EXPLODED_TEXTURE_FACTOR)
    for fraction, index in zip(fractions, geology.index.mean(0), strict=True):
        if fraction.any():
            changes += gain / 4 * fraction * draw_texture(fraction.shape, 1 / (index * cell), rng)
    return np.asarray(total - np.gradient(changes, axis=0))
