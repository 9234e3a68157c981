"""The lines that sections and slices are made from, and the traces that a view shows."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gprnet.errors import GprnetError
from gprnet.interpretation.views.depth_line import (
    DepthLine,
    as_interpreted,
    at_permittivity,
    has_poor_heights,
    has_times_only,
)
from gprnet.plotting.image import x_axis
from gprnet.plotting.view import SectionView
from gprnet.support.formatting import format_brief
from gprnet.support.units import LIGHT_M_NS

if TYPE_CHECKING:
    from gprnet.interpretation.layers import Layers
    from gprnet.store.survey import Survey, SurveyLine


def survey_line(
    stored: "SurveyLine", profile: "Layers", permittivity: float | None = None
) -> DepthLine:
    """Return a solved line with the survey's velocities, or with one `permittivity` instead.

    The latter has no layers, whose depths would not match it.
    """
    if not stored.files_are_unchanged:
        raise GprnetError(f"{stored.name}: its radar file is missing or has changed")
    if permittivity is not None:
        height_m = float(np.median(profile._surface_ns)) * LIGHT_M_NS / 2
        given = at_permittivity(profile.line, permittivity, profile.time_zero_ns, max(height_m, 0))
        return replace(given, has_poor_heights=has_poor_heights(profile))
    if has_times_only(profile):
        raise GprnetError(f"{stored.name}: has times but no depths; give --permittivity")
    return as_interpreted(profile)


def prepare_view(source: DepthLine, view: SectionView) -> tuple[DepthLine, slice]:
    """Return a line, migrated if the view asks for that, and its traces within the view."""
    if view.axis == "elevation":
        source.required_ground_m()
    x, crop = x_axis(source.line)[0], slice(0, source.line.traces)
    if view.distance_m:
        inside = np.flatnonzero((x >= view.distance_m[0]) & (x <= view.distance_m[1]))
        if len(inside) < 2:
            raise GprnetError(
                f"{source.line.name}: the range along the line holds under two traces; the line "
                f"runs from {format_brief(x.min())} to {format_brief(x.max())}"
            )
        crop = slice(inside[0], inside[-1] + 1)
    return source.migrated() if view.migrate else source, crop


def with_report_view(survey: "Survey", view: SectionView) -> "Survey":
    """Return the survey with this view chosen for all sections of its report."""
    settings = survey.map_settings.model_copy(update={"section": view.for_any_line})
    return survey.model_copy(update={"map_settings": settings})
