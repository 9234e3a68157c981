"""Roads under a bouncing air-launched antenna, and their plates, by the wavenumber solver."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from gprnet import Radargram
from gprnet.simulation.ground import Ground
from gprnet.simulation.wavenumber import impulse_response

TIME_NS, OFFSET_M, HEIGHT_M = np.arange(-40, 472) * 0.025, 0.14, 0.4


class Antenna(NamedTuple):
    """A Ricker source. `noise` is relative to the echo of a plate at `HEIGHT_M`."""

    frequency_mhz: float = 2000
    is_point: bool = True
    noise: float = 0.002

    def record(self, ground, offset_m, height_m):
        """Return the noiseless traces over some ground."""
        each = np.ones(len(ground))
        geometry = each * offset_m, each * height_m, each * self.is_point > 0
        impulse = impulse_response(ground, *geometry, self.frequency_mhz, TIME_NS)
        phase2 = (np.pi * np.arange(-60, 61) * 0.025 * self.frequency_mhz / 1000) ** 2
        return fftconvolve(impulse, [(1 - 2 * phase2) * np.exp(-phase2)], "same", 1)

    def in_air(self, distance_m):
        air = Ground.from_layers(1, np.ones((len(distance_m), 2)))
        return self.record(air, np.asarray(distance_m), 0)

    def line(self, data, spacing_m, seed):
        scale = np.abs(self.in_air([2 * HEIGHT_M])).max()
        noise = self.noise * np.random.default_rng(seed).standard_normal(data.shape)
        facts = spacing_m, self.frequency_mhz, 0.8, OFFSET_M
        return Radargram(data / scale + noise, 0.025, *facts, format="simulated")

    def plate(self, heights_m=(HEIGHT_M,) * 8):
        """Return a plate's recording. Its echo is that of the antenna's mirror image."""
        image = self.in_air(np.hypot(OFFSET_M, 2 * np.asarray(heights_m)))
        return self.line(self.in_air([OFFSET_M]) - image, None, 99)

    def road(self, asphalt_m, permittivity, height_m, spacing_m=0.1, base_m=0.2, seed=0):
        """Return a line over asphalt, a base and a subgrade."""
        each = np.ones(len(height_m))
        ground = Ground.from_layers(
            np.c_[asphalt_m * each, base_m * each],
            np.c_[permittivity * each, 10 * each, 20 * each],
            [2, 5, 20],
        )
        return self.line(self.record(ground, OFFSET_M, height_m), spacing_m, seed)


def wander(count, traces, rng):
    """Return a random curve of unit deviation, which changes over that many traces."""
    curve = gaussian_filter1d(rng.standard_normal(count), traces, mode="wrap")
    return (curve - curve.mean()) / curve.std()


def random_road(seed, length_m=100, spacing_m=0.1):
    """Return an antenna, a road, its asphalt's thickness, its heights, and a design thickness.

    The asphalt is 12 % above the design, apart from a stretch in each 25 m that is 10 to 30 % thin.
    """
    rng, x = np.random.default_rng(seed), np.arange(0, length_m, spacing_m)
    antenna = Antenna(rng.choice([1500, 2000, 2500]), seed % 2, rng.choice([0.002, 0.01]))
    design_m, shape = rng.uniform(0.1, 0.2), 1.12 + 0.03 * wander(len(x), 3 / spacing_m, rng)
    for start in np.arange(0, length_m, 25):
        middle, half = start + rng.uniform(8, 17), rng.uniform(1, 6)
        inside = ((half - np.abs(x - middle)) / rng.uniform(0.2, 2) + 0.5).clip(0, 1)
        shape += inside * (rng.uniform(0.7, 0.9) - shape)
    permittivity = np.where(x < length_m / 2, *rng.uniform(4.2, 6.3, 2))
    permittivity *= 1 + 0.015 * wander(len(x), 2 / spacing_m, rng)
    height_m = HEIGHT_M + rng.uniform(0.005, 0.02) * wander(len(x), 0.5 / spacing_m, rng)
    base_m = rng.uniform(0.15, 0.25) * (1 + 0.1 * wander(len(x), 5 / spacing_m, rng))
    line = antenna.road(design_m * shape, permittivity, height_m, spacing_m, base_m, seed)
    return antenna, line, design_m * shape, height_m, design_m
