"""A sum's parts as the neighbour solver takes them."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.core.network import Sites
from pmtorch.models.sums.latent import among
from pmtorch.models.sums.state import State, Summary, key_of
from pmtorch.models.sums.working import least_weights
from pmtorch.parts.base import Draws, Locations
from pmtorch.parts.components import Component
from pmtorch.parts.likelihoods import Cavity
from pmtorch.solvers.base import Observations, Posterior
from pmtorch.solvers.neighbours.conjugate import System
from pmtorch.solvers.neighbours.covariance import Places, Process, Processes
from pmtorch.solvers.neighbours.layout import rough_neighbours
from pmtorch.solvers.neighbours.posterior import Smoother, local_moments
from pmtorch.solvers.neighbours.sample import Sample
from pmtorch.solvers.neighbours.solver import NeighbourSolver

# Of a neighbour. The likelihood cannot tell a much longer memory from one that lasts.
LONGEST_LAG = {"day": 12, "hour": 48}


def _jittered(covariance: Tensor, jitter: float) -> Tensor:
    return covariance.diagonal_scatter(covariance.diagonal() * (1 + jitter))


class NeighbourState(State):
    summarises_gaps, most_passes = False, 5
    solver: NeighbourSolver

    def __init__(self, neighbours: int, *parts: Any) -> None:
        self.neighbours = neighbours
        super().__init__(*parts)
        # Coefficients, filled gaps and each piece of a map all ask for the same one.
        self._last: tuple[tuple[float, ...], Smoother] | None = None

    def _fewer_anchors(self) -> None:
        return None

    def _solver_of(self, observed: Observations) -> NeighbourSolver:
        lasting, reach = bool(self.latent.lasting), LONGEST_LAG[self.network.step]
        return NeighbourSolver(observed, self.network.xyz, self.neighbours, reach, lasting)

    def with_working(self, offset: Tensor, factor: Tensor) -> Self:
        other = super().with_working(offset, factor)
        other._last, other.solver.patches = None, self.solver.patches
        return other

    def succeeding(self, earlier: Self) -> Self:
        self.stations, self.solver.patches = earlier.stations, earlier.solver.patches
        return super().succeeding(earlier)

    def among(self, components: Sequence[Component], values: Draws, places: Locations) -> Tensor:
        return _jittered(among(components, values, places), self.solver.jitter)

    def processes(self, values: Draws, places: Locations | None = None) -> Processes:
        """`places` start with the stations."""
        everywhere = places or self.stations
        jitter = self.solver.jitter

        # The posterior in `_last` keeps this function, so it must not refer back to the state.
        def in_space(components: Sequence[Component], numbers: np.ndarray) -> Tensor:
            return _jittered(among(components, values, everywhere.some(numbers)), jitter)

        latent = self.latent
        daily = [Process(partial(in_space, p.components), p.pacf(values)) for p in latent.processes]
        lasting = Process(partial(in_space, latent.lasting), None) if latent.lasting else None
        return Processes(self.noise.variances(values), self.scale(values), daily, lasting)

    def adjusted(self, values: Draws) -> Processes:
        """With what a learned transform and censored readings add to the density."""
        given = self.processes(values)

        def adjustment(cells: Tensor) -> tuple[Tensor, Tensor]:
            readings = self.readings.flatten()[cells]
            shift = extra = torch.zeros_like(readings)
            if moved := self.transform.moved(values, readings[None]):
                shift, extra = moved[0][0], moved[1][0] * self.measured.flatten()[cells]
            if self.cavities and self.working:
                terms = self._censored_terms(self.cavities, self.working, given.noise)
                moves, rest = (pad(x, (1, 0))[self._censored_ranks[cells]] for x in terms)
                shift, extra = shift + moves, extra + rest
            return shift, extra

        return given._replace(adjustment=adjustment)

    @cached_property
    def _censored_ranks(self) -> Tensor:
        """Of each cell among the censored ones, from 1; 0 for the rest."""
        return self.observed.tensor(self.censored.cumsum() * self.censored.ravel()).long()

    def log_likelihood(self, values: Draws) -> Tensor:
        return self.solver.log_marginal(self.adjusted(values))

    def posterior(self, values: Draws) -> Smoother:
        if self._last is None or self._last[0] != key_of(values):
            self._last = None  # to free its memory first
            self._last = key_of(values), self.solver.posterior(self.processes(values))
        return self._last[1]

    def targets(self, values: Draws, days: slice, design: Tensor, places: Locations) -> Places:
        xyz = self.network.plane.to_xyz(Sites(places.table, self.network.days).coordinates)
        known = (places.stations >= 0).all()
        given = self.processes(values, None if known else self.stations.followed_by(places))
        return Places(days, design, places.stations, xyz, given)

    def summary(self, values: Draws, posterior: Posterior) -> Summary:
        assert isinstance(posterior, Smoother)
        return Summary(posterior.unknowns, *posterior.at_readings, posterior.given.noise)

    def rough_summary(self, values: Draws) -> Summary:
        given = self.processes(values)
        readings, patches = self.solver.ranked(given, rough_neighbours(self.neighbours))
        system = System(readings, given, patches)
        moments = system.at_readings(system.roughly(readings.response[:, None])[0])
        return Summary(system.unknowns.reported, *moments, given.noise)

    def rolling(self, values: Draws, whole: Self, horizon: int) -> tuple[Tensor, Tensor]:
        """As `ReadingModel.rolling`, with the coefficients and lasting effects as fitted here."""
        fitted, first = self.posterior(values), len(self.matrix)

        def ahead(state: NeighbourState, steps: int, days: slice) -> tuple[Tensor, Tensor]:
            readings = state.solver.readings
            places = state.targets(values, days, state.matrix[days], state.stations)
            wanted = torch.ones_like(readings.seen[days])
            candidates = readings.layout.before(steps)
            return local_moments(readings, fitted, places, candidates, wanted, None)

        noise = whole.noise_at(values, whole.network.sites).expand(whole.matrix.shape[:2])
        if not whole.is_gaussian:  # from the days before alone, so that no forecast sees ahead
            tensor, scale = whole.observed.tensor, noise / self.noise.inflation
            response, censored = tensor(whole.observed.response), tensor(whole.censored) > 0
            cavity = Cavity(response, *ahead(whole, 1, slice(0, len(noise))), scale, censored)
            offset, factor = (x.nan_to_num(0.0) for x in self.noise.working(cavity))
            factor = factor.maximum(least_weights(whole, self))
            whole = whole.with_working(offset, (factor / scale).where(censored, factor))
        later = slice(first, len(noise))
        pairs = (ahead(whole, steps, later) for steps in range(1, horizon + 1))
        mean, variance = map(torch.stack, zip(*pairs, strict=True))
        mean += whole.matrix[later] @ whole.beta_mean
        return self.transform.restore_moments(mean, variance + noise[later])


class Anchored:
    """The solver's `Anchor` at some values, as functions of the sampled parameters."""

    def __init__(self, state: NeighbourState, values: Draws, neighbours: int) -> None:
        self.state, self.count = state, state.solver.readings.count
        self.anchor = state.solver.anchor(state.adjusted(values), neighbours)
        self.sample = self.anchor.sample

    def forget_ranks(self) -> None:
        """Those of this model and of its successors."""
        self.state.solver.patches.clear()

    def of_readings(self, values: Draws, sample: Sample) -> Tensor:
        return sample.log_likelihood(self.state.adjusted(values))

    def of_effects(self, values: Draws) -> Tensor:
        return self.anchor.of_effects(self.state.processes(values))

    def innovations(self, values: Draws, sample: Sample | None) -> Tensor:
        """The standardised errors and log sds of the sample, or else of the lasting effects."""
        given = self.state.adjusted(values)
        pair = sample.innovations(given) if sample else self.anchor.innovations_of_effects(given)
        return torch.cat(pair)
