"""Multistatic imaging, the statistics of its clutter, and standardized images.

The names here load on first use, because `predict` needs only a line's penetration.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Volume", "Voxels", "analyse_volumes", "image", "open_volume"]

if TYPE_CHECKING:
    from gprnet.clutter.recordings import image
    from gprnet.clutter.report import analyse_volumes
    from gprnet.clutter.volume import Volume, Voxels
    from gprnet.clutter.volume_files import open_volume

_DEFINING_MODULES = {
    "Volume": "volume",
    "Voxels": "volume",
    "analyse_volumes": "report",
    "image": "recordings",
    "open_volume": "volume_files",
}


def __getattr__(name: str) -> Any:
    """Import and return a public name on its first use."""
    if name not in _DEFINING_MODULES:
        raise AttributeError(f"module '{__name__}' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_DEFINING_MODULES[name]}"), name)
