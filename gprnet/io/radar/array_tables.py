"""Samples saved as a text table, apart from the headers, indexes and axes around them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gprnet.errors import MAX_QUOTED_CHARACTERS, GprnetError
from gprnet.io.tables.headings import TIME_UNITS_NS, Heading, parse_heading
from gprnet.io.tables.reading import split_rows
from gprnet.support.text import number, read_text
from gprnet.support.units import Array, length_unit_m

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null")
# No run of samples is this long and this even; rounding may move a value by this share of a step.
_MIN_AXIS_LENGTH, _STEP_RTOL = 8, 0.15


class ArrayTable(NamedTuple):
    """`values` are as they stand in the file. `time_ns` and `distance_m` run down its rows."""

    values: Array
    time_ns: Array | None
    distance_m: Array | None
    warnings: tuple[str, ...]


def _is_axis(values: Array) -> bool:
    """Whether the values count up evenly, as an index, a time axis or distances do."""
    steps = np.diff(values)
    if len(values) < _MIN_AXIS_LENGTH:
        return len(values) > 2 and values[0] in (0, 1) and bool((steps == 1).all())
    return bool(
        steps.mean() > 0 and (np.abs(steps - steps.mean()) < _STEP_RTOL * steps.mean()).all()
    )


def _is_header(values: list[float | None]) -> bool:
    """Mostly words; or after any words, pandas' own numbers or a time or distance axis."""
    numbers = np.array([value for value in values if value is not None and value == value])
    return len(numbers) <= values.count(None) or _is_axis(numbers) or _is_axis(numbers[1:])


def _read_header_and_values(path: Path) -> tuple[list[str], Array, bool]:
    """The last header, the numbers under it, and whether their first column holds words."""
    header, rows = list[str](), list[tuple[int, list[str], list[float | None]]]()
    for line, cells in split_rows(read_text(path)):
        values = [np.nan if cell.lower() in _MISSING else number(cell) for cell in cells]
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
            bad_cell = cells[values.index(None, has_labels)][:MAX_QUOTED_CHARACTERS]
            raise GprnetError(f"line {line}: '{bad_cell}' is not a number")
        if len(cells) < width:
            raise GprnetError(f"line {line} has {len(cells)} values, but others have {width}")
    table = np.array([values[:width] for *_, values in rows], float).reshape(len(rows), width)
    # R leaves the corner above its row names out.
    return [""] * (len(header) == width - 1) + header, table, has_labels


def read_array_table(path: Path) -> ArrayTable:
    header, table, has_labels = _read_header_and_values(path)
    headings = [_axis_heading(cell) for cell in header] + [None] * table.shape[1]
    # Where many columns bear one name, as in "Trace A", they are the samples.
    roles = [heading and heading.role for heading in headings]
    axes, warnings, samples = dict[str, Array](), [], list[int]()
    for index, (column, heading) in enumerate(zip(table.T, headings, strict=False)):
        if heading and roles.count(heading.role) == 1:
            axes |= _convert_axis(heading, column)
        elif not samples and index < min(2, table.shape[1] - 1) and _is_axis(column):
            warnings.append(f"column {index + 1} counts up evenly, so it is taken for an index")
        elif index or not (has_labels or header[:1] == [""]):
            samples.append(index)
    return ArrayTable(table[:, samples], axes.get("time"), axes.get("distance"), tuple(warnings))


def _axis_heading(cell: str) -> Heading | None:
    """A heading with a number in it, such as "Trace 1", names samples and no axis."""
    heading = None if any(map(str.isdigit, cell)) else parse_heading(cell)
    return heading if heading and heading.confidence else None


def _convert_axis(heading: Heading, values: Array) -> dict[str, Array]:
    if heading.role in ("time", "record_time") and heading.unit in TIME_UNITS_NS:
        return {"time": values * TIME_UNITS_NS[heading.unit]} if _is_axis(values) else {}
    if heading.role == "distance" and (unit_m := length_unit_m(heading.unit)):
        return {"distance": values * unit_m}
    return {}
