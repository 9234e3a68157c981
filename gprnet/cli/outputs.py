"""What the commands that write files share: `--overwrite`, and writing a radar line."""

import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.report import warn

if TYPE_CHECKING:
    from gprnet.radargram import Radargram

Overwrite = Annotated[
    bool,
    option(
        OptionGroup.RUNNING,
        "Allow the output to replace an input, a recording, a checkpoint or a lesson.",
        "--overwrite",
    ),
]
# These arguments are text, because they take a shipped name as well as a file.
_NAMES_OR_FILES = "site", "checkpoint", "description"


def with_file_protection(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that has an `out` the `--overwrite` flag, and protect files without it."""
    parameters = inspect.signature(command).parameters
    if "out" not in parameters:
        return command
    has_flag = "overwrite" in parameters

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        from gprnet.io.protection import protect_files
        from gprnet.support.writing import check_replaceable

        if arguments["overwrite"] if has_flag else arguments.pop("overwrite"):
            return command(**arguments)
        with protect_files(_input_paths(arguments)):
            # Each file is checked as it is written, but the user should not wait to be refused.
            check_replaceable(*filter(None, [arguments["out"]]))
            return command(**arguments)

    flag = inspect.Parameter(
        "overwrite", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Overwrite
    )
    declared = [*parameters.values(), *[flag] * (not has_flag)]
    wrapped.__signature__ = inspect.Signature(declared)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in declared}
    return wrapped


def _input_paths(arguments: dict[str, Any]) -> Iterator[Path]:
    """Yield the paths that a command reads, less those that are meant to be edited in place."""
    out = arguments["out"] or Path()
    for name, value in arguments.items():
        # Only `review` has a port. Its page edits the site, and keeps a copy of the earlier one.
        if name in ("out", "report", "figure") or (name == "site" and "port" in arguments):
            continue
        for entry in value if isinstance(value, list) else [value]:
            if isinstance(entry, Path) or (entry and name in _NAMES_OR_FILES):
                path = Path(entry)
                # A result folder's STEM.picks.csv is imported before it is written again.
                if not (
                    path.name.endswith(".picks.csv") and path.parent.resolve() == out.resolve()
                ):
                    yield path


def write_line(line: "Radargram", out: Path) -> None:
    """Write a radar line, warn of what its format cannot hold, and print the file's name."""
    from gprnet.io import write

    warn(out, write(line, out))
    print(out)
