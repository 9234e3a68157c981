"""Strip charts of thickness and permittivity by chainage, and cores against the radar."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gprnet.plotting.style import (
    LEGEND_BESIDE,
    SMALL_FONT,
    as_label,
    label_distance_axis,
    new_figure,
    palette_colour,
)
from gprnet.support.formatting import Units
from gprnet.support.units import Array
from gprnet.thickness.cores import CoreCheck
from gprnet.thickness.intervals import ChainageIntervals
from gprnet.thickness.series import LineSeries
from gprnet.thickness.summary import SurveyThickness

# A chart has this many lanes at most. A longer route than this many intervals is split into charts.
MAX_LANES, CHART_INTERVALS, MAX_CHARTS_ALONG = 6, 1000, 10
# A chart has about as many points as pixels.
_POINTS = 1000
_THIN_COLOUR, _BAND_OPACITY, _NAME_WIDTH = "red", 0.25, 20
# The bar of one layer's thin stretches takes this fraction of a panel's height.
_BAR_HEIGHT = 0.06
_LANE_COLOURS = "black", "#332288", "#CC6677", "#117733", "#AA4499", "#999933"


def strip_charts(thickness: SurveyThickness, units: Units, along_units: Units) -> Iterator[Figure]:
    """Yield charts with a panel for each lane, and one for the top layer's permittivity.

    Lines of the same lane share a panel. `units` are those of thickness.
    """
    assert thickness.every_m
    lanes = dict[str, list[LineSeries]]()
    for series in thickness.placed:
        line = series.line
        # Only chainages say how two lines of one lane follow each other.
        name = (
            line.lane if line.lane and line.chainage_style else " ".join([series.name, line.lane])
        )
        lanes.setdefault(name.strip(), []).append(series)
    for first in range(0, len(lanes), MAX_LANES):
        chosen = dict([*lanes.items()][first : first + MAX_LANES])
        along_m = np.concatenate([s.line.distance_m for lines in chosen.values() for s in lines])  # type: ignore[misc]
        start_m, end_m = np.nanmin(along_m), np.nanmax(along_m)
        count = min(-((start_m - end_m) // (CHART_INTERVALS * thickness.every_m)), MAX_CHARTS_ALONG)
        edges_m = np.linspace(start_m, end_m, int(count) + 1)
        for ends_m in pairwise(edges_m):
            if ((along_m > ends_m[0]) & (along_m <= ends_m[1])).any():
                yield _strip_chart(thickness, chosen, ends_m, units, along_units)


def _strip_chart(
    thickness: SurveyThickness,
    lanes: dict[str, list[LineSeries]],
    ends_m: tuple[float, float],
    units: Units,
    along_units: Units,
) -> Figure:
    figure = new_figure(10, 2.1 + 1.7 * len(lanes))
    *panels, bottom = figure.subplots(
        len(lanes) + 1, sharex=True, height_ratios=[3] * len(lanes) + [2]
    )
    lines = [series for own in lanes.values() for series in own]
    style = lines[0].line.chainage_style * all(series.line.chainage_style for series in lines)
    along_unit_m = 1 if style else along_units.unit_m
    names = dict.fromkeys(name for series in thickness.placed for name in series.thicknesses)
    colours, lane_keys = {name: palette_colour(n) for n, name in enumerate(names)}, []
    for axes, (lane, own), ink in zip(panels, lanes.items(), _LANE_COLOURS, strict=False):
        for series in own:
            step_m = max(np.ptp(ends_m) / _POINTS, 1.001 * np.median(series.length_m))
            intervals = ChainageIntervals(series, step_m)
            along_m = intervals.mean(np.asarray(series.line.distance_m))
            rows = (along_m > ends_m[0] - step_m) & (along_m < ends_m[1] + step_m)
            x = along_m[rows] / along_unit_m
            for name, layer in series.thicknesses.items():
                mean, low, high = (intervals.mean(part)[rows] / units.unit_m for part in layer[:3])
                axes.fill_between(x, low, high, color=colours[name], alpha=_BAND_OPACITY, lw=0)
                axes.plot(x, mean, color=colours[name], lw=1.3)
            for layer in [*series.thicknesses.values()][:1]:
                bottom.plot(x, intervals.mean(layer.permittivity)[rows], color=ink, lw=1)
            _draw_checks(axes, thickness, series, colours, units, along_unit_m)
        for name, design_m in thickness.design_m.items():
            axes.axhline(design_m / units.unit_m, color=colours[name], ls="--", lw=1)
        axes.set_title(as_label(lane), loc="left", size=SMALL_FONT + 2)
        axes.set_ylabel(f"Thickness ({units.name})")
        lane_keys.append(Line2D([], [], color=ink, lw=1, label=" " + as_label(lane, _NAME_WIDTH)))
    # One very wide interval must not flatten the curves.
    most_m = max(
        (np.nanmax(own.value_m) for s in lines for own in s.thicknesses.values()), default=1
    )
    for axes in panels:
        axes.set_ylim(0, 1.25 * max(most_m, *thickness.design_m.values(), 0) / units.unit_m)
        axes.grid(alpha=0.3)
    keys: list = [
        Line2D([], [], color=c, label=" " + as_label(k, _NAME_WIDTH)) for k, c in colours.items()
    ]
    keys.append(Patch(color="grey", alpha=_BAND_OPACITY, lw=0, label=" 90 % interval"))
    if thickness.design_m:
        keys.append(Line2D([], [], color="grey", ls="--", lw=1, label=" design"))
        keys.append(Line2D([], [], color=_THIN_COLOUR, lw=5, label=" below design"))
    keys += [Line2D([], [], color="black", marker="o", ms=4, ls="", label=" core")] * bool(
        thickness.cores
    )
    figure.legend(
        handles=keys, loc="outside upper right", ncols=6, frameon=False, fontsize=SMALL_FONT
    )
    bottom.legend(handles=lane_keys, **LEGEND_BESIDE)
    bottom.set(xlim=np.divide(ends_m, along_unit_m), ylabel="Top layer's\npermittivity used")
    bottom.ticklabel_format(axis="y", useOffset=False)
    bottom.grid(alpha=0.3)
    label_distance_axis(bottom, f"Distance ({along_units.name})", style)
    return figure


def _draw_checks(
    axes: Axes,
    thickness: SurveyThickness,
    series: LineSeries,
    colours: dict[str, str],
    units: Units,
    along_unit_m: float,
) -> None:
    """Draw a line's thin stretches along the foot of a panel, and its cores' thicknesses."""
    for row, layer in enumerate(thickness.design_m):
        thin = [s for s in thickness.stretches[series.name] if s.layer == layer]
        # The edge keeps a short stretch visible on a long chart.
        axes.broken_barh(
            [(s.from_m / along_unit_m, (s.to_m - s.from_m) / along_unit_m) for s in thin],
            (row * _BAR_HEIGHT, _BAR_HEIGHT),
            fc=colours[layer] if len(thickness.design_m) > 1 else _THIN_COLOUR,
            ec=_THIN_COLOUR,
            lw=1,
            transform=axes.get_xaxis_transform(),
        )
    own = [check for check in thickness.cores if check.line == series.name]
    for core in dict.fromkeys(check.core for check in own):
        checks = [check for check in own if check.core == core]
        logged_m = np.sort([0, *(check.logged_depth_m for check in checks)])
        # Only a core that has every layer's base shows where each begins.
        at = np.nanargmin(np.abs(np.asarray(series.line.distance_m) - checks[0].distance_m))
        bases_m = np.unique([d.value_m[at] for d in series.depths.values() if d.value_m[at] > 0])
        if (bases_m < 1.05 * logged_m[-1]).sum() == len(checks):
            x = [checks[0].distance_m / along_unit_m] * len(checks)
            axes.plot(x, np.diff(logged_m) / units.unit_m, "o", color="black", ms=4)


def core_figure(cores: Sequence[CoreCheck], units: Units) -> Figure:
    """Plot the radar's depth against each logged depth."""
    figure = new_figure(6.5, 4)
    axes = figure.subplots()
    logged, untied, left_out = np.array([check[-3:] for check in cores], float).T / units.unit_m
    values: Array = np.r_[logged, untied, left_out]
    ends = 0.9 * np.nanmin(values), 1.1 * np.nanmax(values)
    axes.plot(ends, ends, color="grey", lw=0.8)
    axes.plot(logged, untied, "o", mfc="none", color="black", label="without any core")
    if np.isfinite(left_out).any():
        axes.plot(logged, left_out, "o", color=palette_colour(5), label="with the other cores")
    axes.set(xlim=ends, ylim=ends, aspect="equal")
    axes.set(xlabel=f"Logged depth ({units.name})", ylabel=f"Radar depth ({units.name})")
    axes.legend(**LEGEND_BESIDE)
    return figure
