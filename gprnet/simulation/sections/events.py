"""Labels for everything that a simulated section shows: all its reflectors, and the artifacts.

A line's echoes add up, so a solver can keep each kind apart. A sample's label is the kind that is
strongest there. A reflector is labelled by its time instead, so that one pulse gives one horizon.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d

from gprnet.support.events import Event
from gprnet.support.units import Array


class Reflectors(NamedTuple):
    """Each reflector's time after emission, and its echo's amplitude, both (traces, reflectors).

    The time is NaN at a trace that gets no specular echo from the reflector.
    """

    time: Array
    strength: Array


class EventLabels(NamedTuple):
    """A recorded line's labels, with times in periods after each trace's emission.

    `kind`, (traces, samples), holds an `Event` for each of `time`, but never `REFLECTOR`.
    `reflector_time`, (traces, reflectors), is NaN where a reflector does not show clearly.
    """

    time: Array
    kind: Array
    reflector_time: Array


# The standard deviation of a typical pulse's envelope, and its reach to either side.
PULSE_SPREAD_PERIODS, _PULSE_REACH_PERIODS = 0.33, 1.0
# An event's label covers the samples above this fraction of its peak within a period.
MAIN_LOBE_FRACTION = 0.5
# A reflector shows clearly if it makes this fraction of the amplitude at its time. Otherwise it is
# swamped, or another echo or a background removal has cancelled it.
MIN_REFLECTOR_FRACTION = 0.4
# Amplitudes are averaged over this many traces, since the eye follows a reflector through a gap.
_AVERAGED_TRACES = 9
# An echo this near a reflector's time is that reflector's own.
_OWN_ECHO_PERIODS = 0.8


def label_events(
    parts: Mapping[Event, Array], reflectors: Reflectors, time: Array, floor: float
) -> EventLabels:
    """Label a line from its impulse responses by kind, each (traces, samples) on the axis `time`.

    `reflectors` are the sources of the `REFLECTOR` part, or else of the `UNLABELLED` one. Nothing
    shows below the amplitude `floor`.
    """
    per_period, kinds = round(1 / float(time[1] - time[0])), np.array([*parts], np.int8)
    signals = _analytic_signals(np.array([*parts.values()], np.float32), per_period)
    envelopes = np.abs(signals)
    strongest = envelopes.max(0)
    peak = maximum_filter1d(strongest, 2 * per_period + 1)
    shows = (strongest > floor) & (strongest > MAIN_LOBE_FRACTION * peak)
    kind = np.where(shows, kinds[envelopes.argmax(0)], np.int8(Event.NOTHING))

    place = (np.nan_to_num(reflectors.time, nan=time[0]) - time[0]) * per_period
    sample = np.rint(place).astype(int).clip(0, len(time) - 1)
    exists = reflectors.time < time[-1]

    def along(values: Array) -> Array:
        """Average values at the reflectors' times along each reflector."""
        total = uniform_filter1d(np.where(exists, values, 0), _AVERAGED_TRACES, 0)
        return total / (uniform_filter1d(exists.astype(float), _AVERAGED_TRACES, 0) + 1e-9)

    own = np.abs(signals[np.isin(kinds, (Event.REFLECTOR, Event.UNLABELLED))].sum(0))
    recorded, everything = (
        along(np.take_along_axis(amplitude, sample, 1)) for amplitude in (own, strongest)
    )
    strength = along(reflectors.strength)
    audible = exists & (np.minimum(strength, recorded) > floor)
    is_clear = audible & (strength > MIN_REFLECTOR_FRACTION * everything)
    is_clear &= recorded > MIN_REFLECTOR_FRACTION * np.maximum(strength, everything)

    def near(chosen: Array) -> Array:
        """Return a mask of the samples that belong to the echoes of the chosen reflectors."""
        marks = np.zeros(kind.shape, bool)
        marks[np.nonzero(chosen)[0], sample[chosen]] = True
        return maximum_filter1d(marks, 2 * round(_OWN_ECHO_PERIODS * per_period) + 1)

    # Away from its own time, a reflector's echo comes from its edges and bends.
    specular = kind == Event.REFLECTOR
    kind[specular] = Event.DIFFRACTION
    kind[specular & near(exists)] = Event.UNLABELLED
    kind[(kind == Event.NOTHING) & near(audible & ~is_clear)] = Event.UNLABELLED
    kind[near(is_clear)] = Event.NOTHING
    return EventLabels(time, kind, np.where(is_clear, reflectors.time, np.nan))


def _analytic_signals(impulses: Array, per_period: int) -> Array:
    """Convolve impulse responses with a complex pulse whose envelope peaks at one."""
    # The pulse is cut off in time, or a direct wave would leak into a record's faint late part.
    lag = np.arange(-(half := round(_PULSE_REACH_PERIODS * per_period)), half + 1) / per_period
    envelope, carrier = np.exp(-((lag / PULSE_SPREAD_PERIODS) ** 2) / 2), np.exp(2j * np.pi * lag)
    pulse = envelope * (carrier - np.average(carrier, weights=envelope))
    return convolve1d(impulses, (pulse / abs(pulse[half])).astype(np.complex64), mode="nearest")
