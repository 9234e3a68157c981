"""Mapping work over this process, or over a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gprnet.errors import GprnetError

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_CONNECT_SECONDS = 10


@contextmanager
def workers(scheduler: str | None) -> Iterator[Mapper]:
    """A `map` that yields results in order. Dask reruns the tasks of a worker that dies."""
    if scheduler is None:
        yield map
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise GprnetError(
            "--scheduler needs Dask; install gprnet with the `cluster` extra"
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GprnetError(f"{scheduler}: no Dask scheduler answers there ({error})") from error

    def mapper(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        # A bounded queue, so that results never pile up faster than they are written.
        ahead, pending = max(8, 3 * sum(client.nthreads().values())), deque[Any]()
        try:
            for item in items:
                pending.append(client.submit(work, item, pure=False))
                if len(pending) > ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except KilledWorker as error:
            raise GprnetError(
                f"{scheduler}: one task killed several workers; they may lack memory"
            ) from error

    with client:
        yield mapper
