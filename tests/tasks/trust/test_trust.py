"""Networks that invite a wrong answer. The witness is the truth that they were simulated from."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pmtorch
from pmtorch.cli.main import main
from pmtorch.core.coverage import covered_days, shows_a_cycle
from pmtorch.core.episodes import find_episodes
from pmtorch.tasks import trust
from pmtorch.tasks.reach import reach_km
from pmtorch.tasks.years import Years
from tests import small
from tests.doubts import Doubt, allowing, expecting

FIRE_DAY = pd.Timestamp("2023-01-31")
FIRE = [750.0, 320.0, 130.0]
YEAR = pd.date_range("2023-01-01", "2023-12-31")


def air(days=60, level=8.0, km=None, seed=0):
    """A level with no season, which 12 stations read through shared weather and some noise."""
    rng = np.random.default_rng(seed)
    km = rng.uniform(0, 80, (12, 2)) if km is None else km
    names = [f"S{number:02}" for number in range(len(km))]
    weather = pd.Series(rng.normal(0, 0.6, days)).ewm(alpha=0.5).mean().to_numpy()
    logs = weather[:, None] + rng.normal(0, 0.1, len(km)) + rng.normal(0, 0.15, (days, len(km)))
    readings = pd.DataFrame(level * np.exp(logs), pd.date_range(YEAR[0], periods=days), names)
    return pmtorch.Network(pd.DataFrame(km, names, ["x", "y"]), readings, crs="km")


def neighbours(network, count=3):
    return network.stations.index[np.linalg.norm(network.km - network.km[0], axis=1).argsort()][
        :count
    ]


def changed(network, days, stations, values):
    readings = network.readings.copy()
    readings.loc[days, stations] = values
    return replace(network, readings=readings)


def with_fire(network, day=FIRE_DAY):
    return changed(network, day, neighbours(network), FIRE)


def with_spike(network):
    return changed(network, "2023-01-10", neighbours(network, 12)[-1], 150.0)


def on_rows(network, days):
    return replace(network, readings=network.readings.reindex(days))


def fit(network, model="spacetime", **settings):
    return pmtorch.fit(network, {"name": model, **settings}, small.QUICK)


@cache
def calm():
    return fit(air(level=27))


def hard(real_data, name):
    files = {key: real_data / "hard" / name / f"{key}.csv" for key in ("readings", "stations")}
    return pmtorch.load_data("files", **files)


def assert_fire_is_kept(result, least_peak):
    fitted = result.tables["fitted"].nlargest(1, "observed").iloc[0]
    assert fitted["observed"] == 750
    assert 375 <= fitted["mean"] <= 1500
    maps = result.predict(cell_km=2, date=FIRE_DAY.date())
    assert least_peak < maps["mean"].max() < 1500
    assert "750 at" in maps.attrs["warnings"]
    assert result.metrics["healthy"]


def test_a_calm_network_gets_no_warning():
    result = calm()
    assert result.metrics["warnings"] == []
    assert result.predict(horizon=7).attrs["warnings"] == ""
    assert result.predict(cell_km=8).attrs["warnings"] == ""
    assert result.validate(folds=3).warnings == []


@pytest.mark.parametrize("spike", [False, True])
@allowing(Doubt.PEAK_MISSED, Doubt.READING_DISCOUNTED)
@expecting(Doubt.EXTREME_READINGS)
def test_a_fire_that_neighbours_share_is_kept_and_a_lone_spike_is_named(spike):
    network = with_fire(with_spike(air()) if spike else air())
    result = fit(network)
    assert_fire_is_kept(result, least_peak=FIRE[-1])
    after = result.tables["fitted"].query("date == '2023-02-01'")
    assert (after["mean"] < 2 * after["observed"]).all()
    assert result.metrics["readings_discounted"] == spike
    if spike:
        assert result.tables["discounted"]["observed"].tolist() == [150]
        assert any("150 at" in text for text in result.metrics["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fire", "fire_alone"])
@allowing(Doubt.READING_DISCOUNTED)
@expecting(Doubt.EXTREME_READINGS, Doubt.RAISED_BY_EXTREMES)
def test_the_hard_fires(real_data, name, tmp_path):
    result = fit(hard(real_data, name))
    assert_fire_is_kept(result, least_peak=375)
    assert result.config["model"]["priors"]["power"] == 0
    again = pmtorch.load(result.save(tmp_path / "run"))
    pd.testing.assert_frame_equal(again.predict(horizon=1), result.predict(horizon=1))


@expecting(Doubt.ERASED_EPISODE, Doubt.PEAK_MISSED, Doubt.EXTREME_READINGS)
def test_a_fit_that_erases_a_fire_is_not_healthy():
    stiff = {"field_variance": ["lognormal", -4, 0.01], "range_km": ["lognormal", 7, 0.01]}
    result = fit(with_fire(air()), noise="gaussian", transform="log", local=False, priors=stiff)
    failed = {c["name"]: c["finding"] for c in result.metrics["checks"] if not c["passed"]}
    assert "750 at S00 on 2023-01-31" in failed["Episodes"]
    assert not result.metrics["healthy"]
    maps = result.predict(cell_km=8, date=FIRE_DAY.date())
    assert "peak is under half of what was read: 750" in maps.attrs["warnings"]


@expecting(Doubt.READING_DISCOUNTED, Doubt.LOW_COVERAGE, Doubt.NARROW_INTERVALS)
def test_rolling_forecasts_do_not_see_a_fire_coming():
    result = fit(with_spike(air()).between(None, "2023-01-25"))
    later = with_fire(air()).readings.loc["2023-01-26":].rename_axis("date").reset_index()
    burning = result.validate("forecast", horizon=1, update=later).predictions
    quiet = result.validate("forecast", horizon=1).predictions
    until = burning["date"] <= FIRE_DAY
    np.testing.assert_allclose(burning.loc[until, "mean"], quiet.loc[until, "mean"])
    next_day = burning[burning["date"] == "2023-02-01"].set_index("station")["mean"]
    assert next_day["S00"] > 2 * quiet["mean"].median()


def test_what_counts_as_shared():
    network = air()
    fire = find_episodes(with_fire(with_spike(network)))
    values = with_fire(with_spike(network)).readings.to_numpy()
    assert sorted(values[fire.steep]) == sorted(FIRE)
    assert 150 in values[fire.lone]
    placeholder = changed(network, FIRE_DAY, neighbours(network), 999.0)
    assert not find_episodes(placeholder).steep.any()


@pytest.mark.parametrize("stray", [None, "2023-07-15", "2023-12-31"])
@expecting(Doubt.PART_OF_A_YEAR)
def test_a_period_is_judged_by_its_readings(stray):
    network = on_rows(air(level=27), YEAR)
    if stray:
        network = changed(network, stray, slice(None), 30.0)
    result = fit(network)
    assert result.config["model"]["harmonics"] == []
    assessed = result.assess(cell_km=20, draws=40)
    stations = assessed.stations.set_index("station")
    assert not stations["whole_year"].any()
    assert (stations["days"] == 60).all()
    np.testing.assert_allclose(stations["annual_mean"], air(level=27).readings.mean())
    assert assessed.cells["annual_mean"].between(20, 40).all()
    assert "cover only 60 days of 2023" in assessed.warnings[0]
    assert any("stray" in note for note in assessed.notes) == bool(stray)


@expecting(Doubt.PART_OF_A_YEAR)
def test_the_hard_year_to_date(real_data):
    stations = fit(hard(real_data, "year_to_date")).assess(map=False, draws=40).stations
    assert not stations["whole_year"].any()
    assert stations["annual_mean"].mean() == pytest.approx(27, rel=0.15)


@pytest.mark.parametrize(
    ("read", "days", "whole"),
    [
        (YEAR[:-1], 365, True),
        (YEAR[2::6], 365, True),
        (YEAR[5::14], 365, True),
        (YEAR[:59].append(YEAR[59::14]), 354, False),
        (YEAR.delete(slice(100, 130)), 365, True),
        (YEAR[:330], 330, False),
        (YEAR.delete(slice(59, 304)), 120, False),
    ],
)
def test_which_years_are_whole(read, days, whole):
    network = on_rows(on_rows(air(365), read), YEAR)
    assert Years(network).table[["days", "whole_year"]].to_numpy().tolist() == [[days, whole]]


def test_a_year_of_samples_is_whole_without_rows_for_its_ends():
    stations = fit(on_rows(air(365), YEAR[2::6]), "m1").assess(map=False, draws=20).stations
    assert stations[["whole_year", "days", "readings"]].iloc[0].tolist() == [True, 365, 61]


def test_a_season_is_held_for_the_weeks_after_the_readings():
    network = air(200, level=27)
    winter = np.exp(0.7 * np.cos(2 * np.pi * (np.arange(200) - 15) / 365))
    result = fit(replace(network, readings=network.readings.mul(winter, axis=0)), "m1")
    table = result.predict(horizon=28)
    truth = 27 * np.exp(-0.7)
    assert table.groupby("date")["q50"].median().between(truth / 1.5, truth * 1.5).all()


@allowing(Doubt.FIT_BEYOND_READINGS)
@expecting(Doubt.TWO_UNITS, Doubt.CHANGE_OF_UNIT)
def test_a_change_of_unit_or_a_dead_network_is_found():
    network = air(level=27)
    later = network.readings["2023-02-05":]
    result = fit(changed(network, later.index, slice(None), later / 1000), "m1")
    assert not result.metrics["healthy"]
    assert "25 days from 2023-02-05 to 2023-03-01" in " ".join(result.metrics["warnings"])
    dead = replace(changed(network, later.index[-10:], slice(None), 1.0), rules={"floor": 1})
    assert "zeros for missing values" in trust.of_data(dead)[0]


def test_a_lone_station_that_sticks_is_found():
    network = changed(air(level=27).select(["S00"]), slice("2023-02-10", None), "S00", 999.0)
    assert "It reads 999 on 20 sampling days" in trust.of_data(network)[0]


@expecting(Doubt.UNLIKE_THE_DAY)
def test_a_model_of_seasons_is_doubted_on_a_day_unlike_its_season():
    network = air(level=27)
    rainy = changed(network, FIRE_DAY, slice(None), network.readings.loc[FIRE_DAY] / 6)
    result = fit(rainy, "m1")
    assert "for single days" in result.predict(date=FIRE_DAY.date()).attrs["warnings"]


@expecting(Doubt.PART_OF_A_YEAR)
def test_readings_below_a_limit_raise_no_doubt():
    network = air(level=8)
    below = network.readings < 10
    limits = below.map(lambda low: 10.0 if low else np.nan)
    result = fit(replace(network, readings=network.readings.mask(below, 1), censored=limits))
    assert result.metrics["healthy"]
    own = len(result._run.cautions)
    assert len(result.predict(horizon=7).attrs["warnings"].splitlines()) == own
    assert len(result.assess(map=False, draws=20).warnings) == own + 1  # a part of a year


@pytest.mark.parametrize("factor", [0.1, 10])
@allowing(Doubt.TOWERING_START, Doubt.RAISED_BY_EXTREMES)
@expecting(Doubt.UNLIKE_THE_RUN)
def test_an_update_unlike_the_run_is_warned_of(factor):
    table = calm().predict(horizon=3, update=(factor * next_week()).reset_index())
    assert "update= is unlike the run's at 12 stations" in table.attrs["warnings"]


def test_a_year_without_readings_is_not_assessed():
    network = on_rows(air(365), pd.date_range("2022-12-01", "2024-03-01"))
    assert Years(network).table["year"].tolist() == [2023]
    assert covered_days(network).equals(YEAR)


def test_half_a_year_shows_a_cycle():
    assert [shows_a_cycle(air(days)) for days in (60, 150, 182)] == [False, False, True]
    assert shows_a_cycle(on_rows(air(365), YEAR[::70]))


@pytest.mark.parametrize(
    "model",
    [
        {"model": "spacetime"},
        {"model": "spacetime", "harmonics": [1, 2], "seasonal_variance": True},
        {"model": "m3"},
    ],
)
@allowing(Doubt.UNLIKE_THE_STATION)
@expecting(Doubt.UNREAD_SEASON)
def test_a_short_record_is_not_extrapolated(model):
    network = air(level=27)
    rising = replace(network, readings=network.readings.mul(np.linspace(0.7, 1.4, 60) ** 2, axis=0))
    table = fit(rising, **model).predict(horizon=150)
    far = table.loc[table["date"] > "2023-04-15", "mean"] / rising.readings.mean(axis=None)
    assert far.between(0.6, 1.7).all()
    assert "do not reach the season" in table.attrs["warnings"]


@pytest.mark.parametrize("towns", [2, 3, 4, 8])
def test_the_land_between_far_towns_is_not_supported(towns):
    rng = np.random.default_rng(0)
    km = rng.uniform(0, 10, (7 * towns, 2)) + np.repeat(np.arange(towns), 7)[:, None] * [400, 0]
    assert reach_km(air(km=km)) <= (15 if towns <= 4 else 150)


@expecting(Doubt.PART_OF_A_YEAR, Doubt.UNSUPPORTED_MAP)
def test_the_hard_two_towns(real_data):
    result = fit(hard(real_data, "two_towns"))
    assessed = result.assess(cell_km=5, draws=20)
    network, cells = result.network, assessed.cells
    km = network.plane.to_km(cells[["lon", "lat"]].to_numpy())
    nearest = np.linalg.norm(km[:, None] - network.km, axis=-1).min(1)
    assert nearest.max() > 150
    assert nearest[cells["supported"]].max() < 30
    assert any("cannot speak for" in text for text in assessed.warnings)


def next_week():
    return air(67, level=27, seed=1).readings.iloc[60:].rename_axis("date")


@pytest.mark.parametrize("days", [1, 7])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_an_update_in_another_unit_is_refused(factor, days):
    update = (factor * next_week().iloc[:days]).reset_index()
    with pytest.raises(pmtorch.InputError, match="unit"):
        calm().predict(horizon=3, update=update)
    with pytest.raises(pmtorch.InputError, match="unit"):
        calm().validate("forecast", update=update)


@pytest.mark.parametrize(("value", "days"), [(5000, 1), (5000, 7), (150, 7), (0.02, 1), (0, 3)])
def test_a_faulty_sensor_in_an_update_is_left_out_by_name(value, days):
    week = next_week().iloc[:days]
    with pytest.warns(UserWarning, match="Left out of update=.*S03"):
        faulty = calm().predict(horizon=3, update=week.assign(S03=value).reset_index())
    without = calm().predict(horizon=3, update=week.drop(columns="S03").reset_index())
    np.testing.assert_allclose(faulty["mean"], without["mean"])
    assert without.attrs["warnings"] == ""


@expecting(Doubt.TOWERING_START)
def test_a_fire_in_an_update_is_taken_in_and_warned_of():
    week = next_week()
    week.loc[week.index[-1], neighbours(air())] = [1500.0, 320.0, 200.0]
    table = calm().predict(horizon=3, update=week.reset_index())
    assert "Left out" not in table.attrs["warnings"]
    assert "tower over those before: 1,500 at S00" in table.attrs["warnings"]


def test_a_forecast_that_an_episode_has_raised_is_doubted():
    network = changed(air(), slice("2023-01-30", "2023-01-31"), slice(None), 400.0)
    table = pd.DataFrame({"date": [pd.Timestamp("2023-03-03")], "mean": 20.0, "q50": 12.0})
    (doubt,) = trust.of_prediction(network, table, mapped=False)
    assert "over a quarter of the record's mean" in doubt


@expecting(Doubt.OTHER_UNIT)
def test_readings_in_another_unit_are_not_held_against_limits():
    result = fit(air(level=0.03))
    assert "do not look like µg/m³" in result.metrics["warnings"][0]
    assert result.predict(horizon=1)["p_exceed"].isna().all()
    with pytest.raises(pmtorch.InputError, match="do not look like µg/m³"):
        result.assess(map=False)


def test_a_level_at_the_floor_is_doubted():
    network = air(level=0.7)
    rounded = replace(network, readings=network.readings.round().clip(lower=1), rules={"floor": 1})
    assert "at the floor of 1 µg/m³" in trust.of_data(rounded)[-1]


def test_a_prediction_far_above_the_readings_is_doubted():
    network = air()
    table = pd.DataFrame({"date": [FIRE_DAY], "mean": 20_000.0, "q50": 900.0})
    first, _, second = trust.of_prediction(network, table, mapped=True)
    assert "reaches 20,000 on 2023-01-31" in first
    assert "over twice the median" in second


@pytest.mark.parametrize(("silent", "is_doubted"), [(0, True), (5, True), (7, False)])
def test_a_day_is_held_to_its_own_readings_only_if_most_stations_read_it(silent, is_doubted):
    network = with_fire(air())
    day = pd.Timestamp("2023-02-20")
    network = changed(network, day, network.stations.index[:silent], np.nan)
    table = pd.DataFrame({"date": [day], "mean": 100.0, "q50": 100.0})
    doubts = " ".join(trust.of_prediction(network, table, mapped=True))
    assert (Doubt.ABOVE_THE_READINGS.value in doubts) == is_doubted


@expecting(Doubt.PART_OF_A_YEAR)
def test_a_map_far_from_its_stations_is_doubted():
    assessed = calm().assess(cell_km=20, draws=20)
    cells = assessed.cells.assign(annual_mean=350.0)
    assert "the map runs from 350" in trust.of_assessment(air(), assessed.stations, cells)[-1]


def test_a_validation_doubts_narrow_intervals_and_a_beaten_model():
    scores = {"method": ["m3", "inverse distance"], "n": 500, "rmse": [9, 4], "coverage": 0.7}
    narrow, beaten = trust.of_validation(pd.DataFrame(scores))
    assert "only 70%" in narrow
    assert "2.2 times that of inverse distance" in beaten


def test_doubts_come_first_on_the_terminal_and_the_page(tmp_path, capsys):
    run = calm().save(tmp_path / "run")
    assert main(["assess", f"run={run}", "map=false", "folds=0", f"out={tmp_path / 'a'}"]) == 0
    assert capsys.readouterr().out.strip().startswith("WARNING: The readings cover only 60")
    page = (tmp_path / "a" / "report.html").read_text()
    assert page.index("must not be quoted") < page.index("<section")
