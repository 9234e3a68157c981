"""Giving a line its chainage and lane, from a start or from a table of known points.

The chainage replaces the line's distances, so that every table and figure uses it.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.tables.reading import read_table
from gprnet.io.tables.roles import Column, Columns
from gprnet.io.tables.table import Table
from gprnet.radargram import Radargram
from gprnet.support.units import Array

# A survey wheel is seldom further off than this fraction.
MAX_WHEEL_ERROR = 0.03
_DIRECTIONS = {
    1: "increasing|ascending|up|forwards?|\\+1?",
    -1: "decreasing|descending|down|reverse|backwards?|-1?",
}
_ROLES = "line", "lane", "direction", "trace", "mark", "unit"


def with_start_chainage(line: Radargram, text: str) -> Radargram:
    """Return a line that starts at a chainage such as "12+400", or "12+400 decreasing"."""
    words = re.fullmatch(
        r"(.*?)(?:[\s,]+([A-Za-z]{2,}(?:ing|ards?|se)|up|down))?", text.strip(), re.S
    )
    assert words
    table = Table(
        {"distance": Column(0, ""), "direction": Column(1, "")}, [[words[1], words[2] or ""]], [1]
    )
    try:
        return _apply(line, table)
    except GprnetError as error:
        reason = str(error).removeprefix("line 1: ").replace("distance '", "'")
        raise GprnetError(f"--start-chainage: {reason}") from error


def with_chainage_table(
    line: Radargram, path: Path, encoding: str | None, columns: Columns
) -> Radargram:
    """Return a line with the chainage and lane that its rows of a table give."""
    with prefix_errors(path):
        table = read_table(path, ["distance"], encoding=encoding, optional=_ROLES, columns=columns)
        if not (table := table.for_line(line.path)).rows:
            return line.warn(f"{path.name}: no row names this line, so it has no chainage")
        if len(lanes := {*filter(None, table.texts("lane") or ())}) > 1:
            raise GprnetError(f"gives {line.name} several lanes; add a column `line` for each row")
        line = _apply(replace(line, lane=min(lanes, default="")), table, f"{path.name}: ")
        return replace(line, tables=(*line.tables, table.usage(path)))


def _apply(line: Radargram, table: Table, source: str = "") -> Radargram:
    """Return the line with distances that pass through a table's chainages."""
    chainage_m, traces = table.lengths_m("distance"), _traces(table, line)
    assert chainage_m is not None
    if np.isnan(chainage_m).any():
        raise GprnetError(
            f"line {table.line_numbers[np.isnan(chainage_m).argmax()]}: has no chainage"
        )
    traces, chainage_m = np.unique(np.c_[traces, chainage_m], axis=0).T
    if line.distance_m is None and len(traces) < 2:
        raise GprnetError(
            f"{line.name} has no distances; give --trace-spacing-m, or the chainages of two traces"
        )
    along = np.arange(line.traces, dtype=float) if line.distance_m is None else line.distance_m
    along = along * (1 if along[np.isfinite(along)][-1] >= along[np.isfinite(along)][0] else -1)
    at, steps_m = along[traces.astype(int)], np.diff(chainage_m)
    if not (
        (np.diff(at) > 0).all() and abs(np.sign(steps_m).sum()) == len(steps_m) and at[0] == at[0]
    ):
        raise GprnetError(
            f"the chainages of {line.name} must all rise or all fall, each at a place of its own; "
            "give each row its `line`, and its `trace` or `mark`"
        )
    slope = float(direction := _direction(table, steps_m))
    if len(steps_m) and line.distance_m is None:
        slope = steps_m.sum() / np.ptp(at)
    elif (error := np.abs(direction * steps_m / np.diff(at) - 1).max(initial=0)) > MAX_WHEEL_ERROR:
        table.warnings.append(
            f"the chainages differ from the line's own distances by up to {error:.0%}, and replace "
            "them; check their unit and their marks"
        )
    distance_m = np.interp(along, at, chainage_m) + slope * (along - along.clip(at[0], at[-1]))
    line = replace(line, distance_m=distance_m, chainage_style=table.chainage_style())
    return replace(line, warnings=(*line.warnings, *(source + text for text in table.warnings)))


def _traces(table: Table, line: Radargram) -> Array:
    """Return each row's trace: the one that it names, that of its mark, or else the first."""
    traces = np.zeros(len(table.rows))
    for role, choices, first in ("mark", line.marks, 1), ("trace", range(line.traces), 0):
        numbers = table.numbers(role)
        for row in np.flatnonzero(np.isfinite(numbers)) if numbers is not None else ():
            assert numbers is not None
            if (number := numbers[row]) not in range(first, first + len(choices)):
                raise GprnetError(
                    f"line {table.line_numbers[row]}: there is no {role} {number:g}; {line.name} "
                    f"has {len(choices)} {role}s, counted from {first}"
                )
            traces[row] = choices[int(number) - first]
    return traces


def _direction(table: Table, steps_m: Array) -> int:
    """Return 1 if the chainage increases along the line, and -1 if it decreases."""
    signs = {int(np.sign(steps_m[0]))} if len(steps_m) else set()
    for word in filter(None, table.texts("direction") or ()):
        matches = {k for k, words in _DIRECTIONS.items() if re.fullmatch(words, word, re.I)}
        # With two chainages, a heading such as "northbound" is not needed.
        if not (matches or len(steps_m)):
            raise GprnetError(f"the direction '{word}' must be 'increasing' or 'decreasing'")
        signs |= matches
    if len(signs) > 1:
        raise GprnetError("the direction contradicts the chainages")
    return min(signs, default=1)
