"""Reading of a survey's boundary from GeoJSON or a GeoPackage."""

import sqlite3
import warnings
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pyogrio.errors
import pyogrio.raw
import pyproj
import shapely

from gprnet.errors import GprnetError, prefix_errors
from gprnet.support.text import read_text
from gprnet.survey.lines import Projection

_DRIVERS = {".geojson": "GeoJSON", ".json": "GeoJSON", ".gpkg": "GPKG"}
# The perimeter is cut into at least this many segments, since projection bends long sides.
_SIDE_PARTS = 200


def read_outline(path: Path, plane: Projection, geographic: bool) -> shapely.Geometry:
    """Return the union of a file's polygons, in map metres.

    If the lines are not `geographic`, the outline is taken to be on their local grid.
    """
    with prefix_errors(path):
        if not path.is_file():
            raise GprnetError("no such file")
        if not (driver := _DRIVERS.get(path.suffix.lower())):
            raise GprnetError("an outline must be a .geojson or a .gpkg file")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                polygons = _polygon_layers(path, driver)
        except (
            pyogrio.errors.DataSourceError,
            pyogrio.errors.DataLayerError,
            shapely.errors.GEOSException,
            sqlite3.Error,
        ) as error:
            raise GprnetError(f"is damaged, or is not a {driver} file ({error})") from error
        if len(polygons) != 1:
            layers = f"polygons in the layers {', '.join(polygons)}; keep one"
            raise GprnetError(f"has {layers if polygons else 'no polygon'}")
        ((crs, shape),) = polygons.values()
        if not geographic:
            return shape
        if not crs or pyproj.CRS(crs).is_engineering:
            raise GprnetError("states no coordinate system, and the lines have latitudes")
        project = pyproj.Transformer.from_crs(crs, plane.crs, always_xy=True).transform
        shape = shapely.segmentize(shape, shape.length / _SIDE_PARTS)
        if not np.isfinite(project(*shapely.get_coordinates(shape).T)).all():
            raise GprnetError(f"has coordinates outside {crs}; state the correct coordinate system")
        return shapely.transform(shape, lambda points: np.c_[project(*points.T)] * plane.unit_m)


def _polygon_layers(path: Path, driver: str) -> dict[str, tuple[str | None, shapely.Geometry]]:
    """Return (coordinate system, union of polygons) for each layer that has polygons."""
    # GDAL gets bytes, since it gives "!" in a path a meaning and cannot read JSON in UTF-16.
    source = read_text(path).encode() if driver == "GeoJSON" else _database_bytes(path)
    polygons = {}
    for number, (name, _) in enumerate(pyogrio.list_layers(source)):
        metadata, _, wkb, _ = pyogrio.raw.read(source, layer=number, columns=[], force_2d=True)
        parts = shapely.get_parts(shapely.from_wkb([] if wkb is None else wkb))
        parts = shapely.make_valid(parts[shapely.area(parts) > 0], method="structure")
        if len(parts):
            polygons[name] = metadata["crs"], shapely.union_all(parts)
    return polygons


def _database_bytes(path: Path) -> bytes:
    """Return a GeoPackage's content, with the edits that an open GIS still keeps beside it."""
    if not Path(f"{path}-wal").is_file():
        return path.read_bytes()
    with closing(sqlite3.connect(f"file:{quote(bytes(path))}?mode=ro", uri=True)) as database:
        return database.serialize()
