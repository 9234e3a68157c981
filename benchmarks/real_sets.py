"""Score a checkpoint on sets of reference lines, each line alone with its site and no picks."""

import runpy
import shutil
from functools import cache

import numpy as np
import pandas as pd
from common import REFERENCE, RUNS
from picked_sets import PERIOD_NS, picked_lines, real_lines_tool, set_folder

import gprnet

# Field lines that show an interface, and their sites. None means the site.toml beside the line.
SAME_GROUND_LINES = {
    "gprpy/dune.DZT": "dune",
    "isola/XLINEA1.DT1": None,
    "isola/YLINEA0.DT1": None,
    "splash-pad/LINEX7.DT1": None,
    "splash-pad/LINEY7.DT1": None,
    "lining/S0301-9-5-0305-3.DT1": None,
    "lining/S0564-9-5-0568-1.DT1": None,
    "soil-box/leaves297.DT1": REFERENCE / "field/soil-box/leaves297.toml",
}


def load_tool(name):
    """Return the functions of a script in the reference folder's tools/, by name."""
    return runpy.run_path(str(REFERENCE.parent / "tools" / name))


def save_profiles(name, profiles):
    """Save the profiles to an emptied runs/set-NAME, and return that folder."""
    shutil.rmtree(out := RUNS / f"set-{name}", ignore_errors=True)
    for profile in profiles:
        profile.save(out, profile.line.path.stem, figure=False)
    return out


@cache
def picked_profiles(name, checkpoint):
    """Predict every line of a set that has reference picks."""
    profiler = gprnet.load(checkpoint, site=set_folder(name) / "site.toml")
    return [profiler.predict(line) for line, _ in picked_lines(name)]


def score_picked_set(name, checkpoint):
    """Score the picks of `lining` or `splash-pad`, as `real_lines.py picks` does."""
    out = save_profiles(name, picked_profiles(name, checkpoint))
    return real_lines_tool()["score_picks"](set_folder(name), out, PERIOD_NS[name])


def pick_errors(name, out):
    """Return each reference pick's error in periods, less the set's shift; NaN if silent."""
    errors_ns = []
    for line, true_ns in picked_lines(name):
        rows = pd.read_csv(path := out / f"{line.path.stem}.layers.csv").query("interface == 1")
        time_ns = rows.set_index("trace").time_ns.reindex(range(line.traces)).to_numpy()
        record_ns = time_ns + load_tool("score.py")["time_zero_ns"](path)
        errors_ns.append((record_ns - true_ns)[np.isfinite(true_ns)])
    shift_ns = real_lines_tool()["score_picks"](set_folder(name), out, PERIOD_NS[name])["shift_ns"]
    return np.abs(np.concatenate(errors_ns) - shift_ns) / PERIOD_NS[name]


def score_soil_box(checkpoint):
    """Score patterns and depths on the `soil-box` lines."""
    profiles = (
        gprnet.load(checkpoint, site=path.with_suffix(".toml")).predict(gprnet.read(path))
        for path in sorted(set_folder("soil-box").glob("*.DT1"))
    )
    return load_tool("score.py")["score_depths"](
        set_folder("soil-box") / "truth.csv", save_profiles("box", profiles)
    )


def score_gprmax(name, checkpoint):
    """Score patterns and depths on the gprMax set `autumn`, `spring` or `line`."""
    folder, profiler = REFERENCE / "gprmax" / name, gprnet.load(checkpoint, site="fairbanks")
    season = "spring" if name == "spring" else "autumn"
    profiles = (
        profiler.predict(gprnet.read(path), season) for path in sorted(folder.glob("*.DT1"))
    )
    return load_tool("score.py")["score_depths"](
        folder / "truth.csv", save_profiles("gprmax", profiles)
    )


def same_ground_fractions(checkpoint):
    """Return, for each change to the recording, the fraction of each line's picks that stay."""
    script, kept = load_tool("same_ground.py"), {}
    for name, site in SAME_GROUND_LINES.items():
        line = gprnet.read(path := REFERENCE / "field" / name)
        profiler = gprnet.load(checkpoint, site=site or path.with_name("site.toml"))
        original_ns, period_ns = script["record_times"](profiler, script["bare"](line, line.data))
        for change, changed, traces in script["changes"](line):
            times_ns = script["record_times"](profiler, changed)[0]
            kept.setdefault(change, []).append(
                script["kept"](original_ns[traces], times_ns, period_ns)
            )
    return {change: np.array(fractions, float) for change, fractions in kept.items()}
