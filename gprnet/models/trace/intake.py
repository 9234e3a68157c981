"""Taking a line in for a one-trace network, on the grid that it was trained for."""

from dataclasses import replace

import numpy as np

from gprnet.models.trace import service
from gprnet.models.trace.card import TraceCard
from gprnet.processing import neighbours
from gprnet.processing.conditioning import ONSET_PERIODS, align
from gprnet.processing.intake import Intake
from gprnet.processing.timing import align_with_usual
from gprnet.radargram import Radargram
from gprnet.settings import Settings

# Scans this far apart, in wavelengths in air, see different clutter: about a Fresnel zone.
INDEPENDENT_WAVELENGTHS = 0.5
UNKNOWN_SPACING_WEIGHT, LEAST_WEIGHT = 0.3, 0.02


def take_in_scans(card: TraceCard, lines: list[Radargram], settings: Settings) -> Intake:
    """Refuses lines of a radar that the card does not serve."""
    survey, alignments, warnings = card.survey, [], []
    for line, band in zip(lines, survey.bands, strict=True):
        warnings += service.check_band(card, lines, line, band)
        offset_m = line.antenna_offset_m or band.usual_offset_m
        alignment = align(line, band.period_ns, offset_m, settings.time_zero_ns)
        if settings.usual_timing and settings.time_zero_ns is None and line is lines[-1]:
            alignment = align_with_usual(line, alignment, settings.usual_timing)
        elif not alignment.direct and settings.time_zero_ns is None:
            # These networks learned that a header marks the pulse's start or its centre.
            between_ns = alignment.zero_ns + ONSET_PERIODS / 2 * band.period_ns
            alignment = replace(alignment, zero_ns=between_ns)
        warnings += service.check_recording(card, lines, line, band, alignment)
        alignments.append(alignment)
    intake = Intake(
        card.site,
        tuple(alignments),
        survey.grid,
        survey.window_ns,
        lines[-1].trace_spacing_m,
        lines[-1].antenna_offset_m,
        settings.time_zero_ns,
        warnings=tuple(warnings),
    )
    apart = max(1, round(1 / scan_weight(intake)))
    return replace(
        intake, decorrelation=neighbours.decorrelation(lines[-1], intake.top, intake.grid, apart)
    )


def scan_weight(intake: Intake) -> float:
    """What one scan counts for with a one-trace network: less where neighbours see its ground."""
    if not intake.spacing_m:
        return UNKNOWN_SPACING_WEIGHT
    apart_m = INDEPENDENT_WAVELENGTHS * intake.wavelength_m
    return float(np.clip(intake.spacing_m / apart_m, LEAST_WEIGHT, 1))
