"""m1, m2 and m3 (Frigeri 2022): a seasonal curve, covariates and lasting station effects."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import torch
from pydantic import PositiveInt
from torch import Tensor
from torch.special import log_ndtr

from pmtorch.core.network import Network
from pmtorch.core.settings import Settings
from pmtorch.models.base import Draws, Findings, ModelOptions, Support, prior_draw
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.model import Model
from pmtorch.parts import (
    Covariates,
    Field,
    Gaussian,
    IsotropicKernel,
    Parameter,
    Seasonal,
    StandardisedLog,
)
from pmtorch.parts.covariates import Written, varying
from pmtorch.parts.priors import NormalPrior, Prior
from pmtorch.spatial.kernels import KernelName

USUAL_COVARIATES = ("altitude", "traffic", "industrial")
BLOCK_NUMBERS = 300_000  # few enough to stay in cache


class Priors(Settings):
    beta: NormalPrior
    noise_variance: Prior
    alpha: Prior
    rho: Prior


class Options(ModelOptions):
    harmonics: list[PositiveInt]
    rural_curve: bool
    covariates: Written
    monthly_noise: bool
    station_effects: bool
    kernel: KernelName
    distance: Literal["degrees", "km"]
    priors: Priors


def m3(options: Options, omit: Sequence[str] = ()) -> Model:
    """Frigeri (2022), section 2.4: a seasonal mean by area, a lasting field, a variance each month.

    m2 has one variance, and m1 also lacks the field. Clusters `omit` some of the curve's
    coefficients, and their sampler has no censored likelihood.
    """
    priors, by = options.priors, "rural" if options.rural_curve else None
    effects = Field(
        IsotropicKernel(options.kernel),
        ar=None,
        variance=Parameter("alpha", priors.alpha, power=2),
        lengthscale=Parameter("rho", priors.rho),
        unit=options.distance,
    )
    return Model(
        Seasonal(options.harmonics, level=True, by=by, omit=omit, prior=priors.beta),
        Covariates(options.covariates, priors.beta),
        *[effects] * options.station_effects,
        noise=Gaussian(
            "month" if options.monthly_noise else None, priors.noise_variance, censored=not omit
        ),
        transform=StandardisedLog(),
    )


class Frigeri(Sum):
    """`m3` as the thesis treats it: from its informative priors, and with WAIC given w."""

    def __init__(
        self, network: Network, options: Any, device: torch.device, omit: Sequence[str] = ()
    ) -> None:
        self.options, self.notes, covariates = options, [], options.covariates
        if covariates == "auto":
            covariates = varying(network, USUAL_COVARIATES)
            if unused := ", ".join(name for name in USUAL_COVARIATES if name not in covariates):
                self.notes.append(
                    f"Not used, as they are missing or the same everywhere: {unused}."
                )
        split = options.rural_curve and bool(varying(network, ["rural"]))
        if options.rural_curve and not split:
            self.notes.append(
                "All stations share one curve: they do not divide into rural and other."
            )
        self.resolved = {"covariates": Covariates(covariates).text}
        recipe = m3(options.model_copy(update={**self.resolved, "rural_curve": split}), omit)
        super().__init__(network, recipe, device)

    def initial_values(self) -> Draws:
        return self.typical or {}

    def plausible_values(self) -> Draws:
        mean, sd = map(self.tensor, self.beta_prior)
        values = prior_draw(self)
        return {"beta": mean + sd * torch.randn_like(sd)} | values

    def findings(self, draws: Draws, support: Support) -> Findings:
        return Findings(notes=self.notes) + super().findings(draws, support)

    def level(self, draws: Draws, day: Tensor, station: Tensor) -> Tensor:
        """The mean of the response [draws, cells], given completed draws."""
        level = draws["beta"] @ self.state.matrix[day, station].T
        return level.add_(draws["w"][:, station]) if "w" in draws else level

    def log_likelihoods(self, draws: Draws) -> Iterator[Tensor]:
        """For WAIC and PSIS-LOO: blocks [draws, n] of the logs' densities, day by day."""
        noise, group = self.noise.variances(draws), self.tensor(self.state.observed.group).long()
        response = (
            self.tensor(self.state.observed.response) + self.state.matrix @ self.state.beta_mean
        )
        censored = self.tensor(self.state.censored) > 0
        for cells in response.isfinite().nonzero().split(BLOCK_NUMBERS // len(noise)):
            day, station = cells.T
            error = self.level(draws, day, station).sub_(response[day, station])
            low = censored[day, station].nonzero()[:, 0]
            chances = log_ndtr(-error[:, low] / noise[:, group[day[low]]].sqrt())
            normaliser = (2 * math.pi * self.transform.unit**2 * noise).log()[:, group[day]]
            densities = error.square_().div_(noise[:, group[day]]).add_(normaliser).div_(-2)
            yield densities.index_copy_(1, low, chances)
