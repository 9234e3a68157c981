"""Conversion of an imported result to a tracked line, which joins the survey's velocity model."""

from dataclasses import replace
from typing import Any

import numpy as np

from gprnet.depths.geometry import ROUGH_GROUND, LineGeometry
from gprnet.depths.intervals import depth_intervals
from gprnet.depths.soundings import Sounding
from gprnet.depths.velocity_model import Z_90
from gprnet.discovery.site import DiscoveredSite
from gprnet.interpretation.tracked import TrackedLine
from gprnet.models.section.card import GENERAL
from gprnet.site import Site
from gprnet.store.survey import SurveyLine
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.evidence import fill_gaps
from gprnet.tracking.horizons import Horizons

# Imported depths are already corrected for moveout and relief.
_IMPORTED_ERRORS = ROUGH_GROUND._replace(relief_periods=0, has_moveout=False)
# The refractive index of a layer whose base is never shown. It affects no depth.
_DEFAULT_INDEX = 2.5
_KEPT_RECORD_KEYS = (
    *("checkpoint_sha256", "time_zero_ns", "window_ns", "frequency_mhz", "antenna_offset_m"),
    *("direct_wave", "corrected_for_dip", "neighbours", "together", "lesson"),
    *("diffraction_permittivity", "artifacts", "unexplained", "discovered", "naming", "plate"),
)


def imported_line(line: SurveyLine) -> TrackedLine:
    """Build a `TrackedLine` from a line's imported layer table, without running any network.

    The table's depths are converted to vertical times at its own velocities.
    """
    assert line.imported_result
    stored = line.imported_result.content
    record, columns = stored["record"], stored["columns"]
    is_discovered = "discovered" in record
    site = (DiscoveredSite if is_discovered else Site).model_validate(stored["site"])
    shown, traces = np.isfinite(columns["time_ns"]), line.traces
    depth_m = _filled(columns["depth_m"])
    thickness_m = np.diff(np.maximum.accumulate(depth_m, 1), prepend=0)
    index = np.sqrt(columns["permittivity"])
    if np.isnan(index).all():
        index = (
            LIGHT_M_NS / 2 * np.diff(_filled(columns["time_ns"]), prepend=0) / (thickness_m + 1e-9)
        )
    index = _filled(index.clip(1, 10), _DEFAULT_INDEX)
    prior, spread = _recorded_priors(record, site, columns, index)
    time_ns, zeros = (2 * thickness_m * index / LIGHT_M_NS).cumsum(1), np.zeros(traces)
    probability = np.nan_to_num(columns["interface_probability"], nan=1)
    horizons = Horizons(
        pattern=columns["pattern"],
        pattern_probability=columns["pattern_probability"],
        none_probability=columns["none_probability"],
        status=columns["status"],
        **dict.fromkeys(("zero_ns", "emission_ns", "air_ns", "surface_spread_ns"), zeros),
        bounce_ns=zeros,
        **dict.fromkeys(("time_ns", "earliest_ns", "latest_ns"), time_ns),
        clipped=np.zeros(traces, bool),
        probability=probability,
        doubt=1 - probability,
        shown=shown,
        picked=columns["picked"],
        index=prior,
        index_spread=Z_90 * spread,
        depth_spread=np.full(shown.shape, np.inf),
        amplitude=columns["echo_amplitude"],
        lobe_ns=np.full(shown.shape, np.nan),
        surface_amplitude=np.full(traces, 1 if "plate" in record else np.nan),
    )
    # A one-trace checkpoint gives each trace its own velocities, and so does a plate.
    is_uniform = record.get("checkpoint") == GENERAL and "plate" not in record
    is_uniform |= not np.ptp(index, axis=0).any()
    period_ns, along_m = 1000 / record["frequency_mhz"], line.radargram.distance_m
    along_m = along_m if along_m is not None and np.isfinite(along_m).all() else None
    errors = _IMPORTED_ERRORS._replace(one_velocity=is_discovered)
    geometry = LineGeometry(
        period_ns, 0.0, errors, is_uniform and "layers" in record, along_m, migrated=True
    )
    return TrackedLine(
        site,
        _with_time_intervals(horizons, index, geometry, columns, record),
        geometry,
        {name: record[name] for name in _KEPT_RECORD_KEYS if name in record},
        record.get("warnings", ()),
        [Sounding(**fields) for fields in record.get("soundings", [])[len(line.group.soundings) :]],
        penetration_ns=record.get("penetration_time_ns"),
        reported_ns=columns["time_ns"],
    )


def _filled(values: Array, default: float = 0.0) -> Array:
    """Fill NaNs in (traces, interfaces) along the line. All-NaN interfaces get `default`."""
    filled = np.transpose([fill_gaps(column, np.isfinite(column)) for column in values.T])
    if not default:
        # A hidden interface lies between the shown ones.
        filled = np.fmax(filled, np.fmax.accumulate(values, 1))
        filled = np.fmin(filled, np.fmin.accumulate(values[:, ::-1], 1)[:, ::-1])
    return np.nan_to_num(filled, nan=default)


def _recorded_priors(
    record: dict[str, Any], site: Site, columns: dict[str, Array], index: Array
) -> tuple[Array, Array]:
    """Return an imported line's prior refractive indices, and the standard deviation of their log.

    These are the values in `record` from before any borehole or measured velocity was applied.
    `columns` is the imported table. Gaps in `index` are filled in place.
    """
    # For layers missing from the record, attribute the narrowest interval wholly to velocity.
    width = (columns["depth_high_m"] - columns["depth_low_m"]) / (columns["depth_m"] + 1e-9)
    prior, spread = index.copy(), np.full(index.shape, np.nanmin(width, initial=1) / (2 * Z_90))
    for layer in record.get("layers", []):
        k, materials = len(layer["materials"]) - 1, [name.casefold() for name in layer["materials"]]
        stacks = ([part.material.casefold() for part in p.layers] for p in site.patterns)
        rows = np.array([*(stack[: k + 1] == materials for stack in stacks), False])[
            columns["pattern"]
        ]
        if rows.any():
            stated = rows & np.isfinite(columns["permittivity"][:, k])
            median = np.median(index[stated, k]) if stated.any() else np.nan
            scale = layer["permittivity"] ** 0.5 / median if stated.any() else 1
            index[rows & ~stated, k] = np.nan_to_num(median, nan=layer["permittivity"] ** 0.5)
            prior[rows, k], spread[rows, k] = index[rows, k] * scale, layer["velocity_spread"]
    if "discovered" in record:
        return prior[:, :1] + 0 * prior, spread[:, :1] + 0 * spread
    return prior, spread


def _with_time_intervals(
    horizons: Horizons,
    index: Array,
    geometry: LineGeometry,
    columns: dict[str, Array],
    record: dict[str, Any],
) -> Horizons:
    """Return the horizons with time intervals that reproduce the imported depth intervals.

    Whatever width the velocity error does not explain is attributed to the times.
    """
    # On a line tied to holes or soundings, most of the velocity error is already removed.
    spread_left = float(not (record.get("holes") or record.get("soundings")))
    early_ns2 = late_ns2 = np.zeros(index.shape)
    # An interface's interval also widens those below it, so each pass fixes one more interface.
    for _ in range(index.shape[1]):
        depth_m, *ends_m = depth_intervals(horizons, index, geometry, spread_left)
        early_ns2, late_ns2 = (
            (
                added_ns2
                + np.nan_to_num((table_end_m - columns["depth_m"]) ** 2 - (end_m - depth_m) ** 2)
                * (2 * index / LIGHT_M_NS) ** 2
            ).clip(0)
            for added_ns2, table_end_m, end_m in zip(
                (early_ns2, late_ns2),
                (columns["depth_low_m"], columns["depth_high_m"]),
                ends_m,
                strict=True,
            )
        )
        earliest_ns, latest_ns = horizons.time_ns - early_ns2**0.5, horizons.time_ns + late_ns2**0.5
        horizons = replace(horizons, earliest_ns=earliest_ns, latest_ns=latest_ns)
    return horizons
