"""Figures of a survey: its map, and its horizons in three dimensions."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gprnet.plotting.colours import horizon_label
from gprnet.plotting.style import SMALL_FONT, as_label, new_figure
from gprnet.support.formatting import METRES, Units
from gprnet.survey.exports.curves import Drawing, contour_levels
from gprnet.survey.exports.map_marks import HALO, draw_holes_and_names, draw_north, draw_scale

DEPTH_COLOURS = "YlGnBu"
_TRACK_DOTS, _FACETS = 30_000, 70
_TRACK_COLOURS = {"picks": "black", "no pick": "0.65"}
# Limits of a map's height over its width; then inches for its width, its labels and the title.
_ASPECT_LIMITS, _MAP_IN, _LABELS_IN, _TITLE_IN = (0.4, 1.3), 4.6, 0.9, 0.4
# The 3-D box's minimum side and height, relative to its longest side; and the wireframe's lines.
_MIN_SIDE, _BOX_HEIGHT, _WIRES = 0.2, 0.4, 12
# The room around a map for its scale bar and north arrow, as a fraction of its longer side.
_MARGIN = 0.1


def map_figure(drawing: Drawing, units: Units) -> Figure:
    """Plot each horizon's depth and standard error, with tracks, holes and flagged crossings."""
    picks, surfaces, grid = drawing.picks, drawing.horizons, drawing.grid
    crs, crossovers, unit = drawing.plane.crs, drawing.crossovers, drawing.axis_unit(units)
    crossings = np.c_[crossovers["x"], crossovers["y"]] * drawing.plane.unit_m / unit.ground_m
    x, y = grid.x_m / unit.ground_m, grid.y_m / unit.ground_m
    margin = _MARGIN * max(np.ptp(x), np.ptp(y))
    aspect = np.clip((np.ptp(y) + 2 * margin) / (np.ptp(x) + 2 * margin), *_ASPECT_LIMITS)
    width = max(np.ptp(x) + 2 * margin, (np.ptp(y) + 2 * margin) / aspect)
    ends = np.array([-width, width]) / 2
    limits = {"xlim": x.mean() + ends, "ylim": y.mean() + aspect * ends}
    figure = new_figure(12, (_MAP_IN * aspect + _LABELS_IN) * len(surfaces) + _TITLE_IN)
    step = slice(None, None, len(picks.line) // _TRACK_DOTS + 1)
    axes_rows = figure.subplots(len(surfaces), 2, squeeze=False)
    for horizon, row in zip(surfaces, axes_rows, strict=True):
        shown = (np.isfinite(picks.depth_m[step]) & (picks.horizon[step] == horizon.name)).any(1)
        flagged = (crossovers["flagged"] > 0) & (crossovers["horizon"] == horizon.name)
        depth, error = horizon.depth_m / units.unit_m, horizon.standard_error_m / units.unit_m
        # The colours span at least one standard error, so that noise does not look like relief.
        spare = max(np.nanmedian(error) - np.nanmax(depth) + np.nanmin(depth), 0) / 2
        span = max(np.nanmin(depth) - spare, 0), np.nanmax(depth) + spare
        panels = ("depth", depth, DEPTH_COLOURS, span), ("standard error", error, "OrRd", (0, None))
        title = as_label(horizon_label(horizon.name, drawing.material_names), 40)
        for axes, (name, values, cmap, (low, high)) in zip(row, panels, strict=True):
            mesh = axes.pcolormesh(x, y, values, cmap=cmap, vmin=low, vmax=high)
            figure.colorbar(mesh, label=units.name, shrink=0.8)
            for rows, colour in zip((shown, ~shown), _TRACK_COLOURS.values(), strict=True):
                axes.plot(
                    *(picks.place_m[step][rows] / unit.ground_m).T, ".", c=colour, ms=0.8, mew=0
                )
            axes.set(**limits, xlabel=f"x ({unit.name})", ylabel=f"y ({unit.name})", aspect="equal")
            draw_holes_and_names(axes, drawing, unit)
            draw_scale(axes, unit, units)
            draw_north(axes, drawing)
            axes.plot(*crossings[flagged].T, "x", c="red", label="lines disagree")
            axes.set_title(f"{title}: {name}", loc="left")
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.locator_params(nbins=4)
        if len(np.unique(horizon.depth_m[np.isfinite(horizon.depth_m)])) > 1:
            lines = row[0].contour(
                x, y, depth, contour_levels(np.array(span)), colors="0.3", linewidths=0.4
            )
            for text in row[0].clabel(lines, fontsize=SMALL_FONT):
                text.set_path_effects(HALO)
    handles = [
        *(Line2D([], [], color=colour, label=label) for label, colour in _TRACK_COLOURS.items()),
        *axes.get_legend_handles_labels()[0],
    ]
    figure.legend(handles=handles, loc="outside lower right", ncols=4, frameon=False)
    converted = ", converted to feet" * (unit != drawing.axis_unit(METRES))
    figure.suptitle(as_label(crs.name) + converted if crs else "Local grid", size=10)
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
