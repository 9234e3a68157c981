"""Grouping of lines into plots of land. The ground between distant plots is not mapped."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gprnet.support.units import Array
from gprnet.survey.lines import PlacedLine

# Two groups of lines form one plot if their distance is at most this multiple of their typical
# line spacing, and at most this fraction of the smaller group's extent.
MAX_GAPS, MAX_EXTENTS = 3.0, 0.6
_TRACK_POINTS = 100


def simplified_track(line: PlacedLine) -> shapely.LineString:
    """Return a line's path through at most 100 of its positions."""
    rows = np.linspace(0, len(line.place_m) - 1, min(len(line.place_m), _TRACK_POINTS))
    return shapely.LineString(line.place_m[rows.astype(int)])


def split_plots(lines: list[PlacedLine]) -> Array:
    """Group nearby lines into plots of land, and return each line's plot number, from 0."""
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
    # In a grid whose lines run both ways, the spacing is twice the area over the total length.
    gap_m = np.where(
        np.bincount(group) > 2, 2 * shapely.area(hulls) / (shapely.length(shapes) + 1e-9), gap_m
    )
    extent_m = 2 * shapely.minimum_bounding_radius(hulls)
    a, b = tree.query(shapes, "dwithin", np.minimum(MAX_GAPS * gap_m, MAX_EXTENTS * extent_m))
    near = shapely.distance(shapes[a], shapes[b]) <= MAX_EXTENTS * extent_m[b]
    return np.asarray(_component_labels(np.array([a, b])[:, near], len(shapes))[group])


def _component_labels(pairs: Array, count: int) -> Array:
    """Label the connected components of a graph of `count` nodes, with edges (2, edges)."""
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1])
