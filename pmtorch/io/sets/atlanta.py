"""PM2.5 at 37 monitors around Atlanta, 2003 to 2005, beside the chemistry model CMAQ."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pmtorch.core.layers import Layer
from pmtorch.core.network import Network
from pmtorch.core.weather import with_daily_layers
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github, read_r_object

SOURCE = Source(
    "atlanta",
    github("WyattGMadden/ensembleDownscaleR", "f3f55a381748cda3c512d250800cddaee25bc528", "data"),
    {
        "cmaq_aqs_matched.rda": "1b93a61ecd6d2d9a4bcfb7cd7bad0453520581ad4ab564d7c132bc3445f96584",
        "cmaq_full.rda": "8831eedc0585c89be94466724f14b7a234b2986bb012e9be32a9afd12e7e99b8",
    },
)
CREDIT = (
    "Readings and CMAQ output by the US EPA; copy from github.com/WyattGMadden/ensembleDownscaleR."
)
NAMES = {"elevation": "altitude", "tmp": "temperature", "space_id": "station"}
DAILY = ("ctm", "temperature", "wind")
ZERO_CELSIUS = 273.15

Options = DataOptions


def load(options: Options) -> Network:
    rows, cells = (SOURCE.prepared(name, _rows) for name in SOURCE.sha256)
    daily = rows.pivot(index="date", columns="station")
    network = Network(
        rows.groupby("station")[["x", "y", "altitude"]].first(),
        daily["pm25"],
        {name: daily[name] for name in DAILY},
        crs="km",
        name=options.name,
        pollutant="PM2.5",
        credit=CREDIT,
    )
    return with_daily_layers(replace(network, layers=_layers(cells)))


def _rows(path: Path) -> pd.DataFrame:
    rows = read_r_object(path).rename(columns=str).rename(columns=NAMES).reset_index(drop=True)
    return rows.assign(
        date=pd.to_datetime(rows["date"], unit="D"),
        station=rows["station"].astype(int),
        temperature=rows["temperature"] - ZERO_CELSIUS,
    )


def _layers(cells: pd.DataFrame) -> dict[str, Layer]:
    """June 2004. The cells are numbered row by row, on a grid that is slightly askew."""
    daily = cells.pivot(index="date", columns="station")
    width = int(np.argmax(np.diff(daily["x"].iloc[0]) < 0)) + 1
    x, y, altitude, *values = (
        daily[name].to_numpy(float).reshape(len(daily), -1, width)
        for name in ("x", "y", "altitude", *DAILY)
    )
    relief = Layer(altitude[0], x[0], y[0], "km", "CMAQ's grid")
    days = pd.DatetimeIndex(daily.index).as_unit("ns")
    layers = {k: replace(relief, values=v, days=days) for k, v in zip(DAILY, values, strict=True)}
    return {"altitude": relief, **layers}
