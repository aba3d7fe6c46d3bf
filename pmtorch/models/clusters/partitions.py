"""From draws of a partition to one that stands for them. Labels are [draws, stations].

Binder's loss and the variation of information have one form. With n the sizes of the estimate's
groups, m those of a draw's, and c the counts where they cross, it is Σf(n) + Σf(m) − 2Σf(c), with
f(x) = x²/2 for the first and x log₂(x)/stations for the second. So one search serves both.
"""

from itertools import combinations
from typing import Literal

import numpy as np
from scipy.special import xlogy

Loss = Literal["binder", "vi"]

STARTS = 12
LEAST_GAIN = 1e-9


def numbered(labels: np.ndarray) -> np.ndarray:
    """One partition, with its groups counted from 0: by size, and then by their first station."""
    _, first, group, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.lexsort((first, -sizes)).argsort()[group]


def similarity(labels: np.ndarray) -> np.ndarray:
    """The share of draws in which two stations are together."""
    members = ((labels == label).astype(float) for label in np.unique(labels))
    return np.sum([member.T @ member for member in members], axis=0) / len(labels)


def group_counts(labels: np.ndarray) -> np.ndarray:
    """The number of groups in each draw."""
    return 1 + np.count_nonzero(np.diff(np.sort(labels)), axis=-1)


def certainty(labels: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The chance that a station's companion in a draw, taken at random, is of its estimated group.

    A draw that leaves it alone agrees only with an estimate that does.
    """
    shares = []
    for station, group in enumerate(estimate):
        together, own = labels == labels[:, station, None], estimate == group
        companions, agreeing = together.sum(1) - 1, together[:, own].sum(1) - 1
        shares.append(np.where(companions, agreeing / companions.clip(1), own.sum() == 1).mean())
    return np.array(shares)


class Search:
    """An estimate, with the counts where each of its groups crosses each group of each draw."""

    def __init__(self, labels: np.ndarray, loss: Loss) -> None:
        self.draws, self.stations = labels.shape
        size = np.arange(self.stations + 2)
        self.f = size**2 / 2 if loss == "binder" else xlogy(size, size) / np.log(2) / self.stations
        self.growth = np.diff(self.f)
        flat = labels + (labels.max() + 1) * np.arange(self.draws)[:, None]
        _, cells, sizes = np.unique(flat.ravel(), return_inverse=True, return_counts=True)
        self.cells = cells.reshape(labels.shape).T.copy()
        self.constant = self.f[sizes].sum() / self.draws
        self.counts = np.zeros((self.stations + 1, len(sizes)), np.int16)
        self.sizes = np.zeros(self.stations + 1, int)
        self.estimate = np.full(self.stations, -1)

    def put(self, station: int, group: int) -> None:
        """Group −1 is nowhere."""
        for where, change in ((self.estimate[station], -1), (group, 1)):
            if where >= 0:
                self.counts[where, self.cells[station]] += change
                self.sizes[where] += change
        self.estimate[station] = group

    def set(self, estimate: np.ndarray) -> None:
        for station in np.flatnonzero(estimate != self.estimate).tolist():
            self.put(station, estimate[station])

    def expected_loss(self) -> float:
        crossing = self.f[self.counts[self.sizes > 0]].sum() / self.draws
        return float(self.f[self.sizes].sum() + self.constant - 2 * crossing)

    def place(self, stations: np.ndarray) -> None:
        """Move each in turn to where it adds the least loss, a new group included."""
        for station in stations:
            self.put(station, -1)
            groups = np.append(np.flatnonzero(self.sizes), self.sizes.argmin())
            met = np.stack([self.counts[group].take(self.cells[station]) for group in groups])
            added = self.growth[self.sizes[groups]] - 2 * self.growth.take(met).mean(1)
            self.put(station, groups[added.argmin()])

    def descend(self, rng: np.random.Generator) -> float:
        """Move single stations, rebuild groups and merge pairs of them, until nothing gains."""
        loss, before = self.expected_loss(), np.inf
        while loss < before - LEAST_GAIN:
            before = loss
            self.place(rng.permutation(self.stations))
            loss, groups = self.expected_loss(), np.flatnonzero(self.sizes)
            for group in groups:
                kept, members = self.estimate.copy(), np.flatnonzero(self.estimate == group)
                self.set(np.where(kept == group, -1, kept))
                self.place(rng.permutation(members))
                if (rebuilt := self.expected_loss()) < loss:
                    loss = rebuilt
                else:
                    self.set(kept)
            loss += self.merge()
        return loss

    def merge(self) -> float:
        """The best pair of groups, if that gains. Returns the change in the loss."""
        groups = np.flatnonzero(self.sizes).tolist()

        def term(parts: list[int]) -> float:
            crossing = self.f[self.counts[parts].sum(0)].sum() / self.draws
            return self.f[self.sizes[parts].sum()] - 2 * crossing

        alone = {group: term([group]) for group in groups}
        changes = [(term([a, b]) - alone[a] - alone[b], a, b) for a, b in combinations(groups, 2)]
        change, a, b = min(changes, default=(0.0, 0, 0))
        if change >= 0:
            return 0.0
        self.set(np.where(self.estimate == b, a, self.estimate))
        return change


def best_partition(labels: np.ndarray, loss: Loss) -> tuple[np.ndarray, float]:
    """The partition of least expected loss that a search finds, and that loss.

    It descends from one group, from some of the draws, and from stations placed in random orders.
    """
    search, rng, found = Search(labels, loss), np.random.default_rng(0), []
    visited = [numbered(draw) for draw in labels[rng.integers(len(labels), size=STARTS // 2)]]
    unplaced = [np.full(search.stations, -1)] * (STARTS // 2 - 1)
    for start in [np.zeros(search.stations, int), *visited, *unplaced]:
        search.set(start)
        search.place(rng.permutation(np.flatnonzero(start < 0)))
        found.append((search.descend(rng), numbered(search.estimate)))
    least, estimate = min(found, key=lambda result: result[0])
    return estimate, least
