"""Which nodes of other lines each node listens to."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay

from gprnet.support.units import Array

# A node listens to so many lines: those beside it, those beyond, and one or two that cross.
MAX_LINKED_LINES = 6
# As a share of the reach. It parts nodes that coincide, which a triangulation would drop.
_JITTER = 1e-4


class Links(NamedTuple):
    """Each joins a `node` to its nearest `source` on one other line. They are sorted by `node`.

    `back` is the link by which the source listens to the node's line, or -1.
    """

    node: Array
    source: Array
    distance_m: Array
    back: Array


def link_nodes(place_m: Array, line: Array, reach_m: float) -> Links:
    """Natural neighbours and theirs, in time linear in the nodes.

    Args:
        place_m: (nodes, 2).
        line: Each node's.
        reach_m: No link is longer.
    """
    count, rng = len(line), np.random.default_rng(0)
    points = place_m - place_m.mean(0) + rng.normal(0, _JITTER * reach_m, place_m.shape)
    starts, others = Delaunay(points).vertex_neighbor_vertices
    edges = csr_array((np.ones(len(others), np.float32), others, starts), (count, count)).tocoo()
    # A point on the hull may neighbour a whole far line, and those pairs would grow as a square.
    near = np.linalg.norm(points[edges.row] - points[edges.col], axis=1) <= reach_m
    graph = csr_array((edges.data[near], (edges.row[near], edges.col[near])), (count, count))
    node, source = (ends.astype(np.int64) for ends in (graph + graph @ graph).nonzero())
    distance_m = np.linalg.norm(place_m[node] - place_m[source], axis=1)
    lines = line.max() + 1
    kept = np.flatnonzero((line[node] != line[source]) & (distance_m <= reach_m))
    kept = kept[np.lexsort((distance_m[kept], node[kept]))]
    kept = kept[np.sort(np.unique(node[kept] * lines + line[source[kept]], return_index=True)[1])]
    kept = kept[np.arange(len(kept)) - np.searchsorted(node[kept], node[kept]) < MAX_LINKED_LINES]
    node, source = node[kept], source[kept]
    key, reverse_key = node * lines + line[source], source * lines + line[node]
    order = np.argsort(key)
    back = order[np.searchsorted(key, reverse_key, sorter=order).clip(max=len(key) - 1)]
    return Links(node, source, distance_m[kept], np.where(key[back] == reverse_key, back, -1))
