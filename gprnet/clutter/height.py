"""Time zero and the array's height, measured from the first arrivals as a check on the header."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import find_peaks, peak_widths

from gprnet.clutter.frames import ArrayGeometry, Frames
from gprnet.processing.traces import analytic_signal
from gprnet.support.units import LIGHT_M_NS, Array

_SAMPLE_FRAMES, _TRIED_HEIGHTS = 9, 600
# Times or heights differ if their arrivals lie this far apart, in widths of the pulse.
DISAGREEMENT_WIDTHS = 0.4
# A bounce must exceed the trough between it and the coupling pulse by this factor.
MIN_BOUNCE_CONTRAST = 2.0
# Pairs this many pitches apart show the moveout. Farther out, coupling and bounce merge.
_MOVEOUT_DEGREE = 4
# A first arrival stands out by this fraction of the strongest one; side lobes and noise do not.
_MIN_PROMINENCE = 0.15
# A wave in air adds up along its moveout to this fraction of the sum of its magnitudes.
_MIN_COHERENCE = 0.9
# The heights from a bounce's time and from its moveout agree within this fraction.
_HEIGHT_TOLERANCE = 0.3


@dataclass(frozen=True)
class _Gather:
    """Analytic traces of a few frames, (frames, pairs, samples), by rising antenna offset."""

    traces: Array
    offsets_m: Array
    time_ns: Array

    @classmethod
    def sample(cls, frames: Frames) -> "_Gather":
        """Read the live traces of the nearer antenna pairs from frames spread over the run."""
        geometry = frames.geometry
        transmitters, receivers = geometry.pairs(_MOVEOUT_DEGREE)
        indices = np.unique(np.linspace(0, frames.count - 1, _SAMPLE_FRAMES).astype(int)).tolist()
        traces = np.array(
            [frames.read(i, i + 1)[0, transmitters, receivers] for i in indices], float
        )
        traces[~np.isfinite(traces).all(2)] = 0
        across_m = geometry.transmitter_x_m[transmitters] - geometry.receiver_x_m[receivers]
        offsets_m = np.hypot(across_m, geometry.row_offset_m).round(4)
        order = np.argsort(offsets_m)
        order = order[np.ptp(traces, axis=2).any(0)[order]]
        return cls(
            analytic_signal((traces - traces.mean(2, keepdims=True))[:, order]),
            offsets_m[order],
            np.arange(frames.samples) * geometry.sample_interval_ns,
        )

    def paths_ns(self, heights_m: Array) -> Array:
        """Return the travel times of bounces from these heights, (pairs, heights)."""
        return np.hypot(self.offsets_m[:, None], 2 * heights_m) / LIGHT_M_NS

    def along(self, traces: Array, times_ns: Array) -> Array:
        """Return the values of `traces`, (pairs, samples), at `times_ns`, (pairs, curves)."""
        rows = zip(times_ns, traces, strict=True)
        return np.array([np.interp(at, self.time_ns, trace, 0, 0) for at, trace in rows])

    def source_height_m(self, arrival_ns: float) -> float | None:
        """Return the height that explains the moveout of an arrival at the nearest pairs.

        It is near zero for the coupling pulse. Return None if no wave in air explains the moveout.
        """
        heights_m = np.linspace(0, self.time_ns[-1] * LIGHT_M_NS / 2, _TRIED_HEIGHTS)
        paths_ns = self.paths_ns(heights_m)
        values = self.along(self.traces.mean(0), arrival_ns + paths_ns - paths_ns[0])
        best = np.abs(values.sum(0)).argmax()
        coherent = abs(values[:, best].sum()) > _MIN_COHERENCE * np.abs(values[:, best]).sum()
        return float(heights_m[best]) if coherent else None


def coupling_time_zero_ns(gather: _Gather, geometry: ArrayGeometry) -> float | None:
    """Return the time zero that the coupling pulse shows, if it contradicts the header.

    The first arrival is the coupling pulse if it crosses the array at the speed of light. With only
    one antenna offset, the bounce must instead follow it as the stated height predicts.
    """
    nearest_m = gather.offsets_m[0]
    envelope = np.abs(gather.traces[:, gather.offsets_m == nearest_m]).mean((0, 1))
    peaks, _ = find_peaks(envelope, prominence=_MIN_PROMINENCE * envelope.max())
    if not len(peaks):
        return None
    first_ns, *later_ns = gather.time_ns[peaks]
    width_ns = peak_widths(envelope, peaks[:1])[0][0] * geometry.sample_interval_ns
    tolerance_ns, zero_ns = DISAGREEMENT_WIDTHS * width_ns, first_ns - nearest_m / LIGHT_M_NS
    if abs(zero_ns - geometry.time_zero_ns) <= tolerance_ns:
        return None
    if np.ptp(gather.offsets_m):
        height_m = gather.source_height_m(first_ns)
        is_coupling = height_m is not None and 2 * height_m < nearest_m + width_ns * LIGHT_M_NS / 2
    else:
        bounce_ns = zero_ns + np.hypot(nearest_m, 2 * geometry.height_m) / LIGHT_M_NS
        is_coupling = bool(later_ns) and abs(later_ns[0] - bounce_ns) < tolerance_ns
    return float(zero_ns) if is_coupling else None


def bounce_height_m(gather: _Gather, geometry: ArrayGeometry) -> float | None:
    """Return the array's height measured from the ground bounce, if it contradicts the header.

    Return None if the two agree or no bounce is clear.
    """
    last_ns = max(gather.time_ns[-1] - geometry.time_zero_ns, 0)
    heights_m = np.linspace(0, last_ns * LIGHT_M_NS / 2, _TRIED_HEIGHTS)
    times_ns = geometry.time_zero_ns + gather.paths_ns(heights_m)
    strength = gather.along(np.abs(gather.traces).mean(0), times_ns).sum(0)
    trough = np.minimum.accumulate(strength)
    best = int((strength - trough).argmax())
    if not strength[best] > MIN_BOUNCE_CONTRAST * trough[best]:
        return None
    half = np.flatnonzero(strength[best:] < strength[best] / 2)
    tolerance_m = DISAGREEMENT_WIDTHS * 2 * heights_m[half[0]] if len(half) else np.inf
    if not geometry.height_m:
        # Under an array on the ground, the first echo is a layer's, which has a larger moveout.
        moveout_m = gather.source_height_m(times_ns[0, best]) if np.ptp(gather.offsets_m) else None
        if moveout_m is None or abs(moveout_m / heights_m[best] - 1) > _HEIGHT_TOLERANCE:
            return None
    return (
        float(heights_m[best]) if abs(heights_m[best] - geometry.height_m) > tolerance_m else None
    )


def with_measured_geometry(frames: Frames) -> Frames:
    """Return the frames with the time zero and height that they show, if the header is wrong."""
    geometry, warnings = frames.geometry, list(frames.warnings)
    if not geometry.height_m and len(geometry.pairs(_MOVEOUT_DEGREE)[0]) == 1:
        # An ordinary line shows no moveout, and its time zero has been measured already.
        return frames
    if not len((gather := _Gather.sample(frames)).offsets_m):
        return frames
    if (zero_ns := coupling_time_zero_ns(gather, geometry)) is not None:
        warnings.append(
            f"the coupling pulse shows that time_zero_ns is off by "
            f"{geometry.time_zero_ns - zero_ns:+.2f} ns, so it was corrected"
        )
        geometry = replace(geometry, time_zero_ns=zero_ns)
    if height_m := bounce_height_m(gather, geometry):
        warnings.append(
            f"height_m is {geometry.height_m:g}, but the ground bounce shows {height_m:.2f} m, "
            "which is used; if the header is right, check time_zero_ns"
        )
        geometry = replace(geometry, height_m=height_m)
    return replace(frames, geometry=geometry, warnings=tuple(warnings))
