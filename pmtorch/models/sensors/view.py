"""A sum of monitors and sensors, as the model of its references, which alone are ever scored."""

from dataclasses import replace
from typing import Self

import numpy as np
from torch import Tensor

from pmtorch.core.instruments import beside_sensors, references
from pmtorch.core.network import INSTRUMENT, REFERENCE, Network, Sites
from pmtorch.core.spots import station_numbers
from pmtorch.models.base import Axes, Draws, Findings, QuadraturePoints
from pmtorch.models.sensors.joining import as_fitted, with_types
from pmtorch.models.views import Joint, View


class AtReferences(View[Joint]):
    """`joint` is on `as_fitted(whole)`. Every prediction is of what a reference would read."""

    def __init__(self, joint: Joint, whole: Network) -> None:
        self._whole = with_types(whole)
        super().__init__(joint, references(self._whole))

    @property
    def whole_network(self) -> Network:
        return self._whole

    def for_joint(self, sites: Sites) -> Sites:
        """A place that is no reference gets a name of its own, lest it pass for a sensor."""
        numbers = station_numbers(self.network, sites)
        others = [f"the place {label}" for label in sites.table.index]
        names = np.where(numbers >= 0, self.network.stations.index[numbers], others).astype(object)
        table = sites.table.assign(**{INSTRUMENT: REFERENCE})
        return replace(sites, table=table.set_axis(names))

    def station_of_each_column(self) -> list[int]:
        return self.network.stations.index.get_indexer(self.joint.network.stations.index).tolist()

    def _on(self, whole: Network) -> Self:
        return type(self)(self.joint.given(as_fitted(whole)), whole)

    def given(self, network: Network) -> Self:
        """The sensors stay, unless the network brings readings of theirs."""
        return self._on(beside_sensors(network, self._whole))

    def without_sensors(self, network: Network) -> Self:
        return self._on(references(network))

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        longer = as_fitted(beside_sensors(whole, self._whole))
        mean, variance = self.joint.rolling(values, longer, horizon)
        return self.own(mean), self.own(variance)

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        """A sensor's lasting effect holds its gain, so `w` is of the references alone."""
        whole = self.joint.complete(draws, support)
        return whole | {"w": self.own(whole["w"])} if "w" in whole else whole

    def axes(self) -> Axes:
        return {**self.joint.axes(), "w": {"station": list(self.network.stations.index)}}

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        return self.joint.findings(draws, support)
