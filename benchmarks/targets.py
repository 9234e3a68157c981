"""Measure target detection, false alarms and the clutter's intervals, on our own array simulator.

python benchmarks/targets.py [section ...]
"""

from functools import cache
from unittest import mock

import numpy as np
from common import RUNS, print_table, run_sections

from gprnet.clutter import intervals
from gprnet.clutter.detection import LOWEST_PEAK, SEPARATION_M, PeakDetector, false_alarm_threshold
from gprnet.clutter.frames import Frames
from gprnet.clutter.imaging import Imager, ImagingPlan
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
ASKED_PER_M2, FIXED_THRESHOLD = (0.05, 0.1, 0.2, 0.5), 2.5
LANES, LANE_M, LONG_LANE_M = 20, 13, 260
# The estimators were designed on other seeds of these soils, except for the last.
SOILS = {
    "Shipped scene's": {"array": {"frame_spacing_m": 0.02}},
    "32 dB/m, index 3": {"soil": {"attenuation_db_m": 32, "index": 3, "scatterer_strength": 0.006}},
    "18 dB/m, dense stones": {
        "soil": {"attenuation_db_m": 18, "scatterers_per_m3": 120, "scatterer_strength": 0.0025}
    },
    "28 dB/m, sparse stones, rough": {
        "soil": {"attenuation_db_m": 28, "scatterers_per_m3": 25, "roughness_m": 0.006}
    },
    "21 dB/m, index 2.5, noisy": {
        "array": {"frame_spacing_m": STEP_M, "noise": 0.001},
        "soil": {
            "attenuation_db_m": 21,
            "index": 2.5,
            "scatterers_per_m3": 40,
            "scatterer_strength": 0.007,
        },
    },
}


def image_scene(content, length_m, seed=0):
    """Simulate and image the `ArrayScene` with these fields; return magnitudes and a `Volume`."""
    scene = validate(ArrayScene, {"array": {"frame_spacing_m": STEP_M}} | content)
    frame_count = round(length_m / scene.array.frame_spacing_m)
    frames = Frames(
        scene.geometry,
        frame_count,
        scene.array.samples,
        lambda a, b: synthetic_block(scene, seed, range(a, b)),
    )
    imager = Imager(frames, ImagingPlan(soil_index=scene.soil.index))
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
    raw, volume = image_scene({"targets": targets}, len(targets) * TARGET_SPACING_M)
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


def measure_lane(content, length_m, seed):
    """Return an empty lane's detector, and its analysis with blocks and with single segments."""
    volume = image_scene(content, length_m, seed)[1]
    fits = fit_volume(volume)
    detector, segments = PeakDetector(volume, LOWEST_PEAK), intervals.SegmentSums(fits, fits.frames)
    for block in volume.blocks():
        detector.add(standardize(block, fits, volume.depth_m), block)
        segments.add(block)
    analyses = [intervals.analyse_depths(segments.sums, volume.depth_m)]
    # The baseline is the plain bootstrap, which takes every few frames to be independent.
    plain = {"_track_scales": lambda sums: (np.inf, len(sums)), "_WIDENING": 1}
    with mock.patch.multiple(intervals, **plain):
        analyses.append(intervals.analyse_depths(segments.sums, volume.depth_m))
    return (detector.table()["sli"], detector.cells, detector.area_m2), analyses


@cache
def lanes(soil):
    """Return the measurements of a soil's long lane, and then of its short ones."""
    first_seed = 1000 * (10 + [*SOILS].index(soil))
    lengths_m = [LONG_LANE_M] + [LANE_M] * LANES
    return [measure_lane(SOILS[soil], m, seed) for seed, m in enumerate(lengths_m, first_seed)]


def false_alarms():
    """Count the detections per m² at asked rates: on the lanes fitted, and on the long lane."""
    rows = []
    for soil in SOILS:
        (long_peaks, long_cells, long_m2), *short = (peaks for peaks, _ in lanes(soil))
        area_m2, row = sum(m2 for *_, m2 in short), [soil]
        for rate in ASKED_PER_M2:
            levels = [false_alarm_threshold(p, cells, rate * m2) for p, cells, m2 in short]
            own = sum((p > t).sum() for (p, *_), t in zip(short, levels, strict=True)) / area_m2
            other = np.mean([(long_peaks > t).sum() for t in levels]) / long_m2
            level = false_alarm_threshold(long_peaks, long_cells, rate * long_m2)
            row.append(f"{own:.3f}, {other:.3f}, {(long_peaks > level).sum() / long_m2:.3f}")
        rows.append([*row, f"{sum((p > FIXED_THRESHOLD).sum() for p, *_ in short) / area_m2:.2f}"])
    print(
        "Short lanes at their thresholds, the long lane at those, and the long lane at its own.\n"
    )
    print_table(["Soil", *ASKED_PER_M2, f"Threshold {FIXED_THRESHOLD}"], rows)


def coverage():
    """Count the lanes whose 90 % intervals hold the long lane's value. A null one is a miss."""
    rows = []
    for soil in SOILS:
        (long, _), *short = (analyses for _, analyses in lanes(soil))
        for name in ("decay_db_m", "penetration_m"):
            value, cells = getattr(long, name).value or np.nan, []
            for analyses in zip(*short, strict=True):
                spans = [span for a in analyses if (span := getattr(a, name).interval)]
                held = sum(low <= value <= high for low, high in spans)
                width = np.median([high - low for low, high in spans] or np.nan)
                cells.append(f"{held} ({LANES - len(spans)} null), {width:.2g} wide")
            rows.append([soil, name, f"{value:.3g}", *cells])
    print_table(["Soil", "Figure", "Long lane", "Block bootstrap", "Plain bootstrap"], rows)


def decay():
    """Compare the measured `level_decay_db_m` with the soil's true attenuation."""
    rows = []
    for true_db_m in (0, 10, 24, 40):
        content = {"soil": {"attenuation_db_m": true_db_m}}
        estimate = measure_lane(content, 4 * LANE_M, true_db_m)[1][0].decay_db_m
        rows.append([true_db_m, f"{estimate.value:.0f}", np.round(estimate.interval)])
    print_table(["Attenuation, dB/m", "Level's decay, dB/m", "Interval"], rows)


if __name__ == "__main__":
    run_sections([detection, false_alarms, coverage, decay])
