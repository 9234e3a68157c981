"""Assembly of a line's profile, with its JSON record and its warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gprnet import __version__
from gprnet.depths.conversion import Depths
from gprnet.depths.dip import Topography, apparent_dips_deg
from gprnet.depths.ranges import missing_echo_warnings, thickness_warnings
from gprnet.discovery.site import DiscoveredSite
from gprnet.interpretation.layers import THICKNESS_COLUMNS
from gprnet.interpretation.profile import RESULT_FORMAT_VERSION, Profile
from gprnet.interpretation.tracked import TrackedLine
from gprnet.interpretation.views.depth_line import as_interpreted
from gprnet.observations import Hole
from gprnet.processing.topography import height_error_m, relief_warning
from gprnet.radargram import CHAINAGE_FIELDS, Radargram
from gprnet.settings import Settings
from gprnet.store.survey import Corrections, KeptHorizon, Survey, SurveyLine
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.horizons import STATUSES, UNKNOWN, Horizons

# Warn if over this fraction of the traces is unknown, or has a pattern below this probability.
WARNING_FRACTION, MIN_PATTERN_PROBABILITY = 0.1, 0.6
# Antennas higher than this are not on a cart.
MAX_CART_HEIGHT_M = 0.7
# In these formats, the elevations need not be those of the radar's own GPS.
_EDITABLE_FORMATS = "netcdf", "simulated", "array", "impdar"


def make_profile(
    line: Radargram, tracked: TrackedLine, depths: Depths | None, holes: Sequence[Hole] = ()
) -> Profile:
    """Combine a line's tracked horizons and depths into a `Profile`, with record and warnings.

    `depths` is None if neither a site nor a permittivity was given.
    """
    horizons, site, known = tracked.horizons, tracked.site, tracked.horizons.status != UNKNOWN
    warnings = [*tracked.warnings, *(depths.velocities.warnings if depths else ())]
    intervals = depths.intervals if depths else np.full((3, *horizons.shown.shape), np.nan)
    depth_m, index = intervals[0], depths.velocities.refractive_index if depths else np.nan
    if horizons.clipped.any():
        warnings.append(f"{horizons.clipped.sum()} traces were clipped; their peaks were restored")
    if not isinstance(site, DiscoveredSite):
        warnings += _pattern_warnings(horizons)
        for check in (thickness_warnings, missing_echo_warnings):
            warnings += check(site, horizons.pattern, depth_m)
    elif not horizons.shown.any():
        warnings.append("no continuous reflector was found")
    if not depths:
        warnings.append("gives times only; for depths, give --site or --permittivity LOW,HIGH")
    line = _with_ground_elevation(line, horizons, warnings)
    heights = {}
    if line.elevation_m is not None:
        error_m, deepest_m = height_error_m(line), np.nan_to_num(depth_m).max()
        fault = relief_warning(error_m, line.elevation_m, deepest_m) if deepest_m else ""
        heights = {"height_error_m": round(error_m, 3), "draws_relief": not fault}
        warnings += [fault] * bool(fault)
    counts = np.bincount(horizons.status, minlength=len(STATUSES)).tolist()
    record = {
        "format_version": RESULT_FORMAT_VERSION,
        "version": __version__,
        "site": site.name,
        "traces": line.traces,
        "status_counts": dict(zip(STATUSES, counts, strict=True)),
        **tracked.record,
        "penetration_time_ns": None,
        "penetration_depth_m": None,
        **heights,
        **{name: getattr(line, name) for name in CHAINAGE_FIELDS if getattr(line, name)},
        "holes": [asdict(hole) for hole in holes],
        **(depths.velocities.record if depths else {}),
        "patterns": {p.name: [layer.material for layer in p.layers] for p in site.patterns},
        "horizons": dict(zip((p.name for p in site.patterns), site.horizons, strict=True)),
        "warnings": [*dict.fromkeys(warnings)],
    }
    if depths and isinstance(site, DiscoveredSite) and horizons.shown.any():
        record["assumed_velocity_m_ns"] = round(LIGHT_M_NS / float(np.nanmedian(index)), 4)
    time_ns = tracked.reported_ns
    time_ns = horizons.time_ns - record["time_zero_ns"] if time_ns is None else time_ns
    profile = Profile(
        line,
        site,
        horizons.pattern,
        np.where(known, horizons.pattern_probability, np.nan),
        horizons.status,
        np.where(horizons.shown, time_ns, np.nan),
        depth_m,
        intervals[1],
        intervals[2],
        record,
        tuple(holes),
        np.where(horizons.shown, horizons.probability, np.nan),
        np.where(known, horizons.none_probability, np.nan),
        horizons.picked,
        np.where(np.isfinite(depth_m), index**2, np.nan),
        np.where(horizons.shown, horizons.amplitude, np.nan),
        **dict(zip(THICKNESS_COLUMNS, depths.thicknesses if depths else intervals, strict=True)),
        _surface_ns=_surface_ns(horizons, record["time_zero_ns"], tracked.geometry.period_ns),
    )
    return _with_penetration(with_dips(profile, tracked), horizons, tracked.penetration_ns)


def with_dips(profile: Profile, tracked: TrackedLine) -> Profile:
    """Return the profile with its apparent dips, if its traces form a line with distances."""
    geometry = tracked.geometry
    if not geometry.continuous or geometry.distance_m is None:
        return profile
    ground_m = profile.line.elevation_m if profile.record.get("draws_relief") else None
    surface = Topography(geometry.distance_m, ground_m, tracked.horizons.air_ns * LIGHT_M_NS / 2)
    wavelength_m = LIGHT_M_NS * geometry.period_ns / np.sqrt(profile.permittivity)
    dip_deg = apparent_dips_deg(surface, profile.depth_m, _horizon_ids(profile), wavelength_m)
    return replace(profile, apparent_dip_deg=dip_deg)


def _surface_ns(horizons: Horizons, time_zero_ns: float, period_ns: float) -> Array:
    """Return the time of the ground's surface on each trace, after the line's time zero."""
    # The surface's echo is a measured time, but without one the user's time zero moves the surface.
    is_raised = np.median(horizons.air_ns) > period_ns
    zero_ns = time_zero_ns if is_raised else np.median(horizons.emission_ns)
    return np.nan_to_num(horizons.emission_ns + horizons.air_ns - zero_ns)


def _horizon_ids(profile: Profile) -> Array:
    """Return a number for each depth's horizon, (traces, interfaces), or -1 if it has no depth."""
    numbers, names = dict[str, int](), profile.site.horizons
    ids = np.full((len(names) + 1, profile.depth_m.shape[1]), -1, np.int32)
    for row, in_pattern in zip(ids, names, strict=False):
        row[: len(in_pattern)] = [numbers.setdefault(name, len(numbers)) for name in in_pattern]
    return np.where(np.isfinite(profile.depth_m), ids[profile.pattern], -1)


def _pattern_warnings(horizons: Horizons) -> Iterator[str]:
    """Yield a warning if many traces have no pattern, or one that is in doubt."""
    known = horizons.status != UNKNOWN
    if (frac := 1 - known.mean()) > WARNING_FRACTION:
        yield f"{frac:.0%} of the traces are unknown: no pattern of the site is clear"
    frac = (known & (horizons.pattern_probability < MIN_PATTERN_PROBABILITY)).mean()
    if frac > WARNING_FRACTION:
        yield f"the pattern is in doubt at {frac:.0%} of the traces; check the figure"


def line_record(survey: Survey, line: SurveyLine, profile: Profile) -> dict[str, Any]:
    """Return a profile's JSON record, completed with the line's inputs, settings and edits."""
    record, group, imports = profile.record, line.group, line.imports.values()
    warnings = [*(text for table in imports for text in table.warnings), *record["warnings"]]
    if (
        "channel" not in line.reading
        and len(line.recordings) == 1 < profile.line.channels
        and not line.in_memory
    ):
        channels = profile.line.channels
        warnings.append(
            f"has {channels} channels, and only the first is read; choose with --channel"
        )
    if any(earlier.picks for earlier in line.set_aside.values()):
        warnings.append(
            "its radar file has changed, so the picks of the earlier recording are set aside; "
            f"they are in {line.name}.earlier-picks.csv"
        )
    if line.given.get("plate") and not (group.plate or line.imported_result):
        warnings.append("its plate's file was not found, so the site gives the velocities")
    settings = Settings().to_record() | line.given | group.options
    settings |= {"permittivity": group.permittivity, "reading": line.reading}
    holes = [survey.holes[hole.name] for hole in profile.holes]
    edits = line.corrections.model_dump(mode="json", exclude={"picks"})
    is_edited = edits != Corrections().model_dump(mode="json", exclude={"picks"})
    if "discovered" in record and survey.kept:
        record = record | {"kept": [_kept_entry(survey, line, own) for own in survey.kept]}
    return record | {
        "holes": [
            entry
            | hole.model_dump(mode="json", include={"place", "geographic", "source"})
            | {"placed_by": "coordinates" if hole.trace is None else "trace"}
            for entry, hole in zip(record["holes"], holes, strict=True)
        ],
        "tables": [*profile.line.tables, *(table.usage for table in imports if table.usage)],
        "warnings": [*dict.fromkeys(warnings)],
        "checkpoint": group.checkpoint_name,
        "inputs": [
            band.model_dump(mode="json", include={"path", "channel", "sha256"})
            for band in line.recordings
        ],
        "input_sha256": line.recordings[-1].sha256,
        "site_file": group.site and group.site.model_dump(mode="json", exclude_none=True),
        "settings": settings,
        **({"edits": {"format_version": 1, **edits}} if is_edited else {}),
    }


def _kept_entry(survey: Survey, line: SurveyLine, horizon: KeptHorizon) -> dict[str, Any]:
    """Return what a line's record needs to restore a kept or hidden horizon."""
    anchors = [[*point] for line_id, *point in horizon.anchors if line_id == line.id]
    return {"name": survey.horizons[horizon.id], "hidden": horizon.hidden, "anchors": anchors}


def _with_ground_elevation(line: Radargram, horizons: Horizons, warnings: list[str]) -> Radargram:
    """Lower an airborne radar's GPS elevations to the ground, and add a note to `warnings`."""
    height_m = horizons.air_ns * LIGHT_M_NS / 2
    if line.elevation_m is None or not (median_m := float(np.median(height_m))) > MAX_CART_HEIGHT_M:
        return line
    note = f"the antennas are {median_m:.2g} m above the ground"
    if line.format in _EDITABLE_FORMATS or any(
        "elevation" in table["columns"] for table in line.tables
    ):
        warnings.append(f"{note}; the line's elevations are assumed to be those of the ground")
        return line
    warnings.append(f"{note}, so the GPS's elevations are lowered by their height")
    return replace(line, elevation_m=line.elevation_m - height_m)


def _with_penetration(profile: Profile, horizons: Horizons, limit_ns: float | None) -> Profile:
    """Return the profile with the radar's penetration time and depth in its record.

    `limit_ns` is that two-way time. It is left out if it is None or implausible.
    """
    # The quiet air gap under raised antennas is not the limit of penetration.
    if limit_ns is None or limit_ns <= np.median(horizons.air_ns):
        return profile
    # The limit cannot lie far above an interface that shows along most of the line.
    if (profile.time_ns > 2 * limit_ns).any(1).mean() > 0.5:
        return profile
    # The radar reached every echo that was tracked, whatever the statistics say.
    limit_ns = max(limit_ns, float(np.nanmax(profile.time_ns, initial=0)))
    record = profile.record | {"penetration_time_ns": round(limit_ns, 3)}
    if "layers" in record:
        typical_m = np.interp(limit_ns, *as_interpreted(profile).depth_axis())
        depth_m = np.nanmax(profile.depth_m, initial=float(typical_m))
        record["penetration_depth_m"] = round(float(depth_m), 3)
    return replace(profile, record=record)
