"""The line names, holes, scale bar and north arrow of a map figure, whose limits must be set."""

from typing import Any

import numpy as np
import pyproj
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import OffsetFrom
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from gprnet.io.dem import WGS84
from gprnet.plotting.style import SMALL_FONT, as_label
from gprnet.support.formatting import Units
from gprnet.support.units import Array
from gprnet.survey.exports.curves import AxisUnit, Drawing

HALO = [withStroke(linewidth=2, foreground="white")]
_NAME_STYLE: dict[str, Any] = {
    "size": SMALL_FONT - 1,
    "path_effects": HALO,
    "clip_on": True,
    "in_layout": False,
}
# The space that a name needs across its text, as a fraction of the map's width.
_NAME_SPACING = 0.03
_MAX_NAME_LENGTH = 24
# The scale bar is at most this many times shorter than the map is wide.
_BARS_ACROSS = 7
# The north arrow's centre from the upper right corner, and half its length, in points.
_ARROW_CENTRE_PT, _ARROW_PT = np.array([-20, -22]), 11


def _in_view(axes: Axes, places: Array) -> Array:
    """Return a mask of the (x, y) places that lie within the map's limits."""
    return np.asarray(((places >= axes.viewLim.min) & (places <= axes.viewLim.max)).all(1))


def _spaced(axes: Axes, points: list[complex]) -> list[int]:
    """Return the indices of the points, as x + iy, that are far enough apart to be named."""
    spacing, kept = _NAME_SPACING * np.ptp(axes.get_xlim()), list[int]()
    for number, point in enumerate(points):
        if all(abs(point - points[other]) > spacing for other in kept):
            kept.append(number)
    return kept


def _short_label(name: str) -> str:
    """Return a name as a label. A long one keeps its end, where files are numbered."""
    return as_label(name if len(name) <= _MAX_NAME_LENGTH else "…" + name[1 - _MAX_NAME_LENGTH :])


def draw_line_names(axes: Axes, drawing: Drawing, unit: AxisUnit) -> None:
    """Write each line's name along it, near its start. Of crowded lines only some are named."""
    names, anchors, angles = [], [], []
    for line in drawing.lines:
        places = line.place_m / unit.ground_m
        if not len(path := places[_in_view(axes, places)] @ [1, 1j]):
            continue
        names.append(_short_label(line.stem))
        start, anchor, end = path[np.round(np.array([0, 0.15, 0.3]) * (len(path) - 1)).astype(int)]
        anchors.append(anchor)
        # Text reads from left to right, or upward.
        angles.append((np.angle(end - start, deg=True) + 80) % 180 - 80)
    for number in _spaced(axes, anchors):
        place, name = anchors[number], names[number]
        turned = {"rotation": angles[number], "rotation_mode": "anchor"}
        axes.text(place.real, place.imag, name, ha="center", va="center", **turned, **_NAME_STYLE)


def draw_holes(axes: Axes, drawing: Drawing, unit: AxisUnit) -> None:
    """Mark and name the boreholes. Those that the map does not use are grey."""
    places = np.reshape([hole.place_m for hole in drawing.holes], (-1, 2)) / unit.ground_m
    used = np.array([bool(hole.line) for hole in drawing.holes], bool)
    for kind, colour, label in ((used, "white", "hole"), (~used, "0.6", "hole, not used")):
        if (rows := kind & _in_view(axes, places)).any():
            axes.plot(*places[rows].T, "o", c=colour, mec="black", label=label, zorder=4)
    for number in _spaced(axes, (places @ [1, 1j]).tolist()):
        name, offset = _short_label(drawing.holes[number].name), {"textcoords": "offset points"}
        axes.annotate(name, places[number], (4, 4), weight="bold", **offset, **_NAME_STYLE)


def draw_scale(axes: Axes, unit: AxisUnit, units: Units) -> None:
    """Draw a bar of a round length on the ground, in `units`."""
    width = np.ptp(axes.get_xlim()) * unit.ground_m / units.unit_m
    length = MaxNLocator(_BARS_ACROSS, steps=[1, 2, 5, 10]).tick_values(0, width)[1]
    size, label = length * units.unit_m / unit.ground_m, f"{length:,g} {units.name}"
    style = {"frameon": False, "fontproperties": {"size": SMALL_FONT}, "borderpad": 0.5}
    thickness = np.ptp(axes.get_xlim()) / 200
    axes.add_artist(
        AnchoredSizeBar(axes.transData, size, label, "lower left", size_vertical=thickness, **style)
    )


def north_direction(drawing: Drawing) -> tuple[float, float]:
    """Return the unit vector toward true north on the map, or along y on a local grid."""
    if not drawing.lines[0].geographic:
        return 0, 1
    project = pyproj.Transformer.from_crs(drawing.plane.crs, WGS84, always_xy=True).transform
    here = drawing.picks.place_m[0] / drawing.plane.unit_m
    ahead = pyproj.Geod(ellps="WGS84").fwd(*project(*here), 0, 10)[:2]
    x, y = project(*ahead, direction="INVERSE") - here
    return x / np.hypot(x, y), y / np.hypot(x, y)


def draw_north(axes: Axes, drawing: Drawing) -> None:
    """Draw an arrow to true north, or to the grid's north if the lines have no latitudes."""
    half_pt = _ARROW_PT * np.array(north_direction(drawing))
    corner = OffsetFrom(axes, (1, 1))
    axes.annotate(
        "N" if drawing.lines[0].geographic else "grid N",
        _ARROW_CENTRE_PT + 1.5 * half_pt,
        _ARROW_CENTRE_PT - half_pt,
        xycoords=corner,
        textcoords=corner,
        arrowprops={"arrowstyle": "-|>", "color": "black"},
        ha="center",
        va="center",
        size=SMALL_FONT,
    )
