"""ISPRA's archive of daily PM10 at 355 Italian stations, 2013 to 2020."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from pmtorch.core.coordinates import LON_LAT, Plane
from pmtorch.core.interpolation import fill_from_nearest
from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions, raise_to_floor
from pmtorch.io.download import Source, github, read_r_object
from pmtorch.io.sets import regions

SOURCE = Source(
    "ispra",
    github("raffaele-morelli/dati-inquinanti", "8a471673deb777cd16f99e39f97a29f6fe8fc92f", "data"),
    {
        "pm10.rda": "2f4a4ac657e07310f088fba090e3a0738c0c1b86911a2e08528250c95f6e27ce",
        "stazioniAria.rda": "db902568a47d3d7620fc73f9c0e336f04c76fc677cffe7b36ea6e5ac839757c7",
    },
)
CREDIT = (
    "Measured by Italy's regional and provincial agencies (ARPA, APPA) and gathered by ISPRA; "
    f"copy from github.com/raffaele-morelli/dati-inquinanti. {regions.CREDIT}"
)
# As the archive spells them, and as the file of borders does.
PO_VALLEY = {
    "PIEMONTE": "Piemonte",
    "LOMBARDIA": "Lombardia",
    "VENETO": "Veneto",
    "EMILIA_ROMAGNA": "Emilia-Romagna",
}
# By first letter: R-nearcity and R-remote are rural, and F/I is background.
AREAS = {"U": "urban", "S": "suburban", "R": "rural"}
TYPES = {"F": "background", "T": "traffic", "I": "industrial"}
NO_ALTITUDE = -9999


class Options(DataOptions):
    extent: Literal["italy", "po_valley"]
    floor: PositiveFloat


def load(options: Options) -> Network:
    readings = SOURCE.prepared("pm10.rda", _readings)
    stations = SOURCE.prepared("stazioniAria.rda", _stations).loc[readings.columns]
    whole = options.extent == "italy"
    if not whole:
        stations = stations[stations["region"].isin(list(PO_VALLEY))]
    places = stations[["lon", "lat"]].to_numpy()
    altitude = fill_from_nearest(stations["altitude"], Plane.around(places, LON_LAT).to_km(places))
    network = Network(
        stations.assign(altitude=altitude),
        readings[stations.index],
        border=regions.border(None if whole else PO_VALLEY.values()),
        name=options.name,
        credit=CREDIT,
    ).noting("unknown altitudes taken from the nearest station", stations["altitude"].isna().sum())
    return raise_to_floor(network, options.floor, options)


def _readings(path: Path) -> pd.DataFrame:
    rows = read_r_object(path)
    rows["date"] = pd.to_datetime(rows["date"], unit="D")
    return rows.pivot(index="date", columns="station_eu_code", values="value").sort_index(axis=1)


def _stations(path: Path) -> pd.DataFrame:
    registry = read_r_object(path).set_index("station_eu_code")
    region = registry["regione"].astype(str).str.title()
    return pd.DataFrame(
        {
            "lon": registry["st_x"],
            "lat": registry["st_y"],
            "altitude": registry["altitudine"].replace(NO_ALTITUDE, np.nan),
            "area": registry["tipo_zona"].str[0].map(AREAS),
            "type": registry["tipo_stazione"].str[0].map(TYPES),
            "name": registry["nome_stazione"].astype(str),
            "region": registry["regione"].astype(str),
            "zone_name": (region + ": " + registry["zone_name"]).str.replace("_", " "),
        }
    )
