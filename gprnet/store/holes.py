"""Where a survey's boreholes lie on its lines. This is worked out when needed, and never stored."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gprnet.io.tables.holes import nearest_trace
from gprnet.store.recordings import with_header
from gprnet.store.survey import Borehole, Survey, SurveyLine
from gprnet.support.files import natural_order
from gprnet.support.packing import Blob

# In wavelengths in air: how far off a line, or past its end, a hole still serves it.
HOLE_REACH_WAVELENGTHS = 10


class PlacedHole(NamedTuple):
    """A borehole under a line's nearest trace, or `away_m` beside it."""

    name: str
    hole: Borehole
    trace: int
    away_m: float


def nearest_trace_to_hole(hole: Borehole, line: SurveyLine) -> tuple[int, float]:
    """Return the nearest trace and its distance, which is infinite if the hole cannot serve it."""
    if hole.line not in (None, line.id):
        return 0, np.inf
    if hole.trace is not None:
        return hole.trace, hole.away_m if hole.trace < line.traces else np.inf
    assert hole.place
    return _nearest_trace(line.header, hole.place, hole.geographic)


@lru_cache(maxsize=1 << 16)
def _nearest_trace(header: Blob, place: tuple[float, float], geographic: bool) -> tuple[int, float]:
    return nearest_trace(with_header(header, None), place, geographic)


def holes_on(survey: Survey, line: SurveyLine) -> list[PlacedHole]:
    """Return the holes within reach of a line, by name."""
    placed = (
        PlacedHole(name, hole, *nearest_trace_to_hole(hole, line))
        for name, hole in sorted(
            survey.holes.items(), key=lambda pair: (natural_order(pair[0]), pair[0])
        )
    )
    return [hole for hole in placed if hole.away_m <= HOLE_REACH_WAVELENGTHS * line.wavelength_m]
