"""Detection of the surface echo under raised antennas, by which their bounce is removed."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from gprnet.processing.conditioning import ONSET_PERIODS, Alignment
from gprnet.processing.direct_wave import DirectWave, mean_shape, sample_live_traces
from gprnet.processing.traces import analytic_signal, band_limit
from gprnet.radargram import Radargram
from gprnet.site import Span
from gprnet.support.units import LIGHT_M_NS, Array

# Below this two-way time in air, in periods, the surface echo overlaps the direct wave.
MIN_RAISED_PERIODS = 1.5
# The echo is sought at the site's heights times these factors, as they are seldom measured.
HEIGHT_FACTORS = 0.8, 1.4
# The surface is the first echo with this fraction of the strongest, which may be of steel below it.
MIN_PEAK_FRACTION = 0.35
# The envelope falls below this fraction of the echo just before it, unless the direct wave rings.
MAX_GAP_LEVEL = 0.35
# This fraction of the traces must show such an echo, this near to its usual time.
MIN_CLEAR_FRACTION, MAX_BOUNCE_PERIODS = 0.7, 2.0
# In cycles per period. It lies below most of the pulse's band.
LOW_CUT = 0.3


def with_surface_echo(line: Radargram, alignment: Alignment, height_m: Span | None) -> Alignment:
    """Return the alignment with the surface's echo, if the antennas are raised and it shows."""
    period_ns, crossing_ns = alignment.period_ns, alignment.offset_m / LIGHT_M_NS
    if not height_m or 2 * height_m[0] / LIGHT_M_NS < MIN_RAISED_PERIODS * period_ns:
        return alignment
    period, since_ns = period_ns / alignment.interval_ns, line.time_ns - alignment.zero_ns
    first_ns, last_ns = np.hypot(
        2 * np.multiply(height_m, HEIGHT_FACTORS) / LIGHT_M_NS, crossing_ns
    )
    first_ns = max(first_ns, crossing_ns + MIN_RAISED_PERIODS * period_ns)
    traces = sample_live_traces(line, period)
    if not len(traces):
        return alignment
    envelope, peaks = envelope_peaks(without_tail(traces, period), period)
    peaks = peaks * ((since_ns > first_ns) & (since_ns < last_ns))
    centre = (peaks > MIN_PEAK_FRACTION * peaks.max(1, keepdims=True)).argmax(1)
    before = (centre[:, None] - np.arange(round(MIN_RAISED_PERIODS * period))).clip(0)
    lead_in = np.take_along_axis(envelope, before, 1)
    is_clear = (centre > 0) & (lead_in.min(1) < MAX_GAP_LEVEL * lead_in[:, 0])
    is_clear &= np.abs(centre - np.median(centre)) < MAX_BOUNCE_PERIODS * period
    if is_clear.mean() < MIN_CLEAR_FRACTION:
        return alignment
    onset = centre[is_clear] - ONSET_PERIODS * period
    shape = mean_shape(traces[is_clear], onset, period)
    return replace(alignment, surface=DirectWave(float(np.median(onset)), 1, shape, True, False))


def envelope_peaks(traces: Array, period: float) -> tuple[Array, Array]:
    """Return the traces' envelope, and a copy that is zero except at each echo's peak."""
    envelope = np.abs(analytic_signal(traces))
    return envelope, envelope * (envelope == maximum_filter1d(envelope, round(period) | 1, 1))


def without_tail(traces: Array, period: float) -> Array:
    """Remove the slow tail that a strong direct wave leaves. `period` is in samples."""
    return band_limit(traces, LOW_CUT / period, np.inf)
