"""A sum's parts at one network's readings, and what they make of any sampled values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from itertools import zip_longest
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.network import Network, Sites
from pmtorch.models.sums.binding import BoundParts
from pmtorch.models.sums.observed import Observed
from pmtorch.models.sums.spaces import MeshSpace, Places, SummedSpace, among, key_of
from pmtorch.parts.base import Draws, Locations
from pmtorch.parts.components import Component
from pmtorch.parts.noise import Cavity, Working
from pmtorch.solvers.base import Posterior, Solver, Summary
from pmtorch.solvers.problem import Adjustment, LinearGaussian, Observations, Process, Targets

Key = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Problem:
    parts: BoundParts
    data: Observed
    solver: Solver
    # The places that determine the daily components at the stations, and the weights of those.
    anchors: Locations
    interpolation: Tensor | None
    # Of readings that are not Gaussian: see working.py. A censored one's factor is its precision.
    working: Working | None = None
    cavities: Cavity | None = None
    # Coefficients, filled gaps and leave-one-out all ask for the same ones.
    summaries: dict[Key, Summary] = field(default_factory=dict, init=False)
    _last_posterior: dict[Key, Posterior] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, parts: BoundParts, network: Network, matrix: np.ndarray | None = None) -> Self:
        """`matrix` is the design at the network's stations, if it is at hand."""
        network = parts.noise.with_stand_ins(network)
        parts = replace(parts, design=parts.design.given(network))
        if matrix is None:
            matrix = parts.design.at_stations(network)
        data = Observed.of(parts, network, matrix)
        anchors, interpolation = parts.solver.anchors(parts.latent, data.stations)
        solver = parts.solver.on(data.observations, network, parts.latent, anchors, interpolation)
        return cls(parts, data, solver, anchors, interpolation)

    @property
    def is_gaussian(self) -> bool:
        return self.parts.noise.is_gaussian and not self.data.censored.any()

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

    def less_means(self, values: Draws) -> Self:
        """Return it with the learnt means at these values taken off the response."""
        if not self.parts.means:
            return self
        observations = self.data.observations
        response = observations.response - self.means(values).cpu().numpy()
        data = replace(self.data, observations=observations._replace(response=response))
        return replace(self, data=data, solver=self.solver.on(_worked(data, self.working)))

    def means(self, values: Draws, sites: Sites | None = None) -> Tensor:
        """Return the learnt means' sum [..., days, places], by default at the stations."""
        means = self.parts.means
        if sites is None:
            inputs = self.data.mean_inputs
            shape = self.data.censored.shape
        else:
            inputs = [mean.inputs_at(sites) for mean in means]
            shape = len(sites.days), len(sites.table)
        each = (mean.of(values, own) for mean, own in zip(means, inputs, strict=True))
        return sum(each, self.data.beta_mean.new_zeros(()).expand(shape))

    def known_level(self, values: Draws) -> Tensor:
        """Return what the solver is not given of the level at the stations, [days, stations]."""
        return self.data.matrix @ self.data.beta_mean + self.means(values)

    def at(self, values: Draws, targets: Locations | None = None) -> LinearGaussian:
        """Return the model at these values, with covariances that also reach the `targets`."""
        latent = self.parts.latent
        places = Places(self.data.stations, targets)
        jitter = self.solver.jitter

        def space(components: Sequence[Component]) -> SummedSpace:
            return SummedSpace(components, values, places, self.anchors, jitter)

        daily = [Process(space(each.components), each.pacf(values)) for each in latent.processes]
        lasting = Process(self._lasting_space(values, places), None) if latent.lasting else None
        return LinearGaussian(
            noise=self.parts.noise.variances(values),
            scale=self.scale(values),
            daily=daily,
            lasting=lasting,
            coefficient_root=self.parts.design.prior_root(values, self.data.beta_sd),
        )

    def _lasting_space(self, values: Draws, places: Places) -> SummedSpace:
        latent = self.parts.latent
        summed = latent.lasting, values, places, places.stations, self.solver.jitter
        if self.parts.solver.is_sparse:
            return MeshSpace(*summed, latent.meshes)
        return SummedSpace(*summed)

    def lasting_draw(self, values: Draws) -> Tensor:
        """Draw the lasting components at the stations from their prior."""
        return self._lasting_space(values, Places(self.data.stations)).draw()

    def adjusted(self, values: Draws) -> LinearGaussian:
        """Return the model at these values, with all that its density needs."""
        given = self.at(values)
        if not (self.parts.means or self.parts.learns_transform or self.cavities):
            return given
        return given._replace(adjustment=partial(self._adjustment, values, given.noise))

    def with_means(self, values: Draws) -> LinearGaussian:
        """Return the model at these values, with the learnt means to be taken off the response."""
        given = self.at(values)
        if not self.parts.means:
            return given
        return given._replace(adjustment=partial(self._of_means, values))

    def log_likelihood(self, values: Draws) -> Tensor:
        return self.solver.log_marginal(self.adjusted(values))

    def _adjustment(self, values: Draws, noise: Tensor, cells: Tensor | None) -> Adjustment:
        each = [self._of_transform(values, cells), self._of_working_values(values, noise, cells)]
        if self.parts.means:
            each.append(self._of_means(values, cells))
        return Adjustment(*(_total(tensors) for tensors in zip(*each, strict=True)))

    def _of_means(self, values: Draws, cells: Tensor | None) -> Adjustment:
        return Adjustment(-_picked(self.means(values), cells))

    def _of_transform(self, values: Draws, cells: Tensor | None) -> Adjustment:
        data = self.data
        moved = self.parts.transform.moved(values, _picked(data.readings, cells)[None])
        found = [part[..., 0, :] for part in moved or ()]
        if data.calibrated:
            by_sensor = _picked(data.by_sensor, cells)
            of_sensors = (_picked(part, cells) for part in data.calibrated.moved(values))
            pairs = zip_longest(of_sensors, found, fillvalue=data.beta_mean.new_zeros(()))
            found = [sensor.where(by_sensor, reference) for sensor, reference in pairs]
        if not found:
            return Adjustment()
        shift, log_jacobian = found
        return Adjustment(shift, log_jacobian * _picked(data.measured, cells))

    def _of_working_values(self, values: Draws, noise: Tensor, cells: Tensor | None) -> Adjustment:
        if not (self.cavities and self.working):
            return Adjustment()
        rows = self._adjusted_cells if cells is None else self._is_adjusted[cells].nonzero()[:, 0]
        chosen = rows if cells is None else cells[rows]
        index, weight = (_picked(table, chosen) for table in self._noise_pattern)
        cavity = Cavity(*(_picked(table, chosen) for table in self.cavities))
        working = Working(*(_picked(table, chosen) for table in self.working))
        found = self.parts.noise.adjustment(cavity, working, noise[..., index] / weight, values)
        size = len(self._is_adjusted if cells is None else cells)

        def spread(own: Tensor) -> Tensor:
            return own.new_zeros(*own.shape[:-1], size).index_add(-1, rows, own)

        return Adjustment(*(None if own is None else spread(own) for own in found))

    @cached_property
    def adjusted_readings(self) -> np.ndarray:
        """Those whose working values' density must be adjusted, [days, stations]."""
        return self.parts.noise.adjusted(self.data.observations.weight > 0, self.data.censored)

    @cached_property
    def _is_adjusted(self) -> Tensor:
        return self.data.observations.tensor(self.adjusted_readings.ravel()) > 0

    @cached_property
    def _adjusted_cells(self) -> Tensor:
        return self._is_adjusted.nonzero()[:, 0]

    @cached_property
    def _noise_pattern(self) -> tuple[Tensor, Tensor]:
        observations = self.data.observations
        weight = observations.tensor(observations.weight)
        return observations.noise_index().expand_as(weight).contiguous(), weight

    def noise_of_readings(self, variances: Tensor) -> Tensor:
        """Return each reading's, [days, stations], from those of the groups; infinite in a gap."""
        observations = self.data.observations
        return variances[observations.noise_index()] / observations.tensor(observations.weight)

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
        locate = partial(self.data.xyz, places)
        return Targets(days, design, places.stations, locate, self.at(values, places))

    def at_stations(self, values: Draws) -> Targets:
        """Return the stations on all of their days, as targets."""
        return self.targets(values, 0, self.data.matrix, self.data.stations)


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
    return table.flatten(-2) if cells is None else table.flatten(-2)[..., cells]


def _total(tensors: Sequence[Tensor | None]) -> Tensor | None:
    present = [tensor for tensor in tensors if tensor is not None]
    return reduce(torch.add, present) if present else None
