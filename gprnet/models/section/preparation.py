"""Calibrate a line for the section network: its period, time zero, window and stacking."""

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.positions import MAX_STEP_WAVELENGTHS
from gprnet.nn.section.inputs import USUAL_OFFSET
from gprnet.processing import columns, neighbours
from gprnet.processing.bounce import with_surface_echo
from gprnet.processing.calibration import LineCalibration
from gprnet.processing.conditioning import align
from gprnet.processing.scaled_site import scale_site, unconstrained_site
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.processing.timing import align_with_majority
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import MAX_WINDOW_PERIODS, Site, Span
from gprnet.support.units import LIGHT_M_NS, MAX_RADAR_MHZ, MIN_RADAR_MHZ

# Ground lowers an antenna's band, but a measured band outside these ratios to it is wow or noise.
CREDIBLE_BAND = (0.35, 1.8)
# The measured frequency's weight against the nominal one, in their geometric mean.
MEASURED_WEIGHT = 0.7
MIN_SAMPLES_PER_PERIOD = 2.2
# The refractive index that limits the spacing in unknown ground: midway between air and water.
UNKNOWN_INDEX = 5.0


def calibrate_for_sections(
    line: Radargram, site: Site | Span | None, settings: Settings, discovers: bool = False
) -> LineCalibration:
    """Find a line's period, time zero, window and stacking for the section network.

    If `site` is a range of permittivity or None, a generic site is built for it. If the network
    `discovers` horizons, that range does not affect the stacking, and so changes only the depths.
    """
    radar = site.radar if isinstance(site, Site) else None
    period_ns = echo_period_ns(line, max(radar.frequency_mhz) if radar else None)
    stated_m = line.antenna_offset_m or (radar and radar.offset_m and sum(radar.offset_m) / 2)
    offset_m = stated_m or USUAL_OFFSET * LIGHT_M_NS * period_ns
    alignment = align(line, period_ns, offset_m, settings.time_zero_ns)
    if settings.usual_timing and settings.time_zero_ns is None:
        alignment = align_with_majority(line, alignment, settings.usual_timing)
    alignment = with_surface_echo(line, alignment, radar.height_m if radar else None)
    recorded_ns, warnings = line.window_ns - alignment.zero_ns, []
    if recorded_ns < 2 * period_ns:
        raise GprnetError(
            f"{line.name}: it records {recorded_ns:.4g} ns after time zero, under two periods of "
            f"{1000 / period_ns:.4g} MHz; check the frequency, the sample interval and time zero"
        )
    window_ns = min(recorded_ns, (MAX_WINDOW_PERIODS - 1) * period_ns)
    if window_ns < recorded_ns:
        warnings.append(f"only the first {window_ns:.4g} of {recorded_ns:.4g} ns are used")
    unknown_ground = site is None or (discovers and not isinstance(site, Site))
    if not isinstance(site, Site):
        site = unconstrained_site(window_ns, period_ns, site)
    grid = columns.section_grid(period_ns, window_ns)
    coherence = neighbours.measure_coherence(line, alignment, grid)
    spacing = coherence.spacing
    if line.trace_spacing_m:
        in_air = line.trace_spacing_m / (LIGHT_M_NS * period_ns)
        in_ground = in_air * (
            UNKNOWN_INDEX if unknown_ground else scale_site(site, period_ns).mean_index
        )
        # In unknown ground, the wavelength may be anything up to that in air.
        spacing = float(np.clip(spacing, in_air, in_ground)) if unknown_ground else in_ground
    if (line.trace_spacing_m or 0) > MAX_STEP_WAVELENGTHS * LIGHT_M_NS * period_ns:
        warnings.append(
            f"its traces lie {line.trace_spacing_m:.3g} m apart, which is many wavelengths; "
            "if they do not, give --trace-spacing-m"
        )
    if coherence.unrelated:
        warnings.append("neighbouring traces have nothing in common, so each is read by itself")
    return LineCalibration(
        site,
        (alignment,),
        grid,
        window_ns,
        line.trace_spacing_m,
        stated_m or None,
        settings.time_zero_ns,
        stack=1 if coherence.unrelated else columns.traces_per_column(spacing),
        in_phase=not coherence.unrelated,
        related=not coherence.unrelated,
        warnings=tuple(warnings),
    )


def echo_period_ns(line: Radargram, site_mhz: float | None) -> float:
    """Estimate a line's dominant period from its spectrum and its header's frequency.

    The site's frequency, `site_mhz`, is used only if both are missing or if they conflict.
    """
    header_mhz, data_mhz = line.frequency_mhz, centre_frequency_mhz(line)
    frequency_mhz = header_mhz or data_mhz or site_mhz
    if header_mhz and data_mhz:
        if CREDIBLE_BAND[0] < data_mhz / header_mhz < CREDIBLE_BAND[1]:
            frequency_mhz = data_mhz**MEASURED_WEIGHT * header_mhz ** (1 - MEASURED_WEIGHT)
        elif site_mhz and abs(np.log(data_mhz / site_mhz)) < abs(np.log(header_mhz / site_mhz)):
            frequency_mhz = data_mhz
    if not frequency_mhz or not MIN_RADAR_MHZ <= frequency_mhz <= MAX_RADAR_MHZ:
        raise GprnetError(f"{line.name}: no radar frequency was found in it; give --frequency-mhz")
    if 1000 / frequency_mhz < MIN_SAMPLES_PER_PERIOD * line.sample_interval_ns:
        raise GprnetError(
            f"{line.name}: a sample every {line.sample_interval_ns:.4g} ns cannot hold "
            f"{frequency_mhz:.4g} MHz; check --sample-interval-ns and --frequency-mhz"
        )
    return 1000 / frequency_mhz
