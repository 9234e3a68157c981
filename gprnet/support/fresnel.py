"""How strongly an interface reflects at normal incidence."""

from gprnet.support.units import Array


def reflection(above: Array, below: Array) -> Array:
    """The coefficient, which is negative into slower ground.

    Args:
        above: The refractive index above the interface.
        below: That below it.
    """
    return (above - below) / (above + below)


def reflection_range(above: Array, below: Array) -> Array:
    """The lowest and highest coefficient.

    Args:
        above: The lowest and highest refractive index above the interface.
        below: Those below it.
    """
    return reflection(above, below[::-1])
