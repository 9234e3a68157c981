"""A 2-D finite-difference time-domain solver: line currents and the electric field along them.

Yee's scheme on square cells, with convolutional perfectly matched layers (PML) on all sides.
Arrays are (rows downward, columns); the electric field lives on the nodes.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from gprnet.support.compiled import kernel
from gprnet.support.units import LIGHT_M_NS, LOSS_RATE_PER_MS_M, Array

PML_CELLS = 16
IMPEDANCE_OHM = 376.730313
_COURANT = 0.5**0.5
_F, _U = np.float32, np.uint64
_inline = njit(inline="always", fastmath=True)


@dataclass(frozen=True)
class Grid:
    """Material values at the nodes, including `PML_CELLS` on every side."""

    cell_m: float
    permittivity: Array
    conductivity_ms_m: Array
    conductor: Array

    @property
    def step_ns(self) -> float:
        return _COURANT * self.cell_m / LIGHT_M_NS


@dataclass(frozen=True)
class Taps:
    """Antennas as weighted nodes: all are (antennas, nodes)."""

    rows: Array
    columns: Array
    weights: Array

    @classmethod
    def at(cls, row: Array, column: Array) -> "Taps":
        """Bilinear weights for (antennas, points), in cells. An antenna averages its points."""
        down, across = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
        row, column = (np.round(place, 6)[..., None] for place in np.broadcast_arrays(row, column))
        weights = np.abs(1 - down - row % 1) * np.abs(1 - across - column % 1) / row.shape[1]
        parts = row.astype(int) + down, column.astype(int) + across, weights
        return cls(*(part.reshape(len(row), -1) for part in parts))


# The kernels index flat arrays with unsigned numbers: views and sign checks would cost more than
# the arithmetic.
@_inline
def _fade(memory: Array, keep: Array, at: int, difference: float) -> float:
    """The PML's addition to a difference: a fading memory of it."""
    value = keep[_U(at)] * (memory[_U(at)] + difference) - difference
    memory[_U(at)] = value
    return value


@kernel(fastmath=True)
def _run(
    fields: tuple[Array, ...],
    columns: int,
    sides: Array,
    ends: Array,
    spans: Array,
    source: tuple[Array, ...],
    current: Array,
    receivers: tuple[Array, ...],
    out: Array,
) -> None:
    """One sweep a step updates H and then E row by row, while the row is in the cache.

    `sides` is (rows, for E or H, left or right, cells) and `ends` (top then bottom rows, for E or
    H, columns), both flattened: the share of its memory that the PML keeps each step.
    """
    (e, keep, drive), n = fields, PML_CELLS
    rows, hx, hy = len(e) // columns, np.zeros_like(e), np.zeros_like(e)
    side_memory, end_memory = np.zeros_like(sides), np.zeros_like(ends)
    next_column, next_row = _U(1), _U(columns)
    for step in range(len(current)):
        for antenna in range(len(out)):
            for tap in range(receivers[0].shape[1]):
                out[antenna, step] += receivers[1][antenna, tap] * e[receivers[0][antenna, tap]]
        for r in range(spans[step, 0], spans[step, 1]):
            start = r * columns
            end = r if r < n else r - (rows - 1 - 2 * n) if r >= rows - 1 - n else -1
            for i in range(columns):
                j = _U(start + i)
                hx[j] += e[j + next_row] - e[j]
                hy[j] += e[j + next_column] - e[j]
            for side in range(2):
                first, at = start + side * (columns - 1 - n), (4 * r + 2 + side) * n
                for i in range(n):
                    j = _U(first + i)
                    hy[j] += _fade(side_memory, sides, at + i, e[j + next_column] - e[j])
            for i in range(columns if end >= 0 else 0):
                j = _U(start + i)
                hx[j] += _fade(
                    end_memory, ends, (2 * end + 1) * columns + i, e[j + next_row] - e[j]
                )
            if r == 0:
                continue
            for i in range(columns):
                j = _U(start + i)
                curl = hy[j] - hy[j - next_column] + hx[j] - hx[j - next_row]
                e[j] = keep[j] * e[j] + drive[j] * curl
            for side in range(2):
                first, at = start + 1 + side * (columns - 2 - n), (4 * r + side) * n
                for i in range(n):
                    j = _U(first + i)
                    e[j] += drive[j] * _fade(
                        side_memory, sides, at + i, hy[j] - hy[j - next_column]
                    )
            for i in range(columns if end >= 0 else 0):
                j = _U(start + i)
                e[j] += drive[j] * _fade(
                    end_memory, ends, 2 * end * columns + i, hx[j] - hx[j - next_row]
                )
        for tap in range(len(source[0])):
            e[source[0][tap]] -= source[1][tap] * current[step]


def _pml(grid: Grid) -> tuple[Array, Array]:
    """Loss grows with the fourth power of depth into the layer, scaled to the medium beside it."""
    n, index = PML_CELLS, np.sqrt(grid.permittivity)

    def kept(depth_cells: Array, edge: Array) -> Array:
        # One strength along a whole edge: a PML that varies along itself reflects.
        return np.exp(-4 * _COURANT * (depth_cells / n) ** 4 / edge.mean())

    inward = np.arange(n, 0, -1.0)
    left = kept(np.array([inward - 1, inward - 0.5]), index[:, 0])
    right = kept(np.array([inward[::-1] - 1, inward[::-1] - 0.5]), index[:, -1])
    top = kept(np.array([inward, inward - 0.5]), index[0])
    bottom = kept(np.array([inward[::-1] - 1, inward[::-1] - 0.5]), index[-1])
    sides = np.tile(np.stack([left, right], 1), (len(index), 1, 1, 1))
    ends = np.repeat(np.hstack([top, bottom]).T[..., None], index.shape[1], 2)
    return sides.astype(_F).ravel(), ends.astype(_F).ravel()


def _active_rows(grid: Grid, source: Taps, receivers: Taps, steps: int) -> Array:
    """(steps, 2): the rows that the wave has reached, and from which an echo can return in time."""
    crossing = np.r_[0, np.sqrt(grid.permittivity.min(1)).cumsum()] / _COURANT
    # The scheme's precursors run a little ahead of the wave.
    margin = 12 * np.sqrt(grid.permittivity.max()) / _COURANT + 0.015 * steps
    since, left = np.arange(steps) + margin, np.arange(steps)[::-1] + margin
    first = np.maximum(crossing[source.rows.min()] - since, crossing[receivers.rows.min()] - left)
    last = np.minimum(crossing[source.rows.max()] + since, crossing[receivers.rows.max()] + left)
    return np.searchsorted(crossing, np.c_[first, last]).clip(0, len(grid.permittivity) - 1)


def shot(grid: Grid, source: Taps, current_a: Array, receivers: Taps) -> Array:
    """The field in V/m at each receiver, (receivers, steps), at whole time steps from zero.

    `current_a` is the current in the source's line half a step after each.
    """
    loss = grid.conductivity_ms_m * LOSS_RATE_PER_MS_M * grid.step_ns / (2 * grid.permittivity)
    # Behind the PML stands a conducting wall.
    free = np.pad(~grid.conductor[1:-1, 1:-1], 1)
    keep = ((1 - loss) / (1 + loss) * free).astype(_F)
    # H is stored divided by the Courant number, which spares its update a product.
    drive = (_COURANT**2 / (grid.permittivity * (1 + loss)) * free).astype(_F)
    rows, columns = source.rows.ravel(), source.columns.ravel()
    strength = (
        source.weights.ravel() * drive[rows, columns] / _COURANT * IMPEDANCE_OHM / grid.cell_m
    )
    # A floor far below any signal keeps the wave's front clear of slow denormal numbers.
    e = np.random.default_rng(0).random(free.shape, _F) * _F(1e-14) * free
    out = np.zeros((len(receivers.rows), len(current_a)))
    spans = _active_rows(grid, source, receivers, len(current_a))
    width, fields = free.shape[1], (e.ravel(), keep.ravel(), drive.ravel())
    listening = receivers.rows * width + receivers.columns, receivers.weights
    _run(
        fields,
        width,
        *_pml(grid),
        spans,
        (rows * width + columns, strength),
        current_a,
        listening,
        out,
    )
    return out
