"""Likelihoods: a working value and a precision for each reading."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.stats import gamma
from torch import Tensor
from torch.special import log_ndtr

from pmtorch.core.errors import InputError, suggest
from pmtorch.core.network import Network, Sites
from pmtorch.parts.base import Context, Draws, ParameterSpec, Part
from pmtorch.parts.seasons import SEASON_PRIOR, SeasonalScale

# A column by which a model of several pollutants weights each one's noise.
PRECISION = "_precision"
LEAST_WEIGHT = 1e-6
WEIGHT_STEPS = 12
# A Student density is integrated over these logs of its weight.
LOG_WEIGHTS = np.linspace(-14, 3, 40)


class Cavity(NamedTuple):
    """A reading, and what all the others predict of its level."""

    response: Tensor  # its limit, if it is censored
    mean: Tensor
    variance: Tensor
    noise: Tensor  # the variance of its noise; of Student noise, the squared scale
    censored: Tensor


@dataclass
class Gaussian(Part):
    """Independent normal noise on the scale of the response.

    by: "month" for a variance in each, or "season" for one that follows a yearly harmonic.
    variance: its prior, or a number that holds it fixed.
    weights: a column of the stations, or a daily variable, that multiplies each reading's
        precision. Where it is not known, the weight is 1.
    season: the prior of that harmonic of the log sd.
    censored: whether a reading such as "<10" counts as lying anywhere below its limit. If not,
        it counts as the floor that it was read as.
    """

    by: Literal["month", "season"] | None = None
    variance: ParameterSpec = None
    weights: str | None = None
    season: tuple | list = SEASON_PRIOR
    censored: bool = True
    heavy_tailed = False
    # The variance of a new reading's noise, over `noise_variance`.
    inflation = 1.0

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

    def readings_of(self, network: Network) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the readings, with each censored one at its limit, and which those are."""
        if network.censored is None or not self.censored:
            return network.readings, np.zeros(network.readings.shape, bool)
        return network.censored.fillna(network.readings), network.censored.notna().to_numpy()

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
        own = sites.table[PRECISION].to_numpy(float) if PRECISION in sites.table else 1
        return own * self._given_weight(sites)

    def _given_weight(self, sites: Sites) -> np.ndarray:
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

    def working(self, given: Cavity) -> tuple[Tensor, Tensor]:
        """What to add to each response, and the factor on its precision, so that a Gaussian reading
        stands in for it. For a censored one, that is a step of expectation propagation."""
        sd = (given.variance + given.noise).sqrt()
        score, hazard = (given.response - given.mean) / sd, sd * self.pull(given)
        # The share of the reading's variance that its being below the limit removes.
        removed = (hazard * (score + hazard)).clamp(LEAST_WEIGHT, 1 - LEAST_WEIGHT)
        offset = -sd * (score + 1 / (score + hazard))
        weight = given.noise / (given.noise + sd.square() * (1 / removed - 1))
        return offset.where(given.censored, 0), weight.where(given.censored, self._weight(given))

    def _weight(self, given: Cavity) -> Tensor:
        return torch.ones_like(given.mean)

    def adjustment(self, given: Cavity, offset: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
        """Return how far censored readings' working values move with the noise, and what their
        Gaussian density leaves out."""
        spread = given.variance + 1 / precision
        pull = self.pull(given)
        shift = given.mean - spread * pull - given.response - offset
        return shift, self.log_chance(given) + spread * pull.square() / 2

    def left_out_density(self, given: Cavity) -> Tensor:
        """Of each response given the others; for a censored one, its log chance."""
        return self.log_chance(given).where(given.censored, self._log_density(given))

    def log_chance(self, given: Cavity) -> Tensor:
        """Of lying below the limit. There, Student noise counts as Gaussian."""
        return log_ndtr((given.response - given.mean) / (given.variance + given.noise).sqrt())

    def pull(self, given: Cavity) -> Tensor:
        """How fast that log chance falls as the mean rises."""
        return (Gaussian._log_density(self, given) - self.log_chance(given)).exp()

    def _log_density(self, given: Cavity) -> Tensor:
        variance = given.variance + given.noise
        return (
            -((given.response - given.mean).square() / variance + (2 * math.pi * variance).log())
            / 2
        )

    def standard_draws(self, like: Tensor) -> Tensor:
        """Of unit variance."""
        return torch.randn_like(like)


@dataclass
class Student(Gaussian):
    """Student t noise with `dof` degrees of freedom, so that a wild reading moves nothing else.

    `noise_variance` is its squared scale. Predictions take a Gaussian of the same variance.
    """

    dof: float = 4.0
    heavy_tailed = True

    def learn(self, context: Context) -> None:
        if not 2 < self.dof < math.inf:
            raise InputError(f"Student(dof={self.dof}) has no finite variance. Give more than 2.")
        self.inflation = self.dof / (self.dof - 2)
        super().learn(context)

    def _weight(self, given: Cavity) -> Tensor:
        """(ν + 1) / (ν + E[r²] / σ²), where the residual r depends on the weight in turn."""
        square = (given.response - given.mean).square()
        weight = torch.zeros_like(square)
        for _ in range(WEIGHT_STEPS):
            kept = given.noise / (given.noise + weight * given.variance)
            weight = (self.dof + 1) / (
                self.dof + kept * (kept * square + given.variance) / given.noise
            )
        return weight.clamp(min=LEAST_WEIGHT)

    def _log_density(self, given: Cavity) -> Tensor:
        shares = gamma.pdf(np.exp(LOG_WEIGHTS), self.dof / 2, scale=2 / self.dof) * np.exp(
            LOG_WEIGHTS
        )
        total = torch.full_like(given.mean, -math.inf)
        for log_weight, share in zip(LOG_WEIGHTS, shares / shares.sum(), strict=True):
            each = super()._log_density(given._replace(noise=given.noise / math.exp(log_weight)))
            total = total.logaddexp(each + math.log(max(share, 1e-300)))
        return total

    def standard_draws(self, like: Tensor) -> Tensor:
        return (
            torch.distributions.StudentT(like.new_tensor(self.dof)).sample(like.shape)
            / self.inflation**0.5
        )
