"""The checks that new general weights must pass before they replace the shipped ones."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))

import field
import real_sets
from common import REFERENCE

# On simulated lines, one wrong pick cancels this many found ones, and two scores have limits.
WRONG_COST, MIN_COVERAGE, MAX_CALIBRATION_ERROR = 2, 0.87, 0.04
# For each set of field lines: the minimum fraction of close picks, and the maximum of wrong ones.
FIELD_SETS = {"lining": (0.72, 0.09), "splash-pad": (0.85, 0.08)}
# The percentage points of found picks that a line may lose. One pick on the dune is seven points.
MAX_LOST_POINTS = 10


def simulated_failures(new, shipped):
    """Return the checks that the new weights fail, given both checkpoints' held-out scores."""

    def net_score(scores):
        return scores["found"] - WRONG_COST * (1 - scores["found"] - scores["silent"])

    failed = {
        "are no better": net_score(new) <= net_score(shipped),
        "cover too few depths": new["interval_coverage_where_found"] < MIN_COVERAGE,
        "misstate their probabilities": new["calibration_error"] > MAX_CALIBRATION_ERROR,
    }
    return [failure for failure, fails in failed.items() if fails]


def field_failures(checkpoint):
    """Return the checks that a checkpoint fails on the reference lines.

    These are needed because weights can improve on the simulator and get worse on real ground.
    """
    if not REFERENCE.is_dir():
        return ["cannot be judged without the reference lines, whose folder GPRNET_REFERENCE names"]
    failures = []
    for name, (min_close, max_wrong) in FIELD_SETS.items():
        close, wrong = (
            real_sets.score_picked_set(name, checkpoint)[key] for key in ("close", "wrong")
        )
        if close < min_close or wrong > max_wrong:
            failures.append(f"get {close:.1%} of {name} close, with {wrong:.1%} wrong")
    for case in field.FIELD + field.SIMULATED:
        new, shipped = (
            field.score_verdicts(case, field.run_with_site(case, checkpoint=name))[0]
            for name in (checkpoint, "general")
        )
        if new < shipped - MAX_LOST_POINTS:
            failures.append(f"find {new:.0f} % on {case.label}, down from {shipped:.0f} %")
    return failures
