"""The one path from recorded traces to network input, for training and for prediction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gprnet.processing.clipping import restore_peaks
from gprnet.processing.grid import Survey
from gprnet.processing.traces import remove_wow, resample
from gprnet.support.units import LIGHT_M_NS, Array

# A pulse's centre follows its first break by about this much.
ONSET_PERIODS = 0.6


@dataclass(frozen=True)
class Scans:
    """Network input: `waves` is (scans, bands, samples), `context` (scans, 3)."""

    waves: Array
    context: Array

    def __len__(self) -> int:
        return len(self.waves)

    def __getitem__(self, rows: slice | Array) -> "Scans":
        return Scans(self.waves[rows], self.context[rows])


def clean(traces: Array, period: float) -> tuple[Array, Array]:
    """Traces with clipped peaks restored and wow removed; and which were clipped."""
    restored, clipped = restore_peaks(traces, period)
    return remove_wow(restored, period), clipped


def emission_ns(first_break_ns: Array, offset_m: Array | float, period_ns: float) -> Array:
    """A first guess at when the pulse's centre left the antenna. The network refines it."""
    return first_break_ns + ONSET_PERIODS * period_ns - offset_m / LIGHT_M_NS


def to_grid(
    cleaned: Array, interval_ns: float, zero_ns: Array, sign: Array, survey: Survey
) -> Array:
    """Traces on the survey's grid, with `zero_ns` at its lead sample and a peak of one.

    Sullivan (4.8) divides by the radiated pulse, which no file records. The direct wave is
    usually the peak, and stands in for it.
    """
    step = survey.sample_interval_ns / interval_ns
    start = zero_ns / interval_ns - survey.lead_samples * step
    waves = resample(cleaned, start, step, survey.samples)
    return waves * (sign / (np.abs(waves).max(1) + 1e-30)).astype(np.float32)[:, None]


def context(offset_m: Array, direct_wave: Array, survey: Survey) -> Array:
    """What is known beside the samples. An offset of NaN is unknown."""
    wavelengths = np.nan_to_num(offset_m / survey.top.wavelength_m, nan=0.3)
    return np.stack([wavelengths / 0.15 - 2, np.isnan(offset_m), ~direct_wave], 1, dtype=np.float32)


def offset_wavelengths(first_column: Any) -> Any:
    """The offset again, from the first column of a context."""
    return (first_column + 2) * 0.15
