"""Carrying values from the places that have them to the places that need them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.batches import batches
from pmtorch.core.coordinates import distances_km
from pmtorch.core.memory import HOST

NEAREST_KM = 1e-3


def inverse_distance(values: np.ndarray, km: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
    """[rows, wanted] from values [rows, km] with gaps, weighted by 1/d²; NaN in an empty row.

    With no `wanted`, each place from all the others.
    """
    places, known, seen = (
        km if wanted is None else wanted,
        np.nan_to_num(values),
        np.isfinite(values),
    )
    found = np.empty((*values.shape[:-1], len(places)))
    for span in batches(len(places), len(km), HOST):
        weights = distances_km(km, places[span]).clip(min=NEAREST_KM) ** -2.0
        if wanted is None:
            np.fill_diagonal(weights[span.start :], 0)
        with np.errstate(invalid="ignore"):
            found[..., span] = (known @ weights) / (seen @ weights)
    return found


class Borrowed(NamedTuple):
    """Values [days, targets], and the km that each travelled; NaN where none was in reach."""

    values: np.ndarray
    km: np.ndarray


def from_nearest(
    values: np.ndarray, source_km: np.ndarray, target_km: np.ndarray, reach_km: float
) -> Borrowed:
    """For each target and day, the value [days, sources] of the nearest source that has one."""
    shape = (len(values), len(target_km))
    borrowed = Borrowed(np.full(shape, np.nan), np.full(shape, np.nan))
    useful = np.flatnonzero(np.isfinite(values).any(axis=0))
    for target, distances in enumerate(distances_km(target_km, source_km[useful])):
        wanted = np.arange(len(values))
        for rank in np.argsort(distances, kind="stable"):
            if distances[rank] > reach_km or not len(wanted):
                break
            offered = values[wanted, useful[rank]]
            found = np.isfinite(offered)
            borrowed.values[wanted[found], target] = offered[found]
            borrowed.km[wanted[found], target] = distances[rank]
            wanted = wanted[~found]
    return borrowed


def fill_from_nearest(values: pd.Series, km: np.ndarray) -> np.ndarray:
    """One value for each place, its gaps taken from the nearest place that has one."""
    return from_nearest(values.to_numpy(float)[None], km, km, np.inf).values[0]
