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
    """A lasting effect for each value of a column of the stations, with a learnt variance.

    A place with a value that no station has, or with none, is in a new group.
    times: a covariate, for a slope in each group.
    variance: its prior, or a fixed number.
    name: starts its parameters' names.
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
