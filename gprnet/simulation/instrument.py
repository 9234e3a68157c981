"""A random radar instrument: its pulse, its noise, and the gain and clipping of what it records.

Flat scans and rough lines are both recorded with it. Times are in periods, and frequencies in
cycles per period. `field` marks the instruments that have the faults of real ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gprnet.processing.grid import Band
from gprnet.processing.traces import band_pass_response
from gprnet.simulation import instrument_ranges as ranges
from gprnet.simulation import pulses
from gprnet.site import PulseName
from gprnet.support.units import Array

# Full scale over the peak, so that an unclipped scan does not look clipped.
_HEADROOM = 1.001


class ScanDraws:
    """Random draws, one per scan. With an `instrument` generator, all scans share each draw.

    Shared draws for one scan serve any number of scans, by broadcasting.
    """

    def __init__(
        self, rng: np.random.Generator, scans: int, instrument: np.random.Generator | None = None
    ) -> None:
        """Draw for `scans` scans from `rng`, or once for all of them from `instrument` if given."""
        self.rng, self.scans, self.shared = rng, scans, instrument is not None
        self.instrument = instrument or rng

    def uniform(self, low: Any = 0.0, high: Any = 1.0) -> Array:
        """Return a number for each scan, drawn uniformly between `low` and `high`."""
        fractions = self.instrument.random(1 if self.shared else self.scans)
        return (low + (high - low) * fractions * np.ones(self.scans)).astype(np.float32)

    def log_uniform(self, low: Any, high: Any) -> Array:
        """Return a number for each scan, drawn log-uniformly between `low` and `high`."""
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def happens(self, probability: Any) -> Array:
        """Return, for each scan, True with the given probability."""
        return self.uniform() < probability


def draw_curves(shape: tuple[int, int], samples: float, rng: np.random.Generator) -> Array:
    """Draw one random curve per row, of about unit amplitude, with knots `samples` apart."""
    position = np.arange(shape[1], dtype=np.float32) / np.float32(samples)
    knots = rng.standard_normal((shape[0], int(position[-1]) + 2), np.float32)
    left = position.astype(int)
    return knots[:, left] + (position % 1) * (knots[:, left + 1] - knots[:, left])


def draw_pulse_spectra(
    size: int,
    step: float,
    band: Band | None,
    name: PulseName | None,
    field: Array,
    draws: ScanDraws,
) -> Array:
    """Draw pulse spectra of random band, phase, polarity and ringing, whose envelopes peak near 1.

    They are for an FFT of `size` samples, `step` periods apart. The `band`'s measured pulse, or
    else the pulse with this `name`, is used often.
    """
    cycles = fft.rfftfreq(size, step).astype(np.float32) + 1e-6
    # Fractional derivatives of a Gaussian: order 1 is the monocycle and order 2 the Ricker pulse.
    quantile = draws.uniform()
    orders = (np.interp(quantile, ranges.ORDER_QUANTILES, o) for o in ranges.PULSE_ORDER_BY_KIND)
    order = np.where(field, *orders).astype(np.float32)[:, None]
    limits = (
        np.where(field, *ranges.MIN_CYCLES_BY_KIND),
        np.where(field, *ranges.MAX_CYCLES_BY_KIND),
    )
    relative = cycles / draws.log_uniform(*limits)[:, None]
    spectrum = np.exp(order * (np.log(relative) + (1 - relative**2) / 2)).astype(np.complex64)
    free_phase = draws.uniform(0, 2 * np.pi)
    free_phase *= draws.happens(np.where(field, *ranges.FREE_PHASE_PROB_BY_KIND))
    spectrum *= np.exp(1j * (np.pi / 2 * order + free_phase[:, None]))

    period_ns, waveform = (band.period_ns, band.waveform) if band else (1.0, None)
    shape = pulses.named_pulse(name or "sullivan", 1000 / period_ns, waveform)
    probability = ranges.NAMED_PULSE_PROB if name else ranges.SULLIVAN_PULSE_PROB
    uses_shape = draws.happens(ranges.MEASURED_PULSE_PROB if waveform else probability)
    time_ns = fft.fftfreq(size, 1 / (size * step)) * period_ns
    stretched = shape(time_ns * draws.uniform(*ranges.PULSE_STRETCH)[uses_shape, None])
    spectrum[uses_shape] = fft.rfft(stretched) * np.exp(1j * free_phase[uses_shape, None])

    rings = field & draws.happens(ranges.RINGING_PULSE_PROB)
    strength = draws.uniform(*ranges.PULSE_RING_STRENGTH)
    soonest, latest = ranges.PULSE_RING_DELAY_PERIODS
    is_long = strength > ranges.MAX_SEPARATE_RING
    lag = draws.uniform(soonest, np.where(is_long, ranges.MAX_LONG_PULSE_DELAY_PERIODS, latest))
    spectrum[rings] /= 1 + strength[rings, None] * np.exp(-2j * np.pi * lag[rings, None] * cycles)
    polarity = np.where(draws.happens(0.5), -1, 1).astype(np.float32)
    return spectrum * (polarity * size / 2 / np.abs(spectrum).sum(1))[:, None]


def draw_noise_ratio(field: Array, draws: ScanDraws) -> Array:
    """Draw the noise's level, relative to a perfect reflector's echo."""
    return draws.log_uniform(ranges.MIN_NOISE, np.where(field, *ranges.MAX_NOISE_BY_KIND))


def draw_noise(
    shape: tuple[int, int], step: float, pulse: Array, field: Array, draws: ScanDraws
) -> Array:
    """Draw noise of unit variance, which is white, in the `pulse`'s band, or below it.

    `shape` is the number of scans, and the size of the FFT that gave the pulse's spectrum.
    """
    noise, kind = draws.rng.standard_normal(shape, np.float32), draws.uniform()
    in_band_prob = np.where(field, *ranges.IN_BAND_NOISE_PROB_BY_KIND)
    in_band, is_low = kind < in_band_prob, field & (kind > 1 - ranges.LOW_NOISE_PROB)
    power = np.interp(kind / in_band_prob, (0, 1), (1, ranges.MIN_COLOUR_POWER))[:, None]
    low = 1 / (ranges.LOW_NOISE_CORNER_CYCLES + fft.rfftfreq(shape[1], step))
    colour = np.where(is_low[:, None], low, np.abs(pulse) ** power).astype(np.float32)
    colour /= np.sqrt((colour**2).mean(1, keepdims=True))
    return _filter_rows(noise, in_band | is_low, colour, shape[1])


def _filter_rows(scans: Array, chosen: Array, response: Array, size: int) -> Array:
    """Filter the `chosen` scans in place, each by its `response` to an FFT of `size`."""
    rows = np.broadcast_to(chosen, len(scans))
    response = np.broadcast_to(response, (len(scans), response.shape[1]))[rows]
    scans[rows] = fft.irfft(fft.rfft(scans[rows], size) * response, size)[:, : scans.shape[1]]
    return scans


def amplify(
    scans: Array,
    time: Array,
    mirror: Array,
    noise: Array,
    field: Array,
    draws: ScanDraws,
    edit: Callable[[Array], Array] = lambda scans: scans,
) -> Array:
    """Return the scans with wow, saturation, filters, gain and clipping, and a peak of at most one.

    The gain may undo the decay of `mirror`, a perfect reflector's amplitude at each `time`, until
    that nears the `noise` level. `edit` is what the operator does before any filter or gain.
    """

    def peak(values: Array) -> Array:
        """Return the largest magnitude that each instrument records, as a column."""
        return np.abs(values).max(None if draws.shared else 1, keepdims=True) + 1e-30

    step, has_wow = float(time[1] - time[0]), field & draws.happens(ranges.WOW_PROB)
    wow = (has_wow * draws.uniform(*ranges.WOW_OVER_PEAK))[:, None] * peak(scans)
    ramp = np.maximum(time, 0) / draws.uniform(*ranges.WOW_PERIODS)[:, None]
    scans = (scans + wow * ramp * np.exp(1 - ramp)).astype(np.float32)
    gain = _draw_gain(time, mirror, noise, field, draws)
    automatic = field & draws.happens(ranges.AGC_PROB)
    agc_samples = round(draws.instrument.uniform(*ranges.AGC_PERIODS) / step)
    clips = draws.happens(np.where(field, *ranges.CLIPPED_PROB_BY_KIND))
    full_scale = draws.uniform(
        np.where(field, *ranges.MIN_FULL_SCALE_BY_KIND), ranges.MAX_FULL_SCALE
    )
    saturates = clips & field & draws.happens(ranges.SATURATED_PROB)
    rail = np.where(saturates, draws.log_uniform(*ranges.SATURATION_OVER_PEAK), 1)[:, None]
    scans = edit(scans.clip(-(rail := rail * peak(scans)), rail)).astype(np.float32)

    size = fft.next_fast_len(2 * len(time), real=True)
    corners = (
        draws.uniform(*c)[:, None] for c in (ranges.LOW_CORNER_CYCLES, ranges.HIGH_CORNER_CYCLES)
    )
    passband = band_pass_response(fft.rfftfreq(size, step), *corners).astype(np.float32)
    scans = _filter_rows(scans, field & draws.happens(ranges.FILTERED_PROB), passband, size) * gain
    floor = draws.log_uniform(*ranges.AGC_FLOOR)[:, None]
    if automatic.any():
        level = uniform_filter1d(np.abs(scans), agc_samples)
        scans = np.where(automatic[:, None], scans / (level + floor * peak(level)), scans)
    full_scale = np.where(clips & ~saturates, full_scale, _HEADROOM)[:, None] * peak(scans)
    scans = (scans / full_scale).clip(-1, 1).astype(np.float32)
    hides = clips & field & draws.happens(ranges.HIDDEN_CLIPPING_PROB)
    # This noise is proportional to the signal, so that it hides no faint echo.
    spread = (hides * draws.log_uniform(*ranges.NOISE_OVER_RAIL))[:, None]
    if hides.any():
        scans *= 1 - spread * np.abs(draws.rng.standard_normal(scans.shape, np.float32))
    return scans


def _draw_gain(time: Array, mirror: Array, noise: Array, field: Array, draws: ScanDraws) -> Array:
    """Draw the gain at each time: none, exponential, or an operator's that follows the decay."""
    gained = draws.happens(ranges.GAINED_PROB)
    nepers = (gained * draws.uniform(*ranges.GAIN_NEPERS))[:, None]
    exponential = nepers * np.maximum(time, 0) / time[-1]
    manual = (field & gained & draws.happens(ranges.DECAY_GAIN_PROB))[:, None]
    first = slice(0, 1) if draws.shared else slice(None)
    shape = len(mirror[first]), len(time)
    ripple = draw_curves(shape, len(time) / ranges.GAIN_STEPS, draws.instrument) * (time > 0)
    slope, ripple_size = (
        draws.uniform(*ranges.GAIN_OVER_DECAY),
        draws.uniform(*ranges.GAIN_LOG_RIPPLE),
    )
    floor = (draws.log_uniform(*ranges.GAIN_FLOOR_OVER_NOISE) * noise)[first, None]
    decay = np.log(mirror[first, :1] / (mirror[first] + floor)).clip(0)
    by_hand = slope[:, None] * decay + ripple_size[:, None] * ripple
    return np.exp(np.where(manual, by_hand, exponential)).astype(np.float32)
