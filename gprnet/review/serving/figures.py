"""The page's section figure and depth slices, from the survey's current solution."""

import base64
import json
from typing import Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.interpretation.interpret import Interpretation
from gprnet.plotting.style import figure_bytes
from gprnet.plotting.view import SectionView
from gprnet.sections.figures import titled_section
from gprnet.sections.sources import survey_line
from gprnet.support.config import validate
from gprnet.support.formatting import Units

# The page's map is about this many pixels wide.
_MAX_SLICE_CELLS = 320
# A cell is sent as one byte, of which 0 means that it is empty.
_SHADES = 254


def section_bytes(solved: Interpretation, name: str, view: str | None, suffix: str) -> bytes:
    """Render a line's section in the `view` that some JSON describes, as a file of this suffix."""
    try:
        chosen = validate(SectionView, json.loads(view or "{}"))
    except json.JSONDecodeError as error:
        raise GprnetError(f"the view is not JSON: {error}") from error
    stored, settings = solved.survey.line(name), solved.survey.map_settings
    if stored.name not in solved.lines:
        raise GprnetError(f"{name} is left out: {solved.left_out[stored.name]}")
    if settings.dem:
        from gprnet.survey.heights import with_saved_terrain

        solved = with_saved_terrain(solved)
    source = survey_line(stored, solved.lines[stored.name].profile)
    return figure_bytes(titled_section(source, chosen, Units(settings.feet)), suffix)


def slices_state(solved: Interpretation) -> dict[str, Any]:
    """Return the survey's default depth slices as JSON values, in the map's metres."""
    from gprnet.slices.cube import SliceOptions, make_slices
    from gprnet.slices.sources import survey_lines

    settings = solved.survey.map_settings
    cube = make_slices(survey_lines(solved)[0], SliceOptions(crs=settings.crs))
    units, step = Units(settings.feet), -(-max(cube.strength.shape[1:]) // _MAX_SLICE_CELLS)
    shade = (cube.strength[:, ::step, ::step] - cube.scale[0]) / (np.ptp(cube.scale) or 1)
    images = np.nan_to_num(1 + _SHADES * shade.clip(0, 1)).round().astype(np.uint8)
    return {
        "corner": [cube.grid.x_m[0], cube.grid.y_m[0]],
        "cell": step * cube.grid.cell_m,
        "width": images.shape[2],
        "labels": [f"{cube.label(n, units.unit_m)} {units.name}" for n in range(len(images))],
        "images": [base64.b64encode(image.tobytes()).decode() for image in images],
    }
