"""Which of the world's towns a map names, and where their names stand."""

import numpy as np
import pandas as pd
import shapely

from pmtorch.core.network import Network
from pmtorch.io.layers.towns import towns_around

CREDIT = "Towns: GeoNames, CC BY 4.0"
MOST_NAMES = 400
# These are in ems, the size of the names' font.
LETTER_WIDTH = 0.6
LINE_HEIGHT = 1.3
GAP = 0.45
OVERHANG = 0.6
AREA_FOR_A_NAME = 50
# The directions from a town in which its name may stand, the best first.
SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])


def towns_within(network: Network, region: shapely.Geometry) -> pd.DataFrame:
    """Return a region's towns but not their districts, the largest first; none without the list."""
    towns = towns_around(network)
    if towns is None:
        return pd.DataFrame({"name": [], "x": [], "y": []})
    within = shapely.contains_xy(region, towns["x"], towns["y"])
    return towns[within & ~towns["is_district"]].reset_index(drop=True)


def placed_names(towns: pd.DataFrame, region: shapely.Geometry) -> pd.DataFrame:
    """Return the largest `towns`, each with the place of its name and the scale that it needs.

    `across` and `up` lead from the town to the middle of its name, in ems. On a map of at least
    `least_scale` ems a km, the name touches no other that is shown. So one table serves a small
    figure and every zoom of an interactive map.
    """
    towns = towns.head(MOST_NAMES)
    km = towns[["x", "y"]].to_numpy(float)
    low, high = np.reshape(region.bounds, (2, 2))
    # A thin region, such as Chile, has room for names beside it.
    area = max(region.area, (high - low).max() ** 2 / 5)
    halves = np.array([(LETTER_WIDTH * len(name), LINE_HEIGHT) for name in towns["name"]]) / 2
    offsets = np.zeros((len(towns), 2))
    scales = np.zeros(len(towns))
    for n, half in enumerate(halves):
        uncrowded = np.sqrt(n * AREA_FOR_A_NAME / area)
        options = SIDES * (half + GAP)
        needed = []
        for offset in options:
            clear = _clear_from(km[n] - km[:n], offset - offsets[:n], half + halves[:n] + GAP)
            colliding = clear[clear > scales[:n]].max(initial=0)
            room = np.array([km[n] - low, high - km[n]]).clip(min=1e-9)
            jutting = (np.array([half - offset, half + offset]) - OVERHANG) / room
            needed.append(max(uncrowded, colliding, jutting.max()))
        offsets[n] = options[np.argmin(needed)]
        scales[n] = min(needed)
    placed = towns[["name", "x", "y"]]
    return placed.assign(across=offsets[:, 0], up=offsets[:, 1], least_scale=scales)


def _clear_from(apart_km: np.ndarray, shift: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return the scale from which pairs of names [pairs, 2] stay apart along one axis at least."""
    lacking = reach - np.sign(apart_km) * shift
    return (lacking / np.abs(apart_km).clip(min=1e-9)).min(axis=1)
