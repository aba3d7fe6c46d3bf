"""What the components' values at the stations leave unknown at other places."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.spaces import among, between, station_variance
from pmtorch.parts.base import Draws, Locations
from pmtorch.parts.components import Component
from pmtorch.parts.varying import Kriged
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.linalg import Loadings, cholesky, identity, standard_normal
from pmtorch.solvers.neighbours.layout import max_min_order

KNOT_JITTER = 1e-6
MOST_KNOTS = 2000


def spread_out(places: Locations) -> Locations:
    """Return the places, or as many of them as may be knots, far apart."""
    if len(places.km) <= MOST_KNOTS:
        return places
    return places.some(max_min_order(places.km, 1)[0][:MOST_KNOTS])


class Remainder:
    """Some components, given their values at the `anchors`. It is exact among the `knots`."""

    def __init__(
        self,
        components: Sequence[Component],
        values: Draws,
        anchors: Locations,
        knots: Locations,
        jitter: float,
    ) -> None:
        self.components = components
        self.values = values
        self.anchors = anchors
        among_anchors = among(components, values, anchors, jitter)
        self.root = cholesky(among_anchors)
        # No place is a knot, so that what a place has to itself never passes through one.
        self.knots = replace(knots, stations=np.full(len(knots.km), -2), cache={})
        self.on_anchors = self._kriged(self.knots).weights
        apart = replace(knots, stations=np.full(len(knots.km), -1))
        left = self._with_knots(apart, self.on_anchors)
        self.factor = cholesky(left + KNOT_JITTER * among_anchors[0, 0] * identity(len(left), left))

    def _kriged(self, places: Locations) -> Loadings:
        both = between(self.components, self.values, places, self.anchors, slice(None))
        return Loadings.kriged(self.root, *both)

    def _with_knots(self, places: Locations, on_anchors: Tensor) -> Tensor:
        cross = between(self.components, self.values, places, self.knots, slice(None))[0]
        return cross - on_anchors @ self.on_anchors.T

    def loadings(self, places: Locations) -> Loadings:
        """Return it as weights on a standard normal at each knot, and a variance of its own."""
        on_anchors, left = self._kriged(places)
        return Loadings.kriged(self.factor, self._with_knots(places, on_anchors), left)

    def white(self, count: int) -> Tensor:
        """Draw those normals, [count, knots]."""
        return standard_normal((count, len(self.factor)), self.factor)

    def at(self, places: Locations, white: Tensor) -> Tensor:
        """Return draws [count, places], which agree with any others from the same `white`."""
        on_knots, own = self.loadings(places)
        field = white @ on_knots.T
        return field + own.sqrt() * torch.randn_like(field)


class OwnRemainder(NamedTuple):
    """What a new place has to itself, where the fields are drawn on their whole meshes."""

    variance: Tensor

    def white(self, count: int) -> Tensor:
        return self.variance.new_zeros(count, 0)

    def at(self, places: Locations, white: Tensor) -> Tensor:
        sd = self.variance.sqrt() * torch.as_tensor(places.stations < 0, device=white.device)
        return sd * standard_normal((len(white), len(sd)), sd)


class Remainders:
    """Those of a sum's lasting components, of each daily process and of each varying term."""

    def __init__(self, problem: Problem, values: Draws, knots: Locations) -> None:
        def of(components: Sequence[Component], anchors: Locations) -> Remainder:
            return Remainder(components, values, anchors, knots, problem.solver.jitter)

        latent = problem.parts.latent
        self.lasting: Remainder | OwnRemainder | None = None
        if problem.parts.solver.is_sparse:
            variance = station_variance(latent.lasting, values)
            self.lasting = None if variance is None else OwnRemainder(variance)
        elif latent.lasting:
            self.lasting = of(latent.lasting, problem.data.stations)
        self.daily = [of(process.components, problem.anchors) for process in latent.processes]
        self.series = [Autoregression(process.pacf(values)) for process in latent.processes]
        self.varying = [of([term.part], term.anchors) for term in latent.varying]
        self.scale = problem.scale(values)

    def draws(self, places: Locations, days: slice, kriged: list[Kriged], count: int) -> Tensor:
        """Return their sum [days, count, places]."""
        scale = self.scale[days, None, None]
        total = scale.new_zeros(len(scale), count, len(places.km))
        if self.lasting:
            total += self.lasting.at(places, self.lasting.white(count))
        for remainder, own in zip(self.varying, kriged, strict=True):
            total += own.multiplier[:, None] * remainder.at(places, remainder.white(count))
        for remainder, series in zip(self.daily, self.series, strict=True):
            on_knots, variance = remainder.loadings(places)
            shared, apart = (
                series.draw(len(scale), count * size).view(len(scale), count, size)
                for size in (on_knots.shape[1], len(variance))
            )
            total += scale * (shared @ on_knots.T + apart * variance.sqrt())
        return total
