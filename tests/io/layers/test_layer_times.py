"""Layers whose files give a time twice, only some hours, or another unit, as their producers do."""

import shlex

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from pmtorch import InputError
from pmtorch.core.config import compose
from tests import small

PLACES = {"latitude": np.arange(47, 42.0, -1), "longitude": np.arange(7, 15.0)}
HOURS = pd.date_range("2023-01-01", periods=96, freq="h")
STARTS = pd.date_range("2023-01-01", periods=3)


def grids(values, **axes):
    """Return a variable that has each of the values all over the map."""
    return xr.DataArray(np.asarray(values, float), axes).expand_dims(PLACES, (-2, -1)).rename("v")


def loaded(source):
    return small.network(days=4, layers={"ctm": source})


def daily(source):
    return loaded(source).weather["ctm"].iloc[:, 0].tolist()


def saved(path, array):
    array.to_netcdf(path, engine="h5netcdf")
    return path


@pytest.mark.parametrize("settings", [{}, {"level": 0}])
def test_both_versions_of_era5_are_read(settings, tmp_path):
    # The final version ends at 06:00 of the third day, and both have that hour.
    hour = np.arange(96)
    versions = [np.where(hour <= 54, hour, np.nan), np.where(hour >= 54, hour, np.nan)]
    versions[1][54] = 999
    path = saved(tmp_path / "a.nc", grids(np.transpose(versions), time=HOURS, expver=[1, 5]))
    assert daily({"file": path, **settings}) == [11.5, 35.5, 59.5, 83.5]


def run(number, leads):
    """Return a forecast whose values spell its number and their lead in hours."""
    return 1000 * number + leads


# The last run also serves the day after its own.
FROM_SHORTEST_LEADS = [11.5, 1011.5, 2011.5, 2035.5]


@pytest.mark.parametrize(
    ("start", "lead"), [("forecast_reference_time", "forecast_period"), ("time", "step")]
)
def test_of_overlapping_forecasts_the_shortest_lead_counts(start, lead, tmp_path):
    leads = np.arange(48.0)
    array = grids(run(np.arange(3), leads[:, None]), **{lead: leads, start: STARTS})
    array[lead].attrs["units"] = "hours"
    path = saved(tmp_path / "a.nc", array)
    assert daily(path) == FROM_SHORTEST_LEADS
    assert daily(xr.load_dataset(path, decode_timedelta=True)) == FROM_SHORTEST_LEADS
    array = array.where(array[start] != STARTS[1])
    assert daily(array)[1] == 35.5, "an empty run gives way to the one before"


def test_one_lead_of_several_forecasts_is_for_their_later_days():
    array = grids([[1, 2, 3]], forecast_period=[24.0], forecast_reference_time=STARTS)
    array["forecast_period"].attrs["units"] = "hours"
    for source in (array, array.squeeze()):
        np.testing.assert_array_equal(daily(source), [np.nan, 1, 2, 3])


def test_european_forecasts_in_a_file_for_each_run(tmp_path):
    leads = np.arange(48.0)
    for number, start in enumerate(STARTS):
        array = grids(run(number, leads), time=leads)
        array["time"].attrs = {"units": "hours", "long_name": f"FORECAST time from {start:%Y%m%d}"}
        saved(tmp_path / f"{number}.nc", xr.Dataset({"no2_conc": -array, "pm10_conc": array}))
    assert daily(tmp_path / "*.nc") == FROM_SHORTEST_LEADS


def test_files_may_share_an_end_but_not_their_days(tmp_path):
    for day in range(3):
        saved(tmp_path / f"{day}.nc", grids(np.full(25, day), time=HOURS[24 * day :][:25]))
    np.testing.assert_array_equal(daily(tmp_path / "*.nc"), [0, 1, 2, np.nan])
    with pytest.raises(InputError, match="2023-01-01 00:00:00 twice"):
        loaded({"file": [tmp_path / "0.nc"] * 2})


def test_chosen_hours_make_a_day():
    times = HOURS[HOURS.hour.isin([10, 11, 12, 13, 14])][:-2]
    network = loaded(grids(100 * times.day + times.hour, time=times))
    np.testing.assert_array_equal(network.weather["ctm"].iloc[:, 0], [112, 212, 312, np.nan])
    assert any("only of the hours that it has (10:00" in what for what, _ in network.changes)


@pytest.mark.parametrize(
    ("units", "value", "expected"),
    [("kg m**-3", 2e-8, 20), ("kg/m3", 2e-8, 20), ("µg/m3", 20, 20), ("kg m-3", 1.2, 1.2)],
)
def test_concentrations_become_micrograms_and_the_airs_density_does_not(units, value, expected):
    array = grids(np.full(96, value), time=HOURS).assign_attrs(units=units)
    assert daily(array) == pytest.approx([expected] * 4)
    assert loaded(array[0]).stations["ctm"].iloc[0] == pytest.approx(expected)


def test_cmaqs_origin_may_lie_off_the_central_meridian():
    cone = {"P_ALP": 40.0, "P_BET": 50.0, "P_GAM": 5.0, "XCENT": 10.0, "YCENT": 45.0, "GDTYP": 2}
    grid = {"XORIG": -240e3, "YORIG": -180e3, "XCELL": 12e3, "YCELL": 12e3}
    values = np.arange(30 * 40.0).reshape(30, 40)
    network = loaded(xr.Dataset({"PM10": (("ROW", "COL"), values)}, attrs=cone | grid))
    # Any latitude of origin will do, since only differences from the grid's origin count.
    project = pyproj.Proj(proj="lcc", lat_1=40, lat_2=50, lon_0=5, lat_0=0, R=6370000)
    x, y = (np.transpose(project(*network.sites.coordinates.T)) - project(10, 45)).T
    picked = values[((y + 180e3) // 12e3).astype(int), ((x + 240e3) // 12e3).astype(int)]
    np.testing.assert_array_equal(network.stations["ctm"], picked)


def test_the_settings_offered_for_a_variable_and_a_level_can_be_pasted(tmp_path):
    array = grids([3, 4], height=[2, 10])
    source = saved(tmp_path / "my file.nc", xr.Dataset({"a": array, "b": -array}))
    for _ in range(2):
        with pytest.raises(InputError) as refusal:
            loaded(source)
        words = shlex.split(str(refusal.value).partition("add it: ")[2])
        source = compose("train", words)["data"]["layers"]["ctm"]
    assert set(loaded(source).stations["ctm"]) == {3}
