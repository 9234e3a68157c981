"""The figure of a profile."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gprnet.plotting.colours import horizon_colours
from gprnet.plotting.decimated import DecimatedProfile
from gprnet.plotting.section import draw_section, horizon_legend_label, horizon_values
from gprnet.plotting.style import (
    LEGEND_BESIDE,
    SMALL_FONT,
    THIN_LINE,
    TITLE_WIDTH,
    VERMILION,
    as_label,
    draw_image,
    label_distance_axis,
    new_figure,
    png_bytes,
)
from gprnet.support.formatting import METRES, Units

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
# This is more than the figure's width in pixels.
_STRIP_COLUMNS = 1500
_PATTERN_OPACITY = 0.6
# Pattern names wrap at this many characters.
_PATTERN_WIDTH = 44
# The marker areas of picks, and the number of traces above which the smaller is used.
_SMALL_DOT, _LARGE_DOT, _CROWDED_TRACES = 3, 9, 200


def profile_figure(profile: DecimatedProfile, units: Units = METRES) -> Figure:
    """Plot the radargram with its picks, the depth section and the pattern strip."""
    figure, profile = new_figure(12, 8), profile.with_distances_in(units)
    # Fixed margins: measuring the labels would take a third of the drawing's time.
    figure.set_layout_engine(None)
    heights = [10] if profile.times_only else [5, 5]
    # Discovered horizons come in too many sequences for a strip of patterns.
    has_strip = profile.ranked is None
    panels = figure.subplots(
        len(heights) + has_strip,
        sharex=True,
        squeeze=False,
        height_ratios=heights + [1] * has_strip,
    )[:, 0]
    draw_image(top := panels[0], profile.picture)
    _draw_picks(top, profile)
    if not profile.times_only:
        draw_section(panels[1], profile, units)
    legend_rows = _draw_pattern_strip(panels[-1], profile) if has_strip else 0
    figure.subplots_adjust(0.07, min(0.075 + 0.021 * legend_rows, 0.5), 0.815, 0.94, hspace=0.07)
    label_distance_axis(panels[-1], profile.x_label, profile.chainage_style)
    top.set_title(as_label(profile.title, TITLE_WIDTH), loc="left")
    return figure


def warm_up() -> None:
    """Load the fonts and the PNG writer in advance, so that the first figure is not slow."""
    figure = new_figure(2, 2)
    figure.subplots().imshow([[0]])
    png_bytes(figure)


def _draw_picks(axes: Axes, profile: DecimatedProfile) -> None:
    """Draw the horizons' times, the user's picks and the penetration time on a radargram."""
    x, handles = profile.x, []
    for name, colour in horizon_colours(profile.site.horizons).items():
        if not np.isfinite(time_ns := horizon_values(profile, name, profile.time_ns)).any():
            continue
        # A dot's opacity is the probability of its interface.
        alpha: Any = np.nan_to_num(horizon_values(profile, name, profile.interface_probability))
        axes.scatter(
            x,
            time_ns,
            _SMALL_DOT if len(x) > _CROWDED_TRACES else _LARGE_DOT,
            colour,
            alpha=alpha,
            lw=0,
        )
        if label := horizon_legend_label(profile, name):
            handles.append(Line2D([], [], color=colour, lw=2, label=label))
    for number, curve in enumerate(profile.unexplained):
        drawn = axes.plot(
            *curve, ":", color="magenta", lw=1.5, label=" reflector not in\n the site"
        )
        handles += [] if number else drawn
    if len(profile.picks[0]):
        handles += axes.plot(*profile.picks, "+", color="red", ms=8, label="picked")
    if (limit_ns := profile.penetration_time_ns) is not None:
        handles.append(axes.axhline(limit_ns, color=VERMILION, ls="--", lw=1, label="penetration"))
    if handles:
        axes.legend(handles=handles, **LEGEND_BESIDE)
    axes.set_ylim(min(axes.get_ylim()[0], 1.02 * profile.window_ns), None)


def _draw_pattern_strip(axes: Axes, profile: DecimatedProfile) -> int:
    """Draw each trace's pattern and its probability; return the legend's height in text rows."""
    x, pattern = profile.x, profile.pattern
    names = ["unknown", *(p.name for p in profile.site.patterns)]
    fills = [
        _UNKNOWN_COLOUR,
        *(_PATTERN_COLOURS[i % len(_PATTERN_COLOURS)] for i in range(len(names) - 1)),
    ]
    extent = (*axes.get_xlim(), 0, 1)
    nearest = np.abs(np.linspace(extent[0], extent[1], _STRIP_COLUMNS)[:, None] - x).argmin(1)
    axes.imshow(
        pattern[None, nearest],
        cmap=ListedColormap(fills),
        vmin=-1.5,
        vmax=len(names) - 1.5,
        aspect="auto",
        extent=extent,
        interpolation="nearest",
        alpha=_PATTERN_OPACITY,
    )
    axes.plot(x, profile.pattern_probability, color="black", lw=THIN_LINE)
    handles: list = [
        Patch(
            color=fills[p + 1],
            alpha=_PATTERN_OPACITY,
            label=" " + as_label(names[p + 1], _PATTERN_WIDTH),
        )
        for p in np.unique(pattern)
    ]
    markers = (profile.corrected, "corrected", "|"), (profile.interpolated, "interpolated", "x")
    for mask, name, marker in markers:
        if (xs := x[mask]).size:
            handles += axes.plot(
                xs, np.full(len(xs), 0.08), marker, color="black", ms=4, mew=0.5, label=name
            )
    axes.set(ylim=(0, 1.05), ylabel="Pattern\nprobability")
    axes.figure.legend(
        handles=handles, loc="lower left", ncols=4, frameon=False, fontsize=SMALL_FONT
    )
    return -(-len(handles) // 4) * (1 + any("\n" in handle.get_label() for handle in handles))
