"""Covariates that a station and a cell both take from the same layer, so they mean the same."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from pmtorch.core.coordinates import Plane
from pmtorch.core.layers import WORLD_RELIEF, Layer
from pmtorch.core.network import Network

RELIEF = "relief"
# The sd in km of the Gaussian over which each density averages the residents.
DENSITIES = {"near_density": 1.0, "far_density": 10.0}
DERIVED = (RELIEF, *DENSITIES)
# Residents a km², added before the log so that empty land is not endlessly far from a village.
LEAST_DENSITY = 30

_densities: WeakKeyDictionary[Layer, dict[tuple[str, float], Layer]] = WeakKeyDictionary()


def is_derived(network: Network, name: str) -> bool:
    """Say whether `name` is one of these covariates. A user's own of that name comes first."""
    return name in DERIVED and name not in network.stations and name not in network.weather


def covariate_layer(network: Network, name: str) -> Layer | None:
    """Return the layer that gives the covariate `name` at any place, if there is one."""
    layers = network.covariate_layers
    is_relief = name == RELIEF and name not in layers and is_derived(network, name)
    if name == "altitude" or is_relief:
        return with_sea_level(layers["altitude"]) if "altitude" in layers else None
    if name in layers or not is_derived(network, name):
        return layers.get(name)
    if (residents := network.layers.get("population")) is None:
        return None
    made = _densities.setdefault(residents, {})
    key = (network.plane.crs, DENSITIES[name])
    if key not in made:
        made[key] = _log_density(residents, network.plane, DENSITIES[name])
    return made[key]


def at_stations(network: Network, name: str) -> np.ndarray | None:
    """Return the values of a covariate's layer at the stations, if it has one."""
    layer = covariate_layer(network, name)
    return None if layer is None else layer.at(network.sites.coordinates, network.crs)


class _WithSeaLevel(Layer):
    """The world's relief, whose gaps are the sea."""

    def at(self, points: np.ndarray, crs: str, days: pd.DatetimeIndex | None = None) -> np.ndarray:
        metres = super().at(points, crs)
        if (gaps := np.isnan(metres)).any():
            metres[gaps] = np.where(self.covers(points[gaps], crs), 0, np.nan)
        return metres


def with_sea_level(altitude: Layer) -> Layer:
    """Fill the world relief's gaps with 0 m. Those of any other layer are unknown."""
    if altitude.source != WORLD_RELIEF:
        return altitude
    return _WithSeaLevel(
        altitude.values, altitude.x, altitude.y, altitude.crs, altitude.source, smooth=True
    )


def _log_density(residents: Layer, plane: Plane, sd_km: float) -> Layer:
    """Return log(30 + residents a km²), smoothed. A pixel with no value has no residents."""
    _, up, across = residents.pixels(plane)
    sides_km = [np.nanmedian(np.linalg.norm(side, axis=-1)) for side in (up, across)]
    density = np.nan_to_num(residents.values / residents.pixel_areas(plane))
    # Beyond the window that the run keeps, the land is taken to be like that within it.
    smoothed = gaussian_filter(density, sd_km / np.array(sides_km), mode="reflect")
    return replace(residents, values=np.log(LEAST_DENSITY + smoothed).astype("f4"), smooth=True)
