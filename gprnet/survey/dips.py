"""The true dip and dip direction of mapped horizons."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from gprnet.depths.dip import MAX_DIP_SINE
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.survey.exports.curves import Drawing
from gprnet.survey.surfaces import Surface

# Picks that spread less than this across their main direction, in wavelengths, give no true dip.
_MIN_WIDTH_WAVELENGTHS = 0.5
# Nor do those that spread less than this fraction of their length: one line, with its wobbles.
_MIN_WIDTH_FRACTION = 0.02
# The gradient is averaged over this fraction of the map's reach, which is about a line spacing.
_SMOOTHING_REACH = 0.5
# If more of a surface than this is impossibly steep, the rest of its dips are in doubt too.
_MAX_STEEP_FRACTION = 0.1
# A cell takes the direction of the nearest line, of which this many points are enough.
_LINE_POINTS = 20


class HorizonDips(NamedTuple):
    """A horizon's grids of true dip and of its direction, clockwise from the grid's north.

    `summary` describes its typical attitude, for summary.json.
    """

    dip_deg: Array
    direction_deg: Array
    summary: dict[str, Any]


def horizon_dips(drawing: Drawing, horizon: Surface) -> HorizonDips | None:
    """Return a horizon's dips, or None if its picks lie along one line, or its lines disagree."""
    picks, grid, ground_m = drawing.picks, drawing.grid, drawing.ground_m
    place_m = picks.place_m[((picks.horizon == horizon.name) & np.isfinite(picks.depth_m)).any(1)]
    velocity_m_ns = _velocity_m_ns(drawing, horizon.name)
    width_m, length_m = np.sqrt(np.linalg.eigvalsh(np.cov(place_m.T)).clip(0))
    wavelength_m = velocity_m_ns * drawing.lines[0].period_ns
    if not width_m > max(_MIN_WIDTH_WAVELENGTHS * wavelength_m, _MIN_WIDTH_FRACTION * length_m):
        return None
    south, east = np.gradient(horizon.depth_m - (0 if ground_m is None else ground_m), grid.cell_m)
    if not (known := np.isfinite(south + east)).any():
        return None
    sigma = _SMOOTHING_REACH * grid.reach_m / grid.cell_m
    smooth, weight = (
        gaussian_filter(a, sigma) for a in (np.nan_to_num(east - 1j * south), 1.0 * known)
    )
    # Each is a vector that points down the dip, as east + i north, whose length is a tangent.
    gradient = smooth[known] / weight[known]
    # A line's depths are corrected for the dip along it, but not for the dip across it, since an
    # echo from the side looks like one from below. Undoing the first leaves the true dip's sine.
    along = (gradient * _line_directions(drawing, grid.centres_m(known)).conj()).real
    sine = gradient / np.sqrt(1 + along**2)
    # A steeper surface could not have echoed, so it comes from lines that disagree.
    if (is_steep := np.abs(sine) > MAX_DIP_SINE).mean() > _MAX_STEEP_FRACTION:
        return None
    known[known], sine = ~is_steep, sine[~is_steep]
    dip_deg, direction_deg = _angles_deg(sine)
    typical = _angles_deg(np.median(sine.real) + 1j * np.median(sine.imag))
    summary = {
        "horizon": horizon.name,
        "dip_deg": round(float(typical[0]), 1),
        "dip_direction_deg": round(float(typical[1])) % 360,
        "dip_range_deg": np.quantile(dip_deg, (0.05, 0.95)).round(1).tolist(),
        "measured_from": "surface" if ground_m is None else "horizontal",
        "velocity_m_ns": round(velocity_m_ns, 4),
    }
    return HorizonDips(grid.unmask(known, dip_deg), grid.unmask(known, direction_deg), summary)


def _angles_deg(sine: Array) -> tuple[Array, Array]:
    """Return the dip and its azimuth, for vectors whose length is the dip's sine."""
    return np.degrees(np.arcsin(np.abs(sine))), (90 - np.angle(sine, deg=True)) % 360


def _velocity_m_ns(drawing: Drawing, horizon: str) -> float:
    """Return the typical velocity of the layer above a horizon."""
    profiles = (line.solved.profile for line in drawing.lines)
    values = [own.site.horizon_values(horizon, own.pattern, own.permittivity) for own in profiles]
    return LIGHT_M_NS / float(np.nanmedian(np.concatenate(values))) ** 0.5


def _line_directions(drawing: Drawing, place_m: Array) -> Array:
    """Return the direction of the line nearest to each place, as east + i north.

    It is zero for a line whose depths were not corrected for dip.
    """
    points, directions = [], []
    for line in drawing.lines:
        xy = line.place_m[np.linspace(0, len(line.place_m) - 1, _LINE_POINTS).astype(int)]
        step = np.gradient(xy @ [1, 1j])
        is_corrected = line.record.get("corrected_for_dip") or line.solved.profile.line.migrated
        points.append(xy)
        directions.append(bool(is_corrected) * step / np.abs(step).clip(1e-9))
    return np.concatenate(directions)[KDTree(np.concatenate(points)).query(place_m)[1]]
