"""A `map` that runs in this process or on a Dask cluster."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from gprnet.errors import GprnetError

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_CONNECT_TIMEOUT_S = 10
# A dead worker is often restarted, and a batch system takes a while to start the first one.
WORKER_TIMEOUT_S = 30.0
# Tasks are queued at the scheduler, so that no worker is idle.
_MIN_QUEUED, _QUEUED_PER_THREAD = 8, 3


@contextmanager
def open_mapper(scheduler: str | None, notify: Callable[[str], None] = print) -> Iterator[Mapper]:
    """Yield an ordered `map` that runs on a Dask cluster, or locally if `scheduler` is None.

    Dask reruns a dead worker's tasks. `notify` receives a message whenever no worker is available.
    """
    if scheduler is None:
        yield map
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError as error:
        raise GprnetError(
            "--scheduler needs Dask; install gprnet with the `cluster` extra"
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GprnetError(f"{scheduler}: cannot connect to a Dask scheduler ({error})") from error

    def worker_threads() -> int:
        """Return the number of threads on the cluster's workers, which is 0 if it has none."""
        if client.status != "running":
            raise ConnectionError("the connection is lost")
        return sum(client.nthreads().values())

    def wait_for_result(future: Any) -> Any:
        """Return a Dask task's result; raise an error if the cluster has no worker for too long."""
        idle_since = None
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if future.done():
                    return future.result()
            if worker_threads():
                idle_since = None
            elif idle_since is None:
                idle_since = time.monotonic()
                notify(f"{scheduler}: has no worker; waiting up to {WORKER_TIMEOUT_S:g} s for one")
            elif time.monotonic() - idle_since > WORKER_TIMEOUT_S:
                raise GprnetError(f"{scheduler}: has no worker; start one with `dask worker`")

    def cluster_map(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield `function(item)` for all items in order, computed on the cluster."""
        try:
            # The queue is bounded, so that results do not pile up faster than they are written.
            max_queued = max(_MIN_QUEUED, _QUEUED_PER_THREAD * worker_threads())
            pending = deque[Any]()
            for item in items:
                pending.append(client.submit(function, item, pure=False))
                if len(pending) > max_queued:
                    yield wait_for_result(pending.popleft())
            while pending:
                yield wait_for_result(pending.popleft())
        except KilledWorker as error:
            raise GprnetError(
                f"{scheduler}: one task killed several workers; they may lack memory"
            ) from error
        except Exception as error:
            lost = isinstance(error, CancelledError | CommClosedError | ConnectionError)
            if not lost and client.status == "running":
                raise
            raise GprnetError(f"{scheduler}: the scheduler went away; run this again") from error

    # Dask logs a lost connection with a traceback, which would repeat our own error.
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield cluster_map
    finally:
        with suppress(OSError):
            client.close(timeout=2)
        log.setLevel(level)
