"""Decide where to show an interface, in whole stretches without short fragments or gaps."""

import numpy as np

from gprnet.support.compiled import kernel
from gprnet.support.units import Array

# The cost of each end of a stretch within the line, in log odds.
END_COST = 4.0
# A track that moves more bins than this between two columns has left its echo.
LEAP_BINS = 4


def whole_stretches(margin: Array, bins: Array) -> Array:
    """Return a mask of the columns in which to show an interface, without short pieces or gaps.

    The mask maximizes the total `margin`, less a cost for each end of a stretch.

    Args:
        margin: For each column, the log odds by which it passes the test for being shown.
        bins: The interface's bin in each column.
    """
    shown, leaps = np.zeros(len(margin), bool), np.abs(np.diff(bins)) > LEAP_BINS
    _viterbi(margin.astype(float), leaps, shown)
    return shown


@kernel()
def _viterbi(margin: Array, leaps: Array, shown: Array) -> None:
    """Fill `shown` with the shown/hidden sequence of highest total `margin`, by Viterbi.

    Each switch has a cost. Staying shown across one of the track's `leaps` costs two switches.
    """
    was_on, off, on = np.zeros((len(margin), 2), np.bool_), 0.0, margin[0]
    for column in range(1, len(margin)):
        stay_on = on - 2 * END_COST * leaps[column - 1]
        was_on[column, 0], was_on[column, 1] = on - END_COST > off, stay_on > off - END_COST
        off, on = max(off, on - END_COST), max(stay_on, off - END_COST) + margin[column]
    shown[-1] = on > off
    for column in range(len(margin) - 1, 0, -1):
        shown[column - 1] = was_on[column, int(shown[column])]
