"""Importing tables of picks and boreholes into a survey. A faulty table imports nothing."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.depths.soundings import read_soundings
from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.tables.boreholes.holes import HoleLog, read_holes
from gprnet.io.tables.boreholes.strata import PatternNames
from gprnet.io.tables.picks import read_picks
from gprnet.settings import Settings
from gprnet.store.edits import with_hole, with_picks
from gprnet.store.holes import HOLE_REACH_WAVELENGTHS, nearest_trace_to_hole
from gprnet.store.horizons import InterfaceNumbers, horizon_id
from gprnet.store.recordings import relative_path
from gprnet.store.survey import Borehole, InterfaceRef, Pick, Survey, SurveyLine, TableImport
from gprnet.support.files import as_paths, sha256
from gprnet.support.packing import digest
from gprnet.support.text import fold_name
from gprnet.support.units import Array

# What these columns of a borehole table mean depends on the site's materials.
_SITE_ROLES = "lithology", "thickness"


def import_tables(
    survey: Survey, line_ids: Sequence[int], settings: Settings, folder: Path
) -> tuple[Survey, list[str]]:
    """Import the borehole and pick tables of `settings`, and return the survey and warnings.

    The warnings include those about the velocity files, which the lines' group has read.
    """
    warnings = [text for path in as_paths(settings.velocity) for text in read_soundings(path)[1]]
    for path in as_paths(settings.boreholes):
        survey, hole_warnings = import_holes(
            survey, line_ids, path, settings, relative_path(path.absolute(), folder)
        )
        warnings += hole_warnings
    for path, line_id in product(as_paths(settings.picks), line_ids):
        source = relative_path(path.absolute(), folder)
        survey = import_picks(survey, survey.lines[line_id], path, settings, source)
    return survey, warnings


def read_table_picks(
    survey: Survey, line: SurveyLine, path: Path, settings: Settings, source: str = ""
) -> tuple[list[Pick], list[str], dict[str, Any] | None]:
    """Return a line's picks from a table, the table's warnings, and the columns that were used."""
    numbers = InterfaceNumbers(survey, line)
    names = [*dict.fromkeys(name for p in _pattern_names([numbers]) for name in p.horizons)]
    rows, warnings, usage = read_picks(
        path, line.radargram, numbers.count, names, settings.encoding, settings.columns
    )
    picks = [
        Pick(trace, _interface_ref(numbers, number, name), time_ns, source)
        for trace, number, name, time_ns in rows
    ]
    return picks, warnings, usage


def import_picks(
    survey: Survey, line: SurveyLine, path: Path, settings: Settings, source: str
) -> Survey:
    """Return the survey with a line's picks from the table at `path` imported or updated.

    They replace the picks that were imported under the same name, `source`, unless the table is
    unchanged. Picks that the user clicked take precedence over the table's.
    """
    key, table_digest = f"picks {source}", _table_digest(path, settings)
    if key in line.imports and line.imports[key].digest == table_digest:
        return survey
    picks, warnings, usage = read_table_picks(survey, line, path, settings, source)
    if not picks and not line.group.together:
        warnings.append(f"{path}: no pick lies on this line")
    other_tables = [pick for pick in line.corrections.picks if pick.source not in ("", source)]
    clicks = [pick for pick in line.corrections.picks if not pick.source]
    record = TableImport(digest=table_digest, warnings=tuple(warnings), usage=usage)
    line = line.model_copy(update={"imports": line.imports | {key: record}})
    return with_picks(survey, line, [*other_tables, *picks, *clicks])


def picks_table(survey: Survey, line: SurveyLine, picks: Iterable[Pick]) -> dict[str, Array]:
    """Return the columns of STEM.picks.csv. Picks of a horizon that the site lacks are left out."""
    numbers = InterfaceNumbers(survey, line)
    rows = [(pick.trace, *numbers.resolve(pick.interface), pick.time_ns) for pick in picks]
    rows = sorted((row for row in rows if any(row[1:3])), key=lambda row: (row[0], row[1] or 0))
    trace, number, name, time_ns = zip(*rows, strict=True) if rows else [()] * 4
    columns = {"trace": trace, "interface": number, "record_time_ns": time_ns}
    table = {heading: np.array(values, float) for heading, values in columns.items()}
    return table | ({"horizon": np.array(name, object)} if any(name) else {})


def import_exported_picks(survey: Survey, line: SurveyLine, path: Path) -> Survey:
    """Return the survey with a line's picks read from its edited or deleted STEM.picks.csv."""
    numbers = InterfaceNumbers(survey, line)
    picks = read_table_picks(survey, line, path, Settings())[0] if path.is_file() else []

    def key(pick: Pick) -> tuple:
        """Return what the exported table shows of a pick: its trace, interface and time."""
        return pick.trace, numbers.resolve(pick.interface), pick.time_ns

    stored = {key(pick): pick for pick in line.corrections.picks}
    unused = [pick for pick in line.corrections.picks if not any(key(pick)[1])]
    return with_picks(survey, line, [*unused, *(stored.get(key(pick), pick) for pick in picks)])


def import_holes(
    survey: Survey,
    line_ids: Sequence[int],
    path: Path,
    settings: Settings,
    source: str,
    force: bool = False,
) -> tuple[Survey, list[str]]:
    """Import the borehole table at `path` for some lines. Return the survey and warnings.

    The holes replace those that were imported under the same name, `source`. Rows that were
    imported before are skipped unless `force` is set, so that repeating a command keeps later
    corrections.
    """
    lines, key = [survey.lines[line_id] for line_id in line_ids], f"holes {source}"
    if not all(line.group.site or line.group.permittivity for line in lines):
        raise GprnetError("there are no velocities to tie; give --site or --permittivity")
    table_digest = _table_digest(path, settings)
    numbers = [InterfaceNumbers(survey, line) for line in lines]
    patterns = _pattern_names(numbers)

    def import_digest(line: SurveyLine, usage: dict[str, Any] | None) -> str:
        """Return a hash of what a line's holes depend on, which for a log includes the site."""
        is_log = usage and any(role.startswith(_SITE_ROLES) for role in usage["columns"])
        places = line.radargram.distance_m, *filter(None, [line.radargram.lane])
        return digest(table_digest, *places, *(patterns if is_log else ()))

    if not force and all(
        (old := line.imports.get(key)) and old.digest == import_digest(line, old.usage)
        for line in lines
    ):
        return survey, []
    options = settings.borehole_unit, settings.crs, settings.encoding, settings.columns
    logs, warnings, usages = read_holes(
        path, [line.radargram for line in lines], patterns, *options
    )
    # A table loaded in review shows its warnings at once, so they need not be stored.
    stored = () if force else tuple(warnings)
    rows = [_row_digest(log, line_ids) for log in logs]
    seen_rows = set[str]() if force else survey.hole_rows.keys() & rows
    survey, added = _drop_holes(survey, source, line_ids, seen_rows), set[str]()
    for log, row in zip(logs, rows, strict=True):
        hole = Borehole(
            depths_m=(),
            place=log.place,
            geographic=log.geographic,
            line=None if log.line is None else line_ids[log.line],
            trace=log.trace,
            away_m=log.away_m,
            source=source,
            row=row,
            chainage_m=log.chainage_m,
        )
        away_m = np.array([nearest_trace_to_hole(hole, line)[1] for line in lines])
        nearest = int(away_m.argmin())
        if away_m[nearest] > HOLE_REACH_WAVELENGTHS * lines[nearest].wavelength_m:
            where = f"{away_m[0]:.0f} m off the line" if len(lines) == 1 else "far from every line"
            if (
                log.trace is not None
                and not log.place
                and not lines[nearest].radargram.chainage_style
            ):
                where += "; if it is placed by chainage, give --start-chainage or --chainage"
            warnings.append(f"{path}, line {log.row}: left out, as it is {where}")
            # A hole with coordinates is kept, since a line that is added later may pass it.
            if hole.trace is not None:
                continue
        depths_m = tuple(
            (_interface_ref(numbers[nearest], *key), m) for key, m in log.depths_m.items()
        )
        hole = hole.model_copy(update={"depths_m": depths_m})
        survey = survey.model_copy(
            update={"hole_rows": survey.hole_rows | {row: (source, hole.line)}}
        )
        if row in seen_rows:
            added |= {name for name, other in survey.holes.items() if other.row == row}
            if not any(_is_same_hole(other, hole) for other in survey.holes.values()):
                warnings.append(
                    f"{path}, line {log.row}: not used, as that hole has been corrected or "
                    "removed since"
                )
            continue
        name = _choose_hole_name(survey, log.name, hole, added)
        warnings += [f"{path}: {text}" for text in _conflict_warnings(survey, log.name, name, hole)]
        survey = with_hole(survey, name, hole)
        added.add(name)
    if not logs:
        warnings.append(f"{path}: no hole lies on {'this' if len(lines) == 1 else 'any'} line")
    for line, usage in zip(lines, [None] * len(lines) if force else usages, strict=True):
        record = TableImport(digest=import_digest(line, usage), warnings=stored, usage=usage)
        survey = survey.with_line(line, imports=line.imports | {key: record})
    return survey, warnings


def _row_digest(log: HoleLog, line_ids: Sequence[int]) -> str:
    """Return a hash of a hole's log that does not depend on its row number in the table."""
    line_id = None if log.line is None else line_ids[log.line]
    # The chainage is left out, so that rows keep the hashes that earlier surveys stored.
    return digest(log._replace(row=0, line=line_id, depths_m={})[:-1], [*log.depths_m.items()])


def _drop_holes(survey: Survey, source: str, line_ids: Sequence[int], keep: set[str]) -> Survey:
    """Return the survey without the holes that the table `source` gave these lines.

    Holes whose row digest is in `keep` stay, and are marked as coming from `source`.
    """
    scope = None, *line_ids
    holes = {
        name: hole.model_copy(update={"source": source}) if hole.row in keep else hole
        for name, hole in survey.holes.items()
        if hole.row in keep or hole.source != source or hole.line not in scope
    }
    rows = {
        row: (table, line_id)
        for row, (table, line_id) in survey.hole_rows.items()
        if table != source or line_id not in scope
    }
    return survey.model_copy(update={"holes": holes, "hole_rows": rows})


def _is_same_hole(first: Borehole, second: Borehole) -> bool:
    """Return whether two holes are equal apart from the table and row that they came from."""
    return first.model_copy(update={"source": second.source, "row": second.row}) == second


def _conflict_warnings(
    survey: Survey, name_in_table: str, name: str, hole: Borehole
) -> Iterator[str]:
    """Yield a warning for each earlier hole with the name or position of an imported one.

    `name` is the name that the imported `hole` will be stored under.
    """
    if name_in_table and fold_name(name) != fold_name(name_in_table):
        yield f"another hole is called {name_in_table}, so this one is {name}"
    elif not _is_same_hole(survey.holes.get(name, hole), hole):
        yield f"the table's {name} replaces the earlier hole of that name"
    for old_name, old in survey.holes.items():
        is_there = (old.place, old.line, old.trace) == (hole.place, hole.line, hole.trace)
        if is_there and old_name != name and old.source != hole.source:
            yield f"the table's {name} lies where the earlier hole {old_name} does; both are used"


def _choose_hole_name(survey: Survey, name_in_table: str, hole: Borehole, added: set[str]) -> str:
    """Return the name to store an imported hole under. `name_in_table` may be empty.

    The hole replaces an earlier one of that name, unless that one was `added` by this same import,
    or both are placed by trace on different lines.
    """
    for name, old in survey.holes.items():
        if not name_in_table and _is_same_hole(old, hole):
            return name
    if name_in_table not in survey.holes:
        earlier = (name for name in survey.holes if name not in added)
        spellings = (name for name in earlier if fold_name(name) == fold_name(name_in_table))
        name_in_table = next(spellings, name_in_table)
    old = survey.holes.get(name_in_table, hole)
    on_other_line = not (old.place or hole.place) and old.line != hole.line
    if name_in_table and name_in_table not in added and not on_other_line:
        return name_in_table
    return unused_hole_name(survey, name_in_table)


def unused_hole_name(survey: Survey, base_name: str) -> str:
    """Return a free hole name: "NAME (2)", "NAME (3)", ..., or without a base "hole 1", ..."""
    names = (f"{base_name} ({n + 1})" if base_name else f"hole {n}" for n in count(1))
    return next(name for name in names if name not in survey.holes)


def _table_digest(path: Path, settings: Settings) -> str:
    """Return a hash of a table's file and of the options that it is read with."""
    with prefix_errors(path):
        if not path.is_file():
            raise GprnetError("no such file")
        options = settings.borehole_unit, settings.crs, settings.encoding, settings.columns
        return digest(sha256(path), options)


def _pattern_names(numberings: Sequence[InterfaceNumbers]) -> list[PatternNames]:
    """Return the materials and horizons of the patterns that can occur on some lines."""
    patterns = (
        PatternNames(
            tuple(layer.material.casefold() for layer in pattern.layers),
            tuple(numbers.survey.horizons.get(horizon or 0, "") for horizon in stack),
        )
        for numbers in numberings
        for pattern, stack, is_in_season in zip(
            numbers.site.patterns, numbers.stacks, numbers.in_season, strict=True
        )
        if is_in_season
    )
    return [*dict.fromkeys(patterns)]


def _interface_ref(numbers: InterfaceNumbers, number: int | None, name: str) -> InterfaceRef:
    """Return the stored form of a table row's interface, given by horizon name or by number."""
    if name:
        return InterfaceRef(horizon_id(numbers.survey, name), number, named=True)
    assert number
    return numbers.reference(number)
