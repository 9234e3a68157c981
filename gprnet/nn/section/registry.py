"""The register of users' own encoders. A checkpoint holds an encoder's name, and never its code."""

import os
import runpy
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

from torch import nn

from gprnet.errors import GprnetError

ENCODERS_VARIABLE = "GPRNET_ENCODERS"
Encoder = TypeVar("Encoder", bound=type[nn.Module])
_CLASSES: dict[str, type[nn.Module]] = {}
# A notebook may define a class again, while a network still holds an instance of the earlier one.
_NAMES: dict[type, str] = {}


def register_encoder(name: str) -> Callable[[Encoder], Encoder]:
    """Return a class decorator that lets a `SectionNetwork` use, save and load your own encoder.

    The class is built with one argument, `width`. Its `forward(image, guide, quick)` takes an image
    of (sections, 6, columns, samples), and returns features of (sections, columns / 2, samples / 2,
    `width`). It may ignore `guide`, which describes the site as (sections, samples / 2, 21), and
    `quick`. For the command line, name the Python file that registers it in `GPRNET_ENCODERS`.

    Args:
        name: The name by which `SectionNetwork` and a checkpoint's card refer to the encoder.

    Examples:
        >>> from gprnet.nn import SectionNetwork
        >>> @register_encoder("one layer")
        ... class OneLayer(nn.Conv2d):
        ...     def __init__(self, width):
        ...         super().__init__(6, width, 7, stride=2, padding=3)
        ...     def forward(self, image, guide, quick):
        ...         return super().forward(image).permute(0, 2, 3, 1)
        >>> SectionNetwork(encoder="one layer").architecture["encoder"]
        'one layer'
    """

    def register(kind: Encoder) -> Encoder:
        _CLASSES[name], _NAMES[kind] = kind, name
        return kind

    return register


def encoder_class(name: str) -> type[nn.Module]:
    """Return a registered encoder. If there is none, run the files in `GPRNET_ENCODERS` first."""
    for path in filter(None, os.environ.get(ENCODERS_VARIABLE, "").split(os.pathsep)):
        if name not in _CLASSES:
            _run_file(Path(path).absolute())
    if name not in _CLASSES:
        raise GprnetError(
            f"the encoder '{name}' is not registered; import the code that registers it, or name "
            f"its Python file in the environment variable {ENCODERS_VARIABLE}"
        )
    return _CLASSES[name]


def encoder_name(kind: type) -> str:
    """Return the name under which an encoder's class was registered."""
    if kind not in _NAMES:
        raise GprnetError(
            f"a checkpoint with the encoder {kind.__name__} could not be loaded again; "
            "decorate its class with gprnet.nn.register_encoder"
        )
    return _NAMES[kind]


@cache
def _run_file(path: Path) -> None:
    """Run a user's Python file once, as a module and not as a script."""
    if not path.is_file():
        raise GprnetError(f"{path}: no such file, but {ENCODERS_VARIABLE} names it")
    runpy.run_path(str(path))
