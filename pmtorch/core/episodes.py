"""Episodes: high readings that neighbouring stations share, as in a fire or a dust storm."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.batches import batches
from pmtorch.core.memory import HOST
from pmtorch.core.network import Network
from pmtorch.core.spots import nearest_others

# A reading is raised at this many times its station's median.
RAISED = 2.5
# The nearest stations that have a reading at the time are its witnesses.
WITNESSES = 7
# A witness shares the rise if its own is this share of it, on the log scale.
SHARE_OF_THE_RISE = 0.45
# An episode is local where it stands this many times above its median witness.
LOCAL = 3.0
# Gaussian noise would smooth away one that stands this many times above it.
STEEP = 5.0
# Steep episodes shape a whole fit if they hold one reading in so many.
READINGS_FOR_AN_EPISODE = 20_000


class Episodes(NamedTuple):
    """Each array is laid out like the readings.

    shared: the raised readings whose nearest witness, or any two witnesses, share the rise.
    contrast: how many times each of those stands above its median witness; 0 for the others.
    beside: the witnesses of the local episodes.
    lone: the raised readings that no neighbour shares.
    """

    shared: np.ndarray
    contrast: np.ndarray
    beside: np.ndarray
    lone: np.ndarray

    @property
    def local(self) -> np.ndarray:
        """The shared readings that most of their witnesses fall far short of."""
        return self.contrast > LOCAL

    @property
    def steep(self) -> np.ndarray:
        """Those of them that Gaussian noise would smooth away."""
        return self.contrast > STEEP


def at_limits(network: Network) -> pd.DataFrame:
    """Return the readings with each censored one at its limit, as its floor would mislead."""
    if network.censored is None:
        return network.readings
    return network.censored.fillna(network.readings)


def find_episodes(network: Network, usual: pd.Series | None = None) -> Episodes:
    """Judge each reading by the others of its time, and by its station's `usual` level.

    By default that level is the station's median.
    """
    readings = at_limits(network)
    readings = readings.where(readings > 0)
    usual = readings.median() if usual is None else usual
    values = readings.to_numpy()
    rise = np.log((readings / usual.where(usual > 0)).to_numpy())
    raised = rise > np.log(RAISED)
    shared = np.zeros_like(raised)
    beside = np.zeros_like(raised)
    contrast = np.zeros_like(rise)
    if len(network.stations) < 2 or not raised.any():
        return Episodes(shared, contrast, beside, raised)

    nearest = nearest_others(network.xyz)
    cells = np.argwhere(raised)
    for span in batches(len(cells), nearest.shape[1], HOST):
        time, station = cells[span].T
        around = time[:, None], nearest[station]
        own = rise[time, station][:, None]
        rank = np.isfinite(rise[around]).cumsum(1)
        witness = np.isfinite(rise[around]) & (rank <= WITNESSES)
        sharing = witness & (rise[around] >= SHARE_OF_THE_RISE * own)
        # A neighbour with the very same high number, such as 999, shares a fault.
        copied = (values[around] == values[time, station][:, None]) & (own > 2 * np.log(RAISED))
        sharing &= ~copied
        is_shared = (sharing.sum(1) >= 2) | (sharing & (rank == 1)).any(1)
        typical = np.ma.median(np.ma.masked_array(rise[around], ~witness), axis=1).filled(0)
        shared[time, station] = is_shared
        contrast[time, station] = is_shared * np.exp(own[:, 0] - typical)
        row, column = np.nonzero(witness & (contrast[time, station] > LOCAL)[:, None])
        beside[time[row], nearest[station[row], column]] = True
    return Episodes(shared, contrast, beside, raised & ~shared)
