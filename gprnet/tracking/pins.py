"""A user's picks as evidence: they pin a track, whatever the networks see there."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.support.units import Array
from gprnet.tracking.chains import moves, track_posterior
from gprnet.tracking.evidence import runs

# The envelope's log likelihood for each unit of brightness.
BRIGHTNESS_WEIGHT = 1.5
# Even a faint belief of the networks marks an echo. These and the thresholds below were chosen
# on held-out simulated lines.
NETWORKS_WEIGHT, NETWORK_FLOOR, NETWORKS_CEILING = 0.4, 3e-4, 0.05
# Where the networks are taught, or find the picked echo themselves, they count for more, and the
# envelope for this share.
TAUGHT_WEIGHT, TAUGHT_FLOOR, ENVELOPE_WEIGHT = 0.5, 3e-3, 0.5
# An echo that stands clear of its surroundings is at least this bright.
CLEAR_BRIGHTNESS = 0.8
# A pick counts as at least this bright, since it may lie where its echo fades.
FAINTEST_PICK = 0.1
# Over a long line, any slight advantage of a parallel echo would pay for the leap to it.
OTHER_ECHO = 0.2
# Shares of the usual wander to try. Between picks on a faint echo the straightest track does best.
STIFFNESS = (0.15, 0.4, 1.0)
# The log10 chance that the echoes lead from one pick to the next, and what they then count for
# against a straight line. The line's other stretches have this share in the judgement.
WEIGHT_BY_ARRIVAL, LINE_MEAN_WEIGHT = ((-2.0, -0.7), (0.02, 1.0)), 0.5
# The networks follow the picked echo where they put this much within a period of it.
NETWORKS_AGREE = 0.3
# Beyond the outermost picks they take over again, from where they put this much.
NETWORKS_SURE = 0.7
# Beyond the outermost picks, an echo is followed while this much lies within a period of its track.
STILL_CLEAR = 0.85
# For so many columns it need only be likelier than not: ground seldom ends just at a click.
MIN_REACH_COLUMNS = 12
# A track that moves by this share of the wander in each of so many columns has left its echo.
LEAP_COLUMNS, LEAP_WANDER = 4, 0.7
# Small enough never to matter, yet two picks far apart in time can both be met.
TINY_JUMP = 1e-12
# Brightness is averaged over so many columns, so that one dim trace does not cut an echo.
_BRIGHT_COLUMNS = 3


class Pins(NamedTuple):
    """One interface's picks in order along the line. `place` is in bins, and NaN for "absent"."""

    column: Array
    place: Array
    # A hole's pin is chosen with the networks' help, so their agreement with it proves nothing.
    from_holes: bool = False


class Pinned(NamedTuple):
    """Where the picks are `held` to be right, `posterior` replaces what the networks say."""

    held: Array
    posterior: Array


def within_a_period(probability: Array) -> Array:
    """The probability within a period of each bin, for (columns, bins)."""
    width = 2 * BINS_PER_PERIOD + 1
    return uniform_filter1d(probability, width, 1, mode="constant") * width


def likeliest_bins(probability: Array) -> Array:
    """Each column's best bin, in the likeliest echo, for (columns, bins + 1)."""
    return (probability[:, :-1] * within_a_period(probability[:, :-1])).argmax(1)


def _cap_at_picks(values: Array, column: Array, place: Array, floor: float) -> Array:
    """No echo counts for more than the picked one, or a rival would draw the track away."""
    if not len(column):
        return np.zeros_like(values)
    cap = np.maximum(values[column, np.rint(place).astype(int)], floor)
    return np.minimum(values, np.interp(np.arange(len(values)), column, cap)[:, None])


def _outside_picked_band(brightness: Array, column: Array, place: Array) -> Array:
    """In the columns that a pick's unbroken bright band reaches, all that lies outside it."""
    bright = uniform_filter1d(brightness, _BRIGHT_COLUMNS, 0) > CLEAR_BRIGHTNESS
    bands = label(bright, np.ones((3, 3)))[0]
    in_band = np.isin(bands, bands[column, np.rint(place).astype(int)]) & bright
    return in_band.any(1, keepdims=True) & ~in_band


def _near_absent_runs(pins: Pins, columns: int) -> Array:
    """Absence that is picked column by column says where it ends, and reaches no further."""
    absent = pins.column[np.isnan(pins.place)]
    in_run = np.isin(absent + 1, absent) | np.isin(absent - 1, absent)
    return np.interp(np.arange(columns), np.r_[absent, columns], np.r_[in_run, 0]) > 0


def _echo_weights(likelihood: Array, column: Array, place: Array, wander: float) -> Array:
    """What the echoes count for in each column: little between two picks that they do not join."""
    weights, level = np.ones(len(likelihood)), np.full(len(likelihood), np.nan)
    for i in np.flatnonzero(np.diff(column) > _BRIGHT_COLUMNS):
        stretch, arrivals = likelihood[column[i] : column[i + 1] + 1], []
        steps = moves(np.zeros(len(stretch)), STIFFNESS[1] * wander, TINY_JUMP)
        for segment, goal in ((stretch, place[i + 1]), (stretch[::-1], place[i])):
            free_end = np.r_[segment[:-1], [np.arange(segment.shape[1]) < segment.shape[1] - 1]]
            at_end = track_posterior(free_end, steps)[0][-1, :-1]
            arrivals.append(at_end[np.abs(np.arange(len(at_end)) - goal) <= 1].sum())
        level[i] = np.log10(np.array(arrivals) + 1e-6).mean()
    if np.isfinite(level).any():
        level += LINE_MEAN_WEIGHT * (np.nanmean(level) - level)
    for i in np.flatnonzero(np.isfinite(level)):
        weights[column[i] + 1 : column[i + 1]] = np.interp(level[i], *WEIGHT_BY_ARRIVAL)
    return weights


def _track_through_picks(likelihood: Array, column: Array, place: Array, wander: float) -> Array:
    straight = np.interp(np.arange(len(likelihood) + 1), column, place)
    candidates = (moves(np.diff(straight), factor * wander, TINY_JUMP) for factor in STIFFNESS)
    return max((track_posterior(likelihood, steps) for steps in candidates), key=lambda t: t[1])[0]


def _columns_after_leap(posterior: Array, column: Array, wander: float) -> Array:
    """The columns beyond an outermost pick, if the track leaves that at once for another echo."""
    peak, index = posterior[:, :-1].argmax(1), np.arange(len(posterior))
    beyond = np.zeros(len(index), bool)
    for end, direction in ((column[0], -1), (column[-1], 1)):
        further = np.clip(end + direction * LEAP_COLUMNS, 0, len(index) - 1)
        if abs(peak[further] - peak[end]) > LEAP_COLUMNS * max(wander, 1) * LEAP_WANDER:
            beyond |= direction * (index - end) > 0
    return beyond


def follow_pins(
    pins: Pins, network: Array, brightness: Array, wander: float | None, taught: bool = False
) -> Pinned:
    """Follow the envelope from each pick, until the `networks` agree again or the echo is lost.

    `networks` is their probability of each bin and of "not seen". Without a `wander`, columns are
    unrelated and a pick speaks for its own alone. If the interface is `taught`, `networks` holds
    the lesson too.
    """
    columns, bins = brightness.shape
    present, index = np.isfinite(pins.place), np.arange(columns)
    place = pins.place[present, None].clip(0, bins - 1)
    picks = pins.column[present], place[:, 0]
    envelope = _cap_at_picks(brightness, *picks, FAINTEST_PICK)
    network_term = _cap_at_picks(network[:, :-1].clip(max=NETWORKS_CEILING), *picks, 0)
    likelihood = (
        np.exp(BRIGHTNESS_WEIGHT * envelope) * (network_term + NETWORK_FLOOR) ** NETWORKS_WEIGHT
    )
    likelihood *= np.where(_outside_picked_band(brightness, *picks), OTHER_ECHO, 1)
    if present.any():
        at_picks = within_a_period(network[:, :-1])[picks[0], np.rint(picks[1]).astype(int)]
        agree = (at_picks > NETWORKS_AGREE) & (not pins.from_holes)
        trust = np.interp(index, picks[0], taught | agree)[:, None]
        likelihood **= 1 - trust * (1 - ENVELOPE_WEIGHT)
        likelihood *= (network[:, :-1] + TAUGHT_FLOOR) ** (trust * TAUGHT_WEIGHT)
    likelihood = np.pad(likelihood / likelihood.mean(1, keepdims=True), ((0, 0), (0, 1)))
    likelihood[pins.column[present], :-1] = (1 - np.abs(np.arange(bins) - place)).clip(0)
    held, posterior = np.isin(index, pins.column), likelihood / likelihood.sum(1, keepdims=True)
    absent = np.isin(index, pins.column[~present])
    if wander is not None:
        # 1 between two picks of the echo, and 0 between two that say it is absent.
        presence = np.interp(index, pins.column, present, left=np.nan, right=np.nan)
        presence[_near_absent_runs(pins, columns) & (presence == 0)] = np.nan
        absent |= presence == 0
        if present.any():
            likelihood **= _echo_weights(likelihood, *picks, wander)[:, None]
            posterior = _track_through_picks(likelihood, *picks, wander)
            if (leapt := _columns_after_leap(posterior, picks[0], wander)).any():
                likelihood[leapt] **= WEIGHT_BY_ARRIVAL[1][0]
                posterior = _track_through_picks(likelihood, *picks, wander)
            track_mass = within_a_period(posterior[:, :-1])
            network_mass = within_a_period(network[:, :-1])[index, track_mass.argmax(1)]
            clear = (network_mass > NETWORKS_AGREE) | (track_mass.max(1) > STILL_CLEAR)
            beyond = np.maximum(picks[0][0] - index, index - picks[0][-1])
            clear |= (beyond <= MIN_REACH_COLUMNS) & (track_mass.max(1) > 0.5)
            followed = ~absent & ((presence == 1) | (clear & (network_mass <= NETWORKS_SURE)))
            for run in runs(followed):
                held[run] |= followed[run.start] & held[run].any()
    posterior[absent] = np.arange(bins + 1) == bins
    return Pinned(held | absent, posterior)


def merged_pins(first: dict[int, Pins], second: dict[int, Pins]) -> dict[int, Pins]:
    """Where both have one in a column, the first's stands."""
    pins = first | second
    for k in first.keys() & second.keys():
        column, place = (np.r_[a, b] for a, b in zip(first[k][:2], second[k][:2], strict=True))
        column, kept = np.unique(column, return_index=True)
        pins[k] = Pins(column, place[kept])
    return pins
