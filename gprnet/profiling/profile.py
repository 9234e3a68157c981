"""The result of a prediction: named layers and their depths under each trace."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gprnet.io.geojson import write_interfaces
from gprnet.io.tables import write_csv
from gprnet.profiling.boreholes import Hole
from gprnet.profiling.picks import STATUSES
from gprnet.radargram import Radargram
from gprnet.site import Site
from gprnet.support.files import write_json
from gprnet.support.units import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

RESULT_FORMAT_VERSION = 1
_DECIMALS = {"latitude": 8, "longitude": 8, "pattern_probability": 3, "time_ns": 3}


@dataclass(frozen=True, eq=False)
class Profile:
    """Arrays are (traces,) or (traces, interfaces), with NaN where there is no answer.

    `pattern` indexes the site's patterns, or is -1; `status` indexes `STATUSES`. `record` is what
    the JSON file holds.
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
    holes: tuple[Hole, ...] = ()

    @property
    def time_zero_ns(self) -> float:
        return self.record["time_zero_ns"]

    @property
    def warnings(self) -> list[str]:
        return self.record["warnings"]

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each trace and interface; one row for a trace without any."""
        import pandas as pd

        table = pd.DataFrame(self._columns(slice(0, self.line.traces)))
        table["interface"] = table["interface"].astype("Int64")
        return table

    def _columns(self, rows: slice) -> dict[str, Array]:
        found = np.isfinite(self.depth_m[rows])
        listed = found.copy()
        listed[:, 0] |= ~found.any(1)
        trace, interface = np.nonzero(listed)
        has_depth = found[trace, interface]
        trace += rows.start
        pattern = self.pattern[trace]
        names = np.array([*(p.name for p in self.site.patterns), None], object)
        below = np.full((len(names), listed.shape[1]), None, object)
        for number, own in enumerate(self.site.patterns):
            below[number, : own.interfaces] = [layer.material for layer in own.layers[1:]]

        def position(name: str) -> Array:
            values = getattr(self.line, name)
            return np.full(len(trace), np.nan) if values is None else values[trace]

        columns = {
            "trace": trace,
            "distance_m": position("distance_m"),
            "pattern": names[pattern],
            "pattern_probability": self.pattern_probability[trace],
            "status": np.array(STATUSES, object)[self.status[trace]],
            "interface": np.where(has_depth, interface + 1, np.nan),
            "material_below": below[np.where(has_depth, pattern, -1), interface],
        }
        for name in ("time_ns", "depth_m", "depth_low_m", "depth_high_m"):
            columns[name] = getattr(self, name)[trace, interface]
        columns |= {name: position(name) for name in ("latitude", "longitude", "elevation_m")}
        columns["interface_elevation_m"] = columns["elevation_m"] - columns["depth_m"]
        return {
            name: values.round(_DECIMALS.get(name, 4)) if values.dtype.kind == "f" else values
            for name, values in columns.items()
        }

    def plot(self) -> "Figure":
        """The radargram with its interfaces, a depth section, and a strip of patterns."""
        from gprnet.profiling.figure import profile_figure

        return profile_figure(self)

    def save(self, folder: str | Path, stem: str, figure: bool = True) -> None:
        """Write STEM.layers.csv, STEM.png, STEM.json and, with positions, STEM.geojson."""
        from gprnet.plotting.style import save

        folder = Path(folder)
        # An earlier record must not vouch for a half-replaced result.
        if (folder / f"{stem}.json").is_file():
            write_json(
                folder / f"{stem}.json", {"inputs": self.record["inputs"], "unfinished": True}
            )
        write_csv(folder / f"{stem}.layers.csv", map(self._columns, self.line.blocks(1 << 23)))
        if self.line.latitude is not None and self.line.longitude is not None:
            write_interfaces(
                folder / f"{stem}.geojson", map(self._columns, self.line.blocks(1 << 23))
            )
        if figure:
            save(self.plot(), folder / f"{stem}.png")
        # Last, so that its presence means the line is done.
        write_json(folder / f"{stem}.json", self.record)
