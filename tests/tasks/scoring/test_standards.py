"""Each shipped standard against plain pandas, its edge cases, and a user's own country."""

import html

import numpy as np
import pandas as pd
import pytest
import torch

import pmtorch
from pmtorch.core.config import compose, merged
from pmtorch.tasks.scoring.completeness import enough
from pmtorch.tasks.scoring.compliance import Figures
from pmtorch.tasks.scoring.limits import LimitOptions
from pmtorch.tasks.territories import indicators
from pmtorch.tasks.years import Years
from tests import small
from tests.doubts import Doubt, allowing, expecting

DAYS = pd.date_range("2018", "2021-12-31")
HOURS = pd.date_range("2018", "2021-12-31 23:00", freq="h")
YEAR = pd.date_range("2019", "2019-12-31")
YEAR_OF_HOURS = pd.date_range("2019", "2019-12-31 23:00", freq="h")


def options(limits=None, **settings):
    shipped = compose("assess")["limits"]
    return LimitOptions.parse({"limits": merged(shipped, limits or {}), **settings})


def network_of(readings, pollutant, **columns):
    readings = pd.DataFrame(readings).rename(columns=str)
    stations = pd.DataFrame({"x": range(readings.shape[1]), "y": 0.0, **columns}, readings.columns)
    step = "hour" if readings.index.hour.any() else "day"
    return pmtorch.Network(stations, readings, crs="km", pollutant=pollutant, step=step)


def random_readings(times, levels, sd=0.5):
    rng = np.random.default_rng(0)
    values = np.array(levels) * rng.lognormal(-(sd**2) / 2, sd, (len(times), len(levels)))
    return pd.DataFrame(values.round(1), times).rename(columns=str)


def judged(readings, pollutant, limits=None):
    """Return the verdicts of complete readings, with the recorded figures, by year and station."""
    period = Years(network_of(readings, pollutant))
    figures = Figures(options(limits).listed(pollutant))
    recorded = figures.recorded(period).set_index(["station", "year"]).add_prefix("recorded_")
    drawn = figures.of(torch.tensor(period.network.readings.to_numpy())[:, None], period)
    return pd.concat([recorded, figures.verdicts(drawn).set_axis(recorded.index)], axis=1)


def half_up(values, decimals=0):
    return np.floor(values * 10**decimals + 0.5 + 1e-9) / 10**decimals


def by_year(table):
    return table.groupby(table.index.year)


def three_years(yearly):
    return yearly.rolling(3, min_periods=1).mean()


def assert_equal(found, column, expected):
    np.testing.assert_allclose(found[column].unstack("station")[expected.columns], expected)
    assert expected.stack().nunique() > 1


@pytest.mark.parametrize(
    ("pollutant", "key", "daily", "days", "yearly", "decimals"),
    [
        ("PM10", "eu_2008", 50, 35, 40, 0),
        ("PM10", "eu_2030", 45, 18, 20, 0),
        ("PM10", "who_2021", 45, 3, 15, None),
        ("PM2.5", "eu_2008", None, None, 25, 0),
        ("PM2.5", "eu_2030", 25, 18, 10, 0),
        ("PM2.5", "who_2021", 15, 3, 5, None),
        ("NO2", "eu_2008", None, None, 40, 0),
        ("NO2", "eu_2030", 50, 18, 20, 0),
        ("NO2", "who_2021", 25, 3, 10, None),
    ],
)
def test_limits_on_days_and_years(pollutant, key, daily, days, yearly, decimals):
    levels = yearly * np.array([0.5, 0.7, 0.98, 1, 1.01, 1.02, 1.04, 1.3, 2])
    hours = random_readings(HOURS[: 2 * 8760], levels, sd=0.1)
    hours *= random_readings(DAYS[:730], [1.0] * 9).reindex(hours.index, method="ffill")
    found = judged(hours, pollutant)
    readings = hours.resample("D").mean()
    means = by_year(readings).mean()
    assert_equal(found, "annual_mean", means)
    assert_equal(found, f"p_{key}_mean", (means if decimals is None else half_up(means)) > yearly)
    if daily:
        above = by_year(half_up(readings) > daily).sum()
        assert_equal(found, f"days_over_{daily}", above)
        assert_equal(found, f"p_{key}_days", above > days)


def test_annual_means_are_rounded_where_the_standard_says_so():
    readings = pd.DataFrame({"a": 40.49, "b": 40.5, "c": 15.0, "d": 15.1}, YEAR)
    own = {"pm10": {"own": {"label": "Own", "yearly": 40, "decimals": 0}}}
    found = judged(readings, "PM10", own)
    assert found["p_eu_2008_mean"].tolist() == [0, 1, 0, 0]
    assert found["p_own_mean"].tolist() == [1, 1, 0, 0]
    assert found["p_who_2021_mean"].tolist() == [1, 1, 0, 1]
    assert found["annual_mean"].iloc[0] == pytest.approx(40.49)


def test_hourly_no2():
    readings = random_readings(HOURS, [30, 45, 55, 70])
    found = judged(readings, "NO2")
    hours = by_year(half_up(readings) > 200).sum()
    assert_equal(found, "hours_over_200", hours)
    assert_equal(found, "recorded_hours_over_200", hours)
    assert_equal(found, "p_eu_2008_hours", hours > 18)
    assert_equal(found, "p_eu_2030_hours", hours > 3)


def test_the_nineteenth_hour_breaks_it_and_a_rounded_one_does_not():
    readings = pd.DataFrame(20.0, YEAR_OF_HOURS, list("abc"))
    readings.iloc[:18] = 200.5
    readings.iloc[-1] = [20, 200.49, 200.5]
    assert judged(readings, "NO2")["p_eu_2008"].tolist() == [0, 0, 1]


def plain_ozone(readings):
    running = readings.rolling(8, min_periods=6).mean().resample("D")
    return by_year(half_up(running.max().where(running.count() >= 18)) > 120).sum()


def test_the_ozone_target():
    readings = random_readings(HOURS, [60, 75, 77, 79, 90])
    found = judged(readings, "O3")
    days = three_years(plain_ozone(readings))
    assert_equal(found, "eu_2008_target", days)
    assert_equal(found, "p_eu_2008", days > 25)
    assert_equal(found, "p_eu_2030", days > 18)


def test_recorded_ozone_with_gaps():
    readings = random_readings(HOURS, [75, 90])
    readings = readings.mask(np.random.default_rng(1).random(readings.shape) < 0.08)
    assert_equal(
        judged(readings, "O3"), "recorded_eu_2008_target", three_years(plain_ozone(readings))
    )


def test_an_eight_hour_mean_belongs_to_the_day_on_which_it_ends():
    readings = pd.DataFrame(10.0, HOURS[: 2 * 8760], ["a"])
    readings.loc["2018-12-31 17:00":"2019-01-01 00:00"] = 121
    assert judged(readings, "O3")["eu_2008_target"].tolist() == [0, 0.5]


def test_an_unread_year_and_a_part_of_one_are_no_clean_years():
    readings = pd.DataFrame(130.0, HOURS[: 2 * 8760 + 240], ["a", "b"])
    readings["c"] = readings["a"]
    readings.loc["2018", "b"] = np.nan
    readings.loc[:"2018-12-20", "c"] = np.nan
    found = judged(readings, "O3")["recorded_eu_2008_target"]
    np.testing.assert_array_equal(found, [365, 365, 10, np.nan, 365, 10, 11, 365, 10])


def test_the_us_design_values():
    readings = random_readings(DAYS, [6, 8.9, 9.05, 9.2, 14, 14.5, 15, 20])
    found = judged(readings, "PM2.5")
    annual = half_up(three_years(by_year(readings.resample("QS").mean()).mean()), 1)
    eighth_highest = by_year(readings).agg(lambda days: days.nlargest(8).iloc[-1])
    daily = half_up(three_years(eighth_highest))
    assert_equal(found, "us_2024_annual", annual)
    assert_equal(found, "us_2024_daily", daily)
    assert_equal(found, "p_us_2024_annual", annual > 9)
    assert_equal(found, "p_us_2024_daily", daily > 35)
    assert_equal(found, "p_us_2024", (annual > 9) | (daily > 35))


def test_design_values_at_their_rounding():
    readings = pd.DataFrame({"a": 9.049, "b": 9.05, "c": 35.49, "d": 35.5}, YEAR)
    found = judged(readings, "PM2.5")
    assert found["us_2024_annual"].tolist()[:2] == [9.0, 9.1]
    assert found["p_us_2024_annual"].tolist() == [0, 1, 1, 1]
    assert found["p_us_2024_daily"].tolist() == [0, 0, 0, 1]


def sampled(count):
    """A station that reads 1, 2, ... on so many days, beside one that reads on all."""
    days = YEAR[np.linspace(0, 364, count).round().astype(int)]
    return pd.DataFrame({"a": pd.Series(np.arange(1.0, count + 1), days), "b": 1.0}, YEAR)


@pytest.mark.parametrize(
    ("count", "highest"), [(1, 1), (50, 1), (51, 2), (100, 2), (350, 7), (351, 8)]
)
def test_the_98th_percentile_of_few_samples(count, highest):
    assert judged(sampled(count), "PM2.5")["recorded_us_2024_daily"].iloc[0] == count + 1 - highest


@pytest.mark.parametrize(
    ("count", "ranks"), [(365, [330, 347]), (122, [110, 116]), (61, [55, 58]), (52, [47, 49])]
)
def test_the_percentile_of_sampled_days(count, ranks):
    """Of a whole year, those are the 36th and the 19th highest day."""
    found = judged(sampled(count), "PM10").iloc[0]
    assert (
        found[["recorded_eu_2008_sampled_days", "recorded_eu_2030_sampled_days"]].tolist() == ranks
    )


def test_a_rank_is_rounded_half_up_and_a_stand_in_follows_its_limit():
    rules = options({"pm10": {"eu_2008": {"daily": 60}}}).listed("PM10")["eu_2008"].all_rules
    assert rules["sampled_days"].limit == 60
    assert rules["sampled_days"].model_copy(update={"percentile": 90}).rank_among(105) == 95
    without = options({"pm10": {"eu_2008": {"daily": None}}}).listed("PM10")["eu_2008"]
    assert list(without.all_rules) == ["mean"]


@pytest.mark.parametrize(("pollutant", "limit"), [("PM2.5", 5), ("NO2", 10)])
def test_the_average_exposure_indicator(pollutant, limit):
    readings = random_readings(DAYS, limit * np.array([0.8, 1, 1.2, 3, 0.3, 2]))
    kinds = {
        "area": ["urban"] * 4 + ["rural", None],
        "type": ["background"] * 3 + ["traffic", "background", "background"],
        "region": ["n", "n", "s", "s", "s", "s"],
    }
    means = by_year(readings).mean()
    readings.loc["2019-01":"2019-03", "0"] = np.nan
    period = Years(network_of(readings, pollutant, **kinds))
    table, _ = indicators(means.to_numpy().T[None], period, options().listed(pollutant))
    table = table.query("standard == 'eu_2030'").set_index("zone")
    means.loc[2019, "0"] = np.nan
    for zone, stations in {"all": ["0", "1", "2"], "n": ["0", "1"], "s": ["2"]}.items():
        expected = half_up(three_years(means[stations].mean(axis=1)), 1)
        np.testing.assert_allclose(table.loc[zone, "mean"], expected)
        np.testing.assert_array_equal(table.loc[zone, "p_over"], expected > limit)
    assert table.loc["all", "years"].tolist() == [1, 2, 3, 3]
    assert table.loc["all", "stations"].tolist() == [3, 2, 3, 3]


def test_stations_of_unknown_kind_give_no_indicator():
    period = Years(network_of(random_readings(YEAR, [10]), "PM2.5"))
    table, notes = indicators(np.ones((1, 1, 1)), period, options().listed("PM2.5"))
    assert table is None
    assert "no station is known to be of that kind" in notes[0]


def test_coverage_is_each_standards_own():
    readings = pd.DataFrame(10.0, YEAR, ["329", "328", "311", "310", "third", "no spring"])
    for station in readings.columns[:4]:
        gaps = np.linspace(1, 360, 365 - int(station)).astype(int)
        readings.loc[YEAR[gaps], station] = np.nan
    readings["third"] = readings["third"][::3]
    readings.loc["2019-04", "no spring"] = np.nan
    period = Years(network_of(readings, "PM2.5"))
    standards = options().listed("PM2.5")
    assert enough(period, standards["eu_2008"]).ravel().tolist() == [1, 0, 0, 0, 0, 1]
    assert enough(period, standards["eu_2030"]).ravel().tolist() == [1, 1, 1, 0, 0, 1]
    assert enough(period, standards["us_2024"]).ravel().tolist() == [1, 1, 1, 1, 1, 0]


def test_an_hourly_limit_needs_its_share_of_hours():
    readings = pd.DataFrame(10.0, YEAR_OF_HOURS, ["22 a day", "21 a day"])
    readings.loc[YEAR_OF_HOURS.hour > 21] = np.nan
    readings.loc[YEAR_OF_HOURS.hour > 20, "21 a day"] = np.nan
    period = Years(network_of(readings, "NO2"))
    assert enough(period, options().listed("NO2")["eu_2008"]).ravel().tolist() == [True, False]


def test_the_coverage_of_an_annual_mean_is_of_hours():
    readings = pd.DataFrame(10.0, YEAR_OF_HOURS, ["a"])
    readings.loc[(YEAR_OF_HOURS.day_of_year % 6 == 0) & (YEAR_OF_HOURS.hour < 7)] = np.nan
    period = Years(network_of(readings, "NO2"))
    assert enough(period, options().listed("NO2")["eu_2008"]).all()


def test_a_fourth_highest_in_ppb():
    rule = {"period": "8_hours", "daily_highest": True, "statistic": "highest", "allowed": 3}
    own = {"label": "US", "unit": "ppb", "rules": {"peak": rule | {"limit": 70, "decimals": 0}}}
    readings = random_readings(YEAR_OF_HOURS, [60, 90])
    found = judged(readings, "O3", {"o3": {"us": own}})
    highest = readings.rolling(8, min_periods=6).mean().resample("D").max()
    ppb = half_up(highest.agg(lambda days: days.nlargest(4).iloc[-1]) / 1.99534)
    np.testing.assert_allclose(found["us_peak"], ppb * 1.99534, rtol=1e-5)
    assert found["p_us"].tolist() == (ppb > 70).tolist() == [False, True]
    words = options({"o3": {"us": own}}).listed("O3")["us"].all_rules["peak"].in_words
    assert words == "a 4th highest of daily highest 8-hour means of at most 70 ppb"


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"period": "week", "limit": 5}, r"own\.rules\.x\.period=week"),
        ({"period": "year"}, "should have a limit"),
        ({"period": "day", "limit": 5}, "For no day above the limit"),
        ({"period": "year", "limit": 5, "percentile": 98}, "go together"),
        ({"period": "day", "limit": 5, "statistic": "percentile", "percentile": 0.98}, "than 1"),
        ({"period": "year", "limit": 5, "daily_highest": True}, "hour or 8_hours"),
        ({"period": "year", "limit": 5, "allowed": 3}, "count or highest"),
        ({"period": "year", "limit": 5, "statistic": "count"}, "shorter period"),
        ({"period": "year", "stands_for": "weeks"}, "none of its rules"),
    ],
)
def test_an_unclear_rule_is_refused(rule, message):
    with pytest.raises(pmtorch.InputError, match=message):
        options({"pm10": {"own": {"label": "Own", "rules": {"x": rule}}}})


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"india": {"pm10": {"label": "India"}}}, "pollutant first"),
        ({"pm10": {"GB 3095/2012": {"label": "China"}}}, "plain name"),
        ({"pm10": {"attributable": {"label": "Ours"}}}, "plain name"),
        ({"pm10": {"uk": {"label": "UK", "countries": "UK"}}}, "IN, GB"),
    ],
)
def test_a_misnamed_standard_is_refused(limits, message):
    with pytest.raises(pmtorch.InputError, match=message):
        options(limits)


@pytest.mark.parametrize("name", ["mean", "days"])
def test_a_short_form_and_its_rule_are_not_both_taken(name):
    rules = {name: {"period": "year", "limit": 5}}
    with pytest.raises(pmtorch.InputError, match=f"short for a rule named {name}"):
        options({"pm10": {"eu_2008": {"rules": rules}}})


def test_a_mean_below_a_fractional_limit_is_not_rounded_to_above_it():
    readings = pd.DataFrame({"a": 32.64, "b": 32.94, "c": 32.95}, YEAR)
    found = judged(readings, "PM10", {"pm10": {"eu_2008": {"yearly": 32.9}, "who_2021": None}})
    assert found["p_eu_2008_mean"].tolist() == [0, 0, 1]
    assert "p_who_2021" not in found


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_and_an_override_are_both_taken(order, tmp_path):
    file = tmp_path / "ours.yaml"
    file.write_text("standards: ['no']\nlimits:\n  PM10:\n    no: {label: Norway, yearly: 20}\n")
    overrides = [f"limits={file}", "limits.pm10.eu_2008.days=2", "limits.pm10.no.yearly=22"]
    config = compose("assess", overrides[::order])
    assert config["limits"]["pm10"]["eu_2008"]["days"] == 2
    assert config["limits"]["pm10"]["no"] == {"label": "Norway", "yearly": 22}
    assert config["standards"] == ["no"]


def at(lon, lat):
    stations = pd.DataFrame({"lon": [lon, lon + 0.1], "lat": lat}, ["0", "1"])
    return pmtorch.Network(stations, random_readings(YEAR, [9, 9]), pollutant="PM2.5")


def test_a_countrys_own_standard_leads_there_and_nowhere_else(world_towns):
    everywhere = ["eu_2008", "eu_2030", "who_2021"]
    assert list(options().shown(at(-87.8, 41.9))) == ["us_2024", *everywhere]
    assert list(options().shown(at(21.0, 52.2))) == everywhere
    norway = {"pm25": {"norway": {"label": "Norway", "yearly": 10, "countries": [False]}}}
    assert next(iter(options(norway).shown(at(10.7, 59.9)))) == "norway"


def test_named_standards_are_shown_in_their_order_and_set_the_threshold():
    named = options(standards=["us_2024", "who_2021"])
    assert list(named.shown(at(21.0, 52.2))) == ["us_2024", "who_2021"]
    assert (named.daily_limit("PM2.5"), options().daily_limit("PM2.5")) == (35, 25)
    with pytest.raises(pmtorch.InputError, match=r"no standard eu2030\. Did you mean eu_2030"):
        options(standards="eu2030").listed("PM10")


def fitted(pollutant, times):
    network = network_of(random_readings(times, [60, 80, 100, 120]), pollutant, y=[0, 3, 1, 4])
    return pmtorch.fit(network, {"name": "spacetime", "cycles": 0}, small.QUICK)


def text_of(folder):
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))


@allowing(Doubt.WEAK_FIELD, Doubt.VAGUE_MEANS)
def test_a_country_from_a_file_gets_its_page(tmp_path):
    file = tmp_path / "india.yaml"
    file.write_text(
        "PM10:\n  india:\n    label: India\n    yearly: 60\n    rules:\n"
        "      daily: {period: day, statistic: percentile, percentile: 98, limit: 100}\n"
    )
    result = fitted("PM10", YEAR)
    found = result.assess(
        limits=file, standards="india", draws=20, cell_km=1, folds=0, out=tmp_path / "out"
    )
    assert list(found.standards) == ["india"]
    expected = result.network.readings.apply(lambda days: days.sort_values().iloc[357])
    np.testing.assert_allclose(found.stations["india_daily"], expected)
    assert "p_india_daily" in found.maps
    assert "a 98th percentile of daily means of at most 100 µg/m³" in text_of(tmp_path / "out")


@allowing(Doubt.WEAK_FIELD, Doubt.VAGUE_MEANS)
@expecting(Doubt.PART_OF_A_YEAR)
def test_ozone_by_the_hour_gets_its_page_and_no_deaths(tmp_path):
    result = fitted("O3", YEAR_OF_HOURS[:120])
    found = result.assess(draws=20, cell_km=1, folds=0, out=tmp_path / "out")
    expected = plain_ozone(result.network.readings).iloc[0]
    np.testing.assert_allclose(found.stations["eu_2008_target"], expected)
    assert found.impact is None
    page = text_of(tmp_path / "out")
    assert "at most 25 days with an 8-hour mean above 120 µg/m³, averaged over 3 years" in page
    assert "no relative risk is known for O3" in page
    assert "unfinished" not in page


@allowing(Doubt.WEAK_FIELD)
@expecting(Doubt.PART_OF_A_YEAR)
def test_daily_readings_say_that_hours_are_not_judged():
    found = fitted("NO2", YEAR[:30]).assess(draws=20, map=False)
    assert "p_eu_2008_hours" not in found.stations
    assert any("the hours above 200 µg/m³. Daily" in note for note in found.notes)
    with pytest.raises(pmtorch.InputError, match=r"data\.step=hour"):
        fitted("O3", YEAR[:30]).assess(draws=20, map=False)
