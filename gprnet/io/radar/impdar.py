"""ImpDAR's and StoDeep's MATLAB files (Lilien et al. 2020, doi:10.1017/aog.2020.44)."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.io.binary import Options
from gprnet.io.impdar_file import as_numbers, processing_steps, read_impdar_mat, stated_interval_ns
from gprnet.io.positions import Fixes, from_plane, with_positions
from gprnet.radargram import Radargram
from gprnet.support.units import Array

_NS_PER_US, _M_PER_KM = 1000, 1000
# Corrected moveout leaves no offset. Zero itself would mean that the offset is unknown.
_ZERO_OFFSET_M = 1e-3
# ImpDAR gives simulated lines this channel, and distances that only count their traces.
_SIMULATED_CHANNEL = -99
# Without GDAL, ImpDAR measures distances in degrees, which makes them shorter than this fraction.
_DEGREE_FRACTION = 1e-3


def read(path: Path, options: Options) -> Radargram:
    """Read a line from an ImpDAR or StoDeep .mat file, with its positions."""
    content = read_impdar_mat(path)
    steps = processing_steps(content)
    interval_ns = options.interval_ns(stated_interval_ns(content), "its dt")
    start_ns = float(as_numbers(content["travel_time"])[:1].sum()) * _NS_PER_US
    line = Radargram(
        content["data"].T,
        interval_ns,
        # Unless it was cropped, its times count from the first or second sample.
        time_zero_ns=0 - start_ns if steps.has_nmo or abs(start_ns) > 1.5 * interval_ns else None,
        antenna_offset_m=_ZERO_OFFSET_M if steps.has_nmo else None,
        format="impdar",
        migrated=steps.is_migrated,
    )
    east, north, elevation_m, x, y, distance_km = (
        _series(content, name) for name in ("long", "lat", "elev", "x_coord", "y_coord", "dist")
    )
    # Without GPS, ImpDAR fills a MALÅ line's positions and distances with its trace numbers.
    if _varies(north) and np.array_equal(east, north):
        return line
    at = np.arange(line.traces)
    is_on_globe = not ((np.abs(east) > 360) | (np.abs(north) > 90)).any()
    if is_on_globe and (_varies(east) or _varies(north)):
        fixes = Fixes(at, east, north, elevation_m)
    else:
        if not is_on_globe:
            line = line.warn("its lat and long lie off the globe, and are left out")
        x = x if _varies(x) or _varies(y) else x * np.nan
        fixes = from_plane(Fixes(at, x, y, elevation_m), options.crs)
    is_placeholder = _SIMULATED_CHANNEL in as_numbers(content.get("chan"))
    if _varies(distance_km) and not is_placeholder:
        distance_m, path_m = distance_km * _M_PER_KM, np.nanmax(fixes.path_distance_m(), initial=0)
        is_in_degrees = np.ptp(distance_m) < _DEGREE_FRACTION * path_m
        # Reversing a line flips its positions, but leaves its distances as they were.
        if not (is_in_degrees or (steps.is_reversed and path_m)):
            line = replace(line, distance_m=distance_m)
    # ImpDAR reads no survey wheel.
    return with_positions(line, fixes, "its positions", options.distance_source(False))


def _series(content: dict[str, Any], name: str) -> Array:
    """Return a per-trace variable, or all NaN if it is missing. Zero elevations are missing too."""
    values, traces = as_numbers(content.get(name)), content["data"].shape[1]
    is_missing = len(values) != traces or (name == "elev" and not np.nan_to_num(values).any())
    return np.full(traces, np.nan) if is_missing else values


def _varies(values: Array) -> bool:
    """Return whether a variable has several values, and so is not one of ImpDAR's placeholders."""
    return len(np.unique(values[np.isfinite(values)])) > 1
