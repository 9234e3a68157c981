"""A Bayesian model of the layers' velocities, measured by boreholes, gathers and diffractions.

The unknown is each layer's change in log velocity. Most of it is shared by the whole survey, and
the rest varies locally as a Gaussian process. With several holes, that local fraction is fitted.
"""

from typing import NamedTuple

import numpy as np

from gprnet.support.units import Array

Z_90 = 1.645
# Equally likely values for the local fraction of a layer's standard deviation, from uniform fill
# to patchy wet ground. Before any measurement, the fraction is their root mean square, 0.3.
LOCAL_FRACTIONS = np.geomspace(0.05, 0.65, 12)
# The correlation length of the local part, in wavelengths in air.
LOCAL_WAVELENGTHS = 10.0
_GAUSS_NEWTON_STEPS, _CHUNK_VALUES = 4, 1 << 22


class LayerColumns(NamedTuple):
    """The layers under a set of positions. `place_m` is (places, axes), the rest (places, layers).

    `layer` is an id common to layers that share a velocity, or -1 for no layer. `spread` is the
    standard deviation of the log velocity.
    """

    place_m: Array
    layer: Array
    thickness_m: Array
    spread: Array

    def rows(self, chosen: Array | slice) -> "LayerColumns":
        """Return the layers under the `chosen` positions only."""
        return LayerColumns(*(part[chosen] for part in self))

    def widened(self, layers: int) -> "LayerColumns":
        """Return the columns with exactly `layers` layers, by padding or truncating."""
        padding = (0, 0), (0, max(layers - self.layer.shape[1], 0))
        parts = zip(self[1:], (-1, 0, 0), strict=True)
        return LayerColumns(
            self.place_m, *(np.pad(a, padding, constant_values=v)[:, :layers] for a, v in parts)
        )


class Measurements(NamedTuple):
    """Measured depths, each to the base of its column. A NaN position means the whole survey.

    `log_ratio` is log(measured depth / column depth), and `error` is its standard deviation.
    """

    columns: LayerColumns
    log_ratio: Array
    error: Array


def join_measurements(parts: list[Measurements]) -> Measurements:
    """Concatenate sets of measurements that have the same number of layers."""
    columns, *values = zip(*parts, strict=True)
    joined = LayerColumns(*map(np.concatenate, zip(*columns, strict=True)))
    return Measurements(joined, *map(np.concatenate, values))


def depth_variance(thickness_m: Array, spread: Array, layer: Array) -> Array:
    """Return the variance of each interface's depth that is due to the velocities above it.

    The arguments are as in `LayerColumns`. The errors of adjacent layers with one id add linearly.
    """
    error_m = np.nan_to_num(thickness_m * spread)
    shared_m = error_m.copy()
    for k in range(1, error_m.shape[1]):
        shared_m[:, k] += shared_m[:, k - 1] * (layer[..., k] == layer[..., k - 1])
    return (error_m * (2 * shared_m - error_m)).cumsum(1)


def mean_variance(columns: LayerColumns, model: "VelocityModel | None") -> float:
    """Return the variance of the thickness-weighted mean log velocity of the layers in `columns`.

    The thicknesses must sum to one. Without a fitted `model`, this is the prior variance.
    """
    correlation, prior = (
        model.correlation(columns, columns) if model else np.ones((len(columns.layer),) * 2),
        0.0,
    )
    for number in np.unique(columns.layer):
        loading = (columns.thickness_m * columns.spread * (columns.layer == number)).sum(1)
        prior += loading @ correlation @ loading
    if not model:
        return float(prior)
    cross = model.covariance_with_mean_velocity(columns)
    return max(float(model.inflation * prior - cross @ model.precision @ cross), 0.0)


class VelocityModel:
    """The posterior of the layers' velocities, given measurements from holes and soundings.

    `wavelength_m` is the wavelength in air, which sets the correlation length of local changes.
    """

    def __init__(self, measured: Measurements, wavelength_m: float) -> None:
        """Fit the layers' velocities to the `measured` depths, by Gauss-Newton iteration."""
        self.measured, self.reach_m = measured, LOCAL_WAVELENGTHS * wavelength_m
        data = measured.columns
        prior = data.thickness_m / data.thickness_m.sum(1, keepdims=True)
        change, self.inflation = np.zeros(prior.shape), 1.0
        for _ in range(_GAUSS_NEWTON_STEPS):
            scaled = prior * np.exp(change)
            self.fractions = scaled / scaled.sum(1, keepdims=True)
            misfit = measured.log_ratio - np.log(scaled.sum(1)) + (self.fractions * change).sum(1)
            self.local_fraction = self._fit_local_fraction(misfit)
            cross = self.covariance(data)
            between = np.einsum("ik,ikj->ij", self.fractions, cross)
            # Measurements far outside the prior mean that it was too narrow, so inflate it.
            surprise = (
                misfit @ np.linalg.solve(between + np.diag(measured.error**2), misfit) / len(misfit)
            )
            self.inflation = max(1.0, float(surprise) / Z_90**2)
            self.precision = np.linalg.inv(self.inflation * between + np.diag(measured.error**2))
            self.misfit = misfit
            change = self.inflation * cross @ (self.precision @ misfit)

    def _fit_local_fraction(self, misfit: Array) -> float:
        """Estimate the fraction of a layer's velocity spread that varies from place to place.

        The result is the posterior RMS, given each measurement's `misfit`. Boreholes that disagree
        raise it.
        """
        data, noise = self.measured.columns, np.diag(self.measured.error**2)
        shared = np.einsum("ik,ikj->ij", self.fractions, self._shared_covariance(data))
        unrelated, log_likelihood = self._decorrelation(data, data), []
        for fraction in LOCAL_FRACTIONS:
            between = self.inflation * shared * (1 - fraction**2 * unrelated) + noise
            chi2 = misfit @ np.linalg.solve(between, misfit)
            log_likelihood.append(-(chi2 + np.linalg.slogdet(between)[1]) / 2)
        weights = np.exp(np.array(log_likelihood) - max(log_likelihood))
        return float(np.average(LOCAL_FRACTIONS**2, weights=weights) ** 0.5)

    def _decorrelation(self, first: LayerColumns, second: LayerColumns) -> Array:
        """Return how unrelated the local velocity variations are at each pair of positions.

        It is one minus their correlation: 0 at the same place, and 1 far apart.
        """
        apart_m = np.linalg.norm(first.place_m[:, None] - second.place_m, axis=2)
        return np.asarray(1 - np.nan_to_num(np.exp(-apart_m / self.reach_m)))

    def correlation(self, first: LayerColumns, second: LayerColumns) -> Array:
        """Return the correlation of a layer's velocity between each pair of positions."""
        return 1 - self.local_fraction**2 * self._decorrelation(first, second)

    def covariance(self, columns: LayerColumns) -> Array:
        """Return the prior covariance of each layer's log velocity with each measurement.

        The result is (places, layers, measurements).
        """
        return (
            self._shared_covariance(columns)
            * self.correlation(columns, self.measured.columns)[:, None]
        )

    def _shared_covariance(self, columns: LayerColumns) -> Array:
        """Return `covariance` as it would be if no velocity varied from place to place."""
        data = self.measured.columns
        layers = int(max(columns.layer.max(initial=0), data.layer.max())) + 1
        loading, rows = (
            np.zeros((layers + 1, len(data.layer))),
            np.arange(len(data.layer))[:, None],
        )
        np.add.at(loading, (data.layer, rows), np.nan_to_num(self.fractions * data.spread))
        loading[-1] = 0
        return loading[columns.layer] * np.nan_to_num(columns.spread)[..., None]

    def covariance_with_mean_velocity(self, columns: LayerColumns) -> Array:
        """Return each measured depth's covariance with the mean log velocity of all `columns`.

        The layers' thicknesses weight the mean, and must sum to one.
        """
        return np.asarray(
            self.inflation * np.einsum("ik,ikj->j", columns.thickness_m, self.covariance(columns))
        )

    def predict(self, columns: LayerColumns) -> tuple[Array, Array, Array]:
        """Return each layer's change in log velocity, its base's variance, and its `spread`."""
        changes, variances, spreads = [], [], []
        step = max(1, _CHUNK_VALUES // (columns.layer.shape[1] * len(self.misfit)))
        for start in range(0, len(columns.layer), step):
            part = columns.rows(slice(start, start + step))
            cross = self.inflation * self.covariance(part)
            changes.append(cross @ (self.precision @ self.misfit))
            thickness_m = np.nan_to_num(part.thickness_m) * np.exp(changes[-1])
            with_depth = (thickness_m[..., None] * cross).cumsum(1)
            explained = ((with_depth @ self.precision) * with_depth).sum(2)
            prior = self.inflation * depth_variance(thickness_m, part.spread, part.layer)
            variances.append((prior - explained).clip(0))
            explained = ((cross @ self.precision) * cross).sum(2)
            spreads.append(np.sqrt((self.inflation * part.spread**2 - explained).clip(0)))
        return np.concatenate(changes), np.concatenate(variances), np.concatenate(spreads)

    def leave_out_residuals(self, group: Array) -> Array:
        """Return each measurement's log misfit when its `group` is left out of the fit."""
        errors, weighted = np.zeros(len(group)), self.precision @ self.misfit
        for number in np.unique(group):
            rows = np.flatnonzero(group == number)
            errors[rows] = np.linalg.solve(self.precision[np.ix_(rows, rows)], weighted[rows])
        return errors
