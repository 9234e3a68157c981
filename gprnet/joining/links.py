"""Link each node, a trace of one line, to nearby nodes of other lines."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay

from gprnet.support.units import Array

# Enough for the lines on each side, the ones beyond those, and one or two that cross.
MAX_LINKED_LINES = 6
# A fraction of the reach. It separates coincident nodes, which the triangulation would drop.
_JITTER = 1e-4


class Links(NamedTuple):
    """Links from each `node` to its nearest `source` node on one other line, sorted by `node`.

    `back` is the index of the link from the source to the node's line, or -1 if there is none.
    """

    node: Array
    source: Array
    distance_m: Array
    back: Array


def link_nodes(place_m: Array, line: Array, reach_m: float) -> Links:
    """Link each node (a chosen trace) to the nearest on up to six other lines within `reach_m`.

    Candidates are its Delaunay neighbours and their neighbours, so the time is linear in the nodes.
    `place_m` is (nodes, 2), and `line` holds the number of each node's line.
    """
    count, rng = len(line), np.random.default_rng(0)
    points = place_m - place_m.mean(0) + rng.normal(0, _JITTER * reach_m, place_m.shape)
    starts, others = Delaunay(points).vertex_neighbor_vertices
    edges = csr_array((np.ones(len(others), np.float32), others, starts), (count, count)).tocoo()
    # A point on the hull may neighbour a whole distant line, which would give quadratic growth.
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
