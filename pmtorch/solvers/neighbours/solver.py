"""The solver for sums that are too large for the banded one, or not separable."""

from collections.abc import Callable
from typing import Self, cast

import numpy as np
import torch
from torch import Tensor

from pmtorch.solvers.base import Posterior, Solver, Summary, WorkingValues
from pmtorch.solvers.neighbours.anchor import Anchor
from pmtorch.solvers.neighbours.conjugate import System
from pmtorch.solvers.neighbours.layout import rough_neighbours
from pmtorch.solvers.neighbours.patches import Patch
from pmtorch.solvers.neighbours.posterior import Smoother, local_moments
from pmtorch.solvers.neighbours.readings import Readings
from pmtorch.solvers.problem import LinearGaussian, Observations, Targets

# Small factorisations take as long as this much arithmetic, for each of their numbers.
FLOPS_PER_NUMBER = 600


class NeighbourSolver(Solver):
    exact = False
    most_passes = 5

    def __init__(
        self, observed: Observations, xyz: np.ndarray, neighbours: int, reach: int, lasting: bool
    ) -> None:
        self.observed = observed
        self.readings = readings = Readings(observed, xyz, neighbours, reach, lasting)
        self.patches: dict[int, list[Patch]] = {}
        width = min(neighbours, readings.count) + 1
        self.flops = readings.count * FLOPS_PER_NUMBER * width**2 + 3 * readings.effects**3
        self.bytes_per_density = 16 * readings.count * width

    def on(self, observed: Observations) -> Self:
        own = self.readings
        other = type(self)(observed, own.xyz, own.neighbours, own.reach, bool(own.effects))
        if other.readings.seen.equal(own.seen):
            other.patches = self.patches
        return other

    def ranked(self, given: LinearGaussian, neighbours: int) -> tuple[Readings, list[Patch]]:
        """The ranks of the first call stay in `patches`, so that a density is smooth."""
        readings = self.readings.with_neighbours(neighbours)
        if neighbours not in self.patches:
            self.patches[neighbours] = list(readings.earlier(given))
        return readings, self.patches[neighbours]

    def anchor(self, given: LinearGaussian, neighbours: int) -> Anchor:
        readings, patches = self.ranked(given, neighbours)
        return Anchor(readings, given, patches)

    def log_marginal(self, given: LinearGaussian) -> Tensor:
        anchor = self.anchor(given, self.readings.neighbours)
        return anchor.differentiable(given) if torch.is_grad_enabled() else anchor.log_marginal

    def posterior(self, given: LinearGaussian) -> Smoother:
        return Smoother(self.readings, given)

    def rough_summary(self, given: LinearGaussian) -> Summary:
        readings, patches = self.ranked(given, rough_neighbours(self.readings.neighbours))
        system = System(readings, given, patches)
        moments = system.at_readings(system.roughly(readings.response[:, None])[0])
        return Summary(system.unknowns.reported, *moments, given.noise)

    def rolling(
        self,
        fitted: Callable[[], Posterior],
        longer: Self,
        stations: Targets,
        working: WorkingValues | None,
        horizon: int,
    ) -> tuple[Tensor, Tensor]:
        """The coefficients and the lasting effects stay as they were fitted."""
        smoother = cast(Smoother, fitted())

        def ahead(readings: Readings, steps: int, places: Targets) -> tuple[Tensor, Tensor]:
            wanted = torch.ones_like(readings.seen[places.days])
            candidates = readings.layout.before(steps)
            return local_moments(readings, smoother, places, candidates, wanted, None)

        if working:
            offset, factor = (
                part.nan_to_num(0.0).cpu().numpy()
                for part in working(stations.days, *ahead(longer.readings, 1, stations))
            )
            plain = longer.observed
            weighted = plain._replace(
                response=plain.response + offset, weight=plain.weight * factor
            )
            longer = longer.on(weighted)
        days = slice(self.readings.days, longer.readings.days)
        later = stations._replace(days=days, design=stations.design[days])
        pairs = (ahead(longer.readings, steps, later) for steps in range(1, horizon + 1))
        mean, variance = map(torch.stack, zip(*pairs, strict=True))
        return mean, variance
