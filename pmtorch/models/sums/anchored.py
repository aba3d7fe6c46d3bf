"""The neighbour solver's `Anchor`, as a function of a sum's sampled parameters."""

from typing import cast

import torch
from torch import Tensor

from pmtorch.models.sums.problem import Problem
from pmtorch.parts.base import Draws
from pmtorch.solvers.neighbours.sample import Sample
from pmtorch.solvers.neighbours.solver import NeighbourSolver


class Anchored:
    """An `AnchoredLikelihood`, for a problem whose solver is not exact."""

    def __init__(self, problem: Problem, values: Draws, neighbours: int) -> None:
        self.problem = problem
        self.solver = cast(NeighbourSolver, problem.solver)
        self.count = self.solver.readings.count
        self.anchor = self.solver.anchor(problem.adjusted(values), neighbours)
        self.sample = self.anchor.sample

    def forget_ranks(self) -> None:
        self.solver.patches.clear()

    def of_readings(self, values: Draws, sample: Sample) -> Tensor:
        return sample.log_likelihood(self.problem.adjusted(values))

    def of_effects(self, values: Draws) -> Tensor:
        return self.anchor.of_effects(self.problem.at(values))

    def innovations(self, values: Draws, sample: Sample | None) -> Tensor:
        given = self.problem.adjusted(values)
        pair = sample.innovations(given) if sample else self.anchor.innovations_of_effects(given)
        return torch.cat(pair)
