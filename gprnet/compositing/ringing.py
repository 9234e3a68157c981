"""Telling flat layers from ringing, and taking the ringing out of each band."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import (
    gaussian_filter1d,
    grey_opening,
    maximum_filter1d,
    median_filter,
    uniform_filter1d,
)

from gprnet.compositing.alignment import Bands
from gprnet.compositing.matching import (
    fft_size,
    filtered,
    mean_power,
    noise_power,
    shared_spectra,
    shared_taper,
)
from gprnet.processing.traces import analytic_signal, moving_rms
from gprnet.support.units import Array

# Ringing lasts for at least half of this many periods, and a layer's pulse for much less.
_RINGING_PERIODS = 7
# A tone's frequency must be exact enough to keep its phase through the whole record.
_TONE_PADDING = 8
# An antenna rings between these frequencies, in cycles per period.
_TONE_CYCLES = 0.4, 2
# Each pair is a ramp: a flat echo counts as a layer in part from the first value, and in full from
# the second. They are its height over the ringing, and its coherence with another band.
_LAYER_OVER_RINGING, _LAYER_COHERENCE = (2.5, 4.0), (0.75, 0.9)
# A layer's pulse is kept for the first time around its strong part, and is over within the second.
_PULSE_PERIODS, _GAP_PERIODS = 1.5, 2
# Bands whose periods are closer than this may ring alike, so they cannot confirm each other.
_MIN_PERIOD_RATIO = 1.5
# Bands are compared over this many periods either side, so that they seldom agree by chance.
_COMPARED_PERIODS = 3
# Ringing is alone where it has this multiple of the power of all else, and where this fraction of
# that is noise. Regular beds above the depth of penetration are thus left as they are.
_STRONG_RINGING_POWER, _FAINT_NOISE_FRACTION = (1, 2), (0.1, 0.25)
# There, its changes with the coupling are sought in means of this many traces.
LOCAL_TRACES = 11
# Those ring in part and in full where one tone has these fractions of their power, over this many
# periods.
_TONE_FRACTION, _TONE_PERIODS = (0.5, 0.7), 8


def _ramp(values: Array, ends: tuple[float, float]) -> Array:
    """Return weights that rise from 0 to 1 as the values go from the first end to the second."""
    return ((values - ends[0]) / (ends[1] - ends[0])).clip(0, 1)


def _carrier(traces: Array, period: float, weight: Array | float = 1) -> Array:
    """Return a complex tone at the frequency that keeps its phase longest in the traces."""
    size = fft.next_fast_len(_TONE_PADDING * traces.shape[1])
    spectra = fft.fft(weight * np.exp(1j * np.angle(analytic_signal(traces))), size)
    first, last = (round(size * cycles / period) for cycles in _TONE_CYCLES)
    cycles = (first + np.square(np.abs(spectra[:, first : last + 1])).sum(0).argmax()) / size
    return np.exp(2j * np.pi * cycles * np.arange(traces.shape[1]))


def _steady_tone(flat: Array, period: float) -> Array:
    """Return the tone that lasts longest in a trace, with its slowly changing amplitude."""
    carrier = _carrier(flat[None], period)
    amplitude = analytic_signal(flat) / carrier
    real, imag = (_lasting(part, period) for part in (amplitude.real, amplitude.imag))
    return ((real + 1j * imag) * carrier).real


def _lasting(values: Array, period: float) -> Array:
    """Return a running median, which keeps what lasts as long as ringing and ignores pulses."""
    return median_filter(values, round(_RINGING_PERIODS * period) | 1, mode="reflect")


def _pulse_fraction(flat: Array, period: float, by_gaps: bool) -> Array:
    """Return 1 where a trace has a pulse that stands out, and else 0.

    It must stand out from the lasting level around it or, `by_gaps`, from a gap on each side.
    """
    envelope = np.abs(analytic_signal(flat))
    if by_gaps:
        smooth = gaussian_filter1d(envelope, period / 8)
        level = grey_opening(smooth, round(_GAP_PERIODS * period) | 1)
    else:
        level = _lasting(gaussian_filter1d(envelope, period / 4), period)
    fraction = _ramp(envelope / (level + 1e-30), _LAYER_OVER_RINGING)
    return gaussian_filter1d(
        maximum_filter1d(fraction, round(_PULSE_PERIODS * period) | 1), period / 4
    )


def _shared_fractions(bands: Bands, flat: Array) -> Array:
    """Return 1 where a band's flat part agrees with a neighbouring band's, and else 0."""
    fractions = np.zeros(flat.shape)
    for low in np.flatnonzero(bands.periods[:-1] > _MIN_PERIOD_RATIO * bands.periods[1:]).tolist():
        period, pair, taper = bands.periods[low], slice(low, low + 2), shared_taper(bands, low)
        spectra = np.concatenate(shared_spectra(bands, flat[pair, None] * taper, taper, period))
        lower, higher = fft.ifft(spectra, fft_size(bands))[:, : bands.samples]
        products = [lower * higher.conj(), lower * lower.conj(), higher * higher.conj()]
        cross, *powers = np.abs(gaussian_filter1d(products, _COMPARED_PERIODS * period))
        fraction = _ramp(cross / np.sqrt(np.prod(powers, 0) + 1e-6), _LAYER_COHERENCE)
        fractions[pair] = np.maximum(fractions[pair], fraction * taper)
    return fractions


def _median_ringing(bands: Bands, responses: Array) -> Array:
    """Return each band's ringing, (bands, samples), as it is seen through the filters `responses`.

    It is any steady tone in the median trace, and what else in it neither stands out as a pulse nor
    shows in two bands.
    """
    flat = filtered(bands, bands.median_traces * bands.record_taper()[:, 0], responses)
    tones, pulses, isolated = np.zeros((3, *flat.shape))
    for band, (period, end) in enumerate(zip(bands.periods, bands.ends, strict=True)):
        # The quiet before the direct waves must not make their tail stand out.
        part = band, slice(bands.zero, max(int(end - period / 2), bands.zero + 1))
        tones[part] = _steady_tone(flat[part], period)
        pulses[part] = _pulse_fraction(flat[part] - tones[part], period, by_gaps=False)
        isolated[part] = _pulse_fraction(flat[part], period, by_gaps=True)
    layers = np.maximum(pulses, _shared_fractions(bands, flat - tones))
    ringing = bands.median_traces * (1 - layers) + tones * layers
    return ringing * (1 - isolated) * bands.direct_wave_mute()[:, 0]


@dataclass(frozen=True)
class Ringing:
    """Each band's ringing on its `median` trace, and a mask of the times when it is `alone`.

    `carriers` are the complex tones by which it then changes along the line. All three are (bands,
    samples).
    """

    median: Array
    alone: Array
    carriers: Array

    @classmethod
    def measure(cls, bands: Bands, responses: Array) -> "Ringing":
        """Measure the bands' ringing, as it is seen through their filters `responses`."""
        median, alone, carriers = _median_ringing(bands, responses), [], []
        echoes = bands.echoes(bands.sampled_rows) - median[:, None]
        for band, period in enumerate(bands.periods):
            live = echoes[band, bands.live[band, bands.sampled_rows]]
            passed = filtered(bands, np.vstack([median[band], live]), responses[band])
            ringing, rest = (mean_power(part, period) for part in np.split(passed, [1]))
            is_faint = _ramp(
                noise_power(passed[1 :: bands.steps[band]], period) / rest, _FAINT_NOISE_FRACTION
            )
            alone.append(_ramp(ringing / rest, _STRONG_RINGING_POWER) * is_faint)
            level = uniform_filter1d(passed, LOCAL_TRACES, axis=0)[::LOCAL_TRACES]
            carriers.append(_carrier(level, period, alone[-1]))
        return cls(median, np.array(alone, np.float32), np.array(carriers, np.complex64))

    def subtract_changes(self, echoes: Array, periods: Array) -> None:
        """Take out, in place, ringing that only a part of the line has, where it is `alone`.

        `echoes` are consecutive, filtered traces without the `median`, (bands, traces, samples).
        """
        for band in np.flatnonzero(self.alone.any(1)):
            period, carrier = periods[band], self.carriers[band]
            level = uniform_filter1d(echoes[band], LOCAL_TRACES, axis=0)
            rms = moving_rms(level, 2 * period).astype(np.float32) + np.float32(1e-20)
            width = round(_TONE_PERIODS * period)
            tone = uniform_filter1d(level / rms * carrier.conj(), width)
            rings = maximum_filter1d(_ramp(2 * np.abs(tone) ** 2, _TONE_FRACTION), width // 2)
            echoes[band] -= 2 * (tone * carrier).real * rms * rings * self.alone[band]
