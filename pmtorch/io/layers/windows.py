"""The part of a grid that lies around a network, and its pixels merged where they are too many."""

import numpy as np
import xarray as xr

from pmtorch.core.coordinates import is_geographic, middle_longitude, near_longitude, reproject
from pmtorch.core.errors import InputError
from pmtorch.core.layers import Layer
from pmtorch.core.network import Network
from pmtorch.core.region import window
from pmtorch.io.layers.axes import Axes

# A window that spans so many degrees of longitude takes them all.
AROUND_A_POLE = 270
SPARE_PIXELS = 2


def cut(axes: Axes, crs: str, network: Network) -> tuple[np.ndarray, ...]:
    """The numbers of the rows and columns around the network, and their x and y."""
    x, y, points = axes.x, axes.y, reproject(window(network), network.crs, crs)
    points = points[np.isfinite(points).all(axis=1)]
    rows = columns = np.array([], int)
    if len(points) and x.ndim == 2:
        grid = Layer(x, x, y, crs, "")
        if grid.covers(network.sites.coordinates, network.crs).any():
            nearest = np.unravel_index(grid.tree.query(grid.euclidean(points))[1], x.shape)
            rows, columns = (
                _around(np.arange(n), at) for n, at in zip(x.shape, nearest, strict=True)
            )
    elif len(points):
        east, north = points.T
        if is_geographic(crs):
            middle = middle_longitude(east)
            x, east = near_longitude(x, middle), near_longitude(east, middle)
            if np.ptp(east) > AROUND_A_POLE:
                east = np.array([middle - 180, middle + 180])
                north = np.append(north, np.copysign(90, north.mean()))
        rows, columns = _around(y, north), _around(x, east)
    if min(len(rows), len(columns)) < 2:
        raise InputError(
            f"it lies away from the stations: its x runs from {axes.x.min():.7g} to "
            f"{axes.x.max():.7g}, and its y from {y.min():.7g} to {y.max():.7g}. Check its "
            "reference system, or give one: {file: FILE, crs: 'EPSG:32632'}."
        )
    if x.ndim == 2:
        return rows, columns, x[np.ix_(rows, columns)], y[np.ix_(rows, columns)]
    return rows, columns, x[columns], y[rows]


def _around(axis: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Numbers along `axis`, in rising order of it. A global grid may repeat a meridian."""
    values, numbers = np.unique(axis.round(9), return_index=True)
    spare = SPARE_PIXELS * np.median(np.diff(values))
    return numbers[(values >= wanted.min() - spare) & (values <= wanted.max() + spare)]


def merged(values: np.ndarray, step: int, summed: bool) -> np.ndarray:
    """Blocks of step × step pixels. One with no value stays a gap."""
    if step == 1:
        return values
    blocks = xr.DataArray(values, dims=[*"tyx"][-values.ndim :]).coarsen(
        y=step, x=step, boundary="pad"
    )
    known = blocks.reduce(lambda x, axis: np.isfinite(x).sum(axis)).to_numpy()
    total = blocks.reduce(np.nansum).to_numpy()
    return total / np.where(known > 0, 1 if summed else known, np.nan)


def merged_axis(axis: np.ndarray, step: int) -> np.ndarray:
    if axis.ndim == 2:
        return merged(axis, step, False)
    return axis[::step] + (step - 1) / 2 * np.gradient(axis)[::step]
