"""A Network as a folder of Parquet, NetCDF and JSON files."""

import io
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import shapely
import xarray as xr

from pmtorch.core.coordinates import is_geographic
from pmtorch.core.errors import some
from pmtorch.core.layers import Layer
from pmtorch.core.network import Change, Network
from pmtorch.core.outlines import area_of, crosses_itself, repair_note

PLAIN_FIELDS = (
    "crs",
    "name",
    "pollutant",
    "credit",
    "simulated",
    "column_names",
    "rules",
    "world_relief",
    "place",
    "step",
    "timezone",
    "flat",
    "reference",
)
NETWORK_FIELDS = ("holdout", "later")
# Tables by name. Their files are numbered, because a user's name may be no valid file name.
TABLE_FIELDS = ("weather", "others", "others_censored")
ARRAY_FIELDS = ("grid", "species")
SHAPE_FIELDS = ("border", "land", "shore")
# Reading a Parquet file takes memory that grows with the square of its columns.
MOST_COLUMNS = 5000


def write_netcdf(arrays: xr.Dataset | xr.DataTree, path: Path, encoding: Any = None) -> None:
    """Write a NetCDF file. It is made in memory, as HDF5 crashes the process if a write fails."""
    content = io.BytesIO()
    arrays.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    path.write_bytes(content.getbuffer())


def save_network(network: Network, folder: Path) -> None:
    folder.mkdir()
    about = {name: getattr(network, name) for name in PLAIN_FIELDS}
    about |= {"changes": network.changes} | {x: list(getattr(network, x)) for x in TABLE_FIELDS}
    about |= {"layers": list(network.layers), "zones": list(network.zones)}
    (folder / "network.json").write_text(json.dumps(about, indent=2))
    network.stations.to_parquet(folder / "stations.parquet")
    _save_by_time(network.readings, folder / "readings.parquet")
    if network.censored is not None:
        _save_by_time(network.censored, folder / "censored.parquet")
    for kind in TABLE_FIELDS:
        for number, table in enumerate(getattr(network, kind).values()):
            _save_by_time(table, folder / f"{kind}_{number}.parquet")
    for number, layer in enumerate(network.layers.values()):
        _save_layer(layer, folder / f"layer_{number}.nc")
    if network.zones:
        shapes = shapely.GeometryCollection(list(network.zones.values()))
        (folder / "zones.wkb").write_bytes(shapes.wkb)
    for name in SHAPE_FIELDS:
        if (shape := getattr(network, name)) is not None:
            (folder / f"{name}.wkb").write_bytes(shape.wkb)
    for name in ARRAY_FIELDS:
        if (arrays := getattr(network, name)) is not None:
            write_netcdf(arrays, folder / f"{name}.nc")
    for name in NETWORK_FIELDS:
        if (part := getattr(network, name)) is not None:
            save_network(part, folder / name)


def load_network(folder: Path) -> Network:
    about = json.loads((folder / "network.json").read_text())
    # A run that does not say was fitted on a flat map, with all its instruments alike.
    fields: dict[str, Any] = {"flat": True, "reference": ()}
    fields |= {name: about[name] for name in PLAIN_FIELDS if name in about}
    for name in ARRAY_FIELDS:
        if (folder / f"{name}.nc").exists():
            fields[name] = xr.load_dataset(folder / f"{name}.nc", engine="h5netcdf")
    if (folder / "censored.parquet").exists():
        fields["censored"] = _load_by_time(folder / "censored.parquet")
    for name in SHAPE_FIELDS:
        if (folder / f"{name}.wkb").exists():
            fields[name] = shapely.from_wkb((folder / f"{name}.wkb").read_bytes())
    names = enumerate(about.get("layers", ()))
    fields["layers"] = {name: _load_layer(folder / f"layer_{number}.nc") for number, name in names}
    if about.get("zones"):
        shapes = shapely.from_wkb((folder / "zones.wkb").read_bytes()).geoms
        fields["zones"] = dict(zip(about["zones"], shapes, strict=True))
    for name in NETWORK_FIELDS:
        if (folder / name).exists():
            fields[name] = load_network(folder / name)
    for kind in TABLE_FIELDS:
        fields[kind] = {
            name: _load_by_time(folder / f"{kind}_{number}.parquet")
            for number, name in enumerate(about.get(kind, ()))
        }
    network = Network(
        stations=pd.read_parquet(folder / "stations.parquet"),
        readings=_load_by_time(folder / "readings.parquet"),
        changes=tuple(Change(*change) for change in about["changes"]),
        **fields,
    )
    return _with_sound_outlines(network)


def _save_by_time(table: pd.DataFrame, path: Path) -> None:
    """Save a table [times, stations]. One of very many stations gets a row for each instead."""
    if table.shape[1] > max(MOST_COLUMNS, len(table)):
        table = table.T.rename(columns=str).rename_axis(index="station")
    table.to_parquet(path)


def _load_by_time(path: Path) -> pd.DataFrame:
    table = pd.read_parquet(path)
    if table.index.name != "station":
        return table
    return table.T.set_axis(pd.to_datetime(table.columns))


def _with_sound_outlines(network: Network) -> Network:
    """Repair what an earlier release, or a network made in Python, saved as it came."""
    geographic = is_geographic(network.crs)
    if network.border is not None and crosses_itself(network.border, geographic):
        network = replace(network, border=area_of(network.border))
        network = network.noting(repair_note("the border"), 1)
    zones = network.zones.items()
    mended = {name: area_of(zone) for name, zone in zones if crosses_itself(zone, geographic)}
    if mended:
        network = replace(network, zones={**network.zones, **mended})
        network = network.noting(repair_note(f"zones {some(mended, 20)}"), len(mended))
    return network


def _save_layer(layer: Layer, path: Path) -> None:
    grid = ("row", "column")
    across, down = (grid, grid) if layer.x.ndim == 2 else (grid[1:], grid[:1])
    arrays = xr.Dataset(
        {"values": (("date", *grid)[-layer.values.ndim :], layer.values)},
        {"x": (across, layer.x), "y": (down, layer.y)},
        {"crs": layer.crs, "source": layer.source, "smooth": int(layer.smooth)},
    )
    if layer.days is not None:
        arrays["date"] = layer.days.to_numpy()
    if layer.homes is not None:
        arrays["homes"] = ("point", "x_y_residents"), layer.homes
    write_netcdf(arrays, path, {name: {"zlib": True} for name in arrays.data_vars})


def _load_layer(path: Path) -> Layer:
    arrays = xr.load_dataset(path, engine="h5netcdf")
    values, x, y = (arrays[name].to_numpy() for name in ("values", "x", "y"))
    about, days = arrays.attrs, arrays.indexes.get("date")
    homes = arrays["homes"].to_numpy() if "homes" in arrays else None
    return Layer(values, x, y, about["crs"], about["source"], days, bool(about["smooth"]), homes)
