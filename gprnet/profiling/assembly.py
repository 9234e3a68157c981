"""The profile, with its record and its warnings."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from gprnet import __version__
from gprnet.depths.conversion import Depths
from gprnet.depths.intervals import Intervals
from gprnet.depths.ranges import outside_ranges, unseen_strong_echoes
from gprnet.processing.topography import height_error_m, heights_fault
from gprnet.profiling.case import Case
from gprnet.profiling.edits import NO_EDITS
from gprnet.profiling.profile import RESULT_FORMAT_VERSION, Profile
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.teaching.lesson_file import write_lesson
from gprnet.tracking.horizons import STATUSES, UNKNOWN, Horizons

# A user is warned once this share of the traces is unknown, or has a doubtful pattern.
WORRYING_SHARE, DOUBTFUL_PATTERN = 0.1, 0.6
# Antennas higher than this are not on a cart.
FLYING_M = 0.7
# Their elevations may have been put there by anyone.
_EDITED_FORMATS = "netcdf", "simulated", "array", "impdar"


def make_profile(case: Case, horizons: Horizons, depths: Depths) -> Profile:
    """Put the answers together.

    Args:
        case: What they answer.
        horizons: The interfaces' times.
        depths: Their depths, which are left out if the user has said nothing of the ground.
    """
    line, intake, (intervals, velocities) = case.line, case.intake, depths
    known, has_velocities = horizons.status != UNKNOWN, bool(case.ground)
    warnings = [*case.warnings, *intake.warnings, *velocities.warnings]
    zero_ns = intake.time_zero_ns
    if zero_ns is None:
        zero_ns = (
            float(np.median(horizons.emission_ns[known])) if known.any() else intake.top.zero_ns
        )
    if horizons.clipped.any():
        warnings.append(f"{horizons.clipped.sum()} traces were clipped; their peaks were restored")
    if (share := 1 - known.mean()) > WORRYING_SHARE:
        warnings.append(f"{share:.0%} of the traces are unknown: no pattern of the site is clear")
    share = (known & (horizons.pattern_probability < DOUBTFUL_PATTERN)).mean()
    if share > WORRYING_SHARE:
        warnings.append(f"the pattern is in doubt at {share:.0%} of the traces; check the figure")
    if not has_velocities:
        intervals = Intervals(*(part * np.nan for part in intervals))
        warnings.append("gives times only; for depths, give --site or --permittivity LOW,HIGH")
    for check in (outside_ranges, unseen_strong_echoes):
        warnings += check(intake.site, horizons.pattern, intervals.depth_m)
    line = _on_the_ground(line, horizons, warnings)
    heights = {}
    if line.elevation_m is not None:
        error_m, deepest_m = height_error_m(line), np.nan_to_num(intervals.depth_m).max()
        fault = heights_fault(error_m, line.elevation_m, deepest_m) if deepest_m else ""
        heights = {"height_error_m": round(error_m, 3), "draws_relief": not fault}
        warnings += [fault] * bool(fault)
    counts = np.bincount(horizons.status, minlength=len(STATUSES)).tolist()
    record = {
        "format_version": RESULT_FORMAT_VERSION,
        "version": __version__,
        "site": intake.site.name,
        "checkpoint_sha256": case.model.card.weights_sha256,
        "traces": line.traces,
        "status_counts": dict(zip(STATUSES, counts, strict=True)),
        "time_zero_ns": round(zero_ns, 4),
        "window_ns": round(intake.window_ns, 4),
        "frequency_mhz": round(1000 / intake.top.period_ns, 3),
        "antenna_offset_m": round(intake.top.offset_m, 4),
        "direct_wave": intake.top.direct is not None,
        "penetration_time_ns": None,
        "penetration_depth_m": None,
        "corrected_for_dip": case.geometry.corrects_dip,
        **heights,
        "holes": [asdict(hole) for hole in case.all_holes],
        **(velocities.record if has_velocities else {}),
        "patterns": {p.name: [own.material for own in p.layers] for p in intake.site.patterns},
        "horizons": dict(
            zip((p.name for p in intake.site.patterns), intake.site.horizons, strict=True)
        ),
        "tables": [*line.tables, *case.tables],
        "warnings": warnings,
        **case.record,
        "settings": case.settings.to_record() | case.record.get("settings", {}),
    }
    if case.lesson:
        record["lesson"] = {
            "source": case.lesson.source,
            "horizons": [own.model_dump() for own in case.lesson.horizons],
        }
    if case.edits != NO_EDITS:
        record["edits"] = case.edits.model_dump(mode="json")
    return Profile(
        line,
        intake.site,
        horizons.pattern,
        np.where(known, horizons.pattern_probability, np.nan),
        horizons.status,
        np.where(horizons.shown, horizons.time_ns - zero_ns, np.nan),
        *intervals,
        record,
        case.all_holes,
        np.where(horizons.shown, horizons.probability, np.nan),
        np.where(known, horizons.none_probability, np.nan),
        horizons.picked,
        np.where(np.isfinite(intervals.depth_m), velocities.refractive_index**2, np.nan),
        np.where(horizons.shown, horizons.amplitude, np.nan),
        _lesson_writer(case),
    )


def _on_the_ground(line: Radargram, horizons: Horizons, warnings: list[str]) -> Radargram:
    """A radar's own GPS flies with it, but depths count from the ground."""
    height_m = horizons.air_ns * LIGHT_M_NS / 2
    if line.elevation_m is None or not (usual_m := float(np.median(height_m))) > FLYING_M:
        return line
    said = f"the antennas are {usual_m:.2g} m above the ground"
    if line.format in _EDITED_FORMATS or any("elevation" in own["columns"] for own in line.tables):
        warnings.append(f"{said}; the line's elevations are taken as the ground's, not as theirs")
        return line
    warnings.append(f"{said}, so the GPS's elevations are lowered by their height")
    return replace(line, elevation_m=line.elevation_m - height_m)


def _lesson_writer(case: Case) -> Callable[[Path], None] | None:
    """For a lesson that was learned from this line alone. Others have their own file already."""
    lesson = case.lesson
    if (
        lesson
        and case.background
        and case.picks
        and case.settings.teach
        and not case.settings.together
    ):
        return partial(write_lesson, lesson, case.background)
    return None


def with_penetration(profile: Profile, horizons: Horizons, seen_ns: float | None) -> Profile:
    """The profile, with how far down the radar sees in its record.

    Args:
        profile: From `make_profile`.
        horizons: Its interfaces.
        seen_ns: The two-way time at which clutter gives way to noise, if it does.
    """
    # Under raised antennas, the quiet air is no end of penetration.
    if seen_ns is None or seen_ns <= np.median(horizons.air_ns):
        return profile
    # Nor can the radar's view end far above an interface that it shows along most of the line.
    if (profile.time_ns > 2 * seen_ns).any(1).mean() > 0.5:
        return profile
    record = profile.record | {"penetration_time_ns": round(seen_ns, 3)}
    if "layers" in record:
        record["penetration_depth_m"] = round(float(depth_at(profile, seen_ns)), 3)
    return replace(profile, record=record)


def depth_at(profile: Profile, time_ns: Array | float) -> Array:
    """The depths of two-way times, through the commonest pattern's median layers."""
    known = profile.pattern[profile.pattern >= 0]
    number = int(np.bincount(known, minlength=1).argmax())
    rows, layers = profile.pattern == number, profile.site.patterns[number].layers
    times_ns, depths_m = [0.0], [0.0]
    for k in range(len(layers) - 1):
        shown = rows & np.isfinite(profile.depth_m[:, k])
        if not shown.any():
            break
        times_ns.append(float(np.median(profile.time_ns[shown, k])))
        depths_m.append(float(np.median(profile.depth_m[shown, k])))
    index = np.sqrt(profile.site.material(layers[len(times_ns) - 1]).permittivity).mean()
    below_m = np.maximum(np.subtract(time_ns, times_ns[-1]), 0) * LIGHT_M_NS / (2 * index)
    return np.interp(time_ns, times_ns, depths_m) + below_m
