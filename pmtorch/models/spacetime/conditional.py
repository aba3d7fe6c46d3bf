"""A space-time model's exact posterior, given one value of its sampled parameters."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.network import Sites
from pmtorch.core.spots import station_numbers
from pmtorch.models.base import Conditional, Draws
from pmtorch.solvers.banded.smoother import Places, Smoother
from pmtorch.solvers.linalg import Loadings, Quadratic

if TYPE_CHECKING:
    from pmtorch.models.spacetime.model import SpaceTime


class Summary(NamedTuple):
    """The posterior of θ, and of the level [days, stations] less β's prior mean."""

    unknowns: Quadratic
    mean: Tensor
    variance: Tensor


class Given(Conditional):
    """Of the response as the model fits it, in logs; `Undifferenced` adds up a model of changes."""

    def __init__(self, model: "SpaceTime", values: Draws) -> None:
        self.model, self.values = model, values

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.model.readings, self.model.parameters(self.values))

    @cached_property
    def noise(self) -> Tensor:
        """Its variance [days, 1]."""
        batch = {name: value[None] for name, value in self.values.items()}
        return self.values["noise_variance"] * self.model.season(batch, "noise_season").T.square()

    @property
    def summary(self) -> Summary:
        """The model keeps it, as coefficients, filled gaps and leave-one-out all need it."""
        model = self.model
        key = tuple(x for name in model.priors for x in self.values[name].flatten().tolist())
        if key not in model.summaries:
            km, days = model.network.km, slice(0, len(model.design))
            places = Places(days, model.design, *self._loadings(km, np.arange(len(km))))
            moments = self.smoother.moments(places, keep=False)
            assert self.smoother.unknowns is not None
            model.summaries[key] = Summary(self.smoother.unknowns, *moments)
        return model.summaries[key]

    @cached_property
    def _roots(self) -> tuple[Tensor, Tensor | None]:
        model, values = self.model, self.values
        lasting = model.lasting.root(model.lasting_spread(values)) if model.has_effects else None
        return model.field.root(model.field_spread(values)), lasting

    def _loadings(self, km: np.ndarray, stations: np.ndarray) -> tuple[Loadings, Loadings]:
        """On the station effects, and on z."""
        model, (root, lasting_root) = self.model, self._roots
        field = model.field.loadings(model.field_spread(self.values), root, km, stations)
        if lasting_root is None:
            return Loadings(field.weights[:, :0], torch.zeros_like(field.remainder)), field
        on_white = model.lasting.loadings(
            model.lasting_spread(self.values), lasting_root, km, stations
        )
        weights = torch.linalg.solve_triangular(
            lasting_root, on_white.weights, upper=False, left=False
        )
        return Loadings(weights, on_white.remainder), field

    def _located(self, sites: Sites) -> tuple[slice, Tensor, np.ndarray, np.ndarray]:
        """The days' numbers, the design, the places in km, and the station that each is."""
        network = self.model.network
        first = network.days.get_loc(sites.days[0])
        design = self.model.tensor(self.model.mean.at(sites, self.model.regional))
        km = network.plane.to_km(sites.coordinates)
        return slice(first, first + len(sites.days)), design, km, station_numbers(network, sites)

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        model = self.model
        days, design, km, stations = self._located(sites)
        as_fitted = (stations >= 0).all() and torch.equal(design, model.design[:, stations])
        if as_fitted:
            mean, variance = self.summary.mean[:, stations], self.summary.variance[:, stations]
        else:
            mean, variance = self.smoother.moments(
                Places(days, design, *self._loadings(km, stations))
            )
        return model.transform.restore_moments(
            mean + design @ model.beta_mean, variance + noise * self.noise[days]
        )

    def draws(self, sites: Sites, count: int) -> Tensor:
        days, design, km, stations = self._located(sites)
        level = self.smoother.draws(Places(days, design, *self._loadings(km, stations)), count)
        level += design @ self.model.beta_mean + self.noise[days].sqrt() * torch.randn_like(level)
        return self.model.transform.restore(level)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """A reading's own say is divided out of the posterior of its level."""
        model, summary = self.model, self.summary
        inflation = self.noise / (self.noise - summary.variance)
        mean = model.response - inflation * (model.response - summary.mean)
        return model.transform.restore_moments(
            mean + model.design @ model.beta_mean, inflation * self.noise
        )
