"""The effects of an instrument, its surroundings and its operator on a line's response.

Every effect is drawn anew for each recording, from ranges wide enough to cover real instruments.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gprnet.processing.grid import Band
from gprnet.simulation import instrument_ranges
from gprnet.simulation.instrument import (
    ScanDraws,
    amplify,
    draw_noise,
    draw_noise_ratio,
    draw_pulse_spectra,
)
from gprnet.simulation.instrument_ranges import MIN_LINE_SNR, MIN_SCAN_SNR
from gprnet.simulation.sections import interference, postprocessing, ranges
from gprnet.simulation.sections.events import EventLabels, Reflectors, label_events
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import (
    RAISED_HEIGHT,
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    SectionTruth,
    interpolate_traces,
)
from gprnet.simulation.sections.trace_positions import draw_positions
from gprnet.site import PulseName
from gprnet.support.events import Event
from gprnet.support.units import Array

# No receiver has a larger dynamic range below its direct wave.
MIN_NOISE_OVER_PEAK = 2e-5
# An echo that arrives this soon after the ground wave merges with it.
MERGE_PERIODS = 0.7
# The coupling pulse and the direct waves' fluctuation end within this many periods of the record.
_COUPLING_PERIODS, _FLUCTUATION_PERIODS = 6, 8


@dataclass(frozen=True)
class Instrument:
    """The known properties of the instrument to imitate. A `textbook` one has no field effects.

    `band` may hold a measured pulse, and `pulse` name one. `direct_wave` is whether lines keep
    theirs. `cycles` is the centre frequency, relative to that of the response's period.
    """

    band: Band | None = None
    pulse: PulseName | None = None
    direct_wave: bool | None = None
    textbook: bool = False
    cycles: float = 1.0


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
    `labelled` recording is the same, but also has its `events`. With equal generators, radars of
    different `cycles` record at the same positions.
    """
    radar, time = radar or Instrument(), response.time
    own_rng = RandomDraws(int(rng.integers(2**32)), round(100 * radar.cycles))
    draws, field = ScanDraws(own_rng, 1, own_rng), np.array([not radar.textbook])
    if radar.textbook:
        scene = _textbook_scene(response, rng)
    else:
        response = _with_unlisted_loss(response, radar.cycles, rng)
        scene = _field_scene(response, radar, oversample, rng, own_rng)
    noise = float(draw_noise_ratio(field, draws)[0]) * scene.noise_reference
    noise = max(noise, MIN_NOISE_OVER_PEAK * np.abs(scene.impulse).max())
    trace_noise = noise * oversample**ranges.OVERSAMPLED_NOISE_POWER
    data = _receive(scene, time, trace_noise, radar, draws, own_rng)
    if not radar.textbook:
        interference.add_faults(data, time, noise, own_rng)
    periods, mirror = time * radar.cycles, response.mirror[None]
    data = amplify(data, periods, mirror, np.array([noise]), field, draws, scene.remove)
    data = postprocessing.as_picture(data, own_rng) if scene.is_picture else data

    truth = response.truth.rows(np.rint(scene.position).astype(int))
    seen = _visible_echoes(response, truth, noise, scene.delay, oversample)
    spacing, emission = response.spacing / oversample, scene.delay - time[scene.first]
    recording = Recording(data[:, scene.first :], spacing, emission, truth, seen)
    if not labelled:
        return recording
    parts = _solved_parts(response, scene.direct, scene.position)
    parts |= {kind: parts.get(kind, 0) + part for kind, part in scene.artifacts.items()}
    # Empty parts are dropped for speed. One always stays, since a line may show nothing at all.
    parts = {k: scene.remove(p) for k, p in parts.items() if p.any() or k == Event.DIRECT_WAVE}
    return _with_events(recording, response, parts, scene.position, noise)


@dataclass(frozen=True)
class _Scene:
    """What reaches a receiver along a line, and what the operator does with it.

    Attributes:
        position: Each recorded trace's fractional index on the solved line.
        direct: The direct waves of the solved traces.
        impulse: The sum of all that arrives at each recorded trace, with its `artifacts`.
        delay: Each trace's error of time zero, in periods.
        noise_reference: The amplitude to which the noise is relative.
        first: The first sample that is saved.
        remove: The step that removes a background, or mutes the direct waves.
    """

    position: Array
    direct: Array
    impulse: Array
    artifacts: dict[Event, Array]
    delay: Array
    noise_reference: float
    first: int
    remove: Callable[[Array], Array] = lambda data: data
    is_picture: bool = False


def _textbook_scene(response: LineResponse, rng: RandomDraws) -> _Scene:
    """Return the scene of modelling software, whose amplitudes reveal the layers' velocities."""
    time, position = response.time, np.arange(len(response.echoes))
    direct = np.pad(response.direct, ((0, 0), (0, len(time) - response.direct.shape[1])))
    impulse = (response.echoes + direct).astype(np.float32)
    first = int(np.searchsorted(time, rng.uniform(*ranges.USUAL_START_PERIODS)))
    reference = response.mirror[len(time) // 2]
    return _Scene(position, direct, impulse, {}, 0.0 * position, reference, first)


def _with_unlisted_loss(response: LineResponse, cycles: float, rng: RandomDraws) -> LineResponse:
    """Return the response with the loss to scattering and relaxation that sites do not state.

    It grows with the radar's frequency, `cycles`.
    """
    nepers = rng.uniform(*ranges.UNLISTED_LOSS_NEPERS) * rng.happens(ranges.UNLISTED_LOSS_PROB)
    rate = min(nepers / response.window, ranges.MAX_UNLISTED_NEPERS_PER_PERIOD) * cycles
    surface = 2 * response.truth.height.mean()

    def weaken(values: Array, time: Array = response.time) -> Array:
        """Return amplitudes that arrive at `time`, less what they lose in the ground."""
        return values * np.exp(-rate * np.maximum(time - surface, 0)).astype(np.float32)

    truth, unlisted = response.truth, response.unlisted
    return replace(
        response,
        echoes=weaken(response.echoes),
        mirror=weaken(response.mirror),
        truth=truth._replace(strength=weaken(truth.strength, truth.time)),
        parts=response.parts and {kind: weaken(part) for kind, part in response.parts.items()},
        unlisted=unlisted
        and unlisted._replace(strength=weaken(unlisted.strength, np.nan_to_num(unlisted.time))),
    )


def _field_scene(
    response: LineResponse, radar: Instrument, oversample: int, rng: RandomDraws, own: RandomDraws
) -> _Scene:
    """Draw a survey's movement and surroundings from `rng`, and its antennas' faults from `own`."""
    time, mirror = response.time, response.mirror
    position = draw_positions(len(response.echoes), oversample, time[-1], rng)
    processing = postprocessing.draw_processing(radar.direct_wave, time[-1], rng)
    direct = _draw_direct_waves(response, processing.removes_direct_wave, own)
    impulse = interpolate_traces(response.echoes.astype(np.float32) + direct, position)
    peak = np.abs(impulse[:, time < 3]).max() + ranges.MIN_PEAK_OVER_MIRROR * mirror[0]
    ringing, air_waves = np.zeros((2, *impulse.shape), np.float32)
    interference.add_ringing(ringing, time, mirror, peak, own)
    interference.add_strong_bands(ringing, time, mirror, position, own)
    if len(position) > ranges.MAX_LONE_TRACES:
        interference.add_ring_down(ringing, impulse, time, mirror, own)
    interference.add_air_echoes(air_waves, time, mirror, response.spacing / oversample, rng)

    wander = rng.curve(len(position), rng.log_uniform(*ranges.DRIFT_TRACES) * oversample)
    delay = rng.log_uniform(*ranges.DRIFT_PERIODS) * wander * (not processing.removes_direct_wave)
    delay += rng.normal(0, rng.log_uniform(*ranges.JITTER_PERIODS), len(position))
    reference = mirror[int(rng.uniform(*ranges.NOISE_REFERENCE_IN_WINDOW) * (len(time) - 1))]
    return _Scene(
        position,
        direct,
        impulse + ringing + air_waves,
        {Event.RINGING: ringing, Event.AIR_WAVE: air_waves},
        delay,
        # A line shows its echoes through more noise than a lone scan does.
        reference * MIN_SCAN_SNR / MIN_LINE_SNR,
        postprocessing.draw_start(time, processing, rng),
        postprocessing.draw_removal(len(position), time, processing, rng),
        rng.happens(ranges.PICTURE_PROBS[processing.removes_direct_wave]),
    )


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
            rng.log_uniform(*instrument_ranges.SHIELDED_DIRECT_FACTOR)
            if not raised and rng.happens(instrument_ranges.SHIELDED_PROB)
            else 1
        )
        impulse[:, : direct.shape[1]] += gain * direct
    if not removed and rng.happens(instrument_ranges.COUPLING_PULSE_PROB):
        time = response.time[: _COUPLING_PERIODS * RESPONSE_SAMPLES_PER_PERIOD]
        lag = rng.uniform(*instrument_ranges.COUPLING_PULSE_DELAY_PERIODS)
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


def _receive(
    scene: _Scene, time: Array, noise: float, radar: Instrument, draws: ScanDraws, rng: RandomDraws
) -> Array:
    """Return the traces that a receiver records of a scene, (traces, samples).

    They have a random pulse and noise of level `noise`. In the field they also get dispersion and
    varying ground coupling.
    """
    traces, field = len(scene.impulse), np.array([not radar.textbook])
    size = fft.next_fast_len(len(time) + 3 * RESPONSE_SAMPLES_PER_PERIOD, real=True)
    step = radar.cycles / RESPONSE_SAMPLES_PER_PERIOD
    cycles = fft.rfftfreq(size, step).astype(np.float32)
    pulse = draw_pulse_spectra(size, step, radar.band, radar.pulse, field, draws)
    angle = (-2 * np.pi * radar.cycles * scene.delay).astype(np.float32)[:, None] * cycles
    spectrum = fft.rfft(scene.impulse, size) * pulse * (np.cos(angle) + 1j * np.sin(angle))
    data = fft.irfft(spectrum, size)[:, : len(time)]
    hiss = draw_noise((traces, size), step, pulse, field, draws)[:, : len(time)]
    if radar.textbook:
        return data + np.float32(noise) * hiss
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
    if rng.happens(ranges.STACKED_NOISE_PROB):
        width = int(rng.integers(*ranges.STACKED_NOISE_TRACES))
        hiss = ranges.STACKED_NOISE_FACTOR * uniform_filter1d(hiss, width, 0)
    return data + np.float32(noise) * hiss
