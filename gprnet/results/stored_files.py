"""Reading the STEM.json and STEM.layers.csv of any release, in order to import them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.interpretation.layers import INTERFACE_COLUMNS
from gprnet.interpretation.profile import RESULT_FORMAT_VERSION, TABLE_ENDING
from gprnet.processing.scaled_site import UNCONSTRAINED_PERMITTIVITY
from gprnet.radargram import PER_TRACE_FIELDS
from gprnet.site import THICKNESSES_M, Site
from gprnet.support.config import validate
from gprnet.support.files import map_strings, read_json, shipped_path
from gprnet.tracking.horizons import PICKED, STATUSES, UNKNOWN

if TYPE_CHECKING:
    import pandas as pd

_RERUN_ADVICE = "run `gprnet predict` into this folder again"
_PER_INTERFACE = (*INTERFACE_COLUMNS, "echo_amplitude")
_NUMBER_COLUMNS = "trace", "interface", "pattern_probability", *_PER_INTERFACE, *PER_TRACE_FIELDS
_TEXT_COLUMNS = "pattern", "status", "material_below"


def read_line_record(folder: Path, stem: str) -> dict[str, Any]:
    """Return the content of STEM.json, or raise an error if it is missing, damaged or too new."""
    record = read_json(path := folder / f"{stem}.json")
    if "format_version" not in record or not record.keys() & {"frequency_mhz", "window_ns"}:
        raise GprnetError(f"{path}: is missing or damaged; {_RERUN_ADVICE}")
    if record["format_version"] != RESULT_FORMAT_VERSION:
        raise GprnetError(f"{path}: is of a newer format; upgrade gprnet")

    def locate(text: str) -> str:
        """Resolve a path that a delivery has recorded relative to the record's folder."""
        is_path = text.startswith("../") and (folder / text).exists()
        return str((folder / text).resolve()) if is_path else text

    paths = {k: map_strings(record[k], locate) for k in ("checkpoint", "settings") if k in record}
    return {"time_zero_ns": 0.0} | record | paths


def recorded_site(record: dict[str, Any], folder: Path, stem: str) -> tuple[str, Site | None]:
    """Return the checkpoint's name and the site that a result was made with.

    `record` is the content of STEM.json. The first release stored neither there, so they are
    inferred from the weights' hash or from the table, and a missing frequency is added to `record`.
    """
    if "checkpoint" in record:
        return record["checkpoint"], record.get("site_file") and validate(Site, record["site_file"])
    for path in shipped_path("checkpoints").glob("*/card.json"):
        card = read_json(path)
        if card["weights_sha256"] == record.get("checkpoint_sha256") and card.get("site"):
            site = validate(Site, card["site"])
            record.setdefault("frequency_mhz", max(site.radar.frequency_mhz))
            return path.parent.name, site
    if "frequency_mhz" not in record:
        raise GprnetError(f"does not say which checkpoint made it; {_RERUN_ADVICE}")
    # Rebuild the site from the patterns and materials that the table names.
    patterns, materials = [], {"top layer"}
    for name, rows in _read_table(folder, stem).groupby("pattern", sort=False):
        below = rows.dropna(subset="interface").groupby("interface").material_below.first()
        stack = [
            below.get(k, f"layer {k + 1}") for k in range(1, int(max(below.index, default=0)) + 1)
        ]
        *upper, last = ["top layer", *stack]
        layers = [{"material": material, "thickness_m": THICKNESSES_M} for material in upper]
        patterns.append({"name": name, "layers": [*layers, {"material": last}]})
        materials.update(stack)
    content = {
        "name": record.get("site", "site"),
        "radar": {
            "frequency_mhz": record["frequency_mhz"],
            "window_ns": 1e5 / record["frequency_mhz"],
        },
        "materials": {
            name: {"permittivity": UNCONSTRAINED_PERMITTIVITY} for name in sorted(materials)
        },
        "patterns": patterns or [{"name": "unknown", "layers": [{"material": "top layer"}]}],
    }
    return "unrecorded", validate(Site, content)


def read_columns(folder: Path, stem: str, site: Site, traces: int) -> dict[str, Any]:
    """Return STEM.layers.csv as arrays of shape (traces,) or (traces, interfaces), by column.

    The extra key `is_whole` says whether the table has a row for every trace.
    """
    table = _read_table(folder, stem)
    traces = traces or int(table.trace.max()) + 1
    table = table[table.trace.between(0, traces - 1)]
    by_trace = table.drop_duplicates("trace").set_index("trace").reindex(range(traces))
    rows = table[table.interface.between(1, site.max_interfaces)]
    index = rows.trace.to_numpy(int), rows.interface.to_numpy(int) - 1
    columns: dict[str, Any] = {
        name: by_trace[name].to_numpy(float) for name in ("pattern_probability", *PER_TRACE_FIELDS)
    }
    for name in _PER_INTERFACE:
        columns[name] = np.full((traces, site.max_interfaces), np.nan)
        columns[name][index] = rows[name]
    # A name that looks like a formula is stored behind an apostrophe.
    numbers = {mark + p.name: n for mark in ("'", "") for n, p in enumerate(site.patterns)}
    columns["pattern"] = np.array([numbers.get(name, -1) for name in by_trace.pattern])
    columns["status"] = np.array(
        [STATUSES.index(s) if s in STATUSES else UNKNOWN for s in by_trace.status]
    )
    columns["none_probability"] = by_trace.interface_probability.where(
        by_trace.interface.isna()
    ).to_numpy(float)
    columns["picked"] = np.zeros((traces, site.max_interfaces), bool)
    columns["picked"][:, 0] = (by_trace.status == "picked") & by_trace.interface.isna()
    columns["picked"][index] = rows.status == "picked"
    columns["status"][columns["picked"].any(1)] = PICKED
    return columns | {"is_whole": bool(by_trace.status.notna().all())}


def _read_table(folder: Path, stem: str) -> "pd.DataFrame":
    """Read STEM.layers.csv, and fill the columns that it lacks with NaN."""
    import pandas as pd

    dtypes = dict.fromkeys(_NUMBER_COLUMNS, "float") | dict.fromkeys(_TEXT_COLUMNS, "object")
    with prefix_errors(path := folder / f"{stem}{TABLE_ENDING}"):
        try:
            options = {"dtype": dtypes, "keep_default_na": False, "na_values": ""}
            table = pd.read_csv(path, usecols=dtypes.__contains__, **options)
            if "trace" not in table or table.empty:
                raise ValueError("it has no traces")
        except ValueError as error:
            raise GprnetError(f"is damaged ({error}); {_RERUN_ADVICE}") from error
    return table.reindex(columns=list(dtypes)).replace([np.inf, -np.inf], np.nan)
