"""Resample a section as if it had another period, and map the predicted echoes back."""

import numpy as np

from gprnet.nn.section.inputs import bin_periods
from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD, Acquisition, section_grid
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.processing.scaled_site import ScaledSite, scale_site, unscale_site
from gprnet.processing.traces import resample
from gprnet.support.units import Array


def retime_metadata(
    site: ScaledSite, acquisition: Acquisition, factor: float
) -> tuple[ScaledSite, Acquisition]:
    """Return the site and the acquisition in the units of a period `factor` times as long."""
    if factor == 1:
        return site, acquisition
    lengths = acquisition.spacing / factor, acquisition.offset / factor
    return scale_site(unscale_site(site, 1), factor), Acquisition(*lengths, acquisition.direct_wave)


def retime_waves(waves: Array, factor: float) -> Array:
    """Resample waves along their last axis for a period `factor` times as long."""
    if factor == 1:
        return waves
    samples, lead = waves.shape[-1], section_grid(1, 0).lead
    count = section_grid(factor, (samples - lead) / SECTION_SAMPLES_PER_PERIOD).samples
    place = lead + factor * (np.arange(count) - lead)
    traces = waves.reshape(-1, samples)
    # The network recognizes the record's ends and gaps by their exact zeros.
    recorded = np.pad(traces != 0, ((0, 0), (1, 1)))[
        :, place.round().astype(int).clip(-1, samples) + 1
    ]
    return (resample(traces, place[0], factor, count) * recorded).reshape(*waves.shape[:-1], count)


def undo_retiming(echo: Array, factor: float, bins: int) -> Array:
    """Map echo probabilities predicted on `retime_waves` output back to the original time bins.

    `bins` is their number. The last entry, for "not seen", is unchanged.
    """
    if factor == 1:
        return echo
    time = bin_periods(bins)
    centres = (factor * bin_periods(echo.shape[-1] - 1)).clip(time[0], time[-1])
    # Each bin's probability goes to the two nearest, which keeps its sum and its mean time.
    weights = (1 - BINS_PER_PERIOD * np.abs(centres[:, None] - time)).clip(0).astype(np.float32)
    return np.concatenate([np.tensordot(echo[..., :-1], weights, 1), echo[..., -1:]], -1)
