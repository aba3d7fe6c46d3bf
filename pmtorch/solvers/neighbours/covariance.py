"""A sum's covariance as this solver takes it: in small pieces, and with any processes in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.solvers.autoregression import Autoregression

# The covariance among the places of these numbers. The stations come first.
Among = Callable[[np.ndarray], Tensor]
# For readings numbered day by day: what to add to their responses, and to their log densities.
Adjustment = Callable[[Tensor], tuple[Tensor, Tensor]]
USUAL_LAGS = 32


@dataclass
class Process:
    """A covariance in space times an autoregression; with no `pacf`, one that lasts."""

    among: Among
    pacf: Tensor | None
    _known: Tensor | None = None  # of its correlations, for which every patch asks

    def correlations(self, lags: int) -> Tensor:
        assert self.pacf is not None
        if self._known is None or len(self._known) < lags:
            with torch.enable_grad():  # a later caller may want one
                self._known = Autoregression(self.pacf).correlations(max(lags, USUAL_LAGS))
        return self._known[:lags]


class Processes(NamedTuple):
    """At one value of the hyperparameters."""

    noise: Tensor  # its variance [groups]
    scale: Tensor  # of the daily processes [days]
    daily: Sequence[Process]
    lasting: Process | None
    adjustment: Adjustment | None = None


class Places(NamedTuple):
    """Where the level is wanted."""

    days: slice  # among those of the observations
    design: Tensor  # [days, places, k]
    stations: np.ndarray  # the station that each place is, or −1
    xyz: np.ndarray
    given: Processes  # in which these places follow the stations

    def numbers(self, stations: int) -> np.ndarray:
        """Theirs in `given`."""
        return np.where(self.stations >= 0, self.stations, stations + np.arange(len(self.xyz)))


def held_among(process: Process, stations: int) -> Process:
    """Of the stations only, which then cost no more than looking them up."""
    whole = process.among(np.arange(stations))

    def among(numbers: np.ndarray) -> Tensor:
        rows = torch.as_tensor(numbers, device=whole.device)
        return whole.index_select(0, rows).index_select(1, rows)

    return Process(among, process.pacf)


def lag_table(processes: Sequence[Process], places: np.ndarray, span: int) -> Tensor:
    """The covariance of their sum [places, places, lags from −span to span]."""
    in_space = torch.stack([process.among(places) for process in processes], -1)
    in_time = torch.stack([process.correlations(span + 1) for process in processes])
    return in_space @ torch.cat([in_time[:, 1:].flip(1), in_time], 1)
