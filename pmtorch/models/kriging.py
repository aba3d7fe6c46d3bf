"""Kriging (Casarini 2022): y ~ N(Dβ, σ²R(φ, κ) + τ²I) for one day's readings, or their means."""

import math
from dataclasses import replace
from itertools import starmap
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator
from torch import Tensor

from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Network, Sites
from pmtorch.core.progress import track
from pmtorch.core.settings import Day, Settings
from pmtorch.models.base import Conditional, Draws, Findings, ModelOptions, ReadingModel, Support
from pmtorch.models.kriging_profile import Profile
from pmtorch.models.kriging_sample import Sample, remarks
from pmtorch.models.snapshot import on_day, period_mean
from pmtorch.models.trend import Trend, on_scale
from pmtorch.parts.covariates import Written
from pmtorch.parts.formula import parse
from pmtorch.parts.priors import Prior
from pmtorch.solvers.linalg import cholesky, standard_normal
from pmtorch.spatial.kernels import Shape, ShapeName, Smoothness

BLOCK_NUMBERS = 1_000_000
PLACES_IN_CACHE = 512
# Beyond this, the dense matrices of one fit pass 10 GB.
MOST_STATIONS = 10_000
SPARE_STATIONS = 3


def _listed(value: Any) -> list:
    return list(value) if isinstance(value, list | tuple) else [value]


class Fixed(Settings):
    noise_variance: NonNegativeFloat | None
    field_variance: PositiveFloat | None
    phi: PositiveFloat | None


class Priors(Settings):
    noise_variance: Literal["auto"] | Prior
    field_variance: Literal["auto"] | Prior
    range_km: Literal["auto"] | Prior


class Kriging(ReadingModel):
    engines = ("mle", "nuts", "svi", "laplace")

    class Options(ModelOptions):
        date: Day | None
        coverage: float = Field(ge=0, le=1)
        transform: Literal["log", "none"]
        trend: Literal[0, 1, 2]
        covariates: Written
        mean: float | Literal["fitted"] | None
        kernel: ShapeName
        smoothness: Annotated[list[Smoothness], BeforeValidator(_listed), Field(min_length=1)]
        fixed: Fixed
        priors: Priors

        @model_validator(mode="after")
        def _consistent(self) -> Self:
            if isinstance(self.mean, float) and (self.trend or self.covariates):
                raise ValueError("a known mean leaves no room for a trend. Use model.mean=fitted")
            if self.kernel != "matern" and self.smoothness != [0.5]:
                raise ValueError("only model.kernel=matern has a smoothness. Leave one of them out")
            return self

    def __init__(self, network: Network, options: Options, device: torch.device) -> None:
        super().__init__(network, options, device)
        self.log_response = options.transform == "log"
        self.is_mean = options.date is None and len(network.days) > 1
        self.network = self.narrowed(network)
        self.notes = self._narrowing_notes(network)
        self.trend = Trend(self.network, options.trend, options.covariates)
        if covariates := self.trend.covariates:
            if parse(covariates.text).longest_lag:
                raise InputError("model=kriging sees one day. Take lag() out of model.covariates.")
            self.station_covariates = covariates.lasting
            self.weather_covariates = covariates.weather
            self.notes += covariates.notes
        self.terms = [] if isinstance(options.mean, float) else self.trend.names
        self.shapes = [Shape(options.kernel, each) for each in dict.fromkeys(options.smoothness)]
        self.fixed = {name: self.tensor(x) for name, x in options.fixed if x is not None}
        self.take_readings()

    def model(self) -> None:
        """β has a flat prior, and is integrated out."""
        values = {name: pyro.sample(name, prior) for name, prior in self.priors.items()}
        gls = self.sample.gls(self.shape(values), self.parameters(values))
        pyro.factor("readings", gls.log_likelihood(torch.ones_like(gls.log_determinant), True))

    def shape(self, values: Draws) -> Shape:
        if len(self.shapes) == 1:
            return self.shapes[0]
        if "smoothness" not in values:
            raise InputError(
                "A list in model.smoothness is compared by AIC, which needs inference=mle. "
                "Run that first, and give this engine the one value that it chooses."
            )
        return Shape("matern", float(values["smoothness"]))

    def parameters(self, values: Draws) -> Draws:
        """The two variances, φ and the range, from those of them that are not fixed."""
        known, reach = values | self.fixed, self.shape(values).reach
        phi = known["phi"] if "phi" in known else known["range_km"] / reach
        three = torch.broadcast_tensors(known["noise_variance"], known["field_variance"], phi)
        named = dict(zip(("noise_variance", "field_variance", "phi"), three, strict=True))
        return named | {"range_km": reach * named["phi"]}

    def narrowed(self, network: Network) -> Network:
        """To one value for each station, and to the stations that have one."""
        if self.options.date:
            network = on_day(network, self.options.date, "model.date")
        elif len(network.days) > 1:
            network = period_mean(network, self.options.coverage)
        return network.select(network.readings.iloc[0].dropna().index)

    def _narrowing_notes(self, whole: Network) -> list[str]:
        notes, why = [], "no reading"
        if self.is_mean:
            why = "too few days for a mean (model.coverage)"
            notes.append(
                f"This maps each station's mean from {whole.days[0]:%Y-%m-%d} to "
                f"{whole.days[-1]:%Y-%m-%d}. For one day, set model.date."
            )
        if len(lost := whole.stations.index.difference(self.network.stations.index)):
            notes.append(f"Left out, as they have {why}: {some(lost)}.")
        return notes

    def take_readings(self) -> None:
        network = self.network
        if len(network.days) > 1:
            raise InputError(
                "model=kriging maps one day or one mean. For other days, fit it again with "
                "model.date, or fit model=spacetime."
            )
        values = on_scale(network.readings, self.options.transform, "model.transform=none")[0]
        self.seen = np.isfinite(values)
        values, km = values[self.seen], network.km[self.seen]
        self._check_size(km)
        design = self.trend.at_stations(network)[0, self.seen]
        # The algebra sees residuals, so that a large mean costs it no digits.
        if self.terms:
            rough = self.trend.least_squares(design, values)
        else:
            rough = np.array([self.options.mean])
        residuals = values - design @ rough
        if np.abs(residuals).max() <= 1e-12 * np.abs(values).max():
            raise InputError(
                f"The readings of {network.name} do not vary around the trend, so there is "
                "nothing to fit. Check the column of readings, or lower model.trend."
            )
        names, tensor = network.stations.index[self.seen], self.tensor
        self.sample = Sample(
            names, tensor(km), tensor(design), tensor(rough), tensor(residuals), not self.terms
        )
        if self.options.fixed.noise_variance == 0:
            self.sample.require_one_value_a_spot()
        self.priors = self._priors()
        self.flops, self.bytes_per_density = float(len(km)) ** 3, 60.0 * len(km) ** 2

    def _check_size(self, km: np.ndarray) -> None:
        spots, needed = len(np.unique(km, axis=0)), len(self.trend.names) + SPARE_STATIONS
        if spots < needed:
            raise InputError(
                f"Kriging with this trend needs readings at {needed} different places, and has "
                f"{spots}. Use more stations or another day, or simplify the trend."
            )
        if len(km) > MOST_STATIONS:
            raise InputError(
                f"Exact kriging takes up to {MOST_STATIONS:,} stations, and has {len(km):,}. "
                "Average nearby points, or map the region in parts."
            )

    def _priors(self) -> dict[str, Any]:
        variance, tensor = self.sample.response.square().mean(), self.tensor
        auto = {
            "noise_variance": dist.Exponential(1 / variance, validate_args=False),
            "field_variance": dist.LogNormal(variance.log(), tensor(1.5), validate_args=False),
            "range_km": dist.LogNormal(
                tensor(math.log(self.sample.extent_km / 4)), tensor(1.25), validate_args=False
            ),
        }
        held = {"range_km" if name == "phi" else name for name in self.fixed}
        return {
            name: auto[name] if prior == "auto" else prior.on(self.device)
            for name, prior in self.options.priors
            if name not in held
        }

    def initial_values(self) -> Draws:
        if not self.priors:
            raise InputError("model.fixed leaves nothing to sample. Use inference=mle.")
        return {}

    def likelihoods(self, restricted: bool) -> list[Profile]:
        compared = len(self.shapes) > 1
        return [
            Profile(self.sample, shape, self.fixed, restricted, compared) for shape in self.shapes
        ]

    def axes(self) -> dict[str, dict[str, Any]]:
        return {"beta": {"term": self.terms}}

    def complete(self, draws: Draws, support: Support) -> Draws:
        if "phi" in draws:  # estimates, which are whole already
            return draws
        whole = self.parameters(draws)
        if not self.terms:
            return whole
        flat = {name: values.flatten() for name, values in whole.items()}
        step = max(1, BLOCK_NUMBERS // self.sample.distance.numel())
        blocks = [
            {name: values[first : first + step] for name, values in flat.items()}
            for first in range(0, len(flat["phi"]), step)
        ]
        shifts = [
            self.sample.gls(self.shapes[0], block).coefficients.draw(1)
            for block in track(blocks, "Drawing the trend")
        ]
        beta = self.sample.rough_beta + torch.cat(shifts).reshape(*whole["phi"].shape, -1)
        return {"beta": beta, **whole}

    def findings(self, draws: Draws, support: Support) -> Findings:
        points = support.points()
        shape = self.shape(points[0])
        notes, warnings = remarks(self.sample, shape, [self.parameters(at) for at in points])
        if len(self.shapes) > 1:
            notes.append(f"AIC chose smoothness {shape.smoothness:g}; candidates.csv has the rest.")
        return Findings(notes=self.notes + notes, warnings=warnings)

    def conditional(self, values: Draws) -> Conditional:
        return _Given(self, values)

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        """A flat prior has no draws, so the trend is that of the readings, unless it is given."""
        values = values or self.prior_draw()
        truth, beta = self.parameters(values), values.get("beta", self.sample.rough_beta)
        factor = cholesky(self.sample.covariance(self.shape(values), truth))
        response = self.sample.whole_design @ beta + factor @ standard_normal(
            (len(factor),), factor
        )
        drawn = (response.exp() if self.log_response else response).cpu().numpy()
        readings = pd.DataFrame(drawn[None], self.network.days, self.sample.names)
        trend = {"beta": beta} if self.terms else {}
        return replace(self.network, readings=readings), trend | truth


class _Given(Conditional):
    def __init__(self, model: Kriging, values: Draws) -> None:
        self.model, self.shape, self.values = model, model.shape(values), model.parameters(values)
        # In units of the field's variance, so that correlations need no scaling.
        self.field = self.values["field_variance"]
        self.kriger = model.sample.kriger(self.shape, self.values, unit=self.field)
        self.room = self.field.new_empty(2, PLACES_IN_CACHE, len(model.sample.km))

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        model = self.model
        km = model.network.plane.to_km(sites.coordinates)
        design = model.tensor(model.trend.at(sites, km)[0])
        estimated = design[:, : len(model.terms)]
        blocks = zip(
            *(x.split(PLACES_IN_CACHE) for x in (model.tensor(km), estimated)), strict=True
        )
        mean, explained = map(torch.cat, zip(*starmap(self._kriged, blocks), strict=True))
        variance = self.field * (1 - explained).clamp(min=0) + noise * self.values["noise_variance"]
        return (mean + design @ model.sample.rough_beta)[None], variance[None]

    @torch.no_grad()
    def _kriged(self, km: Tensor, design: Tensor) -> tuple[Tensor, Tensor]:
        model, room = self.model, self.room[:, : len(km)]
        cross = self.shape.between(km, model.sample.km, self.values["phi"], room)
        return self.kriger.predict(cross, design, known_trend=model.options.mean is not None)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        model = self.model
        residual, variance = self.kriger.leave_one_out()
        trend = model.sample.whole_design @ model.sample.rough_beta
        both = residual.new_full((2, len(model.seen)), torch.nan)
        moments = torch.stack([trend + residual, self.field * variance])
        both[:, np.flatnonzero(model.seen).tolist()] = moments
        return both[:1], both[1:]


MODEL = Kriging
