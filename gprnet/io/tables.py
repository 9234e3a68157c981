"""Tables as spreadsheets and editors save them, and our own CSV output."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.support.files import atomic
from gprnet.support.text import number, read_text
from gprnet.support.units import Array, length_unit_m

_SPELLINGS = {
    "distance": "distance dist position chainage station",
    "depth": "depth",
    "interface": "interface horizon interfacenumber",
    "trace": "trace scan tracenumber",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "elevation": "elevation elev z altitude alt height topography",
    "x": "x easting east",
    "y": "y northing north",
    "name": "name hole borehole id well",
    "record_time": "recordtime",
    "line": "line",
    "unit": "unit units",
}
_COLUMNS = {spelling: name for name, all_ in _SPELLINGS.items() for spelling in all_.split()}
_TIME_UNITS_NS = {"ps": 1e-3, "ns": 1.0, "us": 1e3}
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–")


def split_rows(text: str) -> list[tuple[int, list[str]]]:
    """Line numbers and cells of the rows that hold anything, with the delimiter detected."""
    lines = text.split("\n")
    body = [line for line in lines if line.strip() and not line.lstrip().startswith("#")][-40:]
    bare = [re.sub(r'"[^"]*"', "", line) for line in body]
    delimiter = next((d for d in "\t;|," if 2 * sum(d in line for line in bare) > len(bare)), " ")
    if delimiter == "," and all(
        re.fullmatch(r"(\s*-?\d+(,\d+)?\s+)+-?\d+(,\d+)?\s*", line[:200]) for line in bare[-3:]
    ):
        delimiter = " "
    if delimiter == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    reader = csv.reader([line + "\n" for line in lines], delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise GprnetError(f"line {reader.line_num} is not part of a table: {error}") from error
    return [(line, row) for line, row in rows if any(row)]


def _heading(cell: str) -> tuple[str | None, str]:
    """The column that a heading names, and any unit after it."""
    words = re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", cell).lower())
    for count in (2, 1):
        if name := _COLUMNS.get("".join(words[:count])):
            rest = words[count:]
            units = [word for word in rest if length_unit_m(word)]
            plain = (
                not rest
                or units
                or "(" in cell
                or "[" in cell
                or rest[0] in ("deg", "id", "name", "no", "km", *_TIME_UNITS_NS)
            )
            return (name if plain else None), (units or rest or [""])[-1]
    return None, ""


@dataclass(frozen=True)
class Table:
    """`columns` maps a column's name to its position and the unit in its heading."""

    columns: dict[str, tuple[int, str]]
    rows: list[list[str]]
    line_numbers: list[int]
    unit: str | None = None
    warnings: list[str] = field(default_factory=list)

    def select(self, keep: Sequence[bool]) -> "Table":
        kept = np.flatnonzero(keep)
        return replace(
            self,
            rows=[self.rows[i] for i in kept],
            line_numbers=[self.line_numbers[i] for i in kept],
        )

    def of_line(self, path: Path | None) -> "Table":
        """The rows that name the line in that file, or none."""
        if (lines := self.texts("line")) is None or not path:
            return self
        own = {"", path.stem.casefold(), path.name.casefold()}
        return self.select([name.casefold() in own for name in lines])

    def texts(self, name: str) -> list[str] | None:
        if name not in self.columns:
            return None
        position = self.columns[name][0]
        return [row[position] if position < len(row) else "" for row in self.rows]

    def numbers(self, name: str) -> Array | None:
        """NaN for empty cells."""
        cells = self.texts(name)
        return None if cells is None else self._parse(name, cells)

    def _parse(self, name: str, cells: list[str]) -> Array:
        values, mixed = [], all(any(mark in cell for cell in cells) for mark in ".,")
        for line, cell in zip(self.line_numbers, cells, strict=True):
            text = re.sub(r"(?<=\d)[ '\u2019\u202f](?=\d{3})", "", cell.lstrip("'"))
            if re.fullmatch(r"-?\d{1,3}(,\d{3})+\.\d+|-?\d{1,3}(,\d{3}){2,}", text):
                text = text.replace(",", "")
            elif re.fullmatch(r"-?\d{1,3}(\.\d{3})+,\d+", text):
                text = text.replace(".", "")
            elif mixed and re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text):
                raise GprnetError(
                    f"line {line}: {name} '{cell}' may hold a decimal or a thousands mark; "
                    "remove it"
                )
            value = number(text)
            if value is None and cell.lower() not in _MISSING:
                raise GprnetError(f"line {line}: {name} '{cell[:40]}' is not a number")
            values.append(np.nan if value is None else value)
        return np.array(values)

    def times_ns(self, name: str) -> Array | None:
        """In the heading's unit, or else in nanoseconds."""
        if (values := self.numbers(name)) is None:
            return None
        unit = self.columns[name][1] or "ns"
        if unit not in _TIME_UNITS_NS:
            raise GprnetError(f"{name} is in '{unit}'; use ps, ns or us")
        return values * _TIME_UNITS_NS[unit]

    def lengths_m(self, name: str) -> Array | None:
        """The unit is the first of the cell's, heading's, unit column's, caller's, and metres."""
        if (cells := self.texts(name)) is None:
            return None
        parts = [re.fullmatch(r"(.*?\d)\s*([A-Za-z]+)", cell) for cell in cells]
        units = [
            (part[2] if part else "") or self.columns[name][1] or beside or self.unit or ""
            for part, beside in zip(parts, self.texts("unit") or [""] * len(cells), strict=True)
        ]
        if not all(units) and name == "depth":
            self.warnings.append(
                "depth has no unit and is read as metres; else give --borehole-unit ft"
            )
        scales = [length_unit_m(unit or "m") for unit in units]
        if None in scales:
            raise GprnetError(
                f"{name} is in '{units[scales.index(None)]}'; use m, cm, mm, ft or in"
            )
        values = self._parse(
            name, [part[1] if part else cell for part, cell in zip(parts, cells, strict=True)]
        )
        return values * np.array(scales, float)


def read_table(
    path: Path,
    expected: Sequence[str],
    unit: str | None = None,
    unnamed: dict[int, Sequence[str]] | None = None,
) -> Table:
    """The header is the first row that names an `expected` column and another.

    Without one, `unnamed` gives the columns of a table of so many numbers a row.
    """
    rows = split_rows(read_text(path, names_matter=True))
    for start, (_, cells) in enumerate(rows):
        named = [
            (name, (position, own))
            for position, (name, own) in enumerate(map(_heading, cells))
            if name
        ]
        columns = dict(named[::-1])
        if len(columns) > 1 and any(name in columns for name in expected):
            if twice := [name for name in expected if sum(name == other for other, _ in named) > 1]:
                raise GprnetError(f"has two {twice[0]} columns; remove one")
            body, width = [row for row in rows[start + 1 :] if row[1] != cells], len(cells)
            break
    else:
        numeric = [all(number(cell) is not None for cell in cells if cell) for _, cells in rows]
        body = rows[numeric.index(True) :] if any(numeric) else []
        width = len([cell for cell in body[0][1] if cell]) if body else 0
        titles = rows[: len(rows) - len(body)]
        if (
            not unnamed
            or width not in unnamed
            or (titles and sum(map(bool, titles[-1][1])) == width)
        ):
            raise GprnetError(
                f"has no header row that names {' or '.join(expected)} and a place; add one"
            )
        columns = {name: (position, "") for position, name in enumerate(unnamed[width])}
    body = [(line, cells) for line, cells in body if not cells[0].startswith("#") or any(cells[1:])]
    if body and not re.search(r"\d", "".join(body[0][1])):
        # A row of units under the header.
        units = [cell.strip("()[]") for cell in body.pop(0)[1]] + [""] * width
        columns = {name: (at, own or units[at]) for name, (at, own) in columns.items()}
    for line, cells in body:
        if any(cells[width:]):
            raise GprnetError(
                f"line {line} has more cells than columns; with decimal commas, separate by "
                "semicolons"
            )
    if not body:
        raise GprnetError("has no rows under its header")
    return Table(columns, [cells for _, cells in body], [line for line, _ in body], unit)


def _text_cell(text: str | None) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    if text and text[0] in "=+-@\t\r":
        text = "'" + text
    if text and re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text or ""


def _cells(values: Array) -> list[str]:
    # Columns repeat their values, so each is formatted once.
    if values.dtype == object:
        listed = values.tolist()
        return list(map({text: _text_cell(text) for text in set(listed)}.__getitem__, listed))
    unique, where = np.unique(values, return_inverse=True)
    return np.array([f"{v:.12g}" if v == v else "" for v in unique.tolist()], object)[
        where
    ].tolist()


def write_csv(path: Path, chunks: Iterable[dict[str, Array]]) -> None:
    """Write columns of numbers or text, a chunk of rows at a time. NaN and None are left empty."""
    with (
        atomic(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        for count, columns in enumerate(chunks):
            if not count:
                file.write(",".join(columns) + "\n")
            rows = zip(*map(_cells, columns.values()), strict=True)
            file.writelines(f"{row}\n" for row in map(",".join, rows))
