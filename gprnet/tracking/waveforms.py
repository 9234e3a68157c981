"""A block's columns as waveforms, the same for every model."""

from dataclasses import dataclass
from functools import cached_property

import torch

from gprnet.nn.section.inputs import normalize_gain
from gprnet.support.units import Array

# The weight of the envelope with the background. Flat echoes count, but ringing must not dominate.
BACKGROUND_WEIGHT = 0.3
# An echo that stands clear of its surroundings is at least this bright.
CLEAR_BRIGHTNESS = 0.8


@dataclass(frozen=True)
class Waveforms:
    """`waves` is (columns, samples) at four samples a period; `bins` is the evidence's count."""

    waves: Array
    bins: int

    @cached_property
    def brightness(self) -> Array:
        """The gain-free log envelope, (columns, bins), with most of the background removed."""
        image = normalize_gain(torch.tensor(self.waves)[None])[0][0]
        full, residual = image[2:4]
        envelope = BACKGROUND_WEIGHT * full + (1 - BACKGROUND_WEIGHT) * residual
        return torch.nn.functional.adaptive_avg_pool1d(envelope, self.bins).numpy()
