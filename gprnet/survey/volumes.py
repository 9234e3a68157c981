"""Areas and volumes, with their intervals."""

from typing import Any, NamedTuple

import numpy as np

from gprnet.depths.velocity_model import Z_90, Columns, mean_variance
from gprnet.support.units import Array
from gprnet.survey.grid import MapGrid
from gprnet.survey.picked import Picked

_SAMPLED_COLUMNS = 300
# Keeps the interval of a layer of no thickness finite.
_WIDEST_LOG_SPREAD = 3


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
        own.sum() * grid.cell_m**2 for own in (np.isfinite(thickness_m), thickness_m > 0)
    )
    volume_m3 = float(np.nansum(thickness_m)) * grid.cell_m**2
    rows = rows[np.linspace(0, len(rows) - 1, _SAMPLED_COLUMNS).astype(int)]
    columns, base = (
        picked.columns.rows(rows),
        (layers[rows] * np.arange(1, layers.shape[1] + 1)).argmax(1),
    )
    own_m = columns.thickness_m * layers[rows]
    shares = columns._replace(thickness_m=own_m / (own_m.sum() + 1e-12))
    # Velocity and timing err alike under the whole survey, so they do not average out.
    variance = mean_variance(shares, picked.model)
    left = _left_by_holes(picked, shares, int(np.bincount(base).argmax()), volume_m3 / area_m2)
    timing_m3 = picked.timing_m[rows, base].mean() * left * area_m2
    variance += (timing_m3**2 + (mean_error_m * mapped_m2) ** 2) / volume_m3**2
    factor = np.exp(Z_90 * min(variance**0.5, _WIDEST_LOG_SPREAD))
    return PlotVolume(area_m2, mapped_m2, volume_m3, volume_m3 / factor, volume_m3 * factor)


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
