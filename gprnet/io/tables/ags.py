"""Reading the boreholes of an AGS4 file: the GEOL group's strata at the LOCA group's locations."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from gprnet.errors import GprnetError
from gprnet.io.tables.headings import MatchConfidence
from gprnet.io.tables.roles import Column
from gprnet.io.tables.summary_rows import Rows
from gprnet.io.tables.table import Table
from gprnet.support.text import fold_name

CHAINAGE_HEADING = "LOCA_CNGE"
# For each role, the headings that can fill it. The first that holds any value is used.
_HEADINGS = {
    "name": ["LOCA_ID"],
    "x": ["LOCA_NATE", "LOCA_LOCX"],
    "y": ["LOCA_NATN", "LOCA_LOCY"],
    "latitude": ["LOCA_LAT"],
    "longitude": ["LOCA_LON"],
    "distance": [CHAINAGE_HEADING],
    "depth_from": ["GEOL_TOP"],
    "depth_to": ["GEOL_BASE"],
    "lithology": ["GEOL_DESC"],
    "lithology_2": ["GEOL_GEOL"],
    "lithology_3": ["GEOL_LEG"],
}
# The codes of LOCA_GREF for the British and the two Irish national grids.
_GRIDS = {"OSGB": "EPSG:27700", "OSGB36": "EPSG:27700", "OSI": "EPSG:29903", "ITM": "EPSG:2157"}


class _Group(NamedTuple):
    """A group's units by heading, and the line number and values by heading of each DATA row."""

    units: dict[str, str]
    records: list[tuple[int, dict[str, str]]]


def is_ags(rows: Rows) -> bool:
    """Return whether a file's rows are those of an AGS4 file. Raise an error for AGS3."""
    if rows and re.fullmatch(r"\*\*(PROJ|HOLE|GEOL)", rows[0][1][0]):
        raise GprnetError("is an AGS3 file; export it as AGS4")
    return {"GROUP", "HEADING"} <= {cells[0].upper() for _, cells in rows}


def ags_table(
    rows: Rows, roles: Collection[str], overrides: Mapping[str, str], unit: str | None
) -> Table:
    """Return one row for each stratum, with the columns of those `roles` that the file can fill.

    `overrides` holds the user's headings by role. `unit` applies to lengths that state none.
    """
    places, strata = _read_group(rows, "LOCA"), _read_group(rows, "GEOL")
    by_id = {fold_name(place["LOCA_ID"]): place for _, place in places.records}
    records = [by_id.get(fold_name(row["LOCA_ID"]), {}) | row for _, row in strata.records]
    units, columns = places.units | strata.units, dict[str, Column]()
    filled = [heading for heading in units if any(record.get(heading) for record in records)]
    chosen = {
        role: [text.upper()] for role, text in overrides.items() if text.upper() in ("", *units)
    }
    for role, headings in (_HEADINGS | chosen).items():
        kind = role.rstrip("_23")
        heading = next((heading for heading in headings if heading in filled), None)
        if heading and kind in roles and (role == kind or kind not in chosen):
            # The chainage is along the project's alignment, which need not be the radar line.
            is_doubtful = role == "distance" and role not in chosen
            confidence = MatchConfidence.WEAK if is_doubtful else MatchConfidence.CERTAIN
            columns[role] = Column(filled.index(heading), units[heading], heading, confidence)
    cells = [[record.get(heading, "") for heading in filled] for record in records]
    is_national = "x" in columns and columns["x"].heading == "LOCA_NATE"
    crs = _grid_crs(records) if is_national else None
    return Table(columns, cells, [line for line, _ in strata.records], unit, crs=crs)


def _read_group(rows: Rows, name: str) -> _Group:
    """Return the group of that name, or raise an error if it lists no location."""
    group, headings, is_inside = _Group({}, []), list[str](), False
    for line, (descriptor, *cells) in rows:
        descriptor = descriptor.upper()
        if descriptor == "GROUP":
            is_inside, headings = "".join(cells).upper() == name, []
        elif is_inside and descriptor == "HEADING":
            headings = [cell.upper() for cell in cells if cell]
            group.units.update(dict.fromkeys(headings, ""))
        elif is_inside and descriptor in ("UNIT", "DATA"):
            if any(cells[len(headings) :]) or "LOCA_ID" not in headings:
                raise GprnetError(f"line {line} does not fit the headings of {name}, with LOCA_ID")
            values = dict(zip(headings, cells + [""] * len(headings), strict=False))
            if descriptor == "UNIT":
                group.units.update(values)
            else:
                group.records.append((line, values))
        elif is_inside and descriptor != "TYPE" and any(cells):
            raise GprnetError(f"line {line} does not begin with DATA, as the rows of {name} must")
    if not group.records:
        raise GprnetError(f"has no {name} group with data; holes need both LOCA and GEOL")
    return group


def _grid_crs(records: list[dict[str, str]]) -> str | None:
    """Return the coordinate system that LOCA_GREF names, or None if it names no known one."""
    codes = {record.get("LOCA_GREF", "").upper() for record in records if record.get("LOCA_NATE")}
    systems = {_GRIDS.get(code, code) for code in codes if code}
    if len(systems) > 1:
        raise GprnetError(f"LOCA_GREF mixes the grids {' and '.join(sorted(systems))}; use one")
    return next((system for system in systems if re.fullmatch(r"EPSG:\d+", system)), None)
