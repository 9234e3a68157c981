"""Scoring against known depths. A missing depth counts as a 100 % error and a missed interval."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.depths.intervals import depth_intervals
from gprnet.errors import GprnetError
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.numbering import numbered_holes_on
from gprnet.interpretation.profile import Profile
from gprnet.io import read_bands
from gprnet.processing.calibration import Block
from gprnet.processing.conditioning import ONSET_PERIODS, condition_unrelated
from gprnet.profiling.profiler import Profiler
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.simulation.lines import Truth
from gprnet.simulation.truth_file import read_truth
from gprnet.site import Site
from gprnet.store.lines import recording_fields, with_recorded_line
from gprnet.store.survey import Group, Survey
from gprnet.store.tables import import_holes
from gprnet.support.units import Array
from gprnet.tracking.guidance import Guidance
from gprnet.tracking.solver import solve

Scores = dict[str, Any]

_BATCH_SCANS = 2048


def depth_scores(true_m: Array, depth_m: Array, low_m: Array, high_m: Array) -> Scores:
    """Return error and interval statistics of predicted depths against true depths.

    Arrays are (traces, interfaces), and their widths may differ. `true_m` is NaN where unknown.
    """
    known = np.isfinite(true_m)
    padding = ((0, 0), (0, max(0, known.shape[1] - depth_m.shape[1])))
    depth_m, low_m, high_m = (
        np.pad(a, padding, constant_values=np.nan)[:, : known.shape[1]][known]
        for a in (depth_m, low_m, high_m)
    )
    true_m, has_depth = true_m[known], np.isfinite(depth_m)
    error = np.where(has_depth, np.abs(depth_m / true_m - 1), 1)
    metrics: dict[str, tuple[Any, Array]] = {
        "answered": (np.mean, has_depth),
        "median_depth_error": (np.median, error),
        "mean_depth_error": (np.mean, error),
        "mean_depth_error_where_answered": (np.mean, error[has_depth]),
        "interval_coverage": (np.mean, (low_m <= true_m) & (true_m <= high_m)),
        "median_interval_width": (np.median, ((high_m - low_m) / true_m)[has_depth]),
    }
    scores = {
        name: round(float(stat(v)), 4) if len(v) else None for name, (stat, v) in metrics.items()
    }
    return {"depths": len(true_m), **scores}


def _scores(site: Site, truth: Truth, pattern: Array, depths: Any) -> Scores:
    """Score each trace's pattern and `depths`, a (depth, low, high) triple, against the truth."""
    names = np.array([*(p.name for p in site.patterns), None], object)
    return {
        "traces": len(pattern),
        "pattern_accuracy": round(float((names[pattern] == truth.pattern).mean()), 4),
        "unknown": round(float((pattern < 0).mean()), 4),
        **depth_scores(truth.depth_m, *depths),
    }


def score_profile(profile: Profile, truth: Truth) -> Scores:
    """Score a profile's patterns and depths against a simulated line's truth."""
    depths = profile.depth_m, profile.depth_low_m, profile.depth_high_m
    return _scores(profile.site, truth, profile.pattern, depths)


def score_scans(profiler: Profiler, lines: list[Radargram], truth: Truth) -> Scores:
    """Predict and score independent simulated scans. `lines` has a radargram per frequency.

    Each scan is predicted without its neighbours, and with its true season and antenna offset.
    """
    model, lines = profiler.model, profiler.sort_bands(lines)
    calib = model.prepare(lines, profiler.ground, Settings())
    # Without a direct wave, time zero comes from the header, which marks the pulse's start.
    alignments = (
        replace(band, zero_ns=(line.time_zero_ns or 0) + ONSET_PERIODS / 2 * band.period_ns)
        for band, line in zip(calib.alignments, lines, strict=True)
    )
    calib = replace(calib, alignments=tuple(alignments), stack=1, in_phase=False, related=False)
    geometry = LineInputs(model, Settings(), lines, calib).geometry
    season_of = {pattern.name: pattern.season for pattern in calib.site.patterns}
    seasons = np.array([season_of.get(name) or "" for name in truth.pattern])
    pattern = np.empty(len(seasons), int)
    depths = np.empty((3, len(seasons), calib.site.max_interfaces))
    for season in np.unique(seasons).tolist():
        settings = Settings(season, tracker=False, feedback=False, consistency=False)
        chosen = np.flatnonzero(seasons == season)
        for rows in np.array_split(chosen, len(chosen) // _BATCH_SCANS + 1):
            direct, offset_m = truth.direct_wave[rows], truth.offset_m[rows]
            bands = [
                condition_unrelated(line.finite_traces(rows), band, calib.grid, apart_m, direct)
                for line, band, apart_m in zip(lines, calib.alignments, offset_m.T, strict=True)
            ]
            waves, top, apart_m = np.stack([b.waves for b in bands], 1), bands[-1], offset_m[:, -1]
            block = Block(
                waves, top.zero_ns, top.dead, top.dead & False, top.clipped, apart_m, direct
            )
            evidence = model.evidence(calib, block, settings)
            horizons = solve(evidence, Guidance(tracker=False, feedback=False))
            scan_geometry = geometry._replace(offset_m=apart_m)
            pattern[rows] = horizons.pattern
            depths[:, rows] = depth_intervals(horizons, horizons.index, scan_geometry)
    return _scores(calib.site, truth, pattern, depths)


def score_simulated(profiler: Profiler, path: Path, season: str | None) -> Scores:
    """Predict and score a simulated file, which holds either a line or unrelated scans."""
    truth, independent = read_truth(path)
    lines = read_bands([path])
    if independent:
        return {"data": "own simulator, single scans", **score_scans(profiler, lines, truth)}
    return {
        "data": "own simulator, a line",
        **score_profile(profiler.predict(lines, season), truth),
    }


def score_holes(
    profile: Profile,
    path: Path,
    unit: str | None,
    crs: str | None,
    encoding: str | None = None,
    columns: str | None = None,
) -> tuple[Scores, list[str]]:
    """Score a profile against the borehole table at `path`. Return the scores and warnings.

    The profile must not have been tied to those holes. The other arguments say how to read the
    table: its length unit, coordinate system, code page and column headings.
    """
    settings = Settings(borehole_unit=unit, crs=crs, encoding=encoding, columns=columns)
    group = Group(checkpoint="", site=profile.site, options={})
    fields = recording_fields([profile.line], {}, merged=False, in_memory=True)
    survey = with_recorded_line(Survey(), None, **fields, name="line", group=group)
    survey, notes = import_holes(survey, [*survey.lines], path, settings, "holes")
    if not (holes := numbered_holes_on(survey, survey.ordered_lines[0], profile.pattern)):
        raise GprnetError("; ".join(notes))
    true_m = np.full((len(holes), max(max(hole.depths_m) for hole in holes)), np.nan)
    for row, hole in zip(true_m, holes, strict=True):
        row[[number - 1 for number in hole.depths_m]] = list(hole.depths_m.values())
    traces = [hole.trace for hole in holes]
    depths = (a[traces] for a in (profile.depth_m, profile.depth_low_m, profile.depth_high_m))
    return {"data": f"{len(holes)} boreholes", **depth_scores(true_m, *depths)}, notes
