"""Giving a network its layers, and its stations their values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from pmtorch.core.derived import with_sea_level
from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Network
from pmtorch.core.weather import with_daily_layers
from pmtorch.io.layers import relief, towns
from pmtorch.io.layers.files import LayerFile, is_auto
from pmtorch.io.layers.reading import read_layer

RESERVED = ("lon", "lat", "x", "y", "area", "type", "station", "date")


def with_layers(network: Network, files: Mapping[str, LayerFile | None]) -> Network:
    """Read the layers, and add the world's relief and towns where the network has none.

    A name with no file takes that layer away, and the world's too. One that is `auto` puts the
    world's in the place of the data set's own.
    """
    kept = {name: layer for name, layer in network.layers.items() if name not in files}
    files = {name: file for name, file in files.items() if not is_auto(name, file)}
    network = replace(network, layers=kept)
    for name, file in files.items():
        key = f"data.layers.{name}"
        if not name.isidentifier() or name in RESERVED:
            raise InputError(
                f"{key}: a layer's name must suit a formula, and be none of {', '.join(RESERVED)}."
            )
        if file is not None:
            layer, changes = read_layer(name, file, network, key)
            layers, changes = {**network.layers, name: layer}, [*network.changes, *changes]
            network = _at_stations(replace(network, layers=layers, changes=tuple(changes)), name)
    if "population" not in files:
        network = _with_towns(network)
    if "altitude" in files and files["altitude"] is None:
        return replace(network, world_relief=False)
    related = with_relief(network)
    if related is network:
        return network
    credit = f"{network.credit} {relief.CREDIT}".strip()
    return _at_stations(replace(related, credit=credit), "altitude")


def _with_towns(network: Network) -> Network:
    wanted = "population" not in network.layers and network.species is None
    if not wanted or (layer := towns.world_towns(network)) is None:
        return network
    credit = f"{network.credit} {towns.CREDIT}".strip()
    return replace(network, layers={**network.layers, "population": layer}, credit=credit)


def with_relief(network: Network) -> Network:
    """With the world relief, unless it has its own grids or none is to be had."""
    own = "altitude" in network.layers or network.grid is not None
    wanted = not own and network.species is None
    layer = relief.world_relief(network) if wanted else None
    return replace(network, layers={**network.layers, "altitude": layer}) if layer else network


def with_world_around(network: Network, points: np.ndarray, towns_too: bool) -> Network:
    """Return the network with no layers but the world's, which reach as far as the points."""
    around = replace(network, border=shapely.MultiPoint(points).buffer(1e-6), layers={}, grid=None)
    return with_relief(_with_towns(around) if towns_too else around)


def _at_stations(network: Network, name: str) -> Network:
    layer = network.layers[name]
    if name == "population":
        return network

    def alike(part: Network | None) -> Network | None:
        if part is None:
            return None
        joined = _at_stations(replace(part, layers={name: layer}), name)
        return replace(joined, layers={}, changes=part.changes)

    network = replace(network, holdout=alike(network.holdout), later=alike(network.later))
    stations = network.stations
    values = layer.at(network.sites.coordinates, network.crs)
    if name == "altitude":
        # A station's own altitude is truer than that of its pixel.
        own = stations.get(name, pd.Series(np.nan, stations.index))
        values = with_sea_level(layer).at(network.sites.coordinates, network.crs)
        filled = own.fillna(pd.Series(values, stations.index))
        if layer.source == relief.NAME and filled.isna().any():
            return network
        _require_values(network, name, filled.isna().to_numpy())
        network = replace(network, stations=stations.assign(altitude=filled))
        return network.noting(f"stations' altitudes taken from {layer.source}", own.isna().sum())
    _require_values(network, name, np.isnan(np.atleast_2d(values)).all(axis=0))
    replaced = name in stations or name in network.weather
    network = network.noting(f"covariates replaced by the layer of their name ({name})", replaced)
    weather = {key: table for key, table in network.weather.items() if key != name}
    if layer.days is None:
        return replace(network, stations=stations.assign(**{name: values}), weather=weather)
    stations = stations.drop(columns=name, errors="ignore")
    return with_daily_layers(replace(network, stations=stations, weather=weather))


def _require_values(network: Network, name: str, lacking: np.ndarray) -> None:
    if lacking.any():
        layer = network.layers[name]
        covered = layer.covers(network.sites.coordinates[lacking], network.crs).all()
        raise InputError(
            f"data.layers.{name}: {layer.source} {'has a gap at' if covered else 'does not reach'} "
            f"{some(network.stations.index[lacking])}. Give a layer that covers every station, or "
            "leave those stations out (data.exclude)."
        )
