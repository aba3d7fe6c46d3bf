"""Whole periods drawn at many places at once, for maps and for totals over zones.

The level at a place is what the field at the stations determines, plus a remainder. A map needs
each cell's distribution with no speckle, so all cells share the remainder's random numbers. A total
needs the dependence between cells, so each period's mean is drawn once more, with the remainder
as the spatial field that it is. docs/maps.md says how the two are put together.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.batches import Room, batch_size
from pmtorch.core.network import Sites
from pmtorch.models.base import QuadraturePoints, ReadingModel
from pmtorch.models.sums.bound import Summed
from pmtorch.models.sums.conditional import AtSites, Conditioned
from pmtorch.models.sums.remainders import Remainders
from pmtorch.parts.components import Locations
from pmtorch.parts.varying import Kriged
from pmtorch.solvers.base import Factors, in_pairs
from pmtorch.solvers.linalg import standard_normal
from pmtorch.solvers.neighbours.layout import compact_groups

# From readings [days, draws, places] in µg/m³ to figures [draws, places, ...].
Summarise = Callable[[Tensor], Tensor]
# Matrix products are slow on a block of fewer places, or of fewer pairs of draws.
FEWEST_PLACES = 128
FEWEST_PAIRS = 8
# Far stations enter a block of places by their means alone, as long as their weights come to at
# most this share of any place's. That moves the sd of its draws by under 1%.
FAR_SHARE = 0.01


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
    single: Tensor  # [places, k, days], in single precision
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
        self.noise = _days_last(standard_normal((days, count), common))
        self.lasting_white = left.lasting.white(count) if left.lasting else None
        # Of each process: its normals at the knots, its series, and the sd of each period's mean.
        self.daily_white: list[Tensor] = []
        self.series: list[Tensor] = []
        self.sds_of_mean: list[Tensor] = []
        for remainder, process in zip(left.daily, left.series, strict=True):
            self.daily_white.append(remainder.white(count * len(periods)))
            self.series.append(_days_last(left.scale[:, None] * process.draw(days, count)))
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
        return _Columns(columns, _days_last(columns.mT), self.by_period(columns))

    def at(self, sites: Sites, columns: _Columns, summarise: Summarise) -> tuple[Tensor, Tensor]:
        given = self.given
        here = given.at(sites, columns.whole)
        if here.kriged:
            columns = self.laid_out(here.targets.design)
        factors = given.posterior.factors(here.targets, len(self.common))
        factors = factors._replace(beta=factors.beta + given.data.beta_mean)
        offset, noise = self._offset_and_noise(sites, here)
        level = _Level(factors, columns, offset, noise, here.kriged, given.stretch(sites, here))
        places = given.data.locate(sites)
        figures = self._figures(level, places, summarise)
        return figures, self._period_means(level, places).permute(1, 2, 0)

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
            at_anchors = self.by_period(factors.series[number]).to(joint)
            if factors.centres:
                centre = self.by_period(factors.centres[number])
                at_anchors = in_pairs(centre, at_anchors, len(self.common))
            joint += at_anchors @ weights.T
            field = remainder.at(places, self.daily_white[number])
            joint += self.sds_of_mean[number][:, None, None] * field.view_as(joint)
        for remainder, white, own in zip(
            left.varying, self.varying_white, level.kriged, strict=True
        ):
            joint += self.by_period(own.multiplier)[:, None] * remainder.at(places, white)
        lengths = joint.new_tensor(self.periods)[:, None]
        joint += (self.by_period(level.noise) / lengths).sqrt()[:, None] * torch.randn_like(joint)
        return joint

    def _figures(self, level: _Level, places: Locations, summarise: Summarise) -> Tensor:
        """Return them [draws, places, ...], from small blocks of near places and of draws."""
        count, days = self.noise.shape
        device = self.noise.device
        readings = _Readings(self, level)
        # Two singles take the room of a number.
        width = max(FEWEST_PLACES, batch_size(count * days / 2, device, Room.CACHE))
        pairs = max(FEWEST_PAIRS, batch_size(width * days, device, Room.CACHE))

        def of(block: Tensor | slice) -> Tensor:
            return torch.cat([summarise(x) for x in readings.blocks(block, pairs)])

        if not readings.is_paired:  # no station is left out, so any places will do for a block
            starts = range(0, len(places.km), width)
            return torch.cat([of(slice(first, first + width)) for first in starts], 1)
        groups = compact_groups(places.km, width)
        figures = torch.cat([of(torch.as_tensor(group, device=device)) for group in groups], 1)
        return figures[:, np.argsort(np.concatenate(groups))]


class _Readings:
    """The draws of readings at some places, from parts that are laid out [places, draws, days].

    They are worked out in single precision, which is ample for a draw and twice as fast.
    """

    def __init__(self, point: _Point, level: _Level) -> None:
        parts = level.factors
        self.transform = point.given.parts.transform
        self.design = level.columns.single
        self.beta = parts.beta.float()
        lasting = parts.lasting + point.common[:, None] * parts.lasting_remainder.sqrt()
        self.lasting = lasting.T.float()[..., None]
        self.is_paired = bool(parts.centres)
        # Each daily part is weights [places, m] times series [m, draws or pairs, days].
        self.products: list[tuple[Tensor, Tensor]] = []
        if parts.daily:
            sds = torch.stack([loadings.remainder.sqrt() for loadings in parts.daily], 1)
            own = torch.stack(point.series)[:, : parts.series[0].shape[1]]
            self.products.append((sds.float(), own))
        known = torch.zeros_like(level.noise[:1]) if level.offset is None else level.offset
        for number, (weights, _) in enumerate(parts.daily):
            if weights.any():  # what stations have to themselves reaches no cell
                self.products.append((weights.float(), _days_last(parts.series[number])))
                if self.is_paired:
                    known = known + parts.centres[number] @ weights.T
        # Normals that all places share, each with its sd [places, 1, days or 1].
        self.scattered = [(point.noise, _days_last(level.noise[:, None]).sqrt())]
        for normal, kriged in zip(point.varying_common, level.kriged, strict=True):
            sd = kriged.multiplier * kriged.remainder.sqrt()
            self.scattered.append((normal, _days_last(sd[:, None])))
        slope, shift = level.stretch or (known.new_ones(1, known.shape[1]), 0)
        self.slope = _days_last(self.transform.unit * slope[:, None])
        self.shift = _days_last(self.transform.restore(shift + slope * known)[:, None])

    def blocks(self, places: Tensor | slice, pairs: int) -> Iterator[Tensor]:
        """Yield readings [days, draws, places] in µg/m³, for so many `pairs` of draws at a time."""
        design = self.design[places]
        lasting = self.lasting[places]
        scattered = [(normal, sd[places]) for normal, sd in self.scattered]
        slope = self.slope[places]
        shift = self.shift[places]
        products = [_Product(weights[places], series) for weights, series in self.products]
        if self.is_paired:
            products[1:] = [product.without_far() for product in products[1:]]
        for first in range(0, len(self.beta), 2 * pairs):
            span = slice(first, first + 2 * pairs)
            response = torch.bmm(self.beta[span].expand(len(design), -1, -1), design)
            if self.is_paired:
                count = response.shape[1]
                departures = response.new_zeros(response[:, ::2].shape)
                for product in products:
                    product.add_to(departures, slice(first // 2, first // 2 + pairs))
                response[:, ::2] += departures
                response[:, 1::2] -= departures[:, : count // 2]
            else:
                for product in products:
                    product.add_to(response, span)
            response.add_(lasting[:, span])
            for normal, sd in scattered:
                response.addcmul_(normal[span], sd)
            torch.addcmul(shift, response, slope, out=response)
            yield self.transform.inverse(response.permute(2, 1, 0))


class _Product(NamedTuple):
    """`weights` [places, rows] times those `rows` of `series` [m, draws, days], by default all."""

    weights: Tensor
    series: Tensor
    rows: Tensor | None = None

    def without_far(self) -> "_Product":
        """Leave out the stations of least weight, whether they err alike or each on its own."""
        totals = self.weights.abs().sum(1, keepdim=True)
        shares = self.weights / totals.clamp(min=torch.finfo(totals.dtype).tiny)
        lightest_first = shares.abs().amax(0).argsort()
        shares = shares[:, lightest_first]
        lost = shares.cumsum(1).abs().maximum(shares.square().cumsum(1).sqrt()).amax(0)
        near = lightest_first[lost.cummax(0).values > FAR_SHARE]
        return _Product(self.weights[:, near], self.series, near)

    def add_to(self, total: Tensor, draws: slice) -> None:
        series = self.series[:, draws]
        if self.rows is not None:
            series = series.index_select(0, self.rows)
        total.flatten(1).addmm_(self.weights, series.flatten(1))


def _days_last(values: Tensor) -> Tensor:
    """Return `values` [days, ...] with their axes reversed, in single precision."""
    return values.permute(*reversed(range(values.ndim))).float().contiguous()


def _sd_of_mean(scale: Tensor, correlations: Tensor) -> Tensor:
    """Of `scale` times a stationary series of unit variance."""
    days = len(scale)
    products = torch.fft.irfft(torch.fft.rfft(scale, 2 * days).abs().square(), 2 * days)[:days]
    return (2 * products @ correlations[:days] - products[0]).sqrt() / days
