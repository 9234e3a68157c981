"""The section network's inputs: the gain-normalized section, and the site's ranges."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gprnet.nn.section.features import PatternFeatures, encode_pattern
from gprnet.processing.columns import (
    LEAD_PERIODS,
    SECTION_SAMPLES_PER_BIN,
    SECTION_SAMPLES_PER_PERIOD,
    Acquisition,
)
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.processing.scaled_site import ScaledSite
from gprnet.support.units import Array

IMAGE_CHANNELS, LEVEL_CHANNELS, GUIDE_CHANNELS = 6, 3, 18
# The gain is smoothed over this many periods: more than a pulse, so that a level echo stands out.
GAIN_PERIODS = 3.0
# In cycles per period. What dewowing leaves of a strong direct wave would swamp weak echoes.
LOW_CUT = 0.25
# Stones and thin beds reflect little of the octave below the pulse's centre; an interface does.
LOWER_OCTAVE = (0.17, 0.55)
# The weakest signal, relative to the peak, that is amplified to full size.
MIN_AMPLITUDE = 3e-5
# With fewer columns, the background cannot be separated from the echoes.
MIN_BACKGROUND_COLUMNS = 12
USUAL_OFFSET = 0.25
# About this many columns suffice to estimate the gain; a median of more would only cost time.
_MEDIAN_COLUMNS = 48
# The maximum antenna height, in wavelengths, if the site states none.
MAX_UNSTATED_HEIGHT = 3.0
# A time counts as recorded if more than this fraction of the columns is nonzero there.
MIN_RECORDED_FRACTION = 0.3
# The maximum extra gain of the residue (the section less its background) and of the lower octave.
RESIDUE_NEPERS = 3.5
LOWER_OCTAVE_NEPERS = 4.5
# The rest only bring inputs to about zero mean and unit size. Trained weights depend on them.
_TIME_SCALE = 1.5
_SPACING_LIMITS = 0.03, 4
_MIN_OFFSET = 0.05
_OFFSET_SHIFT = 1.2
_SIZE_SHIFT = 0.9
_LEVEL_SHIFT = 1.3
_LEVEL_SCALE = 3
# FFTs are padded by at least this many samples, to a multiple of it, to prevent wrap-around.
_FFT_BLOCK = 32
# The Hilbert filter tapers over the last quarter cycle per period, or it would ring.
_NYQUIST_TAPER = 4


class Guide(IntEnum):
    """The guide's channels. Those before TIME mark when the site allows that kind of echo."""

    FIRST, SECOND, DEEPER, LAST, POSITIVE, NEGATIVE, SURFACE = range(7)
    TIME, NEAR_ZERO = 7, 8
    # The first of eight channels that describe the site or acquisition, and are constant in time.
    CONSTANTS = 9
    INDEX, SPACING, NO_SPACING, OFFSET, NO_DIRECT_WAVE = range(12, 17)
    GROUND_WAVE = 17


class Queries(NamedTuple):
    """The patterns of all sites in a batch, concatenated, as input for the section network.

    `section` and `interface_count`, (patterns,), give a pattern's section and its interface count.
    `facts` (patterns, 4), `interfaces` (patterns, max interfaces, 14) and `span` (patterns, max
    interfaces, 4) hold `PatternFeatures`, `InterfaceFeatures` and `EchoTimes` respectively.
    `guide`, (sections, bins, GUIDE_CHANNELS), encodes site and acquisition along the time axis.
    """

    section: Tensor
    interface_count: Tensor
    facts: Tensor
    interfaces: Tensor
    span: Tensor
    guide: Tensor


def bin_periods(bins: int) -> Array:
    """Return the time of every bin's centre, in periods after the grid's time zero."""
    return (np.arange(bins) + 0.25) / BINS_PER_PERIOD - LEAD_PERIODS


def make_queries(
    sites: Sequence[ScaledSite], acquisitions: Sequence[Acquisition], samples: int
) -> Queries:
    """Encode the site and acquisition of every section in a batch as network input."""
    time = bin_periods(samples // SECTION_SAMPLES_PER_BIN)
    slots = max(site.max_interfaces for site in sites)
    rows, guides, cache = [], [], {}
    for number, (site, acquisition) in enumerate(zip(sites, acquisitions, strict=True)):
        # Many sections share both. The key uses the repr because NaN is not equal to itself.
        if (key := (id(site), repr(acquisition))) not in cache:
            offset = USUAL_OFFSET if np.isnan(acquisition.offset) else acquisition.offset
            patterns = [encode_pattern(layers, site, offset) for layers in site.patterns]
            arrays = [pattern.as_arrays(slots) for pattern in patterns]
            cache[key] = (
                arrays,
                _build_guide(site, acquisition, offset, patterns, time).astype(np.float32),
            )
        rows += [(number, *arrays) for arrays in cache[key][0]]
        guides.append(cache[key][1])
    section, count, *features = (np.array(column) for column in zip(*rows, strict=True))
    floats = (torch.from_numpy(part).float() for part in (*features, np.array(guides)))
    return Queries(torch.from_numpy(section), torch.from_numpy(count), *floats)


def _build_guide(
    site: ScaledSite,
    acquisition: Acquisition,
    offset: float,
    patterns: list[PatternFeatures],
    time: Array,
) -> Array:
    """Return the guide, (bins, GUIDE_CHANNELS): when the site allows each kind of echo.

    Further channels encode the time, the site and the acquisition; see `Guide`. `offset` is the
    antenna offset in wavelengths.
    """

    def within(low: float, high: float) -> Array:
        """Return 1 for times from `low` to `high`, falling to 0 over a period outside them."""
        return (np.minimum(time - low, high - time) + 1).clip(0, 1)

    guide = np.zeros((GUIDE_CHANNELS, len(time)))
    for pattern in patterns:
        for k, (features, times) in enumerate(zip(pattern.interfaces, pattern.times, strict=True)):
            possible, sign = within(times.earliest, times.latest), features.sign.mean()
            weights = {
                Guide(min(k, Guide.DEEPER)): 1,
                Guide.LAST: features.is_last,
                Guide.POSITIVE: sign,
                Guide.NEGATIVE: -sign,
            }
            for channel, weight in weights.items():
                guide[channel] = np.maximum(guide[channel], weight * possible)
    counts = [len(pattern.interfaces) for pattern in patterns]
    guide[Guide.SURFACE] = within(*2 * np.array(site.height or (0, MAX_UNSTATED_HEIGHT)))
    guide[Guide.TIME] = np.log(np.maximum(time, 0) + 1) / _TIME_SCALE - _TIME_SCALE
    guide[Guide.NEAR_ZERO] = np.exp(-np.abs(time) / _TIME_SCALE) * np.sign(time)
    guide[Guide.CONSTANTS : Guide.GROUND_WAVE] = np.array(
        [
            site.height is None,
            min(counts) / 2,
            max(counts) / 2,
            np.log(site.mean_index) - 1,
            np.nan_to_num(np.log(np.clip(acquisition.spacing, *_SPACING_LIMITS)) + 1),
            np.isnan(acquisition.spacing),
            np.log(offset + _MIN_OFFSET) + _OFFSET_SHIFT,
            not acquisition.direct_wave,
        ]
    )[:, None]
    if not np.isnan(acquisition.offset):
        # The ground wave is as level and continuous as an interface, so mark where it can be.
        top_index = np.array([layers[0].index for layers in site.patterns])
        guide[Guide.GROUND_WAVE] = within(offset * top_index.min(), offset * top_index.max())
    return guide.T


def moveout(guide: Tensor) -> Tensor:
    """Return the travel time through the ground between the antennas, in periods.

    It is decoded from the antenna offset and refractive index in `Queries.guide`.
    """
    offset = (guide[..., Guide.OFFSET] - _OFFSET_SHIFT).exp() - _MIN_OFFSET
    return offset * (guide[..., Guide.INDEX] + 1).exp()


def quadrature(waves: Tensor) -> Tensor:
    """Return the Hilbert transform of waves along their last axis."""
    return _filter(waves, _hilbert_response)


def envelope(waves: Tensor) -> Tensor:
    """Return the Hilbert envelope along the last axis."""
    return torch.hypot(waves, quadrature(waves))


@torch.no_grad()
def normalize_gain(waves: Tensor) -> tuple[Tensor, Tensor]:
    """Even out amplitudes over time, and return the network's input image and the removed gain.

    `waves` is (sections, columns, samples), and zero outside the record. The image, (sections,
    IMAGE_CHANNELS, columns, samples), has the waveform and envelope with and without the
    background, and then those of the lower octave. The gain is (sections, bins, LEVEL_CHANNELS).
    """
    waves = waves / (waves.abs().amax((1, 2), keepdim=True) + 1e-30)
    recorded = ((waves != 0).float().mean(1, keepdim=True) > MIN_RECORDED_FRACTION).float()
    is_wide = waves.shape[1] >= MIN_BACKGROUND_COLUMNS
    low = _filter(waves, _lower_octave)
    low = low - is_wide * _column_median(low)
    waves = _filter(waves, lambda cycles: _high_pass_response(LOW_CUT, cycles))
    residue = is_wide * (waves - _column_median(waves))
    views = torch.stack([waves, residue, low], 1) * recorded[:, None]
    envelopes = torch.hypot(views, quadrature(views) * recorded[:, None]) + 1e-12
    sampled = envelopes[:, :, :: 1 + waves.shape[1] // _MEDIAN_COLUMNS]
    typical = (_column_median(sampled)[:, :, 0] + MIN_AMPLITUDE).log()
    level = _gaussian_smooth(typical * recorded) / (_gaussian_smooth(recorded) + 1e-6)
    # A flat section's residue is only rounding error, and must not be amplified into clutter.
    level[:, 1] = level[:, 1].maximum(level[:, 0] - RESIDUE_NEPERS)
    level[:, 2] = level[:, 2].maximum(level[:, 0] - LOWER_OCTAVE_NEPERS)
    # This is asinh, which torch does not vectorize.
    size = envelopes / level.exp()[:, :, None]
    size = (size + (size.square() + 1).sqrt()).log()
    shape, size = views / envelopes * size, size - _SIZE_SHIFT * recorded[:, None]
    image = torch.cat([shape[:, :2], size[:, :2], shape[:, 2:], size[:, 2:]], 1)
    scaled = level[:, :2] / _LEVEL_SCALE + _LEVEL_SHIFT
    levels = torch.cat([scaled, torch.ones_like(recorded)], 1) * recorded
    return image, functional.avg_pool1d(levels, SECTION_SAMPLES_PER_BIN).mT


def _column_median(waves: Tensor) -> Tensor:
    """Return the lower median of (..., columns, samples) over columns, keeping that axis."""
    if not waves.is_cpu or torch.jit.is_tracing() or torch.compiler.is_compiling():
        return waves.median(-2, keepdim=True).values
    # NumPy's vectorized sort is three times as fast, but cannot be part of a traced graph.
    ordered = np.sort(waves.mT.contiguous().numpy())
    return torch.from_numpy(ordered[..., None, :, (waves.shape[-2] - 1) // 2].copy())


def _high_pass_response(corner: float, cycles: Tensor) -> Tensor:
    """Return a high-pass filter's gain at the frequencies `cycles`, in cycles per period."""
    return (cycles**2 / (cycles**2 + corner**2)) ** 2


def _hilbert_response(cycles: Tensor) -> Tensor:
    """Return the Hilbert transform's frequency response, tapered to zero at Nyquist."""
    return -1j * (_NYQUIST_TAPER * (cycles[-1] - cycles)).clamp(max=1)


def _lower_octave(cycles: Tensor) -> Tensor:
    """Return the response of a band-pass filter below the pulse's centre frequency."""
    return _high_pass_response(LOWER_OCTAVE[0], cycles) * torch.exp(
        -((cycles / LOWER_OCTAVE[1]) ** 4)
    )


def _filter(waves: Tensor, response: Callable[[Tensor], Tensor]) -> Tensor:
    """Filter the last axis with a `response` that takes frequencies in cycles per period."""
    samples = waves.shape[-1]
    size = _FFT_BLOCK * (samples // _FFT_BLOCK + 2)
    cycles = torch.fft.rfftfreq(size, 1 / SECTION_SAMPLES_PER_PERIOD, device=waves.device)
    return torch.fft.irfft(torch.fft.rfft(waves, size) * response(cycles), size)[..., :samples]


def _gaussian_smooth(curves: Tensor) -> Tensor:
    """Smooth the last axis with an unnormalized Gaussian of deviation `GAIN_PERIODS`."""
    width = GAIN_PERIODS * SECTION_SAMPLES_PER_PERIOD
    lag = torch.arange(-int(3 * width), int(3 * width) + 1).to(curves)
    kernel = torch.exp(-((lag / width) ** 2) / 2)[None, None]
    return functional.conv1d(curves.flatten(0, 1)[:, None], kernel, padding="same").view_as(curves)
