"""Where a click would help most."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from gprnet.tracking.evidence import runs
from gprnet.tracking.horizons import UNKNOWN, Horizons

# A stretch is in doubt where the chance of a wrong row, over this many traces, passes this level.
SMOOTHING_TRACES, IN_DOUBT = 9, 0.15
MOST_STRETCHES = 50


class Doubt(NamedTuple):
    """From trace `first` to `last`, about `wrong_traces` rows of `interface` are wrong or missing.

    Half of them lie to either side of `trace`.
    """

    first: int
    last: int
    trace: int
    interface: int
    wrong_traces: float


def doubtful_stretches(horizons: Horizons) -> list[Doubt]:
    """One pin settles a whole stretch of one echo, so stretches rank by their summed doubt."""
    wrong = np.where(horizons.shown, 1 - horizons.probability, horizons.probability)
    silent = ~horizons.shown.any(1)
    unsure = np.where(horizons.status == UNKNOWN, 1, 1 - horizons.none_probability)
    wrong[:, 0] = np.maximum(wrong[:, 0], silent * unsure)
    picked, found = horizons.picked, []
    for k, chance in enumerate(np.nan_to_num(wrong * ~picked).T):
        doubtful = (uniform_filter1d(chance, SMOOTHING_TRACES) > IN_DOUBT) & ~picked[:, k]
        for run in runs(doubtful):
            if doubtful[run.start]:
                passed = chance[run].cumsum()
                middle = run.start + int(np.searchsorted(passed, passed[-1] / 2))
                found.append(Doubt(run.start, run.stop - 1, middle, k + 1, float(passed[-1])))
    return sorted(found, key=lambda doubt: -doubt.wrong_traces)[:MOST_STRETCHES]
