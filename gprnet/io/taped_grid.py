"""Positions for parallel lines laid out with tapes, from a short `--grid` description."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.tables.line_names import without_channel
from gprnet.radargram import Radargram
from gprnet.support.files import fold_file_name, natural_sort_key
from gprnet.support.units import length_unit_m

_HEADINGS = {"north": 0.0, "east": 90.0, "south": 180.0, "west": 270.0, "y": 0.0, "x": 90.0}
_NUMBER = r"-?\d+(?:\.\d+)?|-?\.\d+"
_LENGTH = rf"({_NUMBER})\s*(m|cm|mm|ft|in)?\b"
_EXAMPLE = 'as in --grid "north, 0.5 m apart, zigzag"'
# Numbers beyond these limits are mistakes.
_SPACINGS_M, _LENGTHS_M, _COORDINATES_M, _HEADINGS_DEG = (
    (1e-3, 1e4),
    (1e-3, 1e6),
    (-1e8, 1e8),
    (-360, 360),
)
# Wheels and tapes measure one length alike to within this fraction.
_LENGTH_RTOL = 0.1

# A first trace's x and y in metres, and the line's heading in degrees clockwise from y.
Placement = tuple[float, float, float]
# The distances that a file gives its first and its last trace, in metres.
Extent = tuple[float, float]


class TapedGrid(NamedTuple):
    """A grid of parallel lines, each `spacing_m` to the right of the last (left if negative).

    `start_m` is the x and y of the first line's first trace, if the user gave them.
    """

    files: str
    heading_deg: float
    spacing_m: float
    zigzag: bool
    start_m: tuple[float, float] | None
    length_m: float | None

    def matches(self, path: Path) -> bool:
        """Return whether the grid applies to a file, by its name or its FOLDER/NAME."""
        pattern = fold_file_name(self.files).replace("\\", "/")
        folder = f"{path.parent.name}/" * ("/" in pattern)
        return any(fnmatchcase(fold_file_name(folder + n), pattern) for n in (path.name, path.stem))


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

    def checked(what: str, value: str, unit: str | None, limits: tuple[float, float]) -> float:
        """Return a number in metres or degrees, or raise an error if it is outside its limits."""
        number = float(value) * (length_unit_m(unit or "m") or 1)
        if not limits[0] <= number <= limits[1]:
            raise GprnetError(
                f"the {what} cannot be {number:g}; the limits are {limits[0]:g} to {limits[1]:g}"
            )
        return number

    with prefix_errors(f"--grid '{description}'"):
        start = pop(rf"\bfrom\s+({_NUMBER})[\s,]+{_LENGTH}")
        degrees, length = (pop(rf"({_NUMBER})\s*(°|deg(rees)?\b)"), pop(rf"{_LENGTH}\s*long\b"))
        compass = None if degrees else pop(rf"\b({'|'.join(_HEADINGS)})\b")
        side, zigzag = pop(r"\b(to the )?(left|right)\b"), pop(r"\bzig-?zag\b")
        spacing = pop(rf"{_LENGTH}(\s*apart\b)?")
        if rest := text.replace(",", " ").split():
            raise GprnetError(f"'{rest[0]}' is not understood; write the grid {_EXAMPLE}")
        if not (direction := degrees or compass) or not spacing:
            raise GprnetError(f"needs the first line's direction and the spacing, {_EXAMPLE}")
        angle = str(_HEADINGS.get(direction[1], direction[1]))
        heading = checked("direction in degrees", angle, None, _HEADINGS_DEG) % 360
        # By default, the lines step towards increasing x or y.
        left = side[2] == "left" if side else 45 < heading <= 225
        return TapedGrid(
            files.strip() or "*",
            heading,
            checked("spacing in metres", spacing[1], spacing[2], _SPACINGS_M) * (-1 if left else 1),
            bool(zigzag),
            (
                checked("x in metres", start[1], start[3], _COORDINATES_M),
                checked("y in metres", start[2], start[3], _COORDINATES_M),
            )
            if start
            else None,
            checked("length in metres", length[1], length[2], _LENGTHS_M) if length else None,
        )


def place_lines(
    grids: Sequence[TapedGrid], extents: Mapping[Path, Extent | None]
) -> tuple[dict[Path, Placement], list[str]]:
    """Lay radar files side by side on their grids. Return each file's placement, and warnings.

    Each file must match exactly one grid. One whose extent is None only keeps its place free.
    """
    places, placed, notes = dict[Path, Placement](), set[Path](), list[str]()
    for grid in grids:
        files = [*filter(grid.matches, extents)]
        if not files or placed.intersection(files):
            raise GprnetError(
                f"--grid: '{grid.files}' matches {'lines of another grid' if files else 'no line'}"
            )
        placed.update(files)
        passes = _group_channels(_sort_files(files, notes), notes)
        known = {
            number: (channels[0].name, extent)
            for number, channels in enumerate(passes)
            if (extent := next(filter(None, map(extents.get, channels)), None))
        }
        east = math.sin(math.radians(grid.heading_deg))
        north = math.cos(math.radians(grid.heading_deg))
        for number, (along_m, is_back) in _starts_along_tape(grid, known, notes).items():
            (x_m, y_m), across_m = grid.start_m or (0, 0), number * grid.spacing_m
            x_m += across_m * north + along_m * east
            y_m += along_m * north - across_m * east
            place = round(x_m, 6), round(y_m, 6), (grid.heading_deg + 180 * is_back) % 360
            places |= dict.fromkeys(passes[number], place)
    if missing := [path.name for path in extents if path not in placed]:
        raise GprnetError(f"--grid: no grid's file names match {missing[0]}")
    return places, notes


def _sort_files(files: list[Path], notes: list[str]) -> list[Path]:
    """Return files in the order of their names, or folder by folder if the names repeat.

    Folders follow their numbers if they differ in nothing else, and otherwise the order given.
    """
    by_name = sorted(files, key=lambda path: natural_sort_key(path.stem))
    folders = [*dict.fromkeys(path.parent for path in files)]
    if len({re.sub(r"\d+", "", str(folder)) for folder in folders}) == 1:
        folders.sort(key=lambda folder: natural_sort_key(str(folder)))
    by_folder = sorted(by_name, key=lambda path: folders.index(path.parent))
    stems = [fold_file_name(path.stem) for path in files]
    if len({*stems}) < len({*zip(stems, (path.parent for path in files), strict=True)}):
        order = ", ".join(folder.name for folder in folders)
        notes.append(f"the files' names repeat, so they are laid folder by folder: {order}")
        return by_folder
    if len([*groupby(path.parent for path in by_name)]) > len(folders):
        notes.append("the files are laid in the order of their names, which mixes their folders")
    return by_name


def _group_channels(files: list[Path], notes: list[str]) -> list[list[Path]]:
    """Return a list of files for each pass of the radar, since its channels share one line."""
    passes = dict[tuple[Path, str], list[Path]]()
    for path in files:
        passes.setdefault((path.parent, without_channel(path)), []).append(path)
    if shared := next((channels for channels in passes.values() if channels[1:]), None):
        notes.append(
            f"files such as {shared[0].name} and {shared[1].name} are taken for channels of one "
            "line; if they are not, give each a grid"
        )
    numbers = np.array([[*map(int, re.findall(r"\d+", stem))] for _, stem in passes], object)
    if numbers.ndim == 2 and (np.diff(numbers, axis=0) > 1).any():
        notes.append("the files' numbers have gaps, but the lines are laid side by side")
    if len({re.sub(r"\d+", "", stem) for _, stem in passes}) > 1:
        notes.append("the files' names differ in more than numbers; check that they are one set")
    return [*passes.values()]


def _starts_along_tape(
    grid: TapedGrid, lines: dict[int, tuple[str, Extent]], notes: list[str]
) -> dict[int, tuple[float, bool]]:
    """Return how far along the grid each line starts, and whether it runs back.

    `lines` holds each line's name and extent by its number in the grid. A file's distances are
    read as positions on the tape, so a line may start late, or count down from the far end.
    """
    if not lines:
        return {}
    numbers, names = np.array([*lines]), [name for name, _ in lines.values()]
    ends_m = np.array([extent for _, extent in lines.values()], float)
    # Counting down from zero gives only a length.
    ends_m[(ends_m[:, 0] == 0) & (ends_m[:, 1] < 0)] *= -1
    # The first line sets the grid's direction.
    ends_m *= (sign := -1 if ends_m[0, 1] < ends_m[0, 0] else 1)
    first_m, last_m = ends_m.T
    length_m, counts_down = np.abs(last_m - first_m), last_m < first_m
    slack_m = _LENGTH_RTOL * np.median(length_m)
    turned = grid.zigzag & (numbers % 2 == 1) & ~counts_down
    apart = np.array([min(max(a), max(b)) - max(min(a), min(b)) for a, b in pairwise(ends_m)])
    follows_on = (apart < slack_m) & (first_m[1:] != first_m[:-1])
    if follows_on.sum() > 1 and follows_on.all():
        notes.append("the files' distances run on from line to line, so all start at the baseline")
        first_m, last_m = np.where(counts_down, length_m, 0), np.where(counts_down, 0, length_m)
    elif len(gaps := np.flatnonzero(follows_on & ~turned[1:] & ~turned[:-1])):
        notes.append(
            f"by their starts, {names[gaps[0]]} and {names[gaps[0] + 1]} do not lie side by side; "
            "if they are parts of one line, give each a grid"
        )
    zero_m = (
        first_m[0] if grid.start_m else np.minimum(first_m, last_m)[~turned].min(initial=first_m[0])
    )
    if zero_m and sign > 0 and not grid.start_m:
        notes.append(f"the lines start at {zero_m:g} m, which is put at zero; else give `from`")
    first_m, last_m = first_m - zero_m, last_m - zero_m
    far_m = grid.length_m or np.median(np.maximum(first_m, last_m)[~turned | turned.all()])
    for row in np.flatnonzero(turned):
        # Its start counts from the far end, unless only a position on the tape leaves it room.
        late_m = max(first_m[row], 0)
        is_on_tape = last_m[row] > far_m + slack_m and first_m[row] > length_m[row] - slack_m
        first_m[row] = first_m[row] if is_on_tape else far_m - late_m
        if late_m:
            notes.append(f"{names[row]} runs back, and its start is put at {first_m[row]:.4g} m")
    starts = zip(first_m.tolist(), (turned | counts_down).tolist(), strict=True)
    return dict(zip(lines, starts, strict=True))


def with_placement(line: Radargram, placement: Placement) -> Radargram:
    """Return the line with local x and y along a straight path, replacing other coordinates.

    `placement` is the first trace's x and y in metres, and the heading in degrees clockwise from y.
    """
    if line.distance_m is None:
        raise GprnetError(f"{line.name}: has no distances to lay on a grid; give --trace-spacing-m")
    if not np.isfinite(placement).all():
        raise GprnetError(f"{line.name}: its placement needs finite numbers, not {placement}")
    along_m, heading = np.abs(line.distance_m - line.distance_m[0]), math.radians(placement[2])
    x_m = placement[0] + along_m * math.sin(heading)
    y_m = placement[1] + along_m * math.cos(heading)
    return replace(line, x_m=x_m.round(6) + 0, y_m=y_m.round(6) + 0, latitude=None, longitude=None)


def line_extent(line: Radargram) -> Extent | None:
    """Return the distances of a line's first and last traces, or None if it has none."""
    return None if line.distance_m is None else (line.distance_m[0], line.distance_m[-1])
