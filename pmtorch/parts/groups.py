"""An effect that the stations of one group share."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.parts.base import Context, Draws, Locations, ParameterSpec
from pmtorch.parts.components import Component
from pmtorch.parts.variables import Grouping, identifier


@dataclass(eq=False)
class GroupEffect(Component):
    """A random effect for each group of stations, such as those of one operator.

    The effects are independent, normal and constant in time. A place whose label no station has, or
    which has no label, is in a new group, and its prediction is wider for that.

    Args:
        column: The column of the stations that holds each station's group. Every station needs a
            label, and there must be two groups or more.
        times: A covariate that multiplies the effect, which gives each group a slope. It is
            standardised as in `Covariates`. The slopes have a mean of zero, so add the covariate to
            `Covariates` for the slope that the groups share.
        variance: The prior of the effects' variance, or a number that fixes it. By default its
            square root has a 1% chance of exceeding twice the sd of the response.
        name: The prefix of `<name>_variance`, and of `<name>_effect` or `<name>_slope`. The default
            is made of `column` and `times`.
    """

    column: str
    times: str | None = None
    _: KW_ONLY
    variance: ParameterSpec = None
    name: str | None = None
    ar = None
    roles = ("station", "local")

    @property
    def own_name(self) -> str:
        return identifier(f"{self.column} {self.times or ''}")

    def learn(self, context: Context, rank: int) -> None:
        self.grouping = Grouping(self.column, context.network, f"GroupEffect({self.column!r})")
        self.variables = self.grouping.variables
        self.enter_variance(context, self.variance, rank)

    def among(self, values: Draws, places: Locations) -> Tensor:
        same = self._same(places.table, places.table) | np.eye(len(places.km), dtype=bool)
        variance = self.variance_value(values)[..., None, None]
        return variance * torch.as_tensor(same, device=variance.device)

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        same = self._same(places.table.iloc[rows], anchors.table)
        variance = self.variance_value(values)
        return variance * torch.as_tensor(same, device=variance.device), variance.expand(len(same))

    def _same(self, first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
        labels = [self.grouping.labels(table).to_numpy(object) for table in (first, second)]
        numbers = pd.factorize(np.concatenate(labels))[0]
        rows = numbers[: len(first), None]
        return (rows == numbers[len(first) :]) & (rows >= 0)
