"""From the `model` config group to a model that is bound to a network."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
import torch

from pmtorch.core.errors import InputError, suggest
from pmtorch.core.instruments import references
from pmtorch.core.network import Network
from pmtorch.models import pyro_function
from pmtorch.models.base import BoundModel, ModelOptions
from pmtorch.models.clusters import model as clusters
from pmtorch.models.pyro_function import PyroFunction, PyroModel
from pmtorch.models.recipes import kriging, seasonal, spacetime
from pmtorch.models.sources import model as sources
from pmtorch.models.sums import description
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.model import Model
from pmtorch.models.sums.recipe import Recipe

# A model as it is given in Python.
Own = Model | PyroFunction
GENERAL_ENGINES = ("nuts", "svi", "laplace")


class Family(NamedTuple):
    options: type[ModelOptions]
    # Of a network, the options, a device, and the tables of a saved run.
    build: Callable[[Network, Any, torch.device, Mapping[str, pd.DataFrame]], BoundModel]
    engines: tuple[str, ...] = GENERAL_ENGINES
    hourly: bool = False  # whether it makes sense of hourly readings
    several: bool = False  # whether it fits several pollutants at once
    sensors: bool = False  # whether it is given low-cost sensors, and not the references alone


def _of_parts(network: Network, parts: Model, device: torch.device, tables: Any) -> Sum:
    model = Sum.of(network, parts, device, tables)
    return replace(model, recipe=Recipe({"solver": model.parts.solver.name}))


def _own_sum(network: Network, options: Any, device: torch.device, tables: Any) -> Sum:
    return _of_parts(network, description.built(dict(options)), device, tables)


def _saved_function(network: Network, options: Any, device: torch.device, tables: Any) -> PyroModel:
    return PyroModel(network, None, device)


def _without_tables(build: Callable[..., BoundModel]) -> Callable[..., BoundModel]:
    return lambda network, options, device, _: build(network, options, device)


# A table, and no import by name: the family may come from a run folder that someone else made.
FAMILIES = {
    "sum": Family(description.Options, _own_sum, hourly=True, several=True, sensors=True),
    pyro_function.FAMILY: Family(
        ModelOptions, _saved_function, hourly=True, several=True, sensors=True
    ),
    "seasonal": Family(seasonal.Options, _without_tables(seasonal.bound)),
    "spacetime": Family(
        spacetime.Options, spacetime.bound, hourly=True, several=True, sensors=True
    ),
    "kriging": Family(
        kriging.Options, _without_tables(kriging.Kriging.of), ("mle", *GENERAL_ENGINES)
    ),
    "clusters": Family(
        clusters.Options, _without_tables(clusters.Clusters.of), ("gibbs", "nuts", "svi")
    ),
    "sources": Family(
        sources.Options, _without_tables(sources.Sources), ("gauss_newton", "nuts", "svi")
    ),
}


def family_of(settings: Mapping[str, Any]) -> Family:
    if (name := str(settings.get("family"))) not in FAMILIES:
        raise InputError(f"There is no model.family={name}. {suggest(name, FAMILIES)}")
    return FAMILIES[name]


def build_model(
    network: Network,
    settings: Mapping[str, Any],
    device: torch.device,
    parts: Own | None = None,
    tables: Mapping[str, pd.DataFrame] = {},
) -> BoundModel:
    """`parts`, if given, are what the settings describe."""
    if callable(parts):
        return PyroModel(network, parts, device)
    if parts is not None:
        parts = copy.copy(parts)
        parts.solver = settings.get("solver", parts.solver)  # as a saved run resolved it
        parts.neighbours = settings.get("neighbours", parts.neighbours)
        return _of_parts(network, parts, device, tables)
    family = family_of(settings)
    if not family.sensors:
        network = references(network)
    if not family.several:
        network.require_one_pollutant(f"model={settings['name']}", "Fit model=spacetime, or set")
    if network.clock.hourly and not family.hourly:
        raise InputError(
            f"model={settings['name']} is a model of daily readings, and {network.name} has hourly "
            "ones. Average them with data.step=day, or fit model=spacetime."
        )
    return family.build(network, family.options.parse(settings, "model"), device, tables)
