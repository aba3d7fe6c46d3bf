"""Gaussian and Student noise on the scale of the response."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.stats import gamma
from torch import Tensor
from torch.special import log_ndtr

from pmtorch.core.errors import InputError, suggest
from pmtorch.core.network import Network, Sites
from pmtorch.parts.base import Context, Draws, ParameterSpec
from pmtorch.parts.noise import Cavity, Noise, Working, following, matched
from pmtorch.parts.seasons import SEASON_PRIOR, SeasonalScale
from pmtorch.parts.variables import Grouping
from pmtorch.solvers.problem import Adjustment

# A column by which a model of several pollutants weights each one's noise.
PRECISION = "_precision"
# Each costs the solvers another pass through the readings.
MOST_STRATA = 12
LEAST_WEIGHT = 1e-6
WEIGHT_STEPS = 12
# A Student density is integrated over these logs of its weight.
LOG_WEIGHTS = np.linspace(-14, 3, 40)


@dataclass
class Gaussian(Noise):
    """Independent normal noise on the scale of the response. This is the default noise.

    Args:
        by: What the variance, `noise_variance`, depends on. `"month"` gives each calendar month a
            variance. `"season"` multiplies the sd by exp(a sin ωt + b cos ωt), with a period of a
            year. A column of the stations gives a variance to each of its values, of which there
            may be 12. None gives all readings one variance.
        variance: The prior of each variance, or a number that fixes it. By default its square root
            has a 1% chance of exceeding twice the sd of the response.
        weights: A numeric column of the stations, or a daily variable, that divides each reading's
            variance. Weights must be positive, and a missing weight counts as 1.
        season: The normal prior of a and b, for `by="season"`.
        censored: Whether a reading such as "<10" counts as lying anywhere below its limit. If
            False, it counts as the number that was put in its place when the file was read.

    Example:
        ```python
        model = pmtorch.Model(parts.Field(), noise=parts.Gaussian(by="month"))
        ```
    """

    by: str | None = None
    variance: ParameterSpec = None
    weights: str | None = None
    season: tuple | list = SEASON_PRIOR
    censored: bool = True
    is_gaussian = True

    def learn(self, context: Context) -> None:
        network = context.network
        known = [*network.stations.select_dtypes("number"), *network.weather]
        if self.weights is not None and self.weights not in known:
            raise InputError(f"There are no weights {self.weights}. {suggest(self.weights, known)}")
        grouping = None if self.by in (None, "month", "season") else self._grouping(network)
        before = set(context.priors)
        weak = ("pc_sd", 2 * context.response_sd, 0.01)
        self.value = context.positive(
            self.variance, "noise_variance", weak, lambda rough: rough["noise_variance"]
        )
        # A variance that is held fixed is the same for all.
        for name in context.priors.keys() - before:
            if self.by == "month":
                self.monthly = True
                context.for_each(name, "month", range(1, 13))
            elif grouping:
                self.grouping = grouping
                context.for_each(name, f"{grouping.column}_group", list(grouping.levels))
                self._shares = context.tensor(self._members(network.stations).mean(1))
        if self.by == "season":
            self.scale = SeasonalScale(context, "noise", self.season)

    def _grouping(self, network: Network) -> Grouping:
        reader = f"{type(self).__name__}(by=), unless it is month or season,"
        grouping = Grouping(str(self.by), network, reader)
        if len(grouping.levels) > MOST_STRATA:
            raise InputError(
                f"by={self.by} would give the noise {len(grouping.levels):,} variances, and "
                f"{MOST_STRATA} is the most. Merge some groups, or give known ratios as weights=."
            )
        return grouping

    def _members(self, table: pd.DataFrame) -> np.ndarray:
        strata = self.strata(table)
        assert strata is not None
        return strata

    def groups(self, days: pd.DatetimeIndex) -> tuple[np.ndarray, int]:
        if self.scale:
            return days.day_of_year.to_numpy() - 1, 366
        return (days.month.to_numpy() - 1, 12) if self.monthly else super().groups(days)

    def variances(self, values: Draws) -> Tensor:
        if self.monthly or self.grouping:
            return self.value(values)
        variance = self.value(values)[..., None]
        return variance * self.scale(values).square() if self.scale else variance

    def variance_at(self, values: Draws, sites: Sites) -> Tensor:
        """A place in none of the stations' groups has the stations' mean variance."""
        if self.grouping is None:
            return super().variance_at(values, sites)
        variances = self.variances(values)
        members = variances.new_tensor(self._members(sites.table))
        own = variances @ members.where(members.sum(0) > 0, self._shares[:, None])
        weight = variances.new_tensor(self.weight(sites) / self.inflation)
        return own.expand(len(sites.days), -1) / weight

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

    def working(self, given: Cavity, values: Draws) -> Working:
        """For a censored reading, this is a step of expectation propagation."""
        sd = (given.variance + given.noise).sqrt()
        score, hazard = (given.response - given.mean) / sd, sd * self.pull(given)
        # The share of the reading's variance that its being below the limit removes.
        removed = (hazard * (score + hazard)).clamp(LEAST_WEIGHT, 1 - LEAST_WEIGHT)
        offset = -sd * (score + 1 / (score + hazard))
        weight = given.noise / (given.noise + sd.square() * (1 / removed - 1))
        weight = weight.where(given.censored, self._weight(given))
        return Working(offset.where(given.censored, 0), weight)

    def _weight(self, given: Cavity) -> Tensor:
        return torch.ones_like(given.mean)

    def adjusted(self, seen: np.ndarray, censored: np.ndarray) -> np.ndarray:
        return censored

    def adjustment(
        self, given: Cavity, working: Working, noise: Tensor, values: Draws
    ) -> Adjustment:
        """A censored reading's working value moves with the noise. Its factor is its precision."""
        now = given._replace(noise=noise)
        chance = self.log_chance(now)
        return following(now, working.offset, 1 / working.factor, -self.pull(now), chance)

    def left_out_density(self, given: Cavity, values: Draws) -> Tensor:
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


@dataclass
class Student(Gaussian):
    """Student t noise on the scale of the response, which discounts wild readings.

    The parameter `noise_variance` is the squared scale, so the noise has the variance

        noise_variance × dof / (dof − 2)

    Predictions use normal noise of that variance. Give `dof` by keyword, as in `Student(dof=5)`.

    Args:
        by: What the squared scale depends on: `"month"`, `"season"` or a column of the stations, as
            for `Gaussian`.
        variance: The prior of each squared scale, or a number that fixes it. By default its square
            root has a 1% chance of exceeding twice the sd of the response.
        weights: A numeric column of the stations, or a daily variable, that divides each reading's
            squared scale.
        season: The normal prior of the yearly harmonic of the log scale, for `by="season"`.
        censored: Whether a reading such as "<10" counts as lying anywhere below its limit.
        dof: The degrees of freedom, which are fixed and must exceed 2. Fewer give heavier tails.
        episodes: Whether high readings that neighbouring stations share keep their full weight, as
            a pollution episode should. The other readings get variational weights, so the result is
            a robust fit and not the Student posterior. False fits the plain Student likelihood by
            expectation propagation, which is the better choice for reporting variances.
    """

    dof: float = 4.0
    episodes: bool = True
    is_gaussian = False
    heavy_tailed = True

    def learn(self, context: Context) -> None:
        if not 2 < self.dof < math.inf:
            raise InputError(f"Student(dof={self.dof}) has no finite variance. Give more than 2.")
        self.inflation = self.dof / (self.dof - 2)
        if not self.episodes:
            self.flops_per_reading = 100.0 * len(LOG_WEIGHTS)
            self.bytes_per_reading = 80.0 * len(LOG_WEIGHTS)
        super().learn(context)

    def _normals(self) -> list[tuple[float, float]]:
        """Return the weight and the log share of each normal that the noise is a mixture of."""
        weights = np.exp(LOG_WEIGHTS)
        shares = gamma.pdf(weights, self.dof / 2, scale=2 / self.dof) * weights
        return list(zip(weights, np.log((shares / shares.sum()).clip(min=1e-300)), strict=True))

    def _slopes(self, given: Cavity) -> tuple[Tensor, Tensor, Tensor]:
        """Return each reading's log density given the others, and its first two derivatives."""
        weights, log_shares = given.mean.new_tensor(self._normals()).T
        precisions = 1 / (given.variance[..., None] + given.noise[..., None] / weights)
        slopes = (given.response - given.mean)[..., None] * precisions
        each = log_shares + ((precisions / (2 * math.pi)).log() - slopes.square() / precisions) / 2
        shares = each.softmax(-1)
        slope = (shares * slopes).sum(-1)
        bend = (shares * (slopes.square() - precisions)).sum(-1) - slope.square()
        return each.logsumexp(-1), slope, bend

    def working(self, given: Cavity, values: Draws) -> Working:
        usual = super().working(given, values)
        if self.episodes:
            return usual
        density, slope, bend = self._slopes(given)
        peak = self._log_density(given._replace(mean=given.response, variance=0 * given.variance))
        variance = given.variance
        own = matched(given, variance * slope, variance + variance.square() * bend, peak - density)
        return Working(*(a.where(given.censored, b) for a, b in zip(usual, own, strict=True)))

    def adjusted(self, seen: np.ndarray, censored: np.ndarray) -> np.ndarray:
        return censored if self.episodes else seen

    def adjustment(
        self, given: Cavity, working: Working, noise: Tensor, values: Draws
    ) -> Adjustment:
        usual = super().adjustment(given, working, noise, values)
        if self.episodes:
            return usual
        density, slope, _ = self._slopes(given._replace(noise=noise))
        own = following(given, working.offset, noise / working.factor, slope, density)
        pairs: Any = zip(usual, own, strict=True)
        return Adjustment(*(below.where(given.censored, read) for below, read in pairs))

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
        """It is summed one normal at a time, as a large network has no room for them all."""
        total = torch.full_like(given.mean, -math.inf)
        for weight, log_share in self._normals():
            each = super()._log_density(given._replace(noise=given.noise / weight))
            total = total.logaddexp(each + log_share)
        return total

    def standard_draws(self, like: Tensor) -> Tensor:
        return (
            torch.distributions.StudentT(like.new_tensor(self.dof)).sample(like.shape)
            / self.inflation**0.5
        )
