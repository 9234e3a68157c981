"""Detection of samples at the clipping level (the rail). It needs only NumPy, for the readers."""

import numpy as np

from gprnet.support.units import Array

# Two samples of an unclipped peak may be equal by chance.
_MIN_RAIL_SAMPLES = 3
# A lobe's foot and top, as fractions of the trace's peak. A sine's top is 55 % as long as its foot.
_FOOT, _TOP = 0.25, 0.75
# A square lobe's top is at least this fraction of its length, and this many samples.
_MIN_TOP_FRACTION, _MIN_TOP_SAMPLES = 0.75, 5
# Resampling makes a rail ripple, down to about this fraction of the lobe's peak.
_RAIL_OVER_PEAK = 0.85
# This many traces show whether most have square lobes. Merged echoes can look square in a few.
_SAMPLED_TRACES = 16


def clipped_samples(traces: Array) -> Array:
    """Return a mask of clipped samples: those at an extreme value that a trace repeats.

    After noise, a gain or resampling no value repeats, so square lobes are marked instead.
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
    """Return a mask of samples that look clipped: the tops of a trace's largest lobes.

    Only traces in which some lobe has a flat top are marked.
    """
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
