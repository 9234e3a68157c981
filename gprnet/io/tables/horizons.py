"""The `interface` and `horizon` columns of picks and holes."""

from collections.abc import Sequence

import numpy as np

from gprnet.errors import UnknownHorizon
from gprnet.io.tables.table import Table
from gprnet.support.text import fold_name, parse_number
from gprnet.support.units import Array


def interface_columns(table: Table) -> tuple[Array | None, list[str]]:
    """Return each row's interface number and horizon name.

    The numbers are None if the table has neither column. A row that has only a name gets the number
    NaN, and one without a name gets "".
    """
    cells, unnamed = table.texts("horizon"), [""] * len(table.rows)
    if cells is None or (
        "interface" not in table.columns and all(parse_number(c) is not None for c in cells if c)
    ):
        return table.numbers("interface" if cells is None else "horizon"), unnamed
    numbers = table.numbers("interface")
    return np.full(len(cells), np.nan) if numbers is None else numbers, cells


def site_spelling(name: str, horizons: Sequence[str]) -> str:
    """Return a horizon's name as the site spells it. An empty name stays empty."""
    if name in horizons:
        return name
    spellings = {"": ""} | {fold_name(horizon): horizon for horizon in horizons}
    for text in (name, name.removeprefix("'")):
        if fold_name(text) in spellings:
            return spellings[fold_name(text)]
    raise UnknownHorizon(name, horizons)
