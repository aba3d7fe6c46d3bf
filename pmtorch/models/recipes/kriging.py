"""Kriging (Casarini 2022), of one day's readings or of their means."""

import copy
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import pydantic
import pyro.distributions as dist
import torch
from pydantic import BeforeValidator, NonNegativeFloat, PositiveFloat, model_validator

from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Network
from pmtorch.core.settings import Day, Settings
from pmtorch.models.base import Conditional, Draws, Findings, ModelOptions, Support, prior_draw
from pmtorch.models.recipes.kriging_profile import Profile
from pmtorch.models.recipes.kriging_remarks import Sample, remarks
from pmtorch.models.recipes.kriging_trend import ranked_trends
from pmtorch.models.recipes.snapshot import on_day, period_mean
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.model import Model
from pmtorch.parts import Covariates, Field, Gaussian, IsotropicKernel, Parameter, Trend
from pmtorch.parts.covariates import Written
from pmtorch.parts.formula import parse
from pmtorch.parts.priors import Prior
from pmtorch.parts.transforms import TRANSFORMS
from pmtorch.spatial.kernels import Shape, ShapeName, Smoothness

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


class Options(ModelOptions):
    date: Day | None
    coverage: float = pydantic.Field(ge=0, le=1)
    transform: Literal["log", "none"]
    trend: Literal[0, 1, 2, "auto"]
    covariates: Written
    mean: float | Literal["fitted"] | None
    kernel: ShapeName
    smoothness: Annotated[list[Smoothness], BeforeValidator(_listed), pydantic.Field(min_length=1)]
    fixed: Fixed
    priors: Priors

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.mean, float) and (self.trend or self.covariates):
            raise ValueError("a known mean leaves no room for a trend. Use model.mean=fitted")
        if self.kernel != "matern" and self.smoothness != [0.5]:
            raise ValueError("only model.kernel=matern has a smoothness. Leave one of them out")
        return self


def kriging(options: Options, shape: Shape) -> Model:
    """y ~ N(Dβ, σ²R(φ) + τ²I), with a flat prior on β; or around a known mean."""
    assert options.trend != "auto"
    fixed, priors, known = options.fixed, options.priors, isinstance(options.mean, float)

    def parameter(name: str, held: float | None, **scaled: float) -> Parameter:
        prior = getattr(priors, name)
        return Parameter(name, held if held is not None or prior == "auto" else prior, **scaled)

    held_range = fixed.phi and fixed.phi * shape.phis_in_range
    per_km = 1 / (shape.phis_in_range * shape.phi_per_lengthscale)
    field = Field(
        IsotropicKernel(*shape),
        ar=None,
        variance=parameter("field_variance", fixed.field_variance),
        lengthscale=parameter("range_km", held_range, factor=per_km),
        name="field",
    )
    return Model(
        *([] if known else [Trend(options.trend, "flat"), Covariates(options.covariates, "flat")]),
        field,
        noise=Gaussian(variance=parameter("noise_variance", fixed.noise_variance), censored=False),
        transform=TRANSFORMS[options.transform](
            options.mean if isinstance(options.mean, float) else 0
        ),
        intercept=False,
    )


class Kriging(Sum):
    """`kriging` on one value for each station, with geoR's parameters and its likelihood."""

    def __init__(self, network: Network, options: Options, device: torch.device) -> None:
        self.options, self.is_mean = options, options.date is None and len(network.days) > 1
        self.shapes = [Shape(options.kernel, each) for each in dict.fromkeys(options.smoothness)]
        self.shape, narrowed = self.shapes[0], self.narrowed(network)
        if parse(Covariates(options.covariates).text).longest_lag:
            raise InputError("model=kriging sees one day. Take lag() out of model.covariates.")
        self.trends: pd.DataFrame | None = None
        if options.trend == "auto":
            self.options = options = self._with_best_trend(narrowed)
        super().__init__(narrowed, kriging(options, self.shape), device)
        self.notes = self._narrowing_notes(network)
        self.fixed = {name: self.tensor(x) for name, x in options.fixed if x is not None}
        variance, extent = self.sample.response.square().mean(), self.tensor(self.sample.extent_km)
        auto = {
            "noise_variance": dist.Exponential(1 / variance, validate_args=False),
            "field_variance": dist.LogNormal(variance.log(), 1.5, validate_args=False),
            "range_km": dist.LogNormal((extent / 4).log(), 1.25, validate_args=False),
        }
        self.priors |= {k: auto[k] for k in self.priors if getattr(options.priors, k) == "auto"}

    def _with_best_trend(self, network: Network) -> Options:
        response = TRANSFORMS[self.options.transform](0).unscaled(network.readings)[0]
        trends = ranked_trends(network, response, Covariates(self.options.covariates).text)
        self.trends, best = trends, trends.iloc[0]
        self.resolved = {"trend": int(best["trend"]), "covariates": best["covariates"]}
        return self.options.model_copy(update=self.resolved)

    def with_shape(self, shape: Shape) -> Self:
        if shape == self.shape:
            return self
        other = copy.copy(self)
        other.shape = shape
        Sum.__init__(other, self.network, kriging(self.options, shape), self.device)
        # The trend keeps the scales that it learnt.
        other.design, other.priors = self.design, self.priors
        return other.given(self.network)

    def chosen(self, values: Draws) -> Self:
        """With the smoothness that the fit chose, if there were several."""
        if len(self.shapes) == 1:
            return self
        return self.with_shape(Shape("matern", float(values["smoothness"].flatten()[0])))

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

    def take_readings(self, network: Network, matrix: np.ndarray | None = None) -> None:
        if len(network.days) > 1:
            raise InputError(
                "model=kriging maps one day or one mean. For other days, fit it again with "
                "model.date, or fit model=spacetime."
            )
        self._check_size(network.km[network.readings.iloc[0].notna()])
        super().take_readings(network, matrix)
        self.sample = Sample(self.state, self.shape)
        self.sample.solver.known_trend = self.options.mean is not None
        if np.nanmax(np.abs(self.state.observed.response)) <= 1e-12 * np.nanmax(
            np.abs(self.transform.unscaled(network.readings))
        ):
            raise InputError(
                f"The readings of {network.name} do not vary around the trend, so there is "
                "nothing to fit. Check the column of readings, or lower model.trend."
            )
        if self.options.fixed.noise_variance == 0:
            self.sample.require_one_value_a_spot()

    def _check_size(self, km: np.ndarray) -> None:
        spots, needed = len(np.unique(km, axis=0)), max(len(self.design.names), 1) + SPARE_STATIONS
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

    def initial_values(self) -> Draws:
        if len(self.shapes) > 1:
            raise InputError(
                "A list in model.smoothness is compared by AIC, which needs inference=mle. "
                "Run that first, and give this engine the one value that it chooses."
            )
        if not self.priors:
            raise InputError("model.fixed leaves nothing to sample. Use inference=mle.")
        return {}

    def likelihoods(self, restricted: bool) -> list[Profile]:
        samples = [self.with_shape(shape).sample for shape in self.shapes]
        return [Profile(each, self.fixed, restricted, len(samples) > 1) for each in samples]

    def parameters(self, values: Draws) -> Draws:
        """The two variances, φ and the range, from those of them that are not fixed."""
        known, phis = values | self.fixed, self.chosen(values).shape.phis_in_range
        phi = known["phi"] if "phi" in known else known["range_km"] / phis
        three = torch.broadcast_tensors(known["noise_variance"], known["field_variance"], phi)
        named = dict(zip(("noise_variance", "field_variance", "phi"), three, strict=True))
        return named | {"range_km": phis * named["phi"]}

    def complete(self, draws: Draws, support: Support) -> Draws:
        if "phi" in draws:  # estimates, which are whole already
            return draws
        whole = super().complete(self.parameters(draws), support)
        return {name: x for name, x in whole.items() if x.numel()}

    def findings(self, draws: Draws, support: Support) -> Findings:
        points = support.points()
        sample = self.chosen(points[0]).sample
        notes, warnings = remarks(sample, [self.parameters(at) for at in points])
        if len(self.shapes) > 1:
            notes.append(
                f"AIC chose smoothness {sample.shape.smoothness:g}; candidates.csv has the rest."
            )
        own = Findings(notes=self.notes + notes, warnings=warnings)
        if self.trends is not None:
            own.tables["trend_candidates"], best = self.trends, self.trends.iloc[0]
            own.notes.append(
                f"Of {len(self.trends):,} trends, order {best['trend']} with "
                f"{best['covariates'] or 'no covariates'} has the highest adjusted R², "
                f"{best['adjusted_r2']:.3f}; trend_candidates.csv has the rest."
            )
        return own + super().findings(draws, support)

    def conditional(self, values: Draws) -> Conditional:
        return Sum.conditional(self.chosen(values), values)

    def plausible_values(self) -> Draws:
        """A flat prior has no draws, so the trend is that of the readings."""
        return {"beta": self.state.beta_mean} | self.parameters(prior_draw(self))

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        network, truth = super().simulate(values)
        return network, {name: x for name, x in truth.items() if name != "w" and x.numel()}
