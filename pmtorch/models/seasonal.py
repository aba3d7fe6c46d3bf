"""m1, m2 and m3 (Frigeri 2022): a seasonal curve, covariates and lasting station effects."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyro
import torch
from pydantic import PositiveInt
from torch import Tensor

from pmtorch.core.network import Network, Sites
from pmtorch.core.settings import Settings
from pmtorch.models.base import Conditional, Draws, Findings, ModelOptions, ReadingModel, Support
from pmtorch.models.response import Response
from pmtorch.parts.covariates import Covariates, Written, varying
from pmtorch.parts.priors import NormalPrior, Prior
from pmtorch.parts.seasons import harmonic_names, harmonics
from pmtorch.solvers.gram import GroupedRegression
from pmtorch.solvers.linalg import JITTER, Loadings, cholesky, identity, standard_normal
from pmtorch.spatial.kernels import KernelName, correlation, distances

USUAL_COVARIATES = ("altitude", "traffic", "industrial")
BLOCK_NUMBERS = 2_000_000
CACHED_NUMBERS = 400_000
NEGLIGIBLE_CORRELATION = 0.05
# Lost beside 1 in any case. As zeros, they spare the factorisations slow subnormal numbers.
LEAST_CORRELATION = 1e-18


class Priors(Settings):
    beta: NormalPrior
    noise_variance: Prior
    alpha: Prior
    rho: Prior


class Seasonal(ReadingModel):
    class Options(ModelOptions):
        harmonics: list[PositiveInt]
        rural_curve: bool
        covariates: Written
        monthly_noise: bool
        station_effects: bool
        kernel: KernelName
        distance: Literal["degrees", "km"]
        priors: Priors

    def __init__(self, network: Network, options: Options, device: torch.device) -> None:
        super().__init__(network, options, device)
        self.transform = Response.fitted_to(network, "standardised")
        auto = options.covariates == "auto"
        written = varying(network, USUAL_COVARIATES) if auto else options.covariates
        self.covariates = Covariates(network, written)
        split = options.rural_curve and varying(network, ["rural"])
        self.rural = Covariates(network, "rural") if split else None
        self.station_covariates = (*self.covariates.lasting, *(["area"] if split else []))
        self.weather_covariates = self.covariates.weather
        self.longest_lag = self.covariates.longest_lag
        self.curves = ["_rural", "_other"] if split else [""]
        self.curve_terms = [*harmonic_names(options.harmonics), "c"]
        self.shared_terms = [term for term in self.curve_terms if self.is_shared(term)]
        self.terms = [term + curve for curve in self.curves for term in self.shared_terms]
        self.terms += self.covariates.names

        self.beta_mean, self.beta_sd = options.priors.beta.parameters
        self.noise_prior = options.priors.noise_variance.on(device)
        if options.monthly_noise:
            self.noise_prior = self.noise_prior.expand([12]).to_event(1)
        self.alpha_prior = options.priors.alpha.on(device)
        self.rho_prior = options.priors.rho.on(device)
        self.positions = self.position_of(network.sites)
        self.distance = distances(self.positions, self.positions)
        size = len(self.terms) + len(network.stations)
        self.flops, self.bytes_per_density = 5.0 * size**3, 100.0 * size**2
        self.take_readings()

    def is_shared(self, term: str) -> bool:
        """Whether stations have this coefficient of the curve in common."""
        return True

    def model(self) -> None:
        """y ~ N(f_area(t) + x'β + w, σ²_month), with f, β and w integrated out."""
        values = self.sample_scales()
        noise, effects = self.noise(values), self.station_covariance(values)
        pyro.factor("readings", self.regression.log_marginal(noise, effects))

    def sample_scales(self) -> Draws:
        values = {"noise_variance": pyro.sample("noise_variance", self.noise_prior)}
        if self.options.station_effects:
            values["alpha"] = pyro.sample("alpha", self.alpha_prior)
            values["rho"] = pyro.sample("rho", self.rho_prior)
        return values

    def noise(self, values: Draws) -> Tensor:
        """Its variance in each group of days."""
        noise = values["noise_variance"]
        return noise if self.options.monthly_noise else noise[..., None]

    def station_correlation(self, values: Draws) -> Tensor:
        eye = identity(len(self.distance), self.distance)
        if not self.options.station_effects:
            return eye
        near = correlation(self.options.kernel, self.distance, values["rho"])
        return near.where(near > LEAST_CORRELATION, 0) + JITTER * eye

    def station_covariance(self, values: Draws) -> Tensor:
        if not self.options.station_effects:
            return self.distance[:0, :0]
        return values["alpha"][..., None, None].square() * self.station_correlation(values)

    def covariance(self, values: Draws) -> tuple[Tensor, Tensor]:
        """The noise, and the factor F with w = Fu."""
        noise = self.noise(values)
        if not self.options.station_effects:
            return noise, noise.new_zeros(*noise.shape[:-1], len(self.distance), 0)
        return noise, cholesky(self.station_covariance(values))

    def take_readings(self) -> None:
        network = self.network
        self.response = self.tensor(self.transform.of(network))
        self.design = self.design_at(network.sites, self.covariates.at_stations(network))
        self.regression = self.regression_on(self.response)

    def regression_on(self, response: Tensor) -> GroupedRegression:
        return GroupedRegression(
            self.design,
            response - self.beta_mean * self.design.sum(-1),
            self._months(self.network.days),
            12 if self.options.monthly_noise else 1,
            self.beta_sd,
        )

    def noise_group(self, days: pd.DatetimeIndex) -> Tensor:
        return self.tensor(self._months(days)).long()

    def _months(self, days: pd.DatetimeIndex) -> np.ndarray:
        return (days.month.to_numpy() - 1) * self.options.monthly_noise

    def position_of(self, sites: Sites) -> Tensor:
        plane = self.network.plane
        convert = plane.to_km if self.options.distance == "km" else plane.to_degrees
        return self.tensor(convert(sites.coordinates))

    def curve_basis(self, days: pd.DatetimeIndex, terms: list[str]) -> np.ndarray:
        basis = np.column_stack([harmonics(days, self.options.harmonics), np.ones(len(days))])
        return basis[:, [self.curve_terms.index(term) for term in terms]]

    def design_at(self, sites: Sites, covariates: np.ndarray) -> Tensor:
        """[days, places, terms]."""
        rural = self.rural.at(sites) if self.rural else np.ones((1, len(sites.table), 1))
        basis = self.curve_basis(sites.days, self.shared_terms)[:, None]
        curves = [basis * member for member in (rural, 1 - rural)[: len(self.curves)]]
        return self.tensor(np.concatenate([*curves, covariates], -1))

    def resolved_options(self) -> dict[str, Any]:
        return {"covariates": self.covariates.text}

    def axes(self) -> dict[str, dict[str, Any]]:
        return {
            "beta": {"term": self.terms},
            "w": {"station": list(self.network.stations.index)},
            "noise_variance": {"month": range(1, 13)} if self.options.monthly_noise else {},
        }

    def complete(self, draws: Draws, support: Support) -> Draws:
        shape = draws["noise_variance"].shape[:2]
        flat = {name: values.flatten(0, 1) for name, values in draws.items()}
        step = max(1, CACHED_NUMBERS // self.regression.grams[0].numel())
        blocks = (
            {k: v[i : i + step] for k, v in flat.items()} for i in range(0, shape.numel(), step)
        )
        parts = [self.regression.draw(self.noise(x), self.station_covariance(x)) for x in blocks]
        beta, effects = (torch.cat(part).unflatten(0, shape) for part in zip(*parts, strict=True))
        latent = {"w": effects} if self.options.station_effects else {}
        return {"beta": self.beta_mean + beta, **draws, **latent}

    def level(self, draws: Draws, day: Tensor, station: Tensor) -> Tensor:
        """The mean of the response [draws, cells], given completed draws."""
        level = draws["beta"] @ self.design[day, station].T
        return level.add_(draws["w"][:, station]) if "w" in draws else level

    def log_likelihoods(self, draws: Draws) -> Iterator[Tensor]:
        noise = draws["noise_variance"].reshape(len(draws["beta"]), -1)
        group = self.noise_group(self.network.days)
        for cells in self.response.isfinite().nonzero().split(BLOCK_NUMBERS // len(noise)):
            day, station = cells.T
            error = self.level(draws, day, station).sub_(self.response[day, station])
            normaliser = (2 * math.pi * self.transform.scale**2 * noise).log()[:, group[day]]
            yield error.square_().div_(noise[:, group[day]]).add_(normaliser).div_(-2)

    def findings(self, draws: Draws, support: Support) -> Findings:
        notes = self.covariates.notes
        if self.options.covariates == "auto" and len(self.covariates.names) < 3:
            unused = ", ".join(n for n in USUAL_COVARIATES if n not in self.covariates.names)
            notes.append(f"Not used, as they are missing or the same everywhere: {unused}.")
        if self.options.rural_curve and not self.rural:
            notes.append("All stations share one curve: they do not divide into rural and other.")
        if self.options.station_effects and len(self.distance) > 1:
            spacing = self.distance.topk(2, largest=False).values[:, 1].median()
            shared = correlation(self.options.kernel, spacing[None, None], draws["rho"]).mean()
            if shared < NEGLIGIBLE_CORRELATION:
                notes.append(
                    "ρ is so small that the station effects are in effect independent: a station "
                    f"and its nearest neighbour typically correlate at {float(shared):.2f}. "
                    "For maps, fit model=spacetime."
                )
        return Findings(notes=notes)

    def conditional(self, values: Draws) -> Conditional:
        return Given(self, values, self.regression)

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        truth = values or self.prior_draw()
        noise, factor = self.covariance(truth)
        beta = self.beta_mean + self.beta_sd * standard_normal((len(self.terms),), noise)
        effects = factor @ standard_normal(factor.shape[-1:], noise)
        latent = {"w": effects} if self.options.station_effects else {}
        truth = {"beta": beta, **truth, **latent}
        day, station = torch.ones_like(self.response).nonzero().T
        level = self.level({name: value[None] for name, value in truth.items()}, day, station)
        noise_sd = noise[self.noise_group(self.network.days), None].sqrt()
        response = level.view(self.response.shape) + noise_sd * torch.randn_like(self.response)
        readings = self.transform.restore(response).exp().cpu().numpy()
        readings = self.network.readings.mask(self.network.readings.notna(), readings)
        return replace(self.network, readings=readings), truth


class Given(Conditional):
    def __init__(self, model: Seasonal, values: Draws, regression: GroupedRegression) -> None:
        self.model, self.values = model, values
        self.noise, self.factor = model.covariance(values)
        self.posterior = regression.posterior(self.noise, self.factor)

    def _effects(self, sites: Sites) -> Loadings:
        model = self.model
        positions = model.position_of(sites)
        if not model.options.station_effects:
            return Loadings(positions[:, :0], torch.zeros_like(positions[:, 0]))
        variance = self.values["alpha"].square()
        distance = distances(positions, model.positions)
        cross = variance * correlation(model.options.kernel, distance, self.values["rho"])
        return Loadings.kriged(self.factor, cross, variance)

    def _parts(self, sites: Sites) -> tuple[Tensor, Tensor, Loadings, Tensor]:
        """The prior mean, the loadings of β / sd and of u, and the noise variance."""
        model = self.model
        design = model.design_at(sites, model.covariates.at(sites))
        noise = self.noise[model.noise_group(sites.days), None]
        return model.beta_mean * design.sum(-1), model.beta_sd * design, self._effects(sites), noise

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        offset, design, effects, noise_variance = self._parts(sites)
        k, centre, root = design.shape[-1], self.posterior.mean, self.posterior.root
        lasting = effects.weights @ root[k:]
        variance = ((design @ (root[:k] @ root[:k].T) + 2 * lasting @ root[:k].T) * design).sum(-1)
        variance += lasting.square().sum(-1) + effects.remainder + noise * noise_variance
        mean = offset + design @ centre[:k] + effects.weights @ centre[k:]
        return self.model.transform.restore_moments(mean, variance)

    def draws(self, sites: Sites, count: int) -> Tensor:
        offset, design, effects, noise_variance = self._parts(sites)
        k, latent = design.shape[-1], self.posterior.draw(count)
        lasting = latent[:, k:] @ effects.weights.T
        lasting += effects.remainder.sqrt() * torch.randn_like(lasting)
        level = offset + (design @ latent[:, :k].T).permute(2, 0, 1) + lasting[:, None]
        return self.model.transform.restore(level + noise_variance.sqrt() * torch.randn_like(level))


MODEL = Seasonal
