"""The exact area that polygons cover of each pixel of a grid."""

import numpy as np
import shapely


class Coverage:
    """Polygons on a grid whose pixels are the unit squares from (0, 0) to (columns, rows).

    Each edge is cut where it passes from one pixel to the next. A piece that runs down adds the
    strip on its right, and one that runs up takes it away, which leaves what the rings enclose.
    The cost so grows with the length of the outlines, and not with their number times the pixels.
    """

    def __init__(self, polygons: np.ndarray, shape: tuple[int, int]) -> None:
        self.shape = shape
        starts, ends, owners = _edges(polygons)
        edge, first, last = _pieces(starts, ends)
        middle = (first + last) / 2
        rows, columns = shape
        corner = np.floor(middle).clip(0, [columns - 1, rows - 1])
        column, row = corner.astype(int).T
        self.owner = owners[edge]
        self.pixel = row * (columns + 1) + column
        self.descent = first[:, 1] - last[:, 1]
        self.share_left = middle[:, 0] - corner[:, 0]

    def summed(self, amounts: np.ndarray) -> np.ndarray:
        """Return for each pixel the sum of each polygon's amount times its area there."""
        rows, columns = self.shape
        size = rows * (columns + 1)
        strips = amounts[self.owner] * self.descent
        steps = np.bincount(self.pixel, strips * (1 - self.share_left), size)
        steps += np.bincount(self.pixel + 1, strips * self.share_left, size)
        return steps.reshape(rows, columns + 1).cumsum(axis=1)[:, :-1]


def _edges(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each edge's start, end and polygon. Shells run anticlockwise, and holes clockwise."""
    parts, polygon_of_part = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    joined = np.flatnonzero(ring[:-1] == ring[1:])
    return points[joined], points[joined + 1], polygon_of_part[part_of_ring[ring[joined]]]


def _pieces(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut edges at the grid's lines, and return each piece's edge, start and end."""
    numbers = np.arange(len(starts))
    edges = [numbers, numbers]
    shares = [np.zeros(len(starts)), np.ones(len(starts))]
    for start, end in zip(starts.T, ends.T, strict=True):
        low, high = np.floor(np.sort([start, end], axis=0)).astype(int)
        counts = high - low
        edge = np.repeat(numbers, counts)
        line = low[edge] + 1 + np.arange(len(edge)) - (counts.cumsum() - counts)[edge]
        edges.append(edge)
        shares.append((line - start[edge]) / (end - start)[edge])
    edge = np.concatenate(edges)
    share = np.concatenate(shares)
    order = np.lexsort((share, edge))
    edge = edge[order]
    points = starts[edge] + share[order, None] * (ends - starts)[edge]
    joined = np.flatnonzero(edge[:-1] == edge[1:])
    return edge[joined], points[joined], points[joined + 1]
