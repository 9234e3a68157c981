"""Fits the simulated radar to a user's unlabelled lines, for `train --like`."""

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.processing.direct_wave import find_direct_wave, first_break_ns
from gprnet.processing.grid import Band, SamplingGrid, usual_offset_m
from gprnet.processing.pulse import estimate_noise_ratio, estimate_pulse
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.radargram import Radargram
from gprnet.simulation.ground import pattern_ranges
from gprnet.site import Site
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS, MAX_RADAR_MHZ, MIN_RADAR_MHZ

FIELD_FRACTION = 0.8
# Ratios of the measured centre frequency to the stated one.
_MIN_USUAL_RATIO = 0.8
_MAX_USUAL_RATIO = 1.3
_WOW_RATIO = 0.3
# A stated antenna offset is only as accurate as a tape measure.
_MIN_OFFSET_FACTOR = 0.95
_MAX_OFFSET_FACTOR = 1.05


def fit_sampling_grid(site: Site, lines: list[Radargram]) -> SamplingGrid:
    """Return a sampling grid that imitates the radar of `lines`, with one band per line.

    Its time window is the one that the site needs, or the recorded one if that is shorter.
    """
    if len(lines) != len(site.radar.frequency_mhz):
        raise GprnetError(
            f"site '{site.name}' has {len(site.radar.frequency_mhz)} frequencies; "
            f"give --like once for each, not {len(lines)} times"
        )
    bands = [_fit_band(site, line) for line in lines]
    recorded_ns = min(
        line.window_ns - first_break_ns(line, band.period_ns)
        for line, band in zip(lines, bands, strict=True)
    )
    maxima = [pattern_ranges(site, pattern)[..., 1] for pattern in site.patterns]
    deepest_ns = max(2 * (upper[0] * np.sqrt(upper[1])).sum() / LIGHT_M_NS for upper in maxima)
    window_ns = float(min(recorded_ns, max(site.radar.window_ns, deepest_ns)))
    content = site.model_dump(exclude_none=True)
    content["radar"] |= {"window_ns": window_ns, "frequency_mhz": [b.frequency_mhz for b in bands]}
    with prefix_errors(f"{lines[0].name}, which records {recorded_ns:.4g} ns after time zero"):
        validate(Site, content)
    fraction = site.radar.field_share
    return SamplingGrid(
        bands=tuple(sorted(bands, key=lambda band: band.frequency_mhz)),
        window_ns=window_ns,
        field_share=FIELD_FRACTION if fraction is None else fraction,
    )


def _fit_band(site: Site, line: Radargram) -> Band:
    """Estimate a band's frequency, antenna offset, pulse, noise and direct wave from a line."""
    # If noise hides the spectrum's peak, fall back on the header's frequency.
    measured_mhz = centre_frequency_mhz(line) or line.frequency_mhz
    if not measured_mhz or not MIN_RADAR_MHZ <= measured_mhz <= MAX_RADAR_MHZ:
        raise GprnetError(f"{line.name}: its radar frequency is unclear; give --frequency-mhz")
    stated_mhz = line.frequency_mhz or measured_mhz
    # Training varies the frequency a little anyway, and a peak far below the antenna's is wow.
    ratio = measured_mhz / stated_mhz
    frequency_mhz = (
        stated_mhz
        if _MIN_USUAL_RATIO < ratio < _MAX_USUAL_RATIO or ratio < _WOW_RATIO
        else measured_mhz
    )
    period_ns = 1000 / frequency_mhz
    offset_m = site.radar.offset_m or usual_offset_m(stated_mhz)
    if line.antenna_offset_m:
        offset_m = (
            _MIN_OFFSET_FACTOR * line.antenna_offset_m,
            _MAX_OFFSET_FACTOR * line.antenna_offset_m,
        )
    return Band(
        frequency_mhz=frequency_mhz,
        offset_m=offset_m,
        waveform=estimate_pulse(line, period_ns),
        noise_ratio=estimate_noise_ratio(line, period_ns),
        direct_wave=find_direct_wave(line, period_ns) is not None,
    )
