"""The posterior of the level. Means and draws use all readings; variances, a place's neighbours."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import torch
from torch import Tensor

from pmtorch.core.batches import batch_size
from pmtorch.core.memory import require_memory
from pmtorch.solvers.base import Factors, Posterior, Summary, in_pairs
from pmtorch.solvers.linalg import Loadings, Quadratic, standard_normal
from pmtorch.solvers.neighbours.conjugate import System
from pmtorch.solvers.neighbours.fields import Field
from pmtorch.solvers.neighbours.layout import Candidates
from pmtorch.solvers.neighbours.patches import at, by_place
from pmtorch.solvers.neighbours.patterns import Patterns
from pmtorch.solvers.neighbours.readings import Conditioned, Readings
from pmtorch.solvers.problem import LinearGaussian, Process, Targets

MEAN_TOLERANCE = 0.003
# This adds about 1% to the variance of a draw, or of a mean of it over places or days.
DRAW_TOLERANCE = 0.05
# With more readings than this, the sparse factor has fewer neighbours, to bound its memory.
MANY_READINGS, FEW_NEIGHBOURS = 1_000_000, 12


class _Latent(NamedTuple):
    """Values at the stations: β [k, columns], and each field's [days or 1, stations, columns]."""

    beta: Tensor
    lasting: Tensor | None
    daily: list[Tensor]

    @property
    def parts(self) -> list[Tensor]:
        return [self.beta, *([] if self.lasting is None else [self.lasting]), *self.daily]


# The loadings of some places on the lasting effects, and on each daily field.
_Kriging = tuple[Loadings | None, list[Loadings]]


class Smoother(Posterior):
    @torch.no_grad()
    def __init__(self, readings: Readings, given: LinearGaussian) -> None:
        self.readings, self.given = readings, given
        self.daily = [Field(process, readings.xyz, given.scale) for process in given.daily]
        self.lasting = Field(given.lasting, readings.xyz, given.scale) if given.lasting else None
        self.noise = given.noise
        response = readings.response[:, None]
        self.weights, mean, daily = self.system.solve(self.daily, response, MEAN_TOLERANCE)
        self.mean = self._latent(mean, daily)
        factor = self.system.unknowns.reported.factor.clone()
        factor[-1, :-1] = mean[len(mean) + 1 - len(factor) :, 0] @ factor[:-1, :-1]
        self.unknowns = Quadratic(factor)
        self.mean_and_probes = torch.cat([mean, self.system.probes], 1)
        self._drawn: _Latent | None = None
        self._last: tuple[Targets, _Kriging] | None = None
        if readings.count > MANY_READINGS:  # only draws need it again
            self.at_readings = self.system.at_readings(self.weights)
            del self.system

    @cached_property
    def system(self) -> System:
        readings = self.readings
        if readings.count > MANY_READINGS:
            readings = readings.with_neighbours(min(readings.neighbours, FEW_NEIGHBOURS))
        return System(readings, self.given, readings.earlier(self.given))

    def _latent(self, unknowns: Tensor, daily: list[Tensor]) -> _Latent:
        effects = self.readings.effects
        return _Latent(unknowns[effects:], unknowns[None, :effects] if effects else None, daily)

    def _loadings(self, places: Targets) -> _Kriging:
        def of(field: Field, process: Process) -> Loadings:
            return field.loadings(process.space, places.numbers(field.stations), places.xyz)

        if self._last and self._last[0] is places:
            return self._last[1]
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

    def _errors(self, system: System, patterns: Patterns, count: int) -> _Latent:
        """Draws about the mean, by Matheron's rule: draws from the prior, less what their own
        simulated readings say of them."""
        dtype = system.noise.dtype
        root = self.readings.prior_root(self.given)
        unknowns = root @ standard_normal((len(root), count), root)
        if self.lasting:
            unknowns = torch.cat([self.lasting.draw(count, root.dtype)[0], unknowns])
        daily = [field.draw(count, dtype) for field in self.daily]
        simulated = system.level(unknowns, daily)
        simulated.addcmul_(system.noise.sqrt(), torch.randn_like(simulated))
        of_unknowns, of_daily = system.explained(self.daily, patterns, simulated, DRAW_TOLERANCE)
        daily = [own.sub_(explained) for own, explained in zip(daily, of_daily, strict=True)]
        return self._latent(unknowns - of_unknowns, daily)

    def _departures(self, count: int, draws: int) -> _Latent:
        """Return `count` independent draws about the mean, which are to serve for `draws`."""
        readings = self.readings
        device = self.noise.device
        task = f"Drawing {readings.stations:,} stations {draws} times"
        cells = len(readings.response)
        needed = 4 * count * cells * len(self.daily)
        require_memory(needed, device, task, "Lower draws, or fit a shorter period.")
        single = self.noise[:0].float()  # ample for a draw
        # A map takes a few stations and a few draws at a time, with all of their days.
        shape = readings.stations, count, readings.days
        drawn = _Latent(
            self.noise.new_empty(len(readings.prior_sd), count),
            self.noise.new_empty(1, readings.stations, count) if self.lasting else None,
            [single.new_empty(shape).permute(2, 0, 1) for _ in self.daily],
        )
        patterns = Patterns(self.daily, self.system.by_day(self.system.noise[:, 0]), readings.seen)
        system = self.system.to(single.dtype)
        # Two singles take the room of a number. Products are fastest on a power of two of columns.
        step = 2 ** (batch_size(cells / 2, device).bit_length() - 1)
        for first in range(0, count, step):
            errors = self._errors(system, patterns, min(step, count - first))
            for into, error in zip(drawn.parts, errors.parts, strict=True):
                into[..., first : first + step] = error
        return drawn

    @torch.no_grad()
    def factors(self, places: Targets, count: int) -> Factors:
        """They come in antithetic pairs, so that one solve gives two."""
        pairs = math.ceil(count / 2)
        if self._drawn is None or self._drawn.beta.shape[1] != pairs:
            self._drawn = None  # to free its memory first
            self._drawn = self._departures(pairs, count)
        drawn = self._drawn
        beta = in_pairs(self.mean.beta[:, 0], drawn.beta.T, count).T
        lasting = None
        if self.mean.lasting is not None and drawn.lasting is not None:
            lasting = in_pairs(self.mean.lasting[..., 0], drawn.lasting.mT, count).mT
        centres = [mean[places.days, :, 0] for mean in self.mean.daily]
        return self._factors(places, _Latent(beta, lasting, drawn.daily))._replace(centres=centres)

    @torch.no_grad()
    def independent_factors(self, places: Targets, count: int) -> Factors:
        drawn = self._departures(count, count)
        for departures, mean in zip(drawn.parts, self.mean.parts, strict=True):
            departures.add_(mean.to(departures))
        return self._factors(places, drawn)

    def _factors(self, places: Targets, drawn: _Latent) -> Factors:
        lasting, daily = self._loadings(places)
        self._last = places, (lasting, daily)  # the mean at these places is often wanted next
        effects = self.noise.new_zeros(drawn.beta.shape[1], len(places.xyz))
        remainder = 0 * daily[0].remainder
        if lasting and drawn.lasting is not None:
            effects = (lasting.weights @ drawn.lasting[0]).T
            remainder = lasting.remainder
        series = [values[places.days].mT for values in drawn.daily]
        return Factors(drawn.beta.T, effects, remainder, series, daily)

    @torch.no_grad()
    def draws(self, places: Targets, count: int) -> Tensor:
        """They are in single precision, and their fields come in antithetic pairs."""
        parts = self.factors(places, count)
        at_stations = (places.stations >= 0).all()

        def summed(fields: Sequence[Tensor]) -> Tensor:
            """Krige fields [days, ..., stations], and return their sum [days, ..., places]."""
            each = []
            for field, (weights, _) in zip(fields, parts.daily, strict=True):
                by_station = field.transpose(0, -1)
                if at_stations:
                    each.append(by_station[places.stations])
                else:
                    each.append(torch.tensordot(weights.to(field), by_station, 1))
            return reduce(torch.add, each).transpose(0, -1)

        departures = summed(parts.series).transpose(0, 1).flatten(1)
        level = in_pairs(summed(parts.centres).flatten().to(departures), departures, count)
        level.addmm_(parts.beta.to(level), places.design.flatten(0, 1).T.to(level))
        level = level.unflatten(1, places.design.shape[:2])
        lasting = parts.lasting + parts.lasting_remainder.sqrt() * torch.randn_like(parts.lasting)
        level += lasting[:, None].to(level)
        if not at_stations:
            for field, (_, remainder) in zip(self.daily, parts.daily, strict=True):
                own = field.series(places.days, len(remainder), count, level.dtype)
                level.addcmul_(own.permute(2, 0, 1), remainder.sqrt().to(level))
        return level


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
