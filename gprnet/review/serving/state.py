"""The state of one line as JSON values for the page."""

from typing import Any

import numpy as np

from gprnet.interpretation.assembly import times_to_depths_m
from gprnet.interpretation.interpret import SolvedLine
from gprnet.plotting.colours import COLOURS, horizon_colours, horizon_label
from gprnet.plotting.image import x_axis
from gprnet.review.line import LineReview
from gprnet.review.picture import TILE_WIDTH, TYPICAL_COUNTS, DisplayFilters, TiledPicture
from gprnet.review.plan_view import json_list
from gprnet.review.uncertainty import find_uncertain
from gprnet.store.holes import holes_near
from gprnet.store.survey import Survey
from gprnet.support.files import natural_sort_key
from gprnet.support.units import Array
from gprnet.tracking.evidence import runs

# Curves are sent with this many points over the whole line, and as many again within the view.
CURVE_POINTS, DEPTH_TICKS = 1200, 64


def raw_line_state(
    stem: str, picture: TiledPicture, time_zero_ns: float, filters: DisplayFilters
) -> dict[str, Any]:
    """Return the JSON that the page needs to draw a line that has no results yet."""
    keys = [
        "interfaces",
        "pattern",
        "patterns",
        "in_season",
        "materials",
        "pins",
        "stretches",
        "holes",
    ]
    keys += ["survey_holes", "doubts", "behind"]
    rows = picture.line.spread_indices(CURVE_POINTS)
    rest = {"revision": "", "raw": True, "depth_axis": False, "warnings": picture.line.warnings}
    return (
        _base_state(stem, picture, time_zero_ns, filters, rows) | {key: [] for key in keys} | rest
    )


def _base_state(
    stem: str, picture: TiledPicture, time_zero_ns: float, filters: DisplayFilters, rows: Array
) -> dict[str, Any]:
    """Return the axes and the tile layout of a line's radargram, as JSON for the page.

    `rows` are the indices of the traces at which curves are sent.
    """
    # This raises an error for filters that do not suit the line, before any tile is requested.
    picture.with_filters(filters, time_zero_ns)
    line, (x, label) = picture.line, x_axis(picture.line)
    return {
        "stem": stem,
        "traces": line.traces,
        "window_ns": line.window_ns,
        "frequency_mhz": 1000 / (picture.period * line.sample_interval_ns),
        "time_zero_ns": time_zero_ns,
        "tiles": {
            "columns": TILE_WIDTH,
            "row_ns": picture.row_step * line.sample_interval_ns,
            "typical": TYPICAL_COUNTS,
            "rows": -(-line.samples // picture.row_step),
        },
        "rows": rows.tolist(),
        "along": json_list(x[rows]),
        "has_distances": label != "Trace",
    }


def line_state(
    review: LineReview, first: int, last: int, filters: DisplayFilters
) -> dict[str, Any]:
    """Return the JSON that the page needs to draw a solved line: horizons, pins, holes, etc.

    Times are record times. Curves have extra points in the view, from trace `first` to `last`.
    """
    editor, stored = review.editor, review.stored
    # Read this before the solution, so that the page never takes an old solution for a current one.
    stale_lines = editor.line_names if editor.has_stale_exports else []
    is_provisional = not editor.is_solved(editor.survey)
    solved, corrections = review.solved, stored.corrections
    profile, horizons = solved.profile, solved.tracked.horizons
    line, site, time_ns = profile.line, profile.site, profile.time_ns + profile.time_zero_ns
    first, last = (min(max(end, 0), line.traces - 1) for end in (first, last))
    pinned = np.argwhere(profile.picked & horizons.shown).tolist()
    in_view = np.linspace(first, last, CURVE_POINTS).round().astype(int)
    rows = np.unique(
        np.r_[line.spread_indices(CURVE_POINTS), in_view, [trace for trace, _ in pinned]]
    ).astype(int)
    since_ns = np.linspace(0, line.window_ns - profile.time_zero_ns, DEPTH_TICKS)
    has_depths = bool(stored.group.site or stored.group.permittivity)
    in_season = site.in_season(stored.group.settings.season)
    crossed = {layer["materials"][-1] for layer in profile.record.get("layers", [])}
    return _base_state(review.stem, review.picture, profile.time_zero_ns, filters, rows) | {
        "revision": review.revision,
        "provisional": is_provisional,
        "site": site.name,
        "depth_axis": has_depths
        and [json_list(since_ns), json_list(times_to_depths_m(profile, since_ns))],
        "interfaces": [
            _interface_state(solved, k, rows, in_season) for k in range(review.interfaces)
        ],
        "pattern": profile.pattern[rows].tolist(),
        "patterns": [pattern.name for pattern in site.patterns],
        "in_season": in_season,
        "materials": [
            [
                name,
                corrections.permittivity.get(name, material.permittivity),
                name in corrections.permittivity,
            ]
            for name, material in site.materials.items()
            if name.casefold() in crossed
        ],
        "pins": [(trace, k + 1, float(time_ns[trace, k])) for trace, k in pinned],
        "stretches": [[stretch.first, stretch.last] for stretch in corrections.patterns],
        "holes": [[hole.name, hole.trace, [*hole.depths_m.values()]] for hole in profile.holes],
        "survey_holes": _hole_table(editor.survey),
        "doubts": find_uncertain(horizons),
        "warnings": profile.warnings,
        "together": stored.group.together,
        "behind": stale_lines,
        "can_undo": editor.database.next_to_undo(stored.id, redo=False) is not None,
        "can_redo": editor.database.next_to_undo(stored.id, redo=True) is not None,
    }


def _hole_table(survey: Survey) -> list[dict[str, Any]]:
    """Return a row for each hole of a survey, with its nearest line and trace if one is near."""
    nearest = dict[str, tuple[float, str, int]]()
    for line in survey.ordered_lines if survey.holes else ():
        for name, _, trace, away_m in () if line.missing else holes_near(survey, line):
            nearest[name] = min(nearest.get(name, (np.inf, "", 0)), (away_m, line.name, trace))
    return [
        {
            "name": name,
            "depths": [
                (survey.horizons.get(ref.horizon or 0, f"interface {ref.number}"), m)
                for ref, m in hole.depths_m
            ],
            "place": hole.place if hole.trace is None else None,
            "geographic": hole.geographic,
            "nearest": nearest.get(name),
        }
        for name, hole in sorted(survey.holes.items(), key=lambda pair: natural_sort_key(pair[0]))
    ]


def _interface_state(
    solved: SolvedLine, k: int, rows: Array, in_season: list[bool]
) -> dict[str, Any]:
    """Return the colour, label and curves of interface `k` (from 0) at the traces in `rows`."""
    profile, horizons, site = solved.profile, solved.tracked.horizons, solved.profile.site
    shown, absent = horizons.shown[:, k], horizons.picked[:, k] & ~horizons.shown[:, k]
    used = {*profile.pattern[shown].tolist()} or {*np.flatnonzero(in_season).tolist()}
    named = [stack[k] for n, stack in enumerate(site.horizons) if n in used and len(stack) > k]
    labels = (horizon_label(name, site.materials) for name in named)
    # The tracked times of an imported result differ from the times that give its depths.
    shift_ns = profile.time_ns[rows, k] + profile.time_zero_ns - horizons.time_ns[rows, k]
    times = {
        name: json_list(getattr(horizons, name)[rows, k] + shift_ns)
        for name in ("time_ns", "earliest_ns", "latest_ns")
    }
    fields = "depth_m", "depth_low_m", "depth_high_m", "interface_probability", "permittivity"
    is_one = len({*named}) == 1
    return {
        "colour": horizon_colours(site.horizons)[named[0]] if is_one else COLOURS[k % len(COLOURS)],
        "below": ", ".join(dict.fromkeys(labels)),
        "share": float(shown.mean()),
        "absent": [[run.start, run.stop - 1] for run in runs(absent) if absent[run.start]],
        **times,
        **{name: json_list(getattr(profile, name)[rows, k], 4) for name in fields},
    }
