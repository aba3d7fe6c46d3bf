"""Classes as a user would write them, outside the package."""

from dataclasses import replace
from typing import ClassVar

import gpytorch
import numpy as np
import pyro
import pyro.distributions as dist
import torch

from pmtorch import parts


class WaveKernel(gpytorch.kernels.Kernel):
    """A damped cosine. It knows nothing of batches."""

    has_lengthscale = True

    def __init__(self, **options):
        super().__init__(**options)
        self.register_parameter("raw_waves", torch.nn.Parameter(torch.zeros(())))
        self.register_constraint("raw_waves", gpytorch.constraints.Interval(0, 0.5))

    def forward(self, x1, x2, diag=False, **params):
        distance = self.covar_dist(x1, x2, diag=diag) / self.lengthscale.reshape(())
        return (-distance).exp() * (
            self.raw_waves_constraint.transform(self.raw_waves) * distance
        ).cos()


class Inversion(parts.Term):
    """Low places in the first days of a month."""

    names, variables = ("inversion",), ("altitude",)

    def learn(self, network):
        self.height = network.stations["altitude"].median()

    def columns(self, sites):
        low = sites.table["altitude"].to_numpy() < self.height
        return np.outer(sites.days.day < 8, low)[..., None]


class Root(parts.Transform):
    def forward(self, readings):
        return readings.sqrt()

    def inverse(self, values):
        return values.clamp(min=1e-3).square()


def roadside(road_m):
    decay = pyro.sample("decay", dist.LogNormal(5.0, 1.0))
    return pyro.sample("height", dist.Normal(0.0, 2.0)) * torch.exp(-road_m / decay)


class Valley(parts.Component):
    """Places at like heights share a lasting effect."""

    variables = ("altitude",)
    priors: ClassVar = {"valley_sd": dist.HalfNormal(0.3), "valley_depth": 80.0}

    def covariance(self, first, second, valley_sd, valley_depth):
        up, across = (torch.tensor(x.table["altitude"].to_numpy()) for x in (first, second))
        return valley_sd**2 * torch.exp(-(up[:, None] - across).abs() / valley_depth)


class Poisson(parts.Likelihood):
    def log_density(self, readings, mean):
        return readings * mean.log() - mean - (readings + 1).lgamma()

    def draw(self, mean):
        return torch.poisson(mean)


def described(network, seed=0):
    """The network with a road, an operator, a method and a chemistry model at every station."""
    random = np.random.default_rng(seed)

    def more(part):
        count = len(part.stations)
        stations = part.stations.assign(
            road_m=random.lognormal(4.7, 1.2, count).round(),
            operator=np.resize(list("ABCD"), count),
            method=np.resize(["beta", "beta", "optical"], count),
        )
        ctm = 0 * part.weather["wind"] + random.lognormal(3, 0.4, part.weather["wind"].shape)
        return replace(part, stations=stations, weather={**part.weather, "ctm": ctm})

    return replace(more(network), holdout=network.holdout and more(network.holdout))
