"""Score compositing in lossy ground, where no single band is enough (our own 2-D solver).

python benchmarks/lossy.py

In each random scene the high band cannot reach the deep lenses, and the low band cannot split the
shallow pairs. Every line gets the gain and the threshold that suit it best, as a user would choose.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from common import RUNS, print_table
from scipy.ndimage import maximum_filter, uniform_filter1d

from gprnet.compositing import METHODS, composite
from gprnet.compositing.alignment import common_grid
from gprnet.io import read_bands
from gprnet.io.radar.netcdf import write_channels
from gprnet.plotting.style import new_figure, save_figure
from gprnet.processing.traces import analytic_signal, band_limit
from gprnet.simulation.scene import Scene, simulate_scene
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS

SEEDS, BANDS_MHZ, PERMITTIVITY = range(4), (60, 150, 400), 5
LENS_M, PITCH_M = 1.5, 2.5
# The range of the top lens's depth in each column: two shallow pairs, then three single lenses.
DEPTHS_M = ((0.9, 1.3), (1.3, 1.7), (3.0, 3.8), (5.0, 5.8), (6.0, 6.8))
PAIR_GAP_M = 0.25, 0.35
# The white noise in each band, as a fraction of that band's strongest echo.
NOISE = 0.02
GAINS_DB, THRESHOLDS = range(0, 61, 6), np.geomspace(0.05, 0.9, 16)
# A peak within this distance and time detects a lens. The time for a single lens allows for the lag
# of methods that align first breaks.
NEAR_M, NEAR_PAIR_NS, NEAR_LONE_NS = 0.9, 2.0, 12.0


def draw_scene(seed):
    """Return a random scene, and a row for each lens: its centre in m and two-way time in ns."""
    rng, lenses = np.random.default_rng(seed), []
    for place, column in enumerate(rng.permutation(len(DEPTHS_M))):
        x_m, top_m = PITCH_M * (place + 0.6), rng.uniform(*DEPTHS_M[column])
        lenses += [(x_m, top_m), *[(x_m, top_m + rng.uniform(*PAIR_GAP_M))] * int(column < 2)]
    content = {
        "scene": {"width_m": 13, "depth_m": 7.1, "window_ns": 120, "cells_per_wavelength": 16}
        | {"largest_cell_m": 0.05, "moving_window_wavelengths": 4},
        "radar": {"frequency_mhz": BANDS_MHZ, "offset_m": 0.2, "start_m": 0.2}
        | {"step_m": 0.3, "traces": 42},
        "materials": {
            "soil": {"permittivity": PERMITTIVITY, "loss_tangent": rng.uniform(0.06, 0.1)},
            "lens": {"permittivity": 8},
        },
        "layers": [{"material": "soil"}],
        "boxes": [
            {"material": "lens", "x_m": [x - LENS_M / 2, x + LENS_M / 2], "depth_m": [z, z + 0.06]}
            for x, z in lenses
        ],
    }
    x_m, top_m = np.transpose(lenses)
    return validate(Scene, content), np.c_[x_m, 2 * (top_m + 0.04) * PERMITTIVITY**0.5 / LIGHT_M_NS]


def noisy_bands(seed):
    """Return a scene's bands with noise, and its lenses. The solver's output is kept in runs/."""
    path, (scene, truth) = RUNS / f"lossy_{seed}.nc", draw_scene(seed)
    if not path.exists():
        write_channels(simulate_scene(scene), path)
    rng, lines = np.random.default_rng(seed), []
    for line in read_bands([path]):
        echo = np.abs(line.data - np.median(line.data, axis=0)).max()
        lines.append(replace(line, data=line.data + rng.normal(0, NOISE * echo, line.data.shape)))
    return lines, truth


def bands_and_composites(lines):
    """Return the lines to compare, by name: each band alone, and each method's composite.

    A single band is filtered and has its direct waves removed, as for `em-time`.
    """
    bands, merged = common_grid(lines), {name: composite(lines, name) for name in METHODS}
    alone = {
        f"{mhz} MHz alone": replace(
            merged["em"], data=band_limit(echoes, 0.25 / period, 2.6 / period)[:, bands.zero :]
        )
        for mhz, echoes, period in zip(BANDS_MHZ, bands.echoes(), bands.periods, strict=True)
    }
    return alone | merged


def detect_lenses(line, truth):
    """Return the number of lenses found, the number of false peaks (ghosts), and the image.

    The gain and the threshold are those that maximize the first number minus the second.
    """
    dx_m, dt_ns = line.trace_spacing_m, line.sample_interval_ns
    envelope = np.abs(analytic_signal(uniform_filter1d(line.data, 3, axis=0)))
    envelope = uniform_filter1d(envelope, 3, axis=0) * (line.time_ns < 112)
    peak_window, best = (2 * round(LENS_M / dx_m) + 1, 2 * round(2 / dt_ns) + 1), None
    paired = (truth[:, :1] == truth[:, 0]).sum(1) > 1
    for gain_db, threshold in product(GAINS_DB, THRESHOLDS):
        if threshold == THRESHOLDS[0]:
            image = envelope * 10 ** (gain_db / 20 * line.time_ns / line.window_ns)
            peaks = image == maximum_filter(image, peak_window)
        rows, columns = np.nonzero(peaks & (image > threshold * image.max()))
        in_reach = np.abs(line.distance_m[rows, None] - truth[:, 0]) <= NEAR_M
        lag_ns = np.abs(line.time_ns[columns, None] - truth[:, 1])
        hits = in_reach & (lag_ns <= np.where(paired, NEAR_PAIR_NS, NEAR_LONE_NS))
        # One peak finds one lens at most.
        found = len(set(np.where(hits, lag_ns, np.inf).argmin(1)[hits.any(1)]))
        if not best or 2 * found - len(rows) > best[0] - best[1]:
            best = found, len(rows) - found, image
    return best


def main():
    """Print the table of detections, and draw some of the images to runs/lossy.png."""
    figure, counts = new_figure(12, 3 * len(SEEDS)), {}
    shown = [f"{mhz} MHz alone" for mhz in BANDS_MHZ] + ["dfae", "em-time"]
    for seed, row in zip(SEEDS, figure.subplots(len(SEEDS), len(shown), sharey=True), strict=True):
        lines, truth = noisy_bands(seed)
        for name, line in bands_and_composites(lines).items():
            found, ghosts, image = detect_lenses(line, truth)
            counts.setdefault(name, []).append((found, ghosts))
            if name in shown:
                axes, extent = (
                    row[shown.index(name)],
                    (*line.distance_m[[0, -1]], line.window_ns, 0),
                )
                axes.imshow(image.T, "Greys", aspect="auto", extent=extent, vmax=image.max() / 2)
                axes.plot(*truth.T, "_", color="#D55E00", ms=5)
                axes.set_title(f"{name}: {found} found, {ghosts} ghosts", size=8)
    figure.supxlabel("Distance (m); own 2-D solver, lenses marked")
    figure.supylabel("Two-way time (ns)")
    save_figure(figure, RUNS / "lossy.png")
    rows = [[name, *np.sum(per_seed, 0)] for name, per_seed in counts.items()]
    print_table(["Line", f"Found of {len(truth) * len(SEEDS)}", "Ghosts"], rows)


if __name__ == "__main__":
    main()
