"""The depths in a table of boreholes: those of interfaces, of logged layers, or thicknesses."""

from collections.abc import Sequence

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.tables.boreholes.depth_cells import MAX_DEPTH_M, probe_depths_m
from gprnet.io.tables.boreholes.lithology import count_materials, main_material
from gprnet.io.tables.boreholes.logs import as_log, layer_ends_m, log_reader, names_horizons
from gprnet.io.tables.boreholes.strata import (
    DepthReader,
    Depths,
    PatternNames,
    site_materials,
)
from gprnet.io.tables.horizons import interface_columns, site_spelling
from gprnet.io.tables.table import Table
from gprnet.site import MAX_LAYERS
from gprnet.support.units import Array


def depth_reader(
    table: Table, hole_ids: Sequence[tuple], patterns: Sequence[PatternNames]
) -> DepthReader:
    """Return the function that reads one hole's depths, for whichever layout the table has.

    Rows of the same hole have equal `hole_ids`.
    """
    rows_by_hole = dict[tuple, list[int]]()
    for row, hole_id in enumerate(hole_ids):
        rows_by_hole.setdefault(hole_id, []).append(row)
    holes = [*rows_by_hole.values()]
    is_log = len(holes) < len(hole_ids) and "lithology" in table.columns
    is_numbered = bool(table.columns.keys() & {"interface", "horizon"})
    if "depth" in table.columns and "lithology" in table.columns and not is_numbered:
        table = as_log(table, holes) or table
    if "depth" in table.columns:
        return _interface_reader(table, *probe_depths_m(table, "depth", holes), patterns)
    ends = sorted(table.columns.keys() & {"depth_from", "depth_to"})
    if not ends and "thickness" not in table.columns:
        raise GprnetError("has no depths")
    if not ends and not (is_log and len(table.repeated("thickness")) == 1):
        return _thickness_reader(table, holes, patterns)
    if len(ends) == 1 and not is_log and "thickness" not in table.columns:
        raise GprnetError(
            f"has {table.label(ends[0])}, but not the layers' other end; if it is the interface's "
            "depth, say so with --columns"
        )
    top_m, base_m = layer_ends_m(table, holes)
    if count_materials(table.peek("lithology"), site_materials(patterns)):
        return log_reader(table, top_m, base_m, patterns)
    no_reasons = [""] * len(table.rows)
    if "interface" in table.columns:
        is_blank = np.array(table.texts("interface")) == ""
        return _interface_reader(table, np.where(is_blank, np.nan, base_m), no_reasons, patterns)
    if names_horizons(table, hole_ids, top_m, patterns):
        return _interface_reader(table, np.where(top_m > 0, top_m, np.nan), no_reasons, patterns)
    return log_reader(table, top_m, base_m, patterns)


def _interface_reader(
    table: Table, depths_m: Array, reasons: list[str], patterns: Sequence[PatternNames]
) -> DepthReader:
    """Return the reader for rows that each give one interface, or a reason why they do not."""
    horizons = [*dict.fromkeys(name for pattern in patterns for name in pattern.horizons)]
    count = max(1, *(len(pattern.horizons) for pattern in patterns))
    given, names = interface_columns(table)
    if given is None and count > 1:
        raise GprnetError("needs the columns interface and depth_m (or horizon, or depth_ft)")
    numbers = np.ones(len(table.rows)) if given is None else given

    def read(rows: list[int]) -> tuple[Depths, list[str]]:
        """Return one hole's depths and notes."""
        found = Depths()
        for row in (row for row in rows if not np.isnan(depths_m[row])):
            with prefix_errors(f"line {table.line_numbers[row]}"):
                horizon, number = site_spelling(names[row], horizons), numbers[row]
                by_name = bool(horizon and np.isnan(number))
                is_interface = by_name or (1 <= number < MAX_LAYERS and number % 1 == 0)
                if not (0 < depths_m[row] <= MAX_DEPTH_M and is_interface):
                    raise GprnetError(
                        "needs an interface from 1, and a depth above 0 and within the limit of "
                        f"{MAX_DEPTH_M:g} m"
                    )
                key = None if by_name else int(number), horizon
                if found.setdefault(key, float(depths_m[row])) != depths_m[row]:
                    raise GprnetError(
                        f"interface {horizon or int(number)} has another depth at this place"
                    )
        stated = [reasons[row] for row in rows if reasons[row]]
        if not found:
            return found, [f"left out, as {[*stated, 'it has no depth'][0]}"]
        notes = [f"a row is left out, as {reason}" for reason in stated]
        extra = [number for number, _ in found if number and number > count]
        return found, notes + [f"the site has no interface {number}" for number in extra]

    return read


def _thickness_reader(
    table: Table, holes: list[list[int]], patterns: Sequence[PatternNames]
) -> DepthReader:
    """Return the reader for thicknesses, with a column for each layer or a row for each base."""
    roles, materials = table.repeated("thickness"), site_materials(patterns)
    if len(roles) == 1 and (numbers := table.numbers("interface")) is not None:
        thickness_m, reasons = probe_depths_m(table, "thickness", holes)
        depths_m = np.full(len(table.rows), np.nan)
        for rows in holes:
            rows = sorted(rows, key=lambda row: numbers[row])
            if not np.array_equal(numbers[rows], np.arange(len(rows)) + 1):
                raise GprnetError(
                    f"line {table.line_numbers[rows[0]]}: thicknesses give depths only if the "
                    "hole lists each interface from 1 once"
                )
            depths_m[rows] = np.cumsum(thickness_m[rows])
        return _interface_reader(table, depths_m, reasons, patterns)
    by_material = {main_material(table.columns[role].heading, materials): role for role in roles}
    stacks = {pattern.materials[: len(roles)] for pattern in patterns}
    if stack := next((s for s in stacks if sorted(s) == sorted(by_material)), None):
        roles = [by_material[material] for material in stack]
    elif len(roles) > 1 or by_material.keys() & materials:
        raise GprnetError(
            f"has {' and '.join(map(table.label, roles))}, but depths need the thickness of each "
            f"of the site's layers from the top, as in --columns thickness=HEADING for "
            f"'{patterns[0].materials[0]}'"
        )
    else:
        table.warnings.append(f"{table.label('thickness')} is read as that of the top layer")
    columns_m, all_reasons = zip(
        *(probe_depths_m(table, role, holes) for role in roles), strict=True
    )
    bases_m = np.cumsum(columns_m, axis=0)
    # The first layer's base is interface 1 in every pattern.
    top = PatternNames(patterns[0].materials[:2], patterns[0].horizons[:1])
    unnumbered = table.without("interface", "horizon")
    readers = [
        _interface_reader(unnumbered, base_m, reasons, [top])
        for base_m, reasons in zip(bases_m, all_reasons, strict=True)
    ]

    def read(rows: list[int]) -> tuple[Depths, list[str]]:
        """Return one hole's depths, down to the first layer that lacks a thickness."""
        layers = [reader(rows) for reader in readers]
        found: Depths = {(k, ""): m[1, ""] for k, (m, _) in enumerate(layers, 1) if m}
        return found, layers[0][1]

    return read
