"""Convert a user's picks into pins for the tracker, and make its result honour them."""

from dataclasses import replace

import numpy as np

from gprnet.observations import Picks
from gprnet.processing.calibration import Sampling
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.horizons import PICKED, Horizons
from gprnet.tracking.pins import Pins

# A track within this many periods of a pick is moved onto it, tapering over this many columns.
TIED_PERIODS, TIE_COLUMNS = 1.25, 8


def pins_from_picks(picks: Picks, evidence: Evidence) -> dict[int, Pins]:
    """Convert the user's picks to (column, time bin) constraints, keyed by interface from 0.

    Of several picks in one column the first is used, and a time is preferred to a mark of absence.
    """
    pattern = evidence.pattern[picks.trace // evidence.sampling.stack, :-1]
    eligible = np.array(evidence.interfaces) > picks.interface[:, None]
    lobe_ns = evidence.lobe_table_ns[np.where(eligible, pattern, -1).argmax(1), picks.interface]
    time_ns = picks.record_time_ns - np.nan_to_num(lobe_ns) - evidence.block.zero_ns[picks.trace]
    place, pins = (time_ns - evidence.bin_ns[0]) / evidence.bin_width_ns, {}
    for k in set(picks.interface.tolist()):
        rows = np.flatnonzero(picks.interface == k)
        rows = rows[np.argsort(np.isnan(place[rows]), kind="stable")]
        column, first = np.unique(picks.trace[rows] // evidence.sampling.stack, return_index=True)
        pins[k] = Pins(column, place[rows[first]])
    return pins


def tie_to_picks(picks: Picks, horizons: Horizons, sampling: Sampling) -> Horizons:
    """Shift each track that runs close to its picks smoothly onto them, avoiding spikes.

    The offset that two neighbouring picks share applies all the way between them. The rest tapers.
    """
    by_ns, stack = np.zeros(horizons.time_ns.shape), sampling.stack
    along = np.arange(len(by_ns))
    for k in set(picks.interface.tolist()):
        is_timed = (picks.interface == k) & np.isfinite(picks.record_time_ns)
        trace, picked_ns = picks.trace[is_timed], picks.record_time_ns[is_timed]
        free = horizons.shown[:, k] & ~np.isin(along // stack, trace // stack + [[-1], [0], [1]])
        if not len(trace) or not free.any():
            continue
        track_ns = np.interp(along, along[free], horizons.time_ns[free, k])
        off_ns = picked_ns - np.nan_to_num(horizons.lobe_ns[trace, k]) - track_ns[trace]
        on_track = free[(trace + 2 * stack * np.array([[-1], [1]])).clip(0, len(free) - 1)].all(0)
        ends_ns = track_ns[(trace + 3 * stack * np.array([[-1], [1]])).clip(0, len(free) - 1)]
        on_track &= np.ptp(ends_ns, axis=0) < 2 * TIED_PERIODS * sampling.period_ns
        # Further off, the pick is on another echo, or on a step.
        tied = on_track & (np.abs(off_ns) < TIED_PERIODS * sampling.period_ns)
        off_ns = np.where(tied, off_ns, 0)
        shared_ns = np.median([0 * off_ns[1:], off_ns[:-1], off_ns[1:]], 0)
        shared_ns = np.r_[0, shared_ns, 0][np.searchsorted(trace, along)]
        for pick, miss_ns in zip(trace[tied], off_ns[tied], strict=True):
            near = slice(max(pick - TIE_COLUMNS * stack, 0), pick + TIE_COLUMNS * stack)
            weight = 1 - np.abs(along[near] - pick) / (TIE_COLUMNS * stack)
            shared_ns[near] += weight * (miss_ns - shared_ns[near])
            column = np.abs(along[near] // stack - pick // stack) <= 1
            by_ns[near, k] = np.where(
                column, track_ns[near] - horizons.time_ns[near, k], by_ns[near, k]
            )
        by_ns[:, k] += shared_ns
    moved = horizons.shift_times(by_ns)
    # The echo that was followed stays within the interval.
    earliest_ns = np.minimum(moved.earliest_ns, horizons.earliest_ns)
    return replace(
        moved, earliest_ns=earliest_ns, latest_ns=np.maximum(moved.latest_ns, horizons.latest_ns)
    )


def apply_picks(picks: Picks, horizons: Horizons) -> Horizons:
    """Return the horizons with the picks' exact times, converted to those of echo centres.

    Picked rows get a probability of 1 and the status "picked". Unknown traces stay unknown.
    """
    live = horizons.pattern[picks.trace] >= 0
    index, picked_ns = (picks.trace[live], picks.interface[live]), picks.record_time_ns[live]
    present, picked_ns = np.isfinite(picked_ns), picked_ns - np.nan_to_num(horizons.lobe_ns[index])

    def with_picks(values: Array, picked: Array | float, where: tuple[Array, ...] = index) -> Array:
        values = values.copy()
        values[where] = picked
        return values

    times = {
        name: with_picks(values, np.where(present, picked_ns, values[index]))
        for name, values in vars(horizons).items()
        if name in ("time_ns", "earliest_ns", "latest_ns")
    }
    return replace(
        horizons,
        status=with_picks(horizons.status, PICKED, index[:1]),
        probability=with_picks(horizons.probability, 1.0),
        doubt=with_picks(horizons.doubt, 0.0),
        shown=with_picks(horizons.shown, present),
        picked=with_picks(horizons.picked, True),
        **times,
    )
