"""A sum's exact posterior, given one value of its sampled parameters."""

from functools import cached_property, partial
from typing import NamedTuple

import torch
from torch import Tensor

from pmtorch.core.network import Sites
from pmtorch.models.base import Conditional, Draws
from pmtorch.models.sums.latent import between
from pmtorch.models.sums.state import State
from pmtorch.parts.components import Locations
from pmtorch.solvers.base import Posterior, Targets
from pmtorch.solvers.dense import DenseSolver
from pmtorch.solvers.linalg import Quadratic


class Summary(NamedTuple):
    """The posterior of w and β, and of the level [days, stations] less β's prior mean."""

    unknowns: Quadratic
    mean: Tensor
    variance: Tensor


class Given(Conditional):
    """Of the response as the model fits it; `Undifferenced` adds up a model of changes."""

    def __init__(self, state: State, values: Draws) -> None:
        self.state, self.values = state, values

    @cached_property
    def posterior(self) -> Posterior:
        return self.state.solver.posterior(self.state.covariances(self.values))

    @property
    def summary(self) -> Summary:
        state = self.state
        key = tuple(x for _, value in sorted(self.values.items()) for x in value.flatten().tolist())
        if key not in state.summaries:
            targets = self.targets(0, state.matrix, state.stations)
            moments = self.posterior.moments(targets, keep=False)
            state.summaries[key] = Summary(self.posterior.unknowns, *moments)
        return state.summaries[key]

    def targets(self, first_day: int, design: Tensor, places: Locations) -> Targets:
        state, days = self.state, slice(first_day, first_day + len(design))
        lasting = partial(between, state.latent.lasting, self.values, places, state.stations)
        daily = partial(between, state.latent.daily, self.values, places, state.anchors)
        return Targets(days, design, places.stations, lasting, daily)

    def _at(self, sites: Sites) -> Targets:
        state = self.state
        design = torch.as_tensor(state.design.at(sites), device=state.matrix.device)
        return self.targets(
            (sites.days[0] - state.network.days[0]).days, design, state.locate(sites)
        )

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        state, targets = self.state, self._at(sites)
        stations, costly = targets.stations, bool(state.latent.daily)
        if (
            costly
            and (stations >= 0).all()
            and torch.equal(targets.design, state.matrix[:, stations])
        ):
            mean, variance = self.summary.mean[:, stations], self.summary.variance[:, stations]
        else:
            mean, variance = self.posterior.moments(targets)
        variance = variance + state.noise_at(self.values, sites) if noise else variance
        return state.transform.restore_moments(mean + targets.design @ state.beta_mean, variance)

    def draws(self, sites: Sites, count: int) -> Tensor:
        state, targets = self.state, self._at(sites)
        level = self.posterior.draws(targets, count)
        level += targets.design @ state.beta_mean
        level += state.noise_at(self.values, sites).sqrt() * torch.randn_like(level)
        return state.transform.restore(level)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """A reading's own likelihood is divided out of the posterior of its level."""
        state = self.state
        if isinstance(state.solver, DenseSolver):
            mean, variance = state.solver.leave_one_out(state.covariances(self.values))
        else:
            noise, response = (
                state.noise_at(self.values, state.network.sites),
                state.observed.tensor(state.observed.response),
            )
            inflation = noise / (noise - self.summary.variance)
            mean, variance = (
                response - inflation * (response - self.summary.mean),
                inflation * noise,
            )
        return state.transform.restore_moments(mean + state.matrix @ state.beta_mean, variance)
