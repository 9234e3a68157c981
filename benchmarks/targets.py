"""Measure target detection and the decay of clutter with depth, on our own array simulator.

python benchmarks/targets.py [section ...]
"""

import numpy as np
from common import RUNS, print_table, run_sections

from gprnet.clutter.detection import SEPARATION_M, PeakDetector
from gprnet.clutter.frames import Frames
from gprnet.clutter.imaging import Imager, ImagingPlan
from gprnet.clutter.interpretation import fit_attenuation
from gprnet.clutter.standardize import standardize
from gprnet.clutter.statistics import fit_volume
from gprnet.clutter.synthetic import ArrayScene, synthetic_block
from gprnet.clutter.volume import Volume
from gprnet.plotting.style import new_figure, save_figure
from gprnet.support.config import validate

DEPTHS_M, TARGETS_PER_DEPTH, TARGET_SPACING_M, STEP_M, WIDTH_M = (
    (0.1, 0.25, 0.4, 0.55),
    24,
    0.75,
    0.04,
    2.4,
)
# The targets are about five to twenty-five times as strong as a clutter scatterer.
STRENGTHS = 0.02, 0.1
FALSE_ALARMS_PER_M2 = 0.02, 0.1, 0.5


def image_scene(content, frame_count):
    """Simulate and image the `ArrayScene` with these fields; return magnitudes and a `Volume`."""
    scene = validate(ArrayScene, {"array": {"frame_spacing_m": STEP_M}} | content)
    frames = Frames(
        scene.geometry,
        frame_count,
        scene.array.samples,
        lambda a, b: synthetic_block(scene, 0, range(a, b)),
    )
    imager = Imager(frames, ImagingPlan())
    raw = imager.image(0, frame_count)
    return raw, Volume.from_array(raw, imager.voxels)


def detection():
    """Measure the fraction of weak targets found at each depth, against the false-alarm rate."""
    rng, depths_m = np.random.default_rng(0), np.tile(DEPTHS_M, TARGETS_PER_DEPTH)
    along_m = TARGET_SPACING_M * (np.arange(len(depths_m)) + 0.5)
    true_m = np.c_[along_m, rng.uniform(-1.15, 1.15, len(depths_m)), depths_m]
    targets = [
        {"y_m": y, "x_m": x, "depth_m": z, "strength": rng.uniform(*STRENGTHS)}
        for y, x, z in true_m.tolist()
    ]
    raw, volume = image_scene({"targets": targets}, round(len(targets) * TARGET_SPACING_M / STEP_M))
    images = {
        "raw": raw,
        "each depth over its mean": raw / raw.mean((0, 1)) * (volume.depth_m >= 0),
        "standardized": standardize(raw, fit_volume(volume), volume.depth_m),
    }
    area_m2, rows, figure = len(raw) * STEP_M * WIDTH_M, [], new_figure(6, 4)
    axes = figure.subplots()
    for label, values in images.items():
        detector = PeakDetector(volume, np.quantile(values[::7], 0.97))
        detector.add(values, raw)
        peaks_m = np.column_stack([detector.table()[name] for name in ("y_m", "x_m", "depth_m")])
        hits = (np.abs(peaks_m[:, None] - true_m) <= np.multiply(SEPARATION_M, 2 / 3)).all(2)
        found, false_rate = np.maximum.accumulate(hits), (~hits.any(1)).cumsum() / area_m2
        axes.semilogx(false_rate, found.mean(1), label=label)
        for rate in FALSE_ALARMS_PER_M2:
            at_rate = found[np.searchsorted(false_rate, rate) - 1].reshape(TARGETS_PER_DEPTH, -1)
            rows.append([rate, label, *(f"{p:.0%}" for p in (*at_rate.mean(0), at_rate.mean()))])
    axes.set(xlabel="False alarms per m²", ylabel="Fraction found", title="Own simulator")
    axes.legend()
    save_figure(figure, RUNS / "targets.png")
    print_table(
        ["False alarms per m²", "Image", *(f"{z} m" for z in DEPTHS_M), "All"], sorted(rows)
    )


def decay():
    """Compare the measured `level_decay_db_m` with the soil's true attenuation."""
    rows = []
    for true_db_m in (0, 10, 24, 40):
        volume = image_scene({"soil": {"attenuation_db_m": true_db_m}}, 150)[1]
        rows.append([true_db_m, f"{fit_attenuation(fit_volume(volume), volume.depth_m).db_m:.0f}"])
    print_table(["Attenuation, dB/m", "Level's decay, dB/m"], rows)


if __name__ == "__main__":
    run_sections([detection, decay])
