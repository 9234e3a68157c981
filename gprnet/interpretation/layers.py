"""Named layers and their depths under each trace, as arrays and as a table."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gprnet.observations import Hole
from gprnet.radargram import Radargram, import_xarray
from gprnet.site import Site
from gprnet.support.units import Array
from gprnet.tracking.horizons import OK, PICKED, STATUSES

if TYPE_CHECKING:
    import pandas as pd
    import xarray

# The columns that every release has written for each interface.
INTERFACE_COLUMNS = (
    "time_ns",
    "depth_m",
    "depth_low_m",
    "depth_high_m",
    "interface_probability",
    "permittivity",
)
THICKNESS_COLUMNS = "thickness_m", "thickness_low_m", "thickness_high_m"
_LATER_COLUMNS = *THICKNESS_COLUMNS, "apparent_dip_deg"
_DECIMALS = {
    "latitude": 8,
    "longitude": 8,
    "pattern_probability": 3,
    "time_ns": 3,
    "interface_probability": 3,
    "apparent_dip_deg": 1,
}


@dataclass(frozen=True, eq=False)
class Layers:
    """The arrays of a profile, and their conversion to tables. `Profile` documents each field.

    Arrays are (traces,) or (traces, interfaces), with NaN where there is no result.
    """

    line: Radargram
    site: Site = field(repr=False)
    pattern: Array = field(repr=False)
    pattern_probability: Array = field(repr=False)
    status: Array = field(repr=False)
    time_ns: Array = field(repr=False)
    depth_m: Array = field(repr=False)
    depth_low_m: Array = field(repr=False)
    depth_high_m: Array = field(repr=False)
    record: dict[str, Any] = field(repr=False)
    holes: tuple[Hole, ...]
    interface_probability: Array = field(repr=False)
    no_interface_probability: Array = field(repr=False)
    picked: Array = field(repr=False)
    permittivity: Array = field(repr=False)
    echo_amplitude: Array = field(repr=False)
    _lesson_file: bytes = field(default=b"", repr=False)
    thickness_m: Array = field(default_factory=lambda: np.array(np.nan), repr=False)
    thickness_low_m: Array = field(default_factory=lambda: np.array(np.nan), repr=False)
    thickness_high_m: Array = field(default_factory=lambda: np.array(np.nan), repr=False)
    apparent_dip_deg: Array = field(default_factory=lambda: np.array(np.nan), repr=False)
    # The time of the ground's surface on each trace, after time zero.
    _surface_ns: Array | float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        """Give the later arrays their shape, if a program that predates them has left them out."""
        for name in _LATER_COLUMNS:
            if not getattr(self, name).ndim:
                object.__setattr__(self, name, np.full(self.depth_m.shape, np.nan))

    @property
    def time_zero_ns(self) -> float:
        """The record time of emission, in ns. An echo's record time is `time_ns` plus this.

        Examples:
            >>> from gprnet.profiling.example import example_profile
            >>> profile = example_profile()
            >>> record_time_ns = profile.time_ns + profile.time_zero_ns
            >>> round(float(record_time_ns[8, 0]))
            95
        """
        return self.record["time_zero_ns"]

    @property
    def warnings(self) -> list[str]:
        """Messages to read before relying on the depths, as listed in STEM.json.

        Examples:
            >>> from gprnet.profiling.example import example_profile
            >>> example_profile().warnings
            []
        """
        return self.record["warnings"]

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the table of STEM.layers.csv, with one row per trace and interface.

        A trace without any interface has one row, in which `interface` is missing.

        Examples:
            >>> from gprnet.profiling.example import example_profile
            >>> row = example_profile().to_dataframe().iloc[8]
            >>> row.material_below, round(float(row.depth_m), 1)
            ('mineral_soil', 1.5)
        """
        import pandas as pd

        table = pd.DataFrame(self.columns(slice(0, self.line.traces)))
        table["interface"] = table["interface"].astype("Int64")
        return table

    def to_xarray(self) -> "xarray.Dataset":
        """Return the arrays as a dataset over `trace` (from 0) and `interface` (from 1).

        The line's positions are its coordinates.

        Raises:
            GprnetError: If xarray is not installed.

        Examples:
            >>> from gprnet.profiling.example import example_profile
            >>> example_profile().to_xarray().depth_m.dims
            ('trace', 'interface')
        """
        names = np.array([*(pattern.name for pattern in self.site.patterns), ""])
        columns = *INTERFACE_COLUMNS, "echo_amplitude", *_LATER_COLUMNS
        values = {name: (("trace", "interface"), getattr(self, name)) for name in columns}
        per_trace = {
            "pattern": ("trace", names[self.pattern]),
            "pattern_probability": ("trace", self.pattern_probability),
            "status": ("trace", np.array(STATUSES)[self.status]),
        }
        numbers = {"interface": np.arange(self.time_ns.shape[1]) + 1}
        attrs = {"site": self.site.name, "time_zero_ns": self.time_zero_ns}
        return import_xarray().Dataset(
            values | per_trace, self.line.trace_coordinates() | numbers, attrs
        )

    def columns(self, rows: slice) -> dict[str, Array]:
        """Return the columns of STEM.layers.csv by heading, for the traces `rows`.

        The slice must have its start and stop set.
        """
        has_echo = np.isfinite(self.time_ns[rows])
        listed = has_echo.copy()
        listed[:, 0] |= ~has_echo.any(1)
        trace, interface = np.nonzero(listed)
        has_time = has_echo[trace, interface]
        trace += rows.start
        pattern = self.pattern[trace]
        names = np.array([*(p.name for p in self.site.patterns), None], object)
        below = np.full((len(names), listed.shape[1]), None, object)
        for number, stack in enumerate(self.site.patterns):
            below[number, : stack.interfaces] = [layer.material for layer in stack.layers[1:]]
        horizons = np.full(below.shape, None, object)
        for row, horizon_names in zip(horizons, self.site.horizons, strict=False):
            row[: len(horizon_names)] = horizon_names

        def position(name: str) -> Array:
            values = getattr(self.line, name)
            return np.full(len(trace), np.nan) if values is None else values[trace]

        # "picked" marks only the picked interface's row, or the row of a trace without interfaces.
        status = self.status[trace]
        status = np.where(
            (status == PICKED) & has_time & ~self.picked[trace, interface], OK, status
        )
        columns = {
            "trace": trace,
            "distance_m": position("distance_m"),
            "pattern": names[pattern],
            "pattern_probability": self.pattern_probability[trace],
            "status": np.array(STATUSES, object)[status],
            "interface": np.where(has_time, interface + 1, np.nan),
            "material_below": below[np.where(has_time, pattern, -1), interface],
        }
        for name in ("time_ns", "depth_m", "depth_low_m", "depth_high_m"):
            columns[name] = getattr(self, name)[trace, interface]
        columns |= {name: position(name) for name in ("latitude", "longitude", "elevation_m")}
        columns["interface_elevation_m"] = columns["elevation_m"] - columns["depth_m"]
        columns["interface_probability"] = np.where(
            has_time,
            self.interface_probability[trace, interface],
            self.no_interface_probability[trace],
        )
        for name in ("permittivity", "echo_amplitude"):
            columns[name] = getattr(self, name)[trace, interface]
        if self.line.x_m is not None:
            columns |= {name: position(name) for name in ("x_m", "y_m")}
        columns["horizon"] = horizons[np.where(has_time, pattern, -1), interface]
        columns |= {name: getattr(self, name)[trace, interface] for name in _LATER_COLUMNS}
        return {
            name: values.round(_DECIMALS.get(name, 4)) if values.dtype.kind == "f" else values
            for name, values in columns.items()
        }
