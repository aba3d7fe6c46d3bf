"""m1, m2 and m3 (Frigeri 2022): a seasonal curve, covariates and lasting station effects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import torch
from pydantic import PositiveInt

from pmtorch.core.network import Network
from pmtorch.core.settings import Settings
from pmtorch.models.base import ModelOptions
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.model import Model
from pmtorch.models.sums.recipe import Recipe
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
        *([effects] if options.station_effects else []),
        noise=Gaussian(
            "month" if options.monthly_noise else None, priors.noise_variance, censored=not omit
        ),
        transform=StandardisedLog(),
    )


def bound(
    network: Network, options: Options, device: torch.device, omit: Sequence[str] = ()
) -> Sum:
    """Bind `m3` as the thesis treats it: from its informative priors, and with WAIC given w."""
    notes = []
    covariates = options.covariates
    if covariates == "auto":
        covariates = varying(network, USUAL_COVARIATES)
        if unused := ", ".join(name for name in USUAL_COVARIATES if name not in covariates):
            notes.append(f"Not used, as they are missing or the same everywhere: {unused}.")
    split = options.rural_curve and bool(varying(network, ["rural"]))
    if options.rural_curve and not split:
        notes.append("All stations share one curve: they do not divide into rural and other.")
    resolved = {"covariates": Covariates(covariates).text}
    model = m3(options.model_copy(update={**resolved, "rural_curve": split}), omit)
    recipe = Recipe[Sum](resolved, notes, informative_priors=True, scored_given_effects=True)
    return replace(Sum.of(network, model, device), recipe=recipe)
