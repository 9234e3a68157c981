"""One model of the layers' velocities, which holes, gathers and diffractions all measure.

The unknown is each layer's change in log velocity. Most of it is shared by the whole survey, and
the rest varies from place to place as a Gaussian process. Several holes also tell how much that is.
"""

from typing import NamedTuple

import numpy as np

from gprnet.support.units import Array

Z_90 = 1.645
# The part of a layer's standard deviation that is local: each of these is as likely, from uniform
# fill to patchy wet ground. Before any measurement it is their root mean square, 0.3.
LOCAL_SHARES = np.geomspace(0.05, 0.65, 12)
# Its reach, in wavelengths in air.
LOCAL_WAVELENGTHS = 10.0
_GAUSS_NEWTON_STEPS, _CHUNK_VALUES = 4, 1 << 22


class Columns(NamedTuple):
    """The ground at some places. `place_m` is (places, axes), and the rest (places, layers).

    `layer` numbers the layers that share a velocity, and is -1 for none. `spread` is the standard
    deviation of the log velocity.
    """

    place_m: Array
    layer: Array
    thickness_m: Array
    spread: Array

    def rows(self, chosen: Array | slice) -> "Columns":
        """Some of the places.

        Args:
            chosen: Which.
        """
        return Columns(*(part[chosen] for part in self))

    def widened(self, layers: int) -> "Columns":
        """Return the same places with exactly so many layers, by adding empty ones or cutting."""
        padding = (0, 0), (0, max(layers - self.layer.shape[1], 0))
        parts = zip(self[1:], (-1, 0, 0), strict=True)
        return Columns(
            self.place_m, *(np.pad(a, padding, constant_values=v)[:, :layers] for a, v in parts)
        )


class Measurements(NamedTuple):
    """Each is a depth, through the layers of its column. A place of NaN is the whole survey.

    `log_ratio` is that of the measured depth over the column's, and `error` its standard deviation.
    """

    columns: Columns
    log_ratio: Array
    error: Array


def join(parts: list[Measurements]) -> Measurements:
    """All as one.

    Args:
        parts: Of the same layers.
    """
    columns, *values = zip(*parts, strict=True)
    joined = Columns(*map(np.concatenate, zip(*columns, strict=True)))
    return Measurements(joined, *map(np.concatenate, values))


def depth_variance(thickness_m: Array, spread: Array) -> Array:
    """Of each interface's depth, from the velocities above it.

    Args:
        thickness_m: Of each layer, (places, interfaces).
        spread: The standard deviation of its log velocity.
    """
    return np.nan_to_num((thickness_m * spread) ** 2).cumsum(1)


def mean_variance(columns: Columns, model: "VelocityModel | None") -> float:
    """Of the mean change in log velocity, with the thicknesses as weights that sum to one.

    Args:
        at: The places.
        model: What has been measured, if anything.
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
    cross = model.mean_covariance(columns)
    return max(float(model.inflation * prior - cross @ model.precision @ cross), 0.0)


class VelocityModel:
    """The posterior of the layers' velocities.

    Args:
        measured: Holes and measured velocities.
        wavelength_m: The radar's, in air. It sets how far a local change reaches.
    """

    def __init__(self, measured: Measurements, wavelength_m: float) -> None:
        self.measured, self.reach_m = measured, LOCAL_WAVELENGTHS * wavelength_m
        observed = measured.columns
        prior = observed.thickness_m / observed.thickness_m.sum(1, keepdims=True)
        change, self.inflation = np.zeros(prior.shape), 1.0
        for _ in range(_GAUSS_NEWTON_STEPS):
            scaled = prior * np.exp(change)
            self.fractions = scaled / scaled.sum(1, keepdims=True)
            residual = measured.log_ratio - np.log(scaled.sum(1)) + (self.fractions * change).sum(1)
            self.local_fraction = self._likely_local_share(residual)
            cross = self.covariance(observed)
            between = np.einsum("ik,ikj->ij", self.fractions, cross)
            # Measurements far outside the prior show that it was too narrow, not that they err.
            surprise = (
                residual
                @ np.linalg.solve(between + np.diag(measured.error**2), residual)
                / len(residual)
            )
            self.inflation = max(1.0, float(surprise) / Z_90**2)
            self.precision = np.linalg.inv(self.inflation * between + np.diag(measured.error**2))
            self.residual = residual
            change = self.inflation * cross @ (self.precision @ residual)

    def _likely_local_share(self, residual: Array) -> float:
        """Its posterior's root mean square. Holes that disagree raise it."""
        observed, noise = self.measured.columns, np.diag(self.measured.error**2)
        shared = np.einsum("ik,ikj->ij", self.fractions, self._shared_covariance(observed))
        unrelated, log_likelihood = self._decorrelation(observed, observed), []
        for fraction in LOCAL_SHARES:
            between = self.inflation * shared * (1 - fraction**2 * unrelated) + noise
            misfit = residual @ np.linalg.solve(between, residual)
            log_likelihood.append(-(misfit + np.linalg.slogdet(between)[1]) / 2)
        weights = np.exp(np.array(log_likelihood) - max(log_likelihood))
        return float(np.average(LOCAL_SHARES**2, weights=weights) ** 0.5)

    def _decorrelation(self, first: Columns, second: Columns) -> Array:
        """One less the correlation of the local part alone."""
        apart_m = np.linalg.norm(first.place_m[:, None] - second.place_m, axis=2)
        return np.asarray(1 - np.nan_to_num(np.exp(-apart_m / self.reach_m)))

    def correlation(self, first: Columns, second: Columns) -> Array:
        """The correlation of one layer's velocity between each two places."""
        return 1 - self.local_fraction**2 * self._decorrelation(first, second)

    def covariance(self, columns: Columns) -> Array:
        """(places, layers, measurements): between each layer's change and each measurement."""
        return (
            self._shared_covariance(columns)
            * self.correlation(columns, self.measured.columns)[:, None]
        )

    def _shared_covariance(self, columns: Columns) -> Array:
        """The same, if no velocity varied from place to place."""
        observed = self.measured.columns
        layers = int(max(columns.layer.max(initial=0), observed.layer.max())) + 1
        loading, rows = (
            np.zeros((layers + 1, len(observed.layer))),
            np.arange(len(observed.layer))[:, None],
        )
        np.add.at(loading, (observed.layer, rows), np.nan_to_num(self.fractions * observed.spread))
        loading[-1] = 0
        return loading[columns.layer] * np.nan_to_num(columns.spread)[..., None]

    def mean_covariance(self, columns: Columns) -> Array:
        """Between each measurement and the mean change, with the thicknesses as weights.

        Args:
            at: Where the mean is taken.
        """
        return np.asarray(
            self.inflation * np.einsum("ik,ikj->j", columns.thickness_m, self.covariance(columns))
        )

    def predict(self, columns: Columns) -> tuple[Array, Array]:
        """Each layer's change in log velocity, and the variance of its base's depth."""
        changes, variances = [], []
        step = max(1, _CHUNK_VALUES // (columns.layer.shape[1] * len(self.residual)))
        for start in range(0, len(columns.layer), step):
            part = columns.rows(slice(start, start + step))
            cross = self.inflation * self.covariance(part)
            changes.append(cross @ (self.precision @ self.residual))
            thickness_m = np.nan_to_num(part.thickness_m) * np.exp(changes[-1])
            with_depth = (thickness_m[..., None] * cross).cumsum(1)
            explained = ((with_depth @ self.precision) * with_depth).sum(2)
            prior = self.inflation * depth_variance(thickness_m, part.spread)
            variances.append((prior - explained).clip(0))
        return np.concatenate(changes), np.concatenate(variances)

    def left_out(self, group: Array) -> Array:
        """Each measurement's log ratio over what the other groups predict for it."""
        errors, weighted = np.zeros(len(group)), self.precision @ self.residual
        for number in np.unique(group):
            members = np.flatnonzero(group == number)
            errors[members] = np.linalg.solve(
                self.precision[np.ix_(members, members)], weighted[members]
            )
        return errors
