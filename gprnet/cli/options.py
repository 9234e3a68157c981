"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.report import report_tables, warn
from gprnet.errors import GprnetError
from gprnet.support.files import is_mac_metadata
from gprnet.support.limits import check_limits

if TYPE_CHECKING:
    from gprnet.radargram import Radargram

DEM_HELP = "Take elevations from this GeoTIFF of the terrain, instead of the lines' own."
ReadOptions = dict[str, Any]
Seed = Annotated[
    int,
    option(OptionGroup.COMMON, "Set the random seed. The same seed gives the same result.", min=0),
]
Scheduler = Annotated[
    str | None,
    option(
        OptionGroup.RUNNING,
        "Run on the workers of the Dask scheduler at this address.",
        metavar="ADDRESS",
    ),
]
Checkpoint = Annotated[
    str,
    option(
        OptionGroup.COMMON,
        "Use this checkpoint: a shipped name, a folder from train, or a lesson.",
        metavar="NAME_OR_DIR",
    ),
]
Grid = Annotated[
    list[str] | None,
    option(
        OptionGroup.POSITIONS,
        'Lay the lines out on a taped grid, such as "north, 0.5 m apart, zigzag". It can be '
        "repeated.",
        metavar="WORDS",
    ),
]

# Each entry holds the option's type and its typer declaration.
_READ_OPTIONS: dict[str, tuple[Any, Any]] = {
    "channel": (int | None, option(OptionGroup.READING, "Read this channel, counted from 0.")),
    "sample_interval_ns": (
        float | None,
        option(OptionGroup.READING, "Override the sample interval, in ns. Bare arrays need it."),
    ),
    "frequency_mhz": (
        float | None,
        option(OptionGroup.READING, "Override the antenna frequency, in MHz."),
    ),
    "trace_spacing_m": (
        float | None,
        option(OptionGroup.POSITIONS, "Override the distance between traces, in metres."),
    ),
    "antenna_offset_m": (
        float | None,
        option(OptionGroup.READING, "Override the antenna offset (separation), in metres."),
    ),
    "track": (
        list[Path] | None,
        option(
            OptionGroup.POSITIONS,
            "Take positions or elevations from this table or GPX file. It can be repeated.",
            metavar="FILE",
        ),
    ),
    "dem": (Path | None, option(OptionGroup.POSITIONS, DEM_HELP)),
    "start_chainage": (
        str | None,
        option(
            OptionGroup.POSITIONS,
            'Give the first trace\'s chainage, as in 12+400, "K12+400 decreasing" or "124+00 ft".',
            metavar="CHAINAGE",
        ),
    ),
    "chainage": (
        Path | None,
        option(
            OptionGroup.POSITIONS,
            "Take each line's chainage and lane from this table of starts or marks.",
            metavar="FILE",
        ),
    ),
    "lane": (
        str | None,
        option(OptionGroup.POSITIONS, "Name the lines' lane, or their position in a tunnel."),
    ),
    "crs": (
        str | None,
        option(
            OptionGroup.POSITIONS,
            "Give the coordinate system of x and y in tables and traces, such as EPSG:32611.",
        ),
    ),
    "encoding": (
        str | None,
        option(OptionGroup.TABLES, "Give the code page of non-Unicode tables, such as cp1251."),
    ),
    "columns": (
        str | None,
        option(
            OptionGroup.TABLES,
            "Say which column of a table holds which quantity, "
            'as in depth="Peat (m)",line=Profile.',
        ),
    ),
    "transpose": (
        bool,
        option(OptionGroup.READING, "Treat a bare array's columns as its traces.", "--transpose"),
    ),
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the file-reading options, such as `--channel` and `--track`, to a command.

    The command receives those that the user set as one dictionary, `read_options`.
    """
    declared = inspect.signature(command).parameters.values()
    parameters = [parameter for parameter in declared if parameter.name != "read_options"] + [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if kind is bool else None,
            annotation=Annotated[kind, declaration],
        )
        for name, (kind, declaration) in _READ_OPTIONS.items()
    ]

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        values = {name: arguments.pop(name) for name in _READ_OPTIONS}
        read_options = {name: value for name, value in values.items() if value not in (None, [])}
        if "columns" in read_options:
            _check_columns(read_options, arguments)
        command(read_options=read_options, **arguments)

    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def _check_columns(read_options: ReadOptions, arguments: dict[str, Any]) -> None:
    """Check --columns against the command's tables before any work is done."""
    from gprnet.io.tables.checks import check_columns

    tables = map(
        (read_options | arguments).get, ("track", "chainage", "boreholes", "picks", "antennas")
    )
    paths = [
        path
        for files in tables
        if files
        for path in (files if isinstance(files, list) else [files])
    ]
    check_columns(paths, read_options["columns"], read_options.get("encoding"))


def with_limit_checks(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that it first rejects any number outside its option's limits."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        for name, value in arguments.items():
            for number in value if isinstance(value, list) else [value]:
                if type(number) in (int, float):
                    check_limits(**{f"--{name.replace('_', '-')}": number})
        command(**arguments)

    return wrapped


def without_mac_metadata(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that it skips the ._NAME files that a pattern or `find` has brought in."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        for name, paths in arguments.items():
            if isinstance(paths, list) and all(isinstance(path, Path) for path in paths):
                arguments[name] = [path for path in paths if not is_mac_metadata(path)] or paths
        command(**arguments)

    return wrapped


def read_lines(
    paths: list[Path], read_options: ReadOptions, all_channels: bool = False
) -> list["Radargram"]:
    """Read radar files, and print their warnings and which tables were applied to them.

    With `all_channels`, a single multi-channel file gives one line for each channel.
    """
    from gprnet.io import read, read_bands

    lines = (
        read_bands(paths, **read_options)
        if all_channels
        else [read(path, **read_options) for path in paths]
    )
    for line in lines:
        warn(line.name, line.warnings)
        if line.channels > 1 and len(lines) == len(paths) and "channel" not in read_options:
            warn(line.name, [f"has {line.channels} channels; channel 0 is read (see --channel)"])
        report_tables(line.name, line.tables, set())
    return lines


def parse_numbers(
    text: str | None, flag: str, count: int | None = None
) -> tuple[float, ...] | None:
    """Parse an option's comma-separated numbers, or return None if it was not given.

    Raise an error if one is outside the limits of `flag`, or if there are not `count` of them.
    """
    from gprnet.support.text import parse_number

    if text is None:
        return None
    values = tuple(value for part in text.split(",") if (value := parse_number(part)) is not None)
    if len(values) != text.count(",") + 1 or count not in (None, len(values)):
        wanted = "one number" if count == 1 else f"{count or 'some'} numbers separated by commas"
        raise GprnetError(f"{flag} needs {wanted}, not '{text}'")
    for value in values:
        check_limits(**{flag: value})
    return values
