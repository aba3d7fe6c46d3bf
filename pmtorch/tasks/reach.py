"""How far from its stations a network speaks for the air."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree

from pmtorch.core.coordinates import EARTH_KM, along_ground
from pmtorch.core.network import Network

# The stations reach this many times as far as the long gaps between them.
REACH_IN_GAPS = 2
LINKS_SET_ASIDE = 3
LEAST_REACH_KM = 10
# However sparse a network is, no station speaks for the air farther off than this.
MOST_REACH_KM = 150
FEWEST_TO_TRIANGULATE = 4


def _near_pairs(spots: np.ndarray) -> np.ndarray:
    """Return pairs [2, count] among which are all the links of the shortest tree."""
    if len(spots) < FEWEST_TO_TRIANGULATE:
        return np.stack(np.triu_indices(len(spots), 1))
    flat = spots[:, :2] - spots[:, :2].mean(0)
    if spots.shape[1] == 3:  # the stereographic map keeps circles, and so Delaunay's triangles
        flat = spots[:, :2] / (1 + spots[:, 2:] / (2 * EARTH_KM))
    # Joggled, as stations may lie on one line or on a lattice.
    starts, neighbours = Delaunay(flat, qhull_options="QJ").vertex_neighbor_vertices
    return np.stack([np.arange(len(spots)).repeat(np.diff(starts)), neighbours])


def shortest_links(xyz: np.ndarray) -> np.ndarray:
    """Return the lengths of the shortest tree's links.

    A shared spot is no link, so a second station there is linked to the nearest other spot.
    """
    spots, stations = np.unique(xyz, axis=0, return_counts=True)
    if len(spots) < 2:
        return np.zeros(0)
    first, second = _near_pairs(spots)
    lengths = np.linalg.norm(spots[first] - spots[second], axis=1)
    tree = minimum_spanning_tree(csr_matrix((lengths, (first, second)), [len(spots)] * 2))
    nearest = KDTree(spots).query(spots[stations > 1], [2])[0][:, 0]
    links = np.append(tree.data, nearest.repeat(stations[stations > 1] - 1))
    return along_ground(links) if xyz.shape[1] == 3 else links


def reach_km(network: Network) -> float:
    """Return how far from a station the network speaks for a place.

    It follows the long links of the shortest tree through the stations, so that a town counts as
    one. The few longest are set aside: they cross empty land, and show no usual spacing.
    """
    links = shortest_links(network.xyz)
    if not len(links):
        return LEAST_REACH_KM
    aside = min(LINKS_SET_ASIDE, len(links) // 2)
    long_link = min(np.quantile(links, 0.95), np.sort(links)[-1 - aside])
    return float(np.clip(REACH_IN_GAPS * long_link, LEAST_REACH_KM, MOST_REACH_KM))
