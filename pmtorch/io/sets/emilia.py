"""ARPAE's 49 stations in Emilia-Romagna, 2018."""

import logging

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError
from pmtorch.core.layers import Layer
from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github, read_r_object
from pmtorch.io.sets import regions

log = logging.getLogger(__name__)

SOURCE = Source(
    "emilia",
    github(
        "CostanzaCantalini/bayes_colab", "e2c346795729f7355326fb761d648495c20cdaa1", "ARIMA/data"
    ),
    {
        "data.csv": "72159e0d911ab5ddbdc3dfe6cfe0e66f43dc232e4a636655f954926e9971e499",
        "regression.csv": "38247bfd82408a2f8ca57f490ad6b78d9a221d445cb02e04993d33c3f01793c0",
        "coord.csv": "5a47f6d4798ae66a14d1db2e58347defad9d8ff6361a61746a272b06e013e3c0",
    },
)
GRIDS = Source(
    "emilia_grids",
    github("jobonaf/pesco", "a3c375372f3651cf0196cd590a9a459415247e78", "data"),
    {
        "elevation.rda": "608639058d72d8df44656a32d19d94793b8ff96e2a616725a82dff702179463c",
        "population.rda": "a7d264481f5b519b542de4f813b59e474076a83dbcb46513af1c9e1bf79fda9f",
    },
)
GRID_CRS = "EPSG:32632"
CREDIT = (
    "Measured by ARPAE Emilia-Romagna; copy from github.com/CostanzaCantalini/bayes_colab. "
    "Relief and residents by ARPAE, from github.com/jobonaf/pesco (GPL-2). " + regions.CREDIT
)

# The published table holds logs, so its readings of zero are blank. ISPRA's archive has them.
ZERO_DAYS = {
    "CASTELLUCCIO": "01-03 01-04 01-16 01-18 02-01 02-02 02-03 "
    "02-22 03-18 03-31 11-20 11-26 12-08 12-10",
    "CORTE BRUGNATELLA": "03-03 03-04 03-17 03-18 03-31 05-02 12-18 12-21",
    "FEBBIO": "02-01 02-02 02-03 02-22 03-15 03-17 03-18 12-10",
    "FLAMINIA": "02-02 02-03",
    "GIARDINI MARGHERITA": "02-03",
    "SAN LAZZARO": "02-03",
    "SAN LEO": "01-03 01-16 02-02 02-03 02-21 02-22 02-23 11-25",
    "SAN PIETRO CAPOFIUME": "02-02",
    "SAVIGNANO DI RIGO": "01-16 01-18 02-02 02-03 02-21 02-22 02-23 03-17 03-18",
    "VERUCCHIO": "02-02 02-03",
}
# Longitude and latitude of stations that the published table misplaces by 13 to 34 km.
TRUE_COORDINATES = {
    "DE AMICIS": (11.7203, 44.3556),
    "MALCANTONE": (10.3996, 44.8909),
    "DELTA CERVIA": (12.3322, 44.2839),
    "SARAGAT": (10.3708, 44.9261),
    "MARECCHIA": (12.5533, 44.0625),
}
AREAS = {"Urbano": "urban", "Suburbano": "suburban", "Rurale": "rural"}
TYPES = {"Fondo": "background", "Traffico": "traffic", "Industriale": "industrial"}


class Options(DataOptions):
    correct_coordinates: bool


def load(options: Options) -> Network:
    folder = SOURCE.fetch()
    readings = (10 ** pd.read_csv(folder / "data.csv", index_col=0, parse_dates=True)).round()
    zeros = [(f"2018-{day}", name) for name, days in ZERO_DAYS.items() for day in days.split()]
    for day, name in zeros:
        readings.loc[day, name] = 1.0

    registry = pd.read_csv(folder / "regression.csv")
    stations = pd.read_csv(folder / "coord.csv", names=["lat", "lon"])[["lon", "lat"]].assign(
        altitude=registry["Altezza"],
        area=registry["TipoArea"].map(AREAS),
        type=registry["TipoStazione"].map(TYPES),
        zone_name=registry["Zonizzazione"],
    )
    stations.index = readings.columns
    corrections = TRUE_COORDINATES if options.correct_coordinates else {}
    for name, place in corrections.items():
        stations.loc[name, ["lon", "lat"]] = place

    border = regions.border(["Emilia-Romagna"])
    return (
        Network(
            stations, readings, border=border, layers=_layers(), name=options.name, credit=CREDIT
        )
        .noting("readings of zero restored and raised to 1 µg/m³", len(zeros))
        .noting("stations moved to their true coordinates", len(corrections))
    )


def _layers() -> dict[str, Layer]:
    """At 1 km. The readings are of use without them."""
    try:
        folder = GRIDS.fetch()
    except InputError as error:
        log.warning("Maps will lack the region's own relief and residents. %s", error)
        return {}
    layers = {}
    for name, file in zip(("altitude", "population"), GRIDS.sha256, strict=True):
        grid = read_r_object(folder / file)
        x, y = (np.unique(grid["coords"][axis]) for axis in "xy")
        values = np.ma.filled(grid["data"].astype("f4"), np.nan).reshape(len(y), len(x))
        layers[name] = Layer(values, x, y, GRID_CRS, "ARPAE's 1 km grid")
    return layers
