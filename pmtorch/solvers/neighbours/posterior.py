"""The posterior of the level. Means and draws use all readings; variances, a place's neighbours."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from pmtorch.core.memory import require_memory
from pmtorch.solvers.base import Factors, Posterior, Summary
from pmtorch.solvers.linalg import Loadings, Quadratic, standard_normal
from pmtorch.solvers.neighbours.conjugate import NUMBERS_AT_ONCE, System
from pmtorch.solvers.neighbours.fields import Field
from pmtorch.solvers.neighbours.layout import Candidates
from pmtorch.solvers.neighbours.patches import at, by_place
from pmtorch.solvers.neighbours.readings import Conditioned, Readings
from pmtorch.solvers.problem import LinearGaussian, Process, Targets

MEAN_TOLERANCE, DRAW_TOLERANCE = 0.003, 0.03
# With more readings than this, the sparse factor has fewer neighbours, to bound its memory.
MANY_READINGS, FEW_NEIGHBOURS = 1_000_000, 12


class _Latent(NamedTuple):
    """Values at the stations: β [k, columns], and each field's [days or 1, stations, columns]."""

    beta: Tensor
    lasting: Tensor | None
    daily: list[Tensor]


class Smoother(Posterior):
    @torch.no_grad()
    def __init__(self, readings: Readings, given: LinearGaussian) -> None:
        self.readings, self.given = readings, given
        self.daily = [Field(process, readings.xyz, given.scale) for process in given.daily]
        self.lasting = Field(given.lasting, readings.xyz, given.scale) if given.lasting else None
        self.noise = given.noise
        response = readings.response[:, None]
        self.weights, mean = self.system.solve(self.daily, response, MEAN_TOLERANCE)
        self.mean, factor = (
            self._latent(self.weights, mean),
            self.system.unknowns.reported.factor.clone(),
        )
        factor[-1, :-1] = mean[len(mean) + 1 - len(factor) :, 0] @ factor[:-1, :-1]
        self.unknowns = Quadratic(factor)
        self.mean_and_probes = torch.cat([mean, self.system.probes], 1)
        self._drawn: _Latent | None = None
        if readings.count > MANY_READINGS:  # only draws need it again
            self.at_readings = self.system.at_readings(self.weights)
            del self.system

    @cached_property
    def system(self) -> System:
        readings = self.readings
        if readings.count > MANY_READINGS:
            readings = readings.with_neighbours(min(readings.neighbours, FEW_NEIGHBOURS))
        return System(readings, self.given, readings.earlier(self.given))

    def _latent(self, weights: Tensor, unknowns: Tensor) -> _Latent:
        by_day, effects = self.system.by_day(weights), self.readings.effects
        lasting = unknowns[None, :effects] if effects else None
        return _Latent(unknowns[effects:], lasting, [field.times(by_day) for field in self.daily])

    def _loadings(self, places: Targets) -> tuple[Loadings | None, list[Loadings]]:
        def of(field: Field, process: Process) -> Loadings:
            return field.loadings(process.space.among, places.numbers(field.stations), places.xyz)

        lasting = places.given.lasting
        return (
            of(self.lasting, lasting) if self.lasting and lasting else None,
            [of(*pair) for pair in zip(self.daily, places.given.daily, strict=True)],
        )

    @cached_property
    def at_readings(self) -> tuple[Tensor, Tensor]:
        """The level's mean and variance [days, stations], where there is a reading."""
        return self.system.at_readings(self.weights)

    def summary(self, stations: Targets) -> Summary:
        return Summary(self.unknowns, *self.at_readings, self.noise)

    @torch.no_grad()
    def means(self, places: Targets) -> tuple[Tensor, Loadings | None]:
        """[days, places], and the loadings on the lasting effects."""
        mean, stations = places.design @ self.mean.beta[:, 0], places.stations
        if (stations >= 0).all():
            parts = [x[places.days] for x in self.mean.daily]
            parts += [] if self.mean.lasting is None else [self.mean.lasting]
            return sum((x[:, stations, 0] for x in parts), mean), None
        lasting, daily = self._loadings(places)
        for loadings, values in zip(daily, self.mean.daily, strict=True):
            mean += values[places.days, :, 0] @ loadings.weights.T
        if lasting and self.mean.lasting is not None:
            mean += lasting.weights @ self.mean.lasting[0, :, 0]
        return mean, lasting

    def mean_level(self, places: Targets) -> Tensor:
        return self.means(places)[0]

    @torch.no_grad()
    def field_means(self, places: Targets) -> tuple[Tensor, Tensor]:
        both = self.means(places._replace(design=0 * places.design))[0]
        lasting, loadings = torch.zeros_like(both), self._loadings(places)[0]
        if loadings and self.mean.lasting is not None:
            lasting += loadings.weights @ self.mean.lasting[0, :, 0]
        return lasting, both - lasting

    @torch.no_grad()
    def moments(self, places: Targets, keep: bool = True) -> tuple[Tensor, Tensor]:
        readings, (mean, lasting) = self.readings, self.means(places)
        stations = torch.as_tensor(places.stations, device=mean.device)
        known = readings.seen[places.days, stations] & (stations >= 0)
        if known.any():
            design = readings.design.view(*readings.seen.shape, -1)[places.days]
            for own, theirs in zip(places.design.unbind(2), design.unbind(2), strict=True):
                known &= own == theirs[:, stations]
        candidates = readings.layout.around(places.xyz, places.stations)
        variance = local_moments(readings, self, places, candidates, ~known, lasting)[1]
        if known.any():
            mean, variance = (
                exact[places.days, stations].where(known, other)
                for exact, other in zip(self.at_readings, (mean, variance), strict=True)
            )
        return mean, variance

    def _draws(self, count: int) -> _Latent:
        """By Matheron's rule: a draw from the prior, corrected by its own simulated readings."""
        readings = self.readings
        task = f"Drawing {readings.stations:,} stations {count} times"
        cells = len(readings.response)
        needed = 4 * count * cells * len(self.daily)
        require_memory(needed, self.noise.device, task, "Lower draws, or fit a shorter period.")
        single = self.noise[:0].float()  # ample for a draw
        drawn = _Latent(
            self.noise.new_empty(len(readings.prior_sd), count),
            self.noise.new_empty(1, readings.stations, count) if self.lasting else None,
            [single.new_empty(readings.days, count, readings.stations).mT for _ in self.daily],
        )
        step = max(1, NUMBERS_AT_ONCE // cells)
        prior_root = readings.prior_root(self.given)
        for first in range(0, count, step):
            size = min(step, count - first)
            prior = _Latent(
                prior_root @ standard_normal((len(drawn.beta), size), self.noise),
                self.lasting.draw(size) if self.lasting else None,
                [field.draw(size) for field in self.daily],
            )
            simulated = readings.design @ prior.beta
            simulated.addcmul_(self.system.noise.sqrt(), torch.randn_like(simulated))
            for field in _fields(prior):
                self.system.by_day(simulated).add_(field)
            error = self._latent(*self.system.solve(self.daily, simulated, DRAW_TOLERANCE))
            parts = ([x.beta, *_fields(x)] for x in (drawn, self.mean, prior, error))
            for into, mean, own, explained in zip(*parts, strict=True):
                into[..., first : first + size] = mean + own - explained
        return drawn

    @torch.no_grad()
    def factors(self, places: Targets, count: int) -> Factors:
        if self._drawn is None or self._drawn.beta.shape[1] != count:
            self._drawn = self._draws(count)
        drawn, (lasting, daily) = self._drawn, self._loadings(places)
        effects, remainder = self.noise.new_zeros(count, len(places.xyz)), 0 * daily[0].remainder
        if lasting and drawn.lasting is not None:
            effects, remainder = (lasting.weights @ drawn.lasting[0]).T, lasting.remainder
        series = [values[places.days].mT for values in drawn.daily]
        return Factors(drawn.beta.T, effects, remainder, series, daily)

    @torch.no_grad()
    def draws(self, places: Targets, count: int) -> Tensor:
        parts = self.factors(places, count)
        level = parts.beta @ places.design.mT + parts.lasting
        level += parts.lasting_remainder.sqrt() * torch.randn_like(parts.lasting)
        for field, series, loadings in zip(self.daily, parts.series, parts.daily, strict=True):
            level += (loadings.weights.to(series) @ series.mT).mT
            if loadings.remainder.any():
                own = field.series(places.days, len(places.xyz), count)
                level += own.mT * loadings.remainder.sqrt()
        return level.transpose(0, 1)


def _fields(latent: _Latent) -> Sequence[Tensor]:
    return latent.daily if latent.lasting is None else [latent.lasting, *latent.daily]


@torch.no_grad()
def local_moments(
    readings: Readings,
    fitted: Smoother,
    places: Targets,
    candidates: Candidates,
    wanted: Tensor,
    lasting: Loadings | None,
) -> tuple[Tensor, Tensor]:
    """Mean and variance [days, places] where `wanted`, from neighbours among `readings`, with θ
    as `fitted` knows it. Without `lasting`, the places are stations."""
    effects, first, at_stations = readings.effects, places.days.start, (places.stations >= 0).all()
    given = readings.held(places.given) if at_stations else places.given
    unknowns = fitted.mean_and_probes
    own = unknowns.new_zeros(len(places.xyz), unknowns.shape[1])
    if effects:
        own = lasting.weights @ unknowns[:effects] if lasting else unknowns[places.stations]
    noise, both = readings.noise(given, readings.cells()), own.new_zeros(2, *wanted.shape)
    wanted = torch.nn.functional.pad(wanted, (0, 0, first, readings.days - first - len(wanted)))
    # A level has no noise, but its set's factor needs some. It is taken off again.
    cushion, numbers = given.noise.mean(), places.numbers(readings.stations)

    def moments(batch: Conditioned, effects_here: Tensor) -> Tensor:
        days, cells = batch.days - first, batch.sets.cells[:, :-1]
        weights = -batch.weights[:, :-1] / batch.weights[:, -1:]
        design = places.design[days, batch.rows]
        design -= (weights[:, None] @ at(readings.design, cells))[:, 0]
        level = design @ unknowns[effects:] + own[batch.rows]
        if effects:
            level -= by_place(weights, batch.sets.places[:, :-1], len(effects_here)) @ effects_here
        mean = level[:, 0] + (weights * at(readings.response, cells)).sum(1)
        variance = (batch.weights[:, -1].pow(-2) - cushion).clamp(min=0)
        return torch.stack([mean, variance + level[:, 1:].square().sum(1)])

    for patch in readings.ranked(given, candidates, wanted, places.xyz, numbers):
        here = unknowns[patch.columns] if effects else unknowns
        for batch in readings.conditioned(given, patch, noise, cushion):
            both[:, batch.days - first, batch.rows] = moments(batch, here)
    return both[0], both[1] + (lasting.remainder if lasting else 0)
