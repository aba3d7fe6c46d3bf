"""Where a sparse symmetric matrix has entries, and the plan of its factorisation.

A matrix is held as the coefficients of its quadratic form: x'Mx = Σ entry · x[row] · x[column],
with each pair of vertices once. So an entry off the diagonal is twice the matrix's element, and the
slope of log|M| in any entry is the element of M⁻¹ there.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.batches import Room, batch_size
from pmtorch.solvers.sparse.dissection import borders, depth_of, dissected
from pmtorch.spatial.sparse import pair_keys

# Sending a number to its place in the factor takes as long as this much arithmetic.
FLOPS_PER_MOVE = 100


class Stage(NamedTuple):
    """Nodes of one depth that are eliminated together, padded to one shape.

    Each has a dense panel [own, own + border] in one flat store.
    """

    nodes: int
    own: int
    border: int
    panels: slice  # of the store
    rows: slice  # of a vector in the order of elimination
    border_rows: Tensor  # [nodes × border]
    border_slots: Tensor  # where each pair of a border's vertices is stored [nodes × border²]

    @property
    def flops(self) -> float:
        arithmetic = 2 * self.own * (self.own + self.border) ** 2
        return float(self.nodes * (arithmetic + FLOPS_PER_MOVE * self.border**2))


class Plan(NamedTuple):
    stages: list[Stage]  # from the leaves to the root
    rows: Tensor  # of each vertex, in the order of elimination
    slots: Tensor  # of each entry, in the store
    padding: Tensor  # the slots on the diagonal that stand for no vertex

    @property
    def height(self) -> int:
        return self.stages[-1].rows.stop

    @property
    def stored(self) -> int:
        return self.stages[-1].panels.stop


class Pattern:
    def __init__(self, keys: np.ndarray, positions: np.ndarray, device: torch.device) -> None:
        """`keys` are the `pair_keys` of the entries, sorted and each once."""
        self.keys = keys
        self.positions = positions
        self.device = device
        self.size = len(positions)

    def numbers(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return which entry each of these pairs of vertices is."""
        wanted = pair_keys((first, second), self.size)
        found = np.searchsorted(self.keys, wanted)
        assert (self.keys[found] == wanted).all()
        return found

    @property
    def pairs(self) -> np.ndarray:
        return np.stack(np.divmod(self.keys, self.size))

    @cached_property
    def _ends(self) -> Tensor:
        return torch.as_tensor(self.pairs, device=self.device)

    def times(self, entries: Tensor, x: Tensor) -> Tensor:
        """Return the product of the matrix [..., entries] with x [..., vertices, columns]."""
        half = entries[..., None] / 2
        first, second = self._ends
        below = summed_rows(half * x.index_select(-2, second), first, self.size)
        return below + summed_rows(half * x.index_select(-2, first), second, self.size)

    def slopes(self, left: Tensor, right: Tensor) -> Tensor:
        """Return those of the trace of left'·M·right in M's entries."""
        first, second = self._ends
        below = torch.linalg.vecdot(left.index_select(-2, first), right.index_select(-2, second))
        above = torch.linalg.vecdot(left.index_select(-2, second), right.index_select(-2, first))
        return (below + above) / 2

    @cached_property
    def plan(self) -> Plan:
        return _Planner(self.pairs, self.positions, self.device).plan()


def in_batch(rows: Tensor, count: int, height: int) -> Tensor:
    """Return these rows of each of `count` tables that follow each other.

    Adding at one flat index is by far the quickest way.
    """
    if count == 1:
        return rows
    return (height * torch.arange(count, device=rows.device)[:, None] + rows).flatten()


def summed_rows(x: Tensor, rows: Tensor, height: int) -> Tensor:
    """Add each row of x [..., rows, columns] to that row of a table of zeros."""
    *batch, _, columns = x.shape
    count = math.prod(batch)
    zeros = x.new_zeros(count * height, columns)
    summed = zeros.index_add_(0, in_batch(rows, count, height), x.reshape(-1, columns))
    return summed.view(*batch, height, columns)


class _Planner:
    """Lays the panels out, on the host and once for each pattern."""

    def __init__(self, pairs: np.ndarray, positions: np.ndarray, device: torch.device) -> None:
        self.pairs = pairs
        self.device = device
        self.size = len(positions)
        self.node = dissected(pairs, positions)
        self.depth = depth_of(self.node)
        bordered, self.bordering = borders(pairs, self.node)
        self.border_keys = bordered * self.size + self.bordering
        count = self.node.max() + 1
        self.own = np.bincount(self.node, minlength=count)
        self.border = np.bincount(bordered, minlength=count)
        self.first_of_border = self.border.cumsum() - self.border
        # Each vertex's place among those of its node.
        self.place = np.empty(self.size, np.int64)
        self.place[np.argsort(self.node, kind="stable")] = np.arange(self.size)
        self.place -= (self.own.cumsum() - self.own)[self.node]
        # Each node's panel has the shape of the largest in its stage.
        self.groups = list(self._groups())
        self.height = np.zeros(count, np.int64)
        self.width = np.zeros(count, np.int64)
        for nodes in self.groups:
            self.height[nodes] = self.own[nodes].max()
            self.width[nodes] = self.own[nodes].max() + self.border[nodes].max()
        self.first_row = self._starts(self.height)
        self.first_slot = self._starts(self.height * self.width)
        self.stored = int(self.height @ self.width)
        self.row = self.first_row[self.node] + self.place
        self.row_slot = self.first_slot[self.node] + self.place * self.width[self.node]

    def _groups(self) -> Iterator[np.ndarray]:
        """Yield batches of nodes that are alike in depth and size, the deepest first."""
        nodes = np.flatnonzero(self.own)
        for depth in np.unique(depth_of(nodes))[::-1]:
            level = nodes[depth_of(nodes) == depth]
            level = level[np.argsort(-self.border[level], kind="stable")]
            while len(level):
                front = self.own[level].max() + self.border[level[0]]
                group, level = np.split(level, [batch_size(front**2, self.device, Room.CACHE)])
                yield group

    def _starts(self, sizes: np.ndarray) -> np.ndarray:
        """Return where each node starts, if they follow each other as they are eliminated."""
        order = np.concatenate(self.groups)
        starts = np.zeros_like(sizes)
        starts[order] = sizes[order].cumsum() - sizes[order]
        return starts

    def _column(self, node: np.ndarray, vertex: np.ndarray) -> np.ndarray:
        """Return where a vertex stands in the panel of a node that owns it or borders on it."""
        found = np.searchsorted(self.border_keys, node * self.size + vertex)
        in_border = self.height[node] + found - self.first_of_border[node]
        return np.where(self.node[vertex] == node, self.place[vertex], in_border)

    def plan(self) -> Plan:
        first, second = self.pairs
        is_swapped = self.node[first] < self.node[second]
        earlier, later = np.where(is_swapped, self.pairs[::-1], self.pairs)
        slots = self.row_slot[earlier] + self._column(self.node[earlier], later)
        node, place = np.nonzero(np.arange(self.height.max()) < self.height[:, None])
        diagonal = self.first_slot[node] + place * (self.width[node] + 1)
        padding = diagonal[place >= self.own[node]]
        stages = [self._stage(nodes) for nodes in self.groups]
        return Plan(stages, *map(self._tensor, (self.row, slots, padding)))

    def _stage(self, nodes: np.ndarray) -> Stage:
        first = nodes[0]
        own = int(self.height[first])
        border = int(self.width[first]) - own
        is_real = np.arange(border) < self.border[nodes, None]
        listed = self.first_of_border[nodes, None] + np.arange(border)
        vertices = self.bordering[np.where(is_real, listed, 0)]
        slot = int(self.first_slot[first])
        row = int(self.first_row[first])
        return Stage(
            nodes=len(nodes),
            own=own,
            border=border,
            panels=slice(slot, slot + len(nodes) * own * (own + border)),
            rows=slice(row, row + len(nodes) * own),
            border_rows=self._tensor(self.row[vertices].ravel()),
            border_slots=self._border_slots(nodes, vertices, is_real),
        )

    def _border_slots(self, nodes: np.ndarray, vertices: np.ndarray, is_real: np.ndarray) -> Tensor:
        """A pair is stored in the row of whichever vertex is eliminated first.

        Within one node, that is below the diagonal. Padding only ever adds or is multiplied by
        zero, so any slot will do for it. Each gets another, lest a GPU's threads queue at one.
        """
        own_depth = int(depth_of(nodes[0]))
        depths = np.arange(own_depth)[:, None]
        ancestors = nodes[:, None, None] >> (own_depth - depths)
        # Each vertex's column in each ancestor's panel [nodes, depths, border], where it has one.
        has_column = (self.depth[vertices][:, None] <= depths) & is_real[:, None]
        columns = np.where(has_column, self._column(ancestors, vertices[:, None]), -self.stored)
        starts = np.where(is_real, self.row_slot[vertices], -self.stored)
        kind = torch.int32 if 2 * self.stored < torch.iinfo(torch.int32).max else torch.int64
        each = self._tensor(np.arange(len(nodes))[:, None])
        slots = self._tensor(columns).to(kind)[each, self._tensor(self.depth[vertices] * is_real)]
        slots += self._tensor(starts).to(kind)[..., None]
        slots = slots.maximum(slots.mT).flatten()
        anywhere = torch.arange(len(slots), dtype=kind, device=self.device) % self.stored
        return slots.where(slots >= 0, anywhere)

    def _tensor(self, numbers: np.ndarray) -> Tensor:
        return torch.as_tensor(numbers, device=self.device)
