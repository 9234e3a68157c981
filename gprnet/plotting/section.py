"""The depth section: a radargram in depth, tinted by material, with its horizons."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from gprnet.plotting.colours import horizon_colours, horizon_label, material_colours
from gprnet.plotting.decimated import DecimatedProfile
from gprnet.plotting.style import (
    LEGEND_BESIDE,
    SMALL_FONT,
    THIN_LINE,
    VERMILION,
    as_label,
    label_distance_axis,
    new_figure,
)
from gprnet.support.formatting import Units, format_brief
from gprnet.support.units import LIGHT_M_NS, Array

_UNRESOLVED_COLOUR = "#D9D9D9"
_FLOOR_OVER_DEEPEST = 1.35
# A report's section grows beyond this height if its legend needs more room.
_HEIGHT_IN, _LEGEND_ROW_IN = 2.9, 0.2
# The image has about as many pixels as the panel.
_ROWS, _MIN_COLUMNS = 330, 1100
# How far the strongest echo lightens or darkens its material's colour.
_ECHO_CONTRAST = 0.55
# Names wrap at this many characters.
NAME_WIDTH, _HOLE_WIDTH = 24, 20
# A legend lists this many discovered horizons.
_MAX_LISTED = 8
_HALO = [withStroke(linewidth=2.6, foreground="black")]
_TEXT_BOX = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1.5}
_DASHES, _INTERVAL_SHADE = (0, (3, 2)), 0.55
# A horizon's line is broken where it jumps by more than this fraction of the section's depth.
_MAX_JUMP_FRACTION = 0.08
# Names of neighbouring holes are put on this many rows, which are this many points apart.
_HOLE_ROWS, _HOLE_ROW_POINTS = 3, 11


def section_figure(profile: DecimatedProfile, units: Units) -> Figure:
    """Plot only the depth section, for a report, with both axes in `units`."""
    figure, profile = new_figure(10, _HEIGHT_IN), profile.with_distances_in(units)
    # Fixed margins: measuring the labels would take a third of the drawing's time.
    figure.set_layout_engine(None)
    axes = figure.add_axes((0.075, 0.16, 0.72, 0.8))
    legend = draw_section(axes, profile, units)
    label_distance_axis(axes, profile.x_label, profile.chainage_style)
    rows = sum(1 + label.get_text().count("\n") for label in legend.get_texts())
    figure.set_figheight(max(_HEIGHT_IN, _LEGEND_ROW_IN * rows))
    return figure


def horizon_values(profile: DecimatedProfile, name: str, values: Array) -> Array:
    """Return the named horizon's value at each trace, from `values`, (traces, interfaces).

    It is NaN where the trace's pattern lacks that horizon.
    """
    return profile.site.horizon_values(name, profile.pattern, values)


def _darker(colour: str) -> tuple[float, ...]:
    """Return a shade that stands out on the tints, and still tells whose interval a line bounds."""
    return tuple(part * _INTERVAL_SHADE for part in to_rgb(colour))


def horizon_legend_label(profile: DecimatedProfile, name: str) -> str:
    """Return a horizon's label for a legend, or "" if it is not among those that are listed."""
    is_listed = profile.ranked is None or name in profile.ranked[:_MAX_LISTED]
    return (" " + as_label(horizon_label(name, profile.site.materials), NAME_WIDTH)) * is_listed


def draw_section(axes: Axes, profile: DecimatedProfile, units: Units) -> Legend:
    """Draw the radargram in depth, tinted by material, with horizons and boreholes.

    Dashed lines show each horizon's 90 % interval. `units` apply to the vertical axis. The
    legend is returned.
    """
    logged_m = [depth for hole in profile.holes for depth in hole.depths_m]
    floor_m = _FLOOR_OVER_DEEPEST * np.nanmax(np.r_[profile.depth_m.ravel(), logged_m, 0])
    floor_m = floor_m or profile.window_ns * LIGHT_M_NS / (2 * _typical_index(profile, 0))
    ground_m = profile.elevation_m
    x, surface_m = profile.x, np.zeros(len(profile.x)) if ground_m is None else ground_m

    def y(depth_m: Array | float, top_m: Array | float = surface_m) -> Array:
        """Convert depths to the vertical axis, which is elevation if relief is drawn."""
        return np.asarray(
            (depth_m + 0 * top_m if ground_m is None else top_m - depth_m) / units.unit_m
        )

    top_m, bottom_m = surface_m.max(), surface_m.min() - floor_m
    pixels, handles = _rgb_image(profile, surface_m, np.linspace(top_m, bottom_m, _ROWS), floor_m)
    limits = (floor_m, 0) if ground_m is None else (bottom_m, top_m)
    extent = *profile.picture.extent[:2], limits[0] / units.unit_m, limits[1] / units.unit_m
    axes.imshow(pixels, aspect="auto", extent=extent, interpolation_stage="data")
    axes.plot(x, y(0.0), color="black", lw=THIN_LINE)
    for name, colour in horizon_colours(profile.site.horizons).items():
        if np.isfinite(depth_m := horizon_values(profile, name, profile.depth_m)).any():
            jumps = np.flatnonzero(np.abs(np.diff(depth_m)) > _MAX_JUMP_FRACTION * floor_m) + 1
            broken_x = np.insert(x, jumps, np.nan)
            for bound_m in (profile.depth_low_m, profile.depth_high_m):
                bound = np.insert(y(horizon_values(profile, name, bound_m)), jumps, np.nan)
                axes.plot(broken_x, bound, color=_darker(colour), lw=0.7, ls=_DASHES)
            label = horizon_legend_label(profile, name)
            line = np.insert(y(depth_m), jumps, np.nan)
            marker = "_" if len(x) == 1 else ""
            drawn = axes.plot(
                broken_x, line, color=colour, lw=1.4, marker=marker, label=label, path_effects=_HALO
            )
            handles += drawn if label else []
    if np.isfinite(profile.depth_m).any():
        handles.append(Line2D([], [], color="black", lw=0.6, ls=_DASHES, label=" 90 % interval"))
    if (penetration_m := profile.penetration_depth_m) is not None and penetration_m < floor_m:
        label = f" penetration, {format_brief(penetration_m / units.unit_m)} {units.name}"
        handles += axes.plot(x, y(penetration_m), color=VERMILION, ls="--", lw=1, label=label)
    for number, hole in enumerate(sorted(profile.holes, key=lambda hole: hole.x)):
        marks = y(np.array([0, *hole.depths_m]), hole.elevation_m or 0.0)
        axes.plot([hole.x] * len(marks), marks, "-_", color="darkred", lw=2, ms=12, mew=2)
        axes.annotate(
            as_label(hole.name, _HOLE_WIDTH)
            + f" ({format_brief(hole.away_m / units.unit_m)} {units.name} off)" * (hole.away_m > 0),
            (hole.x, marks[0]),
            (4, -_HOLE_ROW_POINTS * (1 + number % _HOLE_ROWS)),
            textcoords="offset points",
            size=SMALL_FONT,
            color="darkred",
            weight="bold",
            bbox=_TEXT_BOX,
        )
    if profile.no_relief_reason:
        note = f"Level surface: {profile.no_relief_reason}"
        axes.text(0.005, 0.02, note, transform=axes.transAxes, size=SMALL_FONT, bbox=_TEXT_BOX)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    axes.set_ylabel(f"{'Depth' if ground_m is None else 'Elevation'} ({units.name})")
    axes.ticklabel_format(useOffset=False, style="plain")
    return axes.legend(handles=handles, **LEGEND_BESIDE)


def _rgb_image(
    profile: DecimatedProfile, surface_m: Array, heights_m: Array, floor_m: float
) -> tuple[Array, list[Artist]]:
    """Return the depth section's RGB image, (rows, columns, 3), and its materials' legend entries.

    `surface_m` is each trace's elevation and `heights_m` each row's. Pixels above the surface, or
    deeper than `floor_m`, are white.
    """
    picture, order = profile.picture, np.argsort(profile.x, kind="stable")
    count = max(len(picture.samples), _MIN_COLUMNS)
    x = np.linspace(picture.extent[0], picture.extent[1], 2 * count + 1)[1::2]
    traces = order[np.interp(x, profile.x[order], np.arange(len(order))).round().astype(int)]
    depth_m = surface_m[traces] - heights_m[:, None]

    bottom_ns, top_ns = picture.extent[2:]
    sample = (_pixel_times_ns(profile, traces, depth_m) - top_ns) / (bottom_ns - top_ns)
    sample = sample * picture.samples.shape[1] - 0.5
    column, floor = np.arange(count) * len(picture.samples) // count, sample.astype(int)
    floor = floor.clip(0, picture.samples.shape[1] - 2)
    early, late = picture.samples[column, floor], picture.samples[column, floor + 1]
    echo = (early + (late - early) * (sample - floor)) * (np.abs(sample - floor - 0.5) <= 1)
    echo = _ECHO_CONTRAST * np.nan_to_num(echo / picture.limit).clip(-1, 1)[..., None]

    colours = material_colours(profile.site.materials) | {"": _UNRESOLVED_COLOUR}
    material = _pixel_materials(profile, traces, depth_m)
    tint = np.array([*map(to_rgb, colours.values())], np.float32)[material]
    pixels = tint + echo * np.where(echo > 0, 1 - tint, tint)
    in_ground = (depth_m >= 0) & (depth_m <= floor_m)
    pixels[~in_ground] = 1
    names = [*profile.site.materials, "not resolved"]
    handles: list[Artist] = [
        Patch(
            fc=[*colours.values()][n], ec="0.4", lw=0.4, label=" " + as_label(names[n], NAME_WIDTH)
        )
        for n in np.unique(material[in_ground])
    ]
    return (255 * pixels).astype(np.uint8), handles


def _pixel_materials(profile: DecimatedProfile, traces: Array, depth_m: Array) -> Array:
    """Return each pixel's index into the site's materials, or their count if it is unresolved.

    `traces` is each column's trace, and `depth_m` each pixel's depth. A layer is unresolved where
    its top or base is missing.
    """
    numbers = {name.casefold(): n for n, name in enumerate(profile.site.materials)}
    material, pattern = np.full(depth_m.shape, len(profile.site.materials)), profile.pattern[traces]
    for number in np.unique(pattern[pattern >= 0]):
        layers, in_pattern = profile.site.patterns[number].layers, pattern == number
        bounds_m = [-np.inf, *profile.depth_m[traces, : len(layers) - 1].T, np.inf]
        for layer, top_m, base_m in zip(layers, bounds_m, bounds_m[1:], strict=False):
            material[in_pattern & (depth_m >= top_m) & (depth_m < base_m)] = numbers[
                layer.material.casefold()
            ]
    return material


def _typical_index(profile: DecimatedProfile, layer: int) -> float:
    """Return a layer's mid-range refractive index in the profile's commonest pattern.

    If that pattern has fewer layers, its last one is used.
    """
    number = np.bincount(profile.pattern[profile.pattern >= 0], minlength=1).argmax()
    layers = profile.site.patterns[number].layers
    return float(
        np.sqrt(profile.site.material(layers[min(layer, len(layers) - 1)]).permittivity).mean()
    )


def _pixel_times_ns(profile: DecimatedProfile, traces: Array, depth_m: Array) -> Array:
    """Convert pixel depths to two-way times, interpolating across gaps in the horizons.

    `traces` is the trace of each column of `depth_m`.
    """
    all_traces, shown = np.arange(len(profile.x)), np.isfinite(profile.depth_m + profile.time_ns)
    top_m, top_ns, time_ns = np.zeros(len(traces)), np.zeros(len(traces)), np.zeros(depth_m.shape)
    if shown[:, 0].any():
        in_ground_ns = 2 * profile.depth_m[:, 0] * profile.permittivity[:, 0] ** 0.5 / LIGHT_M_NS
        # Raised antennas add a travel time through the air.
        top_ns += np.nan_to_num(
            np.median((profile.time_ns[:, 0] - in_ground_ns)[shown[:, 0]])
        ).clip(0)
    time_ns, interfaces = time_ns + top_ns, np.flatnonzero(shown.any(0))
    for k in interfaces:
        base_m, base_ns = (
            np.interp(traces, all_traces[shown[:, k]], values[shown[:, k], k])
            for values in (profile.depth_m, profile.time_ns)
        )
        base_m, base_ns = np.maximum(base_m, top_m), np.maximum(base_ns, top_ns)
        time_ns += ((depth_m - top_m) / (base_m - top_m + 1e-9)).clip(0, 1) * (base_ns - top_ns)
        top_m, top_ns = base_m, base_ns
    index_below = _typical_index(profile, interfaces.max(initial=-1) + 1)
    return np.asarray(time_ns + 2 * (depth_m - top_m).clip(0) * index_below / LIGHT_M_NS)
