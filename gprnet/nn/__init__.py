"""Torch layers, networks and optimizers."""

import sys

from gprnet.nn.adaptive import AdaptiveTransform, Atoms
from gprnet.nn.compositor import EMCompositor
from gprnet.nn.scg import SCG
from gprnet.nn.section.heads import SectionOutput
from gprnet.nn.section.network import SectionNetwork
from gprnet.nn.section.registry import register_encoder
from gprnet.support.aliases import add_aliases

__all__ = [
    "SCG",
    "AdaptiveTransform",
    "Atoms",
    "EMCompositor",
    "SectionNetwork",
    "SectionOutput",
    "register_encoder",
]
add_aliases(sys.modules[__name__])
