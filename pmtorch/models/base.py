"""The protocol: what engines and tasks ask of a model that is bound to a network."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pyro
import torch
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.settings import Settings
from pmtorch.parts.base import Draws as Draws
from pmtorch.parts.base import Findings as Findings
from pmtorch.parts.design import Needs
from pmtorch.parts.priors import in_words
from pmtorch.parts.transforms import Transform
from pmtorch.solvers.tails import NORMAL

Axes = Mapping[str, Mapping[str, Sequence[Any]]]


class QuadraturePoints(NamedTuple):
    """A few weighted values of the sampled parameters, called a fit's support points.

    They stand for the posterior wherever each value costs an exact conditional. `values` are
    [points, ...].
    """

    values: Draws
    weights: Tensor

    def points(self) -> list[Draws]:
        return [{k: v[i] for k, v in self.values.items()} for i in range(len(self.weights))]

    def averaged(self) -> "QuadraturePoints":
        """One point, at the mean."""
        means = {k: torch.tensordot(self.weights, v, 1)[None] for k, v in self.values.items()}
        return QuadraturePoints(means, torch.ones_like(self.weights[:1]))


class Traits(NamedTuple):
    """How engines should treat a model."""

    # Rough arithmetic and memory of one density.
    flops: float = 1e6
    bytes_per_density: float = 1e5
    # Whether `model` takes sampled values with a leading batch dimension.
    batched: bool = True
    # Where nuts and svi start. mode: at the joint mode, scaled by its Hessian. point: close to
    # `initial_values`. whitened: around them, as the posterior is about N(0, I) already.
    # mode_if_sound: as mode if one is found that passes its checks, and else as point.
    start: Literal["mode", "point", "whitened", "mode_if_sound"] = "mode"
    # Whether it is any Pyro code, of whose shape and supports the engines may assume nothing.
    written_by_user: bool = False
    # The sites that a user's code samples, in which the posterior may have several modes.
    own_sites: tuple[str, ...] = ()
    # Parameters that mean something else in each draw, as a mixture's labels do. They are kept in
    # posterior.nc, but are never summarised or averaged.
    label_switching: tuple[str, ...] = ()
    # If not, its readings have working weights, which inference/reweighting.py settles first.
    gaussian: bool = True
    # Whether it has a daily field, and so claims to map each day.
    maps_days: bool = False
    # Whether its mode is sought on samples of the readings: see inference/minibatch.py.
    minibatches: bool = False


class ModelOptions(Settings):
    """`family` is a key of `families.FAMILIES`."""

    name: str
    family: str


class BoundModel(ABC):
    network: Network
    device: torch.device
    traits = Traits()
    needs = Needs()
    # What each `auto` came to. The run keeps these, so that it reopens as the same model.
    resolved: Mapping[str, Any] = {}

    @property
    def whole_network(self) -> Network:
        """Its network, with any low-cost sensors that it learns from but is not scored on."""
        return self.network

    @abstractmethod
    def model(self) -> None:
        """The priors by `pyro.sample`, with all their dimensions as events, and the likelihood
        by `pyro.factor`."""

    def initial_values(self) -> Draws:
        """Where a search starts. A parameter left out starts at its prior's median."""
        return {}

    def settled(self, support: QuadraturePoints) -> "BoundModel":
        """Return it as it predicts, with what all support points must share held still."""
        return self

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        """The draws to report, [chain, draw, ...], with what was integrated out drawn too."""
        return draws

    def axes(self) -> Axes:
        """The labels of their dimensions: {"beta": {"term": [...]}}. Others count from 1."""
        return {}

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        """Return the fit's notes, warnings and extra tables, given its completed draws."""
        return Findings()

    def priors(self) -> dict[str, Any]:
        """Return each parameter's distribution, or words where it has none of its own."""
        return priors_in(self.model, prior_draw(self))

    def prior_values(self) -> Draws:
        """Draw every parameter from its prior, as `simulate` takes them."""
        return prior_draw(self)

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        """This network with simulated readings, and the true parameters."""
        raise InputError("This model cannot be simulated. Give a named model, or a pmtorch.Model.")

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(np.array(values, dtype=float), device=self.device)


class Conditional(ABC):
    """The exact posterior given one value of the sampled parameters, on the scale of the
    transform's `forward`. Sites lie within the days of the model's network."""

    @abstractmethod
    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        """Mean and variance [days, places], of a new reading or of the level without noise."""

    @abstractmethod
    def draws(self, sites: Sites, count: int) -> Tensor:
        """New readings [count, days, places], joint over the days at each place."""

    @abstractmethod
    def joint_draws(self, sites: Sites, count: int, noise: bool) -> Tensor:
        """Return levels or new readings [count, days, places], joint over days and places."""

    def fields(self, sites: Sites) -> dict[str, Tensor]:
        """The means [days, places] of `lasting_field` and `daily_field`, for those that it has."""
        return {}

    def leave_one_out(self) -> tuple[Tensor, Tensor] | None:
        """Mean and variance [days, stations] of each reading, given all the others."""
        return None

    def left_out_densities(self) -> Tensor:
        """Their log densities there, if the model's traits say that they are not Gaussian."""
        raise NotImplementedError

    def below_limits(self, levels: Tensor) -> Tensor | None:
        """Censored readings [..., days, stations] at the quantiles `levels` of what is known of
        each, with NaN for the other readings. None if there are none."""
        return None


class ReadingModel(BoundModel):
    """A model of one pollutant's readings. Gap filling, maps, forecasts, validation and the
    yearly assessment all follow from `conditional`."""

    transform: Transform
    tails = NORMAL  # of a prediction's intervals, around its mean and variance

    @abstractmethod
    def conditional(self, values: Draws) -> Conditional: ...

    def conditionals(self, points: Sequence[Draws]) -> Iterator[Conditional]:
        """Give that of each point. They may share work, if each is asked for the same days."""
        return map(self.conditional, points)

    @abstractmethod
    def given(self, network: Network) -> Self:
        """The same model, scales included, on other readings or days."""

    @abstractmethod
    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        """Mean and variance [horizon, later days, stations] of each reading that `whole` has
        after this model's days, given those up to 1, 2, ... days before it."""

    def narrowed(self, network: Network) -> Network:
        """The part of a network that this model is of, such as one day."""
        return network


def _latent_sites(function: Callable[[], Any]) -> dict[str, Any]:
    with pyro.validation_enabled(False):
        sites: Any = pyro.poutine.trace(function).get_trace().nodes.values()
    return {
        site["name"]: site
        for site in sites
        if site.get("is_observed") is False and not site_is_subsample(site)
    }


def prior_draw(model: BoundModel) -> Draws:
    """Return one value of each sampled parameter."""
    return {name: site["value"] for name, site in _latent_sites(model.model).items()}


def priors_in(function: Callable[[], Any], values: Draws) -> dict[str, Any]:
    """Return the priors of a Pyro function, given a value of each of its parameters."""
    free = {name: value.detach().clone().requires_grad_() for name, value in values.items()}
    found: dict[str, Any] = {}
    conditioned: Any = pyro.poutine.condition(function, free)
    with torch.enable_grad(), pyro.validation_enabled(False):
        sites: Any = pyro.poutine.trace(conditioned).get_trace().nodes
        for name, value in values.items():
            prior = sites[name]["fn"]
            is_conditional = prior.log_prob(value.detach()).requires_grad
            family = in_words(prior, 0).partition("(")[0]
            found[name] = f"{family}, given other parameters" if is_conditional else prior
    return found
