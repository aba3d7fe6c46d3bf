"""Speciated PM2.5 at 85 monitors of the US EPA's Chemical Speciation Network, 2000 to 2010."""

from typing import Annotated

import numpy as np
import pandas as pd
import pyproj
from pydantic import Field, PositiveFloat, PositiveInt

from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github, read_r_object

SOURCE = Source(
    "csn",
    github("kralljr/share", "4c21855449bea78f0a96616e7244215b43ca158a", "data"),
    {
        "consConc.rda": "be043cef77ddf3f4cbf3a7dbcf3c2f88ad5eaaa686e4944bae416d8442c57975",
        "monitorsNE.rda": "502a89c6598f5248b913b7a91ca5d16ac13dabc0ac204f6f93936f41c68bac56",
    },
)
CREDIT = "Measured by the US EPA's Chemical Speciation Network; copy from github.com/kralljr/share."
TOTAL = "PM25_SPEC"
NAMES = {"ammonium_ion": "ammonium", "sodium_ion": "sodium", "OC": "organic_carbon"}


class Options(DataOptions):
    centre: tuple[Annotated[float, Field(ge=-180, le=180)], Annotated[float, Field(ge=-90, le=90)]]
    radius_km: PositiveFloat
    min_days: PositiveInt
    max_zero_share: float = Field(ge=0, le=1)


def load(options: Options) -> Network:
    folder = SOURCE.fetch()
    registry = read_r_object(folder / "monitorsNE.rda")
    stations = pd.DataFrame(
        registry[["Longitude", "Latitude"]].to_numpy(float),
        pd.Index([str(code) for code in registry["monitor"]], name="station"),
        ["lon", "lat"],
    )
    tables = read_r_object(folder / "consConc.rda")
    rows = pd.concat(table.assign(station=str(code)) for code, table in tables.items())
    rows = rows.rename(columns=str).rename(columns=NAMES)
    rows["date"] = pd.to_datetime(rows.pop("Date"), unit="D").dt.as_unit("ns")
    rows = options.period(rows.set_index("date").sort_index())

    lon, lat = np.tile(options.centre, (len(stations), 1)).T
    metres = pyproj.Geod(ellps="WGS84").inv(lon, lat, stations["lon"], stations["lat"])[2]
    days = (
        rows["station"].value_counts().reindex(stations.index[metres <= 1000 * options.radius_km])
    )
    kept = days.index[days >= options.min_days]
    if kept.empty:
        raise InputError(
            f"No monitor within {options.radius_km:g} km of data.centre has {options.min_days} "
            "samples in the period. csn covers the north-eastern US from 2000 to 2010: widen "
            "data.start, data.end or data.radius_km, or lower data.min_days."
        )
    rows = rows[rows["station"].isin(kept)].set_index("station", append=True)
    readings = rows.pop(TOTAL).unstack()
    scarce = rows.columns[(rows == 0).mean() > options.max_zero_share]
    values = rows.drop(columns=scarce).to_xarray().to_dataarray("species")
    network = Network(
        stations.loc[kept],
        readings,
        name=options.name,
        pollutant="PM2.5",
        credit=CREDIT,
        species=values.to_dataset(name="value"),
    )
    few = f"monitors with under {options.min_days} samples left out"
    return network.noting(few, (days < options.min_days).sum()).noting(
        f"species left out for reading zero too often ({some(scarce)})", len(scarce)
    )
