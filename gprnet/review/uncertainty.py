"""Finding the uncertain stretches of a line, where a pin would help most."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from gprnet.tracking.evidence import runs
from gprnet.tracking.horizons import UNKNOWN, Horizons

# Traces are uncertain where the error probability, averaged over this window, exceeds this level.
SMOOTHING_TRACES, MIN_P_ERROR = 9, 0.15
MAX_STRETCHES = 50


class UncertainStretch(NamedTuple):
    """Traces `first` to `last`, where `interface` is wrong or missing at about `wrong_traces`.

    Half of the expected errors lie on each side of `trace`.
    """

    first: int
    last: int
    trace: int
    interface: int
    wrong_traces: float


def find_uncertain(horizons: Horizons) -> list[UncertainStretch]:
    """Return the stretches of a line where an interface may be wrong or missed, worst first.

    They are ranked by their expected number of wrong traces, since one pin can correct them all.
    """
    p_wrong = np.where(horizons.shown, 1 - horizons.probability, horizons.probability)
    none_shown = ~horizons.shown.any(1)
    p_missed = np.where(horizons.status == UNKNOWN, 1, 1 - horizons.none_probability)
    p_wrong[:, 0] = np.maximum(p_wrong[:, 0], none_shown * p_missed)
    picked, found = horizons.picked, []
    for k, p_error in enumerate(np.nan_to_num(p_wrong * ~picked).T):
        flagged = (uniform_filter1d(p_error, SMOOTHING_TRACES) > MIN_P_ERROR) & ~picked[:, k]
        for run in runs(flagged):
            if flagged[run.start]:
                errors = p_error[run].cumsum()
                middle = run.start + int(np.searchsorted(errors, errors[-1] / 2))
                found.append(
                    UncertainStretch(run.start, run.stop - 1, middle, k + 1, float(errors[-1]))
                )
    return sorted(found, key=lambda stretch: -stretch.wrong_traces)[:MAX_STRETCHES]
