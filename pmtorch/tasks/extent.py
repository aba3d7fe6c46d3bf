"""The land that a map covers."""

from dataclasses import replace

import numpy as np
import shapely

from pmtorch.core.layers import Layer
from pmtorch.core.network import Network
from pmtorch.core.region import STATION_LAND_KM, drawn_border, hull, land_in_km, polygons_above
from pmtorch.io.layers.relief import world_relief

# The world relief's pixels on a coast are partly sea, so the shore is drawn within them.
SHORE = 0.75
SHORE_POINTS = 900


def region(network: Network) -> shapely.Geometry:
    """Return in km the border, or the zones, or the network's land, or the data's own grid.

    With none of those, it is what the world relief shows as land within the stations' hull.
    """
    if (border := drawn_border(network) or land_in_km(network)) is not None:
        return border
    if network.grid is not None:
        x, y = (network.grid[name].to_numpy() * network.plane.km_per_unit for name in "xy")
        box = shapely.box(x.min(), y.min(), x.max(), y.max())
        return box.buffer(abs(x[1] - x[0]) / 2, join_style="mitre")
    relief = world_relief(network)
    if relief is None or np.isfinite(relief.values).all():
        return hull(network)
    km, land = _land(network, relief)
    around_stations = shapely.MultiPoint(network.km).buffer(STATION_LAND_KM)
    shore = polygons_above(km[..., 0], km[..., 1], land, SHORE).union(around_stations)
    return hull(network).intersection(shore)


def _land(network: Network, relief: Layer) -> tuple[np.ndarray, np.ndarray]:
    """Places [rows, columns, 2] in km, and how much of each is land."""
    land = np.isfinite(relief.values).astype(float)
    if not network.plane.wide and np.ptp(relief.x) < 180:
        return relief.pixels(network.plane)[0], land
    # On the map, as the relief's own rows would be cut along a meridian and meet at a pole.
    low, high = np.reshape(hull(network).bounds, (2, 2))
    km = np.stack(np.meshgrid(*np.linspace(low, high, SHORE_POINTS).T), -1)
    points = network.plane.from_km(km.reshape(-1, 2))
    shares = replace(relief, values=land).at(points, network.crs)
    return km, np.nan_to_num(shares).reshape(km.shape[:2])
