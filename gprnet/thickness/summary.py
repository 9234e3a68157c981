"""The thicknesses of a whole survey, and their tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gprnet.interpretation.discovered.selection import main_horizons
from gprnet.interpretation.interpret import Interpretation
from gprnet.interpretation.views.depth_line import has_times_only
from gprnet.support.limits import check_limits
from gprnet.support.units import Array
from gprnet.thickness.cores import CoreCheck, core_checks
from gprnet.thickness.design import ThinStretch, match_design, thin_stretches
from gprnet.thickness.intervals import interval_table, join_tables, place_columns
from gprnet.thickness.series import LineSeries, line_series

# Unless an interval is given, it is the round length that gives the longest line this many or more.
USUAL_INTERVALS = 50
# No error of velocity explains such a ratio of two lengths, but a wrong unit does.
_SUSPECT_RATIO = 3


class LayerSummary(NamedTuple):
    """A layer along one line. The shares are of the line's length, and `ends_m` bound the mean."""

    series: LineSeries
    layer: str
    mean_m: float
    ends_m: tuple[float, float]
    least_m: float
    share_answered: float
    share_thin: float | None


@dataclass(frozen=True)
class SurveyThickness:
    """The thicknesses of the `lines` that have depths. `placed` are those with distances too.

    `every_m` is None unless tables by chainage are wanted. `stretches` are by the line's name.
    """

    lines: list[LineSeries]
    placed: list[LineSeries]
    every_m: float | None
    design_m: dict[str, float]
    stretches: dict[str, list[ThinStretch]]
    cores: list[CoreCheck]
    unused_holes: list[str]
    warnings: list[str]

    @cached_property
    def summaries(self) -> list[LayerSummary]:
        """A summary of each layer on each line."""
        rows = []
        for series in self.lines:
            total_m, stretches = series.length_m.sum(), self.stretches.get(series.name)
            for name, layer in series.thicknesses.items():
                mean_m, low_m, high_m = map(series.mean, layer[:3])
                thin_m = sum(s.to_m - s.from_m for s in stretches or () if s.layer == name)
                thin = thin_m / total_m if name in self.design_m and stretches is not None else None
                shares = series.mean(1.0 * np.isfinite(layer.value_m)), thin
                (least_m,) = series.quantiles(layer.value_m, [0])
                rows.append(LayerSummary(series, name, mean_m, (low_m, high_m), least_m, *shares))
        return rows

    def tables(self) -> dict[str, dict[str, Array]]:
        """Return the columns of each table, by file name."""
        tables = {"cores.csv": _columns(CoreCheck, self.cores)} if self.cores else {}
        if self.every_m:
            tables["intervals.csv"] = interval_table(self.placed, self.every_m)
        if self.design_m:
            parts = [_columns(ThinStretch, self.stretches[series.name]) for series in self.placed]
            tables["thin-stretches.csv"] = join_tables(
                [
                    place_columns(series, part["from_m"], part["to_m"]) | part
                    for series, part in zip(self.placed, parts, strict=True)
                ]
            )
        return tables


def _columns(kind: Any, rows: Sequence[tuple]) -> dict[str, Array]:
    """Return rows of a named tuple's `kind` as columns of text, or of rounded numbers."""
    return {
        name: np.array([row[n] for row in rows], object)
        if annotation is str
        else np.array([row[n] for row in rows], float).round(4)
        for n, (name, annotation) in enumerate(kind.__annotations__.items())
    }


def survey_thickness(
    interpretation: Interpretation, every_m: float | None, design: str | None
) -> SurveyThickness:
    """Return a survey's thicknesses. `design` is text for `parse_design`.

    There are tables by chainage if either option is given, or if a line has a chainage or a plate.
    """
    check_limits(every_m=every_m)
    profiles = {name: solved.profile for name, solved in interpretation.lines.items()}
    main, lines, warnings = main_horizons([*profiles.values()]), [], []
    is_wanted = bool(every_m or design) or any(
        profile.line.chainage_style or "plate" in profile.record for profile in profiles.values()
    )
    for name, profile in profiles.items():
        if has_times_only(profile):
            reason = "has times but no depths; predict it with --site or --permittivity"
        else:
            lines.append(line_series(name, profile, main))
            reason = "has no distances; give --trace-spacing-m" * (not _span_m(lines[-1]))
        warnings += [f"{name} is left out of the intervals, as it {reason}"] * bool(
            reason and is_wanted
        )
    placed = [*filter(_span_m, lines)]
    design_m = match_design(
        design or "", dict.fromkeys(k for own in placed for k in own.thicknesses)
    )
    stretches = {
        series.name: [
            stretch
            for layer in series.thicknesses
            if layer in design_m
            for stretch in thin_stretches(series, layer, design_m[layer])
        ]
        for series in placed
    }
    warnings += [
        f"{series.name} shows no thickness of {layer}, so it is not checked against the design"
        for series in placed
        for layer in design_m
        if layer not in series.thicknesses
    ]
    every_m = (every_m or _usual_interval_m(placed)) if is_wanted and placed else None
    cores = [check for name in profiles for check in core_checks(interpretation, name)]
    unused = sorted(interpretation.survey.holes.keys() - {check.core for check in cores})
    if every_m:
        unmeasured = [own.name for own in placed if "plate" not in profiles[own.name].record]
        warnings = [*_doubts(placed, design_m, cores, unused, unmeasured), *warnings]
    return SurveyThickness(lines, placed, every_m, design_m, stretches, cores, unused, warnings)


def _doubts(
    lines: Sequence[LineSeries],
    design_m: dict[str, float],
    cores: Sequence[CoreCheck],
    unused_holes: Sequence[str],
    without_plate: Sequence[str],
) -> Iterator[str]:
    """Yield the reasons to doubt the thicknesses, or their comparison with the design."""
    for core in dict.fromkeys(c.core for c in cores if _differ(c.logged_depth_m, c.untied_depth_m)):
        yield f"{core} is far from the radar's depth, and may spoil every thickness; check its unit"
    for layer, wanted_m in design_m.items():
        means_m = [s.mean(s.thicknesses[layer].value_m) for s in lines if layer in s.thicknesses]
        if all(_differ(wanted_m, mean_m) for mean_m in means_m):
            yield f"the design of {layer} is far from its measured thickness; check the unit"
    if unused_holes:
        yield f"these holes are tied to no line: {', '.join(unused_holes)}"
    if design_m and without_plate:
        yield (
            f"the velocity is not measured along {len(without_plate)} of the {len(lines)} lines, "
            "so a change of material there can look like a change of thickness"
        )


def _differ(one_m: float, other_m: float) -> bool:
    return max(one_m, other_m) > _SUSPECT_RATIO * min(one_m, other_m)


def _span_m(series: LineSeries) -> float:
    """Return the range of a line's distances, or 0 if it has none."""
    along_m = series.line.distance_m
    return 0.0 if along_m is None else float(np.nanmax(along_m) - np.nanmin(along_m))


def _usual_interval_m(lines: Sequence[LineSeries]) -> float:
    """Return 1, 2 or 5 times a power of ten, which is no less than any line's trace spacing."""
    choices = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel().round(3)
    longest = np.searchsorted(choices, max(map(_span_m, lines)) / USUAL_INTERVALS, "right") - 1
    spacing = np.searchsorted(choices, max(np.median(series.length_m) for series in lines))
    return float(choices.take(max(longest, spacing), mode="clip"))
