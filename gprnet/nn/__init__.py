"""Torch layers, networks and optimizers. The exported ones serve in any model."""

from gprnet.nn.adaptive import AdaptiveTransform, Atoms
from gprnet.nn.compositor import EMCompositor
from gprnet.nn.scg import SCG

__all__ = ["SCG", "AdaptiveTransform", "Atoms", "EMCompositor"]
