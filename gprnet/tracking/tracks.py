"""The posterior of each interface over (column, time), with the interfaces in order.

Interfaces are tracked by their number from the top, under all plausible patterns at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.hmm import NO_DIPS, make_transitions, track_posterior
from gprnet.tracking.order import delay_ranges_ns
from gprnet.tracking.pins import PinnedTrack, Pins, follow_pins
from gprnet.tracking.regression import expected_slope

# The probability, between independent columns, that an interface steps, ends or begins.
JUMP_RATE = 2e-3
# Added to every state's probability, so that no single column can rule one out.
BIN_FLOOR = 1e-5
# The factor on a bin's likelihood where it would cross another interface.
CROSSING_FACTOR = 1e-3
# The factor on a bin's probability where the layer below would be over a period thicker than the
# site allows. It is not zero, because sites can be wrong.
TOO_THICK_FACTOR = 0.01
# Keeps the support of a ruled-out pattern above zero, so that normalizing gives no NaN.
SUPPORT_FLOOR = 1e-20
# The fraction of the wander that is left once the slope is known.
WANDER_ABOUT_SLOPE = 0.65
# The regression uses only columns with this probability in the three bins around the peak.
MIN_NODE_MASS = 0.75


@dataclass(frozen=True)
class Track:
    """One tracked interface. Arrays are (columns, bins + 1), the last for "not seen".

    `network` is the network's probability for each column alone, and `neighbour_factor` the factor
    that all other columns put on it, both from the first pass. `pinned` comes from the picks.
    """

    posterior: Array
    network: Array
    neighbour_factor: Array
    pinned: PinnedTrack | None

    @property
    def is_pinned(self) -> Array:
        """A mask of the columns in which picks or holes determine the track."""
        return self.pinned.is_pinned if self.pinned else np.zeros(len(self.posterior), bool)

    @property
    def likeliest_bin(self) -> Array:
        """Each column's likeliest bin, or -1 where the interface is probably not seen."""
        return np.where(self.posterior[:, -1] < 0.5, self.posterior[:, :-1].argmax(1), -1)


class LinePosterior(NamedTuple):
    """The patterns and tracks given a whole block. `pattern` is shaped like `evidence.pattern`."""

    evidence: Evidence
    pattern: Array
    tracks: list[Track]


def pinned_columns(tracks: list[Track], columns: int) -> Array:
    """Return a mask of the columns in which picks or holes determine any of the tracks."""
    return np.sum([np.zeros(columns), *(track.is_pinned for track in tracks)], 0) > 0


def mix_patterns(evidence: Evidence, pattern: Array, plausible: list[int], k: int) -> Array:
    """Return interface `k`'s probability in each time bin, averaged over the layer patterns.

    `pattern` holds the patterns' probabilities, and only the `plausible` ones are used. The result
    is (columns, bins + 1), the last for "not seen".
    """
    mixed = np.zeros((len(pattern), len(evidence.bin_ns) + 1), np.float32)
    for number in plausible:
        if k < evidence.interfaces[number]:
            weight = pattern[:, number, None].astype(np.float32)
            mixed += weight * evidence.echoes[number].probability[:, k]
    mixed[:, -1] = (1 - mixed[:, :-1].sum(1)).clip(0)
    return mixed


def track_interfaces(
    evidence: Evidence,
    pattern: Array,
    plausible: list[int],
    pins: dict[int, Pins],
    earlier: list[Track] | None = None,
) -> list[Track]:
    """Track each interface from the top down, keeping it below the one above.

    The tracks of an `earlier` pass supply the slopes, and keep each interface above the next.
    """
    tracks: list[Track] = []
    max_delays_ns = delay_ranges_ns(evidence.site)[1, plausible].max(0)
    for k in range(max(evidence.interfaces[number] for number in plausible)):
        mixed = mix_patterns(evidence, pattern, plausible, k)
        network, pinned = (earlier[k].network, earlier[k].pinned) if earlier else (mixed, None)
        if k in pins and not earlier:
            wander = evidence.continuity and evidence.continuity.wander
            brightness = evidence.waveforms.brightness
            pinned = follow_pins(pins[k], mixed, brightness, wander, evidence.is_taught(k))
        unordered = _column_likelihood(evidence, mixed)
        likelihood = unordered.copy()
        if tracks:
            above = tracks[-1].posterior
            likelihood[:, :-1] *= above[:, :-1].cumsum(1) + (
                above[:, -1:] + np.float32(CROSSING_FACTOR)
            )
        if earlier and k + 1 < len(earlier):
            likelihood[:, :-1] *= _factor_from_below(evidence, earlier[k + 1], max_delays_ns[k + 1])
        if pinned:
            likelihood[pinned.is_pinned] = pinned.posterior[pinned.is_pinned]
        posterior = _track_interface(evidence, likelihood, earlier[k] if earlier else None)
        if pinned:
            posterior[pinned.is_pinned] = pinned.posterior[pinned.is_pinned]
        if earlier:
            neighbour_factor = earlier[k].neighbour_factor
        else:
            neighbour_factor = posterior / unordered
            neighbour_factor[:, :-1] *= evidence.continuity.odds if evidence.continuity else 1
        tracks.append(Track(posterior, network, neighbour_factor, pinned))
    return tracks


def _factor_from_below(evidence: Evidence, track: Track, max_ns: float) -> Array:
    """Return the factor on each bin of an interface, given the `track` of the next one down.

    `max_ns` is the longest delay between them. NN2 places each interface below the last, so only
    this step can move the top of a layer that comes out too thick.
    """
    below = track.posterior[:, :-1]
    cdf = below.cumsum(1)
    factor = np.float32(1 + CROSSING_FACTOR) - (cdf - below).clip(max=1)
    reach = int(np.ceil((max_ns + evidence.sampling.period_ns) / evidence.bin_width_ns))
    too_thick = cdf[:, -1:] - cdf[:, reach:]
    kept = TOO_THICK_FACTOR ** (evidence.continuity.weight if evidence.continuity else 1)
    factor[:, : too_thick.shape[1]] *= 1 - np.float32(1 - kept) * too_thick
    return factor


def _column_likelihood(evidence: Evidence, probability: Array) -> Array:
    """Convert the network's probabilities for one interface into the tracker's likelihoods."""
    likelihood = probability + np.float32(BIN_FLOOR)
    if evidence.continuity is None:
        return likelihood
    likelihood[:, :-1] *= np.float32(evidence.continuity.odds)
    likelihood[:, :-1] += np.float32(evidence.continuity.fading) * probability[:, -1:]
    if evidence.continuity.weight != 1:
        # NumPy vectorizes these two with AVX2, but not the power.
        likelihood = np.exp(np.float32(evidence.continuity.weight) * np.log(likelihood))
    likelihood[evidence.bad] = 1
    return likelihood


def _track_interface(evidence: Evidence, likelihood: Array, earlier: Track | None) -> Array:
    """Return one interface's probability in each (column, bin), given the whole line.

    The track from an `earlier` pass, if any, supplies the expected slopes.
    """
    continuity = evidence.continuity
    if continuity is None:
        return likelihood / likelihood.sum(1, keepdims=True)
    # The grid's zero may drift from the true time zero, which shifts every echo with it.
    slip = evidence.emission_ns / evidence.bin_width_ns
    slope, wander = np.zeros(len(slip)), continuity.wander
    if earlier:
        best = earlier.likeliest_bin
        near = (best[:, None] + np.arange(-1, 2)).clip(0, len(evidence.bin_ns) - 1)
        mass = np.take_along_axis(earlier.posterior, near, 1) + 1e-20
        clear = (best >= 0) & (mass.sum(1) > MIN_NODE_MASS)
        position = np.where(clear, (mass * near).sum(1) / mass.sum(1) - slip, np.nan)
        slope = expected_slope(position)
        slope, wander = (slope + np.r_[slope[1:], 0]) / 2, wander * WANDER_ABOUT_SLOPE
    transitions = make_transitions(
        slope + np.diff(slip, append=slip[-1]), wander, JUMP_RATE * continuity.weight
    )
    dips = evidence.waveforms.dips if continuity.follows_dips else NO_DIPS
    return track_posterior(likelihood, transitions, continuity.odds, dips)[0]


def pattern_support(evidence: Evidence, plausible: list[int], tracks: list[Track]) -> Array:
    """Return how well each layer pattern explains the tracks, as (columns, patterns + 1)."""
    support, absence = np.ones(evidence.pattern.shape), np.ones(evidence.pattern.shape)
    for k, track in enumerate(tracks):
        factor = track.neighbour_factor / track.neighbour_factor.max(1, keepdims=True)
        if k:
            # A multiple makes as good a track as a deeper interface, so only picks count there.
            factor[~track.is_pinned] = 1
        for number, count in enumerate([*evidence.interfaces, 0]):
            if k >= count:
                # Missing interfaces count against a pattern once, however many it lacks.
                absence[:, number] = np.minimum(absence[:, number], factor[:, -1] + SUPPORT_FLOOR)
            elif number in plausible:
                echo = evidence.echoes[number].probability[:, k]
                support[:, number] *= np.einsum("ij,ij->i", factor, echo) + BIN_FLOOR
    possible = np.isin(
        np.arange(len(evidence.interfaces) + 1), [*plausible, len(evidence.interfaces)]
    )
    return np.where(evidence.bad[:, None], 1, support * absence) * possible
