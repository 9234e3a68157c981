"""GeoTIFF and GeoPackage exports, for any GIS."""

import warnings
from pathlib import Path

import numpy as np
import pyogrio.raw
import rasterio
import shapely

from gprnet.support.units import Array
from gprnet.support.writing import atomic_path
from gprnet.survey.exports.curves import contours
from gprnet.survey.grid import MapGrid
from gprnet.survey.lines import PlacedLine, Projection
from gprnet.survey.picks import SurveyPicks
from gprnet.survey.surfaces import Surface


def _metadata_tags(revision: int) -> dict[str, str]:
    """Return the tags that record the format's version and the survey's revision in a file."""
    return {"format_version": "1", "revision": str(revision)}


def write_raster(
    path: Path, values_m: Array, grid: MapGrid, plane: Projection, revision: int
) -> None:
    """Write a grid of values in metres as a one-band GeoTIFF."""
    step = grid.cell_m / plane.unit_m
    west, north = grid.x_m[0] / plane.unit_m - step / 2, grid.y_m[0] / plane.unit_m + step / 2
    layout = {"width": len(grid.x_m), "height": len(grid.y_m), "count": 1, "dtype": "float32"}
    place = {"crs": plane.crs, "transform": rasterio.Affine(step, 0, west, 0, -step, north)}
    with (
        atomic_path(path) as scratch,
        rasterio.open(
            scratch, "w", "GTiff", nodata=np.nan, compress="deflate", **layout | place
        ) as file,
    ):
        file.write(values_m.astype(np.float32), 1)
        file.units = ["metre"]
        file.update_tags(**_metadata_tags(revision))


def write_vectors(
    path: Path,
    lines: list[PlacedLine],
    picks: SurveyPicks,
    surfaces: list[Surface],
    grid: MapGrid,
    plane: Projection,
    revision: int,
) -> None:
    """Write a GeoPackage with the layers `tracks`, `picks` and `contours`."""
    stems, places = np.array([line.stem for line in lines], object), picks.place_m / plane.unit_m
    row, k = np.nonzero(np.isfinite(picks.depth_m))
    pick_fields = {
        "line": stems[picks.line[row]],
        "trace": picks.trace[row],
        "interface": k + 1,
        "horizon": picks.horizon[row, k],
        "time_ns": picks.time_ns[row, k],
        "depth_m": picks.depth_m[row, k],
        "standard_error_m": np.hypot(picks.pick_error_m, picks.velocity_error_m)[row, k],
        "interface_elevation_m": picks.elevation_m[row] - picks.depth_m[row, k],
    }
    contour_rows = [
        (shapely.linestrings(points / plane.unit_m), surface.interface, level, surface.name)
        for surface in surfaces
        for level, points in contours(grid, surface.depth_m)
    ]
    curves, numbers, levels, names = np.array(contour_rows, object).reshape(-1, 4).T
    layers = {
        "tracks": ("LineString", shapely.linestrings(places, indices=picks.line), {"line": stems}),
        "picks": ("Point", shapely.points(places[row]), pick_fields),
        "contours": (
            "LineString",
            curves,
            {"interface": numbers.astype(int), "depth_m": levels.astype(float), "horizon": names},
        ),
    }
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        for name, (kind, shapes, fields) in layers.items():
            pyogrio.raw.write(
                str(scratch),
                shapely.to_wkb(shapes),
                list(fields.values()),
                list(fields),
                layer=name,
                driver="GPKG",
                geometry_type=kind,
                crs=plane.crs and plane.crs.to_wkt(),
                layer_metadata=_metadata_tags(revision),
            )
