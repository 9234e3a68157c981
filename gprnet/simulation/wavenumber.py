"""Line-source and point-source responses of layered ground, by wavenumber integration.

The field is a sum of plane waves. The sum follows a path above the real wavenumber axis, clear of
poles and branch points, so about fifty nodes suffice. It includes the air wave, the ground wave,
moveout, spreading and every multiple.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import njit
from scipy import fft, special

from gprnet.simulation.ground import Ground
from gprnet.support.compiled import kernel
from gprnet.support.threads import map_rows
from gprnet.support.units import LIGHT_M_NS, LOSS_RATE_PER_MS_M, RADIANS_PER_NS_PER_MHZ, Array

# The path, in wavenumber × offset: geometric steps near zero, then even steps at a fixed height.
_STEP, _HEIGHT, _NEAR_NODES, _TAPER_NODES = 1.3, 2.2, 14, 28
_BLOCK = 64
_F, _C = np.float32, np.complex64
_inline = njit(inline="always", fastmath=True, error_model="numpy")
# The path's end is tapered, because a sharp cut would ring.
_TAPER_WIDTH = 6.2
# The path runs this far past the slowest wave's pole.
_REACH_MARGIN = 1.3
# A transform a quarter longer than the record leaves room for the tails.
_HALF_TRANSFORM_OVER_RECORD = 0.62
# Solved up to four times the centre frequency, with a soft edge below that.
_TOP_GHZ_PER_MHZ = 4e-3
_EDGE_OVER_TOP = 0.86
_EDGE_WIDTH = 0.055
# The corner of the filter that removes the static field, in rad/ns per MHz: far below the band.
_STATIC_CORNER_PER_MHZ = 3e-4
# The nodes' logarithmic spacing near zero, where the integrand changes fastest.
_LOG_PACE = 0.55
# Path lengths are rounded to this many nodes, so that few paths need caching.
_NODE_BLOCK, _GROUNDS_PER_TASK = 32, 32
# Wrap-around is damped fiftyfold; more would amplify rounding errors late in the record.
_WRAP_NEPERS = 4
# For each frequency: the vertical wavenumber, the TE and the TM reflection, and their running sum.
_STATE_ROWS = 4


@cache
def _integration_path(nodes: int) -> tuple[Array, Array, Array]:
    """Return the quadrature rule for the integral over complex horizontal wavenumber.

    It is the squared nodes; their weights, (3, nodes), for a line source and a point source's TE
    and TM waves; and the taper for the last nodes.
    """
    s = (np.arange(nodes) - _NEAR_NODES + 1) * _LOG_PACE
    along = _STEP / _LOG_PACE * np.logaddexp(0, s)
    rise = np.tanh(along / _HEIGHT)
    u = along + 1j * _HEIGHT * rise
    du = _STEP * special.expit(s) * (1 + 1j * (1 - rise**2))
    j0, j2 = special.jv(0, u), special.jv(2, u)
    weights = np.array([np.cos(u), u * (j0 - j2) / 4, u * (j0 + j2) / 4]) * du / np.pi
    # The first node stands for the geometric series of those before it.
    weights[:, 0] /= 1 - np.exp(-_LOG_PACE * np.array([1, 2, 2]))
    from_middle = (_TAPER_NODES / 2 - np.arange(_TAPER_NODES)) * _STEP + 1j * _HEIGHT
    return (
        (u**2).astype(_C),
        weights.astype(_C),
        (special.erfc(from_middle / _TAPER_WIDTH) / 2).astype(_C),
    )


# These helpers avoid library calls and branches, so that loops over frequency vectorize.
@_inline
def _complex(real: Any, imag: Any) -> Any:
    """Return a single-precision complex number from its parts."""
    return _C(complex(real, imag))


@_inline
def _sqrt(z: Any) -> Any:
    """Return the complex square root with non-negative real and imaginary parts."""
    larger = np.sqrt(_F(0.5) * (np.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)))
    smaller = _F(0.5) * abs(z.imag) / larger
    return _complex(larger if z.real > 0 else smaller, smaller if z.real > 0 else larger)


@_inline
def _exp_minus(z: Any) -> Any:
    """Return exp(-z), from a Taylor series of exp(-z / 16) that is squared four times."""
    turn = z.imag - _F(2 * np.pi) * np.rint(z.imag * _F(0.5 / np.pi))
    w = _complex(min(z.real, _F(16)) * _F(-1 / 16), turn * _F(-1 / 16))
    e = _C(1 / 24) + w * _complex(_F(1 / 120) + w.real * _F(1 / 720), w.imag * _F(1 / 720))
    e = _C(1) + w * (_C(1) + w * (_C(0.5) + w * (_C(1 / 6) + w * e)))
    e = e * e
    e = e * e
    e = e * e
    return e * e


@_inline
def _divide(a: Any, b: Any) -> Any:
    """Return the complex quotient a / b, in a form that vectorizes."""
    scale = _F(1) / (b.real * b.real + b.imag * b.imag)
    return a * _complex(b.real * scale, -b.imag * scale)


@kernel(fastmath=True, error_model="numpy")
def _integrate(
    gamma2: Array, paths: Array, layers: Array, is_point: Array, path: tuple[Array, ...], out: Array
) -> None:
    """Sum plane waves into the Green's function `out`, (scans, frequencies).

    Lengths are in units of the antenna offset. `gamma2` is the squared propagation constant,
    (scans, layers from the air down, frequencies), `paths` twice each layer's thickness, and
    `layers` each scan's number of ground layers. `is_point` marks point sources rather than line
    sources, and `path` is the quadrature rule from `_integration_path`.
    """
    nodes2, weights, taper = path
    # Rows hold real and imaginary parts apart: interleaved ones would not vectorize.
    q = np.empty((gamma2.shape[1], 2, _BLOCK), _F)
    state = np.empty(2 * _STATE_ROWS * _BLOCK, _F)
    for scan in range(len(out)):
        last = layers[scan]
        for start in range(0, out.shape[1], _BLOCK):
            reach = 0.0
            for layer in range(last + 1):
                for f in range(_BLOCK):
                    value = gamma2[scan, layer, start + f]
                    q[layer, 0, f], q[layer, 1, f] = value.real, value.imag
                    reach = max(reach, -value.real)
            count = min(len(nodes2), _NEAR_NODES + _TAPER_NODES + int(np.sqrt(reach) / _STEP))
            state[:] = 0
            for node in range(count):
                u2 = nodes2[node]
                for f in range(_BLOCK):
                    _store(state, 0, f, _sqrt(u2 + _complex(q[last, 0, f], q[last, 1, f])))
                    _store(state, 1, f, _C(0))
                    _store(state, 2, f, _C(0))
                for layer in range(last - 1, -1, -1):
                    _ascend(state, q[layer], q[layer + 1], u2, paths[scan, layer], is_point[scan])
                fade = taper[count - 1 - node] if count - node <= _TAPER_NODES else _C(1)
                te = weights[1 if is_point[scan] else 0, node] * fade
                tm = weights[2, node] * fade if is_point[scan] else _C(0)
                for f in range(_BLOCK):
                    g = _load(state, 0, f)
                    total = te * _divide(_C(1) + _load(state, 1, f), g)
                    air = _complex(q[0, 0, f], q[0, 1, f])
                    total += tm * _divide((_C(1) + _load(state, 2, f)) * g, air)
                    _store(state, 3, f, _load(state, 3, f) + total)
            for f in range(_BLOCK):
                out[scan, start + f] = _load(state, 3, f) * _C(0.5)


@_inline
def _load(state: Array, row: int, f: int) -> Any:
    """Return the complex value of quantity `row` at frequency index `f` from the work array."""
    return _complex(state[2 * row * _BLOCK + f], state[(2 * row + 1) * _BLOCK + f])


@_inline
def _store(state: Array, row: int, f: int, value: Any) -> None:
    """Write the complex value of quantity `row` at frequency index `f` to the work array."""
    state[2 * row * _BLOCK + f], state[(2 * row + 1) * _BLOCK + f] = value.real, value.imag


@kernel(fastmath=True, error_model="numpy")
def _ascend(state: Array, q: Array, q_below: Array, u2: Any, path: float, is_point: bool) -> None:
    """Advance the recursion for a plane wave's reflection coefficients up through one layer.

    `state` holds the vertical wavenumber (row 0) and the TE and TM coefficients (rows 1 and 2); TM
    is updated only for a point source (`is_point`). `q` and `q_below` are the squared propagation
    constants of this layer and the next, `u2` is the squared horizontal wavenumber, and `path` is
    twice the layer's thickness.
    """
    for f in range(_BLOCK):
        q_upper, q_lower = _complex(q[0, f], q[1, f]), _complex(q_below[0, f], q_below[1, f])
        g, g_below = _sqrt(u2 + q_upper), _load(state, 0, f)
        delay = _exp_minus(_complex(g.real * path, g.imag * path))
        a, b, r = g - g_below, g + g_below, _load(state, 1, f)
        _store(state, 1, f, delay * _divide(a + b * r, b + a * r))
        if is_point:
            a, b = g_below * q_upper - g * q_lower, g_below * q_upper + g * q_lower
            r = _load(state, 2, f)
            _store(state, 2, f, delay * _divide(a + b * r, b + a * r))
        _store(state, 0, f, g)


def green_function(
    ground: Ground,
    offset_m: Array,
    height_m: Array,
    is_point: Array,
    laplace_ghz: Array,
    centre_mhz: float,
    cell_m: Array | None = None,
) -> Array:
    """Return the Green's function of layered ground between two antennas, (scans, frequencies).

    `laplace_ghz` is `damping + iω` per nanosecond. `is_point` marks point sources; the others are
    line sources. In free space a line gives K0(γx)/2π and a point, broadside, exp(-γx)/4πx with its
    near field. Relaxation loss has a constant tangent, with the permittivity given at `centre_mhz`.
    `cell_m` adds the dispersion of a finite-difference grid with that cell.
    """
    s = np.pad(laplace_ghz, (0, -len(laplace_ghz) % _BLOCK), mode="edge").astype(_C)
    relaxation = (-2 / np.pi * np.log(s / (RADIANS_PER_NS_PER_MHZ * centre_mhz))).astype(_C)
    reach = np.abs(s).max() * ground.index.max() * offset_m.max() / LIGHT_M_NS
    path = _integration_path(
        _NEAR_NODES
        + _TAPER_NODES
        + _NODE_BLOCK * int(_REACH_MARGIN * reach / _STEP / _NODE_BLOCK + 1)
    )
    out = np.empty((len(ground), len(s)), _C)

    def solve(rows: slice) -> None:
        part, x = ground[rows], offset_m[rows, None]

        def with_air_layer(values: Array, air: float) -> Array:
            return np.pad(values, ((0, 0), (1, 0)), constant_values=air).astype(_F)[..., None]

        gamma2 = with_air_layer(part.permittivity, 1) * s**2
        gamma2 += with_air_layer(part.permittivity * part.loss_tangent, 0) * (relaxation * s**2)
        gamma2 += with_air_layer(part.conductivity_ms_m * LOSS_RATE_PER_MS_M, 0) * s
        gamma2 *= ((x / LIGHT_M_NS) ** 2).astype(_F)[..., None]
        if cell_m is not None:
            gamma2 *= 1 - gamma2 * ((cell_m[rows, None] / x) ** 2 / 12).astype(_F)[..., None]
        paths = (2 * np.hstack([height_m[rows, None], part.thickness_m]) / x).astype(_F)
        _integrate(gamma2, paths, part.interfaces + 1, is_point[rows], path, out[rows])

    map_rows(solve, len(ground), _GROUNDS_PER_TASK)
    return out[:, : len(laplace_ghz)] / np.where(is_point, offset_m, 1).astype(_F)[:, None]


def impulse_response(
    ground: Ground,
    offset_m: Array,
    height_m: Array,
    is_point: Array,
    centre_mhz: float,
    time_ns: Array,
    cell_m: Array | None = None,
) -> Array:
    """Return the ground's impulse responses, (scans, samples), up to four times `centre_mhz`.

    `time_ns` is evenly spaced and starts before emission. A distant reflector in free space gives
    its reflection coefficient times λ/path for a point source (`is_point`), or times √(λ/path) for
    a line source. `cell_m` adds the dispersion of a finite-difference grid with that cell.
    """
    interval_ns, wavelength_m = time_ns[1] - time_ns[0], 1000 * LIGHT_M_NS / centre_mhz
    size = 2 * fft.next_fast_len(int(_HALF_TRANSFORM_OVER_RECORD * len(time_ns)), real=True)
    # Damping keeps late multiples from wrapping round, and is undone afterwards.
    damping = _WRAP_NEPERS / (size * interval_ns)
    top_ghz = min(_TOP_GHZ_PER_MHZ * centre_mhz, 0.5 / interval_ns)
    frequency_ghz = fft.rfftfreq(size, interval_ns)
    frequency_ghz = frequency_ghz[frequency_ghz < top_ghz]
    s = damping + 2j * np.pi * frequency_ghz
    green = green_function(ground, offset_m, height_m, is_point, s, centre_mhz, cell_m)
    line_scale = np.sqrt(8 * np.pi * wavelength_m * s / LIGHT_M_NS)
    # A dipole's static field is infinite at zero frequency, and a real antenna blocks it.
    point_scale = 4 * np.pi * wavelength_m * (s / (s + _STATIC_CORNER_PER_MHZ * centre_mhz)) ** 2
    scale = np.where(is_point[:, None], point_scale, line_scale)
    edge = special.erfc((frequency_ghz / top_ghz - _EDGE_OVER_TOP) / _EDGE_WIDTH) / 2
    damped = fft.irfft((green * scale * edge * np.exp(s * time_ns[0])).astype(_C), size)
    impulse = damped[:, : len(time_ns)] * np.exp(damping * (time_ns - time_ns[0])).astype(_F)
    # A dipole's slow tail, cut off by the window's end, would pass for an echo there.
    return impulse - impulse[:, -1:] * np.linspace(0, 1, len(time_ns), dtype=_F)
