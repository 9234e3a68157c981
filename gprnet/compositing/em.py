"""Compositing by expectation maximization (EM), with Tilley's weights or ones that vary in time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from scipy import fft

from gprnet.compositing import matching
from gprnet.compositing.alignment import Bands
from gprnet.compositing.ringing import find_ringing
from gprnet.nn.coherence import CELL_SCANS, REACH_SCANS
from gprnet.nn.compositor import EMCompositor
from gprnet.processing.traces import WOW_CORNER, band_pass_response
from gprnet.support.units import Array

# Outside these frequencies, in cycles per period, a band holds only wow and noise.
_MIN_CYCLES, _MAX_CYCLES = 0.25, 2.4
# Fewer traces cannot show what is the same all along a line, or what neighbours share.
_MIN_TRACES = 8
# Traces are no neighbours if this fraction of their power differs from one to the next at all times.
_UNRELATED_NOISE_FRACTION = 0.5


def em(bands: Bands) -> Iterator[Array]:
    """Yield the terms of Tilley's composite, in which each band has one weight per trace.

    The direct waves are removed and the peaks equalized.
    """
    layer = EMCompositor(bands.periods.tolist(), time_varying=False)
    peaks = np.max([np.abs(bands.echoes(rows)).max((1, 2)) for rows in bands.blocks()], 0)
    for rows in bands.blocks():
        yield _weighted(layer, bands.echoes(rows) / (peaks[:, None, None] + np.float32(1e-30)))


def _weighted(layer: EMCompositor, echoes: Array, noise_power: Array | None = None) -> Array:
    """Return echoes, (bands, traces, samples), times the weights that `layer` gives them."""
    noise = None if noise_power is None else torch.from_numpy(noise_power)
    with torch.no_grad():
        weights = layer.weights(torch.from_numpy(echoes).transpose(0, 1), noise)
    return echoes * weights.transpose(0, 1).numpy()


@dataclass(frozen=True)
class MatchedBands:
    """What is measured once on a line, so that any of its traces can be merged in the same way.

    `ringing` is subtracted from the bands, `responses` filter them, and `gains` balance them. The
    `noise_power` is what then remains. All are (bands, samples or frequencies). The traces are
    `related` if neighbours share their echoes.
    """

    bands: Bands
    ringing: Array
    responses: Array
    gains: Array
    noise_power: Array
    related: bool

    @classmethod
    def measure(cls, bands: Bands) -> "MatchedBands":
        """Measure the bands' ringing, phases, gains and noise on a sample of their traces."""
        cycles = fft.rfftfreq(matching.fft_size(bands)) * bands.periods[:, None]
        # The dewow filter is causal, and its phase is undone so that pulses keep their shape.
        responses = band_pass_response(cycles, _MIN_CYCLES, _MAX_CYCLES)
        responses = responses * np.exp(-1j * np.arctan2(WOW_CORNER, cycles))
        is_long = bands.template.traces >= _MIN_TRACES
        ringing, rows = find_ringing(bands, np.abs(responses)) * is_long, bands.sampled_rows
        echoes = _clean_echoes(bands, rows, ringing)
        responses *= matching.phase_responses(
            bands, matching.filtered(bands, echoes, responses[:, None])
        )
        echoes = matching.filtered(bands, echoes, responses[:, None])
        recorded = [band[live[rows]] for band, live in zip(echoes, bands.live, strict=True)]
        noise = np.array([*map(matching.noise_power, recorded, bands.periods)])
        gains = matching.balancing_gains(bands, echoes, noise)
        echoes *= bands.direct_wave_mute()
        muted_noise = noise * bands.direct_wave_mute()[:, 0] ** 2
        noise_fraction = muted_noise.sum(1) / (np.square(echoes).mean(1).sum(1) + 1e-30)
        related = is_long and noise_fraction.min() < _UNRELATED_NOISE_FRACTION
        # A band's noise is unknown where its record fades out, and must not count as low.
        noise = noise * gains**2 / (bands.record_taper()[:, 0] ** 4 + 1e-12)
        noise[bands.record_taper()[:, 0] == 0] = np.inf
        return cls(bands, ringing, responses, gains.astype("f4"), noise.astype("f4"), bool(related))

    def echoes(self, rows: slice) -> Array:
        """Return some traces' echoes, (bands, traces, samples), matched in phase and gain."""
        echoes = _clean_echoes(self.bands, rows, self.ringing)
        return matching.filtered(self.bands, echoes, self.responses[:, None]) * self.gains[:, None]

    def terms(self, rows: slice) -> Array:
        """Return some traces' matched echoes times their weights from the mixture."""
        start = max(0, rows.start - REACH_SCANS) // CELL_SCANS * CELL_SCANS
        terms = self.echoes(slice(start, rows.stop + REACH_SCANS))
        if self.related:
            layer = EMCompositor(self.bands.periods.tolist(), along_line=True)
            terms = _weighted(layer, terms, self.noise_power)
        return terms[:, rows.start - start : rows.stop - start]


def _clean_echoes(bands: Bands, rows: slice | Array, ringing: Array) -> Array:
    """Return some traces without their direct waves and ringing, faded out as each record ends."""
    echoes = bands.echoes(rows)
    echoes -= ringing[:, None]
    echoes *= bands.record_taper()
    echoes[~bands.live[:, rows]] = 0
    return echoes


def em_time(bands: Bands) -> Iterator[Array]:
    """Yield the terms of the default composite, whose weights vary with time and position."""
    return map(MatchedBands.measure(bands).terms, bands.blocks())
