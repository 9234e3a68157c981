"""Score every compositing method on Tilley's three test cases, with one fixed detector.

    python benchmarks/compositing.py

The scenes are simulated once into runs/, which takes about ten minutes on two cores.
"""

from dataclasses import replace

import numpy as np
from common import RUNS, print_table, run_cli
from scipy.ndimage import maximum_filter, uniform_filter1d

from gprnet.compositing import METHODS, composite
from gprnet.io import read_bands
from gprnet.plotting.style import new_figure, save_figure
from gprnet.processing.traces import analytic_signal
from gprnet.simulation.scene import Scene
from gprnet.support.config import locate_toml, read_toml, validate
from gprnet.support.units import LIGHT_M_NS

# A detection is a peak of the envelope, averaged over a plate's length, above a third of the top.
PLATE_M, THRESHOLD, NEAR_M, NEAR_NS = 2.0, 1 / 3, 1.0, 12.0
# The other methods get a gain of the square root of time, which corrects for 2-D spreading.
METHODS_WITH_GAIN = {"dougherty", "ramp-linear", "ramp-butterworth", "aee"}
# The white noise in each band, as a fraction of that band's strongest echo.
NOISE = 0.03


def true_plates(scene):
    """Return a row for each plate: its left and right edges in m, and its two-way time in ns."""
    tops_m = np.array([layer.top_m[0] for layer in scene.layers])
    index = np.sqrt([scene.materials[layer.material].permittivity for layer in scene.layers])
    rows = []
    for box in scene.boxes:
        thickness_m = np.diff(np.minimum(np.r_[tops_m, np.inf], box.depth_m[0]))
        rows.append([*box.x_m, 2 * (scene.radar.height_m + thickness_m @ index) / LIGHT_M_NS])
    return np.array(rows)


def half_height_edges(values, peak):
    """Return the two positions, in samples, where a curve first falls to half of a peak."""
    edges = []
    for step, side in ((-1, values[peak::-1]), (1, values[peak:])):
        below = np.flatnonzero(side < values[peak] / 2)
        end = below[0] if len(below) else len(side) - 1
        overshoot = (
            (values[peak] / 2 - side[end]) / (side[end - 1] - side[end]) if len(below) else 0
        )
        edges.append(peak + step * (end - overshoot))
    return np.array(edges)


def detect_plates(line, method, truth):
    """Detect the plates in a composite, and return the scores and the envelope image.

    The scores are the numbers of plates found and of false detections (ghosts), the median echo
    width in ns, and the mean error of the plates' edges in m.
    """
    dx_m, dt_ns = line.trace_spacing_m, line.sample_interval_ns
    image = np.abs(analytic_signal(line.data)) * (
        1 if method in METHODS_WITH_GAIN else np.sqrt(line.time_ns)
    )
    smooth = uniform_filter1d(image, round(PLATE_M / dx_m), axis=0, mode="constant")
    peak_window = 2 * round(PLATE_M / dx_m) + 1, 2 * round(NEAR_NS / dt_ns) + 1
    peaks = np.argwhere(
        (smooth == maximum_filter(smooth, peak_window)) & (smooth > THRESHOLD * smooth.max())
    )
    widths_ns, edge_errors_m, matched = [], [], set()
    for left_m, right_m, time_ns in truth:
        for row, column in peaks.tolist():
            in_reach = abs(line.distance_m[row] - (left_m + right_m) / 2) <= NEAR_M
            if in_reach and abs(column * dt_ns - time_ns) <= NEAR_NS:
                matched.add((row, column))
                # Use the outermost samples above half height, so ripples do not narrow an echo.
                echo = smooth[
                    row, max(0, column - peak_window[1] // 2) : column + peak_window[1] // 2 + 1
                ]
                widths_ns.append((np.ptp(np.flatnonzero(echo >= echo.max() / 2)) + 1) * dt_ns)
                edges_m = line.distance_m[0] + half_height_edges(image[:, column], row) * dx_m
                edge_errors_m.append(np.abs(edges_m - [left_m, right_m]).mean())
                break
    found = len(matched)
    sizes = (np.median(widths_ns), np.mean(edge_errors_m)) if found else (np.nan, np.nan)
    return (found, len(peaks) - found, *sizes), image


def with_noise(lines):
    """Return the bands with white noise at the level `NOISE`."""
    rng = np.random.default_rng(0)
    echoes = [np.abs(line.data - np.median(line.data, axis=0)).max() for line in lines]
    return [
        replace(line, data=line.data + NOISE * echo * rng.standard_normal(line.data.shape))
        for line, echo in zip(lines, echoes, strict=True)
    ]


def main(cases=(1, 2, 3)):
    """Print the table of scores, and draw the composites to runs/compositing.png."""
    figure, rows = new_figure(14, 17), {method: [method] for method in METHODS}
    grid = figure.subplots(len(METHODS), 2 * len(cases), sharex="col", sharey="col")
    headings = []
    for case in cases:
        path = RUNS / f"tilley_{case}.nc"
        if not path.exists():
            run_cli("simulate", f"tilley_{case}", "--out", path)
        scene = validate(Scene, read_toml(locate_toml(f"tilley_{case}", "scenes")))
        truth, clean = true_plates(scene), read_bands([path])
        for label, lines in (("", clean), (", noisy", with_noise(clean))):
            column = grid[:, len(headings)]
            headings.append(f"Case {case}{label}")
            for method, axes in zip(METHODS, column, strict=True):
                line = composite(lines, method, height_m=scene.radar.height_m)
                (found, ghosts, width_ns, edge_m), image = detect_plates(line, method, truth)
                sizes = f", {width_ns:.1f} ns, {edge_m:.2f} m" if found else ""
                rows[method].append(f"{found}/{len(truth)} +{ghosts}{sizes}")
                extent = line.distance_m[0], line.distance_m[-1], line.window_ns, 0
                axes.imshow(
                    image.T,
                    aspect="auto",
                    extent=extent,
                    cmap="Greys",
                    vmin=0,
                    vmax=image.max() / 3,
                )
                axes.plot(
                    truth[:, :2].mean(1), truth[:, 2], "o", mfc="none", mec="#D55E00", ms=9, mew=0.6
                )
                axes.set_title(f"{method}: {found} found, {ghosts} ghosts", size=8)
            column[-1].set_xlabel(f"Distance (m)\n{headings[-1]}")
    figure.supylabel("Two-way time (ns)")
    figure.suptitle("Envelopes of the composites, plates circled (own 2-D simulator)")
    save_figure(figure, RUNS / "compositing.png")
    print_table(["Method", *headings], rows.values())


if __name__ == "__main__":
    main()
