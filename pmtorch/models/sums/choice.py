"""Which solver a sum gets, and which stations a large one learns its hyperparameters from."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.instruments import is_sensor
from pmtorch.core.network import Network
from pmtorch.models.sums.latent import Latent
from pmtorch.models.sums.model import Model
from pmtorch.models.sums.spaces import interpolation_at
from pmtorch.parts.base import Locations
from pmtorch.parts.components import StationEffect
from pmtorch.parts.mesh import MeshField
from pmtorch.solvers.banded.solver import BandedSolver, banded_flops, fills_accelerator
from pmtorch.solvers.base import Solver
from pmtorch.solvers.dense import DenseSolver
from pmtorch.solvers.gram import GramSolver
from pmtorch.solvers.neighbours.layout import compact_groups, max_min_order
from pmtorch.solvers.neighbours.solver import NeighbourSolver
from pmtorch.solvers.problem import Observations
from pmtorch.solvers.sparse.solver import SparseSolver

# Of one exact density: about 160 stations for a year, whose fit takes some minutes.
SLOW_FLOPS = 1.3e10
# An accelerator may do so many times as much, which is about 390 stations for a year.
ACCELERATOR_GAIN = 10
# With more stations than this, lasting mesh fields are quicker by their sparse precision.
SPARSE_BEYOND = 150
# Sensors' weights and further parameters take about so many times as many densities.
COST_OF_SENSORS = 16
# The hyperparameters are learnt from this many stations at most, and fewer over a long period.
MOST_STATIONS, MOST_STATION_DAYS, FEWEST_STATIONS = 1000, 1_000_000, 100
CLUSTER = 20
# Of a neighbour. The likelihood cannot tell a much longer memory from one that lasts.
LONGEST_LAG = {"day": 12, "hour": 48}


class SolverChoice(NamedTuple):
    name: str
    neighbours: int
    reason: str = ""  # if `auto` has something to say

    @property
    def is_sparse(self) -> bool:
        return self.name == "sparse"

    def anchors(self, latent: Latent, stations: Locations) -> tuple[Locations, Tensor | None]:
        """Return the places that carry the daily components, and the stations' weights on them."""
        if self.name == "exact" and len(latent.daily) == 1:
            return latent.daily[0].anchors(stations) or (stations, None)
        return stations, None

    def on(
        self,
        observed: Observations,
        network: Network,
        latent: Latent,
        anchors: Locations,
        interpolation: Tensor | None,
    ) -> Solver:
        lasting = bool(latent.lasting)
        if self.is_sparse:
            return SparseSolver(observed, latent.meshes, interpolation_at(latent.meshes, anchors))
        if self.name == "neighbours":
            reach = LONGEST_LAG[network.step]
            return NeighbourSolver(observed, network.xyz, self.neighbours, reach, lasting)
        if latent.daily:
            order = max(latent.processes[0].order, 1)
            return BandedSolver(observed, order, lasting, interpolation)
        if len(network.days) == 1 and np.isinf(observed.prior_sd).all():
            return DenseSolver(observed)
        return GramSolver(observed)


def _obstacle_to_neighbours(model: Model, latent: Latent) -> str | None:
    if model.means:
        return (
            "takes no Mean, as its search holds the coefficients still, and would be too sure of "
            "a parameter that trades against them"
        )
    if not all(component.plain.is_local for component in latent.daily):
        return "takes no daily Field with inputs=, as it looks for like places only nearby"
    return None


def _obstacle_to_sparse(latent: Latent) -> str | None:
    if latent.daily:
        return "takes no component that changes by the day. Give each ar=None, even for one day"
    # A subclass may have a covariance of its own, which that solver would never ask for.
    others = [part for part in latent.lasting if type(part) not in (MeshField, StationEffect)]
    if others:
        return (
            "takes only MeshField and StationEffect, of one pollutant's references. "
            f"Take {others[0].name} out"
        )
    if not any(isinstance(part, MeshField) for part in latent.lasting):
        return "needs a field on a mesh. Add MeshField(ar=None)"
    return None


def _sparse_choice(model: Model, latent: Latent, stations: int) -> SolverChoice | None:
    """Return the sparse solver if it is asked for, or if `auto` finds it the better one."""
    sparse = SolverChoice("sparse", model.neighbours)
    obstacle = _obstacle_to_sparse(latent)
    if model.solver == "sparse":
        if obstacle:
            raise InputError(f"The sparse solver {obstacle}, or set model.solver=auto.")
        return sparse
    if model.solver != "auto" or obstacle or stations <= SPARSE_BEYOND:
        return None
    return sparse._replace(
        reason="With so many stations, the fit factorises the mesh's sparse precision "
        "(model.solver=sparse). That is exact too."
    )


def chosen_solver(
    model: Model, latent: Latent, design: tuple[int, ...], device: torch.device
) -> SolverChoice:
    """`design` is the shape of the design matrix."""
    processes = latent.processes
    days, stations, terms = design
    if sparse := _sparse_choice(model, latent, stations):
        return sparse
    if model.solver == "exact" and len(processes) > 1:
        raise InputError(
            "The exact solver does not take this sum. Its daily components differ in time, so "
            "their covariance is not one in space times one in time. Set model.solver=neighbours, "
            "or give them the same ar=, as model.separable=true does."
        )
    if model.solver == "neighbours" and not processes:
        raise InputError(
            "model.solver=neighbours is for sums with a daily component, and this has none. "
            "Set model.solver=exact."
        )
    exact = SolverChoice("exact", model.neighbours)
    by_neighbours = SolverChoice("neighbours", model.neighbours)
    if obstacle := _obstacle_to_neighbours(model, latent):
        if model.solver == "neighbours":
            raise InputError(f"The neighbour solver {obstacle}. Set model.solver=exact.")
        if len(processes) > 1:
            raise InputError(
                "No solver takes this sum. Its daily components differ in time, which needs the "
                f"neighbour solver, and that {obstacle}. Give them the same ar=."
            )
        return exact
    if model.solver == "neighbours":
        return by_neighbours
    if model.solver == "exact" or not processes:
        return exact
    how = "so each reading is conditioned on its neighbours (model.solver=neighbours)"
    if len(processes) > 1:
        return by_neighbours._replace(reason=f"The daily components differ in time, {how}.")
    columns = terms + 1 + stations * bool(latent.lasting)
    shape = days, max(processes[0].order, 1), stations, columns
    budget = SLOW_FLOPS * (ACCELERATOR_GAIN if fills_accelerator(*shape, device) else 1)
    slow = banded_flops(*shape) * (COST_OF_SENSORS if model.calibration else 1) > budget
    if days == 1 and stations > SPARSE_BEYOND and latent.flops:
        return exact._replace(reason="On one day, MeshField(ar=None) is the same, and far quicker.")
    if slow and not latent.flops:  # a mesh is a way of its own to be quick
        reason = f"The exact solver would be slow on so many readings, {how}."
        return by_neighbours._replace(reason=reason)
    return exact


def central_stations(network: Network, share: float) -> Network:
    """Return that share of the stations which lies in a square around their middle."""
    away = np.abs(network.km - np.median(network.km, axis=0)).max(1)
    return network.select(network.stations.index[away <= np.quantile(away, share)])


def learning_stations(network: Network) -> np.ndarray | None:
    """Their numbers, or None for all. Clusters spread over the map show every range."""
    most = np.clip(MOST_STATION_DAYS // len(network.days), FEWEST_STATIONS, MOST_STATIONS)
    if len(network.stations) <= most:
        return None
    read = np.flatnonzero(network.readings.notna().any())
    clusters = [read[rows] for rows in compact_groups(network.xyz[read], CLUSTER)]
    order = max_min_order(np.array([network.xyz[rows].mean(0) for rows in clusters]), 1)[0]
    kept = np.concatenate([clusters[number] for number in order])[:most]
    sensors = is_sensor(network)
    # Sensors are calibrated on the references, which are few, so none of those is left out.
    return np.union1d(kept, np.flatnonzero(~sensors)) if sensors.any() else np.sort(kept)
