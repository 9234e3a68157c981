"""A registry that lets a line display in a notebook without importing the plotting code."""

from collections.abc import Callable
from typing import Any

# Maps a class name to the function that renders it as a PNG. `gprnet/__init__.py` fills it.
RENDERERS: dict[str, Callable[[Any], bytes]] = {}
