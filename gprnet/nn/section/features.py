"""Encodes a site's patterns as input features for the section network.

They are scaled to about zero mean and unit size. Trained weights depend on their scales and order.
"""

from typing import NamedTuple

import numpy as np

from gprnet.processing.scaled_site import ScaledLayer, ScaledSite
from gprnet.support.fresnel import reflection_range
from gprnet.support.units import Array

INTERFACE_FEATURES, PATTERN_FEATURES = 14, 4
# The last this many features of an interface depend on the layers further down in its pattern.
WHOLE_PATTERN_FEATURES = 2
# The assumed maximum antenna height, in wavelengths. It usually adds less than a period.
USUAL_UNSTATED_HEIGHT = 0.4
# The earliest arrival assumes less than the full moveout, as the offset may be only a guess.
MIN_OFFSET_FACTOR = 0.85
# The echo of a dipping base arrives earlier than that of a level one.
MIN_DELAY_FACTOR = 0.75


class InterfaceFeatures(NamedTuple):
    """An interface's features. Arrays are ranges, and `log_*` describe the layer above."""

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
    """The range of an echo's arrival time, and of its delay after the echo above, in periods."""

    earliest: float
    latest: float
    min_delay: float
    max_delay: float


class PatternFeatures(NamedTuple):
    """A pattern's interfaces from the top down, and the index range of the half-space below."""

    interfaces: list[InterfaceFeatures]
    times: list[EchoTimes]
    log_index_below: Array

    def as_arrays(self, slots: int) -> tuple[int, Array, Array, Array]:
        """Return the pattern's entries in `Queries`, padded with zeros to `slots` interfaces.

        They are the interface count, the pattern's features, the interfaces' features, and the
        ranges of their echo times.
        """
        count = len(self.interfaces)
        table = np.zeros((slots, INTERFACE_FEATURES))
        span = np.zeros((slots, len(EchoTimes._fields)))
        for k, interface in enumerate(self.interfaces):
            table[k], span[k] = np.hstack(interface), self.times[k]
        return count, np.array([count == 0, count / 2, *self.log_index_below]), table, span


def encode_pattern(
    layers: tuple[ScaledLayer, ...], site: ScaledSite, offset: float
) -> PatternFeatures:
    """Return the features of one of the site's patterns, for an antenna offset in wavelengths."""
    count, index = len(layers) - 1, np.array([layer.index for layer in layers])
    vertical, interfaces, times = 2 * np.array(site.height or (0, USUAL_UNSTATED_HEIGHT)), [], []
    for k in range(count):
        delay = layers[k].delay
        vertical = vertical + delay
        slant = np.hypot(vertical, offset * (1 if site.height else index[: k + 1].mean(0)))
        moveout = MIN_OFFSET_FACTOR * offset * (1 if site.height else index[0, 0])
        earliest, min_delay = np.hypot(vertical[0], moveout), MIN_DELAY_FACTOR * delay[0]
        times.append(EchoTimes(earliest, slant[1], min_delay, delay[1] + slant[1] - vertical[1]))
        reflection = reflection_range(index[k], index[k + 1])
        interfaces.append(
            InterfaceFeatures(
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
    return PatternFeatures(interfaces, times, np.log(index[-1]) - 1)
