"""Where one more hole would narrow a volume most."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gprnet.depths.geometry import ROUGH_GROUND
from gprnet.depths.velocities import hole_error
from gprnet.depths.velocity_model import Measurements, VelocityModel, join
from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine
from gprnet.survey.picked import Picked

# Places that are tried, spread over the survey. Velocity varies too slowly for more to matter.
CANDIDATES = 24
# A hole on a doubtful pick would tie the wrong echo, so only this share of the picks is tried.
SUREST_SHARE = 0.6
# Of the interval. No one drills for less.
LEAST_GAIN = 0.05
_CONSIDERED_TRACES = 5000


def next_hole(
    picked: Picked,
    lines: list[PlacedLine],
    inside: Array,
    interval_m3: Callable[[dict[str, Any]], list[float]],
) -> dict[str, Any] | None:
    """The best place, and the interval that a hole there would leave if it met the map's depths.

    None if no hole would help.

    Args:
        picked: The survey's traces.
        lines: Its lines.
        inside: (traces, interfaces): the layers that the volume is made of.
        interval_m3: Gives the volume's interval for other values of `picked`'s model and holes.
    """
    tried = [
        (interval_m3(_drilled(picked, lines, row)), row) for row in _candidates(picked, inside)
    ]
    if not tried:
        return None
    interval, row = min(tried, key=lambda own: own[0][1] - own[0][0])
    if np.ptp(interval) > (1 - LEAST_GAIN) * np.ptp(interval_m3({})):
        return None
    return {
        "line": lines[picked.line[row]].stem,
        "trace": int(picked.trace[row]),
        "place_m": picked.place_m[row].round(2).tolist(),
        "volume_interval_m3": interval,
    }


def _candidates(picked: Picked, inside: Array) -> Iterator[int]:
    """Sure picks: first the most central, then each as far as can be from those before."""
    doubt = np.where(inside, picked.own_error_m / picked.depth_m, 0).max(1)
    rows = np.flatnonzero(inside.any(1) & np.isfinite(doubt))
    if not len(rows):
        return
    rows = rows[doubt[rows] <= np.quantile(doubt[rows], SUREST_SHARE)]
    rows = rows[:: len(rows) // _CONSIDERED_TRACES + 1]
    place_m, apart_m = picked.place_m[rows], np.full(len(rows), np.inf)
    chosen = np.linalg.norm(place_m - place_m.mean(0), axis=1).argmin()
    for _ in range(min(CANDIDATES, len(rows))):
        yield int(rows[chosen])
        apart_m = np.minimum(apart_m, np.linalg.norm(place_m - place_m[chosen], axis=1))
        chosen = apart_m.argmax()


def _drilled(picked: Picked, lines: list[PlacedLine], row: int) -> dict[str, Any]:
    layers = (
        picked.model.measured.columns.layer.shape[1] if picked.model else picked.depth_m.shape[1]
    )
    own = picked.columns.rows(np.array([row])).widened(layers)
    wavelength_m = lines[picked.line[row]].wavelength_m
    parts, holes = [], []
    for k in np.flatnonzero(np.isfinite(picked.depth_m[row])):
        depth_m = float(picked.depth_m[row, k])
        thickness_m = own.thickness_m * (np.arange(own.layer.shape[1]) <= k) + 1e-12
        error = hole_error(depth_m, 0, wavelength_m / picked.refractive_index[row, k], ROUGH_GROUND)
        values = np.array([[np.log(depth_m / thickness_m.sum())], [error]])
        parts.append(Measurements(own._replace(thickness_m=thickness_m), *values))
        holes.append({"interface": k + 1, "depth_m": depth_m})
    model = VelocityModel(
        join(parts + ([picked.model.measured] if picked.model else [])), wavelength_m
    )
    return {"model": model, "holes": (*holes, *picked.holes)}
