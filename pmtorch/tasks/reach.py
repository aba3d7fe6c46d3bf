"""How far from its stations a network speaks for the air."""

import numpy as np

from pmtorch.core.coordinates import distances_km
from pmtorch.core.network import Network

# The stations reach this many times as far as the long gaps between them.
REACH_IN_GAPS = 2
LINKS_SET_ASIDE = 3
LEAST_REACH_KM = 10
# However sparse a network is, no station speaks for the air farther off than this.
MOST_REACH_KM = 150


def shortest_links(xyz: np.ndarray) -> np.ndarray:
    """Of the shortest tree, by Prim's rule: SciPy's needs all pairs at once. A shared spot is no
    link."""
    gaps, outside = np.full(len(xyz), np.inf), np.ones(len(xyz), bool)
    links, last = [], 0
    for _ in range(len(xyz) - 1):
        outside[last], away = False, distances_km(xyz[[last]], xyz)[0]
        gaps = np.where(outside, np.minimum(gaps, np.where(away > 0, away, np.inf)), np.inf)
        links.append(gaps[last := int(gaps.argmin())])
    return np.array([km for km in links if km < np.inf])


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
