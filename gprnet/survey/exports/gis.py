"""GeoTIFF and GeoPackage exports, for any GIS."""

import sqlite3
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pyogrio.errors
import pyogrio.raw
import rasterio
import shapely

from gprnet.support.formatting import Units
from gprnet.support.units import Array, with_feet
from gprnet.support.writing import atomic_path, write_bytes
from gprnet.survey.exports.curves import Drawing, contours
from gprnet.survey.grid import MapGrid
from gprnet.survey.lines import Projection

# A GIS leaves these beside a file and prefers them to the file itself, so stale ones must go.
_SIDECAR_SUFFIXES = ".ovr", ".aux.xml", ".ovr.aux.xml", ".msk", ".aux", "-wal", "-shm", "-journal"


class _Layer(NamedTuple):
    """A vector layer, with one shape and one value of each field per feature."""

    geometry_type: str
    shapes: Array
    fields: dict[str, Array]


def metadata_tags(revision: int) -> dict[str, str]:
    """Return the tags that record the format's version and the survey's revision in a file."""
    return {"format_version": "1", "revision": str(revision)}


def obsolete_files(folder: Path, earlier: Sequence[str], files: Sequence[str]) -> list[Path]:
    """Return the `earlier` grids and figures in a folder that `files` lack, and stale sidecars."""
    stale = {f"{name}{end}" for name in (*earlier, *files) for end in _SIDECAR_SUFFIXES}
    stale |= {name for name in earlier if str(name).endswith((".tif", ".png", ".kmz", ".vtu"))}
    return [path for path in folder.iterdir() if path.name in stale - {*files}]


def write_raster(
    path: Path, values: Array, grid: MapGrid, plane: Projection, unit: str, tags: Mapping[str, Any]
) -> None:
    """Write a grid's values as a one-band GeoTIFF."""
    step = grid.cell_m / plane.unit_m
    west, north = grid.x_m[0] / plane.unit_m - step / 2, grid.y_m[0] / plane.unit_m + step / 2
    layout = {"width": len(grid.x_m), "height": len(grid.y_m), "count": 1, "dtype": "float32"}
    place = {"crs": plane.crs, "transform": rasterio.Affine(step, 0, west, 0, -step, north)}
    # GDAL builds the file in memory, since on a full disk it can cut it short without an error.
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", nodata=np.nan, compress="deflate", **layout | place) as file:
            file.write(values.astype(np.float32), 1)
            file.units = [unit]
            file.update_tags(**tags)
        write_bytes(path, memory.read())


def write_vectors(path: Path, drawing: Drawing, units: Units, revision: int) -> None:
    """Write a GeoPackage with the layers `tracks`, `picks`, `contours` and `holes`.

    With feet, each length gets a second field, and `contours_ft` has round levels in feet.
    """
    layers = _line_layers(drawing)
    layers |= {"contours": _contour_layer(drawing, Units()), "holes": _hole_layer(drawing)}
    if units.feet:
        layers["contours_ft"] = _contour_layer(drawing, units)
        layers = {n: layer._replace(fields=with_feet(layer.fields)) for n, layer in layers.items()}
    # pyogrio misreads "!" and "?" in a path, and can write only one layer to memory.
    with atomic_path(path) as scratch, TemporaryDirectory() as folder:
        draft = Path(folder, "draft.gpkg")
        try:
            for name, layer in layers.items():
                _add_layer(draft, name, layer, drawing, revision)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, sqlite3.Error) as e:
            raise OSError(f"it could not be built in {draft.parents[1]} ({e})") from e
        scratch.write_bytes(draft.read_bytes())


def _add_layer(path: Path, name: str, layer: _Layer, drawing: Drawing, revision: int) -> None:
    """Add a layer to a GeoPackage and check it, as GDAL does not report every failed write."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            str(path),
            shapely.to_wkb(layer.shapes),
            list(layer.fields.values()),
            list(layer.fields),
            layer=name,
            driver="GPKG",
            geometry_type=layer.geometry_type,
            crs=drawing.plane.crs and drawing.plane.crs.to_wkt(),
            layer_metadata=metadata_tags(revision),
        )
    with closing(sqlite3.connect(path)) as database:
        for table in (name, f"rtree_{name}_geom_rowid"):
            if database.execute(f"SELECT count(*) FROM {table}").fetchone()[0] != len(layer.shapes):
                raise sqlite3.DataError(f"rows of {table} are missing")


def _line_layers(drawing: Drawing) -> dict[str, _Layer]:
    """Return the layers `tracks`, with a feature per line, and `picks`, with one per depth."""
    picks, stems = drawing.picks, np.array([line.stem for line in drawing.lines], object)
    places, (row, k) = picks.place_m / drawing.plane.unit_m, np.nonzero(np.isfinite(picks.depth_m))
    fields = {
        "line": stems[picks.line[row]],
        "trace": picks.trace[row],
        "interface": k + 1,
        "horizon": picks.horizon[row, k],
        "time_ns": picks.time_ns[row, k],
        "depth_m": picks.depth_m[row, k],
        "standard_error_m": np.hypot(picks.pick_error_m, picks.velocity_error_m)[row, k],
        "interface_elevation_m": picks.elevation_m[row] - picks.depth_m[row, k],
    }
    tracks = shapely.linestrings(places, indices=picks.line)
    return {
        "tracks": _Layer("LineString", tracks, {"line": stems}),
        "picks": _Layer("Point", shapely.points(places[row]), fields),
    }


def _contour_layer(drawing: Drawing, units: Units) -> _Layer:
    """Return the horizons' depth contours, at levels that are round in `units`."""
    rows = [
        (shapely.linestrings(points / drawing.plane.unit_m), surface.interface, level, surface.name)
        for surface in drawing.horizons
        for level, points in contours(drawing.grid, surface.depth_m / units.unit_m)
    ]
    curves, numbers, levels, names = np.array(rows, object).reshape(-1, 4).T
    fields = {"interface": numbers.astype(int), "depth_m": levels.astype(float) * units.unit_m}
    return _Layer("LineString", curves, fields | {"horizon": names})


def _hole_layer(drawing: Drawing) -> _Layer:
    """Return the boreholes, with a feature per logged depth."""
    rows = [
        (shapely.points(hole.place_m / drawing.plane.unit_m), hole.name, *logged, hole.line)
        for hole in drawing.holes
        for logged in hole.depths_m.items() or [("", np.nan)]
    ]
    points, names, horizons, depths_m, lines = np.array(rows, object).reshape(-1, 5).T
    fields = {"hole": names, "horizon": horizons, "depth_m": depths_m.astype(float), "line": lines}
    return _Layer("Point", points, fields)
