"""A joint sum as the model of one of its pollutants, which is all that the tasks know of it."""

from typing import Any, Generic, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.network import Network, Sites
from pmtorch.models.base import Axes, Conditional, Draws, Findings, QuadraturePoints, ReadingModel
from pmtorch.models.pollutants.stack import SITE, Stack

Joint = TypeVar("Joint", bound=ReadingModel)


class OnePollutant(ReadingModel, Generic[Joint]):
    """`joint` is on `stack.stacked(network)`, and `network.pollutant` is the one predicted."""

    def __init__(self, joint: Joint, stack: Stack, network: Network) -> None:
        self.joint, self.stack, self.network = joint, stack, network
        self.device, self.transform, self.traits = joint.device, joint.transform, joint.traits
        self.needs, self.resolved = joint.needs, joint.resolved
        self._labelled: WeakKeyDictionary[Sites, Sites] = WeakKeyDictionary()
        names = self.labelled(network.sites).table.index
        self._columns = joint.network.stations.index.get_indexer(names)

    def as_sum(self) -> Joint:
        return self.joint

    def labelled(self, sites: Sites) -> Sites:
        """As the joint model takes them."""
        if sites not in self._labelled:
            self._labelled[sites] = self.stack.sites(self.network, sites, self.network.pollutant)
        return self._labelled[sites]

    def own(self, values: Tensor) -> Tensor:
        """From the stack's columns to the stations; NaN at those that do not measure it."""
        blank = torch.full_like(values[..., :1], np.nan)
        return torch.cat([values, blank], -1)[..., self._columns.tolist()]

    def given(self, network: Network, also: set[str] | None = None) -> Self:
        return type(self)(self.joint.given(self.stack.stacked(network, also)), self.stack, network)

    def conditional(self, values: Draws) -> Conditional:
        return _OfOne(self, self.joint.conditional(values))

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        """A monitor may open after the fit."""
        stacked = self.stack.stacked(whole)
        same = stacked.stations.index.equals(self.joint.network.stations.index)
        model = self if same else self.given(self.network, set(stacked.stations.index))
        mean, variance = model.joint.rolling(values, stacked, horizon)
        return model.own(mean), model.own(variance)

    def model(self) -> None:
        self.joint.model()

    def initial_values(self) -> Draws:
        return self.joint.initial_values()

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        whole = self.joint.complete(draws, support)
        return whole | {"beta": whole["beta"] @ self.tensor(self.stack.mixing).T}

    def priors(self) -> dict[str, Any]:
        return self.joint.priors()

    def axes(self) -> Axes:
        return self.joint.axes()

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        network, found = self.network, self.joint.findings(draws, support)
        note = (
            f"{network.pollutant} is fitted jointly with {' and '.join(network.others)}. The "
            f"scores and fitted.csv are of {network.pollutant}; to predict, validate or assess "
            f"another, add pollutant={next(iter(network.others))}."
        )
        return Findings(notes=[note]) + found


class _OfOne(Conditional):
    def __init__(self, model: OnePollutant, joint: Conditional) -> None:
        self.model, self.joint = model, joint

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
            levels = levels[..., self.model.joint.network.stations[SITE].tolist()]
        low = self.joint.below_limits(levels)
        return None if low is None else self.model.own(low)
