"""A mapped survey, and its files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gprnet.io.csv_writer import write_csv
from gprnet.support.files import read_json
from gprnet.support.formatting import Units
from gprnet.support.units import FOOT_M, Array, with_feet
from gprnet.support.writing import move_staged_files, staging_folder, write_json
from gprnet.survey.dips import HorizonDips
from gprnet.survey.exports import gis
from gprnet.survey.exports.curves import Drawing
from gprnet.survey.grid import MapGrid
from gprnet.survey.holes import MapHole
from gprnet.survey.lines import PlacedLine, Projection
from gprnet.survey.picks import SurveyPicks
from gprnet.survey.surfaces import Surface

_MAX_NAME_LENGTH = 40


@dataclass(frozen=True)
class SurveyMap:
    """The grids, volumes and crossover checks that `map_survey` returns.

    Attributes:
        summary: The content of summary.json, with the warnings and the volumes in m³.
        crossovers: The columns of crossovers.csv.
        grid: The map's cells, with their centres `x_m` and `y_m` in metres.
        surfaces: One surface per `interface` number, with grids of `depth_m` and `standard_error_m`
            in metres. Grids are (rows, columns), and NaN where unmapped.
        ground_m: The grid of ground elevations in metres, or None if there are none.
        horizons: Like `surfaces`, but one per horizon, with its `name`.
        thicknesses: Like `horizons`, but one per material; `depth_m` holds the thickness.
        holes: The boreholes that have a position on the map.
        prefers_feet: Whether feet were chosen on the review page.

    Examples:
        A map needs a prediction first; see "From Python" in `docs/maps.md`.
    """

    summary: dict[str, Any]
    crossovers: dict[str, Array] = field(repr=False)
    grid: MapGrid = field(repr=False)
    surfaces: list[Surface] = field(repr=False)
    ground_m: Array | None = field(repr=False)
    _lines: list[PlacedLine] = field(repr=False)
    _picks: SurveyPicks = field(repr=False)
    _projection: Projection = field(repr=False)
    horizons: list[Surface] = field(default_factory=list, repr=False)
    thicknesses: list[Surface] = field(default_factory=list, repr=False)
    holes: list[MapHole] = field(default_factory=list, repr=False)
    prefers_feet: bool = field(default=False, repr=False)
    _dips: dict[str, HorizonDips] = field(default_factory=dict, repr=False)

    @property
    def drawing(self) -> Drawing:
        """The data that the map's figures and its DXF and KMZ files show."""
        ground_m = self.ground_m if self.summary["draws_relief"] else None
        parts = self._lines, self._picks, self.horizons, self.grid, self._projection
        return Drawing(*parts, ground_m, self.crossovers, self.holes)

    def save(
        self, folder: str | Path, figure: bool = True, feet: bool = False, vtk: bool = False
    ) -> None:
        """Write crossovers.csv, summary.json, the GeoTIFFs, and survey.gpkg, .dxf and .kmz.

        Args:
            folder: The folder to write. An earlier map's files there are replaced.
            figure: Whether to draw map.png and surfaces.png too.
            feet: Whether figures and drawings are in feet. Tables and grids then hold feet as well
                as metres, under names that end in `_ft`.
            vtk: Whether to write the sections and horizons in 3-D as survey.vtu, and to draw them
                in fence.png if `figure` is set.
        """
        folder = Path(folder)
        old_files = read_json(folder / "summary.json").get("files", [])
        with staging_folder(folder) as scratch:
            files = self._write_files(scratch, figure, Units(feet))
            files += self._write_3d(scratch, figure, Units(feet)) if vtk else []
            summary = with_feet(self.summary) if feet else self.summary
            write_json(scratch / "summary.json", summary | {"files": files})
            move_staged_files(scratch, folder, gis.obsolete_files(folder, old_files, files))

    def _write_files(self, folder: Path, figure: bool, units: Units) -> list[str]:
        """Write all files but summary.json, the PNGs only if `figure`, and return their names."""
        from gprnet.survey.exports.cad import write_dxf
        from gprnet.survey.exports.kmz import write_kmz

        drawing, files = self.drawing, ["crossovers.csv", "survey.gpkg"]
        table, revision = self.crossovers, self.summary["revision"]
        if units.feet:
            scale = self._projection.unit_m / drawing.axis_unit(units).ground_m
            table = with_feet(table) | {f"{a}_ft": (scale * table[a]).round(4) for a in "xy"}
        write_csv(folder / files[0], [table])
        gis.write_vectors(folder / files[1], drawing, units, revision)
        for name, values, unit in self._rasters(units.feet):
            files.append(f"{name}.tif")
            tags = gis.metadata_tags(revision)
            gis.write_raster(folder / files[-1], values, self.grid, self._projection, unit, tags)
        for name, write in {"survey.dxf": write_dxf, "survey.kmz": write_kmz}.items():
            if write is write_dxf or self._lines[0].geographic:
                write(folder / name, drawing, units)
                files.append(name)
        if figure and self.horizons and self.grid.mapped.any():
            from gprnet.plotting.style import save_figure
            from gprnet.survey.exports.figures import map_figure, surfaces_figure

            save_figure(map_figure(drawing, units), folder / "map.png")
            save_figure(surfaces_figure(drawing, units), folder / "surfaces.png")
            files += ["map.png", "surfaces.png"]
        return files

    def _write_3d(self, folder: Path, figure: bool, units: Units) -> list[str]:
        """Write survey.vtu, and fence.png if `figure`, and return their names."""
        from gprnet.plotting.style import save_figure
        from gprnet.survey.exports.vtk import fence_figure, write_vtk

        write_vtk(folder / "survey.vtu", self.drawing, units)
        if figure:
            save_figure(fence_figure(self.drawing, units), folder / "fence.png")
        return ["survey.vtu", *["fence.png"] * figure]

    def _rasters(self, feet: bool) -> Iterator[tuple[str, Array, str]]:
        """Yield the file stem, the values and the unit of each GeoTIFF."""
        yield from ((name, values_m, "metre") for name, values_m in self._length_grids())
        for name, values_m in self._length_grids() if feet else ():
            yield f"{name}_ft", values_m / FOOT_M, "foot"
        for name, surface in _with_file_stems("horizon", self.horizons):
            if dips := self._dips.get(surface.name):
                yield f"{name}_dip", dips.dip_deg, "degree"
                yield f"{name}_dip_direction", dips.direction_deg, "degree"

    def _length_grids(self) -> Iterator[tuple[str, Array]]:
        """Yield the file stem and the values of each grid of lengths."""
        numbered = [(f"interface_{surface.interface}", surface) for surface in self.surfaces]
        for name, surface in (*numbered, *_with_file_stems("horizon", self.horizons)):
            yield f"{name}_depth", surface.depth_m
            yield f"{name}_standard_error", surface.standard_error_m
            if self.ground_m is not None:
                yield f"{name}_elevation", self.ground_m - surface.depth_m
        for name, surface in _with_file_stems("material", self.thicknesses):
            yield f"{name}_thickness", surface.depth_m
            yield f"{name}_standard_error", surface.standard_error_m


def _with_file_stems(kind: str, surfaces: list[Surface]) -> Iterator[tuple[str, Surface]]:
    """Yield (file stem, surface) pairs. Each stem is safe, unique and starts with `kind`."""
    taken = set()
    for surface in surfaces:
        name = re.sub(r"\W+", "_", surface.name.casefold())[:_MAX_NAME_LENGTH]
        while name in taken:
            name += "_"
        taken.add(name)
        yield f"{kind}_{name}", surface
