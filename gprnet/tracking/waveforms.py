"""A block's columns as waveforms, the same for every model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gprnet.nn.section.inputs import normalize_gain, quadrature
from gprnet.support.units import Array
from gprnet.tracking.hmm import Dips

# The weight of the envelope with the background. Flat echoes count, but ringing must not dominate.
BACKGROUND_WEIGHT = 0.3
# An echo that stands clear of its surroundings is at least this bright.
CLEAR_BRIGHTNESS = 0.8
# Dips are measured over this many columns and bins, which is about one pulse long.
DIP_WINDOW = 5, 3
# In radians per sample: half the pulse's frequency. Slower phase marks a gap between echoes.
_MIN_PHASE_RATE = np.pi / 4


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
        return functional.adaptive_avg_pool1d(envelope, self.bins).numpy()

    @cached_property
    def dips(self) -> Dips:
        """The local dips, from the change of the analytic signal's phase to the next column."""
        waves = torch.tensor(self.waves, dtype=torch.float32)
        waves /= waves.abs().max() + 1e-30
        signal = torch.complex(waves, quadrature(waves))
        beside = torch.cat([signal[1:], signal[-1:]])
        across, down = (
            self._local_mean(other * signal.conj()) for other in (beside, signal.roll(-1, 1))
        )
        power = self._local_mean(signal * signal.conj() + beside * beside.conj()).real / 2
        phase_per_bin = np.angle(down).clip(_MIN_PHASE_RATE) * (waves.shape[1] / self.bins)
        shift = (-np.angle(across) / phase_per_bin).clip(-1, 1)
        coherence = (np.abs(across) / (power + 1e-30)).clip(0, 1)
        return Dips(shift.astype(np.float32), coherence.astype(np.float32))

    def _local_mean(self, values: Tensor) -> Array:
        """Return the mean of complex (columns, samples) values in `DIP_WINDOW` around each bin."""
        parts = functional.adaptive_avg_pool1d(torch.stack([values.real, values.imag]), self.bins)
        padding = DIP_WINDOW[0] // 2, DIP_WINDOW[1] // 2
        return torch.complex(*functional.avg_pool2d(parts, DIP_WINDOW, 1, padding)).numpy()
