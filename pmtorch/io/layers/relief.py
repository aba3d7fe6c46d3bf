"""The world's relief at 1/12°, for networks that have none of their own."""

import logging
import os
from functools import cache
from pathlib import Path

import numpy as np

from pmtorch.core.coordinates import LON_LAT
from pmtorch.core.errors import InputError
from pmtorch.core.layers import WORLD_RELIEF, Layer
from pmtorch.core.network import Network
from pmtorch.io.download import Source, github
from pmtorch.io.layers.axes import Axes
from pmtorch.io.layers.windows import cut

log = logging.getLogger(__name__)

FILE = "Altitude.h5"
SOURCE = Source(
    "relief",
    github("pvlib/pvlib-python", "6382338a7598a5b9d94473f47fcbc787b0ac6408", "pvlib/data"),
    {FILE: "d3cad4677889aca72b92cbc4882e3f95024bf288888ec549362bd44563d0defd"},
)
NAME = WORLD_RELIEF
CREDIT = "Relief from Mapzen's terrain tiles, as reduced by pvlib (BSD-3-Clause)."
METRES_PER_STEP, LOWEST_METRES, SEA = 28, -450, 255


@cache
def _file() -> Path | None:
    """One try in a process, so that work without a network does not wait again and again."""
    try:
        return SOURCE.fetch() / FILE
    except InputError as error:
        log.info("Maps will lack the world relief. %s", error)
        return None


def world_relief(network: Network) -> Layer | None:
    """With gaps at sea. None if it is not to be had, or most of the stations are not on land."""
    if (own := network.layers.get("altitude")) is not None and own.source == NAME:
        return own
    refused = os.environ.get("PMTORCH_WORLD_RELIEF") == "0" or not network.world_relief
    if refused or not network.plane.on_earth or (path := _file()) is None:
        return None
    import h5py

    with h5py.File(path) as file:
        steps = file["Altitude"]
        lat, lon = ((np.arange(count) + 0.5) / 12 for count in steps.shape)
        axes = Axes(lon - 180, 90 - lat, ("lat", "lon"), LON_LAT, ())
        try:
            rows, columns, x, y = cut(axes, LON_LAT, network)
        except InputError:  # coordinates that their reference system puts nowhere
            return None
        columns = columns.clip(1, len(lon) - 2)  # the two along 180° are empty, land or not
        steps = steps[rows.min() : rows.max() + 1][np.ix_(rows - rows.min(), columns)]
    metres = np.where(steps == SEA, np.nan, LOWEST_METRES + METRES_PER_STEP * steps.astype("f4"))
    layer = Layer(metres, x, y, LON_LAT, NAME, smooth=True)
    on_land = np.isfinite(layer.at(network.sites.coordinates, network.crs))
    return layer if on_land.mean() > 0.5 else None
