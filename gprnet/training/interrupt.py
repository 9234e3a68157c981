"""Defers Ctrl+C to the gap between batches, as Lightning cannot clean up at every point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import lightning


class DeferredInterrupt(lightning.Callback):
    """Stops between batches on Ctrl+C, or at once before the first batch or on a second press."""

    def __init__(self) -> None:
        self._requested = self._can_defer = False

    @contextmanager
    def handle_sigint(self) -> Iterator[None]:
        """Catch Ctrl+C in the block, and then raise KeyboardInterrupt over any other error."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._on_sigint)
        try:
            yield
        finally:
            # Lightning would leave the signal ignored.
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self._stop_if_requested()

    def on_train_batch_start(self, *args: Any, **kwargs: Any) -> None:
        self._can_defer = True
        self._stop_if_requested()

    def on_validation_batch_start(self, *args: Any, **kwargs: Any) -> None:
        self._stop_if_requested()

    def _on_sigint(self, *_: object) -> None:
        at_once, self._requested = self._requested or not self._can_defer, True
        if at_once:
            raise KeyboardInterrupt

    def _stop_if_requested(self) -> None:
        if self._requested:
            raise KeyboardInterrupt from None
