"""The compiled greedy search of Sullivan's algorithm 1. `adaptive` makes it differentiable.

Correlations are updated from the pulses' cross-correlations, so the residual is never formed.
An atom between two samples is interpolated from five atoms on whole samples.
"""

from typing import Any

import numpy as np
from numba import njit

from gprnet.support.compiled import kernel
from gprnet.support.threads import map_rows
from gprnet.support.units import Array

PULSE_REACH = 2
_F = np.float32
_MAGNITUDE_BITS = np.int32(0x7FFFFFFF)
_SCANS_PER_TASK = 1024


@njit(inline="always", fastmath=True)
def _cubic_kernel(distance: Any) -> Any:
    """Evaluate Keys' cubic interpolation kernel, as `adaptive.cubic_kernel` does."""
    d = abs(distance)
    if d < 1:
        return (_F(1.5) * d - _F(2.5)) * d * d + _F(1)
    return ((_F(-0.5) * d + _F(2.5)) * d - _F(4)) * d + _F(2) if d < 2 else _F(0)


@njit(inline="always", fastmath=True)
def _add_scaled(target: Array, index: int, source: Array, scale: float) -> None:
    """Add `scale * source` to `target` in place, starting at `index`."""
    for i in range(len(source)):
        target[np.uint64(index + i)] += scale * source[i]


@kernel(fastmath=True, error_model="numpy")
def _search(scans: Array, pulses: Array, gram: Array, allowed: Array, out: Array) -> None:
    """Find the atoms of these scans greedily, and write them to `out` as `search` returns them."""
    samples = scans.shape[1]
    dilations, taps = pulses.shape
    margin = gram.shape[2] // 2 + PULSE_REACH
    stride = samples + 2 * margin
    padded = np.zeros(stride + taps + 4, _F)
    correlation = np.zeros(dilations * stride, _F)
    bits = correlation.view(np.int32)
    # A lag's key is its magnitude with its index in the low bits, so that one vectorized integer
    # maximum finds both. A mask of zero excludes the lag.
    number_bits = np.int32((1 << int(np.log2(len(bits)) + 1)) - 1)
    numbers = np.arange(len(bits)).astype(np.int32)
    open_lags = np.zeros(len(bits), np.int32)
    blend = np.empty(2 * PULSE_REACH + 1, _F)
    weights = np.zeros((dilations, taps + 4), _F)
    weights[:, :taps] = pulses
    for row in range(len(scans)):
        for i in range(samples):
            padded[np.uint64(PULSE_REACH + taps // 2 + i)] = scans[row, i]
        correlation[:] = 0
        for pulse in range(dilations):
            first = pulse * stride + margin
            if row < len(allowed):
                for i in range(samples):
                    open_lags[first + i] = _MAGNITUDE_BITS & ~number_bits if allowed[row, i] else 0
            for tap in range(0, taps, 4):
                a, b, c, d = weights[pulse, tap : tap + 4]
                for i in range(samples + 2 * PULSE_REACH):
                    k = np.uint64(i + tap)
                    total = a * padded[k] + b * padded[k + np.uint64(1)]
                    total += c * padded[k + np.uint64(2)] + d * padded[k + np.uint64(3)]
                    correlation[np.uint64(first - PULSE_REACH + i)] += total
        for atom in range(out.shape[2]):
            key = np.int32(margin)
            for i in range(len(bits)):
                key = max(key, np.int32((bits[i] & open_lags[i]) | numbers[i]))
            index = key & number_bits if key > number_bits else margin
            pulse, lag = index // stride, index % stride
            before, peak, after = correlation[index - 1], correlation[index], correlation[index + 1]
            bend = (before - 2 * peak + after) * peak
            fraction = _F(0.5) * (before - after) * peak / bend if bend < -1e-30 else _F(0)
            fraction = min(max(fraction, _F(-0.5)), _F(0.5))
            match, energy = _F(0), _F(0)
            for i in range(len(blend)):
                blend[i] = _cubic_kernel(fraction - _F(i - PULSE_REACH))
                match += blend[i] * correlation[index + i - PULSE_REACH]
            for i in range(len(blend)):
                for j in range(len(blend)):
                    energy += blend[i] * blend[j] * gram[pulse, pulse, margin - PULSE_REACH + i - j]
            weight = match / energy
            for other in range(dilations):
                for i in range(len(blend)):
                    start = other * stride + lag - margin + i
                    _add_scaled(correlation, start, gram[pulse, other], -weight * blend[i])
            out[0, row, atom], out[1, row, atom] = weight, lag - margin
            out[2, row, atom], out[3, row, atom] = fraction, pulse


def search(scans: Array, pulses: Array, gram: Array, atoms: int, allowed: Array | None) -> Array:
    """Approximate each scan by repeatedly subtracting the best-matching shifted pulse.

    `pulses` have unit norm, `gram` holds their cross-correlations, and `allowed` masks the samples
    at which an atom may lie. The result is (4, scans, atoms): each atom's weight, whole-sample lag,
    sub-sample shift and index into `pulses`.
    """
    scans, pulses, gram = (np.ascontiguousarray(a, _F) for a in (scans, pulses, gram))
    out = np.empty((4, len(scans), atoms), _F)

    def search_rows(rows: slice) -> None:
        """Find the atoms of the scans `rows`, and store them in `out`."""
        part = np.empty((4, len(scans[rows]), atoms), _F)
        mask = np.ones((1, scans.shape[1]), bool) if allowed is None else allowed[rows]
        _search(scans[rows], pulses, gram, mask, part)
        out[:, rows] = part

    map_rows(search_rows, len(scans), _SCANS_PER_TASK)
    return out
