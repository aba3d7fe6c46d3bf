"""A sum's parts at one network's readings, and what they make of any sampled values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.network import Network, Sites
from pmtorch.models.sums.binding import BoundParts
from pmtorch.models.sums.observed import Observed
from pmtorch.models.sums.spaces import Places, SummedSpace, among
from pmtorch.parts.base import Draws, Locations
from pmtorch.parts.components import Component
from pmtorch.parts.likelihoods import Cavity
from pmtorch.solvers.base import Posterior, Solver, Summary
from pmtorch.solvers.problem import Adjustment, LinearGaussian, Observations, Process, Targets

Key = tuple[float, ...]


class Working(NamedTuple):
    """What makes each reading stand in for a Gaussian one, [days, stations].

    `offset` is added to its response, and `factor` multiplies its weight. A censored reading has
    no weight, and `factor` is its precision.
    """

    offset: Tensor
    factor: Tensor


@dataclass(frozen=True, eq=False)
class Problem:
    parts: BoundParts
    data: Observed
    solver: Solver
    # The places that determine the daily components at the stations, and the weights of those.
    anchors: Locations
    interpolation: Tensor | None
    # Of readings that are not Gaussian: see working.py.
    working: Working | None = None
    cavities: Cavity | None = None
    # Coefficients, filled gaps and leave-one-out all ask for the same ones.
    summaries: dict[Key, Summary] = field(default_factory=dict, init=False)
    _last_posterior: dict[Key, Posterior] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, parts: BoundParts, network: Network, matrix: np.ndarray | None = None) -> Self:
        """`matrix` is the design at the network's stations, if it is at hand."""
        parts = replace(parts, design=parts.design.given(network))
        if matrix is None:
            matrix = parts.design.at_stations(network)
        data = Observed.of(parts, network, matrix)
        anchors, interpolation = parts.solver.anchors(parts.latent, data.stations)
        solver = parts.solver.on(data.observations, network, parts.latent, interpolation)
        return cls(parts, data, solver, anchors, interpolation)

    @property
    def is_gaussian(self) -> bool:
        return not (self.parts.noise.heavy_tailed or self.data.censored.any())

    def with_working(self, working: Working) -> Self:
        solver = self.solver.on(_worked(self.data, working))
        return replace(self, solver=solver, working=working, cavities=None)

    def with_transform_at(self, values: Draws) -> Self:
        """Return it with a learnt transform held there, and all else that it has found so far."""
        if not self.parts.learns_transform:
            return self
        parts = self.parts.held_at(values)
        data = Observed.of(parts, self.data.network, self.data.observations.design)
        data = replace(data, stations=self.data.stations)
        solver = self.solver.on(_worked(data, self.working))
        return replace(self, parts=parts, data=data, solver=solver, cavities=None)

    def at(self, values: Draws, targets: Locations | None = None) -> LinearGaussian:
        """Return the model at these values, with covariances that also reach the `targets`."""
        latent = self.parts.latent
        places = Places(self.data.stations, targets)

        def space(components: Sequence[Component], anchors: Locations) -> SummedSpace:
            return SummedSpace(components, values, places, anchors, self.solver.jitter)

        daily = [
            Process(space(process.components, self.anchors), process.pacf(values))
            for process in latent.processes
        ]
        lasting = Process(space(latent.lasting, places.stations), None) if latent.lasting else None
        return LinearGaussian(
            self.parts.noise.variances(values), self.scale(values), daily, lasting
        )

    def adjusted(self, values: Draws) -> LinearGaussian:
        """Return the model at these values, with all that its density needs."""
        given = self.at(values)
        if not (self.parts.learns_transform or self.cavities):
            return given
        return given._replace(adjustment=partial(self._adjustment, values, given.noise))

    def log_likelihood(self, values: Draws) -> Tensor:
        return self.solver.log_marginal(self.adjusted(values))

    def _adjustment(self, values: Draws, noise: Tensor, cells: Tensor | None) -> Adjustment:
        each = [self._of_transform(values, cells), self._of_working_values(noise, cells)]
        return Adjustment(*(_total(tensors) for tensors in zip(*each, strict=True)))

    def _of_transform(self, values: Draws, cells: Tensor | None) -> Adjustment:
        moved = self.parts.transform.moved(values, _picked(self.data.readings, cells)[None])
        if moved is None:
            return Adjustment()
        shift, log_jacobian = (part[..., 0, :] for part in moved)
        return Adjustment(shift, log_jacobian * _picked(self.data.measured, cells))

    def _of_working_values(self, noise: Tensor, cells: Tensor | None) -> Adjustment:
        """Return how far they move with the noise, and what their density leaves out."""
        if not (self.cavities and self.working):
            return Adjustment()
        rows = self._censored_cells if cells is None else self._censored[cells].nonzero()[:, 0]
        chosen = rows if cells is None else cells[rows]
        index, weight = (_picked(table, chosen) for table in self._noise_pattern)
        cavity = Cavity(*(_picked(table, chosen) for table in self.cavities))
        working = (_picked(table, chosen) for table in self.working)
        found = self.parts.noise.adjustment(
            cavity._replace(noise=noise[..., index] / weight), *working
        )
        size = len(self._censored if cells is None else cells)
        return Adjustment(*(x.new_zeros(*x.shape[:-1], size).index_add(-1, rows, x) for x in found))

    @cached_property
    def _censored(self) -> Tensor:
        return self.data.observations.tensor(self.data.censored.ravel()) > 0

    @cached_property
    def _censored_cells(self) -> Tensor:
        return self._censored.nonzero()[:, 0]

    @cached_property
    def _noise_pattern(self) -> tuple[Tensor, Tensor]:
        observations = self.data.observations
        weight = observations.tensor(observations.weight)
        return observations.noise_index().expand_as(weight).contiguous(), weight

    def noise_of_readings(self, variances: Tensor) -> Tensor:
        """Return each reading's, [days, stations], from those of the groups; infinite in a gap."""
        observations = self.data.observations
        return variances[observations.noise_index()] / observations.tensor(observations.weight)

    def noise_at(self, values: Draws, sites: Sites) -> Tensor:
        """Return the variance of a new reading's noise, [days, places or 1]."""
        noise = self.parts.noise
        tensor = self.data.observations.tensor
        group = tensor(noise.groups(sites.days)[0]).long()
        return noise.variances(values)[group, None] / tensor(noise.weight(sites) / noise.inflation)

    def scale(self, values: Draws) -> Tensor:
        """Return that of the daily components, [..., days]."""
        if season := self.parts.latent.scale:
            return season(values)[..., self.data.day_of_year]
        return self.data.beta_mean.new_ones(len(self.data.day_of_year))

    def lasting_covariance(self, values: Draws) -> Tensor | None:
        """Return that among the stations. It needs only the lasting components' values."""
        if not (lasting := self.parts.latent.lasting):
            return None
        return among(lasting, values, self.data.stations, self.solver.jitter)

    def posterior(self, values: Draws) -> Posterior:
        if self.solver.exact:
            return self.solver.posterior(self.at(values))
        if (key := key_of(values)) not in self._last_posterior:
            self._last_posterior.clear()  # to free its memory first
            self._last_posterior[key] = self.solver.posterior(self.at(values))
        return self._last_posterior[key]

    def targets(self, values: Draws, first_day: int, design: Tensor, places: Locations) -> Targets:
        days = slice(first_day, first_day + len(design))
        xyz = self.data.xyz(places)
        return Targets(days, design, places.stations, xyz, self.at(values, places))

    def at_stations(self, values: Draws) -> Targets:
        """Return the stations on all of their days, as targets."""
        return self.targets(values, 0, self.data.matrix, self.data.stations)


def key_of(values: Draws) -> Key:
    return tuple(x for _, value in sorted(values.items()) for x in value.flatten().tolist())


def _worked(data: Observed, working: Working | None) -> Observations:
    observations = data.observations
    if working is None:
        return observations
    offset, factor = (part.cpu().numpy() for part in working)
    return observations._replace(
        response=observations.response + offset,
        weight=observations.weight * factor * ~data.censored,
        precision=factor * data.censored if data.censored.any() else None,
    )


def _picked(table: Tensor, cells: Tensor | None) -> Tensor:
    return table.flatten() if cells is None else table.flatten()[cells]


def _total(tensors: Sequence[Tensor | None]) -> Tensor | None:
    present = [tensor for tensor in tensors if tensor is not None]
    return reduce(torch.add, present) if present else None
