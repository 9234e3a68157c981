"""Terminal output. Results go to standard output, and everything else to standard error."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any

_MAX_ROW_RANGES = 4
# A stage that runs this long reports its time left, even within its first tenth.
_FIRST_ESTIMATE_S = 10


def _printable(message: object) -> str:
    """Replace control characters, so that text from a damaged file cannot affect the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(message))


def plural(count: int, noun: str) -> str:
    """Return the count with its noun, as in "1 line" or "2 lines"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def print_error(error: object) -> None:
    print(f"error: {_printable(error)}", file=sys.stderr)


def print_note(message: str) -> None:
    """Print a remark or a progress line to standard error."""
    print(_printable(message), file=sys.stderr, flush=True)


def warn(source: object, warnings: Iterable[str]) -> None:
    """Print each warning to standard error, prefixed with the file or line that it is about."""
    for warning in warnings:
        print(_printable(f"warning: {source}: {warning}"), file=sys.stderr)


def report_tables(source: object, tables: Iterable[Mapping[str, Any]], shown: set[str]) -> None:
    """Print which columns and rows of each table were applied to the line `source`.

    Notes on columns are added to `shown`, and not printed again if they are already in it.
    """
    for table in tables:
        name, rows = Path(table["table"]).name, table["rows"]
        roles = ", ".join(
            f"{role} from {column['column']!r}"
            + (f" in {column['unit']}" if column["unit"] else "")
            for role, column in table["columns"].items()
        )
        if rows and (note := f"{name}: {roles}") not in shown:
            shown.add(note)
            print_note(note)
        ranges = [
            f"{first}" if first == last else f"{first} to {last}"
            for first, last in rows[:_MAX_ROW_RANGES]
        ]
        if len(rows) == 1 and rows[0][0] == rows[0][1]:
            print_note(f"{name}: row {ranges[0]} goes to {source}")
        elif rows:
            more = " …" * (len(rows) > _MAX_ROW_RANGES)
            print_note(f"{name}: rows {', '.join(ranges)}{more} go to {source}")


def print_fields(fields: Mapping[str, Any]) -> None:
    """Print names and values in two aligned columns. None is printed as "unknown"."""
    width = max(map(len, fields), default=0)
    for name, value in fields.items():
        text = "unknown" if value is None else f"{value:.6g}" if isinstance(value, float) else value
        print(_printable(f"{name:<{width}}  {text}"))


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """Print a table, with its first column aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        print(_printable("  ".join([first.ljust(widths[0]), *cells])))


@contextmanager
def progress_display() -> Iterator[Callable[[str, int, int], None]]:
    """Yield an `update(stage, done, total)` callback that shows progress and the time left."""
    with ExitStack() as stack:
        yield _progress_bars(stack) if sys.stderr.isatty() else _progress_log()


def _progress_bars(stack: ExitStack) -> Callable[[str, int, int], None]:
    """Return a progress callback that draws a bar for each stage until `stack` is closed."""
    tasks: dict[str, Any] = {}

    # Most short runs report nothing, and need not wait for rich to load.
    @cache
    def bars() -> Any:
        """Start rich's progress display on first use, and return it."""
        from rich.console import Console
        from rich.progress import Progress

        console, redirect = Console(stderr=True), sys.stdout.isatty()
        return stack.enter_context(
            Progress(console=console, transient=True, redirect_stdout=redirect)
        )

    lock = threading.Lock()

    def update(stage: str, done: int, total: int) -> None:
        from rich.markup import escape

        with lock:
            if stage not in tasks:
                tasks[stage] = bars().add_task(escape(stage), total=total)
            bars().update(tasks[stage], completed=done, total=total)

    return update


def _progress_log() -> Callable[[str, int, int], None]:
    """Return a progress callback that prints a line for each tenth of a stage, for log files.

    A slow stage also gets a line whenever its duration doubles, to announce a long wait early.
    """
    printed: dict[str, tuple[int, int]] = {}
    starts: dict[str, tuple[float, int]] = {}

    def update(stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        start_time, start_done = starts.setdefault(stage, (now, done))
        state = 10 * done // total, int((now - start_time) / _FIRST_ESTIMATE_S).bit_length()
        if printed.get(stage) != state:
            printed[stage] = state
            left = timedelta(
                seconds=round((now - start_time) * (total - done) / max(done - start_done, 1))
            )
            print_note(f"{stage} {done}/{total}" + f", {left} left" * (start_done < done < total))

    return update
