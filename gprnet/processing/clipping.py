"""Restoration of peaks that the receiver clipped (Sullivan 2.2.3)."""

import numpy as np

from gprnet.processing.rails import clipped_samples
from gprnet.processing.traces import remove_wow
from gprnet.support.units import Array

_MAX_RUN_PERIODS = 0.55
_FIT_OFFSETS = np.array([-2, -1, 0, 1])
# Singular values below this fraction of the largest constrain the arc too weakly to be used.
_MIN_SINGULAR_RATIO = 1e-3
# The true peak exceeds the clipping level (the rail), but a noisy fit must not invent a huge one.
_MAX_PEAK_OVER_RAIL = 5


def restore_peaks(traces: Array, period: float) -> tuple[Array, Array]:
    """Replace each clipped peak with a sinusoidal arc of `period` samples.

    Return the restored traces, and a mask of the traces that were clipped.
    """
    clipped = clipped_samples(traces)
    has_clipping = np.asarray(clipped.any(1))
    rows = np.flatnonzero(has_clipping)
    edges = np.diff(np.pad(clipped[rows], ((0, 0), (1, 1))).astype(np.int8))
    (row, start), (_, stop) = np.nonzero(edges == 1), np.nonzero(edges == -1)
    inside = (start >= 2) & (stop <= traces.shape[1] - 2)
    usable = inside & (stop - start <= _MAX_RUN_PERIODS * period + 1)
    row, start, stop = rows[row[usable]], start[usable], stop[usable]
    if not len(row):
        return traces, has_clipping

    def basis(samples: Array, middle: Array) -> Array:
        phase = 2 * np.pi * (samples - middle) / period
        return np.stack([np.cos(phase), np.sin(phase), np.ones_like(phase)], -1)

    middle = (start + stop - 1) / 2
    fit_samples = np.where(_FIT_OFFSETS < 0, start[:, None], stop[:, None]) + _FIT_OFFSETS
    fit = np.linalg.pinv(basis(fit_samples, middle[:, None]), _MIN_SINGULAR_RATIO)
    arcs = fit @ traces[row[:, None], fit_samples, None]
    run = np.repeat(np.arange(len(row)), stop - start)
    sample = start[run] + np.arange(len(run)) - np.searchsorted(run, run)
    arc = (basis(sample, middle[run]) * arcs[run, :, 0]).sum(1)
    rail, centre = traces[row[run], sample], traces.mean(1)[row[run]]
    restored = traces.copy()
    restored[row[run], sample] = centre + (rail - centre) * np.clip(
        (arc - centre) / (rail - centre + 1e-30), 1, _MAX_PEAK_OVER_RAIL
    )
    return restored, has_clipping


def declip_and_dewow(traces: Array, period: float) -> tuple[Array, Array]:
    """Return the declipped, dewowed traces and a mask of clipped ones. `period` is in samples."""
    restored, clipped = restore_peaks(traces, period)
    return remove_wow(restored, period), clipped
