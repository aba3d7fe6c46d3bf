"""A sum's posterior, given one value of its sampled parameters."""

import math
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch.special import ndtr, ndtri

from pmtorch.core.network import Sites
from pmtorch.models.base import Conditional, Draws
from pmtorch.models.sums.state import State, Summary, key_of
from pmtorch.parts.components import Locations
from pmtorch.parts.likelihoods import Cavity
from pmtorch.solvers.base import Posterior
from pmtorch.solvers.dense import DenseSolver


class Given(Conditional):
    """Of the response as the model fits it; `Undifferenced` adds up a model of changes."""

    def __init__(self, state: State, values: Draws) -> None:
        self.state, self.values = state, values

    @cached_property
    def posterior(self) -> Posterior:
        return self.state.posterior(self.values)

    @property
    def summary(self) -> Summary:
        summaries, key = self.state.summaries, key_of(self.values)
        if key not in summaries:
            summaries[key] = self.state.summary(self.values, self.posterior)
        return summaries[key]

    def targets(self, first_day: int, design: Tensor, places: Locations) -> Any:
        days = slice(first_day, first_day + len(design))
        return self.state.targets(self.values, days, design, places)

    def _at(self, sites: Sites) -> Any:
        state = self.state
        design = torch.as_tensor(state.design.at(sites), device=state.matrix.device)
        return self.targets(state.network.steps(sites.days[0]), design, state.locate(sites))

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        state, targets = self.state, self._at(sites)
        stations, costly = targets.stations, bool(state.latent.daily) and state.summarises_gaps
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

    def fields(self, sites: Sites) -> dict[str, Tensor]:
        state, latent = self.state, self.state.latent
        design = state.matrix.new_zeros(len(sites.days), len(sites.table), state.matrix.shape[-1])
        targets = self.targets(state.network.steps(sites.days[0]), design, state.locate(sites))
        means = self.posterior.field_means(targets)
        kinds = {"lasting_field": latent.lasting, "daily_field": latent.daily}
        return {
            name: state.transform.unit * mean
            for (name, components), mean in zip(kinds.items(), means, strict=True)
            if any(component.plain in latent.fields for component in components)
        }

    def cavity(self, summary: Summary | None = None) -> Cavity:
        """A reading's own likelihood is divided out of the posterior of its level."""
        state, observed, summary = self.state, self.state.observed, summary or self.summary
        response, censored = observed.tensor(observed.response), observed.tensor(state.censored) > 0
        noise = summary.noise[observed.group.tolist(), None] / observed.tensor(observed.weight)
        working, precision = response, 1 / noise
        if state.working:
            offset, factor = state.working
            working, precision = response + offset, factor.where(censored, factor / noise)
        inflation = 1 / (1 - summary.variance * precision)
        mean = working - inflation * (working - summary.mean)
        return Cavity(response, mean, inflation * summary.variance, noise, censored)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        state = self.state
        if isinstance(state.solver, DenseSolver) and state.is_gaussian:
            mean, variance = state.solver.leave_one_out(state.covariances(self.values))
        else:
            cavity = self.cavity()
            mean, variance = cavity.mean, cavity.variance + state.noise.inflation * cavity.noise
        return state.transform.restore_moments(mean + state.matrix @ state.beta_mean, variance)

    def left_out_densities(self) -> Tensor:
        cavity = self.cavity()
        return (
            self.state.noise.log_density(cavity)
            - math.log(self.state.transform.unit) * ~cavity.censored
        )

    def below_limits(self, levels: Tensor) -> Tensor | None:
        """What the others predict, cut at the limit."""
        if not self.state.censored.any():
            return None
        state, cavity = self.state, self.cavity()
        sd = (cavity.variance + cavity.noise).sqrt()
        limit = (cavity.response - cavity.mean) / sd
        score = ndtri((levels * ndtr(limit)).clamp(min=1e-300)).minimum(limit)
        response = cavity.mean + sd * score + state.matrix @ state.beta_mean
        return state.transform.restore(response).where(cavity.censored, torch.nan)
