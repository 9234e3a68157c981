"""ImpDAR's and StoDeep's MATLAB files (Lilien et al. 2020, doi:10.1017/aog.2020.44)."""

from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.binary import Options
from gprnet.io.impdar_file import as_numbers, read_impdar_mat, stated_interval_ns
from gprnet.io.positions import Fixes, check_degrees, from_plane, with_positions
from gprnet.radargram import Radargram
from gprnet.support.units import Array

_NS_PER_US, _M_PER_KM = 1000, 1000


def _processing_flag(content: dict[str, Any], name: str) -> Any:
    """Return ImpDAR's record of a processing step, such as "mig", or 0 if the file has none."""
    flags = content.get("flags")
    return flags.get(name, 0) if isinstance(flags, dict) else 0


def read(path: Path, options: Options) -> Radargram:
    """Read a line from an ImpDAR or StoDeep .mat file, with its positions."""
    content = read_impdar_mat(path)
    traces = content["data"].shape[1]

    def series(name: str) -> Array:
        """Return a per-trace variable, or all NaN if it holds only ImpDAR's placeholder values."""
        values = as_numbers(content.get(name, 0))
        is_blank = (
            len(values) != traces
            or not np.nan_to_num(values).any()
            or (name != "elev" and (values == values[0]).all())
        )
        return np.full(traces, np.nan) if is_blank else values

    if as_numbers(_processing_flag(content, "elev")).any():
        raise GprnetError("has been shifted to elevations and has no times; save it unshifted")
    start_ns = as_numbers(content["travel_time"])[:1].sum() * _NS_PER_US
    migration = _processing_flag(content, "mig")
    has_nmo = bool(as_numbers(_processing_flag(content, "nmo"))[:1].any())
    interval_ns = options.interval_ns(stated_interval_ns(content), "its dt")
    line = Radargram(
        content["data"].T,
        interval_ns,
        # Unless it was cropped, its times count from the first or second sample.
        time_zero_ns=float(-start_ns) if abs(start_ns) > 1.5 * interval_ns else None,
        distance_m=series("dist") * _M_PER_KM,
        format="impdar",
        migrated=migration.lower() != "none"
        if isinstance(migration, str)
        else bool(as_numbers(migration).any()),
    )
    if has_nmo:
        line = line.warn("its moveout is corrected already; give --antenna-offset-m 0.001")
    at, elevation_m = np.arange(traces), series("elev")
    east, north = (as_numbers(content.get(name, 0)) for name in ("long", "lat"))
    if (
        len(east) == len(north) == traces
        and np.isfinite(series("lat")).any() | np.isfinite(series("long")).any()
    ):
        fixes = check_degrees(Fixes(at, east, north, elevation_m))
    else:
        fixes = from_plane(
            Fixes(at, series("x_coord"), series("y_coord"), elevation_m), options.crs
        )
    return with_positions(line, fixes, "its positions", options.distance_source(True))
