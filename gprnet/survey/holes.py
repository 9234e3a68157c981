"""A survey's boreholes, placed on its map."""

from typing import NamedTuple

import numpy as np

from gprnet.store.survey import Borehole, Survey
from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine, Projection, project_to_map


class MapHole(NamedTuple):
    """A borehole at `place_m`, (x, y), with its logged depths by horizon from the top down.

    `line` names the line that is tied to the hole, and is empty if the map does not use it.
    """

    name: str
    place_m: Array
    depths_m: dict[str, float]
    line: str


def place_holes(survey: Survey, lines: list[PlacedLine], plane: Projection) -> list[MapHole]:
    """Return the boreholes whose position on the map is known, including those far from a line."""
    tied = {tie.hole.name: line.stem for line in lines for tie in line.solved.velocities.ties}
    line_by_id, holes = {survey.line(line.stem).id: line for line in lines}, []
    for name, hole in survey.holes.items():
        if np.isfinite(place_m := _place_m(hole, line_by_id, plane)).all():
            depths_m = {
                survey.horizons.get(ref.horizon or 0, f"interface {ref.number}"): depth_m
                for ref, depth_m in sorted(hole.depths_m, key=lambda logged: logged[1])
            }
            holes.append(MapHole(name, place_m, depths_m, tied.get(name, "")))
    return holes


def _place_m(hole: Borehole, line_by_id: dict[int, PlacedLine], plane: Projection) -> Array:
    """Return a hole's map position from its coordinates or else its trace, or NaN."""
    if hole.place and hole.geographic == next(iter(line_by_id.values())).geographic:
        return np.asarray(project_to_map(np.array([hole.place]), plane, hole.geographic)[0])
    if hole.line in line_by_id and (at := line_by_id[hole.line].trace == hole.trace).any():
        return np.asarray(line_by_id[hole.line].place_m[at.argmax()])
    return np.full(2, np.nan)
