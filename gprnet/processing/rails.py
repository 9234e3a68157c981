"""Which samples the receiver clipped. Needs numpy only, so readers can use it."""

import numpy as np

from gprnet.support.units import Array

# Two samples of an unclipped peak may be equal by chance.
_MIN_RAIL_SAMPLES = 3
# Over a trace's peak: a lobe's foot, and its top. A sine spends 55 % of the one in the other.
_FOOT, _TOP = 0.25, 0.75
# A square lobe spends more, over at least so many samples.
_MIN_TOP_FRACTION, _MIN_TOP_SAMPLES = 0.75, 5
# Of a square lobe's own peak: resampling makes its rail ripple by about so much.
_RAIL_OVER_PEAK = 0.85
# So many traces tell whether most are square. Echoes that merge may look so in a few.
_SAMPLED_TRACES = 16


def clipped_samples(traces: Array) -> Array:
    """Samples that sit on a rail: an extreme value that a trace holds flat, and returns to.

    After noise, a gain or resampling no value repeats, but the lobes are still square.
    """
    clipped = np.zeros(traces.shape, bool)
    for rail in (traces.max(1, keepdims=True), traces.min(1, keepdims=True)):
        on_rail = traces == rail
        # Counting bits is several times as fast as summing booleans.
        count = np.bitwise_count(np.packbits(on_rail, 1)).sum(1)
        is_flat = (count >= _MIN_RAIL_SAMPLES) & (count < traces.shape[1] // 3)
        clipped[is_flat] |= on_rail[is_flat]
    if len(rest := np.flatnonzero(~clipped.any(1))):
        sample = rest[:: len(rest) // _SAMPLED_TRACES + 1]
        if 2 * _square_tops(traces[sample]).any(1).sum() * len(rest) > len(sample) * len(traces):
            clipped[rest] = _square_tops(traces[rest])
    return clipped


def _square_tops(traces: Array) -> Array:
    """The tops of the largest lobes, in those traces of which any is square."""
    centred = traces - np.median(traces, 1, keepdims=True)
    peak = np.abs(centred).max(1, keepdims=True)
    side = np.sign(centred) * (np.abs(centred) > _FOOT * peak)
    begins = np.diff(side, prepend=np.inf) != 0
    starts, lobe = np.flatnonzero(begins), begins.cumsum().reshape(traces.shape) - 1
    size, high = np.abs(centred), np.abs(centred) > _TOP * peak
    length = np.diff(starts, append=traces.size)
    in_top = np.add.reduceat(high.ravel(), starts, dtype=int)
    square = (in_top >= _MIN_TOP_SAMPLES) & (in_top >= _MIN_TOP_FRACTION * length)
    # A record that rests on one level for long is not clipped there.
    square &= length < traces.shape[1] // 3
    on_rail = high & (size > _RAIL_OVER_PEAK * np.maximum.reduceat(size.ravel(), starts)[lobe])
    return np.asarray(on_rail & square[lobe].any(1, keepdims=True))
