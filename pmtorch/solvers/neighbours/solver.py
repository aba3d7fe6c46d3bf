"""The solver for sums that are too large for the banded one, or not separable."""

import numpy as np
import torch
from torch import Tensor

from pmtorch.solvers.base import Observations, Solver
from pmtorch.solvers.neighbours.anchor import Anchor
from pmtorch.solvers.neighbours.covariance import Processes
from pmtorch.solvers.neighbours.patches import Patch
from pmtorch.solvers.neighbours.posterior import Smoother
from pmtorch.solvers.neighbours.readings import Readings

# Small factorisations take as long as this much arithmetic, for each of their numbers.
FLOPS_PER_NUMBER = 600


class NeighbourSolver(Solver):
    def __init__(
        self, observed: Observations, xyz: np.ndarray, neighbours: int, reach: int, lasting: bool
    ) -> None:
        self.readings = readings = Readings(observed, xyz, neighbours, reach, lasting)
        self.patches: dict[int, list[Patch]] = {}
        width = min(neighbours, readings.count) + 1
        self.flops = readings.count * FLOPS_PER_NUMBER * width**2 + 3 * readings.effects**3
        self.bytes_per_density = 16 * readings.count * width

    def ranked(self, given: Processes, neighbours: int) -> tuple[Readings, list[Patch]]:
        """The ranks of the first call stay in `patches`, so that a density is smooth."""
        readings = self.readings.with_neighbours(neighbours)
        if neighbours not in self.patches:
            self.patches[neighbours] = list(readings.earlier(given))
        return readings, self.patches[neighbours]

    def anchor(self, given: Processes, neighbours: int) -> Anchor:
        readings, patches = self.ranked(given, neighbours)
        return Anchor(readings, given, patches)

    def log_marginal(self, given: Processes) -> Tensor:
        anchor = self.anchor(given, self.readings.neighbours)
        return anchor.differentiable(given) if torch.is_grad_enabled() else anchor.log_marginal

    def posterior(self, given: Processes) -> Smoother:
        return Smoother(self.readings, given)
