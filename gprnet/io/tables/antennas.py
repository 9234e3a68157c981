"""The table of where the transmitter and the receiver of each channel of an array lie."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.tables.line_names import match_line_names
from gprnet.io.tables.reading import read_table
from gprnet.io.tables.roles import Columns
from gprnet.io.tables.table import Table
from gprnet.radargram import Radargram
from gprnet.support.units import Array

_POSITION_ROLES = "transmitter_x", "transmitter_y", "receiver_x", "receiver_y"


class AntennaTable(NamedTuple):
    """The positions of the antennas of some lines, which are listed by index in `channels`.

    `positions_m` is (lines, 4): the transmitter's x and y, and then the receiver's.
    """

    channels: list[int]
    positions_m: Array
    warnings: list[str]


def read_antennas(
    path: Path, lines: Sequence[Radargram], encoding: str | None = None, columns: Columns = None
) -> AntennaTable:
    """Read the antennas' positions for `lines`, which are one file's channels or one file each."""
    with prefix_errors(path):
        table = read_table(
            path,
            _POSITION_ROLES[::2],
            encoding=encoding,
            optional=(*_POSITION_ROLES, "channel", "line", "unit"),
            columns=columns,
        )
        by_file = len({line.path for line in lines}) > 1
        matches = _match_files(table, lines) if by_file else _match_channels(table, lines)
        names = [line.name if by_file else f"channel {line.channel}" for line in lines]
        numbers = np.array(table.line_numbers)
        for name, rows in zip(names, matches, strict=True):
            if rows.sum() > 1:
                first, second, *_ = numbers[rows]
                raise GprnetError(f"lines {first} and {second} both place {name}; keep one")
        if (shared := matches.sum(0) > 1).any():
            raise GprnetError(
                f"line {numbers[shared][0]} names several of the files; write their whole names"
            )
        if not (listed := matches.any(1)).any():
            raise GprnetError(f"has no row for {lines[0].name}")
        if unlisted := [names[index] for index in np.flatnonzero(~listed).tolist()]:
            more = f" and {len(unlisted) - 1} more" * (len(unlisted) > 1)
            table.warnings.append(f"has no row for {unlisted[0]}{more}, which the image leaves out")
        if len(unused := numbers[~matches.any(0)]):
            more = f" and {len(unused) - 1} more" * (len(unused) > 1)
            table.warnings.append(
                f"its row on line {unused[0]}{more} matches no channel or file that was read"
            )
        channels = np.flatnonzero(listed).tolist()
        positions_m = _positions_m(table, [lines[i] for i in channels], matches.argmax(1)[listed])
    warnings = [f"{path.name}: {text}" for text in table.warnings]
    return AntennaTable(channels, positions_m, warnings)


def _match_files(table: Table, lines: Sequence[Radargram]) -> Array:
    """Return which rows name each line's file, as (lines, rows)."""
    # The order of the files is no guide, because a shell puts A10 before A2.
    if not (names := table.texts("line")):
        raise GprnetError("needs a column `file` that names the file of each channel")
    return np.array([match_line_names(names, line.path) for line in lines])


def _match_channels(table: Table, lines: Sequence[Radargram]) -> Array:
    """Return which rows give each channel of one file, as (lines, rows)."""
    count, wanted = len(lines), np.arange(len(lines))
    if len({line.channel for line in lines}) == count:
        count, wanted = max(count, lines[0].channels), np.array([line.channel for line in lines])
    in_file = np.ones(len(table.rows), bool)
    if names := table.texts("line"):
        in_file = np.array(match_line_names(names, lines[0].path))
    if (numbers := table.numbers("channel")) is None or count == 1 == in_file.sum():
        if in_file.sum() != count:
            raise GprnetError(
                f"has {in_file.sum()} rows for the {count} channels of {lines[0].name}; add a "
                "column `channel`"
            )
        return in_file & (in_file.cumsum() - 1 == wanted[:, None])
    first = int(0 not in numbers[in_file] and count in numbers[in_file])
    valid = np.isin(numbers - first, np.arange(count))
    if (in_file & ~valid).any():
        row = int((in_file & ~valid).argmax())
        raise GprnetError(
            f"line {table.line_numbers[row]}: '{table.peek('channel')[row]}' is none of the "
            f"{count} channels of {lines[0].name}, counted from {first}"
        )
    if not first and 0 not in numbers:
        table.warnings.append("its channels are taken to count from 0, as --channel does")
    return in_file & (numbers - first == wanted[:, None])


def _positions_m(table: Table, lines: Sequence[Radargram], rows: Array) -> Array:
    """Return the four positions in the `rows` of the `lines`, as (lines, 4)."""
    present = [role for role in _POSITION_ROLES if role in table.columns]
    needed = (
        _POSITION_ROLES if any(role.endswith("y") for role in present) else _POSITION_ROLES[::2]
    )
    if missing := [role for role in needed if role not in present]:
        raise GprnetError(
            f"has no column {missing[0]}_m; add one, or name it with --columns {missing[0]}=HEADING"
        )
    units = {table.stated_unit(role) for role in present}
    if "" in units and units - {"", "m"}:
        raise GprnetError("states the unit of only some positions; add it to every heading")
    positions_m = np.zeros((len(rows), len(_POSITION_ROLES)))
    for role in present:
        values_m = np.asarray(table.lengths_m(role))[rows]
        if np.isnan(values_m).any():
            number = table.line_numbers[rows[np.isnan(values_m).argmax()]]
            raise GprnetError(f"line {number}: {table.label(role)} has no value")
        positions_m[:, _POSITION_ROLES.index(role)] = values_m
    if len(present) < len(_POSITION_ROLES):
        # A header's offset is the distance between the nearest antennas, of which x gives a part.
        separation_m = np.array([line.antenna_offset_m or 0 for line in lines])
        across_m = np.abs(positions_m[:, 0] - positions_m[:, 2]).min()
        along_m = np.sqrt((separation_m**2 - across_m**2).clip(0))
        positions_m[:, 1], positions_m[:, 3] = -along_m / 2, along_m / 2
        table.warnings.append(
            f"has no y, so the antennas are put {np.max(along_m):.3g} m apart along the track, "
            "from the recording's antenna offset"
        )
    return positions_m
