"""Velocities from a common-midpoint or wide-angle gather: semblance, then t²-x² fits."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter1d
from scipy.optimize import least_squares
from scipy.stats import theilslopes

from gprnet.errors import GprnetError
from gprnet.processing.spectrum import period_ns
from gprnet.processing.steps import dewow, required_distances
from gprnet.processing.traces import analytic_signal, band_limit, moving_rms, resample
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS, Array

MIN_OFFSETS, MAX_OFFSETS = 6, 1000
_PER_PERIOD, _MIN_M_NS = 16, 0.03
_MIN_SEMBLANCE, _MAX_REFLECTORS = 0.5, 8
# Beyond this ratio of antenna offset to depth, echoes from layered ground are no longer hyperbolic.
_MAX_OFFSET_RATIO = 1.3
# Signal below this fraction of a trace's peak is not amplified to full size.
_FLOOR = 0.003
# This power is added to the semblance's denominator, so that quiet stretches score low.
_QUIET_POWER = 0.2
# The picking window is narrow, so that a pick stays on its own pulse.
_PICK_PERIODS = -0.4, 0.4
_MIN_DIRECT_SEMBLANCE = 0.3
# The velocities from picks and from semblance may differ by these fractions.
_DIRECT_TOLERANCE = 0.04
_ECHO_TOLERANCE = 0.15
_MAX_RAY_RADIANS = 1.45
# Ray tracing refines Dix's layer within these factors, and is kept if its picks scatter little.
_MIN_OVER_DIX = 0.85
_MAX_OVER_DIX = 1.15
_PICK_ERROR_PERIODS = 0.02
_MAX_SCATTER_PERIODS = 0.05
# An echo this near a sum of earlier times may be their multiple.
_MULTIPLE_PERIODS = 0.4
# Snow is the fastest ground. The air wave is sought well to both sides of light's speed.
_MAX_LAYER_M_NS = 0.25
_MAX_RMS_M_NS = 0.24
_MAX_GROUND_WAVE_M_NS = 0.22
_AIR_M_NS = 0.24, 0.38
# The air and ground waves separate at this antenna offset; short gathers keep their far traces.
_APART_WAVELENGTHS = 0.7
_MAX_DROPPED_FRACTION = 0.4
_FIRST_BREAK_OVER_PEAK = 0.2
# The air wave is sought around the first break, and the ground wave around time zero.
_AIR_SEARCH_PERIODS = -0.5, 1.3
_GROUND_SEARCH_PERIODS = -0.6, 0.6
# A high power of the envelope, so that its peak outweighs its flanks.
_PICK_POWER, _PICK_POINTS = 6, 13
# With this many trial velocities, each is within one per cent of the next.
_AIR_VELOCITIES, _GROUND_VELOCITIES = 281, 300
_TRACED_RAYS = 400
# Above this frequency, in cycles per period, there is only noise.
_MAX_CYCLES = 3
# The length of a pulse with its tail sets the gain's window and the minimum separation of echoes.
_PULSE_PERIODS = 3
# Each round centres the picking windows better, and this many are enough to converge.
_PICKING_ROUNDS = 3
# The ground wave is sought to at least this many wavelengths in air; further off it has faded.
_NEAR_WAVELENGTHS = 3


@dataclass(frozen=True)
class LinearWave:
    """A direct wave, whose record time is `intercept_ns + antenna offset / velocity`."""

    velocity_m_ns: float
    intercept_ns: float
    semblance: float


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


def velocity_to_permittivity(velocity_m_ns: float) -> float:
    return (LIGHT_M_NS / velocity_m_ns) ** 2


class _Gather:
    """A gather's analytic traces, gain-equalized and finely sampled for look-up along curves."""

    def __init__(self, line: Radargram, offsets_m: Array) -> None:
        """Dewow, resample and gain-equalize a gather whose antenna offsets are `offsets_m`."""
        self.offsets_m, self.period_ns = offsets_m, period_ns(line)
        self.step_ns = self.period_ns / _PER_PERIOD
        step = self.step_ns / line.sample_interval_ns
        traces = resample(
            dewow(line).finite_traces(), 0, step, max(4 * _PER_PERIOD, int(line.samples / step))
        )
        traces = band_limit(traces, 0, _MAX_CYCLES / _PER_PERIOD)
        self.raw = analytic_signal(traces / (np.abs(traces).max(1, keepdims=True) + 1e-30))
        self.signal = self.raw / (
            moving_rms(np.abs(self.raw), _PULSE_PERIODS * _PER_PERIOD) + _FLOOR
        )
        self.time_ns = np.arange(traces.shape[1]) * self.step_ns

    def sample_at(self, times_ns: Array, source: Array) -> Array:
        """Return the samples of `source` at (traces, n) times, with zero outside the record."""
        sample = np.round(times_ns / self.step_ns).astype(int)
        return np.take_along_axis(source, sample.clip(0, source.shape[1] - 1), 1) * (
            (sample >= 0) & (sample < source.shape[1])
        )

    def semblance(self, times_ns: Array, used: Array) -> Array:
        """Return the semblance of the `used` traces along each of (traces, n) time curves."""
        values = self.sample_at(times_ns, self.signal) * used
        count = np.broadcast_to(used, values.shape).sum(0)
        stacked = np.abs(values.sum(0)) ** 2
        total = (np.abs(values) ** 2).sum(0) + _QUIET_POWER * count
        ratio = uniform_filter1d(stacked, _PER_PERIOD // 2) / (
            uniform_filter1d(total, _PER_PERIOD // 2) * count + 1e-9
        )
        # Subtract the semblance that a few traces reach by chance.
        return ((ratio * count - 1) / np.maximum(count - 1, 1)).clip(0, 1) * (count >= MIN_OFFSETS)

    def refine_picks(self, times_ns: Array, rows: Array) -> Array:
        """Return `times_ns`, one for each trace in `rows`, moved to the nearby envelope peak.

        Unlike the phase, the envelope's centre is the same at any angle.
        """
        for _ in range(_PICKING_ROUNDS):
            near_ns = times_ns[:, None] + np.linspace(*_PICK_PERIODS, _PICK_POINTS) * self.period_ns
            near_ns = np.round(near_ns / self.step_ns) * self.step_ns
            weight = (
                np.abs(self.sample_at(near_ns, self.raw[rows])).astype(float) ** _PICK_POWER
                + 1e-200
            )
            times_ns = (weight * near_ns).sum(1) / weight.sum(1)
        return times_ns


def _robust_line(x: Array, y: Array) -> tuple[float, float]:
    """Return the slope and intercept of a Theil-Sen line fit."""
    slope = float(theilslopes(y, x).slope)
    return slope, float(np.median(y - slope * x))


def _fit_direct_wave(
    gather: _Gather, velocities_m_ns: Array, intercepts_ns: Array, used: Array
) -> LinearWave | None:
    """Fit a gather's air or ground wave as a straight line of time against antenna offset.

    The trial velocity and intercept with the highest semblance over the `used` traces are refined.
    Return None if no wave is clear.
    """
    x = gather.offsets_m[:, None]
    panel = np.array(
        [gather.semblance(intercepts_ns + x / v, used[:, None]) for v in velocities_m_ns]
    )
    row, column = np.unravel_index(panel.argmax(), panel.shape)
    if panel.max() < _MIN_DIRECT_SEMBLANCE or row in (0, len(panel) - 1):
        return None
    velocity, rows = float(velocities_m_ns[row]), np.flatnonzero(used)
    picks_ns = gather.refine_picks(intercepts_ns[column] + gather.offsets_m[rows] / velocity, rows)
    slowness, intercept_ns = _robust_line(gather.offsets_m[rows], picks_ns)
    # Envelope picks are more precise on an isolated wave, but a neighbouring wave biases them.
    if abs(slowness * velocity - 1) > _DIRECT_TOLERANCE:
        slowness = 1 / velocity
        intercept_ns = float(np.median(picks_ns - gather.offsets_m[rows] / velocity))
    return LinearWave(1 / slowness, intercept_ns, float(panel.max()))


def _fit_reflector(
    gather: _Gather, zero_ns: float, time_ns: float, velocity: float, semblance: float
) -> Reflector | None:
    """Refine a semblance peak by a t²-x² fit to picks. Return None if the velocities disagree."""
    rows = np.flatnonzero(gather.offsets_m <= _MAX_OFFSET_RATIO * velocity * time_ns / 2)
    x = gather.offsets_m[rows]
    picks_ns = gather.refine_picks(zero_ns + np.hypot(time_ns, x / velocity), rows) - zero_ns
    slope, intercept = _robust_line(x**2, picks_ns**2)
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


def _refine_layer(gather: _Gather, zero_ns: float, above: list[Array], dix: Array) -> Array:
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
    for _ in range(_PICKING_ROUNDS):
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


def _with_layers(gather: _Gather, zero_ns: float, reflectors: list[Reflector]) -> list[Reflector]:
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
    """
    offsets_m = required_distances(line)
    if not MIN_OFFSETS <= line.traces <= MAX_OFFSETS or not np.ptp(offsets_m):
        raise GprnetError(
            f"{line.name}: a gather has {MIN_OFFSETS} to {MAX_OFFSETS} traces at different "
            f"offsets, not {line.traces}"
        )
    offsets_m = np.abs(
        offsets_m if first_offset_m is None else offsets_m - offsets_m.min() + first_offset_m
    )
    gather = _Gather(line, offsets_m)
    period, x = gather.period_ns, offsets_m[:, None]
    # Close to the source the air and ground waves overlap.
    apart = offsets_m >= min(
        _APART_WAVELENGTHS * LIGHT_M_NS * period, np.quantile(offsets_m, _MAX_DROPPED_FRACTION)
    )
    nearest = np.abs(gather.raw[offsets_m.argmin()])
    first_ns = (
        gather.time_ns[(nearest > _FIRST_BREAK_OVER_PEAK).argmax()] - offsets_m.min() / LIGHT_M_NS
    )
    early_ns = first_ns + np.arange(*_AIR_SEARCH_PERIODS, 1 / _PER_PERIOD) * period
    air = _fit_direct_wave(gather, np.linspace(*_AIR_M_NS, _AIR_VELOCITIES), early_ns, apart)
    if time_zero_ns is None:
        if air is None and line.time_zero_ns is None:
            raise GprnetError(
                f"{line.name}: shows no air wave to set time zero; check the offsets, or give "
                "--time-zero-ns"
            )
        time_zero_ns = air.intercept_ns if air else line.time_zero_ns or 0.0
    velocities = np.geomspace(_MIN_M_NS, _MAX_RMS_M_NS, _GROUND_VELOCITIES)
    near_zero_ns = time_zero_ns + np.arange(*_GROUND_SEARCH_PERIODS, 1 / _PER_PERIOD) * period
    ground = _fit_direct_wave(
        gather,
        velocities[velocities < _MAX_GROUND_WAVE_M_NS],
        near_zero_ns,
        apart & (offsets_m <= max(_NEAR_WAVELENGTHS * LIGHT_M_NS * period, np.median(offsets_m))),
    )

    times_ns = gather.time_ns[gather.time_ns < gather.time_ns[-1] - time_zero_ns]
    panel = np.zeros((len(velocities), len(times_ns)))
    for row, v in zip(panel, velocities, strict=True):
        used = x <= _MAX_OFFSET_RATIO * v * times_ns / 2
        curve_ns = np.hypot(times_ns, x / v)
        # Without a period of moveout there is no velocity to measure.
        moveout_ns = ((curve_ns - times_ns) * used).max(0)
        row[:] = gather.semblance(time_zero_ns + curve_ns, used) * (moveout_ns > 0.5 * period)
    best_nearby = maximum_filter(panel, (len(velocities), _PULSE_PERIODS * _PER_PERIOD))
    peaks = (panel == best_nearby) & (panel > _MIN_SEMBLANCE)
    best = sorted(np.argwhere(peaks).tolist(), key=lambda peak: -panel[peak[0], peak[1]])
    best = [
        peak
        for i, peak in enumerate(best)
        if all(abs(peak[1] - other[1]) > _PER_PERIOD for other in best[:i])
    ][:_MAX_REFLECTORS]
    fitted = (
        _fit_reflector(gather, time_zero_ns, times_ns[t], velocities[v], float(panel[v, t]))
        for v, t in best
    )
    reflectors = _with_layers(gather, time_zero_ns, [echo for echo in fitted if echo])
    return GatherAnalysis(
        offsets_m,
        gather.time_ns - time_zero_ns,
        gather.signal.real,
        velocities,
        panel,
        time_zero_ns,
        air,
        ground,
        reflectors,
    )
