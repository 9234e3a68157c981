"""The state of one line as JSON values for the page."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gprnet.interpretation.interpret import SolvedLine
from gprnet.interpretation.profile import Profile
from gprnet.interpretation.views.depth_line import as_interpreted
from gprnet.plotting.colours import COLOURS, horizon_colours, horizon_label
from gprnet.plotting.image import x_axis
from gprnet.radargram import Radargram
from gprnet.review.line import LineReview
from gprnet.review.picture import TILE_WIDTH, TYPICAL_COUNTS, DisplayFilters, TiledPicture
from gprnet.review.plan_view import json_list
from gprnet.review.uncertainty import find_uncertain
from gprnet.store.holes import holes_near
from gprnet.store.horizons import horizon_id
from gprnet.store.survey import Survey
from gprnet.support.chainage import format_chainage, style_unit_m
from gprnet.support.files import natural_sort_key
from gprnet.support.units import Array
from gprnet.tracking.evidence import runs

# Curves are sent with this many points over the whole line, and as many again within the view.
CURVE_POINTS = 1200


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
        "chainage": _chainage_state(line) if line.chainage_style and label != "Trace" else None,
        "lane": line.lane,
    }


def _chainage_state(line: Radargram) -> dict[str, Any]:
    """Return how the page writes a line's chainages, and the text of its start."""
    assert line.distance_m is not None
    (prefix, rest), (first_m, last_m) = line.chainage_style.split("0+"), line.distance_m[[0, -1]]
    digits, _, unit = rest.partition(" ")
    unit = unit or "m" * (len(digits) == 2)
    words = (
        format_chainage(first_m, line.chainage_style),
        unit,
        "decreasing" * bool(last_m < first_m),
    )
    return {
        "prefix": prefix,
        "digits": len(digits),
        "metres": style_unit_m(line.chainage_style),
        "start": " ".join(filter(None, words)),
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
    line, site = profile.line, profile.site
    first, last = (min(max(end, 0), line.traces - 1) for end in (first, last))
    pinned = np.argwhere(profile.picked & horizons.shown).tolist()
    in_view = np.linspace(first, last, CURVE_POINTS).round().astype(int)
    rows = np.unique(
        np.r_[line.spread_indices(CURVE_POINTS), in_view, [trace for trace, _ in pinned]]
    ).astype(int)
    has_depths = bool(stored.group.site or stored.group.permittivity)
    in_season = site.in_season(stored.group.settings.season)
    crossed = {layer["materials"][-1] for layer in profile.record.get("layers", [])}
    state = _base_state(review.stem, review.picture, profile.time_zero_ns, filters, rows)
    if "discovered" in profile.record:
        state |= _discovered_state(review, rows)
    else:
        interfaces = [
            _interface_state(solved, k, rows, in_season) for k in range(review.interfaces)
        ]
        state |= {"interfaces": interfaces, "pins": _pins(profile, lambda _, k: k + 1)}
    return state | {
        "revision": review.revision,
        "provisional": is_provisional,
        "site": site.name,
        "depth_axis": has_depths and [*map(json_list, as_interpreted(profile).depth_axis())],
        "artifacts": [artifact["kind"] for artifact in profile.record.get("artifacts", ())],
        "unexplained": profile.record.get("unexplained", []),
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
    is_one = len({*named}) == 1
    return _curves(solved, rows, lambda values: values[:, k]) | {
        "colour": horizon_colours(site.horizons)[named[0]] if is_one else COLOURS[k % len(COLOURS)],
        "below": ", ".join(dict.fromkeys(labels)),
        "absent": _stretches(absent),
    }


def _discovered_state(review: LineReview, rows: Array) -> dict[str, Any]:
    """Return the entries of a line's state that list its discovered and kept horizons."""
    survey = review.editor.survey
    solved, horizons = review.editor.solved_with_horizons(survey, review.stem)
    profile, stacks = solved.profile, solved.profile.site.horizons
    facts = {entry["name"]: entry for entry in profile.record["discovered"]}
    kept = [horizon.name for horizon in horizons if horizon.kept]
    names = [*dict.fromkeys([*sorted(facts, key=lambda name: facts[name]["time_ns"]), *kept])]
    colours = horizon_colours([kept, [horizon.name for horizon in horizons], names])
    interfaces = []
    for name in names:
        absent, own = np.zeros(profile.line.traces, bool), horizon_id(survey, name)
        for trace, ref, time_ns, _ in review.stored.corrections.picks:
            absent[trace] |= time_ns is None and ref.horizon == own
        select = partial(profile.site.horizon_values, name, profile.pattern)
        interfaces.append(
            _curves(solved, rows, select)
            | {"name": name, "below": name, "colour": colours[name], "kept": name in kept}
            | {"absent": _stretches(absent), "facts": facts.get(name)}
        )
    return {
        "interfaces": interfaces,
        "pins": _pins(profile, lambda trace, k: names.index(stacks[profile.pattern[trace]][k]) + 1),
        "stacks": stacks,
        "survey_horizons": [horizon.name for horizon in horizons if not horizon.hidden],
        "hidden": [horizon.name for horizon in horizons if horizon.hidden],
    }


def _curves(solved: SolvedLine, rows: Array, select: Callable[[Array], Array]) -> dict[str, Any]:
    """Return one horizon's curves at `rows`. `select` takes its values from those of all."""
    profile, horizons = solved.profile, solved.tracked.horizons
    # The tracked times of an imported result differ from the times that give its depths.
    shift_ns = select(profile.time_ns + profile.time_zero_ns - horizons.time_ns)
    times = "time_ns", "earliest_ns", "latest_ns"
    fields = "depth_m", "depth_low_m", "depth_high_m", "interface_probability", "permittivity"
    return {
        "share": float(np.isfinite(shift_ns).mean()),
        **{name: json_list((select(getattr(horizons, name)) + shift_ns)[rows]) for name in times},
        **{name: json_list(select(getattr(profile, name))[rows], 4) for name in fields},
    }


def _pins(profile: Profile, number: Callable[[int, int], int]) -> list[tuple[int, int, float]]:
    """Return each pin's trace, its `number` in the page's list of interfaces, and record time."""
    time_ns = profile.time_ns + profile.time_zero_ns
    pinned = np.argwhere(profile.picked & np.isfinite(time_ns)).tolist()
    return [(trace, number(trace, k), float(time_ns[trace, k])) for trace, k in pinned]


def _stretches(mask: Array) -> list[list[int]]:
    """Return the first and last trace of each run in which `mask` is true."""
    return [[run.start, run.stop - 1] for run in runs(mask) if mask[run.start]]
