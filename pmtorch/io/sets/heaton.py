"""The satellite image of land temperature on which Heaton et al. (2019) compared methods."""

from dataclasses import replace

import pandas as pd

from pmtorch.core.errors import InputError
from pmtorch.core.network import NO_DATE, Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github, read_r_object

FILE = "AllSatelliteTemps.RData"
SOURCE = Source(
    "heaton",
    github("finnlindgren/heatoncomparison", "32a64d27fad5b3acf95c73b8ca9d9cc035219769", "Data"),
    {FILE: "876bb415454e39d164f7cedd066a73d9ee787267bf7f7b2a8caecf061f8f30c5"},
)
CREDIT = "From the case study of Heaton et al. (2019). Readings are land temperatures in °C."

Options = DataOptions


def load(options: Options) -> Network:
    """The pixels that the study hid behind clouds are the holdout."""
    if options.start or options.end:
        raise InputError("data=heaton has no dates. Leave out data.start and data.end.")
    pixels = read_r_object(SOURCE.fetch() / FILE).rename(columns=str, index=str)
    pixels = pixels.rename(columns={"Lon": "lon", "Lat": "lat"})

    def network(readings: pd.Series) -> Network:
        return Network(
            pixels.loc[readings.index, ["lon", "lat"]],
            readings.to_frame(NO_DATE).T,
            name=options.name,
            pollutant="temperature",
            credit=CREDIT,
        )

    hidden = pixels["TrueTemp"][pixels["MaskTemp"].isna()]
    return replace(network(pixels["MaskTemp"].dropna()), holdout=network(hidden.dropna()))
