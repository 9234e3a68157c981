"""The sets of lines on which `rules.py` switches rules off, and their scores."""

import sys
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from accuracy import FIELD_LIKE, SITE, noisy_lines
from common import REFERENCE, ROOT
from field import ROUGH_SITES, SIMULATED
from grounds import GROUNDS, picked_lines

import gprnet
from gprnet.depths.conversion import find_depths
from gprnet.depths.velocities import LineTimes, VelocityConstraints
from gprnet.interpretation.assembly import make_profile
from gprnet.interpretation.cache import StageCache
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.teaching import teach_from_picks, with_pick_model
from gprnet.interpretation.tracked import find_horizons, tracked_line
from gprnet.observations import Hole, Picks
from gprnet.settings import Settings
from gprnet.simulation.lines import simulate_line
from gprnet.simulation.sections.example import simulate_rough_line

sys.path.append(str(ROOT / "tests"))

from helpers import solved

CLICKS, HOLES, SEEDS, ROUGH_SEEDS = 4, 2, 4, 10
COLUMNS = ["trace", "interface", "record_time_ns", "depth_m"]
# These grounds are sets by themselves, of one line in so many. The others are scored together.
STRIDES = {"lining": 2, "splash-pad": 1}
# Teaching takes seconds, so one clicked line in so many is taught.
TAUGHT_STRIDE = 5


class KnownLine(NamedTuple):
    """A line's inputs, and a table of its reference picks or depths, with the `COLUMNS`."""

    inputs: LineInputs
    truth: pd.DataFrame


@cache
def load_profiler(checkpoint, site):
    return gprnet.load(checkpoint, site=site)


def make_case(profiler, line, truth, season=None):
    truth = truth.assign(interface=truth.get("interface", 1)).dropna(subset="interface")
    truth = truth.reindex(columns=COLUMNS).astype({"interface": int})
    return KnownLine(profiler.load_inputs(line, Settings(season=season)), truth)


def stored_case(path, site, table, checkpoint="general"):
    """Return the `KnownLine` of a line's file, with its rows of a table's file."""
    truth = pd.read_csv(table).dropna(axis=1, how="all")
    truth = truth[truth.line == path.stem] if "line" in truth else truth
    return make_case(load_profiler(checkpoint, site), gprnet.read(path), truth)


def simulated_case(profiler, line, depth_m, record_time_ns=np.nan, season=None):
    """Return the `KnownLine` of a line whose truth is in arrays of (traces, interfaces)."""
    index = np.nonzero(np.isfinite(depth_m))
    values = index[0], index[1] + 1, (record_time_ns + 0 * depth_m)[index], depth_m[index]
    return make_case(profiler, line, pd.DataFrame(dict(zip(COLUMNS, values, strict=True))), season)


def picks_table(line):
    """Return the timed picks of a `PickedLine`, with the `COLUMNS`."""
    tables = (pd.DataFrame(p._asdict()).assign(interface=k) for k, p in line.picks.items())
    return pd.concat(tables, ignore_index=True).dropna().reindex(columns=COLUMNS)


def field_cases(name):
    """Return the cases of a ground's lines that have reference picks."""
    profiler, lines = load_profiler("general", None), picked_lines(name)[:: STRIDES.get(name, 1)]
    return [KnownLine(line.load_inputs(profiler), picks_table(line)) for line in lines]


def dense_case(seed):
    """Return the case of a noisy line whose scans lie so close that they share their errors."""
    (line,), truth = simulate_line(SITE, FIELD_LIKE, 30, 0.1, "autumn", seed)
    profiler = load_profiler("fairbanks", "fairbanks")
    return simulated_case(profiler, line, truth.depth_m, season="autumn")


def own_simulator_sets():
    """Return the cases that the reference lines lack: many rough lines, noise and thin beds."""
    rough, beds = [], []
    for name in ROUGH_SITES:
        for seed in range(ROUGH_SEEDS):
            line, truth = simulate_rough_line(gprnet.load_site(name), 128, seed)
            profiler = load_profiler("general", name)
            rough.append(simulated_case(profiler, line, truth.depth_m, truth.time_ns))
    for name in solved.THIN_BEDS:
        line, site, thickness_m = solved.thin_bed(name)
        cover_m, profiler = solved.THIN_BEDS[name][1], gprnet.load(site=site)
        depth_m = np.c_[0 * thickness_m, thickness_m][:, not cover_m :] + (cover_m or 0)
        noisy = (solved.add_pulse_and_noise(line, seed) for seed in range(SEEDS))
        beds += [simulated_case(profiler, line, depth_m) for line in noisy]
    sets = {"simulated": rough, "thin beds": beds}
    for name in ("general", "fairbanks"):
        sets[f"noisy, {name}"] = [
            simulated_case(load_profiler(name, "fairbanks"), line, truth.depth_m, season="autumn")
            for line, truth in noisy_lines(0.03, 0.03)[:SEEDS]
        ]
    sets["dense, fairbanks"] = [*map(dense_case, range(SEEDS))]
    return sets


def evenly_spaced(truth, column, count):
    """Return the rows of `count` evenly spaced traces, among those with a value in `column`."""
    known = truth.dropna(subset=column)
    traces = known.trace.unique()
    chosen = (np.arange(min(count, len(traces))) * 2 + 1) * len(traces) // (2 * count)
    return known[known.trace.isin(traces[chosen])]


def with_clicks(case, count=CLICKS):
    """Give a case some of its reference picks as clicks."""
    clicks = evenly_spaced(case.truth, "record_time_ns", count).itertuples()
    picks = Picks.from_times({(c.trace, c.interface): c.record_time_ns for c in clicks})
    return case._replace(inputs=replace(case.inputs, picks=picks))


def with_lesson(case):
    """Give a case with clicks the pick model that those teach."""
    return case._replace(inputs=with_pick_model(case.inputs, teach_from_picks([case.inputs])))


def with_holes(case):
    """Give a case some of its reference depths as boreholes."""
    holes = [
        Hole(str(trace), trace, dict(zip(rows.interface, rows.depth_m, strict=True)))
        for trace, rows in evenly_spaced(case.truth, "depth_m", HOLES).groupby("trace")
    ]
    return case._replace(inputs=replace(case.inputs, holes=holes))


def line_sets():
    """Return each set's list of cases, by the set's name."""
    box, solver = REFERENCE / "field/soil-box", REFERENCE / "gprmax/line"
    small = [case for name in GROUNDS if name not in STRIDES for case in field_cases(name)]
    sets = {name: field_cases(name) for name in STRIDES} | {"other field lines": small}
    sets["rough"] = [stored_case(case.line, case.site, case.picks) for case in SIMULATED]
    sets["soil-box"] = [
        stored_case(path, path.with_suffix(".toml"), box / "truth.csv")
        for path in sorted(box.glob("*.DT1"))
    ]
    sets["gprMax"] = [
        stored_case(solver / "line.DT1", "fairbanks", solver / "truth.csv", name)
        for name in ("general", "fairbanks")
    ]
    sets |= own_simulator_sets()
    sets = {name: [case for case in cases if len(case.truth)] for name, cases in sets.items()}
    clicked = {
        f"{name}, clicks": [*map(with_clicks, sets[name])]
        for name in (*STRIDES, "other field lines", "rough", "simulated")
    }
    taught = [with_lesson(case) for cases in clicked.values() for case in cases[::TAUGHT_STRIDE]]
    clicked["one click"] = [
        with_clicks(case, 1) for case in sets["rough"] + sets["other field lines"]
    ]
    tied = {f"{k}, holes": [*map(with_holes, sets[k])] for k in ("rough", "simulated", "gprMax")}
    return sets | clicked | tied | {"taught": taught}


def solve_case(inputs, truth):
    """Solve a line, and return its errors and probabilities at the rows of `truth`."""
    # The cache's keys do not cover the patched constants, so each run needs a new cache.
    inputs = replace(inputs, cache=StageCache())
    tracked = tracked_line(inputs, find_horizons(inputs))
    holes = VelocityConstraints(inputs.holes)
    depths = find_depths([LineTimes(tracked.site, tracked.horizons, tracked.geometry, holes)])
    profile = make_profile(inputs.line, tracked, *depths)
    index, true_m = (truth.trace, truth.interface - 1), truth.depth_m
    late_ns = profile.time_ns[index] + profile.time_zero_ns - truth.record_time_ns
    low, high = profile.depth_low_m[index] / true_m, profile.depth_high_m[index] / true_m
    return pd.DataFrame(
        {
            "is_timed": truth.record_time_ns.notna(),
            "has_depth": true_m.notna(),
            "late": late_ns / inputs.calibration.top_band.period_ns,
            "probability": profile.interface_probability[index],
            "depth_error": (profile.depth_m[index] / true_m - 1).abs(),
            # The interval score of a 90 % interval adds 20 times the miss to the width.
            "interval": high - low + 20 * ((low - 1).clip(lower=0) + (1 - high).clip(lower=0)),
        }
    )


def set_losses(cases):
    """Return a set's losses in per cent, as means over its lines. Lower is better."""
    lines = [solve_case(*case) for case in cases]
    # People pick a lobe and not the echo's centre, so one shift is forgiven until they click.
    late = pd.concat(lines).late
    shift = 0 if cases[0].inputs.picks else np.nan_to_num(late[late.abs() < 1].median())
    losses = []
    for line in lines:
        error, depths = (line.late - shift).abs()[line.is_timed], line[line.has_depth]
        line_losses = {
            "not close": ~(error <= 0.5),
            "wrong": error > 1,
            "Brier score": (line.probability[line.is_timed] - (error <= 1))[error.notna()] ** 2,
            "no depth": depths.depth_error.isna(),
            "depth error": depths.depth_error.clip(upper=1),
            "interval score": depths.interval.clip(upper=2),
        }
        losses.append({name: values.astype(float).mean() for name, values in line_losses.items()})
    return 100 * pd.DataFrame(losses).mean().dropna()
