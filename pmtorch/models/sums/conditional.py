"""A sum's posterior, given one value of its sampled parameters."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import torch
from torch import Tensor
from torch.special import ndtr, ndtri

from pmtorch.core.network import Sites
from pmtorch.models.base import Conditional, Draws
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.remainders import Remainders, spread_out
from pmtorch.models.sums.spaces import key_of
from pmtorch.parts.noise import Cavity
from pmtorch.parts.varying import Kriged
from pmtorch.solvers.base import Posterior, Summary
from pmtorch.solvers.problem import Targets


class AtSites(NamedTuple):
    """A sum at some places and days, given one value of its sampled parameters."""

    targets: Targets  # as the solver takes them
    means: Tensor  # the learnt ones [days, places]
    kriged: list[Kriged]  # of each component that is in the design


class VarianceFactors(Protocol):
    """What multiplies the variances of predictions, [days, places]."""

    def at(self, sites: Sites) -> Tensor: ...

    @property
    def left_out(self) -> Tensor:
        """Those at the stations, each without its own readings."""


class Conditioned(Conditional):
    """It is of the response as the model fits it. `Undifferenced` adds up a model of changes."""

    def __init__(
        self,
        problem: Problem,
        values: Draws,
        factors: VarianceFactors | None = None,
        shared: Callable[[], Posterior] | None = None,
    ) -> None:
        """`shared` gives its posterior, if that is worked out together with others."""
        self._shared = shared
        self.problem = problem
        self.factors = factors
        self.values = values
        self.parts = problem.parts
        self.data = problem.data

    @cached_property
    def _net(self) -> Problem:
        """The problem that the solver conditions on, whose response is net of learnt means."""
        return self.problem.less_means(self.values)

    @cached_property
    def posterior(self) -> Posterior:
        return self._shared() if self._shared else self._net.posterior(self.values)

    @property
    def summary(self) -> Summary:
        summaries = self.problem.summaries
        if (key := key_of(self.values)) not in summaries:
            summaries[key] = self.posterior.summary(self.problem.at_stations(self.values))
        return summaries[key]

    def at(self, sites: Sites, columns: Tensor | None = None) -> AtSites:
        """`columns` are the design's at the sites, if they are at hand."""
        design = self.parts.design
        if columns is None:
            columns = torch.as_tensor(design.at(sites), device=self.parts.device)
        places = self.data.locate(sites)
        varying = self.parts.latent.varying
        kriged = [term.kriged(self.values, sites, places) for term in varying]
        if varying:
            columns = columns.clone()
        for term, own in zip(varying, kriged, strict=True):
            columns[..., design.columns_of(term)] = own.multiplier[..., None] * own.weights
        first_day = self.data.network.steps(sites.days[0])
        targets = self.problem.targets(self.values, first_day, columns, places)
        return AtSites(targets, self.problem.means(self.values, sites), kriged)

    def _is_summarised(self, targets: Targets) -> bool:
        """Say whether these are stations as they were fitted, for which a summary is cheaper."""
        if not (self.parts.latent.daily and self.problem.solver.exact):
            return False
        stations = targets.stations
        if (stations < 0).any():
            return False
        return torch.equal(targets.design, self.data.matrix[:, stations])

    def level(self, sites: Sites) -> tuple[Tensor, Tensor]:
        """Return its mean and variance [days, places], on the scale of the response."""
        targets, means, kriged = self.at(sites)
        if self._is_summarised(targets):
            mean = self.summary.mean[:, targets.stations]
            variance = self.summary.variance[:, targets.stations]
        else:
            mean, variance = self.posterior.moments(targets)
        for own in kriged:
            variance = variance + own.multiplier.square() * own.remainder
        return mean + targets.design @ self.data.beta_mean + means, variance

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        mean, variance = self.level(sites)
        if noise:
            usual = self.parts.noise.variance_at(self.values, sites)
            mean, variance = self.parts.noise.of_new_readings(self.values, mean, variance, usual)
        if self.factors:
            variance = variance * self.factors.at(sites)
        return self.parts.transform.restore_moments(mean, variance)

    def stretch(self, sites: Sites, here: AtSites) -> tuple[Tensor, Tensor] | None:
        """Return the slope and the offset [days, places] that give draws a regional variance."""
        if not self.factors:
            return None
        targets = here.targets
        mean = self.posterior.mean_level(targets) + targets.design @ self.data.beta_mean
        slope = self.factors.at(sites).sqrt()
        return slope, (1 - slope) * (mean + here.means)

    def _restored(self, response: Tensor, sites: Sites, here: AtSites) -> Tensor:
        if stretch := self.stretch(sites, here):
            response = response * stretch[0] + stretch[1]
        return self.parts.transform.restore(response)

    def _with_noise(self, level: Tensor, sites: Sites) -> Tensor:
        usual = self.parts.noise.variance_at(self.values, sites)
        return self.parts.noise.drawn(self.values, level, usual, torch.randn_like(level))

    def draws(self, sites: Sites, count: int) -> Tensor:
        here = self.at(sites)
        targets, means, kriged = here
        level = self.posterior.draws(targets, count)
        level += targets.design @ self.data.beta_mean + means
        for own in kriged:
            level += own.multiplier * own.remainder.sqrt() * torch.randn_like(level[:, :1])
        return self._restored(self._with_noise(level, sites), sites, here)

    def joint_draws(self, sites: Sites, count: int, noise: bool) -> Tensor:
        here = self.at(sites)
        targets, means, kriged = here
        # A posterior that is kept would give the same draws at every call.
        posterior = self._net.solver.posterior(self._net.at(self.values))
        factors = posterior.independent_factors(targets, count)
        level = (factors.beta + self.data.beta_mean) @ targets.design.mT + factors.lasting
        level += means[:, None]
        for series, loadings in zip(factors.series, factors.daily, strict=True):
            level += series.to(level) @ loadings.weights.T
        places = self.data.locate(sites)
        remainders = Remainders(self.problem, self.values, spread_out(places))
        level += remainders.draws(places, targets.days, kriged, count)
        level = level.transpose(0, 1)
        return self._restored(self._with_noise(level, sites) if noise else level, sites, here)

    def fields(self, sites: Sites) -> dict[str, Tensor]:
        latent = self.parts.latent
        shape = len(sites.days), len(sites.table), len(self.parts.design.names)
        first_day = self.data.network.steps(sites.days[0])
        nothing = self.data.matrix.new_zeros(shape)
        targets = self.problem.targets(self.values, first_day, nothing, self.data.locate(sites))
        means = self.posterior.field_means(targets)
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
        response = observations.tensor(observations.response) - self.problem.means(self.values)
        censored = observations.tensor(self.data.censored) > 0
        noise = self.problem.noise_of_readings(summary.noise)
        working_response = response
        precision = 1 / noise
        if working := self.problem.working:
            working_response = response + working.offset
            precision = working.factor.where(censored, working.factor / noise)
        inflation = 1 / (1 - summary.variance * precision)
        mean = working_response - inflation * (working_response - summary.mean)
        variance = inflation * summary.variance
        data = self.data
        return Cavity(response, mean, variance, noise, censored, data.readings, data.by_sensor)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        mean, variance = self._left_out()
        if self.factors:
            variance = variance * self.factors.left_out
        return self.parts.transform.restore_moments(mean, variance)

    def _left_out(self) -> tuple[Tensor, Tensor]:
        problem = self.problem
        noise = self.parts.noise
        known = problem.known_level(self.values)
        if problem.is_gaussian and (own := problem.solver.leave_one_out(problem.at(self.values))):
            return own[0] + known, own[1]
        cavity = self.cavity()
        usual = noise.inflation * cavity.noise
        mean, variance = noise.of_new_readings(
            self.values, cavity.mean + known, cavity.variance, usual
        )
        # A gap has no cavity, and an infinite variance says so.
        return mean, variance.where(usual.isfinite(), usual)

    def left_out_densities(self) -> Tensor:
        cavity = self.cavity()
        change_of_scale = math.log(self.parts.transform.unit) * ~cavity.censored
        return self.parts.noise.left_out_density(cavity, self.values) - change_of_scale

    def below_limits(self, levels: Tensor) -> Tensor | None:
        """Cut what the other readings predict at the limit."""
        if not self.data.censored.any():
            return None
        cavity = self.cavity()
        sd = (cavity.variance + cavity.noise).sqrt()
        limit = (cavity.response - cavity.mean) / sd
        score = ndtri((levels * ndtr(limit)).clamp(min=1e-300)).minimum(limit)
        response = cavity.mean + sd * score + self.problem.known_level(self.values)
        return self.parts.transform.restore(response).where(cavity.censored, torch.nan)


def conditioned_on_each(
    problem: Problem, points: Sequence[Draws], factors: VarianceFactors | None = None
) -> Iterator[Conditioned]:
    """Give the sum at each of the points, with posteriors that the solver works out in batches."""
    # Learnt means leave each point a response of its own.
    step = 1 if problem.parts.means else problem.solver.posteriors_at_once
    if step == 1:
        yield from (Conditioned(problem, values, factors) for values in points)
        return
    for first in range(0, len(points), step):
        batch = _Batch(problem, points[first : first + step])
        for number, values in enumerate(batch.points):
            yield Conditioned(problem, values, factors, partial(batch.posterior, number))


class _Batch:
    """Some points' posteriors. They are made on first use, since kept summaries may do instead."""

    def __init__(self, problem: Problem, points: Sequence[Draws]) -> None:
        self.problem = problem
        self.points = points

    @cached_property
    def _posteriors(self) -> list[Posterior]:
        return self.problem.solver.posteriors([self.problem.at(x) for x in self.points])

    def posterior(self, number: int) -> Posterior:
        return self._posteriors[number]
