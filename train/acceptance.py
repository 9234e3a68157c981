"""What new general weights must pass before they replace the shipped ones."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))

import field
import real_sets
from common import REFERENCE

# On simulated lines: a wrong pick costs so many found ones; and the least and most of two scores.
WRONG_COST, LEAST_COVERAGE, MOST_CALIBRATION_ERROR = 2, 0.87, 0.04
# On field data: the least share of close picks, and the most of wrong ones.
FIELD_SETS = {"lining": (0.72, 0.09), "splash-pad": (0.85, 0.08)}
# One of the dune's picks is seven points.
MOST_LOST_POINTS = 10


def simulated_faults(new, shipped):
    """From both checkpoints' scores on the same held-out lines."""

    def worth(figures):
        return figures["found"] - WRONG_COST * (1 - figures["found"] - figures["silent"])

    failed = {
        "are no better": worth(new) <= worth(shipped),
        "cover too few depths": new["interval_coverage_where_found"] < LEAST_COVERAGE,
        "misstate their probabilities": new["calibration_error"] > MOST_CALIBRATION_ERROR,
    }
    return [fault for fault, fails in failed.items() if fails]


def field_faults(checkpoint):
    """Weights can gain on the simulator and lose on real ground."""
    if not REFERENCE.is_dir():
        return ["cannot be judged without the reference lines, whose folder GPRNET_REFERENCE names"]
    faults = []
    for name, (least_close, most_wrong) in FIELD_SETS.items():
        close, wrong = (real_sets.picked(name, checkpoint)[key] for key in ("close", "wrong"))
        if close < least_close or wrong > most_wrong:
            faults.append(f"get {close:.1%} of {name} close, with {wrong:.1%} wrong")
    for case in field.FIELD + field.SIMULATED:
        new, shipped = (
            field.verdicts(case, field.with_site(case, checkpoint=own))[0]
            for own in (checkpoint, "general")
        )
        if new < shipped - MOST_LOST_POINTS:
            faults.append(f"find {new:.0f} % on {case.label}, for {shipped:.0f} %")
    return faults
