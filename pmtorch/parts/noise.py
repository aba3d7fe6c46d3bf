"""What a fit asks of any noise or likelihood."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.network import Network, Sites
from pmtorch.parts.base import Context, Draws, Part, Value
from pmtorch.parts.seasons import SeasonalScale
from pmtorch.parts.variables import Grouping
from pmtorch.solvers.problem import Adjustment

# A working reading has at least this share of the usual precision.
LEAST_SHARE = 1e-3
# How much more log density it may have to offer than its reading.
SPARE_GAIN = 1.0


class Cavity(NamedTuple):
    """A reading, and what all the others predict of its level."""

    response: Tensor  # its limit, if it is censored
    mean: Tensor
    variance: Tensor
    noise: Tensor  # the variance of its noise; of Student noise, the squared scale
    censored: Tensor
    readings: Tensor  # in µg/m³
    by_sensor: Tensor  # whether a low-cost sensor read it


class Working(NamedTuple):
    """What makes a reading stand in for a Gaussian one.

    `offset` is added to its response, and `factor` multiplies its precision.
    """

    offset: Tensor
    factor: Tensor


def matched(given: Cavity, move: Tensor, narrowed: Tensor, gain: Tensor) -> Working:
    """Take a step of expectation propagation.

    A reading moves its level's mean by `move`, and leaves it the variance `narrowed`. So does the
    working one, unless it would lie so far out that a level which reached it would gain more log
    density than the true `gain` of reaching the reading. A field of huge variance would pay then.
    Such a working reading meets the mean alone, and lies nearer.
    """
    slope = move / given.variance
    widest = 2 * (gain.clamp(min=0) + SPARE_GAIN) / slope.square() - given.variance
    least = (1 / widest).where(widest > 0, 0).maximum(LEAST_SHARE / given.noise)
    precision = (1 / narrowed - 1 / given.variance).maximum(least)
    value = given.mean + move * (1 + 1 / (given.variance * precision))
    return Working(value - given.response, precision * given.noise)


def following(
    given: Cavity, offset: Tensor, noise: Tensor, slope: Tensor, log_density: Tensor
) -> Adjustment:
    """Move working values, whose variance is `noise`, to pull the level as their readings do.

    `log_density` is each reading's given the others, and `slope` is its slope by the level's mean.
    """
    spread = given.variance + noise
    shift = given.mean + spread * slope - given.response - offset
    return Adjustment(
        shift, log_density + (spread * slope.square() + (2 * math.pi * spread).log()) / 2
    )


class Noise(Part, ABC):
    """How readings scatter around their level. The solvers see Gaussian noise in its place."""

    is_gaussian = False
    heavy_tailed = False
    # Whether high readings that neighbours share must keep their weight all the same.
    episodes = False
    # Whether a reading such as "<10" counts as lying anywhere below its limit.
    censored = False
    # The variance of a new reading's noise, over that which the solvers see.
    inflation = 1.0
    # Whether that variance, or the noise's mean, depends on the level.
    follows_level = False
    monthly = False
    scale: SeasonalScale | None = None
    grouping: Grouping | None = None  # of the stations, if their groups' variances differ
    # Rough arithmetic and memory that each reading adds to a density.
    flops_per_reading = 0.0
    bytes_per_reading = 0.0
    value: Value  # the variance, before any seasonal scale

    @abstractmethod
    def learn(self, context: Context) -> None: ...

    def with_stand_ins(self, network: Network) -> Network:
        """Return the network with readings that the transform takes."""
        return network

    def readings_of(self, network: Network) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the readings, with each censored one at its limit, and which those are."""
        if network.censored is None or not self.censored:
            return network.readings, np.zeros(network.readings.shape, bool)
        return network.censored.fillna(network.readings), network.censored.notna().to_numpy()

    @property
    def variables(self) -> Sequence[str]:
        return self.grouping.variables if self.grouping else ()

    def groups(self, days: pd.DatetimeIndex) -> tuple[np.ndarray, int]:
        """Return each day's group, whose readings share a variance, and the number of groups."""
        return np.zeros(len(days), int), 1

    def strata(self, stations: pd.DataFrame) -> np.ndarray | None:
        """Return which stations share their variances, [strata, stations]. None is all."""
        if self.grouping is None:
            return None
        return self.grouping.numbers(stations) == np.arange(len(self.grouping.levels))[:, None]

    def variances(self, values: Draws) -> Tensor:
        """Return those of the groups or the strata, [..., n]."""
        return self.value(values)[..., None]

    def weight(self, sites: Sites) -> np.ndarray:
        """Return the factor on each reading's precision, [days or 1, places or 1]."""
        return np.ones((1, 1))

    def variance_at(self, values: Draws, sites: Sites) -> Tensor:
        """Return that of a new reading at a usual level, [days, places or 1]."""
        variances = self.variances(values)
        group = torch.as_tensor(self.groups(sites.days)[0], device=variances.device).long()
        return variances[group, None] / variances.new_tensor(self.weight(sites) / self.inflation)

    def of_new_readings(
        self, values: Draws, mean: Tensor, variance: Tensor, usual: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return their moments, from their level's and from the noise's `usual` variance."""
        return mean, variance + usual

    def drawn(self, values: Draws, level: Tensor, usual: Tensor, standard: Tensor) -> Tensor:
        """Return new responses. `standard` are draws of unit variance, laid out like `level`."""
        return level + usual.sqrt() * standard

    def standard_draws(self, like: Tensor) -> Tensor:
        """Return noise of unit variance, for a simulation."""
        return torch.randn_like(like)

    @abstractmethod
    def working(self, given: Cavity, values: Draws) -> Working:
        """Return the Gaussian readings that would move the level as these do."""

    @abstractmethod
    def left_out_density(self, given: Cavity, values: Draws) -> Tensor:
        """Return each response's log density given the others; or if censored, its log chance."""

    @abstractmethod
    def adjusted(self, seen: np.ndarray, censored: np.ndarray) -> np.ndarray:
        """Mark the readings whose working values need an `adjustment`."""

    @abstractmethod
    def adjustment(
        self, given: Cavity, working: Working, noise: Tensor, values: Draws
    ) -> Adjustment:
        """Return what makes the working values' density follow the true one as `values` change.

        `given` and `working` were found at typical values, and `noise` is at these.
        """
