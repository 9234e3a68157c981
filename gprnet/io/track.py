"""A user's track or topography table, laid onto a line."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError, naming
from gprnet.io.gps import interpolate, path_length_m, with_positions
from gprnet.io.tables import Table, read_table
from gprnet.radargram import Radargram
from gprnet.support.units import Array

_UNNAMED = {2: ("distance", "elevation"), 3: ("x", "y", "elevation")}


def table_coordinates(table: Table, crs: str | None) -> tuple[Array, Array] | None:
    """Latitudes and longitudes, given as such or as x and y in a coordinate system."""
    latitude, longitude = table.numbers("latitude"), table.numbers("longitude")
    if latitude is None or longitude is None:
        x, y = table.numbers("x"), table.numbers("y")
        if x is None or y is None or not crs:
            return None
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        try:
            longitude, latitude = np.array(
                Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
            )
        except ProjError as error:
            raise GprnetError(
                f"--crs '{crs}' is unknown; give a code such as EPSG:32611"
            ) from error
    assert latitude is not None and longitude is not None
    if (np.abs(latitude) > 90).any() or (np.abs(longitude) > 360).any():
        raise GprnetError("has coordinates off the globe; check the columns' order and --crs")
    return latitude, longitude


def apply_track(line: Radargram, path: Path, crs: str | None) -> Radargram:
    """Rows are placed by their trace, by their distance, or else in order from end to end."""
    with naming(path):
        table = read_table(path, ("elevation", "latitude", "x"), unnamed=dict(_UNNAMED))
        nothing = np.full(len(table.rows), np.nan)
        coordinates, elevation_m = table_coordinates(table, crs), table.lengths_m("elevation")
        x_m, y_m, length_m = table.lengths_m("x"), table.lengths_m("y"), None
        if coordinates:
            length_m = path_length_m(*coordinates)
        elif x_m is not None and y_m is not None:
            known = np.isfinite(x_m + y_m)
            length_m = nothing.copy()
            length_m[known] = np.hypot(
                *(np.diff(v[known], prepend=v[known][:1]) for v in (x_m, y_m))
            ).cumsum()
            if (
                (np.abs(x_m[known]) <= 180).all()
                and (np.abs(y_m[known]) <= 180).all()
                and np.ptp(length_m[known] if known.any() else 0) < 0.5
            ):
                raise GprnetError(
                    "x and y may be degrees; name the columns latitude and longitude, or give --crs"
                )
            line = line.warn(f"{path.name}: x and y give no latitude and longitude without --crs")
        distance_m = table.lengths_m(
            "distance" if "distance" in table.columns or y_m is not None else "x"
        )

        at = np.arange(line.traces, dtype=float)
        if (known_at := table.numbers("trace")) is not None:
            length_m = length_m if distance_m is None else distance_m
        elif distance_m is not None:
            if line.distance_m is None:
                raise GprnetError(
                    f"gives distances, but {line.name} has none; give --trace-spacing-m"
                )
            at, known_at = line.distance_m, distance_m
        elif length_m is not None and (total_m := np.nanmax(length_m, initial=0)) > 0:
            if line.distance_m is not None:
                at = np.abs(line.distance_m - line.distance_m[0])
                if abs(total_m - at[-1]) > 0.2 * at[-1]:
                    line = line.warn(
                        f"{path.name} is {total_m:.4g} m long and the line {at[-1]:.4g} m; it "
                        "is stretched to fit"
                    )
            known_at = length_m / total_m * at[-1]
        else:
            raise GprnetError("needs a trace or distance column, or at least two different points")
        if line.distance_m is None and length_m is not None:
            line = replace(line, distance_m=interpolate(at, known_at, length_m))
        heights_m = nothing if elevation_m is None else elevation_m
        return with_positions(line, at, known_at, *(coordinates or (nothing, nothing)), heights_m)
