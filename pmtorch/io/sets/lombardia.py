"""Agrimonia's stations in Lombardia: PM10, PM2.5 and ERA5 weather, 2016 to 2021."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from pmtorch.core.coordinates import LON_LAT, Plane
from pmtorch.core.interpolation import fill_from_nearest, from_nearest
from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions, raise_to_floor
from pmtorch.io.download import Source, github, read_r_object
from pmtorch.io.sets import regions

SOURCE = Source(
    "agrimonia",
    github("rborgoni/B.STAT.5", "04f1020ddf3b95f33dabc20f379c15b75824dc02", "IntroR"),
    {
        "Agrimonia.RData": "063b2bced5fdadaa89c740636ba01abbca6ecbc58c10a137ae11577f7e0f7b7d",
        "Centraline.csv": "e978dd56ac0c84a9a22c931fee624f1022b1382b3b99dc2331abe76eb9425c99",
    },
)
CREDIT = (
    "Measured by ARPA Lombardia and joined to ERA5 reanalysis weather by the Agrimonia project; "
    f"copy from github.com/rborgoni/B.STAT.5. {regions.CREDIT}"
)
WEATHER = {
    "WE_temp_2m": "temperature",
    "WE_wind_speed_10m_mean": "wind",
    "WE_wind_speed_10m_max": "wind_max",
    "WE_tot_precipitation": "rain",
    "WE_blh_layer_max": "boundary_layer",
    "WE_blh_layer_min": "boundary_layer_min",
}
OTHER_COLUMNS = {
    "IDStation": "station",
    "Time": "date",
    "NameStation": "name",
    "NUTS2_Name": "region",
    "ARPA_stat_type": "kind",
    "AQ_pm10": "PM10",
    "AQ_pm25": "PM2.5",
}
# The two letters of a station's kind.
AREAS = {"U": "urban", "S": "suburban", "R": "rural"}
TYPES = {"B": "background", "T": "traffic", "I": "industrial"}
MM_PER_METRE = 1000


class Options(DataOptions):
    pollutant: Literal["PM10", "PM2.5"]
    floor: PositiveFloat


def load(options: Options) -> Network:
    rows = SOURCE.prepared("Agrimonia.RData", _rows)
    everywhere = _stations(rows, SOURCE.fetch() / "Centraline.csv")
    places = everywhere[["lon", "lat"]].to_numpy()
    km = Plane.around(places, LON_LAT).to_km(places)
    inside = (everywhere.pop("region") == "Lombardia").to_numpy(bool)
    stations = everywhere.assign(altitude=fill_from_nearest(everywhere["altitude"], km))[inside]

    def daily(column: str) -> pd.DataFrame:
        return rows.pivot(index="date", columns="station", values=column)[everywhere.index]

    def filled(table: pd.DataFrame) -> pd.DataFrame:
        values = from_nearest(table.to_numpy(), km, km[inside], np.inf).values
        return pd.DataFrame(values, table.index, stations.index)

    weather = {name: filled(daily(name)) for name in WEATHER.values()}
    rain = MM_PER_METRE * weather["rain"]
    readings = daily(options.pollutant)[stations.index]
    network = Network(
        stations,
        readings,
        weather | {"rain": rain.clip(lower=0)},
        border=regions.border(["Lombardia"]),
        name=options.name,
        pollutant=options.pollutant,
        credit=CREDIT,
    )
    # A day without a reading is an absent row, and takes its weather with it.
    absent = options.period(readings).dropna(axis=1, how="all").isna()
    network = (
        network.noting("station-days given the nearest station's weather", absent.sum().sum())
        .noting("tiny negative rainfalls set to 0", (options.period(rain) < 0).sum().sum())
        .noting(
            "unknown altitudes taken from the nearest station",
            everywhere["altitude"][inside].isna().sum(),
        )
    )
    return raise_to_floor(network, options.floor, options)


def _rows(path: Path) -> pd.DataFrame:
    names = OTHER_COLUMNS | WEATHER
    rows = read_r_object(path).rename(columns=names)[list(names.values())]
    return rows.assign(date=pd.to_datetime(rows["date"], unit="D")).reset_index(drop=True)


def _stations(rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    about = rows.groupby("station")[["name", "region", "kind"]].first()
    registry = pd.read_csv(path, sep=";", decimal=",", dtype={"IDStation": str}, index_col=0)
    registry = registry.loc[about.index]
    return pd.DataFrame(
        {
            "lon": registry["Longitude"],
            "lat": registry["Latitude"],
            "altitude": registry["Altitude"],
            "area": about["kind"].str[0].map(AREAS),
            "type": about["kind"].str[1].map(TYPES),
            "name": about["name"].astype(str),
            "region": about["region"],
        }
    )
