"""m3, with some of its curve's coefficients each station's own, and drawn from a mixture."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice
from typing import Any, Literal, Self, cast

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from pydantic import Field, PositiveFloat, field_validator
from torch import Tensor

from pmtorch.core.batches import Room, batch_size
from pmtorch.core.errors import InputError, suggest
from pmtorch.core.network import Network
from pmtorch.models.base import (
    Axes,
    Conditional,
    Draws,
    Findings,
    QuadraturePoints,
    ReadingModel,
    prior_draw,
)
from pmtorch.models.clusters import findings
from pmtorch.models.clusters.conditional import WithOwnCurves
from pmtorch.models.clusters.mixture import MixturePrior, StationMixture
from pmtorch.models.clusters.moves import choose
from pmtorch.models.clusters.partitions import Loss
from pmtorch.models.clusters.sampler import ClusterSampler
from pmtorch.models.recipes import seasonal
from pmtorch.models.sums import given_effects, rolling, simulation
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.conditional import Conditioned
from pmtorch.models.sums.problem import Problem
from pmtorch.parts.priors import Prior
from pmtorch.parts.seasons import Seasonal, harmonic_names
from pmtorch.solvers.linalg import cholesky, diagonal, identity
from pmtorch.solvers.stationwise import Levels, station_grams, substituted

STARTING_SWEEPS = 200
LABELLED_BY_GROUP = ("sticks", "group_mean", "group_variance", "allocation")


class Priors(seasonal.Priors):
    group_variance: Prior

    @field_validator("group_variance")
    @classmethod
    def _inverse_gamma(cls, prior: Any) -> Any:
        if prior.family != "inverse_gamma":
            raise ValueError("it must be [inverse_gamma, shape, scale]")
        return prior


class Options(seasonal.Options):
    rural_curve: Literal[False]
    clustered: Literal["all"] | list[str]
    max_groups: int = Field(ge=2)
    concentration: PositiveFloat
    mean_spread: PositiveFloat
    loss: Loss
    priors: Priors


def _clustered(options: Options) -> list[str]:
    asked, terms = options.clustered, [*harmonic_names(options.harmonics), "c"]
    if not asked:
        raise InputError(f"model.clustered is empty. List some of: {', '.join(terms)}.")
    for term in () if asked == "all" else asked:
        if term not in terms:
            raise InputError(
                f"model.clustered names {term}, which the curve lacks. {suggest(term, terms)}"
            )
    return [term for term in terms if asked == "all" or term in asked]


class Clusters(ReadingModel):
    """`shared` is m3 without the coefficients that are each station's own."""

    @classmethod
    def of(cls, network: Network, options: Options, device: torch.device) -> Self:
        if len(network.stations) < 2:
            raise InputError(f"{network.name} has one station, so none to group. Fit model=m3.")
        return cls(seasonal.bound(network, options, device, omit=_clustered(options)), options)

    def __init__(self, shared: Sum, options: Options) -> None:
        self.shared = shared
        self.options = options
        self.network = shared.network
        self.device = shared.device
        self.transform = shared.transform
        self.needs = shared.needs
        self.resolved = shared.resolved
        self.traits = shared.traits._replace(start="point", label_switching=LABELLED_BY_GROUP)
        self.scale_priors = shared.parts.priors
        self.noise = shared.parts.noise
        self.clustered = _clustered(options)
        self.stations = len(self.network.stations)
        self.variance_prior = options.priors.noise_variance.on(self.device)
        self.beta_mean, self.beta_sd = options.priors.beta.parameters
        self.mixture_prior = MixturePrior(
            options.max_groups,
            options.concentration,
            options.mean_spread,
            *options.priors.group_variance.parameters,
        )
        self._sum_readings()

    def model(self) -> None:
        """y ~ N(f(t; θ_station) + x'β + w, σ²_month), θ ~ Σ η N(m, diag s²), with β, w and each
        station's group integrated out."""
        prior = self.mixture_prior
        values = self.shared.sample_priors()
        sticks = pyro.sample("sticks", prior.sticks(self.grams.new_zeros(prior.groups)).to_event(1))
        variance = pyro.sample("group_variance", prior.variances(len(self.clustered), sticks))
        spread = (prior.mean_spread * variance).sqrt()
        mean = pyro.sample("group_mean", dist.Normal(torch.zeros_like(spread), spread).to_event(2))
        theta = pyro.sample("theta", StationMixture(sticks, mean, variance, self.stations))
        levels, factor = self.levels(values | {"theta": theta})
        noise = (2 * torch.pi * self.noise.variances(values)).log() @ self.counts / 2
        scatter = diagonal(factor).log().sum(-1)
        pyro.factor("readings", levels.common(factor).log_integral - scatter - noise)

    def given(self, network: Network) -> Self:
        return type(self)(self.shared.given(network), self.options)

    def _sum_readings(self) -> None:
        observed = self.shared.problem.data.observations
        self.basis = self.own_basis(self.network.days)
        response, group = self.tensor(observed.response[..., None]), self.tensor(observed.group)
        own = self.basis[:, None].expand(-1, self.stations, -1)
        columns = [
            own,
            torch.ones_like(response),
            self.tensor(observed.prior_sd * observed.design),
            response,
        ]
        self.grams = station_grams(
            torch.cat(columns, -1), response[..., 0].isfinite(), group, observed.groups
        )
        self.counts = self.grams[:, :, len(self.clustered), len(self.clustered)].sum(1)
        # Those columns that never change, and zeros for the others: [stations, terms].
        lasting = (observed.design == observed.design[0]).all((0, 1))
        self.lasting_columns = self.tensor(
            np.where(lasting, observed.prior_sd * observed.design[0], 0)
        )

    @property
    def curve(self) -> Seasonal:
        return cast(Seasonal, self.shared.parts.design.terms[0])

    def own_basis(self, days: pd.DatetimeIndex) -> Tensor:
        return self.tensor(self.curve.basis(days, self.clustered))

    def station_correlation(self, values: Draws) -> Tensor:
        unit = self.shared.problem.lasting_covariance(values | {"alpha": self.grams.new_ones(())})
        return identity(self.stations, self.grams) if unit is None else unit

    def weighted(self, grams: Tensor, values: Draws) -> Tensor:
        """Each station's Gram matrix over all days, with each reading over its noise variance."""
        return (self.noise.variances(values).reciprocal() @ grams.flatten(1)).unflatten(
            -1, grams.shape[1:]
        )

    def effect_covariance(self, values: Draws, correlation: Tensor) -> Tensor:
        variance = values["alpha"][..., None, None].square() if "alpha" in values else 0
        return variance * correlation

    def levels(self, values: Draws) -> tuple[Levels, Tensor]:
        """What is left of the regression given θ, and its factor."""
        levels = Levels.of(substituted(self.weighted(self.grams, values), values["theta"]))
        covariance = self.effect_covariance(values, self.station_correlation(values))
        return levels, levels.factor(covariance)

    def mixture(self, values: Draws, places: int = 1) -> StationMixture:
        mean, variance = values["group_mean"], values["group_variance"]
        return StationMixture(values["sticks"], mean, variance, places)

    def sampler(self) -> ClusterSampler:
        return ClusterSampler(self)

    def initial_values(self) -> Draws:
        """Gradients cannot carry a group from one place to another, so Gibbs goes first."""
        sampler = self.sampler()
        with torch.no_grad(), pyro.validation_enabled(False):
            state = sampler.start(1)
            for sweep in islice(cycle(sampler.sweeps), STARTING_SWEEPS):
                state, draw = sweep(state)
        return {name: values[0] for name, values in draw.items()}

    def priors(self) -> dict[str, Any]:
        return self.shared.priors() | super().priors()

    def axes(self) -> Axes:
        stations = {"station": list(self.network.stations.index)}
        own, groups = {"coefficient": self.clustered}, self.options.max_groups
        return {
            **self.shared.axes(),
            "theta": stations | own,
            "allocation": stations,
            "sticks": {"stick": range(groups - 1)},
            "group_mean": {"group": range(groups)} | own,
            "group_variance": {"group": range(groups)} | own,
        }

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        if "allocation" not in draws:
            draws = draws | self._draw_the_rest(draws)
        return self.partition_summaries(draws["allocation"]) | {"beta": draws["beta"]} | draws

    def partition_summaries(self, allocation: Tensor) -> Draws:
        """What a switch of labels leaves alone, by which the chains are judged."""
        sizes = allocation.new_zeros(*allocation.shape[:-1], self.options.max_groups)
        sizes.scatter_add_(-1, allocation, torch.ones_like(allocation))
        pairs = self.stations * (self.stations - 1)
        return {
            "n_groups": (sizes > 0).sum(-1),
            "pairs_together": (sizes * (sizes - 1)).sum(-1).double() / pairs,
        }

    def _draw_the_rest(self, draws: Draws) -> Draws:
        shape, parts = draws["theta"].shape[:2], []
        flat = {name: values.flatten(0, 1) for name, values in draws.items()}
        unknowns = len(self.shared.parts.design.names) + self.stations + 1
        step = batch_size(unknowns**2, self.device, Room.CACHE)
        for first in range(0, shape.numel(), step):
            values = {name: x[first : first + step] for name, x in flat.items()}
            levels, factor = self.levels(values)
            beta = levels.common(factor).draw(1)
            part = {"beta": self.beta_mean + self.beta_sd * beta[:, 0]}
            if self.options.station_effects:
                residuals = levels.residuals(torch.nn.functional.pad(beta, (0, 1), value=-1))
                part["w"] = levels.draw(
                    factor,
                    cholesky(self.effect_covariance(values, self.station_correlation(values))),
                    residuals,
                )
            parts.append(part | {"allocation": self._allocate(values)})
        return {name: torch.cat([x[name] for x in parts]).unflatten(0, shape) for name in parts[0]}

    def _allocate(self, values: Draws) -> Tensor:
        return choose(self.mixture(values).log_joint(values["theta"]))

    def level(self, draws: Draws, day: Tensor, station: Tensor) -> Tensor:
        level = given_effects.level(self.shared.problem, draws, day, station)
        for theta, basis in zip(draws["theta"].unbind(-1), self.basis.T, strict=True):
            level.addcmul_(theta[:, station], basis[day])
        return level

    def log_likelihoods(self, draws: Draws) -> Iterator[Tensor]:
        return given_effects.log_likelihoods(self.shared.problem, draws, self.level)

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        allocation, options = draws["allocation"].cpu().numpy(), self.options
        found = findings.of(self.network, allocation, options.loss, options.max_groups)
        found.notes += self.shared.findings(draws, support).notes
        if "allocation" not in support.values:
            found.warnings.append(
                "This engine starts from one partition and may stay near it, so the groups can "
                "look surer than they are. Confirm them with inference=gibbs."
            )
        return found

    def conditional(self, values: Draws) -> Conditional:
        own = self.transform.unit * self.basis @ values["theta"].T
        rest = replace(self.network, readings=self.network.readings * (-own).exp().cpu().numpy())
        data = self.shared.problem.data
        problem = Problem.of(self.shared.parts, rest, data.observations.design)
        shared = Conditioned(problem, values)
        return WithOwnCurves(shared, self.own_basis, self.mixture(values), values["theta"])

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        return rolling.without_memory(self, values, whole, horizon)

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        problem = self.shared.problem
        drawn = prior_draw(self)
        truth = simulation.prior_coefficients(problem, drawn) | drawn | (values or {})
        if "allocation" not in truth:
            truth["allocation"] = self._allocate(truth)
        return simulation.simulated(problem, truth, self.basis @ truth["theta"].T)
