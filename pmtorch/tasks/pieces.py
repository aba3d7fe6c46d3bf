"""The parts of a map's cells: a town, the land around it and a mountain are each drawn apart.

A coarse cell read at its centre would have its town or lose it by chance. So the cells that hold
unlike places are cut, again and again, and one real place stands for each piece.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pmtorch.core.network import Sites
from pmtorch.tasks.cells import Surroundings
from pmtorch.tasks.grids import Grid
from pmtorch.tasks.support import held_in_range

# Cells no wider than this are as fine as the layers, and stay whole.
FINEST_KM = 1
# Places this far apart differ as much as by one sd of a covariate. It is a town's reach.
UNLIKE_KM = 15
# A piece whose places differ by less than this, in those sds, is not cut.
LEAST_SPREAD = 0.1
# A map has about so many pieces, but no fewer and no more than these for each cell.
USUAL_PIECES = 10_000
PIECES_PER_CELL = (1.5, 16)
# A map of a few huge cells needs more than that, to tell its towns apart.
FEWEST_PIECES = 1000


@dataclass(frozen=True)
class Pieces:
    """The places that stand for the pieces, with the cell of each and whether it is supported."""

    grid: Grid
    sites: Sites
    cell: np.ndarray
    supported: np.ndarray
    # The points that were shared out, and the piece of each; None if every cell is whole.
    points: tuple[KDTree, np.ndarray] | None = None

    def piece_of(self, km: np.ndarray) -> np.ndarray:
        """Return the piece that stands for each of some points in the region, or −1."""
        cells = self.grid.cell_of(km)
        if self.points is None:
            return cells
        tree, pieces = self.points
        return np.where(cells >= 0, pieces[tree.query(km)[1]], -1)


def cut_cells(
    grid: Grid, around: Surroundings, amounts: list[tuple[np.ndarray, np.ndarray]]
) -> Pieces:
    """Cut the cells where most is at stake. `amounts` are points in km, with land or residents."""
    plane, cell_count = grid.network.plane, len(grid.supported)
    centres = plane.to_km(grid.sites.coordinates)
    at_centres = around.contrasts(grid.sites.coordinates)
    if grid.cell_km <= FINEST_KM or not at_centres.size:
        return Pieces(grid, grid.sites, np.arange(cell_count), grid.supported)

    km = np.vstack([points for points, _ in amounts])
    weights = np.concatenate([own / (own.sum() or 1) for _, own in amounts])
    cells = grid.cell_of(km)
    mapped = (cells >= 0) & (weights > 0)
    # The centres join in with next to no weight, so that a sliver of a cell is not empty.
    km = np.vstack([centres, km[mapped]])
    cells = np.append(np.arange(cell_count), cells[mapped])
    weights = np.append(np.full(cell_count, 1e-12), weights[mapped])

    contrasts = around.contrasts(plane.from_km(km))
    gaps = np.isnan(contrasts).any(axis=1) | around.off_meshes(km)
    places = np.where(gaps[:, None], centres[cells], km)
    contrasts = np.where(gaps[:, None], at_centres[cells], contrasts)
    features = np.column_stack([np.nan_to_num(contrasts), places / UNLIKE_KM])
    most = int(np.clip(USUAL_PIECES, *(cell_count * np.array(PIECES_PER_CELL))))
    pieces = bisected(features, weights, cells, max(most, FEWEST_PIECES))
    typical = _most_typical(features, weights, pieces)

    sites, _ = around.described(plane.from_km(places[typical]), grid.sites.days)
    sites, causes = held_in_range(around, sites)
    supported = ~np.any([np.zeros(len(typical), bool), *causes.values()], axis=0)
    return Pieces(grid, sites, cells[typical], supported, (KDTree(km, balanced_tree=False), pieces))


def bisected(
    features: np.ndarray, weights: np.ndarray, groups: np.ndarray, most: int
) -> np.ndarray:
    """Halve the groups with the largest weighted scatter, until they are even or number `most`.

    Each is cut at its mean, across the feature that varies most. Return each point's group.
    """
    groups, count = groups.copy(), int(groups.max()) + 1
    points = np.arange(len(groups))
    while count < most:
        deviations = features - _means(features, weights, groups)[groups]
        variances = _means(deviations**2, weights, groups)
        widest = variances.max(axis=1)
        scatter = np.bincount(groups, weights) * widest * (widest > LEAST_SPREAD**2)
        # Only the worse part in a round, so that a city is cut many times and farmland never.
        room = min(most - count, -(-count // 3), int(np.count_nonzero(scatter)))
        if not room:
            break
        halves = np.full(count, -1)
        halves[np.argsort(-scatter, kind="stable")[:room]] = count + np.arange(room)
        above = deviations[points, variances.argmax(axis=1)[groups]] > 0
        moved = above & (halves[groups] >= 0)
        groups[moved] = halves[groups[moved]]
        count += room
    return groups


def _means(values: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the weighted means [groups, columns]."""
    sums = np.column_stack([np.bincount(groups, weights * column) for column in values.T])
    return sums / np.bincount(groups, weights)[:, None]


def _most_typical(features: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the point of each group that is nearest to its mean."""
    distances = ((features - _means(features, weights, groups)[groups]) ** 2).sum(axis=1)
    order = np.lexsort([distances, groups])
    return order[np.unique(groups[order], return_index=True)[1]]
