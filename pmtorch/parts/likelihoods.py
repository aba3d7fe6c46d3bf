"""Likelihoods: a working value and a precision for each reading."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from torch import Tensor

from pmtorch.core.errors import InputError, suggest
from pmtorch.core.network import Sites
from pmtorch.parts.base import Context, Draws, Given, Part
from pmtorch.parts.seasons import SEASON_PRIOR, SeasonalScale


@dataclass
class Gaussian(Part):
    """Independent normal noise on the scale of the response.

    by: "month" for a variance in each, or "season" for one that follows a yearly harmonic.
    variance: its prior, or a number that holds it fixed.
    weights: a column of the stations, or a daily variable, that multiplies each reading's
        precision. Where it is not known, the weight is 1.
    season: the prior of that harmonic of the log sd.
    """

    by: Literal["month", "season"] | None = None
    variance: Given = None
    weights: str | None = None
    season: tuple | list = SEASON_PRIOR

    def learn(self, context: Context) -> None:
        if self.by not in (None, "month", "season"):
            raise InputError(f"Gaussian(by={self.by!r}) is not valid. Give month, season or None.")
        known = [*context.network.stations.select_dtypes("number"), *context.network.weather]
        if self.weights is not None and self.weights not in known:
            raise InputError(f"There are no weights {self.weights}. {suggest(self.weights, known)}")
        weak, name = ("pc_sd", 2 * context.response_sd, 0.01), "noise_variance"
        self.value = context.positive(self.variance, name, weak, lambda rough: rough[name])
        if self.by == "month":
            for name, prior in context.priors.items():
                context.priors[name] = prior.expand([12]).to_event(1)
                context.axes[name] = {"month": range(1, 13)}
        self.monthly = self.by == "month" and bool(context.priors)
        self.scale = SeasonalScale(context, "noise", self.season) if self.by == "season" else None

    def groups(self, days: pd.DatetimeIndex) -> tuple[np.ndarray, int]:
        """Each day's group, whose readings share a variance, and the number of groups."""
        if self.scale:
            return days.day_of_year.to_numpy() - 1, 366
        return (days.month.to_numpy() - 1) * self.monthly, 12 if self.monthly else 1

    def variances(self, values: Draws) -> Tensor:
        """[..., groups]."""
        variance = self.value(values) if self.monthly else self.value(values)[..., None]
        return variance * self.scale(values).square() if self.scale else variance

    def weight(self, sites: Sites) -> np.ndarray:
        """[days, places], or with 1 for an axis along which nothing changes."""
        if self.weights and self.weights in sites.weather:
            given = sites.weather[self.weights].reindex(sites.days).to_numpy(float)
        elif self.weights in sites.table:
            given = sites.table[self.weights].to_numpy(float)[None]
        else:
            return np.ones((1, 1))
        if (unfit := (given <= 0) | np.isinf(given)).any():
            raise InputError(
                f"The weights {self.weights} hold {given[unfit][0]:g}. Give positive numbers, and "
                "leave out the readings that should not count."
            )
        return np.nan_to_num(given, nan=1.0)
