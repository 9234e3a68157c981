"""Plane-wave scans of layered ground, by a batched 1-D finite-difference time-domain solver."""

import math

import numpy as np

from gprnet.errors import GprnetError
from gprnet.simulation.ground import Ground
from gprnet.simulation.pulses import Pulse
from gprnet.support.compiled import kernel
from gprnet.support.threads import map_rows
from gprnet.support.units import LIGHT_M_NS, LOSS_RATE_PER_MS_M, Array

MAX_1D_UPDATES = 1e11
_FLOOR_CELLS = 24
# With less loss over the whole window, a plain resistance is a matched bottom boundary.
_LOSSLESS_NEPERS = 0.01
# A cell takes just over a step to cross, so that rounding cannot make the scheme unstable.
_MIN_CELL_STEPS = 1.0001
# The last layer is extended until it has absorbed this many nepers.
_ABSORBED_NEPERS, _GROUNDS_PER_TASK = 5, 16


@kernel(fastmath=True)
def _run(keep: Array, drive: Array, curl: Array, incident: Array, stride: int, out: Array) -> None:
    """Run the 1-D FDTD for an `incident` pulse, sampling the surface field every `stride` steps.

    The samples go to `out`. `keep`, `drive` and `curl` are the coefficients from `_coefficients`.
    """
    cells = len(curl)
    # Node 0 is the surface; the air above it is the source and an exact absorbing boundary.
    # A start value far below any signal avoids slow denormal numbers ahead of the wavefront.
    e, h = np.full(cells + 1, 1e-18, np.float32), np.full(cells, 1e-18, np.float32)
    e_below, h_below = e[1:], h[1:]
    keep_below, drive_below = keep[1:], drive[1:]
    for step in range(len(incident)):
        if step % stride == 0:
            out[step // stride] = e[0]
        # Waves move at most one cell per step, so deeper cells cannot affect the output.
        active = min(cells, step + 2, len(incident) - step + 2)
        for i in range(active):
            h[i] -= curl[i] * (e_below[i] - e[i])
        for i in range(active - 1):
            e_below[i] = keep_below[i] * e_below[i] - drive_below[i] * (h_below[i] - h[i])
        e[0] = keep[0] * e[0] - drive[0] * (h[0] - 2 * incident[step])
        if active == cells:
            e[cells] = keep[cells] * e[cells] + drive[cells] * h[cells - 1]


def _coefficients(
    ground: Ground, row: int, step_ns: float, window_ns: float
) -> tuple[Array, Array, Array]:
    """Return the FDTD update coefficients (keep, drive, curl) for one row of `ground`.

    At each step, E becomes `keep` times E minus `drive` times the difference of H, and H falls by
    `curl` times the difference of E. Cells take about one step to cross, so every layer has the
    same number per wavelength. Interfaces lie on nodes, and near the stability limit the scheme
    has almost no dispersion.
    """
    last = ground.interfaces[row]
    index = ground.index[row, : last + 1]
    crossing_ns = ground.thickness_m[row, : last + 1] * index / LIGHT_M_NS
    loss = ground.conductivity_ms_m[row, : last + 1] * LOSS_RATE_PER_MS_M / index**2
    # A plain resistance does not match a lossy last layer, so that layer absorbs the wave itself.
    crossing_ns[last] = max(
        _FLOOR_CELLS * step_ns, min(window_ns / 2, _ABSORBED_NEPERS / max(loss[last], 1e-12))
    )
    if loss[last] * window_ns < _LOSSLESS_NEPERS:
        crossing_ns[last] = _FLOOR_CELLS * step_ns
    counts = np.maximum((crossing_ns / step_ns / _MIN_CELL_STEPS).astype(int), 1)
    length = np.repeat(np.maximum(crossing_ns / counts / step_ns, _MIN_CELL_STEPS), counts)
    # What lies deeper than half the window cannot echo in time.
    length = length[: np.searchsorted(length.cumsum(), window_ns / 2 / step_ns) + _FLOOR_CELLS]
    n, rate = (np.repeat(values, counts)[: len(length)] for values in (index, loss))
    capacity = np.convolve(length * n, [0.5, 0.5])
    leak = np.convolve(length * n * rate * step_ns, [0.5, 0.5])
    leak[0] += 1
    leak[-1] += n[-1]
    drive = 1 / (capacity + leak / 2)
    keep = (capacity - leak / 2) * drive
    return keep.astype(np.float32), drive.astype(np.float32), (n / length).astype(np.float32)


def plane_wave_scans(
    ground: Ground,
    pulse: Pulse,
    frequency_mhz: float,
    time_ns: Array,
    cells_per_wavelength: int = 64,
) -> Array:
    """Return the reflected field at the surface, (scans, samples), on an even time axis.

    The pulse reaches the surface at time zero, so the axis should start before it does. Relaxation
    loss is left out.
    """
    interval_ns = time_ns[1] - time_ns[0]
    stride = math.ceil(interval_ns * frequency_mhz / 1000 * cells_per_wavelength - 1e-9)
    step_ns, steps = interval_ns / stride, stride * len(time_ns)
    if steps**2 / 2 > MAX_1D_UPDATES:
        raise GprnetError(f"{steps} time steps are too many; shorten the window")
    incident = pulse(time_ns[0] + (np.arange(steps) + 0.5) * step_ns).astype(np.float32)
    out = np.empty((len(ground), len(time_ns)), np.float32)

    def solve(rows: slice) -> None:
        part = ground[rows]
        for row, scan in enumerate(out[rows]):
            _run(*_coefficients(part, row, step_ns, steps * step_ns), incident, stride, scan)

    map_rows(solve, len(ground), _GROUNDS_PER_TASK)
    return out - pulse(time_ns).astype(np.float32)
