"""Synthetic lines with point diffractions, made by convolution."""

import numpy as np

from gprnet import Radargram
from gprnet.simulation.pulses import ricker
from gprnet.support.units import LIGHT_M_NS

X_M = np.arange(0, 30, 0.1)


def diffraction_line(points_m, permittivity=6.0, elevation_m=0 * X_M, base_ns=None):
    """Return a 200 MHz line over point scatterers, each given as (distance, elevation).

    `base_ns` adds an undulating reflector at about that time.
    """
    time_ns, slowness = np.arange(600) * 0.25 - 10, 2 * permittivity**0.5 / LIGHT_M_NS
    horizontal_m = np.r_[0, np.sqrt(0.1**2 - np.diff(elevation_m) ** 2).cumsum()]
    data = 5 * ricker(time_ns, 200) + np.random.default_rng(0).normal(0, 0.004, (len(X_M), 600))
    for x_m, z_m in points_m:
        range_m = np.hypot(horizontal_m - x_m, elevation_m - z_m)[:, None]
        data += (
            0.1
            * ricker(time_ns - slowness * range_m, 200)
            * ((elevation_m[:, None] - z_m) / range_m) ** 2
        )
    if base_ns:
        data -= 0.3 * ricker(time_ns - base_ns - 3 * np.sin(X_M / 5)[:, None], 200)
    return Radargram(data, 0.25, 0.1, 200, antenna_offset_m=0.01, elevation_m=elevation_m)
