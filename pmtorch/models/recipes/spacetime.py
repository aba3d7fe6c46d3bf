"""`spacetime`, which we recommend, and `spde`, as published: two settings of one recipe."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, cast

import pandas as pd
import pydantic
import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from pmtorch.core.derived import DENSITIES, RELIEF
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.core.settings import Settings
from pmtorch.models.base import Draws, ModelOptions
from pmtorch.models.recipes import spacetime_auto
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.model import Model, SolverName
from pmtorch.models.sums.recipe import Recipe
from pmtorch.parts import (
    AR,
    CommonSeries,
    Covariates,
    Cycles,
    Field,
    Gaussian,
    Intercept,
    IsotropicKernel,
    MeshField,
    Parameter,
    Power,
    Regional,
    RegionalVariance,
    Seasonal,
    Smooth,
    StationEffect,
    Student,
    Term,
)
from pmtorch.parts.components import LONGEST_MEMORY, Component
from pmtorch.parts.covariates import Written
from pmtorch.parts.formula import taken_out
from pmtorch.parts.mesh import MeshOptions
from pmtorch.parts.priors import NormalPrior, Prior
from pmtorch.parts.transforms import TRANSFORMS
from pmtorch.spatial.kernels import KernelName

Auto = Literal["auto"]
OPTIONAL = {
    "short_field": "a second daily field",
    "height": "height as distance",
    "town_field": "a lasting field of short range",
}
MOST_FLOPS_TESTED = 5e9
# A negative power squeezes the high readings together, and so stretches every error there. Beyond
# this stretch at the highest reading, it is held at 0.
MOST_STRETCH = 1.3


class Priors(Settings):
    intercept: NormalPrior
    beta: NormalPrior
    density: NormalPrior
    relief: NormalPrior | Auto
    seasonal_weather: NormalPrior
    noise_variance: Prior
    field_variance: Prior
    range_km: Prior | Auto
    pacf: NormalPrior | Auto
    local_variance: Prior
    station_variance: Prior
    lasting_variance: Prior
    lasting_range_km: Prior | Auto
    season: NormalPrior
    short_variance: Prior
    short_range_km: Prior | Auto
    common_variance: Prior
    town_variance: Prior
    town_range_km: Prior
    height_factor: Prior
    power: NormalPrior | float


class Options(ModelOptions):
    transform: Literal["power", "log", "standardised", "differenced"]
    noise: Literal["auto", "gaussian", "student"]
    centre: float | Auto
    scale: PositiveFloat | Auto
    covariates: Written
    smooths: list[str]
    weather: bool
    regional_weather: bool
    seasonal_weather: bool
    harmonics: list[PositiveInt] | Auto
    seasonal_covariates: Written
    cycles: NonNegativeInt | Auto
    cycle_covariates: Written
    field: KernelName | Literal["spde"] | None
    ar: Annotated[int, pydantic.Field(ge=0, le=LONGEST_MEMORY)] | Auto
    common_series: bool | Auto
    short_field: bool | Auto
    height: bool | Auto
    anisotropic: bool
    local: bool | Auto
    station_effects: bool | Auto
    lasting_field: bool
    town_field: bool | Auto
    seasonal_variance: bool | Auto
    regional_variance: bool | Auto
    separable: bool | Auto
    solver: SolverName
    neighbours: PositiveInt
    mesh: MeshOptions
    priors: Priors


def spacetime(options: Options) -> Model:
    """z(y(s,t)) = x(s,t)'β + w(s) + scale(t) ξ(s,t) + noise(t), for resolved options.

    ξ is AR(p) in time, and in space a Matérn field, a shorter one, a local part and a series that
    all places share. w is a lasting field, one of a town's width and a part of each station's own.
    Height counts as distance in all the fields but the town's. Unless it is separable, each part of
    ξ has a process in time of its own.
    """
    priors, season = options.priors, options.priors.season if options.seasonal_variance else None
    by_name = dict(priors)
    assert priors.pacf != "auto"
    assert options.harmonics != "auto"
    assert options.ar != "auto"
    time, short_time, local_time = (
        AR(options.ar, priors.pacf, season, None if options.separable else name)
        for name in (None, "short", "local")
    )
    height = Parameter("height_factor", priors.height_factor) if options.height else False

    def matern(
        name: str,
        kernel: str,
        ar: AR | None,
        anisotropic: bool = False,
        height: Parameter | bool = height,
    ) -> Field | MeshField:
        key = f"{name}_range_km".removeprefix("field_")
        variance = by_name[f"{name}_variance"]
        if kernel == "spde":
            range_km = Parameter(key, by_name[key])
            mesh = dict(options.mesh)
            return MeshField(
                ar, mesh=mesh, variance=variance, range_km=range_km, anisotropic=anisotropic
            )
        half = Parameter(key, by_name[key], factor=0.5)
        own: dict[str, Any] = {"height": height, "anisotropic": anisotropic, "name": name}
        return Field(IsotropicKernel(kernel), ar, variance=variance, lengthscale=half, **own)

    parts: list[Term | Component | RegionalVariance] = [
        Intercept(priors.intercept),
        Seasonal(options.harmonics, prior=priors.beta),
        *_covariates(options),
        Seasonal(options.harmonics[:1], times=options.seasonal_covariates, prior=priors.beta),
        *_cycles(options),
        *(Smooth(covariate) for covariate in options.smooths),
        *_regional_weather(options),
    ]
    if options.field:
        parts.append(matern("field", options.field, time, options.anisotropic))
    if options.short_field:
        parts.append(matern("short", "exponential", short_time))
    if options.local:
        parts.append(StationEffect(local_time, variance=priors.local_variance))
    if options.common_series:
        parts += _common_series(options, time)
    if options.station_effects:
        parts.append(StationEffect(variance=priors.station_variance))
    if options.lasting_field:
        parts.append(matern("lasting", "exponential", None))
    if options.town_field:
        parts.append(matern("town", "exponential", None, height=False))
    if options.regional_variance:
        parts.append(RegionalVariance(if_favoured=options.regional_variance == "auto"))
    noise = Student if options.noise == "student" else Gaussian
    scales: dict[str, Any] = {"centre": options.centre, "scale": options.scale}
    scales = {key: value for key, value in scales.items() if value != "auto"}
    if options.transform == "power":
        scales["power"] = priors.power
    return Model(
        *parts,
        noise=noise("season" if season else None, priors.noise_variance, season=priors.season),
        transform=TRANSFORMS[options.transform](**scales),
        solver=options.solver,
        neighbours=options.neighbours,
    )


def _covariates(options: Options) -> list[Covariates]:
    """Relief and densities have their own priors, or one odd station of a few would decide them."""
    priors = options.priors
    assert priors.relief != "auto"
    rest = Covariates(options.covariates).text
    apart = []
    for names, prior in ((list(DENSITIES), priors.density), ([RELIEF], priors.relief)):
        if prior != priors.beta:
            rest, taken = taken_out(rest, names)
            apart += [Covariates(taken, prior)] * bool(taken)
    return [Covariates(rest, priors.beta), *apart]


def _common_series(options: Options, time: AR) -> list[CommonSeries]:
    """Return what all places share, given the field's process in time.

    With a memory of its own, that series comes out slow and smooth. A second one of order 1 then
    takes the common level's sudden changes, which would otherwise stretch the field's range.
    """
    variance = options.priors.common_variance
    if options.separable:
        return [CommonSeries(time, variance=variance)]
    return [
        CommonSeries(replace(time, order=1, name="sudden"), variance=variance, name="sudden"),
        CommonSeries(replace(time, name="common"), variance=variance, name="common"),
    ]


def _regional_weather(options: Options) -> list[Term]:
    """Return the weather's effect on the whole region, and its change from winter to summer.

    Wind and rain take away a share of what is in the air. On any scale but the log's, that share is
    a larger step in the dirty season, so one coefficient would be too weak then.
    """
    if not options.regional_weather:
        return []
    priors = options.priors
    terms: list[Term] = [Regional(options.covariates, priors.beta)]
    if options.seasonal_weather and options.harmonics:
        weather = Regional(options.covariates)
        # The cosine sets winter against summer. The sine forecast no better, at twice the columns.
        terms.append(Seasonal(1, times=weather, omit=["a1"], prior=priors.seasonal_weather))
    return terms


def _cycles(options: Options) -> list[Cycles]:
    count, prior = int(options.cycles), options.priors.beta
    own = Cycles(count, seasonal=False, times=options.cycle_covariates, prior=prior)
    return [Cycles(count, prior=prior), own] if count else []


class _History(NamedTuple):
    """What earlier fits to the same readings have ruled out."""

    dropped: tuple[str, ...] = ()
    rejected_power: float | None = None

    def notes(self) -> list[str]:
        notes = []
        if self.dropped:
            notes.append(
                f"Left out, as these readings do not favour it: {'; '.join(self.dropped)}."
            )
        if self.rejected_power is not None:
            notes.append(
                f"A few high readings pulled the power to {self.rejected_power:.2f}, at which "
                "predictions near them run wild. It is held at 0 instead, which is the log."
            )
        return notes


def bound(
    network: Network,
    options: Options,
    device: torch.device,
    tables: Mapping[str, pd.DataFrame],
    history: _History | None = None,
) -> Sum:
    """Bind `spacetime`, with each `auto` resolved on the network."""
    if options.anisotropic and options.field is None:
        raise InputError("model.anisotropic needs a field. Set model.field=exponential.")
    past = history or _History()
    asked = dict(options)
    chosen = spacetime_auto.resolved(network, asked)
    plain = options.model_copy(update=chosen | {"priors": Priors.parse(chosen["priors"])})
    model = Sum.of(network, spacetime(plain), device, tables)
    if not options.weather and model.needs.weather:
        raise InputError(
            f"model.weather=false, but the model names {model.needs.weather[0]}. "
            "Take it out of model.covariates and model.smooths."
        )
    transform = model.transform
    highest = float(model.network.readings.max(axis=None))

    def without(part: str) -> Sum:
        simpler = options.model_copy(update={part: False})
        return bound(network, simpler, device, {}, _History((*past.dropped, OPTIONAL[part])))

    def revised(typical: Draws) -> Sum | None:
        """Hold the power at 0, if the learnt one would make high levels wild."""
        prior = options.priors.power
        if options.transform != "power" or isinstance(prior, float):
            return None
        if prior.parameters[0] < 0:  # a negative power was asked for
            return None
        if cast(Power, transform).held_at(typical).stretch(highest) <= MOST_STRETCH:
            return None
        kept = {part: chosen[part] for part in OPTIONAL}
        priors = options.priors.model_copy(update={"power": 0.0})
        as_log = options.model_copy(update=kept | {"priors": priors})
        rejected = past._replace(rejected_power=float(typical["power"]))
        return bound(network, as_log, device, {}, rejected)

    builds_mesh = options.field == "spde" and not options.mesh.is_own
    resolved = chosen | {
        "centre": transform.location,
        "scale": transform.unit,
        "mesh": options.mesh.design(network)._asdict() if builds_mesh else {},
        "solver": model.parts.solver.name,
        "regional_variance": bool(model.parts.regional),
    }
    # Large networks always show these parts to be worth having.
    traits = model.traits
    is_tested = traits.gaussian and traits.flops < MOST_FLOPS_TESTED and not traits.minibatches
    tested = [part for part in OPTIONAL if is_tested and chosen[part] and asked[part] == "auto"]
    recipe = Recipe(
        resolved=resolved,
        notes=[*spacetime_auto.notes(network, asked, resolved), *past.notes()],
        simpler={part: partial(without, part) for part in tested},
        revised=revised,
    )
    return replace(model, recipe=recipe)
