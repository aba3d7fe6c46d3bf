"""What engines, runs and commands ask of a model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import pyro
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.settings import Settings
from pmtorch.parts.covariates import with_weather_filled

# Values by parameter name. Each use says which dimensions lead.
Draws = dict[str, Tensor]


class Support(NamedTuple):
    """A few weighted values of the sampled parameters, which stand for their posterior wherever
    each value costs an exact conditional. `values` are [points, ...]."""

    values: Draws
    weights: Tensor

    def points(self) -> list[Draws]:
        return [{k: v[i] for k, v in self.values.items()} for i in range(len(self.weights))]

    def averaged(self) -> "Support":
        """One point, at the mean."""
        means = {k: torch.tensordot(self.weights, v, 1)[None] for k, v in self.values.items()}
        return Support(means, torch.ones_like(self.weights[:1]))


@dataclass
class Findings:
    """What a model has to say of its own fit."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # saved as <name>.csv
    metrics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # worth knowing
    warnings: list[str] = field(default_factory=list)  # worth acting on: name the remedy
    # Health checks beyond the engine's: name, passed, finding, remedy.
    checks: list[tuple[str, bool, str, str]] = field(default_factory=list)


class ModelOptions(Settings):
    """`family` names the module of `pmtorch.models` whose `MODEL` is the class."""

    name: str
    family: str


class BoundModel(ABC):
    Options: ClassVar[type[ModelOptions]]
    engines: ClassVar[tuple[str, ...]] = ("nuts", "svi", "laplace")
    # Whether `model` takes sampled values with a leading batch dimension.
    batched: ClassVar[bool] = True
    # Where nuts and svi start. mode: at the joint mode, scaled by its Hessian. point: close to
    # `initial_values`. whitened: around them, as the posterior is about N(0, I) already.
    start: ClassVar[Literal["mode", "point", "whitened"]] = "mode"
    # Parameters kept in posterior.nc, but left out of the summary and of R-hat and ESS.
    unsummarised: ClassVar[tuple[str, ...]] = ()
    # Whether the mean of some draws is a value of the parameters too. A mixture's is not.
    averageable: ClassVar[bool] = True
    # Rough arithmetic and memory of one density, by which engines size their work.
    flops: float = 1e6
    bytes_per_density: float = 1e5
    # Columns of the stations, and weather variables, that a prediction needs.
    station_covariates: tuple[str, ...] = ()
    weather_covariates: tuple[str, ...] = ()
    longest_lag: int = 0

    def __init__(self, network: Network, options: Any, device: torch.device) -> None:
        self.network, self.options, self.device = network, options, device

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(np.array(values, dtype=float), device=self.device)

    @abstractmethod
    def model(self) -> None:
        """The priors by `pyro.sample`, with all their dimensions as events, and the likelihood
        by `pyro.factor`."""

    def initial_values(self) -> Draws:
        """Where a search starts. A parameter left out starts at its prior's median."""
        return {}

    def pilot(self) -> "BoundModel | None":
        """A much cheaper model with the same parameters, whose mode is a good start."""
        return None

    def resolved_options(self) -> dict[str, Any]:
        """What each `auto` came to. The run keeps these, so that it reopens as the same model."""
        return {}

    def reopen(self, tables: dict[str, pd.DataFrame]) -> None:  # noqa: B027
        """Take back, from a saved run's tables, whatever must not be made anew."""

    def axes(self) -> Mapping[str, Mapping[str, Sequence[Any]]]:
        """The labels of parameters' dimensions: {"beta": {"term": [...]}}. Others count from 1."""
        return {}

    def complete(self, draws: Draws, support: Support) -> Draws:
        """The draws to report, [chain, draw, ...], with what was integrated out drawn too."""
        return draws

    def findings(self, draws: Draws, support: Support) -> Findings:
        """Given the completed draws."""
        return Findings()

    def predict(self, draws: Draws, support: Support, sites: Sites) -> pd.DataFrame:
        """For a model that is no `ReadingModel`: its own rows, with `place` counting from 0."""
        raise InputError(f"model={self.options.name} makes no predictions.")

    def prior_draw(self) -> Draws:
        """One value of each sampled parameter."""
        sites: Any = pyro.poutine.trace(self.model).get_trace().nodes.values()
        return {s["name"]: s["value"] for s in sites if s.get("is_observed") is False}

    @classmethod
    def for_simulation(cls, layout: Network, options: Any, device: torch.device) -> Self:
        """The model on a network that lends only its stations, days, weather and gaps."""
        return cls(layout, options, device)

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        """This network with simulated readings, and the true parameters."""
        raise InputError(f"model={self.options.name} cannot simulate. Try model=m3.")


class Conditional(ABC):
    """A model's exact posterior given one value of its sampled parameters.

    All is on the scale of the natural log of µg/m³, unless the model's `log_response` is false.
    Sites lie within the days of the model's network.
    """

    @abstractmethod
    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        """Mean and variance [days, places], of a new reading or of the level without noise."""

    def draws(self, sites: Sites, count: int) -> Tensor:
        """New readings [count, days, places], joint over the days at each place."""
        raise InputError("This model has no joint draws over days. Fit model=spacetime.")

    def leave_one_out(self) -> tuple[Tensor, Tensor] | None:
        """Mean and variance [days, stations] of each reading, given all the others."""
        return None


class ReadingModel(BoundModel):
    """A model of one pollutant's readings. Gap filling, maps, forecasts, validation and the
    yearly assessment all follow from `conditional`."""

    log_response: bool = True
    # Runs can be compared when they score the same thing.
    scores: str = "readings"

    @abstractmethod
    def take_readings(self) -> None:
        """Set up all that depends on the readings and days of `self.network`."""

    @abstractmethod
    def conditional(self, values: Draws) -> Conditional: ...

    def narrowed(self, network: Network) -> Network:
        """The part of a network that this model is of, such as one day."""
        return network

    def given(self, network: Network) -> Self:
        """The same model, scales included, on other readings or days at the same stations."""
        other = copy.copy(self)
        other.network = network
        other.take_readings()
        return other

    def log_likelihoods(self, draws: Draws) -> Iterator[Tensor] | None:
        """For WAIC and PSIS-LOO: blocks [draws, n] of the readings' log densities, day by day,
        on the scale of `conditional`, given completed draws [draws, ...]."""
        return None

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        """Mean and variance [horizon, later days, stations] of each reading that `whole` has
        after this model's days, given those up to 1, 2, ... days before it.

        By default later readings teach nothing, as in a model with no memory from day to day.
        """
        blind = replace(whole, readings=self.network.readings.reindex(whole.days))
        sites = with_weather_filled(whole, self.weather_covariates)[0]
        later = replace(sites, days=whole.days[len(self.network.days) :])
        mean, variance = self.given(blind).conditional(values).moments(later, noise=True)
        return mean.expand(horizon, -1, -1), variance.expand(horizon, -1, -1)
