"""Kriging of values along lines to a surface, with scikit-learn's Gaussian process.

One covariance is fitted to the whole survey. Each patch of cells is then kriged from its nearest
nodes (block medians), so that the cost grows only in proportion to the survey.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from gprnet.support.units import Array

MAX_NODES, FITTED_NODES, PATCH_NODES = 20_000, 400, 500
# A patch's nodes should reach this many times as far as its cells, so that patches join smoothly.
PATCH_MARGIN = 1.5
# Nodes at this fraction of the map's reach resolve all that the map can show.
NODE_SPACING = 0.25
_MIN_PATCH_CELLS, _MAX_PATCH_CELLS, _SUMMED_CELLS = 64, 20_000, 150
# The node spacing grows by this factor until there are few enough nodes.
_COARSENING = 1.3
# These are relative to the variance of the values.
_VARIANCE_BOUNDS = (0.05, 50)
_NUGGET_AND_BOUNDS = 0.02, (1e-4, 2)
# At this Matérn order the surface has a slope everywhere, but may be rough.
_SMOOTHNESS = 1.5
# This avoids a division by zero on a level surface.
_MIN_RELIEF_M = 1e-3
# This is a multiple of the survey's extent. Longer scales give the same surface.
_MAX_LENGTH_SCALE = 5
# A cluster has enough neighbours to show the shortest variations.
_CLUSTER_NODES = 4


class KrigedSurface(NamedTuple):
    """The `value` and standard `error` of each cell, and the standard error of their mean.

    `scatter` is the standard deviation of the data about the surface, which `error` excludes.
    """

    value: Array
    error: Array
    mean_error: float
    scatter: float


@contextmanager
def ignore_convergence_warnings() -> Iterator[None]:
    """Suppress scikit-learn's harmless warning that a kernel's fit reached a bound.

    Warning filters are global, so enter this around any threads that krige as well.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def krige(
    places_m: Array, values: Array, cells_m: Array, cell_m: float, reach_m: float
) -> KrigedSurface:
    """Krige `values` at `places_m` onto the cell centres `cells_m`. Both are (points, 2).

    The data are first reduced to medians of squares, whose size follows from the cell size,
    `cell_m`, and from `reach_m`, the greatest distance from a line that is mapped.
    """
    origin_m, step_m = places_m.mean(0), max(cell_m, NODE_SPACING * reach_m)
    places_m, cells_m = places_m - origin_m, cells_m - origin_m
    while len((nodes := _block_medians(places_m, values, step_m))[1]) > MAX_NODES:
        step_m *= _COARSENING
    nodes_m, values = nodes
    tree, mean, scale = KDTree(nodes_m), values.mean(), max(values.std(), _MIN_RELIEF_M)
    values, extent_m = (values - mean) / scale, max(float(np.ptp(nodes_m, axis=0).max()), step_m)
    signal = ConstantKernel(1, _VARIANCE_BOUNDS) * Matern(
        extent_m / 3, (step_m / 2, _MAX_LENGTH_SCALE * extent_m), nu=_SMOOTHNESS
    )
    fitted = _fitting_nodes(tree)
    with ignore_convergence_warnings():
        process = GaussianProcessRegressor(signal + WhiteKernel(*_NUGGET_AND_BOUNDS))
        kernel = process.fit(nodes_m[fitted], values[fitted]).kernel_
    value, error, variance = np.empty(len(cells_m)), np.empty(len(cells_m)), 0.0
    for cells, near in _split_patches(np.arange(len(cells_m)), cells_m, tree):
        lower = cholesky(kernel(nodes_m[near]), lower=True)
        cross = solve_triangular(lower, kernel(nodes_m[near], cells_m[cells]), lower=True)
        value[cells] = solve_triangular(lower, values[near], lower=True) @ cross
        error[cells] = np.sqrt((kernel.k1.diag(cells_m[cells]) - (cross**2).sum(0)).clip(0))
        sample = np.random.default_rng(0).permutation(len(cells))[:_SUMMED_CELLS]
        covariance = kernel.k1(cells_m[cells[sample]]) - cross[:, sample].T @ cross[:, sample]
        # The cells' independent errors average out, so only the off-diagonal terms count.
        common = (covariance.sum() - np.trace(covariance)) / max(len(sample) * (len(sample) - 1), 1)
        variance += max(common, 0) * (len(cells) / len(cells_m)) ** 2
    scatter = float(scale * kernel.k2.noise_level**0.5)
    return KrigedSurface(mean + scale * value, scale * error, float(scale * variance**0.5), scatter)


def _block_medians(places_m: Array, values: Array, step_m: float) -> tuple[Array, Array]:
    """Thin the data to one point per square of side `step_m`: the median position and value."""
    column, row = np.floor((places_m - places_m.min(0)) / step_m).astype(np.int64).T
    medians = pd.DataFrame(np.c_[places_m, values]).groupby(column << 32 | row).median().to_numpy()
    return medians[:, :2], medians[:, 2]


def _fitting_nodes(tree: KDTree) -> Array:
    """Return the indices of the sample of `tree`'s points that the covariance is fitted to.

    It consists of small, scattered clusters, which show both short and long variations.
    """
    if tree.n <= FITTED_NODES:
        return np.arange(tree.n)
    centres = np.random.default_rng(0).choice(tree.n, FITTED_NODES // _CLUSTER_NODES, replace=False)
    return np.unique(tree.query(tree.data[centres], _CLUSTER_NODES)[1])


def _split_patches(cells: Array, cells_m: Array, tree: KDTree) -> Iterator[tuple[Array, Array]]:
    """Split the cells into patches that are small enough to krige from their nearest data.

    Yield each patch's indices into `cells_m`, and the indices of its nearest points in `tree`.
    """
    low_m, high_m = cells_m[cells].min(0), cells_m[cells].max(0)
    apart_m, near = map(np.atleast_1d, tree.query((low_m + high_m) / 2, min(PATCH_NODES, tree.n)))
    enclosed = tree.n <= PATCH_NODES or apart_m[-1] > PATCH_MARGIN * np.hypot(*high_m - low_m) / 2
    if len(cells) <= _MIN_PATCH_CELLS or (enclosed and len(cells) <= _MAX_PATCH_CELLS):
        yield cells, near
    else:
        order = np.argsort(cells_m[cells, np.argmax(high_m - low_m)], kind="stable")
        for half in np.array_split(cells[order], 2):
            yield from _split_patches(half, cells_m, tree)
