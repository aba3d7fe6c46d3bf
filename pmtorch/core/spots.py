"""Which of some places are a network's own stations."""

import numpy as np
from scipy.spatial import KDTree

from pmtorch.core.network import Network, Sites

SAME_SPOT_KM = 1e-3
# Enough neighbours that several have a reading on a day, where most sample every third.
CANDIDATES = 20


def station_numbers(network: Network, sites: Sites, km: np.ndarray | None = None) -> np.ndarray:
    """The station at each place, or −1. `km` are the places on the network's plane.

    A named place is the station of that name, if it stands on the same spot. A place without a
    name (a number in the index) is the station on its spot, if there is just one.
    """
    km = network.plane.to_km(sites.coordinates) if km is None else km
    distance, nearest = KDTree(network.km).query(km, k=2, distance_upper_bound=SAME_SPOT_KM)
    numbers = np.where(np.isfinite(distance).sum(1) == 1, nearest[:, 0], -1)
    if sites.table.index.dtype.kind in "iu":
        return numbers
    named = np.array([isinstance(label, str) for label in sites.table.index], dtype=bool)
    by_name = network.stations.index.get_indexer(sites.table.index[named])
    in_place = np.linalg.norm(km[named] - network.km[by_name], axis=1) <= SAME_SPOT_KM
    numbers[named] = np.where(in_place, by_name, -1)
    return numbers


def nearest_others(xyz: np.ndarray) -> np.ndarray:
    """Return each station's nearest other stations in order, [stations, candidates]."""
    ranks = np.arange(min(CANDIDATES + 1, len(xyz))) + 1
    found = KDTree(xyz).query(xyz, ranks)[1]
    # Of two stations on one spot, either may come first.
    others = np.argsort(found == np.arange(len(xyz))[:, None], axis=1, kind="stable")[:, :-1]
    return np.take_along_axis(found, others, 1)
