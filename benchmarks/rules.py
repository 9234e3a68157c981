"""Switch off each tuned rule between the networks and the table, and show what it changes.

python benchmarks/rules.py [word ...]

With words, only the rules whose names contain one of them are run. The lines are the reference
folder's rough, field and gprMax lines: alone, with clicks and with holes. Each row gives the score
that changes most, in percentage points.

Some rules stay although the reference lines do not need them, because they serve cases that those
lines lack:

- The one-trace networks' `TRACK_ODDS`, `FADING`, `SHARED_ERROR`, `_PLAUSIBLE_OVER_LIKELIEST` and
  `TRACKED_TIMING_PERIODS` serve noisy and closely spaced lines whose pattern changes, and so do
  `PATTERN_CHANGE`, `PATTERN_FLOOR` and `NODE_SPACING`. The reference set has only one line for
  these networks, and it is clean. docs/accuracy-papers.md scores noisy lines.
- `NOISE_THRESHOLD` serves noise, and `min_absent` serves ground without an interface.
  `CROSSING_FACTOR`, `JUMP_RATE` and the section network's `fading` serve interfaces that cross,
  step or fade.
- `MIN_EXPLAINED`, `MAX_DEVIATION_PERIODS` and `MAX_RESIDUAL_RATIO` serve thin beds (see
  `depths.py thin_beds`) and `echo_amplitude`.
- `MISFIT_BINS` and `FLAT_PRIOR_WEIGHT` serve the regression at a bend, and `TYPICAL_SLOPE` serves
  holes that lie beside the line.
"""

import sys
from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from common import REFERENCE, print_table
from field import FIELD, SIMULATED, Case

import gprnet
from gprnet.depths.conversion import find_depths
from gprnet.depths.velocities import LineTimes, VelocityConstraints
from gprnet.interpretation.assembly import make_profile
from gprnet.interpretation.cache import StageCache
from gprnet.interpretation.teaching import teach_from_picks, with_pick_model
from gprnet.interpretation.tracked import find_horizons, tracked_line
from gprnet.models.section import card
from gprnet.models.section import evidence as section
from gprnet.observations import Hole, Picks
from gprnet.settings import Settings

CLICKS, HOLES = 4, 2
# For each module: its tuned constants, and the values that switch their rules off.
RULES = {
    "models.section.evidence": {
        "MIN_AIR_PERIODS": 0,
        "HEADER_SPREAD_PERIODS": 0,
        "SURFACE_COLUMNS": 1,
        "SHARP_SURFACE_PERIODS": 0,
        "MIN_SURFACE_SPREAD_PERIODS": 0,
        "WANDER_BY_SPACING": ((0, 2), (1.24, 1.24)),
    },
    "models.trace.evidence": {
        "TRACK_ODDS": 1,
        "VELOCITY_REACH": 0,
        "FADING": 0,
        "SHARED_ERROR": 0,
        "_PLAUSIBLE_OVER_LIKELIEST": 0,
    },
    "tracking.evidence": {"NOISE_THRESHOLD": 2},
    "tracking.waveforms": {"BACKGROUND_WEIGHT": 0},
    "tracking.patterns": {"PATTERN_CHANGE": 0.1, "PATTERN_FLOOR": 1e-20, "MIN_PLAUSIBLE": 0},
    "tracking.tracks": {
        "JUMP_RATE": 1e-12,
        "BIN_FLOOR": 1e-12,
        "CROSSING_FACTOR": 1e3,
        "WANDER_ABOUT_SLOPE": 1,
        "MIN_NODE_MASS": 0,
        "NODE_SPACING": 0,
    },
    "tracking.regression": {"MISFIT_BINS": 1e3, "FLAT_PRIOR_WEIGHT": 1e-9},
    "tracking.readout": {"MIN_SUPPORT": 1e-9, "MAX_BAD_RUN_SCANS": 0},
    "tracking.pins": {
        "BRIGHTNESS_WEIGHT": 0,
        "NETWORK_WEIGHT": 0,
        "NETWORK_CEILING": 1,
        "MIN_PICK_BRIGHTNESS": -9,
        "OTHER_ECHO_FACTOR": 1,
        "WANDER_FACTORS": (1.0,),
        "AGREEMENT_MASS": 2,
        "HANDOVER_MASS": 2,
        "MIN_TRACK_MASS": 0,
        "_BRIGHT_COLUMNS": 1,
    },
    "tracking.constraints.holes": {"MIN_NETWORK_MASS": 2, "MIN_FIT_MASS": 2},
    "tracking.atoms": {
        "OVERLAP_PERIODS": 0,
        "MIN_EXPLAINED": 0,
        "MAX_DEVIATION_PERIODS": 1e3,
        "MAX_RESIDUAL_RATIO": 1e9,
    },
    "depths.intervals": {
        "TIMING_PERIODS": 0,
        "TRACKED_TIMING_PERIODS": 0,
        "MAX_MOVEOUT_FACTOR": 1,
        "DIP_ERROR": 0,
        "MAX_LOG_SPREAD": 50,
        "_MAX_DIP_FACTOR": 1,
    },
    "depths.velocities": {"TYPICAL_SLOPE": 0},
    "depths.dip": {"STEP_WAVELENGTHS": 1e9, "MIN_DIP_TRACES": 2, "MAX_DIP_SINE": 0.99},
}
# The same for the fields of named tuples, by the tuple's module and name.
FIELDS = {
    (section, "SECTION_CONTINUITY"): {"weight": 1, "odds": 1, "fading": 0},
    (section, "SECTION_ERRORS"): {"min_seen": 0.5, "min_absent": 0},
    (card, "ROUGH_GROUND"): {"tie_periods": 1e-3},
}
# The same for the values that a section network's card supplies.
CARD_FIELDS = {"shared_error": 0, "least_found": 0, "doubt_periods": 0}


def picked_cases(name, stride):
    """Return a `Case` for one in every `stride` of a set's lines with reference picks."""
    folder = REFERENCE / "field" / name
    return [
        Case(name, folder / path.name.replace("-picks.csv", ".DT1"), folder / "site.toml", path)
        for path in sorted(folder.glob("*-picks.csv"))[::stride]
    ]


def load_case(case, checkpoint="general"):
    """Return a line's `LineInputs`, and its table of reference picks or depths."""
    profiler = gprnet.load(checkpoint, site=case.site)
    truth = pd.read_csv(case.picks).dropna(axis=1, how="all")
    truth = truth[truth.line == case.line.stem] if "line" in truth else truth
    truth = truth.assign(interface=truth.get("interface", 1)).dropna(subset="interface")
    truth = truth.reindex(columns=["trace", "interface", "record_time_ns", "depth_m"])
    return profiler.load_inputs(gprnet.read(case.line), Settings()), truth.astype(
        {"interface": int}
    )


def evenly_spaced(truth, column, count):
    """Return the rows of `count` evenly spaced traces, among those with a value in `column`."""
    known = truth.dropna(subset=column)
    traces = known.trace.unique()
    return known[known.trace.isin(traces[(np.arange(count) * 2 + 1) * len(traces) // (2 * count)])]


def with_clicks(inputs, truth):
    """Add some reference picks to the inputs as clicks, and return them with `truth`."""
    clicks = evenly_spaced(truth, "record_time_ns", CLICKS).itertuples()
    return replace(
        inputs, picks=Picks.from_times({(c.trace, c.interface): c.record_time_ns for c in clicks})
    ), truth


def with_holes(inputs, truth):
    """Add some reference depths to the inputs as boreholes, and return them with `truth`."""
    holes = [
        Hole(str(trace), trace, dict(zip(rows.interface, rows.depth_m, strict=True)))
        for trace, rows in evenly_spaced(truth, "depth_m", HOLES).groupby("trace")
    ]
    return replace(inputs, holes=holes), truth


def line_sets():
    """Return each set's list of (inputs, truth) pairs, by the set's name."""
    box, solver = REFERENCE / "field/soil-box", REFERENCE / "gprmax/line"
    flat = Case("", solver / "line.DT1", "fairbanks", solver / "truth.csv")
    soil = (
        Case("", p, p.with_suffix(".toml"), box / "truth.csv") for p in sorted(box.glob("*.DT1"))
    )
    sets = {
        "rough": [*map(load_case, SIMULATED)],
        "field": [*map(load_case, FIELD)],
        "lining": [*map(load_case, picked_cases("lining", 4))],
        "splash-pad": [*map(load_case, picked_cases("splash-pad", 3))],
        "soil-box": [*map(load_case, soil)],
        "gprMax": [load_case(flat, "fairbanks")],
    }
    clicked = {f"{k}, clicks": [with_clicks(*pair) for pair in sets[k]] for k in [*sets][:4]}
    tied = {f"{k}, holes": [with_holes(*pair) for pair in sets[k]] for k in ("rough", "gprMax")}
    return sets | clicked | tied


def line_scores(inputs, truth):
    """Solve a line, and return its scores against the reference in per cent."""
    # The cache's keys do not cover the patched constants, so each run needs a new cache.
    inputs = replace(inputs, cache=StageCache())
    inputs = with_pick_model(inputs, teach_from_picks([inputs]))
    tracked = tracked_line(inputs, find_horizons(inputs))
    times = LineTimes(
        tracked.site, tracked.horizons, tracked.geometry, VelocityConstraints(inputs.holes)
    )
    profile, index = (
        make_profile(inputs.line, tracked, *find_depths([times])),
        (truth.trace, truth.interface - 1),
    )
    error = (profile.time_ns[index] + profile.time_zero_ns - truth.record_time_ns).abs()
    error, true_m = error / inputs.calibration.top_band.period_ns, truth.depth_m
    depth_m, low_m, high_m = (
        profile.depth_m[index],
        profile.depth_low_m[index],
        profile.depth_high_m[index],
    )
    scores = {
        "close": error <= 0.5,
        "wrong": error > 1,
        "silent": np.isnan(depth_m),
        "overstated": (profile.interface_probability[index] - (error <= 1))[error.notna()],
        "depth error": (depth_m / true_m - 1).abs(),
        "coverage": ((low_m <= true_m) & (true_m <= high_m))[true_m.notna()],
        "width": (high_m - low_m) / depth_m,
    }
    return {name: 100 * pd.Series(values, dtype=float).mean() for name, values in scores.items()}


def mean_scores(sets):
    """Return the mean scores of each set's lines, indexed by set and score."""
    means = {k: pd.DataFrame([line_scores(*pair) for pair in v]).mean() for k, v in sets.items()}
    return pd.concat(means)


def switches():
    """Yield each rule's name, and a patch that switches it off."""
    for module, constants in RULES.items():
        for name, off in constants.items():
            yield f"{module}.{name}", mock.patch(f"gprnet.{module}.{name}", off)
    for (holder, name), fields in FIELDS.items():
        for field, off in fields.items():
            changed = getattr(holder, name)._replace(**{field: off})
            yield f"{name}.{field}", mock.patch.object(holder, name, changed)
    for field, off in CARD_FIELDS.items():
        # A property on the class hides the field's value on every loaded card.
        fixed = mock.PropertyMock(return_value=off)
        yield f"card.{field}", mock.patch.object(card.SectionCalibration, field, fixed, create=True)


def cache_predictions():
    """Cache checkpoints and the section network's output, as no rule changes them."""
    predict, outputs = section.predict_tiles, {}

    def predict_once(network, waves, site, *rest):
        key = waves.tobytes(), repr(site)
        return outputs.get(key) or outputs.setdefault(key, predict(network, waves, site, *rest))

    section.predict_tiles = predict_once
    gprnet.load = cache(gprnet.load)


if __name__ == "__main__":
    if not REFERENCE.exists():
        sys.exit("the reference lines are absent; GPRNET_REFERENCE names their folder")
    cache_predictions()
    sets = line_sets()
    baseline, rows = mean_scores(sets), []
    for name, switch in switches():
        if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
            with switch:
                change = mean_scores(sets) - baseline
            largest = change.abs().idxmax()
            rows.append([f"`{name}`", ": ".join(largest), f"{change[largest]:+.2f}"])
    print_table(
        ["Switched off", "Moves most", "By"], sorted(rows, key=lambda row: abs(float(row[2])))
    )
