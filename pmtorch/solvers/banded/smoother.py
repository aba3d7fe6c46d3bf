"""The posterior of the level at any places, for one set of parameters."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.core.batches import batch_size
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.banded.elimination import Elimination, Parameters, daily_rows
from pmtorch.solvers.banded.smoothing import Days, Smoothing
from pmtorch.solvers.base import Factors, Posterior
from pmtorch.solvers.linalg import Loadings, Quadratic, cholesky
from pmtorch.solvers.matrices import Matrices
from pmtorch.solvers.problem import Targets


class Smoother(Posterior):
    """It is of the parameters `number` among those that `smoothing` works out together."""

    def __init__(self, smoothing: Smoothing, number: int, matrices: Matrices) -> None:
        self.smoothing = smoothing
        self.number = number
        self.readings = smoothing.readings
        self.given = Parameters(*(x[number, None] for x in smoothing.given if x is not None))
        self.noise = matrices.noise
        factor = self.given.factor[0]
        self.lasting_root, self.daily_root = (
            factor[:0, :0] if x is None else cholesky(x) for x in (matrices.lasting, matrices.daily)
        )
        self._means: tuple[slice, Tensor] | None = None  # of z, on some days
        self._drawn: tuple[Tensor, Tensor] | None = None

    def _pieces(self, days: slice, keep: bool) -> Iterator[Days]:
        """Give its own share of the smoothed days, and take that of θ's posterior."""
        smoothing = self.smoothing
        for piece in smoothing.pieces(days, keep):
            yield Days(piece.first, *(x[:, self.number] for x in piece[1:]))
        self.unknowns = Quadratic(smoothing.unknowns.factor[self.number])
        self._mean = smoothing.mean[self.number]
        self._covariance = smoothing.covariance[self.number]

    def _loadings(self, places: Targets) -> tuple[Loadings, Loadings]:
        """On the lasting effects, and on z."""
        field = places.loadings(places.given.daily[0], self.daily_root, self.given.factor[0])
        if not len(root := self.lasting_root):
            return Loadings(field.weights[:, :0], torch.zeros_like(field.remainder)), field
        on_white, remainder = places.loadings(places.given.lasting, root, root)
        weights = torch.linalg.solve_triangular(root, on_white, upper=False, left=False)
        return Loadings(weights, remainder), field

    def moments(self, places: Targets, keep: bool = True) -> tuple[Tensor, Tensor]:
        design, (effects, field) = places.design, self._loadings(places)
        scale, split = self.given.scale[0, places.days, None], self.readings.effects
        mean, variance = design.new_empty(2, *design.shape[:2])
        step = batch_size(2 * design.shape[1] * (field.weights.shape[1] + split), design.device)
        for piece in self._pieces(places.days, keep):
            for at in range(0, len(piece.mean), step):
                centre, covariance, cross = (x[at : at + step] for x in piece[1:])
                first = piece.first - places.days.start + at
                days = slice(first, first + len(centre))
                cross = field.weights @ cross
                shared = (cross[..., :split] * effects.weights).sum(-1)
                shared += (cross[..., split:] * design[days]).sum(-1)
                own = ((field.weights @ covariance) * field.weights).sum(-1) + field.remainder
                mean[days] = scale[days] * (centre @ field.weights.T)
                variance[days] = scale[days] * (2 * shared + scale[days] * own)
        lasting, square = effects.weights @ self._covariance[:split], self._covariance[split:]
        variance += ((design @ square[:, split:] + 2 * lasting[:, split:]) * design).sum(-1)
        variance += (lasting[:, :split] * effects.weights).sum(-1) + effects.remainder
        mean += design @ self._mean[split:] + effects.weights @ self._mean[:split]
        return mean, variance

    def mean_level(self, places: Targets) -> Tensor:
        effects, field = self._loadings(places)
        if self._means is None or self._means[0] != places.days:
            pieces = {piece.first: piece.mean for piece in self._pieces(places.days, keep=False)}
            self._means = places.days, torch.cat([pieces[first] for first in sorted(pieces)])
        daily = self.given.scale[0, places.days, None] * (self._means[1] @ field.weights.T)
        split = self.readings.effects
        return daily + places.design @ self._mean[split:] + effects.weights @ self._mean[:split]

    def field_means(self, places: Targets) -> tuple[Tensor, Tensor]:
        nowhere = np.full_like(places.stations, -1)
        bare = places._replace(design=0 * places.design, stations=nowhere)
        both = self.moments(bare)[0]
        effects = self._loadings(bare)[0].weights @ self._mean[: self.readings.effects]
        return effects.expand_as(both), both - effects

    def _latent_draws(self, count: int) -> tuple[Tensor, Tensor]:
        """θ [q, count] and z [days, m, count]. Given θ, a draw of z from the prior is corrected by
        the smoothed error of readings simulated from it (Matheron's rule)."""
        readings, factor = self.readings, self.given.factor[0]
        scale = readings.padded(self.given.scale)[0, :, None, None]
        series = Autoregression(self.given.pacf[0]).draw(len(scale), factor.shape[1] * count)
        series = series.unflatten(1, (-1, count))
        simulated = scale * (factor @ series)
        strata = zip(readings.strata, readings.padded(self.given.noise)[0], strict=True)
        precision = torch.stack([each.weight / noise[:, None] for each, noise in strata])
        precision = precision.sum(0)[..., None]
        precision += readings.fixed.weight[..., None] if readings.fixed else 0
        noise = precision.reciprocal().where(precision > 0, 0)
        simulated += noise.sqrt() * torch.randn_like(simulated)
        done = Elimination(readings.with_responses(simulated), self.given)
        unknowns = done.unknowns.draw(count)[0].T
        v = pad(unknowns, (0, 0, 0, 1), value=-1.0)
        for piece in done.solver.pieces():
            solution = daily_rows(piece.solution, readings.order).flatten(0, 1)[:, 0]
            series[readings.days_of(piece.span)] -= solution[..., : len(v)] @ v
            series[readings.days_of(piece.span)] -= solution[..., len(v) :]
        return unknowns, series[readings.lead :]

    def factors(self, places: Targets, count: int) -> Factors:
        if self._drawn is None or self._drawn[0].shape[1] != count:
            self._drawn = self._latent_draws(count)
        (unknowns, series), split = self._drawn, self.readings.effects
        effects, daily = self._loadings(places)
        series = self.given.scale[0, places.days, None, None] * series[places.days].mT
        lasting = (effects.weights @ unknowns[:split]).T
        return Factors(unknowns[split:].T, lasting, effects.remainder, [series], [daily])

    def draws(self, places: Targets, count: int) -> Tensor:
        parts, (days, number) = self.factors(places, count), places.design.shape[:2]
        (series,), (daily,) = parts.series, parts.daily
        field = Autoregression(self.given.pacf[0]).draw(days, count * number).view(days, count, -1)
        field = field * self.given.scale[0, places.days, None, None] * daily.remainder.sqrt()
        field += series @ daily.weights.T + parts.beta @ places.design.mT
        field += parts.lasting + parts.lasting_remainder.sqrt() * torch.randn_like(parts.lasting)
        return field.transpose(0, 1)
