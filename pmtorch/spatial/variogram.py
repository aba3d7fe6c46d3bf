"""Sample variograms: half the mean squared difference of pairs of values, by their separation.

`km` is [places, 2 or 3], as `Network.xyz` is. `values` is [times, places], NaN in a gap.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pmtorch.core.batches import Room, batch_size
from pmtorch.core.coordinates import along_ground, distances_km
from pmtorch.core.memory import HOST

# So that a distance on a bin's edge, as on a regular grid, falls on one side in any unit.
EDGE_TOLERANCE = 1e-9


class Bins(NamedTuple):
    """Equal bins (a, b] from zero to the cutoff. The first holds places on one spot too."""

    cutoff_km: float
    number: int = 15

    def of(self, distance: np.ndarray) -> np.ndarray:
        """Beyond the cutoff, `number`."""
        widths = distance * (self.number / self.cutoff_km) - EDGE_TOLERANCE
        return widths.clip(0, self.number).astype(int)


def extent(km: np.ndarray) -> float:
    """The diagonal of the places' bounding box."""
    diagonal = float(np.linalg.norm(np.ptp(km, axis=0)))
    return float(along_ground(diagonal)) if km.shape[1] == 3 else diagonal


def spacing(km: np.ndarray) -> float:
    """The median distance from a place to the nearest other."""
    return float(np.median(KDTree(km).query(km, 2)[0][:, 1]))


def usual_cutoff(km: np.ndarray) -> float:
    """A third of the extent, as in gstat: few pairs lie further apart."""
    return extent(km) / 3


class _Block(NamedTuple):
    """Some places against all, as [rows, places], each pair summed over time."""

    rows: slice
    distance: np.ndarray
    pairs: np.ndarray
    half_squares: np.ndarray


def _blocks(km: np.ndarray, values: np.ndarray, lag: int) -> Iterator[_Block]:
    """Without a lag, each two places once; with one, both ways round. Never a place with itself."""
    seen = np.isfinite(values).astype(float)
    # Centred, as the square of a difference is expanded into products.
    centred = np.nan_to_num(values - np.nanmean(values))
    squares, early, late = centred**2, slice(len(values) - lag), slice(lag, None)
    step = batch_size(len(km), HOST, Room.CACHE)
    numbers = np.arange(len(km))
    for first in range(0, len(km), step):
        rows = slice(first, first + step)
        wanted = numbers[rows, None] != numbers if lag else numbers[rows, None] < numbers
        pairs = seen[early, rows].T @ seen[late]
        sums = squares[early, rows].T @ seen[late] + seen[early, rows].T @ squares[late]
        halves = (sums / 2 - centred[early, rows].T @ centred[late]).clip(min=0)
        yield _Block(rows, distances_km(km[rows], km), pairs * wanted, halves * wanted)


def _within(start: np.ndarray, km: np.ndarray, direction: float, tolerance: float) -> np.ndarray:
    east, north = (km[:, axis] - start[:, axis, None] for axis in (0, 1))
    turn = (np.degrees(np.arctan2(east, north)) - direction + 90) % 180 - 90
    on_one_spot = (east == 0) & (north == 0)
    return (np.abs(turn) <= tolerance + EDGE_TOLERANCE) | on_one_spot


def in_space(
    km: np.ndarray,
    values: np.ndarray,
    bins: Bins,
    lag: int = 0,
    sector: tuple[float, float] | None = None,
) -> pd.DataFrame:
    """`distance_km, semivariance, pairs` for each bin that has pairs `lag` times apart.

    `sector` is a direction in degrees clockwise from north, and a tolerance on either side.
    """
    totals = np.zeros((3, bins.number + 1))
    for block in _blocks(km, values, lag):
        number = bins.of(block.distance)
        if sector is not None:
            number[~_within(km[block.rows], km, *sector)] = bins.number
        parts = (block.pairs, block.pairs * block.distance, block.half_squares)
        totals += [np.bincount(number.ravel(), part.ravel(), bins.number + 1) for part in parts]
    pairs, distance, halves = totals[:, :-1][:, totals[0, :-1] > 0]
    columns = {"distance_km": distance / pairs, "semivariance": halves / pairs}
    return pd.DataFrame(columns | {"pairs": pairs.astype(int)})


def by_direction(
    km: np.ndarray, values: np.ndarray, bins: Bins, directions: Sequence[float], tolerance: float
) -> pd.DataFrame:
    tables = {way: in_space(km, values, bins, sector=(way, tolerance)) for way in directions}
    return _stacked(tables, "direction")


def in_time(values: np.ndarray, lags: int) -> pd.DataFrame:
    """`lag, semivariance, pairs`, each place against itself."""
    rows = []
    for lag in range(1, min(lags, len(values) - 1) + 1):
        changes = values[lag:] - values[:-lag]
        if pairs := int(np.isfinite(changes).sum()):
            rows.append((lag, np.nansum(changes**2) / (2 * pairs), pairs))
    return pd.DataFrame(rows, columns=["lag", "semivariance", "pairs"])


def in_space_time(km: np.ndarray, values: np.ndarray, bins: Bins, lags: int) -> pd.DataFrame:
    """`lag, distance_km, semivariance, pairs`. Each place against itself is at distance zero."""
    reach = range(min(lags, len(values) - 1) + 1)
    apart = _stacked({lag: in_space(km, values, bins, lag) for lag in reach}, "lag")
    same = in_time(values, lags).assign(distance_km=0.0)
    both = pd.concat([same, apart])[apart.columns] if len(same) else apart
    return both.sort_values(["lag", "distance_km"], kind="stable", ignore_index=True)


def _stacked(tables: dict, name: str) -> pd.DataFrame:
    return pd.concat(tables, names=[name, None]).reset_index(name).reset_index(drop=True)


def cloud(km: np.ndarray, values: np.ndarray, cutoff_km: float, share: float = 1) -> pd.DataFrame:
    """`first, second, distance_km, semivariance, pairs` for each two places, averaged over time.

    With a `share` under 1, that much of them, picked at random but the same on each call.
    """
    random, tables = np.random.default_rng(0), []
    for block in _blocks(km, values, 0):
        kept = (block.pairs > 0) & (Bins(cutoff_km, 1).of(block.distance) == 0)
        kept &= random.random(kept.shape) < share
        first, second = kept.nonzero()
        columns = {
            "first": first + block.rows.start,
            "second": second,
            "distance_km": block.distance[kept],
            "semivariance": block.half_squares[kept] / block.pairs[kept],
            "pairs": block.pairs[kept].astype(int),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
