"""A sum of parts, bound to a network."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.instruments import is_sensor, references
from pmtorch.core.network import Network, Sites
from pmtorch.models.base import (
    Axes,
    BoundModel,
    Conditional,
    Draws,
    Findings,
    QuadraturePoints,
    ReadingModel,
    Traits,
    prior_draw,
)
from pmtorch.models.pollutants.sharing import for_several, loadings
from pmtorch.models.pollutants.stack import Stack, every_nth_station
from pmtorch.models.pollutants.view import OnePollutant
from pmtorch.models.sensors.joining import for_sensors, takes_sensors
from pmtorch.models.sensors.view import AtReferences
from pmtorch.models.sums import coefficients, given_effects, remarks, rolling, simulation
from pmtorch.models.sums.anchored import Anchored
from pmtorch.models.sums.binding import bind
from pmtorch.models.sums.choice import central_stations, learning_stations
from pmtorch.models.sums.conditional import Conditioned, conditioned_on_each
from pmtorch.models.sums.differences import Undifferenced
from pmtorch.models.sums.model import Model
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.recipe import Recipe
from pmtorch.models.sums.spread import Spread, with_regional_variance_checked
from pmtorch.models.sums.starts import moment_estimates
from pmtorch.models.sums.working import reweighted
from pmtorch.parts.means import MEAN_BYTES, MEAN_FLOPS
from pmtorch.solvers.tails import NORMAL

PILOT_FLOPS = 5e9
PILOT_STEP = 3
PILOT_SHARE = 1 / 16


class Several(NamedTuple):
    """The pollutants that a sum sees as one network, and the network that they came in."""

    stack: Stack
    unstacked: Network


@dataclass(eq=False, repr=False)
class Sum(ReadingModel):
    problem: Problem
    recipe: Recipe["Sum"] = field(default_factory=Recipe)
    several: Several | None = None
    with_sensors: Network | None = None  # the network as it came, if the sum calibrates any
    spread: Spread | None = None  # once it is settled
    typical: Draws | None = None  # where searches start, and where working weights hold
    # Binds its parts anew, given the tables that a run would keep.
    rebound: Callable[[Mapping[str, pd.DataFrame]], "Sum"] | None = None

    @classmethod
    def of(
        cls,
        network: Network,
        model: Model,
        device: torch.device,
        tables: Mapping[str, pd.DataFrame] = {},
    ) -> Self:
        """`tables` are those of a saved run."""
        rebound = partial(cls.of, network, model, device)
        model = with_regional_variance_checked(network, model)
        several = None
        with_sensors = None
        if is_sensor(network).any() and takes_sensors(network, model):
            with_sensors = network
            network, model = for_sensors(network, model)
        else:
            network = references(network)
        if network.others:
            stack, stacked, model = for_several(network, model)
            several = Several(stack, network)
            network = stacked
        problem = Problem.of(*bind(model, network, device, tables))
        return cls(problem, several=several, with_sensors=with_sensors, rebound=rebound)

    def __post_init__(self) -> None:
        self.parts = self.problem.parts
        self.network = self.problem.data.network
        self.device = self.parts.device
        self.transform = self.parts.transform
        self.needs = self.parts.needs
        self.resolved = self.recipe.resolved
        self.tails = self.spread.tails if self.spread else NORMAL
        solver = self.problem.solver
        readings = self.problem.data.censored.size
        moving = len(self.parts.means)
        flops_per_reading = self.parts.noise.flops_per_reading + moving * MEAN_FLOPS
        bytes_per_reading = self.parts.noise.bytes_per_reading + moving * MEAN_BYTES
        covariance_flops = 0 if self.parts.solver.is_sparse else self.parts.latent.flops
        self.traits = Traits(
            flops=solver.flops + covariance_flops + readings * flops_per_reading,
            bytes_per_density=solver.bytes_per_density + readings * bytes_per_reading,
            batched=solver.exact,
            gaussian=self.problem.is_gaussian,
            maps_days=any(each.ar is not None for each in self.parts.latent.fields),
            minibatches=not solver.exact,
            own_sites=tuple(name for mean in self.parts.means for name in mean.sites),
        )

    def model(self) -> None:
        """y ~ N(Xβ + w + scale · ξ, noise), with β, w and ξ integrated out."""
        pyro.factor("readings", self.problem.log_likelihood(self.sample_priors()))

    def sample_priors(self) -> Draws:
        return {name: pyro.sample(name, prior) for name, prior in self.parts.priors.items()}

    def initial_values(self) -> Draws:
        priors = self.parts.priors
        if self.typical is not None:
            return self.typical
        if self.recipe.informative_priors:
            return {}
        if not priors:
            raise InputError("Every parameter is fixed, which leaves nothing to sample. Free one.")
        observations = self.problem.data.observations
        rough = moment_estimates(observations.design, observations.response, self.network.xyz)
        starts = {
            name: self.tensor(start(rough)).expand(priors[name].shape())
            for name, start in self.parts.starts.items()
        }
        return {name: x for name, x in starts.items() if priors[name].support.check(x).all()}

    def given(self, network: Network) -> Self:
        return self._on(Problem.of(self.parts, network))

    def narrowed(self, network: Network) -> Network:
        return self.parts.noise.with_stand_ins(network)

    def untrained_weights(self) -> list[torch.nn.Parameter]:
        return [weights for mean in self.parts.means for weights in mean.untrained_weights()]

    def with_weights_held(self) -> "Sum":
        assert self.rebound is not None
        found = sum((mean.findings({}) for mean in self.parts.means), Findings())
        return replace(self.rebound(found.tables), recipe=self.recipe)

    def _on(self, problem: Problem) -> Self:
        if self.typical is not None and not problem.is_gaussian:
            problem = reweighted(problem, self.typical)
        return replace(self, problem=problem, spread=self.spread and self.spread.on(problem))

    def starting_at(self, values: Draws) -> Self:
        return replace(self, typical={name: values[name] for name in self.parts.priors})

    def reweighted(self, values: Draws, passes: int) -> Self:
        problem = self.problem.with_transform_at(values)
        if not problem.is_gaussian:
            problem = reweighted(problem, values, passes)
        return replace(self, problem=problem, typical=values)

    def settled(self, support: QuadraturePoints) -> BoundModel:
        """Engines see all readings as one network, and tasks see one pollutant's references."""
        model = self
        typical = support.averaged().points()[0]
        if self.parts.learns_transform or not self.problem.is_gaussian:
            matrix = self.problem.data.observations.design
            problem = Problem.of(self.parts.held_at(typical), self.network, matrix)
            model = replace(self, typical=typical)._on(problem)
        if part := self.parts.regional:
            spread = Spread.learnt(model.problem, typical, part)
            model = replace(model, spread=spread, recipe=self.recipe.with_regional(bool(spread)))
        if self.with_sensors:
            return AtReferences(model, self.with_sensors)
        return OnePollutant(model, *self.several) if self.several else model

    def optional(self) -> Sequence[str]:
        return list(self.recipe.simpler)

    def without(self, part: str) -> "Sum":
        return self.recipe.simpler[part]()

    def revised(self, support: QuadraturePoints) -> "Sum | None":
        return self.recipe.revised(support.averaged().points()[0]) if self.recipe.revised else None

    def pilot(self) -> Self | None:
        latent = self.parts.latent
        if self.traits.flops < PILOT_FLOPS:
            return None
        if self.parts.solver.is_sparse:
            # Its cost is that of its meshes, which fewer stations shrink only if they lie together.
            network = central_stations(self.network, PILOT_SHARE)
            other = self._on(
                Problem.of(replace(self.parts, latent=latent.around(network)), network)
            )
        elif latent.daily and self.problem.solver.exact and not latent.flops:
            other = self.given(every_nth_station(self.network, PILOT_STEP))
        else:
            return None
        return other if other.traits.flops < self.traits.flops / PILOT_STEP**2 else None

    @property
    def neighbours(self) -> int:
        return self.parts.solver.neighbours

    def learning_set(self) -> Self:
        kept = learning_stations(self.network)
        if kept is None:
            return self
        matrix: np.ndarray = self.problem.data.observations.design[:, kept]
        network = self.network.select(self.network.stations.index[kept])
        return self._on(Problem.of(self.parts, network, matrix))

    def anchored(self, values: Draws, neighbours: int) -> Anchored:
        return Anchored(self.problem, values, neighbours)

    def axes(self) -> Axes:
        terms = self.parts.design.fixed_names
        axes = {"beta": {"term": terms}}
        if self.problem.solver.reports_effects:
            axes["w"] = {"station": list(self.network.stations.index)}
        return {**axes, **self.parts.axes}

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        return coefficients.completed(self.problem, draws, support)

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        parts = self.parts
        typical = {name: x.flatten(0, 1).median(0).values for name, x in draws.items()}
        found = Findings(metrics={"solver": parts.solver.name})
        if parts.solver.reason:
            found.notes.append(parts.solver.reason)
        found += remarks.findings(self.problem, typical)
        components = *parts.latent.lasting, *parts.latent.daily
        for part in (*parts.design.terms, *parts.means, *components, parts.noise):
            found += part.findings(typical)
        if self.spread:
            found += self.spread.findings()
        if self.several:
            found.tables["loadings"] = loadings(parts.latent.daily + parts.latent.lasting, draws)
        return found + Findings(notes=list(self.recipe.notes))

    def log_likelihoods(self, draws: Draws) -> Iterator[Tensor] | None:
        if not self.recipe.scored_given_effects:
            return None
        level = partial(given_effects.level, self.problem)
        return given_effects.log_likelihoods(self.problem, draws, level)

    def conditional(self, values: Draws) -> Conditional:
        return self._of_levels(Conditioned(self.problem, values, self.spread))

    def conditionals(self, points: Sequence[Draws]) -> Iterator[Conditional]:
        return map(self._of_levels, conditioned_on_each(self.problem, points, self.spread))

    def _of_levels(self, conditioned: Conditioned) -> Conditional:
        return Undifferenced(conditioned) if self.transform.differenced else conditioned

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        if self.transform.differenced:
            raise InputError(
                "A model of day-to-day changes has no rolling forecasts. Fit model.transform=log."
            )
        if not self.parts.latent.daily:
            return rolling.without_memory(self, values, whole, horizon)
        return rolling.with_memory(self.problem, values, whole, horizon)

    def priors(self) -> dict[str, Any]:
        design = self.parts.design
        fixed = len(design.fixed_names)
        mean, sd = (self.tensor(numbers[:fixed]) for numbers in self.parts.beta_prior)
        beta = {"beta": "flat" if sd.isinf().any() else dist.Normal(mean, sd)} if fixed else {}
        learnt = {term.reported_as: "Normal, given other parameters" for term in design.learnt}
        return {**beta, **self.parts.priors, **learnt}

    def prior_values(self) -> Draws:
        values = prior_draw(self)
        return simulation.prior_coefficients(self.problem, values) | values

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        truth = prior_draw(self) | self.initial_values() | (values or {})
        if self.recipe.informative_priors:
            drawn = simulation.prior_coefficients(self.problem, truth)
        else:
            drawn = simulation.plausible_coefficients(self.problem, truth)
        return simulation.simulated(self.problem, drawn | truth)

    def as_sum(self) -> Self:
        return self

    def labelled(self, sites: Sites) -> Sites:
        return sites


@runtime_checkable
class Summed(Protocol):
    """A model whose whole level is a sum's, for tasks that read the sum's covariances."""

    def as_sum(self) -> Sum: ...

    def labelled(self, sites: Sites) -> Sites:
        """Return the sites as that sum takes them."""
