"""A Network as a folder of Parquet, NetCDF and JSON files."""

import json
from pathlib import Path

import pandas as pd
import shapely
import xarray as xr

from pmtorch.core.network import Change, Network

PLAIN_FIELDS = ("crs", "name", "pollutant", "credit", "simulated", "column_names", "rules")
NETWORK_FIELDS = ("holdout", "later")
ARRAY_FIELDS = ("grid", "species")


def save_network(network: Network, folder: Path) -> None:
    folder.mkdir()
    about = {name: getattr(network, name) for name in PLAIN_FIELDS}
    about |= {"changes": network.changes, "weather": list(network.weather)}
    (folder / "network.json").write_text(json.dumps(about, indent=2))
    network.stations.to_parquet(folder / "stations.parquet")
    network.readings.to_parquet(folder / "readings.parquet")
    if network.censored is not None:
        network.censored.to_parquet(folder / "censored.parquet")
    # Numbered, because a variable's name is the user's and may be no valid file name.
    for number, table in enumerate(network.weather.values()):
        table.to_parquet(folder / f"weather_{number}.parquet")
    if network.border is not None:
        (folder / "border.wkb").write_bytes(network.border.wkb)
    for name in ARRAY_FIELDS:
        if (arrays := getattr(network, name)) is not None:
            arrays.to_netcdf(folder / f"{name}.nc", engine="h5netcdf")
    for name in NETWORK_FIELDS:
        if (part := getattr(network, name)) is not None:
            save_network(part, folder / name)


def load_network(folder: Path) -> Network:
    about = json.loads((folder / "network.json").read_text())
    fields = {name: about[name] for name in PLAIN_FIELDS if name in about}
    for name in ARRAY_FIELDS:
        if (folder / f"{name}.nc").exists():
            fields[name] = xr.load_dataset(folder / f"{name}.nc", engine="h5netcdf")
    if (folder / "censored.parquet").exists():
        fields["censored"] = pd.read_parquet(folder / "censored.parquet")
    if (folder / "border.wkb").exists():
        fields["border"] = shapely.from_wkb((folder / "border.wkb").read_bytes())
    for name in NETWORK_FIELDS:
        if (folder / name).exists():
            fields[name] = load_network(folder / name)
    return Network(
        stations=pd.read_parquet(folder / "stations.parquet"),
        readings=pd.read_parquet(folder / "readings.parquet"),
        weather={
            name: pd.read_parquet(folder / f"weather_{number}.parquet")
            for number, name in enumerate(about["weather"])
        },
        changes=tuple(Change(*change) for change in about["changes"]),
        **fields,
    )
