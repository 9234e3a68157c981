"""How strongly an interface reflects at normal incidence."""

from gprnet.support.units import Array


def reflection(index_above: Array, index_below: Array) -> Array:
    """The coefficient between two refractive indices. It is negative into slower ground."""
    return (index_above - index_below) / (index_above + index_below)


def reflection_range(index_above: Array, index_below: Array) -> Array:
    """The lowest and highest coefficient, from the lowest and highest index on each side."""
    return reflection(index_above, index_below[::-1])
