"""The readings that kriging fits, and what is worth saying of a fit to them."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.errors import InputError, some
from pmtorch.models.base import Draws
from pmtorch.solvers.dense import Gls, Kriger
from pmtorch.solvers.linalg import diagonal, identity
from pmtorch.spatial import variogram
from pmtorch.spatial.kernels import Shape, distances

# Added to the correlations' diagonal. Less than other models add, as it is all that stands
# between a nugget of zero and exact interpolation.
JITTER = 1e-10
# As shares of the network's extent, and of the field's variance.
SAME_SPOT = 1e-9
NEARLY_SINGULAR = 1e-8
# What AIC charges for a field's two parameters, in log likelihood.
PRICE_OF_A_FIELD = 2


@dataclass(eq=False)
class Sample:
    """`response` is what is left of the readings once `whole_design` @ `rough_beta` is off."""

    names: pd.Index
    km: Tensor
    whole_design: Tensor
    rough_beta: Tensor
    response: Tensor
    known_mean: bool

    @property
    def design(self) -> Tensor:
        """The columns whose coefficients are estimated."""
        return self.whole_design[:, :0] if self.known_mean else self.whole_design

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

    def covariance(self, shape: Shape, values: Draws) -> Tensor:
        field, noise = (values[f"{part}_variance"][..., None, None] for part in ("field", "noise"))
        lone = (noise + JITTER * field) * identity(len(self.km), self.km)
        return lone.addcmul(field, shape(self.distance, values["phi"]))

    def gls(self, shape: Shape, values: Draws) -> Gls:
        return Gls.of(self.covariance(shape, values), self.design, self.response)

    def kriger(self, shape: Shape, values: Draws, unit: Tensor | float = 1.0) -> Kriger:
        return Kriger(self.covariance(shape, values) / unit, self.design, self.response)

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


def remarks(sample: Sample, shape: Shape, points: list[Draws]) -> tuple[list[str], list[str]]:
    """Notes and warnings, given the estimate or some draws of the parameters."""
    notes, warnings = [], []
    typical = {name: torch.stack([at[name] for at in points]).median() for name in points[0]}
    repeats, differing = sample.sharing_a_spot()
    pivots = diagonal(sample.kriger(shape, typical, typical["field_variance"]).whitener) ** -2
    if repeats and not differing:
        warnings.append(
            f"Stations share both a spot and a reading ({some(repeats, 3)}), which pulls the "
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
    if _gain_over_noise(sample, shape, points) < PRICE_OF_A_FIELD:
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


def _gain_over_noise(sample: Sample, shape: Shape, points: list[Draws]) -> float:
    def height(gls: Gls) -> float:
        return float(gls.log_likelihood(gls.best_scale(True), True))

    noise = Gls.of(identity(len(sample.km), sample.km), sample.design, sample.response)
    return max(height(sample.gls(shape, at)) for at in points) - height(noise)
