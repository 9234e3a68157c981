"""Areas and volumes, with their intervals."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gprnet.depths.velocity_model import Z_90, LayerColumns, mean_variance
from gprnet.support.units import Array
from gprnet.survey.grid import MapGrid
from gprnet.survey.picks import SurveyPicks

_SAMPLED_COLUMNS = 300
# This keeps the interval finite for a layer of almost no thickness.
_MAX_LOG_SPREAD = 3
# An echo fades before its layer ends, so the layer may taper on for this many wavelengths in air.
WEDGE_WAVELENGTHS = 2.0


class PlotVolume(NamedTuple):
    """A volume on one plot. `mapped_m2` includes zero thickness, and `area_m2` does not."""

    area_m2: float
    mapped_m2: float
    volume_m3: float
    low_m3: float
    high_m3: float


def measure_volume(
    picks: SurveyPicks, grid: MapGrid, thickness_m: Array, mean_error_m: float, layers: Array
) -> PlotVolume | None:
    """Return the volume of a thickness grid with its 90 % interval, or None if it is empty.

    Args:
        mean_error_m: The standard error of the mean thickness, excluding velocity and timing.
        layers: A mask of the layers that make up the volume, (traces, interfaces).
    """
    rows = np.flatnonzero((layers & np.isfinite(picks.depth_m)).any(1))
    if not len(rows) or not (thickness_m > 0).any():
        return None
    mapped_m2, area_m2 = (
        mask.sum() * grid.cell_m2 for mask in (np.isfinite(thickness_m), thickness_m > 0)
    )
    volume_m3 = float(np.nansum(thickness_m)) * grid.cell_m2
    rows = rows[np.linspace(0, len(rows) - 1, _SAMPLED_COLUMNS).astype(int)]
    columns = picks.columns.rows(rows)
    base = (layers[rows] * np.arange(1, layers.shape[1] + 1)).argmax(1)
    layer_m = columns.thickness_m * layers[rows]
    fractions = columns._replace(thickness_m=layer_m / (layer_m.sum() + 1e-12))
    # Velocity and timing errors are common to the whole survey, so they do not average out.
    # A material has one velocity per overburden, and their errors are taken as correlated too.
    parts = (
        fractions._replace(thickness_m=fractions.thickness_m * (fractions.layer == number))
        for number in np.unique(fractions.layer[layers[rows]])
    )
    variance = sum(mean_variance(part, picks.model) ** 0.5 for part in parts) ** 2
    bias = _remaining_bias(picks, fractions, int(np.bincount(base).argmax()), volume_m3 / area_m2)
    timing_m3 = picks.timing_m[rows, base].mean() * bias * area_m2
    variance += (timing_m3**2 + (mean_error_m * mapped_m2) ** 2) / volume_m3**2
    factor = np.exp(Z_90 * min(variance**0.5, _MAX_LOG_SPREAD))
    wedge = _wedge_factor(picks, layers)
    low_m3, high_m3 = volume_m3 / factor * min(wedge, 1), volume_m3 * factor * max(wedge, 1)
    return PlotVolume(area_m2, mapped_m2, volume_m3, low_m3, high_m3)


def _wedge_factor(picks: SurveyPicks, layers: Array) -> float:
    """Return the factor by which a volume changes if layers taper on beyond their last pick.

    A layer's echo fades before it pinches out, so all lines miss that wedge and count it as the
    layer below. `layers` masks the volume's layers, (traces, interfaces).
    """
    shown = np.isfinite(picks.depth_m)
    known = (shown | (picks.absent & (picks.horizon == ""))).all(1)
    count, place_m = shown[known].sum(1), picks.place_m[known]
    thickness_m = (picks.columns.thickness_m * (layers & shown))[known].sum(1)
    with_wedge_m = thickness_m.copy()
    wedge_m = WEDGE_WAVELENGTHS * picks.wavelength_m
    for interfaces in np.unique(count)[:-1]:
        beyond, within = count == interfaces, count > interfaces
        tree = KDTree(place_m[within], balanced_tree=False)
        distance_m, edge = tree.query(place_m[beyond], distance_upper_bound=wedge_m)
        step_m = thickness_m[within].take(edge, mode="clip") - thickness_m[beyond]
        with_wedge_m[beyond] += step_m * (1 - distance_m / wedge_m).clip(0)
    return float(with_wedge_m.sum() / thickness_m.sum()) if thickness_m.any() else 1.0


def _remaining_bias(
    picks: SurveyPicks, fractions: LayerColumns, k: int, thickness_m: float
) -> float:
    """Return the fraction of a bias in interface `k`'s picks that survives tying to boreholes.

    The picks at the holes have the same bias, so tying removes most of it. `k` counts from 0.
    `fractions` has each sampled layer's fraction of the volume, and `thickness_m` is the mean.
    """
    if not picks.model:
        return 1.0
    weights = picks.model.covariance_with_mean_velocity(fractions) @ picks.model.precision
    # The holes are the model's first measurements.
    pairs = zip(weights[: len(picks.holes)], picks.holes, strict=True)
    per_m = sum(weight / hole["depth_m"] for weight, hole in pairs if hole["interface"] == k + 1)
    return float(abs(1 - thickness_m * per_m))


def volume_summary(plots: list[PlotVolume], survey_m2: float) -> dict[str, Any]:
    """Return the total area, mean thickness and volume of all plots, for summary.json.

    `survey_m2` is the area meant to be mapped. The plots have the same velocities, so the ends of
    their intervals add linearly.
    """
    total = PlotVolume(*np.sum(plots, 0))

    def rounded(value: float) -> float:
        """Round to five significant digits."""
        return float(f"{value:.5g}")

    return {
        "area_m2": rounded(total.area_m2),
        "share_of_survey": rounded(min(total.mapped_m2 / survey_m2, 1)),
        "mean_thickness_m": rounded(total.volume_m3 / total.area_m2),
        "mean_thickness_interval_m": [rounded(end_m3 / total.area_m2) for end_m3 in total[-2:]],
        "volume_m3": rounded(total.volume_m3),
        "volume_interval_m3": [*map(rounded, total[-2:])],
    }
