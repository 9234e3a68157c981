"""Stacking of a line's named reflectors and the user's tracks into interfaces, from the top."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gprnet.discovery.reflectors import TracedReflector
from gprnet.site import Span
from gprnet.support.units import Array
from gprnet.tracking.constraints.picks import TIED_PERIODS
from gprnet.tracking.evidence import runs
from gprnet.tracking.horizons import OK, PICKED, UNKNOWN, Horizons

# The half-width of the 90 % interval of a reflector's time, in periods, on simulated lines.
TIME_SPREAD_PERIODS = 0.33
# A velocity's 90 % interval covers this fraction of the given range, in logarithms.
RANGE_FRACTION = 0.9
_FIELDS = "time_ns", "earliest_ns", "latest_ns", "probability", "doubt", "amplitude", "lobe_ns"


class NamedReflector(NamedTuple):
    name: str
    reflector: TracedReflector


class StackedHorizons(NamedTuple):
    """A line's `horizons`, and the names in each of their patterns, `stacks`.

    `label` is the index in `names` of each (trace, interface), or -1.
    """

    horizons: Horizons
    stacks: list[list[str]]
    label: Array
    names: list[str]


def reconcile(
    reflectors: Sequence[NamedReflector],
    tracks: Horizons,
    names: Sequence[str],
    period_ns: float,
    hidden: Collection[str],
) -> tuple[list[NamedReflector], Horizons]:
    """Return the reflectors and the user's `tracks`, with each echo and each name once a trace.

    `names` are those of the tracks. The better of two reflectors must come first. Those with
    `hidden` names are left out, and no track may take their echoes unless it is picked there.
    """
    reach_ns = TIED_PERIODS * period_ns
    shown, kept, owned = (
        _standing_tracks(reflectors, tracks, names, reach_ns, hidden),
        [],
        dict[str, Array](),
    )
    # The tracker's amplitudes have signs that suit a site, so the reflectors' replace them.
    amplitude = np.full(shown.shape, np.nan)
    for name, reflector in (own for own in reflectors if own.name not in hidden):
        rows, free = reflector.rows, owned.setdefault(name, np.ones(len(shown), bool))
        is_same = np.array([own == name for own in names], bool)
        is_near = np.abs(tracks.time_ns[rows] - reflector.time_ns[:, None]) <= reach_ns
        amplitude[rows] = np.where(is_near, reflector.amplitude[:, None], amplitude[rows])
        replaced = (shown[rows] & (is_same | is_near)) | (tracks.picked[rows] & is_same)
        if rest := reflector.where(free[rows] & ~replaced.any(1)):
            free[rest.rows] &= np.isnan(rest.time_ns)
            kept.append(NamedReflector(name, rest))
    return kept, replace(tracks, shown=shown, amplitude=amplitude)


def _standing_tracks(
    reflectors: Sequence[NamedReflector],
    tracks: Horizons,
    names: Sequence[str],
    reach_ns: float,
    hidden: Collection[str],
) -> Array:
    """Return a mask of where the user's tracks stand against the reflectors of the user's horizons.

    A stretch of a track stands if it is picked. Otherwise it may not take another such horizon's
    echo, and leaves its own horizon's echo only if it is more probable.
    """
    shown, named = tracks.shown.copy(), {name for name, _ in reflectors}
    is_guided = tracks.picked.any(0) | np.isfinite(tracks.lobe_ns).any(0)
    # Without picks or a pick model, a track has only served to choose among the reflectors.
    shown[:, ~is_guided & np.isin(names, [*named])] = False
    for name, reflector in (own for own in reflectors if own.name in (*names, *hidden)):
        rows = reflector.rows
        for k, own in enumerate(names):
            apart_ns = np.abs(tracks.time_ns[rows, k] - reflector.time_ns)
            conflicts = shown[rows, k] & (
                apart_ns > reach_ns if own == name else apart_ns <= reach_ns
            )
            for run in (run for run in runs(conflicts) if conflicts[run.start]):
                at = slice(rows.start + run.start, rows.start + run.stop), k
                is_likelier = tracks.probability[at].mean() > reflector.probability[run].mean()
                shown[at] = tracks.picked[at].any() or (own == name and is_likelier)
    return shown


def without_interface(
    reflectors: Sequence[NamedReflector], traces: Array, k: int
) -> list[NamedReflector]:
    """Return the reflectors without the one that is `k`-th from the top (from 0) at `traces`."""
    if k >= len(reflectors):
        return [*reflectors]
    chosen = np.argsort([reflector.time_at(traces) for _, reflector in reflectors], 0)[k]
    rests = (
        (name, own.where(~np.isin(np.r_[own.rows], traces[chosen == n])))
        for n, (name, own) in enumerate(reflectors)
    )
    return [NamedReflector(name, rest) for name, rest in rests if rest]


def stack_horizons(
    reflectors: Sequence[NamedReflector],
    tracks: Horizons,
    names: Sequence[str],
    period_ns: float,
    permittivity: Span,
    most: Array,
) -> StackedHorizons:
    """Return a line's horizons numbered from the top.

    The first three arguments are as `reconcile` returns and takes them. `most` limits the number of
    horizons under each trace, by leaving out the last reflectors.
    """
    known = [*dict.fromkeys([*names, *(name for name, _ in reflectors)])]
    label, values = _side_by_side(reflectors, tracks, known, period_ns, most)
    width = max((label >= 0).sum(1).max(), 1)
    order = np.argsort(np.where(label >= 0, values[0], np.inf), 1, kind="stable")[:, :width]
    label = np.take_along_axis(label, order, 1)
    shown, seen = label >= 0, (label >= 0).any(1)
    fields = dict(
        zip(
            _FIELDS,
            np.where(shown, np.take_along_axis(values, order[None], 2), np.nan),
            strict=True,
        )
    )
    pinned = tracks.picked & tracks.shown
    picked = np.take_along_axis(np.pad(pinned, ((0, 0), (0, values.shape[2]))), order, 1)
    picked[:, 0] |= tracks.picked.any(1) & ~seen
    sequences, pattern = np.unique(label, axis=0, return_inverse=True)
    unknown = (tracks.status == UNKNOWN) & ~seen
    low, high = np.log(permittivity) / 2
    ones = np.where(shown, 1, np.nan)
    horizons = replace(
        tracks,
        pattern=np.where(unknown, -1, pattern.ravel()),
        pattern_probability=np.where(
            seen, np.fmin.reduce(fields["probability"], 1), tracks.none_probability
        ),
        status=np.select([unknown, tracks.picked.any(1)], [UNKNOWN, PICKED], OK),
        shown=shown,
        picked=picked,
        index=np.exp((low + high) / 2) * ones,
        index_spread=RANGE_FRACTION * (high - low) / 2 * ones,
        depth_spread=np.inf * ones,
        **fields,
    )
    stacks = [[known[n] for n in stack if n >= 0] for stack in sequences]
    return StackedHorizons(horizons, stacks, label, known)


def _side_by_side(
    reflectors: Sequence[NamedReflector],
    tracks: Horizons,
    known: list[str],
    period_ns: float,
    most: Array,
) -> tuple[Array, Array]:
    """Return the tracks and reflectors as columns, in no order of time.

    The results are each (trace, column)'s index in `known` or -1, and its `_FIELDS`.
    """
    count, width = tracks.shown.shape
    labels = [*np.where(tracks.shown, np.arange(width), -1).T]
    values = [*np.stack([getattr(tracks, name).T for name in _FIELDS], 1)]
    lobes_ns = np.fmax.reduce(tracks.lobe_ns, 0)
    room, spread_ns = most - tracks.shown.sum(1), TIME_SPREAD_PERIODS * period_ns
    for name, reflector in reflectors:
        rows, number = reflector.rows, known.index(name)
        free = (k for k in range(width, len(labels)) if (labels[k][rows] < 0).all())
        if (k := next(free, len(labels))) == len(labels):
            labels.append(np.full(count, -1))
            values.append(np.full((len(_FIELDS), count), np.nan))
        shown = np.isfinite(reflector.time_ns) & (room[rows] > 0)
        room[rows] -= shown
        # A horizon is reported on the lobe that the user picks, also beyond the picks.
        lobe_ns = lobes_ns[number] if number < width else np.nan
        _, time_ns, probability, amplitude = reflector
        times_ns = (time_ns + np.nan_to_num(lobe_ns) + way * spread_ns for way in (0, -1, 1))
        labels[k][rows] = np.where(shown, number, -1)
        values[k][:, rows] = (
            *times_ns,
            probability,
            1 - probability,
            amplitude,
            lobe_ns + 0 * time_ns,
        )
    return np.transpose(labels), np.stack(values, 2)
