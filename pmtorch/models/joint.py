"""Whole periods drawn at many places at once, for maps and for totals over zones.

The level at a place is what the field at the stations determines, plus a remainder. A map needs
each cell's distribution with no speckle, so all cells share the remainder's random numbers. A total
needs the dependence between cells, so each period's mean is drawn once more, with the remainder
as the spatial field that it is. docs/maps.md says how the two are put together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.network import Sites
from pmtorch.models.base import QuadraturePoints, ReadingModel
from pmtorch.models.sums.bound import Summed
from pmtorch.models.sums.conditional import AtSites, Conditioned
from pmtorch.models.sums.remainders import Remainders
from pmtorch.parts.components import Locations
from pmtorch.parts.varying import Kriged
from pmtorch.solvers.base import Factors
from pmtorch.solvers.linalg import standard_normal

# From readings [days, draws, places] in µg/m³ to figures [draws, places, ...].
Summarise = Callable[[Tensor], Tensor]
# Readings are drawn in blocks that stay in the processor's cache.
NUMBERS_IN_BLOCK = 500_000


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
                conditioned = Conditioned(model.as_sum().problem, values, model.as_sum().spread)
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
        first = self.points[0]
        design = torch.as_tensor(first.given.parts.design.at(sites), device=self.model.device)
        columns = first.laid_out(design)
        pairs = [point.at(sites, columns, summarise) for point in self.points]
        figures, joint = map(torch.cat, zip(*pairs, strict=True))
        return figures, joint


def shared_out(support: QuadraturePoints, draws: int) -> list[int]:
    """How many of the draws each support point gets."""
    running = np.round(draws * support.weights.cpu().numpy().cumsum())
    return np.diff(running, prepend=0).astype(int).tolist()


class _Columns(NamedTuple):
    """The design at some places, in the layouts that every support point needs."""

    whole: Tensor  # [days, places, k]
    single: Tensor  # [days, k, places], in single precision
    by_period: Tensor  # [periods, places, k]


class _Level(NamedTuple):
    """All that goes into the draws at some places."""

    factors: Factors
    columns: _Columns
    offset: Tensor | None  # [days, places]
    noise: Tensor  # its variance [days, places]
    kriged: list[Kriged]
    stretch: tuple[Tensor, Tensor] | None  # to a regional variance


class _Point:
    """The draws at one value of the hyperparameters."""

    def __init__(
        self, given: Conditioned, common: Tensor, periods: list[int], knots: Sites
    ) -> None:
        self.given = given
        self.common = common
        self.periods = periods
        count = len(common)
        days = sum(periods)
        self.remainders = left = Remainders(given.problem, given.values, given.data.locate(knots))
        self.noise = standard_normal((days, count, 1), common).float()
        self.lasting_white = left.lasting.white(count) if left.lasting else None
        # Of each process: its normals at the knots, its series, and the sd of each period's mean.
        self.daily_white: list[Tensor] = []
        self.series: list[Tensor] = []
        self.sds_of_mean: list[Tensor] = []
        for remainder, process in zip(left.daily, left.series, strict=True):
            self.daily_white.append(remainder.white(count * len(periods)))
            self.series.append(left.scale[:, None] * process.draw(days, count))
            correlations = process.correlations(max(periods))
            sds = [_sd_of_mean(part, correlations) for part in left.scale.split(periods)]
            self.sds_of_mean.append(torch.stack(sds))
        self.varying_white = [remainder.white(count) for remainder in left.varying]
        self.varying_common = [standard_normal((count, 1), common).float() for _ in left.varying]

    def by_period(self, daily: Tensor) -> Tensor:
        """Return means over the leading days."""
        if len(daily) == 1:
            return daily.expand(len(self.periods), *daily.shape[1:])
        return torch.stack([part.mean(0) for part in daily.split(self.periods)])

    def laid_out(self, columns: Tensor) -> _Columns:
        return _Columns(columns, columns.mT.float().contiguous(), self.by_period(columns))

    def at(self, sites: Sites, columns: _Columns, summarise: Summarise) -> tuple[Tensor, Tensor]:
        given = self.given
        here = given.at(sites, columns.whole)
        if here.kriged:
            columns = self.laid_out(here.targets.design)
        factors = given.posterior.factors(here.targets, len(self.common))
        factors = factors._replace(beta=factors.beta + given.data.beta_mean)
        offset, noise = self._offset_and_noise(sites, here)
        level = _Level(factors, columns, offset, noise, here.kriged, given.stretch(sites, here))
        figures = self._figures(level, summarise)
        return figures, self._period_means(level, given.data.locate(sites)).permute(1, 2, 0)

    def _offset_and_noise(self, sites: Sites, here: AtSites) -> tuple[Tensor | None, Tensor]:
        """Return what is known of a new reading beyond the factors, and its noise's variance."""
        given = self.given
        noise = given.parts.noise
        offset = here.means if given.parts.means else None
        usual = noise.variance_at(given.values, sites).expand_as(here.means)
        if not noise.follows_level:
            return offset, usual
        mean, variance = given.level(sites)
        of_readings = noise.of_new_readings(given.values, mean, variance, usual)
        return here.means + of_readings[0] - mean, of_readings[1] - variance

    def _period_means(self, level: _Level, places: Locations) -> Tensor:
        """Return them [periods, draws, places], with each remainder as the field that it is."""
        factors = level.factors
        left = self.remainders
        joint = factors.beta @ level.columns.by_period.mT + factors.lasting
        if level.offset is not None:
            joint += self.by_period(level.offset)[:, None]
        if left.lasting and self.lasting_white is not None:
            joint += left.lasting.at(places, self.lasting_white)
        for number, remainder in enumerate(left.daily):
            weights = factors.daily[number].weights
            joint += self.by_period(factors.series[number]).to(joint) @ weights.T
            field = remainder.at(places, self.daily_white[number])
            joint += self.sds_of_mean[number][:, None, None] * field.view_as(joint)
        for remainder, white, own in zip(
            left.varying, self.varying_white, level.kriged, strict=True
        ):
            joint += self.by_period(own.multiplier)[:, None] * remainder.at(places, white)
        lengths = joint.new_tensor(self.periods)[:, None]
        joint += (self.by_period(level.noise) / lengths).sqrt()[:, None] * torch.randn_like(joint)
        return joint

    def _figures(self, level: _Level, summarise: Summarise) -> Tensor:
        """They are worked out in single precision, which is ample for a draw and twice as fast."""
        parts = level.factors
        lasting = (parts.lasting + self.common[:, None] * parts.lasting_remainder.sqrt()).float()
        products = []
        for own, series, loadings in zip(self.series, parts.series, parts.daily, strict=True):
            products.append((own.flatten()[:, None], loadings.remainder.sqrt()[None]))
            if loadings.weights.any():  # what stations have to themselves reaches no cell
                products.append((series.flatten(0, 1), loadings.weights.T))
        products = [(series.float(), weights.float()) for series, weights in products]
        # Normals that all places share, each with its sd [days or 1, places].
        scattered = [(self.noise, level.noise.sqrt().float())]
        for normal, kriged in zip(self.varying_common, level.kriged, strict=True):
            scattered.append((normal, (kriged.multiplier * kriged.remainder.sqrt()).float()))
        transform = self.given.parts.transform
        design = level.columns.single
        beta = parts.beta.float().expand(len(design), -1, -1)
        step = max(64, NUMBERS_IN_BLOCK // self.noise.numel())
        figures = []
        for first in range(0, design.shape[-1], step):
            span = slice(first, first + step)
            response = torch.bmm(beta, design[..., span])
            for series, weights in products:
                response.flatten(0, 1).addmm_(series, weights[:, span])
            response.add_(lasting[:, span])
            for normal, sd in scattered:
                response.addcmul_(normal, sd[:, None, span])
            if level.offset is not None:
                response.add_(level.offset[:, None, span])
            if level.stretch:
                slope, offset = (part[:, None, span].float() for part in level.stretch)
                response.mul_(slope).add_(offset)
            figures.append(summarise(transform.inverse(transform.restore(response))))
        return torch.cat(figures, 1)


def _sd_of_mean(scale: Tensor, correlations: Tensor) -> Tensor:
    """Of `scale` times a stationary series of unit variance."""
    days = len(scale)
    products = torch.fft.irfft(torch.fft.rfft(scale, 2 * days).abs().square(), 2 * days)[:days]
    return (2 * products @ correlations[:days] - products[0]).sqrt() / days
