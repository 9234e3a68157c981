"""Measure maps and volumes on known basins, on Isola's crossings and on large surveys.

python benchmarks/survey.py [section ...]
"""

import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from common import REFERENCE, ROOT, RUNS, percent, print_table, run_cli, run_sections

import gprnet
from gprnet.depths.velocity_model import Z_90
from gprnet.survey import map_survey

sys.path.append(str(ROOT / "tests"))
from helpers.basin import SIDE_M, SITE, Basin

# The relative variation of the fill's velocity from place to place, with one entry per basin.
VARIATIONS = {"1.5 %": [0.015] * 40, "0.5 to 6 %": np.geomspace(0.005, 0.06, 80)}
# The lines on which the holes lie, for each number of holes.
LINES_BY_HOLE_COUNT = {0: [], 1: ["north2"], 5: ["north1", "north2", "north3"]}


def basin_scores(ground, profiler):
    """Map one basin with each number of holes, and yield the scores.

    They are the volume's relative error, coverage and interval width, and the cells' coverage.
    """
    hole, folder, lines = RUNS / "basin-hole.csv", RUNS / "basin", dict(ground.lines())
    for count, drilled in LINES_BY_HOLE_COUNT.items():
        hole.write_text(ground.hole_table(count))
        for stem in drilled or lines:
            profile = profiler.predict(lines[stem], boreholes=hole if count else None)
            profile.save(folder, stem, figure=False)
        mapped = map_survey(folder, cell_m=0.5)
        (layer,), (surface,) = mapped.summary["layers"], mapped.surfaces
        true_m3, (low, high) = ground.volume_m3(), layer["volume_interval_m3"]
        miss_m = surface.depth_m - ground.depth_m(*np.meshgrid(mapped.grid.x_m, mapped.grid.y_m))
        inside = (np.abs(miss_m) <= Z_90 * surface.standard_error_m)[np.isfinite(miss_m)]
        error = abs(layer["volume_m3"] / true_m3 - 1)
        yield error, low <= true_m3 <= high, (high - low) / true_m3, inside.mean()


def basin():
    """Predict and map ten lines over each basin, and score its volume and depths."""
    (site := RUNS / "basin.toml").write_text(SITE)
    profiler, rows = gprnet.load(site=site), []
    for label, variations in VARIATIONS.items():
        scores = [list(basin_scores(Basin(*pair), profiler)) for pair in enumerate(variations)]
        for count, columns in zip(
            LINES_BY_HOLE_COUNT, np.transpose(scores, (1, 2, 0)), strict=True
        ):
            error, covered, width, cells = columns
            volume = np.median(error), (error < 0.03).mean(), covered.mean(), np.median(width)
            rows.append([label, len(scores), count, *map(percent, [*volume, cells.mean()])])
    names = ["Median error", "Within 3 %", "Coverage", "Median width", "Cells covered"]
    print_table(["Velocity varies", "Basins", "Holes", *names], rows)


def isola():
    """Print the crossovers of three field lines on a frozen lake, with no manual correction."""
    data = REFERENCE / "field/isola"
    run_cli("predict", *data.glob("*.DT1"), "--site", data / "site.toml", "--out", RUNS / "isola")
    run_cli("survey", RUNS / "isola", "--out", RUNS / "isola-map")
    names = ["line_b", "interface", "time_a_ns", "time_b_ns", "depth_difference_m", "flagged"]
    print_table(names, pd.read_csv(RUNS / "isola-map/crossovers.csv")[names].round(2).to_numpy())


def sizes():
    """Check on a repeated gprMax line that a survey's size changes no pattern or volume."""
    line, rows = gprnet.read(REFERENCE / "gprmax/line/line.DT1"), []
    there_and_back = np.r_[line.data, line.data[::-1]]
    step_m, folder, baseline = float(np.diff(line.distance_m).mean()), RUNS / "sizes", None
    for lines, traces in ((3, 960), (3, 20_160), (160, 960)):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        data = np.resize(there_and_back, (traces, line.samples))
        paths = [folder / f"L{number}.DT1" for number in range(lines)]
        for path in paths:
            gprnet.write(replace(line, data=data, distance_m=step_m * np.arange(traces)), path)
        options = "--site", "fairbanks", "--season", "autumn", "--together", "--no-figure"
        run_cli(
            "predict", *paths, *options, "--grid", f"x, {20 / (lines - 1)} m apart", "--out", folder
        )
        pattern = pd.read_csv(folder / "L1.layers.csv").groupby("trace").pattern.first().to_numpy()
        materials = map_survey(folder).summary["materials"]
        # The survey is 20 m wide, so the volume for each metre of its length is comparable.
        per_m = np.array([found["volume_m3"] for found in materials]) / (step_m * (traces - 1))
        baseline = baseline or (pattern, per_m)
        same = np.mean(pattern.reshape(-1, 960) == baseline[0])
        rows.append([lines, traces, percent(same), percent(np.abs(per_m / baseline[1] - 1).max())])
    print_table(["Lines", "Traces in each", "Same patterns", "Largest change of a volume"], rows)


def large():
    """Time `survey`, with figures, on a million picks: two interfaces on 200 long lines."""
    folder, ground, along_m = RUNS / "large", Basin(0), np.arange(2500) * 0.2
    folder.mkdir(exist_ok=True)
    for number in range(200):
        x_m, y_m = np.repeat([along_m, 0 * along_m + 5 * (number // 2)], 2, 1)[:: (-1) ** number]
        interface = np.tile([1, 2], 2500)
        depth_m = interface * ground.depth_m(x_m * SIDE_M / 500, y_m * SIDE_M / 500)
        depth_m += np.random.default_rng(number).normal(0, 0.02, 5000)
        columns = {"trace": np.arange(5000) // 2, "interface": interface, "time_ns": 16 * depth_m}
        columns |= {"depth_m": depth_m, "depth_low_m": 0.9 * depth_m, "depth_high_m": 1.1 * depth_m}
        columns |= {
            "latitude": 46 + y_m / 111e3,
            "longitude": 10 + x_m / 77e3,
            "elevation_m": x_m / 50,
            "pattern": "two layers",
            "status": "ok",
            "material_below": np.tile(["sand", "clay"], 2500),
        }
        pd.DataFrame(columns).round(8).to_csv(folder / f"{number}.layers.csv", index=False)
        (folder / f"{number}.json").write_text(
            json.dumps({"format_version": 1, "frequency_mhz": 400})
        )
    seconds, gigabytes = run_cli("survey", folder, "--out", RUNS / "large-map")
    print_table(["Time", "Memory"], [[f"{seconds:.0f} s", f"{gigabytes:.1f} GB"]])


if __name__ == "__main__":
    run_sections([basin, isola, sizes, large])
