"""Measure depth errors with thin beds, dip, diffractions and boreholes.

python benchmarks/depths.py [section ...]
"""

import sys
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pandas as pd
from common import REFERENCE, ROOT, RUNS, percent, print_table, run_sections

import gprnet
from gprnet.interpretation.diffractions import find_top_layer_diffractions
from gprnet.interpretation.tracked import find_horizons
from gprnet.settings import Settings
from gprnet.simulation.lines import simulate_line
from gprnet.simulation.sections.example import simulate_rough_line
from gprnet.site import load_site
from gprnet.support.units import LIGHT_M_NS

sys.path.append(str(ROOT / "tests"))
from helpers import solved

SEEDS = range(8)
ROUGH_SITES = ("active_layer", "glacier", "pavement", "peat", "snow", "water_table")


def thin_beds():
    """Score thin beds' thicknesses with and without fitted atoms, over eight unknown pulses.

    The noise is 2 %. A missing result counts as an error of 100 %.
    """
    rows = []
    for name in solved.THIN_BEDS:
        line, site, true_m = solved.thin_bed(name)
        profiler, row = gprnet.load(site=site), []
        no_atoms = mock.patch("gprnet.tracking.solver.fit_echoes", lambda horizons, *_: horizons)
        for switch in (no_atoms, nullcontext()):
            with switch:
                depths_m = [
                    profiler.predict(solved.add_pulse_and_noise(line, seed)).depth_m
                    for seed in SEEDS
                ]
            error = np.abs(np.diff(depths_m, prepend=0)[..., -1] / true_m - 1)
            row.append(np.nan_to_num(error, nan=1).mean())
        rows.append([name, *row])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], 0)])
    print_table(
        ["Bed", "Without atoms", "With atoms"], [[a, percent(b), percent(c)] for a, b, c in rows]
    )


def dip():
    """Score the dip correction on a 30° flank of known velocity, over eight unknown pulses."""
    line, site, true_m = solved.dipping_base()
    profiler, rows = gprnet.load(site=site), []
    for label, migrated in (("not corrected", True), ("corrected", False)):
        lines = (solved.add_pulse_and_noise(line, seed) for seed in SEEDS)
        depths_m = np.array(
            [profiler.predict(recording, migrated=migrated).depth_m[:, 0] for recording in lines]
        )
        error = np.nan_to_num(np.abs(depths_m / true_m - 1), nan=1)
        rows.append([label, percent(np.median(error)), percent(error.mean())])
    print_table(["Depths", "Median error", "Mean error"], rows)


def diffractions():
    """Measure the top layer's permittivity from the diffractions on the reference lines.

    The true value comes from the flattest tenth of a simulated line's first interface.
    """
    paths = [REFERENCE / f"rough/{name}.DT1" for name in ROUGH_SITES]
    names = "gprpy/dune.DZT gprpy/yosemite.DT1 isola/XLINEA1.DT1 isola/YLINEA0.DT1"
    names += " snows-bend/line2.dt1 stelvio/5278.sgy"
    rows = []
    for path in paths + [REFERENCE / "field" / name for name in names.split()]:
        line, true_value, site_range = gprnet.read(path), "", ""
        inputs = gprnet.load().load_inputs(line, Settings())
        found = find_top_layer_diffractions(inputs, find_horizons(inputs))
        if found.permittivity and path in paths:
            top = pd.read_csv(path.with_name(f"{path.stem}-truth.csv")).query("interface == 1")
            path_m = np.hypot(2 * top.depth_m, line.antenna_offset_m)
            permittivity = ((top.record_time_ns - found.time_zero_ns) * LIGHT_M_NS / path_m) ** 2
            site = load_site(path.stem)
            true_value, site_range = (
                f"{permittivity.quantile(0.9):.2f}",
                site.material(site.patterns[0].layers[0]).permittivity,
            )
        rows.append([path.stem, found.permittivity or "null", true_value, site_range])
    print_table(["Line", "Interval", "True", "The site's range"], rows)


def score_with_hole(profiler, line, true_m, scenario, rng):
    """Predict a line with one random hole, and return its depths' errors, coverage and widths.

    `scenario` is one of the labels in `boreholes`. Missing depths are left out.
    """
    complete = np.flatnonzero(np.isfinite(true_m).sum(1) == np.isfinite(true_m).sum(1).max())
    trace, part = rng.choice(complete), slice(None)
    numbers = np.flatnonzero(np.isfinite(true_m[trace]))[-1 if "deepest" in scenario else 0 :]
    if "past" in scenario:
        part = slice(0, trace - 8) if trace > line.traces // 2 else slice(trace + 9, None)
    hole = {"distance_m": line.distance_m[trace], "interface": numbers + 1}
    pd.DataFrame(hole | {"depth_m": true_m[trace, numbers]}).to_csv(RUNS / "hole.csv", index=False)
    holes = RUNS / "hole.csv" if len(numbers) and scenario != "no hole" else None
    profile, true_m = profiler.predict(line.select(part), boreholes=holes), true_m[part]
    padding = profile.depth_m.shape[1] - true_m.shape[1]
    true_m = np.pad(true_m, ((0, 0), (0, padding)), constant_values=np.nan)
    known = np.isfinite(profile.depth_m + true_m)
    inside = (profile.depth_low_m <= true_m) & (true_m <= profile.depth_high_m)
    width = (profile.depth_high_m - profile.depth_low_m) / true_m
    return np.abs(profile.depth_m / true_m - 1)[known], inside[known], width[known]


def boreholes():
    """Score the depths on sets of 24 simulated lines, with one borehole on each line."""
    specialist, sites = gprnet.load("fairbanks"), ("water_table", "pavement")
    card = specialist.model.card
    autumn = card.site.model_copy(update={"patterns": card.site.patterns[1:2]})
    flat = [simulate_line(autumn, card.survey, 60, seed=seed) for seed in range(24)]
    line_sets = {
        "`fairbanks`, flat": [(specialist, lines[0], truth) for lines, truth in flat],
        "`general`, rough": [
            (profiler, *simulate_rough_line(profiler.ground, 128, seed))
            for profiler in (gprnet.load(site=site) for site in sites)
            for seed in range(12)
        ],
    }
    rows = []
    for label, cases in line_sets.items():
        for scenario in (
            "no hole",
            "every interface",
            "the deepest interface alone",
            "past the end",
        ):
            rng = np.random.default_rng(0)
            scores = [
                score_with_hole(profiler, line, truth.depth_m, scenario, rng)
                for profiler, line, truth in cases
            ]
            error, inside, width = map(np.concatenate, zip(*scores, strict=True))
            rows.append(
                [
                    label,
                    scenario,
                    *map(percent, (np.median(error), inside.mean(), np.median(width))),
                ]
            )
    print_table(["Lines", "Hole", "Median error", "Coverage", "Median width"], rows)


if __name__ == "__main__":
    run_sections([thin_beds, dip, diffractions, boreholes])
