"""Layers and depths from ground-penetrating-radar lines.

The names here load on first use, so that reading a file never imports torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gprnet.support.notebook import RENDERERS

__version__ = "0.1.0"
__all__ = [
    "GprnetError",
    "Profile",
    "Profiler",
    "Radargram",
    "Site",
    "load",
    "load_site",
    "read",
    "train",
    "write",
]

if TYPE_CHECKING:
    from gprnet.errors import GprnetError
    from gprnet.interpretation.profile import Profile
    from gprnet.io import read, write
    from gprnet.profiling.profiler import Profiler, load
    from gprnet.radargram import Radargram
    from gprnet.site import Site, load_site
    from gprnet.training.presets import train

_DEFINING_MODULES = {
    "GprnetError": "errors",
    "Profile": "interpretation.profile",
    "Profiler": "profiling.profiler",
    "Radargram": "radargram",
    "Site": "site",
    "load": "profiling.profiler",
    "load_site": "site",
    "read": "io",
    "train": "training.presets",
    "write": "io",
}
RENDERERS["Radargram"] = lambda line: import_module("gprnet.plotting.radargram").line_png(line)


def __getattr__(name: str) -> Any:
    """Import and return a public name on its first use."""
    if name not in _DEFINING_MODULES:
        raise AttributeError(f"module 'gprnet' has no attribute {name!r}")
    return getattr(import_module(f"gprnet.{_DEFINING_MODULES[name]}"), name)
