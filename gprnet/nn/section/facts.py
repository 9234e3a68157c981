"""A site's patterns, as the numbers that the section network is asked about.

They are scaled to about zero mean and unit size. Trained weights depend on their scales and order.
"""

from typing import NamedTuple

import numpy as np

from gprnet.processing.scaled_site import ScaledLayer, ScaledSite
from gprnet.support.fresnel import reflection_range
from gprnet.support.units import Array

INTERFACE_FEATURES, PATTERN_FEATURES = 14, 4
# So many of an interface's facts, the last, depend on what its pattern has further down.
WHOLE_PATTERN_FEATURES = 2
# In wavelengths. An unstated height may add up to a period, most often.
USUAL_UNSTATED_HEIGHT = 0.4
# Short of the whole moveout, as the offset may be only a guess.
MIN_OFFSET_FACTOR = 0.85
# A dipping base echoes sooner than a level one.
MIN_DELAY_FACTOR = 0.75


class InterfaceFeatures(NamedTuple):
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
    min_delay: float
    max_delay: float


class PatternFeatures(NamedTuple):
    """From the top down. `log_index_below` is the range of the half-space under all interfaces."""

    interfaces: list[InterfaceFeatures]
    times: list[EchoTimes]
    log_index_below: Array

    def as_arrays(self, slots: int) -> tuple[int, Array, Array, Array]:
        """Its rows of `Queries`, from `interface_count` to `span`, for up to `most` interfaces."""
        count = len(self.interfaces)
        features, span = (
            np.zeros((slots, INTERFACE_FEATURES)),
            np.zeros((slots, len(EchoTimes._fields))),
        )
        for k, interface in enumerate(self.interfaces):
            features[k], span[k] = np.hstack(interface), self.times[k]
        return count, np.array([count == 0, count / 2, *self.log_index_below]), features, span


def encode_pattern(
    layers: tuple[ScaledLayer, ...], site: ScaledSite, offset: float
) -> PatternFeatures:
    """One of the site's patterns, under antennas `offset` wavelengths apart."""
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
