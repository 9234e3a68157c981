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
_ONE_FIGURE = threading.Lock()


def _png(sketch: "Sketch") -> bytes:
    from gprnet.plotting.profile import profile_figure
    from gprnet.plotting.style import png

    with _ONE_FIGURE:
        return png(profile_figure(sketch))


def this_process(sketch: "Sketch") -> Callable[[], bytes]:
    """The easel that draws when its PNG is asked for."""
    return partial(_png, sketch)


@contextmanager
def second_process() -> Iterator[Easel]:
    """The easel that draws meanwhile. Should its process fail or hang, this one draws instead."""
    # A process pool's worker would outlive a parent that is killed.
    near, far = multiprocessing.Pipe()
    process = multiprocessing.Process(target=_serve, args=(far, near), daemon=True)
    try:
        process.start()
    except OSError:
        yield this_process
        return
    far.close()

    def ask(sketch: "Sketch") -> bytes | None:
        try:
            with suppress(OSError, EOFError):
                near.send(sketch)
                return near.recv_bytes()
            return None
        finally:
            idle.release()

    def easel(sketch: "Sketch") -> Callable[[], bytes]:
        # While it is busy, a second caller draws here.
        if not process.is_alive() or not idle.acquire(blocking=False):
            return this_process(sketch)
        answer = asking.submit(ask, sketch)

        def wait() -> bytes:
            try:
                return answer.result(PATIENCE_SECONDS) or _png(sketch)
            except TimeoutError:
                process.kill()
                return _png(sketch)

        return wait

    idle = threading.Lock()
    # One thread asks, so that an answer which nobody waited for is not the next line's figure.
    with near, ThreadPoolExecutor(1) as asking:
        try:
            yield easel
        finally:
            process.kill()
            process.join()


def _serve(far: Connection, near: Connection) -> None:
    """Until the pipe closes, as it does when the first process dies."""
    near.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever goes wrong here, the first process meets again as it draws, and reports.
    with suppress(Exception):
        from gprnet.plotting.profile import warm_up

        warm_up()
        while True:
            far.send_bytes(_png(far.recv()))
