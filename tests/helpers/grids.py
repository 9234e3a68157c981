"""Grids of synthetic lines over known ground, made by convolution, for tests and benchmarks."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from gprnet import Radargram, Site
from gprnet.simulation.pulses import ricker
from gprnet.support.units import LIGHT_M_NS

SIDE_M, STEP_M, MHZ, PERIOD_NS, ZERO_NS, OFFSET_M = 12.0, 0.08, 400, 2.5, 5.0, 0.1
RANGES = {"topsoil": (11, 14), "sand": (4.5, 6), "clay": (20, 28)}
KINDS = "smooth", "pinch-out", "channel", "step", "rival", "bare"


def site(*stacks):
    """Return a site with one pattern for each stack of material names, listed from the top."""
    thickness_m = {"topsoil": [0, 1], "sand": [0.4, 3]}
    patterns = [
        {
            "name": " over ".join(stack),
            "layers": [{"material": m, "thickness_m": thickness_m[m]} for m in stack[:-1]]
            + [{"material": stack[-1]}],
        }
        for stack in stacks
    ]
    materials = {name: {"permittivity": limits} for name, limits in RANGES.items()}
    radar = {"frequency_mhz": MHZ, "window_ns": 65}
    return Site.model_validate({"radar": radar, "materials": materials, "patterns": patterns})


class Ground(NamedTuple):
    """Sand over clay, with a variation that `kind` selects.

    "smooth" adds nothing, "pinch-out" adds topsoil that thins to zero, "channel" adds a channel
    along one line, and "step" adds a step in the base. "rival" adds an echo inside the sand that
    is brighter than the base under a few lines. "bare" removes the clay's echo.
    """

    kind: str
    seed: int = 0
    lines_per_axis: int = 9

    @property
    def site(self):
        if self.kind == "pinch-out":
            return site(("topsoil", "sand", "clay"), ("sand", "clay"))
        return site(("sand", "clay"), ("sand",))

    def _random_field(self, stream, x_m, y_m, length_m):
        """Return a smooth random field with unit variance. `stream` selects which field."""
        rng = np.random.default_rng([self.seed, stream])
        east, north, start_phase = rng.normal(0, [[1 / length_m], [1 / length_m], [9]], (3, 12))
        phase = np.multiply.outer(x_m, east) + np.multiply.outer(y_m, north) + start_phase
        return np.cos(phase).sum(-1) / 6**0.5

    def index(self, material):
        """Return the true refractive index of a material."""
        rng = np.random.default_rng([self.seed, list(RANGES).index(material), 9])
        return rng.uniform(*RANGES[material]) ** 0.5

    def thickness_m(self, x_m, y_m):
        """Return the thicknesses of the topsoil and of the sand."""
        base_m = 1.9 + 0.15 * self._random_field(0, x_m, y_m, 4)
        base_m += 0.6 * (self.kind == "step") * (x_m + 0.3 * y_m > 8)
        base_m += 0.7 * (self.kind == "channel") * np.exp(-(((x_m - 6) / 0.9) ** 4))
        top_m = (self.kind == "pinch-out") * 0.8 * np.tanh((7 - x_m + 0.1 * y_m) / 1.5).clip(0)
        return top_m, base_m - top_m

    def base_ns(self, x_m, y_m):
        """Return the time of the clay's echo after time zero."""
        top_m, sand_m = self.thickness_m(x_m, y_m)
        return 2 * (top_m * self.index("topsoil") + sand_m * self.index("sand")) / LIGHT_M_NS

    def volumes_m3(self):
        """Return the true volume of each material that is present above the clay."""
        thicknesses_m = self.thickness_m(*np.mgrid[0.05:SIDE_M:0.1, 0.05:SIDE_M:0.1])
        pairs = zip(("topsoil", "sand"), thicknesses_m, strict=True)
        return {name: layer_m.mean() * SIDE_M**2 for name, layer_m in pairs if layer_m.any()}

    def line(self, x_m, y_m, rng, rival_gain):
        """Return a line along the given positions, with diffractions from stones and noise."""
        time_ns = np.arange(280) * 0.25 - ZERO_NS

        def echo(at_ns, amplitude):
            return np.reshape(amplitude, (-1, 1)) * ricker(
                time_ns - np.reshape(at_ns, (-1, 1)), MHZ
            )

        top_m, along_m = self.thickness_m(x_m, y_m)[0], np.arange(len(x_m)) * STEP_M
        data = echo(OFFSET_M / LIGHT_M_NS + 0 * x_m, 3)
        data += echo(2 * top_m * self.index("topsoil") / LIGHT_M_NS, 0.3 * (top_m / 0.1).clip(0, 1))
        data += echo(self.base_ns(x_m, y_m), -0.15 * (self.kind != "bare"))
        data += echo(17 + self._random_field(1, x_m, y_m, 5), -rival_gain * (self.kind == "rival"))
        for at_m, at_ns, amplitude in rng.uniform([0, 5, -0.06], [SIDE_M, 55, 0.06], (25, 3)):
            stone_ns = np.hypot(at_ns, 2 * (along_m - at_m) * self.index("sand") / LIGHT_M_NS)
            data += echo(stone_ns, amplitude * (at_ns / stone_ns) ** 6)
        noise = rng.normal(0, 0.012, data.shape)
        data += fftconvolve(noise, ricker(np.arange(-20, 21) * 0.25, MHZ)[None], "same")
        # Each line's positions are off by some decimetres.
        east_m, north_m = rng.normal(0, 0.1, 2)
        coordinates = {"x_m": x_m + east_m, "y_m": y_m + north_m}
        return Radargram(data, 0.25, STEP_M, MHZ, antenna_offset_m=OFFSET_M, **coordinates)

    def lines(self):
        """Yield each line's name, its radargram, and the true record time of the clay's echo."""
        along_m, rng = np.arange(0, SIDE_M + 0.01, STEP_M), np.random.default_rng(self.seed)
        bright_lines = rng.choice(2 * self.lines_per_axis, self.lines_per_axis // 2, replace=False)
        for number, at_m in enumerate(np.linspace(0, SIDE_M, self.lines_per_axis)):
            directions = {
                "east": (along_m, at_m + 0 * along_m),
                "north": (at_m + 0 * along_m, along_m),
            }
            for axis, (name, xy_m) in enumerate(directions.items()):
                rival_gain = 0.45 if 2 * number + axis in bright_lines else 0.04
                yield (
                    f"{name}{number}",
                    self.line(*xy_m, rng, rival_gain),
                    ZERO_NS + self.base_ns(*xy_m),
                )


def clay_ns(profile):
    """Return the record time of the clay's top per trace, or NaN if its pattern has no clay."""
    k = np.array([*profile.site.interface_indices("clay"), -1])[profile.pattern]
    return np.where(k < 0, np.nan, profile.time_ns[np.arange(len(k)), k] + profile.time_zero_ns)
