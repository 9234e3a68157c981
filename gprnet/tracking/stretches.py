"""Decide where to show an interface, in whole stretches without short fragments or gaps."""

import numpy as np

from gprnet.support.compiled import kernel
from gprnet.support.units import Array

# The cost of each end of a stretch within the line, in log odds.
END_COST = 4.0


def whole_stretches(margin: Array) -> Array:
    """Return a mask of the columns in which to show an interface, without short pieces or gaps.

    `margin` is the log odds by which each column passes the test for being shown. The mask
    maximizes its total, less a cost for each end of a stretch.
    """
    shown = np.zeros(len(margin), bool)
    _viterbi(margin.astype(float), shown)
    return shown


@kernel()
def _viterbi(margin: Array, shown: Array) -> None:
    """Fill `shown` with the shown/hidden sequence of highest total `margin`, by Viterbi."""
    was_on, off, on = np.zeros((len(margin), 2), np.bool_), 0.0, margin[0]
    for column in range(1, len(margin)):
        was_on[column, 0], was_on[column, 1] = on - END_COST > off, on > off - END_COST
        off, on = max(off, on - END_COST), max(on, off - END_COST) + margin[column]
    shown[-1] = on > off
    for column in range(len(margin) - 1, 0, -1):
        shown[column - 1] = was_on[column, int(shown[column])]
