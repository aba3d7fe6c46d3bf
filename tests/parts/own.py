"""Classes as a user would write them, outside the package."""

import gpytorch
import numpy as np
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
