"""A line's result as its files have it, without running a network."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.observations import Hole
from gprnet.processing.scaled_site import open_site
from gprnet.profiling.edits import stored_edits, with_added_interfaces
from gprnet.profiling.layers import PER_INTERFACE, Layers
from gprnet.profiling.results import line_record, line_table, recorded_lines
from gprnet.site import Site
from gprnet.support.config import validate
from gprnet.support.units import Array
from gprnet.tracking.horizons import STATUSES


def stored_layers(folder: Path, stem: str) -> Layers:
    """The radar file is read again, and must be unchanged.

    Args:
        folder: Where `predict` wrote.
        stem: The line's name there.
    """
    record = line_record(folder, stem)
    if "patterns" not in record:
        raise GprnetError(f"{folder / stem}.json: is of the first release, and names no layers")
    line, window_ns = recorded_lines(folder, record)[-1], record["window_ns"]
    site = open_site(
        window_ns, 1000 / record["frequency_mhz"], record["settings"].get("permittivity")
    )
    site = validate(Site, record["site_file"]) if record.get("site_file") else site
    added = stored_edits(record, folder / f"{stem}.json").added_interfaces
    site = with_added_interfaces(site, added, window_ns)
    numbers = "trace", "interface", "pattern_probability", "elevation_m", *PER_INTERFACE
    table = line_table(folder, stem, numbers, ["pattern", "status"])
    first, shown = (
        table.drop_duplicates("trace"),
        table[table.interface.between(1, site.most_interfaces)],
    )
    if not np.array_equal(first.trace, np.arange(line.traces)):
        raise GprnetError(f"{folder / stem}: its table does not fit its line; predict it again")

    def spread(name: str) -> Array:
        values = np.full((line.traces, site.most_interfaces), np.nan)
        values[shown.trace.to_numpy(int), shown.interface.to_numpy(int) - 1] = shown[name]
        return values

    def codes(column: str, names: list[str]) -> Array:
        # A name that looks like a formula is stored behind an apostrophe.
        known = {prefix + name: n for prefix in ("'", "") for n, name in enumerate(names)}
        return np.array([known.get(own, -1) for own in first[column]])

    values = {name: spread(name) for name in PER_INTERFACE}
    holes = (
        Hole(**own | {"depths_m": {int(k): m for k, m in own["depths_m"].items()}})
        for own in record["holes"]
    )
    return Layers(
        replace(line, elevation_m=first.elevation_m.to_numpy()),
        site,
        codes("pattern", [own.name for own in site.patterns]),
        first.pattern_probability.to_numpy(),
        codes("status", [*STATUSES]),
        record=record,
        holes=tuple(holes),
        no_interface_probability=np.full(line.traces, np.nan),
        picked=np.zeros(values["time_ns"].shape, bool),
        echo_amplitude=np.nan * values["time_ns"],
        **values,  # type: ignore[arg-type]
    )
