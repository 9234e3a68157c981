"""Fresnel reflection coefficients at normal incidence."""

from gprnet.support.units import Array


def reflection_coefficient(index_above: Array, index_below: Array) -> Array:
    """Return the coefficient between two refractive indices, negative into slower ground."""
    return (index_above - index_below) / (index_above + index_below)


def reflection_range(index_above: Array, index_below: Array) -> Array:
    """Return the (min, max) coefficient, from each side's (min, max) refractive index."""
    return reflection_coefficient(index_above, index_below[::-1])
