"""Reading delimited text tables: detecting the delimiter, the header and the rows."""

import csv
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from gprnet.errors import MAX_QUOTE_LENGTH, GprnetError
from gprnet.io.tables.ags import ags_table, is_ags
from gprnet.io.tables.roles import Column, Columns, candidates, choose_columns, parse_columns
from gprnet.io.tables.summary_rows import without_summaries
from gprnet.io.tables.table import Table
from gprnet.support.text import is_encoding_guessed, parse_number, read_text

_MAX_TITLE_ROWS = 1000
# This many lines, characters per line, and rows are enough to detect a table's dialect.
_SAMPLED_LINES, _SAMPLED_CHARACTERS, _SAMPLED_ROWS = 40, 200, 200


def split_rows(text: str) -> list[tuple[int, list[str]]]:
    """Return the line number and cells of each non-empty row, detecting the delimiter."""
    lines = text.split("\n")
    body = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    body = body[-_SAMPLED_LINES:]
    texts = [re.sub(r'"[^"]*"', "", line) for line in body]
    delimiter = next((d for d in "\t;|," if 2 * sum(d in line for line in texts) > len(texts)), " ")
    if delimiter == "," and all(
        re.fullmatch(r"(\s*-?\d+(,\d+)?\s+)+-?\d+(,\d+)?\s*", line[:_SAMPLED_CHARACTERS])
        for line in texts[-3:]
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


# One table is often read for many lines in turn.
_cached_split_rows = lru_cache(maxsize=2)(split_rows)


def read_table(
    path: Path,
    expected: Sequence[str],
    unit: str | None = None,
    default_roles: dict[int, Sequence[str]] | None = None,
    encoding: str | None = None,
    may_be_empty: bool = False,
    optional: Sequence[str] = (),
    columns: Columns = None,
) -> Table:
    """Read a text table or an AGS4 file, and find the column for each role, such as "depth".

    The header is the first row to name an `expected` role and one more column. Only `expected` and
    `optional` roles are assigned, and `columns` holds the user's overrides. For a table without a
    header, `default_roles` gives the roles by the number of columns. `unit` applies to lengths that
    state none. A table without rows is an error unless it `may_be_empty`.
    """
    rows = _cached_split_rows(read_text(path, reject_garbled=True, encoding=encoding))
    overrides, roles = parse_columns(columns), {*expected, *optional}
    if is_ags(rows):
        if not {"depth", "line"} & {*expected}:
            raise GprnetError("is an AGS file of boreholes; give it as --boreholes")
        return ags_table(rows, roles, overrides, unit)
    for start, (_, cells) in enumerate(rows[:_MAX_TITLE_ROWS]):
        matches = candidates(cells, roles, overrides)
        if sum(map(len, matches.values())) < 2 or not matches.keys() & expected:
            continue
        below = [
            row for _, row in rows[start + 1 :][:_SAMPLED_ROWS] if re.search(r"\d", "".join(row))
        ]
        layout, warnings = choose_columns(cells, below, roles, overrides)
        if layout.keys() & expected:
            body, width = [row for row in rows[start + 1 :] if row[1] != cells], len(cells)
            break
    else:
        numeric = [
            all(parse_number(cell) is not None for cell in cells if cell) for _, cells in rows
        ]
        body = rows[numeric.index(True) :] if any(numeric) else []
        width = len([cell for cell in body[0][1] if cell]) if body else 0
        titles = rows[: len(rows) - len(body)]
        if (
            not default_roles
            or width not in default_roles
            or (titles and sum(map(bool, titles[-1][1])) == width)
        ):
            raise GprnetError(
                f"has no header row that names {expected[0]} and a position; add one, or say which "
                f"column is which, as in --columns {expected[0]}=HEADING"
            )
        layout, warnings = (
            {role: Column(at, "") for at, role in enumerate(default_roles[width])},
            [],
        )
    body = [(line, cells) for line, cells in body if not cells[0].startswith("#") or any(cells[1:])]
    if body and not re.search(r"\d", "".join(body[0][1])):
        # This row holds the units.
        units = [cell.strip("()[]").strip("-–") for cell in body.pop(0)[1]] + [""] * width
        layout = {
            role: column._replace(unit=column.unit or units[column.position])
            for role, column in layout.items()
        }
    body = without_summaries(body, layout["name"].position if "name" in layout else 0)
    for line, cells in body:
        if any(cells[width:]):
            raise GprnetError(
                f"line {line} has more cells than columns; with decimal commas, separate by "
                "semicolons"
            )
    if not (body or may_be_empty):
        raise GprnetError("has no rows under its header")
    table = Table(layout, [cells for _, cells in body], [line for line, _ in body], unit, warnings)
    names = [cell for role in ("name", "line", "horizon") for cell in table.texts(role) or []]
    if (
        not encoding
        and (foreign := [c for c in names if not c.isascii()])
        and is_encoding_guessed(path)
    ):
        table.warnings.append(
            f"is not UTF-8, and '{foreign[0][:MAX_QUOTE_LENGTH]}' is read as Windows-1252; "
            "else give --encoding"
        )
    return table
