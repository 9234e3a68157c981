"""The top layer's velocity from a line's diffractions, once the horizons say where it ends."""

from dataclasses import replace

import numpy as np

from gprnet.depths.diffractions import Diffractions, analyse_diffractions
from gprnet.depths.soundings import top_layer
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.tracked import TrackedLine
from gprnet.site import Site
from gprnet.tracking.horizons import Horizons

# Users' ranges are often a little narrow. Beyond this factor, a wrong spacing is as likely.
SITE_RANGE_TOLERANCE = 1.3


def top_diffractions(inputs: LineInputs, horizons: Horizons) -> Diffractions:
    """Find the diffractions above the first interface, and the permittivity that they tell."""
    top, stated_ns = inputs.intake.top, inputs.settings.time_zero_ns
    base_ns = np.where(horizons.shown[:, 0], horizons.time_ns[:, 0], np.inf)
    zero_ns = stated_ns or float(np.median(horizons.emission_ns))
    well_timed = bool(top.direct or stated_ns)
    return analyse_diffractions(inputs.line, zero_ns, base_ns, top.period_ns, well_timed)


def conflict_with_site(site: Site, diffractions: Diffractions) -> str | None:
    """Say why diffractions far outside the site's ranges are not to be believed, if they are."""
    tops = np.array([site.material(p.layers[0]).permittivity for p in site.patterns])
    low, high = diffractions.permittivity or (0, np.inf)
    if low < tops.max() * SITE_RANGE_TOLERANCE and high > tops.min() / SITE_RANGE_TOLERANCE:
        return None
    return (
        f"its diffractions give a permittivity of {low:.3g} to {high:.3g}, far from the site's "
        f"{tops.min():.3g} to {tops.max():.3g}; check the site and the trace spacing"
    )


def with_diffractions(tracked: TrackedLine, inputs: LineInputs, horizons: Horizons) -> TrackedLine:
    """Return the line with a sounding, or with a warning that says why there is none."""
    result, soundings = top_diffractions(inputs, horizons), []
    if conflict := conflict_with_site(inputs.intake.site, result):
        notes = [f"{conflict}. They are not used"]
    elif result.permittivity:
        soundings, notes = [top_layer(result.permittivity)], [*result.cautions]
    else:
        notes = ["its diffractions tell no velocity, so the site's range stands"]
    record = tracked.record | {"diffraction_permittivity": result.permittivity}
    return replace(
        tracked, soundings=soundings, warnings=(*tracked.warnings, *notes), record=record
    )
