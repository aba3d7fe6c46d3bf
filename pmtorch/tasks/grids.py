"""The cells of a map."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pydantic import PositiveFloat
from scipy.ndimage import binary_dilation, distance_transform_edt

from pmtorch.core.coordinates import parse_crs
from pmtorch.core.derived import RELIEF, covariate_layer
from pmtorch.core.errors import InputError, counted
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.core.settings import Settings
from pmtorch.io.layers.files import LayerFile
from pmtorch.io.layers.joining import with_relief
from pmtorch.io.layers.reading import read_layer
from pmtorch.models.base import BoundModel
from pmtorch.tasks.cells import Surroundings
from pmtorch.tasks.extent import region
from pmtorch.tasks.notes import Note, worded
from pmtorch.tasks.support import held_in_range

MOST_CELLS = 20_000_000


class GridOptions(Settings):
    grid: Literal["default"] | None
    cell_km: PositiveFloat | None
    altitude: Path | None
    valid: dict[str, tuple[float, float] | Literal["auto"] | None]
    area: str
    type: str

    def surroundings(self, model: BoundModel, noun: str = "cell") -> Surroundings:
        network = model.whole_network
        if self.altitude:
            layer, _ = read_layer("altitude", LayerFile(file=self.altitude), network, "altitude")
            layers = {**network.layers, "altitude": layer}
            if RELIEF in model.needs.lasting and (learnt_on := covariate_layer(network, RELIEF)):
                layers[RELIEF] = learnt_on
            network = replace(network, layers=layers)
        return Surroundings(with_relief(network), model.needs, self.area, self.type, noun)


@dataclass(frozen=True)
class Grid:
    """`x` and `y` are in the units of the network's plane; `inside` [y, x] marks the `sites`.

    network: with the layers that the map was made from.
    region: in km.
    owner: [y, x], the site that stands for each square's part of the region; −1 for none.
    assumed: what the map must say on its face, if it lacks the relief that its model needs.
    """

    network: Network
    region: shapely.Geometry
    x: np.ndarray
    y: np.ndarray
    inside: np.ndarray
    owner: np.ndarray
    sites: Sites
    supported: np.ndarray
    assumed: str | None
    notes: list[str]

    def dataset(self, table: pd.DataFrame, axis: pd.Index) -> xr.Dataset:
        """`table`, whose rows go cell by cell along `axis`, on (axis, y, x)."""
        arrays = on_squares(table, self.inside, float)
        return maps_of(self.network, self.x, self.y, axis, arrays)

    @property
    def coordinates(self) -> pd.DataFrame:
        return self.sites.table[coordinate_columns(self.sites.table)]

    @property
    def cell_km(self) -> float:
        return float(self.x[1] - self.x[0]) * self.network.plane.km_per_unit

    def cell_of(self, km: np.ndarray) -> np.ndarray:
        """The site that stands for each of some points in the region, or −1."""
        x, y = (km / self.network.plane.km_per_unit).T
        row, column = (
            np.floor((at - axis[0]) / (axis[1] - axis[0]) + 0.5).clip(-1, len(axis)).astype(int)
            for at, axis in ((y, self.y), (x, self.x))
        )
        return np.pad(self.owner, 1, constant_values=-1)[row + 1, column + 1]


def on_squares(table: pd.DataFrame, inside: np.ndarray, dtype: type) -> dict[str, np.ndarray]:
    """Return each column on (time, y, x). The rows go cell by cell, and then through time."""
    arrays = {}
    for name, column in table.items():
        by_time = column.to_numpy(float).reshape(inside.sum(), -1).T
        values: np.ndarray = np.full((len(by_time), *inside.shape), np.nan, dtype)
        values[:, inside] = by_time
        arrays[str(name)] = values
    return arrays


def maps_of(
    network: Network, x: np.ndarray, y: np.ndarray, axis: pd.Index, arrays: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Return arrays on (axis, y, x) as maps, with the network's reference system."""
    maps = xr.Dataset(coords={axis.name: axis, "y": y, "x": x})
    for name, values in arrays.items():
        maps[name] = ((axis.name, "y", "x"), values)
    maps.attrs = {"crs": network.plane.crs, "simulated": int(network.simulated)}
    if system := parse_crs(network.plane.crs):
        maps = maps.assign_coords(spatial_ref=((), np.int32(0), system.to_cf()))
        maps["spatial_ref"].attrs["long_name"] = "coordinate reference system"
        for array in maps.values():
            array.attrs["grid_mapping"] = "spatial_ref"
    metres = 1000 * network.plane.km_per_unit
    for name in "xy":
        maps[name].attrs = {
            "standard_name": f"projection_{name}_coordinate",
            "axis": name.upper(),
            "units": {1.0: "m", 1000.0: "km"}.get(metres, f"{metres} m"),
        }
    return maps


def _axes(
    network: Network, shape: shapely.Geometry, cell_km: float | None, about_cells: int
) -> tuple[np.ndarray, ...]:
    if cell_km is None and network.grid is not None:
        return network.grid["x"].to_numpy(), network.grid["y"].to_numpy()
    size = cell_km or float(f"{np.sqrt(shape.area / about_cells):.1g}")
    low, high = np.reshape(shape.bounds, (2, 2)) / size
    if (count := np.prod(high - low)) > MOST_CELLS:
        raise InputError(f"cell_km={size:g} makes {count:,.0f} cells. Choose larger ones.")
    steps = (
        np.arange(np.floor(a), max(np.ceil(b), np.floor(a) + 2)) + 0.5
        for a, b in zip(low, high, strict=True)
    )
    return tuple(step * size / network.plane.km_per_unit for step in steps)


def _invalid(table: pd.DataFrame, options: GridOptions, network: Network) -> dict[str, np.ndarray]:
    """The cells that `valid` leaves blank, by cause."""
    causes = {}
    for name, limits in options.valid.items():
        column = RELIEF if name == "altitude" and RELIEF in table else name
        if (
            limits is None
            or name not in table
            or (limits == "auto" and name not in network.stations)
        ):
            continue
        if limits == "auto":
            low, high = network.stations[name].agg(["min", "max"])
            limits = (2 * low - high, 2 * high - low)
        causes[f"{name} is below {limits[0]:,.6g}"] = (table[column] < limits[0]).to_numpy()
        causes[f"{name} is above {limits[1]:,.6g}"] = (table[column] > limits[1]).to_numpy()
    return causes


def owners(within: np.ndarray, inside: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """A square on the rim belongs to the nearest cell, if its own centre is outside the region
    or just off the layers, whose outline is never quite the border's."""
    rim = binary_dilation(~within, np.ones((3, 3)), border_value=1)
    nearest = distance_transform_edt(~within | (rim & unknown), None, False, True)
    return np.where(inside, inside.cumsum().reshape(inside.shape) - 1, -1)[tuple(nearest)]


def _relief_against_stations(network: Network) -> list[str]:
    """So that a coarse relief, or one in other units, does not pass unseen."""
    if (layer := network.covariate_layers.get("altitude")) is None:
        return []
    error = layer.at(network.sites.coordinates, network.crs) - network.stations["altitude"]
    rmse = (error**2).mean() ** 0.5
    return [f"At the stations, the relief is off by {rmse:,.0f} m (RMSE)."] if rmse >= 1 else []


class Squares(NamedTuple):
    """A rectangle of a map. `within` [y, x] marks the squares whose centres are in the region."""

    x: np.ndarray
    y: np.ndarray
    within: np.ndarray

    def part(self, rows: slice, columns: slice) -> "Squares":
        return Squares(self.x[columns], self.y[rows], self.within[rows, columns])


@dataclass
class Tally:
    """What a map's notes say of its cells. The tallies of its parts add up to that of the whole."""

    said: list[Note] = field(default_factory=list)
    cells: int = 0
    unsupported: int = 0
    causes: Counter[str] = field(default_factory=Counter)  # of the unsupported cells
    unknown: int = 0  # the squares at which one of the `lacking` layers has no value
    lacking: list[str] = field(default_factory=list)
    invalid: Counter[str] = field(default_factory=Counter)
    assumed_altitudes: list[float] = field(default_factory=list)  # the extremes

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: own + vars(other)[name] for name, own in vars(self).items()})

    def require_cells(self) -> None:
        if not self.cells:
            raise InputError(
                "No cell of the map is left. Choose a smaller cell_km, or widen valid."
            )

    @property
    def assumed(self) -> str | None:
        """What the map must say on its face, if it lacks the relief that its model needs."""
        if not (metres := self.assumed_altitudes):
            return None
        return (
            "No relief: altitude is assumed to be that of nearby stations, "
            f"{min(metres):,.0f} to {max(metres):,.0f} m."
        )

    def notes(self, around: Surroundings) -> list[str]:
        network = around.network
        notes = worded(self.said, around.noun)
        names = ", ".join(dict.fromkeys(self.lacking))
        blank = {f"a layer has no value there ({names})": self.unknown, **self.invalid}
        for cause, count in blank.items():
            if count:
                notes.append(f"Left blank, as {cause}: {counted(count, 'cell')}.")
        if self.causes:
            listed = "; ".join(f"{count:,} {cause}" for cause, count in self.causes.most_common())
            notes.append(
                f"The stations cannot support {self.unsupported:,} of "
                f"{counted(self.cells, 'cell')} ({listed}). Those are hatched and left out of "
                "totals, and their covariates are held near the stations' range."
            )
        if "altitude" in around.needs.lasting:
            notes += _relief_against_stations(network)
        has_relief = "altitude" in network.covariate_layers
        if network.plane.on_earth and not (has_relief or self.assumed):
            notes.append("The map knows no relief, so it draws mountains as it does the plain.")
        return notes


class Cells(NamedTuple):
    """Those of some squares that are mapped, which `inside` [y, x] marks.

    sites: None if there are none.
    unknown: [y, x], where a layer has no value.
    """

    sites: Sites | None
    inside: np.ndarray
    unknown: np.ndarray
    supported: np.ndarray
    tally: Tally


def cells_among(
    squares: Squares, around: Surroundings, options: GridOptions, days: pd.DatetimeIndex
) -> Cells:
    """Describe some squares. Each comes out the same whichever others are with it."""
    around = replace(around, said=[], interpolated=[])
    network = around.network
    within = squares.within
    inside = within.copy()
    unknown = np.zeros_like(within)
    tally = Tally(around.said)
    if within.any():
        km = np.stack(np.meshgrid(squares.x, squares.y), -1)[within] * network.plane.km_per_unit
        limited = tuple(k for k, limits in options.valid.items() if isinstance(limits, tuple))
        sites, lacking = around.described(network.plane.from_km(km), days, limited)
        unknown[within] = np.any(list(lacking.values()), axis=0)
        inside &= ~unknown
        tally.unknown = int(unknown.sum())
        tally.lacking = [name for name, cells in lacking.items() if cells.any()]
        for cause, cells in _invalid(sites.table, options, network).items():
            inside[within] &= ~cells
            tally.invalid[cause] = int(cells.sum())
    if not inside.any():
        return Cells(None, inside, unknown, np.zeros(0, bool), tally)
    sites = sites.part(np.flatnonzero(inside[within]))
    sites, causes = held_in_range(around, replace(sites, table=sites.table.reset_index(drop=True)))
    supported = ~np.any([np.zeros(len(sites.table), bool), *causes.values()], axis=0)
    tally.cells = len(supported)
    tally.unsupported = int((~supported).sum())
    tally.causes.update({cause: int(cells.sum()) for cause, cells in causes.items()})
    if "altitude" in around.interpolated:
        tally.assumed_altitudes = list(sites.table["altitude"].agg(["min", "max"]))
    return Cells(sites, inside, unknown, supported, tally)


class Layout(NamedTuple):
    """A map's squares and its region in km, before anything is known of its cells."""

    around: Surroundings
    region: shapely.Geometry
    squares: Squares

    def grid(self, options: GridOptions, days: pd.DatetimeIndex) -> Grid:
        x, y, within = self.squares
        sites, inside, unknown, supported, tally = cells_among(
            self.squares, self.around, options, days
        )
        tally.require_cells()
        assert sites is not None
        network = self.around.network
        owner = owners(within, inside, unknown)
        notes = tally.notes(self.around)
        return Grid(
            network, self.region, x, y, inside, owner, sites, supported, tally.assumed, notes
        )


def lay_out(model: BoundModel, options: GridOptions, about_cells: int) -> Layout:
    """Take the data set's own grid if it has one and no size is given, and cut it to the region."""
    around = options.surroundings(model)
    plane = around.network.plane
    shape = region(around.network)
    x, y = _axes(around.network, shape, options.cell_km, about_cells)
    around.cell_km = float(x[1] - x[0]) * plane.km_per_unit
    around.corners = plane.from_km(shapely.get_coordinates(shape.convex_hull))
    within = shapely.contains_xy(shape, x[None] * plane.km_per_unit, y[:, None] * plane.km_per_unit)
    return Layout(around, shape, Squares(x, y, within))


def make_grid(
    model: BoundModel, options: GridOptions, days: pd.DatetimeIndex, about_cells: int
) -> Grid:
    return lay_out(model, options, about_cells).grid(options, days)
