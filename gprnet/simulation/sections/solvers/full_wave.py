"""A shot-by-shot 2-D FDTD solver for lines, with every multiple, head wave and shadow."""

import math

import numpy as np
from scipy import fft

from gprnet.processing.scaled_site import ScaledSite
from gprnet.processing.traces import resample
from gprnet.simulation.fdtd2d import IMPEDANCE_OHM, PML_CELLS, SolverGrid, Taps, run_shot
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import draw_geology
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import (
    RESPONSE_LEAD_PERIODS,
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    draw_antennas,
    interface_rays,
    label_echoes,
    mirror_curve,
    time_axis,
)
from gprnet.simulation.sections.scatterers import draw_scatterers
from gprnet.simulation.sections.solvers.medium import draw_medium, to_nodes
from gprnet.simulation.sections.steel import draw_steel
from gprnet.support.events import Event
from gprnet.support.units import LIGHT_M_NS, Array

# In the slowest layer that an interface's echo crosses. What lies below may be coarser.
CELLS_PER_WAVELENGTH = 12
AIR_CELLS = 8
# A shot's grid extends this many wavelengths in the ground to either side.
HALF_WIDTH = 8.5
# The source current is a Gaussian of this width and delay in periods: up to 2 cycles per period.
_CURRENT_WIDTH, _CURRENT_DELAY = 0.2, 1.0
_UPSAMPLE = 2
# The deconvolution's water level, over the current's peak. A lower one would amplify grid noise.
_MIN_CURRENT = 0.03


def cell_updates(site: ScaledSite, traces: int, window: float) -> float:
    """Estimate the FDTD cell updates that a line needs. A core does about 2e9 per second."""
    max_index = max(layer.index.mean() for stack in site.patterns for layer in stack[:-1] or stack)
    cells = CELLS_PER_WAVELENGTH * max(max_index, ranges.MIN_GRID_INDEX)
    rows = window / 2 / site.mean_index * cells + 2 * PML_CELLS
    columns = 2 * (HALF_WIDTH / site.mean_index * cells + PML_CELLS)
    return float(rows * columns * window * cells * math.sqrt(2) * traces / 2)


def solve_full_wave(
    site: ScaledSite, traces: int, spacing: float, window: float, rng: RandomDraws
) -> LineResponse:
    """Simulate a line over random ground of the site by 2-D FDTD, shot by shot.

    `spacing` is in wavelengths in air, which the grid takes as metres, and `window` in periods.
    Each shot has a receiver on both sides, which by reciprocity gives two traces.
    """
    x = np.arange(traces) * spacing
    geology = draw_geology(site, x[-1], window, rng)
    antennas = draw_antennas(site, x, window, rng)
    steps_apart = 2 * round((antennas.offset / spacing - 1) / 2) + 1
    antennas = antennas._replace(
        offset=steps_apart * spacing, height=np.full(traces, antennas.height.mean())
    )
    crossed = np.maximum(geology.interfaces, 1)[:, None] > np.arange(geology.index.shape[1])
    cell = 1 / (CELLS_PER_WAVELENGTH * max(geology.index[crossed].max(), ranges.MIN_GRID_INDEX))
    half_width = int((HALF_WIDTH / site.mean_index + antennas.offset) / cell) + PML_CELLS
    air_rows = PML_CELLS + AIR_CELLS + math.ceil(antennas.height[0] / cell)
    margin = half_width + int(antennas.offset / cell) + 2
    grid_x = np.arange(-margin, x[-1] / cell + margin) * cell
    medium = draw_medium(geology, draw_scatterers(geology, window, rng), grid_x, window, rng)
    x_steel, depth_steel, strength = draw_steel(geology, window, rng)[Event.DIFFRACTION]
    # A bar becomes a conductor at its nearest node.
    nearest = [
        grid_x[0] + cell * np.rint((x_steel - grid_x[0]) / cell),
        cell * np.rint(depth_steel / cell),
    ]
    steel = to_nodes(np.array([*nearest, strength != 0]), grid_x, medium.shape[1]) > 0.5
    steel = np.pad(steel, ((air_rows, 0), (0, 0)))
    medium = np.pad(medium, ((0, 0), (air_rows, 0), (0, 0)))
    # The surface lies on a row of nodes, which takes the mean of air and ground.
    medium[0, :air_rows], medium[0, air_rows] = 1, (1 + medium[0, air_rows]) / 2

    time = time_axis(window)
    echoes, row = np.zeros((traces, len(time)), np.float32), air_rows - antennas.height[0] / cell
    for left in range(-steps_apart - 1, traces, 2):
        pair = np.array([left, left + steps_apart])
        on_line = (pair >= 0) & (pair < traces)
        if not on_line.any():
            continue
        source = (left * spacing + antennas.offset / 2 - grid_x[0]) / cell
        first = max(int(source) - half_width, 0)
        columns = slice(first, int(source) + half_width)
        grid = SolverGrid(cell, medium[0, :, columns], medium[1, :, columns], steel[:, columns])
        sides = np.array([[-1.0], [1.0]]) * antennas.offset / cell
        taps = (Taps.at(np.array(row), source - first + shift) for shift in (0 * sides[:1], sides))
        echoes[pair[on_line]] = _impulse_responses(grid, next(taps), next(taps), time)[on_line]
    rays = interface_rays(geology, antennas, 0.5)
    return LineResponse(
        site,
        spacing,
        antennas.offset,
        echoes,
        echoes[:, :0],
        mirror_curve(geology, antennas, time, 0.5),
        label_echoes(geology, antennas, rays, geology.reflection, migrated=False),
    )


def _impulse_responses(grid: SolverGrid, source: Taps, receivers: Taps, time: Array) -> Array:
    """Run one FDTD shot, and return its impulse responses, (receivers, samples).

    The source pulse is deconvolved, and the scale is that of `impulse_response` for a line source.
    """
    step = grid.step_ns * LIGHT_M_NS
    steps = np.arange(int((time[-1] + _CURRENT_DELAY + 0.5) / step))
    current = np.exp(-((((steps + 0.5) * step - _CURRENT_DELAY) / _CURRENT_WIDTH) ** 2) / 2)
    field = run_shot(grid, source, current, receivers)
    field *= ((len(steps) - steps) * step / 0.5).clip(0, 1)
    # A transform over the same span of time has the same frequencies as the output's.
    size = 2 * len(time)
    fine = resample(
        field, 0, 1 / (_UPSAMPLE * RESPONSE_SAMPLES_PER_PERIOD * step), _UPSAMPLE * len(time)
    )
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD)[1:]
    laplace, band = 2j * np.pi * cycles, np.exp(-((2 * np.pi * cycles * _CURRENT_WIDTH) ** 2) / 2)
    recorded = fft.rfft(fine, _UPSAMPLE * size)[:, 1 : len(cycles) + 1] / (
        _UPSAMPLE * RESPONSE_SAMPLES_PER_PERIOD
    )
    charge = _CURRENT_WIDTH * np.sqrt(2 * np.pi) * np.exp(-laplace * _CURRENT_DELAY)
    green = recorded / (-IMPEDANCE_OHM * laplace * charge)
    # Divide by the current's spectrum, up to the frequency where it runs out of power.
    spectrum = green * band / (band**2 + _MIN_CURRENT**2) * np.sqrt(8 * np.pi * laplace)
    spectrum = np.pad(spectrum * np.exp(-laplace * RESPONSE_LEAD_PERIODS), ((0, 0), (1, 0)))
    return fft.irfft(spectrum, size)[:, : len(time)]
