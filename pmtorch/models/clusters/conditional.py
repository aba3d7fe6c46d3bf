"""Predictions: m3's, plus each place's own part of the curve."""

from typing import TYPE_CHECKING

from torch import Tensor

from pmtorch.core.network import Sites
from pmtorch.core.spots import station_numbers
from pmtorch.models.base import Conditional, Draws
from pmtorch.models.seasonal import Given

if TYPE_CHECKING:
    from pmtorch.models.clusters.model import Clusters


class GivenCurves(Conditional):
    """A station with readings has its own θ. Any other place draws one from the mixture."""

    def __init__(self, model: "Clusters", values: Draws) -> None:
        self.model, self.values = model, values
        rest = model.response - model.basis @ values["theta"].T
        self.shared = Given(model, values, model.regression_on(rest))

    def _own(self, sites: Sites) -> tuple[Tensor, Tensor, Tensor]:
        """The basis on the log scale, whether each place has a θ, and that θ."""
        model = self.model
        numbers = station_numbers(model.network, sites)
        known = (numbers >= 0) & model.network.readings.notna().any().to_numpy()[numbers]
        theta = self.values["theta"][model.tensor(numbers).long()]
        basis = model.transform.scale * model.own_basis(sites.days)
        return basis, model.tensor(known).bool(), theta

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        mean, variance = self.shared.moments(sites, noise)
        basis, known, theta = self._own(sites)
        centre, covariance = self.model.mixture(self.values).moments()
        doubt = (basis @ covariance * basis).sum(1, keepdim=True)
        return mean + basis @ theta.where(known[:, None], centre).T, variance + doubt * ~known

    def draws(self, sites: Sites, count: int) -> Tensor:
        basis, known, theta = self._own(sites)
        fresh = self.model.mixture(self.values, len(theta)).sample((count,))
        return self.shared.draws(sites, count) + basis @ theta.where(known[:, None], fresh).mT
