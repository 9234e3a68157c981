"""One line from lines of several frequencies."""

from gprnet.compositing.methods import METHODS, composite

__all__ = ["METHODS", "composite"]
