"""Positions for parallel lines laid out with tapes, from a short `--grid` description."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.radargram import Radargram
from gprnet.support.units import length_unit_m

_HEADINGS = {"north": 0.0, "east": 90.0, "south": 180.0, "west": 270.0, "y": 0.0, "x": 90.0}
_NUMBER = r"-?\d+(?:\.\d+)?|-?\.\d+"
_LENGTH = rf"({_NUMBER})\s*(m|cm|mm|ft|in)?\b"
_EXAMPLE = 'as in --grid "north, 0.5 m apart, zigzag"'

# A first trace's x and y in metres, and the line's heading in degrees clockwise from y.
Placement = tuple[float, float, float]


class TapedGrid(NamedTuple):
    """A grid of parallel lines, each `spacing_m` to the right of the last (left if negative)."""

    files: str
    heading_deg: float
    spacing_m: float
    zigzag: bool
    start_m: tuple[float, float]
    length_m: float | None


def parse_grid(description: str) -> TapedGrid:
    """Parse a `--grid` description, in which the direction and the spacing are required.

    A full one is `LINEY*: north, 0.5 m apart, zigzag, from 0 0, 20 m long, to the left`.

    >>> parse_grid("east 50cm zigzag")[1:4]
    (90.0, -0.5, True)
    """
    files, _, text = description.rpartition(":")
    text = text.lower()

    def pop(pattern: str) -> re.Match[str] | None:
        """Remove the first match of `pattern` from the remaining text, and return it."""
        nonlocal text
        if match := re.search(pattern, text):
            text = f"{text[: match.start()]} {text[match.end() :]}"
        return match

    def to_metres(value: str, unit: str | None) -> float:
        return float(value) * (length_unit_m(unit or "m") or 1)

    with prefix_errors(f"--grid '{description}'"):
        start = pop(rf"\bfrom\s+({_NUMBER})[\s,]+{_LENGTH}")
        degrees, length = (pop(rf"({_NUMBER})\s*(°|deg(rees)?\b)"), pop(rf"{_LENGTH}\s*long\b"))
        compass = None if degrees else pop(rf"\b({'|'.join(_HEADINGS)})\b")
        side, zigzag = pop(r"\b(to the )?(left|right)\b"), pop(r"\bzig-?zag\b")
        spacing = pop(rf"{_LENGTH}(\s*apart\b)?")
        if rest := text.replace(",", " ").split():
            raise GprnetError(f"'{rest[0]}' is not understood; write the grid {_EXAMPLE}")
        if not (degrees or compass) or not spacing or not 0 < float(spacing[1]) < math.inf:
            raise GprnetError(f"needs the first line's direction and the spacing, {_EXAMPLE}")
    heading = float(degrees[1]) % 360 if degrees else _HEADINGS[compass[1]]  # type: ignore[index]
    # By default, the lines step towards increasing x or y.
    left = side[2] == "left" if side else 45 < heading <= 225
    return TapedGrid(
        files.strip() or "*",
        heading,
        to_metres(spacing[1], spacing[2]) * (-1 if left else 1),
        bool(zigzag),
        (to_metres(start[1], start[3]), to_metres(start[2], start[3])) if start else (0.0, 0.0),
        to_metres(length[1], length[2]) if length else None,
    )


def place_lines(
    grids: Sequence[TapedGrid], paths: Sequence[Path], length_m: Callable[[Path], float]
) -> tuple[dict[Path, Placement], list[str]]:
    """Lay radar files side by side on their grids, in natural name order.

    Return each file's (first x, first y, heading in degrees), and warnings. Each of the `paths`
    must match exactly one grid. `length_m` returns a line's length.
    """
    places, notes = dict[Path, Placement](), []
    for grid in grids:
        pattern = grid.files.casefold()
        files = [
            p for p in paths if any(fnmatchcase(n.casefold(), pattern) for n in (p.name, p.stem))
        ]
        if not files or places.keys() & files:
            raise GprnetError(
                f"--grid: '{grid.files}' matches {'lines of another grid' if files else 'no line'}"
            )
        files.sort(
            key=lambda p: [
                int(s) if s.isdecimal() else s for s in re.split(r"(\d+)", p.stem.casefold())
            ]
        )
        numbers = np.array([[*map(int, re.findall(r"\d+", p.stem))] for p in files], object)
        if numbers.ndim == 2 and (np.diff(numbers, axis=0) > 1).any():
            notes.append("the files' numbers have gaps, but the lines are laid side by side")
        if len({re.sub(r"\d+", "", p.stem.casefold()) for p in files}) > 1:
            notes.append(
                "the files' names differ in more than numbers; check that they are one set"
            )
        far_end_m = grid.length_m or (
            float(np.median([*map(length_m, files[::2])])) if grid.zigzag else 0
        )
        east = math.sin(math.radians(grid.heading_deg))
        north = math.cos(math.radians(grid.heading_deg))
        for number, path in enumerate(files):
            back, across_m = grid.zigzag and number % 2, number * grid.spacing_m
            x_m = grid.start_m[0] + across_m * north + back * far_end_m * east
            y_m = grid.start_m[1] - across_m * east + back * far_end_m * north
            places[path] = (round(x_m, 6), round(y_m, 6), (grid.heading_deg + 180 * back) % 360)
    if missing := [path.name for path in paths if path not in places]:
        raise GprnetError(f"--grid: no grid's file names match {missing[0]}")
    return places, notes


def distance_from_start_m(line: Radargram) -> np.ndarray:
    """Return each trace's distance from the first, or raise an error if the line has none."""
    if line.distance_m is None:
        raise GprnetError(f"{line.name}: has no distances to lay on a grid; give --trace-spacing-m")
    return np.abs(line.distance_m - line.distance_m[0])


def with_placement(line: Radargram, placement: Placement) -> Radargram:
    """Return the line with local x and y along a straight path, replacing other coordinates.

    `placement` is the first trace's x and y in metres, and the heading in degrees clockwise from y.
    """
    along_m, heading = distance_from_start_m(line), math.radians(placement[2])
    x_m = placement[0] + along_m * math.sin(heading)
    y_m = placement[1] + along_m * math.cos(heading)
    return replace(line, x_m=x_m.round(6) + 0, y_m=y_m.round(6) + 0, latitude=None, longitude=None)
