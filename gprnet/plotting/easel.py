"""Drawing profiles in a second process, which loads matplotlib while the first loads torch."""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gprnet.plotting.sketch import Sketch

# Takes a sketch on, and returns the call that waits for its PNG.
Easel = Callable[["Sketch"], Callable[[], bytes]]
# Many times what a figure takes. A second process that needs longer has hung.
PATIENCE_SECONDS = 30.0
# Matplotlib is not made for threads.
_MATPLOTLIB_LOCK = threading.Lock()


def _png(profile: "Sketch") -> bytes:
    from gprnet.plotting.profile import profile_figure
    from gprnet.plotting.style import png_bytes

    with _MATPLOTLIB_LOCK:
        return png_bytes(profile_figure(profile))


def this_process(profile: "Sketch") -> Callable[[], bytes]:
    """The easel that draws when its PNG is asked for."""
    return partial(_png, profile)


@contextmanager
def second_process() -> Iterator[Easel]:
    """The easel that draws meanwhile. Should its process fail or hang, this one draws instead."""
    # A process pool's worker would outlive a parent that is killed.
    parent_end, child_end = multiprocessing.Pipe()
    process = multiprocessing.Process(
        target=_serve_requests, args=(child_end, parent_end), daemon=True
    )
    try:
        process.start()
    except OSError:
        yield this_process
        return
    child_end.close()

    def request_png(profile: "Sketch") -> bytes | None:
        try:
            with suppress(OSError, EOFError):
                parent_end.send(profile)
                return parent_end.recv_bytes()
            return None
        finally:
            idle.release()

    def render(profile: "Sketch") -> Callable[[], bytes]:
        # While it is busy, a second caller draws here.
        if not process.is_alive() or not idle.acquire(blocking=False):
            return this_process(profile)
        future = requester.submit(request_png, profile)

        def wait_for_png() -> bytes:
            try:
                return future.result(PATIENCE_SECONDS) or _png(profile)
            except TimeoutError:
                process.kill()
                return _png(profile)

        return wait_for_png

    idle = threading.Lock()
    # One thread asks, so that an answer which nobody waited for is not the next line's figure.
    with parent_end, ThreadPoolExecutor(1) as requester:
        try:
            yield render
        finally:
            process.kill()
            process.join()


def _serve_requests(child_end: Connection, parent_end: Connection) -> None:
    """Until the pipe closes, as it does when the first process dies."""
    parent_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever goes wrong here, the first process meets again as it draws, and reports.
    with suppress(Exception):
        from gprnet.plotting.profile import warm_up

        warm_up()
        while True:
            child_end.send_bytes(_png(child_end.recv()))
