"""Compilation of inner loops with numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """Return a decorator that compiles a function with numba's `njit` and these `options`.

    The compiled code releases the GIL, and is cached on disk where possible.
    """

    def decorate(function: Callable) -> Any:
        """Compile `function`, without the disk cache if there is nowhere to write it."""
        try:
            return njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:
            return njit(nogil=True, **options)(function)

    return decorate
