"""A checkpoint's figures on whole sets of reference lines: with `--site`, no picks, each alone."""

import runpy
import shutil
from functools import cache

import numpy as np
import pandas as pd
from common import REFERENCE, RUNS
from picked_sets import PERIOD_NS, folder, picked_lines, real_lines

import gprnet

# Real lines with an interface, and their sites.
SAME_GROUND = {
    "gprpy/dune.DZT": "dune",
    "isola/XLINEA1.DT1": None,
    "isola/YLINEA0.DT1": None,
    "splash-pad/LINEX7.DT1": None,
    "splash-pad/LINEY7.DT1": None,
    "lining/S0301-9-5-0305-3.DT1": None,
    "lining/S0564-9-5-0568-1.DT1": None,
    "soil-box/leaves297.DT1": REFERENCE / "field/soil-box/leaves297.toml",
}


def tool(name):
    return runpy.run_path(str(REFERENCE.parent / "tools" / name))


def saved(name, profiles):
    shutil.rmtree(out := RUNS / f"set-{name}", ignore_errors=True)
    for profile in profiles:
        profile.save(out, profile.line.path.stem, figure=False)
    return out


@cache
def picked_profiles(name, checkpoint):
    profiler = gprnet.load(checkpoint, site=folder(name) / "site.toml")
    return [profiler.predict(line) for line, _ in picked_lines(name)]


def picked(name, checkpoint):
    """`lining` or `splash-pad`, by `real_lines.py picks`."""
    out = saved(name, picked_profiles(name, checkpoint))
    return real_lines()["score_picks"](folder(name), out, PERIOD_NS[name])


def periods_off(name, out):
    """Return each reference pick's error in periods, less the set's shift. NaN is no answer."""
    errors_ns = []
    for line, true_ns in picked_lines(name):
        rows = pd.read_csv(path := out / f"{line.path.stem}.layers.csv").query("interface == 1")
        time_ns = rows.set_index("trace").time_ns.reindex(range(line.traces)).to_numpy()
        record_ns = time_ns + tool("score.py")["time_zero_ns"](path)
        errors_ns.append((record_ns - true_ns)[np.isfinite(true_ns)])
    shift_ns = real_lines()["score_picks"](folder(name), out, PERIOD_NS[name])["shift_ns"]
    return np.abs(np.concatenate(errors_ns) - shift_ns) / PERIOD_NS[name]


def soil_box(checkpoint):
    profiles = (
        gprnet.load(checkpoint, site=path.with_suffix(".toml")).predict(gprnet.read(path))
        for path in sorted(folder("soil-box").glob("*.DT1"))
    )
    return tool("score.py")["score_depths"](
        folder("soil-box") / "truth.csv", saved("box", profiles)
    )


def gprmax(name, checkpoint):
    """`autumn`, `spring` or `line`."""
    home, profiler = REFERENCE / "gprmax" / name, gprnet.load(checkpoint, site="fairbanks")
    season = "spring" if name == "spring" else "autumn"
    profiles = (profiler.predict(gprnet.read(path), season) for path in sorted(home.glob("*.DT1")))
    return tool("score.py")["score_depths"](home / "truth.csv", saved("gprmax", profiles))


def same_ground(checkpoint):
    """For each change of the recording, the share of each line's picks that it keeps."""
    script, kept = tool("same_ground.py"), {}
    for name, site in SAME_GROUND.items():
        line = gprnet.read(path := REFERENCE / "field" / name)
        profiler = gprnet.load(checkpoint, site=site or path.with_name("site.toml"))
        plain, period_ns = script["record_times"](profiler, script["bare"](line, line.data))
        for change, other, traces in script["changes"](line):
            times_ns = script["record_times"](profiler, other)[0]
            kept.setdefault(change, []).append(script["kept"](plain[traces], times_ns, period_ns))
    return {change: np.array(shares, float) for change, shares in kept.items()}
