"""Time zero and the array's height, measured from the first arrivals as a check on the header."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from gprnet.clutter.frames import ArrayGeometry, Frames, centred_traces
from gprnet.processing.traces import analytic_signal
from gprnet.support.units import LIGHT_M_NS, Array

_SAMPLE_FRAMES, _TRIED_HEIGHTS = 9, 600
# Arrival times, and moveouts across the array, differ if by this much, in widths of the pulse.
DISAGREEMENT_WIDTHS, _MOVEOUT_WIDTHS = 0.4, 0.15
# A bounce that follows the coupling pulse by fewer widths makes no peak of its own.
_RESOLVED_WIDTHS = 1.5
# Pairs this many pitches apart show the moveout. Farther out, coupling and bounce merge.
_MOVEOUT_DEGREE = 4
# The first arrival and later ones stand out by these fractions of the strongest; side lobes do not.
_FIRST_PROMINENCE, _LATER_PROMINENCE = 0.15, 0.02
# An arrival also stands out by this fraction of its peak, which a ripple of noise does not.
_RELATIVE_PROMINENCE = 0.25
# A peak is timed this far below its top, where it spans several samples.
_TIMING_LEVEL = 0.2
# A flat reflector adds up along its moveout to this fraction of the sum of its magnitudes.
_MIN_COHERENCE = 0.9
# The same fraction across frames, which is lower since the height varies.
_MIN_STEADINESS = 0.5


@dataclass(frozen=True)
class Arrivals:
    """The record times of the arrivals at the nearest antenna pairs, and the first one's width.

    `traces` holds the mean analytic traces of pairs at the rising `offsets_m`, over `time_ns`.
    """

    peaks_ns: Array
    width_ns: float
    traces: Array
    offsets_m: Array
    time_ns: Array

    def travel_ns(self, height_m: float) -> float:
        """Return a bounce's travel time at the nearest pairs; at height 0, the coupling's."""
        return float(np.hypot(self.offsets_m[0], 2 * height_m)) / LIGHT_M_NS

    def height_m(self, travel_ns: float) -> float:
        """Return the height whose bounce has this travel time at the nearest pairs."""
        return (
            float(
                np.sqrt(
                    max(travel_ns * LIGHT_M_NS, self.offsets_m[0]) ** 2 - self.offsets_m[0] ** 2
                )
            )
            / 2
        )

    def has_moveout_of(self, peak_ns: float, height_m: float) -> bool:
        """Return whether an arrival could cross the array as a bounce from this height would."""
        heights_m = np.r_[height_m, np.linspace(0, self.height_m(self.time_ns[-1]), _TRIED_HEIGHTS)]
        paths_ns = np.hypot(self.offsets_m[:, None], 2 * heights_m) / LIGHT_M_NS
        moveouts_ns = paths_ns - paths_ns[0]
        rows = zip(peak_ns + moveouts_ns, self.traces, strict=True)
        values = np.array([np.interp(at_ns, self.time_ns, trace, 0, 0) for at_ns, trace in rows])
        best = np.abs(values.sum(0)).argmax()
        coherent = abs(values[:, best].sum()) > _MIN_COHERENCE * np.abs(values[:, best]).sum()
        misfit_ns = abs(moveouts_ns[-1, best] - moveouts_ns[-1, 0])
        return bool(coherent and misfit_ns < _MOVEOUT_WIDTHS * self.width_ns)

    def near(self, time_ns: float) -> Array:
        """Return which of the arrivals lie at a record time."""
        return np.abs(self.peaks_ns - time_ns) <= DISAGREEMENT_WIDTHS * self.width_ns


def _find_arrivals(frames: Frames) -> Arrivals | None:
    """Return the arrivals in a few frames spread over the run, or None if there is no clear one."""
    geometry, interval_ns = frames.geometry, frames.geometry.sample_interval_ns
    pairs = geometry.pairs(_MOVEOUT_DEGREE)
    indices = np.unique(np.linspace(0, frames.count - 1, _SAMPLE_FRAMES).astype(int)).tolist()
    traces = centred_traces([pairs.traces(frames.read(i, i + 1))[0] for i in indices])
    offsets_m = pairs.offset_m.round(3)
    live = np.flatnonzero(traces.any((0, 2)))
    if not len(live):
        return None
    live = live[offsets_m[live].argsort()]
    traces = analytic_signal(traces[:, live])
    nearest = traces[:, offsets_m[live] == offsets_m[live[0]]]
    envelope = np.abs(nearest).mean((0, 1))
    least = np.maximum(_LATER_PROMINENCE * envelope.max(), _RELATIVE_PROMINENCE * envelope)
    peaks, found = scipy.signal.find_peaks(envelope, prominence=(least, None))
    peaks = peaks[np.cumsum(found["prominences"] > _FIRST_PROMINENCE * envelope.max()) > 0]
    # Where the background has been removed, what is left differs from frame to frame.
    if not len(peaks) or abs(nearest[..., peaks[0]].mean()) < _MIN_STEADINESS * envelope[peaks[0]]:
        return None
    *_, left, right = scipy.signal.peak_widths(envelope, peaks, _TIMING_LEVEL)
    return Arrivals(
        (left + right) / 2 * interval_ns,
        scipy.signal.peak_widths(envelope, peaks[:1])[0][0] * interval_ns,
        traces.mean(0),
        offsets_m[live],
        np.arange(frames.samples) * interval_ns,
    )


def measured_time_zero_ns(arrivals: Arrivals, geometry: ArrayGeometry) -> float | None:
    """Return the time zero that the first arrival shows, if it contradicts the header.

    That arrival is the coupling pulse if it crosses the array at the speed of light, or else the
    bounce if its moveout fits the stated height.
    """
    first_ns, stated_ns, height_m = arrivals.peaks_ns[0], geometry.time_zero_ns, geometry.height_m
    coupling_ns, bounce_ns = arrivals.travel_ns(0), arrivals.travel_ns(height_m)
    if arrivals.near(stated_ns + coupling_ns)[0]:
        return None
    if first_ns > stated_ns + coupling_ns:
        # If a bounce from another height would do as well, the height may be the error instead.
        rivals_m = [arrivals.height_m(first_ns - stated_ns)]
    else:
        rivals_m = [0, height_m]
    ambiguous = all(arrivals.has_moveout_of(first_ns, rival_m) for rival_m in rivals_m)
    bounce_follows = arrivals.near(first_ns - coupling_ns + bounce_ns)[1:2].any()
    if arrivals.has_moveout_of(first_ns, 0) and (bounce_follows or not ambiguous):
        return float(first_ns - coupling_ns)
    # A record that starts after the bounce shows a layer first.
    if ambiguous or stated_ns + bounce_ns < 0 or arrivals.near(stated_ns + bounce_ns)[0]:
        return None
    return float(first_ns - bounce_ns) if arrivals.has_moveout_of(first_ns, height_m) else None


def bounce_height_m(arrivals: Arrivals, geometry: ArrayGeometry) -> float | None:
    """Return the array's height measured from the ground bounce, if it contradicts the header.

    Return None if the two agree or no bounce is clear.
    """
    coupling_ns = geometry.time_zero_ns + arrivals.travel_ns(0)
    stated_ns = geometry.time_zero_ns + arrivals.travel_ns(geometry.height_m)
    later = np.flatnonzero((arrivals.peaks_ns > coupling_ns) & ~arrivals.near(coupling_ns))
    if not len(later) or arrivals.near(stated_ns)[later[0]]:
        return None
    peak_ns = arrivals.peaks_ns[later[0]]
    height_m = arrivals.height_m(peak_ns - geometry.time_zero_ns)
    # The coupling hides a low array's bounce. The next echo is then a layer's, with more moveout.
    hidden = stated_ns - coupling_ns < _RESOLVED_WIDTHS * arrivals.width_ns
    if hidden and arrivals.has_moveout_of(peak_ns, height_m / 2):
        return None
    return height_m if arrivals.has_moveout_of(peak_ns, height_m) else None


def with_measured_geometry(frames: Frames, soil_index: float) -> Frames:
    """Return the frames with the time zero and height that they show, if the header is wrong."""
    geometry, warnings = frames.geometry, list(frames.warnings)
    # Lines on the ground have no moveout or bounce, and their time zero has been measured already.
    is_line = not (geometry.height_m or np.ptp(geometry.pairs(_MOVEOUT_DEGREE).offset_m.round(3)))
    if is_line or not (arrivals := _find_arrivals(frames)):
        return frames
    if (zero_ns := measured_time_zero_ns(arrivals, geometry)) is not None:
        warnings.append(
            f"time_zero_ns is off by {geometry.time_zero_ns - zero_ns:+.2f} ns; the time that the "
            "first arrival shows is used"
        )
        geometry = replace(geometry, time_zero_ns=zero_ns)
    if height_m := bounce_height_m(arrivals, geometry):
        warnings.append(
            f"height_m is {geometry.height_m:g}, but the ground bounce shows {height_m:.2f} m, "
            "which is used; if the header is right, check time_zero_ns"
        )
        geometry = replace(geometry, height_m=height_m)
    expected_ns = [geometry.time_zero_ns + arrivals.travel_ns(h) for h in (0, geometry.height_m)]
    if not geometry.height_m:
        # On the ground, the wave through the soil takes the place of the bounce.
        expected_ns[1] += (soil_index - 1) * arrivals.travel_ns(0)
    if not any(arrivals.near(time_ns)[0] for time_ns in expected_ns):
        warnings.append(
            f"the first arrival is at {arrivals.peaks_ns[0]:.3g} ns, but the header puts the "
            f"coupling at {expected_ns[0]:.3g} and the ground's echo at {expected_ns[1]:.3g}; "
            "depths may be wrong, so check time_zero_ns and height_m"
        )
    return replace(frames, geometry=geometry, warnings=tuple(warnings))
