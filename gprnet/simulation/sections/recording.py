"""What an instrument, its surroundings and an operator make of a line's response.

Every effect is drawn afresh for each recording, from ranges wide enough to hold real ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gprnet.simulation.sections import interference, operator, ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.response import (
    RAISED,
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    SectionTruth,
    between_traces,
)
from gprnet.simulation.sections.walk import walk
from gprnet.support.units import Array

# No receiver has more range than this under its direct wave.
QUIETEST = 2e-5
# Along a line, the eye follows an echo well below the noise of one trace.
SEEN_OVER_NOISE, SEEN_OVER_NOISE_ALONE = 0.55, 1.5
# An echo this soon after the ground wave, in periods, is part of it.
MERGED = 0.7
# A coupling pulse, and the direct waves' wavering, are over by so many periods of the record.
_COUPLING_PERIODS, _WAVERING_PERIODS = 6, 8


@dataclass(frozen=True)
class Instrument:
    """What is known of the instrument to imitate: a centred pulse at the response's sample
    interval, and whether lines keep their direct wave. A `textbook` one has no fault but noise."""

    pulse: Array | None = None
    direct_wave: bool | None = None
    textbook: bool = False


@dataclass(frozen=True)
class Recording:
    """`data` is (traces, samples), and `emission` each trace's time zero in periods of record.

    `seen` is (traces, interfaces): whether the echo is in the record and above the noise.
    """

    data: Array
    spacing: float
    emission: Array
    truth: SectionTruth
    seen: Array


def record_line(
    response: LineResponse, chance: Chance, radar: Instrument | None = None, crowding: int = 1
) -> Recording:
    """What a radar would record of a solved line.

    `radar` is the instrument to imitate; by default any is drawn. `crowding` traces are recorded
    for each one of the response.
    """
    radar = radar or Instrument()
    if radar.textbook:
        return _record_plainly(response, chance)
    time = response.time
    place = walk(len(response.echoes), crowding, time[-1], chance)
    truth = response.truth.rows(np.rint(place).astype(int))
    processing = operator.draw_processing(radar.direct_wave, time[-1], chance)
    impulse = _with_direct_waves(response, processing.removes_direct_wave, chance)
    impulse = between_traces(impulse, place)
    mirror = response.mirror
    peak = np.abs(impulse[:, time < 3]).max() + ranges.LEAST_PEAK_OVER_MIRROR * response.mirror[0]
    spacing = response.spacing / crowding
    interference.add_ringing(impulse, time, mirror, peak, chance)
    interference.add_loud_bands(impulse, time, mirror, place, chance)
    interference.add_air_echoes(impulse, time, mirror, spacing, chance)

    late = mirror[int(chance.uniform(*ranges.NOISE_REFERENCE_IN_WINDOW) * (len(time) - 1))]
    noise = max(chance.log_uniform(*ranges.NOISE) * late, QUIETEST * peak)
    wander = chance.curve(len(place), chance.log_uniform(*ranges.DRIFT_TRACES) * crowding)
    delay = chance.log_uniform(*ranges.DRIFT) * wander * (not processing.removes_direct_wave)
    delay += chance.normal(0, chance.log_uniform(*ranges.JITTER), len(place))
    data = _receive(
        impulse, time, delay, noise * crowding**ranges.CROWDED_NOISE_POWER, radar, chance
    )
    interference.spoil_traces(data, time, noise, chance)
    data, first = operator.process(data, time, mirror, noise, processing, chance)
    seen = _seen(response, truth, noise, delay, crowding)
    return Recording(data[:, first:], spacing, delay - time[first], truth, seen)


def _record_plainly(response: LineResponse, chance: Chance) -> Recording:
    """As another program's model would: amplitudes and the ground wave then tell velocities."""
    time, impulse = response.time, response.echoes.astype(np.float32)
    impulse[:, : response.direct.shape[1]] += response.direct
    size = fft.next_fast_len(len(time) + 3 * RESPONSE_SAMPLES_PER_PERIOD, real=True)
    order = chance.uniform(*ranges.TEXTBOOK_PULSE_ORDER)
    pulse = _unit_peak(_gaussian_derivative(size, order, np.pi / 2 * order, chance), size)
    data = fft.irfft(fft.rfft(impulse, size) * pulse, size)[:, : len(time)]
    noise = chance.log_uniform(*ranges.TEXTBOOK_NOISE) * response.mirror[len(time) // 2]
    noise = max(noise, QUIETEST * np.abs(data).max())
    data += noise * chance.standard_normal(data.shape, np.float32)
    nepers = chance.uniform(*ranges.TEXTBOOK_GAIN_NEPERS) * chance.happens(ranges.GAINED_SHARE)
    data *= np.exp(nepers * time.clip(0) / time[-1])
    first = int(np.searchsorted(time, chance.uniform(*ranges.USUAL_START_PERIODS)))
    delay, truth = np.zeros(len(data)), response.truth.rows(np.arange(len(data)))
    seen = _seen(response, truth, noise, delay, 1)
    return Recording(data[:, first:], response.spacing, delay - time[first], truth, seen)


def _seen(
    response: LineResponse, truth: SectionTruth, noise: float, delay: Array, crowding: int
) -> Array:
    time = response.time
    strength = uniform_filter1d(np.nan_to_num(truth.strength), ranges.SEEN_TRACES * crowding, 0)
    faintest = noise * (SEEN_OVER_NOISE if response.spacing else SEEN_OVER_NOISE_ALONE)
    seen = (strength > faintest) & (
        truth.time + delay[:, None] < time[-1] - ranges.SEEN_BEFORE_END_PERIODS
    )
    if truth.height.mean() < RAISED:
        seen &= truth.time > response.offset * truth.refractive_index[:, :1] + MERGED
    return np.asarray(seen)


def _with_direct_waves(response: LineResponse, removed: bool, chance: Chance) -> Array:
    """Shields and housings weaken the direct waves, and add a coupling pulse of their own."""
    impulse, direct = response.echoes.astype(np.float32), response.direct
    if direct.size and not (removed and chance.happens(ranges.WHOLLY_REMOVED_DIRECT_SHARE)):
        raised = response.truth.height.mean() > RAISED
        kept = (
            chance.log_uniform(*ranges.SHIELDED_DIRECT_FACTOR)
            if not raised and chance.happens(ranges.SHIELDED_SHARE)
            else 1
        )
        impulse[:, : direct.shape[1]] += kept * direct
    if not removed and chance.happens(ranges.COUPLING_PULSE_SHARE):
        time = response.time[: _COUPLING_PERIODS * RESPONSE_SAMPLES_PER_PERIOD]
        lag = chance.uniform(*ranges.COUPLING_PULSE_DELAY_PERIODS)
        coupling = np.exp(-((ranges.SPIKES_PER_PERIOD * (time - response.offset - lag)) ** 2))
        size = (
            chance.sign()
            * chance.log_uniform(*ranges.COUPLING_PULSE_OVER_MIRROR)
            * response.mirror[0]
        )
        impulse[:, : len(time)] += size * coupling
    if not removed and chance.happens(ranges.WAVERING_SHARE):
        # Grass, crusts and tilting antennas make the direct waves waver, and lengthen them.
        time = response.time[: _WAVERING_PERIODS * RESPONSE_SAMPLES_PER_PERIOD]
        size = chance.log_uniform(*ranges.WAVERING) * np.abs(impulse[:, : len(time)]).max()
        delays = chance.uniform(*ranges.WAVERING_DELAY_PERIODS, ranges.WAVERING_ECHOES)
        for lag in response.offset + delays:
            along = chance.normal() + chance.curve(
                len(impulse),
                chance.log_uniform(*ranges.WAVERING_TRACES),
                ranges.WAVERING_SMOOTHNESS,
            )
            shape = np.exp(
                -((ranges.SPIKES_PER_PERIOD * (time - lag)) ** 2)
                - lag / ranges.WAVERING_DECAY_PERIODS
            )
            impulse[:, : len(time)] += size * np.outer(along, shape)
    return impulse


def _pulse_spectrum(size: int, radar: Instrument, chance: Chance) -> Array:
    """Of varied band, phase and ringing, with an envelope that peaks near one at time zero."""
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD) + 1e-6
    order = (
        chance.uniform(*ranges.BROAD_PULSE_ORDER)
        if chance.happens(ranges.BROAD_PULSE_SHARE)
        else chance.uniform(*ranges.NARROW_PULSE_ORDER)
    )
    phase = (
        chance.uniform(0, 2 * np.pi)
        if chance.happens(ranges.FREE_PHASE_SHARE)
        else np.pi / 2 * round(order)
    )
    spectrum = _gaussian_derivative(size, order, phase, chance)
    if radar.pulse is not None and chance.happens(ranges.MEASURED_PULSE_SHARE):
        half = len(radar.pulse) // 2
        spectrum = fft.rfft(np.roll(np.pad(radar.pulse, (0, size - len(radar.pulse))), -half))
    elif chance.happens(ranges.LONG_PULSE_SHARE):
        lag = chance.uniform(*ranges.LONG_PULSE_DELAY_PERIODS)
        ring = chance.uniform(*ranges.LONG_PULSE_RING_STRENGTH)
        spectrum /= 1 + ring * np.exp(-2j * np.pi * lag * cycles)
    elif chance.happens(ranges.RINGING_PULSE_SHARE):
        lag = chance.uniform(*ranges.PULSE_RING_DELAY_PERIODS)
        spectrum /= 1 + chance.uniform(*ranges.PULSE_RING_STRENGTH) * np.exp(
            -2j * np.pi * lag * cycles
        )
    return _unit_peak(spectrum, size)


def _gaussian_derivative(size: int, order: float, phase: float, chance: Chance) -> Array:
    """Its spectrum. Order 1 is the monocycle, and order 2 the Ricker pulse."""
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD) + 1e-6
    ratio = cycles / np.exp(chance.normal(0, ranges.BAND_SCATTER))
    return np.exp(order * (np.log(ratio) + (1 - ratio**2) / 2) + 1j * phase) * chance.sign()


def _unit_peak(spectrum: Array, size: int) -> Array:
    return (spectrum * size / 2 / np.abs(spectrum).sum()).astype(np.complex64)


def _receive(
    impulse: Array, time: Array, delay: Array, noise: float, radar: Instrument, chance: Chance
) -> Array:
    """The pulse, its loss of high frequencies with depth, coupling, and the receiver's noise."""
    traces = len(impulse)
    size = fft.next_fast_len(len(time) + 3 * RESPONSE_SAMPLES_PER_PERIOD, real=True)
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD).astype(np.float32)
    pulse = _pulse_spectrum(size, radar, chance)
    angle = np.float32(-2 * np.pi) * delay.astype(np.float32)[:, None] * cycles
    spectrum = fft.rfft(impulse, size) * pulse * (np.cos(angle) + 1j * np.sin(angle))
    data = fft.irfft(spectrum, size)[:, : len(time)]
    if chance.happens(ranges.DISPERSION_SHARE):
        # Deep echoes are lower in frequency, and real ones need not share the direct wave's phase.
        dulled = np.exp(
            -chance.uniform(*ranges.DULLING_PER_CYCLE) * (cycles - ranges.UNDULLED_CYCLES)
            + 1j * chance.normal(*ranges.LATE_PHASE_RADIANS_NORMAL)
        )
        late = fft.irfft(spectrum * dulled.astype(np.complex64), size)[:, : len(time)]
        data += (late - data) * (time / chance.log_uniform(2, time[-1])).clip(0, 1)
    coupling = chance.log_uniform(*ranges.COUPLING_LOG_CHANGE) * chance.curve(
        traces, chance.log_uniform(*ranges.COUPLING_TRACES), 1
    )
    data *= np.exp(coupling).astype(np.float32)[:, None]

    hiss = chance.standard_normal((traces, size), np.float32)
    if chance.happens(ranges.IN_BAND_NOISE_SHARE):
        colour = np.abs(pulse) ** chance.uniform(*ranges.NOISE_COLOUR_POWER)
        hiss = fft.irfft(
            fft.rfft(hiss) * (ranges.IN_BAND_NOISE_FACTOR * colour / np.sqrt((colour**2).mean())),
            size,
        )
    elif chance.happens(ranges.LOW_NOISE_SHARE):
        # Saturation and the antennas' movement leave more noise below the band.
        hiss = fft.irfft(
            fft.rfft(hiss) * (ranges.LOW_NOISE_CORNER_CYCLES + cycles) ** np.float32(-1), size
        )
    if chance.happens(ranges.STACKED_NOISE_SHARE):
        hiss = ranges.STACKED_NOISE_FACTOR * uniform_filter1d(
            hiss, int(chance.integers(*ranges.STACKED_NOISE_TRACES)), 0
        )
    return data + np.float32(noise) * hiss[:, : len(time)]
