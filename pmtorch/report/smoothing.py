"""Smooth outlines from values on a grid. Straight lines between cells would make diamonds."""

import contourpy
import numpy as np
import shapely
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from pmtorch.core.region import polygons_above

# A cell is split so many times each way, and fewer where the grid is fine already.
FEWEST_SPLITS = 2
MOST_SPLITS = 6
REFINED_POINTS = 700
# In cells. It evens out a staircase, and a lone square still stays above one half.
MASK_BLUR = 0.5
# In cells. A contour is averaged over this reach, or a shorter one if it would shrink to a dot.
LINE_BLUR = 0.55
REACHES_IN_A_LINE = 11
POINTS_IN_A_REACH = 3
# In cells. A line keeps only the points that it needs to stay this close.
TOLERANCE = 0.02


def contour(x: np.ndarray, y: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """Return the lines [points, 2] where `values` [y, x] equal `level`, with NaN between them."""
    generator = contourpy.contour_generator(*_refined(x, y, values), line_type="Separate")
    cell = x[1] - x[0]
    parts = [np.empty((0, 2))]
    for points in generator.lines(level):
        line = _rounded(shapely.LineString(np.asarray(points)), cell).simplify(TOLERANCE * cell)
        parts += [shapely.get_coordinates(line), np.full((1, 2), np.nan)]
    return np.concatenate(parts)


def outline(x: np.ndarray, y: np.ndarray, squares: np.ndarray) -> shapely.Geometry:
    """Return the area of the marked `squares` [y, x], with its corners rounded."""
    if not squares.any():
        return shapely.Polygon()
    blurred = gaussian_filter(squares.astype(float), MASK_BLUR, mode="nearest")
    return polygons_above(*_refined(x, y, blurred), 0.5).simplify(TOLERANCE * (x[1] - x[0]))


def _rounded(line: shapely.LineString, cell: float) -> shapely.LineString:
    """Average a line along itself. Blurring the values instead would wipe out small towns."""
    if not line.length:
        return line
    reach = min(LINE_BLUR * cell, line.length / REACHES_IN_A_LINE)
    steps = int(np.ceil(POINTS_IN_A_REACH * line.length / reach))
    points = shapely.get_coordinates(line)
    along = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    even = np.linspace(0, along[-1], steps + 1)
    points = np.column_stack([np.interp(even, along, axis) for axis in points.T])
    if line.is_closed:
        ring = gaussian_filter1d(points[:-1], POINTS_IN_A_REACH, axis=0, mode="wrap")
        return shapely.LineString([*ring, ring[0]])
    return shapely.LineString(gaussian_filter1d(points, POINTS_IN_A_REACH, axis=0, mode="nearest"))


def _refined(
    x: np.ndarray, y: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    splits = int(np.clip(REFINED_POINTS // max(values.shape), FEWEST_SPLITS, MOST_SPLITS))
    y, values = _refined_rows(y, values, splits)
    x, values = _refined_rows(x, values.T, splits)
    return x, y, values.T


def _refined_rows(
    axis: np.ndarray, values: np.ndarray, splits: int
) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate by Catmull and Rom's cubic, through every row and to one row past either end."""
    position = np.arange(-splits, len(axis) * splits + 1) / splits
    row = np.floor(position).astype(int)
    t = (position - row)[:, None]
    a, b, c, d = (values.take(row + step, axis=0, mode="clip") for step in (-1, 0, 1, 2))
    cubic = b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
    # An overshoot would draw a contour where no cell passes the level.
    cubic = cubic.clip(np.minimum(b, c), np.maximum(b, c))
    return axis[0] + position * (axis[1] - axis[0]), cubic
