"""Signal processing. The exported steps each take a `Radargram` and return a new one.

They load on first use, so that a reader can measure a line's band without importing numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gprnet.processing.migration import migrate
    from gprnet.processing.steps import (
        agc,
        align_time_zero,
        band_pass,
        dewow,
        even_spacing,
        gain,
        remove_background,
        stack,
    )

__all__ = [
    "agc",
    "align_time_zero",
    "band_pass",
    "dewow",
    "even_spacing",
    "gain",
    "migrate",
    "remove_background",
    "stack",
]


def __getattr__(name: str) -> Any:
    """Import and return a processing step on first use, so that numba loads only when needed."""
    if name not in __all__:
        raise AttributeError(f"module 'gprnet.processing' has no attribute {name!r}")
    module = "migration" if name == "migrate" else "steps"
    return getattr(import_module(f"gprnet.processing.{module}"), name)
