"""Fitting one diffraction with the exact echo of a point under antennas on the ground.

Beyond the critical angle the antennas turn the wave's phase, so a plain hyperbola makes slow ground
seem faster. Times are in periods, and lengths in wavelengths in air.
"""

from typing import NamedTuple

import numpy as np
import scipy

from gprnet.support.units import Array

PER_PERIOD = 8
# The band that is fitted, in cycles a period.
CYCLES = np.arange(0.5, 2.01, 0.125)
# The echo is cut out this far to either side of its curve.
ECHO_PERIODS = 1.2
# A limb ends so many periods below its apex, or where neighbouring traces are so many apart.
FIT_LIMB_PERIODS, FIT_ALIASED_PERIODS = 7.0, 1.0
# It also ends at this tangent of the angle, once it has moved out by so many periods.
FIT_TANGENT, WANTED_FIT_PERIODS = 3.0, 4.0
MIN_FIT_TRACES = 7
# Limbs that the record's end cuts shorter than this, in periods, would fit any level band.
SHORTEST_LIMB_PERIODS = 1.3
# Traces count alike, so that a bright bed does not take over, unless this weak beside the median.
AMPLITUDE_FLOOR = 0.5
# The antennas' phase depends on the answer, so the fit is done again with it.
ROUNDS = 2
# How far one round may go: in the ground's wavelengths, in periods, and in log index.
MAX_STEP = 0.5, 1.0, 0.15
MIN_FIT_PERIODS = 1.0
# The sum over wavenumbers repeats the source this many times the reach away, and some wavelengths
# more. A loss of so many nepers on the way quietens those copies.
_COPY_REACHES, _COPY_WAVELENGTHS, _COPY_NEPERS = 3, 8, 2.5
_LAGS = np.arange(-2 * PER_PERIOD, 2 * PER_PERIOD + 1)
# In periods: a point nearer the surface than this is put there.
_MIN_VERTICAL_PERIODS = 0.2
# Wavenumbers go this far beyond the ground's own.
_EVANESCENT_MARGIN = 1.1
_TOLERANCE = 1e-5


class Point(NamedTuple):
    """A diffraction's apex, and the logarithm of the ground's refractive index."""

    place: float
    periods: float
    log_index: float

    def depth(self, offset: float) -> float:
        """In wavelengths in air, under antennas `offset` apart. It is never quite zero."""
        index = np.exp(self.log_index)
        return float(
            np.sqrt(max(self.periods**2 - (index * offset) ** 2, _MIN_VERTICAL_PERIODS**2))
            / (2 * index)
        )

    def arrival(self, positions: Array, offset: float) -> Array:
        depth, aside = self.depth(offset), positions - self.place
        path = np.hypot(depth, aside - offset / 2) + np.hypot(depth, aside + offset / 2)
        return np.asarray(np.exp(self.log_index) * path)


class PointFit(NamedTuple):
    """`likeness` is one if all traces hold the same echo, and zero if too few could be fitted.

    `lever` is the error in log index that a period's error in the apex's time gives, and `scatter`
    the standard error that the traces' own misfits give, if each erred by itself.
    """

    point: Point
    likeness: float
    lever: float
    scatter: float


def apex_lever(periods: float, moveout: float) -> float:
    """The rise in log index that keeps a curve's shape, for each period that its apex is later.

    Long limbs near their asymptotes, whose slope does not depend on the apex's time.
    """
    return 1 / (2 * periods + moveout / 2)


def antenna_pattern(aside: Array, depth: float, index: float) -> Array:
    """The field of a line source on the surface, over that of a ray; (places, `CYCLES`).

    Far from it, a dipole that lies across the line has the same pattern along the line.
    """
    apart = _COPY_REACHES * (np.abs(aside).max() + depth) + _COPY_WAVELENGTHS
    count = int((_EVANESCENT_MARGIN * CYCLES[-1] * index + 1 / depth) * apart)
    along = (np.arange(count) + 0.5) * 2 * np.pi / apart
    wavenumber = 2 * np.pi * CYCLES[:, None] - 1j * _COPY_NEPERS / apart
    in_air, in_ground = (-1j * np.sqrt(along**2 - (n * wavenumber) ** 2) for n in (1, index))
    field = np.exp(-1j * in_ground * depth) / (in_air + in_ground) @ np.cos(along[:, None] * aside)
    ray = 1j * wavenumber * index * np.hypot(aside, depth)
    return np.asarray(field * np.exp(ray) * np.sqrt(ray) / apart).T


def fit_point(signal: Array, spacing: float, offset: float, point: Point) -> PointFit:
    """The point whose echo, summed along its curve, is strongest at the pulse's centre.

    Args:
        signal: Analytic, (traces, samples), at `PER_PERIOD` samples a period from time zero.
        spacing: Between traces.
        offset: Between the antennas.
        point: Where to start.
    """
    for _ in range(ROUNDS):
        point = point._replace(periods=max(point.periods, MIN_FIT_PERIODS))
        traces = _limb_traces(signal.shape, spacing, offset, point)
        positions = traces * spacing
        arrival = point.arrival(positions, offset)
        if len(traces) < MIN_FIT_TRACES or np.ptp(arrival) < SHORTEST_LIMB_PERIODS:
            return PointFit(point, 0.0, apex_lever(point.periods, 0), MAX_STEP[2])
        spectra = _echo_spectra(signal[traces], arrival)
        depth, index = point.depth(offset), np.exp(point.log_index)
        down, up = (
            antenna_pattern(positions - point.place + side * offset / 2, depth, index)
            for side in (-1, 1)
        )
        spectra *= np.conj(down * up) / np.abs(down * up).mean()
        point, spectra = _focus(spectra, positions, offset, point)
    coherence = np.linalg.norm(spectra.sum(0)) / (np.linalg.norm(spectra, axis=1).sum() + 1e-30)
    sensitivity = apex_lever(max(point.periods, MIN_FIT_PERIODS), np.ptp(arrival))
    return PointFit(
        point, float(coherence), float(sensitivity), _scatter(spectra, positions, offset, point)
    )


def _limb_traces(shape: tuple[int, ...], spacing: float, offset: float, point: Point) -> Array:
    """The traces to fit."""
    positions = np.arange(shape[0]) * spacing
    arrival = point.arrival(positions, offset)
    moveout = arrival - point.periods
    narrow = np.abs(positions - point.place) < FIT_TANGENT * point.depth(offset)
    kept = (narrow | (moveout < WANTED_FIT_PERIODS)) & (moveout < FIT_LIMB_PERIODS)
    kept &= (np.abs(np.gradient(arrival)) < FIT_ALIASED_PERIODS) & (
        arrival + 1 < shape[1] / PER_PERIOD
    )
    return np.flatnonzero(kept)


def _echo_spectra(signal: Array, arrival: Array) -> Array:
    """(traces, `CYCLES`), with each trace's arrival as its time zero."""
    nearest = np.rint(arrival * PER_PERIOD).astype(int)
    late = nearest / PER_PERIOD - arrival
    window = np.cos(np.pi / 2 * ((_LAGS / PER_PERIOD + late[:, None]) / ECHO_PERIODS).clip(-1, 1))
    cut = np.take_along_axis(signal, (nearest[:, None] + _LAGS).clip(0, signal.shape[1] - 1), 1)
    spectra = (cut * window**2) @ _delay_factors(_LAGS / PER_PERIOD) * _delay_factors(late)
    size = np.linalg.norm(spectra, axis=1, keepdims=True)
    return np.asarray(spectra / (np.hypot(size, AMPLITUDE_FLOOR * np.median(size)) + 1e-30))


def _delay_factors(periods: Array) -> Array:
    return np.exp(-2j * np.pi * periods[:, None] * CYCLES)


def _focus(spectra: Array, positions: Array, offset: float, start: Point) -> tuple[Point, Array]:
    """The best point, and the spectra with its arrivals as their time zero."""
    arrival, index = start.arrival(positions, offset), np.exp(start.log_index)

    def moved(step: Array) -> Point:
        aside, later, slower = step * MAX_STEP
        # A later apex keeps its curve in slower ground, so the search goes along that ridge.
        log_index = start.log_index + later / (2 * start.periods) + slower
        return Point(start.place + aside / index, start.periods + later, log_index)

    def flattened(step: Array) -> Array:
        return np.asarray(
            spectra * _delay_factors(arrival - moved(step).arrival(positions, offset))
        )

    def cost(step: Array) -> float:
        return float(-abs(flattened(step).sum()) / len(positions))

    best = scipy.optimize.minimize(cost, np.zeros(3), bounds=[(-1, 1)] * 3, tol=_TOLERANCE).x
    return moved(best), flattened(best)


def _scatter(flattened: Array, positions: Array, offset: float, point: Point) -> float:
    """The log index's standard error, by the sandwich estimator for the curve's shape."""
    arrival, radians = point.arrival(positions, offset), 2 * np.pi * CYCLES
    slower = point._replace(log_index=point.log_index + _TOLERANCE).arrival(positions, offset)
    # How the curve moves with the apex's place, with a delay of the whole, and with the index.
    jacobian = np.c_[np.gradient(arrival), np.ones(len(positions)), (slower - arrival) / _TOLERANCE]
    against_mean = flattened * flattened.mean(0).conj()
    gradient, curvature = against_mean.imag @ radians, (against_mean.real @ radians**2).clip(0)
    influence = gradient * (jacobian @ np.linalg.pinv(jacobian.T * curvature @ jacobian)[:, -1])
    return float(np.linalg.norm(influence))
