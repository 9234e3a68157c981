"""How strongly an interface reflects at normal incidence."""

from gprnet.support.units import Array


def reflection(above: Array, below: Array) -> Array:
    """The coefficient, from the refractive indices on both sides."""
    return (above - below) / (above + below)


def reflection_range(above: Array, below: Array) -> Array:
    """The lowest and highest coefficient, from each side's lowest and highest index."""
    return reflection(above, below[::-1])
