"""What all parts share: their parameters, and what they are told of the fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.distributions import Distribution

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.spots import station_numbers
from pmtorch.parts.priors import TorchPrior, is_discrete, positive_prior

# What a fit reports of its own, and Pyro's site of the likelihood.
RESERVED = ("beta", "w", "population_intercept", "readings")
# Values by parameter name. Each use says which dimensions lead.
Draws = dict[str, Tensor]
# A quantity's value, given those of the sampled parameters.
Value = Callable[[Draws], Tensor]
# Where its search starts, given rough estimates from the moments of the readings.
Start = Callable[[Mapping[str, Any]], Any]


@dataclass
class Findings:
    """What a model, or a part of one, has to say of its own fit."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # saved as <name>.csv
    metrics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # worth knowing
    warnings: list[str] = field(default_factory=list)  # worth acting on: name the remedy
    # Health checks beyond the engine's: name, passed, finding, remedy.
    checks: list[tuple[str, bool, str, str]] = field(default_factory=list)

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.tables | other.tables,
            self.metrics | other.metrics,
            list(dict.fromkeys(self.notes + other.notes)),
            self.warnings + other.warnings,
            self.checks + other.checks,
        )


class Part:
    """A fit works on copies of its parts, so one part may serve in many fits."""

    def findings(self, typical: Draws) -> Findings:
        """Given the posterior medians."""
        return Findings()


@dataclass(frozen=True)
class Parameter:
    """A positive parameter with a name of your own, which several parts may share.

    Give it to a part in place of a prior. The part then uses the quantity

        factor × value ^ power

    where `value` is what the fit estimates and reports. Parts that are given equal `Parameter`s
    share one value.

    Args:
        name: The parameter's name in the summary.
        prior: The prior of the value, as a list such as `["gamma", 2, 1]` or a torch distribution.
            A number fixes the value. None puts the part's default prior on the value itself,
            whatever `factor` and `power` are.
        factor: The number that multiplies the value after it is raised to `power`.
        power: The exponent. With 2, a part's variance is estimated as a standard deviation.

    Example:
        ```python
        sd = parts.Parameter("station_sd", ["exponential", 5], power=2)
        effect = parts.StationEffect(variance=sd)
        ```
    """

    name: str
    prior: Sequence[Any] | Distribution | float | None = None
    factor: float = 1
    power: float = 1

    def used(self, value: Tensor) -> Tensor:
        raised = value if self.power == 1 else value**self.power
        return raised if self.factor == 1 else self.factor * raised


# How a part is told of one of its parameters: all of it, or only its `prior`.
ParameterSpec = Parameter | Sequence[Any] | Distribution | float | None


class ResponseScale(Protocol):
    """A transform that has learnt: the response is (forward(reading) − location) / unit."""

    location: float
    unit: float


@dataclass
class Context:
    """The fit that a part is in. Parts enter their sampled parameters here."""

    network: Network
    device: torch.device
    transform: ResponseScale
    response_sd: float
    tables: Mapping[str, pd.DataFrame]  # of a saved run, with what must not be made anew
    priors: dict[str, Any] = field(default_factory=dict)
    starts: dict[str, Start] = field(default_factory=dict)
    axes: dict[str, dict[str, Any]] = field(default_factory=dict)
    named: list[Parameter] = field(default_factory=list)

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(np.array(values, dtype=float), device=self.device)

    def sampled(self, name: str, prior: Any, start: Start | None = None, **axis: Any) -> Value:
        """`axis` labels the elements of a vector."""
        if name in (*self.priors, *RESERVED):
            raise InputError(
                f"Two parameters are called {name}. Rename one, or give its part a name=."
            )
        self.priors[name], self.axes[name] = prior, axis
        if start:
            self.starts[name] = start
        return lambda values: values[name]

    def for_each(self, name: str, axis: str, labels: Sequence[Any]) -> None:
        """Make a sampled number a vector, whose elements each have its prior."""
        self.priors[name] = self.priors[name].expand([len(labels)]).to_event(1)
        self.axes[name] = {axis: labels}

    def own(self, name: str, prior: Any) -> Value:
        """Enter a parameter of a user's own class. A number in place of its prior fixes it."""
        if isinstance(prior, int | float):
            fixed = self.tensor(prior)
            return lambda _: fixed
        if not isinstance(prior, Distribution):
            return self.sampled(name, positive_prior(prior, name, self.device))
        if prior.batch_shape or prior.event_shape or is_discrete(prior):
            raise InputError(
                f"The prior {prior} of {name} is not valid. Give a continuous distribution of one "
                "number, and name each parameter apart."
            )
        return self.sampled(name, TorchPrior(prior, self.device))

    def positive(self, given: ParameterSpec, name: str, weak: Sequence[Any], start: Start) -> Value:
        """A parameter that is called `name`, with the prior `weak`, unless `given` says else."""
        own = given if isinstance(given, Parameter) else Parameter(name, given)
        if isinstance(own.prior, int | float):
            if not 0 <= own.prior < np.inf:
                raise InputError(f"{own.name} is held at {own.prior}. Give zero or more.")
            fixed = self.tensor(own.prior)
            return lambda values: own.used(values.get(own.name, fixed))
        if own in self.named:  # parts that are given the same Parameter share it
            return lambda values: own.used(values[own.name])
        if isinstance(given, Parameter):
            self.named.append(own)
        prior = positive_prior(weak if own.prior is None else own.prior, own.name, self.device)
        self.sampled(own.name, prior, lambda rough: (start(rough) / own.factor) ** (1 / own.power))
        return lambda values: own.used(values[own.name])


@dataclass(eq=False)
class Locations:
    """Places as a covariance sees them."""

    km: np.ndarray  # east and north, on the network's map
    stations: np.ndarray  # the station that each is, or −1
    table: pd.DataFrame  # with columns like the stations'
    cache: dict = field(default_factory=dict)  # of what components make of them
    picked: "tuple[Locations, np.ndarray] | None" = None  # what they are `some` of, and which

    @classmethod
    def of(cls, network: Network, sites: Sites) -> Self:
        km = network.plane.to_km(sites.coordinates)
        return cls(km, station_numbers(network, sites, km), sites.table)

    def some(self, numbers: np.ndarray) -> "Locations":
        """The same object for the same numbers, so that what is made of it is kept."""
        if (key := numbers.tobytes()) not in self.cache:
            # They refer to a copy of the whole, as this one would then be in a reference cycle.
            whole = self.cache.setdefault("whole", Locations(self.km, self.stations, self.table))
            own = self.km[numbers], self.stations[numbers], self.table.iloc[numbers]
            self.cache[key] = Locations(*own, picked=(whole, numbers))
        return self.cache[key]

    def followed_by(self, others: "Locations") -> "Locations":
        km, stations = np.vstack([self.km, others.km]), np.hstack([self.stations, others.stations])
        return Locations(km, stations, pd.concat([self.table, others.table]))


def width(km: np.ndarray) -> float:
    """The longer side of the box around some places. A single spot counts as 1."""
    return float(np.ptp(km, axis=0).max()) or 1.0
