"""The section: a radargram in depth or elevation, with its units, horizons and boreholes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from gprnet.errors import GprnetError
from gprnet.plotting.colours import horizon_colours, horizon_label, material_colours
from gprnet.plotting.decimated import DecimatedLine, DecimatedProfile
from gprnet.plotting.style import (
    LEGEND_BESIDE,
    SMALL_FONT,
    THIN_LINE,
    VERMILION,
    as_label,
    colour_map,
    label_distance_axis,
    new_figure,
)
from gprnet.plotting.view import DEFAULT_VIEW, SectionView
from gprnet.processing.traces import interpolate_samples
from gprnet.support.formatting import Units, format_brief
from gprnet.support.units import Array

_UNRESOLVED_COLOUR = "#D9D9D9"
# A section ends this far below its deepest horizon, or just below it if the record does.
FLOOR_OVER_DEEPEST, _MIN_FLOOR_OVER_DEEPEST = 1.35, 1.1
# A report's section grows beyond this size if its legend needs more room.
REPORT_SIZE_IN, _LEGEND_ROW_IN = (10.0, 2.9), 0.2
# The margins are fixed, as measuring the labels would take a third of the drawing's time.
_LEFT_IN, _BOTTOM_IN, _EDGE_IN, _LEGEND_IN, _TITLE_ROW_IN = 0.8, 0.5, 0.15, 1.9, 0.2
# With a stated exaggeration, a section narrows instead of growing taller than this.
_MAX_HEIGHT_IN = 7.0
# The image has about as many rows and columns as a profile's panel has pixels.
_PANEL_PIXELS = 330, 1100
# A narrower section has no room to spell out its exaggeration beside the axis label.
_MIN_NOTE_WIDTH_IN = 4.5
# A title's letters are about this wide.
_LETTER_IN = 0.075
# How far the strongest echo lightens or darkens its material's colour.
_ECHO_CONTRAST = 0.55
# Names wrap at this many characters.
NAME_WIDTH, _HOLE_WIDTH = 24, 20
# A legend lists this many discovered horizons.
_MAX_LISTED = 8
_HALO = [withStroke(linewidth=2.6, foreground="black")]
_TEXT_BOX = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1.5}
_NOTE_STYLE: dict[str, Any] = {"ha": "right", "size": SMALL_FONT}
# The opacity of an interval's band, and of a unit's colour over a colour scale.
_BAND_OPACITY, _UNIT_OPACITY = 0.3, 0.4
# Under the bands, the units' colours are this much nearer to grey, so that the bands stand out.
_UNIT_FADING = 0.55
# A horizon's line is broken where it jumps by more than this fraction of the section's depth.
_MAX_JUMP_FRACTION = 0.08
# Names of neighbouring holes are put on this many rows, which are this many points apart.
_HOLE_ROWS, _HOLE_ROW_POINTS = 3, 11


def section_figure(
    section: DecimatedLine,
    units: Units,
    view: SectionView = DEFAULT_VIEW,
    default_size_in: tuple[float, float] = REPORT_SIZE_IN,
    dpi: float | None = None,
) -> Figure:
    """Plot a section on its own, with both axes in `units`, and state its vertical exaggeration."""
    width_in, height_in = view.size_in or default_size_in
    figure, section = new_figure(width_in, height_in), section.with_distances_in(units)
    figure.set_layout_engine(None)
    figure.set_dpi(dpi or figure.dpi)
    axes = figure.add_axes((0, 0, 1, 1))
    pixels = round(height_in * figure.dpi), round(width_in * figure.dpi)
    legend_rows = draw_section(axes, section, units, view, pixels)
    label_distance_axis(axes, section.x_label, section.chainage_style)
    title = as_label(section.title, round((width_in - _LEFT_IN) / _LETTER_IN))
    axes.set_title(title, loc="left", size=SMALL_FONT + 1)
    margins_in = _BOTTOM_IN + _EDGE_IN + _TITLE_ROW_IN * len(title.splitlines())
    room_in = width_in - _LEFT_IN - _EDGE_IN - _LEGEND_IN * bool(legend_rows)
    box_in = np.array([room_in, height_in - margins_in])
    if section.x_label != "Trace":
        # A chainage is in metres whatever its labels say.
        y_scale = units.unit_m if section.chainage_style else 1
        true_aspect = np.ptp(axes.get_ylim()) * y_scale / np.ptp(axes.get_xlim())
        if view.exaggeration:
            shape = np.array([1, view.exaggeration * true_aspect])
            box_in = shape * min([room_in, box_in[1] if view.size_in else _MAX_HEIGHT_IN] / shape)
        ratio = format_brief(box_in[1] / box_in[0] / true_aspect)
        if box_in[0] < _MIN_NOTE_WIDTH_IN:
            axes.set_xlabel(f"{axes.get_xlabel()}; VE {ratio}")
        else:
            note = f"Vertical exaggeration {ratio}"
            axes.annotate(note, (1, 0), (0, -32), "axes fraction", "offset points", **_NOTE_STYLE)
    elif view.exaggeration:
        raise GprnetError("a vertical exaggeration needs distances; give --trace-spacing-m")
    if not view.size_in:
        height_in = max(box_in[1] + margins_in, _LEGEND_ROW_IN * (legend_rows + 1))
        figure.set_figheight(height_in)
    bottom_in = height_in - margins_in + _BOTTOM_IN - box_in[1]
    axes.set_position(tuple(np.r_[_LEFT_IN, bottom_in, box_in] / ([width_in, height_in] * 2)))
    return figure


def horizon_values(profile: DecimatedProfile, name: str, values: Array) -> Array:
    """Return the named horizon's value at each trace, from `values`, (traces, interfaces).

    It is NaN where the trace's pattern lacks that horizon.
    """
    return profile.site.horizon_values(name, profile.pattern, values)


def horizon_legend_label(profile: DecimatedProfile, name: str) -> str:
    """Return a horizon's label for a legend, or "" if it is not among those that are listed."""
    is_listed = profile.ranked is None or name in profile.ranked[:_MAX_LISTED]
    return (" " + as_label(horizon_label(name, profile.site.materials), NAME_WIDTH)) * is_listed


def draw_section(
    axes: Axes,
    section: DecimatedLine,
    units: Units,
    view: SectionView = DEFAULT_VIEW,
    pixels: tuple[int, int] = _PANEL_PIXELS,
) -> int:
    """Draw the radargram in depth or elevation with its overlays; return the legend's text rows.

    `units` apply to the vertical axis. `pixels` is the image's number of rows and columns.
    """
    profile = section if isinstance(section, DecimatedProfile) else None
    ground_m, floor_m = None if view.axis == "depth" else section.elevation_m, section.deepest_m
    if profile and not view.vertical_m:
        logged_m = [depth for hole in profile.holes for depth in hole.depths_m]
        deepest_m = np.nanmax(np.r_[profile.depth_m.ravel(), logged_m, 0])
        floor_m = (
            min(FLOOR_OVER_DEEPEST * deepest_m, max(floor_m, _MIN_FLOOR_OVER_DEEPEST * deepest_m))
            or floor_m
        )
    surface_m = np.zeros(len(section.x)) if ground_m is None else ground_m
    # Heights count upwards, and a depth axis shows them negated.
    scale = (-1 if ground_m is None else 1) / units.unit_m

    def y(depth_m: Array | float, top_m: Array | float = surface_m) -> Array:
        """Convert depths below a surface to the vertical axis."""
        return np.asarray(scale * ((ground_m is not None) * top_m - depth_m))

    bottom_m, top_m = surface_m.min() - floor_m, surface_m.max()
    if view.vertical_m:
        low_m, high_m = sorted(np.sign(scale) * np.array(view.vertical_m))
        if high_m <= bottom_m or low_m >= top_m:
            ends = " to ".join(map(format_brief, sorted(np.sign(scale) * np.r_[bottom_m, top_m])))
            raise GprnetError(f"the vertical range misses the section, which spans {ends} m")
        bottom_m, top_m = low_m, high_m
    heights_m = np.linspace(top_m, bottom_m, 2 * pixels[0] + 1)[1::2]
    image, handles = _rgb_image(section, surface_m, heights_m, floor_m, pixels[1], view)
    extent = *section.picture.extent[:2], scale * bottom_m + 0, scale * top_m + 0
    axes.imshow(image, aspect="auto", extent=extent, interpolation_stage="data")
    axes.plot(section.x, y(0.0), color="black", lw=THIN_LINE)
    if profile:
        handles += _draw_horizons(axes, profile, y, floor_m, units, view)
        if "holes" in view.overlay:
            _draw_holes(axes, profile, y, units)
    if (note := section.height_note) and view.axis != "depth":
        axes.text(0.005, 0.02, note, transform=axes.transAxes, size=SMALL_FONT, bbox=_TEXT_BOX)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    axes.set_ylabel(f"{'Depth' if ground_m is None else 'Elevation'} ({units.name})")
    axes.ticklabel_format(useOffset=False, style="plain")
    if handles:
        axes.legend(handles=handles, **LEGEND_BESIDE)
    return sum(1 + str(handle.get_label()).count("\n") for handle in handles)


def _draw_horizons(
    axes: Axes,
    profile: DecimatedProfile,
    y: Callable[..., Array],
    floor_m: float,
    units: Units,
    view: SectionView,
) -> list[Artist]:
    """Draw the horizons, their 90 % intervals and the penetration; return their legend entries."""
    x, handles, bands = profile.x, list[Artist](), list[Artist]()
    for name, colour in horizon_colours(profile.site.horizons).items():
        if not np.isfinite(depth_m := horizon_values(profile, name, profile.depth_m)).any():
            continue
        jumps = np.flatnonzero(np.abs(np.diff(depth_m)) > _MAX_JUMP_FRACTION * floor_m) + 1
        broken_x = np.insert(x, jumps, np.nan)
        line, low, high = (
            np.insert(y(horizon_values(profile, name, values_m)), jumps, np.nan)
            for values_m in (profile.depth_m, profile.depth_low_m, profile.depth_high_m)
        )
        if "intervals" in view.overlay:
            style: dict[str, Any] = {"fc": (colour, _BAND_OPACITY), "ec": colour, "lw": 0.7}
            bands.append(axes.fill_between(broken_x, low, high, label=" 90 % interval", **style))
        if "horizons" in view.overlay:
            label, marker = horizon_legend_label(profile, name), "_" if len(x) == 1 else ""
            drawn = axes.plot(
                broken_x, line, color=colour, lw=1.4, marker=marker, label=label, path_effects=_HALO
            )
            handles += drawn if label else []
    handles += bands[:1]
    if "horizons" in view.overlay and (limit_m := profile.penetration_depth_m or np.inf) < floor_m:
        label = f" penetration, {format_brief(limit_m / units.unit_m)} {units.name}"
        handles += axes.plot(x, y(limit_m), color=VERMILION, ls="--", lw=1, label=label)
    return handles


def _draw_holes(
    axes: Axes, profile: DecimatedProfile, y: Callable[..., Array], units: Units
) -> None:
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


def _rgb_image(
    section: DecimatedLine,
    surface_m: Array,
    heights_m: Array,
    floor_m: float,
    count: int,
    view: SectionView,
) -> tuple[Array, list[Artist]]:
    """Return the section's RGB image, (rows, `count`, 3), and its materials' legend entries.

    `surface_m` is each trace's elevation and `heights_m` each row's. Pixels above the surface, and
    below `floor_m` or the record's end, are white.
    """
    picture, order = section.picture, np.argsort(section.x, kind="stable")
    count = max(len(picture.samples), count)
    x = np.linspace(picture.extent[0], picture.extent[1], 2 * count + 1)[1::2]
    traces = order[np.interp(x, section.x[order], np.arange(len(order))).round().astype(int)]
    depth_m = surface_m[traces] - heights_m[:, None]

    (bottom_ns, top_ns), time_ns = picture.extent[2:], section.conversion.select(traces).times_ns
    sample = (time_ns(depth_m.T) - top_ns) / (bottom_ns - top_ns) * picture.samples.shape[1] - 0.5
    in_ground = (depth_m >= 0) & (depth_m <= floor_m) & (sample < picture.samples.shape[1]).T
    columns = picture.samples[np.arange(count) * len(picture.samples) // count]
    echo = np.nan_to_num(interpolate_samples(columns, sample).T / picture.limit).clip(-1, 1)

    def on_scale() -> Array:
        return np.asarray(colour_map(view.colour_scale or "gray")(echo / 2 + 0.5)[..., :3])

    if not isinstance(section, DecimatedProfile) or "units" not in view.overlay:
        pixels, handles = on_scale(), []
    else:
        colours = material_colours(section.site.materials) | {"": _UNRESOLVED_COLOUR}
        material = _pixel_materials(section, traces, depth_m)
        tints = np.array([*map(to_rgb, colours.values())], np.float32)
        tints += _UNIT_FADING * ("intervals" in view.overlay) * (to_rgb(_UNRESOLVED_COLOUR) - tints)
        tint = tints[material]
        if view.colour_scale:
            pixels = on_scale()
            pixels += _UNIT_OPACITY * (tint - pixels)
        else:
            pixels = tint + _ECHO_CONTRAST * echo[..., None] * np.where(
                echo[..., None] > 0, 1 - tint, tint
            )
        labels = [" " + as_label(n, NAME_WIDTH) for n in (*section.site.materials, "not resolved")]
        handles = [
            Patch(fc=tints[n], ec="0.4", lw=0.4, label=labels[n])
            for n in np.unique(material[in_ground])
        ]
    pixels[~in_ground] = 1
    return (255 * pixels).astype(np.uint8), [*handles]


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
