"""A block's columns as waveforms, the same for every model."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
import torch

from gprnet.nn.section.inputs import normalize_gain, quadrature
from gprnet.processing.columns import SECTION_SAMPLES_PER_BIN
from gprnet.support.units import Array
from gprnet.tracking.hmm import Dips

# The weight of the envelope with the background. Flat echoes count, but ringing must not dominate.
BACKGROUND_WEIGHT = 0.3
# An echo that stands clear of its surroundings is at least this bright.
CLEAR_BRIGHTNESS = 0.8
# Dips are measured over this many columns and bins, which is about one pulse long.
DIP_WINDOW = 5, 3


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

    @cached_property
    def dips(self) -> Dips:
        """The local dips, from the change of the analytic signal's phase to the next column."""
        waves = torch.tensor(self.waves, dtype=torch.float32)
        waves /= waves.abs().max() + 1e-30
        # At four samples a period, `analytic_signal` would ring far beyond a strong echo.
        signal = torch.complex(waves, quadrature(waves)).numpy()
        beside, conjugate = np.r_[signal[1:], signal[-1:]], signal.conj()
        across = _local_sum(beside * conjugate)
        down = _local_sum(np.roll(signal, -1, 1) * conjugate)
        power = _local_sum((signal * conjugate).real)
        power = (power + np.r_[power[1:], power[-1:]]) / 2
        phase_per_bin = SECTION_SAMPLES_PER_BIN * np.angle(down).clip(1e-3)
        shift = (-np.angle(across) / phase_per_bin).clip(-1, 1)
        return Dips(shift, (np.abs(across) / (power + 1e-30)).clip(0, 1))


def _local_sum(values: Array) -> Array:
    """Return the sum of (columns, samples) values in `DIP_WINDOW` around each (column, bin)."""
    step = SECTION_SAMPLES_PER_BIN
    by_bin = reduce(add, (values[:, n::step] for n in range(step)))
    (columns, bins), (width, height) = by_bin.shape, DIP_WINDOW
    padded = np.pad(by_bin, [(width // 2,) * 2, (height // 2,) * 2])
    # A running sum would leave the rounding errors of a strong echo in the faint ones after it.
    wide = reduce(add, (padded[n : n + columns] for n in range(width)))
    return reduce(add, (wide[:, n : n + bins] for n in range(height)))
