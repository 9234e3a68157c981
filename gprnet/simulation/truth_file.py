"""Storage of a simulation's truth, inside its NetCDF file and as a table of depths."""

import json
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io import hdf5
from gprnet.io.csv_writer import write_csv
from gprnet.io.radar.netcdf import write_channels
from gprnet.radargram import Radargram
from gprnet.simulation.lines import Truth
from gprnet.support.units import Array


def write_with_truth(lines: list[Radargram], truth: Truth, path: Path, independent: bool) -> None:
    """Write lines and their truth to NetCDF. `independent` marks the scans as unrelated."""
    names, numbers = np.unique(truth.pattern.astype(str), return_inverse=True)
    variables = {
        "true_pattern": (("trace",), numbers),
        "true_depth_m": (("trace", "interface"), truth.depth_m),
        "true_time_ns": (("trace", "interface"), truth.time_ns),
        "true_offset_m": (("trace", "band"), truth.offset_m),
        "true_direct_wave": (("trace",), truth.direct_wave.astype(np.int8)),
    }
    attributes = {"pattern_names": json.dumps(names.tolist())}
    write_channels(lines, path, "scans" if independent else "line", attributes, variables)


def read_truth(path: Path) -> tuple[Truth, bool]:
    """Return the truth stored in a simulated file, and whether its scans are independent."""
    if path.suffix.lower() == ".nc":
        with hdf5.open_file(path) as file:
            independent = hdf5.check_content(file, "line", "scans") == "scans"
            if "true_pattern" in file:
                names = np.array(json.loads(hdf5.text_attribute(file, "pattern_names")), object)

                def load(name: str, *axes: str) -> Array:
                    return hdf5.Variable(file, f"true_{name}", ("trace", *axes)).read()

                pattern, direct = (load("pattern").astype(int), load("direct_wave").astype(int))
                depth_m, time_ns = (load("depth_m", "interface"), load("time_ns", "interface"))
                truth = Truth(
                    names[pattern], depth_m, time_ns, load("offset_m", "band"), direct > 0
                )
                return truth, independent
    raise GprnetError(
        f"{path}: holds no truth; use a .nc file from `gprnet simulate`, or --boreholes"
    )


def write_truth_table(truth: Truth, path: Path, line_name: str) -> None:
    """Write the true depths and times as CSV, with a row for each interface of each trace."""
    trace, interface = np.nonzero(np.isfinite(truth.depth_m))
    columns = {
        "line": np.full(len(trace), line_name, object),
        "trace": trace,
        "pattern": truth.pattern[trace],
        "interface": interface + 1,
        "depth_m": truth.depth_m[trace, interface].round(4),
        "time_ns": truth.time_ns[trace, interface].round(3),
    }
    write_csv(path, [columns])
