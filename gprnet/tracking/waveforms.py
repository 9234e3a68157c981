"""A block's columns as waveforms, the same for every model."""

from dataclasses import dataclass
from functools import cached_property

import torch

from gprnet.nn.section.inputs import even_out
from gprnet.support.units import Array

# Of an echo's brightness: level echoes count, but ringing bands must not win.
WITH_BACKGROUND_SHARE = 0.3


@dataclass(frozen=True)
class Waveforms:
    """`waves` is (columns, samples), at four samples a period. The evidence has so many `bins`."""

    waves: Array
    bins: int

    @cached_property
    def brightness(self) -> Array:
        """The log envelope over its surroundings, (columns, bins), mostly without background."""
        image = even_out(torch.tensor(self.waves)[None])[0][0]
        full, residual = image[2:4]
        envelope = WITH_BACKGROUND_SHARE * full + (1 - WITH_BACKGROUND_SHARE) * residual
        return torch.nn.functional.adaptive_avg_pool1d(envelope, self.bins).numpy()
