"""Several pollutants from a user's files, against the tables that were written."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pmtorch
from pmtorch.io.readings.update import read_update
from pmtorch.io.storage import load_network, save_network

DAYS = pd.date_range("2021-01-01", periods=12, name="date").as_unit("ns")
PLACES = pd.DataFrame(
    {"lon": [9.1, 9.3, 9.5], "lat": [45.1, 45.4, 45.2]}, pd.Index(list("ABC"), name="station")
)
COARSE = pd.DataFrame(20.0 + np.arange(36).reshape(12, 3), DAYS, PLACES.index)
# Only C measures it, and from the third day.
FINE = (COARSE / 2).assign(A=np.nan, B=np.nan).iloc[2:].reindex(DAYS)


def long(**tables):
    rows = pd.DataFrame({name: table.stack() for name, table in tables.items()})
    return rows.dropna(how="all").reset_index().join(PLACES, on="station")


def load(readings, pollutant=("pm25", "pm10"), **options):
    return pmtorch.load_data("files", readings=readings, pollutant=pollutant, **options)


def written(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return [str(folder / f"{name}.csv") for name in tables]


@pytest.mark.parametrize("layout", ["columns", "rows", "files", "folder", "wide"])
def test_layouts(layout, tmp_path):
    rows, options = long(pm25=FINE, pm10=COARSE), {}
    if layout == "rows":
        rows = rows.melt(["date", "station", "lon", "lat"], var_name="pollutant").dropna()
    elif layout == "wide":
        rows = written(tmp_path, pm10=COARSE.reset_index(), pm25=FINE[["C"]].reset_index())
        options = {"stations": PLACES.reset_index()}
    elif layout != "columns":
        rows = written(tmp_path, pm10_2021=long(value=COARSE), pm25_2021=long(value=FINE))
        rows = str(tmp_path) if layout == "folder" else rows
    network = load(rows, **options).select(list("ABC"))
    assert list(network.pollutants) == ["PM2.5", "PM10"]
    np.testing.assert_array_equal(network.readings, FINE)
    np.testing.assert_array_equal(network.others["PM10"], COARSE)
    assert not any(re.search("left out|not used", change.what) for change in network.changes)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (long(value=COARSE), {}, "does not say which"),
        (long(pm10=COARSE), {}, "No file in data.readings has readings of pm25"),
        (long(pm10=COARSE), {"pollutant": "[pm10,PM₁₀]"}, "each pollutant once"),
        (long(pm25=FINE, pm10=COARSE), {"columns": {"value": "pm10"}}, "same readings"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(pmtorch.InputError, match=message):
        load(rows, **options)


def test_periods_limits_and_stations_left_out_hold_for_each_and_are_saved(tmp_path):
    rows = long(pm25=FINE, pm10=COARSE).astype({"pm10": object})
    rows.loc[(rows["date"] == DAYS[-1]) & (rows["station"] == "C"), "pm10"] = "<5"
    network = load(rows, end="2021-01-08", exclude=["B@2021-01-02"], holdout=["A"])
    save_network(network, tmp_path / "data")
    coarse = load_network(tmp_path / "data").of("PM10").with_later()
    assert coarse.readings.count().to_dict() == {"C": 12, "B": 11}
    assert coarse.censored.stack().dropna().to_dict() == {(DAYS[-1], "C"): 5}
    np.testing.assert_array_equal(coarse.others["PM2.5"]["C"], FINE["C"])


def test_an_update_may_hold_any_of_them():
    network = load(long(pm25=FINE, pm10=COARSE).query("date < '2021-01-09'")).select(list("ABC"))
    coarse_only = read_update(long(pm10=COARSE.iloc[8:]), network)
    assert (coarse_only.pollutant, coarse_only.n_observations) == ("PM2.5", 6)
    np.testing.assert_array_equal(coarse_only.others["PM10"], COARSE)
    both = read_update(long(pm25=FINE.iloc[8:], pm10=COARSE.iloc[8:]), network)
    np.testing.assert_array_equal(both.readings, FINE)
    np.testing.assert_array_equal(both.others["PM10"], COARSE)


def test_a_station_that_is_not_listed_is_refused():
    network = pmtorch.Network(PLACES, FINE, pollutant="PM2.5")
    with pytest.raises(pmtorch.InputError, match="not listed: D"):
        replace(network, others={"PM10": COARSE.rename(columns={"A": "D"})})
