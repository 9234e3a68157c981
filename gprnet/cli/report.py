"""What commands tell the user. Results go to standard output, all else to standard error."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any


def _printable(message: object) -> str:
    """Text from a damaged file must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(message))


def complain(error: object) -> None:
    print(f"error: {_printable(error)}", file=sys.stderr)


def say(message: str) -> None:
    print(_printable(message), file=sys.stderr, flush=True)


def warn(source: object, warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(_printable(f"warning: {source}: {warning}"), file=sys.stderr)


def show(facts: Mapping[str, Any]) -> None:
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        text = "unknown" if value is None else f"{value:.6g}" if isinstance(value, float) else value
        print(_printable(f"{name:<{width}}  {text}"))


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Bars on a terminal; in a log, a line for each tenth of a stage. Both give the time left."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    tasks: dict[str, Any] = {}
    starts: dict[str, tuple[float, int]] = {}
    live = sys.stderr.isatty()
    with Progress(
        console=Console(stderr=True),
        disable=not live,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bars:

        def update(stage: str, done: int, total: int) -> None:
            if live:
                if stage not in tasks:
                    tasks[stage] = bars.add_task(escape(stage), total=total)
                bars.update(tasks[stage], completed=done, total=total)
            elif tasks.get(stage) != 10 * done // total:
                tasks[stage], now = 10 * done // total, time.monotonic()
                began, at = starts.setdefault(stage, (now, done))
                left = timedelta(seconds=round((now - began) * (total - done) / max(done - at, 1)))
                say(f"{stage} {done}/{total}" + f", {left} left" * (at < done < total))

        yield update
