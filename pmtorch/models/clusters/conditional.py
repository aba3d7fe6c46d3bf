"""Predictions: m3's, plus each place's own part of the curve."""

from collections.abc import Callable

import pandas as pd
from torch import Tensor

from pmtorch.core.network import Sites
from pmtorch.models.base import Conditional
from pmtorch.models.clusters.mixture import StationMixture
from pmtorch.models.sums.conditional import Conditioned


class WithOwnCurves(Conditional):
    """A station with readings has its own θ. Any other place draws one from the `mixture`."""

    def __init__(
        self,
        shared: Conditioned,
        basis: Callable[[pd.DatetimeIndex], Tensor],
        mixture: StationMixture,
        theta: Tensor,
    ) -> None:
        self.shared = shared
        self.basis = basis
        self.mixture = mixture
        self.theta = theta

    def _own(self, sites: Sites) -> tuple[Tensor, Tensor, Tensor]:
        """Return the basis on the log scale, whether each place has a θ, and that θ."""
        data = self.shared.data
        numbers = data.locate(sites).stations
        known = (numbers >= 0) & data.observations.weight[:, numbers].any(0)
        basis = self.shared.parts.transform.unit * self.basis(sites.days)
        return basis, data.observations.tensor(known).bool(), self.theta[numbers.tolist()]

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        mean, variance = self.shared.moments(sites, noise)
        basis, known, theta = self._own(sites)
        centre, covariance = self.mixture.moments()
        between_groups = (basis @ covariance * basis).sum(1, keepdim=True)
        return mean + basis @ theta.where(
            known[:, None], centre
        ).T, variance + between_groups * ~known

    def _curves(self, sites: Sites, count: int) -> Tensor:
        basis, known, theta = self._own(sites)
        fresh = self.mixture.sample((count, len(theta)))[..., 0, :]
        return basis @ theta.where(known[:, None], fresh).mT

    def draws(self, sites: Sites, count: int) -> Tensor:
        return self._curves(sites, count) + self.shared.draws(sites, count)

    def joint_draws(self, sites: Sites, count: int, noise: bool) -> Tensor:
        return self._curves(sites, count) + self.shared.joint_draws(sites, count, noise)
