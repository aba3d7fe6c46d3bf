"""A joint sum as the model of one of its pollutants, which is all that the tasks know of it."""

from typing import Self

from torch import Tensor

from pmtorch.core.network import Network, Sites
from pmtorch.models.base import Draws, Findings, QuadraturePoints
from pmtorch.models.pollutants.stack import SITE, Stack
from pmtorch.models.views import Joint, View


class OnePollutant(View[Joint]):
    """`joint` is on `stack.stacked(network)`, and `network.pollutant` is the one predicted."""

    def __init__(self, joint: Joint, stack: Stack, network: Network) -> None:
        self.stack = stack
        super().__init__(joint, network)

    def for_joint(self, sites: Sites) -> Sites:
        return self.stack.sites(self.network, sites, self.network.pollutant)

    def station_of_each_column(self) -> list[int]:
        return self.joint.network.stations[SITE].tolist()

    def given(self, network: Network, also: set[str] | None = None) -> Self:
        return type(self)(self.joint.given(self.stack.stacked(network, also)), self.stack, network)

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        """A monitor may open after the fit."""
        stacked = self.stack.stacked(whole)
        same = stacked.stations.index.equals(self.joint.network.stations.index)
        model = self if same else self.given(self.network, set(stacked.stations.index))
        mean, variance = model.joint.rolling(values, stacked, horizon)
        return model.own(mean), model.own(variance)

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        whole = self.joint.complete(draws, support)
        return whole | {"beta": whole["beta"] @ self.tensor(self.stack.mixing).T}

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        network, found = self.network, self.joint.findings(draws, support)
        note = (
            f"{network.pollutant} is fitted jointly with {' and '.join(network.others)}. The "
            f"scores and fitted.csv are of {network.pollutant}; to predict, validate or assess "
            f"another, add pollutant={next(iter(network.others))}."
        )
        return Findings(notes=[note]) + found
