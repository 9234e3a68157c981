"""Assigning roles to a table's columns. A column is used only if it is the one plausible match."""

import csv
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from gprnet.errors import GprnetError, suggestion
from gprnet.io.tables.headings import ROLES, Heading, MatchConfidence, heading_unit, parse_heading
from gprnet.io.tables.log_headings import log_headings
from gprnet.support.text import fold_name, parse_number
from gprnet.support.units import length_unit_m

# The user's headings by role: `depth="Peat depth (m)",line=Profile`, or the same as a mapping.
Columns = str | Mapping[str, str] | None
# For these roles, a heading with extra words is as likely to be meant as an exact one.
_AMBIGUOUS_ROLES = "depth", "elevation", "line"
# A wrong choice among these changes no number.
_LABEL_ROLES = "name", "unit"
# These roles keep all their columns, as "thickness", "thickness_2", ..., for the site to decide.
_REPEATED_ROLES = "thickness", "lithology"
_SAMPLED_VALUES = 50


class Column(NamedTuple):
    """A table's column in one role: its `position` from 0, its `unit`, and its `heading`."""

    position: int
    unit: str
    heading: str = ""
    confidence: MatchConfidence = MatchConfidence.CERTAIN


def parse_columns(columns: Columns) -> dict[str, str]:
    """Parse `--columns` into headings by role. An empty heading means no column has that role.

    >>> parse_columns('depth="Peat, wet (m)",line=Profile')
    {'depth': 'Peat, wet (m)', 'line': 'Profile'}
    """
    if isinstance(columns, str):
        parts = next(csv.reader([columns.replace('="', '=,"')], strict=False), [])
        pairs = list[list[str]]()
        for part in parts:
            # The shell may have removed the quotes, so a part without "=" continues the last one.
            if "=" in part or not pairs:
                pairs.append([*part.split("=", 1), ""][:2] if "=" in part else ["", part])
            else:
                pairs[-1][1] += "," * bool(pairs[-1][1]) + part
        columns = {pair[0]: pair[1] for pair in pairs}
    overrides = {}
    for role, heading in (columns or {}).items():
        role = re.sub(r"(?i)^\s*(?:depth\W)?(from|to)\s*$", r"depth_\1", role)
        parsed = None if role.lower() in ROLES else parse_heading(role)
        name = parsed.role if parsed and parsed.role in ROLES else role.strip().lower()
        if name not in ROLES:
            raise GprnetError(
                f"--columns takes ROLE=HEADING; '{role}' is not a role; {suggestion(name, ROLES)}"
            )
        overrides[name] = heading.strip()
    return overrides


def same_heading(first: str, second: str) -> bool:
    """Return whether two headings are equal, ignoring letter case, spacing and Unicode form."""
    return fold_name(first) == fold_name(second)


def candidates(
    cells: list[str], roles: Collection[str], overrides: Mapping[str, str]
) -> dict[str, list[tuple[int, Heading]]]:
    """Return, for each role such as "depth", the header cells that may name it.

    Each is (column index, parsed heading). `overrides` holds the user's headings by role, which
    replace the automatic matches. If "depth" is among the wanted `roles`, the headings of
    borehole logs are recognized too.
    """
    by_role: dict[str, list[tuple[int, Heading]]] = {}
    named = {
        at: role
        for role, text in overrides.items()
        for at, cell in enumerate(cells)
        if text and same_heading(cell, text)
    }
    settled = {*named.values(), *(role for role, text in overrides.items() if not text)}
    headings = log_headings(cells, named) if "depth" in roles else map(parse_heading, cells)
    for at, (cell, heading) in enumerate(zip(cells, headings, strict=True)):
        if at in named:
            unit = heading.unit if heading and heading.role == named[at] else heading_unit(cell)
            heading = Heading(named[at], unit, MatchConfidence.CERTAIN)
        if heading and (at in named or heading.role not in settled):
            by_role.setdefault(heading.role, []).append((at, heading))
    return by_role


def choose_columns(
    header: list[str], rows: list[list[str]], roles: Collection[str], overrides: Mapping[str, str]
) -> tuple[dict[str, Column], list[str]]:
    """Choose a column for each of the `roles`, and return the columns by role with any warnings.

    `rows` are sample rows under the header, and `overrides` comes from `parse_columns`. Equally
    likely columns for one role are an error, unless they hold the same values.
    """
    columns, warnings = {}, []

    def values(at: int) -> list[str]:
        """Return the sample rows' cells in the column with index `at`."""
        return [row[at] if at < len(row) else "" for row in rows]

    for role, matches in candidates(header, roles, overrides).items():
        matches = [(at, h) for at, h in matches if role in roles and _is_plausible(h, values(at))]
        matches = [(at, h) for at, h in matches if any(values(at))] or matches
        matches = [(at, h) for at, h in matches if not h.ellipsoidal] or matches
        if not matches:
            continue
        if role in _REPEATED_ROLES:
            for n, (at, h) in enumerate(sorted(matches, key=lambda pair: -pair[1].confidence), 1):
                columns[f"{role}_{n}" if n > 1 else role] = Column(at, h.unit, header[at])
            continue
        best = max(h.confidence for _, h in matches)
        if best == MatchConfidence.LIKELY and role == "distance":
            # A station without a unit may be a label.
            matches = [(at, h) for at, h in matches if h.unit and h.confidence] or matches
        rivals = [
            (at, h)
            for at, h in sorted(matches, key=lambda pair: (-pair[1].confidence, not pair[1].unit))
            if h.confidence == best
            or (h.confidence == MatchConfidence.WEAK and role in _AMBIGUOUS_ROLES)
        ]
        (at, heading), *others = rivals
        agree = (_are_equal(values(at), heading.unit, values(other), h.unit) for other, h in others)
        if role not in _LABEL_ROLES and not all(agree):
            listed = " and ".join(f"'{header[at]}'" for at, _ in rivals)
            raise GprnetError(
                f"has {'two' if len(rivals) == 2 else 'several'} {role} columns, {listed}; "
                f'say which is meant, as in --columns {role}="{header[at]}"'
            )
        if heading.ellipsoidal:
            warnings.append(
                f"'{header[at]}' is above the ellipsoid, up to 100 m from elevations above the sea"
            )
        columns[role] = Column(at, heading.unit, header[at], heading.confidence)
    for role, other in ("xy", "yx"):
        if (
            role in columns
            and columns[role].confidence < MatchConfidence.CERTAIN
            and other not in columns
        ):
            del columns[role]
    return columns, warnings


def _is_plausible(heading: Heading, values: list[str]) -> bool:
    """Return whether a column's cells suit the role that its heading suggests.

    An exact heading is always accepted. A vague one needs numbers that are not just a row count.
    """
    values = [cell for cell in values if cell]
    if (
        heading.confidence == MatchConfidence.CERTAIN
        or heading.role in ("line", "lane", "direction", "lithology", *_LABEL_ROLES)
        or not values
    ):
        return True
    numbers = [
        parse_number(
            re.sub(r"[+<>≥~'\"]|^[A-Za-z]{1,3}\.?\s*(?=\d+\s*\+)", "", cell), allow_unit=True
        )
        for cell in values[-_SAMPLED_VALUES:]
    ]
    if all(cell is None for cell in numbers):
        return heading.role in ("latitude", "longitude") and any(map(str.isdigit, "".join(values)))
    is_index = heading.role == "distance" and not heading.unit and all(map(str.isdecimal, values))
    return not (is_index and len(values) > 1 and (np.diff(np.array(numbers, float)) == 1).all())


def _are_equal(first: list[str], first_unit: str, second: list[str], second_unit: str) -> bool:
    """Return whether two columns hold the same values, after converting their length units."""
    if first == second and first_unit == second_unit:
        return True
    a, b = (
        np.array([parse_number(cell) for cell in cells], float) * (length_unit_m(unit) or 1)
        for cells, unit in ((first, first_unit), (second, second_unit))
    )
    # Lengths in two units are rounded differently.
    slack = 0.02 if first_unit != second_unit else 0
    return bool(np.isfinite(a).any() and np.allclose(a, b, 1e-9, slack, equal_nan=True))
