"""Fitting of one diffraction with the exact echo of a point under ground-coupled antennas.

Beyond the critical angle the antennas shift the wave's phase, so a plain hyperbola overestimates
the velocity of slow ground. Times are in periods, and lengths in wavelengths in air.
"""

from typing import NamedTuple

import numpy as np
import scipy

from gprnet.support.units import Array

PER_PERIOD = 8
# The frequencies that are fitted, in cycles per period.
CYCLES = np.arange(0.5, 2.01, 0.125)
# The echo is cut out this far to either side of its curve.
ECHO_PERIODS = 1.2
# A limb ends at this moveout, or where the arrival steps this much from one trace to the next.
FIT_LIMB_PERIODS, FIT_ALIASED_PERIODS = 7.0, 1.0
# It also ends at this tangent of the ray angle, once its moveout has reached this many periods.
FIT_TANGENT, WANTED_FIT_PERIODS = 3.0, 4.0
MIN_FIT_TRACES = 7
# Limbs that the record's end cuts to less moveout than this would fit any horizontal band.
MIN_LIMB_PERIODS = 1.3
# Traces are normalized so that no bright bed dominates, down to this fraction of the median.
AMPLITUDE_FLOOR = 0.5
# The antennas' phase depends on the fitted point, so the fit is repeated.
ROUNDS = 2
# One round moves the point at most this far, in ground wavelengths, periods and log index.
MAX_STEP = 0.5, 1.0, 0.15
MIN_FIT_PERIODS = 1.0
# The sum over wavenumbers makes periodic copies of the source. They are placed this many times the
# reach away, plus some wavelengths, and damped by this many nepers.
_COPY_REACHES, _COPY_WAVELENGTHS, _COPY_NEPERS = 3, 8, 2.5
_LAGS = np.arange(-2 * PER_PERIOD, 2 * PER_PERIOD + 1)
# A point with a shorter vertical two-way time, in periods, is moved down to this one.
_MIN_VERTICAL = 0.2
# The sum extends this factor beyond the ground's wavenumber, to include evanescent waves.
_EVANESCENT_MARGIN = 1.1
_TOLERANCE = 1e-5


class PointScatterer(NamedTuple):
    """A point scatterer: its apex's position and time, and the ground's log refractive index."""

    place: float
    periods: float
    log_index: float

    def depth(self, offset: float) -> float:
        """Return the scatterer's positive depth in wavelengths in air, for an antenna `offset`."""
        index = np.exp(self.log_index)
        return float(
            np.sqrt(max(self.periods**2 - (index * offset) ** 2, _MIN_VERTICAL**2)) / (2 * index)
        )

    def arrival(self, positions: Array, offset: float) -> Array:
        """Return the echo's two-way time in periods, for antennas centred at each position."""
        depth, aside = self.depth(offset), positions - self.place
        path = np.hypot(depth, aside - offset / 2) + np.hypot(depth, aside + offset / 2)
        return np.asarray(np.exp(self.log_index) * path)


class PointFit(NamedTuple):
    """A fitted point scatterer and the quality of its fit.

    Attributes:
        coherence: One if all traces hold the same echo, and zero if too few could be fitted.
        sensitivity: The error in log index that one period of error in the apex's time causes.
        scatter: The standard error of the log index, if the traces' misfits were independent.
    """

    point: PointScatterer
    coherence: float
    sensitivity: float
    scatter: float


def apex_sensitivity(periods: float, moveout: float) -> float:
    """Return the error in log refractive index per period of error in a hyperbola's apex time.

    The apex is at `periods`, and its limbs reach `moveout` periods later. Long limbs lower the
    result, since their asymptotes do not depend on the apex time.
    """
    return 1 / (2 * periods + moveout / 2)


def antenna_pattern(aside: Array, depth: float, index: float) -> Array:
    """Return a surface antenna's complex radiation pattern at a buried point, per frequency.

    It is a line source's field relative to ray theory, as (positions, `CYCLES`). `aside` holds
    horizontal distances from the source, and `index` is the ground's refractive index. In the far
    field, a dipole that lies across the line has the same pattern along the line.
    """
    apart = _COPY_REACHES * (np.abs(aside).max() + depth) + _COPY_WAVELENGTHS
    count = int((_EVANESCENT_MARGIN * CYCLES[-1] * index + 1 / depth) * apart)
    along = (np.arange(count) + 0.5) * 2 * np.pi / apart
    wavenumber = 2 * np.pi * CYCLES[:, None] - 1j * _COPY_NEPERS / apart
    in_air, in_ground = (-1j * np.sqrt(along**2 - (n * wavenumber) ** 2) for n in (1, index))
    field = np.exp(-1j * in_ground * depth) / (in_air + in_ground) @ np.cos(along[:, None] * aside)
    ray = 1j * wavenumber * index * np.hypot(aside, depth)
    return np.asarray(field * np.exp(ray) * np.sqrt(ray) / apart).T


def fit_point(signal: Array, spacing: float, offset: float, point: PointScatterer) -> PointFit:
    """Fit the point scatterer whose echo stacks most strongly at the pulse's centre.

    Args:
        signal: The analytic (traces, samples), at `PER_PERIOD` samples a period from time zero.
        spacing: The trace spacing, in wavelengths in air.
        offset: The antenna offset, in wavelengths in air.
        point: The initial guess.
    """
    for _ in range(ROUNDS):
        point = point._replace(periods=max(point.periods, MIN_FIT_PERIODS))
        traces = _limb_traces(signal.shape, spacing, offset, point)
        positions = traces * spacing
        arrival = point.arrival(positions, offset)
        if len(traces) < MIN_FIT_TRACES or np.ptp(arrival) < MIN_LIMB_PERIODS:
            return PointFit(point, 0.0, apex_sensitivity(point.periods, 0), MAX_STEP[2])
        spectra = _echo_spectra(signal[traces], arrival)
        depth, index = point.depth(offset), np.exp(point.log_index)
        down, up = (
            antenna_pattern(positions - point.place + side * offset / 2, depth, index)
            for side in (-1, 1)
        )
        spectra *= np.conj(down * up) / np.abs(down * up).mean()
        point, spectra = _focus(spectra, positions, offset, point)
    coherence = np.linalg.norm(spectra.sum(0)) / (np.linalg.norm(spectra, axis=1).sum() + 1e-30)
    sensitivity = apex_sensitivity(max(point.periods, MIN_FIT_PERIODS), np.ptp(arrival))
    return PointFit(
        point, float(coherence), float(sensitivity), _index_error(spectra, positions, offset, point)
    )


def _limb_traces(
    shape: tuple[int, ...], spacing: float, offset: float, point: PointScatterer
) -> Array:
    """Return the numbers of the traces in which the point's hyperbola can be fitted."""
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
    """Return normalized spectra, (traces, `CYCLES`), of a window around each trace's arrival."""
    nearest = np.rint(arrival * PER_PERIOD).astype(int)
    late = nearest / PER_PERIOD - arrival
    window = np.cos(np.pi / 2 * ((_LAGS / PER_PERIOD + late[:, None]) / ECHO_PERIODS).clip(-1, 1))
    cut = np.take_along_axis(signal, (nearest[:, None] + _LAGS).clip(0, signal.shape[1] - 1), 1)
    spectra = (cut * window**2) @ _phase_ramp(_LAGS / PER_PERIOD) * _phase_ramp(late)
    size = np.linalg.norm(spectra, axis=1, keepdims=True)
    return np.asarray(spectra / (np.hypot(size, AMPLITUDE_FLOOR * np.median(size)) + 1e-30))


def _phase_ramp(periods: Array) -> Array:
    """Return the phase factors that delay a spectrum by each of `periods`."""
    return np.exp(-2j * np.pi * periods[:, None] * CYCLES)


def _focus(
    spectra: Array, positions: Array, offset: float, start: PointScatterer
) -> tuple[PointScatterer, Array]:
    """Return the scatterer near `start` whose hyperbola stacks the echo `spectra` most strongly.

    The second result is the spectra, shifted in time so that this hyperbola is flat.
    """
    arrival, index = start.arrival(positions, offset), np.exp(start.log_index)

    def moved(step: Array) -> PointScatterer:
        aside, later, slower = step * MAX_STEP
        # A later apex keeps its curve in slower ground, so the search goes along that ridge.
        log_index = start.log_index + later / (2 * start.periods) + slower
        return PointScatterer(start.place + aside / index, start.periods + later, log_index)

    def flattened(step: Array) -> Array:
        return np.asarray(spectra * _phase_ramp(arrival - moved(step).arrival(positions, offset)))

    def cost(step: Array) -> float:
        return float(-abs(flattened(step).sum()) / len(positions))

    best = scipy.optimize.minimize(cost, np.zeros(3), bounds=[(-1, 1)] * 3, tol=_TOLERANCE).x
    return moved(best), flattened(best)


def _index_error(flattened: Array, positions: Array, offset: float, point: PointScatterer) -> float:
    """Return the standard error of a fitted scatterer's log refractive index.

    It is the sandwich estimate from `flattened`, the echo spectra aligned on the fitted hyperbola.
    """
    arrival, radians = point.arrival(positions, offset), 2 * np.pi * CYCLES
    slower = point._replace(log_index=point.log_index + _TOLERANCE).arrival(positions, offset)
    # How the curve moves with the apex's place, with a delay of the whole, and with the index.
    jacobian = np.c_[np.gradient(arrival), np.ones(len(positions)), (slower - arrival) / _TOLERANCE]
    against_mean = flattened * flattened.mean(0).conj()
    gradient, curvature = against_mean.imag @ radians, (against_mean.real @ radians**2).clip(0)
    influence = gradient * (jacobian @ np.linalg.pinv(jacobian.T * curvature @ jacobian)[:, -1])
    return float(np.linalg.norm(influence))
