"""The search for the position where one more borehole would narrow a volume's interval most."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gprnet.depths.geometry import ROUGH_GROUND
from gprnet.depths.velocities import hole_error
from gprnet.depths.velocity_model import Measurements, VelocityModel, join_measurements
from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine
from gprnet.survey.picks import SurveyPicks

# Velocity varies too slowly for more candidate positions to matter.
MAX_CANDIDATES = 24
# A hole at an uncertain pick could tie the wrong echo, so only this fraction of picks is tried.
CONFIDENT_FRACTION = 0.6
# A hole must narrow the interval by this fraction to be worth drilling.
MIN_GAIN = 0.05
_MAX_TRACES = 5000


def best_next_hole(
    picks: SurveyPicks,
    lines: list[PlacedLine],
    inside: Array,
    interval_m3: Callable[[dict[str, Any]], list[float]],
) -> dict[str, Any] | None:
    """Find where one more borehole would most narrow a volume's 90 % interval.

    Return its line, trace and position and the narrowed interval, or None if no hole would help.
    The hole is assumed to confirm the mapped depths.

    Args:
        inside: A mask of the volume's layers, (traces, interfaces), where a hole may be drilled.
        interval_m3: Returns the volume's interval, given replacements for fields of `picks`.
    """
    trials = [
        (interval_m3(_simulate_hole(picks, lines, row)), row)
        for row in _candidate_rows(picks, inside)
    ]
    if not trials:
        return None
    interval, row = min(trials, key=lambda trial: trial[0][1] - trial[0][0])
    if np.ptp(interval) > (1 - MIN_GAIN) * np.ptp(interval_m3({})):
        return None
    return {
        "line": lines[picks.line[row]].stem,
        "trace": int(picks.trace[row]),
        "place_m": picks.place_m[row].round(2).tolist(),
        "volume_interval_m3": interval,
    }


def _candidate_rows(picks: SurveyPicks, inside: Array) -> Iterator[int]:
    """Yield the indices in `picks` of well-spread, confident traces at which to try a hole.

    The most central comes first, and then always the farthest from those so far. `inside` masks the
    volume's layers, (traces, interfaces).
    """
    relative_error = np.where(inside, picks.pick_error_m / picks.depth_m, 0).max(1)
    rows = np.flatnonzero(inside.any(1) & np.isfinite(relative_error))
    if not len(rows):
        return
    rows = rows[relative_error[rows] <= np.quantile(relative_error[rows], CONFIDENT_FRACTION)]
    rows = rows[:: len(rows) // _MAX_TRACES + 1]
    place_m, distance_m = picks.place_m[rows], np.full(len(rows), np.inf)
    chosen = np.linalg.norm(place_m - place_m.mean(0), axis=1).argmin()
    for _ in range(min(MAX_CANDIDATES, len(rows))):
        yield int(rows[chosen])
        distance_m = np.minimum(distance_m, np.linalg.norm(place_m - place_m[chosen], axis=1))
        chosen = distance_m.argmax()


def _simulate_hole(picks: SurveyPicks, lines: list[PlacedLine], row: int) -> dict[str, Any]:
    """Return the fields of `picks` that would change if a borehole confirmed a trace's depths.

    They are the velocity `model` and the `holes`. `row` is the trace's index in `picks`.
    """
    layers = picks.model.measured.columns.layer.shape[1] if picks.model else picks.depth_m.shape[1]
    column = picks.columns.rows(np.array([row])).widened(layers)
    wavelength_m = lines[picks.line[row]].wavelength_m
    parts, holes = [], []
    for k in np.flatnonzero(np.isfinite(picks.depth_m[row])):
        depth_m = float(picks.depth_m[row, k])
        thickness_m = column.thickness_m * (np.arange(column.layer.shape[1]) <= k) + 1e-12
        error = hole_error(depth_m, 0, wavelength_m / picks.refractive_index[row, k], ROUGH_GROUND)
        values = np.array([[np.log(depth_m / thickness_m.sum())], [error]])
        parts.append(Measurements(column._replace(thickness_m=thickness_m), *values))
        holes.append({"interface": k + 1, "depth_m": depth_m})
    model = VelocityModel(
        join_measurements(parts + ([picks.model.measured] if picks.model else [])), wavelength_m
    )
    return {"model": model, "holes": (*holes, *picks.holes)}
