"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gprnet.cli.report import report_tables, warn
from gprnet.errors import GprnetError
from gprnet.support.limits import check_limits

if TYPE_CHECKING:
    from gprnet.radargram import Radargram

ReadOptions = dict[str, Any]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Checkpoint = Annotated[
    str, Option(metavar="NAME_OR_DIR", help="A shipped name, a folder from train, or a lesson.")
]

_READ_OPTIONS: dict[str, tuple[Any, str]] = {
    "channel": (int, "Channel of the file, from 0."),
    "sample_interval_ns": (float, "Replaces the file's; bare arrays need it."),
    "frequency_mhz": (float, "Replaces the file's antenna frequency."),
    "trace_spacing_m": (float, "Replaces the file's distances."),
    "antenna_offset_m": (float, "Replaces the file's antenna separation."),
    "track": (
        list[Path],
        "A table or GPX file of positions or elevations along the line. Repeatable.",
    ),
    "dem": (Path, "A GeoTIFF of the terrain; its heights replace the lines' own."),
    "crs": (str, "Coordinate system of x and y in tables and traces, such as EPSG:32611."),
    "encoding": (str, "Code page of tables that are not Unicode, such as cp1251."),
    "columns": (str, 'Which column of a table is which: depth="Peat (m)",line=Profile.'),
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the file-reading options to a command, which gets those given as `read_options`."""
    kept = [
        parameter
        for parameter in inspect.signature(command).parameters.values()
        if parameter.name != "read_options"
    ]
    annotations: dict[str, tuple[Any, Any]] = {
        name: (Annotated[kind | None, Option(help=text)], None)
        for name, (kind, text) in _READ_OPTIONS.items()
    }
    annotations["transpose"] = (
        Annotated[bool, Option("--transpose", help="An array's columns are its traces.")],
        False,
    )
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in annotations.items()
    ]

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        read_options = {
            name: value for name in annotations if (value := arguments.pop(name)) not in (None, [])
        }
        if "columns" in read_options:
            _check_columns(read_options, arguments)
        command(read_options=read_options, **arguments)

    wrapped.__signature__ = inspect.Signature([*kept, *added])  # type: ignore[attr-defined]
    wrapped.__annotations__ = {
        parameter.name: parameter.annotation for parameter in [*kept, *added]
    }
    return wrapped


def _check_columns(read_options: ReadOptions, arguments: dict[str, Any]) -> None:
    """Check --columns against the track, borehole and pick tables before any work is done."""
    from gprnet.io.tables.shared import check_columns

    tables = read_options.get("track"), arguments.get("boreholes"), arguments.get("picks")
    paths = [
        path
        for option in tables
        if option
        for path in (option if isinstance(option, list) else [option])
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


def read_lines(
    paths: list[Path], read_options: ReadOptions, all_channels: bool = False
) -> list["Radargram"]:
    """Read radar files, and print their warnings and which tables were applied to them."""
    from gprnet.io import read, read_bands

    lines = (
        read_bands(paths, **read_options)
        if all_channels
        else [read(path, **read_options) for path in paths]
    )
    for line in lines:
        warn(line.name, line.warnings)
        report_tables(line.name, line.tables, set())
    return lines


def protect_inputs(out: Path, inputs: list[Path]) -> None:
    """Raise an error if writing to `out` would overwrite one of the inputs."""
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise GprnetError(f"{out}: is also an input, and would be lost; choose another name")


def parse_numbers(
    text: str | None, flag: str, count: int | None = None
) -> tuple[float, ...] | None:
    """Parse the comma-separated value of `flag`, checking its limits and, if given, `count`."""
    from gprnet.support.text import number

    if text is None:
        return None
    values = tuple(value for part in text.split(",") if (value := number(part)) is not None)
    if len(values) != text.count(",") + 1 or count not in (None, len(values)):
        raise GprnetError(
            f"{flag} needs {count or 'some'} numbers separated by commas, not '{text}'"
        )
    for value in values:
        check_limits(**{flag: value})
    return values
