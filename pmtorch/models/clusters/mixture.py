"""The prior on stations' coefficients: a truncated stick-breaking mixture of Gaussians."""

import math
from typing import Any, ClassVar, NamedTuple

import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.models.clusters.moves import choose


def log_weights(sticks: Tensor) -> Tensor:
    """[..., groups] from [..., groups − 1]. The last group takes what is left."""
    return pad(sticks.log(), (0, 1)) + pad((-sticks).log1p().cumsum(-1), (1, 0))


class MixturePrior(NamedTuple):
    """Sticks are Beta(1, concentration), a group's variances are inverse gamma, and its means
    are N(0, mean_spread × those variances)."""

    groups: int
    concentration: float
    mean_spread: float
    variance_shape: float
    variance_scale: float

    def sticks(self, sizes: Tensor) -> dist.Beta:
        """Given the groups' sizes [..., groups]."""
        later = sizes.sum(-1, keepdim=True) - sizes.cumsum(-1)
        return dist.Beta(1 + sizes[..., :-1], self.concentration + later[..., :-1])

    def log_labelling(self, sizes: Tensor) -> Tensor:
        """The log prior of labels with these sizes, sticks integrated out, up to a constant."""
        later = self.concentration + sizes.sum(-1, keepdim=True) - sizes.cumsum(-1)
        terms = (1 + sizes).lgamma() + later.lgamma() - (1 + sizes + later).lgamma()
        return terms[..., :-1].sum(-1)

    def variances(self, p: int, like: Tensor) -> TorchDistribution:
        ones = like.new_ones(self.groups, p)
        return dist.InverseGamma(self.variance_shape * ones, self.variance_scale * ones).to_event(2)


class StationMixture(TorchDistribution):
    """Coefficients [stations, p], each row from the mixture, with its group summed out."""

    arg_constraints: ClassVar = {}  # type: ignore[misc]
    support = constraints.independent(constraints.real, 2)

    def __init__(self, sticks: Tensor, mean: Tensor, variance: Tensor, stations: int) -> None:
        self.log_weights, self.means, self.variances = log_weights(sticks), mean, variance
        super().__init__(sticks.shape[:-1], torch.Size((stations, mean.shape[-1])))

    def log_joint(self, value: Tensor) -> Tensor:
        """Of each station's coefficients and group, [..., stations, groups]."""
        error = value[..., None, :] - self.means[..., None, :, :]
        misfit = (error.square() / self.variances[..., None, :, :]).sum(-1)
        height = self.log_weights - (2 * math.pi * self.variances).log().sum(-1) / 2
        return height[..., None, :] - misfit / 2

    def log_prob(self, value: Tensor) -> Tensor:
        return self.log_joint(value).logsumexp(-1).sum(-1)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        *batch, stations, p = self.shape(torch.Size(sample_shape))
        group = choose(self.log_weights[..., None, :].expand(*batch, stations, -1))
        index = group[..., None].expand(*batch, stations, p)
        mean = self.means.expand(*batch, -1, p).gather(-2, index)
        variance = self.variances.expand(*batch, -1, p).gather(-2, index)
        return mean + variance.sqrt() * torch.randn_like(mean)

    def moments(self) -> tuple[Tensor, Tensor]:
        """The mean [p] and covariance [p, p] of one station's coefficients, without a batch."""
        weights = self.log_weights.exp()
        mean = weights @ self.means
        apart = self.means - mean
        return mean, apart.T * weights @ apart + (weights @ self.variances).diag()
