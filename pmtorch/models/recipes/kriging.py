"""Kriging (Casarini 2022), of one day's readings or of their means."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
import pyro.distributions as dist
import torch
from pydantic import BeforeValidator, NonNegativeFloat, PositiveFloat, model_validator
from torch import Tensor

from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Network, Sites
from pmtorch.core.settings import Day, Settings
from pmtorch.models.base import (
    Axes,
    Conditional,
    Draws,
    Findings,
    ModelOptions,
    QuadraturePoints,
    ReadingModel,
    prior_draw,
)
from pmtorch.models.recipes.kriging_profile import Profile
from pmtorch.models.recipes.kriging_remarks import Sample, remarks
from pmtorch.models.recipes.kriging_trend import ranked_trends
from pmtorch.models.recipes.snapshot import on_day, period_mean
from pmtorch.models.sums.binding import BoundParts, bind
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.model import Model
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.recipe import Recipe
from pmtorch.models.sums.simulation import simulated
from pmtorch.parts import Covariates, Field, Gaussian, IsotropicKernel, Parameter, Trend
from pmtorch.parts.covariates import Written
from pmtorch.parts.formula import parse
from pmtorch.parts.priors import Prior
from pmtorch.parts.transforms import TRANSFORMS
from pmtorch.solvers.dense import DenseSolver
from pmtorch.spatial.kernels import Shape, ShapeName, Smoothness

# Beyond this, the dense matrices of one fit pass 10 GB.
MOST_STATIONS = 10_000
SPARE_STATIONS = 3
ONE_DAY = (
    "model=kriging maps one day or one mean. For other days, fit it again with model.date, or fit "
    "model=spacetime."
)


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
        prior = dict(priors)[name]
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


@dataclass(eq=False, repr=False)
class Kriging(ReadingModel):
    """`kriging` on one value for each station, with geoR's parameters and its likelihood."""

    options: Options
    shape: Shape
    sum: Sum
    is_mean: bool  # of a period's readings
    remarks: Findings  # on how its stations and its trend were chosen

    @classmethod
    def of(cls, whole: Network, options: Options, device: torch.device) -> Self:
        network = _narrowed(whole, options)
        if parse(Covariates(options.covariates).text).longest_lag:
            raise InputError("model=kriging sees one day. Take lag() out of model.covariates.")
        is_mean = options.date is None and len(whole.days) > 1
        found = Findings(notes=_narrowing_notes(whole, network, is_mean))
        resolved: dict[str, Any] = {}
        if options.trend == "auto":
            resolved, of_trends = _best_trend(network, options)
            options = options.model_copy(update=resolved)
            found += of_trends
        shape = Shape(options.kernel, options.smoothness[0])
        parts = bind(kriging(options, shape), network, device, {})[0]
        problem = _problem(parts, network, options)
        priors = _with_default_priors(Sample(problem, shape), options)
        problem = replace(problem, parts=replace(problem.parts, priors=priors))
        return cls(options, shape, Sum(problem, Recipe(resolved)), is_mean, found)

    def __post_init__(self) -> None:
        self.network = self.sum.network
        self.device = self.sum.device
        self.transform = self.sum.transform
        self.traits = self.sum.traits
        self.needs = self.sum.needs
        self.resolved = self.sum.resolved
        options = self.options
        self.shapes = [Shape(options.kernel, each) for each in dict.fromkeys(options.smoothness)]
        self.fixed = {name: self.tensor(x) for name, x in options.fixed if x is not None}
        self.sample = Sample(self.sum.problem, self.shape)
        if options.fixed.noise_variance == 0:
            self.sample.require_one_value_a_spot()

    def model(self) -> None:
        self.sum.model()

    def _on(self, parts: BoundParts, network: Network, shape: Shape) -> Self:
        problem = _problem(parts, network, self.options)
        return replace(self, shape=shape, sum=replace(self.sum, problem=problem))

    def given(self, network: Network) -> Self:
        return self._on(self.sum.parts, network, self.shape)

    def with_shape(self, shape: Shape) -> Self:
        if shape == self.shape:
            return self
        own = self.sum.parts
        parts = bind(kriging(self.options, shape), self.network, self.device, {})[0]
        # The trend keeps the scales that it learnt.
        return self._on(replace(parts, design=own.design, priors=own.priors), self.network, shape)

    def chosen(self, values: Draws) -> Self:
        """Return it with the smoothness that the fit chose, if there were several."""
        if len(self.shapes) == 1:
            return self
        return self.with_shape(Shape("matern", float(values["smoothness"].flatten()[0])))

    def settled(self, support: QuadraturePoints) -> Self:
        return self.chosen(support.points()[0])

    def narrowed(self, network: Network) -> Network:
        return _narrowed(network, self.options)

    def initial_values(self) -> Draws:
        if len(self.shapes) > 1:
            raise InputError(
                "A list in model.smoothness is compared by AIC, which needs inference=mle. "
                "Run that first, and give this engine the one value that it chooses."
            )
        if not self.sum.parts.priors:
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

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        if "phi" in draws:  # estimates, which are whole already
            return draws
        whole = self.sum.complete(self.parameters(draws), support)
        return {name: x for name, x in whole.items() if x.numel()}

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        points = support.points()
        sample = self.chosen(points[0]).sample
        notes, warnings = remarks(sample, [self.parameters(at) for at in points])
        if len(self.shapes) > 1:
            notes.append(
                f"AIC chose smoothness {sample.shape.smoothness:g}; candidates.csv has the rest."
            )
        own = Findings(notes=notes, warnings=warnings)
        return self.remarks + own + self.sum.findings(draws, support)

    def priors(self) -> dict[str, Any]:
        return self.sum.priors()

    def prior_values(self) -> Draws:
        return self.parameters(prior_draw(self))

    def axes(self) -> Axes:
        return self.sum.axes()

    def conditional(self, values: Draws) -> Conditional:
        return self.chosen(values).sum.conditional(values)

    def rolling(self, values: Draws, whole: Network, horizon: int) -> tuple[Tensor, Tensor]:
        raise InputError(ONE_DAY)

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        """A flat prior has no draws, so the trend is that of the readings."""
        problem = self.sum.problem
        plausible = {"beta": problem.data.beta_mean} | self.parameters(prior_draw(self))
        network, truth = simulated(problem, plausible | (values or {}))
        return network, {name: x for name, x in truth.items() if name != "w" and x.numel()}

    def as_sum(self) -> Sum:
        return self.sum

    def labelled(self, sites: Sites) -> Sites:
        return sites


def _narrowed(network: Network, options: Options) -> Network:
    """Return one value for each station, at the stations that have one."""
    if options.date:
        network = on_day(network, options.date, "model.date")
    elif len(network.days) > 1:
        network = period_mean(network, options.coverage)
    return network.select(network.readings.iloc[0].dropna().index)


def _narrowing_notes(whole: Network, narrowed: Network, is_mean: bool) -> list[str]:
    notes = []
    if is_mean:
        notes.append(
            f"This maps each station's mean from {whole.days[0]:%Y-%m-%d} to "
            f"{whole.days[-1]:%Y-%m-%d}. For one day, set model.date."
        )
    if len(lost := whole.stations.index.difference(narrowed.stations.index)):
        why = "too few days for a mean (model.coverage)" if is_mean else "no reading"
        notes.append(f"Left out, as they have {why}: {some(lost)}.")
    return notes


def _best_trend(network: Network, options: Options) -> tuple[dict[str, Any], Findings]:
    """Return the settings of the trend that fits best, and the ranking that shows it."""
    response = TRANSFORMS[options.transform](0).unscaled(network.readings)[0]
    trends = ranked_trends(network, response, Covariates(options.covariates).text)
    best = trends.iloc[0]
    note = (
        f"Of {len(trends):,} trends, order {best['trend']} with "
        f"{best['covariates'] or 'no covariates'} has the highest adjusted R², "
        f"{best['adjusted_r2']:.3f}; trend_candidates.csv has the rest."
    )
    settings = {"trend": int(best["trend"]), "covariates": best["covariates"]}
    return settings, Findings(tables={"trend_candidates": trends}, notes=[note])


def _with_default_priors(sample: Sample, options: Options) -> dict[str, Any]:
    variance = sample.response.square().mean()
    extent = variance.new_tensor(sample.extent_km)
    defaults = {
        "noise_variance": dist.Exponential(1 / variance, validate_args=False),
        "field_variance": dist.LogNormal(variance.log(), 1.5, validate_args=False),
        "range_km": dist.LogNormal((extent / 4).log(), 1.25, validate_args=False),
    }
    asked = dict(options.priors)
    priors = sample.problem.parts.priors
    return {name: defaults[name] if asked[name] == "auto" else priors[name] for name in priors}


def _problem(parts: BoundParts, network: Network, options: Options) -> Problem:
    if len(network.days) > 1:
        raise InputError(ONE_DAY)
    _require_size(network.km[network.readings.iloc[0].notna()], len(parts.design.names))
    problem = Problem.of(parts, network)
    observations = problem.data.observations
    largest = np.nanmax(np.abs(parts.transform.unscaled(network.readings)))
    if np.nanmax(np.abs(observations.response)) <= 1e-12 * largest:
        raise InputError(
            f"The readings of {network.name} do not vary around the trend, so there is "
            "nothing to fit. Check the column of readings, or lower model.trend."
        )
    if options.mean is None:
        return problem
    return replace(problem, solver=DenseSolver(observations, known_trend=True))


def _require_size(km: np.ndarray, terms: int) -> None:
    spots = len(np.unique(km, axis=0))
    needed = max(terms, 1) + SPARE_STATIONS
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
