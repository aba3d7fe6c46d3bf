"""A sum's means over a period, as a Gaussian process in space alone.

The mean of a daily component has its covariance in space, times the variance of the mean of its
process in time. So this needs no solver, and costs the same for any number of days.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.linalg import matmul_toeplitz
from torch import Tensor

from pmtorch.core.batches import Room, batches
from pmtorch.core.memory import HOST
from pmtorch.core.network import Sites
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import Draws
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.spaces import between
from pmtorch.parts.components import Component, Locations, StationEffect
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.linalg import cholesky

# Covariates are averaged over at most about so many steps, in even blocks of the second many.
MOST_STEPS, BLOCK_STEPS = 600, 48
# A flat prior counts as one this many sds of the response wide, for one sd of its column.
FLAT_SDS = 30
JITTER = 1e-9


class Places(NamedTuple):
    """Some places, with what is known of each averaged over the period."""

    locations: Locations
    design: Tensor  # without the columns of the varying terms
    noise: Tensor  # the variance of the mean of a station's
    learnt_means: Tensor
    multipliers: Tensor  # of the varying terms [places, terms]

    def part(self, rows: np.ndarray | list[int]) -> "Places":
        rows = list(rows)
        return Places(self.locations.some(np.array(rows)), *(each[rows] for each in self[1:]))

    def as_cells(self) -> "Places":
        """A cell is no station, even on its spot."""
        none = np.full(len(self.noise), -1)
        return self._replace(locations=replace(self.locations, stations=none, cache={}))


class _Daily(NamedTuple):
    """Components with one process in time, whose correlations run over the period."""

    components: list[Component]
    correlations: np.ndarray


class PeriodMeans:
    """On the scale of the response. `stations` are those with a reading in the period.

    Coefficients of columns that change with time are taken as known, at `beta`: the days tell them.
    The others keep their priors, as only the stations' means can tell those.
    """

    def __init__(self, model: Sum, values: Draws, beta: Tensor, days: pd.DatetimeIndex) -> None:
        self.model, self.values, self.beta, self.days = model, values, beta, days
        network, latent = model.network, model.parts.latent
        blocks = [days[at : at + BLOCK_STEPS] for at in range(0, len(days), BLOCK_STEPS)]
        self._blocks = [days] if len(days) <= MOST_STEPS else blocks[:: len(days) // MOST_STEPS]
        season = latent.scale(values).cpu().numpy() if latent.scale else np.ones(366)
        self._scale = season[days.day_of_year - 1]
        self._daily = [
            _Daily(own, Autoregression(pacf(values)).correlations(len(days)).cpu().numpy())
            for own, _, pacf in latent.processes
        ]
        even = np.full((len(days), 1), 1 / len(days))
        self._parts = [(latent.lasting, 1.0)] * bool(latent.lasting)
        self._parts += [(x.components, self._of_sums(x, even).item()) for x in self._daily]

        seen = network.readings.loc[days].notna().to_numpy()
        self.numbers = np.flatnonzero(seen.any(0))
        sites = with_weather_filled(network, model.needs.weather)[0].part(self.numbers)
        self.stations = self.locate(sites := replace(sites, days=days))
        self._beta_sd = self._open_coefficients(sites)
        covariance = self.between(self.stations, self.stations)[0]
        error = self._error_of_readings(sites, seen[:, self.numbers])
        self.root = cholesky(covariance + (error + JITTER * self._spread**2).diag())

    @property
    def _spread(self) -> float:
        return float(np.nanstd(self.model.transform.response(self.model.network)))

    def _columns(self, sites: Sites) -> np.ndarray:
        return np.concatenate(
            [self.model.parts.design.at(replace(sites, days=x)) for x in self._blocks]
        )

    def _open_coefficients(self, sites: Sites) -> Tensor:
        """The prior sd of each coefficient, and 0 for those that are taken as known."""
        steady = ~np.any(
            [(np.ptp(self._columns(part), axis=0) > 0).any(0) for part in self._pieces(sites)],
            axis=0,
        )
        design, sd = self.stations.design.cpu().numpy(), self.model.parts.beta_prior[1]
        if (root := self.model.problem.at(self.values).coefficient_root) is not None:
            sd = root.norm(dim=1).cpu().numpy()
        size = np.maximum(design.std(0), 0.1 * np.abs(design).max(0)).clip(min=1e-12)
        return self.model.tensor(
            steady * np.where(np.isinf(sd), FLAT_SDS * self._spread / size, sd)
        )

    def _of_sums(self, daily: _Daily, weights: np.ndarray) -> np.ndarray:
        """The variances of sums of its process, with weights [days, sums]."""
        scaled = weights * self._scale[:, None]
        return (scaled * matmul_toeplitz(daily.correlations, scaled)).sum(0)

    def _error_of_readings(self, sites: Sites, seen: np.ndarray) -> Tensor:
        """The variance of each station's mean about its level: noise, and what gaps leave open.

        In a gap, that is the part of the daily components that the other stations do not tell.
        """
        noise, tensor = self.model.parts.noise.variance_at(self.values, sites), self.model.tensor
        weights = seen / seen.sum(0)
        error = (tensor(weights).square() * noise).sum(0)
        if not self._daily or seen.all():
            return error
        own = self.stations.locations
        each = [between(x.components, self.values, own, own, slice(None))[0] for x in self._daily]
        usual = noise.mean(0).expand(len(error)) / np.mean(self._scale**2)
        total = torch.stack(each).sum(0)
        root = cholesky(total + (usual + JITTER * total.diagonal()).diag())
        untold = (1 / torch.cholesky_inverse(root).diagonal() - usual).clamp(min=0)
        for daily, covariance in zip(self._daily, each, strict=True):
            share = untold * covariance.diagonal() / total.diagonal()
            error += share * tensor(self._of_sums(daily, weights - 1 / len(weights)))
        return error

    def _pieces(self, sites: Sites) -> list[Sites]:
        """Cut the places up, so that the design of each piece is one batch."""
        numbers = MOST_STEPS * len(self.model.parts.design.names)
        return [sites.part(span) for span in batches(len(sites.table), numbers, HOST)]

    def locate(self, sites: Sites) -> Places:
        locations = Locations.of(self.model.network, sites)
        design = np.concatenate([np.nanmean(self._columns(x), 0) for x in self._pieces(sites)])
        parts = self.model.parts
        noise = parts.noise.variance_at(self.values, sites).mean(0) / len(self.days)
        blocks = [replace(sites, days=days) for days in self._blocks]
        learnt = torch.cat([self.model.problem.means(self.values, block) for block in blocks])
        multipliers = np.empty((len(design), len(parts.latent.varying)))
        for number, term in enumerate(parts.latent.varying):
            design[:, parts.design.columns_of(term)] = 0
            daily = np.concatenate([term.multiplier_at(block) for block in blocks])
            multipliers[:, number] = np.nanmean(daily, 0)
        tensor = self.model.tensor
        noise = noise.expand(len(design))
        return Places(locations, tensor(design), noise, learnt.nanmean(0), tensor(multipliers))

    def between(self, places: Places, others: Places) -> tuple[Tensor, Tensor]:
        """The prior covariance of their levels' means, and the variances at `places`."""
        # Two places that are no stations share nothing of what a place has to itself.
        numbers = others.locations.stations
        anchors = replace(others.locations, stations=np.where(numbers < 0, -2, numbers))
        loadings = places.design * self._beta_sd.square()
        cross, own = loadings @ others.design.T, (loadings * places.design).sum(1)
        for rows in batches(len(own), cross.shape[1], cross.device, Room.CACHE):
            for components, factor in self._parts:
                both = between(components, self.values, places.locations, anchors, rows)
                cross[rows] += factor * both[0]
                own[rows] += factor * both[1]
            for number, term in enumerate(self.model.parts.latent.varying):
                both = term.part.between(self.values, places.locations, rows, anchors)
                multiplier = places.multipliers[rows, number]
                cross[rows] += multiplier[:, None] * others.multipliers[:, number] * both[0]
                own[rows] += multiplier.square() * both[1]
        return cross, own

    def given_stations(self, places: Places) -> tuple[Tensor, Tensor]:
        """W [places, stations], such that the stations remove W W' from the covariance; and the
        variances that are left."""
        cross, own = self.between(places, self.stations)
        whitened = torch.linalg.solve_triangular(self.root.T, cross, upper=True, left=False)
        return whitened, (own - whitened.square().sum(1)).clamp(min=0)

    def kriged(self, places: Places, whitened: Tensor, at_stations: Tensor) -> Tensor:
        """The expected means, given the stations' and the W of `given_stations`."""
        residuals = (at_stations - self._known(self.stations))[:, None]
        scores = torch.linalg.solve_triangular(self.root, residuals, upper=False)[:, 0]
        return self._known(places) + whitened @ scores

    def _known(self, places: Places) -> Tensor:
        return places.design @ self.beta + places.learnt_means

    @property
    def own_variance(self) -> float:
        """What each place has to itself, which no station elsewhere can tell."""
        return sum(
            factor * float(component.variance_value(self.values))
            for components, factor in self._parts
            for component in components
            if isinstance(component, StationEffect)
        )
