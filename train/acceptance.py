"""The checks that new general weights must pass before they replace the shipped ones.

    python train/acceptance.py CHECKPOINT

They compare with release 1ec8d3f on field data, because weights can improve on the simulator and
get worse on real ground.
"""

import argparse
import sys

import numpy as np
from field_data import GROUNDS, REFERENCE, field_scores

from gprnet.cli.report import print_fields
from gprnet.models.loading import load_model

# In percentage points of one ground's picks. A small set may always lose one pick.
MAX_FEWER_CLOSE, MAX_MORE_WRONG = 2.0, 1.5
# The released figures are rounded to a tenth of a point.
ROUNDING = 0.05
MAX_OVERSTATED = 0.08
# These hold on the simulator, where the true depths are known.
MIN_COVERAGE, MAX_CALIBRATION_ERROR = 0.87, 0.04


def field_failures(scores):
    """Return the checks that the `field_scores` of a checkpoint fail."""
    failed, gains = [], []
    for name, ground in GROUNDS.items():
        close, wrong = (100 * scores[name][key] for key in ("close", "wrong"))
        gain = np.array([close - ground.released_close, ground.released_wrong - wrong]) + ROUNDING
        allowed = np.maximum([MAX_FEWER_CLOSE, MAX_MORE_WRONG], 100 / scores[name]["picks"])
        if (gain < -allowed).any():
            failed.append(f"get {close:.1f} % of {name} close, with {wrong:.1f} % wrong")
        if ground.released_close:
            gains.append(gain)
            if abs(overstated := scores[name].get("overstated", 0)) > MAX_OVERSTATED:
                failed.append(f"misstate their probabilities on {name} by {overstated:+.2f}")
    return failed + ["are worse on average"] * bool((np.mean(gains, 0) < 0).any())


def failures(model):
    """Print a calibrated model's scores on the grounds, and return the checks that it fails."""
    if not REFERENCE.is_dir():
        return ["cannot be judged without the reference lines, whose folder GPRNET_REFERENCE names"]
    scores, simulated = field_scores(model), model.card.scores
    keys = "close", "wrong", "silent", "overstated"
    for name, ground in scores.items():
        print_fields({name: ", ".join(f"{k} {ground[k]:.1%}" for k in keys if k in ground)})
    checked = "interval_coverage_where_found", "calibration_error"
    print_fields({"simulator": ", ".join(f"{key} {simulated[key]:.1%}" for key in checked)})
    failed = {
        "cover too few depths": simulated["interval_coverage_where_found"] < MIN_COVERAGE,
        "misstate their probabilities": simulated["calibration_error"] > MAX_CALIBRATION_ERROR,
    }
    return field_failures(scores) + [f"{name} on the simulator" for name in failed if failed[name]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkpoint")
    if failed := failures(load_model(parser.parse_args().checkpoint)):
        sys.exit(f"the weights {' and '.join(failed)}")
    print("the weights pass every check")
