"""A table's columns as numbers, angles, times and lengths."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import MAX_QUOTE_LENGTH, GprnetError, prefix_errors
from gprnet.io.tables.headings import TIME_UNITS_NS
from gprnet.io.tables.line_names import match_line_names
from gprnet.io.tables.roles import Column
from gprnet.support.chainage import METRIC_STYLE, Station, fold_lane, parse_station
from gprnet.support.text import parse_number
from gprnet.support.units import Array, length_unit_m

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–")
_ANGLE = re.compile(
    r"""([NSEW])?\s*(-?[\d.,]+)(?:[°º:d\s]\s*([\d.,]+)(?:['\u2032\u2019:\s]\s*([\d.,]+))?)?"""
    r"""[°º'"\u2032\u2033\u2019\u201d\s]*([NSEW])?""",
    re.IGNORECASE,
)
# No length on Earth is greater, in any unit that tables use.
_MAX_LENGTH = 1e12
# What programs write where they have no value.
_NO_DATA = (-999, -999.25, -999.9, -999.99, -9999, -99999, -999999, -32767, -32768)
_FLOAT_NO_DATA = 1e30
_MAY_LACK_DATA = "elevation", "x", "y", "latitude", "longitude", "depth", "thickness", "ground"
_FEET_AND_INCHES = re.compile(
    r"(?:(\d+(?:\.\d+)?)\s*(?:['\u2032\u2019]|ft)[\s-]*)?"
    r"""(?:(\d+(?:\.\d+)?)\s*(?:["\u2033\u201d]|''|in))?"""
)
_LENGTHS = "distance", "depth", "depth_from", "depth_to", "thickness", "elevation", "x", "y"
_FEET = length_unit_m("ft"), length_unit_m("usft")


@dataclass(frozen=True)
class Table:
    """A table's text cells, with `columns` by role. `unit` applies to lengths that state none.

    `used` records each role's unit as it is read. Methods return None for a role without a column.
    `crs` is the coordinate system of x and y, if the file states one.
    """

    columns: dict[str, Column]
    rows: list[list[str]]
    line_numbers: list[int]
    unit: str | None = None
    warnings: list[str] = field(default_factory=list)
    used: dict[str, str] = field(default_factory=dict)
    crs: str | None = None

    def select(self, keep: Sequence[bool]) -> "Table":
        """Return the table with only the rows for which `keep` is true."""
        kept = np.flatnonzero(keep)
        return replace(
            self,
            rows=[self.rows[i] for i in kept],
            line_numbers=[self.line_numbers[i] for i in kept],
        )

    def for_line(self, path: Path | None) -> "Table":
        """Return the table with only the rows that name the line in `path`, or name no line."""
        if (lines := self.texts("line")) is None:
            return self
        names = [*dict.fromkeys(lines)]
        matching = {"", *compress(names, match_line_names(names, path))}
        return self.select([name in matching for name in lines])

    def without(self, *roles: str) -> "Table":
        """Return the table without the columns that have these roles."""
        return replace(self, columns={k: col for k, col in self.columns.items() if k not in roles})

    def with_texts(self, role: str, cells: Sequence[str]) -> "Table":
        """Return the table with the cells of a role's column replaced."""
        at = self.columns[role].position
        rows = [
            [*row[:at], *[""] * (at - len(row)), cell, *row[at + 1 :]]
            for row, cell in zip(self.rows, cells, strict=True)
        ]
        return replace(self, rows=rows)

    def repeated(self, role: str) -> list[str]:
        """Return the roles of all columns of one kind, such as "thickness" and "thickness_2"."""
        return [name for name in self.columns if re.fullmatch(rf"{role}(_\d+)?", name)]

    def is_row_counter(self, role: str) -> bool:
        """Return whether a column holds only consecutive integers."""
        cells = self.texts(role) or []
        whole = len(cells) > 1 and all(cell.isdecimal() for cell in cells)
        return whole and bool((np.diff(np.array(cells, float)) == 1).all())

    def label(self, role: str) -> str:
        """Return a column's name for messages: its quoted heading, or else its number."""
        col = self.columns[role]
        return f"'{col.heading}'" if col.heading else f"column {col.position + 1}"

    def usage(self, path: Path) -> dict[str, Any]:
        """Return a JSON record of the columns and units read, and the ranges of file lines used."""
        numbers = np.array(self.line_numbers, int)
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1) if len(numbers) else []
        columns = {
            role: {"column": col.heading or col.position + 1, "unit": self.used[role] or None}
            for role, col in self.columns.items()
            if role in self.used
        }
        return {
            "table": str(path),
            "columns": columns,
            "rows": [[int(r[0]), int(r[-1])] for r in runs],
        }

    def texts(self, role: str) -> list[str] | None:
        """Return a column's cells as text, or None if no column has that role."""
        if role not in self.columns:
            return None
        self.used.setdefault(role, "")
        return self.peek(role)

    def peek(self, role: str) -> list[str]:
        """Return a column's cells, or none without that column, and do not record it as used."""
        if role not in self.columns:
            return []
        position = self.columns[role].position
        return [row[position] if position < len(row) else "" for row in self.rows]

    def numbers(self, role: str) -> Array | None:
        """Return a column as floats, with NaN for empty cells."""
        cells = self.texts(role)
        return None if cells is None else self._to_floats(role, cells)

    def _to_floats(self, role: str, cells: list[str]) -> Array:
        """Parse cells as floats, removing thousands marks and turning no-data values into NaN."""
        values, mixed = [], all(any(mark in cell for cell in cells) for mark in ".,")
        for line, cell in zip(self.line_numbers, cells, strict=True):
            text = re.sub(r"(?<=\d)[ '\u2019\u202f](?=\d{3})", "", cell.lstrip("'"))
            if re.fullmatch(r"-?\d{1,3}(,\d{3})+\.\d+|-?\d{1,3}(,\d{3}){2,}", text):
                text = text.replace(",", "")
            elif re.fullmatch(r"-?\d{1,3}(\.\d{3})+,\d+", text):
                text = text.replace(".", "")
            elif mixed and re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text):
                raise GprnetError(
                    f"line {line}: {role} '{cell}' may hold a decimal or a thousands mark; "
                    "remove it"
                )
            value = parse_number(text)
            if value is None and cell.lower() not in _MISSING:
                raise GprnetError(
                    f"line {line}: {role} '{cell[:MAX_QUOTE_LENGTH]}' is not a number"
                )
            if role.split("_")[0] in _MAY_LACK_DATA and (
                value in _NO_DATA or _FLOAT_NO_DATA < abs(value or 0) < 1e39
            ):
                value = None
                self._warn(f"{role} {cell} is taken to mean that there is no value")
            if abs(value or 0) > _MAX_LENGTH:
                raise GprnetError(
                    f"line {line}: {role} {value:g} is beyond the limit {_MAX_LENGTH:g}"
                )
            values.append(np.nan if value is None else value)
        return np.array(values)

    def degrees(self, role: str) -> Array | None:
        """Return a column as signed degrees, allowing minutes, seconds and hemisphere letters."""
        if (cells := self.texts(role)) is None:
            return None
        parts = [_ANGLE.fullmatch(cell) for cell in cells]
        whole = self._to_floats(role, [p[2] if p else c for p, c in zip(parts, cells, strict=True)])
        size = np.abs(whole)
        for group, per_degree in ((3, 60), (4, 3600)):
            size += (
                np.array([(p and parse_number(p[group] or "0")) or 0 for p in parts]) / per_degree
            )
        self.used[role] = "degrees"
        sides = self._hemispheres("NS" if role in ("latitude", "y") else "EW")
        letters = [(p and (p[1] or p[5])) or letter for p, letter in zip(parts, sides, strict=True)]
        negative = np.signbit(whole) | np.isin([letter.upper() for letter in letters], ["S", "W"])
        return np.where(negative, -size, size)

    def _hemispheres(self, pair: str) -> list[str]:
        """Return each row's hemisphere letter, from a column of only the letters in `pair`.

        `pair` is "NS" or "EW". Without such a column, every row gets "".
        """
        words = {"N": "NORTH", "S": "SOUTH", "E": "EAST", "W": "WEST"}
        allowed = {"", *pair, *(words[letter] for letter in pair)}
        for column in zip_longest(*self.rows, fillvalue=""):
            if any(column) and {cell.upper() for cell in column} <= allowed:
                return [cell[:1] for cell in column]
        return [""] * len(self.rows)

    def stated_unit(self, role: str) -> str:
        """Return the unit written in a column's heading or cells, or "" if there is none."""
        matches = (re.search(r"\d\s*([A-Za-z]+)$", cell) for cell in self.peek(role))
        return self.columns[role].unit or next((match[1] for match in matches if match), "")

    def _warn(self, text: str) -> None:
        """Add a warning to the table, unless it already has the same one."""
        self.warnings.extend([text] * (text not in self.warnings))

    def times_ns(self, role: str) -> Array | None:
        """Return a column of times in ns, converted from the heading's unit if it has one."""
        if (values := self.numbers(role)) is None:
            return None
        unit = self.columns[role][1] or "ns"
        if unit not in TIME_UNITS_NS:
            raise GprnetError(f"{role} is in '{unit}'; use ps, ns or us")
        self.used[role] = unit
        return values * TIME_UNITS_NS[unit]

    def lengths_m(self, role: str, default: str | None = None) -> Array | None:
        """Return a column of lengths in metres.

        The unit comes from the first of: the cell, the heading, a unit column, the user, `default`.
        Without any, it is feet if the table's other lengths are, and otherwise metres.
        """
        if (cells := self.texts(role)) is None:
            return None
        stations = self._stations() if role == "distance" else [None] * len(cells)
        cells = [
            f"{station.number} {station.unit}" if station else _expand_inches(cell)
            for station, cell in zip(stations, cells, strict=True)
        ]
        parts = [re.fullmatch(r"(.*?\d)\s*([A-Za-z]+)", cell) for cell in cells]
        units = [
            (part[2] if part else "")
            or self.columns[role].unit
            or row_unit
            or self.unit
            or default
            or ""
            for part, row_unit in zip(parts, self.texts("unit") or [""] * len(cells), strict=True)
        ]
        if not all(unit for unit, cell in zip(units, cells, strict=True) if cell):
            guess = self._guess_unit(role)
            units = [unit or guess for unit in units]
        scales = [length_unit_m(unit or "m") for unit in units]
        if None in scales:
            raise GprnetError(
                f"{role} is in '{units[scales.index(None)]}'; use m, km, cm, mm, ft or in"
            )
        values = self._to_floats(
            role, [part[1] if part else cell for part, cell in zip(parts, cells, strict=True)]
        )
        self.used[role] = " and ".join(dict.fromkeys(filter(None, units))) or "m"
        return values * np.array(scales, float)

    def _guess_unit(self, role: str) -> str:
        """Return the unit for a length column that states none: feet if others are, or else m.

        The top and the base of a layer share a unit.
        """
        other_end = {"depth_from": "depth_to", "depth_to": "depth_from"}.get(role, "")
        if other_end in self.columns and self.columns[other_end].unit:
            return self.columns[other_end].unit
        units = (self.stated_unit(other) for other in _LENGTHS if other in self.columns)
        imperial = [unit for unit in units if length_unit_m(unit) in _FEET]
        if imperial:
            self._warn(f"{role} has no unit, and is read in feet like the table's other lengths")
        elif (kind := role.split("_")[0]) in ("depth", "thickness"):
            self._warn(
                f"{kind} has no unit and is read as metres; else give --borehole-unit ft, cm or mm"
            )
        return imperial[0] if imperial else "m"

    def _stations(self) -> list[Station | None]:
        """Return each distance that is written as a chainage, such as "1+025", or else None."""
        stations = []
        for number, cell in zip(self.line_numbers, self.peek("distance"), strict=True):
            with prefix_errors(f"line {number}"):
                stations.append(parse_station(cell, self.columns["distance"].unit))
        if notes := {station.note for station in stations if station} - {""}:
            if any(station and station.unit == "m" for station in stations):
                raise GprnetError(
                    "has chainages with two digits and with three after the +, which is ambiguous; "
                    "write metres with three, as in 12+040"
                )
            self._warn(min(notes))
        return stations

    def chainage_style(self) -> str:
        """Return the style in which the table writes its distances, or would as chainages."""
        in_feet = length_unit_m(unit := self.stated_unit("distance")) in _FEET
        usual = f"0+00 {unit}" if in_feet else METRIC_STYLE
        return next((station.style for station in self._stations() if station), usual)

    def for_lane(self, lane: str) -> "Table":
        """Return the table with only the rows that name this lane or none, or all without one."""
        if not lane or (lanes := self.texts("lane")) is None:
            return self
        return self.select([fold_lane(name) in ("", fold_lane(lane)) for name in lanes])


def _expand_inches(cell: str) -> str:
    """Rewrite a length such as 3' 6" in feet, as "3.5 ft". Leave other cells unchanged."""
    if not (cell and (match := _FEET_AND_INCHES.fullmatch(cell))):
        return cell
    feet, inches = match.groups()
    if feet and inches:
        return f"{float(feet) + float(inches) / 12:.6f} ft"
    return f"{feet} ft" if feet else f"{inches} in"
