"""The figure of a profile."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gprnet.plotting.radargram import MOST_COLUMNS, along, draw_radargram, origin_label
from gprnet.plotting.style import (
    FINE,
    SMALL,
    TITLE_WIDTH,
    VERMILION,
    colour,
    new_figure,
    plain,
)
from gprnet.profiling.evidence import runs
from gprnet.profiling.layers import Layers
from gprnet.profiling.stage5_horizons import CORRECTED, INTERPOLATED
from gprnet.support.units import Array

_UNKNOWN_COLOUR = "0.85"
_PATTERN_COLOURS = [
    "#332288",
    "#44AA99",
    "#DDCC77",
    "#CC6677",
    "#88CCEE",
    "#117733",
    "#AA4499",
    "#999933",
]
_BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1.005, 1),
    "frameon": False,
    "fontsize": SMALL,
}
_FLOOR_OVER_DEEPEST = 1.25
# Opacities. A layer whose base is not seen is paler: it goes on for an unknown way.
_LAYER, _OPEN_LAYER, _LAYER_KEY, _INTERVAL, _PATTERN = 0.6, 0.25, 0.7, 0.18, 0.6
# In characters.
_MATERIAL_WIDTH, _HOLE_WIDTH, _PATTERN_WIDTH = 28, 20, 44
# The areas of a pick's dot, and so many traces need the smaller.
_SMALL_DOT, _LARGE_DOT, _CROWDED_TRACES = 3, 9, 200


def profile_figure(profile: Layers) -> Figure:
    figure = new_figure(12, 8)
    times_only = np.isfinite(profile.time_ns).any() and np.isnan(profile.depth_m).all()
    heights = [10, 1] if times_only else [5, 5, 1]
    top, *middle, strip = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    line, rows = profile.line, profile.line.spread(MOST_COLUMNS)
    x, label = along(line)
    x = x[rows]
    draw_radargram(top, line, profile.time_zero_ns)
    _draw_picks(top, profile, rows, x)
    if middle:
        _draw_section(middle[0], profile, rows, x)
    _draw_patterns(strip, profile, rows, x)
    strip.set_xlabel(label)
    name = line.path.name if line.path else "Line"
    top.set_title(
        plain(f"{name} ({origin_label(line)}), site {profile.site.name}", TITLE_WIDTH), loc="left"
    )
    return figure


def _draw_picks(axes: Axes, profile: Layers, rows: Array, x: Array) -> None:
    times_ns = profile.time_ns[rows]
    handles = []
    for k in np.flatnonzero(np.isfinite(times_ns).any(0)).tolist():
        # The less sure a time, the fainter its dot.
        alpha = np.nan_to_num(profile.interface_probability[rows, k])
        axes.scatter(
            x,
            times_ns[:, k],
            _SMALL_DOT if len(x) > _CROWDED_TRACES else _LARGE_DOT,
            colour(k),
            alpha=alpha,
            lw=0,
        )
        handles.append(Line2D([], [], color=colour(k), lw=2, label=f"interface {k + 1}"))
    trace, interface = np.nonzero(profile.picked & np.isfinite(profile.time_ns))
    if len(trace):
        picks = along(profile.line)[0][trace], profile.time_ns[trace, interface]
        handles += axes.plot(*picks, "+", color="red", ms=8, label="picked")
    if (seen_ns := profile.record["penetration_time_ns"]) is not None:
        handles.append(axes.axhline(seen_ns, color=VERMILION, ls="--", lw=1, label="penetration"))
    if handles:
        axes.legend(handles=handles, **_BESIDE)
    axes.set_ylim(min(axes.get_ylim()[0], 1.02 * profile.record["window_ns"]), None)


def _draw_section(axes: Axes, profile: Layers, rows: Array, x: Array) -> None:
    site, elevation_m = profile.site, profile.line.elevation_m
    depths_m = profile.depth_m[rows]
    deepest_m = np.nanmax(
        np.r_[depths_m.ravel(), [d for h in profile.holes for d in h.depths_m.values()], 0]
    )
    floor_m = _FLOOR_OVER_DEEPEST * deepest_m or 1.0
    materials = {name.casefold(): number for number, name in enumerate(site.materials)}
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]] + np.r_[-1e-6, np.zeros(len(x) - 1), 1e-6]

    def y(depth_m: Array | float, at: Array) -> Array:
        return depth_m + np.zeros(len(at)) if elevation_m is None else elevation_m[at] - depth_m

    shown, pattern = {}, profile.pattern[rows]
    for number in np.unique(pattern).tolist():
        # Each stretch reaches halfway to its neighbours, so a single trace has a width.
        own = [run for run in runs(pattern) if pattern[run.start] == number]
        at = rows[np.concatenate([np.r_[r.start, r.start : r.stop, r.stop - 1, 0] for r in own])]
        span = np.concatenate([np.r_[edges[r.start], x[r], edges[r.stop], np.nan] for r in own])
        fill = partial(axes.fill_between, span, lw=0)
        if number < 0:
            fill(y(0, at), y(floor_m, at), color=_UNKNOWN_COLOUR)
            shown["unknown"] = _UNKNOWN_COLOUR
            continue
        layers = site.patterns[number].layers
        bounds = np.c_[
            np.zeros(len(at)), profile.depth_m[at, : len(layers) - 1], np.full(len(at), floor_m)
        ]
        for k, layer in enumerate(layers):
            shown[layer.material] = ink = colour(materials[layer.material.casefold()])
            fill(
                y(bounds[:, k], at),
                y(np.nanmin(bounds[:, k + 1 :], 1), at),
                color=ink,
                alpha=_OPEN_LAYER,
            )
            fill(y(bounds[:, k], at), y(bounds[:, k + 1], at), color=ink, alpha=_LAYER)
        for k in range(len(layers) - 1):
            fill(
                y(profile.depth_low_m[at, k], at),
                y(profile.depth_high_m[at, k], at),
                color="black",
                alpha=_INTERVAL,
            )
            axes.plot(span, y(bounds[:, k + 1], at), color="black", lw=FINE)

    handles: list = [
        Patch(color=ink, alpha=_LAYER_KEY, label=" " + plain(name, _MATERIAL_WIDTH))
        for name, ink in shown.items()
    ]
    handles.append(Patch(color="black", alpha=_INTERVAL, label=" 90 % interval"))
    if (seen_m := profile.record["penetration_depth_m"]) is not None and seen_m < floor_m:
        label = f" penetration, {seen_m:.3g} m"
        handles += axes.plot(x, y(seen_m, rows), color=VERMILION, ls="--", lw=1, label=label)
    for hole in profile.holes:
        marks_m = np.array([0, *hole.depths_m.values()])
        at = np.full(len(marks_m), hole.trace)
        where = along(profile.line)[0][at]
        axes.plot(where, y(marks_m, at), "-_", color="darkred", lw=2, ms=12, mew=2)
        axes.annotate(
            plain(hole.name, _HOLE_WIDTH),
            (where[0], y(0, at)[0]),
            (4, -11),
            textcoords="offset points",
            size=SMALL,
        )
    axes.legend(handles=handles, **_BESIDE)
    if elevation_m is None:
        axes.set(ylim=(floor_m, 0), ylabel="Depth (m)")
    else:
        axes.set(ylabel="Elevation (m)")


def _draw_patterns(axes: Axes, profile: Layers, rows: Array, x: Array) -> None:
    pattern, status = profile.pattern[rows], profile.status[rows]
    names = ["unknown", *(p.name for p in profile.site.patterns)]
    fills = [
        _UNKNOWN_COLOUR,
        *(_PATTERN_COLOURS[i % len(_PATTERN_COLOURS)] for i in range(len(names) - 1)),
    ]
    extent = (*axes.get_xlim(), 0, 1)
    nearest = np.abs(np.linspace(extent[0], extent[1], MOST_COLUMNS)[:, None] - x).argmin(1)
    axes.imshow(
        pattern[None, nearest],
        cmap=ListedColormap(fills),
        vmin=-1.5,
        vmax=len(names) - 1.5,
        aspect="auto",
        extent=extent,
        interpolation="nearest",
        alpha=_PATTERN,
    )
    axes.plot(x, profile.pattern_probability[rows], color="black", lw=FINE)
    handles: list = [
        Patch(color=fills[p + 1], alpha=_PATTERN, label=" " + plain(names[p + 1], _PATTERN_WIDTH))
        for p in np.unique(pattern)
    ]
    for code, name, mark in ((CORRECTED, "corrected", "|"), (INTERPOLATED, "interpolated", "x")):
        if (where := x[status == code]).size:
            handles += axes.plot(
                where, np.full(len(where), 0.08), mark, color="black", ms=4, mew=0.5, label=name
            )
    axes.set(ylim=(0, 1.05), ylabel="Pattern\nprobability")
    axes.figure.legend(
        handles=handles, loc="outside lower left", ncols=4, frameon=False, fontsize=SMALL
    )
