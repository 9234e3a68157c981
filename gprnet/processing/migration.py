"""Kirchhoff migration at a constant velocity, with topography."""

from dataclasses import replace

import numpy as np
from scipy import fft

from gprnet.errors import GprnetError
from gprnet.processing.conditioning import Alignment, align, condition
from gprnet.processing.direct_wave import sample_live_traces
from gprnet.processing.grid import TimeGrid
from gprnet.processing.spectrum import period_ns
from gprnet.processing.steps import required_distances
from gprnet.processing.topography import height_error_m, local_linear_fit, remove_elevation_jumps
from gprnet.processing.traces import analytic_signal
from gprnet.radargram import Radargram
from gprnet.support.compiled import kernel
from gprnet.support.limits import check_limits
from gprnet.support.threads import map_rows
from gprnet.support.units import LIGHT_M_NS, Array

# Antennas see little beyond 60 degrees from the vertical.
APERTURE_TANGENT = 1.75
# Traces are oversampled to this rate, so that the nearest sample is accurate enough.
_SAMPLES_PER_PERIOD = 32
MAX_SUMS = 2e12
_BLOCK_TRACES = 1024
# A steeper surface is an error of the elevations.
_MAX_SLOPE_SINE = 0.9
# The air wave's peak is sought in this range. Later, the ground wave may be stronger.
_AIR_WAVE_PERIODS = -0.6, 0.1
# The aperture fades over its outer third; a sharp edge would cause arc artefacts (smiles).
_TAPER_PARTS = 3
# A wheel rolls back by at most this many of its usual steps between two traces.
_MAX_ROLLED_STEPS = 5


@kernel(fastmath=True)
def _kirchhoff_sum(waves: Array, geometry: Array, first: int, scales: Array, out: Array) -> None:
    """Add to `out` the sums of `waves` along diffraction hyperbolas, from trace `first` on.

    `geometry` has rows of x, elevation and width for each trace. `scales` holds the depth step,
    half the antenna offset and half a period. All lengths are in samples of two-way time.
    """
    depth_step, half_offset, half_period = scales[0], scales[1], scales[2]
    for row in range(len(out)):
        x, top = geometry[0, first + row], geometry[1, first + row]
        for trace in range(len(waves)):
            dx, rise = abs(geometry[0, trace] - x), geometry[1, trace] - top
            start = max(int((dx / APERTURE_TANGENT - rise) / depth_step) + 1, 0)
            for sample in range(start, out.shape[1]):
                depth = sample * depth_step + rise
                near_leg = np.sqrt(depth**2 + (dx - half_offset) ** 2)
                far_leg = np.sqrt(depth**2 + (dx + half_offset) ** 2)
                time = (near_leg + far_leg) / 2
                if time >= waves.shape[1] - 1:
                    break
                taper = min(1.0, _TAPER_PARTS * (1 - dx / (APERTURE_TANGENT * depth)))
                # Where neighbours lie more than half a period apart, the sum would only alias.
                taper *= min(1.0, max(0.0, 3 - 2 * geometry[2, trace] * dx / time / half_period))
                weight = taper * geometry[2, trace] * depth / (time * np.sqrt(time))
                out[row, sample] += weight * waves[trace, int(time + 0.5)]


def migrate(line: Radargram, permittivity: float, time_zero_ns: float | None = None) -> Radargram:
    """Apply Kirchhoff migration, so that diffractions collapse and dips are true.

    The velocity is constant, `v = c / sqrt(permittivity)`. Each output point is a weighted sum over
    the traces at `t = (r_transmitter + r_receiver) / v`, up to 60 degrees from the vertical.

    Args:
        line: A line with distances. Its elevations are used if it has them.
        permittivity: The ground's relative permittivity.
        time_zero_ns: The record time at which the pulse's centre left the antenna, in ns. By
            default it comes from the direct wave.

    Returns:
        A line that starts at time zero. Its time is vertical, below each trace's surface.

    Raises:
        GprnetError: If the line is already migrated, has no distances, or is too short or too
            large; or if an argument is out of range.

    Examples:
        >>> import numpy as np
        >>> from gprnet import Radargram, processing
        >>> time_ns, x_m = np.arange(128) * 0.25, np.arange(-20, 21)[:, None] * 0.05
        >>> lag_ns = time_ns - 2 * np.hypot(x_m, 1.0) / 0.15  # a point 1 m below trace 20
        >>> data = np.exp(-(lag_ns**2)) * np.cos(np.pi * lag_ns)
        >>> line = Radargram(data, 0.25, trace_spacing_m=0.05, frequency_mhz=500)
        >>> focused = processing.migrate(line, permittivity=4, time_zero_ns=0)
        >>> int(np.abs(focused.data).max(axis=1).argmax())
        20
    """
    check_limits(permittivity=permittivity)
    if line.migrated:
        raise GprnetError(f"{line.name}: is migrated already")
    along_m = np.r_[0, np.abs(np.diff(required_distances(line))).cumsum()]
    if (order := _rolled_back_order(required_distances(line))) is not None:
        migrated = migrate(line.select(order), permittivity, time_zero_ns).select(order.argsort())
        return replace(migrated, trace_spacing_m=line.trace_spacing_m)
    if line.traces < 3 or not along_m[-1]:
        raise GprnetError(f"{line.name}: migration needs three traces or more, at different places")
    period, offset_m = period_ns(line), line.antenna_offset_m or 0.0
    alignment, speed = align(line, period, offset_m, time_zero_ns), LIGHT_M_NS / permittivity**0.5
    zero_ns = pulse_centre_ns(line, alignment) if time_zero_ns is None else time_zero_ns
    alignment = replace(alignment, zero_ns=zero_ns)
    window_ns, step_ns = line.window_ns - alignment.zero_ns, period / _SAMPLES_PER_PERIOD
    samples = int(window_ns / line.sample_interval_ns)
    grid = TimeGrid(step_ns, 0, int(window_ns / step_ns))
    geometry_m = _trace_geometry_m(line, along_m, speed * period)
    reach_m = speed * window_ns / 2
    if samples < 4 or samples * line.traces**2 * min(2 * reach_m / along_m[-1], 1) > MAX_SUMS:
        raise GprnetError(
            f"{line.name}: is outside migration's limits; check time zero, or stack its traces"
        )
    sample_m, size = speed * step_ns / 2, fft.next_fast_len(2 * grid.samples, real=True)
    # Summing along a hyperbola is a half-integration, which this filter undoes.
    half_derivative = np.sqrt(-1j * fft.rfftfreq(size)).astype(np.complex64)
    scales = np.array(
        [line.sample_interval_ns / step_ns, offset_m / 2 / sample_m, _SAMPLES_PER_PERIOD / 2]
    )
    data = np.zeros((line.traces, samples), np.float32)

    def migrate_block(rows: slice) -> None:
        ends_m = geometry_m[0, rows.start] - reach_m, geometry_m[0, rows.stop - 1] + reach_m
        aperture = slice(*np.searchsorted(geometry_m[0], ends_m))
        waves = condition(line.data[aperture], alignment, grid, in_phase=True).waves
        waves = fft.irfft(fft.rfft(waves, size) * half_derivative, size)[:, : grid.samples]
        geometry = np.ascontiguousarray(geometry_m[:, aperture] / sample_m)
        _kirchhoff_sum(
            np.ascontiguousarray(waves), geometry, rows.start - aperture.start, scales, data[rows]
        )

    map_rows(migrate_block, line.traces, min(_BLOCK_TRACES, -(-line.traces // 2)))
    sign = alignment.direct.sign if alignment.direct else 1
    if line.elevation_m is not None and (error_m := height_error_m(line)) > speed * period:
        line = line.warn(
            f"the heights may be {error_m:.2g} m off, which is over a wavelength and can bend the "
            "migrated echoes; give --dem, or a --track with surveyed heights"
        )
    return replace(line, data=sign * data, time_zero_ns=0.0, antenna_offset_m=None, migrated=True)


def _rolled_back_order(distance_m: Array) -> Array | None:
    """Return the traces' order along the ground if the wheel rolled back in places, else None.

    A jump back is a counter that was reset, and the line goes on over new ground.
    """
    steps_m = np.diff(distance_m)
    if not (steps_m > 0).any() or not (steps_m < 0).any():
        return None
    forward_m = steps_m * np.sign(np.sign(steps_m).sum() + 0.5)
    is_reset = -forward_m.min() > _MAX_ROLLED_STEPS * np.median(forward_m[forward_m > 0])
    return None if is_reset else distance_m.argsort(kind="stable")


def pulse_centre_ns(line: Radargram, alignment: Alignment) -> float:
    """Return the emission time from the direct wave's envelope peak, not from its first break."""
    if not alignment.direct:
        return alignment.zero_ns
    period_ns, crossing_ns = alignment.period_ns, alignment.offset_m / LIGHT_M_NS
    mean_trace = sample_live_traces(line, period_ns / line.sample_interval_ns).mean(0)
    since_ns = line.time_ns - alignment.zero_ns - crossing_ns
    earliest_ns, latest_ns = period_ns * np.array(_AIR_WAVE_PERIODS)
    in_range = (since_ns > earliest_ns) & (since_ns < latest_ns)
    return float(
        line.time_ns[(np.abs(analytic_signal(mean_trace)) * in_range).argmax()] - crossing_ns
    )


def _trace_geometry_m(line: Radargram, along_m: Array, wavelength_m: float) -> Array:
    """Return each trace's horizontal distance, smoothed elevation and width, as (3, traces)."""
    elevation_m, level_m = np.zeros(line.traces), along_m
    if line.elevation_m is not None:
        known = np.isfinite(line.elevation_m)
        filled_m = remove_elevation_jumps(
            along_m, np.interp(along_m, along_m[known], line.elevation_m[known])
        )
        elevation_m, rise = local_linear_fit(along_m, filled_m, wavelength_m, wavelength_m / 4)
        level_m = (
            np.diff(along_m, prepend=0)
            * np.sqrt(1 - rise.clip(-_MAX_SLOPE_SINE, _MAX_SLOPE_SINE) ** 2)
        ).cumsum()
    return np.array([level_m, elevation_m, np.gradient(along_m)])
