"""Checks on a table that is shared by several lines."""

from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.tables.line_names import match_line_names, without_channel
from gprnet.io.tables.reading import read_table, split_rows
from gprnet.io.tables.roles import Columns, parse_columns, same_heading
from gprnet.io.tables.table import Table
from gprnet.support.files import as_paths, fold_file_name
from gprnet.support.text import read_text

LAYERS_SUFFIX = ".layers.csv"
_NON_TABLES = ".gpx", ".mat"
_LOCATION_ROLES = "line", "trace", "distance", "latitude", "x", "lane"


def check_columns(paths: Sequence[Path], columns: Columns, encoding: str | None) -> None:
    """Raise an error if a heading given in `--columns` appears in none of the tables."""
    for role, heading in parse_columns(columns).items():
        texts = (
            read_text(path, encoding=encoding)
            for path in paths
            if path.suffix.lower() not in _NON_TABLES
        )
        cells = (cell for text in texts for _, row in split_rows(text) for cell in row)
        if heading and not any(same_heading(cell, heading) for cell in cells):
            names = ", ".join(path.name for path in paths) or "any table"
            raise GprnetError(f"--columns {role}: there is no column '{heading}' in {names}")


def check_shared_table(
    path: Path, kind: str, lines: Sequence[Path | None], options: Mapping, strict: bool = False
) -> list[str]:
    """Check the `line` column of a table that several radar `lines` share; return warnings.

    It warns of rows that name no line, since every line gets them. If `strict`, those are an error,
    and names that match no line get a warning. `kind` is "track", "chainage", "boreholes" or
    "picks". `options` holds the `encoding`, the `columns` and any `track`.
    """
    if kind == "picks" and path.suffix.lower() == ".mat":
        return _check_impdar_name(path, [*filter(None, lines)], strict)
    stems = {fold_file_name(line.stem) for line in lines if line}
    is_own_track = kind == "track" and len(stems) == len(lines) and stems <= _track_stems(options)
    if (
        is_own_track
        or path.suffix.lower() in _NON_TABLES
        or path.name.endswith(LAYERS_SUFFIX)
        or not path.is_file()
    ):
        return []
    try:
        table = read_table(
            path,
            _LOCATION_ROLES,
            encoding=options.get("encoding"),
            columns=options.get("columns"),
            may_be_empty=True,
        )
    except GprnetError:
        # The table has no header, or has a fault that is reported when each line reads it.
        table = None
    names = (table and table.texts("line")) or [""] * (len(table.rows) if table else 1)
    if kind == "boreholes" and table and any(names):
        # A log's later rows may leave out both the line and the place.
        places = [cells for role in ("trace", "distance") if (cells := table.peek(role))]
        names = [name for name, *place in zip(names, *places, strict=True) if name or any(place)]
    by_place = kind == "boreholes" and table and {"latitude", "x", "lane"} & table.columns.keys()
    by_place = by_place or (kind == "boreholes" and options.get("chainage"))
    with prefix_errors(path):
        if len(lines) > 1 and not (all(names) and all(lines)) and not by_place:
            if strict:
                raise GprnetError("needs a line column that names the file of every pick")
            if parse_columns(options.get("columns")).get("line") != "":
                return [
                    f"has rows that name no line, and each line of the {len(lines)} gets them; "
                    "add a column `line`, or name yours with --columns line=HEADING"
                ]
        return _check_line_names(table, [line for line in lines if line], strict) if table else []


def _track_stems(options: Mapping) -> set[str]:
    """Return the stems of the track files, each of which serves only a line of the same name."""
    return {fold_file_name(path.stem) for path in as_paths(options.get("track"))}


def _check_impdar_name(path: Path, lines: list[Path], strict: bool) -> list[str]:
    """Warn if an ImpDAR file of picks is named after several lines or, if `strict`, after none."""
    from gprnet.io.impdar_file import is_named_after

    named = [line for line in lines if is_named_after(path, line)]
    if len(named) > 1:
        return [f"is named after both {named[0]} and {named[1]}, and each gets its picks"]
    if strict and lines and not named:
        return ["is named after none of these lines, so its picks are not used"]
    return []


def _check_line_names(table: Table, lines: list[Path], strict: bool) -> list[str]:
    """Raise an error if a name in the `line` column matches two radar files; return warnings.

    There are warnings for a name that files in several folders share and, if `strict`, for names
    that match no file.
    """
    names = [*dict.fromkeys(filter(None, table.texts("line") or []))]
    files_by_name, warnings = dict[str, list[Path]](), list[str]()
    for line in lines:
        for name in compress(names, match_line_names(names, line)):
            files_by_name.setdefault(name, []).append(line)
    for name, files in files_by_name.items():
        first, *others = {without_channel(file): file for file in files}.values()
        if others:
            raise GprnetError(
                f"line '{name}' may mean {first.name} or {others[0].name}; write the files' names"
            )
        if len({file.parent for file in files}) > 1 and not warnings:
            warnings.append(
                f"line '{name}' names files in several folders, and all get its rows; to tell them "
                f"apart, write {first.parent.name}/{first.stem}"
            )
    if strict and lines and (unused := [name for name in names if name not in files_by_name]):
        more = f" and {len(unused) - 1} more" if len(unused) > 1 else ""
        warnings.append(
            f"names '{unused[0]}'{more}, not among these lines; those picks are not used"
        )
    return warnings
