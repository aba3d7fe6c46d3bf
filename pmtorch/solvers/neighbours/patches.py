"""Nearby places, whose neighbours' covariances all come from one small table."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.core.batches import Room, batch_size
from pmtorch.solvers.linalg import cholesky, diagonal
from pmtorch.solvers.neighbours.layout import PATCH_PLACES, Candidates, compact_groups
from pmtorch.solvers.neighbours.tables import lag_table
from pmtorch.solvers.problem import LinearGaussian

# With their neighbours, a patch's places come to about so many times their own number.
PLACES_WITH_NEIGHBOURS = 3
# The noise of a neighbour that is not there, which then has no weight.
ABSENT = 1e30
# Beyond this many times the neighbours, candidates keep the rank of their last gain.
GREEDY_SHARE = 1.5
SPARE = 1.75


class Sets(NamedTuple):
    """Some place-days, each as the last of a row [n, m + 1] that starts with its neighbours."""

    cells: Tensor  # day × stations + station
    places: Tensor  # among those of the patch
    lags: Tensor
    present: Tensor

    def entries(self, table: Tensor) -> Tensor:
        """Where their covariances [n, m + 1, m + 1] stand in their patch's table, flattened."""
        size, _, depth = table.shape
        rows, columns = self.places * (size * depth) + self.lags, self.places * depth - self.lags
        return (rows + depth // 2)[:, :, None] + columns[:, None]


def factorised(daily: Tensor, scale: Tensor, noise: Tensor) -> Tensor:
    """The Cholesky factors of the sets' covariances."""
    covariance = (daily * scale[:, :, None]).mul_(scale[:, None])
    diagonal(covariance).add_(noise)
    return cholesky(covariance.mT)  # LAPACK's own order, which spares a copy


def whitening_rows(factor: Tensor) -> Tensor:
    """The weights [n, m + 1] that turn each set into the standardised error of its last member."""
    last = torch.zeros_like(factor[:, :, :1])
    last[:, -1] = 1
    return torch.linalg.solve_triangular(factor.mT, last, upper=True)[..., 0]


class Patch:
    """`rows` say which of all the places it has, and `numbers` are theirs in the covariance.
    `seen` is [days, stations]."""

    members: Tensor  # the days and rows [n, 2] that it was ranked for

    def __init__(
        self, rows: np.ndarray, numbers: np.ndarray, candidates: Candidates, seen: Tensor
    ) -> None:
        self.rows, self.stations = rows, seen.shape[1]
        stations, self.device, self.everywhere = candidates.stations[rows], seen.device, seen
        self._take(numbers, stations, np.broadcast_to(candidates.lags, stations.shape))

    def _take(self, numbers: np.ndarray, stations: np.ndarray, lags: np.ndarray) -> None:
        """Its candidates [rows, n], of which the station −1 is none."""
        self.places, lags = np.union1d(numbers, stations[stations >= 0]), lags * (stations >= 0)
        self.own = self._tensor(np.searchsorted(self.places, numbers))
        self.candidates = self._tensor(np.searchsorted(self.places, stations))
        self.valid, self.lags = self._tensor(stations >= 0).bool(), self._tensor(lags)
        self.span = int(lags.max(initial=0) - lags.min(initial=0))
        # A place that is no station borrows the cells of one, for their days.
        self.columns = self._tensor(self.places.clip(max=self.stations - 1))
        self.seen = pad(self.everywhere[:, self.columns], (0, 0, self.span, self.span))

    def _tensor(self, numbers: np.ndarray) -> Tensor:
        return torch.as_tensor(numbers, dtype=torch.int32, device=self.device)

    def table(self, given: LinearGaussian) -> Tensor:
        return lag_table(given.daily, self.places, self.span)

    def _availability(self, wanted: Tensor) -> Tensor:
        """How often each candidate is there on the days that are `wanted` [days, rows]."""
        share, wanted = torch.zeros_like(self.candidates, dtype=torch.float32), wanted.float().T
        seen, days = self.seen.float(), wanted.shape[1]
        for lag in self.lags.unique().tolist():
            both = wanted @ seen[self.span - lag : self.span - lag + days]
            share = both.gather(1, self.candidates.long()).where(self.lags == lag, share)
        return share * self.valid / wanted.sum(1, keepdim=True).clamp(min=1)

    def rank(self, table: Tensor, noise: Tensor, wanted: Tensor, neighbours: int) -> None:
        """Order each place's candidates greedily, by the variance that each removes. One that is
        often missing screens the others only as often as it is there."""
        self.members = wanted.nonzero()
        there, (size, _, depth) = self._availability(wanted).to(table), table.shape
        places = torch.cat([self.candidates, self.own[:, None]], 1).long()
        lags, flat = pad(self.lags, (0, 1)), table.flatten()
        rows, columns = places * (size * depth) + lags + depth // 2, places * depth - lags
        shared, variance = flat[rows + columns[:, -1:]], flat[rows + columns] + noise
        free = pad(there > 0, (0, 1))
        steps = min(int(GREEDY_SHARE * neighbours), there.shape[1])
        removed, order = table.new_zeros(len(rows), steps, rows.shape[1]), torch.zeros_like(shared)
        for step in range(steps):
            gain, best = (shared.square() / variance).where(free, -1).max(1, keepdim=True)
            earlier = removed[:, :step].take_along_dim(best[:, None], 2).mT @ removed[:, :step]
            column = flat[rows + columns.gather(1, best)] - earlier[:, 0]
            weight = pad(there, (0, 1)).gather(1, best) / variance.gather(1, best) * (gain >= 0)
            removed[:, step] = column = column * weight.sqrt()
            shared.addcmul_(column, column[:, -1:], value=-1)
            variance.addcmul_(column, column, value=-1).clamp_(min=noise / 2)
            order.scatter_add_(1, best, (gain >= 0).to(order) * (steps - step))
            free.scatter_(1, best, False)
        left = shared.square() / variance
        order += free * (left / (1 + left)).clamp(min=1e-300)
        ranked = order[:, :-1].argsort(dim=1, descending=True, stable=True)
        unranked = self.candidates, self.lags, there
        self._prune(*(x.gather(1, ranked).cpu().numpy() for x in unranked), neighbours=neighbours)

    def _prune(self, *ranked: np.ndarray, neighbours: int) -> None:
        """Drop those that would be reached only if far more were missing than usually are."""
        local, lags, there = ranked
        missing = (there * (1 - there)).cumsum(1)
        kept = (there > 0) & (there.cumsum(1) <= SPARE * neighbours + missing)
        width, own = max(int(kept.sum(1).max()), 1), self.places[self.own.cpu().numpy()]
        self._take(own, np.where(kept, self.places[local], -1)[:, :width], lags[:, :width])

    def sets(self, days: Tensor, rows: Tensor, neighbours: int) -> Sets:
        """Each of these place-days with the first of its candidates that have a reading."""
        days, size = days.int()[:, None], len(self.places)
        offsets = (self.span - self.lags) * size + self.candidates
        offsets = offsets.index_select(0, rows).add_(days * size)
        there = self.seen.flatten().index_select(0, offsets.flatten()).view_as(offsets)
        counts = there.logical_and_(self.valid.index_select(0, rows)).cumsum(1, dtype=torch.int32)
        ranks = torch.arange(1, min(neighbours, there.shape[1]) + 1, device=self.device).int()
        picks = torch.searchsorted(counts, ranks.expand(len(rows), -1).contiguous())
        present = picks < there.shape[1]
        picks = picks.clamp_(max=there.shape[1] - 1).add_(rows[:, None] * there.shape[1])
        places = torch.cat([self.candidates.take(picks), self.own[rows, None]], 1)
        lags = pad(self.lags.take(picks) * present, (0, 1))
        cells = (days - lags) * self.stations + self.columns.take(places.long())
        return Sets(cells, places, lags, pad(present, (0, 1), value=True))

    def sets_at_once(self, width: int) -> int:
        """Return how many sets of `width` members make a batch."""
        return batch_size(max(width**2, len(self.places)), self.device, Room.CACHE)

    def each(self, neighbours: int) -> Iterator[tuple[Tensor, Tensor, Sets]]:
        """Give the days, rows and sets of all its members, in batches."""
        width = min(neighbours, self.candidates.shape[1]) + 1
        for batch in self.members.split(self.sets_at_once(width)):
            days, rows = batch.T
            yield days, rows, self.sets(days, rows, neighbours)


def patches_of(
    xyz: np.ndarray, numbers: np.ndarray, candidates: Candidates, seen: Tensor
) -> Iterator[Patch]:
    """Give patches as large as their tables may be on the device of `seen`."""
    lags = 2 * np.ptp(np.append(candidates.lags, 0)) + 1
    side = math.isqrt(batch_size(lags, seen.device, Room.CACHE))
    groups = compact_groups(xyz, max(PATCH_PLACES, side // PLACES_WITH_NEIGHBOURS))
    return (Patch(rows, numbers[rows], candidates, seen) for rows in groups)


def at(values: Tensor, cells: Tensor) -> Tensor:
    """`values[cells]`, several times as fast."""
    return values.index_select(0, cells.flatten()).unflatten(0, cells.shape)


def by_place(weights: Tensor, places: Tensor, count: int) -> Tensor:
    """The sets' weights, added up for each of a patch's `count` places."""
    return weights.new_zeros(len(weights), count).scatter_add_(1, places.long(), weights)
