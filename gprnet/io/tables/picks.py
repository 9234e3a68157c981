"""Reading and checking a table of picks."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.positions import GPS_ERROR_M, LENGTH_RTOL
from gprnet.io.tables.checks import LAYERS_SUFFIX
from gprnet.io.tables.horizons import interface_columns, site_spelling
from gprnet.io.tables.radan_picks import read_radan_picks
from gprnet.io.tables.reading import read_table
from gprnet.io.tables.roles import Columns
from gprnet.io.tables.table import Table
from gprnet.radargram import Radargram
from gprnet.support.files import fold_file_name
from gprnet.support.text import read_text
from gprnet.support.units import Array

_ROLES = "trace", "interface", "horizon", "line", "distance"


class PickRow(NamedTuple):
    """One pick, on an interface `number` from 1, a horizon `name` or both. No time means absent."""

    trace: int
    number: int | None
    name: str
    time_ns: float | None


def read_picks(
    path: Path,
    line: Radargram,
    interfaces: int,
    horizons: Sequence[str],
    encoding: str | None = None,
    columns: Columns = None,
) -> tuple[list[PickRow], list[str], dict[str, Any] | None]:
    """Return a line's picks from a file, with warnings and a record of the columns used.

    `horizons` are the site's horizon names, and `interfaces` is its largest interface count.
    """
    with prefix_errors(path):
        if path.suffix.lower() == ".mat":
            return _read_impdar_picks(path, line, interfaces), [], None
        times_ns: Array | None
        if path.name.endswith(LAYERS_SUFFIX):
            table, times_ns = _read_layers_table(path, line)
        else:
            table = read_radan_picks(path, line, encoding, columns) or read_table(
                path, ("record_time",), None, None, encoding, True, _ROLES, columns
            )
            table = table.for_line(line.path)
            times_ns = table.times_ns("record_time")
        if (traces := table.numbers("trace")) is None or times_ns is None:
            raise GprnetError("needs the columns trace, interface and record_time_ns")
        numbers, names = interface_columns(table)
        if numbers is None and interfaces > 1:
            raise GprnetError(
                f"needs the column interface or horizon, as the site has up to {interfaces}"
            )
        numbers = np.ones(len(traces)) if numbers is None else numbers
        picks = dict[tuple[int, int | str], PickRow]()
        for row, (trace, number, time_ns) in enumerate(np.c_[traces, numbers, times_ns].tolist()):
            with prefix_errors(f"line {table.line_numbers[row]}"):
                name = site_spelling(names[row], horizons)
                by_name = bool(name and np.isnan(number))
                check_pick(trace, 1 if by_name else number, time_ns, line, interfaces)
                pick_ns = None if np.isnan(time_ns) else time_ns
                pick = PickRow(int(trace), None if by_name else int(number), name, pick_ns)
                interface = pick.number or name
                if picks.setdefault((pick.trace, interface), pick).time_ns != pick_ns:
                    raise GprnetError(f"interface {interface} has another time at trace {trace:g}")
        _check_times_increase(picks.values())
        _check_distances(table, traces, line)
    return [*picks.values()], [f"{path}: {text}" for text in table.warnings], table.usage(path)


def _read_layers_table(path: Path, line: Radargram) -> tuple[Table, Array]:
    """Return the rows of an exported STEM.layers.csv that have a time, and their record times."""
    stem = path.name.removesuffix(LAYERS_SUFFIX)
    try:
        record = json.loads(read_text(path.with_name(f"{stem}.json")))
        zero_ns, files = float(record["time_zero_ns"]), record.get("inputs", [])
        stems = {stem, *(Path(file["path"] or stem).stem for file in files)}
    except (GprnetError, ValueError, KeyError, TypeError) as error:
        raise GprnetError(f"needs its {stem}.json beside it, which holds its time zero") from error
    table = read_table(path, ("time",), optional=_ROLES)
    same_line = line.path is None or fold_file_name(line.path.stem) in map(fold_file_name, stems)
    table = table.select([same_line and bool(cell) for cell in table.texts("time") or []])
    time_ns = table.times_ns("time")
    assert time_ns is not None
    return table.without("distance"), time_ns + zero_ns


def _read_impdar_picks(path: Path, line: Radargram, interfaces: int) -> list[PickRow]:
    """Return the picks in an ImpDAR .mat file, or none if the file is named after another line."""
    from gprnet.io.impdar_file import is_named_after, picked_times_ns

    if line.path and not is_named_after(path, line.path):
        return []
    times_ns = picked_times_ns(path, line)
    if not 0 < len(times_ns) <= interfaces:
        raise GprnetError(
            f"has {len(times_ns)} picked layers, but the site has up to {interfaces} interfaces"
        )
    picks = []
    for k, trace in np.argwhere(np.isfinite(times_ns)).tolist():
        check_pick(trace, k + 1, times_ns[k, trace], line, interfaces)
        picks.append(PickRow(trace, k + 1, "", float(times_ns[k, trace])))
    _check_times_increase(picks)
    return picks


def _check_times_increase(picks: Iterable[PickRow]) -> None:
    """Raise an error unless each trace's times increase with the interface number."""
    check_pick_order({(p.trace, p.number): p.time_ns for p in picks if p.number and p.time_ns})


def _check_distances(table: Table, trace: Array, line: Radargram) -> None:
    """Raise an error if the table's distances disagree with the line's at the same traces."""
    if line.distance_m is None or (distance_m := table.lengths_m("distance")) is None:
        return
    # Another program may measure distance from another origin, but not at another scale.
    apart_m = (distance_m - line.distance_m[trace.astype(int)])[np.isfinite(distance_m)]
    if len(apart_m) and np.ptp(apart_m) > max(LENGTH_RTOL * np.ptp(line.distance_m), GPS_ERROR_M):
        raise GprnetError(
            f"{table.label('trace')} and {table.label('distance')} do not fit the same line; "
            "if the traces are right, give --columns distance="
        )


def check_pick_order(times_ns: Mapping[tuple[int, int], float]) -> None:
    """Raise an error unless times, keyed by (trace, interface), increase with the interface."""
    for upper, lower in pairwise(sorted(times_ns)):
        if upper[0] == lower[0] and times_ns[upper] >= times_ns[lower]:
            raise GprnetError(f"at trace {upper[0]}, times must grow with the interface's number")


def check_pick(
    trace: float, interface: float, time_ns: float, line: Radargram, interfaces: int
) -> None:
    """Raise an error if a pick's trace, time or interface number is out of range.

    `interface` counts from 1, up to the site's largest count, `interfaces`.
    """
    if not (0 <= trace < line.traces and trace % 1 == 0):
        raise GprnetError(f"trace {trace:g} is not among the line's 0 to {line.traces - 1}")
    if not (1 <= interface <= interfaces and interface % 1 == 0):
        raise GprnetError(f"interface {interface:g} is not among the site's 1 to {interfaces}")
    if time_ns < 0 or time_ns > line.window_ns:
        raise GprnetError(f"{time_ns:g} ns is outside the record's 0 to {line.window_ns:.4g} ns")
