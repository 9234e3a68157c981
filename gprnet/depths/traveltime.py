"""Conversion between layer thicknesses and echo times, with antenna offset and height.

Arrays are (scans, layers), or (scans,) for antenna offset and height. `index` is the refractive
index, the square root of permittivity. Moveout is Dix's hyperbola, with the air as a top layer.
"""

import numpy as np

from gprnet.support.units import LIGHT_M_NS, Array

# Each layer's vertical time is found by fixed-point iteration.
_ITERATIONS = 12


def echo_times_ns(thickness_m: Array, index: Array, offset_m: Array, height_m: Array) -> Array:
    """Return the two-way time from emission to the echo of each layer's base."""
    air_ns = 2 * height_m[:, None] / LIGHT_M_NS
    layer_ns = 2 * thickness_m * index / LIGHT_M_NS
    vertical_ns = air_ns + layer_ns.cumsum(1)
    spread_ns = air_ns + (layer_ns / index**2).cumsum(1)
    moveout = (offset_m[:, None] / LIGHT_M_NS) ** 2 * vertical_ns / np.maximum(spread_ns, 1e-9)
    return np.sqrt(vertical_ns**2 + moveout)


def depths_m(times_ns: Array, index: Array, offset_m: Array, height_m: Array) -> Array:
    """Convert two-way times to depths below the surface, inverting `echo_times_ns`.

    A NaN time gives a NaN depth, and its layer counts as part of the next.
    """
    above_ns = 2 * height_m / LIGHT_M_NS
    spread_ns, top_m = above_ns.copy(), np.zeros(len(times_ns))
    depths = np.full(times_ns.shape, np.nan)
    for layer in range(times_ns.shape[1]):
        time_ns, n = times_ns[:, layer], index[:, layer]
        layer_ns = np.maximum(time_ns - above_ns, 1e-6)
        for _ in range(_ITERATIONS):
            slowness2 = (above_ns + layer_ns) / (spread_ns + layer_ns / n**2)
            vertical2 = time_ns**2 - (offset_m / LIGHT_M_NS) ** 2 * slowness2
            layer_ns = np.maximum(np.sqrt(np.maximum(vertical2, 0)) - above_ns, 1e-6)
        depths[:, layer] = top_m + layer_ns * LIGHT_M_NS / (2 * n)
        layer_ns = np.nan_to_num(layer_ns)
        top_m = np.fmax(top_m, depths[:, layer])
        above_ns, spread_ns = above_ns + layer_ns, spread_ns + layer_ns / n**2
    return depths
