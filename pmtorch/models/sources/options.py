"""The settings of `model=sources`."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from pmtorch.core.settings import Settings
from pmtorch.models.base import ModelOptions
from pmtorch.parts.covariates import Written
from pmtorch.parts.priors import Prior


class Priors(Settings):
    profile_concentration: PositiveFloat
    beta_sd: PositiveFloat
    delay_sd: PositiveFloat
    first_shrinkage: PositiveFloat
    later_shrinkage: PositiveFloat
    rho: Prior
    series_sd: Prior
    day_sd: Prior
    local_sd: Prior
    phi: Prior
    alpha: Prior
    site_sd: Prior
    noise_variance: Prior
    noise_fraction: Prior
    noise_dof: Prior


class Search(Settings):
    starts: PositiveInt
    max_steps: int = Field(ge=10)
    tolerance: PositiveFloat


class Options(ModelOptions):
    speciated: Literal[True]
    n_sources: PositiveInt | None
    max_sources: PositiveInt
    positive: bool
    local: bool
    delays: Literal["shared", "by_source", "none"]
    covariates: Written
    frequencies: PositiveInt
    proportional_noise: bool
    robust: bool
    zeros: Literal["censored", "measured"]
    exclude: list[str]
    search: Search
    priors: Priors
