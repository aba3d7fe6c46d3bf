"""A sum's parts at one network's readings: the solver that follows from them, and its input."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.models.sums.latent import Latent, among
from pmtorch.parts.base import Draws
from pmtorch.parts.components import Locations
from pmtorch.parts.design import Design
from pmtorch.parts.likelihoods import Gaussian
from pmtorch.parts.transforms import Transform
from pmtorch.solvers.banded.solver import BandedSolver
from pmtorch.solvers.base import Covariances, Observations, Solver
from pmtorch.solvers.dense import DenseSolver
from pmtorch.solvers.gram import GramSolver


class State:
    """`matrix` is the design at the stations, and `beta_prior` its coefficients' means and sds."""

    def __init__(
        self,
        network: Network,
        transform: Transform,
        design: Design,
        latent: Latent,
        noise: Gaussian,
        matrix: np.ndarray,
        beta_prior: tuple[np.ndarray, np.ndarray],
        device: torch.device,
    ) -> None:
        self.network, self.transform, self.design = network, transform, design
        self.latent, self.noise, (mean, sd) = latent, noise, beta_prior
        response = transform.response(network)
        seen = np.isfinite(response)
        flat = _is_kriging(network, latent, sd)
        if flat:  # the algebra then sees residuals, so that a large mean costs it no digits
            mean = design.least_squares(matrix[seen], response[seen])
        weight, groups = seen * noise.weight(network.sites), noise.groups(network.days)
        self.observed = Observations(matrix, response - matrix @ mean, weight, *groups, sd, device)
        tensor = self.observed.tensor
        self.matrix, self.beta_mean = torch.as_tensor(matrix, device=device), tensor(mean)
        self.day_of_year = tensor(network.days.day_of_year - 1).long()

        self.stations = Locations(network.km, np.arange(len(network.km)), network.stations)
        fewer = latent.daily[0].anchors(self.stations) if len(latent.daily) == 1 else None
        self.anchors = fewer[0] if fewer else self.stations
        self.interpolation = fewer[1] if fewer else None
        self.solver: Solver
        if latent.daily:
            lasting, order = bool(latent.lasting), max(latent.order, 1)
            self.solver = BandedSolver(self.observed, order, lasting, self.interpolation)
        else:
            self.solver = DenseSolver(self.observed) if flat else GramSolver(self.observed)
        self.flops = self.solver.flops + latent.flops
        self._jitter = {
            places: tensor(1 + self.solver.jitter * np.eye(len(places.km)))
            for places, components in (
                (self.stations, latent.lasting),
                (self.anchors, latent.daily),
            )
            if components
        }
        self._located: WeakKeyDictionary[Sites, Locations] = WeakKeyDictionary()
        # By the values of the parameters: coefficients, filled gaps and leave-one-out all need one.
        self.summaries: dict[tuple[float, ...], Any] = {}

    def lasting_covariance(self, values: Draws) -> Tensor | None:
        if not self.latent.lasting:
            return None
        return among(self.latent.lasting, values, self.stations) * self._jitter[self.stations]

    def covariances(self, values: Draws) -> Covariances:
        latent, noise = self.latent, self.noise.variances(values)
        lasting = self.lasting_covariance(values)
        parts = [noise[..., 0], *([] if lasting is None else [lasting[..., 0, 0]])]
        if not latent.daily:
            return Covariances(_for_all(noise, parts), lasting)
        daily = among(latent.daily, values, self.anchors) * self._jitter[self.anchors]
        pacf = values["pacf"] if latent.order else noise.new_zeros(1)
        season = latent.scale(values) if latent.scale else noise.new_ones(366)
        parts += [daily[..., 0, 0], pacf[..., 0], season[..., 0]]
        return Covariances(
            _for_all(noise, parts), lasting, daily, pacf, season[..., self.day_of_year]
        )

    def at_stations(self, rows: Tensor) -> Tensor:
        """From the daily field's anchors."""
        return rows if self.interpolation is None else self.interpolation @ rows

    def locate(self, sites: Sites) -> Locations:
        if sites not in self._located:
            self._located[sites] = Locations.of(self.network, sites)
        return self._located[sites]

    def noise_at(self, values: Draws, sites: Sites) -> Tensor:
        """The variance of a new reading's noise, [days, places or 1]."""
        group = self.observed.tensor(self.noise.groups(sites.days)[0]).long()
        return self.noise.variances(values)[group, None] / self.observed.tensor(
            self.noise.weight(sites)
        )


def _for_all(noise: Tensor, parts: list[Tensor]) -> Tensor:
    """The noise with the batch of the other parts, which it lacks if it is held fixed."""
    return noise.expand(*max((part.shape for part in parts), key=len), -1)


def _is_kriging(network: Network, latent: Latent, sd: np.ndarray) -> bool:
    """Whether it is of one day, with no proper prior on a coefficient."""
    flat, one_day = np.isinf(sd), len(network.days) == 1 and not latent.daily
    if flat.any() and not (flat.all() and one_day):
        raise InputError(
            'No solver takes this sum. prior="flat" needs one day of readings, lasting components '
            "only, and the same for every term. Leave it out, for a weak prior."
        )
    return bool(flat.all() and one_day)
