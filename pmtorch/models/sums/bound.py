"""A sum of parts, bound to a network."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyro
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.core.progress import track
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import (
    Axes,
    Conditional,
    Draws,
    Findings,
    ReadingModel,
    Support,
    prior_draw,
)
from pmtorch.models.pollutants.sharing import for_several, loadings
from pmtorch.models.pollutants.stack import every_nth_station
from pmtorch.models.pollutants.view import OnePollutant
from pmtorch.models.sums import remarks
from pmtorch.models.sums.choice import chosen_solver, learning_stations
from pmtorch.models.sums.conditional import Given
from pmtorch.models.sums.differences import Undifferenced
from pmtorch.models.sums.latent import Latent
from pmtorch.models.sums.model import Model
from pmtorch.models.sums.neighbours import Anchored, NeighbourState
from pmtorch.models.sums.starts import moment_estimates
from pmtorch.models.sums.state import State, with_limits
from pmtorch.models.sums.working import least_weights, reweighted
from pmtorch.parts.base import Context
from pmtorch.parts.design import Design
from pmtorch.parts.likelihoods import Cavity
from pmtorch.parts.terms import Intercept
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.banded.rolling import Later, rolling_forecasts
from pmtorch.solvers.banded.solver import BandedSolver
from pmtorch.solvers.linalg import cholesky, standard_normal

PILOT_FLOPS = 5e9
PILOT_STEP = 3
# Draws are completed in batches of about this much memory.
BATCH_BYTES = 4e7


class Sum(ReadingModel):
    def __init__(
        self,
        network: Network,
        parts: Model,
        device: torch.device,
        tables: Mapping[str, pd.DataFrame] = {},
    ) -> None:
        self.unstacked, self.stack = network, None
        if network.others:
            self.stack, network, parts = for_several(network, parts)
        parts, self.device = copy.deepcopy(parts), device
        self.transform, self.noise = parts.transform, parts.noise
        at_limits = replace(network, readings=with_limits(network, self.noise)[0])
        self.transform.learn(at_limits)
        self.typical: Draws | None = None  # where searches start, and working weights hold
        self.design = Design(parts.terms, network, Intercept() if parts.intercept else None)
        response = self.transform.response(at_limits)
        context = Context(network, device, float(np.nanstd(response)), tables)
        self.noise.learn(context)
        self.latent = Latent(parts.components, context)
        self.transform.enter(context)
        # The seasons come last in the summary.
        order = sorted(context.priors, key=lambda name: name.endswith("_season"))
        self.priors = {name: context.priors[name] for name in order}
        self.starts, self.own_axes, needs = context.starts, context.axes, self.design.needs
        self.needs = needs._replace(
            lasting=tuple(dict.fromkeys([*needs.lasting, *self.latent.variables]))
        )
        matrix, seen = self.design.at_stations(network), np.isfinite(response)
        self.beta_prior = self.design.prior(matrix[seen], response[seen])
        self.solver, self.reason = chosen_solver(parts.solver, self.latent, matrix.shape)
        self.neighbours = parts.neighbours
        self.take_readings(network, matrix)

    def model(self) -> None:
        """y ~ N(Xβ + w + scale · ξ, noise), with β, w and ξ integrated out."""
        values = {name: pyro.sample(name, prior) for name, prior in self.priors.items()}
        pyro.factor("readings", self.state.log_likelihood(values))

    def take_readings(self, network: Network, matrix: np.ndarray | None = None) -> None:
        """Set up all that depends on the readings, days and stations."""
        self.network, self.design = network, self.design.given(network)
        matrix = self.design.at_stations(network) if matrix is None else matrix
        self.state = self._state(network, self.design, matrix)
        if self.typical is not None and not self.state.is_gaussian:
            self.state = reweighted(self.state, self.typical)
        self.traits = self.traits._replace(
            gaussian=self.state.is_gaussian,
            maps_days=any(field.ar is not None for field in self.latent.fields),
            flops=self.state.flops,
            bytes_per_density=self.state.solver.bytes_per_density,
            batched=self.traits.batched and self.solver == "exact",
            minibatches=self.solver == "neighbours",
        )

    def _state(self, network: Network, design: Design, matrix: np.ndarray) -> State:
        parts = network, self.transform, design, self.latent, self.noise, matrix, self.beta_prior
        if self.solver == "neighbours":
            return NeighbourState(self.neighbours, *parts, self.device)
        return State(*parts, self.device)

    def given(self, network: Network) -> Self:
        other = copy.copy(self)
        other.take_readings(network)
        return other

    def starting_at(self, values: Draws) -> Self:
        other = copy.copy(self)
        other.typical = {name: values[name] for name in self.priors}
        return other

    def reweighted(self, values: Draws, passes: int) -> Self:
        other = copy.copy(self)
        other.typical, other.transform = values, self.transform.held_at(values)
        state = other._state(self.network, self.design, self.state.observed.design)
        state = state.succeeding(self.state)
        other.state = state if state.is_gaussian else reweighted(state, values, passes)
        return other

    def settled(self, support: Support) -> Any:
        """Engines see several pollutants as one network; tasks see them one at a time."""
        other = self
        if not self.state.is_gaussian or "power" in self.priors:
            other = copy.copy(self)
            other.typical = support.averaged().points()[0]
            other.transform = self.transform.held_at(other.typical)
            other.take_readings(self.network, self.state.observed.design)
        return OnePollutant(other, self.stack, self.unstacked) if self.stack else other

    def initial_values(self) -> Draws:
        if self.typical is not None:
            return self.typical
        if not self.priors:
            raise InputError("Every parameter is fixed, which leaves nothing to sample. Free one.")
        observed = self.state.observed
        rough = moment_estimates(observed.design, observed.response, self.network.xyz)
        starts = {
            name: self.tensor(start(rough)).expand(self.priors[name].shape())
            for name, start in self.starts.items()
        }
        return {name: x for name, x in starts.items() if self.priors[name].support.check(x).all()}

    def pilot(self) -> Self | None:
        """A much cheaper model with the same parameters, whose mode is a good start."""
        banded = isinstance(self.state.solver, BandedSolver)
        if self.traits.flops < PILOT_FLOPS or not banded or self.latent.flops:
            return None
        other = self.given(every_nth_station(self.network, PILOT_STEP))
        return other if other.traits.flops < self.traits.flops / PILOT_STEP**2 else None

    def learning_set(self) -> Self:
        """On the stations that the neighbour solver learns its hyperparameters from."""
        if (kept := learning_stations(self.network)) is None:
            return self
        other = copy.copy(self)
        matrix = self.state.observed.design[:, kept]
        other.take_readings(self.network.select(self.network.stations.index[kept]), matrix)
        return other

    def anchored(self, values: Draws, neighbours: int) -> Anchored:
        assert isinstance(self.state, NeighbourState)
        return Anchored(self.state, values, neighbours)

    def axes(self) -> Axes:
        stations = list(self.network.stations.index)
        return {"beta": {"term": self.design.names}, "w": {"station": stations}, **self.own_axes}

    def complete(self, draws: Draws, support: Support) -> Draws:
        shape = next(iter(draws.values())).shape[:2]
        flat = {name: values.flatten(0, 1) for name, values in draws.items()}
        costly = bool(self.latent.daily)
        beta, effects = self._at_nearest(flat, support) if costly else self._at_each(flat)
        whole = {"beta": self.state.beta_mean + beta, **flat, **self.latent.derived(flat)}
        whole = self.centred(whole | {"w": effects}) if effects.shape[1] else whole
        return {name: x.unflatten(0, shape) for name, x in whole.items()}

    def centred(self, values: Draws) -> Draws:
        """With the level that all stations' effects share moved into the intercept."""
        if "intercept" not in self.design.names or "w" not in values:
            return values
        shared = values["w"].mean(-1, keepdim=True)
        intercept = self.tensor([name == "intercept" for name in self.design.names])
        return values | {"beta": values["beta"] + shared * intercept, "w": values["w"] - shared}

    def _at_each(self, flat: Draws) -> tuple[Tensor, ...]:
        """β and w from their exact posterior at each draw."""
        state, step = self.state, max(1, int(BATCH_BYTES // self.traits.bytes_per_density))
        blocks = list(zip(*(x.split(step) for x in flat.values()), strict=True))
        drawn = [
            state.solver.draw(state.covariances(dict(zip(flat, block, strict=True))))
            for block in track(blocks, "Drawing the coefficients")
        ]
        return tuple(map(torch.cat, zip(*drawn, strict=True)))

    def _at_nearest(self, flat: Draws, support: Support) -> tuple[Tensor, Tensor]:
        """β and w from their exact posterior at the support point nearest to each draw."""
        draws, points = (
            torch.cat([values[name].reshape(len(values[name]), -1) for name in flat], 1)
            for values in (flat, support.values)
        )
        spread = draws.std(0).clamp(min=1e-12)
        nearest = torch.cdist(draws / spread, points / spread).argmin(1)
        drawn = [
            Given(self.state, values).summary.unknowns.draw(int((nearest == number).sum()))
            for number, values in enumerate(track(support.points(), "Smoothing"))
        ]
        unknowns = torch.cat(drawn)[nearest.argsort(stable=True).argsort()]
        effects = unknowns.shape[1] - len(self.design.names)
        return unknowns[:, effects:], unknowns[:, :effects]

    def findings(self, draws: Draws, support: Support) -> Findings:
        typical = {name: x.flatten(0, 1).median(0).values for name, x in draws.items()}
        parts = *self.design.terms, *self.latent.lasting, *self.latent.daily, self.noise
        own = sum((part.findings(typical) for part in parts), Findings())
        if self.stack:
            own.tables["loadings"] = loadings(self.latent.daily + self.latent.lasting, draws)
        solver = Findings(metrics={"solver": self.solver}, notes=[self.reason] * bool(self.reason))
        return solver + remarks.findings(self.state, typical) + own

    def conditional(self, values: Draws) -> Conditional:
        given = Given(self.state, values)
        return Undifferenced(given) if self.transform.differenced else given

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        if self.transform.differenced:
            raise InputError(
                "A model of day-to-day changes has no rolling forecasts. Fit model.transform=log."
            )
        days, solver = len(self.network.days), self.state.solver
        if not self.latent.daily:  # with no memory, later readings are not used
            blind = replace(whole, readings=self.network.readings.reindex(whole.days))
            sites = replace(
                with_weather_filled(whole, self.needs.weather)[0], days=whole.days[days:]
            )
            mean, variance = self.given(blind).conditional(values).moments(sites, noise=True)
            return mean.expand(horizon, -1, -1), variance.expand(horizon, -1, -1)
        design = self.design.given(whole)
        state = self._state(whole, design, design.at_stations(whole))
        if isinstance(self.state, NeighbourState):
            assert isinstance(state, NeighbourState)
            return self.state.rolling(values, state, horizon)
        least = least_weights(state, self.state)[days:]
        observed = state.observed
        weight = np.where(observed.weight > 0, observed.weight, 1)
        matrix, response, weights, censored = (
            self.tensor(x[days:]) for x in (*observed[:2], weight, state.censored)
        )

        def working(
            day: int, mean: Tensor, variance: Tensor, noise: Tensor
        ) -> tuple[Tensor, Tensor]:
            """From the days before alone, so that no forecast sees ahead."""
            cavity = Cavity(response[day], mean, variance, noise, censored[day] > 0)
            offset, factor = self.noise.working(cavity)
            return offset, factor.maximum(least[day])

        assert isinstance(state.solver, BandedSolver)
        assert isinstance(solver, BandedSolver)
        given = state.solver.parameters(state.covariances(values))
        later = Later(
            matrix, response, weights, self.noise.inflation, None if state.is_gaussian else working
        )
        mean, variance = rolling_forecasts(solver.readings, given, later, horizon)
        return self.transform.restore_moments(mean + matrix @ state.beta_mean, variance)

    def plausible_values(self) -> Draws:
        """The truth of a simulation. Weak priors are too vague to give air, so it is fitted
        roughly to the network's own readings."""
        observed = self.state.observed
        seen = observed.weight > 0
        columns, response = observed.design[seen], observed.response[seen]
        shift = np.linalg.solve(
            columns.T @ columns + np.diag(observed.prior_sd**-2), columns.T @ response
        )
        return (
            {"beta": self.state.beta_mean + self.tensor(shift)}
            | prior_draw(self)
            | self.initial_values()
        )

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        state, truth = self.state, self.plausible_values() | (values or {})
        transform = self.transform.held_at(truth)
        ranges = self.latent.derived({name: x[None] for name, x in truth.items()})
        truth |= {name: km[0] for name, km in ranges.items()}
        response, lasting = self.fixed_level(truth), state.lasting_covariance(truth)
        for process in self.latent.processes:
            covariance = state.among(process.components, truth, state.anchors)
            factor = state.at_stations(cholesky(covariance))
            series = Autoregression(process.pacf(truth)).draw(len(response), factor.shape[1])
            response += state.scale(truth)[:, None] * (series @ factor.T)
        noise = state.noise_at(truth, self.network.sites).sqrt() * self.noise.standard_draws(
            response
        )
        if lasting is not None:
            truth["w"] = cholesky(lasting) @ standard_normal(response.shape[1:], response)
        drawn, known = (
            self.transform.restore(response + noise + truth.get("w", 0)),
            self.network.readings,
        )
        if self.transform.differenced:
            drawn = self.transform.forward(self.tensor(known.bfill().iloc[0])) + drawn.cumsum(0)
        readings = known.mask(known.notna(), transform.inverse(drawn).cpu().numpy())
        return replace(self.network, readings=readings, censored=None), self.centred(truth)

    def fixed_level(self, truth: Draws) -> Tensor:
        """Xβ [days, stations]."""
        return self.state.matrix @ truth["beta"]
