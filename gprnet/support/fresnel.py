"""How strongly an interface reflects at normal incidence."""

from gprnet.support.units import Array


def reflection(above: Array, below: Array) -> Array:
    """The coefficient between two refractive indices. It is negative into slower ground."""
    return (above - below) / (above + below)


def reflection_range(above: Array, below: Array) -> Array:
    """The lowest and highest coefficient, from the lowest and highest index on each side."""
    return reflection(above, below[::-1])
