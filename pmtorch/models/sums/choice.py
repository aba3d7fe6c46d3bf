"""Which solver a sum gets, and which stations a large one learns its hyperparameters from."""

import numpy as np

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.models.sums.latent import Latent
from pmtorch.solvers.banded.solver import banded_flops
from pmtorch.solvers.neighbours.layout import compact_groups, max_min_order

# Of one exact density: about 160 stations for a year, whose fit takes some minutes.
SLOW_FLOPS = 1.3e10
# The hyperparameters are learnt from this many stations at most, and fewer over a long period.
MOST_STATIONS, MOST_STATION_DAYS, FEWEST_STATIONS = 1000, 1_000_000, 100
CLUSTER = 20


def chosen_solver(asked: str, latent: Latent, design: tuple[int, ...]) -> tuple[str, str]:
    """Its name, and the reason if `auto` is not exact. `design` is the matrix's shape."""
    processes, (days, stations, terms) = latent.processes, design
    if asked == "exact" and len(processes) > 1:
        raise InputError(
            "The exact solver does not take this sum. Its daily components differ in time, so "
            "their covariance is not one in space times one in time. Set model.solver=neighbours, "
            "or give them the same ar=, as model.separable=true does."
        )
    if asked == "neighbours" and not processes:
        raise InputError(
            "model.solver=neighbours is for sums with a daily component, and this has none. "
            "Set model.solver=exact."
        )
    if asked != "auto" or not processes:
        return asked.replace("auto", "exact"), ""
    how = "so each reading is conditioned on its neighbours (model.solver=neighbours)"
    if len(processes) > 1:
        return "neighbours", f"The daily components differ in time, {how}."
    columns = terms + 1 + stations * bool(latent.lasting)
    slow = banded_flops(days, max(processes[0].order, 1), stations, columns) > SLOW_FLOPS
    if slow and not latent.flops:  # a mesh is a way of its own to be quick
        return "neighbours", f"The exact solver would be slow on so many readings, {how}."
    return "exact", ""


def learning_stations(network: Network) -> np.ndarray | None:
    """Their numbers, or None for all. Clusters spread over the map show every range."""
    most = np.clip(MOST_STATION_DAYS // len(network.days), FEWEST_STATIONS, MOST_STATIONS)
    if len(network.stations) <= most:
        return None
    read = np.flatnonzero(network.readings.notna().any())
    clusters = [read[rows] for rows in compact_groups(network.xyz[read], CLUSTER)]
    order = max_min_order(np.array([network.xyz[rows].mean(0) for rows in clusters]), 1)[0]
    return np.sort(np.concatenate([clusters[number] for number in order])[:most])
