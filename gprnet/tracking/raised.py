"""Timing of echoes under raised antennas, trace by trace, against the echo of the surface.

The surface echo is a clean copy of the pulse. Fitting that pulse to it and to each interface
follows the antenna's bounce, and gives the delays between them to a few hundredths of a period.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from gprnet.nn.echo_fit import (
    WINDOW_PER_PERIOD,
    WINDOW_SAMPLES,
    WINDOW_TAPER,
    EchoFitter,
    EchoWindows,
)
from gprnet.processing.bounce import without_tail
from gprnet.processing.traces import resample
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.horizons import Horizons

# An echo is clear if the fit leaves less than this fraction of its energy, over this many periods.
MAX_MISFIT, MISFIT_PERIODS = 0.25, 1.5
# Half the 90 % interval of a fitted time, in periods, for each unit of relative RMS misfit.
# It is 1.645 / (2 pi), for three independent values of noise.
SPREAD_PER_MISFIT = 0.15
# Above this probability, the chance of a wrong echo falls outside a 90 % interval.
MIN_SURE_PROBABILITY = 0.9
# The surface's amplitude is measured with the pulse smoothed over this many periods. Its lower
# frequencies lose less to a rough surface or a solver's grid, but lower ones pick up clutter.
AMPLITUDE_SMOOTHING_PERIODS = 0.25


def surface_amplitudes(traces: Array, place: Array, pulse: Array) -> Array:
    """Return the amplitude of each trace's echo at the sample `place`, as a multiple of `pulse`."""
    probe = gaussian_filter1d(pulse, AMPLITUDE_SMOOTHING_PERIODS * WINDOW_PER_PERIOD)
    # The probe is blind to a parabola, and so to the slow tail of the direct wave.
    time = np.arange(WINDOW_SAMPLES)
    trend = np.polyval(np.polyfit(time, probe, 2, w=np.sqrt(WINDOW_TAPER)), time)
    probe = (probe - trend) * WINDOW_TAPER
    windows = resample(traces, place - WINDOW_SAMPLES // 2, 1, WINDOW_SAMPLES)
    return np.asarray(windows @ probe / (pulse @ probe))


def surface_times_ns(horizons: Horizons, offset_m: float) -> Array:
    """Return the record time of the surface's echo under each trace."""
    return np.asarray(horizons.emission_ns + np.hypot(horizons.air_ns, offset_m / LIGHT_M_NS))


def time_raised_echoes(
    horizons: Horizons, evidence: Evidence, fitter: EchoFitter, overlap_periods: float
) -> Horizons:
    """Return the horizons with the surface and each clear echo timed by a fit of the pulse.

    Picked times stay. Echoes within `overlap_periods` of each other must be nearly in place.
    """
    sampling, block = evidence.sampling, evidence.block
    grid, period_ns = sampling.grid, sampling.period_ns
    if block.bounce_ns is None or not len(rows := np.flatnonzero(~block.dead)):
        return horizons
    surface_ns = surface_times_ns(horizons, sampling.offset_m)
    tracked_ns = np.c_[surface_ns, np.where(horizons.shown, horizons.time_ns, np.nan)]
    step_ns, zero_ns = period_ns / WINDOW_PER_PERIOD, horizons.zero_ns[rows, None]
    place = (tracked_ns[rows] - zero_ns) / step_ns
    first = int(np.nanmin(place)) - WINDOW_SAMPLES // 2
    step, count = step_ns / grid.interval_ns, int(np.nanmax(place)) - first + WINDOW_SAMPLES // 2
    waves = block.waves[rows, -1]
    recorded, traces = (
        resample(part, grid.lead + first * step, step, count)
        for part in (waves, without_tail(waves, period_ns / grid.interval_ns))
    )
    start = _search(fitter, traces, place - first, overlap_periods * WINDOW_PER_PERIOD)
    misfit, time_ns = np.full((2, *tracked_ns.shape), np.nan)
    weight, place, misfit[rows] = _fit_together(fitter, traces, start)
    for k in range(1, place.shape[1]):
        recorded -= _echoes(fitter.pulse, weight[:, k], place[:, k], count)
    amplitude = np.full(len(tracked_ns), np.nan)
    amplitude[rows] = surface_amplitudes(recorded, np.nan_to_num(place[:, 0]), fitter.pulse)
    time_ns[rows] = zero_ns + (place + first) * step_ns

    is_clear = (misfit < MAX_MISFIT) & (misfit[:, :1] < MAX_MISFIT)
    spread_ns = SPREAD_PER_MISFIT * period_ns * np.sqrt(misfit)
    path_ns = time_ns[:, 0] - horizons.emission_ns
    air_ns = np.sqrt((path_ns**2 - (sampling.offset_m / LIGHT_M_NS) ** 2).clip(0))
    has_surface, is_timed = is_clear[:, 0], is_clear[:, 1:] & ~horizons.picked
    is_sure = is_timed & (horizons.probability >= MIN_SURE_PROBABILITY)
    time_ns, early_ns = np.where(is_timed, time_ns[:, 1:], horizons.time_ns), spread_ns[:, 1:]
    return replace(
        horizons,
        air_ns=np.where(has_surface, air_ns, horizons.air_ns),
        surface_spread_ns=np.where(has_surface, spread_ns[:, 0], horizons.surface_spread_ns),
        surface_amplitude=np.where(has_surface, amplitude, np.nan),
        time_ns=time_ns,
        earliest_ns=np.where(is_sure, time_ns - early_ns, np.fmin(horizons.earliest_ns, time_ns)),
        latest_ns=np.where(is_sure, time_ns + early_ns, np.fmax(horizons.latest_ns, time_ns)),
        doubt=np.where(is_sure, 0, horizons.doubt),
    )


def _echoes(pulse: Array, weight: Array, place: Array, samples: int) -> Array:
    """Return traces that each hold one copy of the pulse, or none where its `weight` is NaN."""
    copies = np.nan_to_num(weight)[:, None] * pulse
    return resample(copies, WINDOW_SAMPLES // 2 - np.nan_to_num(place), 1, samples)


def _search(fitter: EchoFitter, traces: Array, place: Array, overlap: float) -> Array:
    """Return the (traces, echoes) `place`s in samples, each moved to its best match nearby.

    Each echo is subtracted before the next is sought, since the surface's is far the strongest.
    """
    place, residual = place.copy(), traces.copy()
    is_apart = (np.abs(place[:, :, None] - place[:, None]) < overlap).sum(2) == 1
    for k in range(place.shape[1]):
        if len(rows := np.flatnonzero(is_apart[:, k])):
            samples = resample(
                residual[rows], place[rows, k] - WINDOW_SAMPLES // 2, 1, WINDOW_SAMPLES
            )
            fit = fitter.fit(EchoWindows(samples, *np.zeros((2, len(rows), 1))))
            place[rows, k] += fit.shifts[:, 0] * WINDOW_PER_PERIOD
            residual[rows] -= _echoes(
                fitter.pulse, fit.weights[:, 0], place[rows, k], traces.shape[1]
            )
    return place


def _fit_together(fitter: EchoFitter, traces: Array, start: Array) -> Array:
    """Fit all of each trace's echoes at once, and return their weights, places and misfits."""
    results, width = np.full((3, *start.shape), np.nan), round(MISFIT_PERIODS * WINDOW_PER_PERIOD)
    pulse_power = uniform_filter1d(fitter.pulse**2, width)[WINDOW_SAMPLES // 2]
    masks, group = np.unique(np.isfinite(start), axis=0, return_inverse=True)
    for number, mask in enumerate(masks):
        cells = np.ix_(rows := np.flatnonzero(group.ravel() == number), mask)
        weight, place, residual = fitter.fit_traces(traces[rows], start[cells])
        power = uniform_filter1d(residual.astype(float) ** 2, width, 1).clip(0)
        nearest = np.rint(np.nan_to_num(place)).astype(int).clip(0, traces.shape[1] - 1)
        misfit = np.take_along_axis(power, nearest, 1) / (weight**2 * pulse_power + 1e-30)
        # Atoms that have changed their order are not these interfaces.
        misfit[(np.diff(place) <= 0).any(1)] = np.inf
        for result, values in zip(results, (weight, place, misfit), strict=True):
            result[cells] = values
    return results
