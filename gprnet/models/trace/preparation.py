"""Calibrate a line for a one-trace network, on the grid that the network was trained for."""

from dataclasses import replace

import numpy as np

from gprnet.models.trace import compatibility
from gprnet.models.trace.card import TraceCard
from gprnet.processing import neighbours
from gprnet.processing.calibration import LineCalibration
from gprnet.processing.conditioning import ONSET_PERIODS, align
from gprnet.processing.timing import align_with_majority
from gprnet.radargram import Radargram
from gprnet.settings import Settings

# Scans this far apart, in wavelengths in air, see different clutter: about a Fresnel zone.
INDEPENDENT_WAVELENGTHS = 0.5
UNKNOWN_SPACING_WEIGHT, MIN_SCAN_WEIGHT = 0.3, 0.02


def calibrate_for_scans(
    card: TraceCard, lines: list[Radargram], settings: Settings
) -> LineCalibration:
    """Find the time zero of each band's line, or raise an error if the radar is unsupported."""
    survey, alignments, warnings = card.survey, [], []
    for line, band in zip(lines, survey.bands, strict=True):
        warnings += compatibility.check_band(card, lines, line, band)
        offset_m = line.antenna_offset_m or band.usual_offset_m
        alignment = align(line, band.period_ns, offset_m, settings.time_zero_ns)
        if settings.usual_timing and settings.time_zero_ns is None and line is lines[-1]:
            alignment = align_with_majority(line, alignment, settings.usual_timing)
        elif not alignment.direct and settings.time_zero_ns is None:
            # These networks learned that a header marks the pulse's start or its centre.
            between_ns = alignment.zero_ns + ONSET_PERIODS / 2 * band.period_ns
            alignment = replace(alignment, zero_ns=between_ns)
        warnings += compatibility.check_recording(card, lines, line, band, alignment)
        alignments.append(alignment)
    calibration = LineCalibration(
        card.site,
        tuple(alignments),
        survey.grid,
        survey.window_ns,
        lines[-1].trace_spacing_m,
        lines[-1].antenna_offset_m,
        settings.time_zero_ns,
        warnings=tuple(warnings),
    )
    lag = max(1, round(1 / scan_weight(calibration)))
    return replace(
        calibration,
        decorrelation=neighbours.decorrelation(
            lines[-1], calibration.top_band, calibration.grid, lag
        ),
    )


def scan_weight(calibration: LineCalibration) -> float:
    """Return one scan's weight as evidence, which is under 1 if neighbours share its clutter."""
    if not calibration.spacing_m:
        return UNKNOWN_SPACING_WEIGHT
    independent_m = INDEPENDENT_WAVELENGTHS * calibration.wavelength_m
    return float(np.clip(calibration.spacing_m / independent_m, MIN_SCAN_WEIGHT, 1))
