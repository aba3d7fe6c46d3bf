"""NO₂ and NOx at Marylebone Road in London, with weather, 1997 to 2018."""

from typing import Literal

import pandas as pd

from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github, read_r_object

SOURCE = Source(
    "london",
    github("cran/rmweather", "9aaca22bb04598f07ae66518277643ee2a5f099a", "data"),
    {"data_london.rda": "1f7f8c43010cfae76bf8dd413dc9ef1b8da862e48db12d98869f8ed68f73ddeb"},
)
CREDIT = "Readings and weather as prepared by Stuart Grange for the R package rmweather (GPL-3)."
STATION = "Marylebone Road"
# The file does not describe its site.
ABOUT = {"lon": -0.1546, "lat": 51.5225, "area": "urban", "type": "traffic"}
WEATHER = {
    "air_temp": "temperature",
    "atmospheric_pressure": "pressure",
    "rh": "humidity",
    "ws": "wind",
    "wd": "wind_direction",
}


class Options(DataOptions):
    pollutant: Literal["NO2", "NOx"]


def load(options: Options) -> Network:
    rows = read_r_object(SOURCE.fetch() / "data_london.rda").rename(columns=str)
    rows = rows[rows["variable"] == options.pollutant.lower()]
    rows = rows.set_axis(pd.to_datetime(rows["date"], unit="s"))
    return Network(
        pd.DataFrame(ABOUT, [STATION]),
        rows["value"].to_frame(STATION),
        {name: rows[column].to_frame(STATION) for column, name in WEATHER.items()},
        name=options.name,
        pollutant=options.pollutant,
        credit=CREDIT,
    )
