"""Locating a survey's boreholes on its lines. The result is computed on demand, never stored."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gprnet.io.tables.boreholes.hole_places import nearest_trace
from gprnet.store.recordings import from_header
from gprnet.store.survey import Borehole, Survey, SurveyLine
from gprnet.support.files import natural_sort_key
from gprnet.support.packing import Blob

# The greatest distance from a line at which a hole is still used, in wavelengths in air.
HOLE_REACH_WAVELENGTHS = 10


class PlacedHole(NamedTuple):
    """A borehole, the line's trace that is nearest to it, and its distance from that trace."""

    name: str
    hole: Borehole
    trace: int
    away_m: float


def nearest_trace_to_hole(hole: Borehole, line: SurveyLine) -> tuple[int, float]:
    """Return the line's trace that is nearest to a borehole, and their distance in metres.

    The distance is infinite if the hole belongs to another line or cannot be located on this one.
    """
    if hole.line not in (None, line.id):
        return 0, np.inf
    if hole.chainage_m is not None and (along_m := line.radargram.distance_m) is not None:
        apart_m = np.nan_to_num(np.abs(along_m - hole.chainage_m), nan=np.inf)
        return int(apart_m.argmin()), round(float(apart_m.min()), 3)
    if hole.trace is not None:
        return hole.trace, hole.away_m if hole.trace < line.traces else np.inf
    assert hole.place
    return _nearest_trace(line.header, hole.place, hole.geographic)


@lru_cache(maxsize=1 << 16)
def _nearest_trace(header: Blob, place: tuple[float, float], geographic: bool) -> tuple[int, float]:
    """Return the trace nearest to `place` and its distance in metres, from a line's header.

    `place` is (longitude, latitude) if `geographic`, or else (x, y) in metres.
    """
    return nearest_trace(from_header(header, None), place, geographic)


def holes_near(survey: Survey, line: SurveyLine) -> list[PlacedHole]:
    """Return the holes that are close enough to a line to be used, sorted by name."""
    placed = (
        PlacedHole(name, hole, *nearest_trace_to_hole(hole, line))
        for name, hole in sorted(
            survey.holes.items(), key=lambda pair: (natural_sort_key(pair[0]), pair[0])
        )
    )
    return [hole for hole in placed if hole.away_m <= HOLE_REACH_WAVELENGTHS * line.wavelength_m]
