"""The case study of Cameletti et al. (2013): Piemonte, October 2005 to March 2006."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github, read_r_object

SOURCE = Source(
    "piemonte",
    github(
        "hrue/r-inla",
        "3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817",
        "r-inla.org/case-studies/Cameletti2012",
    ),
    {
        "Piemonte_data_byday.csv": (
            "6477fa5bef438581f787c283836c60368d868f0a339a86ce70314f7334faa3a0"
        ),
        "Piemonte_data_byday_validation.csv": (
            "a69a2d9db3694a7c12e40dd2847ebeb53052f9595171d5b4fb7c2a4a73b807a8"
        ),
        "Piemonte_borders.csv": "917a21cf2b2ac7c327ceed57eb1df888ef22942da01868cafb183e4c98d7d55c",
        "Covariates/Altitude_GRID.RData": (
            "2808e29157ba2050ebbe92a9233a7118902b6da714b8493d7aa506810fba4351"
        ),
        "Covariates/WindSpeed_GRID.RData": (
            "7ad69b1c54610d65c5cfe90cde2a989505d7051176640c8437c9dcffe5de7d2a"
        ),
        "Covariates/Temp_GRID.RData": (
            "145ef6d9a04f25372177a4c8ee9e57b6e7f16e97193b7f7997619d319516aac0"
        ),
        "Covariates/HMix_GRID.RData": (
            "aac23a288a74aadeb168793e50eaa9704507bddf44c5984b7dfbb0b70d9339ba"
        ),
        "Covariates/Prec_GRID.RData": (
            "39dc7f35d9c96fb61f706ca1096204bb267d01c0e92252d033e65d2b8a7cb368"
        ),
        "Covariates/Emi_GRID.RData": (
            "dbcabbfa6e42273b0b169d6ad04004e187cf847b7d8ecd790645992f36f465fb"
        ),
    },
)
CREDIT = (
    "Measured by Regione Piemonte and Arpa Piemonte; prepared by Cameletti, Lindgren, Simpson "
    "and Rue (2013); copy from github.com/hrue/r-inla."
)
CRS = "+proj=utm +zone=32 +datum=WGS84 +units=km"
COLUMN_NAMES = {
    "station": "Station.ID",
    "date": "Date",
    "x": "UTMX",
    "y": "UTMY",
    "altitude": "A",
    "value": "PM10",
}
# Each daily covariate, and the name of its grid's file.
WEATHER = {"WS": "WindSpeed", "TEMP": "Temp", "HMIX": "HMix", "PREC": "Prec", "EMI": "Emi"}
GRID_ORIGIN_KM = (309.0, 4875.0)
GRID_CELL_KM = 4.0
BORDER_TOLERANCE_KM = 0.1

Options = DataOptions


def load(options: Options) -> Network:
    folder = SOURCE.fetch()
    outline = pd.read_csv(folder / "Piemonte_borders.csv").to_numpy()
    border = shapely.Polygon(outline).simplify(BORDER_TOLERANCE_KM)
    network, holdout = (
        replace(_network(folder / f"Piemonte_data_byday{part}.csv", options.name), border=border)
        for part in ("", "_validation")
    )
    return replace(network, holdout=holdout, grid=_grid(folder / "Covariates", network.days))


def _network(path: Path, name: str) -> Network:
    rows = pd.read_csv(path, dtype={"Station.ID": str})
    rows = rows.rename(columns={own: plain for plain, own in COLUMN_NAMES.items()})
    rows["date"] = pd.to_datetime(rows["date"], format="%d/%m/%y")
    daily = rows.pivot(index="date", columns="station")
    # Each row carries its own station's coordinates, so none can be paired with another's.
    stations = rows.groupby("station", sort=False)[["x", "y", "altitude"]].first()
    return Network(
        stations,
        daily["value"],
        {variable: daily[variable] for variable in WEATHER},
        crs=CRS,
        name=name,
        credit=CREDIT,
        column_names=COLUMN_NAMES,
    )


def _grid(folder: Path, days: pd.DatetimeIndex) -> xr.Dataset:
    def layer(name: str) -> xr.Variable:
        # R holds them as [east, north, day].
        values = np.asarray(read_r_object(folder / f"{name}_GRID.RData"), dtype=float).T
        # They were computed in single precision; stored so, a run is half the size.
        return xr.Variable(("date", "y", "x")[-values.ndim :], values, encoding={"dtype": "f4"})

    grid = xr.Dataset({k: layer(v) for k, v in {"altitude": "Altitude", **WEATHER}.items()})
    axes = {
        axis: origin + GRID_CELL_KM * np.arange(grid.sizes[axis])
        for axis, origin in zip("xy", GRID_ORIGIN_KM, strict=True)
    }
    return grid.assign_coords({"date": days.to_numpy(), **axes})
