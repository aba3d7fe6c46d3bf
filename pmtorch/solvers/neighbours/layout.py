"""The order of the stations, and the candidates from which a reading takes its neighbours."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

PATCH_PLACES = 48
LAGS = (1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48)
# The stations tried at lag l are this many times the neighbours, over l to the power of FALL.
BREADTH, FALL = 0.8, 1.3
SAME_DAY_BREADTH = 1.2
# In a network with gaps, the candidates grow by up to this factor.
MOST_WIDENING = 3
FEWEST_ROUGH = 10


class Candidates(NamedTuple):
    """For each place, the stations [places, n], or −1, whose readings `lags` [n] earlier might
    inform it."""

    stations: np.ndarray
    lags: np.ndarray


class Layout:
    """`fill` is the share of the stations' days that have a reading. `reach` is the longest lag."""

    def __init__(self, xyz: np.ndarray, reach: int, neighbours: int, fill: float) -> None:
        self.xyz, self.reach, self.neighbours = xyz, reach, neighbours
        self.width = neighbours / max(fill, 1 / MOST_WIDENING)

    def _count(self, breadth: float) -> int:
        return min(math.ceil(self.width * breadth), len(self.xyz))

    def _lags(self) -> dict[int, int]:
        """With the number of stations at each: every short lag, and a few long ones."""
        lags = sorted({*range(1, self.neighbours // 7), *LAGS})
        return {lag: self._count(BREADTH / lag**FALL) for lag in lags if lag <= self.reach}

    def earlier(self) -> Candidates:
        """Of each station: earlier stations on the same day, and any on earlier days."""
        same_day = max_min_order(self.xyz, self._count(SAME_DAY_BREADTH))[1]
        past = self._at_lags(self.xyz, np.arange(len(self.xyz)), self._lags())
        lags = np.concatenate([np.zeros(same_day.shape[1], int), past.lags])
        return Candidates(np.hstack([same_day, past.stations]), lags)

    def around(self, xyz: np.ndarray, own: np.ndarray) -> Candidates:
        """Of places, which are the stations `own` or −1: before, on and after their day."""
        lags = {sign * lag: count for lag, count in self._lags().items() for sign in (1, -1)}
        return self._at_lags(xyz, own, {0: self._count(SAME_DAY_BREADTH)} | lags)

    def before(self, ahead: int) -> Candidates:
        """Of each station, as known `ahead` days before."""
        lags = {0: self._count(SAME_DAY_BREADTH)} | self._lags()
        later = {lag + ahead: count for lag, count in lags.items()}
        return self._at_lags(self.xyz, np.arange(len(self.xyz)), later)

    def _at_lags(self, xyz: np.ndarray, own: np.ndarray, counts: dict[int, int]) -> Candidates:
        near = nearest(self.xyz, xyz, max(counts.values(), default=1))
        # Of stations that share a spot, a place's own comes first.
        near = np.take_along_axis(near, np.argsort(near != own[:, None], 1, kind="stable"), 1)
        stations = np.hstack([near[:, :0], *(near[:, :count] for count in counts.values())])
        return Candidates(stations, np.repeat(list(counts), list(counts.values())).astype(int))


def rough_neighbours(neighbours: int) -> int:
    """Enough to start a search with, or to weight readings by."""
    return max(neighbours // 2, min(neighbours, FEWEST_ROUGH))


def nearest(stations: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """[places, count], the nearest first."""
    return KDTree(stations).query(places, range(1, min(count, len(stations)) + 1))[1]


def max_min_order(xyz: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The stations from the centre on, each as far as can be from those before it; and of each
    station the nearest before it, [stations, count], padded with −1."""
    return _max_min_order(np.ascontiguousarray(xyz, float).tobytes(), len(xyz), count)


@lru_cache(maxsize=4)  # every fold and every pass asks again
def _max_min_order(coordinates: bytes, size: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    axes = np.frombuffer(coordinates).reshape(size, -1).T.copy()
    order, before = np.zeros(size, int), np.full((size, count), -1)
    gaps = np.full(size, np.inf)
    station = int(np.square(axes.T - axes.mean(1)).sum(1).argmin())
    for rank in range(size):
        order[rank], squares = station, np.square(axes - axes[:, [station]]).sum(0)
        earlier = order[:rank]
        if rank > count:
            earlier = earlier[np.argpartition(squares[earlier], count)[:count]]
        before[station, : len(earlier)] = earlier[np.argsort(squares[earlier], kind="stable")]
        np.minimum(gaps, squares, out=gaps)
        gaps[station] = -1
        station = int(gaps.argmax())
    return order, before


def compact_groups(xyz: np.ndarray, most: int = PATCH_PLACES) -> list[np.ndarray]:
    """Numbers of places, by halving the map across its longer side again and again."""
    if len(xyz) <= most:
        return [np.arange(len(xyz))]
    order = np.argsort(xyz[:, np.ptp(xyz, axis=0).argmax()], kind="stable")
    groups = math.ceil(len(xyz) / most)
    halves = np.split(order, [len(xyz) * (groups // 2) // groups])
    return [half[group] for half in halves for group in compact_groups(xyz[half], most)]
