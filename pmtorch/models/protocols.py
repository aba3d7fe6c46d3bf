"""What an engine or a task may ask of a model beyond `BoundModel`.

A model offers one of these by having its members. Nothing else about its class is asked.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.network import Network, Sites
from pmtorch.models.base import BoundModel, Draws, QuadraturePoints, ReadingModel
from pmtorch.solvers.neighbours.sample import Sample


@runtime_checkable
class Piloted(Protocol):
    def pilot(self) -> BoundModel | None:
        """Return a much cheaper model with the same parameters, whose mode is a good start."""


@runtime_checkable
class Simplifiable(Protocol):
    """A model with parts that the data must show to be worth having."""

    def optional(self) -> Sequence[str]: ...

    def without(self, part: str) -> Self: ...

    def starting_at(self, values: Draws) -> Self: ...


@runtime_checkable
class Revisable(Protocol):
    """A model that a first fit may show to be the wrong one."""

    def revised(self, support: QuadraturePoints) -> BoundModel | None:
        """Return the model to fit in its place, or None if it stands."""


@runtime_checkable
class Trainable(Protocol):
    """A model with weights that are trained before an engine explores the rest."""

    def untrained_weights(self) -> list[torch.nn.Parameter]: ...

    def with_weights_held(self) -> Self:
        """Return it as a saved run would open it, with the weights as they now are."""

    def starting_at(self, values: Draws) -> BoundModel: ...


class Reweightable(Protocol):
    """A model whose traits say that its readings are not Gaussian."""

    def reweighted(self, values: Draws, passes: int) -> BoundModel:
        """Return it with the working weights that hold at `values`, where its searches start."""


class AnchoredLikelihood(Protocol):
    """A likelihood near one value of the parameters, in pieces that a search can sample."""

    count: int  # of the readings

    def sample(self, count: float, random: np.random.Generator, patches: int = 0) -> Sample:
        """Return about `count` readings that stand for all: from every patch, or from a few."""

    def of_readings(self, values: Draws, sample: Sample) -> Tensor:
        """Return their log likelihood, given the coefficients and the lasting effects."""

    def of_effects(self, values: Draws) -> Tensor:
        """Return the log likelihood of those effects."""

    def innovations(self, values: Draws, sample: Sample | None) -> Tensor:
        """Return the standardised errors and log sds of the sample, or else of the effects."""

    def forget_ranks(self) -> None:
        """Have this model and its successors choose their neighbours anew."""


class Minibatched(Protocol):
    """A model whose traits say that its mode is sought on samples of the readings."""

    @property
    def neighbours(self) -> int: ...

    def sample_priors(self) -> Draws:
        """Run the model without its likelihood."""

    def learning_set(self) -> BoundModel:
        """Return it on the stations that its hyperparameters are learnt from."""

    def anchored(self, values: Draws, neighbours: int) -> AnchoredLikelihood: ...


class Profile(Protocol):
    """A likelihood as a function of the few numbers that cannot be profiled out."""

    n_parameters: int  # all that it estimates, for AIC
    bounds: np.ndarray  # [size, 2]
    starts: np.ndarray  # [starts, size], the best guess first

    def __call__(self, point: Tensor) -> Tensor:
        """Return the log likelihood, which is differentiable. The point is on the host."""

    def estimates(self, point: Tensor) -> Draws:
        """Return every parameter to report."""

    def errors(self, point: Tensor) -> Draws:
        """Return [3, ...] for each: its standard error, and the ends of its 95% interval."""


class Profiled(Protocol):
    """A model that offers inference=mle."""

    def likelihoods(self, restricted: bool) -> Sequence[Profile]: ...


class Sampler(Protocol):
    """The state is the sampler's own affair, and stays on the model's device."""

    # They take turns. Each gives the next state, by moves that keep the posterior, and one draw
    # [chains, ...].
    sweeps: Sequence[Callable[[Any], tuple[Any, Draws]]]

    def start(self, chains: int) -> Any:
        """Return states far enough apart that chains which agree have mixed."""

    def watched(self, draws: Draws) -> Draws:
        """Return what R-hat and the effective sample size are judged on."""

    def agree(self, draws: Draws) -> bool:
        """Make any further test of the chains."""


class Sampled(Protocol):
    """A model that offers inference=gibbs."""

    def sampler(self) -> Sampler: ...


class Coordinates(Protocol):
    size: int
    steps: int
    settled: bool


class Approximable(Protocol):
    """A model that offers inference=gauss_newton."""

    device: torch.device

    def approximate(self, watch: Callable[[dict[str, float], int], None]) -> Coordinates:
        """`watch` is given some figures, and the number of the step."""


@runtime_checkable
class ScoredFromDraws(Protocol):
    def log_likelihoods(self, draws: Draws) -> Iterator[Tensor] | None:
        """Return blocks [draws, n] of the readings' log densities, day by day, for WAIC.

        With None, each reading is left out in closed form.
        """


@runtime_checkable
class Calibrating(Protocol):
    """A model of references that learns from low-cost sensors too."""

    def without_sensors(self, network: Network) -> ReadingModel:
        """Return it, with all that it has learnt, on these references alone."""


@runtime_checkable
class PredictsOwnTable(Protocol):
    """A model that is not of one pollutant's readings, and yet predicts at places."""

    def predict(self, draws: Draws, sites: Sites) -> pd.DataFrame:
        """Return a table whose column `place` numbers the sites."""
