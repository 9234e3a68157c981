"""The picks and depths of all mapped lines, as one table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gprnet.depths.intervals import TIMING_PERIODS
from gprnet.depths.velocity_model import Z_90, LayerColumns, VelocityModel
from gprnet.store.horizons import InterfaceNumbers
from gprnet.store.survey import Survey
from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine, Projection, project_to_map


@dataclass(frozen=True)
class SurveyPicks:
    """All traces of a survey, line after line. Picks are (traces, interfaces), NaN where none.

    Errors are standard deviations: `pick_error_m` is a single pick's, `velocity_error_m` is common
    to the survey, and `timing_m` is the minimum error from timing. `columns` holds the layers at
    each trace. `absent` marks where the user or the pattern rules out the interface.
    """

    line: Array
    trace: Array
    place_m: Array
    elevation_m: Array
    absent: Array
    horizon: Array
    time_ns: Array
    depth_m: Array
    refractive_index: Array
    pick_error_m: Array
    velocity_error_m: Array
    timing_m: Array
    columns: LayerColumns
    model: VelocityModel | None = None
    holes: tuple[dict[str, Any], ...] = ()

    @property
    def wavelength_m(self) -> float:
        """The radar's median wavelength in air, recovered from `timing_m`."""
        return float(2 * np.nanmedian(self.timing_m * self.refractive_index) / TIMING_PERIODS)

    def rows(self, rows: Array) -> "SurveyPicks":
        """Return the table with only the selected traces."""
        arrays: dict[str, Any] = {
            name: values[rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return replace(self, columns=self.columns.rows(rows), **arrays)


def gather_picks(survey: Survey, lines: list[PlacedLine], plane: Projection) -> SurveyPicks:
    """Return one table of all lines' picks, rounded as in STEM.layers.csv so that files agree."""
    shown = [np.isfinite(line.solved.profile.depth_m).any(0) for line in lines]
    width = max(np.flatnonzero(interfaces).max(initial=0) + 1 for interfaces in shown)
    parts = [_line_arrays(survey, line, number, width) for number, line in enumerate(lines)]
    columns = (line.solved.velocities.columns.rows(line.trace).widened(width) for line in lines)
    return SurveyPicks(
        **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        columns=LayerColumns(*map(np.concatenate, zip(*columns, strict=True))),
        model=lines[0].solved.velocities.model,
        holes=tuple(hole for line in lines for hole in _tied_holes(survey, line, plane)),
    )


def _line_arrays(survey: Survey, line: PlacedLine, number: int, width: int) -> dict[str, Array]:
    """Return one line's part of each array of `SurveyPicks`, by field name.

    `number` is the line's index in the survey. Arrays are padded or cut to `width` interfaces.
    """
    profile, velocities = line.solved.profile, line.solved.velocities
    horizon = np.full((len(profile.site.patterns) + 1, profile.site.max_interfaces), "", object)
    for row, names in zip(horizon, profile.site.horizons, strict=False):
        row[: len(names)] = names
    horizon = horizon[profile.pattern]
    absent = (horizon == "") & (profile.pattern >= 0)[:, None]
    absent |= profile.picked & np.isnan(profile.time_ns)
    numbers = InterfaceNumbers(survey, stored_line := survey.line(line.stem))
    for trace, ref, time_ns, _ in stored_line.corrections.picks:
        # A mark of absence also applies where the pattern is unknown.
        k = numbers.resolve(ref)[0]
        if time_ns is None and profile.pattern[trace] < 0 and k and k <= horizon.shape[1]:
            absent[trace, k - 1] = True
            horizon[trace, k - 1] = survey.horizons.get(ref.horizon or 0, "")
    index = np.nan_to_num(velocities.refractive_index, nan=1)
    timing_m = TIMING_PERIODS * line.wavelength_m / 2 / index
    error_m = (profile.depth_high_m - profile.depth_low_m) / (2 * Z_90)
    # At a hole, the total error is smaller than the velocity error alone.
    velocity_m = np.fmin(velocities.depth_error_m, error_m)
    by_interface: dict[str, tuple[Array, Any]] = {
        "absent": (absent, True),
        "horizon": (horizon, ""),
        "time_ns": (profile.time_ns.round(3), np.nan),
        "depth_m": (profile.depth_m.round(4), np.nan),
        "refractive_index": (index, 1),
        "pick_error_m": (
            np.sqrt(np.fmax(error_m**2 - velocity_m**2, np.fmin(timing_m, error_m) ** 2)),
            0,
        ),
        "velocity_error_m": (velocity_m, 0),
        "timing_m": (timing_m, 0),
    }
    padding = (0, 0), (0, max(width - horizon.shape[1], 0))
    arrays = {
        name: np.pad(values[line.trace], padding, constant_values=fill)[:, :width]
        for name, (values, fill) in by_interface.items()
    }
    by_trace = {"trace": line.trace, "place_m": line.place_m, "elevation_m": line.elevation_m}
    return arrays | by_trace | {"line": np.full(len(line.trace), number)}


def _tied_holes(survey: Survey, line: PlacedLine, plane: Projection) -> list[dict[str, Any]]:
    """Return a summary entry for each borehole depth that the line is tied to."""
    profile, holes = line.solved.profile, []
    for _, hole, interface, untied_m, left_out_m in line.solved.velocities.ties:
        stored_hole = survey.holes[hole.name]
        place_m = line.place_m[np.abs(line.trace - hole.trace).argmin()]
        if stored_hole.place and stored_hole.geographic == line.geographic:
            place_m = project_to_map(np.array([stored_hole.place]), plane, line.geographic)[0]
        entry = {
            "hole": f"{hole.name} ({line.stem})",
            "interface": interface,
            "horizon": profile.site.horizons[profile.pattern[hole.trace]][interface - 1],
            "depth_m": hole.depths_m[interface],
            "untied_depth_m": round(untied_m, 4),
            "place_m": place_m.round(2).tolist(),
        }
        holes.append(
            entry | ({} if left_out_m is None else {"leave_one_out_error_m": round(left_out_m, 4)})
        )
    return holes
