"""One network's readings and covariates, as a sum's parts see them."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.models.sums.binding import BoundParts
from pmtorch.parts.base import Locations
from pmtorch.parts.calibration import Calibrated
from pmtorch.solvers.problem import Observations


@dataclass(frozen=True, eq=False)
class Observed:
    """Its tables are [days, stations]."""

    network: Network
    observations: Observations
    matrix: Tensor  # the design
    beta_mean: Tensor  # which has been taken off the response
    beta_sd: Tensor
    mean_inputs: list[list[Tensor]]  # of each learnt mean
    readings: Tensor  # with a censored one at its limit, and 1 in a gap
    censored: np.ndarray
    measured: Tensor  # 1 where a reading is neither missing nor censored
    day_of_year: Tensor  # from 0
    stations: Locations
    calibrated: Calibrated | None
    _located: WeakKeyDictionary[Sites, Locations] = field(default_factory=WeakKeyDictionary)

    @classmethod
    def of(cls, parts: BoundParts, network: Network, matrix: np.ndarray) -> Self:
        """`matrix` is the design at the network's stations."""
        readings, censored = parts.noise.readings_of(network)
        as_fitted = network if readings is network.readings else replace(network, readings=readings)
        response = parts.transform.response(as_fitted)
        seen = np.isfinite(response)
        tensor = partial(_tensor, device=parts.device)
        filled = tensor(readings.fillna(1))
        measured = tensor(seen & ~censored)
        calibrated = None
        if parts.calibration:
            calibrated = parts.calibration.of(network.stations, filled, measured)
            by_sensor = seen & (calibrated.kind >= 0).cpu().numpy()
            response = np.where(by_sensor, calibrated.response.cpu().numpy(), response)
        mean, sd = parts.beta_prior
        if _is_kriging(network, parts):
            # The algebra then sees residuals, so that a large mean costs it no digits.
            mean = parts.design.least_squares(matrix[seen], response[seen])
        observations = Observations(
            matrix,
            response - matrix @ mean,
            seen * parts.noise.weight(network.sites),
            *parts.noise.groups(network.days),
            sd,
            parts.device,
            strata=parts.noise.strata(network.stations),
            learnt=range(len(parts.design.fixed_names), len(sd)),
        )
        return cls(
            network=network,
            observations=observations,
            matrix=torch.as_tensor(matrix, device=parts.device),
            beta_mean=tensor(mean),
            beta_sd=tensor(sd),
            mean_inputs=[each.inputs_at_stations(network) for each in parts.means],
            readings=filled,
            censored=censored,
            measured=measured,
            day_of_year=tensor(network.days.day_of_year - 1).long(),
            stations=Locations(network.km, np.arange(len(network.km)), network.stations),
            calibrated=calibrated,
        )

    @property
    def by_sensor(self) -> Tensor:
        """Whether a low-cost sensor stands at each, [days, stations]."""
        if self.calibrated is None:
            return torch.zeros_like(self.measured, dtype=torch.bool)
        return (self.calibrated.kind >= 0).expand_as(self.measured)

    def locate(self, sites: Sites) -> Locations:
        if sites not in self._located:
            self._located[sites] = Locations.of(self.network, sites)
        return self._located[sites]

    def xyz(self, places: Locations) -> np.ndarray:
        if "xyz" not in places.cache:
            coordinates = Sites(places.table, self.network.days).coordinates
            places.cache["xyz"] = self.network.plane.to_xyz(coordinates)
        return places.cache["xyz"]


def _tensor(values: ArrayLike, device: torch.device) -> Tensor:
    return torch.as_tensor(np.array(values, dtype=float), device=device)


def _is_kriging(network: Network, parts: BoundParts) -> bool:
    """Say whether the sum is of one day, with no proper prior on a coefficient."""
    flat = np.isinf(parts.beta_prior[1])
    one_day = len(network.days) == 1 and not parts.latent.daily
    if flat.any() and not (flat.all() and one_day):
        raise InputError(
            'No solver takes this sum. prior="flat" needs one day of readings, lasting components '
            "only, and the same for every term. Leave it out, for a weak prior."
        )
    return bool(flat.all() and one_day)
