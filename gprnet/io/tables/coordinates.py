"""A table's coordinates and heights, checked against each other and against their system."""

from dataclasses import replace

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.coordinate_systems import degrees_outside_area, height_unit, plane_unit, x_is_north
from gprnet.io.path_geometry import earth_points_m
from gprnet.io.positions import GPS_ERROR_M, Fixes, check_degrees, from_plane
from gprnet.io.tables.table import Table
from gprnet.support.units import Array

COORDINATE_ROLES = "latitude", "longitude", "x", "y", "elevation"
# Systems are used a little beyond their stated areas, as a UTM zone is in the next.
MAX_OUTSIDE_DEGREES = 3.5
# No ground lies outside these elevations.
ELEVATION_LIMITS_M = -500.0, 9000.0
# If all other elevations are this far from sea level, an exact zero is a missing value.
_FAR_FROM_SEA_M = 30.0
# Datums differ by less than this, so coordinates further apart are different places.
_MAX_DATUM_SHIFT_M = 300.0


def table_fixes(table: Table, crs: str | None) -> Fixes:
    """Return each row's position and elevation as a fix, with the row index as `at`."""
    nans, at = np.full(len(table.rows), np.nan), np.arange(len(table.rows), dtype=float)
    geographic, planar = ({*pair} <= {*table.columns} for pair in (COORDINATE_ROLES[:2], "xy"))
    fixes = Fixes(
        at, nans, nans, _elevations_m(table, crs if planar or not geographic else None, crs)
    )
    on_plane = _plane_fixes(table, fixes, crs) if planar and (crs or not geographic) else None
    if not (geographic or planar) and "distance" in table.columns:
        lone = (name for name in COORDINATE_ROLES[:4] if name in table.columns)
        table.warnings.extend(f"{table.label(name)} lacks its other coordinate" for name in lone)
    if not geographic:
        return on_plane or fixes
    latitude, longitude = table.degrees("latitude"), table.degrees("longitude")
    assert latitude is not None and longitude is not None
    fixes = check_degrees(replace(fixes, east=longitude, north=latitude))
    if on_plane and (both := fixes.has_position & on_plane.has_position).any():
        points_m = (earth_points_m(f.north[both], f.east[both]) for f in (fixes, on_plane))
        apart_m = float(np.median(np.linalg.norm(np.subtract(*points_m), axis=1)))
        problem = f"x and y in {crs} lie {apart_m:.4g} m from its latitudes and longitudes"
        if apart_m > _MAX_DATUM_SHIFT_M:
            raise GprnetError(f"{problem}; check --crs, or leave one pair out with --columns x=,y=")
        table.warnings.extend([f"{problem}, which are used"] * (apart_m > GPS_ERROR_M))
    if on_plane:
        # A row without a latitude may still have x and y.
        east = np.where(fixes.has_position, fixes.east, on_plane.east)
        north = np.where(fixes.has_position, fixes.north, on_plane.north)
        return replace(fixes, east=east, north=north)
    return fixes


def _elevations_m(table: Table, xy_crs: str | None, crs: str | None) -> Array:
    """Return each row's elevation, or NaN where it is missing or implausible.

    If the table states no unit, it is the vertical unit of `crs`, or else the horizontal unit of
    `xy_crs`.
    """
    default = None
    if "elevation" in table.columns and not table.stated_unit("elevation") and crs:
        default = height_unit(crs) or (plane_unit(xy_crs) if xy_crs else None)
        if default not in (None, "m"):
            table.warnings.append(f"elevation has no unit, and is read in that of {crs}")
    elevation_m = table.lengths_m("elevation", default)
    if elevation_m is None:
        return np.full(len(table.rows), np.nan)
    others_m = np.abs(elevation_m[np.isfinite(elevation_m) & (elevation_m != 0)])
    gap = (elevation_m < ELEVATION_LIMITS_M[0]) | (elevation_m > ELEVATION_LIMITS_M[1])
    gap |= (elevation_m == 0) & (
        len(others_m) > 1 and others_m.min() > max(_FAR_FROM_SEA_M, 2 * np.ptp(others_m))
    )
    if gap.any():
        table.warnings.append(
            f"{gap.sum()} elevations, such as {elevation_m[gap][0]:g} m, are implausible and "
            "are left out"
        )
    return np.where(gap, np.nan, elevation_m)


def _plane_fixes(table: Table, fixes: Fixes, crs: str | None) -> Fixes:
    """Return `fixes` with positions from the table's x and y: degrees if `crs` is given.

    Without `crs` they stay in metres. With it, x and y are checked for being swapped.
    """
    unit = plane_unit(crs) if crs else None
    # The unit of the table's other lengths does not apply to coordinates in a known system.
    source = replace(table.without("unit"), unit=None) if crs else table
    x, y = (
        source.degrees(name) if crs and not unit else source.lengths_m(name, unit) for name in "xy"
    )
    assert x is not None and y is not None
    if not crs:
        return from_plane(replace(fixes, east=x, north=y), None)

    def convert(east: Array, north: Array) -> tuple[Fixes | GprnetError, float]:
        """Return the converted fixes or the error, and the degrees outside the system's area."""
        try:
            result = from_plane(replace(fixes, east=east, north=north), crs, 1.0 if unit else None)
        except GprnetError as error:
            return error, np.inf
        return result, degrees_outside_area(crs, result.east, result.north)

    (as_is, as_is_off), (swapped, swapped_off) = convert(x, y), convert(y, x)
    # "Easting" is unambiguous. With a bare x or no heading, the system's axis order applies.
    heading = table.columns["x"].heading.lower()
    crs_order = (
        x_is_north(crs, by_axis_name=bool(heading))
        and not heading.startswith(("e", "r"))
        and "east" not in heading
    )
    fits, swapped_fits = (off <= MAX_OUTSIDE_DEGREES for off in (as_is_off, swapped_off))
    if crs_order and swapped_fits and swapped_off <= as_is_off and isinstance(swapped, Fixes):
        table.warnings.append(
            f"{table.label('x')} is read as north, in the order of {crs}; "
            "if it is east, name the columns easting and northing, or longitude and latitude"
        )
        return swapped
    if not fits and swapped_fits:
        raise GprnetError(
            f"x and y lie outside the area of {crs} unless they are swapped; check their order, "
            "and name them with --columns"
        )
    if isinstance(as_is, GprnetError):
        raise as_is
    if not fits:
        table.warnings.append(
            f"x and y lie {as_is_off:.0f}° outside the area of {crs}; check --crs and their unit"
        )
    return as_is
