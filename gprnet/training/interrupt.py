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
        """Start with no interrupt pending. Until the first batch, Ctrl+C is not deferred."""
        self._requested = self._can_defer = False

    @contextmanager
    def handle_sigint(self) -> Iterator[None]:
        """Defer Ctrl+C within the `with` block.

        If it was pressed, leaving the block raises KeyboardInterrupt, in place of any other error.
        """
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
        """Raise KeyboardInterrupt if Ctrl+C was pressed, and defer it from now on."""
        self._can_defer = True
        self._stop_if_requested()

    def on_validation_batch_start(self, *args: Any, **kwargs: Any) -> None:
        """Raise KeyboardInterrupt if Ctrl+C was pressed during the previous batch."""
        self._stop_if_requested()

    def _on_sigint(self, *_: object) -> None:
        """Record a Ctrl+C, and raise it at once on a second press or before the first batch."""
        at_once, self._requested = self._requested or not self._can_defer, True
        if at_once:
            raise KeyboardInterrupt

    def _stop_if_requested(self) -> None:
        """Raise KeyboardInterrupt if Ctrl+C has been pressed."""
        if self._requested:
            raise KeyboardInterrupt from None
