"""A sum's parts at one network's readings: the solver that follows from them, and its input."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.models.sums.latent import Latent, among, between
from pmtorch.parts.base import Draws
from pmtorch.parts.components import Component, Locations
from pmtorch.parts.design import Design
from pmtorch.parts.likelihoods import Cavity, Gaussian
from pmtorch.parts.transforms import Transform
from pmtorch.solvers.banded.solver import BandedSolver
from pmtorch.solvers.base import Covariances, Observations, Posterior, Solver, Targets
from pmtorch.solvers.dense import DenseSolver
from pmtorch.solvers.gram import GramSolver
from pmtorch.solvers.linalg import Quadratic

# The banded solver loses its digits below this ratio of the noise's variance to the field's.
LEAST_NOISE = 3e-5


class Summary(NamedTuple):
    """The posterior of w and β, and of the level [days, stations] less β's prior mean."""

    unknowns: Quadratic
    mean: Tensor
    variance: Tensor
    noise: Tensor  # as the solver had it [groups]


def key_of(values: Draws) -> tuple[float, ...]:
    return tuple(x for _, value in sorted(values.items()) for x in value.flatten().tolist())


class State:
    """`matrix` is the design at the stations, and `beta_prior` its coefficients' means and sds."""

    # Whether a `summary` holds the gaps too.
    summarises_gaps = True
    # That working weights take to settle.
    most_passes = 25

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
        readings, self.censored = with_limits(network, noise)
        response = transform.response(
            replace(network, readings=readings) if self.censored.any() else network
        )
        seen, self.flat = np.isfinite(response), _is_kriging(network, latent, sd)
        if self.flat:  # the algebra then sees residuals, so that a large mean costs it no digits
            mean = design.least_squares(matrix[seen], response[seen])
        weight, groups = seen * noise.weight(network.sites), noise.groups(network.days)
        self.observed = Observations(matrix, response - matrix @ mean, weight, *groups, sd, device)
        tensor = self.observed.tensor
        self.matrix, self.beta_mean = torch.as_tensor(matrix, device=device), tensor(mean)
        self.day_of_year = tensor(network.days.day_of_year - 1).long()

        self.stations = Locations(network.km, np.arange(len(network.km)), network.stations)
        fewer = self._fewer_anchors()
        self.anchors = fewer[0] if fewer else self.stations
        self.interpolation = fewer[1] if fewer else None
        self.readings, self.measured = tensor(readings.fillna(1)), tensor(seen & ~self.censored)
        self.solver = self._solver_of(self.observed)
        # Of readings that are not Gaussian: see working.py.
        self.working: tuple[Tensor, Tensor] | None = None
        self.cavities: Cavity | None = None  # of the censored readings alone
        self.flops = self.solver.flops + latent.flops
        self._jitter: dict[int, Tensor] = {}
        self._located: WeakKeyDictionary[Sites, Locations] = WeakKeyDictionary()
        # By the values of the parameters: coefficients, filled gaps and leave-one-out all need one.
        self.summaries: dict[tuple[float, ...], Summary] = {}

    def _fewer_anchors(self) -> tuple[Locations, Tensor] | None:
        daily = self.latent.daily
        return daily[0].anchors(self.stations) if len(daily) == 1 else None

    def _solver_of(self, observed: Observations) -> Solver:
        if self.latent.daily:
            lasting, order = bool(self.latent.lasting), max(self.latent.processes[0].order, 1)
            return BandedSolver(observed, order, lasting, self.interpolation)
        return DenseSolver(observed) if self.flat else GramSolver(observed)

    @property
    def is_gaussian(self) -> bool:
        return not (self.noise.heavy_tailed or self.censored.any())

    def with_working(self, offset: Tensor, factor: Tensor) -> Self:
        """With `offset` added to each response, and its weight times `factor`. A censored reading
        has no weight, and `factor` is its precision."""
        other, observed, censored = copy.copy(self), self.observed, self.censored
        factors = factor.cpu().numpy()
        working = observed._replace(
            response=observed.response + offset.cpu().numpy(),
            weight=observed.weight * factors * ~censored,
            precision=factors * censored if censored.any() else None,
        )
        other.solver, other.working, other.summaries = (
            self._solver_of(working),
            (offset, factor),
            {},
        )
        return other

    def succeeding(self, earlier: Self) -> Self:
        """With what a state of the same readings has found out so far."""
        return self.with_working(*earlier.working) if earlier.working else self

    def log_likelihood(self, values: Draws) -> Tensor:
        given, shifts, extra = self.covariances(values), [], []
        if moved := self.transform.moved(values, self.readings):
            shifts.append(moved[0])
            extra.append(moved[1].flatten(-2) @ self.measured.flatten())
        if self.cavities and self.working:
            moves, rest = self._censored_terms(self.cavities, self.working, given.noise)
            shift = moves.new_zeros(*moves.shape[:-1], *self.censored.shape)
            day, station = (index.tolist() for index in self.censored.nonzero())
            shift[..., day, station] = moves
            shifts.append(shift)
            extra.append(rest.sum(-1))
        if shifts:
            shift = sum(shifts[1:], shifts[0])
            given = given._replace(noise=given.noise.expand(*shift.shape[:-2], -1), shift=shift)
        return sum(extra, self.solver.log_marginal(given))

    def _censored_terms(
        self, cavities: Cavity, working: tuple[Tensor, Tensor], noise: Tensor
    ) -> tuple[Tensor, Tensor]:
        """How far the working values move with the noise, and what their density leaves out,
        each [..., censored readings]."""
        day, station = (index.tolist() for index in self.censored.nonzero())
        offset, precision = (part[day, station] for part in working)
        weight = self.observed.tensor(self.observed.weight[day, station])
        now = cavities._replace(noise=noise[..., self.observed.group[day].tolist()] / weight)
        spread, pull = now.variance + 1 / precision, self.noise.pull(now)
        shift = now.mean - spread * pull - now.response - offset
        return shift, self.noise.log_chance(now) + spread * pull.square() / 2

    def among(self, components: Sequence[Component], values: Draws, places: Locations) -> Tensor:
        """The covariance of their sum, with its jitter."""
        if (size := len(places.km)) not in self._jitter:
            with torch.inference_mode(False):  # a later gradient may need it
                self._jitter[size] = self.observed.tensor(1 + self.solver.jitter * np.eye(size))
        return among(components, values, places) * self._jitter[size]

    def scale(self, values: Draws) -> Tensor:
        """Of the daily components, [..., days]."""
        if self.latent.scale:
            return self.latent.scale(values)[..., self.day_of_year]
        return self.beta_mean.new_ones(len(self.day_of_year))

    def lasting_covariance(self, values: Draws) -> Tensor | None:
        if not self.latent.lasting:
            return None
        return self.among(self.latent.lasting, values, self.stations)

    def covariances(self, values: Draws) -> Covariances:
        latent, noise = self.latent, self.noise.variances(values)
        lasting = self.lasting_covariance(values)
        parts = [noise[..., 0], *([] if lasting is None else [lasting[..., 0, 0]])]
        if not latent.daily:
            return Covariances(_for_all(noise, parts), lasting)
        daily = self.among(latent.daily, values, self.anchors)
        pacf, scale = latent.processes[0].pacf(values), self.scale(values)
        noise = noise.maximum(LEAST_NOISE * daily[..., :1, 0])
        parts += [daily[..., 0, 0], pacf[..., 0], scale[..., 0]]
        return Covariances(_for_all(noise, parts), lasting, daily, pacf, scale)

    def posterior(self, values: Draws) -> Posterior:
        return self.solver.posterior(self.covariances(values))

    def targets(self, values: Draws, days: slice, design: Tensor, places: Locations) -> Any:
        """As its solver takes them."""
        lasting = partial(between, self.latent.lasting, values, places, self.stations)
        daily = partial(between, self.latent.daily, values, places, self.anchors)
        return Targets(days, design, places.stations, lasting, daily)

    def summary(self, values: Draws, posterior: Posterior) -> Summary:
        days = slice(0, len(self.matrix))
        targets = self.targets(values, days, self.matrix, self.stations)
        moments = posterior.moments(targets, keep=False)
        return Summary(posterior.unknowns, *moments, self.covariances(values).noise)

    def rough_summary(self, values: Draws) -> Summary | None:
        """A cheaper one that will do for working weights, if there is one."""
        return None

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
        weight = self.observed.tensor(self.noise.weight(sites) / self.noise.inflation)
        return self.noise.variances(values)[group, None] / weight


def with_limits(network: Network, noise: Gaussian) -> tuple[pd.DataFrame, np.ndarray]:
    """The readings, with each censored one at its limit, and which those are."""
    if network.censored is None or not noise.censored:
        return network.readings, np.zeros(network.readings.shape, bool)
    return network.censored.fillna(network.readings), network.censored.notna().to_numpy()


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
