"""The envelope of each line's echoes by depth, and its balance between lines and depths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from gprnet.errors import GprnetError
from gprnet.interpretation.views.depth_line import DepthLine
from gprnet.io.positions import Fixes
from gprnet.plotting.image import MAX_GAIN, dewow_for_display
from gprnet.processing.traces import analytic_signal, interpolate_samples
from gprnet.support.threads import map_rows
from gprnet.support.units import Array

# An envelope is smooth over half a wavelength, so it is kept at this step, both down and along.
STEP_WAVELENGTHS = 0.25
# Lines are balanced over this depth, which is too thick for the echo of a pipe along one of them.
_BALANCE_WAVELENGTHS = 5
# The direct wave peaks within this depth.
_DIRECT_WAVELENGTHS = 1
# A line that is this much weaker than the others is dead, and amplifying it would show noise.
_MAX_BALANCE = 20
_BACKGROUND_TRACES, _CHUNK_TRACES = 500, 512


class Envelope(NamedTuple):
    """A line's reflection strength, (points, rows), at depths of (row + 0.5) * `step_m`.

    `place` is (points, 2), as longitude and latitude if `geographic`. `datum_m` is the depth from
    which slices are measured at each point.
    """

    name: str
    place: Array
    geographic: bool
    datum_m: Array
    strength: Array
    step_m: float
    velocity_m_ns: float


def line_envelope(
    source: DepthLine, datum_m: Array, step_m: float, remove_background: bool
) -> Envelope:
    """Return a line's envelope, averaged over its live traces within each `step_m` along it."""
    line, geographic = source.line, source.line.latitude is not None
    east, north = (line.longitude, line.latitude) if geographic else (line.x_m, line.y_m)
    if east is None or north is None or not (placed := np.isfinite(east + north)).any():
        raise GprnetError(f"{line.name}: has no positions; give --grid, or a --track")
    period = source.period_ns / line.sample_interval_ns
    depth_m = (np.arange(max(int(source.deepest_m / step_m), 1)) + 0.5) * step_m
    sampled = line.spread_indices(_BACKGROUND_TRACES)
    background = np.median(line.finite_traces(sampled), 0) if remove_background else 0

    def chunk_strength(rows: slice) -> Array:
        traces = line.finite_traces(rows)
        size = np.abs(analytic_signal(dewow_for_display(traces - background, period)))
        size = uniform_filter1d(size, 2 * int(period * STEP_WAVELENGTHS) + 1)
        size[np.ptp(traces, axis=1) == 0] = np.nan
        return interpolate_samples(size, source.sample_positions(rows, depth_m))

    strength = np.concatenate(map_rows(chunk_strength, line.traces, _CHUNK_TRACES))
    if not len(rows := np.flatnonzero(placed & np.isfinite(strength).any(1))):
        raise GprnetError(f"{line.name}: holds no signal where it has positions")
    along_m = Fixes(placed, east, north, placed, geographic).path_distance_m()[rows]
    starts = np.flatnonzero(np.diff(along_m // step_m, prepend=-1))
    counts = np.diff(starts, append=len(rows))[:, None].astype(np.float32)
    points, strength = (
        np.add.reduceat(values[rows], starts) / counts
        for values in (np.c_[east, north, datum_m], strength)
    )
    fields = points[:, :2], geographic, points[:, 2], strength, step_m, source.velocity_m_ns
    return Envelope(line.name, *fields)


def equalize(envelopes: Sequence[Envelope], balance: bool, gain: bool) -> None:
    """Scale the strengths in place, between lines if `balance`, and by depth if `gain`.

    With gain, a strength of 1 is the survey's usual one at that depth.
    """
    levels = np.full((len(envelopes), max(e.strength.shape[1] for e in envelopes)), np.nan)
    for level, envelope in zip(levels, envelopes, strict=True):
        level[: envelope.strength.shape[1]] = _median(envelope.strength)
    common = np.nan_to_num(_median(levels))
    floor = common.max() / MAX_GAIN or 1.0
    common = np.maximum(common, floor)
    window = int(_BALANCE_WAVELENGTHS / STEP_WAVELENGTHS) + 1
    # A running median follows the decay, but not a flat reflector, which therefore stays bright.
    peak = int(common[: int(_DIRECT_WAVELENGTHS / STEP_WAVELENGTHS)].argmax())
    usual = np.r_[common[:peak], median_filter(common[peak:], window, mode="nearest")]
    for level, envelope in zip(levels, envelopes, strict=True):
        rows = envelope.strength.shape[1]
        ratio = np.nan_to_num(np.maximum(level, floor) / common, nan=1.0)[:rows]
        ratio = median_filter(ratio, window, mode="mirror")
        envelope.strength[:] /= ratio.clip(1 / _MAX_BALANCE, _MAX_BALANCE) if balance else 1
        envelope.strength[:] /= usual[:rows] if gain else 1


def _median(values: Array) -> Array:
    """Return the median of each column's finite values, or NaN if it has none."""
    middle = np.isfinite(values).sum(0, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, 0), middle, 0)[0]
