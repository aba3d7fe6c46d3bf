"""y(s,t) = x(s,t)'β + w(s) + scale(t) ξ(s,t) + noise.

ξ is AR(p) in time and Matérn in space, with a local part; w is each station's lasting effect.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.core.progress import track
from pmtorch.models.base import Conditional, Draws, Findings, ReadingModel, Support
from pmtorch.models.response import Response
from pmtorch.models.spacetime import cost, remarks
from pmtorch.models.spacetime.conditional import Given, Summary
from pmtorch.models.spacetime.differences import Undifferenced
from pmtorch.models.spacetime.mean import Mean
from pmtorch.models.spacetime.options import SpaceTimeOptions
from pmtorch.models.spacetime.starts import moment_estimates
from pmtorch.parts.priors import Correlation
from pmtorch.parts.seasons import harmonic_names, harmonics
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.banded.elimination import Parameters, log_marginal
from pmtorch.solvers.banded.readings import Readings
from pmtorch.solvers.banded.rolling import rolling_forecasts
from pmtorch.solvers.linalg import diagonal, identity, solve_lower, standard_normal
from pmtorch.spatial.fields import Field, KernelField, MeshField, Spread
from pmtorch.spatial.mesh import Mesh

VARIANCE_CYCLES = (1,)
PILOT_FLOPS = 5e9
PILOT_STEP = 3


class SpaceTime(ReadingModel):
    Options = SpaceTimeOptions

    def __init__(self, network: Network, options: SpaceTimeOptions, device: torch.device) -> None:
        super().__init__(network, options, device)
        fixed = {k: v for k in ("centre", "scale") if (v := getattr(options, k)) != "auto"}
        self.transform = replace(Response.fitted_to(network, options.transform), **fixed)
        self.scores = "day-to-day changes" if self.transform.differenced else "readings"
        self.mean = Mean(network, options)
        self.station_covariates, self.weather_covariates = self.mean.lasting, self.mean.weather
        self.longest_lag = self.mean.longest_lag
        self.kernel = "matern1" if options.field == "spde" else options.field or "exponential"
        self.has_effects = options.station_effects or options.lasting_field

        self.written_priors = priors = options.priors.resolved(network)
        self.priors = self._priors_of_sampled()
        each = [priors.intercept, *[priors.beta] * (len(self.mean.terms) - 1)]
        self.beta_prior = np.transpose([prior.parameters for prior in each])
        self.beta_mean, self.beta_sd = self.tensor(self.beta_prior)
        self._place(options.mesh.mesh(network) if options.field == "spde" else None)
        self.take_readings()

    def model(self) -> None:
        """y ~ N(Xβ + w + scale · ξ, noise), with β, w and ξ integrated out."""
        values = {name: pyro.sample(name, prior) for name, prior in self.priors.items()}
        density = log_marginal(self.readings, self.parameters(values))
        pyro.factor("readings", density.view(values["noise_variance"].shape))

    def _priors_of_sampled(self) -> dict[str, Any]:
        options, written = self.options, self.written_priors
        used = {
            "noise_variance": True,
            "field_variance": options.field,
            "range_km": options.field,
            "local_variance": options.local,
            "station_variance": options.station_effects,
            "lasting_variance": options.lasting_field,
            "lasting_range_km": options.lasting_field,
        }
        priors = {name: getattr(written, name).on(self.device) for name, on in used.items() if on}
        passing = options.field or options.local
        if options.ar and passing:
            mean, sd = self.tensor(written.pacf.parameters)
            priors["pacf"] = Correlation(mean, sd, options.ar)
        if options.seasonal_variance:
            season = dist.Normal(*self.tensor(written.season.parameters))
            names = ["noise_season", *(["field_season"] if passing else [])]
            priors |= dict.fromkeys(names, season.expand([2 * len(VARIANCE_CYCLES)]).to_event(1))
        return priors

    def parameters(self, values: Draws) -> Parameters:
        """For the engine; a single value becomes a batch of one."""
        if values["noise_variance"].ndim == 0:
            values = {name: value[None] for name, value in values.items()}
        noise = values["noise_variance"][:, None]
        precision = self.beta_sd.pow(-2).diag().expand(len(noise), -1, -1)
        log_determinant = -2 * self.beta_sd.log().sum().expand(len(noise))
        if self.has_effects:
            root = self.lasting.root(self.lasting_spread(values))
            whitening = solve_lower(root, identity(self.lasting.size, root))
            precision = _block_diagonal(whitening.mT @ whitening, precision)
            log_determinant = log_determinant - 2 * diagonal(root).log().sum(-1)
        return Parameters(
            factor=self.field.at_stations(self.field.root(self.field_spread(values))),
            pacf=values.get("pacf", torch.zeros_like(noise)),
            scale=self.season(values, "field_season"),
            noise=noise * self.season(values, "noise_season").square(),
            precision=precision,
            log_determinant=log_determinant,
        )

    def season(self, values: Draws, name: str) -> Tensor:
        """The factor [batch, days] on a standard deviation."""
        if name not in values:
            return self.seasons.new_ones(len(values["noise_variance"]), len(self.seasons))
        return (values[name] @ self.seasons.T).exp()

    def field_spread(self, values: Draws) -> Spread:
        return _spread(values, "field_variance", "range_km", "local_variance")

    def lasting_spread(self, values: Draws) -> Spread:
        return _spread(values, "lasting_variance", "lasting_range_km", "station_variance")

    def _place(self, mesh: Mesh | None) -> None:
        """Set up all that depends on where the stations are."""
        options, km = self.options, self.network.km
        self.mesh, self.lasting = mesh, KernelField("exponential", km, self.device)
        self.field: Field
        if mesh is None:
            self.field = KernelField(self.kernel, km, self.device)
        else:
            self.field = MeshField(mesh, km, self.device, options.local)

    def reopen(self, tables: dict[str, pd.DataFrame]) -> None:
        if self.mesh is not None:
            self._place(Mesh(*(tables[name].to_numpy() for name in remarks.MESH_TABLES)))

    def take_readings(self) -> None:
        network, order = self.network, self.priors["pacf"].order if "pacf" in self.priors else 1
        self.flops, self.bytes_per_density = cost.checked(self, order)
        design, self.regional = self.mean.at_stations(network)
        response = self.transform.of(network) - design @ self.beta_prior[0]
        self.readings = Readings(design, response, order, self.has_effects, self.device)
        self.design, self.response = self.tensor(design), self.tensor(response)
        self.seasons = self.tensor(harmonics(network.days, VARIANCE_CYCLES))
        self.summaries: dict[tuple[float, ...], Summary] = {}

    def initial_values(self) -> Draws:
        design, response = self.design.cpu().numpy(), self.response.cpu().numpy()
        guesses = moment_estimates(design, response, self.network.km, self.readings.order)
        if self.options.seasonal_variance:
            guesses |= {"noise_season": 0, "field_season": 0}
        starts = {name: self.tensor(guesses[name]) for name in self.priors}
        return {
            k: v
            for k, v in starts.items()
            if self.priors[k].support.check(v.expand(self.priors[k].shape())).all()
        }

    def pilot(self) -> "SpaceTime | None":
        if self.flops < PILOT_FLOPS or self.mesh is not None:
            return None
        other = copy.copy(self)
        other.network = self.network.select(self.network.stations.index[::PILOT_STEP])
        other._place(None)
        other.take_readings()
        return other if other.flops < self.flops / PILOT_STEP**2 else None

    def resolved_options(self) -> dict[str, Any]:
        return {
            "centre": self.transform.centre,
            "scale": self.transform.scale,
            "covariates": self.mean.covariates.text,
            "seasonal_covariates": self.mean.seasonal.text,
            "priors": self.written_priors.written(),
            "mesh": self.options.mesh.design(self.network)._asdict() if self.mesh else {},
        }

    def axes(self) -> dict[str, dict[str, Any]]:
        season = {"harmonic": harmonic_names(VARIANCE_CYCLES)}
        return {
            "beta": {"term": self.mean.terms},
            "w": {"station": list(self.network.stations.index)},
            "pacf": {"lag": range(1, self.readings.order + 1)},
            "noise_season": season,
            "field_season": season,
        }

    def complete(self, draws: Draws, support: Support) -> Draws:
        """Each draw takes β and w from their exact posterior at the nearest support point."""
        shape = draws["noise_variance"].shape
        flat = torch.cat([x.reshape(shape.numel(), -1) for x in draws.values()], 1)
        points = torch.cat([support.values[k].reshape(len(support.weights), -1) for k in draws], 1)
        spread = flat.std(0).clamp(min=1e-12)
        nearest = torch.cdist(flat / spread, points / spread).argmin(1)
        unknowns = flat.new_empty(len(flat), self.readings.unknowns)
        for number, values in enumerate(track(support.points(), "Smoothing")):
            chosen = nearest == number
            unknowns[chosen] = Given(self, values).summary.unknowns.draw(int(chosen.sum()))
        effects, beta = unknowns.unflatten(0, shape).tensor_split([self.readings.effects], -1)
        return {
            "beta": self.beta_mean + beta,
            **draws,
            **({"w": effects} if self.has_effects else {}),
        }

    def findings(self, draws: Draws, support: Support) -> Findings:
        return remarks.findings(
            self, {name: x.flatten(0, 1).median(0).values for name, x in draws.items()}
        )

    def conditional(self, values: Draws) -> Conditional:
        given = Given(self, values)
        return Undifferenced(given) if self.transform.differenced else given

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        if self.transform.differenced:
            raise InputError(
                "A model of day-to-day changes has no rolling forecasts. Fit model.transform=log."
            )
        later, days = self.given(whole), len(self.network.days)
        design, response = later.design[days:], later.response[days:]
        mean, variance = rolling_forecasts(
            self.readings, later.parameters(values), design, response, horizon
        )
        return self.transform.restore_moments(mean + design @ self.beta_mean, variance)

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        """The priors are too vague to give air, so by default the truth is fitted roughly to the
        layout's own readings."""
        truth = self.prior_draw() | self.initial_values() | (values or {})
        truth = {
            k: v.expand(self.priors[k].shape()) if k in self.priors else v for k, v in truth.items()
        }
        given = self.parameters({name: truth[name] for name in self.priors})
        if "beta" not in truth:
            gram = self.readings.grams.sum(0)
            shift = torch.linalg.solve(gram[:-1, :-1] + self.beta_sd.pow(-2).diag(), gram[:-1, -1])
            truth = {"beta": self.beta_mean + shift} | truth
        series = Autoregression(given.pacf[0]).draw(len(self.response), self.field.size)
        response = self.design @ truth["beta"] + given.scale.T * (series @ given.factor[0].T)
        response += given.noise.T.sqrt() * torch.randn_like(response)
        if self.has_effects:
            root = self.lasting.root(self.lasting_spread(truth))
            truth["w"] = root @ standard_normal((len(root),), root)
            response += truth["w"]
        logs = self.transform.restore(response).cpu().numpy()
        known = self.network.readings
        if self.transform.differenced:
            logs = np.log(known.bfill().to_numpy()[0]) + logs.cumsum(0)
        return replace(self.network, readings=known.mask(known.notna(), np.exp(logs))), truth


def _spread(values: Draws, variance: str, range_km: str, local: str) -> Spread:
    """A part that is switched off has next to no variance."""
    zero = torch.zeros_like(values["noise_variance"])
    shared = values.get(variance, zero + 1e-100)
    return Spread(shared, values.get(range_km, zero + 1), values.get(local, zero))


def _block_diagonal(first: Tensor, second: Tensor) -> Tensor:
    pad, n, k = torch.nn.functional.pad, first.shape[-1], second.shape[-1]
    return pad(first, (0, k, 0, k)) + pad(second, (n, 0, n, 0))
