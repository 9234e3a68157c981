"""DXF export: 3-D horizons, their contours, and each line's section."""

import re
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np
from ezdxf.colors import RGB
from ezdxf.units import InsertUnits

from gprnet.support.formatting import Units
from gprnet.support.units import FOOT_M, Array
from gprnet.support.writing import atomic_path
from gprnet.survey.exports.curves import Drawing, contours
from gprnet.survey.surfaces import Surface

DXF_FORMAT_VERSION = 1
# A horizon's mesh has at most this many cells along its longer side.
MESH_CELLS = 120
# Both are fractions of the map's width.
_TEXT_HEIGHT, _SECTION_GAP = 0.01, 0.15
# AutoCAD's limit is 255, and each name gets a prefix.
_MAX_NAME_LENGTH = 200


def write_dxf(path: Path, drawing: Drawing, units: Units) -> None:
    """Write the survey as a DXF drawing, with the lines' sections east of the map.

    All axes use the coordinate system's unit, or `units` on a local grid. Z is elevation, or
    negative depth without reliable heights.
    """
    crs = drawing.plane.crs
    unit_m = crs.axis_info[0].unit_conversion_factor if crs else units.unit_m
    document = ezdxf.new("R2010")  # type: ignore[attr-defined]
    document.units = InsertUnits.Feet if abs(unit_m - FOOT_M) < 1e-4 else InsertUnits.Meters
    metadata = {
        "format_version": str(DXF_FORMAT_VERSION),
        "crs": crs.to_string() if crs else "local grid",
        "z": "depth below the surface, negative" if drawing.ground_m is None else "elevation",
    }
    for name, value in metadata.items():
        document.header.custom_vars.append(name, value)
    builder = _DxfBuilder(document, drawing, drawing.plane.unit_m if crs else unit_m, unit_m)
    for surface in drawing.horizons:
        builder.add_horizon(surface)
    builder.add_lines()
    with atomic_path(path) as scratch:
        document.saveas(scratch)


class _DxfBuilder:
    """Adds a survey to a DXF document, whose units are `xy_unit_m` and `z_unit_m` long."""

    def __init__(self, document: Any, drawing: Drawing, xy_unit_m: float, z_unit_m: float) -> None:
        self.document, self.space, self.drawing = document, document.modelspace(), drawing
        self.xy_unit_m, self.z_unit_m, self.layers = (
            xy_unit_m,
            z_unit_m,
            dict[tuple[str, str], str](),
        )
        self.text_size = _TEXT_HEIGHT * float(np.ptp(drawing.grid.x_m)) / xy_unit_m

    def layer(self, kind: str, name: str = "") -> dict[str, Any]:
        """Return the attributes that put an entity on the DXF layer "`kind` `name`".

        The layer is created on first use, with a safe, unique name and any horizon's colour.
        """
        if (kind, name) not in self.layers:
            safe_name = re.sub(
                r'[<>/\\":;?*|=`,\x00-\x1f\ud800-\udfff]', "_", f"{kind} {name}".strip()
            )[:_MAX_NAME_LENGTH]
            while safe_name in self.document.layers:
                safe_name += "_"
            layer, self.layers[kind, name] = self.document.layers.add(safe_name), safe_name
            if colour := self.drawing.colour_by_horizon.get(name):
                layer.rgb = RGB.from_hex(colour)
        return {"layer": self.layers[kind, name]}

    def points(self, place_m: Array, z_m: Array | float) -> list:
        """Convert map positions and heights in metres to a list of (x, y, z) in DXF units."""
        return np.c_[
            place_m / self.xy_unit_m, np.zeros(len(place_m)) + z_m / self.z_unit_m
        ].tolist()

    def add_label(self, text: str, point: list[float], kind: str) -> None:
        """Add text at a point, in DXF units, on the layer named `kind`."""
        # DXF treats %% and ^ as control codes.
        text = re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", text).replace("%", "%%%").replace("^", "^ ")
        self.space.add_text(text, height=self.text_size, dxfattribs=self.layer(kind)).set_placement(
            point
        )

    def add_horizon(self, surface: Surface) -> None:
        """Add a horizon's contours and its 3-D mesh."""
        grid, ground_m = self.drawing.grid, self.drawing.ground_m
        z_m = (0 if ground_m is None else ground_m) - surface.depth_m
        for level, place_m in contours(grid, z_m / self.z_unit_m):
            attributes = self.layer("contours", surface.name) | {"elevation": level}
            self.space.add_lwpolyline((place_m / self.xy_unit_m).tolist(), dxfattribs=attributes)
        step = -(-max(z_m.shape) // MESH_CELLS)
        z_m = z_m[::step, ::step]
        place_m = np.stack(np.meshgrid(grid.x_m[::step], grid.y_m[::step]), 2)
        known = np.isfinite(z_m)
        vertex = np.where(known, known.cumsum().reshape(known.shape) - 1, -1)
        faces = np.stack([vertex[:-1, :-1], vertex[1:, :-1], vertex[1:, 1:], vertex[:-1, 1:]], 2)
        if len(faces := faces[faces.min(2) >= 0]):
            with self.space.add_mesh(self.layer("surface", surface.name)).edit_data() as mesh:
                mesh.vertices, mesh.faces = self.points(place_m[known], z_m[known]), faces.tolist()

    def add_lines(self) -> None:
        """Add every line's 3-D track, horizons and flat section, and then the boreholes."""
        drawing, picks, grid = self.drawing, self.drawing.picks, self.drawing.grid
        west_m, north_m = grid.x_m[-1] + _SECTION_GAP * np.ptp(grid.x_m), grid.y_m[0]
        for number, line in enumerate(drawing.lines):
            rows = drawing.line_rows(number)
            place_m, ground_m = picks.place_m[rows], np.zeros(len(rows))
            if (
                drawing.ground_m is not None
                and (known := np.isfinite(picks.elevation_m[rows])).any()
            ):
                ground_m = np.interp(rows, rows[known], picks.elevation_m[rows[known]])
            along_m = np.r_[0, np.linalg.norm(np.diff(place_m, axis=0), axis=1).cumsum()]
            flat_m = np.c_[west_m + along_m, north_m + ground_m - ground_m.max()]
            self.space.add_polyline3d(
                track := self.points(place_m, ground_m), dxfattribs=self.layer("lines")
            )
            self.add_label(line.stem, track[0], "line names")
            self.space.add_lwpolyline(
                (flat_m / self.xy_unit_m).tolist(), dxfattribs=self.layer("section")
            )
            title = line.stem + f", top at {ground_m.max() / self.z_unit_m:.2f}" * (
                drawing.ground_m is not None
            )
            self.add_label(
                title,
                [west_m / self.xy_unit_m, north_m / self.xy_unit_m + self.text_size / 2],
                "section",
            )
            for name in (horizon.name for horizon in drawing.horizons):
                for run, depth_m in drawing.stretches(rows, name):
                    points = self.points(place_m[run], ground_m[run] - depth_m)
                    self.space.add_polyline3d(points, dxfattribs=self.layer("horizon", name))
                    flat = (flat_m[run] - np.outer(depth_m, [0, 1])) / self.xy_unit_m
                    self.space.add_lwpolyline(flat.tolist(), dxfattribs=self.layer("section", name))
            deepest_m = np.nan_to_num(picks.depth_m[rows]).max()
            north_m -= np.ptp(ground_m) + deepest_m + 4 * self.text_size * self.xy_unit_m
        for hole in {hole["hole"]: hole for hole in picks.holes}.values():
            nearest = np.linalg.norm(picks.place_m - hole["place_m"], axis=1).argmin()
            top_m = 0 if drawing.ground_m is None else np.nan_to_num(picks.elevation_m[nearest])
            ends = self.points(
                np.array([hole["place_m"]] * 2), top_m - np.array([0, hole["depth_m"]])
            )
            self.space.add_line(*ends, dxfattribs=self.layer("holes"))
            self.add_label(hole["hole"], ends[0], "holes")
