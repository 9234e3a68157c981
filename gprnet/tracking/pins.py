"""Follow an echo from the user's picks (pins), whatever the network predicts there."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.support.units import Array
from gprnet.tracking.evidence import runs
from gprnet.tracking.hmm import make_transitions, track_posterior
from gprnet.tracking.waveforms import CLEAR_BRIGHTNESS

# The envelope's log likelihood for each unit of brightness.
BRIGHTNESS_WEIGHT = 1.5
# Even a small network probability marks an echo. This exponent, its limits and the thresholds
# below were chosen on held-out simulated lines.
NETWORK_WEIGHT, NETWORK_FLOOR, NETWORK_CEILING = 0.4, 3e-4, 0.05
# Where the interface is taught, or the network finds the picked echo, the network gets this extra
# exponent, and the envelope's likelihood gets this exponent.
TAUGHT_WEIGHT, ENVELOPE_WEIGHT = 0.5, 0.5
# A pick counts as at least this bright, since it may lie where its echo fades.
MIN_PICK_BRIGHTNESS = 0.1
# The penalty on other echoes. Without it, long tracks move to a slightly brighter parallel echo.
OTHER_ECHO_FACTOR = 0.2
# Factors on the wander to try. Between picks on a faint echo the straightest track does best.
WANDER_FACTORS = (0.15, 0.4, 1.0)
# The echoes' weight against a straight line, as a function of the log10 probability that they lead
# from one pick to the next.
WEIGHT_BY_ARRIVAL = (-2.0, -0.7), (0.02, 1.0)
# The network agrees with the picked echo where it puts this probability within a period of it.
AGREEMENT_MASS = 0.3
# Beyond the outermost picks, the network takes over again where that probability exceeds this.
HANDOVER_MASS = 0.7
# Beyond the outermost picks, an echo is followed while this probability is within a period of it.
MIN_TRACK_MASS = 0.85
# Within this many columns of those picks, 0.5 is enough: an interface seldom ends just at a pick.
MIN_REACH_COLUMNS = 12
# A track that moves by this fraction of the wander per column, for this many, has left its echo.
LEAP_COLUMNS, LEAP_WANDER = 4, 0.7
# This jump probability is negligible, but lets a track meet two picks that are far apart in time.
TINY_JUMP = 1e-12
# Brightness is averaged over this many columns, so that one dim trace does not cut an echo.
_BRIGHT_COLUMNS = 3


class Pins(NamedTuple):
    """One interface's picks in order along the line. `place` is in bins, and NaN for "absent"."""

    column: Array
    place: Array
    # A hole's pin is chosen from the network's output, so agreement between them proves nothing.
    from_holes: bool = False


class PinnedTrack(NamedTuple):
    """A track followed from picks. Where `is_pinned`, its `posterior` replaces the network's."""

    is_pinned: Array
    posterior: Array


def mass_within_period(probability: Array) -> Array:
    """Sum a (columns, bins) probability over one period on either side of each bin."""
    width = 2 * BINS_PER_PERIOD + 1
    return uniform_filter1d(probability, width, 1, mode="constant") * width


def likeliest_bins(probability: Array) -> Array:
    """Return the peak bin of each column's likeliest echo, from a (columns, bins + 1) array."""
    return (probability[:, :-1] * mass_within_period(probability[:, :-1])).argmax(1)


def _cap_at_picks(values: Array, column: Array, place: Array, floor: float) -> Array:
    """Return (columns, bins) `values`, capped at their level at the picks, or `floor` if higher.

    Pick `i` is at `column[i]` and bin `place[i]`. Without the cap, a stronger echo would draw the
    track away from the picked one.
    """
    if not len(column):
        return np.zeros_like(values)
    cap = np.maximum(values[column, np.rint(place).astype(int)], floor)
    return np.minimum(values, np.interp(np.arange(len(values)), column, cap)[:, None])


def _outside_picked_band(brightness: Array, column: Array, place: Array) -> Array:
    """Return a (columns, bins) mask of the bins that lie off the picked echo.

    That echo is the connected bright region around the picks at (`column`, bin `place`). Columns
    that it does not reach are not marked.
    """
    bright = uniform_filter1d(brightness, _BRIGHT_COLUMNS, 0) > CLEAR_BRIGHTNESS
    bands = label(bright, np.ones((3, 3)))[0]
    in_band = np.isin(bands, bands[column, np.rint(place).astype(int)]) & bright
    return in_band.any(1, keepdims=True) & ~in_band


def pick_presence(pins: Pins, columns: int) -> Array:
    """Return 1 between two picks of the echo, and 0 between two marks of absence.

    Other columns are NaN, or a fraction between a pick and a mark.
    """
    present = np.isfinite(pins.place)
    presence = np.interp(np.arange(columns), pins.column, present, left=np.nan, right=np.nan)
    presence[_near_absent_runs(pins, columns) & (presence == 0)] = np.nan
    return presence


def _near_absent_runs(pins: Pins, columns: int) -> Array:
    """Return a mask of the columns in or beside a stretch that the user marked as absent.

    Such a run of adjacent marks states exactly where the absence ends, so it is not extended to the
    next mark.
    """
    absent = pins.column[np.isnan(pins.place)]
    in_run = np.isin(absent + 1, absent) | np.isin(absent - 1, absent)
    return np.interp(np.arange(columns), np.r_[absent, columns], np.r_[in_run, 0]) > 0


def _echo_weights(likelihood: Array, column: Array, place: Array, wander: float) -> Array:
    """Return how strongly the track should follow the echoes in each column, from 0 to 1.

    The weight is an exponent on `likelihood`. It is low between two picks, at (`column`, bin
    `place`), that no continuous echo joins, so that the track runs straight there.
    """
    weights = np.ones(len(likelihood))
    for i in np.flatnonzero(np.diff(column) > _BRIGHT_COLUMNS):
        stretch, arrivals = likelihood[column[i] : column[i + 1] + 1], []
        steps = make_transitions(np.zeros(len(stretch)), WANDER_FACTORS[1] * wander, TINY_JUMP)
        for segment, goal in ((stretch, place[i + 1]), (stretch[::-1], place[i])):
            free_end = np.r_[segment[:-1], [np.arange(segment.shape[1]) < segment.shape[1] - 1]]
            at_end = track_posterior(free_end, steps)[0][-1, :-1]
            arrivals.append(at_end[np.abs(np.arange(len(at_end)) - goal) <= 1].sum())
        level = np.log10(np.array(arrivals) + 1e-6).mean()
        weights[column[i] + 1 : column[i + 1]] = np.interp(level, *WEIGHT_BY_ARRIVAL)
    return weights


def _track_through_picks(likelihood: Array, column: Array, place: Array, wander: float) -> Array:
    """Return each bin's probability of being on a track through picks at (`column`, bin `place`).

    Several fractions of `wander`, the track's random step in bins, are tried and the best is used.
    """
    straight = np.interp(np.arange(len(likelihood) + 1), column, place)
    candidates = (
        make_transitions(np.diff(straight), factor * wander, TINY_JUMP) for factor in WANDER_FACTORS
    )
    return max((track_posterior(likelihood, steps) for steps in candidates), key=lambda t: t[1])[0]


def _columns_after_leap(posterior: Array, column: Array, wander: float) -> Array:
    """Return a mask of the columns past the first or last pick, if the track leaps away there.

    `column` holds the picks' columns, and `wander` is the track's usual step in bins.
    """
    peak, index = posterior[:, :-1].argmax(1), np.arange(len(posterior))
    beyond = np.zeros(len(index), bool)
    for end, direction in ((column[0], -1), (column[-1], 1)):
        further = np.clip(end + direction * LEAP_COLUMNS, 0, len(index) - 1)
        if abs(peak[further] - peak[end]) > LEAP_COLUMNS * max(wander, 1) * LEAP_WANDER:
            beyond |= direction * (index - end) > 0
    return beyond


def follow_pins(
    pins: Pins, network: Array, brightness: Array, wander: float | None, taught: bool = False
) -> PinnedTrack:
    """Track an interface from the user's picks along the envelope `brightness`.

    The echo is followed until the network agrees again or it is lost. `network` is the network's
    probability of each bin and of "not seen", with the pick model's term if the interface is
    `taught`. `wander` is the track's usual step in bins; if it is None, columns are unrelated and
    picks are not followed.
    """
    columns, bins = brightness.shape
    present, index = np.isfinite(pins.place), np.arange(columns)
    place = pins.place[present, None].clip(0, bins - 1)
    picks = pins.column[present], place[:, 0]
    envelope = _cap_at_picks(brightness, *picks, MIN_PICK_BRIGHTNESS)
    capped = _cap_at_picks(network[:, :-1].clip(max=NETWORK_CEILING), *picks, 0)
    likelihood = np.exp(BRIGHTNESS_WEIGHT * envelope) * (capped + NETWORK_FLOOR) ** NETWORK_WEIGHT
    likelihood *= np.where(_outside_picked_band(brightness, *picks), OTHER_ECHO_FACTOR, 1)
    if present.any():
        at_picks = mass_within_period(network[:, :-1])[picks[0], np.rint(picks[1]).astype(int)]
        agree = (at_picks > AGREEMENT_MASS) & (not pins.from_holes)
        agreement = np.interp(index, picks[0], taught | agree)[:, None]
        likelihood **= 1 - agreement * (1 - ENVELOPE_WEIGHT)
        likelihood *= (network[:, :-1] + NETWORK_FLOOR) ** (agreement * TAUGHT_WEIGHT)
    likelihood = np.pad(likelihood / likelihood.mean(1, keepdims=True), ((0, 0), (0, 1)))
    likelihood[pins.column[present], :-1] = (1 - np.abs(np.arange(bins) - place)).clip(0)
    mask, posterior = (np.isin(index, pins.column), likelihood / likelihood.sum(1, keepdims=True))
    absent = np.isin(index, pins.column[~present])
    if wander is not None:
        presence = pick_presence(pins, columns)
        absent |= presence == 0
        if present.any():
            likelihood **= _echo_weights(likelihood, *picks, wander)[:, None]
            posterior = _track_through_picks(likelihood, *picks, wander)
            if (leapt := _columns_after_leap(posterior, picks[0], wander)).any():
                likelihood[leapt] **= WEIGHT_BY_ARRIVAL[1][0]
                posterior = _track_through_picks(likelihood, *picks, wander)
            track_mass = mass_within_period(posterior[:, :-1])
            network_mass = mass_within_period(network[:, :-1])[index, track_mass.argmax(1)]
            clear = (network_mass > AGREEMENT_MASS) | (track_mass.max(1) > MIN_TRACK_MASS)
            beyond = np.maximum(picks[0][0] - index, index - picks[0][-1])
            clear |= (beyond <= MIN_REACH_COLUMNS) & (track_mass.max(1) > 0.5)
            followed = ~absent & ((presence == 1) | (clear & (network_mass <= HANDOVER_MASS)))
            for run in runs(followed):
                mask[run] |= followed[run.start] & mask[run].any()
    posterior[absent] = np.arange(bins + 1) == bins
    return PinnedTrack(mask | absent, posterior)


def merge_pins(first: dict[int, Pins], second: dict[int, Pins]) -> dict[int, Pins]:
    """Merge two sets of pins by interface. Where both pin a column, `first` takes precedence."""
    pins = first | second
    for k in first.keys() & second.keys():
        column, place = (np.r_[a, b] for a, b in zip(first[k][:2], second[k][:2], strict=True))
        column, kept = np.unique(column, return_index=True)
        pins[k] = Pins(column, place[kept])
    return pins
