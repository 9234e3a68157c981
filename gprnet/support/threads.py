"""Thread pools for parallel work. The numba kernels release the GIL."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

# Called with (stage name, units done, total units). It may raise an error to stop the work.
StageProgress = Callable[[str, int, int], None]
Item = TypeVar("Item")
Result = TypeVar("Result")
# An item is often a whole line, whose blocks stay in memory while it is processed.
_MAX_CONCURRENT_ITEMS = 4
_THREAD_PREFIX = "gprnet"


def no_progress(stage: str, done: int, total: int) -> None:
    """Do nothing. This is the default progress callback."""


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Return the number of usable cores, capped by OMP_NUM_THREADS as in torch."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(core_count(), int(limit))) if limit.isdigit() else core_count()


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Limit torch to `count` threads within the block, leaving the other cores free."""
    import torch

    previous_count = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(previous_count)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Return this process's shared thread pool. `process_id` serves only as the cache key."""
    # Cached by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(thread_count(), _THREAD_PREFIX)


def _must_run_serially() -> bool:
    """Return whether to avoid the thread pool: on one core, within a pool, or at Python's exit.

    Waiting on the pool from one of its threads could deadlock.
    """
    in_pool = threading.current_thread().name.startswith(_THREAD_PREFIX)
    return thread_count() < 2 or in_pool or not threading.main_thread().is_alive()


def map_rows(task: Callable[[slice], Result], count: int, chunk: int) -> list[Result]:
    """Return the results of `task`, run in threads on each `chunk`-row slice of `count` rows."""
    slices = [slice(start, min(start + chunk, count)) for start in range(0, count, chunk)]
    serial = len(slices) < 2 or _must_run_serially()
    return list(map(task, slices) if serial else _pool(os.getpid()).map(task, slices))


def map_in_threads(
    task: Callable[[Item], Result], items: Sequence[Item], stop: Callable[[], None] = lambda: None
) -> Iterator[Result]:
    """Yield `task(item)` for all items in order, computing a few at a time in threads.

    `stop` is called before the threads are joined, so that long tasks can end early.
    """
    if len(items) < 2 or _must_run_serially():
        yield from map(task, items)
        return
    with torch_threads(1):
        pool = ThreadPoolExecutor(min(thread_count(), _MAX_CONCURRENT_ITEMS), _THREAD_PREFIX)
        try:
            yield from pool.map(task, items)
        finally:
            stop()
            pool.shutdown(cancel_futures=True)
