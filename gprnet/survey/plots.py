"""Lines that lie far apart are separate plots. The ground between those is not mapped."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine

# Two groups of lines are one plot if at most so many of their own usual gaps lie between them,
# and at most this share of the smaller one's extent.
MAX_GAPS, MAX_EXTENT_FRACTION = 3.0, 0.6
_TRACK_POINTS = 100


def simplified_track(line: PlacedLine) -> shapely.LineString:
    """Through at most a hundred of its positions."""
    rows = np.linspace(0, len(line.place_m) - 1, min(len(line.place_m), _TRACK_POINTS))
    return shapely.LineString(line.place_m[rows.astype(int)])


def split_plots(lines: list[PlacedLine]) -> Array:
    """Each line's plot, from 0."""
    tracks = np.array([simplified_track(line) for line in lines])
    touching = shapely.STRtree(tracks).query(tracks, "dwithin", lines[0].wavelength_m)
    group = _component_labels(touching, len(lines))
    shapes = shapely.multilinestrings(
        tracks[np.argsort(group, kind="stable")], indices=np.sort(group)
    )
    if len(shapes) == 1:
        return group
    tree, hulls = shapely.STRtree(shapes), shapely.convex_hull(shapes)
    pairs, distance_m = tree.query_nearest(shapes, exclusive=True, return_distance=True)
    gap_m = np.zeros(len(shapes))
    gap_m[pairs[0]] = distance_m
    # A grid's own gap: each metre of its lines covers half of it, as they run both ways.
    gap_m = np.where(
        np.bincount(group) > 2, 2 * shapely.area(hulls) / (shapely.length(shapes) + 1e-9), gap_m
    )
    extent_m = 2 * shapely.minimum_bounding_radius(hulls)
    a, b = tree.query(
        shapes, "dwithin", np.minimum(MAX_GAPS * gap_m, MAX_EXTENT_FRACTION * extent_m)
    )
    near = shapely.distance(shapes[a], shapes[b]) <= MAX_EXTENT_FRACTION * extent_m[b]
    return np.asarray(_component_labels(np.array([a, b])[:, near], len(shapes))[group])


def _component_labels(pairs: Array, count: int) -> Array:
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1])
