"""DXF export: 3-D horizons, their contours, boreholes, and each line's section."""

import re
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np
from ezdxf import zoom
from ezdxf.colors import RGB
from ezdxf.units import InsertUnits

from gprnet.store.holes import HOLE_REACH_WAVELENGTHS
from gprnet.support.formatting import METRES, Units
from gprnet.support.units import Array
from gprnet.support.writing import atomic_path
from gprnet.survey.exports.curves import AxisUnit, Drawing, contours, stretches
from gprnet.survey.surfaces import Surface

DXF_FORMAT_VERSION = 1
# A horizon's surface has about this many faces at most, since each is an entity of its own.
MAX_FACES = 4000
# These are fractions of the map's longer side.
_TEXT_HEIGHT, _SECTION_GAP, _VIEW_MARGIN = 0.01, 0.15, 0.1
# A trace without an elevation takes that of the ground within this many cells, a cell's diagonal.
_DRAPE_CELLS = 1.5
# AutoCAD's limit is 255, and each name gets a prefix.
_MAX_NAME_LENGTH = 200
_INSERT_UNITS = {"m": InsertUnits.Meters, "ft": InsertUnits.Feet, "US ft": InsertUnits.USSurveyFeet}
# The code pages that DXF allows, with the Asian ones last as they hold other scripts too.
_CODE_PAGES = [*(f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932)), "gbk"]
_CODE_PAGES += ["cp949", "cp950"]


def write_dxf(path: Path, drawing: Drawing, units: Units) -> None:
    """Write the survey as a DXF drawing, with the lines' sections east of the map.

    All axes use the coordinate system's unit, or `units` on a local grid. Z is elevation, or
    negative depth without reliable heights.
    """
    crs = drawing.plane.crs
    # Only in its system's own unit does the drawing overlay other data in a GIS.
    unit = drawing.axis_unit(METRES if crs else units)
    names = [line.stem for line in drawing.lines] + [horizon.name for horizon in drawing.horizons]
    names += [name for hole in drawing.holes for name in (hole.name, *hole.depths_m)]
    # GDAL decodes text by the code page even in the versions from R2007 on, which are in UTF-8.
    code_page = _code_page(_printable("".join(names)))
    document = ezdxf.new(  # type: ignore[attr-defined]
        "R2004" if code_page else "R2010", units=_INSERT_UNITS.get(unit.name, InsertUnits.Unitless)
    )
    document.encoding = code_page or document.encoding
    metadata = {
        "format_version": str(DXF_FORMAT_VERSION),
        "crs": crs.to_string() if crs else "local grid",
        "unit": unit.name,
        "z": "depth below the surface, negative" if drawing.ground_m is None else "elevation",
    }
    for name, value in metadata.items():
        document.header.custom_vars.append(name, value)
    builder = _DxfBuilder(document, drawing, unit, Units(units.feet or unit.name.endswith("ft")))
    for surface in drawing.horizons:
        builder.add_horizon(surface)
    builder.add_lines()
    builder.add_holes()
    builder.set_view()
    with atomic_path(path) as scratch:
        document.saveas(scratch)


def _printable(text: str) -> str:
    """Return text with its accents composed, as code pages need, and without control codes."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", unicodedata.normalize("NFC", text))


def _code_page(text: str) -> str | None:
    """Return the first code page that holds all of a text, or None."""
    for code_page in _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            # GDAL reads 1252 as Latin-1, which lacks a few of its letters.
            text.encode("latin-1" if code_page == "cp1252" else code_page)
            return code_page
    return None


class _DxfBuilder:
    """Adds a survey to a DXF document, and keeps track of its extent."""

    def __init__(self, document: Any, drawing: Drawing, unit: AxisUnit, labels: Units) -> None:
        self.document, self.space, self.labels = document, document.modelspace(), labels
        self.drawing, self.unit, self.layers = drawing, unit, dict[tuple[str, str], str]()
        grid = drawing.grid
        places_m = np.r_[drawing.picks.place_m, np.c_[grid.x_m[[0, -1]], grid.y_m[[0, -1]]]]
        self.low, self.high = places_m.min(0) / unit.ground_m, places_m.max(0) / unit.ground_m
        self.side = float((self.high - self.low).max())
        self.text_size, self.corners = _TEXT_HEIGHT * self.side, list[Array]()

    def layer(self, kind: str, name: str = "") -> dict[str, Any]:
        """Return the attributes that put an entity on the DXF layer "`kind` `name`".

        The layer is created on first use, with a safe, unique name and any horizon's colour.
        """
        if (kind, name) not in self.layers:
            safe_name = re.sub(r'[<>/\\":;?*|=`,]', "_", _printable(f"{kind} {name}").strip())
            safe_name = safe_name[:_MAX_NAME_LENGTH]
            while safe_name in self.document.layers:
                safe_name += "_"
            layer, self.layers[kind, name] = self.document.layers.add(safe_name), safe_name
            if colour := self.drawing.colour_by_horizon.get(name):
                layer.rgb = RGB.from_hex(colour)
        return {"layer": self.layers[kind, name]}

    def points(self, place_m: Array, z_m: Array) -> Array:
        """Convert map positions and heights in metres to (x, y, z) rows in DXF units."""
        return np.c_[place_m / self.unit.ground_m, z_m / self.unit.length_m]

    def include(self, points: Array) -> list:
        """Extend the drawing's extent to some points, and return them as a list."""
        solid = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        self.corners += [solid.min(0), solid.max(0)]
        return list(points.round(4).tolist())

    def add_label(self, text: str, point: Array, kind: str) -> None:
        """Add text at a point, in DXF units, on the layer named `kind`."""
        # DXF treats %% and ^ as control codes.
        text = re.sub("%%+", lambda signs: 3 * signs[0], _printable(text)).replace("^", "^ ")
        label = self.space.add_text(text, height=self.text_size, dxfattribs=self.layer(kind))
        label.set_placement(self.include(point[None])[0])

    def add_horizon(self, surface: Surface) -> None:
        """Add a horizon's contours and its surface of 3-D faces."""
        grid, ground_m = self.drawing.grid, self.drawing.ground_m
        z_m = (0 if ground_m is None else ground_m) - surface.depth_m
        for level, place_m in contours(grid, z_m / self.unit.length_m):
            attributes = self.layer("contours", surface.name) | {"elevation": level}
            self.space.add_lwpolyline(
                (place_m / self.unit.ground_m).tolist(), dxfattribs=attributes
            )
        if not (known := np.isfinite(z_m)).any():
            return
        step = int(np.ceil((known.sum() / MAX_FACES) ** 0.5))
        rows, columns = (np.r_[n.min() : n.max() : step, n.max()] for n in known.nonzero())
        place_m = np.stack(np.meshgrid(grid.x_m[columns], grid.y_m[rows]), 2).reshape(-1, 2)
        points = self.points(place_m, z_m[np.ix_(rows, columns)].ravel())
        known = np.isfinite(points[:, 2])
        vertex = np.arange(len(points)).reshape(len(rows), -1)
        faces = np.stack([vertex[:-1, :-1], vertex[1:, :-1], vertex[1:, 1:], vertex[:-1, 1:]], 2)
        attributes = self.layer("surface", surface.name)
        for face in faces[known[faces].sum(2) >= 3]:
            self.space.add_3dface(points[face[known[face]]].round(4).tolist(), attributes)
        if known.any():
            self.include(points[known])

    def add_lines(self) -> None:
        """Add every line's 3-D track and horizons, where the ground is known, and its section."""
        drawing, picks = self.drawing, self.drawing.picks
        origin = self.high + np.array([_SECTION_GAP * self.side, 0])
        all_ground_m = drawing.surface_m(picks.place_m, _DRAPE_CELLS * drawing.grid.cell_m)
        if drawing.ground_m is not None:
            all_ground_m = np.where(np.isnan(picks.elevation_m), all_ground_m, picks.elevation_m)
        for number, line in enumerate(drawing.lines):
            rows = drawing.line_rows(number)
            place_m, ground_m = picks.place_m[rows], all_ground_m[rows]
            depths_m = {"": np.zeros(len(rows))}
            depths_m |= {h.name: drawing.horizon_depth_m(rows, h.name) for h in drawing.horizons}
            for name, depth_m in depths_m.items():
                for points in stretches(self.points(place_m, ground_m - depth_m)):
                    layer = self.layer("horizon" if name else "lines", name)
                    self.space.add_polyline3d(self.include(points), dxfattribs=layer)
            if (known := np.isfinite(ground_m)).any():
                # Lines often start at one corner, so a name stands a tenth of the way along.
                track = self.points(place_m, ground_m)[known]
                self.add_label(line.stem, track[len(track) // 10], "line names")
            origin[1] -= self.add_section(line.stem, origin, place_m, ground_m, depths_m)

    def add_section(
        self, title: str, origin: Array, place_m: Array, ground_m: Array, depths_m: dict[str, Array]
    ) -> float:
        """Add a line's section with its upper left corner at `origin`; return the height it takes.

        `depths_m` holds the depths of each horizon, and of the surface under an empty name.
        """
        if np.isnan(ground_m).any():
            title, ground_m = f"{title}, below a level surface", np.zeros(len(ground_m))
        elif self.drawing.ground_m is not None:
            title += f", top at {ground_m.max() / self.unit.length_m:.2f} {self.unit.name}"
        self.add_label(title, origin + np.array([0, self.text_size / 2]), "section")
        along_m, height = np.r_[0, np.linalg.norm(np.diff(place_m, axis=0), axis=1).cumsum()], 0.0
        for name, depth_m in depths_m.items():
            flat = np.c_[along_m, ground_m - ground_m.max() - depth_m] / self.unit.length_m
            for points in stretches(flat):
                layer, height = self.layer("section", name), max(height, -points[:, 1].min())
                self.space.add_lwpolyline(self.include(origin + points), dxfattribs=layer)
        return height + 4 * self.text_size

    def add_holes(self) -> None:
        """Add each borehole near known ground as a vertical line, with its name and depths."""
        drawing = self.drawing
        reach_m = HOLE_REACH_WAVELENGTHS * max(line.wavelength_m for line in drawing.lines)
        places_m = np.reshape([hole.place_m for hole in drawing.holes], (-1, 2))
        for hole, top_m in zip(drawing.holes, drawing.surface_m(places_m, reach_m), strict=True):
            if np.isnan(top_m):
                continue
            z_m = top_m - np.array([0, *hole.depths_m.values()])
            points = self.points(np.tile(hole.place_m, (len(z_m), 1)), z_m)
            # A vertical line cannot be seen in plan, but a circle can.
            self.space.add_circle(points[0], self.text_size / 2, dxfattribs=self.layer("holes"))
            self.space.add_line(points[0], points[-1], dxfattribs=self.layer("holes"))
            texts = [hole.name] + [
                f"{name} at {self.labels.amount(depth_m)}"
                for name, depth_m in hole.depths_m.items()
            ]
            for row, (text, point) in enumerate(zip(texts, points, strict=True)):
                self.add_label(text, point + self.text_size * np.array([1, -1.5 * row, 0]), "holes")

    def set_view(self) -> None:
        """State the drawing's extent, and make it open on the map."""
        self.space.reset_extents(np.min(self.corners, 0), np.max(self.corners, 0))
        margin = _VIEW_MARGIN * self.side
        zoom.window(self.space, self.low - margin, self.high + margin)
