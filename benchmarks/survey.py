"""Maps and volumes: a known basin over many seeds, Isola's crossings, and a large survey.

python benchmarks/survey.py [section ...]
"""

import json
import sys

import numpy as np
import pandas as pd
from common import REFERENCE, ROOT, RUNS, cli, percent, run_chosen, table

import gprnet
from gprnet.processing.velocity_model import Z_90
from gprnet.survey import map_survey

sys.path.append(str(ROOT / "tests"))
from basin import SIDE_M, SITE, Basin

SEEDS = range(30)


def basin():
    """Ten lines over each of thirty basins, through `predict` and `survey`."""
    site, hole, folder = RUNS / "basin.toml", RUNS / "basin-hole.csv", RUNS / "basin"
    site.write_text(SITE)
    profiler, results = gprnet.load(site=site), {"no hole": [], "one hole": []}
    for ground in map(Basin, SEEDS):
        hole.write_text(ground.hole())
        lines = dict(ground.lines())
        for label, stems in (("no hole", lines), ("one hole", ["north2"])):
            for stem in stems:
                holes = hole if label == "one hole" else None
                profiler.predict(lines[stem], boreholes=holes).save(folder, stem, figure=False)
            mapped = map_survey(folder, cell_m=0.5)
            (layer,), (surface,) = mapped.summary["layers"], mapped.surfaces
            true_m3, (low, high) = ground.volume_m3(), layer["volume_interval_m3"]
            miss_m = surface.depth_m - ground.depth_m(
                *np.meshgrid(mapped.grid.x_m, mapped.grid.y_m)
            )
            inside = (np.abs(miss_m) <= Z_90 * surface.standard_error_m)[np.isfinite(miss_m)]
            error = abs(layer["volume_m3"] / true_m3 - 1)
            results[label].append(
                [error, low <= true_m3 <= high, (high - low) / true_m3, inside.mean()]
            )
    rows = [
        [
            label,
            *map(
                percent,
                [
                    np.median(error),
                    (error < 0.03).mean(),
                    held.mean(),
                    np.median(width),
                    cells.mean(),
                ],
            ),
        ]
        for label, own in results.items()
        for error, held, width, cells in [np.transpose(own)]
    ]
    table(
        ["Holes", "Median error", "Within 3 %", "Coverage", "Median width", "Cells covered"], rows
    )


def isola():
    """Field data: three lines on a frozen lake, with no correction by hand."""
    data = REFERENCE / "field/isola"
    cli("predict", *data.glob("*.DT1"), "--site", data / "site.toml", "--out", RUNS / "isola")
    cli("survey", RUNS / "isola", "--out", RUNS / "isola-map")
    names = ["line_b", "interface", "time_a_ns", "time_b_ns", "depth_difference_m", "flagged"]
    table(names, pd.read_csv(RUNS / "isola-map/crossovers.csv")[names].round(2).to_numpy())


def large():
    """200 lines of 2,500 traces with two interfaces each: a million picks, figures included."""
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
        }
        pd.DataFrame(columns).round(8).to_csv(folder / f"{number}.layers.csv", index=False)
        (folder / f"{number}.json").write_text(json.dumps({"frequency_mhz": 400}))
    seconds, gigabytes = cli("survey", folder, "--out", RUNS / "large-map")
    table(["Time", "Memory"], [[f"{seconds:.0f} s", f"{gigabytes:.1f} GB"]])


if __name__ == "__main__":
    run_chosen([basin, isola, large])
