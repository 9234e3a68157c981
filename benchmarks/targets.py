"""Raw against standardized images: targets found at one false-alarm rate (own simulator).

python benchmarks/targets.py
"""

import numpy as np
from common import table

from gprnet.clutter.detection import SEPARATION_M, Detector
from gprnet.clutter.frames import Frames
from gprnet.clutter.imaging import Imager, Plan
from gprnet.clutter.standardize import standardize
from gprnet.clutter.statistics import fit_volume
from gprnet.clutter.synthetic import ArrayScene, synthetic_block
from gprnet.clutter.volume import Volume
from gprnet.support.config import validate

# Cross-track place and depth. All have the same range of strengths.
KINDS = {
    "plain": (0.5, 0.15),
    "at the edge": (1.12, 0.15),
    "deep": (0.5, 0.55),
    "under bright clutter": (0.5, 0.3),
}
EACH, APART_M, FALSE_ALARMS_PER_M2 = 20, 1.5, 0.05


def main():
    rng, targets, clutter = np.random.default_rng(0), [], []
    for number, (kind, (x_m, depth_m)) in enumerate(list(KINDS.items()) * EACH):
        x_m *= rng.choice([-1, 1]) if kind == "at the edge" else rng.uniform(-1, 1)
        place = {"x_m": x_m, "y_m": APART_M * (number + 0.5)}
        targets.append(place | {"depth_m": depth_m, "strength": rng.uniform(0.04, 0.16)})
        if kind == "under bright clutter":
            clutter += [
                place | {"x_m": x_m + by_m, "depth_m": 0.03, "strength": 0.02}
                for by_m in (-0.2, 0, 0.2)
            ]
    scene = validate(ArrayScene, {"array": {"frame_spacing_m": 0.04}, "targets": targets + clutter})
    count = round(len(targets) * APART_M / 0.04)
    frames = Frames(
        scene.geometry,
        count,
        scene.array.samples,
        lambda a, b: synthetic_block(scene, 0, range(a, b)),
    )
    imager = Imager(frames, Plan())
    raw = imager.image(0, count)
    volume = Volume.of(raw, imager.voxels)
    true_m = np.array([[t["y_m"], t["x_m"], t["depth_m"]] for t in targets])
    allowed, rows = round(FALSE_ALARMS_PER_M2 * count * 0.04 * 2.4), []
    for label, values in (
        ("raw", raw),
        ("standardized", standardize(raw, fit_volume(volume), volume.depth_m)),
    ):
        detector = Detector(volume, np.quantile(values[::7], 0.99))
        detector.add(values, raw)
        found = detector.table()
        peaks_m = np.column_stack([found["y_m"], found["x_m"], found["depth_m"]])
        hits = (np.abs(peaks_m[:, None] - true_m) <= np.multiply(SEPARATION_M, 2 / 3)).all(2)
        last = np.flatnonzero(~hits.any(1))[allowed]
        by_kind = hits[:last].any(0).reshape(EACH, len(KINDS)).sum(0)
        rows.append([label, *by_kind, by_kind.sum()])
    print(f"Of {EACH} each, at {allowed} false alarms ({FALSE_ALARMS_PER_M2} per m²):\n")
    table(["Image", *KINDS, "All"], rows)


if __name__ == "__main__":
    main()
