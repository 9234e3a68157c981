"""Sharing rows of work among threads. The numba kernels release the GIL."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

# Takes a stage's name, how much of it is done, and its size. It may raise, to stop the work.
StageProgress = Callable[[str, int, int], None]
Item = TypeVar("Item")
Result = TypeVar("Result")
# Each whole line in work holds its blocks in memory.
_MAX_CONCURRENT_ITEMS = 4
_THREAD_PREFIX = "gprnet"


def no_progress(stage: str, done: int, total: int) -> None:
    """Ignore the progress of a stage."""


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Usable cores, capped by OMP_NUM_THREADS as torch is."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(core_count(), int(limit))) if limit.isdigit() else core_count()


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Leave the other cores to work that runs beside torch."""
    import torch

    previous_count = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(previous_count)


@cache
def _shared_pool(process_id: int) -> ThreadPoolExecutor:
    # One for each process: a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(thread_count(), _THREAD_PREFIX)


def _must_run_serially() -> bool:
    """A pool's thread must not wait on its pool, and pools take no work once Python is exiting."""
    in_pool = threading.current_thread().name.startswith(_THREAD_PREFIX)
    return thread_count() < 2 or in_pool or not threading.main_thread().is_alive()


def map_rows(function: Callable[[slice], Result], count: int, chunk: int) -> list[Result]:
    """The results of `work` on each slice of `chunk` rows out of `count`, shared among threads."""
    slices = [slice(start, min(start + chunk, count)) for start in range(0, count, chunk)]
    serial = len(slices) < 2 or _must_run_serially()
    return list(
        map(function, slices) if serial else _shared_pool(os.getpid()).map(function, slices)
    )


def in_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    stop: Callable[[], None] = lambda: None,
) -> Iterator[Result]:
    """Yield the results of work on each item, in order. A few are in work at a time.

    `stop` is called before the threads are waited for, so that long work can end early.
    """
    if len(items) < 2 or _must_run_serially():
        yield from map(function, items)
        return
    with torch_threads(1):
        pool = ThreadPoolExecutor(min(thread_count(), _MAX_CONCURRENT_ITEMS), _THREAD_PREFIX)
        try:
            yield from pool.map(function, items)
        finally:
            stop()
            pool.shutdown(cancel_futures=True)
