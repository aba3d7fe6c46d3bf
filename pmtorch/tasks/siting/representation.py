"""The area that each station represents: where the map's mean is near its own."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from pydantic import Field, NonNegativeFloat
from scipy.ndimage import label

from pmtorch.core.coordinates import distances_km
from pmtorch.core.network import WHOLE, Network
from pmtorch.core.settings import Settings
from pmtorch.tasks.scoring.limits import pollutant_key
from pmtorch.tasks.zones import Zones


class Tolerance(Settings):
    share: float = Field(gt=0, lt=1)
    least: dict[str, NonNegativeFloat]

    def least_for(self, network: Network) -> float:
        return self.least.get(pollutant_key(network.pollutant), 0.0)


class Representation(NamedTuple):
    """`nearest` is, for each cell, the row of the nearest station whose connected area holds it,
    or −1."""

    table: pd.DataFrame
    nearest: np.ndarray


def represented(
    zones: Zones, cell_means: np.ndarray, station_means: pd.Series, tolerance: Tolerance
) -> Representation:
    """Supported cells only, and within the smallest zone that holds the station."""
    grid, network = zones.grid, zones.grid.network
    numbers, names = network.stations.index.get_indexer(station_means.index), list(zones.shapes)
    km, cells = network.km[numbers], network.plane.to_xyz(grid.sites.coordinates)
    holds = np.array([shapely.intersects_xy(x, *km.T) for x in zones.shapes.values()])
    holds[names.index(WHOLE)] = False
    sizes = np.where(holds, zones.totals["area_km2"][:, None], np.inf)
    zone = np.where(holds.any(0), sizes.argmin(0), names.index(WHOLE))
    amounts = {name: weights.tocsr() for name, weights in zones.weights.items()}
    margins = np.maximum(tolerance.share * station_means.abs(), tolerance.least_for(network))
    nearest, gap, rows = np.full(len(cells), -1), np.full(len(cells), np.inf), []
    for row, (mean, margin) in enumerate(zip(station_means, margins, strict=True)):
        own = {name: x[[zone[row]]].toarray()[0] for name, x in amounts.items()}
        alike = (np.abs(cell_means - mean) <= margin) & grid.supported & (own["area_km2"] > 0)
        away = distances_km(network.xyz[numbers[[row]]], cells)[0]
        connected = _patch(grid.inside, alike, int(away.argmin()))
        nearer = connected & (away < gap)
        nearest[nearer], gap[nearer] = row, away[nearer]
        rows.append(
            {"zone": names[zone[row]], "mean": mean, "low": mean - margin, "high": mean + margin}
            | {name: x @ alike for name, x in own.items()}
            | {f"connected_{name}": x @ connected for name, x in own.items()}
        )
    table = pd.DataFrame(rows, station_means.index.rename("station")).reset_index()
    return Representation(table, nearest)


def _patch(inside: np.ndarray, alike: np.ndarray, start: int) -> np.ndarray:
    """Those of the cells `alike` that touch the cell `start`, directly or through each other."""
    squares = np.zeros_like(inside)
    squares[inside] = alike | (np.arange(len(alike)) == start)
    patches = label(squares, np.ones((3, 3)))[0][inside]
    return alike & (patches == patches[start])
