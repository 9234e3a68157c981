"""The line names, holes, scale bar and north arrow of a map figure, whose limits must be set."""

from typing import Any

import numpy as np
import pyproj
import shapely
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
    "ha": "center",
    "va": "center",
    "clip_on": True,
    "in_layout": False,
    "zorder": 5,
}
# The width and height that a letter needs, as fractions of the map's width.
_LETTER_WIDTH, _LETTER_HEIGHT = 0.018, 0.03
# The fractions of a line at which its name is tried, in turn.
_NAME_POSITIONS = 0.15, 0.85, 0.35, 0.65, 0.5
_MAX_NAME_LENGTH = 24
# The scale bar is at most this many times shorter than the map is wide.
_BARS_ACROSS = 7
# The north arrow's centre from the upper right corner, and half its length, in points.
_ARROW_CENTRE_PT, _ARROW_PT = np.array([-20, -22]), 11


def _in_view(axes: Axes, places: Array) -> Array:
    """Return a mask of the (x, y) places that lie within the map's limits."""
    return np.asarray(((places >= axes.viewLim.min) & (places <= axes.viewLim.max)).all(1))


def _reserve(
    axes: Axes, taken: list[shapely.Geometry], name: str, centre: complex, angle_deg: float
) -> bool:
    """Return whether a name centred at x + iy is clear of the areas `taken`; if so, add its own."""
    width = np.ptp(axes.get_xlim())
    half = len(name) * _LETTER_WIDTH * width / 2 * np.exp(1j * np.radians(angle_deg))
    middle = shapely.LineString([(end.real, end.imag) for end in (centre - half, centre + half)])
    area = middle.buffer(_LETTER_HEIGHT * width / 2, cap_style="flat")
    if is_free := not np.any(area.intersects(taken)):
        taken.append(area)
    return is_free


def _short_label(name: str) -> str:
    """Return a name as a label. A long one keeps its end, where files are numbered."""
    return as_label(name if len(name) <= _MAX_NAME_LENGTH else "…" + name[1 - _MAX_NAME_LENGTH :])


def draw_holes_and_names(axes: Axes, drawing: Drawing, unit: AxisUnit) -> None:
    """Mark the boreholes, grey if the map does not use them, and name the holes and lines.

    A name is left out where it has no room.
    """
    places = np.reshape([hole.place_m for hole in drawing.holes], (-1, 2)) / unit.ground_m
    used, shown = np.array([bool(h.line) for h in drawing.holes], bool), _in_view(axes, places)
    for rows, colour, label in (
        (shown & used, "white", "hole"),
        (shown & ~used, "0.6", "hole, not used"),
    ):
        if rows.any():
            axes.plot(*places[rows].T, "o", c=colour, mec="black", label=label, zorder=4)
    height = _LETTER_HEIGHT * np.ptp(axes.get_xlim())
    taken = list(shapely.buffer(shapely.points(places[shown]), height / 3))
    for number in np.flatnonzero(shown):
        name, (x, y) = _short_label(drawing.holes[number].name), places[number]
        if _reserve(axes, taken, name, complex(x, y + height), 0):
            axes.text(x, y + height, name, weight="bold", **_NAME_STYLE)
    for line in drawing.lines:
        places, name = line.place_m / unit.ground_m, _short_label(line.stem)
        path = places[_in_view(axes, places)] @ [1, 1j]
        for fraction in _NAME_POSITIONS if len(path) else ():
            at = (fraction + np.array([-0.15, 0, 0.15])) * (len(path) - 1)
            start, centre, end = path[at.round().astype(int)]
            # Text reads from left to right, or upward.
            angle_deg = (np.angle(end - start, deg=True) + 80) % 180 - 80
            if _reserve(axes, taken, name, centre, angle_deg):
                axes.text(centre.real, centre.imag, name, rotation=angle_deg, **_NAME_STYLE)
                break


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
    longitude, latitude = project(*here)
    ahead = pyproj.Geod(ellps="WGS84").fwd(longitude, latitude, 0, 10)[:2]
    x, y = project(*ahead, direction="INVERSE") - here
    return x / np.hypot(x, y), y / np.hypot(x, y)


def draw_north(axes: Axes, drawing: Drawing) -> None:
    """Draw an arrow to true north, or to the grid's north if the lines have no latitudes."""
    half_pt = _ARROW_PT * np.array(north_direction(drawing))
    corner = OffsetFrom(axes, (1, 1))
    axes.annotate(
        "N" if drawing.lines[0].geographic else "grid N",
        tuple(_ARROW_CENTRE_PT + 1.5 * half_pt),
        tuple(_ARROW_CENTRE_PT - half_pt),
        xycoords=corner,
        textcoords=corner,
        arrowprops={"arrowstyle": "-|>", "color": "black"},
        ha="center",
        va="center",
        size=SMALL_FONT,
    )
