"""Lets a line draw itself in a notebook without depending on the plotting code."""

from collections.abc import Callable
from typing import Any

# By class name, the function that returns a PNG. The package's root fills this in.
RENDERERS: dict[str, Callable[[Any], bytes]] = {}
