"""What every solver gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self

import torch
from torch import Tensor

from pmtorch.solvers.linalg import Loadings
from pmtorch.solvers.problem import LinearGaussian, Observations, Targets

# From some days, and their levels' means and variances given the days before: what to add to each
# response, and the factor on its precision.
WorkingValues = Callable[[int | slice, Tensor, Tensor], tuple[Tensor, Tensor]]


class Unknowns(Protocol):
    """The posterior of the stations' lasting effects w, where they are reported, and then of β."""

    @property
    def mean(self) -> Tensor: ...

    def draw(self, count: int) -> Tensor:
        """Return draws [count, unknowns]."""


class Summary(NamedTuple):
    """The posterior of w and β, and of the level [days, stations] less β's prior mean."""

    unknowns: Unknowns
    mean: Tensor
    variance: Tensor
    noise: Tensor  # its variances, as the solver had them


class Factors(NamedTuple):
    """Draws of the level, as design @ beta + lasting + each process's series @ daily.weights'.

    The remainders are the variances that the fields at the stations leave unknown.
    """

    beta: Tensor  # [count, k]
    lasting: Tensor  # [count, places]
    lasting_remainder: Tensor  # [places]
    series: Sequence[Tensor] = ()  # [days, count, m]
    daily: Sequence[Loadings] = ()
    # If these means [days, m] are given, the draws come in antithetic pairs, and `series` holds one
    # departure from them for each pair. `in_pairs` makes the draws of both.
    centres: Sequence[Tensor] = ()


def in_pairs(centre: Tensor, departures: Tensor, count: int) -> Tensor:
    """Return `count` draws [..., count, m]: a centre [..., m] plus and minus each departure."""
    both = torch.stack([departures, -departures], -2).flatten(-3, -2)
    return both[..., :count, :] + centre[..., None, :]


class Posterior(ABC):
    """The level, which is y without its noise, at one value of the hyperparameters."""

    unknowns: Unknowns  # once `moments` has been called
    noise: Tensor  # its variances, as the solver had them

    @abstractmethod
    def factors(self, places: Targets, count: int) -> Factors:
        """Return the same draws at each call, so that a map may be drawn piece by piece."""

    def independent_factors(self, places: Targets, count: int) -> Factors:
        """Return draws that are independent of one another, and so have no `centres`."""
        return self.factors(places, count)

    @abstractmethod
    def moments(self, places: Targets, keep: bool = True) -> tuple[Tensor, Tensor]:
        """Return the mean and variance [days, places]. `keep` says that more calls will follow."""

    def mean_level(self, places: Targets) -> Tensor:
        """Return the mean alone, which may cost far less."""
        return self.moments(places)[0]

    def summary(self, stations: Targets) -> Summary:
        """Sum the posterior up at the stations, on all of their days."""
        mean, variance = self.moments(stations, keep=False)
        return Summary(self.unknowns, mean, variance, self.noise)

    def field_means(self, places: Targets) -> tuple[Tensor, Tensor]:
        """Return the means of the lasting components and of the daily ones, each [days, places]."""
        lasting = self.moments(places._replace(design=0 * places.design))[0]
        return lasting, 0 * lasting

    def draws(self, places: Targets, count: int) -> Tensor:
        """Return draws [count, days, places], which are joint over the days at each place.

        A posterior with daily processes adds those.
        """
        beta, lasting, remainder, *_ = self.factors(places, count)
        lasting = lasting + remainder.sqrt() * torch.randn_like(lasting)
        return (places.design @ beta.T).permute(2, 0, 1) + lasting[:, None]


class Solver(ABC):
    observed: Observations
    # Rough arithmetic and memory of one density.
    flops: float
    bytes_per_density: float
    # Relative to the diagonal of a covariance, so that two stations may share a spot.
    jitter = 1e-8
    # An exact solver takes batches of values, and its summaries hold the gaps too. Any other has
    # its mode found on minibatches, and posteriors so costly that the last one is kept.
    exact = True
    # How many passes working weights may take to settle.
    most_passes = 25
    # How many values of the hyperparameters `posteriors` gains from working out together.
    posteriors_at_once = 1
    # Whether β and w may be drawn anew at each of thousands of values, if there is no ξ.
    draws_each = True
    # Whether a fit's draws hold w, if there are lasting components.
    reports_effects = True

    @abstractmethod
    def on(self, observed: Observations) -> Self:
        """Return this solver for other responses or weights of the same readings."""

    @abstractmethod
    def log_marginal(self, given: LinearGaussian) -> Tensor:
        """Return log p(y), which is differentiable."""

    @abstractmethod
    def posterior(self, given: LinearGaussian) -> Posterior: ...

    def posteriors(self, givens: Sequence[LinearGaussian]) -> list[Posterior]:
        """Return the posterior of each. They may share work, if all are asked for the same days."""
        return [self.posterior(given) for given in givens]

    def rough_summary(self, given: LinearGaussian) -> Summary | None:
        """Return a cheaper summary that will do for working weights, if there is one."""
        return None

    def leave_one_out(self, given: LinearGaussian) -> tuple[Tensor, Tensor] | None:
        """Return each reading's moments given the others, where a summary would not do for that."""
        return None

    def draw(self, given: LinearGaussian) -> tuple[Tensor, Tensor]:
        """Return one draw of β and of w for each of a batch. Solvers without ξ can."""
        raise NotImplementedError

    def rolling(
        self,
        fitted: Callable[[], Posterior],
        longer: Self,
        stations: Targets,
        working: WorkingValues | None,
        horizon: int,
    ) -> tuple[Tensor, Tensor]:
        """Return the level's mean and variance [horizon, later days, stations].

        Each is given the readings up to 1, 2, ... days before it. `longer` has this solver's days
        and the later ones, and `stations` are its stations on all of them. Solvers with ξ can.
        """
        raise NotImplementedError
