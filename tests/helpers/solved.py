"""Lines from the 2-D solver over known ground, for tests and benchmarks."""

from dataclasses import replace

import numpy as np
from scipy import fft

from gprnet.simulation.scene import Scene, simulate_scene
from gprnet.site import Site
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS

MHZ, PERIOD_NS, WAVELENGTH_M = 300, 10 / 3, LIGHT_M_NS * 10 / 3


def simulate_layers(permittivities, tops_m, width_m, window_ns, step_m, height_m=0.0, **options):
    """Simulate a 300 MHz line over layers. A top may be a list of depths across the scene."""
    cells = options.pop("cells", 18)
    deepest_m = max(np.max(top) for top in tops_m)
    content = {
        "scene": {
            "width_m": width_m,
            "depth_m": options.pop("depth_m", deepest_m + 0.3),
            "window_ns": window_ns,
            "cells_per_wavelength": cells,
            "moving_window_wavelengths": options.pop("moving", 3),
        },
        "radar": {
            "frequency_mhz": MHZ,
            "height_m": height_m,
            "offset_m": 0.2,
            "start_m": 0.2,
            "step_m": step_m,
            "traces": int((width_m - 0.6) / step_m),
        },
        "materials": {f"m{k}": {"permittivity": value} for k, value in enumerate(permittivities)},
        "layers": [{"material": f"m{k}", "top_m": top} for k, top in enumerate(tops_m)],
    }
    return simulate_scene(validate(Scene, content | options))[0]


def add_pulse_and_noise(line, seed, noise=0.02):
    """Return the line with a random pulse shape, unknown to gprnet, and with noise.

    `noise` is the standard deviation as a fraction of the strongest echo.
    """
    rng, size = np.random.default_rng(seed), 2 * line.samples
    cycles = fft.rfftfreq(size, line.sample_interval_ns) * PERIOD_NS
    ringing = 1 + rng.uniform(-0.1, 0.3) * np.exp(-2j * np.pi * rng.uniform(0.5, 1) * cycles)
    pulse_filter = cycles ** rng.uniform(0, 1) * np.exp(
        1j * rng.uniform(0, 2 * np.pi) - rng.uniform(0, 0.9) * cycles
    )
    data = fft.irfft(fft.rfft(line.data, size) * pulse_filter / ringing)[:, : line.samples]
    peak_echo = np.abs(data[:, line.time_ns > line.time_zero_ns + 2.5 * PERIOD_NS]).max()
    return replace(line, data=data + rng.normal(0, noise * peak_echo, data.shape))


def site(layers, window_ns, height_m=0.0):
    """Return a one-pattern site from (permittivity, thickness range in m) pairs.

    The last layer's thickness is None.
    """
    stack = [
        {"material": f"m{k}", "thickness_m": thickness} for k, (_, thickness) in enumerate(layers)
    ]
    content = {
        "radar": {"frequency_mhz": MHZ, "window_ns": window_ns, "height_m": height_m},
        "materials": {f"m{k}": {"permittivity": eps} for k, (eps, _) in enumerate(layers)},
        "patterns": [{"name": "layers", "layers": stack}],
    }
    return validate(Site, content)


# Permittivities from the top down, the cover's thickness in m, and the antennas' height.
THIN_BEDS = {
    "ice on water, from the air": ((3.2, 81), None, 1.2),
    "an overlay on a base, from the air": ((4.5, 9), None, 1.2),
    "a thaw under dry sand": ((4, 16, 5), 1.1, 0),
    "ice under snow": ((1.6, 3.2, 25), 1.6, 0),
}


def thin_bed(name):
    """Return a line over a bed 0.15 to 0.5 wavelengths thick, its site and the thicknesses."""
    permittivities, cover_m, height_m = THIN_BEDS[name]
    lambda_m, width_m = WAVELENGTH_M / permittivities[-2] ** 0.5, 9.0
    thickness_m = lambda_m * np.array([0.3, 0.15, 0.35, 0.5])
    tops_m = [0, *[cover_m] * bool(cover_m), ((cover_m or 0) + thickness_m).tolist()]
    line = simulate_layers(
        permittivities,
        tops_m,
        width_m,
        36,
        0.14,
        height_m,
        cells=20 if permittivities[-1] < 20 else 10,
    )
    layers = [(permittivities[-2], [0.1 * lambda_m, lambda_m]), (permittivities[-1], None)]
    layers = [(permittivities[0], [0.5, 2.5])] * bool(cover_m) + layers
    ground = site(layers, 36, [0.8 * height_m, 1.2 * height_m])
    return line, ground, np.interp(line.distance_m, np.linspace(0, width_m, 4), thickness_m)


def dipping_base():
    """Return a line over a base that dips 30 degrees, its site, and the vertical depths."""
    top_m = 0.7 + np.tan(np.radians(30)) * np.array([0, 4.2])
    line = simulate_layers((4, 9), [0, top_m.tolist()], 4.2, 48, 0.08, moving=5)
    return line, site([(4, [0.5, 4]), (9, None)], 48), np.interp(line.distance_m, [0, 4.2], top_m)


def stone_line(seed):
    """Return a line over six similar round stones, and the permittivity of the ground."""
    rng = np.random.default_rng(seed)
    ground_eps, contrast, size = np.exp(rng.uniform(*np.log([[1.4, 0.2, 0.04], [50, 3, 0.25]])))
    lambda_m, stone_eps = WAVELENGTH_M / ground_eps**0.5, min(max(ground_eps * contrast, 1), 81)
    places = rng.uniform([3, 1.2], [21, 6], (6, 2))
    cylinders = [
        {
            "material": "m1",
            "x_m": x * lambda_m,
            "depth_m": z * lambda_m,
            "radius_m": radius * lambda_m,
        }
        for (x, z), radius in zip(places, size * rng.lognormal(0, 0.3, 6), strict=True)
    ]
    materials = {"m0": {"permittivity": ground_eps}, "m1": {"permittivity": stone_eps}}
    extent = {"depth_m": 7 * lambda_m, "cells": 16, "moving": max(2, 12 * lambda_m / WAVELENGTH_M)}
    options = {"cylinders": cylinders, "materials": materials, **extent}
    return simulate_layers(
        [ground_eps], [0], 24 * lambda_m, 19 * PERIOD_NS, lambda_m / 4, **options
    ), ground_eps
