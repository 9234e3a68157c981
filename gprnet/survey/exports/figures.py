"""Figures of a survey: its map, and its horizons in three dimensions."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gprnet.plotting.colours import horizon_label
from gprnet.plotting.style import SMALL_FONT, as_label, new_figure
from gprnet.support.formatting import Units
from gprnet.survey.exports.curves import Drawing, contour_levels
from gprnet.survey.lines import Projection

DEPTH_COLOURS = "YlGnBu"
_TRACK_DOTS, _FACETS = 30_000, 70
_TRACK_COLOURS = {"picks": "black", "no pick": "0.65"}
# Limits of a map's height over its width; then inches for its width, its labels and the title.
_ASPECT_LIMITS, _MAP_IN, _LABELS_IN, _TITLE_IN = (0.4, 1.3), 4.6, 0.9, 0.4
# The 3-D box's minimum side and height, relative to its longest side; and the wireframe's lines.
_MIN_SIDE, _BOX_HEIGHT, _WIRES = 0.2, 0.4, 12


def map_figure(drawing: Drawing, units: Units) -> Figure:
    """Plot each horizon's depth and standard error, with tracks, holes and flagged crossings."""
    _, picks, surfaces, grid, plane, _, crossovers = drawing
    if not plane.crs:
        plane = Projection(None, units.unit_m)
        crossovers = crossovers | {axis: crossovers[axis] / units.unit_m for axis in "xy"}
    aspect = np.clip(len(grid.y_m) / len(grid.x_m), *_ASPECT_LIMITS)
    figure = new_figure(12, (_MAP_IN * aspect + _LABELS_IN) * len(surfaces) + _TITLE_IN)
    x, y = grid.x_m / plane.unit_m, grid.y_m / plane.unit_m
    step = slice(None, None, len(picks.line) // _TRACK_DOTS + 1)
    holes = np.reshape([hole["place_m"] for hole in picks.holes], (-1, 2)) / plane.unit_m
    axes_rows = figure.subplots(len(surfaces), 2, squeeze=False)
    for horizon, row in zip(surfaces, axes_rows, strict=True):
        shown = (np.isfinite(picks.depth_m[step]) & (picks.horizon[step] == horizon.name)).any(1)
        flagged = (crossovers["flagged"] > 0) & (crossovers["horizon"] == horizon.name)
        depth, error = horizon.depth_m / units.unit_m, horizon.standard_error_m / units.unit_m
        panels = ("depth", depth, DEPTH_COLOURS), ("standard error", error, "OrRd")
        title = as_label(horizon_label(horizon.name, drawing.material_names), 40)
        for axes, (name, values, cmap) in zip(row, panels, strict=True):
            figure.colorbar(axes.pcolormesh(x, y, values, cmap=cmap), label=units.name, shrink=0.8)
            for rows, colour in zip((shown, ~shown), _TRACK_COLOURS.values(), strict=True):
                axes.plot(
                    *(picks.place_m[step][rows] / plane.unit_m).T, ".", c=colour, ms=0.8, mew=0
                )
            axes.plot(*holes.T, "o", c="white", mec="black", label="hole")
            axes.plot(
                crossovers["x"][flagged],
                crossovers["y"][flagged],
                "x",
                c="red",
                label="lines disagree",
            )
            axes.set_title(f"{title}: {name}", loc="left")
            axes.set_aspect("equal")
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.locator_params(nbins=4)
        if len(np.unique(horizon.depth_m[np.isfinite(horizon.depth_m)])) > 1:
            lines = row[0].contour(x, y, depth, contour_levels(depth), colors="0.3", linewidths=0.4)
            row[0].clabel(lines, fontsize=SMALL_FONT)
    handles = [
        *(Line2D([], [], color=colour, label=label) for label, colour in _TRACK_COLOURS.items()),
        *axes.get_legend_handles_labels()[0],
    ]
    figure.legend(handles=handles, loc="outside lower right", ncols=4, frameon=False)
    figure.suptitle(
        as_label(plane.crs.name if plane.crs else f"Local grid, in {units.name}"), size=10
    )
    return figure


def surfaces_figure(drawing: Drawing, units: Units) -> Figure:
    """Plot the horizons in 3-D, under a wireframe of the ground surface."""
    grid, ground_m = drawing.grid, drawing.ground_m
    figure = new_figure(10, 7.5)
    axes = figure.add_subplot(projection="3d")
    x, y = np.array(np.meshgrid(grid.x_m - grid.x_m[0], grid.y_m - grid.y_m[-1])) / units.unit_m
    top, handles = 0 if ground_m is None else ground_m / units.unit_m, []
    for horizon in drawing.horizons:
        colour, z = drawing.colour_by_horizon[horizon.name], top - horizon.depth_m / units.unit_m
        axes.plot_surface(x, y, z, color=colour, alpha=0.85, rcount=_FACETS, ccount=_FACETS)
        label = as_label(horizon_label(horizon.name, drawing.material_names), 40)
        handles.append(Patch(color=colour, label=" " + label))
    surface = np.where(grid.mapped, top, np.nan)
    axes.plot_wireframe(x, y, surface, color="0.4", lw=0.3, rcount=_WIRES, ccount=_WIRES)
    vertical = "Height over the surface" if ground_m is None else "Elevation"
    labels = {"xlabel": "x from the map's corner", "ylabel": "y", "zlabel": vertical}
    axes.set(**{axis: f"{text} ({units.name})" for axis, text in labels.items()})
    sides = np.array([len(grid.x_m), len(grid.y_m)]) / max(grid.mapped.shape)
    axes.set_box_aspect((*sides.clip(_MIN_SIDE), _BOX_HEIGHT), zoom=0.95)
    axes.legend(handles=[*handles, Patch(fc="none", ec="0.4", label="surface")], frameon=False)
    return figure
