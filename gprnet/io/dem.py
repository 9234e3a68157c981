"""Ground elevations from a digital elevation model (DEM) in a GeoTIFF."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from scipy.ndimage import map_coordinates

from gprnet.errors import GprnetError, prefix_errors
from gprnet.radargram import Radargram
from gprnet.support.units import FOOT_M, Array, length_unit_m

WGS84 = 4326
# A larger window of the DEM is read at a coarser resolution.
MAX_CELLS = 1 << 24
# No ground lies outside these limits.
_HEIGHT_LIMITS_M = -500, 9000
# Stored values that often mark missing data without being declared, the least plausible first.
_FILL_VALUES = -99999, 99999, 65535, -32768, -32767, 32767, -9999, 9999, -999, -99, -1, 0
# Such a value is no height if the step at its edge exceeds a whole metre, to which some models are
# rounded, and this multiple of the upper decile of the other steps between cells.
_MAX_EDGE_STEP_M, _MAX_EDGE_STEP_RATIO = 1.0, 3
# The cells along each side of a coarse view of the whole file.
_OVERVIEW_CELLS = 256
_UNIT_TAGS = re.compile(r"(vertical|elevation|z)?_?unit(s|type)?", re.IGNORECASE)
_NO_UNIT = "", "unknown", "unspecified", "undefined", "none"
# Heights look like feet if their ratio to the lines' own is a foot's within this fraction, and
# they differ by more than GPS does.
_FEET_RTOL, _MAX_GPS_ERROR_M = 0.15, 30.0


def with_dem(line: Radargram, path: Path) -> Radargram:
    """Return the line with its elevations read from a GeoTIFF DEM. The line must have positions."""
    if line.latitude is not None and line.longitude is not None:
        heights_m = dem_heights_m(path, line.longitude, line.latitude, WGS84)
    elif line.x_m is not None and line.y_m is not None:
        heights_m = dem_heights_m(path, line.x_m, line.y_m, None)
    else:
        raise GprnetError(f"{line.name}: has no positions at which to read {path}; give --track")
    for warning in dem_warnings(path, heights_m, line.elevation_m):
        line = line.warn(warning)
    return replace(line, elevation_m=heights_m, elevation_error_m=0.0)


def dem_warnings(path: Path, heights_m: Array, recorded_m: Array | None) -> list[str]:
    """Return warnings about a DEM's heights at traces, whose own elevations are `recorded_m`."""
    missing = int(np.isnan(heights_m).sum())
    found = [f"{path.name} has no height under {missing} traces"] * bool(missing)
    if recorded_m is not None and (both := np.isfinite(heights_m + recorded_m)).any():
        dem_m, own_m = np.median(heights_m[both]), np.median(recorded_m[both])
        if dem_m - own_m > _MAX_GPS_ERROR_M and np.isclose(dem_m * FOOT_M, own_m, _FEET_RTOL):
            found.append(
                f"{path.name} is {dem_m / own_m:.1f} times as high as the lines' own elevations, "
                "so it may be in feet; if that is so, set its band's unit"
            )
    return found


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
            # GDAL takes the start of a relative path, such as "zip:", for a protocol. It omits the
            # vertical system of older files unless it is asked for.
            with (
                rasterio.Env(GTIFF_REPORT_COMPD_CS=True),
                rasterio.open(path.absolute(), driver="GTiff") as file,
            ):
                _check_is_dem(file)
                heights_m = _sample_heights_m(file, *_to_raster_crs(file, east, north, crs))
        except UnicodeEncodeError as error:
            raise GprnetError("has a path that is not valid Unicode; rename it") from error
        except (rasterio.errors.RasterioError, pyproj.exceptions.ProjError) as error:
            raise GprnetError(f"is damaged, or is not a GeoTIFF ({error})") from error
        if np.isnan(heights_m).all():
            raise GprnetError(
                "has no height where the lines lie; check its extent, coordinate system and unit"
            )
    return heights_m


def _check_is_dem(file: Any) -> None:
    """Raise an error if an open raster has no position, or is a picture of the terrain."""
    if file.transform.is_identity:
        raise GprnetError("is not a DEM, as it is not georeferenced")
    if [band.name for band in file.colorinterp[1:]] not in ([], ["alpha"]):
        raise GprnetError(
            f"is not a DEM, as it has {file.count} bands like a picture; give one band of heights"
        )
    is_unscaled = (file.scales[0], file.offsets[0]) == (1, 0)
    if file.dtypes[0] == "uint8" and is_unscaled and not file.units[0]:
        raise GprnetError(
            "is not a DEM, as it has 8-bit values like a hillshade; "
            "if they are heights, set the band's unit"
        )


def _raster_crs(file: Any) -> pyproj.CRS | None:
    """Return an open raster's coordinate system, if it states one."""
    return pyproj.CRS.from_user_input(file.crs) if file.crs else None


def _to_raster_crs(file: Any, east: Array, north: Array, crs: Any) -> tuple[Array, Array]:
    """Return the points' (east, north) in the open raster's system; unchanged if `crs` is None."""
    system = _raster_crs(file)
    if crs is None:
        if system and system.is_geographic:
            raise GprnetError("is in degrees, and the lines have no latitudes; give predict --crs")
        return east, north
    if not system or not (system.is_geographic or system.is_projected):
        raise GprnetError("states no coordinate system, and the lines have latitudes")
    return pyproj.Transformer.from_crs(crs, system.to_2d(), always_xy=True).transform(east, north)


def _height_unit_m(file: Any) -> float:
    """Return the raster's height unit in metres, which is negative if its values are depths.

    It comes from the band, or else the tags, or else the coordinate system.
    """
    system = _raster_crs(file)
    axes = system.axis_info if system else []
    vertical = next((axis for axis in axes if axis.direction in ("up", "down")), None)
    sign = -1 if vertical and vertical.direction == "down" else 1
    tags = [text for key, text in (file.tags() | file.tags(1)).items() if _UNIT_TAGS.fullmatch(key)]
    for name in (file.units[0] or "", *tags):
        if name.strip().lower() not in _NO_UNIT:
            return sign * _named_unit_m(name)
    if vertical:
        return sign * vertical.unit_conversion_factor
    if system and not system.is_geographic and axes[0].unit_conversion_factor != 1:
        raise GprnetError(
            f"has coordinates in {axes[0].unit_name}, but no unit for heights, which could be in "
            "feet or metres; set the band's unit"
        )
    return 1.0


def _named_unit_m(name: str) -> float:
    """Return the length of a unit that EPSG names, or that starts a text such as "m a.s.l."."""
    if unit_m := length_unit_m(name):
        return unit_m
    if unit := pyproj.get_units_map(category="linear").get(name):
        return unit.conv_factor
    words = name.split()
    for count in range(len(words) - 1, 0, -1):
        if unit_m := length_unit_m(" ".join(words[:count])):
            return unit_m
    raise GprnetError(f"has values in '{name}', which is no known length; set the band's unit")


def _read_heights_m(file: Any, **region: Any) -> Array:
    """Read heights from an open raster, with NaN where it has no data, declared or not.

    `region` holds rasterio's `window` and `out_shape`.
    """
    stored = file.read(1, masked=True, **region).astype(float).filled(np.nan)
    if file.count > 1:
        stored[file.read(2, **region) == 0] = np.nan
    cells_m = (stored * file.scales[0] + file.offsets[0]) * _height_unit_m(file)
    cells_m[(cells_m < _HEIGHT_LIMITS_M[0]) | (cells_m > _HEIGHT_LIMITS_M[1])] = np.nan
    for value in _FILL_VALUES:
        if not (is_value := (stored == value) & np.isfinite(cells_m)).any():
            continue
        if np.isfinite(cells_m[~is_value]).any():
            is_fill = _ends_in_a_cliff(cells_m, is_value)
        else:
            # Zeros alone are level ground, unless they are the margin of other values.
            whole = file.read(1, out_shape=(_OVERVIEW_CELLS,) * 2, masked=True)
            is_fill = bool(value or np.nan_to_num(whole.filled(0)).any())
        cells_m[is_value & is_fill] = np.nan
    return np.asarray(cells_m)


def _ends_in_a_cliff(cells_m: Array, area: Array) -> bool:
    """Return whether the edge of a masked area is far steeper than the rest of a height grid."""
    steps_m = np.concatenate([np.abs(np.diff(cells_m, axis=axis)).ravel() for axis in (0, 1)])
    ends_inside = np.r_[
        (1 * area[1:] + area[:-1]).ravel(), (1 * area[:, 1:] + area[:, :-1]).ravel()
    ]
    others_m, edge_m = (steps_m[np.isfinite(steps_m) & (ends_inside == n)] for n in (0, 1))
    usual_m = np.quantile(others_m, 0.9) if len(others_m) else 0
    limit_m = max(_MAX_EDGE_STEP_M, _MAX_EDGE_STEP_RATIO * usual_m)
    return not len(edge_m) or bool(np.median(edge_m) > limit_m)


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
    cells_m = _read_heights_m(file, window=window, out_shape=tuple(shape))
    valid = np.isfinite(cells_m)
    pixels = (pixels - first[:, None]) * (shape / size)[:, None] - 0.5
    weight, total = (
        map_coordinates(layer, pixels, order=1, mode="nearest")
        for layer in (1.0 * valid, np.where(valid, cells_m, 0))
    )
    heights_m[inside] = np.where(weight >= 0.5, total / weight.clip(0.5), np.nan)
    return heights_m
