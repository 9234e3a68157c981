"""Depths as field sheets give them: limits, remarks, negative numbers and elevations."""

import re
from collections.abc import Sequence

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.tables.log_headings import is_elevation
from gprnet.io.tables.table import Table
from gprnet.support.units import Array

MAX_DEPTH_M = 5000.0
_BOUND = re.compile(
    r"^(?:[<>≤≥]=?|(?:over|more than|at least|less than)\b)\s*|\s*\+(?=[a-z ]*$)", re.I
)
_APPROXIMATE = re.compile(r"^(?:[~≈]|(?:ca?|approx)\b\.?)\s*(?=\d)", re.I)
# What field sheets say in place of a depth, or beside one that is not the interface's.
_NO_DEPTH = re.compile(
    r"\b(refus\w*|no|not|too|nil|absent|missing|unknown|lost|eoh|\w*rock|stone|blocked|obstruct\w*)\b"
    r"|^(n[./]?[adrm]\.?|[xr?—]|-+)$|\d\s*[r?]$",
    re.I,
)
_NOT_REACHED = re.compile(r"^[>≥]=?$|(^|(base|bottom|bed|rock) )not reached|did not reach", re.I)


def plain_length(cell: str) -> str:
    """Return the top or base of a logged layer without its marks, or "" if the cell has none.

    >>> [plain_length(cell) for cell in (">3.5", "GL", "refusal")]
    ['3.5', '0', '']
    """
    cell = _BOUND.sub("", _APPROXIMATE.sub("", cell))
    cell = re.sub(r"(?i)^(gl|surface|ground level)$", "0", cell)
    return "" if _NO_DEPTH.search(cell) else cell


def probe_depths_m(table: Table, role: str, holes: Sequence[list[int]]) -> tuple[Array, list[str]]:
    """Return a column of depths or thicknesses, and for each row why it has none, if it says."""
    cells, reasons = [_APPROXIMATE.sub("", cell) for cell in table.texts(role) or []], []
    for cell, row in zip(cells, table.rows, strict=True):
        if _BOUND.search(cell) or any(map(_NOT_REACHED.search, row)):
            reasons.append(f"it gives only a limit of the {role.split('_')[0]}")
        else:
            reasons.append(f"it has '{cell}' for a depth" if _NO_DEPTH.search(cell) else "")
    cells = ["" if reason else cell for cell, reason in zip(cells, reasons, strict=True)]
    (depths_m,) = below_ground_m(table.with_texts(role, cells), [role], holes)
    reasons = [
        "a depth of 0 means that the layer is absent" if depth_m == 0 else reason
        for depth_m, reason in zip(depths_m, reasons, strict=True)
    ]
    return np.where(depths_m == 0, np.nan, depths_m), reasons


def below_ground_m(table: Table, roles: Sequence[str], holes: Sequence[list[int]]) -> Array:
    """Return columns as depths below the ground, also if they are negative or are elevations.

    `holes` lists each hole's rows. Without a column for the ground, a log's top stands for it.
    """
    values_m = np.array([table.lengths_m(role) for role in roles])
    is_negative = (values_m < 0).any() and not (values_m > 0).any()
    steps_m = np.diff(values_m, axis=0)
    is_falling = (steps_m < 0).any() and not (steps_m > 0).any() and not is_negative
    if not (is_falling or is_elevation(table.columns[roles[0]].heading)):
        if is_negative:
            table.warnings.append(
                "its depths are negative, and are read as depths below the ground"
            )
        return -values_m if is_negative else values_m
    if (ground_m := table.lengths_m("ground")) is None:
        if len(roles) == 1:
            raise GprnetError(
                f"{table.label(roles[0])} holds elevations; add the ground's in a column "
                "`ground_elevation`, or give depths"
            )
        table.warnings.append("it holds elevations, and each log's top is taken as the ground")
        ground_m = values_m[0].copy()
    for rows in holes:
        ground_m[rows] = np.fmax.reduce(ground_m[rows])
    return np.round(ground_m - values_m, 9)
