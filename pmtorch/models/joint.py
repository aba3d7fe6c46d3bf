"""Whole periods drawn at many places at once, for maps and for totals over zones.

The level at a place is what the field at the stations determines, plus a remainder. A map needs
each cell's distribution with no speckle, so all cells share the remainder's random numbers. A total
needs the dependence between cells, so each period's mean is drawn once more, with the remainder
as the spatial field that it is. docs/maps.md says how the two are put together.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.network import Sites
from pmtorch.models.base import Draws, QuadraturePoints, ReadingModel
from pmtorch.models.sums.bound import Summed
from pmtorch.models.sums.conditional import Conditioned
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.spaces import among, between
from pmtorch.parts.components import Component, Locations
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.base import Factors
from pmtorch.solvers.linalg import Loadings, cholesky, identity, standard_normal

# From readings [days, draws, places] in µg/m³ to figures [draws, places, ...].
Summarise = Callable[[Tensor], Tensor]
# Readings are drawn in blocks that stay in the processor's cache.
NUMBERS_IN_BLOCK = 500_000
KNOT_JITTER = 1e-6


class JointDraws:
    """`periods` are the lengths of the runs of days. The remainder is exact among the `knots`."""

    def __init__(
        self,
        model: ReadingModel,
        support: QuadraturePoints,
        draws: int,
        periods: list[int],
        knots: Sites,
    ) -> None:
        self.model = model
        counts = shared_out(support, draws)
        # Stratified, as any error in these would be an error of the whole map.
        levels = (torch.randperm(draws).to(support.weights) + 0.5) / draws
        common = torch.special.ndtri(levels).split(counts)
        pairs = zip(support.points(), common, strict=True)
        shares = [(values, normals) for values, normals in pairs if len(normals)]
        self.points: list[_Point] = []
        if isinstance(model, Summed) and not model.transform.differenced:
            self.labelled = model.labelled
            knots = model.labelled(knots)
            for values, normals in shares:
                conditioned = Conditioned(model.as_sum().problem, values)
                if conditioned.posterior.has_factors:
                    self.points.append(_Point(conditioned, normals, periods, knots))
        apart = [] if self.points else shares
        self.apart = [(model.conditional(values), len(normals)) for values, normals in apart]

    def at(self, sites: Sites, summarise: Summarise) -> tuple[Tensor, Tensor | None]:
        """The figures, and the periods' joint means [draws, places, periods] on the model's scale.

        A model that is no sum has no such means, and its places are drawn apart.
        """
        if self.apart:
            inverse = self.model.transform.inverse
            drawn = (inverse(conditional.draws(sites, count)) for conditional, count in self.apart)
            return torch.cat([summarise(x.transpose(0, 1)) for x in drawn]), None
        sites = self.labelled(sites)
        columns = self.points[0].problem.parts.design.at(sites)
        design = torch.as_tensor(columns, device=self.model.device)
        single, means = design.mT.float().contiguous(), self.points[0].by_period(design)
        pairs = [point.at(sites, design, single, means, summarise) for point in self.points]
        figures, joint = map(torch.cat, zip(*pairs, strict=True))
        return figures, joint


def shared_out(support: QuadraturePoints, draws: int) -> list[int]:
    """How many of the draws each support point gets."""
    running = np.round(draws * support.weights.cpu().numpy().cumsum())
    return np.diff(running, prepend=0).astype(int).tolist()


class _Point:
    """The draws at one value of the hyperparameters."""

    def __init__(
        self, given: Conditioned, common: Tensor, periods: list[int], knots: Sites
    ) -> None:
        self.given = given
        self.problem = problem = given.problem
        self.common = common
        self.periods = periods
        count, days = len(common), sum(periods)
        values = given.values
        knots_at = problem.data.locate(knots)
        self.noise = standard_normal((days, count, 1), common).float()
        self.lasting = None
        if lasting := problem.parts.latent.lasting:
            self.lasting = _Field(problem, lasting, values, knots_at, problem.data.stations, count)
        # Of each process: its remainder's series, its field, and the sd of each period's mean.
        self.series, self.daily, self.sds_of_mean = list[Tensor](), list[_Field](), list[Tensor]()
        scale, fields = problem.scale(values), count * len(periods)
        for components, _, pacf in problem.parts.latent.processes:
            process = Autoregression(pacf(values))
            self.daily.append(
                _Field(problem, components, values, knots_at, problem.anchors, fields)
            )
            self.series.append(scale[:, None] * process.draw(days, count))
            correlations = process.correlations(max(periods))
            sds = [_sd_of_mean(part, correlations) for part in scale.split(periods)]
            self.sds_of_mean.append(torch.stack(sds))

    def by_period(self, daily: Tensor) -> Tensor:
        """Means over the leading days."""
        return torch.stack([part.mean(0) for part in daily.split(self.periods)])

    def at(
        self, sites: Sites, design: Tensor, single: Tensor, means: Tensor, summarise: Summarise
    ) -> tuple[Tensor, Tensor]:
        """`single` is `design` as [days, k, places] in single precision; `means`, by period."""
        problem = self.problem
        places = problem.data.locate(sites)
        count = len(self.common)
        factors = self.given.posterior.factors(self.given.targets(sites, design), count)
        factors = factors._replace(beta=factors.beta + problem.data.beta_mean)
        noise = problem.noise_at(self.given.values, sites).expand(-1, len(places.km))
        figures = self._figures(factors, single, noise.sqrt().float(), summarise)

        joint = factors.beta @ means.mT + factors.lasting
        joint += self.lasting.at(places) if self.lasting else 0
        processes = zip(self.daily, self.sds_of_mean, factors.series, factors.daily, strict=False)
        for field, sd, series, loadings in processes:
            joint += self.by_period(series).to(joint) @ loadings.weights.T
            joint += sd[:, None, None] * field.at(places).view_as(joint)
        lengths = joint.new_tensor(self.periods)[:, None]
        joint += (self.by_period(noise) / lengths).sqrt()[:, None] * torch.randn_like(joint)
        return figures, joint.permute(1, 2, 0)

    def _figures(self, parts: Factors, design: Tensor, sd: Tensor, summarise: Summarise) -> Tensor:
        """In single precision, which is ample for a draw and twice as fast."""
        lasting = (parts.lasting + self.common[:, None] * parts.lasting_remainder.sqrt()).float()
        products = []
        for own, series, loadings in zip(self.series, parts.series, parts.daily, strict=False):
            products.append((own.flatten()[:, None], loadings.remainder.sqrt()[None]))
            if loadings.weights.any():  # what stations have to themselves reaches no cell
                products.append((series.flatten(0, 1), loadings.weights.T))
        products = [(series.float(), weights.float()) for series, weights in products]
        transform, beta, figures = self.problem.parts.transform, parts.beta.float(), []
        step = max(64, NUMBERS_IN_BLOCK // self.noise.numel())
        for first in range(0, design.shape[-1], step):
            span = slice(first, first + step)
            level = torch.bmm(beta.expand(len(design), -1, -1), design[..., span])
            for series, weights in products:
                level.flatten(0, 1).addmm_(series, weights[:, span])
            level.add_(lasting[:, span]).addcmul_(self.noise, sd[:, None, span])
            figures.append(summarise(transform.inverse(transform.restore(level))))
        return torch.cat(figures, 1)


class _Field:
    """Draws of what some components leave unknown, given their values at the `anchors`."""

    def __init__(
        self,
        problem: Problem,
        components: Sequence[Component],
        values: Draws,
        knots: Locations,
        anchors: Locations,
        count: int,
    ) -> None:
        self.components, self.values, self.anchors = components, values, anchors
        among_anchors = among(components, values, anchors, problem.solver.jitter)
        self.root = cholesky(among_anchors)
        # No place is a knot, so that what a place has to itself never passes through one.
        self.knots = replace(knots, stations=np.full(len(knots.km), -2), cache={})
        self.on_anchors = self._kriged(self.knots).weights
        apart = replace(knots, stations=np.full(len(knots.km), -1))
        left = self._with_knots(apart, self.on_anchors)
        self.factor = cholesky(left + KNOT_JITTER * among_anchors[0, 0] * identity(len(left), left))
        self.white = standard_normal((count, len(left)), left)

    def _kriged(self, places: Locations) -> Loadings:
        both = between(self.components, self.values, places, self.anchors, slice(None))
        return Loadings.kriged(self.root, *both)

    def _with_knots(self, places: Locations, on_anchors: Tensor) -> Tensor:
        cross = between(self.components, self.values, places, self.knots, slice(None))[0]
        return cross - on_anchors @ self.on_anchors.T

    def at(self, places: Locations) -> Tensor:
        """[count, places]."""
        on_anchors, left = self._kriged(places)
        on_knots, own = Loadings.kriged(self.factor, self._with_knots(places, on_anchors), left)
        field = self.white @ on_knots.T
        return field + own.sqrt() * torch.randn_like(field)


def _sd_of_mean(scale: Tensor, correlations: Tensor) -> Tensor:
    """Of `scale` times a stationary series of unit variance."""
    days = len(scale)
    products = torch.fft.irfft(torch.fft.rfft(scale, 2 * days).abs().square(), 2 * days)[:days]
    return (2 * products @ correlations[:days] - products[0]).sqrt() / days
