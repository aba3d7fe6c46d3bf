"""The cells of a map, with their covariates."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pydantic import PositiveFloat

from pmtorch.core.coordinates import parse_crs, reproject
from pmtorch.core.errors import InputError
from pmtorch.core.interpolation import inverse_distance
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.core.settings import Settings
from pmtorch.core.weather import require_weather, weather_at
from pmtorch.models.base import BoundModel

MOST_CELLS = 20_000_000
# With no border, the map is the stations' convex hull, widened by this share of its size.
HULL_MARGIN = 0.05


class GridOptions(Settings):
    grid: Literal["default"] | None
    cell_km: PositiveFloat | None
    altitude: Path | None
    valid: dict[str, tuple[float, float] | Literal["auto"] | None]
    area: str
    type: str


@dataclass(frozen=True)
class Grid:
    """`x` and `y` are in the units of the network's plane; `inside` [y, x] marks the `sites`."""

    x: np.ndarray
    y: np.ndarray
    inside: np.ndarray
    sites: Sites
    notes: list[str]

    def dataset(self, table: pd.DataFrame, axis: pd.Index, network: Network) -> xr.Dataset:
        """`table`, whose rows go cell by cell along `axis`, on (axis, y, x)."""
        maps = xr.Dataset(coords={axis.name: axis, "y": self.y, "x": self.x})
        for name, column in table.items():
            values = np.full((len(axis), *self.inside.shape), np.nan)
            values[:, self.inside] = column.to_numpy(float).reshape(-1, len(axis)).T
            maps[name] = ((axis.name, "y", "x"), values)
        maps.attrs = {"crs": network.plane.crs, "simulated": int(network.simulated)}
        if system := parse_crs(network.plane.crs):
            maps = maps.assign_coords(spatial_ref=((), 0, system.to_cf()))
            for name, about in zip(
                "xy", sorted(system.cs_to_cf(), key=lambda a: a["axis"]), strict=False
            ):
                maps[name].attrs = about
            for array in maps.values():
                array.attrs["grid_mapping"] = "spatial_ref"
        return maps

    @property
    def coordinates(self) -> pd.DataFrame:
        return self.sites.table[coordinate_columns(self.sites.table)]


def region(network: Network) -> shapely.Geometry:
    """In km."""
    if network.border is not None:
        return network.plane.shape_to_km(network.border)
    width = max(float(np.ptp(network.km, axis=0).max()), 1e-3)
    return shapely.MultiPoint(network.km).convex_hull.buffer(HULL_MARGIN * width)


def _axes(network: Network, options: GridOptions, about_cells: int) -> tuple[np.ndarray, ...]:
    if options.cell_km is None and network.grid is not None:
        return network.grid["x"].to_numpy(), network.grid["y"].to_numpy()
    shape = region(network)
    size = options.cell_km or float(f"{np.sqrt(shape.area / about_cells):.1g}")
    low, high = np.reshape(shape.bounds, (2, 2)) / size
    if (count := np.prod(high - low)) > MOST_CELLS:
        raise InputError(f"cell_km={size:g} makes {count:,.0f} cells. Choose larger ones.")
    steps = (
        np.arange(np.floor(a), max(np.ceil(b), a + 2)) + 0.5 for a, b in zip(low, high, strict=True)
    )
    return tuple(step * size / network.plane.km_per_unit for step in steps)


def _gridded(network: Network, name: str, points: np.ndarray) -> xr.DataArray | None:
    """The data set's own grid at the cells nearest to `points`, on (..., place)."""
    if network.grid is None or name not in network.grid.data_vars:
        return None
    x, y = (xr.DataArray(column, dims="place") for column in points.T)
    return network.grid[name].sel(x=x, y=y, method="nearest")


def _from_raster(path: Path, network: Network, points: np.ndarray) -> np.ndarray:
    import rasterio

    try:
        with rasterio.open(path.resolve(strict=True), driver="GTiff") as raster:
            if raster.crs and network.plane.on_earth:
                points = reproject(points, network.crs, raster.crs.to_wkt())
            samples = np.ma.concatenate(list(raster.sample(points, 1, masked=True)))
    except OSError:
        raise InputError(f"altitude={path} cannot be read. Name a GeoTIFF in metres.") from None
    return samples.astype(float).filled(np.nan)


def _lasting(
    model: BoundModel, options: GridOptions, points: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """A row for each cell that has valid covariates, indexed by its number among `points`."""
    network = model.network
    table = pd.DataFrame(points, columns=coordinate_columns(network.stations))
    limited = [name for name, limits in options.valid.items() if isinstance(limits, tuple)]
    keep = np.ones(len(table), bool)
    for name in dict.fromkeys([*model.needs.lasting, *limited]):
        gridded = _gridded(network, name, points)
        if name in ("area", "type"):
            table[name] = getattr(options, name)
            notes.append(f"Cells are taken as {name}={getattr(options, name)}.")
            continue
        if name == "altitude" and options.altitude:
            table[name] = _from_raster(options.altitude, network, points)
        elif gridded is not None:
            table[name] = gridded.to_numpy()
        elif name not in table:
            table[name] = _interpolated(network, name, points, notes)
        keep &= _valid(table[name], options.valid.get(name), network, notes)
    return table[keep]


def _interpolated(network: Network, name: str, points: np.ndarray, notes: list[str]) -> np.ndarray:
    column = network.stations.get(name)
    if column is None or column.dtype.kind not in "fiub":
        raise InputError(
            f"A map needs {name} in each cell, and it is not a number known at the stations. "
            "Predict at points=FILE, with a column for it."
        )
    remedy = " For true relief, give altitude=FILE.tif." if name == "altitude" else ""
    notes.append(
        f"The cells' {name} is interpolated from the stations, and taken as known.{remedy}"
    )
    return inverse_distance(column.to_numpy(float)[None], network.km, network.plane.to_km(points))[
        0
    ]


def _valid(values: pd.Series, limits: object, network: Network, notes: list[str]) -> np.ndarray:
    if limits == "auto":
        low, high = network.stations[values.name].agg(["min", "max"])
        limits = (2 * low - high, 2 * high - low)
    low, high = limits if isinstance(limits, tuple) else (-np.inf, np.inf)
    valid = values.between(low, high).to_numpy()
    causes = {f"above {high:,.6g}": values > high, f"below {low:,.6g}": values < low}
    for cause, cut in (causes | {"unknown": values.isna()}).items():
        if cut.any():
            notes.append(f"{cut.sum():,} cells are left blank, as their {values.name} is {cause}.")
    return valid


def _weather(model: BoundModel, sites: Sites, notes: list[str]) -> dict[str, pd.DataFrame]:
    network, weather, interpolated = model.network, {}, []
    for name in model.needs.weather:
        table = weather[name] = weather_at(network, name, sites, model.needs.longest_lag)
        require_weather(name, table.reindex(sites.days).notna().all(axis=1))
        gridded = _gridded(network, name, sites.coordinates)
        if gridded is not None and table.index.isin(gridded["date"].to_numpy()).all():
            weather[name] = gridded.sel(date=table.index).transpose("date", ...).to_pandas()
        else:
            interpolated.append(name)
    if interpolated:
        notes.append(
            f"The cells' weather is interpolated from the stations: {', '.join(interpolated)}."
        )
    return weather


def make_grid(
    model: BoundModel, options: GridOptions, days: pd.DatetimeIndex, about_cells: int
) -> Grid:
    """The data set's own grid if it has one and no size is given; cut to the border."""
    network = model.network
    x, y = _axes(network, options, about_cells)
    km = np.stack(np.meshgrid(x, y), -1) * network.plane.km_per_unit
    own_mask = network.border is None and network.grid is not None
    inside = shapely.contains_xy(region(network), km[..., 0], km[..., 1]) | (
        own_mask and options.cell_km is None
    )
    notes: list[str] = []
    if inside.any():
        table = _lasting(model, options, network.plane.from_km(km[inside]), notes)
        inside[inside.copy()] = np.isin(np.arange(inside.sum()), table.index)
    if not inside.any():
        raise InputError("No cell of the map is left. Choose a smaller cell_km, or widen valid.")
    sites = Sites(table.reset_index(drop=True), days)
    weather = _weather(model, sites, notes)
    return Grid(x, y, inside, Sites(sites.table, days, weather), notes)
