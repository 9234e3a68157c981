"""Telling flat layers from ringing, in the part of each band that is the same on every trace."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from gprnet.compositing.alignment import Bands
from gprnet.compositing.matching import crossover_response, filtered, mean_power, shared_taper
from gprnet.processing.traces import analytic_signal
from gprnet.support.units import Array

# Ringing lasts for at least half of this many periods, and a layer's pulse for much less.
_RINGING_PERIODS = 7
# A tone's frequency must be exact enough to keep its phase through the whole record.
_TONE_PADDING = 16
# Each pair is a ramp: a flat echo counts as a layer in part from the first value, and in full from
# the second. They are its height over the ringing, and its coherence with another band.
_LAYER_OVER_RINGING, _LAYER_COHERENCE = (2.5, 4.0), (0.75, 0.9)
# A layer's pulse is kept for this long around its strong part.
_PULSE_PERIODS = 1.5
# Bands whose periods are closer than this may ring alike, so they cannot confirm each other.
_MIN_PERIOD_RATIO = 1.5
# Bands are compared over a width that holds enough values for chance agreement to be rare.
_COMPARED_OCTAVES, _COMPARED_PERIODS = 0.4, 3


def _steady_tone(flat: Array, period: float) -> Array:
    """Return the one frequency that lasts longest in a trace, with its slowly changing amplitude."""
    analytic, size = analytic_signal(flat), _TONE_PADDING * len(flat)
    cycles = np.abs(fft.fft(np.exp(1j * np.angle(analytic)), size)).argmax() / size
    carrier = np.exp(2j * np.pi * cycles * np.arange(len(flat)))
    amplitude = analytic / carrier
    real, imag = (_lasting(part, period) for part in (amplitude.real, amplitude.imag))
    return ((real + 1j * imag) * carrier).real


def _lasting(values: Array, period: float) -> Array:
    """Return a running median, which keeps what lasts as long as ringing and ignores pulses."""
    return median_filter(values, round(_RINGING_PERIODS * period) | 1, mode="reflect")


def _pulse_fraction(flat: Array, period: float) -> Array:
    """Return 1 where a trace has a pulse that stands out from the times around it, and else 0."""
    envelope = np.abs(analytic_signal(flat))
    ringing = _lasting(gaussian_filter1d(envelope, period / 4), period)
    fraction = np.interp(envelope / (ringing + 1e-30), _LAYER_OVER_RINGING, (0, 1))
    return gaussian_filter1d(
        maximum_filter1d(fraction, round(_PULSE_PERIODS * period) | 1), period / 4
    )


def _shared_fractions(bands: Bands, flat: Array) -> Array:
    """Return 1 where a band's flat part agrees with a neighbouring band's, and else 0."""
    fractions = np.zeros(flat.shape)
    for low in np.flatnonzero(bands.periods[:-1] > _MIN_PERIOD_RATIO * bands.periods[1:]):
        period, pair, taper = bands.periods[low], slice(low, low + 2), shared_taper(bands, low)
        response = crossover_response(bands, low, _COMPARED_OCTAVES)
        # Levelling keeps one strong pulse from deciding for the times around it.
        lower, higher = (
            analytic_signal(trace) * taper / np.sqrt(mean_power(trace[None], period))
            for trace in filtered(bands, flat[pair] * taper, response)
        )
        products = [lower * higher.conj(), lower * lower.conj(), higher * higher.conj()]
        cross, *powers = np.abs(gaussian_filter1d(products, _COMPARED_PERIODS * period))
        fraction = np.interp(cross / np.sqrt(np.prod(powers, 0) + 1e-6), _LAYER_COHERENCE, (0, 1))
        fractions[pair] = np.maximum(fractions[pair], fraction * taper)
    return fractions


def find_ringing(bands: Bands, responses: Array) -> Array:
    """Return each band's ringing, (bands, samples), as it is seen through the filters `responses`.

    It is any steady tone in the median trace, and what else in it neither stands out as a pulse nor
    shows in two bands.
    """
    flat = filtered(bands, bands.median_traces * bands.record_taper()[:, 0], responses)
    tones, pulses = np.zeros((2, *flat.shape))
    for band, (period, end) in enumerate(zip(bands.periods, bands.ends, strict=True)):
        # The quiet before the direct waves must not make their tail stand out.
        part = band, slice(bands.zero, max(int(end - period / 2), bands.zero + 1))
        tones[part] = _steady_tone(flat[part], period)
        pulses[part] = _pulse_fraction(flat[part] - tones[part], period)
    layers = np.maximum(pulses, _shared_fractions(bands, flat - tones))
    ringing = bands.median_traces * (1 - layers) + tones * layers
    return ringing * bands.direct_wave_mute()[:, 0]
