"""`spacetime`, which we recommend, and `spde`, as published: two settings of one recipe."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import pydantic
import torch
from pydantic import PositiveFloat, PositiveInt
from scipy.stats import skew

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, coordinate_columns
from pmtorch.core.settings import Settings
from pmtorch.models.base import Draws, Findings, ModelOptions, Support
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.model import Model
from pmtorch.parts import (
    AR,
    Covariates,
    Field,
    Gaussian,
    Intercept,
    IsotropicKernel,
    MeshField,
    Parameter,
    Regional,
    Seasonal,
    StationEffect,
)
from pmtorch.parts.components import LONGEST_MEMORY
from pmtorch.parts.covariates import Written, varying
from pmtorch.parts.mesh import MeshOptions, range_prior
from pmtorch.parts.priors import NormalPrior, Prior
from pmtorch.parts.transforms import TRANSFORMS
from pmtorch.spatial.kernels import KernelName

Auto = Literal["auto"]

KINDS = ("traffic", "industrial", "rural")
SEASONAL = ("altitude", "rural")
WEEKEND = ("saturday", "sunday")
FEWEST_DAYS_FOR_WEEKS = 28
# A lasting covariate is learnt from the stations alone, so `auto` takes one for every so many.
STATIONS_FOR_EACH = 3
SKEWED = 0.5
# Samples k days apart show only the k-th power of the lag-1 correlation: not its sign, and next to
# nothing below 0.5. This prior holds it between 0.25 and 0.85, as is usual for particulates.
INTERMITTENT_PACF = ["normal", 1.5, 0.5]
# Sampling is intermittent if under this share of the readings is followed by one the next day.
LEAST_CONSECUTIVE = 0.1


class Priors(Settings):
    intercept: NormalPrior
    beta: NormalPrior
    noise_variance: Prior
    field_variance: Prior
    range_km: Prior | Auto
    pacf: NormalPrior | Auto
    local_variance: Prior
    station_variance: Prior
    lasting_variance: Prior
    lasting_range_km: Prior | Auto
    season: NormalPrior


class Options(ModelOptions):
    transform: Literal["log", "standardised", "differenced"]
    centre: float | Auto
    scale: PositiveFloat | Auto
    covariates: Written
    weather: bool
    regional_weather: bool
    harmonics: list[PositiveInt]
    seasonal_covariates: Written
    field: KernelName | Literal["spde"] | None
    ar: Annotated[int, pydantic.Field(ge=0, le=LONGEST_MEMORY)]
    local: bool | Auto
    station_effects: bool
    lasting_field: bool
    seasonal_variance: bool
    mesh: MeshOptions
    priors: Priors


def spacetime(options: Options) -> Model:
    """y(s,t) = x(s,t)'β + w(s) + scale(t) ξ(s,t) + noise(t), for options without an `auto`.

    ξ is AR(p) in time, and in space a Matérn field plus a local part; so is w, but lasting.
    """
    priors, seasonal = options.priors, options.seasonal_variance
    assert priors.pacf != "auto"
    time = AR(options.ar, priors.pacf, priors.season if seasonal else None)
    scales = {k: v for k in ("centre", "scale") if (v := getattr(options, k)) != "auto"}

    def matern(kernel: str, ar: AR | None, variance: Any, range_name: str) -> Field | MeshField:
        range_km = Parameter(range_name, getattr(priors, range_name))
        if kernel == "spde":
            return MeshField(ar, mesh=dict(options.mesh), variance=variance, range_km=range_km)
        half = Parameter(range_km.name, range_km.prior, factor=0.5)
        return Field(IsotropicKernel(kernel), ar, variance=variance, lengthscale=half)

    return Model(
        Intercept(priors.intercept),
        Seasonal(options.harmonics, prior=priors.beta),
        Covariates(options.covariates, priors.beta),
        Seasonal(options.harmonics[:1], times=options.seasonal_covariates, prior=priors.beta),
        *[Regional(options.covariates, priors.beta)] * options.regional_weather,
        *(
            [matern(options.field, time, priors.field_variance, "range_km")]
            if options.field
            else []
        ),
        *[StationEffect(time, variance=priors.local_variance)] * bool(options.local),
        *[StationEffect(variance=priors.station_variance)] * options.station_effects,
        *[matern("exponential", None, priors.lasting_variance, "lasting_range_km")]
        * options.lasting_field,
        noise=Gaussian("season" if seasonal else None, priors.noise_variance, season=priors.season),
        transform=TRANSFORMS[options.transform](**scales),
    )


class SpaceTime(Sum):
    """`spacetime`, with each `auto` resolved on a network."""

    def __init__(
        self,
        network: Network,
        options: Options,
        device: torch.device,
        tables: Mapping[str, pd.DataFrame],
    ) -> None:
        self.options, covariates, seasonal = (
            options,
            options.covariates,
            options.seasonal_covariates,
        )
        seasonal = varying(network, SEASONAL) if seasonal == "auto" else seasonal
        priors = {
            k: range_prior(network) if v == "auto" else [v.family, *v.parameters]
            for k, v in options.priors
        }
        self.intermittent = _is_intermittent(network) and options.ar == 1
        if options.priors.pacf == "auto":
            priors["pacf"] = INTERMITTENT_PACF if self.intermittent else list(AR.prior)
        resolved: dict[str, Any] = {
            # With its memory gone by the next sample, a local series cannot be told from noise.
            "local": not self.intermittent if options.local == "auto" else options.local,
            "covariates": Covariates(
                _usual(network, options) if covariates == "auto" else covariates
            ).text,
            "seasonal_covariates": Covariates(seasonal if options.harmonics else []).text,
        }
        recipe = spacetime(options.model_copy(update={**resolved, "priors": Priors.parse(priors)}))
        super().__init__(network, recipe, device, tables)
        if not options.weather and self.needs.weather:
            raise InputError(
                f"model.weather=false, but model.covariates names {self.needs.weather[0]}. "
                "Take it out of the formula."
            )
        mesh = options.mesh.design(network)._asdict() if options.field == "spde" else {}
        scales = {"centre": self.transform.location, "scale": self.transform.unit}
        self.resolved = resolved | scales | {"priors": priors, "mesh": mesh}

    def findings(self, draws: Draws, support: Support) -> Findings:
        chosen = [f"The covariates are: {self.resolved['covariates'] or 'none'}."]
        notes = chosen * (self.options.covariates == "auto")
        if self.intermittent and "auto" in (self.options.local, self.options.priors.pacf):
            notes.append(
                "The stations seldom sample on successive days, so the day-to-day memory leans on "
                f"its prior, {self.resolved['priors']['pacf']}, and model.local is "
                f"{str(self.resolved['local']).lower()}."
            )
        return super().findings(draws, support) + Findings(notes=notes)


def _is_intermittent(network: Network) -> bool:
    """Whether it samples every third or sixth day, or the like."""
    read = network.readings.notna().to_numpy()
    consecutive = (read[1:] & read[:-1]).sum()
    return len(read) > LONGEST_MEMORY and bool(consecutive < LEAST_CONSECUTIVE * read.sum())


def _usual(network: Network, options: Options) -> list[str]:
    """What covariates=auto takes."""
    stations = network.stations.drop(columns=coordinate_columns(network.stations))
    numbers = [name for name in stations.select_dtypes("number") if name.isidentifier()]
    lasting = varying(network, [*numbers, *KINDS])[: len(stations) // STATIONS_FOR_EACH]
    weekend = WEEKEND if len(network.days) >= FEWEST_DAYS_FOR_WEEKS else ()
    weather = []
    for name, table in network.weather.items() if options.weather else ():
        values = table.to_numpy()[table.notna().to_numpy()]
        if name.isidentifier() and len(values) and np.ptp(values):
            term = f"log1p({name})" if values.min() >= 0 and skew(values) > SKEWED else name
            weather += [term, f"lag({term}, 1)"] if len(network.days) > 2 else [term]
    return [*lasting, *weekend, *weather]
