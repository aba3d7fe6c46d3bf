"""What every solver takes and gives. docs/algebra.md derives them all.

    y(s,t) = x(s,t)'β + w(s) + scale(t) ξ(s,t) + noise

with β, the lasting effects w and the daily field ξ integrated out.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.solvers.linalg import Loadings, Quadratic

# Of some of the places: their covariances with the anchors [places, m], and their own variances.
Cross = Callable[[slice], tuple[Tensor, Tensor]]


class Observations(NamedTuple):
    """A reading's noise has the precision `weight` / the noise variance of its day's `group`."""

    design: np.ndarray  # [days, stations, k]
    response: np.ndarray  # [days, stations], less β's prior mean; NaN in a gap
    weight: np.ndarray  # [days, stations], zero in a gap
    group: np.ndarray  # [days]
    groups: int
    prior_sd: np.ndarray  # of β [k], infinite for a flat prior
    device: torch.device
    # Of readings that have no weight, but a precision of their own; zero elsewhere.
    precision: np.ndarray | None = None

    def tensor(self, values: ArrayLike) -> Tensor:
        return torch.as_tensor(np.array(values, dtype=float), device=self.device)

    @property
    def log_weight(self) -> float:
        own = np.zeros(0) if self.precision is None else self.precision / (2 * np.pi)
        return float(np.log(self.weight[self.weight > 0]).sum() + np.log(own[own > 0]).sum())


class Covariances(NamedTuple):
    """At one value of the hyperparameters, or at a batch of them. `noise` then leads with
    the batch, and the others may."""

    noise: Tensor  # its variance [groups]
    lasting: Tensor | None  # of w [stations, stations]
    daily: Tensor | None = None  # of ξ on one day, among its anchors [m, m]
    pacf: Tensor | None = None  # of ξ in time [p]
    scale: Tensor | None = None  # [days]
    shift: Tensor | None = None  # what a learned transform adds to the response [days, stations]


class Targets(NamedTuple):
    """Where the level is wanted."""

    days: slice  # among those of the observations
    design: Tensor  # [days, places, k]
    stations: np.ndarray  # the station that each place is, or −1
    lasting: Cross
    daily: Cross

    def loadings(self, cross: Cross, root: Tensor, at_stations: Tensor) -> Loadings:
        """On z, for a field that is `root` z at its anchors and `at_stations` z at the stations."""
        numbers = torch.as_tensor(self.stations, device=root.device)
        weights, own = at_stations[numbers], numbers >= 0
        if (self.stations >= 0).all():
            return Loadings(weights, root.new_zeros(len(weights)))
        kriged = Loadings.kriged(root, *cross(slice(None)))
        return Loadings(weights.where(own[:, None], kriged.weights), kriged.remainder * ~own)


class Factors(NamedTuple):
    """Draws of the level, as design @ beta + lasting + each process's series @ daily.weights', and
    the variances that the fields at the stations leave unknown."""

    beta: Tensor  # [count, k]
    lasting: Tensor  # [count, places]
    lasting_remainder: Tensor  # [places]
    series: Sequence[Tensor] = ()  # [days, count, m]
    daily: Sequence[Loadings] = ()


class Posterior(ABC):
    """Of the level, which is y without its noise, at one value of the hyperparameters.

    `places` are `Targets`, or for the neighbour solver its own `Places`.
    """

    unknowns: Quadratic  # of the lasting effects and β, once `moments` has been called

    has_factors = False

    def factors(self, places: Any, count: int) -> Factors:
        """The same draws at each call, so that a map may be drawn piece by piece."""
        raise NotImplementedError

    @abstractmethod
    def moments(self, places: Any, keep: bool = True) -> tuple[Tensor, Tensor]:
        """Mean and variance [days, places]. `keep` says that more calls will follow."""

    def field_means(self, places: Any) -> tuple[Tensor, Tensor]:
        """Of the lasting components alone, and of the daily ones, each [days, places]."""

        def unrelated(rows: slice) -> tuple[Tensor, Tensor]:
            cross, own = places.daily(rows)
            return 0 * cross, own

        bare = places._replace(design=0 * places.design, stations=np.full_like(places.stations, -1))
        lasting = self.moments(bare._replace(daily=unrelated))[0]
        return lasting, self.moments(bare)[0] - lasting

    def draws(self, places: Any, count: int) -> Tensor:
        """[count, days, places], joint over the days at each place."""
        raise InputError("This model has no joint draws over days. Fit model=spacetime.")


class Solver(ABC):
    """It is `given` its `Covariances`, or for the neighbour solver its own `Processes`."""

    # Rough arithmetic and memory of one density.
    flops: float
    bytes_per_density: float
    # Relative to the diagonal of a covariance, so that two stations may share a spot.
    jitter = 1e-8

    @abstractmethod
    def log_marginal(self, given: Any) -> Tensor:
        """log p(y), differentiable."""

    @abstractmethod
    def posterior(self, given: Any) -> Posterior: ...

    def draw(self, given: Covariances) -> tuple[Tensor, Tensor]:
        """One draw of β and of w for each of a batch, where that is cheap."""
        raise NotImplementedError
