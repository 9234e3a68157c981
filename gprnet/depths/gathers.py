"""Velocities from a common-midpoint or wide-angle gather: semblance, then t²-x² fits."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import least_squares

from gprnet.depths.gather_offsets import air_speed_warnings, calibrate_offsets
from gprnet.depths.gather_waves import (
    GROUND_VELOCITIES_M_NS,
    PER_PERIOD,
    PICKING_ROUNDS,
    PULSE_PERIODS,
    GatherTraces,
    LinearWave,
    fit_ground_wave,
    robust_line,
)
from gprnet.errors import GprnetError, prefix_errors
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS, Array

_MIN_SEMBLANCE, _MAX_REFLECTORS = 0.5, 8
# Beyond this ratio of antenna offset to depth, echoes from layered ground are no longer hyperbolic.
_MAX_OFFSET_RATIO = 1.3
# The velocities from picks and from semblance may differ by this fraction.
_ECHO_TOLERANCE = 0.15
_MAX_RAY_RADIANS = 1.45
# Ray tracing refines Dix's layer within these factors, and is kept if its picks scatter little.
_MIN_OVER_DIX = 0.85
_MAX_OVER_DIX = 1.15
_PICK_ERROR_PERIODS = 0.02
_MAX_SCATTER_PERIODS = 0.05
# An echo this near a sum of earlier times may be their multiple.
_MULTIPLE_PERIODS = 0.4
# Water is the slowest ground, and snow the fastest.
_MIN_M_NS, _MAX_LAYER_M_NS = 0.03, 0.25
_TRACED_RAYS = 400


@dataclass(frozen=True)
class Reflector:
    """An echo in a gather, with the layer above it. Multiples have no layer velocity or depth."""

    time_ns: float
    rms_velocity_m_ns: float
    semblance: float
    offsets_m: Array
    picks_ns: Array
    interval_velocity_m_ns: float | None = None
    depth_m: float | None = None


@dataclass(frozen=True)
class GatherAnalysis:
    """The direct waves, reflectors and semblance panel found in a gather.

    `traces` are gain-equalized, on `time_ns` after time zero. `semblance` is (velocities, times).
    `warnings` say how the antenna offsets were corrected, and what could not be checked.
    """

    offsets_m: Array
    time_ns: Array
    traces: Array
    velocities_m_ns: Array
    semblance: Array
    time_zero_ns: float
    air: LinearWave | None
    ground: LinearWave | None
    reflectors: list[Reflector]
    warnings: tuple[str, ...] = ()


def velocity_to_permittivity(velocity_m_ns: float) -> float:
    return (LIGHT_M_NS / velocity_m_ns) ** 2


def _fit_reflector(
    gather: GatherTraces, zero_ns: float, time_ns: float, velocity: float, semblance: float
) -> Reflector | None:
    """Refine a semblance peak by a t²-x² fit to picks. Return None if the velocities disagree."""
    rows = np.flatnonzero(gather.offsets_m <= _MAX_OFFSET_RATIO * velocity * time_ns / 2)
    x = gather.offsets_m[rows]
    picks_ns = gather.refine_picks(zero_ns + np.hypot(time_ns, x / velocity), rows) - zero_ns
    slope, intercept = robust_line(x**2, picks_ns**2)
    if slope <= 0 or intercept <= 0 or abs(slope**-0.5 / velocity - 1) > _ECHO_TOLERANCE:
        return None
    return Reflector(intercept**0.5, slope**-0.5, semblance, x, picks_ns)


def _ray_times_ns(layers: Array, offsets_m: Array) -> Array:
    """Return ray-traced two-way times to the base of `layers`, rows of (thickness, velocity)."""
    thickness_m, velocity = layers.T
    angles = np.linspace(0, _MAX_RAY_RADIANS, _TRACED_RAYS)
    sine = np.sin(angles)[:, None] * velocity / velocity.max()
    path_m = 2 * thickness_m / np.sqrt(1 - sine**2)
    return np.interp(offsets_m, (path_m * sine).sum(1), (path_m / velocity).sum(1))


def _refine_layer(gather: GatherTraces, zero_ns: float, above: list[Array], dix: Array) -> Array:
    """Return a layer's (thickness, velocity), refined by ray tracing from the estimate `dix`.

    `dix` comes from Dix's formula, and `above` holds the same pair for each shallower layer.
    """
    # Dix's formula overestimates velocity where rays bend. Ray tracing also allows longer offsets.
    rows = np.flatnonzero(
        gather.offsets_m <= 2 * _MAX_OFFSET_RATIO * sum(layer[0] for layer in [*above, dix])
    )

    def times_ns(layer: Array) -> Array:
        return zero_ns + _ray_times_ns(np.array([*above, layer]), gather.offsets_m[rows])

    layer = dix
    for _ in range(PICKING_ROUNDS):
        picks_ns = gather.refine_picks(times_ns(layer), rows)
        layer = least_squares(
            lambda trial, picks_ns=picks_ns: times_ns(trial) - picks_ns,
            layer,
            bounds=(_MIN_OVER_DIX * dix, _MAX_OVER_DIX * dix),
            x_scale=dix,
            loss="soft_l1",
            f_scale=_PICK_ERROR_PERIODS * gather.period_ns,
        ).x
    scatter_ns = np.median(np.abs(times_ns(layer) - picks_ns))
    return layer if scatter_ns < _MAX_SCATTER_PERIODS * gather.period_ns else dix


def _with_layers(
    gather: GatherTraces, zero_ns: float, reflectors: list[Reflector]
) -> list[Reflector]:
    """Add interval velocities and depths to the reflectors that are not multiples.

    A multiple is an echo whose time and moveout match a combination of earlier echoes.
    """
    primaries, period = [(0.0, 0.0)], gather.period_ns
    echoes, layers = list[Reflector](), list[Array]()
    for echo in sorted(reflectors, key=lambda echo: echo.time_ns):
        v2t = echo.rms_velocity_m_ns**2 * echo.time_ns
        known = [(0.0, 0.0), *((e.time_ns, e.rms_velocity_m_ns**2 * e.time_ns) for e in echoes)]
        is_multiple = any(
            c[0] < min(a[0], b[0])
            and abs(a[0] + b[0] - c[0] - echo.time_ns) < _MULTIPLE_PERIODS * period
            and abs((a[1] + b[1] - c[1]) / v2t - 1) < _ECHO_TOLERANCE
            for a, b, c in product(known, repeat=3)
        )
        layer_ns = echo.time_ns - primaries[-1][0]
        squared = (v2t - primaries[-1][1]) / max(layer_ns, 1e-9)
        if not is_multiple and layer_ns > period and _MIN_M_NS**2 < squared < _MAX_LAYER_M_NS**2:
            layers.append(
                _refine_layer(gather, zero_ns, layers, squared**0.5 * np.array([layer_ns / 2, 1]))
            )
            primaries.append((echo.time_ns, v2t))
            echo = replace(
                echo,
                interval_velocity_m_ns=float(layers[-1][1]),
                depth_m=float(np.sum(layers, 0)[0]),
            )
        echoes.append(echo)
    return echoes


def analyse_gather(
    line: Radargram, first_offset_m: float | None = None, time_zero_ns: float | None = None
) -> GatherAnalysis:
    """Measure the velocities of the air wave, ground wave and reflectors in a CMP or WARR gather.

    The line's distances are the antenna offsets, counted from `first_offset_m` if it is given.
    Where the direct waves contradict them, they are corrected with a warning.
    """
    with prefix_errors(line.name):
        gather, air, warnings = calibrate_offsets(line, first_offset_m)
        is_stated = time_zero_ns is not None
        if time_zero_ns is None:
            time_zero_ns = air.intercept_ns if air else line.time_zero_ns
        ground = None if time_zero_ns is None else fit_ground_wave(gather, time_zero_ns)
        if time_zero_ns is None or not (air or ground or is_stated):
            raise GprnetError(
                "shows no air wave to set time zero. If it is an ordinary line, give "
                "--diffractions; if it is a gather, check its positions, or give --time-zero-ns"
            )
    period, x, velocities = gather.period_ns, gather.offsets_m[:, None], GROUND_VELOCITIES_M_NS
    times_ns = gather.time_ns[gather.time_ns < gather.time_ns[-1] - time_zero_ns]
    panel = np.zeros((len(velocities), len(times_ns)))
    for row, v in zip(panel, velocities, strict=True):
        used = x <= _MAX_OFFSET_RATIO * v * times_ns / 2
        curve_ns = np.hypot(times_ns, x / v)
        # Without a period of moveout there is no velocity to measure.
        moveout_ns = ((curve_ns - times_ns) * used).max(0)
        row[:] = gather.semblance(time_zero_ns + curve_ns, used) * (moveout_ns > 0.5 * period)
    best_nearby = maximum_filter(panel, (len(velocities), PULSE_PERIODS * PER_PERIOD))
    peaks = (panel == best_nearby) & (panel > _MIN_SEMBLANCE)
    best = sorted(np.argwhere(peaks).tolist(), key=lambda peak: -panel[peak[0], peak[1]])
    best = [
        peak
        for i, peak in enumerate(best)
        if all(abs(peak[1] - other[1]) > PER_PERIOD for other in best[:i])
    ][:_MAX_REFLECTORS]
    fitted = (
        _fit_reflector(gather, time_zero_ns, times_ns[t], velocities[v], float(panel[v, t]))
        for v, t in best
    )
    reflectors = _with_layers(gather, time_zero_ns, [echo for echo in fitted if echo])
    if air and abs(air.intercept_ns - time_zero_ns) > period:
        warnings.append(
            f"its air wave puts time zero at {air.intercept_ns:.4g} ns, far from the "
            f"{time_zero_ns:g} ns of --time-zero-ns, which is used"
        )
    if ground or any(echo.depth_m for echo in reflectors):
        warnings += air_speed_warnings(gather, air)
    else:
        warnings.append("it shows no clear ground wave or reflector, so it gives no velocity")
    return GatherAnalysis(
        gather.offsets_m,
        gather.time_ns - time_zero_ns,
        gather.signal.real,
        velocities,
        panel,
        time_zero_ns,
        air,
        ground,
        reflectors,
        tuple(warnings),
    )
