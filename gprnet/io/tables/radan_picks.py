"""Picks exported by GSSI's RADAN, which have a row for each scan and columns for each layer."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.tables.headings import heading_unit
from gprnet.io.tables.reading import read_table, split_rows
from gprnet.io.tables.roles import Column, Columns, parse_columns
from gprnet.io.tables.table import Table
from gprnet.radargram import Radargram
from gprnet.support.text import read_text
from gprnet.support.units import Array

_LAYER_HEADING = re.compile(r"layer[\s_]*(\d+)[\s_]*(?:(2-way[\s_]*time)|depth)", re.IGNORECASE)


def read_radan_picks(
    path: Path, line: Radargram, encoding: str | None, columns: Columns
) -> Table | None:
    """Return a RADAN export as a table of the line's picks, or None if the file is not one.

    The table has a row for each pick, with its trace, interface and record time.
    """
    text, overrides = read_text(path, encoding=encoding), parse_columns(columns)
    if "record_time" in overrides or not _LAYER_HEADING.search(text):
        return None
    rows = (cells for _, cells in split_rows(text) if any(map(_LAYER_HEADING.match, cells)))
    header = next(rows, [])
    layers = {
        int(match[1]): Column(at, heading_unit(cell), cell)
        for at, cell in enumerate(header)
        if (match := _LAYER_HEADING.match(cell)) and match[2]
    }
    if not layers:
        if header and "record" not in "".join(header).lower():
            raise GprnetError("has layers' depths, but no times; export 2-Way Time from RADAN too")
        return None
    overrides["record_time"] = layers[min(layers)].heading
    roles = "trace", "distance", "line"
    table = read_table(path, ("record_time",), None, None, encoding, True, roles, overrides)
    table, zero_ns = table.for_line(line.path), line.time_zero_ns or 0.0
    traces, picks, line_numbers = _traces(table, line), [], []
    distances = table.texts("distance") or [""] * len(table.rows)
    for number, column in layers.items():
        times_ns = replace(table, columns={"record_time": column}).times_ns("record_time")
        assert times_ns is not None
        # An empty or zero time means that the layer was not picked, not that it is absent.
        for row in np.flatnonzero(times_ns > 0):
            cells = traces[row], number, round(times_ns[row] + zero_ns, 6), distances[row]
            picks.append([*map(str, cells)])
            line_numbers.append(table.line_numbers[row])
    table.warnings.append(
        f"RADAN counts times from its time zero, which is taken to be the header's {zero_ns:g} ns; "
        "if it was moved, give the line as RADAN saved it"
    )
    layout = {
        "trace": (table.columns.get("trace") or table.columns["distance"])._replace(position=0),
        "interface": Column(1, "", "Layer"),
        "record_time": Column(2, "ns", "2-Way Time"),
    }
    if "distance" in table.columns:
        layout["distance"] = table.columns["distance"]._replace(position=3)
    return Table(layout, picks, line_numbers, warnings=table.warnings)


def _traces(table: Table, line: Radargram) -> Array:
    """Return each row's trace, from its scan number or else its distance."""
    if (scans := table.numbers("trace")) is not None:
        return scans
    if (distance_m := table.lengths_m("distance")) is None or line.distance_m is None:
        raise GprnetError("needs the column Scan, or distances on a line that has them")
    order, step_m = np.argsort(line.distance_m), line.trace_spacing_m or 0
    low_m, high_m = line.distance_m[order[[0, -1]]]
    if ((distance_m < low_m - step_m) | (distance_m > high_m + step_m)).any():
        raise GprnetError(
            f"{table.label('distance')} goes beyond the line's {low_m:g} to {high_m:g} m; "
            "export the column Scan too"
        )
    return np.interp(distance_m, line.distance_m[order], order).round()
