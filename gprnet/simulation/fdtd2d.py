"""A 2-D finite-difference time-domain solver: line currents and the electric field along them.

Yee's scheme on square cells, with convolutional perfectly matched layers (PML) on all sides.
H is eliminated, which leaves one update of E from its last two steps, with the same result.
Arrays are (rows downward, columns); the electric field lives on the nodes.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from gprnet.support.compiled import kernel
from gprnet.support.units import LIGHT_M_NS, LOSS_RATE_PER_MS_M, Array

PML_CELLS = 16
# The width of both side PMLs with their walls, rounded up to whole vectors of eight.
_SEAM = 40
# The PML's memory leaks, far below any band, so that rounding errors build up no static field.
_LEAK = 3e-4
IMPEDANCE_OHM = 376.730313
_COURANT = 0.5**0.5
_F, _U = np.float32, np.uint64
_inline = njit(inline="always", fastmath=True)
# How far the scheme's numerical precursors run ahead, as a fraction of all steps.
_PRECURSOR_LEAD = 0.015
# Cells that are updated ahead of the wavefront, in addition to the precursors.
_FRONT_CELLS = 12


@dataclass(frozen=True)
class SolverGrid:
    """Material values at the nodes, including `PML_CELLS` on every side."""

    cell_m: float
    permittivity: Array
    conductivity_ms_m: Array
    conductor: Array

    @property
    def step_ns(self) -> float:
        """The solver's time step, which is the longest that is stable."""
        return _COURANT * self.cell_m / LIGHT_M_NS


@dataclass(frozen=True)
class Taps:
    """Antennas as weighted grid nodes. All arrays are (antennas, nodes)."""

    rows: Array
    columns: Array
    weights: Array

    @classmethod
    def at(cls, row: Array, column: Array) -> "Taps":
        """Return the grid nodes and bilinear weights of antennas at fractional grid positions.

        `row` and `column` broadcast to (antennas, points). An antenna averages its points.
        """
        down, across = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
        row, column = (np.round(coord, 6)[..., None] for coord in np.broadcast_arrays(row, column))
        weights = np.abs(1 - down - row % 1) * np.abs(1 - across - column % 1) / row.shape[1]
        parts = row.astype(int) + down, column.astype(int) + across, weights
        return cls(*(part.reshape(len(row), -1) for part in parts))


# The kernels index flat arrays with unsigned numbers: views and sign checks would cost more than
# the arithmetic.
@_inline
def _update_memory(memory: np.float32, keep: np.float32, difference: np.float32) -> np.float32:
    """Advance the absorbing boundary's (PML) correction to a finite `difference` by one step.

    `memory` is the previous correction, and `keep` its decay factor.
    """
    return keep * (_F(1 - _LEAK) * memory + difference) - difference


@kernel(fastmath=True)
def _run(
    fields: tuple[Array, ...],
    decays: tuple[Array, ...],
    spans: Array,
    source: tuple[Array, ...],
    current_change: Array,
    receivers: tuple[Array, ...],
    out: Array,
) -> None:
    """Run the 2-D FDTD time loop, adding the receivers' samples to `out`, (receivers, steps).

    `fields` is E now, E a step earlier and the two update coefficients, all flattened. `decays` are
    the absorbing boundary's, and `spans` the rows to update at each step. `source` and `receivers`
    are (flat node indices, weights).
    """
    (e, e_next, keep, drive), (x_nodes, x_edges, y_nodes, y_edges), n = fields, decays, PML_CELLS
    rows, columns = len(y_nodes), len(e) // len(y_nodes)
    x_slope, x_bend = np.zeros(rows * _SEAM, _F), np.zeros(rows * _SEAM, _F)
    y_slope, y_bend = np.zeros_like(e), np.zeros_like(e)
    right, below = _U(1), _U(columns)
    for step in range(len(current_change)):
        for antenna in range(len(out)):
            for tap in range(receivers[0].shape[1]):
                out[antenna, step] += receivers[1][antenna, tap] * e[receivers[0][antenna, tap]]
        # `e_next` holds the previous step's field, and is overwritten with the next step's.
        first, last = spans[step, 0], spans[step, 1]
        # One loop for all rows, as the end of each loop is not vectorized.
        for i in range(max(first, 1) * columns, last * columns):
            j = _U(i)
            laplacian = e[j + right] + e[j - right] + e[j + below] + e[j - below] - _F(4) * e[j]
            e_next[j] = e[j] + keep[j] * (e[j] - e_next[j]) + drive[j] * laplacian
        for r in range(first, last):
            if n < r < rows - 1 - n:
                continue
            for i in range(columns):
                j = _U(r * columns + i)
                y_slope[j] = _update_memory(y_slope[j], y_edges[r], e[j + below] - e[j])
            for i in range(columns if r else 0):
                j = _U(r * columns + i)
                added = y_slope[j] - y_slope[j - below]
                bend = e[j + below] + e[j - below] - _F(2) * e[j] + added
                y_bend[j] = _update_memory(y_bend[j], y_nodes[r], bend)
                e_next[j] += drive[j] * (added + y_bend[j])
        # One row's right PML and the next one's left lie side by side, and make one longer loop.
        for r in range(max(first, 1), min(last + 1, rows)):
            for i in range(_SEAM):
                j, k = _U(r * columns - _SEAM // 2 + i), _U(r * _SEAM + i)
                x_slope[k] = _update_memory(x_slope[k], x_edges[i], e[j + right] - e[j])
        for r in range(max(first, 1), min(last + 1, rows)):
            for i in range(_SEAM):
                j, k = _U(r * columns - _SEAM // 2 + i), _U(r * _SEAM + i)
                added = x_slope[k] - x_slope[k - right]
                bend = e[j + right] + e[j - right] - _F(2) * e[j] + added
                x_bend[k] = _update_memory(x_bend[k], x_nodes[i], bend)
                e_next[j] += drive[j] * (added + x_bend[k])
        for tap in range(len(source[0])):
            e_next[source[0][tap]] -= source[1][tap] * current_change[step]
        e, e_next = e_next, e


def _pml_decays(index: Array) -> tuple[Array, Array]:
    """Return the absorbing boundary's (PML) decay factors per step: (at nodes, between nodes).

    They run along the first axis of `index`, the grid's refractive index. Loss grows with the
    fourth power of depth into the layer, scaled to the medium beside it. It is the same along a
    whole edge, because a PML that varies along itself reflects.
    """
    position, last = np.arange(len(index)) + np.array([[0], [0.5]]), len(index) - 1
    loss = sum(
        (depth_cells.clip(0) / PML_CELLS) ** 4 / edge.mean()
        for depth_cells, edge in (
            (PML_CELLS - position, index[0]),
            (position - last + PML_CELLS, index[-1]),
        )
    )
    nodes, edges = np.exp(-4 * _COURANT * loss).astype(_F)
    return nodes, edges


def _active_rows(grid: SolverGrid, source_rows: Array, receivers: Taps, steps: int) -> Array:
    """Return the first and last grid row that each time step must update, (steps, 2).

    Other rows have not yet been reached by the wave, or can no longer affect the receivers.
    """
    crossing = np.r_[0, np.sqrt(grid.permittivity.min(1)).cumsum()] / _COURANT
    # The scheme's precursors run a little ahead of the wave.
    margin = _FRONT_CELLS * np.sqrt(grid.permittivity.max()) / _COURANT + _PRECURSOR_LEAD * steps
    elapsed, rest = np.arange(steps) + margin, np.arange(steps)[::-1] + margin
    first = np.maximum(crossing[source_rows.min()] - elapsed, crossing[receivers.rows.min()] - rest)
    last = np.minimum(crossing[source_rows.max()] + elapsed, crossing[receivers.rows.max()] + rest)
    return np.searchsorted(crossing, np.c_[first, last]).clip(0, len(grid.permittivity) - 1)


def run_shot(
    grid: SolverGrid, source: Taps, current_a: Array, receivers: Taps, start: Array | None = None
) -> Array:
    """Run one shot, and return the field in V/m, (receivers, steps), at whole steps from zero.

    `current_a` is the source current half a step after each sample. `start` is the field at time
    zero and a step before it, (2, rows, columns), if the ground is not at rest.
    """
    loss = grid.conductivity_ms_m * LOSS_RATE_PER_MS_M * grid.step_ns / (2 * grid.permittivity)
    # A conducting wall lies behind the PML.
    free = np.pad(~grid.conductor[1:-1, 1:-1], 1)
    keep = ((1 - loss) / (1 + loss) * free).astype(_F)
    drive = (_COURANT**2 / (grid.permittivity * (1 + loss)) * free).astype(_F)
    rows, columns = source.rows.ravel(), source.columns.ravel()
    strength = (
        source.weights.ravel() * drive[rows, columns] / _COURANT * IMPEDANCE_OHM / grid.cell_m
    )
    # A start value far below any signal avoids slow denormal numbers ahead of the wavefront.
    e = np.random.default_rng(0).random(free.shape, _F) * _F(1e-14) * free
    out = np.zeros((len(receivers.rows), len(current_a)))
    now, before = (e, e.copy()) if start is None else e + (start * free).astype(_F)
    rows_at_start = source.rows if start is None else np.arange(len(free))
    spans = _active_rows(grid, rows_at_start, receivers, len(current_a))
    width, fields = free.shape[1], (now.ravel(), before.ravel(), keep.ravel(), drive.ravel())
    receiver_taps = receivers.rows * width + receivers.columns, receivers.weights
    index, source_taps = np.sqrt(grid.permittivity), (rows * width + columns, strength)
    decays = (
        *(np.roll(decay, _SEAM // 2)[:_SEAM] for decay in _pml_decays(index.T)),
        *_pml_decays(index),
    )
    _run(fields, decays, spans, source_taps, np.diff(current_a, prepend=0), receiver_taps, out)
    return out
