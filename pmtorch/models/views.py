"""A model of more than the tasks know of, seen as the model of one network's readings."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.network import Network, Sites
from pmtorch.models.base import Axes, Conditional, Draws, ReadingModel

Joint = TypeVar("Joint", bound=ReadingModel)


class View(ReadingModel, Generic[Joint]):
    """`joint` has a column for each of the network's stations that it knows, and further ones."""

    def __init__(self, joint: Joint, network: Network) -> None:
        self.joint = joint
        self.network = network
        self.device = joint.device
        self.transform = joint.transform
        self.tails = joint.tails
        self.traits = joint.traits
        self.needs = joint.needs
        self.resolved = joint.resolved
        self._labelled: WeakKeyDictionary[Sites, Sites] = WeakKeyDictionary()
        names = self.labelled(network.sites).table.index
        self._columns = joint.network.stations.index.get_indexer(names)

    @abstractmethod
    def for_joint(self, sites: Sites) -> Sites:
        """Return the sites as the joint model takes them."""

    @abstractmethod
    def station_of_each_column(self) -> list[int]:
        """Return the station's number for each column of the joint model, or any for another."""

    def as_sum(self) -> Joint:
        return self.joint

    def labelled(self, sites: Sites) -> Sites:
        """The same sites give the same object, so that what is made of it is kept."""
        if sites not in self._labelled:
            self._labelled[sites] = self.for_joint(sites)
        return self._labelled[sites]

    def own(self, values: Tensor) -> Tensor:
        """Take the joint model's columns to the stations, with NaN at those that it lacks."""
        blank = torch.full_like(values[..., :1], np.nan)
        return torch.cat([values, blank], -1)[..., self._columns.tolist()]

    def conditional(self, values: Draws) -> Conditional:
        return _Viewed(self, self.joint.conditional(values))

    def conditionals(self, points: Sequence[Draws]) -> Iterator[Conditional]:
        return (_Viewed(self, each) for each in self.joint.conditionals(points))

    def model(self) -> None:
        self.joint.model()

    def initial_values(self) -> Draws:
        return self.joint.initial_values()

    def priors(self) -> dict[str, Any]:
        return self.joint.priors()

    def axes(self) -> Axes:
        return self.joint.axes()


class _Viewed(Conditional):
    def __init__(self, model: View, joint: Conditional) -> None:
        self.model = model
        self.joint = joint

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        return self.joint.moments(self.model.labelled(sites), noise)

    def draws(self, sites: Sites, count: int) -> Tensor:
        return self.joint.draws(self.model.labelled(sites), count)

    def joint_draws(self, sites: Sites, count: int, noise: bool) -> Tensor:
        return self.joint.joint_draws(self.model.labelled(sites), count, noise)

    def fields(self, sites: Sites) -> dict[str, Tensor]:
        return self.joint.fields(self.model.labelled(sites))

    def leave_one_out(self) -> tuple[Tensor, Tensor] | None:
        pair = self.joint.leave_one_out()
        return pair and (self.model.own(pair[0]), self.model.own(pair[1]))

    def left_out_densities(self) -> Tensor:
        return self.model.own(self.joint.left_out_densities())

    def below_limits(self, levels: Tensor) -> Tensor | None:
        if self.model.network.censored is None:
            return None
        if levels.shape[-1] > 1:
            levels = levels[..., self.model.station_of_each_column()]
        low = self.joint.below_limits(levels)
        return None if low is None else self.model.own(low)
