"""Nested dissection: an order of elimination that keeps the factor of a mesh's matrix sparse.

The mesh is halved again and again. The vertices that separate two halves are a node of a binary
tree, and are eliminated after both halves. The root is node 1, and node k has the children 2k and
2k + 1, so a node's ancestors all have lower numbers than it has.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

from pmtorch.spatial.sparse import distinct

# A part of no more vertices is not cut, as moving smaller blocks costs more than their arithmetic.
LARGEST_LEAF = 48


def depth_of(nodes: np.ndarray) -> np.ndarray:
    """Return how far below the root each node lies."""
    return np.frexp(nodes)[1] - 1


def dissected(pairs: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the node of each vertex. `pairs` [2, entries] are the vertices that are coupled."""
    node = np.ones(len(positions), np.int64)
    is_open = np.ones(len(positions), bool)
    first, second = pairs[:, pairs[0] != pairs[1]]
    orders = [np.lexsort(axes) for axes in (positions.T, positions.T[::-1])]
    while True:
        is_open &= np.bincount(node, is_open)[node] > LARGEST_LEAF
        if not is_open.any():
            return node
        inside = is_open[first] & is_open[second]
        first = first[inside]
        second = second[inside]
        orders = [order[is_open[order]] for order in orders]
        # Each part is cut across the axis that parts the fewest pairs.
        halves = np.stack([_in_upper_half(order, node) for order in orders])
        parted = [node[first[half[first] != half[second]]] for half in halves]
        axis = np.argmin([np.bincount(own, minlength=node.max() + 1) for own in parted], axis=0)
        is_upper = halves[axis[node], np.arange(len(node))]
        crossing = is_upper[first] != is_upper[second]
        ends = np.stack([first[crossing], second[crossing]])
        is_open[_fewest_covering(*np.where(is_upper[ends[0]], ends[::-1], ends))] = False
        node[is_open] = 2 * node[is_open] + is_upper[is_open]


def _in_upper_half(order: np.ndarray, node: np.ndarray) -> np.ndarray:
    """Mark the later half of each node's vertices, of those that `order` lists."""
    by_node = order[np.argsort(node[order], kind="stable")]
    sizes = np.bincount(node[by_node])
    middles = sizes.cumsum() - sizes // 2
    is_upper = np.zeros(len(node), bool)
    is_upper[by_node] = np.arange(len(by_node)) >= middles[node[by_node]]
    return is_upper


def _fewest_covering(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the fewest vertices that hold an end of every pair, by König's theorem.

    So a vertex of a coarse mesh is taken, and not the hundreds of a fine one that it reaches.
    """
    if not len(lower):
        return lower
    lower, rows = np.unique(lower, return_inverse=True)
    upper, columns = np.unique(upper, return_inverse=True)
    partner = maximum_bipartite_matching(_graph(rows, columns, len(lower), len(upper)), "row")
    # Paths start at the unmatched lower vertices, go up by any pair, and come down by a match.
    start = len(lower)
    unmatched = np.setdiff1d(np.arange(start), partner)
    tails = np.append(rows, np.full(len(unmatched), start))
    heads = np.append(partner[columns], unmatched)
    steps = _graph(tails[heads >= 0], heads[heads >= 0], start + 1, start + 1)
    is_reached = np.zeros(start + 1, bool)
    is_reached[breadth_first_order(steps, start, return_predecessors=False)] = True
    return np.append(lower[~is_reached[:-1]], upper[columns[is_reached[rows]]])


def _graph(rows: np.ndarray, columns: np.ndarray, *shape: int) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))), shape)


def borders(pairs: np.ndarray, node: np.ndarray) -> np.ndarray:
    """Return each node with each later vertex that its elimination touches, sorted, [2, count].

    Those are the vertices of its ancestors that are coupled to it or to any node below it.
    """
    size = len(node)
    first, second = pairs[:, node[pairs[0]] != node[pairs[1]]]
    later = np.where(node[first] < node[second], first, second)
    owner = np.maximum(node[first], node[second])
    keys = distinct(owner * size + later)
    depths = depth_of(keys // size)
    found = [keys[:0]]
    for depth in range(depth_of(node.max()), 0, -1):
        child, vertex = np.divmod(found[-1], size)
        passed_up = (child // 2 * size + vertex)[node[vertex] != child // 2]
        found.append(distinct(keys[depths == depth], passed_up))
    return np.stack(np.divmod(np.concatenate(found[::-1]), size))
