"""Reading samples from a text table, and separating them from its headers, indexes and axes."""

from itertools import compress, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gprnet.errors import MAX_QUOTE_LENGTH, GprnetError
from gprnet.io.tables.headings import TIME_UNITS_NS, Heading, parse_heading
from gprnet.io.tables.reading import split_rows
from gprnet.support.text import parse_number, read_text
from gprnet.support.units import Array, length_unit_m

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null")
# Real samples never rise evenly for this long. Rounding may change a step by this fraction.
_MIN_AXIS_LENGTH, _RTOL = 8, 0.15
_TIME_ROLES = "time", "record_time"
# Each row's line number and cells.
Rows = list[tuple[int, list[str]]]


class ArrayTable(NamedTuple):
    """A text table's samples as laid out in the file, and the axes that it states.

    `time_ns` and `distance_m` have a value for each row, and `column_distance_m` for each column.
    `traces_are_columns` is whether the table says so.
    """

    values: Array
    time_ns: Array | None
    distance_m: Array | None
    column_distance_m: Array | None
    traces_are_columns: bool
    warnings: tuple[str, ...]


def _is_axis(values: Array) -> bool:
    """Return whether the values rise in even steps, as an index, times or distances do."""
    steps = np.diff(values)
    if len(values) < _MIN_AXIS_LENGTH:
        return len(values) > 2 and values[0] in (0, 1) and bool((steps == 1).all())
    return bool(steps.mean() > 0 and (np.abs(steps - steps.mean()) < _RTOL * steps.mean()).all())


def _is_header(values: list[float | None]) -> bool:
    """Return whether a row is a header: mostly words, or numbers that rise in even steps.

    `values` holds the parsed cells, with None for a word.
    """
    numbers = np.array([value for value in values if value is not None and value == value])
    return len(numbers) <= values.count(None) or _is_axis(numbers) or _is_axis(numbers[1:])


def _split_trace_rows(rows: Rows) -> tuple[Rows, Rows]:
    """Return the rows that give a value for each trace, as EKKO_Project writes them, and the rest.

    Such rows lie above the samples, and begin with a label such as "Position (m)". At least two
    axes are labelled, since a single label heads the first column.
    """
    top = [*takewhile(lambda row: parse_number(row[1][0]) is None, rows)]
    roles = [heading and heading.role for heading in (_axis_heading(row[1][0]) for row in top)]
    trace_rows = [
        row
        for row, role in zip(top, roles, strict=True)
        if role not in _TIME_ROLES and any(parse_number(c) is not None for c in row[1][1:])
    ]
    axes = {*roles} & {"trace", "distance", *_TIME_ROLES}
    if not trace_rows or len(axes) < 2 or len(top) == len(rows):
        return [], rows
    return trace_rows, [*compress(top, (role in _TIME_ROLES for role in roles)), *rows[len(top) :]]


def _column_distances_m(trace_rows: Rows, traces: int) -> Array | None:
    """Return each trace's distance, if one of the rows is labelled as holding them."""
    for line, (label, *cells) in trace_rows:
        heading, numbers = _axis_heading(label), [parse_number(cell) for cell in cells if cell]
        if heading and heading.role == "distance":
            if len(numbers) != traces or None in numbers:
                raise GprnetError(f"line {line} needs a distance for each of the {traces} traces")
            return _convert_axis(heading, np.array(numbers, float)).get("distance")
    return None


def _parse_header_and_values(lines: Rows) -> tuple[list[str], Array, bool]:
    """Return the header, the numbers below it, and whether the first column holds text labels."""
    header, rows = list[str](), list[tuple[int, list[str], list[float | None]]]()
    for line, cells in lines:
        values = [np.nan if cell.lower() in _MISSING else parse_number(cell) for cell in cells]
        if not rows and _is_header(values):
            # A row of units goes with the names above it.
            above = header if len(header) == len(cells) else [""] * len(cells)
            header = [f"{name} {cell}".strip() for name, cell in zip(above, cells, strict=True)]
        else:
            rows.append((line, cells, values))
    has_labels = all(values[0] is None for *_, values in rows)
    width = max((max(i for i, c in enumerate(cells, 1) if c) for _, cells, _ in rows), default=0)
    for line, cells, values in rows:
        if None in values[has_labels:]:
            bad_cell = cells[values.index(None, has_labels)][:MAX_QUOTE_LENGTH]
            raise GprnetError(f"line {line}: '{bad_cell}' is not a number")
        if len(cells) < width:
            raise GprnetError(f"line {line} has {len(cells)} values, but others have {width}")
    table = np.array([values[:width] for *_, values in rows], float).reshape(len(rows), width)
    # R writes no heading for its column of row names.
    return [""] * (len(header) == width - 1) + header, table, has_labels


def read_array_table(path: Path) -> ArrayTable:
    """Read a text table of samples, separating out its index, time and distance columns."""
    trace_rows, rows = _split_trace_rows(split_rows(read_text(path)))
    header, table, has_labels = _parse_header_and_values(rows)
    headings = [_axis_heading(cell) for cell in header] + [None] * table.shape[1]
    # Columns that share a role, as "Trace A" and "Trace B" do, hold samples.
    roles = [heading and heading.role for heading in headings]
    axes, warnings, samples = dict[str, Array](), [], list[int]()
    for index, (column, heading) in enumerate(zip(table.T, headings, strict=False)):
        if heading and roles.count(heading.role) == 1:
            axes |= _convert_axis(heading, column)
        elif not samples and index < min(2, table.shape[1] - 1) and _is_axis(column):
            warnings.append(f"column {index + 1} counts up evenly, so it is taken for an index")
        elif index or not (has_labels or header[:1] == [""]):
            samples.append(index)
    return ArrayTable(
        table[:, samples],
        axes.get("time"),
        axes.get("distance"),
        _column_distances_m(trace_rows, len(samples)),
        bool(trace_rows) or "time" in axes,
        tuple(warnings),
    )


def _axis_heading(cell: str) -> Heading | None:
    """Return the role and unit in a column's heading, or None if it names no axis clearly.

    A heading with a digit, such as "Trace 1", names no axis.
    """
    heading = None if any(map(str.isdigit, cell)) else parse_heading(cell)
    return heading if heading and heading.confidence else None


def _convert_axis(heading: Heading, values: Array) -> dict[str, Array]:
    """Return a column as {"time": ns} or {"distance": m}, or {} if it is neither."""
    if heading.role in _TIME_ROLES and heading.unit in TIME_UNITS_NS:
        return {"time": values * TIME_UNITS_NS[heading.unit]} if _is_axis(values) else {}
    if heading.role == "distance" and (unit_m := length_unit_m(heading.unit)):
        return {"distance": values * unit_m}
    return {}
