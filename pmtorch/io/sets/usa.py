"""The US EPA's archive of daily PM2.5 in 2014, with its registry of sites."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from pmtorch.core.interpolation import fill_from_nearest
from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github
from pmtorch.io.layers.relief import world_relief

RAW = ("edrubin/aqs-update", "ac5b60217b20cd06f496a6506cda3fc33397fae2")
DAILY, SITES = "daily_88101_2014.zip", "aqs_sites.zip"
ARCHIVE = Source(
    "usa",
    github(*RAW, "data/raw/daily-88101"),
    {DAILY: "a8097df83e9bd04f5206dac73c36f47aaba7944255707f9791462001751eb9a8"},
)
REGISTRY = Source(
    "usa",
    github(*RAW, "data/raw"),
    {SITES: "e74c778431e5a2524b6583792a9832f1df2752a8fa945197b760c00a949db367"},
)
CREDIT = "Gathered in the US EPA's Air Quality System; copy from github.com/edrubin/aqs-update."
CONTIGUOUS = "24 <= lat <= 50 and -125 <= lon <= -66"
AREAS = {"URBAN AND CENTER CITY": "urban", "SUBURBAN": "suburban", "RURAL": "rural"}
# By land use; any other is background.
TYPES = {"MOBILE": "traffic", "INDUSTRIAL": "industrial"}
# Over 400 m from the world relief, with no valley to explain it. Many look like feet.
WRONG_ALTITUDES = (
    *("011170006", "040151000", "060230006", "060571001", "060631006", "060631010"),
    *("191532510", "250230005", "320038000", "350450019", "471453013", "471631007"),
    *("550630012", "550790058", "560051899", "560090801", "560210100"),
)


class Options(DataOptions):
    extent: Literal["contiguous", "all"]
    floor: PositiveFloat


def load(options: Options) -> Network:
    rows = ARCHIVE.prepared(DAILY, _rows)
    listed = REGISTRY.prepared(SITES, _sites).loc[np.sort(rows["station"].unique())]
    stations = listed.query(CONTIGUOUS) if options.extent == "contiguous" else listed
    rows = rows[rows["station"].isin(stations.index)]
    repeats = rows["hourly"] | rows["excluded"]
    days = rows[~repeats].groupby(["date", "station"])["value"]
    readings, counts = days.mean().unstack(), days.size().unstack()
    network = Network(
        stations,
        readings.clip(lower=options.floor),
        name=options.name,
        pollutant="PM2.5",
        credit=CREDIT,
        rules={"floor": options.floor},
    )
    changes = {
        "sites outside the contiguous states left out": len(listed) - len(stations),
        "rows of duration 1 HOUR, or without exceptional events, left out": len(
            options.period(rows[repeats].set_index("date").sort_index())
        ),
        "readings that average several instruments": options.period(counts > 1).sum().sum(),
        f"readings below {options.floor:g} µg/m³ raised to it": (
            options.period(readings < options.floor).sum().sum()
        ),
    }
    for what, number in changes.items():
        network = network.noting(what, number)
    return _with_classes(_with_altitudes(network))


def _with_altitudes(network: Network) -> Network:
    """The registry writes 0 for an altitude that it does not know."""
    stated = network.stations["altitude"]
    altitude = stated.mask((stated == 0) | stated.index.isin(WRONG_ALTITUDES))
    network = network.noting("altitudes of 0 taken as unknown", (stated == 0).sum())
    network = network.noting(
        "altitudes far from the relief taken as unknown", stated.index.isin(WRONG_ALTITUDES).sum()
    )
    if (relief := world_relief(network)) is not None:
        there = pd.Series(relief.at(network.sites.coordinates, network.crs), stated.index)
        taken = altitude.isna() & there.notna()
        network = network.noting(f"unknown altitudes taken from {relief.source}", taken.sum())
        altitude = altitude.fillna(there.round())
    stations = network.stations.assign(altitude=fill_from_nearest(altitude, network.xyz))
    what = "unknown altitudes taken from the nearest station"
    return replace(network, stations=stations).noting(what, altitude.isna().sum())


def _with_classes(network: Network) -> Network:
    stations = network.stations
    known = pd.Series(np.arange(len(stations))).where(stations["area"].notna().to_numpy())
    area = stations["area"].to_numpy()[fill_from_nearest(known, network.xyz).astype(int)]
    kind = stations["land_use"].map(TYPES).fillna("background")
    return (
        replace(network, stations=stations.assign(area=area, type=kind).drop(columns="land_use"))
        .noting("unknown areas taken from the nearest station", known.isna().sum())
        .noting("sites of unknown land use taken as background", stations["land_use"].isna().sum())
    )


def _coded(path: Path, site: str, columns: list[str]) -> pd.DataFrame:
    """Indexed by the codes of state, county and site, joined."""
    codes = ["State Code", "County Code", site]
    rows = pd.read_csv(path, usecols=codes + columns, dtype=dict.fromkeys(codes, str))
    return rows.set_axis(pd.Index(rows[codes[0]] + rows[codes[1]] + rows[site], name="station"))


def _rows(path: Path) -> pd.DataFrame:
    rows = _coded(
        path, "Site Num", ["Date Local", "Arithmetic Mean", "Sample Duration", "Event Type"]
    )
    return pd.DataFrame(
        {
            "date": pd.to_datetime(rows["Date Local"]),
            "value": rows["Arithmetic Mean"],
            "hourly": rows["Sample Duration"] == "1 HOUR",
            "excluded": rows["Event Type"] == "Excluded",
        }
    ).reset_index()


def _sites(path: Path) -> pd.DataFrame:
    names = {"Longitude": "lon", "Latitude": "lat", "Elevation": "altitude"}
    names |= {"Location Setting": "area", "Land Use": "land_use", "State Name": "region"}
    sites = _coded(path, "Site Number", list(names))[list(names)].rename(columns=names)
    return sites.assign(area=sites["area"].map(AREAS))
