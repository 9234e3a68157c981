"""A grid of synthetic lines over a known basin, made by convolution, for tests and benchmarks."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from gprnet import Radargram
from gprnet.simulation.pulses import ricker
from gprnet.support.units import LIGHT_M_NS

SIDE_M, STEP_M, MHZ, OFFSET_M = 30.0, 0.15, 400, 0.1
HOLES_M = (15, 12), (7.5, 4), (22.5, 5), (7.5, 25), (22.5, 24)
SITE = """
[radar]
frequency_mhz = 400
window_ns = 85
[materials]
fill = { permittivity = [4, 8] }
clay = { permittivity = [18, 28] }
[[patterns]]
name = "fill over clay"
layers = [{ material = "fill", thickness_m = [0.5, 4] }, { material = "clay" }]
"""


class Basin(NamedTuple):
    """A bowl with hummocks, under fill whose velocity varies laterally.

    `variation` is the standard deviation of the logarithm of the velocity.
    """

    seed: int
    variation: float = 0.015

    def _random_field(self, stream, x_m, y_m, length_m):
        """Return a smooth random field with unit variance. `stream` selects which field."""
        rng = np.random.default_rng([self.seed, stream])
        east, north, start_phase = rng.normal(0, [[1 / length_m], [1 / length_m], [9]], (3, 12))
        phase = np.multiply.outer(x_m, east) + np.multiply.outer(y_m, north) + start_phase
        return np.cos(phase).sum(-1) / 6**0.5

    def depth_m(self, x_m, y_m):
        bowl = np.exp(-((x_m - 14) ** 2 + (y_m - 16) ** 2) / 150)
        return 1.3 + 1.9 * bowl + 0.1 * self._random_field(0, x_m, y_m, 4)

    def index(self, x_m, y_m):
        """Return the refractive index of the fill at the given positions."""
        mean_index = np.random.default_rng([self.seed, 1]).uniform(4, 8) ** 0.5
        return mean_index * np.exp(self.variation * self._random_field(2, x_m, y_m, 8))

    def line(self, x_m, y_m, rng):
        """Return a line whose echoes come from the nearest point of the base, even off the line."""
        east, north = np.mgrid[-1:1.01:0.1, -1:1.01:0.1].reshape(2, -1)
        depth_m = self.depth_m(x_m[:, None] + east, y_m[:, None] + north)
        range_m = np.sqrt(depth_m**2 + east**2 + north**2).min(1)
        echo_ns = np.hypot(2 * range_m, OFFSET_M) * self.index(x_m, y_m) / LIGHT_M_NS
        time_ns = np.arange(360) * 0.25 - 5
        data = 3 * ricker(time_ns - OFFSET_M / LIGHT_M_NS, MHZ)
        data = data - 0.25 * ricker(time_ns - echo_ns[:, None], MHZ)
        noise = rng.normal(0, 0.015, data.shape)
        data += fftconvolve(noise, ricker(np.arange(-20, 21) * 0.25, MHZ)[None], "same")
        coordinates = {"x_m": x_m, "y_m": y_m, "elevation_m": 100 + 0.02 * x_m}
        return Radargram(data, 0.25, STEP_M, MHZ, antenna_offset_m=OFFSET_M, **coordinates)

    def lines(self, lines_per_axis=5):
        """Yield the name and radargram of every line, running east and north in turn."""
        along_m, rng = np.arange(0, SIDE_M + 0.01, STEP_M), np.random.default_rng(self.seed)
        for number, at_m in enumerate(np.linspace(0, SIDE_M, lines_per_axis)):
            yield f"east{number}", self.line(along_m, at_m + 0 * along_m, rng)
            yield f"north{number}", self.line(at_m + 0 * along_m, along_m, rng)

    def volume_m3(self):
        """Return the true volume of the fill."""
        return self.depth_m(*np.mgrid[0.1:SIDE_M:0.2, 0.1:SIDE_M:0.2]).mean() * SIDE_M**2

    def hole_table(self, count=1):
        """Return the CSV text of `count` boreholes, which lie on northward lines."""
        rows = [
            f"B{number},{x_m},{y_m},1,{self.depth_m(x_m, y_m):.3f}\n"
            for number, (x_m, y_m) in enumerate(HOLES_M[:count], 1)
        ]
        return "hole,x_m,y_m,interface,depth_m\n" + "".join(rows)
