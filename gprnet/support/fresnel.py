"""Fresnel reflection coefficients at normal incidence."""

from gprnet.support.units import Array


def reflection_coefficient(index_above: Array, index_below: Array) -> Array:
    """Return an interface's reflection coefficient, from the refractive index on each side.

    It holds at normal incidence, and is negative if the ground below is slower.
    """
    return (index_above - index_below) / (index_above + index_below)


def reflection_range(index_above: Array, index_below: Array) -> Array:
    """Return the (min, max) reflection coefficient, given each side's refractive index range."""
    return reflection_coefficient(index_above, index_below[::-1])
