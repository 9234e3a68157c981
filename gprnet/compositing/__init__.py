"""Compositing: merging lines of several frequencies into one."""

from gprnet.compositing.methods import METHODS, composite

__all__ = ["METHODS", "composite"]
