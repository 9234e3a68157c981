"""A block's columns as waveforms, the same for every model."""

from dataclasses import dataclass
from functools import cached_property

import torch

from gprnet.nn.section.inputs import even_out
from gprnet.support.units import Array

# The weight of the envelope with the background. Flat echoes count, but ringing must not dominate.
WITH_BACKGROUND_SHARE = 0.3


@dataclass(frozen=True)
class Waveforms:
    """`waves` is (columns, samples) at four samples a period; `bins` is the evidence's count."""

    waves: Array
    bins: int

    @cached_property
    def brightness(self) -> Array:
        """The gain-free log envelope, (columns, bins), with most of the background removed."""
        image = even_out(torch.tensor(self.waves)[None])[0][0]
        full, residual = image[2:4]
        envelope = WITH_BACKGROUND_SHARE * full + (1 - WITH_BACKGROUND_SHARE) * residual
        return torch.nn.functional.adaptive_avg_pool1d(envelope, self.bins).numpy()
