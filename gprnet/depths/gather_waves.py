"""A gather's traces, and the straight lines that its air and ground waves make in them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from gprnet.processing.spectrum import period_ns
from gprnet.processing.steps import dewow
from gprnet.processing.traces import analytic_signal, band_limit, moving_rms, resample
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS, Array

MIN_OFFSETS, MAX_OFFSETS = 6, 1000
PER_PERIOD = 16
# The length of a pulse with its tail sets the gain's window and the minimum separation of echoes.
PULSE_PERIODS = 3
# Each round centres the picking windows better, and this many are enough to converge.
PICKING_ROUNDS = 3
# Trial velocities for the ground, from water to snow. Each is within one per cent of the next.
GROUND_VELOCITIES_M_NS = np.geomspace(0.03, 0.24, 300)
_MAX_GROUND_WAVE_M_NS = 0.22
# The air wave is sought well to both sides of light's speed.
AIR_VELOCITIES_M_NS = np.linspace(0.24, 0.38, 281)
# Signal below this fraction of a trace's peak is not amplified to full size.
_FLOOR = 0.003
# This power is added to the semblance's denominator, so that quiet stretches score low.
_QUIET_POWER = 0.2
# The picking window is narrow, so that a pick stays on its own pulse.
_PICK_PERIODS = -0.4, 0.4
# A high power of the envelope, so that its peak outweighs its flanks.
_PICK_POWER, _PICK_POINTS = 6, 13
_MIN_DIRECT_SEMBLANCE = 0.3
# The velocities from picks and from semblance may differ by this fraction.
_DIRECT_TOLERANCE = 0.04
# The air and ground waves separate at this antenna offset; short gathers keep their far traces.
_APART_WAVELENGTHS = 0.7
_MAX_DROPPED_FRACTION = 0.4
_FIRST_BREAK_OVER_PEAK = 0.2
# The air wave is sought around the first break, and the ground wave around time zero.
_AIR_SEARCH_PERIODS = -0.5, 1.3
_GROUND_SEARCH_PERIODS = -0.6, 0.6
# Above this frequency, in cycles per period, there is only noise.
_MAX_CYCLES = 3
# The ground wave is sought to at least this many wavelengths in air; further off it has faded.
_NEAR_WAVELENGTHS = 3


@dataclass(frozen=True)
class LinearWave:
    """A direct wave, whose record time is `intercept_ns + antenna offset / velocity`.

    `onset_ns` is the intercept of its leading edge, which the ground delays less than its centre.
    `bend_periods` is how far its middle runs ahead of its ends, as that of an echo does.
    """

    velocity_m_ns: float
    intercept_ns: float
    semblance: float
    onset_ns: float = np.nan
    bend_periods: float = 0.0


@dataclass(frozen=True)
class GatherTraces:
    """A gather's analytic traces, finely sampled for look-up along curves.

    Each trace of `raw` has a peak of one, and `signal` is gain-equalized.
    """

    offsets_m: Array
    period_ns: float
    raw: Array
    signal: Array

    @classmethod
    def from_line(cls, line: Radargram, offsets_m: Array) -> "GatherTraces":
        """Dewow, resample and gain-equalize a gather whose antenna offsets are `offsets_m`."""
        period = period_ns(line)
        step = period / PER_PERIOD / line.sample_interval_ns
        traces = resample(
            dewow(line).finite_traces(), 0, step, max(4 * PER_PERIOD, int(line.samples / step))
        )
        traces = band_limit(traces, 0, _MAX_CYCLES / PER_PERIOD)
        raw = analytic_signal(traces / (np.abs(traces).max(1, keepdims=True) + 1e-30))
        signal = raw / (moving_rms(np.abs(raw), PULSE_PERIODS * PER_PERIOD) + _FLOOR)
        return cls(offsets_m, period, raw, signal)

    @property
    def step_ns(self) -> float:
        """The time between samples."""
        return self.period_ns / PER_PERIOD

    @property
    def time_ns(self) -> Array:
        """The record time of each sample."""
        return np.arange(self.raw.shape[1]) * self.step_ns

    @property
    def apart(self) -> Array:
        """A mask of the traces in which the air and ground waves do not overlap."""
        return self.offsets_m >= min(
            _APART_WAVELENGTHS * LIGHT_M_NS * self.period_ns,
            np.quantile(self.offsets_m, _MAX_DROPPED_FRACTION),
        )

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
        ratio = uniform_filter1d(stacked, PER_PERIOD // 2) / (
            uniform_filter1d(total, PER_PERIOD // 2) * count + 1e-9
        )
        # Subtract the semblance that a few traces reach by chance.
        return ((ratio * count - 1) / np.maximum(count - 1, 1)).clip(0, 1) * (count >= MIN_OFFSETS)

    def refine_picks(self, times_ns: Array, rows: Array) -> Array:
        """Return `times_ns`, one for each trace in `rows`, moved to the nearby envelope peak.

        Unlike the phase, the envelope's centre is the same at any angle.
        """
        for _ in range(PICKING_ROUNDS):
            near_ns = times_ns[:, None] + np.linspace(*_PICK_PERIODS, _PICK_POINTS) * self.period_ns
            near_ns = np.round(near_ns / self.step_ns) * self.step_ns
            weight = (
                np.abs(self.sample_at(near_ns, self.raw[rows])).astype(float) ** _PICK_POWER
                + 1e-200
            )
            times_ns = (weight * near_ns).sum(1) / weight.sum(1)
        return times_ns


def robust_line(x: Array, y: Array) -> tuple[float, float]:
    """Return the slope and intercept of a Theil-Sen line fit."""
    from scipy.stats import theilslopes  # It is slow to import, and seldom needed.

    slope = float(theilslopes(y, x).slope)
    return slope, float(np.median(y - slope * x))


def fit_air_wave(gather: GatherTraces, first_break_ns: float | None = None) -> LinearWave | None:
    """Fit the air wave, which begins near the record time `first_break_ns` at zero offset.

    By default that time comes from the nearest trace's first break.
    """
    if first_break_ns is None:
        nearest = np.abs(gather.raw[gather.offsets_m.argmin()])
        first_break_ns = gather.time_ns[(nearest > _FIRST_BREAK_OVER_PEAK).argmax()]
        first_break_ns -= gather.offsets_m.min() / LIGHT_M_NS
    lags_ns = np.arange(*_AIR_SEARCH_PERIODS, 1 / PER_PERIOD) * gather.period_ns
    return _fit_direct_wave(gather, AIR_VELOCITIES_M_NS, first_break_ns + lags_ns, gather.apart)


def fit_ground_wave(
    gather: GatherTraces, intercept_ns: float, is_apart: bool = False
) -> LinearWave | None:
    """Fit the ground wave, which passes zero offset near the record time `intercept_ns`.

    `is_apart` says that it is clear of the air wave even on the nearest traces.
    """
    near_m = max(_NEAR_WAVELENGTHS * LIGHT_M_NS * gather.period_ns, np.median(gather.offsets_m))
    return _fit_direct_wave(
        gather,
        GROUND_VELOCITIES_M_NS[GROUND_VELOCITIES_M_NS < _MAX_GROUND_WAVE_M_NS],
        intercept_ns + np.arange(*_GROUND_SEARCH_PERIODS, 1 / PER_PERIOD) * gather.period_ns,
        (gather.apart | is_apart) & (gather.offsets_m <= near_m),
    )


def _fit_direct_wave(
    gather: GatherTraces, velocities_m_ns: Array, intercepts_ns: Array, used: Array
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
    slowness, intercept_ns = robust_line(gather.offsets_m[rows], picks_ns)
    # Envelope picks are more precise on an isolated wave, but a neighbouring wave biases them.
    if abs(slowness * velocity - 1) > _DIRECT_TOLERANCE:
        slowness = 1 / velocity
        intercept_ns = float(np.median(picks_ns - gather.offsets_m[rows] / velocity))
    rows = rows[gather.offsets_m[rows].argsort()]
    lags_ns = np.arange(-PER_PERIOD, PER_PERIOD // 2) * gather.step_ns
    pulses = gather.sample_at(intercept_ns + x[rows] * slowness + lags_ns, gather.raw[rows])
    envelope = np.median(np.abs(pulses), axis=0)
    # The leading edge is where the envelope last rises through half its peak.
    edge = np.flatnonzero(envelope[: envelope.argmax()] < envelope.max() / 2).max(initial=0)
    lead_ns = np.interp(envelope.max() / 2, envelope[edge : edge + 2], lags_ns[edge : edge + 2])
    near, middle, far = (part.mean(0) for part in np.array_split(pulses, 3))
    bend = np.angle(np.vdot(near, middle) * np.vdot(far, middle)) / (4 * np.pi)
    return LinearWave(
        1 / slowness, intercept_ns, float(panel.max()), intercept_ns + float(lead_ns), float(bend)
    )
