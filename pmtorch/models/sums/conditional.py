"""A sum's posterior, given one value of its sampled parameters."""

import math
from functools import cached_property

import torch
from torch import Tensor
from torch.special import ndtr, ndtri

from pmtorch.core.network import Sites
from pmtorch.models.base import Conditional, Draws
from pmtorch.models.sums.problem import Problem, key_of
from pmtorch.parts.likelihoods import Cavity
from pmtorch.solvers.base import Posterior, Summary
from pmtorch.solvers.problem import Targets


class Conditioned(Conditional):
    """It is of the response as the model fits it. `Undifferenced` adds up a model of changes."""

    def __init__(self, problem: Problem, values: Draws) -> None:
        self.problem = problem
        self.values = values
        self.parts = problem.parts
        self.data = problem.data

    @cached_property
    def posterior(self) -> Posterior:
        return self.problem.posterior(self.values)

    @property
    def summary(self) -> Summary:
        summaries = self.problem.summaries
        if (key := key_of(self.values)) not in summaries:
            summaries[key] = self.posterior.summary(self.problem.at_stations(self.values))
        return summaries[key]

    def targets(self, sites: Sites, design: Tensor | None = None) -> Targets:
        """`design` is that of the sites, if it is at hand."""
        if design is None:
            design = torch.as_tensor(self.parts.design.at(sites), device=self.parts.device)
        first_day = self.data.network.steps(sites.days[0])
        return self.problem.targets(self.values, first_day, design, self.data.locate(sites))

    def _is_summarised(self, targets: Targets) -> bool:
        """Say whether these are stations as they were fitted, for which a summary is cheaper."""
        if not (self.parts.latent.daily and self.problem.solver.exact):
            return False
        stations = targets.stations
        if (stations < 0).any():
            return False
        return torch.equal(targets.design, self.data.matrix[:, stations])

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        targets = self.targets(sites)
        if self._is_summarised(targets):
            mean = self.summary.mean[:, targets.stations]
            variance = self.summary.variance[:, targets.stations]
        else:
            mean, variance = self.posterior.moments(targets)
        mean = mean + targets.design @ self.data.beta_mean
        if noise:
            variance = variance + self.problem.noise_at(self.values, sites)
        return self.parts.transform.restore_moments(mean, variance)

    def draws(self, sites: Sites, count: int) -> Tensor:
        targets = self.targets(sites)
        level = self.posterior.draws(targets, count)
        level += targets.design @ self.data.beta_mean
        level += self.problem.noise_at(self.values, sites).sqrt() * torch.randn_like(level)
        return self.parts.transform.restore(level)

    def fields(self, sites: Sites) -> dict[str, Tensor]:
        latent = self.parts.latent
        shape = len(sites.days), len(sites.table), len(self.parts.design.names)
        means = self.posterior.field_means(self.targets(sites, self.data.matrix.new_zeros(shape)))
        kinds = {"lasting_field": latent.lasting, "daily_field": latent.daily}
        return {
            name: self.parts.transform.unit * mean
            for (name, components), mean in zip(kinds.items(), means, strict=True)
            if any(component.plain in latent.fields for component in components)
        }

    def cavity(self, summary: Summary | None = None) -> Cavity:
        """Divide each reading's own likelihood out of the posterior of its level."""
        summary = summary or self.summary
        observations = self.data.observations
        response = observations.tensor(observations.response)
        censored = observations.tensor(self.data.censored) > 0
        noise = self.problem.noise_of_readings(summary.noise)
        working_response = response
        precision = 1 / noise
        if working := self.problem.working:
            working_response = response + working.offset
            precision = working.factor.where(censored, working.factor / noise)
        inflation = 1 / (1 - summary.variance * precision)
        mean = working_response - inflation * (working_response - summary.mean)
        return Cavity(response, mean, inflation * summary.variance, noise, censored)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        problem = self.problem
        own = problem.solver.leave_one_out(problem.at(self.values)) if problem.is_gaussian else None
        if own:
            mean, variance = own
        else:
            cavity = self.cavity()
            mean = cavity.mean
            variance = cavity.variance + self.parts.noise.inflation * cavity.noise
        mean = mean + self.data.matrix @ self.data.beta_mean
        return self.parts.transform.restore_moments(mean, variance)

    def left_out_densities(self) -> Tensor:
        cavity = self.cavity()
        change_of_scale = math.log(self.parts.transform.unit) * ~cavity.censored
        return self.parts.noise.left_out_density(cavity) - change_of_scale

    def below_limits(self, levels: Tensor) -> Tensor | None:
        """Cut what the other readings predict at the limit."""
        if not self.data.censored.any():
            return None
        cavity = self.cavity()
        sd = (cavity.variance + cavity.noise).sqrt()
        limit = (cavity.response - cavity.mean) / sd
        score = ndtri((levels * ndtr(limit)).clamp(min=1e-300)).minimum(limit)
        response = cavity.mean + sd * score + self.data.matrix @ self.data.beta_mean
        return self.parts.transform.restore(response).where(cavity.censored, torch.nan)
