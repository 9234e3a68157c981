"""Rendering of profiles in a subprocess, which imports matplotlib while the parent loads torch."""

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
    from gprnet.plotting.decimated import DecimatedProfile

# Accepts a profile, and returns a function that waits for its PNG.
FigureRenderer = Callable[["DecimatedProfile"], Callable[[], bytes]]
# A figure takes far less than this, so a subprocess that needs longer has hung.
RENDER_TIMEOUT_S = 30.0
# Matplotlib is not thread-safe.
_MATPLOTLIB_LOCK = threading.Lock()


def _render_png(profile: "DecimatedProfile") -> bytes:
    """Return the profile's figure as a PNG, drawing in only one thread at a time."""
    from gprnet.plotting.profile import profile_figure
    from gprnet.plotting.style import png_bytes

    with _MATPLOTLIB_LOCK:
        return png_bytes(profile_figure(profile))


def render_locally(profile: "DecimatedProfile") -> Callable[[], bytes]:
    """Return a function that renders the profile's PNG in this process when it is called."""
    return partial(_render_png, profile)


@contextmanager
def subprocess_renderer() -> Iterator[FigureRenderer]:
    """Yield a function that starts drawing a profile's PNG in a subprocess.

    It returns a function that waits for the PNG. If the subprocess is busy, fails or hangs, the
    figure is drawn in this process.
    """
    # A process pool is not used, because its worker would outlive a parent that is killed.
    parent_end, child_end = multiprocessing.Pipe()
    process = multiprocessing.Process(target=_serve, args=(child_end, parent_end), daemon=True)
    try:
        process.start()
    except OSError:
        yield render_locally
        return
    child_end.close()

    def request_png(profile: "DecimatedProfile") -> bytes | None:
        """Have the subprocess draw the profile; return the PNG, or None if the pipe is closed."""
        try:
            with suppress(OSError, EOFError):
                parent_end.send(profile)
                return parent_end.recv_bytes()
            return None
        finally:
            idle.release()

    def render(profile: "DecimatedProfile") -> Callable[[], bytes]:
        """Start drawing the profile, and return a function that waits for its PNG."""
        # While the subprocess is busy, other callers render in this process.
        if not process.is_alive() or not idle.acquire(blocking=False):
            return render_locally(profile)
        future = requester.submit(request_png, profile)

        def wait_for_png() -> bytes:
            try:
                return future.result(RENDER_TIMEOUT_S) or _render_png(profile)
            except TimeoutError:
                process.kill()
                return _render_png(profile)

        return wait_for_png

    idle = threading.Lock()
    # One thread does all requests, so that an uncollected PNG is not taken for the next line's.
    with parent_end, ThreadPoolExecutor(1) as requester:
        try:
            yield render
        finally:
            process.kill()
            process.join()


def _serve(child_end: Connection, parent_end: Connection) -> None:
    """Run the subprocess: receive profiles and send back their PNGs until the pipe closes."""
    parent_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # After an error here the parent renders the figure itself, and reports the same error.
    with suppress(Exception):
        from gprnet.plotting.profile import warm_up

        warm_up()
        while True:
            child_end.send_bytes(_render_png(child_end.recv()))
