"""Laying a run's lines on a taped grid, among the lines that earlier runs put on it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gprnet.errors import GprnetError
from gprnet.io import read
from gprnet.io.taped_grid import Extent, Placement, TapedGrid, line_extent, parse_grid, place_lines
from gprnet.store.lines import find_line, with_line_reread
from gprnet.store.recordings import RadarFile
from gprnet.store.survey import Survey, SurveyLine


def place_run_lines(
    survey: Survey,
    files: Sequence[Sequence[Path]],
    descriptions: Sequence[str],
    reading: dict[str, Any],
) -> tuple[dict[Path, Placement], list[str]]:
    """Return the placement of each file on the grids, earlier lines included, and warnings.

    `files` holds the bands of each line of the run, and `reading` the options of `gprnet.read`.
    """
    grids = [*map(parse_grid, descriptions)]
    options = {k: v for k, v in reading.items() if k != "dem"}
    in_run: dict[Path, Extent | None] = dict.fromkeys(bands[0] for bands in files)
    run_paths, path_by_id = {path for bands in files for path in bands}, {}
    for path in in_run:
        # A file that cannot be read keeps its place, and is reported with its line.
        with suppress(GprnetError, OSError):
            in_run[path] = line_extent(radargram := read(path, **options, quick=True))
            if line := find_line(survey, [RadarFile.from_radargram(radargram)], run_paths):
                path_by_id[line.id] = path
    extents, stored, other_grids = dict[Path, Extent | None](), {}, {}
    for line in survey.lines.values():
        path = path_by_id.get(line.id) or line.recordings[0].path or Path()
        place = tuple(line.reading.get("placement", ()))
        if place and path.is_file() and _is_on(line, grids):
            extents[path], stored[path] = line_extent(line.radargram), place
        elif path not in run_paths:
            other_grids[place] = line.name
    if in_run.items() < extents.items():
        # Some of a grid's lines stay where they are, even if others have since been removed.
        return {path: stored[path] for path in in_run}, []
    earlier = extents.keys() - in_run.keys()
    places, notes = place_lines(grids, extents | in_run if earlier else in_run)
    if earlier and in_run.keys() - extents.keys():
        notes.append(f"these lines are laid among the {len(earlier)} that have this grid already")
    if moved := sorted(path.name for path in earlier if places[path] != stored[path]):
        notes.append(f"{len(moved)} of the earlier lines move with them, such as {moved[0]}")
    if covering := [path for path in in_run if places.get(path) in other_grids]:
        notes.append(
            f"{covering[0].name} now lies on {other_grids[places[covering[0]]]}, which has another "
            "grid; name all of a grid's lines, or give `from`"
        )
    return places, notes


def with_moved_lines(
    survey: Survey, places: Mapping[Path, Placement], descriptions: Sequence[str], folder: Path
) -> Survey:
    """Return the survey with the earlier lines of these grids at their new `places`."""
    grids = [*map(parse_grid, descriptions)]
    for line in survey.lines.values():
        place = places.get(line.recordings[0].path or Path())
        if place and [*place] != line.reading.get("placement") and _is_on(line, grids):
            survey = with_line_reread(survey, line, {"placement": [*place]}, folder)
    return survey


def _is_on(line: SurveyLine, grids: Sequence[TapedGrid]) -> bool:
    """Return whether an earlier run placed a line by one of these grids."""
    given, path = map(parse_grid, line.given.get("grid") or []), line.recordings[0].path or Path()
    return any(grid in grids and grid.matches(path) for grid in given)
