"""A few regions of a network, each with enough stations to be scored alone."""

import numpy as np
import pandas as pd

from pmtorch.core.network import WHOLE, Network
from pmtorch.tasks.exploration import NO_ZONE, zone_members

# Zones serve as regions if those of so many stations are this few, and hold this share of all.
FEWEST_IN_A_ZONE = 5
MOST_ZONES = 20
LEAST_SHARE_IN_ZONES = 0.8
OTHER_ZONES = "the other zones"
# Otherwise the map is cut into strips of at least so many stations, and the full ones are halved.
FEWEST_IN_A_STRIP = 10
FEWEST_TO_HALVE = 40
# A few remote stations, up to this share on each side, do not move the cuts.
REMOTE = 0.05
# The ends of the map's x and y.
ENDS = (("west", "east"), ("south", "north"))
CENTRE = "centre"


def regions_of(network: Network) -> pd.Series:
    """Return each station's region: its zone, or else its part of the map, such as "north-east".

    All the stations of a small network are in the one region "all".
    """
    zones = _by_zone(network)
    if zones is not None:
        return zones
    return pd.Series(_by_compass(network.km), network.stations.index)


def in_words(region: str) -> str:
    """Return a region's name as it stands in a sentence: "the north-east", but "Lombardy"."""
    is_bearing = set(region.split("-")) <= {*ENDS[0], *ENDS[1], CENTRE}
    return f"the {region}" if is_bearing else region


def _by_zone(network: Network) -> pd.Series | None:
    """Return each station's zone, with the small ones pooled, or None if zones will not serve."""
    members = zone_members(network)
    members.pop(NO_ZONE, None)
    zones = pd.Series(OTHER_ZONES, network.stations.index)
    # Where zones overlap, a station goes to the smallest.
    for name in sorted(members, key=lambda name: len(members[name]), reverse=True):
        zones[members[name]] = f"{name} (zone)" if name == WHOLE else name
    zones = zones.where(zones.map(zones.value_counts()) >= FEWEST_IN_A_ZONE, OTHER_ZONES)
    kept = zones[zones != OTHER_ZONES]
    if 2 <= kept.nunique() <= MOST_ZONES and len(kept) >= LEAST_SHARE_IN_ZONES * len(zones):
        return zones
    return None


def _by_compass(km: np.ndarray) -> np.ndarray:
    """Name up to six parts of the places [n, 2]: strips across their longer side, or halves."""
    low, high = np.quantile(km, [REMOTE, 1 - REMOTE], axis=0)
    along = int((high - low).argmax())
    across = 1 - along
    names = np.full(len(km), WHOLE, object)
    for strip, rows in _strips(km[:, along], ENDS[along]).items():
        names[rows] = strip
        if len(rows) < FEWEST_TO_HALVE:
            continue
        for half, own in _strips(km[rows, across], ENDS[across], most=2).items():
            names[rows[own]] = f"{half}-{strip}" if along == 0 else f"{strip}-{half}"
    return names


def _strips(km: np.ndarray, ends: tuple[str, str], most: int = 3) -> dict[str, np.ndarray]:
    """Return the rows in each of two or three strips along one axis, or none if they are too few.

    The strips are equally wide if that leaves enough stations in each, and else equally full.
    """
    low, high = np.quantile(km, [REMOTE, 1 - REMOTE])
    for count in range(most, 1, -1):
        names = ends if count == 2 else (ends[0], CENTRE, ends[1])
        shares = np.arange(1, count) / count
        for cuts in (low + shares * (high - low), np.quantile(km, shares)):
            strip = np.digitize(km, cuts)
            if np.bincount(strip, minlength=count).min() >= FEWEST_IN_A_STRIP:
                return {name: np.flatnonzero(strip == n) for n, name in enumerate(names)}
    return {}
