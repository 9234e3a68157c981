"""Filtering and gain of a radargram for display. Nothing here imports matplotlib."""

import numpy as np

from gprnet.plotting.decimated import RadargramImage
from gprnet.processing.spectrum import period_ns
from gprnet.processing.traces import band_limit, moving_rms, remove_wow
from gprnet.radargram import Radargram
from gprnet.support.units import Array

MAX_COLUMNS = 1500
MAX_GAIN = 1000
# The displayed band, in cycles per period.
_LOW_CUT, _HIGH_CUT = 0.22, 6.0
_TYPICAL_QUANTILE = 0.75
# The grey scale ends a little above all but the brightest samples.
_HEADROOM = 1.3
_BRIGHT_QUANTILE = 0.99


def x_axis(line: Radargram) -> tuple[Array, str]:
    """Return the traces' x coordinates and the axis label: distance if usable, else index."""
    distance_m = line.distance_m
    if distance_m is not None and np.isfinite(distance_m).all() and np.ptp(distance_m) > 0:
        steps = np.diff(distance_m)
        if (steps >= 0).all() or (steps <= 0).all():
            return distance_m, "Distance (m)"
    return np.arange(line.traces, dtype=float), "Trace"


def origin_label(line: Radargram) -> str:
    """Return a label for the source of a line's data: its simulator or its file format."""
    return {"gprmax": "independent solver", "simulated": "own simulator"}.get(
        line.format, line.format.upper()
    )


def dewow_for_display(traces: Array, period: float) -> Array:
    """Dewow and band-pass traces more strongly than for the networks. `period` is in samples."""
    return band_limit(remove_wow(traces, period), _LOW_CUT / period, _HIGH_CUT / period)


def equalizing_gain(traces: Array, period: float) -> Array:
    """Return one gain per sample that brings the traces to about unit amplitude at all times.

    `period` is the pulse's period in samples.
    """
    amplitude = moving_rms(np.quantile(np.abs(traces), _TYPICAL_QUANTILE, axis=0), 3 * period)
    return 1 / np.maximum(amplitude, amplitude.max() / MAX_GAIN)


def grey_image(
    line: Radargram,
    time_zero_ns: float = 0.0,
    equalize: bool = True,
    dewow: bool = True,
    crop: slice = slice(None),
) -> RadargramImage:
    """Return the traces `crop` as a grey-scale image, whose time is zero at `time_zero_ns`.

    `equalize` applies one gain curve to all traces, so that lateral changes stay visible. `dewow`
    removes low-frequency drift and band-passes the traces.
    """
    x, traces = x_axis(line)[0][crop], np.arange(line.traces)[crop]
    order = np.argsort(x, kind="stable")
    column_x = np.linspace(x.min(), x.max(), min(len(x), MAX_COLUMNS))
    rows = traces[order][np.interp(column_x, x[order], np.arange(len(x))).round().astype(int)]
    period, data = period_ns(line) / line.sample_interval_ns, line.finite_traces(rows)
    data = dewow_for_display(data, period) if dewow else data - np.median(data)
    if equalize:
        data = data * equalizing_gain(data, period)
    limit = _HEADROOM * float(np.quantile(np.abs(data), _BRIGHT_QUANTILE)) or 1.0
    half_step = (np.ptp(x) / max(len(rows) - 1, 1) or 1) / 2
    start_ns = -time_zero_ns - line.sample_interval_ns / 2
    extent = (x.min() - half_step, x.max() + half_step, start_ns + line.window_ns, start_ns)
    return RadargramImage(data, limit, extent)
