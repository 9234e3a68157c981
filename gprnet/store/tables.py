"""Importing tables of picks and boreholes into a survey, whole or not at all."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError, naming
from gprnet.io.tables.holes import HoleLog, read_holes
from gprnet.io.tables.picks import read_picks
from gprnet.settings import Settings
from gprnet.store.edits import with_hole, with_picks
from gprnet.store.holes import HOLE_REACH_WAVELENGTHS, distance_to_line
from gprnet.store.horizons import InterfaceNumbers, horizon_id
from gprnet.store.recordings import relative_name
from gprnet.store.survey import Borehole, InterfaceRef, Pick, Survey, SurveyLine, TableImport
from gprnet.support.files import listed_paths, sha256
from gprnet.support.packing import digest
from gprnet.support.units import Array


def import_tables(
    survey: Survey, line_ids: Sequence[int], settings: Settings, folder: Path
) -> tuple[Survey, list[str]]:
    """Import the holes and picks that `settings` name, each under its path from `folder`."""
    warnings = list[str]()
    for path in listed_paths(settings.boreholes):
        survey, said = import_holes(
            survey, line_ids, path, settings, relative_name(path.absolute(), folder)
        )
        warnings += said
    for path, line_id in product(listed_paths(settings.picks), line_ids):
        source = relative_name(path.absolute(), folder)
        survey = import_picks(survey, survey.lines[line_id], path, settings, source)
    return survey, warnings


def table_picks(
    survey: Survey, line: SurveyLine, path: Path, settings: Settings, source: str = ""
) -> tuple[list[Pick], list[str], dict[str, Any] | None]:
    """Read a line's picks from a table. Also return its warnings and the columns that served."""
    numbers = InterfaceNumbers(survey, line)
    names = _horizon_names([numbers])
    rows, warnings, usage = read_picks(
        path, line.radargram, numbers.count, names, settings.encoding, settings.columns
    )
    picks = [
        Pick(trace, _reference(numbers, number, name), time_ns, source)
        for trace, number, name, time_ns in rows
    ]
    return picks, warnings, usage


def import_picks(
    survey: Survey, line: SurveyLine, path: Path, settings: Settings, source: str
) -> Survey:
    """Replace the picks that a table brought to a line. An unchanged table changes nothing.

    Where the user has clicked, the click stands.
    """
    key, fingerprint = f"picks {source}", _fingerprint(path, settings)
    if key in line.imports and line.imports[key].digest == fingerprint:
        return survey
    picks, warnings, usage = table_picks(survey, line, path, settings, source)
    if not picks and not line.group.together:
        warnings.append(f"{path}: no pick lies on this line")
    earlier = [pick for pick in line.corrections.picks if pick.source not in ("", source)]
    clicks = [pick for pick in line.corrections.picks if not pick.source]
    imported = TableImport(digest=fingerprint, warnings=tuple(warnings), usage=usage)
    line = line.model_copy(update={"imports": line.imports | {key: imported}})
    return with_picks(survey, line, [*earlier, *picks, *clicks])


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
    """Make a line's picks those of its STEM.picks.csv, which the user has changed or deleted."""
    numbers = InterfaceNumbers(survey, line)
    picks = table_picks(survey, line, path, Settings())[0] if path.is_file() else []

    def row(pick: Pick) -> tuple:
        return pick.trace, numbers.resolve(pick.interface), pick.time_ns

    known = {row(pick): pick for pick in line.corrections.picks}
    unlisted = [pick for pick in line.corrections.picks if not any(row(pick)[1])]
    return with_picks(survey, line, [*unlisted, *(known.get(row(pick), pick) for pick in picks)])


def import_holes(
    survey: Survey,
    line_ids: Sequence[int],
    path: Path,
    settings: Settings,
    source: str,
    again: bool = False,
) -> tuple[Survey, list[str]]:
    """Replace the holes that a table brought to some lines, and return warnings.

    Rows that were imported before change nothing unless they are wanted `again`, so that
    repeating a command keeps later corrections.
    """
    lines, key = [survey.lines[line_id] for line_id in line_ids], f"holes {source}"
    if not all(line.group.site or line.group.permittivity for line in lines):
        raise GprnetError("there are no velocities to tie; give --site or --permittivity")
    seen = _fingerprint(path, settings)
    fingerprints = [digest(seen, line.radargram.distance_m) for line in lines]
    if not again and fingerprints == [
        key in line.imports and line.imports[key].digest for line in lines
    ]:
        return survey, []
    numbers = [InterfaceNumbers(survey, line) for line in lines]
    options = settings.borehole_unit, settings.crs, settings.encoding, settings.columns
    radargrams, names = [line.radargram for line in lines], _horizon_names(numbers)
    has_one = all(one.site.most_interfaces == 1 for one in numbers)
    logs, warnings, usages = read_holes(path, radargrams, names, has_one, *options)
    # The user sees the warnings of a table that is loaded in review at once.
    lasting = () if again else tuple(warnings)
    rows = [_row_digest(log, line_ids) for log in logs]
    seen_rows = set[str]() if again else survey.hole_rows.keys() & rows
    survey, added = _without_rows(survey, source, line_ids, seen_rows), set[str]()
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
        )
        away_m = np.array([distance_to_line(hole, line)[1] for line in lines])
        nearest = int(away_m.argmin())
        if away_m[nearest] > HOLE_REACH_WAVELENGTHS * lines[nearest].wavelength_m:
            where = f"{away_m[0]:.0f} m off the line" if len(lines) == 1 else "far from every line"
            warnings.append(f"{path}, line {log.row}: left out, as it is {where}")
            # One with coordinates is kept, since a later line may pass it.
            if hole.trace is not None:
                continue
        depths_m = tuple((_reference(numbers[nearest], *at), m) for at, m in log.depths_m.items())
        hole = hole.model_copy(update={"depths_m": depths_m})
        survey = survey.model_copy(
            update={"hole_rows": survey.hole_rows | {row: (source, hole.line)}}
        )
        if row in seen_rows:
            added |= {name for name, known in survey.holes.items() if known.row == row}
            if not any(_is_same_hole(known, hole) for known in survey.holes.values()):
                warnings.append(
                    f"{path}, line {log.row}: not used, as that hole has been corrected or "
                    "removed since"
                )
            continue
        name = _hole_name(survey, log.name, hole, added)
        warnings += [f"{path}: {text}" for text in _clashes(survey, log.name, name, hole)]
        survey = with_hole(survey, name, hole)
        added.add(name)
    warnings += [f"{path}: no hole lies on {'this' if len(lines) == 1 else 'any'} line"] * (
        not logs
    )
    for line, fingerprint, usage in zip(lines, fingerprints, usages, strict=True):
        imported = TableImport(digest=fingerprint, warnings=lasting, usage=None if again else usage)
        survey = survey.with_line(line, imports=line.imports | {key: imported})
    return survey, warnings


def _row_digest(log: HoleLog, line_ids: Sequence[int]) -> str:
    line_id = None if log.line is None else line_ids[log.line]
    return digest(log._replace(row=0, line=line_id, depths_m={}), [*log.depths_m.items()])


def _without_rows(survey: Survey, source: str, line_ids: Sequence[int], kept: set[str]) -> Survey:
    """Take out what a table brought to some lines. The `kept` rows now count as that table's."""
    scope = None, *line_ids
    holes = {
        name: hole.model_copy(update={"source": source}) if hole.row in kept else hole
        for name, hole in survey.holes.items()
        if hole.row in kept or hole.source != source or hole.line not in scope
    }
    rows = {
        row: (table, line_id)
        for row, (table, line_id) in survey.hole_rows.items()
        if table != source or line_id not in scope
    }
    return survey.model_copy(update={"holes": holes, "hole_rows": rows})


def _is_same_hole(known: Borehole, hole: Borehole) -> bool:
    return known.model_copy(update={"source": hole.source, "row": hole.row}) == hole


def _clashes(survey: Survey, given: str, name: str, hole: Borehole) -> Iterator[str]:
    """Yield what the user must know of a new hole and the survey's earlier ones."""
    if given and name != given:
        yield f"another hole is called {given}, so this one is {name}"
    elif not _is_same_hole(survey.holes.get(name, hole), hole):
        yield f"its {name} replaces the earlier hole of that name"
    for other, known in survey.holes.items():
        is_there = (known.place, known.line, known.trace) == (hole.place, hole.line, hole.trace)
        if is_there and other != name and known.source != hole.source:
            yield f"its {name} lies where the earlier hole {other} does, and both are used"


def _hole_name(survey: Survey, given: str, hole: Borehole, added: set[str]) -> str:
    """A name is taken over from an earlier hole, unless both are numbered along their own lines."""
    for name, known in survey.holes.items():
        if not given and _is_same_hole(known, hole):
            return name
    known = survey.holes.get(given, hole)
    on_other_line = not (known.place or hole.place) and known.line != hole.line
    if given and given not in added and not on_other_line:
        return given
    return unused_hole_name(survey, given)


def unused_hole_name(survey: Survey, given: str) -> str:
    """Number a name that another hole has, or make one for a hole without any."""
    names = (f"{given} ({n + 1})" if given else f"hole {n}" for n in count(1))
    return next(name for name in names if name not in survey.holes)


def _fingerprint(path: Path, settings: Settings) -> str:
    with naming(path):
        if not path.is_file():
            raise GprnetError("no such file")
        options = settings.borehole_unit, settings.crs, settings.encoding, settings.columns
        return digest(sha256(path), options)


def _horizon_names(lines: Sequence[InterfaceNumbers]) -> list[str]:
    stacks = (stack for numbers in lines for stack in numbers.stacks)
    ids = dict.fromkeys(horizon for stack in stacks for horizon in stack)
    return [lines[0].survey.horizons[horizon] for horizon in ids if horizon]


def _reference(numbers: InterfaceNumbers, number: int | None, name: str) -> InterfaceRef:
    if name:
        return InterfaceRef(horizon_id(numbers.survey, name), number, named=True)
    assert number
    return numbers.reference(number)
