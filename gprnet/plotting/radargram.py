"""Drawing a line, with a gain that suits the eye."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gprnet.plotting.style import TITLE_WIDTH, VERMILION, new_figure, plain
from gprnet.processing.spectrum import period_ns
from gprnet.processing.traces import band_limit, level, remove_wow
from gprnet.radargram import Radargram
from gprnet.support.units import Array

MOST_COLUMNS = 1500
_MOST_GAIN = 1000
# In cycles a period.
_LOWEST_SHOWN, _HIGHEST_SHOWN = 0.22, 6.0
_TYPICAL_QUANTILE = 0.75
# The grey scale ends a little above all but the brightest samples.
_HEADROOM = 1.3
_BRIGHT_QUANTILE = 0.99
_MOST_MARKS = 500


def along(line: Radargram) -> tuple[Array, str]:
    """The horizontal coordinate of each trace, and its label."""
    distance_m = line.distance_m
    if distance_m is not None and np.isfinite(distance_m).all() and np.ptp(distance_m) > 0:
        steps = np.diff(distance_m)
        if (steps >= 0).all() or (steps <= 0).all():
            return distance_m, "Distance (m)"
    return np.arange(line.traces, dtype=float), "Trace"


def origin_label(line: Radargram) -> str:
    """Where the samples come from, as far as the format tells."""
    return {"gprmax": "independent solver", "simulated": "own simulator"}.get(
        line.format, line.format.upper()
    )


def without_wow(traces: Array, period: float) -> Array:
    """The eye needs more of the wow gone than the networks do. `period` is in samples."""
    return band_limit(remove_wow(traces, period), _LOWEST_SHOWN / period, _HIGHEST_SHOWN / period)


def even_gain(traces: Array, period: float) -> Array:
    """The one curve that brings every time of these traces to about unit size."""
    typical = level(np.quantile(np.abs(traces), _TYPICAL_QUANTILE, axis=0), 3 * period)
    return 1 / np.maximum(typical, typical.max() / _MOST_GAIN)


def draw_radargram(
    axes: Axes, line: Radargram, time_zero_ns: float = 0.0, evened: bool = True, dewow: bool = True
) -> None:
    """One gain curve serves the whole line, so changes of strength along it stay visible."""
    x = along(line)[0]
    order = np.argsort(x, kind="stable")
    wanted = np.linspace(x.min(), x.max(), min(line.traces, MOST_COLUMNS))
    rows = order[np.interp(wanted, x[order], np.arange(len(x))).round().astype(int)]
    period, data = period_ns(line) / line.sample_interval_ns, line.finite(rows)
    data = without_wow(data, period) if dewow else data - np.median(data)
    if evened:
        data = data * even_gain(data, period)
    limit = _HEADROOM * float(np.quantile(np.abs(data), _BRIGHT_QUANTILE)) or 1.0
    half = (np.ptp(x) / max(len(rows) - 1, 1) or 1) / 2
    start_ns = -time_zero_ns - line.sample_interval_ns / 2
    extent = (x.min() - half, x.max() + half, start_ns + line.window_ns, start_ns)
    axes.imshow(
        data.T,
        cmap="gray",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        extent=extent,
        interpolation_stage="data",
    )
    axes.set(xlim=extent[:2], ylabel="Two-way time (ns)")


def line_figure(line: Radargram, evened: bool = True, dewow: bool = True) -> Figure:
    """A quick look, with the marks, and the elevations where they are known."""
    figure = new_figure(11, 6)
    x, label = along(line)
    if line.elevation_m is None:
        first = axes = figure.subplots()
    else:
        first, axes = figure.subplots(2, sharex=True, height_ratios=[1, 5])
        rows = line.spread(MOST_COLUMNS)
        first.plot(x[rows], line.elevation_m[rows], color="black")
        first.set_ylabel("Elevation (m)")
        first.ticklabel_format(axis="y", useOffset=False)
    draw_radargram(axes, line, evened=evened, dewow=dewow)
    marks = x[list(line.marks[:_MOST_MARKS])]
    axes.plot(
        marks,
        np.ones(len(marks)),
        "v",
        color=VERMILION,
        transform=axes.get_xaxis_transform(),
        clip_on=False,
    )
    axes.set(xlabel=label, ylabel="Record time (ns)")
    facts = [origin_label(line), f"{line.traces} traces"]
    facts += [f"{line.frequency_mhz:.4g} MHz"] if line.frequency_mhz else []
    first.set_title(
        plain(f"{line.path.name if line.path else 'Line'}: {', '.join(facts)}", TITLE_WIDTH),
        loc="left",
    )
    return figure
