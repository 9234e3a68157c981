"""Ground elevations from a digital elevation model (DEM) in a GeoTIFF."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from scipy.ndimage import map_coordinates

from gprnet.errors import GprnetError, prefix_errors
from gprnet.radargram import Radargram
from gprnet.support.units import Array, length_unit_m

WGS84 = 4326
# A larger window of the DEM is read at a coarser resolution.
MAX_CELLS = 1 << 24
# No ground lies outside these limits. Files often use such values as undeclared no-data markers.
_HEIGHT_LIMITS_M = -500, 9000


def with_dem(line: Radargram, path: Path) -> Radargram:
    """Return the line with its elevations read from a GeoTIFF DEM. The line must have positions."""
    if line.latitude is not None and line.longitude is not None:
        heights_m = dem_heights_m(path, line.longitude, line.latitude, WGS84)
    elif line.x_m is not None and line.y_m is not None:
        heights_m = dem_heights_m(path, line.x_m, line.y_m, None)
    else:
        raise GprnetError(f"{line.name}: has no positions at which to read {path}; give --track")
    if missing := int(np.isnan(heights_m).sum()):
        line = line.warn(f"{path.name} has no height under {missing} traces")
    return replace(line, elevation_m=heights_m, elevation_error_m=0.0)


def dem_heights_m(path: Path, east: Array, north: Array, crs: Any) -> Array:
    """Interpolate a GeoTIFF's heights at the given points, with NaN where it has no data.

    It must cover at least one point. `crs` is the system of `east` and `north`; None means that
    both the points and the GeoTIFF are on a local grid.
    """
    try:
        import rasterio
    except ImportError as error:
        raise GprnetError('--dem needs the survey extra; run pip install ".[survey]"') from error
    with prefix_errors(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not path.is_file():
            raise GprnetError("no such file")
        try:
            with rasterio.open(path, driver="GTiff") as file:
                if file.transform.is_identity or file.count != 1:
                    raise GprnetError("is not a DEM; it must be georeferenced and have one band")
                heights_m = _sample_heights_m(file, *_to_raster_crs(file, east, north, crs))
        except (rasterio.errors.RasterioError, pyproj.exceptions.ProjError) as error:
            raise GprnetError(f"is damaged, or is not a GeoTIFF ({error})") from error
        if np.isnan(heights_m).all():
            raise GprnetError("has no height where the lines lie; check its coordinate system")
    return heights_m


def _to_raster_crs(file: Any, east: Array, north: Array, crs: Any) -> tuple[Array, Array]:
    """Return the points' (east, north) in the open raster's system; unchanged if `crs` is None."""
    if crs is None:
        return east, north
    if not file.crs:
        raise GprnetError("states no coordinate system, and the lines have latitudes")
    raster_crs = pyproj.CRS.from_user_input(file.crs).to_2d()
    return pyproj.Transformer.from_crs(crs, raster_crs, always_xy=True).transform(east, north)


def _height_unit_m(file: Any) -> float:
    """Return the raster's height unit in metres, from its band or else its coordinate system."""
    if unit_m := length_unit_m(file.units[0] or ""):
        return unit_m
    system = pyproj.CRS.from_user_input(file.crs) if file.crs else None
    if system and len(system.axis_info) > 2:
        return float(system.axis_info[2].unit_conversion_factor)
    if system and system.is_projected and system.axis_info[0].unit_conversion_factor != 1:
        raise GprnetError("has coordinates in feet, but no unit for heights; set the band's unit")
    return 1.0


def _sample_heights_m(file: Any, east: Array, north: Array) -> Array:
    """Interpolate an open raster bilinearly at points in its CRS, with NaN where it has no data."""
    inverse = ~file.transform
    column = inverse.a * east + inverse.b * north + inverse.c
    row = inverse.d * east + inverse.e * north + inverse.f
    heights_m = np.full(np.shape(east), np.nan)
    inside = (column >= 0) & (column <= file.width) & (row >= 0) & (row <= file.height)
    if not inside.any():
        return heights_m
    pixels = np.array([row[inside], column[inside]])
    first = np.maximum(pixels.min(1).astype(int) - 1, 0)
    size = np.minimum(pixels.max(1).astype(int) + 2, file.shape) - first
    shape = np.maximum(size // max(1, int(np.ceil((size.prod() / MAX_CELLS) ** 0.5))), 1)
    window = tuple(zip(first.tolist(), (first + size).tolist(), strict=True))
    stored = file.read(1, window=window, out_shape=tuple(shape), masked=True).astype(float)
    cells_m = (stored.filled(np.nan) * file.scales[0] + file.offsets[0]) * _height_unit_m(file)
    valid = (cells_m > _HEIGHT_LIMITS_M[0]) & (cells_m < _HEIGHT_LIMITS_M[1])
    pixels = (pixels - first[:, None]) * (shape / size)[:, None] - 0.5
    weight, total = (
        map_coordinates(layer, pixels, order=1, mode="nearest")
        for layer in (1.0 * valid, np.where(valid, cells_m, 0))
    )
    heights_m[inside] = np.where(weight >= 0.5, total / weight.clip(0.5), np.nan)
    return heights_m
