"""What every solver is given. docs/algebra.md derives the solvers.

    y(s,t) = offset(s,t) + x(s,t)'β + w(s) + scale(t) ξ(s,t) + noise

`Observations` hold what stays the same throughout a fit, and a `LinearGaussian` holds what the
sampled values make of the rest. A solver integrates out β, the lasting effects w and the daily
processes ξ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.linalg import Loadings

USUAL_LAGS = 32


class Observations(NamedTuple):
    """A reading's noise has the precision `weight`, over the variance of its group and stratum."""

    design: np.ndarray  # [days, stations, k]
    response: np.ndarray  # [days, stations], less β's prior mean; NaN in a gap
    weight: np.ndarray  # [days, stations], zero in a gap
    group: np.ndarray  # of each day
    groups: int
    prior_sd: np.ndarray  # of β [k], infinite for a flat prior
    device: torch.device
    # Of readings that have no weight, but a precision of their own; zero elsewhere.
    precision: np.ndarray | None = None
    # Which stations share their noise variances [strata, stations]. None puts all in one stratum.
    strata: np.ndarray | None = None
    # The coefficients whose prior is learnt. Their `prior_sd` then only sets their scale.
    learnt: Sequence[int] = ()

    def tensor(self, values: ArrayLike) -> Tensor:
        return torch.as_tensor(np.array(values, dtype=float), device=self.device)

    @property
    def log_weight(self) -> float:
        own = np.zeros(0) if self.precision is None else self.precision / (2 * np.pi)
        return float(np.log(self.weight[self.weight > 0]).sum() + np.log(own[own > 0]).sum())

    def noise_index(self) -> Tensor:
        """Return where each reading's variance stands in `noise`, [days, stations or 1]."""
        stratum = 0 if self.strata is None else self.strata.argmax(0)
        return self.tensor(self.group[:, None] + self.groups * stratum).long()

    def weights_by_stratum(self) -> list[np.ndarray]:
        """Return the weights once for each stratum, with zero at the other strata's stations."""
        if self.strata is None:
            return [self.weight]
        return [self.weight * members for members in self.strata]


class Space(Protocol):
    """A covariance in space.

    Its anchors are the stations, or fewer places that determine it there.
    """

    def among_anchors(self) -> Tensor:
        """Return the covariance [..., anchors, anchors]."""

    def among(self, numbers: np.ndarray) -> Tensor:
        """Return the covariance among these places. The stations count first, then any targets."""

    def with_anchors(self, rows: slice) -> tuple[Tensor, Tensor]:
        """Return these targets' covariances with the anchors, and their own variances."""


@dataclass
class Process:
    """A covariance in space times an autoregression. With no `pacf`, it lasts."""

    space: Space
    pacf: Tensor | None
    _known: Tensor | None = None  # of its correlations, for which a solver may ask many times

    def correlations(self, lags: int) -> Tensor:
        assert self.pacf is not None
        if self._known is None or len(self._known) < lags:
            with torch.enable_grad():  # a later caller may want a gradient
                self._known = Autoregression(self.pacf).correlations(max(lags, USUAL_LAGS))
        return self._known[:lags]


class Adjustment(NamedTuple):
    """What to add to some readings' responses, and to their log densities, each [..., cells]."""

    shift: Tensor | None = None
    log_density: Tensor | None = None


class LinearGaussian(NamedTuple):
    """The model at one value of the sampled parameters, or at a batch of them.

    Whatever is None leaves a solver on its fast path.
    """

    noise: Tensor  # its variances [..., strata × groups]
    scale: Tensor  # of the daily processes [..., days]
    daily: Sequence[Process] = ()
    lasting: Process | None = None
    # A lower triangular R [..., k, k], such that β's prior has the covariance RR'.
    coefficient_root: Tensor | None = None
    # Learnt means, a learnt transform and working values. It takes the numbers of some cells,
    # which count day by day, or None for all. A posterior takes no adjustment.
    adjustment: Callable[[Tensor | None], Adjustment] | None = None


class Targets(NamedTuple):
    """Where the level is wanted."""

    days: slice  # among those of the observations
    design: Tensor  # [days, places, k]
    stations: np.ndarray  # the station that each place is, or −1
    locate: Callable[[], np.ndarray]  # gives `xyz`, which costs a projection and is seldom needed
    given: LinearGaussian  # whose spaces know these places

    @property
    def xyz(self) -> np.ndarray:
        return self.locate()

    def numbers(self, stations: int) -> np.ndarray:
        """Return the numbers by which `Space.among` knows these places."""
        return np.where(self.stations >= 0, self.stations, stations + np.arange(len(self.stations)))

    def loadings(self, process: Process | None, root: Tensor, at_stations: Tensor) -> Loadings:
        """Return loadings on z, for a field that is `root` z at anchors and `at_stations` z."""
        assert process is not None
        numbers = torch.as_tensor(self.stations, device=root.device)
        weights = at_stations[numbers]
        if (self.stations >= 0).all():
            return Loadings(weights, root.new_zeros(len(weights)))
        own = numbers >= 0
        kriged = Loadings.kriged(root, *process.space.with_anchors(slice(None)))
        return Loadings(weights.where(own[:, None], kriged.weights), kriged.remainder * ~own)
