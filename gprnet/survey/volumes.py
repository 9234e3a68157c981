"""Areas and volumes, with their intervals."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gprnet.depths.velocity_model import Z_90, Columns, mean_variance
from gprnet.support.units import Array
from gprnet.survey.grid import MapGrid
from gprnet.survey.picked import Picked

_SAMPLED_COLUMNS = 300
# Keeps the interval of a layer of no thickness finite.
_WIDEST_LOG_SPREAD = 3
# A layer's echo is lost before the layer ends, so it may taper on for this many wavelengths in air.
WEDGE_WAVELENGTHS = 2.0


class PlotVolume(NamedTuple):
    """One plot's. `mapped_m2` is where the thickness is known, also where it is nothing."""

    area_m2: float
    mapped_m2: float
    volume_m3: float
    low_m3: float
    high_m3: float


def measure_volume(
    picked: Picked, grid: MapGrid, thickness_m: Array, mean_error_m: float, layers: Array
) -> PlotVolume | None:
    """None where there is nothing.

    Args:
        picked: The plot's traces.
        grid: Its cells.
        thickness_m: On those.
        mean_error_m: Of its mean, apart from velocity and timing.
        layers: (traces, interfaces): the layers of each trace that it is made of.
    """
    rows = np.flatnonzero((layers & np.isfinite(picked.depth_m)).any(1))
    if not len(rows) or not (thickness_m > 0).any():
        return None
    mapped_m2, area_m2 = (
        own.sum() * grid.cell_m2 for own in (np.isfinite(thickness_m), thickness_m > 0)
    )
    volume_m3 = float(np.nansum(thickness_m)) * grid.cell_m2
    rows = rows[np.linspace(0, len(rows) - 1, _SAMPLED_COLUMNS).astype(int)]
    columns = picked.columns.rows(rows)
    base = (layers[rows] * np.arange(1, layers.shape[1] + 1)).argmax(1)
    own_m = columns.thickness_m * layers[rows]
    shares = columns._replace(thickness_m=own_m / (own_m.sum() + 1e-12))
    # Velocity and timing err alike under the whole survey, so they do not average out.
    # A material has a velocity under each cover, and those err alike too.
    parts = (
        shares._replace(thickness_m=shares.thickness_m * (shares.layer == number))
        for number in np.unique(shares.layer[layers[rows]])
    )
    variance = sum(mean_variance(part, picked.model) ** 0.5 for part in parts) ** 2
    left = _left_by_holes(picked, shares, int(np.bincount(base).argmax()), volume_m3 / area_m2)
    timing_m3 = picked.timing_m[rows, base].mean() * left * area_m2
    variance += (timing_m3**2 + (mean_error_m * mapped_m2) ** 2) / volume_m3**2
    factor = np.exp(Z_90 * min(variance**0.5, _WIDEST_LOG_SPREAD))
    unseen = _wedge_factor(picked, layers)
    low_m3, high_m3 = volume_m3 / factor * min(unseen, 1), volume_m3 * factor * max(unseen, 1)
    return PlotVolume(area_m2, mapped_m2, volume_m3, low_m3, high_m3)


def _wedge_factor(picked: Picked, layers: Array) -> float:
    """The factor on the volume if each layer that pinches out tapers on beyond its last pick.

    All lines miss that wedge alike, and count it as the layer below, so the error has one sign.
    """
    shown = np.isfinite(picked.depth_m)
    known = (shown | (picked.absent & (picked.horizon == ""))).all(1)
    count, place_m = shown[known].sum(1), picked.place_m[known]
    thickness_m = (picked.columns.thickness_m * (layers & shown))[known].sum(1)
    with_wedge_m = thickness_m.copy()
    wedge_m = WEDGE_WAVELENGTHS * picked.wavelength_m
    for interfaces in np.unique(count)[:-1]:
        beyond, within = count == interfaces, count > interfaces
        tree = KDTree(place_m[within], balanced_tree=False)
        apart_m, edge = tree.query(place_m[beyond], distance_upper_bound=wedge_m)
        step_m = thickness_m[within].take(edge, mode="clip") - thickness_m[beyond]
        with_wedge_m[beyond] += step_m * (1 - apart_m / wedge_m).clip(0)
    return float(with_wedge_m.sum() / thickness_m.sum()) if thickness_m.any() else 1.0


def _left_by_holes(picked: Picked, shares: Columns, k: int, thickness_m: float) -> float:
    """The share of a bias in interface `k`'s picks that stays in the layer's mean thickness.

    The picks at its holes have the same bias, so tying to them takes most of it out.
    """
    if not picked.model:
        return 1.0
    follows = picked.model.mean_covariance(shares) @ picked.model.precision
    # The holes are the model's first measurements.
    pairs = zip(follows[: len(picked.holes)], picked.holes, strict=True)
    per_m = sum(share / hole["depth_m"] for share, hole in pairs if hole["interface"] == k + 1)
    return float(abs(1 - thickness_m * per_m))


def volume_summary(plots: list[PlotVolume], survey_m2: float) -> dict[str, Any]:
    """For summary.json. The plots share their velocities, so their errors add up whole.

    Args:
        plots: At least one.
        survey_m2: The area that should have been mapped.
    """
    whole = PlotVolume(*np.sum(plots, 0))

    def rounded(value: float) -> float:
        return float(f"{value:.5g}")

    return {
        "area_m2": rounded(whole.area_m2),
        "share_of_survey": rounded(min(whole.mapped_m2 / survey_m2, 1)),
        "mean_thickness_m": rounded(whole.volume_m3 / whole.area_m2),
        "mean_thickness_interval_m": [rounded(own / whole.area_m2) for own in whole[-2:]],
        "volume_m3": rounded(whole.volume_m3),
        "volume_interval_m3": [*map(rounded, whole[-2:])],
    }
