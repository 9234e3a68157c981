"""KMZ export for virtual globes: tracks, holes, and each horizon's depth and contours."""

import io
import re
import zipfile
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pyproj
import shapely
from matplotlib.image import imsave

from gprnet.io.dem import WGS84
from gprnet.support.formatting import Units
from gprnet.support.units import Array, with_feet
from gprnet.support.writing import atomic_path
from gprnet.survey.exports.curves import Drawing, contours
from gprnet.survey.exports.figures import DEPTH_COLOURS
from gprnet.survey.holes import MapHole

KMZ_FORMAT_VERSION = 1
_NAMESPACES = {
    "xmlns": "http://www.opengis.net/kml/2.2",
    "xmlns:gx": "http://www.google.com/kml/ext/2.2",
}


def write_kmz(path: Path, drawing: Drawing, units: Units) -> None:
    """Write the survey as a KMZ file. The map must have a coordinate system."""
    grid, picks, plane = drawing.grid, drawing.picks, drawing.plane
    project = pyproj.Transformer.from_crs(plane.crs, WGS84, always_xy=True).transform

    def degrees(place_m: Array) -> Array:
        """Convert map positions to (longitude, latitude) rows."""
        return np.c_[project(*(place_m / plane.unit_m).T.tolist())]

    root, pictures = Element("kml", _NAMESPACES), {}
    document = _child(root, "Document", name="Radar survey")
    _add_data(document, {"format_version": KMZ_FORMAT_VERSION})
    tracks = _child(document, "Folder", name="Lines")
    for number, line in enumerate(drawing.lines):
        _add_line(tracks, line.stem, degrees(picks.place_m[drawing.line_rows(number)]), "#ffffff")
    if drawing.holes:
        folder = _child(document, "Folder", name="Holes")
        for hole in drawing.holes:
            _add_hole(folder, hole, degrees(hole.place_m[None]), units)
    (west, east), (north, south) = (axis[[0, -1]] for axis in (grid.x_m, grid.y_m))
    corners_m = np.array([[west, south], [east, south], [east, north], [west, north]])
    corners = degrees(corners_m + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * grid.cell_m / 2)
    # KML's corners run counter-clockwise, but some systems, such as Krovak's, mirror the ground.
    order = 1 if shapely.LinearRing(np.unwrap(corners, period=360, axis=0)).is_ccw else -1
    for number, horizon in enumerate(drawing.horizons, 1):
        if np.isnan(horizon.depth_m).all():
            continue
        folder, picture = _child(document, "Folder", name=horizon.name), io.BytesIO()
        ends = map(units.amount, (np.nanmin(horizon.depth_m), np.nanmax(horizon.depth_m)))
        overlay = _child(
            folder, "GroundOverlay", name="Depth: {} (pale) to {} (dark)".format(*ends)
        )
        # Unmasked NaNs would spoil the colour scale, and leave the whole picture transparent.
        imsave(
            picture,
            np.ma.masked_invalid(horizon.depth_m[::order]),
            cmap=DEPTH_COLOURS,
            format="png",
        )
        pictures[name := f"depth_{number}.png"] = picture.getvalue()
        _child(overlay, "Icon", href=name)
        _child(overlay, "gx:LatLonQuad", coordinates=_coordinates(corners[::order]))
        colour = drawing.colour_by_horizon[horizon.name]
        for level, place_m in contours(grid, horizon.depth_m / units.unit_m):
            _add_line(folder, f"{level:g} {units.name}", degrees(place_m), colour)
    with (
        atomic_path(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name, content in {
            "doc.kml": tostring(root, "utf-8", xml_declaration=True),
            **pictures,
        }.items():
            archive.writestr(name, content)


def _coordinates(points: Array) -> str:
    """Format (longitude, latitude) rows as KML's coordinates."""
    return " ".join(f"{east:.8f},{north:.8f}" for east, north in points.tolist())


def _add_line(folder: Element, name: str, points: Array, rgb: str) -> None:
    """Add a line that follows the ground, in a colour such as "#ff8000"."""
    mark = _child(folder, "Placemark", name=name)
    _child(_child(mark, "Style"), "LineStyle", color=f"ff{rgb[5:7]}{rgb[3:5]}{rgb[1:3]}".lower())
    _child(mark, "LineString", tessellate="1", coordinates=_coordinates(points))


def _add_hole(folder: Element, hole: MapHole, point: Array, units: Units) -> None:
    """Add a borehole, with its depths as a description to read and as fields for a GIS."""
    texts = (f"{name} at {units.amount(depth_m)}" for name, depth_m in hole.depths_m.items())
    mark = _child(folder, "Placemark", name=hole.name, description="; ".join(texts))
    fields = {f"{name}_depth_m": round(depth_m, 4) for name, depth_m in hole.depths_m.items()}
    _add_data(mark, with_feet(fields) if units.feet else fields)
    _child(mark, "Point", coordinates=_coordinates(point))


def _add_data(feature: Element, fields: dict[str, float]) -> None:
    """Add named numbers to a KML feature."""
    data = _child(feature, "ExtendedData")
    for name, value in fields.items():
        _child(data, "Data", value=str(value)).set("name", _as_text(name))


def _child(parent: Element, tag: str, **texts: str) -> Element:
    """Add and return an XML element, with one child element of text per keyword."""
    child = SubElement(parent, tag)
    for name, text in texts.items():
        SubElement(child, name).text = _as_text(text)
    return child


def _as_text(text: str) -> str:
    """Blank the characters that XML cannot hold, and escape what a viewer would take for HTML.

    A GIS shows the escapes themselves, so harmless text such as "A & B" gets none.
    """
    text = re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
    return re.sub(r"<(?=[A-Za-z/!?])", "&lt;", re.sub(r"&(?=#|\w+;)", "&amp;", text))
