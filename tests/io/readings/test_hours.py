"""Files read by the hour. The witness is the truth in UTC, written out by `zoneinfo`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pmtorch import load_data
from pmtorch.core.days import by_day, daily_means
from pmtorch.core.errors import InputError
from pmtorch.io import catalog
from pmtorch.io.readings.update import read_update
from pmtorch.io.sets.beijing import hidden_readings
from pmtorch.io.text.rules import file_defaults

HOUR = pd.Timedelta(hours=1)
STATIONS = pd.DataFrame({"station": ["A", "B"], "lon": [11.0, 11.2], "lat": [44.5, 44.6]})
SPRING, SUMMER, AUTUMN = "2023-03-25", "2023-07-01", "2023-10-28"
PLAIN = "%Y-%m-%d %H:%M"


def load(readings, **settings):
    given = {"readings": readings, "stations": STATIONS, "step": "hour", **settings}
    return catalog.load_data(file_defaults() | given)


def truth(day, hours=72):
    """By the hour's start in UTC+1."""
    values = 10.0 + np.arange(2 * hours).reshape(-1, 2)
    return pd.DataFrame(values, pd.date_range(day, periods=hours, freq="h"), ["A", "B"])


def in_rome(times):
    return (times - HOUR).tz_localize("UTC").tz_convert("Europe/Rome")


def written(true, stamps, column="date"):
    table = true.set_axis(pd.Index(stamps, name=column)).reset_index()
    return table.melt(column, var_name="station", value_name="pm10")


def assert_read(network, true):
    assert list(network.days) == list(true.index)
    np.testing.assert_allclose(network.readings, true)


ROME, ENDS = {"timezone": "Europe/Rome"}, {"timezone": "Europe/Rome", "stamps": "end"}
WRITERS = {
    "clock time": (lambda t: in_rome(t).strftime(PLAIN), ROME),
    "the clock at the end": (lambda t: in_rome(t + HOUR).strftime(PLAIN), ENDS),
    "the start plus one": (lambda t: (in_rome(t).tz_localize(None) + HOUR).strftime(PLAIN), ENDS),
    "standard time": (lambda t: t.strftime(PLAIN), ROME | {"clock": "standard"}),
    "to 24:00": (lambda t: [f"{x:%Y-%m-%d} {x.hour + 1:02}:00" for x in t], {}),
    "offsets": (lambda t: [x.isoformat() for x in in_rome(t)], ROME),
    "UTC": (lambda t: (t - HOUR).strftime("%Y-%m-%dT%H:%MZ"), ROME),
    "unmarked UTC": (lambda t: (t - HOUR).strftime(PLAIN), ROME | {"clock": "UTC"}),
}


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("writer", WRITERS)
def test_every_hour_lands_in_its_place_through_a_clock_change(writer, day):
    true, (write, settings) = truth(day), WRITERS[writer]
    assert_read(load(written(true, write(true.index)), **settings), true)


def test_the_doubled_hour_in_a_file_that_runs_backwards_or_is_repeated():
    true = truth(AUTUMN)
    rows = written(true, in_rome(true.index).strftime(PLAIN))
    assert_read(load(rows[::-1], **ROME), true)
    assert_read(load(rows.iloc[np.repeat(np.arange(len(rows)), 2)], **ROME), true)
    assert any("data.timezone keeps both" in what for what, _ in load(rows).changes)


def test_offsets_show_the_zone():
    true = truth(SPRING)
    network = load(written(true, [x.isoformat() for x in in_rome(true.index)]))
    assert_read(network, true)
    assert list(network.clock.local(network.days)) == list(in_rome(true.index).tz_localize(None))


def test_one_file_shows_the_clock_of_the_others_and_of_an_update():
    spring, summer, more = truth(SPRING), truth(SUMMER), truth("2023-07-04", 1)
    network = load([written(x, x.index.strftime(PLAIN)) for x in (spring, summer)], **ROME)
    np.testing.assert_allclose(network.readings.loc[summer.index], summer)
    updated = read_update(written(more, more.index.strftime(PLAIN)), network)
    assert updated.days[-1] == more.index[0]
    np.testing.assert_allclose(updated.readings[-1:], more)


def test_short_readings_are_averaged_where_they_cover_the_hour():
    times = pd.date_range(SUMMER, periods=48, freq="15min")
    true = truth(SUMMER, 48).set_axis(times)
    rows = written(true, (times + HOUR / 4).strftime(PLAIN)).drop(index=[4, 8, 9])
    expected = true.resample("h").mean()
    expected.iloc[1:3, 0] = true["A"].iloc[5:8].mean(), np.nan
    assert_read(load(rows, stamps="end"), expected)


def test_weather_by_the_day_and_by_the_hour():
    true = truth(SUMMER)
    rows = written(true, in_rome(true.index).strftime(PLAIN))
    days = pd.DataFrame({"date": [SUMMER, "2023-07-02"], "rain": [24, 48], "temperature": [20, 25]})
    wind = pd.DataFrame({"time (UTC)": (true.index - HOUR).strftime(PLAIN), "wind": range(72)})
    weather = load(rows, weather=[days, wind], stamps="start", **ROME).weather
    assert weather["rain"]["A"].iloc[:48].tolist() == [1] * 24 + [2] * 24
    assert weather["temperature"]["B"].iloc[:48].tolist() == [20] * 24 + [25] * 24
    assert weather["wind"]["A"].tolist() == list(range(72))
    with pytest.raises(InputError, match=r"in UTC.*data\.timezone"):
        load(rows, weather=wind)


def test_each_pollutant_has_its_own_daily_means():
    true = truth(SUMMER)
    rows = written(true, true.index.strftime(PLAIN))
    days = by_day(load(rows.assign(pm25=rows["pm10"] / 2), pollutant=["pm10", "pm25"]))
    np.testing.assert_allclose(days.readings, true.to_numpy().reshape(3, 24, 2).mean(1))
    np.testing.assert_allclose(days.others["PM2.5"], days.readings / 2)


def test_daily_readings_are_refused():
    days = pd.date_range(SUMMER, periods=72)
    for stamps in (days.strftime("%Y-%m-%d"), (days + 8 * HOUR).strftime(PLAIN)):
        with pytest.raises(InputError, match=r"daily readings.*data\.step=day"):
            load(written(truth(SUMMER), stamps))


@pytest.mark.parametrize(
    "layout", ["eea_parquet", "geodair", "madrid_hours", "openaq", "sensor_community", "uk_air"]
)
def test_the_hours_of_agencies_average_to_their_days(layout, monkeypatch, real_data):
    monkeypatch.chdir(real_data / "layouts" / layout)
    settings = file_defaults() | json.loads(Path("options.json").read_text())
    days, hours = (catalog.load_data(settings | {"step": step}) for step in ("day", "hour"))
    np.testing.assert_allclose(daily_means(hours.readings), days.readings, rtol=1e-3)


def test_beijing_holds_none_of_the_benchmarks_targets(real_data):
    readings, hidden = load_data("beijing").readings, hidden_readings()
    assert readings.shape == (8759, 36)
    assert hidden.count().sum() == 20_434
    assert readings.where(hidden.notna()).count().sum() == 0


def test_an_hourly_layer_is_in_utc_and_a_daily_one_holds_all_day(tmp_path):
    true, layers = truth(SUMMER), {}
    for name, times in ("ctm", true.index - HOUR), ("dust", true.index[::24]):
        values = np.arange(len(times), dtype=float)[:, None, None] + np.zeros((3, 3))
        axes = {"time": times, "lat": [44.0, 44.5, 45.0], "lon": [10.5, 11.0, 11.5]}
        layers[name] = str(tmp_path / f"{name}.nc")
        xr.DataArray(values, axes, name=name).to_netcdf(layers[name], engine="h5netcdf")
    rows = written(true, true.index.strftime(PLAIN))
    weather = load(rows, layers=layers, clock="standard", **ROME).weather
    assert weather["ctm"]["A"].tolist() == list(range(72))
    assert weather["dust"]["A"].tolist() == [0] * 24 + [1] * 24 + [2] * 24
