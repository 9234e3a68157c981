"""One rule for all tables: a column serves only if it is the one plausible candidate."""

import csv
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from gprnet.errors import GprnetError, suggestion
from gprnet.io.tables.headings import ROLES, Heading, Sureness, heading_unit, read_heading
from gprnet.support.text import number
from gprnet.support.units import length_unit_m

# What the user says: `depth="Peat depth (m)",line=Profile`, or the same as a mapping.
Columns = str | Mapping[str, str] | None
# For these, a heading with more words is as likely to be meant as a plain one.
_RIVALLED = "depth", "elevation", "line"
# A wrong choice among these changes no number.
_HARMLESS = "name", "unit"
_SAMPLED_VALUES = 50


class Column(NamedTuple):
    """A table's column in one role: its `position` from 0, its `unit`, and its `heading`."""

    position: int
    unit: str
    heading: str = ""
    sureness: Sureness = Sureness.SAYS


def parse_columns(columns: Columns) -> dict[str, str]:
    """The user's headings by role. An empty heading says that no column has that role.

    >>> parse_columns('depth="Peat, wet (m)",line=Profile')
    {'depth': 'Peat, wet (m)', 'line': 'Profile'}
    """
    if isinstance(columns, str):
        parts = next(csv.reader([columns.replace('="', '=,"')], strict=False), [])
        pairs = list[list[str]]()
        for part in parts:
            # A shell has taken the quotes away, so a part without a role belongs to the last.
            if "=" in part or not pairs:
                pairs.append([*part.split("=", 1), ""][:2] if "=" in part else ["", part])
            else:
                pairs[-1][1] += "," * bool(pairs[-1][1]) + part
        columns = {own[0]: own[1] for own in pairs}
    chosen = {}
    for role, heading in (columns or {}).items():
        known = read_heading(role)
        name = known.name if known and known.name in ROLES else role.strip().lower()
        if name not in ROLES:
            raise GprnetError(
                f"--columns takes ROLE=HEADING, and '{role}' is no role; {suggestion(name, ROLES)}"
            )
        chosen[name] = heading.strip()
    return chosen


def same_heading(first: str, second: str) -> bool:
    """Letter case and spacing do not count."""
    return first.casefold().split() == second.casefold().split()


def candidates(cells: list[str], chosen: Mapping[str, str]) -> dict[str, list[tuple[int, Heading]]]:
    """For each role, the cells of a row that may name it. The user's word leaves just one."""
    found: dict[str, list[tuple[int, Heading]]] = {}
    named = {
        at: role
        for role, own in chosen.items()
        for at, cell in enumerate(cells)
        if own and same_heading(cell, own)
    }
    settled = {*named.values(), *(role for role, own in chosen.items() if not own)}
    for at, cell in enumerate(cells):
        heading = read_heading(cell)
        if at in named:
            unit = heading.unit if heading and heading.name == named[at] else heading_unit(cell)
            heading = Heading(named[at], unit, Sureness.SAYS)
        if heading and (at in named or heading.name not in settled):
            found.setdefault(heading.name, []).append((at, heading))
    return found


def choose_columns(
    cells: list[str], below: list[list[str]], roles: Collection[str], chosen: Mapping[str, str]
) -> tuple[dict[str, Column], list[str]]:
    """The header's columns by role, and warnings. Rivals must hold the same values.

    `cells` is the header, and `below` holds some rows under it. `roles` are those that this kind of
    table has, and `chosen` comes from `parse_columns`.
    """
    columns, warnings = {}, []

    def values(at: int) -> list[str]:
        return [row[at] if at < len(row) else "" for row in below]

    for role, found in candidates(cells, chosen).items():
        found = [(at, own) for at, own in found if role in roles and _is_plausible(own, values(at))]
        found = [(at, own) for at, own in found if any(values(at))] or found
        found = [(at, own) for at, own in found if not own.ellipsoidal] or found
        if not found:
            continue
        best = max(own.sureness for _, own in found)
        if best == Sureness.SUGGESTS and role == "distance":
            # A station without a unit may be a label.
            found = [(at, own) for at, own in found if own.unit and own.sureness] or found
        rivals = [
            (at, own)
            for at, own in sorted(found, key=lambda pair: (-pair[1].sureness, not pair[1].unit))
            if own.sureness == best or (own.sureness == Sureness.RESEMBLES and role in _RIVALLED)
        ]
        (at, heading), *others = rivals
        agree = (_agree(values(at), heading.unit, values(other), own.unit) for other, own in others)
        if role not in _HARMLESS and not all(agree):
            listed = " and ".join(f"'{cells[at]}'" for at, _ in rivals)
            raise GprnetError(
                f"has {'two' if len(rivals) == 2 else 'several'} {role} columns, {listed}; "
                f'say which is meant, as in --columns {role}="{cells[at]}"'
            )
        if heading.ellipsoidal:
            warnings.append(
                f"'{cells[at]}' is above the ellipsoid, up to 100 m from elevations above the sea"
            )
        columns[role] = Column(at, heading.unit, cells[at], heading.sureness)
    for role, other in ("xy", "yx"):
        if role in columns and columns[role].sureness < Sureness.SAYS and other not in columns:
            del columns[role]
    return columns, warnings


def _is_plausible(heading: Heading, values: list[str]) -> bool:
    """A heading that only hints at numbers needs them below it, and not a count of the rows."""
    values = [own for own in values if own]
    if heading.sureness == Sureness.SAYS or heading.name in ("line", *_HARMLESS) or not values:
        return True
    numbers = [number(own.replace("+", ""), allow_unit=True) for own in values[-_SAMPLED_VALUES:]]
    if all(own is None for own in numbers):
        return heading.name in ("latitude", "longitude") and any(map(str.isdigit, "".join(values)))
    counts = heading.name == "distance" and not heading.unit and all(map(str.isdecimal, values))
    return not (counts and len(values) > 1 and (np.diff(np.array(numbers, float)) == 1).all())


def _agree(first: list[str], first_unit: str, second: list[str], second_unit: str) -> bool:
    if first == second and first_unit == second_unit:
        return True
    a, b = (
        np.array([number(cell) for cell in cells], float) * (length_unit_m(unit) or 1)
        for cells, unit in ((first, first_unit), (second, second_unit))
    )
    # Lengths in two units are rounded differently.
    slack = 0.02 if first_unit != second_unit else 0
    return bool(np.isfinite(a).any() and np.allclose(a, b, 1e-9, slack, equal_nan=True))
