"""The witness is simulated truth: faults planted in a network that has none."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import pmtorch
from pmtorch.cli.main import main
from pmtorch.core.config import compose
from pmtorch.io import catalog
from pmtorch.tasks.screening import robust, search
from tests import small

A = "SIM004"
FILES = {"readings": "pm10", "stations": "stations"}


@pytest.fixture(scope="module")
def clean():
    return pmtorch.load_data("demo", stations=16, holdout=0)


def changed(network, change, days=slice(None), stations=A):
    readings = network.readings.copy()
    rows = readings.index[days]
    readings.loc[rows, stations] = change(readings.loc[:, stations]).loc[rows]
    return replace(network, readings=readings)


def found(network):
    table = search.screen(network).table
    return list(zip(table["station"], table["kind"], strict=True))


def test_the_median_is_numpys():
    values = np.random.default_rng(0).normal(size=(40, 6))
    values[values > 0.5] = np.nan
    np.testing.assert_allclose(robust.median(values, 0), np.nanmedian(values, 0))
    assert np.isnan(robust.median(np.full((2, 3), np.nan))).all()


@pytest.mark.parametrize(
    ("kind", "change", "first", "last", "slack", "grave"),
    [
        ("unit", lambda x: x * 1000, 0, 364, 0, True),
        ("unit", lambda x: x / 1000, 0, 364, 0, True),
        ("unit", lambda x: x * 1000, 100, 129, 0, True),
        ("unit", lambda x: x * 10, 0, 364, 0, True),
        ("stuck", lambda x: x * 0 + 21.3, 40, 47, 0, False),
        ("stuck", lambda x: x * 0, 40, 69, 0, True),
        ("step", lambda x: x * 2, 200, 364, 3, False),
        ("step", lambda x: x / 2, 100, 159, 3, False),
        ("shift", lambda x: x.shift(1), 0, 364, 0, False),
        ("shift", lambda x: x.shift(-1), 180, 299, 10, False),
        ("spike", lambda x: x * 0 + 999, 20, 20, 0, True),
        ("spike", lambda x: x * 5, 200, 200, 0, False),
    ],
)
def test_a_fault_is_found_and_no_other_station_blamed(
    clean, kind, change, first, last, slack, grave
):
    faulty = changed(clean, change, slice(first, last + 1))
    before = faulty.readings.copy()
    (finding,) = search.screen(faulty).table.itertuples()
    assert (finding.station, finding.kind, finding.grave) == (A, kind, grave)
    read = faulty.readings[A].iloc[first : last + 1].dropna().index
    assert abs((finding.start - read[0]).days) <= slack
    assert abs((finding.end - read[-1]).days) <= slack
    assert bool(search.grave_warnings(faulty)) == grave
    pd.testing.assert_frame_equal(faulty.readings, before)


def test_a_drift_is_found_with_its_direction(clean):
    faulty = changed(clean, lambda x: x * np.linspace(1, 0.4, 365))
    (finding,) = search.screen(faulty).table.itertuples()
    assert (finding.station, finding.kind, finding.end) == (A, "drift", clean.days[-1])
    assert "drifts to 0." in finding.evidence


def test_a_misplaced_station_is_told_where_it_belongs():
    network = pmtorch.load_data("demo", holdout=0)
    assert found(network) == []
    stations = network.stations.copy()
    west, east = stations["lon"].idxmin(), stations["lon"].idxmax()
    stations.loc[west, ["lon", "lat"]] = stations.loc[east, ["lon", "lat"]]
    (finding,) = search.screen(replace(network, stations=stations)).findings
    assert (stations.index[finding.station], finding.kind) == (west, "misplaced")
    assert (stations["lon"].iloc[list(finding.peers)] < stations["lon"].median()).all()


def test_neighbours_that_share_a_wrong_unit_or_a_code_do_not_clear_each_other(clean):
    group = list(clean.stations.sort_values("lon").index[:6])
    assert set(found(changed(clean, lambda x: x * 1000, stations=group))) == {
        (name, "unit") for name in group
    }
    coded = changed(clean, lambda x: x.fillna(0) * 0 + 999, slice(50, 51), group[:2])
    assert set(found(coded)) == {(name, "spike") for name in group[:2]}


def test_a_shared_episode_is_no_fault(clean):
    group = list(clean.stations.sort_values("lon").index[:4])
    assert found(changed(clean, lambda x: x * 15, slice(200, 202), group)) == []


@pytest.mark.parametrize("coldest", [15, 197])
def test_a_mountains_opposite_season_is_no_fault(clean, coldest):
    winter = np.cos(2 * np.pi * (np.arange(365) - 15) / 365)
    mountain = changed(clean, lambda x: x * np.exp(-1 - 0.7 * winter))
    days = mountain.days + pd.Timedelta(days=coldest - 15)
    assert found(replace(mountain, readings=mountain.readings.set_axis(days))) == []


def test_small_whole_numbers_and_readings_below_a_limit_are_no_fault(clean):
    assert found(replace(clean, readings=(clean.readings / 12).round())) == []
    below = clean.readings < 25
    limits = (clean.readings * 0 + 25).where(below)
    assert below.mean(axis=None) > 0.4
    assert found(replace(clean, readings=clean.readings.mask(below, 1), censored=limits)) == []


@pytest.mark.parametrize(
    ("stations", "days"),
    [(3, slice(None)), (3, slice(20)), (16, slice(None, None, 3)), (16, slice(1))],
)
def test_small_and_sparse_networks(clean, stations, days):
    names = [A, *clean.stations.index.drop(A)][:stations]
    part = replace(clean, readings=clean.readings.iloc[days]).select(names)
    assert found(part) == []
    assert found(changed(part, lambda x: x * 1000)) == [(A, "unit")]
    assert found(changed(part, lambda x: x * 0 + 999, slice(1))) == [(A, "spike")]
    assert search.screen(part).notes


def test_two_stations_are_too_few(clean):
    with pytest.raises(pmtorch.InputError, match="3 stations or more"):
        pmtorch.screen(clean.select([A, "SIM001"]))


def test_a_table_without_dates(clean, tmp_path):
    day = changed(clean, lambda x: x * 1000).readings.iloc[[0]]
    undated = replace(clean, readings=day.set_axis(pd.DatetimeIndex(["1970-01-01"])))
    table = pmtorch.screen(undated, out=tmp_path / "out")
    assert table[["start", "end"]].isna().all(axis=None)
    assert table.attrs["exclude"] == [A]


@pytest.mark.parametrize(
    ("change", "days", "entry"),
    [
        (lambda x: x * 1000, slice(None), A),
        (lambda x: x * 0 + 999, slice(20, 21), f"{A}@2023-01-21"),
    ],
)
def test_a_fit_warns_of_a_grave_fault(clean, change, days, entry):
    faulty = changed(clean, change, days).between(end="2023-02-15")
    with pytest.warns(UserWarning, match="look faulty"):
        result = pmtorch.fit(faulty, "m1", small.QUICK)
    assert any(x.endswith(f"'data.exclude=[\"{entry}\"]'") for x in result.metrics["warnings"])
    state = torch.get_rng_state()
    search.grave_warnings(faulty)
    assert torch.equal(torch.get_rng_state(), state)


def test_the_command_gives_a_setting_that_works_whatever_the_names(clean, tmp_path, capsys):
    names = ["<script>", "=1+1", 'a "b", c', "Sant'Ilario ${x} \\", "007", "a@b", "gone"]
    faulty = changed(clean.between(end="2023-03-31"), lambda x: x * 1000, stations="SIM001")
    for day, station in enumerate(clean.stations.index[1:6]):
        faulty = changed(faulty, lambda x: x.fillna(0) * 0 + 999, slice(day, day + 1), station)
    renamed = dict(zip(clean.stations.index, names, strict=False))
    faulty.stations.rename(index=renamed).to_csv(tmp_path / "stations.csv")
    faulty.readings.rename(columns=renamed).to_csv(tmp_path / "pm10.csv")
    data = ["data=files", *(f"data.{k}={tmp_path}/{v}.csv" for k, v in FILES.items())]
    data.append("data.find_codes=false")  # or the reader takes the 999s out first
    out = tmp_path / "out"
    assert main(["screen", *data, "data.exclude=[gone]", "pictures=2", f"out={out}"]) == 0

    table, page = pd.read_csv(out / "findings.csv"), (out / "report.html").read_text("utf-8")
    assert list(table)[:5] == ["station", "kind", "start", "end", "evidence"]
    assert list(table["station"]) == [names[0], "'=1+1", *names[2:6]]
    assert "<script>" not in page
    assert len(list(out.glob("figures/finding_*.png"))) == 2
    printed = next(x for x in capsys.readouterr().out.splitlines() if "data.exclude" in x)
    one, every = (
        catalog.load_data(compose("screen", [*data, *shlex.split(setting)])["data"])
        for setting in (table["setting"][3], printed)
    )
    whole = faulty.n_observations - faulty.readings["SIM007"].count()
    assert one.n_observations == whole - 1
    assert every.n_observations == whole - table["readings"].sum()
    assert found(every) == []


@pytest.mark.parametrize("name", ["emilia", "piemonte", "meuse"])
def test_published_data_raise_no_warning(real_data, name):
    assert search.grave_warnings(pmtorch.load_data(name)) == []
