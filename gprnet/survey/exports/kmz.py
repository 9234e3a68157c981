"""KMZ export for virtual globes: tracks, holes, and each horizon's depth and contours."""

import io
import re
import zipfile
from html import escape
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pyproj
from matplotlib.image import imsave

from gprnet.io.dem import WGS84
from gprnet.support.formatting import Units
from gprnet.support.units import Array
from gprnet.support.writing import atomic_path
from gprnet.survey.exports.curves import Drawing, contours
from gprnet.survey.exports.figures import DEPTH_COLOURS

KMZ_FORMAT_VERSION = 1
_NAMESPACES = {
    "xmlns": "http://www.opengis.net/kml/2.2",
    "xmlns:gx": "http://www.google.com/kml/ext/2.2",
}


def write_kmz(path: Path, drawing: Drawing, units: Units) -> None:
    """Write the survey as a KMZ file. The map must have a coordinate system."""
    grid, picks, plane = drawing.grid, drawing.picks, drawing.plane
    project = pyproj.Transformer.from_crs(plane.crs, WGS84, always_xy=True).transform

    def coordinates(place_m: Array) -> str:
        """Format map positions as KML "longitude,latitude" pairs."""
        east, north = project(*(np.asarray(place_m) / plane.unit_m).T.tolist())
        return " ".join(f"{x:.8f},{y:.8f}" for x, y in zip(east, north, strict=True))

    def add_mark(node: Element, name: str, tag: str, place_m: Array, rgb: str = "#ffffff") -> None:
        """Add a named KML placemark to `node`, with the geometry `tag`: Point or LineString."""
        mark = _child(node, "Placemark", name=name)
        _child(
            _child(mark, "Style"), "LineStyle", color=f"ff{rgb[5:7]}{rgb[3:5]}{rgb[1:3]}".lower()
        )
        _child(mark, tag, coordinates=coordinates(place_m))

    root, pictures = Element("kml", _NAMESPACES), {}
    document = _child(root, "Document", name="Radar survey")
    _child(_child(document, "ExtendedData"), "Data", value=str(KMZ_FORMAT_VERSION)).set(
        "name", "format_version"
    )
    tracks = _child(document, "Folder", name="Lines")
    for number, line in enumerate(drawing.lines):
        add_mark(tracks, line.stem, "LineString", picks.place_m[drawing.line_rows(number)])
    for hole in {hole["hole"]: hole for hole in picks.holes}.values():
        add_mark(document, hole["hole"], "Point", np.array([hole["place_m"]]))
    (west, east), (north, south) = (axis[[0, -1]] for axis in (grid.x_m, grid.y_m))
    corners_m = np.array([[west, south], [east, south], [east, north], [west, north]])
    corners_m += np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * grid.cell_m / 2
    for number, horizon in enumerate(drawing.horizons, 1):
        folder, picture = _child(document, "Folder", name=horizon.name), io.BytesIO()
        ends = map(units.amount, (np.nanmin(horizon.depth_m), np.nanmax(horizon.depth_m)))
        overlay = _child(
            folder, "GroundOverlay", name="Depth: {} (pale) to {} (dark)".format(*ends)
        )
        imsave(picture, horizon.depth_m, cmap=DEPTH_COLOURS, format="png")
        pictures[name := f"depth_{number}.png"] = picture.getvalue()
        _child(overlay, "Icon", href=name)
        _child(overlay, "gx:LatLonQuad", coordinates=coordinates(corners_m))
        for level, place_m in contours(grid, horizon.depth_m / units.unit_m):
            add_mark(
                folder,
                f"{level:g} {units.name}",
                "LineString",
                place_m,
                drawing.colour_by_horizon[horizon.name],
            )
    with (
        atomic_path(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name, content in {
            "doc.kml": tostring(root, "utf-8", xml_declaration=True),
            **pictures,
        }.items():
            archive.writestr(name, content)


def _child(parent: Element, tag: str, **texts: str) -> Element:
    """Add and return an XML element, with one child element of text per keyword."""
    child = SubElement(parent, tag)
    for name, text in texts.items():
        # Viewers show a name as HTML, and XML cannot hold these characters at all.
        SubElement(child, name).text = escape(
            re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text), False
        )
    return child
