"""Detection of diffraction apexes, and of the velocity at which each one focuses.

A diffraction adds up along its hyperbola only at the right velocity. A limb is one side of the
hyperbola. Times are in periods, and `spacing` and `offset` in wavelengths in air.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter

from gprnet.depths.point_echo import (
    MIN_LIMB_PERIODS,
    PER_PERIOD,
    PointScatterer,
    apex_sensitivity,
    fit_point,
)
from gprnet.errors import GprnetError
from gprnet.processing.conditioning import align, condition
from gprnet.processing.grid import TimeGrid
from gprnet.processing.spectrum import period_ns as line_period_ns
from gprnet.processing.steps import even_spacing, required_distances, stack
from gprnet.processing.traces import analytic_signal, band_limit
from gprnet.radargram import Radargram
from gprnet.support.compiled import kernel
from gprnet.support.threads import map_rows
from gprnet.support.units import LIGHT_M_NS, Array

# The refractive indices that are tried, from snow to water.
TRIAL_INDICES = np.geomspace(1.08, 9.5, 110)
# Traces are stacked to about this spacing, in wavelengths in air; only the central ones are used.
SPACING_WAVELENGTHS, MAX_TRACES = 0.03, 2400
# Apexes are sought below the direct waves, and not too deep to matter.
MIN_APEX_PERIODS, MAX_APEX_PERIODS = 2.0, 60.0
# The search ignores the antennas' phase, so its limbs are shorter than the fit's. A limb ends at
# LIMB_PERIODS of moveout, at a step of ALIASED_PERIODS between traces, or at MAX_TANGENT of the ray
# angle once its moveout has reached WANTED_LIMB_PERIODS.
LIMB_PERIODS, ALIASED_PERIODS, MAX_TANGENT, WANTED_LIMB_PERIODS = 4.5, 0.7, 1.2, 1.8
MIN_LIMB_TRACES = 5
# An apex this close above an interface may be a bump in it, which mimics fast ground.
INTERFACE_GAP_PERIODS = 1.5
# A stone rings for this long, and the later copies of its echo mimic slow ground.
RINGING_PERIODS = 8.0
# A copy is at most this much more coherent than the stone's first echo.
RINGING_MARGIN = 0.1
# An echo is a later lobe if its curve, moved this much earlier, keeps this fraction of coherence.
EARLIER_SAMPLES, EARLIER_FRACTION = 3 * PER_PERIOD // 2, 0.7
MIN_COHERENCE = 0.3
# The coherence expected by chance is this, divided by the root of a limb's independent traces.
CHANCE_COHERENCE = 0.5
# Independent traces per period of moveout. Closer traces record the same echoes, so always agree.
INDEPENDENT_PER_PERIOD = 3.0
# A diffraction's velocity is the centroid of its coherence above this fraction of the peak.
PEAK_FRACTION = 0.7
# The echo's centre is sought this far to either side.
DELAY_SAMPLES = 3 * PER_PERIOD // 2
# A window of this many traces and half periods holds at most one apex.
NEIGHBOURHOOD = 13, 7
# A true velocity stands out from all that are more than this many trial indices away.
PEAK_INDICES = 9
# Amplitude relative to the median at that time is clipped to these; more adds no information.
BRIGHTNESS_LIMITS = 0.1, 100
# Only the most coherent apexes are fitted.
MAX_APEXES = 200
# The lines that the weights were fitted to have hardly any longer limbs.
MAX_LIMB_TRACES = 24
FEATURE_COUNT = 7


class ApexCandidates(NamedTuple):
    """Apexes that may be diffractions in the top layer, with the values of their `PointFit`.

    `features` is (candidates, features): those of `_apex_features`, then the coherence.
    """

    distance_m: Array
    periods: Array
    log_index: Array
    sensitivity: Array
    coherence: Array
    scatter: Array
    features: Array
    period_ns: float
    time_zero_ns: float


@kernel(fastmath=True)
def _limb_samples(
    shape: tuple[int, int], spacing: float, offset: float, index: float, time: float
) -> Array:
    """Return a hyperbola's sample number at its apex and at each trace to one side of it.

    The apex is at `time` periods, in ground of refractive `index`. The result is empty if this limb
    is too short to use.
    """
    limb, count = np.zeros(shape[0] // 2 + 1, np.int64), 0
    depth2 = (time / (2 * index)) ** 2 - (offset / 2) ** 2
    if time < MIN_APEX_PERIODS or depth2 <= 0:
        return limb[:0]
    for step in range(shape[0] // 2):
        near, far = step * spacing - offset / 2, step * spacing + offset / 2
        arrival = index * (np.sqrt(depth2 + near**2) + np.sqrt(depth2 + far**2))
        limb[step] = int(arrival * PER_PERIOD + 0.5)
        aliased = step > 0 and limb[step] - limb[step - 1] > ALIASED_PERIODS * PER_PERIOD
        wide = (step * spacing) ** 2 > MAX_TANGENT**2 * depth2
        wide &= arrival > time + WANTED_LIMB_PERIODS
        if aliased or wide or arrival > time + LIMB_PERIODS or limb[step] >= shape[1]:
            break
        count = step + 1
    if count <= MIN_LIMB_TRACES or limb[count - 1] - limb[0] < MIN_LIMB_PERIODS * PER_PERIOD:
        return limb[:0]
    return limb[:count]


@kernel(fastmath=True)
def _phase_agreement(phase: Array, trace: int, limb: Array) -> tuple[float, float]:
    """Return the phase coherence of a hyperbola's worst half-limb, and of the whole hyperbola.

    Its apex is at `trace`, and `limb` holds its sample numbers from there outwards. A dipping bed
    touches a hyperbola in one place, but a diffraction follows it all the way.
    """
    reach = len(limb) - 1
    half = reach // 2
    a = b = c = d = np.complex64(0)
    for step in range(1, half + 1):
        a += phase[trace - step, limb[step]]
        b += phase[trace + step, limb[step]]
    for step in range(half + 1, reach + 1):
        c += phase[trace - step, limb[step]]
        d += phase[trace + step, limb[step]]
    total = a + b + c + d
    size = np.sqrt(total.real**2 + total.imag**2)
    rotation = np.conj(total) / (size + 1e-9)
    inner = min((a * rotation).real, (b * rotation).real) / half
    outer = min((c * rotation).real, (d * rotation).real) / (reach - half)
    return min(inner, outer), size / (2 * reach)


@kernel(fastmath=True)
def _independent_traces(limb: Array) -> float:
    """Return the effective number of independent traces along one side (limb) of a hyperbola."""
    return min(len(limb) - 1, INDEPENDENT_PER_PERIOD * (limb[-1] - limb[0]) / PER_PERIOD)


@kernel(fastmath=True)
def _fill_coherence(phase: Array, spacing: float, offset: float, index: float, out: Array) -> None:
    """Fill `out` with the phase coherence along the hyperbola of every possible apex.

    `out` is (traces, apex times in half periods), and the ground has the refractive `index`.
    """
    for apex in range(out.shape[1]):
        limb = _limb_samples(phase.shape, spacing, offset, index, apex / 2)  # type: ignore[arg-type]
        reach = len(limb) - 1
        if reach < 0:
            continue
        chance = CHANCE_COHERENCE / np.sqrt(_independent_traces(limb))
        for trace in range(reach, phase.shape[0] - reach):
            worst, mean = _phase_agreement(phase, trace, limb)
            out[trace, apex] = (worst + mean) / 2 - chance


def _coherence_peaks(phase: Array, spacing: float, offset: float) -> tuple[Array, Array, Array]:
    """Scan all apex positions and velocities for hyperbolas along which the phase is coherent.

    Return each apex's trace, its time in periods, and its coherence as (trial indices, apexes).
    """
    cube = np.zeros((len(TRIAL_INDICES), len(phase), 2 * phase.shape[1] // PER_PERIOD), np.float32)
    map_rows(
        lambda i: _fill_coherence(phase, spacing, offset, TRIAL_INDICES[i.start], cube[i.start]),
        len(cube),
        1,
    )
    best = cube.max(0)
    highest = best == maximum_filter(best, NEIGHBOURHOOD)
    trace, apex = np.nonzero(highest & (best > MIN_COHERENCE))
    return trace, apex / 2, cube[:, trace, apex]


def _analytic_section(
    line: Radargram, period_ns: float, zero_ns: float | None
) -> tuple[Radargram, Array, float]:
    """Stack a line and keep its central `MAX_TRACES`, for the search for diffractions.

    Return the evenly spaced line, its analytic signal without background, and time zero in ns.
    """
    required_distances(line)
    wanted_m = SPACING_WAVELENGTHS * LIGHT_M_NS * period_ns
    line = even_spacing(stack(line, max(1, int(wanted_m / (line.trace_spacing_m or np.inf)))))
    start = max(0, (line.traces - MAX_TRACES) // 2)
    line = line.select(slice(start, start + MAX_TRACES))
    alignment = align(line, period_ns, line.antenna_offset_m or 0.0)
    zero_ns = alignment.zero_ns if zero_ns is None else zero_ns
    periods = min((line.window_ns - zero_ns) / period_ns, MAX_APEX_PERIODS + LIMB_PERIODS)
    grid = TimeGrid(period_ns / PER_PERIOD, 0, max(int(periods * PER_PERIOD), PER_PERIOD))
    lead = round((alignment.zero_ns - zero_ns) / grid.interval_ns)
    waves = condition(
        line.finite_traces(), alignment, grid._replace(lead=lead), in_phase=True
    ).waves
    waves = band_limit(waves - np.median(waves, 0), 0.5 / PER_PERIOD, 2 / PER_PERIOD)
    return line, analytic_signal(waves), alignment.zero_ns - lead * grid.interval_ns


def _unit_phase(signal: Array) -> Array:
    """Scale an analytic signal to unit amplitude, but keep samples far below the median weak."""
    size = np.abs(signal)
    size = np.hypot(size, 0.5 * gaussian_filter1d(np.median(size, 0), PER_PERIOD)) + 1e-30
    return (signal / size).astype(np.complex64)


def _echo_delay(signal: Array, trace: int, limb: Array) -> float:
    """Return how many periods after a trial hyperbola the envelope of its echo peaks.

    The search uses phase alone, so the hyperbola may lie on any lobe of the pulse.
    """
    steps = np.arange(1 - len(limb), len(limb))[:, None]
    lags = np.arange(-DELAY_SAMPLES, DELAY_SAMPLES + 1)
    along = signal[trace + steps, (limb[np.abs(steps)] + lags).clip(max=signal.shape[1] - 1)]
    # Normalize each trace, so that a bright bed crossing a few of them does not dominate.
    along = along / (np.abs(along).max(1, keepdims=True) + 1e-30)
    weight = np.abs(along.sum(0)) ** 4 + 1e-30
    return float(lags @ weight / weight.sum() / PER_PERIOD)


def _is_ringing(trace: Array, periods: Array, coherence: Array) -> Array:
    """Return a mask of the apexes that are probably the ringing of a shallower diffraction.

    Such an apex lies just below another that is about as coherent, or more so.
    """
    later = periods[:, None] - periods
    under = (np.abs(trace[:, None] - trace) <= 2) & (later > 0) & (later < RINGING_PERIODS)
    return np.asarray((under & (coherence > coherence[:, None] - RINGING_MARGIN)).any(1))


def _apex_features(
    signal: Array, phase: Array, trace: int, limb: Array, curve: Array
) -> list[float]:
    """Return one apex's features for the classifier that tells diffractions from chance.

    `curve` is the apex's coherence at each trial refractive index.
    """
    steps = np.arange(1 - len(limb), len(limb))
    echo = signal[trace + steps, limb[np.abs(steps)]]
    typical = np.median(np.abs(signal[:, limb]), 0)[np.abs(steps)] + 1e-30
    other_indices = np.abs(np.arange(len(curve)) - curve.argmax()) > PEAK_INDICES
    return [
        # Coherence along a level line: a bump is bright at its apex only, and a bed stays level.
        _phase_agreement(phase, trace, 0 * limb + limb[0])[1],
        np.log(limb[0] / PER_PERIOD),
        np.log(np.median(np.abs(echo) / typical).clip(*BRIGHTNESS_LIMITS)),
        curve.max() - curve[other_indices].max(),
        # A bright bed that crosses the curve lowers this, but hardly changes the phase coherence.
        abs(echo.sum()) / (np.abs(echo).sum() + 1e-30),
        np.log(min(len(limb), MAX_LIMB_TRACES)),
    ]


def _is_first_arrival(phase: Array, trace: int, limb: Array, delay: float) -> bool:
    """Return whether an apex is an echo's first arrival, not a later lobe of a long pulse."""
    earlier = limb + round(delay * PER_PERIOD) - EARLIER_SAMPLES
    current, before = (_phase_agreement(phase, trace, curve)[1] for curve in (limb, earlier))
    return bool(before < EARLIER_FRACTION * current)


def find_candidates(
    line: Radargram, time_zero_ns: float | None, base_ns: Array | None, period_ns: float | None
) -> ApexCandidates:
    """Find and fit a line's possible diffractions. See `analyse_diffractions` for the arguments."""
    if line.migrated:
        raise GprnetError(f"{line.name}: is migrated, so it has no diffractions left")
    period_ns, along_m = period_ns or line_period_ns(line), required_distances(line)
    line, signal, zero_ns = _analytic_section(line, period_ns, time_zero_ns)
    phase, wavelength_m = _unit_phase(signal), LIGHT_M_NS * period_ns
    lengths = (
        (line.trace_spacing_m or 1) / wavelength_m,
        (line.antenna_offset_m or 0) / wavelength_m,
    )
    trace, periods, curves = _coherence_peaks(phase, *lengths)
    distance_m, coherence = required_distances(line)[trace], curves.max(0, initial=0)
    weights = (curves - PEAK_FRACTION * coherence).clip(0)
    log_index = np.log(TRIAL_INDICES) @ weights / (weights.sum(0) + 1e-30)
    # Hyperbolas through the air, from trees and posts, peak at the fastest trial velocity.
    allowed = (curves.argmax(0) > 0) & ~_is_ringing(trace, periods, coherence)
    if base_ns is not None:
        order = np.argsort(along_m)
        nearest = order[np.searchsorted(along_m[order], distance_m).clip(max=len(order) - 1)]
        allowed &= (periods + INTERFACE_GAP_PERIODS) * period_ns + zero_ns < base_ns[nearest]
    rows = []
    for number in np.argsort(-coherence * allowed)[: min(allowed.sum(), MAX_APEXES)]:
        x, curve = int(trace[number]), curves[:, number]
        limb = _limb_samples(phase.shape, *lengths, TRIAL_INDICES[curve.argmax()], periods[number])
        delay = _echo_delay(signal, x, limb)
        if not _is_first_arrival(phase, x, limb, delay):
            continue
        # The same curve from a later apex means slower ground.
        slower = delay * apex_sensitivity(periods[number], (limb[-1] - limb[0]) / PER_PERIOD)
        start = PointScatterer(x * lengths[0], periods[number] + delay, log_index[number] + slower)
        point, quality, sensitivity, scatter = fit_point(signal, *lengths, start)
        features = *_apex_features(signal, phase, x, limb, curve), quality
        rows.append((distance_m[number], *point[1:], sensitivity, quality, scatter, *features))
    table = np.reshape(sorted(rows), (-1, ApexCandidates._fields.index("features") + FEATURE_COUNT))
    return ApexCandidates._make(
        [*table[:, :-FEATURE_COUNT].T, table[:, -FEATURE_COUNT:], period_ns, zero_ns]
    )
