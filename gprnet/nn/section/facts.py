"""A site's patterns, as the numbers that the section network is asked about.

They are scaled to about zero mean and unit size. Trained weights depend on their scales and order.
"""

from typing import NamedTuple

import numpy as np

from gprnet.processing.scaled_site import ScaledLayer, ScaledSite
from gprnet.support.fresnel import reflection_range
from gprnet.support.units import Array

INTERFACE_FACTS, PATTERN_FACTS = 14, 4
# So many of an interface's facts, the last, depend on what its pattern has further down.
FACTS_OF_WHOLE_PATTERN = 2
# In wavelengths. An unstated height may add up to a period, most often.
USUAL_UNSTATED_HEIGHT = 0.4
# Short of the whole moveout, as the offset may be only a guess.
LEAST_OVER_STATED_OFFSET = 0.85
# A dipping base echoes sooner than a level one.
DIPPING_OVER_VERTICAL_DELAY = 0.75


class InterfaceFacts(NamedTuple):
    """Each array holds the two ends of a range. `log_index` to `log_loss` are the layer's above."""

    reflection: Array
    sign: Array
    log_index: Array
    log_delay: Array
    log_loss: float
    is_first: bool
    is_second: bool
    count_above: float
    is_last: bool
    count_below: float


class EchoTimes(NamedTuple):
    """In periods: when an echo may come, and how long after the one above."""

    earliest: float
    latest: float
    least_delay: float
    most_delay: float


class PatternFacts(NamedTuple):
    """From the top down. `log_index_below` is the range of the half-space under all interfaces."""

    interfaces: list[InterfaceFacts]
    times: list[EchoTimes]
    log_index_below: Array

    def as_arrays(self, most: int) -> tuple[int, Array, Array, Array]:
        """Its rows of `Queries`, from `interface_count` to `span`, for up to `most` interfaces."""
        count = len(self.interfaces)
        facts, span = np.zeros((most, INTERFACE_FACTS)), np.zeros((most, len(EchoTimes._fields)))
        for k, own in enumerate(self.interfaces):
            facts[k], span[k] = np.hstack(own), self.times[k]
        return count, np.array([count == 0, count / 2, *self.log_index_below]), facts, span


def describe_pattern(
    layers: tuple[ScaledLayer, ...], site: ScaledSite, offset: float
) -> PatternFacts:
    """One of the site's patterns, under antennas `offset` wavelengths apart."""
    count, index = len(layers) - 1, np.array([layer.index for layer in layers])
    vertical, interfaces, times = 2 * np.array(site.height or (0, USUAL_UNSTATED_HEIGHT)), [], []
    for k in range(count):
        delay = layers[k].delay
        vertical = vertical + delay
        slant = np.hypot(vertical, offset * (1 if site.height else index[: k + 1].mean(0)))
        across = LEAST_OVER_STATED_OFFSET * offset * (1 if site.height else index[0, 0])
        earliest, least = np.hypot(vertical[0], across), DIPPING_OVER_VERTICAL_DELAY * delay[0]
        times.append(EchoTimes(earliest, slant[1], least, delay[1] + slant[1] - vertical[1]))
        reflection = reflection_range(index[k], index[k + 1])
        interfaces.append(
            InterfaceFacts(
                reflection=3 * reflection,
                sign=np.tanh(15 * reflection),
                log_index=np.log(index[k]) - 1,
                log_delay=np.log(delay + 0.5) / 2 - 1,
                log_loss=np.log(layers[k].loss[1] + 0.003) / 2 + 1.5,
                is_first=k == 0,
                is_second=k == 1,
                count_above=k / 2,
                is_last=k == count - 1,
                count_below=(count - 1 - k) / 2,
            )
        )
    return PatternFacts(interfaces, times, np.log(index[-1]) - 1)
