"""Reading the rows of borehole logs, which each describe one layer."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.tables.boreholes.depth_cells import MAX_DEPTH_M, below_ground_m, plain_length
from gprnet.io.tables.boreholes.lithology import count_materials, is_as_above, main_material
from gprnet.io.tables.boreholes.strata import (
    DepthReader,
    Depths,
    PatternNames,
    Stratum,
    depths_by_material,
    depths_by_order,
    merge_strata,
    site_materials,
)
from gprnet.io.tables.log_headings import parse_log_heading
from gprnet.io.tables.roles import Column
from gprnet.io.tables.table import Table
from gprnet.support.text import fold_name
from gprnet.support.units import Array, length_unit_m

_INTERVAL = re.compile(r"([\d.,]+)\s*([a-z']*)\s*(?:[-–—]|to)\s*([\d.,]+)\s*([a-z']*)\+?", re.I)


def with_lithology(table: Table, materials: tuple[str, ...]) -> Table:
    """Return the table with the column that most often names the `materials` as its lithology.

    If no heading suggests one that names any, a log's unused columns are tried too.
    """
    columns = table.without(*table.repeated("lithology")).columns
    options = [table.columns[role] for role in table.repeated("lithology")]
    is_log = "depth_to" in columns
    if is_log and "unit" in columns and not any(map(length_unit_m, table.peek("unit"))):
        # These are geological units.
        options.append(columns.pop("unit"))

    def cells(column: Column) -> list[str]:
        """Return the cells of a column that has no role yet."""
        return replace(table, columns={"": column}).peek("")

    if is_log and not any(count_materials(cells(column), materials) for column in options):
        taken = {column.position for column in table.columns.values()}
        unused = [Column(at, "") for at in range(max(map(len, table.rows))) if at not in taken]
        options += [column for column in unused if _is_lithology(cells(column), materials)]
    options = [column for column in options if any(cells(column))]
    best = max(options, key=lambda column: count_materials(cells(column), materials), default=None)
    return replace(table, columns=columns | ({"lithology": best} if best else {}))


def _is_lithology(cells: list[str], materials: tuple[str, ...]) -> bool:
    """Return whether a column is filled with materials, unlike remarks or a site's name."""
    is_material_name = fold_name(cells[0]) in map(fold_name, materials)
    varies = len({*cells}) > 1
    return all(cells) and bool(count_materials(cells, materials)) and (varies or is_material_name)


def as_log(table: Table, holes: list[list[int]]) -> Table | None:
    """Return the table with its depths as the ends of layers, or None if they are interfaces."""
    cells, column = table.texts("depth") or [], table.columns["depth"]
    intervals = [_INTERVAL.fullmatch(cell) for cell in cells]
    others = table.without("depth").columns
    if 2 * sum(map(bool, intervals)) > sum(map(bool, cells)):
        # The tops stay in their column, and the bases get a new one after the last.
        bases = column._replace(position=max(map(len, table.rows)))
        table = replace(table, columns=others | {"depth_from": column, "depth_to": bases})
        pairs = zip(intervals, cells, strict=True)
        tops = [m[1] + (m[2] or m[4]) if m else cell for m, cell in pairs]
        table = table.with_texts("depth_to", [m[3] + m[4] if m else "" for m in intervals])
        table = table.with_texts("depth_from", tops)
    elif all(len({cells[row] for row in rows} - {""}) <= 1 for rows in holes):
        return None
    elif (heading := parse_log_heading(column.heading)) and heading.role != "depth":
        table = replace(table, columns=others | {heading.role: column})
    elif all(any(re.fullmatch(r"0[.,]?0*\D*", cells[row]) for row in rows) for rows in holes):
        table = replace(table, columns=others | {"depth_from": column})
    else:
        raise GprnetError(
            f"has several depths in a hole; if {table.label('depth')} holds the layers' bases, "
            f'give --columns depth_to="{column.heading}", or depth_from for their tops'
        )
    del table.used["depth"]
    return table


def layer_ends_m(table: Table, holes: list[list[int]]) -> tuple[Array, Array]:
    """Return the top and base of each row's layer, taking a missing end from its neighbour."""
    ends = [role for role in ("depth_from", "depth_to") if role in table.columns]
    for role in (*ends, *table.repeated("thickness")[:1]):
        table = table.with_texts(role, [*map(plain_length, table.texts(role) or [])])
    given = dict(zip(ends, below_ground_m(table, ends, holes), strict=True)) if ends else {}
    top_m, base_m = (
        given.get(role, np.full(len(table.rows), np.nan)) for role in ("depth_from", "depth_to")
    )
    if (thickness_m := table.lengths_m("thickness")) is not None:
        if ends:
            base_m = np.where(np.isnan(base_m), top_m + thickness_m, base_m)
        for rows in () if ends else holes:
            base_m[rows] = np.cumsum(thickness_m[rows])
            # A last layer without a thickness still has a top.
            top_m[rows] = np.r_[0, base_m[rows[:-1]]]
    for rows in holes:
        tops_m, bases_m = top_m[rows], base_m[rows]
        for row in rows:
            if np.isnan(top_m[row]) and not np.isnan(base_m[row]):
                top_m[row] = bases_m[bases_m < base_m[row]].max(initial=0)
            elif np.isnan(base_m[row]):
                base_m[row] = min(tops_m[tops_m > top_m[row]], default=top_m[row])
            if base_m[row] < top_m[row] or base_m[row] > MAX_DEPTH_M:
                raise GprnetError(
                    f"line {table.line_numbers[row]}: a layer's base must lie below its top, and "
                    f"within the limit of {MAX_DEPTH_M:g} m"
                )
    return top_m, base_m


def names_horizons(
    table: Table, hole_ids: Sequence[tuple], top_m: Array, patterns: Sequence[PatternNames]
) -> bool:
    """Return whether a log's `horizon` column gives the site's horizon at each layer's top."""
    known = {fold_name(name) for pattern in patterns for name in pattern.horizons}
    if (cells := table.texts("horizon")) is None:
        return False
    tops = [(hole_ids[row], fold_name(cells[row])) for row in np.flatnonzero(top_m > 0).tolist()]
    return len({*tops}) == len(tops) and all(name in known or name.isdecimal() for _, name in tops)


def log_reader(
    table: Table, top_m: Array, base_m: Array, patterns: Sequence[PatternNames]
) -> DepthReader:
    """Return the reader for rows that each describe one layer."""
    materials, count = site_materials(patterns), max(1, *(len(p.horizons) for p in patterns))
    role = "lithology" if "lithology" in table.columns else "horizon"
    texts, named = table.texts(role), count_materials(table.peek(role), materials)
    if texts and not named and any(map(str.isalpha, "".join(texts))):
        table.warnings.append(
            f"{table.label(role)} names none of the site's materials ({', '.join(materials)}), "
            "so the layers are counted from the top"
        )
    # If no layer starts below the surface, the table may list the extent of only the top layer.
    hint = "; to use its end, give --columns depth=HEADING" * (not (top_m > 0).any())

    def read(rows: list[int]) -> tuple[Depths, list[str]]:
        """Return one hole's depths and notes."""
        layers, material = [], ""
        for row in sorted((row for row in rows if not np.isnan(top_m[row])), key=top_m.__getitem__):
            if not texts:
                material = f"layer from {top_m[row]:g} m" * bool(base_m[row] > top_m[row])
            elif not is_as_above(texts[row]):
                material = main_material(texts[row], materials)
            layers += [Stratum(float(top_m[row]), float(base_m[row]), material)] * bool(material)
        strata = merge_strata(layers)
        found, notes = (
            depths_by_material(strata, patterns) if named else depths_by_order(strata, count)
        )
        if not (found or notes):
            notes = ["left out, as its log shows no boundary between the site's layers" + hint]
        return found, notes

    return read
