"""Measurement of the top layer's velocity from diffractions above the first tracked horizon."""

from dataclasses import replace

import numpy as np

from gprnet.depths.diffractions import Diffractions, analyse_diffractions
from gprnet.depths.soundings import top_layer_sounding
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.tracked import TrackedLine
from gprnet.site import Site
from gprnet.tracking.horizons import Horizons

# Site ranges are often a little narrow. Beyond this factor, a wrong trace spacing is as likely.
SITE_RANGE_TOLERANCE = 1.3


def find_top_layer_diffractions(inputs: LineInputs, horizons: Horizons) -> Diffractions:
    """Find the diffractions above the first interface, and the permittivity that they imply."""
    top, stated_ns = inputs.calibration.top_band, inputs.settings.time_zero_ns
    base_ns = np.where(horizons.shown[:, 0], horizons.time_ns[:, 0], np.inf)
    zero_ns = stated_ns or float(np.median(horizons.emission_ns))
    well_timed = bool(top.direct or stated_ns)
    return analyse_diffractions(inputs.line, zero_ns, base_ns, top.period_ns, well_timed)


def site_conflict_warning(site: Site, diffractions: Diffractions) -> str | None:
    """Return a warning if the diffractions' permittivity is far outside the site's, else None."""
    tops = np.array([site.material(p.layers[0]).permittivity for p in site.patterns])
    low, high = diffractions.permittivity or (0, np.inf)
    if low < tops.max() * SITE_RANGE_TOLERANCE and high > tops.min() / SITE_RANGE_TOLERANCE:
        return None
    return (
        f"its diffractions give a permittivity of {low:.3g} to {high:.3g}, far from the site's "
        f"{tops.min():.3g} to {tops.max():.3g}; check the site and the trace spacing"
    )


def with_diffractions(tracked: TrackedLine, inputs: LineInputs, horizons: Horizons) -> TrackedLine:
    """Add the velocity measured from diffractions to a line, or a warning if there is none."""
    result, soundings = find_top_layer_diffractions(inputs, horizons), []
    if conflict := site_conflict_warning(inputs.calibration.site, result):
        texts = [f"{conflict}. They are not used"]
    elif result.permittivity:
        soundings, texts = [top_layer_sounding(result.permittivity)], [*result.warnings]
    else:
        texts = ["its diffractions give no velocity, so the site's range is used"]
    record = tracked.record | {"diffraction_permittivity": result.permittivity}
    return replace(
        tracked, soundings=soundings, warnings=(*tracked.warnings, *texts), record=record
    )
