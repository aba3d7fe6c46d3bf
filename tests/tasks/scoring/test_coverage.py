"""Coverage by region, season and level, against simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.signal import lfilter

import pmtorch
from pmtorch.core.network import Network
from pmtorch.tasks.scoring.coverage import NARROW, WIDE, coverage_table
from pmtorch.tasks.scoring.regions import regions_of
from pmtorch.tasks.scoring.scores import gaussian_prediction
from pmtorch.tasks.trust import intervals
from tests import small

SPACETIME = {"family": "spacetime", "transform": "power"}
MODEL = {"name": "spacetime", "weather": False}


def network_at(km, **columns):
    stations = pd.DataFrame({"x": km[:, 0], "y": km[:, 1], **columns}).rename(index=str)
    readings = pd.DataFrame(10.0, pd.date_range("2020-01-01", periods=1), stations.index)
    return Network(stations, readings, crs="km")


def scattered(count, size=(300, 100)):
    return np.random.default_rng(0).uniform(0, size, (count, 2))


def simulated(seed, stations, days, spread=lambda rows: 1.0):
    """Return predictions and regions. The intervals are honest where `spread` is 1.

    Of an error's variance, 40% stays with its station, and 40% is shared by its region and lasts
    for days.
    """
    random = np.random.default_rng(seed)
    regions = regions_of(network_at(scattered(stations)))
    codes = pd.factorize(regions)[0]
    shocks = random.normal(size=(codes.max() + 1, days + 20))
    episodes = lfilter([0.8], [1, -0.6], shocks)[codes, 20:]
    errors = np.sqrt(0.4) * (random.normal(size=(stations, 1)) + episodes)
    errors += np.sqrt(0.2) * random.normal(size=errors.shape)
    dates = pd.date_range("2021-01-01", periods=days)
    index = pd.MultiIndex.from_product([regions.index, dates], names=["station", "date"])
    rows = index.to_frame(index=False)
    rows["region"] = rows["station"].map(regions)
    rows["centre"] = random.normal(3, 0.5, len(rows))
    rows["observed"] = np.exp(rows["centre"] + 0.4 * spread(rows) * errors.ravel())
    return gaussian_prediction(rows, rows["centre"].to_numpy(), 0.4, True, None), regions


def test_honest_intervals_are_seldom_warned_of():
    sizes = [(8, 40), (30, 120), (30, 120), (40, 365)] * 10
    tables = [coverage_table(*simulated(seed, *size)) for seed, size in enumerate(sizes)]
    warned = sum(bool(intervals.of_coverage(table, SPACETIME)) for table in tables)
    assert warned <= 2
    assert sum(bool(intervals.notes_on_coverage(table)) for table in tables) <= 4
    # A test that took the readings as independent would warn of more.
    rows = pd.concat(tables, keys=range(len(tables)))
    lowest = np.minimum(0.9, 0.95 - 3 * np.sqrt(0.95 * 0.05 / rows["n"]))
    assert (rows["coverage"] < lowest).groupby(level=0).any().sum() > warned


def test_the_standard_error_is_the_scatter_of_repeated_networks():
    tables = [simulated(seed, 19, 90) for seed in range(40)]
    whole = pd.DataFrame([coverage_table(*table).iloc[0] for table in tables])
    typical = np.sqrt((whole["coverage_se"] ** 2).mean())
    assert typical == pytest.approx(whole["coverage"].std(), rel=0.35)


def test_a_fault_is_named_with_its_place_its_season_and_its_remedy():
    def spread(rows):
        in_winter = rows["date"].dt.month.isin([12, 1, 2])
        return np.where((rows["region"] == "west") & in_winter, 2.0, 1.0)

    table = coverage_table(*simulated(0, 90, 365, spread))
    (doubt,) = intervals.of_coverage(table, SPACETIME)
    assert "% in the west in Dec–Feb" in doubt
    assert "east" not in doubt
    assert "model.regional_variance=true" in doubt
    for model in (SPACETIME | {"regional_variance": True}, {"family": "seasonal"}):
        assert "regional_variance" not in intervals.of_coverage(table, model)[0]


def test_levels_are_those_predicted():
    honest = coverage_table(*simulated(0, 90, 365)).query("level != 'all'")
    assert len(honest) == 5
    assert honest["coverage"].between(0.93, 0.97).all()
    faulty = coverage_table(*simulated(0, 90, 100, lambda rows: 1 + (rows["centre"] > 3.65)))
    (doubt,) = intervals.of_coverage(faulty, SPACETIME | {"transform": "log"})
    assert "or more" in doubt
    assert "model.transform=power" in doubt


def test_wide_intervals_get_only_a_note():
    table = coverage_table(*simulated(0, 30, 120, lambda rows: 0.6))
    assert table["off"][0] == WIDE
    assert intervals.of_coverage(table, SPACETIME) == []
    assert "wider" in intervals.notes_on_coverage(table)[0]


def test_one_bad_station_or_one_bad_day_is_no_fault_of_a_region():
    def spread(rows):
        return np.where((rows["station"] == "0") | (rows["date"] == "2021-01-09"), 30.0, 1.0)

    table = coverage_table(*simulated(0, 10, 30, spread))
    assert table["coverage"][0] < 0.87
    assert NARROW not in set(table["off"])


@pytest.mark.parametrize(("stations", "days"), [(1, 1), (1, 200), (200, 1)])
def test_one_station_or_one_day_is_judged_by_the_other(stations, days):
    table = coverage_table(*simulated(0, stations, days, lambda rows: 5.0))
    assert (table["off"][0] == NARROW) == (stations * days > 1)


@pytest.mark.parametrize(
    ("count", "size", "names"),
    [
        (19, (300, 100), "all"),
        (20, (300, 100), "west east"),
        (60, (100, 300), "south centre north"),
        (300, (300, 100), "south-west south-centre south-east north-west north-centre north-east"),
        (300, (100, 300), "south-west centre-west north-west south-east centre-east north-east"),
        (300, (0, 0), "all"),
    ],
)
def test_regions_are_named_by_where_they_lie(count, size, names):
    km = scattered(count, size)
    regions = regions_of(network_at(km))
    assert set(regions) == set(names.split())
    assert regions.value_counts().min() >= 10
    for axis, ends in enumerate([("west", "east"), ("south", "north")]):
        low, high = (km[regions.str.contains(end), axis] for end in ends)
        assert len(low) == 0 or low.mean() < high.mean()


def test_zones_serve_if_they_hold_enough_stations():
    km = scattered(30)
    zones = ["all"] * 14 + ["Plain"] * 12 + ["Hill"] * 2 + [None] * 2
    sizes = regions_of(network_at(km, zone=zones)).value_counts().to_dict()
    assert sizes == {"all (zone)": 14, "Plain": 12, "the other zones": 4}
    tiny = [f"zone {number // 2}" for number in range(30)]
    assert set(regions_of(network_at(km, zone=tiny))) == {"west", "centre", "east"}


@pytest.fixture(scope="module")
def zoned():
    data = small.network(12, 30, holdout=12)
    middle = np.median(data.holdout.stations["lon"])
    zones = {"=1+1": shapely.box(-180, -80, middle, 80), "<b>$x$": shapely.box(middle, -80, 90, 80)}
    return pmtorch.fit(replace(data, zones=zones), MODEL, small.QUICK)


@pytest.mark.parametrize("scheme", ["stations", "holdout", "loo", "forecast"])
def test_every_scheme_agrees_with_its_scores(zoned, scheme):
    options = {"until": zoned.network.days[22], "horizon": 2} if scheme == "forecast" else {}
    validation = zoned.validate(scheme, folds=3, **options)
    columns = ["n", "coverage", "coverage_50"]
    whole = validation.coverage.iloc[0]
    assert list(whole[columns]) == pytest.approx(list(validation.overall.iloc[0][columns]))
    assert validation.coverage.query("level != 'all'")["n"].sum() == whole["n"]
    assert validation.warnings == []


def test_the_names_of_zones_stay_text(zoned, tmp_path):
    zoned.validate("holdout", out=tmp_path / "out")
    assert set(pd.read_csv(tmp_path / "out/coverage.csv")["region"]) == {"all", "'=1+1", "<b>$x$"}
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "&lt;b&gt;$x$" in page
    assert "<b>$x$" not in page
    assert (tmp_path / "out/figures/coverage.png").exists()


def test_readings_without_dates_have_no_seasons():
    predictions, regions = simulated(0, 60, 1)
    table = coverage_table(predictions.assign(date=pd.NaT), regions)
    assert set(table["season"]) == {"all"}
    assert table["coverage_se"].notna().all()
