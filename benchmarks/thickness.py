"""Score the asphalt's thickness under an air-launched antenna, and time a long road's report.

python benchmarks/thickness.py [section ...]
"""

import shutil
import sys

import numpy as np
import pandas as pd
from common import (
    REFERENCE,
    ROOT,
    RUNS,
    percent,
    print_table,
    run_cli,
    run_sections,
    write_repeated,
)

import gprnet
from gprnet.support.units import LIGHT_M_NS
from gprnet.thickness.design import thin_stretches
from gprnet.thickness.series import line_series
from gprnet.tracking.evidence import runs

sys.path.append(str(ROOT / "tests"))

from helpers.road import random_road

FOLDER, ROADS, LONG_TRACES = RUNS / "thickness", 24, 500_000
PLATE_HEIGHTS_M = np.linspace(0.35, 0.45, 11)
HEADINGS = ["Method", "Mean error", "Covered", "Width", "False mm for 20 mm of bounce"]


def textbook_m(line, plate):
    """Return the thickness from the largest lobes of the echoes, with no offset or height."""
    period = round(1000 / line.frequency_mhz / line.sample_interval_ns)
    sample, data = np.arange(line.samples), np.asarray(line.data)
    start = np.abs(data).mean(0).argmax() + 2 * period
    surface = (np.abs(data) * (sample > start)).argmax(1)
    peak = data[np.arange(len(data)), surface]
    is_below = (sample > surface[:, None] + 1.5 * period) & (
        sample < surface[:, None] + 4.5 / line.sample_interval_ns
    )
    base = (data * np.sign(peak)[:, None] * is_below).argmax(1)
    on_plate = np.abs(plate.data) * (sample > start)
    order = on_plate.argmax(1).argsort()
    ratio = np.abs(peak) / np.interp(surface, on_plate.argmax(1)[order], on_plate.max(1)[order])
    index = (1 + ratio) / (1 - ratio)
    return (base - surface) * line.sample_interval_ns * LIGHT_M_NS / 2 / index


def scores(true_m, height_m, value_m, low_m=None, high_m=None):
    """Return the mean error, the coverage, the width, and the error's slope with height."""
    shown, covered, width = np.isfinite(value_m), np.nan, np.nan
    if low_m is not None:
        covered = ((low_m <= true_m) & (true_m <= high_m))[shown].mean()
        width = np.nanmean((high_m - low_m) / true_m)
    slope = np.polyfit(height_m[shown], (value_m - true_m)[shown], 1)[0]
    return np.nanmean(abs(value_m / true_m - 1)), covered, width, abs(slope)


def compare(line, plate_path, true_m, height_m):
    """Return each method's `scores` on one road, and the profile that used the plate."""
    profiler, results = gprnet.load(site="pavement"), {}
    for name, plate in {"No plate": None, "With the plate": plate_path}.items():
        profile = profiler.predict(line, plate=plate)
        ends = profile.thickness_m, profile.thickness_low_m, profile.thickness_high_m
        results[name] = scores(true_m, height_m, *(part[:, 0] for part in ends))
    results["Textbook formula"] = scores(
        true_m, height_m, textbook_m(line, gprnet.read(plate_path))
    )
    return results, profile


def print_scores(roads):
    rows = []
    for name in roads[0]:
        *shares, slope = np.mean([road[name] for road in roads], 0)
        texts = (percent(share if np.isfinite(share) else None) for share in shares)
        rows.append([name, *texts, f"{20 * slope:.2f}"])
    print_table(HEADINGS, rows)


def horn():
    """Score the gprMax road. Its antenna's height is taken from the time of the surface's echo."""
    folder = REFERENCE / "gprmax/horn"
    line, truth = gprnet.read(folder / "road.DT1"), pd.read_csv(folder / "truth.csv")
    height_m = np.abs(line.data[:, 100:]).argmax(1) * line.sample_interval_ns * LIGHT_M_NS / 2
    true_m = truth[truth.interface == 1].depth_m.to_numpy()
    print_scores([compare(line, folder / "plate.DT1", true_m, height_m)[0]])


def roads():
    """Score simulated roads, and the thin stretches that are found in them."""
    results, errors_m, false = [], [], 0
    for seed in range(100, 100 + ROADS):
        antenna, line, true_m, height_m, design_m = random_road(seed)
        gprnet.write(antenna.plate(PLATE_HEIGHTS_M), plate := FOLDER / "plate.nc")
        result, profile = compare(line, plate, true_m, height_m)
        results.append(result)
        stretches = thin_stretches(line_series("road", profile), "asphalt", design_m)
        found_m = np.reshape([(own.from_m, own.to_m) for own in stretches], (-1, 2))
        thin = [run for run in runs(true_m < design_m) if true_m[run.start] < design_m]
        true_ends_m = np.array([line.distance_m[run][[0, -1]] for run in thin])
        apart_m = np.abs(true_ends_m[:, None] - found_m).max(2)
        errors_m += [*apart_m.min(1, initial=np.inf)]
        false += (apart_m.min(0) > 2).sum()
    print_scores(results)
    print(
        f"{percent(np.mean(np.array(errors_m) <= 2))} of {len(errors_m)} thin stretches have both "
        f"ends within 2 m (median {np.median(errors_m):.2f} m), and {false} others are reported"
    )


def long_road():
    """Time 50 km at 10 traces a metre, from the radar file to the report."""
    antenna, line, *_, design_m = random_road(1, 1000)
    shutil.rmtree(FOLDER, ignore_errors=True)
    gprnet.write(antenna.plate(PLATE_HEIGHTS_M), plate := FOLDER / "plate.nc")
    write_repeated(line, LONG_TRACES, road := FOLDER / "road.nc")
    out, design = FOLDER / "out", f"asphalt={design_m:.3f}m"
    costs = {
        "`predict`": run_cli("predict", road, "--site", "pavement", "--plate", plate, "--out", out),
        "`deliver`": run_cli(
            "deliver", out, "--every-m", 10, "--design", design, "--out", FOLDER / "client"
        ),
    }
    rows = [[name, f"{seconds:.0f} s", f"{gb:.2f} GB"] for name, (seconds, gb) in costs.items()]
    print_table(["Command", "Time", "Memory"], rows)


if __name__ == "__main__":
    run_sections([horn] * REFERENCE.exists() + [roads, long_road])
