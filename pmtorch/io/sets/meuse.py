"""Heavy metals in the topsoil of a flood plain near Stein, in the Netherlands."""

from typing import Literal

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pmtorch.core.errors import InputError
from pmtorch.core.network import NO_DATE, Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github, read_r_object

SOURCE = Source(
    "meuse",
    github("cran/sp", "d22a617558085f36a07b5f80ed10bbbf285caade", "data"),
    {
        "meuse.rda": "851505e553ccc0bb0f3c750fdc7ab8594bc2f45e095f98e66d51e74b9ceda80e",
        "meuse.grid.rda": "d5fc26dde8124570e8c1336cd593f124bea8a9f900a8f6a4027168062ec2ff11",
    },
)
CREDIT = (
    "Sampled by Ruud van Rijn and Mathieu Rikken; compiled by Edzer Pebesma for the R package "
    "sp (GPL ≥ 2). Concentrations are in mg per kg of soil."
)
CRS = "EPSG:28992"
CELL_M = 40
# Known on the grid too: scaled distance to the river, and classes of flooding and of soil.
COVARIATES = ["dist", "ffreq", "soil"]


class Options(DataOptions):
    metal: Literal["zinc", "cadmium", "copper", "lead"]


def load(options: Options) -> Network:
    if options.start or options.end:
        raise InputError("data=meuse has no dates. Leave out data.start and data.end.")
    folder = SOURCE.fetch()
    samples, cells = (read_r_object(folder / name).rename(columns=str) for name in SOURCE.sha256)
    samples = samples.rename(index=str)
    stations = samples[["x", "y", *COVARIATES, "elev"]].astype(float)
    squares = shapely.buffer(shapely.points(cells[["x", "y"]]), CELL_M / 2, cap_style="square")
    return Network(
        stations.rename(columns={"elev": "altitude"}),
        samples[options.metal].to_frame(NO_DATE).T,
        crs=CRS,
        border=shapely.union_all(squares).simplify(0),
        name=options.name,
        pollutant=options.metal,
        credit=CREDIT,
        column_names={"altitude": "elev"},
        grid=_grid(cells),
    )


def _grid(cells: pd.DataFrame) -> xr.Dataset:
    layers = cells.set_index(["y", "x"])[COVARIATES].astype(float).to_xarray()
    axes = {a: np.arange(cells[a].min(), cells[a].max() + 1, CELL_M) for a in "xy"}
    return layers.reindex(axes)
