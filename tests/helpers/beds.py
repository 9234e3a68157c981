"""Lines over a plane bed or a bright patch, with echoes at their analytic times."""

from pathlib import Path

import numpy as np

import gprnet
from gprnet.simulation.pulses import ricker
from gprnet.support.units import LIGHT_M_NS

FREQUENCY_MHZ, PERMITTIVITY, ZERO_NS, INTERVAL_NS = 250, 9.0, 12.0, 0.25
VELOCITY_M_NS = LIGHT_M_NS / PERMITTIVITY**0.5
WAVELENGTH_M = 1000 * VELOCITY_M_NS / FREQUENCY_MHZ
SITE = f"""name = "bed"
[radar]
frequency_mhz = {FREQUENCY_MHZ}
window_ns = 145
[materials.sand]
permittivity = [8.9, 9.1]
[materials.clay]
permittivity = [20, 25]
[[patterns]]
name = "sand over clay"
layers = [{{ material = "sand", thickness_m = [0.3, 9] }}, {{ material = "clay" }}]
"""


def line_of(echoes, seed=0, samples=512, noise=0.002, **fields):
    """Return a line with a direct wave, and each of `echoes`: (range in metres, amplitude)."""
    time_ns = np.arange(samples) * INTERVAL_NS - ZERO_NS
    data = ricker(time_ns, FREQUENCY_MHZ) + sum(
        np.reshape(size, (-1, 1))
        * ricker(time_ns - 2 * range_m[:, None] / VELOCITY_M_NS, FREQUENCY_MHZ)
        for range_m, size in echoes
    )
    data += noise * np.random.default_rng(seed).standard_normal(data.shape)
    fields = {"trace_spacing_m": 0.05, "antenna_offset_m": 0.0} | fields
    return gprnet.Radargram(data, INTERVAL_NS, frequency_mhz=FREQUENCY_MHZ, **fields)


def hilly_line(bed_m=97.0, slope=0.3):
    """Return a line over a level bed at this elevation, under hills that are this steep."""
    x_m = np.arange(400) * 0.05
    ground_m = 100 + 2 * slope * np.sin(x_m / 2)
    along_m = np.r_[0, np.hypot(np.diff(x_m), np.diff(ground_m)).cumsum()]
    fields = {"distance_m": along_m, "trace_spacing_m": None, "elevation_m": ground_m}
    return line_of([(ground_m - bed_m, -0.2)], **fields)


def write_dipping_grid(folder, dip_deg, direction_deg, crossing=False, hills_m=0.0):
    """Write lines that run north (and east, if `crossing`) over a plane bed; return their paths."""
    dip, direction = np.radians([dip_deg, direction_deg])
    along_m, paths = np.arange(121) * 0.05, []
    for number in range(5 * (1 + crossing)):
        x_m, y_m = (np.full(121, 1.5 * (number % 5)), along_m)[:: 1 if number < 5 else -1]
        down_m = (x_m - 3) * np.sin(direction) + (y_m - 3) * np.cos(direction)
        ground_m = hills_m * np.sin(x_m / 2 + y_m / 3)
        # The echo comes along the normal to the bed.
        range_m = (3.4 + ground_m + np.tan(dip) * down_m) * np.cos(dip)
        places = {"x_m": x_m, "y_m": y_m, "elevation_m": 50 + ground_m}
        paths.append(Path(folder, f"line{number}.nc"))
        gprnet.write(line_of([(range_m, -0.2)], number, 640, **places), paths[-1])
    return paths


def write_patch_grid(
    folder,
    patch_m=(3.0, 6.5, 1.3),
    lag_m=0.0,
    gains=None,
    lines=11,
    traces=200,
    zigzag=True,
    oblique=0.0,
):
    """Write lines 0.5 m apart without positions, over a bright patch at (x, y, depth).

    The recorded distances run ahead of the antenna by `lag_m`. A weaker wall crosses the lines 2 m
    down, advancing by `oblique` metres per metre across them.
    """
    paths = []
    for number in range(lines):
        x_m, y_m = 0.5 * number, np.arange(traces) * 0.05 - lag_m
        y_m = (traces - 1) * 0.05 - y_m if zigzag and number % 2 else y_m
        patch = 0.3 * np.exp(-((x_m - patch_m[0]) ** 2 + (y_m - patch_m[1]) ** 2) / 0.5)
        wall = 0.05 * np.exp(-((y_m - 2.5 - oblique * x_m) ** 2) / 0.1)
        line = line_of([(np.full(traces, patch_m[2]), patch), (np.full(traces, 2.1), wall)], number)
        line.data[:] *= 1 if gains is None else gains[number]
        paths.append(Path(folder, f"LINE{number:03}.DT1"))
        gprnet.write(line, paths[-1])
    return paths
