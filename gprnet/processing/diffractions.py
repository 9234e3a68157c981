"""The top layer's velocity, from the shape of the diffractions in it.

A point's diffraction adds up along its hyperbola only at the right velocity. Each clear one gives
an estimate, and the shallow ones that agree give the answer.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter

from gprnet.errors import GprnetError
from gprnet.processing.conditioning import align, condition
from gprnet.processing.grid import TimeGrid
from gprnet.processing.spectrum import period_ns as line_period_ns
from gprnet.processing.steps import even_spacing, required_distances, stack
from gprnet.processing.traces import analytic, band_limit
from gprnet.processing.velocity_model import Z_90
from gprnet.radargram import Radargram
from gprnet.site import Span
from gprnet.support.compiled import kernel
from gprnet.support.threads import map_rows
from gprnet.support.units import LIGHT_M_NS, Array

PER_PERIOD = 8
# The refractive indices that are tried, from snow to water.
INDICES = np.geomspace(1.08, 9.5, 110)
# Traces are stacked until about this far apart, in wavelengths in air; at most so many are used.
SPACING_WAVELENGTHS, MOST_TRACES = 0.03, 2400
# Apexes lie between these times, in periods: under the direct waves, and not too deep to matter.
EARLIEST, LATEST = 3.0, 60.0
# A limb ends this many periods below its apex, at this tangent of the angle, or where neighbouring
# traces are this many periods apart. One that has moved out by less than the last is too short.
LIMB_PERIODS, WIDEST_TANGENT, ALIASED_PERIODS, SHORTEST_LIMB_PERIODS = 4.5, 1.2, 0.7, 1.3
FEWEST_LIMB_TRACES = 6
# An apex this near an interface, in periods, may be a bump in it, which passes for fast ground.
NEAR_INTERFACE = 1.5
# A stone rings on for this many periods, and those later copies pass for slow ground.
RINGING_PERIODS = 8.0
# These were chosen on simulated lines. Every quarter of a diffraction is at least this coherent.
# The best three that agree must together exceed that by so much, and outweigh the rest so far.
COHERENT, ENOUGH, MAJORITY = 0.4, 0.4, 0.6
# Standard deviations, in periods of apex time and in log velocity: of each diffraction by itself,
# from its size and phase; and of all together, from time zero and the ground's own changes.
OWN_ERROR, SHARED_ERROR = (0.4, 0.008), (0.2, 0.007)
AGREEMENT = 2.5
_ROBUST_STEPS = 5
# A diffraction's velocity is the centroid of its coherence above this share of its peak.
_PEAK_SHOULDER = 0.6


class Diffractions(NamedTuple):
    """`permittivity` is a 90 % interval, or None. The arrays have a value for each diffraction;
    those that are `used` agree with each other."""

    permittivity: Span | None
    distance_m: Array
    time_ns: Array
    refractive_index: Array
    coherence: Array
    used: Array
    time_zero_ns: float


@kernel(fastmath=True)
def _coherence(phase: Array, spacing: float, offset: float, index: float, out: Array) -> None:
    """For each apex (trace, half period): how well the worst half of a limb agrees with the rest.

    A dipping bed touches a hyperbola in one place, but a diffraction follows it all the way.
    """
    traces, samples = phase.shape
    for apex in range(out.shape[1]):
        time = apex / 2
        depth2 = (time / (2 * index)) ** 2 - (offset / 2) ** 2
        if time < EARLIEST or depth2 <= 0:
            continue
        at, reach = np.zeros(traces, np.int64), 0
        for step in range(traces // 2):
            near, far = step * spacing - offset / 2, step * spacing + offset / 2
            arrival = index * (np.sqrt(depth2 + near**2) + np.sqrt(depth2 + far**2))
            at[step] = int(arrival * PER_PERIOD + 0.5)
            aliased = step > 0 and at[step] - at[step - 1] > ALIASED_PERIODS * PER_PERIOD
            wide = (step * spacing) ** 2 > WIDEST_TANGENT**2 * depth2
            if aliased or wide or arrival > time + LIMB_PERIODS or at[step] >= samples:
                break
            reach = step
        if reach < FEWEST_LIMB_TRACES or at[reach] - at[0] < SHORTEST_LIMB_PERIODS * PER_PERIOD:
            continue
        half = reach // 2
        for trace in range(reach, traces - reach):
            a = b = c = d = np.complex64(0)
            for step in range(1, half + 1):
                a += phase[trace - step, at[step]]
                b += phase[trace + step, at[step]]
            for step in range(half + 1, reach + 1):
                c += phase[trace - step, at[step]]
                d += phase[trace + step, at[step]]
            total = a + b + c + d
            turn = np.conj(total) / (abs(total) + 1e-9)
            inner = min((a * turn).real, (b * turn).real) / half
            outer = min((c * turn).real, (d * turn).real) / (reach - half)
            # So much could be had by chance from so few traces.
            out[trace, apex] = min(inner, outer) - 0.5 / np.sqrt(reach)


def _prepare(
    line: Radargram, period_ns: float, zero_ns: float | None
) -> tuple[Radargram, Array, float]:
    """Evenly spaced traces, their analytic signal at about unit size, and time zero."""
    required_distances(line)
    wanted_m = SPACING_WAVELENGTHS * LIGHT_M_NS * period_ns
    line = even_spacing(stack(line, max(1, int(wanted_m / (line.trace_spacing_m or np.inf)))))
    start = max(0, (line.traces - MOST_TRACES) // 2)
    line = line.select(slice(start, start + MOST_TRACES))
    alignment = align(line, period_ns, line.antenna_offset_m or 0.0)
    zero_ns = alignment.zero_ns if zero_ns is None else zero_ns
    periods = min((line.window_ns - zero_ns) / period_ns, LATEST + LIMB_PERIODS)
    grid = TimeGrid(period_ns / PER_PERIOD, 0, max(int(periods * PER_PERIOD), 8))
    lead = round((alignment.zero_ns - zero_ns) / grid.interval_ns)
    waves = condition(line.finite(), alignment, grid._replace(lead=lead), in_phase=True).waves
    waves = band_limit(waves - np.median(waves, 0), 0.5 / PER_PERIOD, 2 / PER_PERIOD)
    signal = analytic(waves)
    size = np.abs(signal)
    # What is far weaker than the rest at its time is noise, and must not count in full.
    size = np.hypot(size, 0.5 * gaussian_filter1d(np.median(size, 0), PER_PERIOD)) + 1e-30
    return line, (signal / size).astype(np.complex64), alignment.zero_ns - lead * grid.interval_ns


def analyse_diffractions(
    line: Radargram,
    time_zero_ns: float | None = None,
    base_ns: Array | None = None,
    period_ns: float | None = None,
) -> Diffractions:
    """Find a line's diffractions, and the top layer's permittivity from them.

    Args:
        line: With distances, and not migrated. The antennas are taken to lie on the ground.
        time_zero_ns: Record time of emission; by default the direct wave gives it.
        base_ns: The record time of the top layer's base under each trace, where that is known.
        period_ns: The pulse's; by default the line's own.
    """
    if line.migrated:
        raise GprnetError(f"{line.name}: is migrated, so it has no diffractions left")
    period_ns, along_m = period_ns or line_period_ns(line), required_distances(line)
    line, phase, zero_ns = _prepare(line, period_ns, time_zero_ns)
    wavelength_m = LIGHT_M_NS * period_ns
    lengths = (
        (line.trace_spacing_m or 1) / wavelength_m,
        (line.antenna_offset_m or 0) / wavelength_m,
    )
    cube = np.zeros((len(INDICES), line.traces, 2 * phase.shape[1] // PER_PERIOD), np.float32)
    map_rows(lambda i: _coherence(phase, *lengths, INDICES[i.start], cube[i.start]), len(cube), 1)

    best = cube.max(0)
    peaks = (best == maximum_filter(best, (2 * FEWEST_LIMB_TRACES + 1, 7))) & (best > COHERENT)
    trace, apex = np.nonzero(peaks)
    distance_m, time_ns = required_distances(line)[trace], apex / 2 * period_ns
    curves = cube[:, trace, apex]
    weights = (curves - _PEAK_SHOULDER * curves.max(0, initial=0)).clip(0)
    log_index, coherence = np.log(INDICES) @ weights / (weights.sum(0) + 1e-30), best[trace, apex]
    # The air's own hyperbolas, from trees and posts, gather at the fast end.
    allowed = curves.argmax(0) > 0
    later = (apex[:, None] - apex) / 2
    under = (np.abs(trace[:, None] - trace) <= 2) & (later > 0) & (later < RINGING_PERIODS)
    allowed &= ~under.any(1)
    if base_ns is not None:
        order = np.argsort(along_m)
        nearest = order[np.searchsorted(along_m[order], distance_m).clip(max=len(order) - 1)]
        allowed &= time_ns + zero_ns < base_ns[nearest] - NEAR_INTERFACE * period_ns
    interval, used = _consensus(log_index, apex / 2, coherence * allowed)
    return Diffractions(interval, distance_m, time_ns, np.exp(log_index), coherence, used, zero_ns)


def _consensus(log_index: Array, periods: Array, coherence: Array) -> tuple[Span | None, Array]:
    """The estimates that agree best, the shallow ones counting most; and their interval."""
    weight = (coherence - COHERENT).clip(0)
    variance = (OWN_ERROR[0] / (2 * periods)) ** 2 + OWN_ERROR[1] ** 2
    agree = (log_index[:, None] - log_index) ** 2 < AGREEMENT**2 * (variance[:, None] + variance)
    shallow = weight / np.sqrt(periods)
    used = (agree[(agree @ shallow).argmax()] if len(weight) else weight > 0) & (weight > 0)
    if (
        used.sum() < 2
        or np.sort(weight[used])[-3:].sum() < ENOUGH
        or shallow[used].sum() < MAJORITY * shallow.sum()
    ):
        return None, used & False
    miss2 = np.zeros(used.sum())
    for _ in range(_ROBUST_STEPS):
        # Student's weights, so that one stray estimate moves the mean little.
        share = weight[used] / variance[used] / (1 + miss2 / 3)
        share /= share.sum()
        mean = share @ log_index[used]
        miss2 = (log_index[used] - mean) ** 2 / variance[used]
    expected, scatter = share**2 @ variance[used], share @ miss2
    shared = (share @ (SHARED_ERROR[0] / (2 * periods[used]))) ** 2 + SHARED_ERROR[1] ** 2
    half = Z_90 * np.sqrt(max(scatter, 1) * expected + shared)
    low, high = np.exp(2 * (mean + np.array([-half, half]))).clip(1, 100).round(3).tolist()
    return (low, high), used
