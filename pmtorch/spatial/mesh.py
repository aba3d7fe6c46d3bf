"""A quality-refined triangular mesh: fine over the region, coarse in a margin around it. In km."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from pmtorch.core.errors import InputError, counted
from pmtorch.core.packages import imported

MOST_VERTICES = 200_000
MOST_ROUNDS = 40
# Seeds lie a little closer than the longest edge, so that few edges need splitting.
SEED_SPACING = 0.85
CONCAVITY = 0.35


class MeshDesign(NamedTuple):
    inner_edge: float
    outer_edge: float
    inner_margin: float
    outer_margin: float
    min_angle: float  # degrees
    cutoff: float | None  # stations this far from other vertices get one; with None, none do
    hull: Literal["convex", "concave"]
    sides: tuple[int, int]  # of the convex inner and outer boundaries


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: np.ndarray  # [n, 2]
    triangles: np.ndarray  # [t, 3], anticlockwise

    @classmethod
    def of_used(cls, vertices: np.ndarray, triangles: np.ndarray) -> "Mesh":
        """Leave out the vertices that are in no triangle."""
        used, numbers = np.unique(triangles, return_inverse=True)
        return cls(vertices[used], numbers.reshape(-1, 3))

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.vertices[self.triangles]))

    @property
    def outline(self) -> shapely.Geometry:
        return shapely.linestrings(self.vertices).convex_hull

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return whether each point lies in a triangle."""
        inside = self._tree.query(shapely.points(points), "intersects")[0]
        return np.isin(np.arange(len(points)), inside)

    def containing(self, points: np.ndarray) -> np.ndarray:
        """The triangle that holds each point."""
        point, triangle = self._tree.query(shapely.points(points), "intersects")
        found = np.full(len(points), -1)
        found[point] = triangle
        if (found < 0).any():
            outside = shapely.points(points[found < 0])
            gap = self._tree.query_nearest(outside, return_distance=True)[1].max()
            raise InputError(
                f"{counted(len(outside), 'place')} fell outside the mesh, by up to "
                f"{float(f'{gap:.3g}'):,g} km, and the field is not defined there. Check the "
                "coordinates and units, or fit with a wider mesh: a larger one of your own, or "
                "else a longer model.mesh.outer_margin."
            )
        return found

    def near(self, points: np.ndarray, margin: float) -> "Mesh":
        """Return the part that reaches `margin` beyond the box around some points."""
        box = shapely.box(*(points.min(0) - margin), *(points.max(0) + margin))
        return Mesh.of_used(self.vertices, self.triangles[np.sort(self._tree.query(box))])

    def usual_edge(self, points: np.ndarray) -> float:
        """Return the median of the longest edge of each point's triangle."""
        corners = self.vertices[self.triangles[self.containing(points)]]
        return float(np.median(np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).max(1)))

    def overlapping(self, other: "Mesh") -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of each two triangles that meet, its own and the other's."""
        if len(self.triangles) < len(other.triangles):  # asking costs more than being asked
            return other.overlapping(self)[::-1]
        theirs, own = self._tree.query(other._tree.geometries, "intersects")
        return self.triangles[own], other.triangles[theirs]

    def corners_around(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those of each point's triangle, and their weights there, each [points, 3]."""
        corners = self.triangles[self.containing(points)]
        rays = self.vertices[corners] - points[:, None]
        areas = cross(np.roll(rays, -1, 1), np.roll(rays, -2, 1))
        return corners, areas / areas.sum(1, keepdims=True)

    def projection(self, points: np.ndarray) -> csr_array:
        """A [points, n], which interpolates linearly from the vertices."""
        corners, weights = self.corners_around(points)
        rows, kept = np.indices(corners.shape)[0], weights > 1e-12
        shape = (len(points), len(self.vertices))
        return csr_array((weights[kept], (rows[kept], corners[kept])), shape)


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def build_mesh(stations: np.ndarray, border: shapely.Geometry | None, design: MeshDesign) -> Mesh:
    inner = _inner_region(stations, border, design)
    outer = _polygon_around(inner, design.outer_margin, design.sides[1])
    expected = 2 * (inner.area / design.inner_edge**2 + outer.area / design.outer_edge**2)
    if expected > MOST_VERTICES:
        raise InputError(
            f"The mesh would have about {expected:,.0f} vertices; the limit is {MOST_VERTICES:,}. "
            "Raise model.mesh.inner_edge and outer_edge, which are in km."
        )
    rim = shapely.get_coordinates(outer.exterior.segmentize(design.outer_edge))[:-1]
    shore = shapely.get_coordinates(inner.boundary.segmentize(design.inner_edge))
    points = _thinned(np.vstack([rim, shore]), 1e-6 * design.inner_edge)
    if design.cutoff:
        points = _joined(points, _thinned(stations, design.cutoff), design.cutoff)
    spacing = SEED_SPACING * design.inner_edge
    points = _joined(points, _lattice(inner, spacing), spacing / 2)
    return _refined(points, len(rim), inner, design)


def _inner_region(
    stations: np.ndarray, border: shapely.Geometry | None, design: MeshDesign
) -> shapely.Geometry:
    dots, extra = shapely.MultiPoint(stations), [] if border is None else [border]
    if design.hull == "convex":
        together = shapely.GeometryCollection([dots, *extra])
        return _polygon_around(together, design.inner_margin, design.sides[0])
    parts = [shapely.concave_hull(dots, CONCAVITY), *extra]
    # Out and back in closes narrow inlets, which would call for tiny triangles.
    wide = shapely.union_all(shapely.buffer(parts, design.inner_margin + design.inner_edge))
    return wide.buffer(-design.inner_edge).simplify(design.inner_margin / 3)


def _polygon_around(shape: shapely.Geometry, margin: float, sides: int) -> shapely.Polygon:
    """Each side keeps `margin` from the shape; the sides face evenly round the compass."""
    angle = 2 * np.pi * np.arange(sides) / sides
    normals = np.column_stack([np.cos(angle), np.sin(angle)])
    reach = (shapely.get_coordinates(shape.convex_hull) @ normals.T).max(0) + margin
    pairs = np.stack([normals, np.roll(normals, -1, 0)], 1)
    ends = np.column_stack([reach, np.roll(reach, -1)])
    return shapely.Polygon(np.linalg.solve(pairs, ends[..., None])[..., 0])


def _thinned(points: np.ndarray, distance: float) -> np.ndarray:
    """Of points closer than `distance`, the first."""
    tree, kept = KDTree(points), np.ones(len(points), bool)
    for number, point in enumerate(points):
        if kept[number]:
            kept[tree.query_ball_point(point, distance)] = False
            kept[number] = True
    return points[kept]


def _joined(points: np.ndarray, more: np.ndarray, distance: float) -> np.ndarray:
    return np.vstack([points, more[KDTree(points).query(more)[0] > distance]])


def _lattice(region: shapely.Geometry, spacing: float) -> np.ndarray:
    """Equilateral."""
    west, south, east, north = region.bounds
    x, y = np.meshgrid(np.arange(west, east, spacing), np.arange(south, north, spacing * 0.75**0.5))
    x[1::2] += spacing / 2
    return np.stack([x, y], -1)[shapely.contains_xy(region, x, y)]


def _refined(points: np.ndarray, rim: int, inner: shapely.Geometry, design: MeshDesign) -> Mesh:
    """Refine by angle, split the edges that are too long, and repeat."""
    cdt = imported("pythoncdt", "Building a mesh")
    work = cdt.Triangulation(
        cdt.VertexInsertionOrder.AS_PROVIDED, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    # Without a point beyond each edge of the rim, slivers form there and stop it being split.
    along = np.roll(points[:rim], -1, 0) - points[:rim]
    beyond = points[:rim] + along / 2 + along[:, ::-1] * [1, -1]
    work.insert_vertices(np.vstack([points, beyond]))
    work.insert_edges(np.column_stack([np.arange(rim), np.roll(np.arange(rim), -1)]).astype("u4"))
    by_angle = cdt.RefinementCriterion.SMALLEST_ANGLE, np.radians(design.min_angle)
    for _ in range(MOST_ROUNDS):
        outside = work.collect_outer_triangles()
        work.refine_triangles(MOST_VERTICES, *by_angle, outside, 1e-4 * design.inner_edge)
        vertices = work.vertices_array().view(float).reshape(-1, 2)
        triangles = np.delete(work.triangles_array()["vertices"], list(outside), 0)
        middles = _middles_of_long_edges(vertices[triangles], inner, design)
        if not len(middles):
            return Mesh.of_used(vertices, triangles)
        work.insert_vertices(_thinned(middles, min(design.inner_edge, design.outer_edge) / 3))
    raise InputError("The mesh cannot be refined. Lower model.mesh.min_angle, or raise its cutoff.")


def _middles_of_long_edges(
    corners: np.ndarray, inner: shapely.Geometry, design: MeshDesign
) -> np.ndarray:
    edges = np.roll(corners, -1, 1) - corners
    lengths = np.linalg.norm(edges, axis=2)
    within = shapely.contains_xy(inner, *corners.mean(1).T)
    allowed = np.where(within, design.inner_edge, design.outer_edge)
    long = np.flatnonzero(lengths.max(1) > allowed * (1 + 1e-9))
    return (corners + edges / 2)[long, lengths[long].argmax(1)]
