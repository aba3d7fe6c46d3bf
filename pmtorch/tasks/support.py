"""Whether the stations can speak for a place: it is near enough, and like enough to them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pmtorch.core.coordinates import along_ground
from pmtorch.core.derived import RELIEF
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.tasks.cells import LEAST_ALTITUDE_MARGIN, MARGIN, Surroundings
from pmtorch.tasks.reach import reach_km

# A place is unsupported if a daily covariate is out of range on more than this share of days.
MOST_DAYS_BEYOND = 0.1

# For each cause, in the words of a note, which places it leaves unsupported.
Causes = dict[str, np.ndarray]


def held_in_range(
    around: Surroundings, sites: Sites, margin: float = MARGIN
) -> tuple[Sites, Causes]:
    """Return the places with their covariates held near the stations', and the unsupported ones."""
    network = around.network
    table = sites.table.copy()
    weather = dict(sites.weather)
    causes = _out_of_reach(network, sites)
    for name in around.needs.lasting:
        known = around.at_stations(name)
        if name not in table or name in coordinate_columns(table) or known is None:
            continue
        if table[name].dtype.kind in "fiu":
            low, high = around.trusted_range(name, known, margin)
            # Hardly a station stands in empty land, which must be mapped all the same.
            if name != "altitude" and name not in around.derived:
                causes |= _beyond(name, table[name].to_numpy(float)[None], low, high)
            table[name] = table[name].clip(low, high)
    for name in around.needs.weather:
        low, high = around.trusted_range(name, network.weather[name].to_numpy(), margin)
        causes |= _beyond(name, weather[name].to_numpy(), low, high)
        weather[name] = weather[name].clip(low, high)
    causes |= _unlike_in_altitude(around, sites, margin)
    causes = {cause: places for cause, places in causes.items() if places.any()}
    return replace(sites, table=table, weather=weather), causes


def _out_of_reach(network: Network, sites: Sites) -> Causes:
    reach = reach_km(network)
    gap = KDTree(network.xyz).query(network.plane.to_xyz(sites.coordinates))[0]
    gap = along_ground(gap) if network.plane.wide else gap
    return {f"over {reach:,.0f} km from every station": gap > reach}


def _unlike_in_altitude(around: Surroundings, sites: Sites, margin: float) -> Causes:
    """This holds even for a model without altitude: no plain's station speaks for a mountain."""
    network = around.network
    layer = network.covariate_layers.get("altitude")
    if (known := around.at_stations("altitude")) is None:
        return {}
    if around.infers_altitude and around.noun == "cell":
        metres = sites.table[RELIEF].to_numpy(float)
    elif "altitude" in sites.table:
        metres = sites.table["altitude"].to_numpy(float)
    elif layer is not None:
        metres = layer.at(sites.coordinates, network.crs)
    else:
        return {}
    if layer is not None:  # a coarse relief puts a valley's stations higher than they are
        known = np.append(known, layer.at(network.sites.coordinates, network.crs))
    spare = max(margin * (np.nanmax(known) - np.nanmin(known)), LEAST_ALTITUDE_MARGIN)
    return _beyond("altitude", metres[None], np.nanmin(known) - spare, np.nanmax(known) + spare)


def _beyond(name: str, values: np.ndarray, low: float, high: float) -> Causes:
    """`values` are [days, places]."""
    return {
        f"with {name} {side} {float(f'{bound:.3g}'):,g}": beyond.mean(0) > MOST_DAYS_BEYOND
        for side, bound, beyond in (("below", low, values < low), ("above", high, values > high))
    }
