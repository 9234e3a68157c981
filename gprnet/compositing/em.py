"""Compositing by expectation maximization (EM), with Tilley's weights or ones that vary in time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import fft

from gprnet.compositing import matching
from gprnet.compositing.alignment import Bands
from gprnet.compositing.ringing import LOCAL_TRACES, Ringing
from gprnet.nn.coherence import CELL_SCANS, REACH_SCANS
from gprnet.nn.compositor import EMCompositor
from gprnet.processing.traces import WOW_CORNER, band_pass_response
from gprnet.support.units import Array

# Outside these frequencies, in cycles per period, a band holds only wow and noise.
_MIN_CYCLES, _MAX_CYCLES = 0.25, 2.4
# Fewer traces cannot show what is the same all along a line, or what neighbours share.
_MIN_TRACES = 8
# Traces are unrelated if, in every band, this fraction of their power changes from one to the next.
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

    The `ringing` is taken out of the bands, `responses` filter them, and `gains` balance them.
    `noise_power` is the noise that then remains, or None if the traces are too few or too unlike
    their neighbours to tell it from echoes. The arrays are (bands, samples or frequencies).
    """

    bands: Bands
    ringing: Ringing | None
    responses: Array
    gains: Array
    noise_power: Array | None = None

    @classmethod
    def measure(cls, bands: Bands) -> "MatchedBands":
        """Measure the bands' ringing, phases, gains and noise on a sample of their traces."""
        cycles = fft.rfftfreq(matching.fft_size(bands)) * bands.periods[:, None]
        passbands, rows = band_pass_response(cycles, _MIN_CYCLES, _MAX_CYCLES), bands.sampled_rows
        ringing = Ringing.measure(bands, passbands) if len(rows) >= _MIN_TRACES else None
        # The dewow filter is causal, and its phase is undone so that pulses keep their shape.
        responses = passbands * np.exp(-1j * np.arctan2(WOW_CORNER, cycles))
        matched = cls(bands, ringing, responses, np.ones((len(cycles), bands.samples), np.float32))
        phases = matching.phase_responses(bands, echoes := matched.echoes(rows))
        echoes = matching.filtered(bands, echoes, phases[:, None])
        recorded = [echoes[n, bands.live[n, rows]][::step] for n, step in enumerate(bands.steps)]
        noise = np.array([*map(matching.noise_power, recorded, bands.periods)])
        gains = matching.balancing_gains(bands, echoes, noise).astype(np.float32)
        matched = replace(matched, responses=responses * phases, gains=gains)
        mute, taper = bands.direct_wave_mute()[:, 0], bands.record_taper()[:, 0]
        power = np.square(echoes).mean(1)
        are_related = (noise * mute).sum(1) < _UNRELATED_NOISE_FRACTION * (power * mute).sum(1)
        if not (ringing and are_related.any()):
            return matched
        # A band must not count as quiet where it has no record.
        noise = np.where(taper > 0.5, np.square(np.sqrt(noise) * gains), np.inf)
        return replace(matched, noise_power=noise.astype(np.float32))

    def echoes(self, rows: slice | Array) -> Array:
        """Return some traces' echoes, (bands, traces, samples), matched in phase and gain."""
        bands, echoes = self.bands, self.bands.echoes(rows)
        if self.ringing:
            echoes -= self.ringing.median[:, None]
        echoes *= bands.record_taper()
        echoes[~bands.live[:, rows]] = 0
        return matching.filtered(bands, echoes, self.responses[:, None]) * self.gains[:, None]

    def scan_terms(self, rows: slice) -> Array:
        """Return some traces' matched echoes times weights that are fitted to each trace alone.

        This is the layer that the networks' trace branches were trained with.
        """
        layer = EMCompositor(self.bands.periods.tolist())
        return _weighted(layer, self.echoes(rows), self.noise_power)

    def terms(self, rows: slice) -> Array:
        """Return some traces' matched echoes times weights that are fitted to their neighbours."""
        if self.noise_power is None or not self.ringing:
            return self.echoes(rows)
        periods, steps = self.bands.periods, self.bands.steps
        reach, cell = REACH_SCANS * max(steps) + LOCAL_TRACES, CELL_SCANS * math.lcm(*steps)
        start = max(0, rows.start - reach) // cell * cell
        echoes = self.echoes(slice(start, rows.stop + reach))
        self.ringing.subtract_changes(echoes, periods)
        terms = _weighted(EMCompositor(periods.tolist(), steps=steps), echoes, self.noise_power)
        return terms[:, rows.start - start : rows.stop - start]


def em_time(bands: Bands) -> Iterator[Array]:
    """Yield the terms of the default composite, whose weights vary with time and position."""
    return map(MatchedBands.measure(bands).terms, bands.blocks())
