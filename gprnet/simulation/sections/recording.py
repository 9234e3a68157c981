"""The effects of an instrument, its surroundings and its operator on a line's response.

Every effect is drawn anew for each recording, from ranges wide enough to cover real instruments.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gprnet.simulation.sections import interference, postprocessing, ranges
from gprnet.simulation.sections.events import Event, EventLabels, Reflectors, label_events
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import (
    RAISED_HEIGHT,
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    SectionTruth,
    interpolate_traces,
)
from gprnet.simulation.sections.trace_positions import draw_positions
from gprnet.support.units import Array

# No receiver has a larger dynamic range below its direct wave.
MIN_NOISE_OVER_PEAK = 2e-5
# The signal-to-noise ratio at which an echo is visible is lower along a line than in a lone scan.
MIN_LINE_SNR, MIN_SCAN_SNR = 0.55, 1.5
# An echo that arrives this soon after the ground wave merges with it.
MERGE_PERIODS = 0.7
# The coupling pulse and the direct waves' fluctuation end within this many periods of the record.
_COUPLING_PERIODS, _FLUCTUATION_PERIODS = 6, 8


@dataclass(frozen=True)
class Instrument:
    """The known properties of the instrument to imitate. A `textbook` one has only noise.

    `pulse` is centred and sampled like the response. `direct_wave` is whether lines keep theirs.
    """

    pulse: Array | None = None
    direct_wave: bool | None = None
    textbook: bool = False


@dataclass(frozen=True)
class Recording:
    """A recorded line, (traces, samples). `emission` is each trace's time zero, in periods.

    `seen` is (traces, interfaces): whether the echo is in the record and above the noise.
    `events` labels everything that the line shows, if that was asked for.
    """

    data: Array
    spacing: float
    emission: Array
    truth: SectionTruth
    seen: Array
    events: EventLabels | None = None


def record_line(
    response: LineResponse,
    rng: RandomDraws,
    radar: Instrument | None = None,
    oversample: int = 1,
    labelled: bool = False,
) -> Recording:
    """Simulate a radar's recording of a solved line, with noise, faults and processing.

    `radar` is the instrument to imitate, if any. Each solved trace gives `oversample` traces. A
    `labelled` recording is the same, but also has its `events`.
    """
    radar = radar or Instrument()
    if radar.textbook:
        return _record_textbook(response, rng, labelled)
    time = response.time
    position = draw_positions(len(response.echoes), oversample, time[-1], rng)
    truth = response.truth.rows(np.rint(position).astype(int))
    processing = postprocessing.draw_processing(radar.direct_wave, time[-1], rng)
    direct = _draw_direct_waves(response, processing.removes_direct_wave, rng)
    impulse = interpolate_traces(response.echoes.astype(np.float32) + direct, position)
    mirror = response.mirror
    peak = np.abs(impulse[:, time < 3]).max() + ranges.MIN_PEAK_OVER_MIRROR * response.mirror[0]
    spacing = response.spacing / oversample
    ringing, air_waves = np.zeros((2, *impulse.shape), np.float32)
    interference.add_ringing(ringing, time, mirror, peak, rng)
    interference.add_strong_bands(ringing, time, mirror, position, rng)
    interference.add_air_echoes(air_waves, time, mirror, spacing, rng)
    impulse += ringing + air_waves

    reference = mirror[int(rng.uniform(*ranges.NOISE_REFERENCE_IN_WINDOW) * (len(time) - 1))]
    noise = max(rng.log_uniform(*ranges.NOISE_OVER_MIRROR) * reference, MIN_NOISE_OVER_PEAK * peak)
    wander = rng.curve(len(position), rng.log_uniform(*ranges.DRIFT_TRACES) * oversample)
    delay = rng.log_uniform(*ranges.DRIFT_PERIODS) * wander * (not processing.removes_direct_wave)
    delay += rng.normal(0, rng.log_uniform(*ranges.JITTER_PERIODS), len(position))
    data = _receive(
        impulse, time, delay, noise * oversample**ranges.OVERSAMPLED_NOISE_POWER, radar, rng
    )
    interference.add_faults(data, time, noise, rng)
    data, first, remove = postprocessing.apply_processing(
        data, time, mirror, noise, processing, rng
    )
    seen = _visible_echoes(response, truth, noise, delay, oversample)
    recording = Recording(data[:, first:], spacing, delay - time[first], truth, seen)
    if not labelled:
        return recording
    parts = _solved_parts(response, direct, position)
    parts |= {Event.RINGING: parts.get(Event.RINGING, 0) + ringing, Event.AIR_WAVE: air_waves}
    parts = {kind: remove(part) for kind, part in parts.items()}
    return _with_events(recording, response, parts, position, noise)


def _solved_parts(response: LineResponse, direct: Array, position: Array) -> dict[Event, Array]:
    """Return a response's echoes by kind and its `direct` waves, at the traces' positions."""
    parts = {**(response.parts or {Event.UNLABELLED: response.echoes}), Event.DIRECT_WAVE: direct}
    return {kind: interpolate_traces(part, position) for kind, part in parts.items()}


def _with_events(
    recording: Recording,
    response: LineResponse,
    parts: dict[Event, Array],
    position: Array,
    noise: float,
) -> Recording:
    """Return a recording with the labels of its `parts`, and of all the response's reflectors."""
    truth, rows = recording.truth, np.rint(position).astype(int)
    reflectors = Reflectors(truth.time, np.nan_to_num(truth.strength))
    if response.unlisted:
        pairs = zip(reflectors, response.unlisted, strict=True)
        reflectors = Reflectors(*(np.c_[listed, unlisted[rows]] for listed, unlisted in pairs))
    floor = noise * (MIN_LINE_SNR if response.spacing else MIN_SCAN_SNR)
    return replace(recording, events=label_events(parts, reflectors, response.time, floor))


def _record_textbook(response: LineResponse, rng: RandomDraws, labelled: bool) -> Recording:
    """Record a line as modelling software would: a simple pulse, white noise and simple gain.

    Such a line's amplitudes reveal the layers' velocities.
    """
    time = response.time
    direct = np.pad(response.direct, ((0, 0), (0, len(time) - response.direct.shape[1])))
    impulse = (response.echoes + direct).astype(np.float32)
    size = fft.next_fast_len(len(time) + 3 * RESPONSE_SAMPLES_PER_PERIOD, real=True)
    order = rng.uniform(*ranges.TEXTBOOK_PULSE_ORDER)
    pulse = _normalize_pulse(_gaussian_derivative(size, order, np.pi / 2 * order, rng), size)
    data = fft.irfft(fft.rfft(impulse, size) * pulse, size)[:, : len(time)]
    noise = rng.log_uniform(*ranges.TEXTBOOK_NOISE) * response.mirror[len(time) // 2]
    noise = max(noise, MIN_NOISE_OVER_PEAK * np.abs(data).max())
    data += noise * rng.standard_normal(data.shape, np.float32)
    nepers = rng.uniform(*ranges.TEXTBOOK_GAIN_NEPERS) * rng.happens(ranges.GAINED_PROB)
    data *= np.exp(nepers * time.clip(0) / time[-1])
    first = int(np.searchsorted(time, rng.uniform(*ranges.USUAL_START_PERIODS)))
    delay, truth = np.zeros(len(data)), response.truth.rows(np.arange(len(data)))
    seen = _visible_echoes(response, truth, noise, delay, 1)
    recording = Recording(data[:, first:], response.spacing, delay - time[first], truth, seen)
    if not labelled:
        return recording
    position = np.arange(len(data))
    return _with_events(
        recording, response, _solved_parts(response, direct, position), position, noise
    )


def _visible_echoes(
    response: LineResponse, truth: SectionTruth, noise: float, delay: Array, oversample: int
) -> Array:
    """Return whether each interface's echo is visible, (traces, interfaces).

    It must lie in the record, above the `noise` level and after the ground wave. `delay` is each
    trace's time shift in periods, and `oversample` the recorded traces per solved trace.
    """
    time = response.time
    strength = uniform_filter1d(np.nan_to_num(truth.strength), ranges.SNR_TRACES * oversample, 0)
    threshold = noise * (MIN_LINE_SNR if response.spacing else MIN_SCAN_SNR)
    seen = (strength > threshold) & (
        truth.time + delay[:, None] < time[-1] - ranges.VISIBLE_MARGIN_PERIODS
    )
    if truth.height.mean() < RAISED_HEIGHT:
        seen &= truth.time > response.offset * truth.refractive_index[:, :1] + MERGE_PERIODS
    return np.asarray(seen)


def _draw_direct_waves(response: LineResponse, removed: bool, rng: RandomDraws) -> Array:
    """Return the direct waves, (traces, samples), with a housing's shielding and coupling pulse.

    If the operator `removed` the direct waves, they may be left out, and get no coupling pulse.
    """
    impulse, direct = np.zeros(response.echoes.shape, np.float32), response.direct
    if direct.size and not (removed and rng.happens(ranges.WHOLLY_REMOVED_DIRECT_PROB)):
        raised = response.truth.height.mean() > RAISED_HEIGHT
        gain = (
            rng.log_uniform(*ranges.SHIELDED_DIRECT_FACTOR)
            if not raised and rng.happens(ranges.SHIELDED_PROB)
            else 1
        )
        impulse[:, : direct.shape[1]] += gain * direct
    if not removed and rng.happens(ranges.COUPLING_PULSE_PROB):
        time = response.time[: _COUPLING_PERIODS * RESPONSE_SAMPLES_PER_PERIOD]
        lag = rng.uniform(*ranges.COUPLING_PULSE_DELAY_PERIODS)
        coupling = np.exp(-((ranges.SPIKES_PER_PERIOD * (time - response.offset - lag)) ** 2))
        amplitude = (
            rng.sign() * rng.log_uniform(*ranges.COUPLING_PULSE_OVER_MIRROR) * response.mirror[0]
        )
        impulse[:, : len(time)] += amplitude * coupling
    if not removed and rng.happens(ranges.FLUCTUATION_PROB):
        # Grass, crusts and tilting antennas make the direct waves fluctuate and last longer.
        time = response.time[: _FLUCTUATION_PERIODS * RESPONSE_SAMPLES_PER_PERIOD]
        peak = np.abs((impulse + response.echoes)[:, : len(time)]).max()
        amplitude = rng.log_uniform(*ranges.FLUCTUATION) * peak
        delays = rng.uniform(*ranges.FLUCTUATION_DELAY_PERIODS, ranges.FLUCTUATION_ECHOES)
        for lag in response.offset + delays:
            along = rng.normal() + rng.curve(
                len(impulse),
                rng.log_uniform(*ranges.FLUCTUATION_TRACES),
                ranges.FLUCTUATION_SMOOTHNESS,
            )
            shape = np.exp(
                -((ranges.SPIKES_PER_PERIOD * (time - lag)) ** 2)
                - lag / ranges.FLUCTUATION_DECAY_PERIODS
            )
            impulse[:, : len(time)] += amplitude * np.outer(along, shape)
    return impulse


def _draw_pulse_spectrum(size: int, radar: Instrument, rng: RandomDraws) -> Array:
    """Draw the spectrum of a pulse of random band, phase and ringing, for an FFT of `size`.

    The pulse's peak is near one. The radar's measured pulse, if it has one, is sometimes used.
    """
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD) + 1e-6
    order = (
        rng.uniform(*ranges.BROAD_PULSE_ORDER)
        if rng.happens(ranges.BROAD_PULSE_PROB)
        else rng.uniform(*ranges.NARROW_PULSE_ORDER)
    )
    phase = (
        rng.uniform(0, 2 * np.pi)
        if rng.happens(ranges.FREE_PHASE_PROB)
        else np.pi / 2 * round(order)
    )
    spectrum = _gaussian_derivative(size, order, phase, rng)
    if radar.pulse is not None and rng.happens(ranges.MEASURED_PULSE_PROB):
        half = len(radar.pulse) // 2
        spectrum = fft.rfft(np.roll(np.pad(radar.pulse, (0, size - len(radar.pulse))), -half))
    elif rng.happens(ranges.LONG_PULSE_PROB):
        lag = rng.uniform(*ranges.LONG_PULSE_DELAY_PERIODS)
        ring = rng.uniform(*ranges.LONG_PULSE_RING_STRENGTH)
        spectrum /= 1 + ring * np.exp(-2j * np.pi * lag * cycles)
    elif rng.happens(ranges.RINGING_PULSE_PROB):
        lag = rng.uniform(*ranges.PULSE_RING_DELAY_PERIODS)
        spectrum /= 1 + rng.uniform(*ranges.PULSE_RING_STRENGTH) * np.exp(
            -2j * np.pi * lag * cycles
        )
    return _normalize_pulse(spectrum, size)


def _gaussian_derivative(size: int, order: float, phase: float, rng: RandomDraws) -> Array:
    """Return the spectrum of a Gaussian's derivative, with random polarity and centre frequency.

    Order 1 is the monocycle, and 2 the Ricker. `size` is the FFT's length.
    """
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD) + 1e-6
    ratio = cycles / np.exp(rng.normal(0, ranges.BAND_SCATTER))
    return np.exp(order * (np.log(ratio) + (1 - ratio**2) / 2) + 1j * phase) * rng.sign()


def _normalize_pulse(spectrum: Array, size: int) -> Array:
    """Scale a pulse's spectrum so that its envelope in time peaks near one."""
    return (spectrum * size / 2 / np.abs(spectrum).sum()).astype(np.complex64)


def _receive(
    impulse: Array, time: Array, delay: Array, noise: float, radar: Instrument, rng: RandomDraws
) -> Array:
    """Return the traces that a receiver records from impulse responses, (traces, samples).

    They are convolved with a random pulse and shifted by `delay` periods, and get dispersion,
    varying ground coupling, and noise of level `noise`.
    """
    traces = len(impulse)
    size = fft.next_fast_len(len(time) + 3 * RESPONSE_SAMPLES_PER_PERIOD, real=True)
    cycles = fft.rfftfreq(size, 1 / RESPONSE_SAMPLES_PER_PERIOD).astype(np.float32)
    pulse = _draw_pulse_spectrum(size, radar, rng)
    angle = np.float32(-2 * np.pi) * delay.astype(np.float32)[:, None] * cycles
    spectrum = fft.rfft(impulse, size) * pulse * (np.cos(angle) + 1j * np.sin(angle))
    data = fft.irfft(spectrum, size)[:, : len(time)]
    if rng.happens(ranges.DISPERSION_PROB):
        # Deep echoes are lower in frequency, and real ones need not share the direct wave's phase.
        dispersion = np.exp(
            -rng.uniform(*ranges.LATE_NEPERS_PER_CYCLE) * (cycles - ranges.LATE_PIVOT_CYCLES)
            + 1j * rng.normal(*ranges.LATE_PHASE_RADIANS_NORMAL)
        )
        late_data = fft.irfft(spectrum * dispersion.astype(np.complex64), size)[:, : len(time)]
        data += (late_data - data) * (time / rng.log_uniform(2, time[-1])).clip(0, 1)
    coupling = rng.log_uniform(*ranges.COUPLING_LOG_CHANGE) * rng.curve(
        traces, rng.log_uniform(*ranges.COUPLING_TRACES), 1
    )
    data *= np.exp(coupling).astype(np.float32)[:, None]

    hiss = rng.standard_normal((traces, size), np.float32)
    if rng.happens(ranges.IN_BAND_NOISE_PROB):
        colour = np.abs(pulse) ** rng.uniform(*ranges.NOISE_COLOUR_POWER)
        hiss = fft.irfft(
            fft.rfft(hiss) * (ranges.IN_BAND_NOISE_FACTOR * colour / np.sqrt((colour**2).mean())),
            size,
        )
    elif rng.happens(ranges.LOW_NOISE_PROB):
        # Saturation and the antennas' movement leave more noise below the band.
        hiss = fft.irfft(
            fft.rfft(hiss) * (ranges.LOW_NOISE_CORNER_CYCLES + cycles) ** np.float32(-1), size
        )
    if rng.happens(ranges.STACKED_NOISE_PROB):
        hiss = ranges.STACKED_NOISE_FACTOR * uniform_filter1d(
            hiss, int(rng.integers(*ranges.STACKED_NOISE_TRACES)), 0
        )
    return data + np.float32(noise) * hiss[:, : len(time)]
