"""The top layer's velocity from the strength of the surface echo, against a metal plate's.

A plate reflects the whole pulse, so the ratio of the two echoes at one height is the ground's
reflection coefficient. ASTM D4748 describes the practice.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from gprnet.errors import GprnetError
from gprnet.nn.echo_fit import WINDOW_PER_PERIOD, WINDOW_SAMPLES, WINDOW_TAPER, EchoFitter
from gprnet.processing.bounce import MIN_RAISED_PERIODS, envelope_peaks, without_tail
from gprnet.processing.calibration import LineCalibration
from gprnet.processing.conditioning import Alignment, align, condition
from gprnet.processing.rails import clipped_samples
from gprnet.processing.spectrum import period_ns
from gprnet.processing.traces import resample
from gprnet.radargram import Radargram
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS, MEDIAN_OVER_SIGMA, Array
from gprnet.tracking.evidence import fill_gaps
from gprnet.tracking.horizons import Horizons
from gprnet.tracking.raised import surface_amplitudes, surface_times_ns

# This many traces of the plate are stored, and as many of the line are compared with them.
SAMPLED_TRACES = 256
# The standard deviation of the log velocity that no check reveals: the surface may differ from the
# layer below it. It is an assumption, and cores correct it.
METHOD_ERROR = 0.02
# Amplitude falls as a power of the path: 1 for a small antenna, and 0.5 in a 2-D simulation.
SPREADING_POWER, SPREADING_POWER_ERROR = 1.0, 0.3
# Direct waves that differ by more than this fraction show another gain. Once that is corrected,
# the amplitudes keep the second error, since the gain may also change with time.
GAIN_TOLERANCE, CORRECTED_GAIN_ERROR = 0.05, 0.1
# The same antenna has the same period and offset, within this fraction.
ANTENNA_TOLERANCE = 0.15
# No ground reflects less or more than this. Permittivities of 1.5 and 49 do, and metal reflects 1.
REFLECTION_LIMITS = 0.1, 0.75
# The permittivity is the median of this many traces, which removes noise and keeps a joint sharp.
MEDIAN_TRACES = 5
# The plate is used if this fraction of the traces gives a reflection, and fewer than the second
# fraction have a clipped echo.
MIN_MEASURED_FRACTION, MAX_CLIPPED_FRACTION = 0.5, 0.1
# The plate's traces must be copies of one pulse to this degree.
MIN_EXPLAINED = 0.9
# The bounce is measured over this many traces, within which the ground hardly changes.
_BOUNCE_TRACES = 3
_UNUSED = "so the plate is not used, and the site gives the top layer's velocity"


class Plate(NamedTuple):
    """A plate's echoes, on the amplitude scale of one line.

    Attributes:
        pulse: Their common shape, for an `EchoFitter`.
        path_ns: The time of each after the zero of the line's grid.
        amplitude_error: The standard deviation of the log of that scale.
    """

    pulse: Array
    path_ns: Array
    amplitude: Array
    amplitude_error: float


class SurfaceVelocity(NamedTuple):
    """The top layer's refractive index under each trace, and the standard deviation of its log."""

    refractive_index: Array
    spread: Array


def measure_plate(
    plate: Radargram, line: Radargram, calibration: LineCalibration
) -> tuple[Plate | None, list[str]]:
    """Return the plate's echoes for a line, or None if they cannot serve it, and warnings."""
    top, grid = calibration.top_band, calibration.grid
    if difference := _antenna_difference(plate, line):
        return None, [f"its antenna differs from the plate's in {difference}, {_UNUSED}"]
    alignment = align(plate, top.period_ns, top.offset_m)
    waves, zero_ns = _live_waves(plate, alignment, calibration)
    step_ns = top.period_ns / WINDOW_PER_PERIOD
    step = step_ns / grid.interval_ns
    recorded, fine = (
        resample(part, grid.lead, step, int(grid.samples / step))
        for part in (waves, without_tail(waves, top.period_ns / grid.interval_ns))
    )
    earliest = int((MIN_RAISED_PERIODS * top.period_ns + top.offset_m / LIGHT_M_NS) / step_ns)
    place = envelope_peaks(fine, WINDOW_PER_PERIOD)[1][:, earliest:].argmax(1) + float(earliest)
    for _ in range(3):
        windows = resample(fine, place - WINDOW_SAMPLES // 2, 1, WINDOW_SAMPLES)
        pulse = (windows / (np.abs(windows).max(1, keepdims=True) + 1e-30)).mean(0) * WINDOW_TAPER
        fit = EchoFitter(pulse).refine(windows, np.zeros((len(windows), 1)))
        place += WINDOW_PER_PERIOD * np.nan_to_num(fit.shifts[:, 0])
    is_good = (fit.explained > MIN_EXPLAINED) & (place > earliest + 1) & (fit.weights[:, 0] > 0)
    if not is_good.sum() > len(plate.data) / 2:
        raise GprnetError(
            f"{plate.name}: shows no clear echo after the direct wave; record the plate with the "
            "antenna raised as on the line"
        )
    amplitude = surface_amplitudes(recorded, place, pulse)
    if _is_clipped(plate.finite_traces(), plate, zero_ns + place * step_ns, top.period_ns):
        return None, [f"the plate's echo is clipped, {_UNUSED}; record both with less gain"]
    own = _live_waves(line, top, calibration)[0] if top.direct and alignment.direct else None
    gain, error, warnings = 1.0, 0.0, []
    if own is None:
        error = GAIN_TOLERANCE
        warnings.append(
            "its gain cannot be checked against the plate's, as a direct wave is missing"
        )
    else:
        end = grid.lead + round((top.offset_m / LIGHT_M_NS + top.period_ns / 2) / grid.interval_ns)
        levels = [np.median(np.linalg.norm(part[:, : end + 1], axis=1)) for part in (own, waves)]
        if (error := abs(float(np.log(levels[0] / levels[1])))) > GAIN_TOLERANCE:
            gain, error = levels[0] / levels[1], CORRECTED_GAIN_ERROR
            warnings.append(
                f"its gain differs from the plate's by {20 * np.log10(gain):+.1f} dB; the direct "
                "wave is used to correct that, and the intervals are wider"
            )
    return Plate(pulse, place[is_good] * step_ns, gain * amplitude[is_good], error), warnings


def _antenna_difference(plate: Radargram, line: Radargram) -> str:
    """Return the property in which two recordings' antennas differ, or "" if there is none."""
    pairs = {
        "frequency": (plate.frequency_mhz, line.frequency_mhz),
        "offset": (plate.antenna_offset_m, line.antenna_offset_m),
        "its pulse's length": (period_ns(plate), period_ns(line)),
    }
    return next(
        (k for k, (a, b) in pairs.items() if a and b and abs(np.log(a / b)) > ANTENNA_TOLERANCE), ""
    )


def _live_waves(
    line: Radargram, alignment: Alignment, calibration: LineCalibration
) -> tuple[Array, Array]:
    """Return up to `SAMPLED_TRACES` conditioned traces, and the record time of each one's zero."""
    traces = line.data[line.spread_indices(SAMPLED_TRACES)]
    return condition(traces, alignment, calibration.grid, in_phase=True)[:2]


def _is_clipped(traces: Array, line: Radargram, echo_ns: Array, period: float) -> bool:
    """Return whether too many of a line's `traces` are clipped at their echo's record time."""
    is_near = np.abs(line.time_ns - echo_ns[:, None]) < period / 2
    return bool((clipped_samples(traces) & is_near).any(1).mean() > MAX_CLIPPED_FRACTION)


def surface_velocity(
    plate: Plate, line: Radargram, horizons: Horizons, calibration: LineCalibration
) -> tuple[SurfaceVelocity | None, list[str]]:
    """Return the top layer's velocity under each trace, or None with a warning that says why."""
    top, rows = calibration.top_band, line.spread_indices(SAMPLED_TRACES)
    surface_ns = surface_times_ns(horizons, top.offset_m)
    if _is_clipped(line.finite_traces(rows), line, surface_ns[rows], top.period_ns):
        return None, [f"its surface echo is clipped, {_UNUSED}; record with less gain"]
    has_echo = horizons.surface_amplitude > 0
    if has_echo.mean() < MIN_MEASURED_FRACTION:
        return None, [
            f"most traces show no surface echo like the plate's, {_UNUSED}; check the antenna, "
            "and height_m in the site"
        ]
    centre = np.log(plate.path_ns).mean()
    log_path = (
        np.log(np.where(has_echo, surface_ns - horizons.zero_ns + horizons.bounce_ns, np.nan))
        - centre
    )
    log_amplitude = np.log(np.where(has_echo, horizons.surface_amplitude, np.nan))
    power, power_error = _spreading_power(plate, log_path[has_echo], log_amplitude[has_echo])
    ratio = np.exp(log_amplitude - np.log(plate.amplitude).mean() + power * log_path)
    is_measured = (ratio > REFLECTION_LIMITS[0]) & (ratio < REFLECTION_LIMITS[1])
    if is_measured.mean() < MIN_MEASURED_FRACTION:
        return None, [
            f"its surface reflects {np.nanmedian(ratio):.0%} as much as the plate, which no ground "
            f"does, {_UNUSED}; check that both have the same gain"
        ]
    smooth = ratio.copy()
    smooth[is_measured] = median_filter(ratio[is_measured], MEDIAN_TRACES, mode="nearest")
    scatter = np.median(np.abs(np.diff(np.log(ratio[is_measured])))) / MEDIAN_OVER_SIGMA / 2**0.5
    ratio, air_ns = fill_gaps(smooth, is_measured), fill_gaps(horizons.air_ns, has_echo)
    error2 = plate.amplitude_error**2 + scatter**2 / MEDIAN_TRACES
    error2 += (power_error * fill_gaps(log_path, has_echo)) ** 2
    sensitivity = 2 * ratio / (1 - ratio**2)
    return SurfaceVelocity(
        refractive_index(ratio, np.arctan2(top.offset_m, LIGHT_M_NS * air_ns)),
        np.sqrt(METHOD_ERROR**2 + sensitivity**2 * error2),
    ), []


def site_range_warnings(site: Site, permittivity: float) -> list[str]:
    """Return a warning if the plate's typical permittivity lies outside the site's range."""
    ends = [end for p in site.patterns for end in site.material(p.layers[0]).permittivity]
    return [
        f"the plate gives the top layer a permittivity of {permittivity:.3g}, outside the site's "
        f"{min(ends):g} to {max(ends):g}; check for a wet surface or a small plate"
    ] * (not min(ends) <= permittivity <= max(ends))


def refractive_index(reflection: Array, incidence: Array) -> Array:
    """Invert Fresnel's equation, for antennas side by side. `incidence` is in radians.

    >>> round(float(refractive_index(np.array(1 / 3), np.array(0.0))), 6)
    2.0
    """
    vertical = np.cos(incidence) * (1 + reflection) / (1 - reflection)
    return np.asarray(np.hypot(np.sin(incidence), vertical))


def _spreading_power(plate: Plate, log_path: Array, log_amplitude: Array) -> tuple[float, float]:
    """Return the power of the path by which amplitudes fall, and its standard deviation.

    A plate at several heights shows it. So does the line's own bounce, if less precisely.
    """
    lag, weights, sums = _BOUNCE_TRACES, SPREADING_POWER_ERROR**-2, SPREADING_POWER
    sums *= weights
    on_plate = (np.log(part) - np.log(part).mean() for part in (plate.path_ns, plate.amplitude))
    on_line = (part[lag:] - part[:-lag] for part in (log_path, log_amplitude))
    for x, y in (on_plate, on_line):
        if len(x) > 2 and x.any():
            # Joints and covers change the amplitude far more than a bounce does.
            is_usual = np.abs(y + x) <= 5 * np.median(np.abs(y + x))
            x, y = x[is_usual], y[is_usual]
            power = -(x @ y) / (x @ x + 1e-30)
            # More traces add no precision, as their errors repeat.
            weight = (
                min(len(x) - 2, SAMPLED_TRACES) * (x @ x) / (np.square(y + power * x).sum() + 1e-12)
            )
            weights, sums = weights + weight, sums + weight * power
    return sums / weights, weights**-0.5
