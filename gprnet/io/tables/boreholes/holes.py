"""Reading a table of boreholes: which rows make up a hole, where it is, and what it found."""

import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.tables.boreholes.hole_depths import depth_reader
from gprnet.io.tables.boreholes.hole_places import COORDINATES, has_coords, locate_rows
from gprnet.io.tables.boreholes.logs import with_lithology
from gprnet.io.tables.boreholes.strata import Depths, PatternNames, site_materials
from gprnet.io.tables.coordinates import table_fixes
from gprnet.io.tables.headings import LOG_ROLES
from gprnet.io.tables.reading import read_table
from gprnet.io.tables.roles import Columns, parse_columns
from gprnet.io.tables.table import Table
from gprnet.radargram import Radargram
from gprnet.support.chainage import fold_lane
from gprnet.support.text import fold_name

_DEPTH_ROLES = "depth", "depth_to", "depth_from", "thickness"
_POSITION_ROLES = "trace", "distance", *COORDINATES
_ROLES = "interface", "horizon", "name", "line", "lane", "unit", *LOG_ROLES, *_POSITION_ROLES
# A warning lists at most this many holes by name.
_MAX_LISTED_HOLES = 10
# Two lines both pass a chainage if their nearest traces are equally far from it, within this.
_SAME_CHAINAGE_M = 0.5


class HoleLog(NamedTuple):
    """One borehole, as read from a table.

    Attributes:
        row: The line number in the file at which the hole begins.
        depths_m: Depths keyed by (interface number or None, horizon name).
        place: Longitude and latitude if `geographic`, and otherwise x and y in metres.
        line: The index of its radar line, or None if only coordinates locate the hole.
        trace: The nearest trace of that line, which is `away_m` from the hole.
        chainage_m: The hole's chainage, if that placed it on a line that has chainages.
    """

    name: str
    row: int
    depths_m: Depths
    place: tuple[float, float] | None
    geographic: bool
    line: int | None
    trace: int | None
    away_m: float
    chainage_m: float | None = None


# Each hole under a key that identifies it, with the line numbers of its rows.
_Holes = dict[tuple, tuple[HoleLog, set[int]]]


def read_holes(
    path: Path,
    lines: Sequence[Radargram],
    patterns: Sequence[PatternNames],
    unit: str | None = None,
    crs: str | None = None,
    encoding: str | None = None,
    columns: Columns = None,
) -> tuple[list[HoleLog], list[str], list[dict[str, Any]]]:
    """Read a borehole table; return (holes, warnings, the columns and rows used for each line).

    `patterns` are those that can occur on the lines. `unit` applies to lengths that state none.
    """
    with prefix_errors(path):
        table = read_table(path, _DEPTH_ROLES, unit, None, encoding, False, _ROLES, columns)
        if table.is_row_counter("line") and table.columns.keys() & COORDINATES:
            table = table.without("line")
        if "lithology" not in parse_columns(columns):
            table = with_lithology(table, site_materials(patterns))
        table, hole_ids = _with_positions_filled(table)
        if any(has_coords(line, True) for line in lines):
            crs = table.crs or crs
        elif any(has_coords(line, False) for line in lines) and {*"xy"} <= {*table.columns}:
            table = table.without("latitude", "longitude")
        fixes = table_fixes(table, crs)
        locatable = [
            fixes.has_position.any() and has_coords(line, fixes.geographic) for line in lines
        ]
        # A distance is ambiguous without a line name, so the coordinates are used instead.
        by_place = len(lines) > 1 and any(locatable) and "line" not in table.columns
        table = table.without("trace", "distance") if by_place else table
        holes, line_tables = _Holes(), []
        for index, line in enumerate(lines):
            line_tables.append(
                rows := table.for_line(line.path).for_lane(line.lane * (not by_place))
            )
            if not by_place or index == locatable.index(True):
                for key, log in _located_rows(rows, line, index, crs):
                    holes.setdefault(key, (log, set()))[1].add(log.row)
        holes = _on_nearest_lines(holes)
        table.warnings.extend(() if by_place else _lane_warnings(table, lines))
        read_depths = depth_reader(table, hole_ids, patterns)
        indices = {number: index for index, number in enumerate(table.line_numbers)}
        logs, labels_by_note = [], dict[str, list[str]]()
        for log, numbers in holes.values():
            label = log.name or f"the hole of line {log.row}"
            depths_m, notes = read_depths([indices[number] for number in sorted(numbers)])
            if np.isnan(log.away_m) and depths_m:
                depths_m, notes = {}, ["left out, as it has no position"]
            _check_order(label, depths_m)
            logs += [log._replace(depths_m=depths_m)] * bool(depths_m)
            for note in notes:
                labels_by_note.setdefault(note, []).append(label)
    warnings = [*table.warnings, *(f"{_list(v)}: {note}" for note, v in labels_by_note.items())]
    usages = [rows.usage(path) for rows in line_tables]
    return logs, [f"{path}: {text}" for text in dict.fromkeys(warnings)], usages


def _on_nearest_lines(holes: _Holes) -> _Holes:
    """Return the holes, less those on a stretch of road that another line comes nearer to."""
    least_m = dict[int, float]()
    for log, _ in holes.values():
        least_m[log.row] = min(least_m.get(log.row, np.inf), log.away_m)
    return {
        key: (log, rows)
        for key, (log, rows) in holes.items()
        if log.chainage_m is None or log.away_m <= least_m[log.row] + _SAME_CHAINAGE_M
    }


def _lane_warnings(table: Table, lines: Sequence[Radargram]) -> list[str]:
    """Return a warning if a table's lanes cannot be matched with those of the lines."""
    named = {fold_lane(name): name for name in table.peek("lane") if name}
    known = {fold_lane(line.lane) for line in lines}
    if "" in known:
        is_vague = len(named) > 1 and "line" not in table.columns
        return ["names several lanes, and a line without one gets all; give it --lane"] * is_vague
    others = [name for key, name in named.items() if key not in known]
    return [f"no line is in the lane {_list(others)}, so those rows are not used"] * bool(others)


def _with_positions_filled(table: Table) -> tuple[Table, list[tuple]]:
    """Fill in the name, line and position where only one of a hole's rows has them.

    Also return a key for each row, which is equal for rows with the same name and position.
    """
    roles = [role for role in ("line", "lane", *_POSITION_ROLES) if role in table.columns]
    names = table.peek("name") or [""] * len(table.rows)
    columns = [table.peek(role) for role in roles]
    places = [[cells[row] for cells in columns] for row in range(len(names))]
    # In a table of one depth for each hole, a row without a name continues nothing.
    has_layers = table.columns.keys() & {"interface", "horizon", "lithology", "depth_to"}
    latest = {fold_name(name): row for row, name in [*enumerate(names)][::-1] if any(places[row])}
    for row, name in enumerate(names):
        other = latest.get(fold_name(name), row) if name else row - bool(row and has_layers)
        pairs = zip(places[row], places[other], strict=True)
        if all(cell in ("", known) for cell, known in pairs) and (name or not any(places[row])):
            places[row] = places[other]
        if places[row] == places[other]:
            names[row] = name or names[other]
        latest[fold_name(names[row])] = row
    for at, role in enumerate(roles):
        table = table.with_texts(role, [place[at] for place in places])
    table = table.with_texts("name", names) if "name" in table.columns else table
    return table, [(fold_name(name), *place) for name, place in zip(names, places, strict=True)]


def _located_rows(
    table: Table, line: Radargram, line_index: int, crs: str | None
) -> Iterator[tuple[tuple, HoleLog]]:
    """Yield a key that identifies each row's hole, and that hole on `line` without its depths."""
    fixes, blank = table_fixes(table, crs), [""] * len(table.rows)
    traces, away_m, by_place = locate_rows(table, line, fixes)
    names, line_names = table.texts("name") or blank, table.texts("line") or blank
    by_chainage = line.chainage_style and "distance" in table.used and "trace" not in table.columns
    chainages_m = table.lengths_m("distance") if by_chainage else None
    for row, (east, north) in enumerate(np.c_[fixes.east, fixes.north].tolist()):
        name, number = unicodedata.normalize("NFC", names[row]), table.line_numbers[row]
        place = (east, north) if np.isfinite(east + north) else None
        log = HoleLog(name, number, {}, place, fixes.geographic, line_index, None, np.nan)
        if np.isnan(away_m[row]):
            yield (fold_name(name) or number,), log
        elif by_place[row]:
            log = log._replace(line=line_index if line_names[row] else None, away_m=0.0)
            yield (fold_name(name), place), log
        else:
            log = log._replace(trace=traces[row], away_m=round(float(away_m[row]), 3))
            if chainages_m is not None and np.isfinite(chainages_m[row]):
                log = log._replace(chainage_m=float(chainages_m[row]))
            yield (fold_name(name), line_index, log.trace, away_m[row]), log


def _check_order(label: str, depths_m: Depths) -> None:
    """Raise an error unless a hole's depths grow with their interface numbers."""
    numbered = {number: depth_m for (number, _), depth_m in depths_m.items() if number}
    if (np.diff([numbered[number] for number in sorted(numbered)]) <= 0).any():
        raise GprnetError(f"in {label}, depths must grow with the interface's number")


def _list(labels: list[str]) -> str:
    """Return the first few distinct labels as a list in words."""
    labels = [*dict.fromkeys(labels)]
    more = len(labels) - _MAX_LISTED_HOLES
    return ", ".join(labels[:_MAX_LISTED_HOLES]) + f" and {more} more" * (more > 0)
