"""The readings that kriging fits, and what is worth saying of a fit to them."""

from functools import cached_property
from typing import cast

import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.errors import InputError, some
from pmtorch.models.base import Draws
from pmtorch.models.sums.problem import Problem
from pmtorch.solvers.dense import DenseSolver, Gls, Kriger
from pmtorch.solvers.linalg import diagonal, identity
from pmtorch.solvers.problem import LinearGaussian
from pmtorch.spatial import variogram
from pmtorch.spatial.kernels import Shape, distances

# As shares of the network's extent, and of the field's variance.
SAME_SPOT = 1e-9
NEARLY_SINGULAR = 1e-8
# What AIC charges for a field's two parameters, in log likelihood.
PRICE_OF_A_FIELD = 2


class Sample:
    """The stations that have a reading. `response` is what least squares leaves of it."""

    def __init__(self, problem: Problem, shape: Shape) -> None:
        self.problem = problem
        self.shape = shape
        self.solver = cast(DenseSolver, problem.solver)
        network = problem.data.network
        self.names = network.stations.index[self.solver.seen]
        self.km = problem.data.observations.tensor(network.xyz[self.solver.seen])
        self.design, self.response = self.solver.design, self.solver.response

    @cached_property
    def distance(self) -> Tensor:
        return distances(self.km, self.km)

    @cached_property
    def extent_km(self) -> float:
        """Between the two furthest stations."""
        return float(self.distance.max())

    @cached_property
    def variogram(self) -> pd.DataFrame:
        km, residuals = self.km.cpu().numpy(), self.response.cpu().numpy()
        return variogram.in_space(km, residuals[None], variogram.Bins(variogram.usual_cutoff(km)))

    def _at(self, values: Draws) -> LinearGaussian:
        """`values` hold the two variances and φ."""
        return self.problem.at(values | {"range_km": self.shape.phis_in_range * values["phi"]})

    def covariance(self, values: Draws) -> Tensor:
        return self.solver.covariance(self._at(values))

    def gls(self, values: Draws) -> Gls:
        return self.solver.gls(self._at(values))

    def kriger(self, values: Draws) -> Kriger:
        return self.solver.posterior(self._at(values))

    def sharing_a_spot(self) -> tuple[list[str], list[str]]:
        """The pairs of stations on one spot whose readings agree, and those that differ."""
        first, second = (self.distance <= SAME_SPOT * self.extent_km).triu(1).nonzero().T
        gaps = (self.response[first] - self.response[second]).abs() / self.response.std()
        agree: dict[bool, list[str]] = {True: [], False: []}
        for i, j, gap in zip(first.tolist(), second.tolist(), gaps.tolist(), strict=True):
            agree[gap < 1e-9].append(f"{self.names[i]} with {self.names[j]}")
        return agree[True], agree[False]

    def require_one_value_a_spot(self) -> None:
        if differing := self.sharing_a_spot()[1]:
            raise InputError(
                f"Stations share a spot but differ in their readings ({some(differing, 3)}), which "
                "a nugget of zero cannot explain. Leave out model.fixed.noise_variance=0."
            )


def remarks(sample: Sample, points: list[Draws]) -> tuple[list[str], list[str]]:
    """Notes and warnings, given the estimate or some draws of the parameters."""
    notes, warnings = [], []
    typical = {name: torch.stack([at[name] for at in points]).median() for name in points[0]}
    repeats, differing = sample.sharing_a_spot()
    pivots = diagonal(sample.kriger(typical).factor).square() / typical["field_variance"]
    if repeats and not differing:
        warnings.append(
            f"Stations share both a spot and a reading ({some(repeats, 3)}), which biases the "
            "nugget towards zero. If they are one measurement listed twice, keep one of them."
        )
    elif pivots.min() < NEARLY_SINGULAR:
        warnings.append(
            "The field is so smooth and the nugget so small that the covariance is nearly "
            "singular, and the map may overshoot. Use model.kernel=matern with a lower "
            "model.smoothness, or give model.fixed.noise_variance a small positive value."
        )
    elif typical["noise_variance"] == 0:
        notes.append("The nugget is zero, so the map passes through every reading.")
    if differing:
        pairs = some(differing + repeats, 3)
        notes.append(f"Stations share a spot ({pairs}). What they differ by counts as nugget.")
    if _gain_over_noise(sample, points) < PRICE_OF_A_FIELD:
        warnings.append(
            "The fit is hardly better than independent noise around the trend, so its range, and "
            "the split between nugget and field, mean little. Use more or closer stations, or "
            "read the map as the trend alone."
        )
    elif typical["range_km"] > sample.extent_km:
        warnings.append(
            f"The variogram has no sill inside the network: the range is "
            f"{float(typical['range_km']):,.4g} km, and the stations span "
            f"{sample.extent_km:,.4g} km. Predictions among the stations hold, but the range and "
            "the field variance are poorly known. Raise model.trend, or add model.covariates."
        )
    return notes, warnings


def _gain_over_noise(sample: Sample, points: list[Draws]) -> float:
    def height(gls: Gls) -> float:
        return float(gls.log_likelihood(gls.best_scale(True), True))

    noise = Gls.of(identity(len(sample.km), sample.km), sample.design, sample.response)
    return max(height(sample.gls(at)) for at in points) - height(noise)
