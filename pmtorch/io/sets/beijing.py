"""Hourly PM2.5 at 36 stations in Beijing, May 2014 to April 2015: the benchmark AQI-36."""

import pandas as pd

from pmtorch.core.clock import Step
from pmtorch.core.days import LEAST_HOURS, daily_means
from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.download import Source, github

SOURCE = Source(
    "beijing",
    github("LMZZML/PriSTI", "8ba37cc1a84cf706e767ae071101b3f02c921c9a", "data/pm25/SampleData"),
    {
        "pm25_missing.txt": "3f991eab5bbc5e644e61360e6b71ce45179c86cf650b3bb9a53771d8f9953fe3",
        "pm25_ground.txt": "8f77b738ae4c50621705a308e606e6229564ad7ad20358986bd6031355f0ab5f",
        "pm25_latlng.txt": "a7423dafe4ecdec5ba04b4b6b047a53df1b9c04aed0a2957f1c698761715d7c1",
    },
)
CREDIT = "Gathered by Microsoft Research's Urban Air project; copy from github.com/LMZZML/PriSTI."
TEST_MONTHS = (3, 6, 9, 12)


class Options(DataOptions):
    step: Step


def load(options: Options) -> Network:
    places = pd.read_csv(SOURCE.fetch() / "pm25_latlng.txt", dtype={"sensor_id": str})
    stations = places.set_index("sensor_id").rename(columns={"longitude": "lon", "latitude": "lat"})
    readings, short = _hours("pm25_missing.txt"), 0
    if options.step == "day":
        readings, counts = daily_means(readings), readings.resample("D").count()
        short = options.period(readings.isna() & (counts > 0)).sum().sum()
    return Network(
        stations[["lon", "lat"]],
        readings,
        name=options.name,
        pollutant="PM2.5",
        credit=CREDIT,
        step=options.step,
        timezone="Asia/Shanghai",
    ).noting(f"days with fewer than {LEAST_HOURS} hours left out", short)


def hidden_readings() -> pd.DataFrame:
    """The benchmark's targets, laid out like the readings and NaN elsewhere. For scoring only."""
    truth = _hours("pm25_ground.txt")
    hidden = truth.where(_hours("pm25_missing.txt").isna())
    return hidden[pd.DatetimeIndex(hidden.index).month.isin(TEST_MONTHS)].reindex(truth.index)


def _hours(name: str) -> pd.DataFrame:
    table = pd.read_csv(SOURCE.fetch() / name, index_col="datetime").astype(float)
    times = pd.to_datetime(table.index, format="%Y/%m/%d %H:%M:%S").as_unit("ns")
    return table.set_axis(times.rename("date")).rename_axis(columns="station")
