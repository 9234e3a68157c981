"""Switch off each tuned rule between the networks and the table, and show what that costs.

    python benchmarks/rules.py [word ...]

With words, only the rules whose names contain one of them are run. The lines are field lines and
simulated ones: alone, with clicks, taught and with holes. Each row gives the loss that rises most
and the one that falls most, in percentage points.

Some rules stay although these lines do not need them, because tests have the cases that they serve:

- `PATTERN_CHANGE`, `PATTERN_FLOOR` and the one-trace networks' constants serve noisy and closely
  spaced lines whose pattern changes.
- `NOISE_THRESHOLD` serves noise, and `min_absent` serves ground without an interface.
- The constants of `tracking.raised` serve air-launched antennas, which `thickness.py` scores.
- `min_seen` hides fragments of a few columns.
- `CROSSING_FACTOR`, `JUMP_RATE` and `fading` serve interfaces that cross, step or fade.
- `OTHER_ECHO_FACTOR` and `NETWORK_CEILING` keep a picked track on its faint echo.
- `TYPICAL_SLOPE` serves holes that lie beside the line, and `MIN_PATTERN_PRIOR` lets picks and
  neighbouring lines restore a pattern.
- `BIN_FLOOR`, `MAX_LOG_SPREAD` and `MIN_DIP_TRACES` keep the arithmetic finite, and `MIN_PLAUSIBLE`
  saves time.
- The terms of `depths.intervals` and `HEADER_SPREAD_PERIODS` stand for errors that simulated lines
  hardly have, and only widen intervals.
"""

import importlib
import sys
from contextlib import ExitStack
from unittest import mock

import pandas as pd
from common import REFERENCE, print_table

from gprnet.models.section import card
from gprnet.models.section import evidence as section

# For each module: its tuned constants, and the values that switch their rules off.
RULES = {
    "models.section.evidence": {
        "MIN_AIR_PERIODS": 0,
        "HEADER_SPREAD_PERIODS": 0,
        "SURFACE_COLUMNS": 1,
        "EARLY_TO_UNSEEN": 0,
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
    "tracking.evidence": {"NOISE_THRESHOLD": 2, "MIN_SUPPORT": 1e-9},
    "tracking.waveforms": {
        "BACKGROUND_WEIGHT": 0,
        "CLEAR_BRIGHTNESS": 0,
        "DIP_WINDOW": (1, 1),
    },
    "tracking.patterns": {"PATTERN_CHANGE": 0.1, "PATTERN_FLOOR": 1e-20, "MIN_PLAUSIBLE": 0},
    "tracking.tracks": {
        "JUMP_RATE": 1e-12,
        "BIN_FLOOR": 1e-12,
        "CROSSING_FACTOR": 1e3,
        "TOO_THICK_FACTOR": 1,
        "WANDER_ABOUT_SLOPE": 1,
        "MIN_NODE_MASS": 0,
    },
    "tracking.readout": {
        "MAX_BAD_RUN_SCANS": 0,
        "LESSON_SHARED_ERROR": 0,
        "LESSON_FOUND_SCALING": (1, 0),
    },
    "tracking.order": {"MIN_DELAY_FACTOR": 1, "RESOLUTION_PERIODS": 0},
    "tracking.terms": {"MIN_PATTERN_PRIOR": 1e-12},
    "tracking.pins": {
        "BRIGHTNESS_WEIGHT": 0,
        "NETWORK_WEIGHT": 0,
        "NETWORK_FLOOR": 1e-12,
        "NETWORK_CEILING": 1,
        "TAUGHT_WEIGHT": 0,
        "ENVELOPE_WEIGHT": 1,
        "MIN_PICK_BRIGHTNESS": -9,
        "WANDER_FACTORS": (0.4, 0.4),
        "WEIGHT_BY_ARRIVAL": ((-9, -8), (0.02, 1.0)),
        "AGREEMENT_MASS": 2,
        "HANDOVER_MASS": 2,
        "MIN_TRACK_MASS": 0.5,
        "MIN_REACH_COLUMNS": 0,
        "LEAP_WANDER": 1e3,
        "OTHER_ECHO_FACTOR": 1,
        "_BRIGHT_COLUMNS": 1,
    },
    "tracking.constraints.picks": {"TIED_PERIODS": 0, "TIE_COLUMNS": 1},
    "tracking.constraints.holes": {"MIN_NETWORK_MASS": 2, "MIN_FIT_MASS": 2},
    "tracking.atoms": {
        "OVERLAP_PERIODS": 0,
        "MIN_EXPLAINED": 0,
        "MAX_DEVIATION_PERIODS": 1e3,
        "MAX_RESIDUAL_RATIO": 1e9,
    },
    "tracking.raised": {
        "MAX_MISFIT": 1e9,
        "MISFIT_PERIODS": 5,
        "AMPLITUDE_SMOOTHING_PERIODS": 0.01,
        "SPREAD_PER_MISFIT": 0,
        "MIN_SURE_PROBABILITY": 0,
    },
    "depths.intervals": {
        "RAISED_TIMING_PERIODS": 0,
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
    (section, "SECTION_CONTINUITY"): {"weight": 1, "odds": 1, "fading": 0, "follows_dips": False},
    (section, "SECTION_ERRORS"): {
        "min_seen": 0.5,
        "min_absent": 0,
        "whole_stretches": False,
        "keeps_thickness": False,
    },
    (card, "ROUGH_GROUND"): {"tie_periods": 1e-3},
}
# The same for the values that a section network's card supplies.
CARD_FIELDS = {"shared_error": 0, "least_found": 1e-3, "doubt_periods": 0}


def patch_constant(module, name, value):
    """Return a context in which a constant has `value`, also in the modules that import it."""
    old, stack = getattr(importlib.import_module(f"gprnet.{module}"), name), ExitStack()
    for title, other in [*sys.modules.items()]:
        if title.startswith("gprnet.") and vars(other).get(name) is old:
            stack.enter_context(mock.patch.object(other, name, value))
    return stack


def switches():
    """Yield each rule's name, while that rule is switched off."""
    for module, constants in RULES.items():
        for name, off in constants.items():
            with patch_constant(module, name, off):
                yield f"{module}.{name}"
    for (holder, name), fields in FIELDS.items():
        for field, off in fields.items():
            with mock.patch.object(holder, name, getattr(holder, name)._replace(**{field: off})):
                yield f"{name}.{field}"
    for field, off in CARD_FIELDS.items():
        # A property on the class hides the field's value on every loaded card.
        fixed = mock.PropertyMock(return_value=off)
        with mock.patch.object(card.SectionCalibration, field, fixed, create=True):
            yield f"card.{field}"


def cache_predictions():
    """Cache the section network's output, as no rule changes it."""
    predict, outputs = section.predict_tiles, {}

    def predict_once(network, waves, site, *rest):
        key = waves.tobytes(), repr(site)
        return outputs.get(key) or outputs.setdefault(key, predict(network, waves, site, *rest))

    section.predict_tiles = predict_once


def main(*words):
    """Print what each rule's removal costs and gains, with the cheapest first."""
    from rule_sets import line_sets, set_losses

    cache_predictions()
    sets, rows = line_sets(), []

    def losses():
        return pd.concat({name: set_losses(cases) for name, cases in sets.items()})

    baseline = losses()
    for name in switches():
        if not words or any(word in name for word in words):
            change = losses() - baseline
            ends = change.idxmax(), change.idxmin()
            cells = (f"{change[end]:+.2f} ({': '.join(end)})" for end in ends)
            rows.append((change.max(), f"`{name}`", *cells))
            print(*rows[-1][1:], file=sys.stderr, flush=True)
    print_table(["Switched off", "Rises most", "Falls most"], [row[1:] for row in sorted(rows)])


if __name__ == "__main__":
    if not REFERENCE.exists():
        sys.exit("the reference lines are absent; GPRNET_REFERENCE names their folder")
    main(*sys.argv[1:])
