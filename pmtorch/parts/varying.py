"""Components that are multiplied by a covariate."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.spots import station_numbers
from pmtorch.parts.base import Context, Draws, Findings, Locations
from pmtorch.parts.components import Component
from pmtorch.parts.groups import GroupEffect
from pmtorch.parts.terms import LearntTerm
from pmtorch.parts.variables import Grouping, Variable
from pmtorch.solvers.linalg import Loadings, cholesky, jittered

JITTER = 1e-8
# The design matrix holds a number for each day, station and anchor.
MOST_NUMBERS = 50_000_000


class Scaled(Component):
    """A component times a lasting covariate x, which has the covariance x(s) x(s') k(s, s')."""

    def __init__(self, part: Component, multiplier: Variable, context: Context) -> None:
        self.part = part
        self.multiplier = multiplier
        self.ar = part.ar
        self.name = part.name
        self.variables = [*part.variables, *multiplier.variables]
        self.flops = part.flops
        self.is_local = part.is_local
        self._day = context.network.days[:1]
        self._tensor = context.tensor

    def _at(self, places: Locations) -> Tensor:
        if self not in places.cache:
            values = self.multiplier.standardised(Sites(places.table, self._day))
            places.cache[self] = self._tensor(values[0])
        return places.cache[self]

    def among(self, values: Draws, places: Locations) -> Tensor:
        x = self._at(places)
        # Where x is 0 the variance would be too, and such a covariance has no Cholesky factor.
        return (x[:, None] * x + JITTER * (x == 0).diag()) * self.part.among(values, places)

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        cross, own = self.part.between(values, places, rows, anchors)
        x = self._at(places)[rows]
        return x[:, None] * self._at(anchors) * cross, x.square() * own

    def variance_at(self, values: Draws, stations: Locations) -> Tensor:
        return self._at(stations).square().mean() * self.part.variance_at(values, stations)

    def derived(self, values: Draws) -> Draws:
        return self.part.derived(values)

    def findings(self, typical: Draws) -> Findings:
        return self.part.findings(typical)


class Kriged(NamedTuple):
    """A `Varying` term at some places."""

    multiplier: Tensor  # [days or 1, places]
    weights: Tensor  # on its coefficients [places, anchors]
    remainder: Tensor  # the variance that they leave of the component [places]


class Varying(LearntTerm):
    """A lasting component, perhaps times a covariate that changes by the day.

    Its values at some stations, the anchors, are coefficients, and its covariance among those is
    their prior. At any other place it is kriged from them.
    """

    grouping: Grouping | None = None  # of the stations, if each group has one anchor

    def __init__(
        self, part: Component, multiplier: Variable | None, network: Network, rows: Sequence[int]
    ) -> None:
        self.part = part
        self.multiplier = multiplier
        self.network = network
        self.anchors = Locations.of(network, network.sites).some(np.array(rows))
        self.reported_as = f"{part.name}_{'slope' if multiplier else 'effect'}"
        self.names = [f"{self.reported_as}[{label}]" for label in self.labels]
        self.variables = [*part.variables, *(multiplier.variables if multiplier else ())]
        if multiplier:
            self.positive = multiplier.positive
            self.longest_lag = multiplier.longest_lag
        if network.readings.size * len(rows) > MOST_NUMBERS:
            raise InputError(
                f"{part.name} takes a coefficient for each of {len(rows):,} {self.axis}s, which is "
                "too many for so large a network. Use fewer stations or days, or a GroupEffect "
                "with fewer groups."
            )

    @abstractmethod
    def anchor_of(self, sites: Sites) -> np.ndarray:
        """Return the anchor whose value each place has, or −1."""

    def multiplier_at(self, sites: Sites) -> np.ndarray:
        if self.multiplier is None:
            return np.ones((1, len(sites.table)))
        return self.multiplier.standardised(sites)

    def columns(self, sites: Sites) -> np.ndarray:
        """They are zero at a place that has no anchor, and `kriged` fills those in."""
        own = self.anchor_of(sites)[:, None] == np.arange(len(self.names))
        return self.multiplier_at(sites)[..., None] * own

    def prior_root(self, values: Draws) -> Tensor:
        return cholesky(jittered(self.part.among(values, self.anchors), JITTER))

    def kriged(self, values: Draws, sites: Sites, places: Locations) -> Kriged:
        root = self.prior_root(values)
        both = self.part.between(values, places, slice(None), self.anchors)
        white, remainder = Loadings.kriged(root, *both)
        weights = torch.linalg.solve_triangular(root, white, upper=False, left=False)
        own = root.new_tensor(self.anchor_of(sites)[:, None] == np.arange(len(root)))
        is_new = own.sum(1) == 0
        multiplier = root.new_tensor(self.multiplier_at(sites))
        return Kriged(multiplier, weights.where(is_new[:, None], own), remainder * is_new)

    def findings(self, typical: Draws) -> Findings:
        return self.part.findings(typical)


class AtEachStation(Varying):
    axis = "station"

    def __init__(self, part: Component, multiplier: Variable, network: Network) -> None:
        self.labels = list(network.stations.index)
        super().__init__(part, multiplier, network, range(len(self.labels)))

    def anchor_of(self, sites: Sites) -> np.ndarray:
        return station_numbers(self.network, sites)


class InEachGroup(Varying):
    grouping: Grouping

    def __init__(self, part: GroupEffect, multiplier: Variable | None, network: Network) -> None:
        self.grouping = part.grouping
        self.axis = f"{self.grouping.column}_group"
        self.labels = list(self.grouping.levels)
        first_members = np.unique(self.grouping.numbers(network.stations), return_index=True)[1]
        super().__init__(part, multiplier, network, first_members.tolist())

    def anchor_of(self, sites: Sites) -> np.ndarray:
        return self.grouping.numbers(sites.table)


def as_summed(component: Component, context: Context) -> Component | Varying:
    """Return a component that has learnt, in the form in which a solver takes it."""
    multiplier = None
    if component.times is not None:
        multiplier = Variable(component.times, f"times={component.times!r}")
        multiplier.learn(context.network)
    if isinstance(component, GroupEffect):
        return InEachGroup(component, multiplier, context.network)
    if multiplier is None:
        return component
    if not multiplier.daily:
        return Scaled(component, multiplier, context)
    if component.ar is not None:
        raise InputError(
            f"No solver takes a daily field times {component.times}, which changes by the day too. "
            "Give the field ar=None, for a coefficient that varies over the map alone."
        )
    return AtEachStation(component, multiplier, context.network)
