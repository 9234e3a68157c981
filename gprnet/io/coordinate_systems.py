"""The units, axes and area of use of a coordinate reference system (CRS)."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from gprnet.errors import GprnetError
from gprnet.support.units import Array, length_unit_m

if TYPE_CHECKING:
    from pyproj import CRS, Transformer


@lru_cache(maxsize=8)
def _parse_crs(crs: str) -> "CRS":
    """Parse a coordinate reference system such as "EPSG:32611"; it must be a map system."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    try:
        system = CRS.from_user_input(crs)
    except ProjError as error:
        raise GprnetError(f"--crs '{crs}' is unknown; give a code such as EPSG:32611") from error
    if not (system.is_geographic or system.is_projected):
        raise GprnetError(f"--crs '{crs}' is not a map system; give a code such as EPSG:32611")
    return system


@lru_cache(maxsize=8)
def wgs84_transformer(crs: str) -> "Transformer":
    """Return a transformer from east and north in `crs` to WGS 84 longitude and latitude."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(_parse_crs(crs), "EPSG:4326", always_xy=True)
    except ProjError as error:
        raise GprnetError(f"--crs '{crs}' cannot be converted to latitudes; use another") from error


def crs_unit_m(crs: str) -> float | None:
    """Return the length of the system's horizontal unit in metres, or None if it is the degree."""
    system = _parse_crs(crs)
    return None if system.is_geographic else system.axis_info[0].unit_conversion_factor


def _unit_name(unit_m: float) -> str:
    """Return a name, such as "ft", that `length_unit_m` converts back to `unit_m` metres."""
    for name in ("m", "ft", "usft", "km"):
        if np.isclose(length_unit_m(name) or 0, unit_m, rtol=1e-7):
            return name
    return f"{unit_m!r}*m"


def plane_unit(crs: str) -> str | None:
    """Return the name of the system's horizontal unit, or None if it is the degree."""
    return _unit_name(unit_m) if (unit_m := crs_unit_m(crs)) else None


def height_unit(crs: str) -> str | None:
    """Return the name of the system's vertical unit, or None if it has no vertical axis."""
    axes = [axis for axis in _parse_crs(crs).axis_info if axis.direction == "up"]
    return _unit_name(axes[0].unit_conversion_factor) if axes else None


def x_is_north(crs: str, by_axis_name: bool) -> bool:
    """Return whether a column of x coordinates in `crs` holds northings by convention.

    It does if the system's first axis points north. With `by_axis_name`, that axis must also be
    called X.
    """
    first = _parse_crs(crs).axis_info[0]
    return first.direction == "north" and (not by_axis_name or first.abbrev.upper() == "X")


def degrees_outside_area(crs: str, longitude: Array, latitude: Array) -> float:
    """Return the median distance, in degrees, of the points outside the system's area of use."""
    system, known = _parse_crs(crs), np.isfinite(longitude + latitude)
    area = system.area_of_use or (
        system.sub_crs_list[0].area_of_use if system.is_compound else None
    )
    if not area or not known.any():
        return 0.0
    width = (area.east - area.west) % 360 or 360
    across = np.abs((longitude[known] - area.west - width / 2 + 180) % 360 - 180) - width / 2
    along = np.maximum(area.south - latitude[known], latitude[known] - area.north)
    return float(np.median(np.maximum(across * np.cos(np.radians(latitude[known])), along).clip(0)))
